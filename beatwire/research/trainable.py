"""Every shipped model: its records, how to fit it without some of them, and where it goes in a monitor."""

import functools
from collections.abc import Callable, Container, Sequence
from pathlib import Path
from typing import NamedTuple

from beatwire.models import papers
from beatwire.models.default import SHIPPED_FOREST, shipped_weights, unpack_weights
from beatwire.models.modelfile import ModelFile
from beatwire.models.rhythm_networks import SHIPPED_RHYTHM, unpack_networks
from beatwire.models.waves import SHIPPED_WAVES, unpack_waves
from beatwire.research.databases import DS2, mitdb_records, record_name
from beatwire.research.evaluation.rhythm import list_cases
from beatwire.research.evaluation.waves import list_marked
from beatwire.research.folds import Fold, deal_by_name, deal_in_order
from beatwire.research.papers.recipes import RECIPES
from beatwire.research.training import recipe, rhythm_networks
from beatwire.research.training.disturbances import load_noises
from beatwire.research.training.verifier import STEPS, fit_verifier
from beatwire.research.training.wave_examples import capture_patient
from beatwire.research.training.waves import fit_waves
from beatwire.stream.weights import Weights

# Fits a model on its records, but for those whose names are given.
Fit = Callable[[Container[str]], ModelFile]


class Training(NamedTuple):
    seed: int
    baseline: str
    progress: recipe.Progress


class MonitorParts(NamedTuple):
    weights: Weights
    detector: str | ModelFile | None = None  # a published method, in place of the default
    classifier: str | ModelFile | None = None


class Trainable(NamedTuple):
    records: Callable[[], list[Path]]
    prepare: Callable[[Training], Fit]  # does the work that all folds share
    install: Callable[[MonitorParts, ModelFile], MonitorParts]
    deal: Callable[[Sequence[str]], list[Fold]] = deal_in_order


def _prepare_forest(training: Training) -> Fit:
    seed, baseline, progress = training
    verifier = shipped_weights().verifier
    patients = recipe.load_patients(recipe.forest_records(), progress)
    examples = recipe.measure_patients(patients, load_noises(), verifier, baseline, seed, progress)

    def fit(held_out: Container[str]) -> ModelFile:
        kept = [at for at, patient in enumerate(patients) if patient.record.name not in held_out]
        return recipe.assemble_model(
            [patients[at] for at in kept], [examples[at] for at in kept], verifier, baseline, seed
        )

    return fit


def _prepare_verifier(training: Training) -> Fit:
    """The forest learns from the verifier's detections, so each fold refits both."""
    seed, baseline, progress = training
    patients, noises = recipe.load_patients(recipe.forest_records(), progress), load_noises()
    by_name = {patient.record.name: patient for patient in patients}

    def fit(held_out: Container[str]) -> ModelFile:
        own = [by_name[name] for name in map(record_name, recipe.verifier_records()) if name not in held_out]
        verifier = fit_verifier(own, noises, seed, progress("Training the detector", STEPS))
        kept = [patient for patient in patients if patient.record.name not in held_out]
        examples = recipe.measure_patients(kept, noises, verifier, baseline, seed, progress)
        return recipe.assemble_model(kept, examples, verifier, baseline, seed)

    return fit


def _install_forest(parts: MonitorParts, model: ModelFile) -> MonitorParts:
    weights = unpack_weights(model, SHIPPED_FOREST)
    return parts._replace(weights=weights._replace(networks=parts.weights.networks))


def _rhythm_records() -> list[Path]:
    never_fitted = set(mitdb_records(DS2))
    paths = (path for database in rhythm_networks.ECG_DATABASES for path in list_cases(database))
    return [path for path in paths if path not in never_fitted]


def _prepare_rhythm(training: Training) -> Fit:
    advance = training.progress("Measuring rhythms", 1)
    examples = rhythm_networks.gather_examples(training.seed)
    advance()
    return lambda held_out: rhythm_networks.assemble_model(examples, held_out, training.seed)


def _install_rhythm(parts: MonitorParts, model: ModelFile) -> MonitorParts:
    return parts._replace(weights=parts.weights._replace(networks=unpack_networks(model, SHIPPED_RHYTHM)))


def _prepare_waves(training: Training) -> Fit:
    paths = list_marked()
    advance = training.progress("Taking median beats", len(paths))
    patients = {}
    for path in paths:
        patients[record_name(path)] = capture_patient(path)
        advance()
    return lambda held_out: fit_waves(
        {name: beats for name, beats in patients.items() if name not in held_out}, training.seed
    )


def _install_waves(parts: MonitorParts, model: ModelFile) -> MonitorParts:
    return parts._replace(weights=parts.weights._replace(waves=unpack_waves(model, SHIPPED_WAVES)))


def _install_paper(parts: MonitorParts, model: ModelFile) -> MonitorParts:
    return (
        parts._replace(detector=model) if model.kind in papers.DETECTORS else parts._replace(classifier=model)
    )


def _paper(name: str) -> Trainable:
    train, numbers = RECIPES[name]

    def fit(seed: int, held_out: Container[str]) -> ModelFile:
        return train([number for number in numbers if f"mitdb/{number}" not in held_out], seed)

    return Trainable(
        lambda: mitdb_records(numbers), lambda training: functools.partial(fit, training.seed), _install_paper
    )


TRAINABLE = {
    "forest": Trainable(recipe.forest_records, _prepare_forest, _install_forest),
    "verifier": Trainable(recipe.forest_records, _prepare_verifier, _install_forest),
    "rhythm": Trainable(_rhythm_records, _prepare_rhythm, _install_rhythm, deal_by_name),
    "waves": Trainable(list_marked, _prepare_waves, _install_waves),
    **{name: _paper(name) for name in RECIPES},
}
