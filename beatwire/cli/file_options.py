"""The options that pick a signal out of a saved ECG."""

from dataclasses import dataclass
from typing import Annotated

import typer

SOURCE_HELP = (
    "A saved ECG (WFDB, EDF, CSV, JSON, MATLAB, WAV and more, also compressed); "
    "a PhysioNet record such as mitdb/208; or - for standard input."
)


@dataclass(frozen=True, kw_only=True)
class FileOptions:
    start: Annotated[float, typer.Option(metavar="S", help="Begin this many seconds into the file.")] = 0
    stop: Annotated[float | None, typer.Option(metavar="S", help="End this many seconds into it.")] = None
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
