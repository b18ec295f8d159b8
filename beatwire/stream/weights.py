"""All that the pipeline has learned. `models/` reads it from files."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from beatwire.stream.records import Trace


class Weights(NamedTuple):
    verifier: Trace
    nodes: NDArray[np.void]  # this and the next two are the forest
    leaves: Trace
    trees: int
    networks: Trace  # of the rhythm stage
    waves: Trace = np.empty(0, np.float32)  # without these, PR, QRS and QT are not measured
