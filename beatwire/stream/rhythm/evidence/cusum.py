"""Turns a noisy series of log odds into a steady verdict, by summing the evidence for a change."""

import numpy as np

from beatwire.stream.compiled.jit import Record, kernel

CUSUM = np.dtype(
    [
        ("total", "f8"),  # against the present verdict
        ("since", "f8"),  # the first look that pointed to it
        ("until", "f8"),  # the last look that bore it out
        ("convinced", "?"),
    ],
    align=True,
)
STRONGEST = 3.0  # no single look may decide

# The log odds from which a look counts, and the sum that convinces: to start, and then to end.
Limits = tuple[float, float, float, float]


@kernel
def weigh(cusum: Record, odds: float, time: float, limits: Limits) -> None:
    if cusum.convinced:
        step, needed = limits[2] - odds, limits[3]
    else:
        step, needed = odds - limits[0], limits[1]
        if cusum.total == 0:
            cusum.since = time
    cusum.total = max(0.0, cusum.total + max(-STRONGEST, min(STRONGEST, step)))
    if cusum.total >= needed:
        cusum.convinced, cusum.total = not cusum.convinced, 0.0
    if cusum.convinced and cusum.total == 0:
        cusum.until = time
