"""The published methods behind `--detector` and `--model`. Each is imported only when it is asked for."""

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
    from beatwire.models.papers.loading import load_detector

    return load_detector(_method(source, DETECTORS, "detector"), source)


def make_classifier(source: "str | ModelFile") -> "Classifier":
    """A classifier for one stream, by name or from a trained file."""
    from beatwire.models.papers.loading import load_classifier

    return load_classifier(_method(source, MODELS, "beat classifier"), source)


def _method(source: "str | ModelFile", names: tuple[str, ...], role: str) -> ModuleType:
    name = source if isinstance(source, str) else source.kind
    if name not in names:
        raise BeatwireError(f"{name!r} is not a published {role}; choose from {', '.join(names)}")
    return importlib.import_module(f"{__name__}.{name.replace('-', '_')}")
