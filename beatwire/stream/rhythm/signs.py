"""The signs that the evidence can show, each as one bit. The rhythm table and the alerts read only these."""

from typing import cast

import numpy as np

from beatwire.stream.compiled.jit import Record, kernel
from beatwire.stream.events import ALERT_KINDS, TECHNICAL_KINDS

# Besides the condition of each kind of alert, there are the signs that a rhythm is over.
SIGNS = (
    *ALERT_KINDS,
    "clear_beat",  # the heart has beaten since it stood still
    "organised_beats",  # the waves of VF have given way to beats
    "other_beats",  # the ventricular run has given way to slower or conducted beats
    "slowed",  # the abrupt run has stopped
    "ordered",  # the intervals are no longer those of AF
    "seen",  # no technical condition holds
    "long_unseen",  # one has held for so long that the last rhythm says nothing of the present
)
KINDS = len(ALERT_KINDS)

# Numba compiles a function again for each plain constant that it is called with, but not for numpy's.
(ASYSTOLE, PAUSE, BRADYCARDIA, TACHYCARDIA, VF, VT, SVT, AF, BIGEMINY, TRIGEMINY, COUPLET, FREQUENT_PVCS,
 LEAD_OFF, POOR_SIGNAL, NO_DATA, _, CLEAR_BEAT, ORGANISED_BEATS, OTHER_BEATS, SLOWED, ORDERED, SEEN,
 LONG_UNSEEN) = cast(list[int], np.arange(len(SIGNS), dtype=np.int64))  # fmt: skip


def bits(*signs: str) -> int:
    return sum(1 << SIGNS.index(sign) for sign in signs)


TECHNICAL = bits(*TECHNICAL_KINDS)
NO_SIGNAL = bits("lead_off", "no_data")

# When an alert's condition began and was last seen, and its evidence. NaN means that there is none.
CONDITION = np.dtype([("onset", "f8"), ("until", "f8"), ("rate", "f4"), ("beats", "f4")], align=True)
SHOWN = np.dtype([("bits", "i8"), ("conditions", CONDITION, KINDS)], align=True)


@kernel
def show(signs: Record, kind: int, onset: float, until: float, rate: float, beats: float) -> None:
    condition = signs.conditions[kind]
    condition.onset, condition.until, condition.rate, condition.beats = onset, until, rate, beats
    signs.bits |= 1 << kind


@kernel
def set_sign(signs: Record, sign: int, shown: bool) -> None:
    signs.bits = signs.bits & ~(1 << sign) | np.int64(shown) << sign
