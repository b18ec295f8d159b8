"""Saved ECG, in any of the formats that docs/files.md lists, read as a `Recording`."""

import dataclasses
import io
import logging
import os
import re
from pathlib import Path, PurePath

from beatwire.devices.files.dispatch import Opener
from beatwire.devices.files.locate import locate
from beatwire.devices.files.plausibility import check_signal
from beatwire.devices.files.recording import Recording, format_duration
from beatwire.devices.files.wfdb_record import open_wfdb
from beatwire.errors import BeatwireError
from beatwire.printable import encodable
from beatwire.stream.source import check_rate

__all__ = ["Recording", "check_signal", "open_demo", "open_recording"]

log = logging.getLogger(__name__)


def open_recording(source: str, *, lead: str | None = None, fs: float | None = None) -> Recording:
    """Open one lead of `source`: a path, a PhysioNet name such as `mitdb/208`, or `-` for standard input.

    `lead` is a channel's name, or its position from 1. `fs` overrides the rate in the file.
    A warning is logged if the lead does not look like an ECG at that rate.
    """
    opener = Opener(None if lead is None else str(lead), None if fs is None else check_rate(fs))
    if str(source) != "-":
        path = locate(str(source))
        name = encodable(path.name)
        recording = opener.open(name, path)
    elif os.isatty(0):
        raise BeatwireError("`-` reads standard input; pipe a file into it")
    else:
        name = "stdin"
        recording = opener.open(name, io.FileIO(0, closefd=False))
    if recording.length == 0:
        raise BeatwireError(f"{name} holds no samples")
    device = PurePath(re.sub(r"(?i)(?<=.)\.(gz|bz2|xz|zip)$", "", name)).stem
    recording = dataclasses.replace(recording, name=device or name, lead=encodable(recording.lead))
    length = "" if recording.length is None else f", {format_duration(recording.length / recording.fs)}"
    log.info("%s: reading %s at %g Hz%s", name, recording.lead, recording.fs, length)
    return check_signal(recording, name)


def open_demo() -> Recording:
    """Five minutes of MIT-BIH record 208, which ship with the package."""
    return dataclasses.replace(open_wfdb(Path(__file__).parent / "demo" / "mitdb208.hea"), name="demo")
