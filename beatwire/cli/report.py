"""`beatwire report`."""

import contextlib
import dataclasses
import logging
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from beatwire.analysis import batch, export
from beatwire.analysis.report import check_report_path
from beatwire.analysis.study import analyze
from beatwire.cli.analysis_options import AnalysisOptions
from beatwire.cli.file_options import SOURCE_HELP, FileOptions
from beatwire.cli.options import within
from beatwire.cli.progress import show_progress
from beatwire.devices.files import open_recording
from beatwire.errors import BeatwireError

log = logging.getLogger(__name__)


def report(
    source: Annotated[str, typer.Argument(metavar="SOURCE", help=f"{SOURCE_HELP} With --summary, a folder.")],
    *,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="FILE", help="An .html or .pdf file. Default: NAME-report.html."
        ),
    ] = None,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Also write every beat as CSV.")] = None,
    summary: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a CSV table, with a row for each recording.")
    ] = None,
    strips: Annotated[
        int | None,
        typer.Option(
            metavar="N", callback=within(0), help="The most episode strips to draw. Default: as many as fit."
        ),
    ] = None,
    file: FileOptions,
    analysis: AnalysisOptions,
) -> None:
    """Summarise a saved ECG on a few printable pages, or a folder of them as a table."""
    options = {**dataclasses.asdict(analysis), "start": file.start, "stop": file.stop}
    summary = summary and export.check_destination(summary, export.SUMMARY_TABLE)
    if summary and (folder := _find_folder(source)):
        if output or csv:
            raise BeatwireError("--output and --csv are for one recording; a folder gets --summary alone")
        analysis.monitor_factory()  # a bad option is one error, not one in every row
        _summarise_folder(folder, summary, {**options, "lead": file.lead, "fs": file.fs})
        return
    try:
        recording = open_recording(source, lead=file.lead, fs=file.fs)
    except BeatwireError as error:
        if not _find_folder(source):
            raise
        raise BeatwireError(f"{error}. For a table of the whole folder, add --summary table.csv") from None
    first, stop = recording.span(*file.span(recording))
    output = check_report_path(output or export.default_path(recording.name))
    csv = csv and export.check_destination(csv, export.BEAT_TABLE)
    written = [path for path in (output, csv, summary) if path]
    if len({path.resolve() for path in written}) < len(written):
        raise BeatwireError(f"two of the outputs would both be {written[-1]}; name two files")
    with _progress_bar(None if stop is None else stop - first) as advance:
        study = analyze(recording, **options, progress=advance)
    if csv:
        study.write_beats(csv)
    if summary:
        batch.write_summary(summary, [{"file": source, **batch.summary_row(study)}])
    study.report(output, strips=strips)
    for caution in study.cautions():
        log.warning("%s", caution)
    log.info("wrote %s (%s beats)", " and ".join(map(str, written)), f"{study.summary()['beats']:,}")


def _find_folder(source: str) -> Path | None:
    path = Path(os.path.expanduser(source))
    found = path if path.exists() else Path(os.environ.get("BEATWIRE_DATA", ""), path)
    return found if source and found.is_dir() else None


def _summarise_folder(folder: Path, table: Path, options: dict[str, Any]) -> None:
    paths = [path for path in batch.find_recordings(folder) if path.resolve() != table.resolve()]
    if not paths:
        raise BeatwireError(f"{folder} holds no recordings; name another folder")
    rows = []
    try:
        with show_progress() as start:
            done = start(f"Analysing {len(paths):,} recording{'s' * (len(paths) > 1)}", len(paths))
            for path, row in zip(paths, batch.summarise_files(paths, options, done), strict=True):
                rows.append({"file": path.relative_to(folder).as_posix(), **row})
    finally:  # Ctrl-C keeps what is done
        if rows:
            batch.write_summary(table, rows)
    failed = sum("error" in row for row in rows)
    if failed == len(rows):
        raise BeatwireError(f"nothing in {folder} could be analysed; the column `error` of {table} says why")
    if failed:
        log.warning("%d of %d could not be analysed; the column `error` says why", failed, len(rows))
    log.info("wrote %s", table)


@contextlib.contextmanager
def _progress_bar(total: int | None) -> Iterator[Callable[[int], None]]:
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as progress:
        task = progress.add_task("Analysing", total=total)
        yield lambda samples: progress.advance(task, samples)
