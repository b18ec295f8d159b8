"""The one rule for normal-to-normal (NN) intervals, behind live and whole-record variability alike.

Sinus arrhythmia can change an interval by half, so a change alone rejects nothing: it must look like a missed
beat or a false one, or come with a doubtful label.
"""

import numpy as np

from beatwire.stream.compiled.jit import Record, kernel
from beatwire.stream.records import N

LONGEST_S = 2.5
NOISY = 0.4  # the chance of noise at which a beat's time is not trusted
LEAST_SIMILARITY = 0.5
SURE = 0.75  # confidence in a label
JUMP = 1.2  # an interval this far from the usual one needs two sure labels
SPLIT = 1.2  # two intervals within this many usual ones have a false beat between them
# A missed beat doubles the interval, give or take the wearer's own variation.
DOUBLED = (1.7, 1.95)
DOUBLED_WITHIN = 4.0  # mean deviations
FIRST_DEVIATION = 0.03

NN_RULE = np.dtype(
    [
        ("usual", "f8"),  # the recent intervals between normal beats; 0 before the first
        ("deviation", "f8"),  # their mean distance from `usual`, as a share of it
        ("last_rr", "f8"),
        ("last_confidence", "f8"),
        ("last_normal", "?"),
    ],
    align=True,
)


@kernel
def judge_interval(rule: Record, beat: Record, status: Record) -> None:
    """Set `beat.nn`: the interval if it counts, else NaN."""
    both = beat.rr + beat.next_rr
    extra = both < SPLIT * rule.usual and both < SPLIT * rule.last_rr
    obscured = beat.noise >= NOISY or beat.similarity < LEAST_SIMILARITY or not status.readable
    normal = beat.label == N and not (extra or obscured or status.in_af)
    beat.nn = np.nan
    if normal and rule.last_normal and beat.rr < LONGEST_S:
        if rule.usual == 0:
            rule.usual = beat.next_rr if beat.next_rr < beat.rr else beat.rr
            rule.deviation = FIRST_DEVIATION
        ratio = beat.rr / rule.usual
        missed = ratio > min(max(2 - DOUBLED_WITHIN * rule.deviation, DOUBLED[0]), DOUBLED[1])
        doubtful = max(ratio, 1 / ratio) > JUMP and min(beat.confidence, rule.last_confidence) <= SURE
        if not (missed or doubtful):
            beat.nn = beat.rr
        # Rejected intervals teach too, within bounds, so that a new rate is soon accepted.
        rule.usual *= 1 + 0.3 * min(ratio - 1, 0.5)
        rule.deviation += 0.05 * (min(abs(ratio - 1), 0.15) - rule.deviation)
    rule.last_normal, rule.last_rr, rule.last_confidence = normal, beat.rr, beat.confidence
