"""PR, QRS, QT and QTc: when they are measured, and when they are withheld."""

import numpy as np

from beatwire.stream.compiled.jit import Record, kernel
from beatwire.stream.records import RATE, Trace
from beatwire.stream.vitals.delineation import BOUNDARY, LAYERS, P_ONSET, QRS_END, QRS_ONSET, T_END, delineate
from beatwire.stream.vitals.median_beat import LENGTH, MEDIAN_BEAT, MOST_BEATS, copy_beats, take_median

PERIOD_S = 10
FEWEST_BEATS = 3
MS = 1000 / RATE  # in a sample
# The largest error that a network may expect of a boundary.
P_DOUBT, T_DOUBT = 20.0, 30.0  # milliseconds
QRS_DOUBT = 0.3  # of the width: a wide QRS has slurred edges, and is the one that matters
CLEAR = 1.5  # log odds that a wave is there; even odds let the ripples of fibrillating atria pass for P

WAVES = np.dtype(
    [
        ("median", MEDIAN_BEAT),
        ("second", "i8"),  # of the last attempt
        ("measured", "?"),  # it had enough beats
        ("pr", "f8"),
        ("qrs", "f8"),
        ("qt", "f8"),
        ("qtc", "f8"),
        ("boundaries", BOUNDARY, 4),
        ("activations", "f4", sum(LAYERS)),
    ],
    align=True,
)


@kernel
def measure_waves(waves: Record, weights: Trace) -> None:
    median, found = waves.median, waves.boundaries[:]
    rr = 0.5 * (median.rr + median.next_rr)  # in bigeminy neither alone is the heart's rate
    delineate(weights, median.level[:], rr, found, waves.activations[:])
    p, onset, end, t = found[P_ONSET], found[QRS_ONSET], found[QRS_END], found[T_END]
    if not max(onset.error, end.error) < QRS_DOUBT * (end.place - onset.place):
        return
    waves.qrs = MS * (end.place - onset.place)
    if p.log_odds > CLEAR and MS * p.error < P_DOUBT and 0 < p.place < onset.place:
        waves.pr = MS * (onset.place - p.place)
    latest = min(onset.place + RATE * median.next_rr, LENGTH - 1)  # the next QRS hides the rest
    if t.log_odds > CLEAR and MS * t.error < T_DOUBT and end.place < t.place < latest:
        waves.qt = MS * (t.place - onset.place)
        waves.qtc = waves.qt / rr ** (1 / 3)


@kernel
def follow_waves(waves: Record, weights: Trace, slope: Trace, count: int, second: int) -> None:
    """Call once a second. With no weights it takes the median beat and measures nothing."""
    median, waited = waves.median, second - waves.second
    copy_beats(median, slope, count)
    first = not waves.measured and (median.count >= MOST_BEATS or waited >= PERIOD_S - 1)
    if first or waited >= PERIOD_S:
        waves.second, waves.measured = second, median.count >= FEWEST_BEATS
        waves.pr = waves.qrs = waves.qt = waves.qtc = np.nan
        if waves.measured:
            take_median(median)
            if len(weights):
                measure_waves(waves, weights)
        median.count = 0
