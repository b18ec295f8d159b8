"""The lines of a text file or a pipe, a block at a time."""

import io
import re
import select
import time
from collections.abc import Iterator

from beatwire.devices.files.decoding import make_decoder
from beatwire.devices.files.text.cells import is_number, split_cells
from beatwire.devices.files.text.table import MAX_COLUMNS, refuse_wide_rows
from beatwire.errors import BeatwireError

BLOCK_BYTES = 1 << 20
LIVE_OPENING_S = 3.0  # how long to study a pipe that delivers at the pace of a device
LIVE_OPENING_BYTES = 1000


def split_lines(opening: bytes) -> list[str]:
    return _plain_ends(make_decoder(opening).decode(opening)).split("\n")


def read_lines(name: str, opening: bytes, file: io.FileIO, *, unroll: bool) -> Iterator[list[str]]:
    """The first block is long enough to learn the layout from. `unroll` makes one endless row a column."""
    decoder = make_decoder(opening)
    text = _plain_ends(decoder.decode(opening))
    # The last message may be the only one. A table's last row may be cut short, and is not learnt from.
    if not unroll and len(opening) < BLOCK_BYTES and file.seekable():
        text += decoder.decode(b"", final=True) + "\n"
    lines = text.split("\n")
    row, delimiter = _find_long_row(name, lines) if unroll else (0, "")
    if delimiter:
        text = "\n".join([*lines[:row], _unroll("\n".join(lines[row:]), delimiter)])
    while True:
        lines = text.split("\n")
        rest = lines.pop()
        if len(rest) > BLOCK_BYTES:
            raise BeatwireError(
                f"{name} has a line of over a million characters that is not a row of samples"
            )
        yield lines
        block = file.read(BLOCK_BYTES)
        text = _plain_ends(decoder.decode(block or b"", final=not block))
        text = rest + (_unroll(text, delimiter) if delimiter else text)
        if not block:
            yield text.split("\n")
            return


def _plain_ends(text: str) -> str:
    for end in ("\r\n", "\r", "\x0c", "\x85", "\u2028"):
        if end[0] in text:
            text = text.replace(end, "\n")
    return text


def read_opening(file: io.FileIO) -> bytes:
    opening = bytearray()
    deadline = None
    while len(opening) < BLOCK_BYTES:
        if (
            deadline
            and len(opening) >= LIVE_OPENING_BYTES
            and not _readable(file, deadline - time.monotonic())
        ):
            break
        block = file.read(BLOCK_BYTES - len(opening))
        if not block:
            break
        opening += block
        if deadline is None and not file.seekable():
            deadline = time.monotonic() + LIVE_OPENING_S
    return bytes(opening)


def _readable(file: io.FileIO, timeout: float) -> bool:
    try:
        return timeout > 0 and bool(select.select([file], [], [], timeout)[0])
    except OSError:  # Windows cannot wait on a pipe
        return True


def _find_long_row(name: str, lines: list[str]) -> tuple[int, str]:
    """The position and the delimiter of a row that holds the whole signal; no delimiter if none does."""
    found = []
    for position, line in enumerate(lines[:200]):
        if len(line) < 2 * MAX_COLUMNS:
            continue
        head = line[:8000].replace('"', "")
        for delimiter in ("\t", ";", ",", " "):
            cells = split_cells(head, delimiter)
            if len(cells) > MAX_COLUMNS and sum(map(is_number, cells[:100])) > 50:
                found.append((position, delimiter, len(split_cells(line.replace('"', ""), delimiter))))
                break
        if len(found) > 1:
            break
    if len(found) > 1 or (found and found[0][2] in (187, 188)):
        refuse_wide_rows(name, found[0][2])
    return found[0][:2] if found else (0, "")


def _unroll(text: str, delimiter: str) -> str:
    """One value a line. An empty cell becomes `""`, so that it is not taken for a blank line."""
    if delimiter == " ":
        text = text.replace('"', "")
    else:
        text = re.sub(f"(?<={delimiter})(?= *{delimiter})", '""', text)
    return text.replace(delimiter, "\n")
