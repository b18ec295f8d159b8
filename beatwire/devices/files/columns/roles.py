"""Decides what each column of a table is for, and at what rate its rows were sampled."""

import logging
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import numpy as np

from beatwire.devices.files.columns.clock import (
    DAY_S,
    UNIT_NAMES,
    Clock,
    Counter,
    find_clock,
    find_counter,
    names_time,
)
from beatwire.devices.files.columns.rates import Key, names_rate, own_rate
from beatwire.devices.files.leads import choose_lead, ecg_rank, names_something_else, rises
from beatwire.devices.files.recording import RATE_TOLERANCE, settle_rate
from beatwire.errors import BeatwireError
from beatwire.stream.source import Samples

log = logging.getLogger(__name__)


class Column(NamedTuple):
    name: str
    opening: Samples  # its first rows
    kind: str = "number"  # or date, clock or text, as in `Spelling`
    unit: str = ""  # of voltage
    hint: str = ""  # what else the file says of it, such as a unit of time


class Roles(NamedTuple):
    ecg: int
    lead: str
    unit: str
    fs: float
    clock: Clock | None
    counter: Counter | None
    start: datetime | None  # where the times are Unix time or a spreadsheet's dates

    @property
    def columns(self) -> list[int]:
        return [self.ecg, *(keeper.column for keeper in (self.clock, self.counter) if keeper)]


def assign_roles(
    name: str, columns: Sequence[Column], chosen: int | None, stated: float | None, fs: float | None
) -> Roles:
    """`chosen` is the ECG's column, if that is known. `stated` is the file's rate, and `fs` the user's."""
    names = [column.name for column in columns]
    counters, timers = _find_timekeepers(name, columns)
    signals = [
        place
        for place, column in enumerate(columns)
        if column.kind == "number" and place not in counters and place not in timers
    ]
    if chosen is not None and chosen not in signals:
        raise BeatwireError(f"{names[chosen]} of {name} holds no signal; give --lead another column")
    if not signals:
        raise BeatwireError(f"{name} has times but no column of samples")

    stated = stated or _rate_column(columns, signals if chosen is None else [chosen])
    counter = next(iter(counters.values()), None)
    clock = best_clock(columns, timers, counter, stated or fs)
    if clock:
        log.info("%s: times from %s, in %s", name, names[clock.column], UNIT_NAMES[clock.unit])
    elif stated is None and fs is None:
        raise BeatwireError(f"{name} {_why_no_rate(names, counter, timers)}; give the rate with --fs HZ")
    rate = _settle(name, stated, clock, fs)

    if chosen is None:
        chosen = choose_lead(name, names, None, lambda place: (columns[place].opening, rate), signals)
    if clock and clock.steady:  # it shows every loss by itself
        counter = None
    start = _find_start(columns[clock.column], clock) if clock else None
    return Roles(chosen, names[chosen], columns[chosen].unit, rate, clock, counter, start)


def best_clock(
    columns: Sequence[Column], timers: Sequence[int], counter: Counter | None, expected: float | None
) -> Clock | None:
    slots = None
    if counter:
        advances = counter.advances(columns[counter.column].opening)
        slots = np.concatenate(([0], np.cumsum(np.maximum(advances, 1))))
    found = (
        find_clock(place, columns[place].opening, _hint(columns[place]), columns[place].kind, slots, expected)
        for place in timers
    )
    return max(filter(None, found), key=lambda clock: (clock.steady, -clock.precision), default=None)


def _hint(column: Column) -> str:
    return f"{column.name} {column.hint}"


def _find_timekeepers(name: str, columns: Sequence[Column]) -> tuple[dict[int, Counter], list[int]]:
    counters, timers = {}, []
    usable = [(place, column) for place, column in enumerate(columns) if column.kind != "text"]
    for place, column in usable:
        values, hint, named_ecg = column.opening, _hint(column), ecg_rank(column.name) > 1
        if column.kind == "number" and (counter := find_counter(place, values, hint)):
            counters[place] = counter
        elif (
            column.kind != "number"
            or (names_time(hint) and (not named_ecg or rises(values)))
            or _behaves_as_time(values, first=place == usable[0][0] and not named_ecg)
        ):
            if rises(-values) and not rises(values):
                raise BeatwireError(f"the times in {name} run backwards; sort its rows oldest first")
            timers.append(place)
    return counters, timers


def _behaves_as_time(values: Samples, first: bool) -> bool:
    """Other things rise too, such as a count of beats or a warming sensor, but seldom at every row."""
    return rises(values) and bool(first or (np.diff(values) > 0).mean() > 0.9 or np.nanmedian(values) > 9e8)


def _rate_column(columns: Sequence[Column], signals: Sequence[int]) -> float | None:
    """From a constant column that belongs to the likeliest of `signals`."""
    known: dict[Key, Samples] = {
        (one.name,): np.unique(one.opening[np.isfinite(one.opening)])
        for one in columns
        if names_rate(one.name)
    }
    names = [columns[place].name for place in signals if (columns[place].name,) not in known]
    likeliest = max(names, key=lambda name: (ecg_rank(name), not names_something_else(name)), default="")
    return own_rate((likeliest,), known, [(name,) for name in names if name == likeliest])


def _why_no_rate(names: list[str], counter: Counter | None, timers: list[int]) -> str:
    if timers:
        return f"states no sampling rate, and the times in {names[timers[0]]} are too coarse to give one"
    if counter:
        return f"states no sampling rate, and {names[counter.column]} may count samples or milliseconds"
    return "states no sampling rate and has no column of times"


def _settle(name: str, stated: float | None, clock: Clock | None, given: float | None) -> float:
    """Time stamps are measured and a header is only a claim, so they win where the two disagree."""
    rate = clock.fs if clock else stated or given
    assert rate is not None
    if clock and stated:
        error = abs(stated * clock.period - 1)
        if error <= (max(2 * clock.precision, 1e-5) if clock.steady else RATE_TOLERANCE):
            rate = stated
        elif error > RATE_TOLERANCE and given is None:
            log.warning(
                "%s says %g Hz, but its times give %.5g Hz; using the times (--fs overrides)",
                *(name, stated, rate),
            )
    return settle_rate(name, rate, given)


def _find_start(column: Column, clock: Clock) -> datetime | None:
    first = float(column.opening[np.isfinite(column.opening)][0])
    if clock.unit == DAY_S:
        return datetime(1899, 12, 30) + timedelta(days=first) if 20_000 < first < 80_000 else None
    seconds = first * clock.unit
    return datetime.fromtimestamp(seconds, UTC) if column.kind == "number" and 1e9 < seconds < 4e9 else None
