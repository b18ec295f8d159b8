"""The networks of the rhythm stage, from a model file."""

import functools
from pathlib import Path

import numpy as np

from beatwire.models.modelfile import SHIPPED, SUFFIX, ModelFile, damaged, read_model
from beatwire.stream.network import count_weights
from beatwire.stream.records import Trace
from beatwire.stream.rhythm.networks import NETWORKS

KIND = "rhythm"
SHIPPED_RHYTHM = SHIPPED / f"{KIND}{SUFFIX}"


def unpack_networks(model: ModelFile, path: Path) -> Trace:
    for name, layers in NETWORKS.items():
        weights = model.arrays.get(name, np.empty(0))
        if (weights.shape, weights.dtype) != ((count_weights(layers),), np.float32) or not np.isfinite(
            weights
        ).all():
            raise damaged(path, f"its {name} network does not fit the rhythm stage")
    return np.concatenate([model.arrays[name] for name in NETWORKS])


@functools.cache
def shipped_networks() -> Trace:
    return unpack_networks(read_model(SHIPPED_RHYTHM), SHIPPED_RHYTHM)
