"""Recognises the columns that keep time, and measures the sampling rate from them."""

import math
import re
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from beatwire.devices.files.leads import words
from beatwire.stream.source import Samples

HOUR_S = 3600.0
DAY_S = 86_400.0
LOOK_AHEAD_S = 3.0  # a late time stamp is a gap only if the ones this long after it stay late
ARRIVAL_JITTER_S = 0.15  # of stamps made by the computer that received the samples

UNIT_NAMES = {1.0: "seconds", 1e-3: "milliseconds", 1e-6: "microseconds", 1e-9: "nanoseconds"}
UNIT_NAMES |= {60.0: "minutes", HOUR_S: "hours", DAY_S: "days"}
_UNIT_WORDS = (
    (1e-9, re.compile(r"ns|nanos?(ec\w*)?")),
    (1e-6, re.compile(r"[uμ]s(ec)?|micros(e[ckg]\w*)?")),
    (1e-3, re.compile(r"ms(ecs?)?|мс|mill?is(s?e[ckg]\w*)?|毫秒")),
    (1.0, re.compile(r"s|se[ckg]s?|se[ckg][ou]nd\w*|сек|秒")),
    (60.0, re.compile(r"mins?|minut\w*|мин")),
    (HOUR_S, re.compile(r"h|hrs|hours?|stunden")),
    (DAY_S, re.compile(r"days?")),
)
_TIME_WORD = re.compile(
    r"time|zeit|temps|tiempo|tempo|tijd|czas|waktu|zaman|время|时间|時間|시간|^(t|ts|tid)$"
)
_INDEX_WORD = re.compile(r"index|idx|seq|count|^(samples?|n|i|no|nr)$")


def names_time(hint: str) -> bool:
    return any(map(_TIME_WORD.search, words(hint)))


def stated_unit(hint: str) -> float | None:
    hint = re.sub(r"(?i)of[ _]?(the[ _])?day", "", hint)
    parts = words(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", hint)) + words(hint)
    return next((unit for unit, pattern in _UNIT_WORDS if any(map(pattern.fullmatch, parts))), None)


@dataclass(frozen=True)
class Counter:
    """A column that numbers the rows, perhaps wrapping round."""

    column: int
    step: int
    modulus: int | None

    def advances(self, counts: Samples) -> Samples:
        """The samples from each row to the next: 1 unless some were lost, and negative at a restart."""
        steps = np.diff(counts)
        if self.modulus:
            steps %= self.modulus
        else:  # it may wrap later than the file's opening showed
            steps[(steps < 0) & (np.frexp(counts[:-1] + self.step)[0] == 0.5) & (counts[1:] == 0)] = self.step
        return np.where(np.isfinite(steps) & (steps != 0), np.ceil(steps / self.step), 1)


def find_counter(column: int, values: Samples, hint: str) -> Counter | None:
    values = values[np.isfinite(values)]
    steps = np.diff(values)
    if len(steps) < 8 or (values != np.rint(values)).any():
        return None
    if values[0] > 9e8:
        return None  # a date
    indexed = any(map(_INDEX_WORD.search, words(hint))) and not names_time(hint)
    if not indexed and (stated_unit(hint) or (names_time(hint) and values[0] > 1)):
        return None
    wraps = steps < 0
    step = np.median(steps)
    # Milliseconds at about 1 kHz also rise by one, but now and then by none or two.
    if step not in (1, 2) or (steps[~wraps] == step).mean() < (0.8 if indexed else 0.995):
        return None
    modulus = None
    if wraps.any():
        cycle = np.median(step - steps[wraps])
        if wraps.mean() > 0.15:
            return None
        if cycle >= np.ptp(values) and (wraps.sum() > 1 or math.frexp(cycle)[0] == 0.5):
            modulus = int(cycle)
    return Counter(column, int(step), modulus) if step == 1 or modulus or indexed else None


@dataclass(frozen=True)
class Clock:
    """A column of time stamps."""

    column: int
    unit: float  # seconds
    daily: bool  # whether it starts again at midnight
    period: float  # seconds between samples
    steady: bool  # stamped sample by sample, not in bursts as they arrived
    tolerance: float  # seconds late that are not yet a gap
    window: int  # rows to look ahead
    precision: float = 0.0  # of `period`, as a fraction

    @property
    def fs(self) -> float:
        """The roundest rate that the stamps allow: 360, not 359.9994."""
        rate = 1 / self.period
        rounded = (round(rate, digits) for digits in range(4))
        return next((near for near in rounded if abs(near - rate) <= rate * self.precision), round(rate, 4))

    def for_stretch(self, times: Samples) -> "Clock":
        """Stamps that began well may come to jitter, or lose digits as they grow."""
        if self.steady and _catches_up(np.diff(times), self.period, self.tolerance):
            return replace(self, steady=False, tolerance=ARRIVAL_JITTER_S)
        return self

    def lateness(self, times: Samples, slots: Samples) -> tuple[NDArray[np.intp], Samples]:
        """The rows followed by a suspiciously long wait, and how much of each wait is never made up."""
        delays = times - slots * self.period
        rows = np.flatnonzero(np.diff(delays) > self.tolerance)
        lasting = np.array([delays[row + 1 : row + 1 + self.window].min() - delays[row] for row in rows])
        if self.steady and len(rows):  # the wait itself is then the better measure
            waits = delays[rows + 1] - delays[rows]
            lasting = np.where(lasting > 0.4 * waits, np.where(lasting > waits - 0.02, waits, lasting), 0)
        elif len(rows):  # measure from the promptest stamp before each gap, since the last may be late itself
            start = 0
            for index in np.flatnonzero(lasting > self.tolerance):
                row = rows[index]
                lasting[index] += delays[row] - delays[max(start, row - self.window) : row + 1].min()
                start = row + 1
        return rows, lasting


def to_seconds(stamps: Samples, unit: float, daily: bool) -> Samples:
    seconds = stamps * unit
    if daily:
        known = np.flatnonzero(np.isfinite(seconds))
        before, after = seconds[known[:-1]], seconds[known[1:]]
        back = before - after
        turns = {
            HOUR_S: (before < HOUR_S) & (back > HOUR_S - 60),  # minutes and seconds alone
            12 * HOUR_S: (back > 2 * HOUR_S) & (before < 13 * HOUR_S) & (after >= HOUR_S),  # 12:59, then 1:00
            DAY_S: back > 2 * HOUR_S,
        }
        turns[12 * HOUR_S] |= (before < 12 * HOUR_S) & (back > 12 * HOUR_S - 60)  # 11:59, then 0:00
        seconds[known[1:]] += np.cumsum(np.select(list(turns.values()), list(turns)))
    return seconds


def mend(times: Samples, period: float) -> Samples:
    """Replace the stamps that are absent, or that a damaged line has set apart from both neighbours."""
    times = times.copy()
    before, middle, after = times[:-2], times[1:-1], times[2:]
    apart = (np.minimum(before, after) - middle > 4 * period) | (
        middle - np.maximum(before, after) > 4 * period
    )
    middle[apart & (after >= before)] = np.nan
    known = np.isfinite(times)
    if known.all() or not known.any():
        return times
    rows = np.arange(len(times))
    return np.interp(rows, rows[known], times[known] - rows[known] * period) + rows * period


def find_clock(
    column: int, values: Samples, hint: str, kind: str, slots: Samples | None, expected: float | None
) -> Clock | None:
    """Measure a column of stamps. `slots` numbers the rows as a counter does, if there is one.

    `expected` is the rate that the file or the user states.
    """
    known = np.isfinite(values)
    if known.sum() < 4:
        return None
    inner = slice(known.argmax(), len(known) - known[::-1].argmax())  # stamps mended at the ends would count
    values, known, slots = values[inner], known[inner], None if slots is None else slots[inner]
    daily = kind == "clock"
    stamps = to_seconds(values, 1.0, daily)
    rows = np.arange(len(values), dtype=np.float64)
    step = _rough_step(stamps[known], rows[known])
    if not step > 0:
        return None
    unit = 1.0 if kind != "number" else stated_unit(hint) or _guess_unit(stamps[known], step, expected)
    times = mend((stamps - stamps[known][0]) * unit, step * unit)
    waits = np.diff(times)
    usual, grain = float(np.median(waits)), _grain(waits)
    steady = _is_steady(waits, usual, grain)
    if steady:
        period = float(waits[np.abs(waits - usual) <= max(0.3 * usual, 1.01 * grain)].mean())
        tolerance = max(0.5 * period, 1.001 * grain)
    else:
        rows = rows if slots is None else slots
        period, tolerance = _rough_step(times, rows), ARRIVAL_JITTER_S
    if not 1e-12 < period < 1e9:
        return None
    bursts = np.diff(np.flatnonzero(waits > period / 2))
    window = int(min(max(LOOK_AHEAD_S / period, 3 * np.median(bursts) if len(bursts) else 0), 1e5)) + 8
    return _refine(Clock(column, unit, daily, period, steady, tolerance, window), times, rows, grain)


def _is_steady(waits: Samples, usual: float, grain: float) -> bool:
    """Nearly every wait is one period or, where many rows were lost, a whole number of periods."""
    if usual <= 0 or _catches_up(waits, usual, max(0.5 * usual, 1.001 * grain)):
        return False
    if (np.abs(waits - usual) <= 0.3 * usual + 1.01 * grain).mean() > 0.9:
        return True
    periods = waits / usual
    whole = (periods > 0.5) & (np.abs(periods - np.rint(periods)) < 0.05)
    return bool(usual > 3.5 * grain and whole.mean() > 0.95)


def _catches_up(waits: Samples, period: float, tolerance: float) -> bool:
    """Whether stamps often come early or step back. A long wait is then no proof of a loss."""
    early = np.count_nonzero((waits < period - tolerance) & (waits > -1))
    return bool(early >= max(2, 0.2 * np.count_nonzero(waits > period + tolerance)))


def _refine(rough: Clock, times: Samples, slots: Samples, grain: float) -> Clock | None:
    """The period over the whole stretch, with its gaps and restarts taken out."""
    waits, advances = np.diff(times), np.diff(slots)
    rows, lasting = rough.lateness(times, slots)
    gaps = lasting > rough.tolerance
    waits[rows[gaps]] -= lasting[gaps]
    counted = waits > -max(rough.tolerance, 1.0)
    if rough.steady:
        counted[rows[gaps]] = False
    else:  # from the end of one burst to the end of another
        ends = np.flatnonzero(np.diff(times) > rough.period / 2)
        if len(ends) > 2:
            counted[: ends[0]] = counted[ends[-1] :] = False
    span, count = float(waits[counted].sum()), float(advances[counted].sum())
    if span <= 0 or count <= 0:
        return None
    doubt = max(grain, 1e-6) * math.sqrt(1 + gaps.sum()) if rough.steady else max(span / count, 0.02)
    precision = min(doubt / span, 0.002)
    return replace(rough, period=span / count, precision=precision)


def _rough_step(stamps: Samples, rows: Samples) -> float:
    """The usual rise from row to row, measured across enough of them to see through bursts and rounding."""
    waits = np.diff(stamps)
    rising = waits[waits > 0]
    if len(rising) < 2:
        return 0.0
    # Where the stamps come in bursts, the long waits between bursts hold most of the time.
    ends = np.flatnonzero(waits >= min(np.quantile(rising, 0.99), 2 * np.median(rising)) / 2)
    reach = max(min(len(ends) // 8, round(200 * len(ends) / len(waits))), 1)
    first, last = ends[:-reach], ends[reach:]
    return (
        float(np.median((stamps[last] - stamps[first]) / (rows[last] - rows[first]))) if len(first) else 0.0
    )


def _grain(waits: Samples) -> float:
    """The resolution of the stamps, if it is coarse enough to matter; else 0."""
    sample = waits[:5000]
    sample = sample[sample > 0]
    for grain in (1e-3, 1e-4, 1e-5, 1e-6):
        if len(sample) and (np.abs(sample / grain - np.rint(sample / grain)) < 0.05).mean() > 0.98:
            return grain
    return 0.0


def _guess_unit(stamps: Samples, step: float, expected: float | None) -> float:
    """Units lie a thousandfold apart, and ECG rates less than that, so at most one of them fits."""
    for unit in UNIT_NAMES if expected else ():
        if expected and abs(step * unit * expected - 1) < 0.05:
            return unit
    middle = float(np.median(stamps))
    if 20_000 < middle < 800_000 and step < 1e-6:
        return DAY_S  # a spreadsheet's date, or MATLAB's
    units = (1.0, 1e-3, 1e-6, 1e-9)
    for unit in units:
        if 9e8 < middle * unit < 4e9 and 1e-4 < step * unit < 2:
            return unit  # since 1970
    unit = min(units, key=lambda unit: abs(math.log(step * unit * 200)))
    # A slow log in milliseconds looks like a moment of ECG in microseconds.
    return 1e-3 if unit == 1e-6 and step <= 5000 and len(stamps) * step * unit < 2 else unit
