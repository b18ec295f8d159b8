"""`beatwire serial`."""

from typing import Annotated

import typer

from beatwire.cli.session import SessionOptions, run_session
from beatwire.devices.serial.boards import BOARDS
from beatwire.devices.serial.source import Acquisition, serial_source


def serial(
    port: Annotated[
        str | None,
        typer.Argument(metavar="[PORT]", help="Such as /dev/ttyUSB0 or COM3. Default: the only likely one."),
    ] = None,
    *,
    board: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help=f"{', '.join(BOARDS)}, or protocentral for any of theirs. "
            "Default: recognised, unless it waits for a command.",
        ),
    ] = None,
    baud: Annotated[int | None, typer.Option(metavar="N", help="Default: try the usual ones.")] = None,
    fs: Annotated[
        float | None, typer.Option(metavar="HZ", help="The sampling rate. Default: the board's, or measured.")
    ] = None,
    lead: Annotated[
        str | None, typer.Option(metavar="NAME", help="The channel or field: its label, or number from 1.")
    ] = None,
    session: SessionOptions,
) -> None:
    """Monitor an ECG board on a serial port."""
    acquisition = Acquisition(port, board=board, baud=baud, fs=fs, lead=lead, device=session.device)
    run_session(serial_source(acquisition), session, live=True)
