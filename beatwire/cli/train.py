"""`beatwire train`."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from beatwire.cli.options import within
from beatwire.cli.progress import show_progress
from beatwire.errors import BeatwireError
from beatwire.models import papers
from beatwire.models.modelfile import SUFFIX, ModelFile, write_model
from beatwire.research.databases import find_records

log = logging.getLogger(__name__)

MODELS = ("forest", "rhythm", "waves", *papers.TRAINABLE)


def train(
    records: Annotated[
        list[str] | None,
        typer.Argument(metavar="[RECORD]...", help="Your own annotated WFDB records, or folders of them."),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help=f"Where to save it; NAME{SUFFIX} if not given."),
    ] = None,
    model: Annotated[
        str, typer.Option(metavar="NAME", help=f"What to train: {', '.join(MODELS)}.")
    ] = "forest",
    seed: Annotated[
        int, typer.Option(callback=within(0, 2**31), metavar="N", help="Makes the fit repeatable.")
    ] = 0,
    annotator: Annotated[
        str, typer.Option(metavar="EXT", help="Extension of your annotation files.")
    ] = "atr",
    with_databases: Annotated[
        bool, typer.Option("--with-databases", help="Train on the databases as well as on your records.")
    ] = False,
    keep_detector: Annotated[
        bool, typer.Option("--keep-detector", help="Refit only the forest, which labels the beats.")
    ] = False,
    baseline: Annotated[
        str, typer.Option(metavar="NAME", help="How drift is removed: iir or median.")
    ] = "iir",
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
) -> None:
    """Learn beat labels from your own records, or rebuild a shipped model from the databases."""
    if model not in MODELS:
        raise BeatwireError(f"cannot train {model!r}; choose from {', '.join(MODELS)}")
    if records and model != "forest":
        raise BeatwireError(
            f"{model} is trained on the databases only; leave out --model to use your own records"
        )
    output = output or Path(model + SUFFIX)
    if not output.parent.is_dir():
        raise BeatwireError(f"cannot save {output}: the folder {output.parent} does not exist")
    if output.is_dir() or (output.exists() and not force):
        advice = "name a file" if output.is_dir() else "choose another --output, or add --force"
        raise BeatwireError(f"{output} exists already; {advice}")
    own = [path for source in records or [] for path in find_records(source, annotator)]
    if model == "forest":
        trained = _train_forest(
            own, annotator, with_databases or not own, keep_detector or bool(own), baseline, seed
        )
    else:
        from beatwire.research.trainable import TRAINABLE, Training

        with show_progress() as progress:
            fit = TRAINABLE[model].prepare(Training(seed, baseline, progress))
            progress(f"Training {model}", 1)
            trained = fit(())
    write_model(output, trained)
    flag = "--detector" if model == "mw-knn" else "--model"
    size = output.stat().st_size / 1000
    count = f"{len(trained.records)} record{'' if len(trained.records) == 1 else 's'}"
    log.info("saved %s (%.0f kB, %s); use it with %s", output, size, count, flag)


def _train_forest(
    own: list[Path], annotator: str, databases: bool, keep_detector: bool, baseline: str, seed: int
) -> ModelFile:
    from beatwire.models.default import shipped_weights
    from beatwire.research.training import recipe
    from beatwire.research.training.disturbances import load_noises
    from beatwire.stream.signal.baseline import check_baseline

    check_baseline(baseline)
    public, noises = (recipe.forest_records(), load_noises()) if databases else ([], [])
    with show_progress() as progress:
        patients = recipe.load_patients(own, progress, annotator) if own else []
        patients += recipe.load_patients(public, progress) if public else []
        verifier = (
            shipped_weights().verifier if keep_detector else recipe.train_verifier(noises, seed, progress)
        )
        examples = recipe.measure_patients(patients, noises, verifier, baseline, seed, progress)
        progress("Growing 40 trees", 1)
        absent = [label for label in "NSV" if not any(label in patient.labels for patient in patients)]
        if absent:
            log.warning(
                "your records hold no %s beat to learn from; consider --with-databases", " or ".join(absent)
            )
        return recipe.assemble_model(patients, examples, verifier, baseline, seed)
