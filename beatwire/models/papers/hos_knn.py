"""Higher-order statistics, intervals and extremes with kNN, after Rangappa, Prasad and Agarwal.

The paper leaves these open:
- Which cumulants: here the diagonal slice of each order, at five lags up to 100 ms.
- Where the T wave is: here 150 to 400 ms after R.
- Scaling: each feature is divided by its spread, since they have different units.
- k: it picks the best on its test beats; here it is chosen by cross-validation on the training beats.
Equation 10 misprints the fourth cumulant; the standard one is used.
"""

import numpy as np

from beatwire.models.modelfile import ModelFile
from beatwire.models.papers.beats import Heartbeat, PaperClassifier
from beatwire.models.papers.cleaning import samples_in
from beatwire.models.papers.compiling import cached_loop
from beatwire.models.papers.neighbours import Neighbours
from beatwire.stream.source import Samples

CLASSES = "NLRAV"
BEFORE, AFTER = samples_in(0.3), samples_in(0.4)
T_WAVE = BEFORE + samples_in(0.15)
LAGS_MS = (0, 25, 50, 75, 100)
LAGS = np.array([samples_in(lag / 1000) for lag in LAGS_MS])

# The columns of the paper's Table 1.
GROUPS = {
    "Min": ("minimum", "maximum"),
    "HOS": tuple(f"cumulant{order}_{lag}_ms" for order in (2, 3, 4) for lag in LAGS_MS),
    "T-Peak": ("t_maximum",),
    "QRS Time": ("previous_rr", "rr", "next_rr", "rr_over_next", "rr_over_previous"),
}
FEATURES = tuple(name for group in GROUPS.values() for name in group)


@cached_loop
def cumulants(centred: Samples) -> Samples:
    """C2(m), C3(m, m) and C4(m, m, m) of a zero-mean segment: a row for each order."""
    moments = np.zeros((3, len(LAGS)))
    for column, lag in enumerate(LAGS):
        for index in range(len(centred) - lag):
            product = centred[index] / len(centred)
            for order in range(3):
                product *= centred[index + lag]
                moments[order, column] += product
    for column in range(len(LAGS)):
        moments[2, column] -= 3 * moments[0, column] * moments[0, 0]
    return moments


def describe(beat: Heartbeat) -> Samples:
    segment = beat.around(BEFORE, AFTER)
    segment -= segment.sum() / len(segment)
    previous, rr = beat.intervals[-2:]
    timing = [previous, rr, beat.next_rr, rr / beat.next_rr, rr / previous]
    extremes = [segment.min(), segment.max()]
    return np.concatenate((extremes, cumulants(segment).ravel(), [segment[T_WAVE:].max()], timing))


def load(model: ModelFile) -> PaperClassifier:
    return PaperClassifier(describe, Neighbours.from_model(model, FEATURES, len(CLASSES)), CLASSES)
