"""Patterns and counts of ventricular beats: bigeminy, trigeminy, and how many came in the last minute."""

import numpy as np

from beatwire.stream.compiled.jit import Record, kernel
from beatwire.stream.records import V
from beatwire.stream.rhythm.signs import BIGEMINY, FREQUENT_PVCS, TRIGEMINY, show

MINUTE = 60
PVC_CLEARS_AT = 0.7  # of the threshold
PATTERNS = 1 << BIGEMINY | 1 << TRIGEMINY

ECTOPY = np.dtype(
    [
        ("cycles", "i8"),  # of one V beat and `spacing` others
        ("onset", "f8"),
        ("spacing", "i8"),
        ("since_v", "i8"),
        ("last_v", "f8"),
        ("second", "i8"),
        ("v_in_minute", "i8"),
        ("v_by_second", "u1", MINUTE),
    ],
    align=True,
)


@kernel
def follow_patterns(state: Record, beat: Record, counts: bool) -> None:
    """Bigeminy is a V beat after every other beat; trigeminy, after every two."""
    ectopy, settings, signs = state.ectopy, state.settings, state.signs
    if beat.label != V:
        ectopy.since_v += 1
        if ectopy.since_v > ectopy.spacing or np.isnan(beat.rr):
            signs.bits &= ~PATTERNS
        return
    ectopy.v_by_second[ectopy.second % MINUTE] += counts
    ectopy.v_in_minute += counts
    if ectopy.cycles and ectopy.since_v == ectopy.spacing:
        ectopy.cycles += 1
    else:
        signs.bits &= ~PATTERNS
        ectopy.cycles, ectopy.onset = 2, ectopy.last_v  # the last V beat, and this one
        ectopy.spacing = ectopy.since_v if ectopy.last_v > 0 and ectopy.since_v <= 2 else 0
    ectopy.since_v, ectopy.last_v = 0, beat.time
    needed = settings.bigeminy_cycles if ectopy.spacing == 1 else settings.trigeminy_cycles
    if ectopy.spacing and ectopy.cycles >= needed:
        kind = BIGEMINY if ectopy.spacing == 1 else TRIGEMINY
        show(
            signs,
            kind,
            ectopy.onset,
            beat.time,
            np.nan,
            float((ectopy.cycles - 1) * (ectopy.spacing + 1) + 1),
        )


@kernel
def count_pvcs(state: Record, second: int) -> None:
    ectopy, limit = state.ectopy, state.settings.frequent_pvcs_per_minute
    for passed in range(max(ectopy.second, second - MINUTE) + 1, second + 1):
        ectopy.v_in_minute -= ectopy.v_by_second[passed % MINUTE]
        ectopy.v_by_second[passed % MINUTE] = 0
    ectopy.second = second
    if ectopy.v_in_minute >= limit:
        age = MINUTE - 1
        while not ectopy.v_by_second[(second - age) % MINUTE]:
            age -= 1
        count = float(ectopy.v_in_minute)
        show(state.signs, FREQUENT_PVCS, float(second - age - 1), ectopy.last_v, count, count)
    elif ectopy.v_in_minute < PVC_CLEARS_AT * limit:
        state.signs.bits &= ~(1 << FREQUENT_PVCS)
