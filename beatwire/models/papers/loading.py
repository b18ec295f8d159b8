"""Builds a method for one stream, with its kernels ready before any sample is waiting."""

import functools
import importlib
import logging
from collections.abc import Callable
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
from numba.core import event

from beatwire.models.modelfile import SHIPPED, SUFFIX, ModelFile, read_model
from beatwire.models.papers import TRAINABLE
from beatwire.models.papers.beats import PaperClassifier, Predictor
from beatwire.stream.plugins import BLOCK, BeatWindow, Detector
from beatwire.stream.source import Samples

log = logging.getLogger(__name__)

REHEARSAL = np.sin(np.arange(20.0 * BLOCK) / 10)


class _CompileNotice(event.Listener):
    def __init__(self, name: str) -> None:
        self._name, self._given = name, False

    def on_start(self, _: Any) -> None:
        if not self._given:
            log.info("compiling %s for this machine; later runs start from the cache", self._name)
        self._given = True

    def on_end(self, _: Any) -> None:
        pass


@functools.cache
def _shipped(name: str) -> ModelFile:
    return read_model(SHIPPED / f"{name}{SUFFIX}")


@functools.cache
def _ready_detector(method: ModuleType, name: str) -> Callable[[], Detector]:
    make = functools.partial(method.load, _shipped(name)) if name in TRAINABLE else method.load
    with event.install_listener("numba:compile", _CompileNotice(name)):
        detector = make()
        for block in REHEARSAL.reshape(-1, BLOCK):
            detector.push(block)
    return make


def load_detector(method: ModuleType, source: str | ModelFile) -> Detector:
    if isinstance(source, str):
        return _ready_detector(method, source)()
    _ready_detector(method, source.kind)
    detector: Detector = method.load(source)
    return detector


@functools.cache
def _ready_predictor(module: str, name: str) -> Predictor:
    with event.install_listener("numba:compile", _CompileNotice(name)):
        classifier: PaperClassifier = importlib.import_module(module).load(_shipped(name))
        classifier.classify(BeatWindow(REHEARSAL, len(REHEARSAL) // 2, None, None))
    return classifier.predictor


class _ShippedPredictor(NamedTuple):
    """Stands in for a shipped model, so that streams share one copy and pickle without it."""

    module: str
    name: str

    def predict_proba(self, rows: Samples) -> Samples:
        return _ready_predictor(self.module, self.name).predict_proba(rows)


def load_classifier(method: ModuleType, source: str | ModelFile) -> PaperClassifier:
    name = source if isinstance(source, str) else source.kind
    _ready_predictor(method.__name__, name)
    classifier: PaperClassifier = method.load(_shipped(name) if isinstance(source, str) else source)
    if isinstance(source, str):
        classifier.predictor = _ShippedPredictor(method.__name__, name)
    return classifier
