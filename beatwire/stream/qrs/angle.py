"""The angle-threshold search for possible QRS complexes, after Ahmed, Abdullah and Albaker (2024).

A threshold jumps up to the trace's angle whenever that exceeds it, and a window stays open until the
threshold has gone unreached for a while. Departures from the paper:

- The angle rises with the slope, so slopes are compared and no arctangent is taken.
- The slope is smoothed over 60 ms, which joins the two flanks of a QRS.
- The threshold's floor follows the wearer's QRS slope, where the paper fixes it in millivolts.
- The window is 90 ms, since the paper's 250 or 450 ms swallow early beats. T waves and noise get
  through so short a window, and the verifier rejects them.
"""

import numpy as np

from beatwire.stream.compiled.jit import Record, kernel
from beatwire.stream.numeric import TINY
from beatwire.stream.records import TICK, WRAP, Trace

WINDOW = 16
ONE, TWO, THREE, FOUR = np.arange(1, 5, dtype=np.float32) / 32  # the taps that smooth the slope
SMOOTHING_LAG = 5
FLOOR = 0.11  # of the QRS slope
FLOOR_TICKS = 16
REACH = np.int64(10)  # a QRS's energy is centred within this many samples of its steepest stretch
QUEUE = 32
TICKS_KEPT = 64

ANGLE = np.dtype(
    [
        ("threshold", "f8"),
        ("open", "?"),
        ("reached", "i8"),  # when the threshold was last reached
        ("found", "i8"),  # candidates so far
        ("centres", "f8", QUEUE),
        ("steepness", "f8", QUEUE),
        ("tick_peaks", "f4", TICKS_KEPT),  # the steepest moment of each tick
        ("tick_roots", "f4", TICKS_KEPT),  # the root of its mean steepness
        ("magnitudes", "f4", 32),  # a tick and the taps, in whole vectors
        ("smoothed", "f4", TICK),
    ],
    align=True,
)


@kernel
def find_centre(slope: Trace, near: int, reach: int) -> float:
    """The centre of the slope's energy: a steadier landmark than R when R and S are alike in size."""
    total = moment = 0.0
    for k in range(-reach, reach + 1):
        energy = np.float64(slope[(near + k) & WRAP]) ** 2
        total += energy
        moment += energy * k
    return near + moment / (total + TINY)


@kernel
def search_tick(state: Record, slope: Trace, tick: int, qrs_steepness: float) -> None:
    first = tick * TICK
    at, m = (first - 2 * SMOOTHING_LAG) & WRAP, state.magnitudes
    for k in range(len(m)):
        m[k] = abs(slope[np.uint64(at + k)])
    for k in range(TICK):  # the taps are written out, so that whole vectors of samples are smoothed at once
        flanks = ONE * (m[k] + m[k + 10]) + TWO * (m[k + 1] + m[k + 9]) + THREE * (m[k + 2] + m[k + 8])
        state.smoothed[k] = flanks + FOUR * (m[k + 3] + m[k + 4] + m[k + 5] + m[k + 6] + m[k + 7])
    peak = total = np.float32(0)
    for k in range(TICK):
        peak, total = max(peak, state.smoothed[k]), total + state.smoothed[k]
    state.tick_peaks[tick % TICKS_KEPT] = peak
    state.tick_roots[tick % TICKS_KEPT] = np.sqrt(total / TICK)

    # After a drop in gain the floor comes down within 1.6 s, whether or not any beat is accepted.
    recent, age = peak, 1
    while age < FLOOR_TICKS and not recent >= qrs_steepness > 0:
        recent, age = max(recent, state.tick_peaks[(tick - age) & (TICKS_KEPT - 1)]), age + 1
    floor = FLOOR * (min(qrs_steepness, recent) if qrs_steepness > 0 else recent)  # type: ignore[operator]
    if not state.open and peak <= min(floor, state.threshold):  # as between beats
        state.threshold = floor
        return

    threshold, is_open, reached = state.threshold, state.open, state.reached
    for k in range(TICK):
        steepness = state.smoothed[k]
        if steepness > threshold:
            threshold, is_open, reached = steepness, True, first + k
        elif not is_open:
            threshold = max(steepness, floor)
        elif first + k - reached >= WINDOW:
            is_open = False
            if threshold > floor:
                state.centres[state.found % QUEUE] = find_centre(slope, reached - SMOOTHING_LAG, REACH)
                state.steepness[state.found % QUEUE] = threshold
                state.found += 1
            threshold = max(steepness, floor)
    state.threshold, state.open, state.reached = threshold, is_open, reached
