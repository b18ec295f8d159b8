"""`beatwire simulate`."""

import asyncio
import contextlib
import dataclasses
import logging
import os
import shlex
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from beatwire.cli.file_options import SOURCE_HELP, FileOptions
from beatwire.cli.mqtt_options import LoginOptions
from beatwire.cli.options import within
from beatwire.devices.files import Recording, open_demo, open_recording
from beatwire.devices.replay import parse_speed
from beatwire.devices.serial.boards import BOARDS, Board, find_boards
from beatwire.errors import BeatwireError
from beatwire.runtime.router import run_until_stopped
from beatwire.stream.source import check_rate

log = logging.getLogger(__name__)

BOARD, MQTT = "As a serial board (the default)", "MQTT"


@dataclasses.dataclass(frozen=True, kw_only=True)
class BoardOptions:
    board: Annotated[
        str | None,
        typer.Option(metavar="NAME", help=f"{', '.join(BOARDS)}. Default: text.", rich_help_panel=BOARD),
    ] = None
    link: Annotated[
        Path | None,
        typer.Option(metavar="PATH", help="Give the port this fixed name too.", rich_help_panel=BOARD),
    ] = None
    rate: Annotated[
        float | None,
        typer.Option(metavar="HZ", help="Sample at this rate, not the board's own.", rich_help_panel=BOARD),
    ] = None
    baud: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help="Send at this baud rate. A reader that is set to another gets garbage.",
            rich_help_panel=BOARD,
        ),
    ] = None


def simulate(
    source: Annotated[
        str | None, typer.Argument(metavar="[SOURCE]", help=f"{SOURCE_HELP} Default: the demo ECG.")
    ] = None,
    *,
    speed: Annotated[str, typer.Option(metavar="X|max", help="A multiple of real time.")] = "1",
    file: FileOptions,
    serial: BoardOptions,
    mqtt: Annotated[
        str | None,
        typer.Option(metavar="URL", help="Send to this broker, not to a serial port.", rich_help_panel=MQTT),
    ] = None,
    devices: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            callback=within(1),
            help="How many devices send. Without a SOURCE, each has another ECG. Default: 1.",
            rich_help_panel=MQTT,
        ),
    ] = None,
    login: LoginOptions,
) -> None:
    """Play a saved ECG as a serial board on a pseudo-terminal, or as devices over MQTT."""
    pace = parse_speed(speed)
    if mqtt is None and devices is not None:
        raise BeatwireError("--devices needs a broker; add --mqtt mqtt://localhost")
    if mqtt is not None and serial != BoardOptions():
        raise BeatwireError("--board, --link, --rate and --baud describe a serial board; drop them or --mqtt")
    board = find_boards(serial.board or "text")[0]
    recording = _excerpt(source, file)
    if mqtt is None:
        run_until_stopped(_play_board(board, recording, pace, serial))
    else:
        from beatwire.devices.mqtt.simulator import simulate_devices
        from beatwire.devices.synthetic import synthetic_wearers

        count = devices or 1
        others = synthetic_wearers(recording, count - 1) if source is None else []
        if others:
            log.info("sim-1 plays the demo, which is a real ECG; the other wearers are synthetic")
        run_until_stopped(simulate_devices(login.broker(mqtt), recording, count, pace, others=others))


def _excerpt(source: str | None, file: FileOptions) -> Recording:
    if source is None and (file.lead or file.fs):
        raise BeatwireError("--lead and --fs describe a SOURCE; for the board's sampling rate use --rate")
    whole = open_demo() if source is None else open_recording(source, lead=file.lead, fs=file.fs)
    signal = np.concatenate([np.empty(0), *whole.pieces(*file.span(whole))])
    return dataclasses.replace(whole, length=len(signal), read=lambda start, stop: iter([signal[start:stop]]))


async def _play_board(board: Board, recording: Recording, speed: float, options: BoardOptions) -> None:
    if os.name != "posix":
        raise BeatwireError("this system has no pseudo-terminals; simulate devices with --mqtt instead")
    from beatwire.devices.serial.emulator import Emulator, native_rate
    from beatwire.stream.signal.resample import resample

    rate = native_rate(board) if options.rate is None else check_rate(options.rate)
    signal = resample(np.concatenate(list(recording.pieces())), recording.fs, rate)
    with contextlib.closing(Emulator(board, link=options.link, baud=options.baud)) as emulator:
        command = f"beatwire serial {shlex.quote(emulator.path)} --board {board.name}"
        command += f" --fs {rate:g}" if speed != 1 or options.rate else ""
        print(emulator.path, flush=True)
        log.info("playing %s as %s at %g Hz once you run: %s", recording.name, board.title, rate, command)
        playing = asyncio.ensure_future(asyncio.to_thread(emulator.play, signal, rate, speed))
        try:
            await asyncio.shield(playing)
        finally:
            emulator.stopping.set()
            await playing
