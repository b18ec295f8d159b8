"""What a recording made by `--record` holds beyond plain WFDB."""

import contextlib
import json
import logging
import re
from pathlib import Path
from typing import Any, NamedTuple

from beatwire.devices.files.decoding import decode_all
from beatwire.devices.files.wfdb_header import Header
from beatwire.errors import BeatwireError
from beatwire.stream.events import Mark

log = logging.getLogger(__name__)

FORMAT_COMMENT = "beatwire recording, format"
FORMAT_VERSION = 2  # format 1 had no settings, marks or unit, and one signal file for all segments
SETTING_COMMENT = "setting"
UTC_COMMENT = "the start time is UTC"
_SPAN = re.compile(rb"(?m)^(\d{1,15}) (\d{1,15})\r?\n")


class Extras(NamedTuple):
    lead_off: tuple[tuple[int, int], ...] = ()  # spans of samples, in order
    settings: dict[str, Any] | None = None
    marks: tuple[Mark, ...] = ()


def read_extras(header: Header) -> Extras:
    """Other WFDB records have none."""
    versions = [line.removeprefix(FORMAT_COMMENT) for line in header.comments if FORMAT_COMMENT in line]
    if not versions:
        return Extras()
    if versions[0].strip() not in map(str, range(1, FORMAT_VERSION + 1)):
        raise BeatwireError(f"{header.path} was recorded by a newer beatwire; upgrade to read it")
    return Extras(
        _read_lead_off(header.path.with_suffix(".leadoff")),
        _read_settings(header),
        _read_marks(header.path.with_suffix(".marks")),
    )


def _content(path: Path) -> bytes:
    return path.read_bytes() if path.is_file() else b""


def _read_lead_off(path: Path) -> tuple[tuple[int, int], ...]:
    spans: list[tuple[int, int]] = []
    for start, stop in sorted((int(first), int(last)) for first, last in _SPAN.findall(_content(path))):
        if spans and start <= spans[-1][1]:
            spans[-1] = spans[-1][0], max(stop, spans[-1][1])
        elif start < stop:
            spans.append((start, stop))
    return tuple(spans)


def _read_settings(header: Header) -> dict[str, Any] | None:
    settings = {}
    for comment in header.comments:
        if match := re.fullmatch(rf"{SETTING_COMMENT}\s+(\w+)\s+(.*)", comment):
            try:
                settings[match[1]] = json.loads(match[2])
            except (ValueError, RecursionError):
                raise BeatwireError(
                    f"the setting {match[1]} in {header.path} is damaged; correct or delete its line"
                ) from None
    return settings or None


def _read_marks(path: Path) -> tuple[Mark, ...]:
    """A power failure can cut a line short, which must not cost the recording."""
    lines = [line for line in decode_all(_content(path)).split("\n") if line.strip()]
    marks = sorted(filter(None, map(_parse_mark, lines)))
    if len(marks) < len(lines):
        log.warning("%s: %d of its %d marks cannot be read", path, len(lines) - len(marks), len(lines))
    return tuple(marks)


def _parse_mark(line: str) -> Mark | None:
    with contextlib.suppress(ValueError, LookupError, TypeError, RecursionError):
        fields = json.loads(line)
        if 0 <= fields["time"] < 1e12 and isinstance(fields["note"], str):
            return Mark(float(fields["time"]), fields["note"])
    return None
