"""Rows of numbers as a `Recording`."""

import logging
import tempfile
import weakref
from collections.abc import Callable, Iterable, Iterator
from datetime import datetime
from itertools import chain

import numpy as np

from beatwire.devices.files.columns.roles import Roles
from beatwire.devices.files.columns.timeline import BREAK_S, Timeline
from beatwire.devices.files.recording import PIECE, Recording, cut, format_duration, missing, overlaps
from beatwire.stream.source import Samples

log = logging.getLogger(__name__)

Run = Samples | int  # consecutive samples, or the length of a gap
LEAD_OFF = -np.inf  # stands for a sample taken with a lead off, until its place in time is known


def as_numbers(values: object) -> Samples:
    """A copy, in which whatever is too large to be a measurement is missing."""
    with np.errstate(all="ignore"):
        numbers = np.array(values, dtype=np.float64)
    numbers[np.abs(numbers) > 1e100] = np.nan
    return numbers


def read_columns(
    name: str, roles: Roles, blocks: Iterable[Samples], start: datetime | None, *, piped: bool = False
) -> Recording:
    """`blocks` hold the columns `roles.columns`. They are read once: now, or from a pipe as they come."""
    runs = _read_runs(name, roles, blocks)
    start = start or roles.start
    if not piped:
        return Recording(name, roles.fs, roles.lead, roles.unit, *_spool(runs), start=start)
    return Recording(
        name, roles.fs, roles.lead, roles.unit, None, lambda *span: cut(_fill(runs), *span), start=start
    )


def _read_runs(name: str, roles: Roles, blocks: Iterable[Samples]) -> Iterator[Run]:
    timeline = Timeline(name, roles.fs, roles.clock, roles.counter)
    places = [0, 1 if roles.clock else 0, len(roles.columns) - 1]
    gaps = lost = 0
    for block in chain(blocks, [None]):
        for run in timeline.add(np.empty((0, 3)) if block is None else block[:, places], last=block is None):
            if isinstance(run, int):
                gaps, lost = gaps + 1, lost + run
            yield run
    if gaps:
        log.info("%s: %s, %s in all", name, counted(gaps, "gap"), format_duration(lost / roles.fs))
    if timeline.breaks:
        times = counted(timeline.breaks, "time")
        log.warning("the clock of %s was reset %s; each became a gap of %g s", name, times, BREAK_S)


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def _fill(runs: Iterator[Run]) -> Iterator[Samples]:
    for run in runs:
        yield from missing(run) if isinstance(run, int) else (as_numbers(run),)


def _spool(
    runs: Iterator[Run],
) -> tuple[int, Callable[[int, int | None], Iterator[Samples]], tuple[tuple[int, int], ...]]:
    """Keep the samples in a temporary file, so that a day of them needs no more memory than a minute."""
    spool = tempfile.SpooledTemporaryFile(max_size=16 << 20)  # noqa: SIM115
    spans: list[tuple[int, int | None]] = []  # each one's length, and its offset unless it is a long gap
    lead_off: list[tuple[int, int]] = []
    total = 0

    def read(start: int, stop: int | None) -> Iterator[Samples]:
        for (_, offset), first, last in overlaps(spans, start, stop):
            if offset is None:
                yield from missing(last - first)
                continue
            for position in range(first, last, PIECE):
                spool.seek(offset + 8 * position)
                yield np.frombuffer(spool.read(8 * min(PIECE, last - position))).copy()

    weakref.finalize(read, spool.close)
    for run in runs:
        if isinstance(run, int) and run > PIECE // 16:
            spans.append((run, None))
            total += run
            continue
        samples = np.full(run, np.nan) if isinstance(run, int) else run
        if (off := samples == LEAD_OFF).any():
            edges = total + np.flatnonzero(np.diff(off, prepend=False, append=False))
            lead_off += zip(edges[::2].tolist(), edges[1::2].tolist(), strict=True)
            samples[off] = np.nan
        length, offset = spans.pop() if spans and spans[-1][1] is not None else (0, spool.tell())
        spans.append((length + len(samples), offset))
        spool.write(samples.tobytes())
        total += len(samples)
    return total, read, tuple(lead_off)
