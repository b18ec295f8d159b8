"""The fast way through rows that are tidy. Anything else raises `ValueError`, and is read cell by cell."""

import warnings
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from beatwire.devices.files.text.cells import EITHER_MARK, PADDING, TIME_OF_DAY, Spelling
from beatwire.stream.source import Samples

_STAMP_BYTES = 48


def read_tidy(lines: Sequence[str], delimiter: str, columns: dict[int, Spelling]) -> Samples:
    text = "\n".join(lines)
    if '"' in text or ">" in text:
        raise ValueError
    if delimiter != "," and "," in text:
        text = text.replace(",", ".")
        lines = text.split("\n")
    whole = "." not in text and "e" not in text.lower()  # integers parse several times faster
    types = []
    for spelling in columns.values():
        if spelling.label or spelling.grouping not in ("", EITHER_MARK):
            raise ValueError
        number = "i8" if whole or spelling.grouping else "f8"
        types.append(("", number if spelling.kind == "number" else f"S{_STAMP_BYTES}"))
    separator = None if delimiter == " " else delimiter or "\0"
    try:
        with warnings.catch_warnings(action="error"):
            rows = np.loadtxt(
                lines, types, comments=None, delimiter=separator, usecols=list(columns), ndmin=1
            )
    except Warning:
        raise ValueError from None
    table = np.empty((len(rows), len(columns)))
    for place, spelling in enumerate(columns.values()):
        cells = rows[f"f{place}"]
        table[:, place] = cells if spelling.kind == "number" else _read_stamps(cells, spelling)
    return table


def _read_stamps(stamps: NDArray[np.bytes_], spelling: Spelling) -> Samples:
    """Within a minute stamps differ only in their seconds, so the rest is parsed once a minute."""
    seconds = np.empty(len(stamps))
    lengths = np.strings.str_len(stamps)
    for length in np.flatnonzero(np.bincount(lengths)):
        chosen = lengths == length
        group = stamps[chosen]
        match = TIME_OF_DAY.search(group[0].decode("ascii"))
        if not match or length == _STAMP_BYTES:
            raise ValueError
        start, stop = match.span(3)
        places = [start, start + 1, *range(start + 3, stop)]
        characters = group.view(np.uint8).reshape(len(group), _STAMP_BYTES)
        digits = characters[:, places] - np.uint8(ord("0"))
        marks = characters[:, [start - 1, start + 2, stop]]
        if (digits > 9).any() or (marks != marks[0]).any():
            raise ValueError
        characters[:, places] = ord("0")
        fresh = np.concatenate(([True], group[1:] != group[:-1]))
        minutes = np.array([spelling.read(stamp.decode("ascii").strip(PADDING)) for stamp in group[fresh]])
        seconds[chosen] = minutes[np.cumsum(fresh) - 1] + digits @ 10.0 ** (1 - np.arange(len(places)))
    return seconds
