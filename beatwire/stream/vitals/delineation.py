"""Finds where the waves of a median beat begin and end.

Each boundary starts at a typical place. A network looks at the slopes around it and says how far to move, how
far off it may then be, and whether the wave is there at all. A second one looks again from the new place.
"""

import numpy as np
from numpy.typing import NDArray

from beatwire.stream.compiled.jit import kernel
from beatwire.stream.network import count_weights, run_network
from beatwire.stream.records import RATE, Trace
from beatwire.stream.source import Samples
from beatwire.stream.vitals.median_beat import BEFORE, LENGTH

QRS_ONSET, QRS_END, P_ONSET, T_END = range(4)
TYPICAL = (BEFORE - 8.0, BEFORE + 9.0, BEFORE - 37.0, BEFORE + 62.0)
# The boundary, the samples in each slope, and how many of the slopes lie before the boundary.
LOOKS = (
    (QRS_ONSET, 1, 16),
    (QRS_END, 1, 22),
    (QRS_ONSET, 1, 14),
    (QRS_END, 1, 26),
    (P_ONSET, 2, 21),
    (P_ONSET, 1, 12),
    (T_END, 3, 22),
    (T_END, 2, 26),
)
SLOPES, CONTEXT = 40, 8
LAYERS = (SLOPES + CONTEXT, 32, 16, 3)
SHIFT, LOG_ERROR, LOG_ODDS = range(3)  # the outputs; the first two are in slopes
LOOK_WEIGHTS = count_weights(LAYERS)
WEIGHTS = len(LOOKS) * LOOK_WEIGHTS

BOUNDARY = np.dtype([("place", "f8"), ("error", "f8"), ("log_odds", "f8")], align=True)  # in samples
Boundaries = NDArray[np.void]


@kernel
def describe_look(level: Trace, rr: float, found: Boundaries, look: tuple[int, int, int], x: Trace) -> int:
    """Fill a network's inputs, which do not depend on gain or polarity. Return the sample looked from."""
    boundary, stride, before = look
    centre = int(found[boundary].place + 0.5)
    onset, end = found[QRS_ONSET].place, found[QRS_END].place
    # Every QRS is hidden from the looks at P and T, which it would dwarf.
    first, last = 0.0, LENGTH - 1.0
    if boundary == P_ONSET:
        first, last = max(first, min(end - rr * RATE, onset)), onset
    elif boundary == T_END:
        first, last = end, min(last, max(onset + rr * RATE, end))
    low, high, start = int(first), int(last), centre - before * stride
    energy = skew = np.float32(0)
    previous = level[np.uint64(min(max(start, low), high))]
    for k in range(SLOPES):
        value = level[np.uint64(min(max(start + (k + 1) * stride, low), high))]
        x[k], previous = value - previous, value
    height = np.float32(1e-30)
    for k in range(BEFORE - 16, BEFORE + 16):
        height += abs(level[k + 1] - level[k])
    for k in range(SLOPES):
        x[k] /= height
        energy += x[k] * x[k]
        skew += x[k] * abs(x[k])
    size = np.sqrt(energy / np.float32(SLOPES)) + np.float32(1e-4)
    scale = (np.float32(1) if skew > 0 else np.float32(-1)) / size
    for k in range(SLOPES):
        slope = x[k] * scale
        x[k] = slope / np.sqrt(abs(slope) + np.float32(0.1))  # small slopes mark a wave's edges
    x[SLOPES] = np.log(size) + 4.5
    x[SLOPES + 1] = 3 * (min(rr, 1.5) - 0.8)
    x[SLOPES + 2] = (centre - TYPICAL[boundary]) / (4 * stride + 2)
    x[SLOPES + 3] = (onset - TYPICAL[QRS_ONSET]) / 4
    x[SLOPES + 4] = (end - TYPICAL[QRS_END]) / 4
    x[SLOPES + 5] = min(centre - first, 50) / 25 - 1
    x[SLOPES + 6] = min(last - centre, 50) / 25 - 1
    x[SLOPES + 7] = 1.0 if (skew > 0) == (level[BEFORE] > level[BEFORE - 8]) else -1.0
    return centre


def describe_rows(
    levels: Trace, rr: Samples, found: Boundaries, look: tuple[int, int, int], x: Trace, centres: Samples
) -> None:
    """Training's way in, so that it learns from the very inputs that run live."""
    for row in range(len(rr)):
        centres[row] = describe_look(levels[row], rr[row], found[row], look, x[row])


@kernel
def delineate(weights: Trace, level: Trace, rr: float, found: Boundaries, x: Trace) -> None:
    """`x` is scratch, with room for all `LAYERS`."""
    for boundary in range(len(TYPICAL)):
        found[boundary].place = TYPICAL[boundary]
    for number in range(len(LOOKS)):
        look = LOOKS[number]
        centre = describe_look(level, rr, found, look, x)
        outputs = run_network(weights, number * LOOK_WEIGHTS, LAYERS, x)
        result, place = found[look[0]], centre + look[1] * x[outputs + SHIFT]
        result.place = min(place, LENGTH - 1.0) if place > 0 else 0.0
        result.error = look[1] * np.exp(x[outputs + LOG_ERROR])
        result.log_odds = x[outputs + LOG_ODDS]
