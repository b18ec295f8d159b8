"""`beatwire ble`."""

import logging
import socket
import zlib
from typing import Annotated

import typer

from beatwire.cli.session import SessionOptions, run_session


def ble(
    names: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[NAME]...",
            help="A strap's name, part of it, or its address. Default: the only strap in range.",
        ),
    ] = None,
    *,
    fs: Annotated[
        float | None,
        typer.Option(
            metavar="HZ",
            help="The rate to ask a Movesense for, or a UART board's rate. Default: 250, or measured.",
        ),
    ] = None,
    lead: Annotated[
        str | None, typer.Option(metavar="NAME", help="A UART board's field: its label, or number from 1.")
    ] = None,
    session: SessionOptions,
) -> None:
    """Monitor Bluetooth chest straps: Polar H10, Movesense, or a board with a Nordic UART."""
    from beatwire.devices.bluetooth.source import strap_source

    logging.getLogger("bleak").addHandler(logging.NullHandler())  # what matters is said in our own words
    names = names or []
    source = strap_source(names, device=session.device, fs=fs, lead=lead)
    if len(names) > 1 and session.publishing.publisher is not None:
        # The same after a restart, so that the new status replaces the old.
        identity = repr((socket.gethostname(), sorted(names)))
        session.publishing.publisher.serve_many(f"ble-{zlib.crc32(identity.encode()):08x}")
    run_session(source, session, live=True, default_profile="active")
