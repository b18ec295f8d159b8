"""Saved ECG: WFDB records, EDF, MATLAB files and text exports, all read as a `Recording`."""

import dataclasses
import io
import logging
import os
import re
from pathlib import Path

from beatwire.devices.files.locate import locate
from beatwire.devices.files.recording import Recording, format_duration
from beatwire.devices.files.wfdb_record import open_wfdb
from beatwire.errors import BeatwireError
from beatwire.stream.source import check_rate

__all__ = ["Recording", "open_demo", "open_recording"]

log = logging.getLogger(__name__)

_EDF_OPENING = re.compile(rb"(0 {7}|\xffBIOSEMI)[^\n]{160}\d\d\D\d\d\D..\d\d\D\d\d\D\d\d")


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
    """The readers are imported on demand, to keep the start short."""
    if source == "-":
        if os.isatty(0):
            raise BeatwireError("`-` reads text from standard input; pipe a file into it")
        return _open_text("stdin", io.FileIO(0, closefd=False), lead, fs)
    path = locate(source)
    suffix = path.suffix.lower()
    if suffix == ".hea":
        return open_wfdb(path, lead, fs)
    opening = b""
    if path.is_file():  # a named pipe can be read only once
        with path.open("rb") as file:
            opening = file.read(256)
        if not opening:
            raise BeatwireError(f"{path} is empty")
    if suffix in (".edf", ".bdf") or _EDF_OPENING.match(opening):
        from beatwire.devices.files.edf import open_edf

        return open_edf(path, lead, fs)
    if suffix == ".mat":
        from beatwire.devices.files.matlab import open_matlab

        return open_matlab(path, lead, fs)
    return _open_text(path.stem, io.FileIO(path), lead, fs)


def _open_text(name: str, file: io.FileIO, lead: str | None, fs: float | None) -> Recording:
    from beatwire.devices.files.text import open_text

    return open_text(name, file, lead, fs)
