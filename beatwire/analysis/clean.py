"""Which intervals lie in signal so clean that a recording's extremes may be taken from them.

The worst second of a day decides an extreme, so this asks more than the technical alerts do.
"""

import numpy as np

from beatwire.analysis.episodes import PAUSES, SVT, VT, Mask, spans_of, touches
from beatwire.analysis.scan import Scan
from beatwire.stream.source import Samples

LEAST_QUALITY = 0.8
LEAST_CONFIDENCE = 0.5  # in both of the beats; a false one makes the rate look fast
STEP_S = 0.5  # between readings of the baseline, each the median of two steps
READINGS_A_STEP = 24
MOST_DRIFT = 0.6  # of the QRS's height in a second; an overloaded amplifier is thrown further
BLOCK_STEPS = 120  # heights are compared within a minute, since they change with posture


def find_clean(scan: Scan) -> Mask:
    """For the interval that ends at each beat."""
    stops = scan.beats["time"]
    starts = stops - np.nan_to_num(scan.beats["rr"])
    noisy = scan.vitals["time"][scan.vitals["quality"] < LEAST_QUALITY]
    thrown = _thrown_baseline(scan)
    spoilt = touches([(time - 1, time) for time in noisy], starts, stops)
    spoilt |= touches([(time - STEP_S, time + STEP_S) for time in thrown], starts, stops)
    doubtful = scan.beats["confidence"] < LEAST_CONFIDENCE
    spoilt |= doubtful | np.roll(doubtful, 1)
    # These move the baseline or the quality by themselves, and their alerts have judged the trace.
    middles = (starts + stops) / 2
    return ~spoilt | touches(spans_of(scan.episodes, (*PAUSES, VT, SVT)), middles, middles)


def _thrown_baseline(scan: Scan) -> Samples:
    """The moments at which the baseline moved fast."""
    step, found = round(STEP_S * scan.fs), [np.empty(0)]
    for first in range(0, scan.signal.length, BLOCK_STEPS * step):
        steps = scan.signal.window(first - 2 * step, (BLOCK_STEPS + 3) * step).reshape(-1, step)
        seconds = np.hstack([steps[:-1], steps[1:]])
        heights = np.ptp(seconds, axis=1)
        if not np.isfinite(heights).any():
            continue
        baseline = np.median(seconds[:, :: max(1, step // READINGS_A_STEP)], axis=1)
        # At a slow rate, half of the seconds hold no QRS.
        height = np.percentile(heights[np.isfinite(heights)], 70)
        moved = np.abs(baseline[2:] - baseline[:-2]) > MOST_DRIFT * height
        found.append((first + step * np.flatnonzero(moved)) / scan.fs)
    return np.concatenate(found)
