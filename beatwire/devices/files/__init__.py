"""Saved ECG: WFDB records, EDF, MATLAB files and text exports, all read as a `Recording`."""

import dataclasses
import logging
from pathlib import Path

from beatwire.devices.files.locate import locate
from beatwire.devices.files.recording import Recording, format_duration
from beatwire.devices.files.wfdb_record import open_wfdb
from beatwire.errors import BeatwireError
from beatwire.stream.feed import check_rate

__all__ = ["Recording", "open_demo", "open_recording"]

log = logging.getLogger(__name__)


def open_recording(source: str, *, lead: str | None = None, fs: float | None = None) -> Recording:
    """Open one lead of `source`: a path, a PhysioNet name such as `mitdb/208`, or `-` for standard input.

    `lead` is a channel's name, or its position from 1. `fs` overrides the rate in the file.
    """
    if fs is not None:
        fs = check_rate(fs)
    recording = _open(str(source), None if lead is None else str(lead), fs)
    if recording.length == 0:
        raise BeatwireError(f"{source} holds no samples")
    length = "" if recording.length is None else f", {format_duration(recording.length / recording.fs)}"
    log.info("%s: reading %s at %g Hz%s", recording.name, recording.lead, recording.fs, length)
    return recording


def open_demo() -> Recording:
    """Five minutes of MIT-BIH record 208, which ship with the package."""
    return dataclasses.replace(open_wfdb(Path(__file__).parent / "demo" / "mitdb208.hea"), name="demo")


def _open(source: str, lead: str | None, fs: float | None) -> Recording:
    return open_wfdb(locate(source), lead, fs)
