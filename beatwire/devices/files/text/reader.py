"""A text export as a `Recording`."""

import contextlib
import io
import logging
from collections.abc import Iterable, Iterator
from datetime import datetime
from itertools import chain

import numpy as np

from beatwire.devices.files.columns.clock import names_time
from beatwire.devices.files.columns.reader import as_numbers, counted, read_columns
from beatwire.devices.files.columns.roles import Column, assign_roles
from beatwire.devices.files.columns.streams import LEAST_ROWS, STUDIED_ROWS, Selection, select_stream
from beatwire.devices.files.leads import ecg_rank, find_lead, is_lead_name
from beatwire.devices.files.recording import Recording
from beatwire.devices.files.text.cells import is_missing, read_moment, split_cells
from beatwire.devices.files.text.lines import read_lines, split_lines
from beatwire.devices.files.text.message_reader import open_messages
from beatwire.devices.files.text.messages import find_packed_cells, from_cells, from_lines, rows_are_packets
from beatwire.devices.files.text.preamble import Preamble, read_preamble
from beatwire.devices.files.text.table import Table, find_table
from beatwire.errors import BeatwireError
from beatwire.stream.source import Samples

log = logging.getLogger(__name__)


def open_text(
    name: str, kind: str, opening: bytes, file: io.FileIO, lead: str | None, fs: float | None
) -> Recording:
    """`opening` has been read from `file`. The rest is parsed now, or from a pipe as it is wanted."""
    piped = not file.seekable()
    blocks = read_lines(name, opening, file, unroll=False)
    if kind == "messages":
        return open_messages(name, map(from_lines, blocks), lead, fs, piped=piped)
    if header := find_packed_cells(split_lines(opening)):
        return open_messages(name, (from_cells(lines, *header) for lines in blocks), lead, fs, piped=piped)

    blocks = read_lines(name, opening, file, unroll=True)
    lines = next(blocks)
    table, first = find_table(name, lines)
    preamble = read_preamble(lines[:first], table)
    names = [text or f"column {column + 1}" for column, text in enumerate(preamble.names)]
    lines = lines[first:]
    selection, lead = _select(name, table, names, lines[:STUDIED_ROWS], lead)
    blocks = chain([lines], blocks)
    if selection:
        blocks = _selected(blocks, table, selection, names.index(selection.field))
    lines = next(blocks)
    columns = _describe(table, preamble, names, lines)
    blocks = chain([lines], blocks)
    unnamed = not any(preamble.names) and all(column.kind == "number" for column in columns)
    if lead is None and unnamed and rows_are_packets(np.column_stack([column.opening for column in columns])):
        return open_messages(name, map(from_lines, blocks), lead, fs, piped=piped, stated=preamble.fs)
    roles = assign_roles(name, columns, _find_chosen(name, columns, lead), preamble.fs, fs)
    if roles.clock and np.isnan(columns[roles.clock.column].opening[0]):
        values = columns[roles.ecg].opening
        if values[0] > np.nanmax(values[1:], initial=0):  # AcqKnowledge puts the count of samples there
            del lines[0]
    start = _first_date(table, lines[0]) or preamble.start
    return read_columns(name, roles, _read_rows(name, table, roles.columns, blocks), start, piped=piped)


def _describe(table: Table, preamble: Preamble, names: list[str], lines: list[str]) -> list[Column]:
    usable = [column for column, spelling in enumerate(table.spellings) if spelling.kind != "text"]
    opening = dict(zip(usable, as_numbers(table.read(lines, usable)).T, strict=True))
    return [
        Column(name, opening.get(place, np.empty(0)), spelling.kind, preamble.units[place], hint)
        for place, (name, spelling, hint) in enumerate(
            zip(names, table.spellings, preamble.hints, strict=True)
        )
    ]


def _select(
    name: str, table: Table, names: list[str], lines: list[str], lead: str | None
) -> tuple[Selection | None, str | None]:
    rows = [cells for line in lines if len(cells := split_cells(line, table.delimiter)) >= len(names)]
    if len(names) < 2 or not rows:
        return None, lead
    fields = dict(zip(names, zip(*rows, strict=False), strict=False))
    times = (
        as_numbers([spelling.read_or_nan(cell) for cell in fields[text]])
        for place, (text, spelling) in enumerate(zip(names, table.spellings, strict=True))
        if spelling.kind != "text" and (place < 2 or spelling.kind != "number" or names_time(text))
    )
    return select_stream(name, fields, times, lead, LEAST_ROWS)


def _selected(
    blocks: Iterable[list[str]], table: Table, selection: Selection, place: int
) -> Iterator[list[str]]:
    """The first block is again long enough to learn from, wherever the chosen rows begin."""
    held: list[str] | None = []
    for lines in blocks:
        cells = ("".join(split_cells(line, table.delimiter)[place : place + 1]) for line in lines)
        kept = selection.keep(lines, ["" if is_missing(cell) else cell for cell in cells])
        if held is None:
            yield kept
        elif len(held := held + kept) >= min(STUDIED_ROWS, len(lines) // 8) > 0:
            yield held
            held = None
    if held == []:
        raise selection.absence()
    if held:
        yield held


def _find_chosen(name: str, columns: list[Column], lead: str | None) -> int | None:
    names = [column.name for column in columns]
    chosen = None if lead is None else find_lead(name, names, lead)
    named = [place for place, text in enumerate(names) if ecg_rank(text)]
    meant = named[0] if lead is None and len(named) == 1 and is_lead_name(names[named[0]]) else chosen
    if meant is not None and columns[meant].kind == "text":
        raise BeatwireError(
            f"{names[meant]} of {name} does not hold numbers; write them like -0.25, or give --lead"
        )
    return chosen


def _first_date(table: Table, line: str) -> datetime | None:
    for spelling, cell in zip(table.spellings, split_cells(line, table.delimiter), strict=False):
        if spelling.kind == "date":
            with contextlib.suppress(ValueError):
                return read_moment(cell)
    return None


def _read_rows(name: str, table: Table, columns: list[int], blocks: Iterable[list[str]]) -> Iterator[Samples]:
    table.skipped = table.unreadable = 0
    for lines in filter(None, blocks):
        yield as_numbers(table.read(lines, columns))
    if table.unreadable:
        log.warning("%s: %s held no number, and became missing", name, counted(table.unreadable, "sample"))
    if table.skipped:
        log.warning("%s: skipped %s of text among the rows", name, counted(table.skipped, "line"))
