"""The median of the wearer's recent clean, usual beats."""

import numpy as np

from beatwire.stream.compiled.jit import Record, kernel
from beatwire.stream.records import RING, WRAP, S, Trace

BEFORE, AFTER = 78, 112  # samples around R: room for a PR of 380 ms and a QT of 650 ms
LENGTH = BEFORE + AFTER
# A beat is a row of slopes and then its two intervals, so that one sort gives the median of all.
RR, NEXT_RR, ROW = LENGTH, LENGTH + 1, LENGTH + 2
MOST_BEATS = 7
QUEUE = 8
NOISY = 0.5
ALIKE = 0.8  # similarity to the wearer's template
EARLY = 0.8  # of the usual interval

MEDIAN_BEAT = np.dtype(
    [
        ("noted", "i8"),
        ("copied", "i8"),
        ("queue", np.dtype([("index", "i8"), ("rr", "f4"), ("next_rr", "f4")], align=True), QUEUE),
        ("count", "i8"),  # beats since the last median
        ("rows", "f4", MOST_BEATS * ROW),
        ("level", "f4", LENGTH),  # the last median, summed back into a trace
        ("rr", "f8"),
        ("next_rr", "f8"),
    ],
    align=True,
)


@kernel
def note_beat(median: Record, beat: Record, status: Record) -> None:
    """Shape decides rather than the label, since a paced or blocked beat may be the usual one."""
    clean = status.readable and not status.in_alarm and beat.noise < NOISY and beat.rr + beat.next_rr > 0
    on_time = status.in_af or (beat.label != S and beat.prematurity > EARLY)
    if clean and on_time and beat.similarity > ALIKE and median.noted - median.copied < QUEUE:
        entry = median.queue[median.noted % QUEUE]
        entry.index, entry.rr, entry.next_rr = beat.index, beat.rr, beat.next_rr
        median.noted += 1


@kernel
def copy_beats(median: Record, slope: Trace, count: int) -> None:
    """Keep the noted beats whose T waves lie within the `count` samples so far."""
    rows = median.rows
    while median.copied < median.noted:
        entry = median.queue[median.copied % QUEUE]
        if entry.index + AFTER > count:
            break
        median.copied += 1
        if count - RING <= entry.index - BEFORE:
            row = median.count % MOST_BEATS * ROW
            for half in (0, LENGTH // 2):  # each half is contiguous in the ring
                start = (entry.index - BEFORE + half) & WRAP
                for k in range(LENGTH // 2):
                    rows[np.uint64(row + half + k)] = slope[np.uint64(start + k)]
            rows[row + RR], rows[row + NEXT_RR] = entry.rr, entry.next_rr
            median.count += 1


@kernel
def take_median(median: Record) -> None:
    """Sorts each column in place, which uses the beats up. Slopes need no common baseline."""
    rows, count = median.rows, min(median.count, MOST_BEATS)
    for settled in range(count // 2 + 1):
        for row in range(count - 1 - settled):
            for k in range(ROW):
                at, under = np.uint64(row * ROW + k), np.uint64(row * ROW + k) + np.uint64(ROW)
                a, b = rows[at], rows[under]
                rows[at], rows[under] = np.minimum(a, b), np.maximum(a, b)  # these vectorise
    low, high = (count - 1) // 2 * ROW, count // 2 * ROW
    level = np.float32(0)
    for k in range(LENGTH):
        level += np.float32(0.5) * (rows[np.uint64(low + k)] + rows[np.uint64(high + k)])
        median.level[k] = level
    median.rr = 0.5 * (rows[low + RR] + rows[high + RR])
    median.next_rr = 0.5 * (rows[low + NEXT_RR] + rows[high + NEXT_RR])
