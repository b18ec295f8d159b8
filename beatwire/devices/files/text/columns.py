"""Decides what each column of a table is for, and at what rate its rows were sampled."""

import logging
import re
from typing import NamedTuple

import numpy as np

from beatwire.devices.files.leads import (
    ecg_rank,
    find_lead,
    guess_lead,
    is_lead_name,
    named_lead,
    names_something_else,
)
from beatwire.devices.files.recording import RATE_TOLERANCE, settle_rate
from beatwire.devices.files.text.clock import (
    UNIT_NAMES,
    Clock,
    Counter,
    find_clock,
    find_counter,
    names_time,
    rises,
)
from beatwire.devices.files.text.preamble import RATE_KEY, Preamble
from beatwire.devices.files.text.table import Table
from beatwire.errors import BeatwireError
from beatwire.stream.source import Samples

log = logging.getLogger(__name__)


class Roles(NamedTuple):
    ecg: int
    lead: str
    fs: float
    clock: Clock | None
    counter: Counter | None


def assign_roles(
    name: str,
    table: Table,
    preamble: Preamble,
    opening: dict[int, Samples],
    lead: str | None,
    fs: float | None,
) -> Roles:
    """`opening` holds the first rows of each column of numbers or times."""
    names = [text or f"column {column + 1}" for column, text in enumerate(preamble.names)]
    chosen = None if lead is None else find_lead(name, names, lead)
    ecg_columns = [column for column, text in enumerate(names) if ecg_rank(text)]
    unmistakable = ecg_columns[0] if len(ecg_columns) == 1 and is_lead_name(names[ecg_columns[0]]) else None
    for column, spelling in enumerate(table.spellings):
        if spelling.kind == "text" and (column == chosen or (lead is None and column == unmistakable)):
            raise BeatwireError(
                f"{names[column]} of {name} does not hold numbers; write them like -0.25, or give --lead"
            )
    counters, timers = _find_timekeepers(name, table, preamble, opening)
    signals = [
        column
        for column in opening
        if table.spellings[column].kind == "number" and column not in counters and column not in timers
    ]
    if chosen is not None and chosen not in signals:
        raise BeatwireError(f"{names[chosen]} of {name} holds no signal; give --lead another column")
    if not signals:
        raise BeatwireError(f"{name} has times but no column of samples")

    counter = next(iter(counters.values()), None)
    slots = None
    if counter:
        slots = np.concatenate(([0], np.cumsum(np.maximum(counter.advances(opening[counter.column]), 1))))
    found = (
        find_clock(column, opening[column], preamble.hints[column], table.spellings[column].kind, slots)
        for column in timers
    )
    clock = max(filter(None, found), key=lambda clock: (clock.steady, -clock.precision), default=None)
    stated = preamble.fs or _rate_column(preamble, opening)
    if clock:
        unit = UNIT_NAMES[clock.unit]
        log.info("%s: times from %s, in %s", name, names[clock.column], unit)
    elif stated is None and fs is None:
        raise BeatwireError(f"{name} {_why_no_rate(names, counter, timers)}; give the rate with --fs HZ")
    rate = _settle(name, stated, clock, fs)

    if chosen is None:
        chosen = _choose_ecg(name, names, signals, opening, rate)
    # A steady clock shows every loss by itself.
    return Roles(chosen, names[chosen], rate, clock, None if clock and clock.steady else counter)


def _find_timekeepers(
    name: str, table: Table, preamble: Preamble, opening: dict[int, Samples]
) -> tuple[dict[int, Counter], list[int]]:
    counters, timers = {}, []
    for column, values in opening.items():
        hint = preamble.hints[column]
        written_as_time = table.spellings[column].kind != "number"
        if not written_as_time and ecg_rank(preamble.names[column]) > 1:
            continue
        counter = None if written_as_time else find_counter(column, values, hint)
        if counter:
            counters[column] = counter
        elif written_as_time or names_time(hint) or (rises(values) and _may_be_time(column, values, opening)):
            if rises(-values) and not rises(values):
                raise BeatwireError(f"the times in {name} run backwards; sort its rows oldest first")
            timers.append(column)
    return counters, timers


def _may_be_time(column: int, values: Samples, opening: dict[int, Samples]) -> bool:
    """Other things rise too, such as a count of beats or a warming sensor, but seldom at every row."""
    steps = np.diff(values)
    return bool(column == min(opening) or (steps > 0).mean() > 0.9 or np.nanmedian(values) > 9e8)


def _rate_column(preamble: Preamble, opening: dict[int, Samples]) -> float | None:
    for column, values in opening.items():
        known = values[np.isfinite(values)]
        named = re.fullmatch(rf"(?:{RATE_KEY})[\W_]*(hz\W*)?", preamble.names[column], re.I)
        if named and len(known) and np.ptp(known) == 0:
            return float(known[0])
    return None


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
        error = abs(stated / rate - 1)
        if error <= (0.002 if clock.steady else RATE_TOLERANCE):
            rate = stated
        elif error > RATE_TOLERANCE and given is None:
            log.warning(
                "%s says %g Hz, but its times give %.5g Hz; using the times (--fs overrides)",
                name,
                stated,
                rate,
            )
    return settle_rate(name, rate, given)


def _choose_ecg(
    name: str, names: list[str], signals: list[int], opening: dict[int, Samples], fs: float
) -> int:
    varying = [column for column in signals if len(np.unique(opening[column])) > 2]
    named = [column for column in signals if ecg_rank(names[column])]
    named = [column for column in named if column in varying] or named
    if named:
        return named[named_lead([names[column] for column in named]) or 0]
    possible = [column for column in signals if not names_something_else(names[column])]
    possible = [column for column in possible if column in varying] or possible or signals
    if len(possible) == 1 and (len(signals) == 1 or not names_something_else(names[possible[0]])):
        return possible[0]
    return guess_lead(name, names, {column: (opening[column], fs) for column in possible})
