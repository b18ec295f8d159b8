"""The published methods behind `--detector` and `--model`. Each is imported only when it is asked for."""

import functools
import importlib
from types import ModuleType
from typing import TYPE_CHECKING

from beatwire.errors import BeatwireError

if TYPE_CHECKING:
    from beatwire.models.modelfile import ModelFile
    from beatwire.stream.plugins import Classifier, Detector

DETECTORS = ("angle-paper", "pan-tompkins", "mw-knn")
MODELS = ("forest-paper", "kurtogram-knn", "wavelet-mlp", "hos-knn")
TRAINABLE = ("mw-knn", *MODELS)


def make_detector(source: "str | ModelFile") -> "Detector":
    """A detector for one stream, by name or from a trained file."""
    name = source if isinstance(source, str) else source.kind
    method = _method(name, DETECTORS, "detector")
    detector: Detector = method.load(_model(source)) if name in TRAINABLE else method.load()
    return detector


def make_classifier(source: "str | ModelFile") -> "Classifier":
    """A classifier for one stream, by name or from a trained file."""
    name = source if isinstance(source, str) else source.kind
    classifier: Classifier = _method(name, MODELS, "beat classifier").load(_model(source))
    return classifier


def train_method(name: str, seed: int = 0) -> "ModelFile":
    """Rebuild a method's shipped model from MIT-BIH. Seed 0 gives the shipped one."""
    model: ModelFile = _method(name, TRAINABLE, "trainable method").train(seed)
    return model


def _method(name: str, names: tuple[str, ...], role: str) -> ModuleType:
    if name not in names:
        raise BeatwireError(f"{name!r} is not a published {role}; choose from {', '.join(names)}")
    return importlib.import_module(f"{__name__}.{name.replace('-', '_')}")


def _model(source: "str | ModelFile") -> "ModelFile":
    return _shipped(source) if isinstance(source, str) else source


@functools.cache
def _shipped(name: str) -> "ModelFile":
    from beatwire.models.modelfile import SHIPPED, SUFFIX, read_model

    return read_model(SHIPPED / f"{name}{SUFFIX}")
