"""The networks behind PR, QRS and QT, from a model file."""

import functools
from pathlib import Path

import numpy as np

from beatwire.models.modelfile import SHIPPED, SUFFIX, ModelFile, damaged, read_model
from beatwire.stream.records import Trace
from beatwire.stream.vitals.delineation import WEIGHTS

KIND = "waves"
SHIPPED_WAVES = SHIPPED / f"{KIND}{SUFFIX}"


def unpack_waves(model: ModelFile, path: Path) -> Trace:
    weights = model.arrays.get("weights", np.empty(0))
    if weights.shape != (WEIGHTS,) or weights.dtype != np.float16 or not np.isfinite(weights).all():
        raise damaged(path, "its networks do not fit the wave intervals")
    return weights.astype(np.float32)


@functools.cache
def shipped_waves() -> Trace:
    return unpack_waves(read_model(SHIPPED_WAVES), SHIPPED_WAVES)
