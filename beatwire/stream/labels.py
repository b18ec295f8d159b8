"""From the forest's odds to a label."""

import numpy as np
from numpy.typing import NDArray

from beatwire.stream.findings import F, N, Q, S, V
from beatwire.stream.jit import kernel

TOO_NOISY = 0.8
SURE = 0.8


@kernel
def choose_label(odds: NDArray[np.float64], noise: float, fibrillating: bool) -> tuple[int, float]:
    """Return the label and the confidence in it."""
    # Fibrillating atria give the ventricles no schedule for a beat to be early on.
    label, confidence = N, odds[N] + (odds[S] if fibrillating else 0.0)
    for other in range(V if fibrillating else S, Q + 1):
        if odds[other] > confidence:
            label, confidence = other, odds[other]
    if label in (S, V, F) and noise > TOO_NOISY and confidence < SURE:
        return Q, 1 - confidence
    return label, confidence
