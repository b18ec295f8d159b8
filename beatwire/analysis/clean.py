"""Which intervals lie in signal so clean that a recording's extremes may be taken from them.

The worst second of a day decides an extreme, so this asks more than the technical alerts do.
"""

import numpy as np

from beatwire.analysis.episodes import SVT, VT, Mask, Spans, spans_of, touches
from beatwire.analysis.scan import Scan

LEAST_QUALITY = 0.8
LEAST_CONFIDENCE = 0.5  # in both of the beats; a false one makes the rate look fast
STEP_S = 0.5  # between readings of the baseline, each the median of two steps
READINGS_A_STEP = 24
MOST_DRIFT = 0.6  # of the QRS's height in a second; an overloaded amplifier is thrown further
BLOCK_STEPS = 120  # heights are compared within a minute, since they change with posture


def find_clean(scan: Scan, thrown: Spans) -> Mask:
    """For the interval that ends at each beat."""
    stops = scan.beats["time"]
    starts = stops - np.nan_to_num(scan.beats["rr"])
    middles = (starts + stops) / 2
    poor = scan.vitals["time"][scan.vitals["quality"] < LEAST_QUALITY]
    doubtful = scan.beats["confidence"] < LEAST_CONFIDENCE
    noisy = touches([(time - 1, time) for time in poor], starts, stops) | doubtful | np.roll(doubtful, 1)
    # These rhythms lower the quality or move the baseline by themselves, and their alerts judged the trace.
    noisy &= ~touches(spans_of(scan.episodes, ["pause"]), middles, middles)
    judged = touches(spans_of(scan.episodes, ("asystole", VT, SVT)), middles, middles)
    return judged | ~(noisy | touches(thrown, starts, stops))


def find_thrown_baseline(scan: Scan) -> Spans:
    """The seconds in which the baseline moved fast."""
    step, found = round(STEP_S * scan.fs), [np.empty(0)]
    for first in range(0, scan.signal.length, BLOCK_STEPS * step):
        if scan.missing[int(first / scan.fs) : int((first + BLOCK_STEPS * step) / scan.fs) + 1].min() > 0.999:
            continue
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
    return [(time - STEP_S, time + STEP_S) for time in np.concatenate(found).tolist()]
