"""The options that pick a signal out of a saved ECG."""

from dataclasses import dataclass
from typing import Annotated

import typer

from beatwire.analysis.clock import Clock
from beatwire.devices.files import Recording

SOURCE_HELP = (
    "A saved ECG (WFDB, EDF, CSV, JSON, MATLAB, WAV and more, also compressed); "
    "a PhysioNet record such as mitdb/208; or - for standard input."
)
TIME_HELP = "seconds into the file, or a time as the report prints it."


@dataclass(frozen=True, kw_only=True)
class FileOptions:
    start: Annotated[str | None, typer.Option(metavar="TIME", help=f"Begin here: {TIME_HELP}")] = None
    stop: Annotated[str | None, typer.Option(metavar="TIME", help=f"End here: {TIME_HELP}")] = None
    lead: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="The channel or column: its name, or number from 1. device=a picks one device's rows.",
        ),
    ] = None
    fs: Annotated[
        float | None, typer.Option(metavar="HZ", help="The sampling rate, if the file lacks the true one.")
    ] = None

    def span(self, recording: Recording) -> tuple[float, float | None]:
        """The start and the stop, in seconds into the file."""
        return Clock.of(recording).span(self.start, self.stop)
