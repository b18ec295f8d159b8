"""Scores records that the shipped forest was trained on, with forests refitted without them."""

from collections.abc import Sequence
from pathlib import Path

from beatwire.errors import BeatwireError
from beatwire.models.default import SHIPPED_FOREST, shipped_weights, unpack_weights
from beatwire.research.evaluation.beats import score_monitor
from beatwire.research.evaluation.scoring import BeatScore
from beatwire.research.training import recipe
from beatwire.research.training.disturbances import load_noises
from beatwire.stream.engine import Engine
from beatwire.stream.rhythm import AlertSettings

FOLDS = 4


def cross_validate(
    paths: Sequence[Path], progress: recipe.Progress, baseline: str = "iir", folds: int = FOLDS
) -> dict[str, BeatScore]:
    """Records are dealt into folds in order. The verifier is not refitted: it has seen no svdb record."""
    training = recipe.forest_records()
    positions = {path.resolve(): position for position, path in enumerate(training)}
    for path in paths:
        if path.resolve() not in positions:
            raise BeatwireError(f"the forest is not trained on {path}, so score it without --cross-validate")
    wanted = [positions[path.resolve()] for path in paths]
    verifier = shipped_weights().verifier
    patients = recipe.load_patients(training, progress)
    examples = recipe.measure_patients(patients, load_noises(), verifier, baseline, 0, progress)
    folds = min(folds, len(wanted))
    advance = progress("Refitting the forest", folds)
    scores = {}
    for fold in range(folds):
        held_out = wanted[fold::folds]
        rest = [position for position in range(len(patients)) if position not in held_out]
        model = recipe.assemble_model(
            [patients[k] for k in rest], [examples[k] for k in rest], verifier, baseline, 0
        )
        weights = unpack_weights(model, SHIPPED_FOREST)
        for record in (patients[position].record for position in held_out):
            scores[record.name] = score_monitor(record, Engine(record.fs, weights, AlertSettings(), baseline))
        advance()
    return dict(sorted(scores.items()))
