"""`beatwire report`."""

import contextlib
import logging
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated

import typer

from beatwire.analysis.report import export
from beatwire.analysis.report.page import OPENING, Page
from beatwire.analysis.study import study_recording
from beatwire.cli.analysis_options import AnalysisOptions
from beatwire.cli.file_options import SOURCE_HELP, FileOptions
from beatwire.devices.files import open_recording
from beatwire.errors import BeatwireError

log = logging.getLogger(__name__)


def report(
    source: Annotated[str, typer.Argument(metavar="SOURCE", help=SOURCE_HELP)],
    *,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="The page to write. Default: NAME-report.html."),
    ] = None,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Also write every beat as CSV.")] = None,
    strips: Annotated[int, typer.Option(metavar="N", min=0, help="The most episode strips to draw.")] = 24,
    file: FileOptions,
    analysis: AnalysisOptions,
) -> None:
    """Summarise a saved ECG as one printable HTML page, in the manner of a Holter report."""
    recording = open_recording(source, lead=file.lead, fs=file.fs)
    first, stop = recording.span(file.start, file.stop)
    output = output or export.default_path(recording.name)
    export.check_destination(output, OPENING)
    if csv is not None:
        export.check_destination(csv, export.CSV_OPENING)
        if csv.resolve() == output.resolve():
            raise BeatwireError(f"the page and the CSV cannot both be {csv}; name two files")
    monitor = analysis.monitor_factory()(recording.fs)
    with contextlib.ExitStack() as stack:
        with _progress_bar(None if stop is None else stop - first) as advance:
            study = stack.enter_context(study_recording(recording, monitor, file.start, file.stop, advance))
        page = Page(study, _describe(analysis), strips)
        export.write_page(output, page.render())
        if csv is not None:
            export.write_beats(csv, study)
    for caution in page.cautions():
        log.warning("%s", caution)
    log.info("wrote %s%s (%s beats)", output, f" and {csv}" if csv else "", f"{len(study.beats):,}")


def _describe(analysis: AnalysisOptions) -> str:
    thresholds = analysis.config.name if analysis.config else "default"
    return f"detector {analysis.detector}, model {Path(analysis.model).name}, alert thresholds: {thresholds}"


@contextlib.contextmanager
def _progress_bar(total: int | None) -> Iterator[Callable[[int], None]]:
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as progress:
        task = progress.add_task("Analysing", total=total)
        yield lambda samples: progress.advance(task, samples)
