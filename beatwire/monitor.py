"""`Monitor`: the pipeline, with its detector, model and thresholds chosen by name."""

import functools
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from beatwire.config import Config, load_config
from beatwire.errors import BeatwireError
from beatwire.models import papers, rhythm_networks, waves
from beatwire.models.default import KIND, shipped_weights, unpack_weights
from beatwire.models.modelfile import ModelFile, read_model
from beatwire.stream.engine import Engine
from beatwire.stream.plugins import Classifier, Detector
from beatwire.stream.weights import Weights

Model = str | os.PathLike[str]
Parts = dict[str, Any]  # the fields of `Weights` that a user's model file replaces


class Monitor(Engine):
    """Turns one ECG lead into peaks, labelled beats, vitals and alerts. Not a medical device.

    `fs` is the sampling rate, from 50 to 4000 Hz. `config` holds alert thresholds: a mapping, or the
    path of a TOML file. `model` is a name or the path of a model file. `baseline` is "iir" or "median".
    `profile` is "resting" or "active". `device` picks that wearer's tables out of `config`.
    A monitor can be copied and pickled, and serves one thread at a time.
    """

    def __init__(
        self,
        fs: float,
        *,
        config: Config = None,
        detector: str = "angle",
        model: Model = KIND,
        baseline: str = "iir",
        profile: str | None = None,
        device: str | None = None,
    ) -> None:
        parts, classifier = _choose_model(model)
        # A copy finds the shipped model wherever it goes, but must carry any other.
        self._own_parts = parts
        super().__init__(
            fs,
            _complete(parts),
            load_config(config, profile).settings_for(device),
            baseline,
            _choose_detector(detector),
            classifier,
        )

    def __setstate__(self, saved: dict[str, Any]) -> None:
        # Another version's state may lack the key, and `_restore` refuses it.
        self._restore(saved, _complete(saved.get("_own_parts", {})))


def monitor_factory(
    *, config: Config = None, profile: str | None = None, default_profile: str = "resting", **options: Any
) -> Callable[..., Monitor]:
    """Check the options and load everything now. Call the result with `fs`, and `device=` where known."""
    make: Callable[..., Monitor] = functools.partial(
        Monitor, config=load_config(config, profile, default_profile), **options
    )
    make(360.0)
    return make


def _complete(own: Parts) -> Weights:
    """Whatever a user's model leaves out is the shipped one's."""
    return shipped_weights()._replace(**{"waves": waves.shipped_waves(), **own})


def _choose_detector(name: str) -> Detector | None:
    if name == "angle":
        return None
    if name in papers.DETECTORS:
        return papers.make_detector(name)
    if isinstance(name, str | os.PathLike) and os.path.isfile(name):
        return papers.make_detector(read_model(Path(name)))
    raise BeatwireError(f"unknown detector {name!r}; choose from angle, {', '.join(papers.DETECTORS)}")


def _choose_model(model: Model) -> tuple[Parts, Classifier | None]:
    if model == KIND:
        return {}, None
    if isinstance(model, str) and model in papers.MODELS:
        return {}, papers.make_classifier(model)
    if not isinstance(model, str | os.PathLike) or not os.path.exists(model):
        raise BeatwireError(
            f"found no model {str(model)!r}; give a file, or one of {KIND}, {', '.join(papers.MODELS)}"
        )
    status = os.stat(model)
    loaded = _load_file(Path(model).absolute(), status.st_mtime_ns, status.st_size)
    return (loaded, None) if isinstance(loaded, dict) else ({}, papers.make_classifier(loaded))


@functools.lru_cache(maxsize=8)
def _load_file(path: Path, *_version: int) -> Parts | ModelFile:
    """Monitors share one copy of a model, for as long as its file is unchanged."""
    model = read_model(path)
    if model.kind == rhythm_networks.KIND:
        return {"networks": rhythm_networks.unpack_networks(model, path)}
    if model.kind == waves.KIND:
        return {"waves": waves.unpack_waves(model, path)}
    if model.kind == KIND:
        weights = unpack_weights(model, path)
        return {name: getattr(weights, name) for name in ("verifier", "nodes", "leaves", "trees")}
    return model
