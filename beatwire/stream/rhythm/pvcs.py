"""Counts the ventricular beats of the last minute."""

import numpy as np

from beatwire.stream.compiled.jit import Record, kernel
from beatwire.stream.rhythm.episodes import FREQUENT_PVCS, observe

MINUTE = 60
PVC_CLEARS_AT = 0.7  # of the threshold
PVCS = np.dtype([("second", "i8"), ("v_in_minute", "i8"), ("v_by_second", "u1", MINUTE)], align=True)


@kernel
def age_pvcs(tally: Record, second: int) -> None:
    for passed in range(max(tally.second, second - MINUTE) + 1, second + 1):
        tally.v_in_minute -= tally.v_by_second[passed % MINUTE]
        tally.v_by_second[passed % MINUTE] = 0
    tally.second = second


@kernel
def watch_pvc_count(state: Record) -> None:
    tally, alerts = state.tally, state.alerts
    limit = state.settings.frequent_pvcs_per_minute
    if tally.v_in_minute >= limit:
        age = MINUTE - 1
        while not tally.v_by_second[(tally.second - age) % MINUTE]:
            age -= 1
        count = float(tally.v_in_minute)
        observe(alerts, FREQUENT_PVCS, float(tally.second - age - 1), count, count)
    elif tally.v_in_minute < PVC_CLEARS_AT * limit:
        alerts.present &= ~(1 << FREQUENT_PVCS)
