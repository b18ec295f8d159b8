"""Monitors whose shipped models are refitted without the patient that they are to be scored on."""

from collections.abc import Sequence

from beatwire.errors import BeatwireError
from beatwire.models import papers
from beatwire.models.default import shipped_weights
from beatwire.models.modelfile import ModelFile
from beatwire.research.databases import AnnotatedRecord, record_name
from beatwire.research.evaluation.database import Database, MonitorFor
from beatwire.research.folds import Fold
from beatwire.research.trainable import TRAINABLE, Fit, MonitorParts, Training
from beatwire.research.training.recipe import Progress, verifier_records
from beatwire.stream.engine import Engine
from beatwire.stream.rhythm import AlertSettings

Folds = dict[str, list[Fold]]  # by the name of the model


def plan_folds(database: Database, detector: str, model: str, refit_verifier: bool = False) -> Folds:
    """Each model behind the database's figures that was fitted on some of its records, with its folds."""
    names = []
    if database.beat_records and model not in ("rhythm", "waves"):
        # The verifier's entry brings a forest of its own.
        names += ["verifier"] if refit_verifier else []
        names += [name for name in (detector, model) if not (refit_verifier and name == "forest")]
    if database.alert_records:
        names.append("rhythm")
    if database.wave_records:
        names.append("waves")
    plan = {}
    for name in filter(TRAINABLE.__contains__, names):
        fitted = set(map(record_name, TRAINABLE[name].records()))
        if seen := [record for record in database.names if record in fitted]:
            plan[name] = TRAINABLE[name].deal(seen)
    if not plan and model == "rhythm":
        raise BeatwireError(f"no alerts are scored on {database.source}; name a database such as cudb")
    if not plan:
        raise BeatwireError(
            f"{model} is not trained on {database.source}, so score it without --cross-validate"
        )
    return plan


def trains_verifier(database: Database) -> bool:
    """Only then can a fold keep anything from the default detector."""
    if not database.beat_records:
        return False
    return not set(map(record_name, verifier_records())).isdisjoint(database.names)


class CrossValidation:
    """Keeps what it has measured and fitted, since several databases may share a fold."""

    def __init__(self, detector: str, model: str, settings: AlertSettings, baseline: str, seed: int) -> None:
        self._shipped = MonitorParts(
            shipped_weights(),
            detector if detector in papers.DETECTORS else None,
            model if model in papers.MODELS else None,
        )
        self._settings, self._baseline, self._seed = settings, baseline, seed
        self._fits: dict[str, Fit] = {}
        self._models: dict[tuple[str, Fold], ModelFile] = {}

    def refit(self, plan: Folds, progress: Progress) -> MonitorFor:
        for name, folds in plan.items():
            self._fit_folds(name, [fold for fold in folds if (name, fold) not in self._models], progress)
        return lambda record: self._make_monitor(plan, record)

    def _fit_folds(self, name: str, folds: Sequence[Fold], progress: Progress) -> None:
        if not folds:
            return
        if name not in self._fits:
            self._fits[name] = TRAINABLE[name].prepare(Training(self._seed, self._baseline, progress))
        advance = progress(f"Refitting {name}", len(folds))
        for fold in folds:
            self._models[name, fold] = self._fits[name](fold)
            advance()

    def _make_monitor(self, plan: Folds, record: AnnotatedRecord) -> Engine:
        """A record in none of a model's folds is new to the shipped model, which therefore serves."""
        parts = self._shipped
        for name, folds in plan.items():
            for fold in folds:
                if record.name in fold:
                    parts = TRAINABLE[name].install(parts, self._models[name, fold])
        return Engine(
            record.fs,
            parts.weights,
            self._settings,
            self._baseline,
            papers.make_detector(parts.detector) if parts.detector else None,
            papers.make_classifier(parts.classifier) if parts.classifier else None,
        )
