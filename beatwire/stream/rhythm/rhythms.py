"""Step 2 of the rhythm stage: one rhythm at a time, from one table."""

from typing import NamedTuple

import numpy as np

from beatwire.stream.compiled.jit import kernel
from beatwire.stream.rhythm.signs import NO_SIGNAL, TECHNICAL, bits


class Rule(NamedTuple):
    enters_on: int  # any of these signs
    unless: int  # any of these
    leaves_on: int  # any of these, or the entry of a rhythm above it


# In order of precedence. No dangerous rhythm is left because time has passed, while the heart can be seen.
RHYTHMS = {
    "asystole": Rule(
        bits("asystole"), TECHNICAL, bits("clear_beat", "ventricular_fibrillation", "long_unseen")
    ),
    "ventricular_fibrillation": Rule(
        bits("ventricular_fibrillation"), NO_SIGNAL, bits("organised_beats", "long_unseen")
    ),
    "ventricular_tachycardia": Rule(
        bits("ventricular_tachycardia"), TECHNICAL, bits("other_beats", "long_unseen")
    ),
    "supraventricular_tachycardia": Rule(
        bits("supraventricular_tachycardia"),
        TECHNICAL | bits("atrial_fibrillation"),
        bits("slowed", "pause", "atrial_fibrillation", "long_unseen"),
    ),
    "atrial_fibrillation": Rule(bits("atrial_fibrillation"), TECHNICAL, bits("ordered", "long_unseen")),
    "unseen": Rule(TECHNICAL, 0, bits("seen")),
    "ordinary": Rule(bits("seen"), 0, 0),
}
IN_ASYSTOLE, IN_VF, IN_VT, IN_SVT, IN_AF, UNSEEN, ORDINARY = range(len(RHYTHMS))
ENTERS_ON, UNLESS, LEAVES_ON = (np.array(column) for column in zip(*RHYTHMS.values(), strict=True))


@kernel
def next_rhythm(current: int, signs: int) -> int:
    for rhythm in range(ORDINARY):
        if rhythm == current:
            if not signs & LEAVES_ON[rhythm]:
                return rhythm
        elif signs & ENTERS_ON[rhythm] and not signs & (UNLESS[rhythm] | LEAVES_ON[rhythm]):
            return rhythm
    return ORDINARY
