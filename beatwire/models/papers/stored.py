"""Checks on a model file's contents, so that a wrong one never reaches a kernel."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from beatwire.errors import BeatwireError
from beatwire.models.modelfile import ModelFile
from beatwire.stream.source import Samples


def unusable(model: ModelFile, cause: str) -> BeatwireError:
    return BeatwireError(
        f"this {model.kind} model is damaged or from another version ({cause}); "
        f"rebuild it with `beatwire train --model {model.kind}`"
    )


def check_features(model: ModelFile, features: Sequence[str]) -> None:
    if model.features != list(features):
        raise unusable(model, "it names other features")


def stored_array(
    model: ModelFile, name: str, shape: tuple[int | None, ...], within: tuple[float, float] = (-1e30, 1e30)
) -> Samples:
    """The named array, as floats. None in `shape` allows any length but zero."""
    array: Any = model.arrays.get(name)
    if not isinstance(array, np.ndarray) or array.dtype.kind not in "biuf":
        raise unusable(model, f"it has no numeric array {name!r}")
    sizes = zip(array.shape, shape, strict=False)
    if array.ndim != len(shape) or array.size == 0 or any(want not in (None, size) for size, want in sizes):
        raise unusable(model, f"{name!r} has the shape {array.shape}")
    values = np.array(array, dtype=np.float64, order="C")
    if not ((values >= within[0]) & (values <= within[1])).all():
        raise unusable(model, f"{name!r} holds values out of range")
    return values
