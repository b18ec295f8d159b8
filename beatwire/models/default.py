"""The default model: the verifier's weights and the forest, in one file because one feeds the other."""

import functools
from pathlib import Path

import numpy as np

from beatwire.errors import BeatwireError
from beatwire.models.forest import Forest
from beatwire.models.modelfile import SHIPPED, SUFFIX, ModelFile, damaged, read_model
from beatwire.models.rhythm_networks import shipped_networks
from beatwire.stream.beats.features import FEATURES
from beatwire.stream.events import LABELS
from beatwire.stream.qrs.verifier import WEIGHTS
from beatwire.stream.weights import Weights

KIND = "forest"
SHIPPED_FOREST = SHIPPED / f"{KIND}{SUFFIX}"
# Release 0.1.0's verifier had fewer inputs. Its files keep their forest, and get the shipped verifier.
FIRST_VERIFIER_WEIGHTS = 8866


def unpack_weights(model: ModelFile, path: Path) -> Weights:
    unknown = [name for name in model.features if name not in FEATURES]
    if unknown:
        raise BeatwireError(
            f"{path} needs the feature {unknown[0]!r}, which this beatwire does not compute; "
            "upgrade beatwire, or rebuild the model with `beatwire train`"
        )
    weights = model.arrays.get("verifier", np.empty(0))
    if weights.shape == (FIRST_VERIFIER_WEIGHTS,):
        weights = read_model(SHIPPED_FOREST).arrays["verifier"]
    try:
        if weights.shape != (WEIGHTS,) or weights.dtype != np.float32 or not np.isfinite(weights).all():
            raise BeatwireError("its verifier does not fit the detector")
        if not model.features:
            raise BeatwireError("it names no features")
        forest = Forest(model.arrays, len(model.features), [FEATURES.index(name) for name in model.features])
        if forest.leaves.shape[1] != len(LABELS):
            raise BeatwireError(f"its forest does not give the labels {' '.join(LABELS)}")
    except BeatwireError as error:
        raise damaged(path, str(error)) from None
    return Weights(weights, forest.nodes, forest.leaves, forest.trees, shipped_networks())


@functools.cache
def shipped_weights() -> Weights:
    return unpack_weights(read_model(SHIPPED_FOREST), SHIPPED_FOREST)
