"""Turns a noisy series of log odds into a steady verdict, by summing the evidence for a change."""

import numpy as np

from beatwire.stream.compiled.jit import Record, kernel

SUSPICION = np.dtype(
    [
        ("to_start", "f8", 2),  # the log odds from which a look counts, and the sum that convinces
        ("to_end", "f8", 2),
        ("odds", "f8"),  # of the last look
        ("evidence", "f8"),  # against the present verdict
        ("since", "f8"),  # the first look that pointed to this episode
        ("convinced", "?"),
    ],
    align=True,
)
STRONGEST = 3.0  # no single look may decide


@kernel
def weigh(suspicion: Record, odds: float, time: float) -> None:
    suspicion.odds = odds
    if suspicion.convinced:
        step, needed = suspicion.to_end[0] - odds, suspicion.to_end[1]
    else:
        step, needed = odds - suspicion.to_start[0], suspicion.to_start[1]
        if suspicion.evidence == 0:
            suspicion.since = time
    suspicion.evidence = max(0.0, suspicion.evidence + max(-STRONGEST, min(STRONGEST, step)))
    if suspicion.evidence >= needed:
        suspicion.convinced = not suspicion.convinced
        suspicion.evidence = 0.0
