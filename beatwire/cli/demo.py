"""`beatwire demo`."""

import logging
import sys
from typing import Annotated

import typer

from beatwire.cli.session import SessionOptions, run_session
from beatwire.devices.files import open_demo
from beatwire.devices.replay import parse_speed, replay_recording

log = logging.getLogger(__name__)


def demo(
    *,
    speed: Annotated[
        str | None,
        typer.Option(
            metavar="X|max",
            help="A multiple of real time. Default: 1 in a terminal or with --web, otherwise max.",
        ),
    ] = None,
    session: SessionOptions,
) -> None:
    """Monitor five minutes of real ECG that ship with beatwire."""
    watched = sys.stdout.isatty() or session.page.wanted
    pace = parse_speed(speed or ("1" if watched else "max"))
    log.info(
        "playing 5 minutes of record 208 of the MIT-BIH Arrhythmia Database (Moody and Mark, PhysioNet); "
        "the model was trained on this record, so this is no evidence of accuracy"
    )
    run_session(replay_recording(open_demo(), device=session.device, speed=pace), session, live=False)
