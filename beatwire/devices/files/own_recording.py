"""What a recording made by `--record` holds beyond plain WFDB."""

import re

from beatwire.devices.files.wfdb_header import Header
from beatwire.errors import BeatwireError

FORMAT_COMMENT = "beatwire recording, format"
FORMAT_VERSION = 1
_SPAN = re.compile(rb"(?m)^(\d{1,15}) (\d{1,15})\r?\n")


def read_lead_off(header: Header) -> tuple[tuple[int, int], ...]:
    """The spans of samples taken with a lead off, in order. Other WFDB records have none."""
    versions = [line.removeprefix(FORMAT_COMMENT) for line in header.comments if FORMAT_COMMENT in line]
    if not versions:
        return ()
    if versions[0].strip() != str(FORMAT_VERSION):
        raise BeatwireError(f"{header.path} was recorded by a newer beatwire; upgrade to read it")
    path = header.path.with_suffix(".leadoff")
    text = path.read_bytes() if path.is_file() else b""
    spans: list[tuple[int, int]] = []
    for start, stop in sorted((int(first), int(last)) for first, last in _SPAN.findall(text)):
        if spans and start <= spans[-1][1]:
            spans[-1] = spans[-1][0], max(stop, spans[-1][1])
        elif start < stop:
            spans.append((start, stop))
    return tuple(spans)
