"""`beatwire evaluate`."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console

from beatwire.cli.analysis_options import AnalysisOptions
from beatwire.cli.options import within
from beatwire.cli.progress import show_progress
from beatwire.errors import BeatwireError
from beatwire.models import papers
from beatwire.models.modelfile import SHIPPED, SUFFIX, read_model
from beatwire.research.databases import DATABASES

BESIDE_FOREST = ("rhythm", "waves")  # parts of the default monitor that label no beats


def evaluate(
    databases: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[DATABASE]...",
            help=f"ds2, ds1, {', '.join(DATABASES)}, all, or an annotated WFDB record or folder. "
            "Default: ds2, the half of mitdb that is kept for testing.",
        ),
    ] = None,
    *,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON instead of tables.")] = False,
    cross_validate: Annotated[
        bool,
        typer.Option(
            "--cross-validate",
            help="Score each patient with models that were refitted without them; takes minutes.",
        ),
    ] = False,
    refit_verifier: Annotated[
        bool, typer.Option("--refit-verifier", help="Cross-validate the default detector too; much slower.")
    ] = False,
    seed: Annotated[
        int, typer.Option(callback=within(0, 2**31), metavar="N", help="Makes --cross-validate repeatable.")
    ] = 0,
    annotator: Annotated[str, typer.Option(metavar="EXT", help="Extension of the reference beats.")] = "atr",
    analysis: AnalysisOptions,
) -> None:
    """Score beats, alerts and wave intervals against the labels that come with a database."""
    if cross_validate or refit_verifier:
        _check_refitting(analysis, cross_validate, refit_verifier)

    from beatwire.config import load_config
    from beatwire.research.evaluation.database import find_database, score_database

    names = [name for given in databases or ["ds2"] for name in (DATABASES if given == "all" else [given])]
    found = {name: find_database(name, annotator) for name in names}
    shipped = replace(analysis, model="forest") if analysis.model in BESIDE_FOREST else analysis
    make_monitor = shipped.monitor_factory()
    trained_on = _training_records(shipped.model)
    if cross_validate:
        from beatwire.research.crossvalidation import CrossValidation, plan_folds, trains_verifier

        if refit_verifier and not any(map(trains_verifier, found.values())):
            raise BeatwireError(
                f"no beats that the detector was fitted on are scored in {', '.join(found)}; "
                "leave out --refit-verifier"
            )
        plans = {
            name: plan_folds(database, analysis.detector, analysis.model, refit_verifier)
            for name, database in found.items()
        }
        validation = CrossValidation(
            analysis.detector,
            analysis.model,
            load_config(analysis.config, analysis.profile).settings_for(),
            analysis.baseline,
            seed,
        )
    beats_refitted = cross_validate and analysis.model not in BESIDE_FOREST
    results = {}
    for name, database in found.items():
        with show_progress() as progress:
            results[name] = score_database(
                database,
                validation.refit(plans[name], progress)
                if cross_validate
                else lambda record: make_monitor(record.fs),
                () if beats_refitted else trained_on,
                progress(f"Scoring {name}", len(database.names)),
            )
        if not as_json:
            _print_tables(name, results[name], beats_refitted, cross_validate)
    if as_json:
        print(json.dumps(results, indent=1))


def _check_refitting(analysis: AnalysisOptions, cross_validate: bool, refit_verifier: bool) -> None:
    if not cross_validate:
        raise BeatwireError("--refit-verifier is part of a cross-validation; add --cross-validate")
    models, detectors = ("forest", *BESIDE_FOREST, *papers.MODELS), ("angle", *papers.DETECTORS)
    for given, names in ((analysis.model, models), (analysis.detector, detectors)):
        if given not in names:
            raise BeatwireError(f"--cross-validate cannot refit {given!r}; choose from {', '.join(names)}")
    if refit_verifier and (analysis.detector != "angle" or analysis.model != "forest"):
        raise BeatwireError("--refit-verifier refits the default detector; leave out --detector and --model")


def _training_records(model: str) -> list[str]:
    """Of the model that labels the beats."""
    file = read_model(SHIPPED / (model + SUFFIX) if model in ("forest", *papers.MODELS) else Path(model))
    return _training_records("forest") if file.kind in BESIDE_FOREST else file.records


def _print_tables(name: str, result: dict[str, Any], beats_refitted: bool, others_refitted: bool) -> None:
    from beatwire.research.evaluation.beat_results import beat_tables
    from beatwire.research.evaluation.rhythm import rhythm_table
    from beatwire.research.evaluation.waves import wave_table

    refitted = f"{name}, cross-validated"
    if "beats" in result:
        Console().print(beat_tables(refitted if beats_refitted else name, result["beats"]))
    if "alerts" in result:
        Console().print(rhythm_table(refitted if others_refitted else name, result["alerts"]))
    if "waves" in result:
        Console().print(wave_table(refitted if others_refitted else name, result["waves"]))
