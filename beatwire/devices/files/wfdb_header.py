"""WFDB header files. The `wfdb` package reads them too, but importing it takes seconds."""

import contextlib
import math
import re
from dataclasses import dataclass
from datetime import date, datetime
from pathlib import Path

from beatwire.devices.files.decoding import decode_all
from beatwire.errors import BeatwireError

NO_FILE = "~"
UNDATED = date(1900, 1, 1)  # the day that `strptime` gives a bare time
_MAX_BYTES = 16 << 20
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_STORAGE = re.compile(r"(\d+)(?:x(\d+))?(?::(\d+))?(?:\+(\d+))?")
_SCALE = re.compile(rf"({_NUMBER})(?:\(([-+]?\d+)\))?(?:/(\S*))?")


@dataclass(frozen=True)
class Signal:
    file: str
    format: int
    per_frame: int
    skew: int  # frames
    offset: int  # bytes before the first sample
    gain: float
    baseline: int
    unit: str
    initial: int
    name: str


@dataclass(frozen=True)
class Header:
    path: Path
    fs: float  # frames a second
    frames: int | None
    signals: list[Signal]
    segments: list[tuple[str, int]]  # the name and the frames of each; only in a multi-segment record
    comments: list[str]
    start: datetime | None  # with no zone; on the day UNDATED where the header gives only the time


def read_header(path: Path) -> Header:
    with path.open("rb") as file:
        text = decode_all(file.read(_MAX_BYTES))
    lines = [(number, line.strip()) for number, line in enumerate(text.splitlines(), 1)]
    comments = [line[1:].strip() for _, line in lines if line.startswith("#")]
    lines = [(number, line) for number, line in lines if line.strip("\0\x1a") and not line.startswith("#")]
    if not lines:
        raise BeatwireError(f"the header {path} is empty; copy the record again")
    number, line = lines[0]
    signals, segments = [], []
    try:
        name, count, *rest = line.split()
        fs = float(rest[0].partition("/")[0]) if rest else 250.0
        frames = _count(rest[1]) if len(rest) > 1 else 0
        segmented = "/" in name
        expected = _count(name.partition("/")[2] if segmented else count)
        for position, (number, line) in enumerate(lines[1 : expected + 1]):  # noqa: B007
            if segmented:
                segment, length = line.split()
                segments.append((segment, _count(length)))
            else:
                signals.append(_parse_signal(line, position))
    except ValueError:
        raise BeatwireError(
            f"line {number} of {path} is not valid in a WFDB header; correct it, or copy the record again"
        ) from None
    if len(lines) <= expected:
        kind = "segments" if segmented else "signals"
        raise BeatwireError(
            f"{path} announces {expected} {kind} but describes {len(lines) - 1}; copy the record again"
        )
    return Header(path, fs, frames or None, signals, segments, comments, _parse_start(*rest[2:4]))


def _parse_start(time: str = "", day: str = "") -> datetime | None:
    """A start that makes no sense is no reason to refuse the signal. Zeros stand for an unknown one."""
    for pattern in ("%H:%M:%S.%f", "%H:%M:%S", "%M:%S.%f", "%M:%S", "%S.%f", "%S"):
        with contextlib.suppress(ValueError):
            clock = datetime.strptime(time, pattern).time()
            break
    else:
        return None
    with contextlib.suppress(ValueError):
        return datetime.combine(datetime.strptime(day, "%d/%m/%Y"), clock)
    return None if clock == clock.min else datetime.combine(UNDATED, clock)


def _count(text: str) -> int:
    if not 0 <= int(text) < 1 << 48:
        raise ValueError(text)
    return int(text)


def _parse_signal(line: str, position: int) -> Signal:
    fields = line.split(maxsplit=8)
    file, storage_text, scale_text, _, zero, initial, _, _, name = fields + [""] * (9 - len(fields))
    storage, scale = _STORAGE.fullmatch(storage_text), _SCALE.fullmatch(scale_text or "0")
    if not storage or not scale or _count(storage[2] or "1") > 1 << 20:
        raise ValueError(line)
    gain = float(scale[1]) or 200.0  # zero means uncalibrated, for which WFDB assumes 200
    if not 1e-290 < abs(gain) < math.inf:
        raise ValueError(line)
    return Signal(
        file=file,
        format=int(storage[1]),
        per_frame=int(storage[2] or 1) or 1,
        skew=_count(storage[3] or "0"),
        offset=_count(storage[4] or "0"),
        gain=gain,
        baseline=_level(scale[2] or zero),
        unit=scale[3] or "mV",
        initial=_level(initial or zero),
        name=name or f"signal {position + 1}",
    )


def _level(text: str) -> int:
    level = int(text or 0)
    _count(str(abs(level)))
    return level
