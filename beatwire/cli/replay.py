"""`beatwire replay`."""

from typing import Annotated

import typer

from beatwire.cli.session import SessionOptions, run_session
from beatwire.devices.files import open_recording
from beatwire.devices.replay import parse_speed, replay_recording


def replay(
    source: Annotated[
        str,
        typer.Argument(
            metavar="SOURCE",
            help="A WFDB, EDF, MATLAB or text file; a PhysioNet record such as mitdb/208; "
            "or - for text on standard input.",
        ),
    ],
    *,
    speed: Annotated[str, typer.Option(metavar="X|max", help="A multiple of real time.")] = "1",
    start: Annotated[float, typer.Option(metavar="S", help="Begin this many seconds into the file.")] = 0,
    stop: Annotated[float | None, typer.Option(metavar="S", help="End this many seconds into it.")] = None,
    lead: Annotated[
        str | None, typer.Option(metavar="NAME", help="The channel or column: its name, or number from 1.")
    ] = None,
    fs: Annotated[
        float | None, typer.Option(metavar="HZ", help="The sampling rate, if the file lacks the true one.")
    ] = None,
    session: SessionOptions,
) -> None:
    """Play a saved ECG as a live stream."""
    pace = parse_speed(speed)
    recording = open_recording(source, lead=lead, fs=fs)
    stream = replay_recording(recording, device=session.device, speed=pace, start_s=start, stop_s=stop)
    run_session(stream, session, live=False)
