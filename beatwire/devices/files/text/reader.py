"""A text export as a `Recording`."""

import contextlib
import io
import logging
import tempfile
import weakref
from collections.abc import Callable, Iterator
from itertools import chain

import numpy as np

from beatwire.devices.files.recording import PIECE, Recording, cut, format_duration, missing, overlaps
from beatwire.devices.files.text.columns import Roles, assign_roles
from beatwire.devices.files.text.lines import read_lines
from beatwire.devices.files.text.preamble import read_preamble
from beatwire.devices.files.text.table import Table, find_table
from beatwire.devices.files.text.timeline import BREAK_S, Timeline
from beatwire.stream.source import Samples

log = logging.getLogger(__name__)

Run = Samples | int  # consecutive samples, or the length of a gap


def open_text(name: str, file: io.FileIO, lead: str | None, fs: float | None) -> Recording:
    """Read `file`, and close it. A file is parsed once, now; a pipe as its samples are wanted."""
    with contextlib.ExitStack() as cleanup:
        cleanup.enter_context(file)
        blocks = read_lines(name, file)
        lines = next(blocks)
        table, first = find_table(name, lines)
        preamble = read_preamble(lines[:first], table)
        usable = [column for column, spelling in enumerate(table.spellings) if spelling.kind != "text"]
        opening = table.read(lines[first:], usable)
        opening[np.abs(opening) > 1e100] = np.nan
        roles = assign_roles(name, table, preamble, dict(zip(usable, opening.T, strict=True)), lead, fs)
        table.skipped = table.unreadable = 0
        unit = preamble.units[roles.ecg]
        runs = _read_runs(name, table, roles, chain([lines[first:]], blocks))
        if file.seekable():
            return Recording(name, roles.fs, roles.lead, unit, *_spool(runs))
        cleanup.pop_all()
    weakref.finalize(runs, file.close)
    return Recording(
        name, roles.fs, roles.lead, unit, None, lambda start, stop: cut(_fill(runs), start, stop)
    )


def _read_runs(name: str, table: Table, roles: Roles, blocks: Iterator[list[str]]) -> Iterator[Run]:
    timeline = Timeline(name, roles.fs, roles.clock, roles.counter)
    columns = [roles.ecg, *(keeper.column for keeper in (roles.clock, roles.counter) if keeper)]
    places = [0, 1 if roles.clock else 0, len(columns) - 1]
    gaps = lost = 0
    for lines in chain(blocks, [None]):
        rows = table.read(lines, columns)[:, places] if lines else np.empty((0, 3))
        rows[np.abs(rows) > 1e100] = np.nan
        for run in timeline.add(rows, last=lines is None):
            if isinstance(run, int):
                gaps, lost = gaps + 1, lost + run
            yield run
    if gaps:
        log.info("%s: %s, %s in all", name, _counted(gaps, "gap"), format_duration(lost / roles.fs))
    if timeline.breaks:
        times = _counted(timeline.breaks, "time")
        log.warning("the clock of %s was reset %s; each became a gap of %g s", name, times, BREAK_S)
    if table.unreadable:
        log.warning("%s: %s held no number, and became missing", name, _counted(table.unreadable, "sample"))
    if table.skipped:
        log.warning("%s: skipped %s of text among the rows", name, _counted(table.skipped, "line"))


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def _fill(runs: Iterator[Run]) -> Iterator[Samples]:
    for run in runs:
        yield from missing(run) if isinstance(run, int) else (run,)


def _spool(runs: Iterator[Run]) -> tuple[int, Callable[[int, int | None], Iterator[Samples]]]:
    """Keep the samples in a temporary file, so that a day of them needs no more memory than a minute."""
    spool = tempfile.SpooledTemporaryFile(max_size=16 << 20)  # noqa: SIM115
    spans: list[tuple[int, int | None]] = []  # each one's length, and its offset unless it is a long gap
    for run in runs:
        if isinstance(run, int) and run > PIECE:
            spans.append((run, None))
            continue
        samples = np.full(run, np.nan) if isinstance(run, int) else run
        length, offset = spans.pop() if spans and spans[-1][1] is not None else (0, spool.tell())
        spans.append((length + len(samples), offset))
        spool.write(samples.tobytes())

    def read(start: int, stop: int | None) -> Iterator[Samples]:
        for (_, offset), first, last in overlaps(spans, start, stop):
            if offset is None:
                yield from missing(last - first)
                continue
            for position in range(first, last, PIECE):
                spool.seek(offset + 8 * position)
                yield np.frombuffer(spool.read(8 * min(PIECE, last - position))).copy()

    weakref.finalize(read, spool.close)
    return sum(length for length, _ in spans), read
