"""`beatwire evaluate`."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console

from beatwire.cli.analysis_options import AnalysisOptions
from beatwire.cli.progress import show_progress
from beatwire.errors import BeatwireError
from beatwire.research.databases import DS1, DS2, find_records, load_record, mitdb_records

SPLITS = {"ds1": DS1, "ds2": DS2}
ALERTS_ONLY = ("cudb", "vfdb", "cinc2015", "cinc2017", "nsrdb")
EVERYTHING = ("mitdb", "svdb", "nstdb", *ALERTS_ONLY)


def evaluate(
    databases: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[DATABASE]...",
            help=f"ds2, ds1, {', '.join(EVERYTHING)}, all, or an annotated WFDB record or folder.",
        ),
    ] = None,
    *,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON instead of tables.")] = False,
    cross_validate: Annotated[
        bool, typer.Option("--cross-validate", help="Refit the forest without each record; takes minutes.")
    ] = False,
    annotator: Annotated[str, typer.Option(metavar="EXT", help="Extension of the reference beats.")] = "atr",
    analysis: AnalysisOptions,
) -> None:
    """Score beats and alerts end to end against a database's annotations: DS2, unless you name one."""
    names = [name for given in databases or ["ds2"] for name in (EVERYTHING if given == "all" else [given])]
    if cross_validate and (analysis.model, analysis.detector) != ("forest", "angle"):
        raise BeatwireError("--cross-validate refits the default model; leave out --model and --detector")
    records = {name: _find_beat_records(name, annotator) for name in names}

    from beatwire.research.evaluation.beat_results import beat_tables
    from beatwire.research.evaluation.rhythm import RHYTHM_DATABASES, evaluate_rhythm, rhythm_table

    make_monitor = analysis.monitor_factory()
    results: dict[str, dict[str, Any]] = {}
    for name, paths in records.items():
        result = results[name] = {}
        with show_progress() as progress:
            if paths:
                result["beats"] = _score_beats(name, paths, annotator, analysis, cross_validate, progress)
            if Path(name).name in RHYTHM_DATABASES:
                progress(f"Scoring alerts on {name}", 1)
                result["alerts"] = evaluate_rhythm(name, make_monitor)
        if "beats" in result and not as_json:
            Console().print(
                beat_tables(f"{name}, cross-validated" if cross_validate else name, result["beats"])
            )
        if "alerts" in result and not as_json:
            Console().print(rhythm_table(name, result["alerts"]))
    if as_json:
        print(json.dumps(results, indent=1))


def _find_beat_records(name: str, annotator: str) -> list[Path]:
    if name.lower() in SPLITS:
        return mitdb_records(SPLITS[name.lower()])
    return [] if Path(name).name in ALERTS_ONLY else find_records(name, annotator)


def _score_beats(
    name: str, paths: list[Path], annotator: str, analysis: AnalysisOptions, refit: bool, progress: Any
) -> dict[str, Any]:
    from beatwire.models.modelfile import SHIPPED, SUFFIX, read_model
    from beatwire.models.papers import MODELS
    from beatwire.research.evaluation.beat_results import summarise_beats
    from beatwire.research.evaluation.beats import score_monitor

    if refit:
        from beatwire.research.crossvalidation import cross_validate

        return summarise_beats(cross_validate(paths, progress, analysis.baseline), ())
    make_monitor = analysis.monitor_factory()
    advance = progress(f"Scoring beats on {name}", len(paths))
    scores = {}
    for path in paths:
        record = load_record(path, annotator=annotator)
        scores[record.name] = score_monitor(record, make_monitor(record.fs))
        advance()
    shipped = analysis.model in ("forest", *MODELS)
    model = read_model(SHIPPED / (analysis.model + SUFFIX) if shipped else Path(analysis.model))
    return summarise_beats(scores, model.records)
