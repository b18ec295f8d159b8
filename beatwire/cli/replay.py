"""`beatwire replay`."""

from typing import Annotated

import typer

from beatwire.cli.file_options import SOURCE_HELP, FileOptions
from beatwire.cli.session import SessionOptions, run_session
from beatwire.devices.files import open_recording
from beatwire.devices.replay import parse_speed, replay_recording


def replay(
    source: Annotated[str, typer.Argument(metavar="SOURCE", help=SOURCE_HELP)],
    *,
    speed: Annotated[str, typer.Option(metavar="X|max", help="A multiple of real time.")] = "1",
    file: FileOptions,
    session: SessionOptions,
) -> None:
    """Play a saved ECG as a live stream."""
    pace = parse_speed(speed)
    recording = open_recording(source, lead=file.lead, fs=file.fs)
    start, stop = file.span(recording)
    stream = replay_recording(recording, device=session.device, speed=pace, start_s=start, stop_s=stop)
    run_session(stream, session, live=False)
