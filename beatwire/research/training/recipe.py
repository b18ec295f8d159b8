"""What the default model is trained on, and the steps from records to a model file."""

from collections.abc import Callable, Sequence
from pathlib import Path

from beatwire.models.default import KIND
from beatwire.models.modelfile import ModelFile
from beatwire.research.databases import DS1, PACED, list_records, mitdb_records
from beatwire.research.training.excerpts import Patient, load_patient
from beatwire.research.training.forest import Examples, fit_forest, gather_examples
from beatwire.research.training.verifier import STEPS, fit_verifier
from beatwire.stream.beats.features import FEATURES
from beatwire.stream.records import Trace
from beatwire.stream.source import Samples

# Starts a step of that many parts, and returns what to call as each part is done.
Progress = Callable[[str, int], Callable[[], None]]

NOISE_STRESS_SOURCES = (118, 119)
VERIFIER_NUMBERS = tuple(number for number in DS1 + PACED if number not in NOISE_STRESS_SOURCES)
CREDIT = (
    "MIT-BIH Arrhythmia Database (Moody and Mark 2001), MIT-BIH Supraventricular Arrhythmia Database "
    "(Greenwald 1990) and MIT-BIH Noise Stress Test Database (Moody, Muldrow and Mark 1984), "
    "from PhysioNet (Goldberger et al. 2000). The beat labels are their authors' work."
)


def forest_records() -> list[Path]:
    return [*mitdb_records(DS1 + PACED), *list_records("svdb")]


def verifier_records() -> list[Path]:
    """Neither svdb nor the records behind the noise stress test, so both stay fair tests of detection."""
    return mitdb_records(VERIFIER_NUMBERS)


def load_patients(paths: Sequence[Path], progress: Progress, annotator: str = "atr") -> list[Patient]:
    advance = progress("Reading records", len(paths))
    patients = []
    for path in paths:
        patients.append(load_patient(path, annotator))
        advance()
    return patients


def train_verifier(noises: list[Samples], seed: int, progress: Progress) -> Trace:
    patients = load_patients(verifier_records(), progress)
    return fit_verifier(patients, noises, seed, progress("Training the detector", STEPS))


def measure_patients(
    patients: list[Patient],
    noises: list[Samples],
    verifier: Trace,
    baseline: str,
    seed: int,
    progress: Progress,
) -> list[Examples]:
    advance = progress("Measuring beats", len(patients))
    examples = []
    for patient in patients:
        examples.append(gather_examples(patient, noises, verifier, baseline, seed))
        advance()
    return examples


def assemble_model(
    patients: list[Patient], examples: list[Examples], verifier: Trace, baseline: str, seed: int
) -> ModelFile:
    details = {
        "seed": seed,
        "baseline": baseline,
        "credit": CREDIT,
        "verifier_records": [f"mitdb/{number}" for number in VERIFIER_NUMBERS],
    }
    names = [patient.record.name for patient in patients]
    return ModelFile(
        KIND, list(FEATURES), names, details, {**fit_forest(examples, seed), "verifier": verifier}
    )
