"""Lines of text, as Arduino sketches print them: `512`, `10234,512`, `ECG:512`, and `!` for leads off."""

import math
import re
from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from statistics import median
from typing import NamedTuple

from beatwire.devices.serial.stamps import Stamps
from beatwire.devices.serial.wire import Reading
from beatwire.errors import BeatwireError

LONGEST_LINE = 256
WINDOW = 64  # lines watched for a pattern; as many strange ones in a row end it
PATTERN = 20  # lines of one shape that make a pattern; a boot log has fewer

_NUMBER = r"[-+]?(?:\d{1,20}(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d{1,2})?"
_BARE = re.compile(_NUMBER, re.ASCII)
_LABELLED = re.compile(rf"([A-Za-z][\w ()\[\]/-]{{0,40}}?)\"? *[:=]\s*({_NUMBER})(?![\d.x])", re.ASCII)
_SEPARATOR = re.compile(r"\s*[,;|]\s*|\s+")
_LEAD = r"(?<![a-z])(?:lead|electrode)s?"
_WHICH = r" (?:i{1,3}|v?\d|[rl][al])"  # as in `Lead II` and `Lead RA`
_FAULT = (
    r"off|error|fault|fail(?:ure|ed)?|loose|detached|disconnected|unplugged"
    r"|not (?:\w+ly )?(?:connected|attached|detected|found)"
)
_LEAD_FAULT = re.compile(
    rf"{_LEAD}(?:{_WHICH})?(?: is| are)?[ _:-]*(?:{_FAULT})\b|\bcheck (?:\w+ )?{_LEAD}\b", re.IGNORECASE
)
_NO_LEAD = re.compile(rf"\bno {_LEAD} (?:connected|attached|detected|found|contact)", re.IGNORECASE)
# `Lead-off detection enabled` and `Leads off: no` name the fault without reporting it.
_NO_FAULT = re.compile(r"detection|enabled|disabled|cleared|\b(?:no|none|false|ok)\W*$|^no\b", re.IGNORECASE)
_REMARK = re.compile(r"\W*[^\W\d]{2}[^\x00-\x08\x0b-\x1f\ufffd]*")
_ECG = re.compile(r"e[ck]g", re.IGNORECASE)
_TIME = re.compile(r"t$|ts$|[mu]s$|time|milli|micro", re.IGNORECASE)


class Row(NamedTuple):
    labels: tuple[str, ...]  # empty strings for bare values
    values: list[float]


def parse_row(line: str) -> Row | None:
    if _BARE.fullmatch(line):
        return Row(("",), [float(line)])
    if pairs := _LABELLED.findall(line):
        if "0x" in line:  # an ESP32's boot log: `load:0x3fff0030,len:1184`
            return None
        return Row(tuple(label for label, _ in pairs), [float(value) for _, value in pairs])
    fields = _SEPARATOR.split(line.rstrip(",;|"))
    if all(map(_BARE.fullmatch, fields)):
        return Row(("",) * len(fields), list(map(float, fields)))
    return None


def reports_lead_off(line: str, row: Row | None) -> bool:
    if row is not None:  # `Leads off: 1` and `ECG lead error: 3` hold a flag or a code, and no sample
        fault = _LEAD_FAULT.search(row.labels[0]) if len(row.labels) == 1 else None
        return fault is not None and fault.end() == len(row.labels[0].rstrip()) and row.values[0] != 0
    if line == "!" or _NO_LEAD.search(line):
        return True
    return bool(_LEAD_FAULT.search(line) and not _NO_FAULT.search(line))


def _counts_up(values: Sequence[float]) -> bool:
    steps = [after - before for before, after in pairwise(values)]
    if steps.count(1) >= len(steps) - 1:  # a counter, which may wrap
        return True
    if min(steps) < 0:
        return False
    if max(steps) == 1:  # milliseconds, above 1 kHz
        return steps.count(1) >= len(steps) / 4
    usual = median(steps)
    return usual > 0 and sum(abs(step - usual) <= usual / 2 + 1 for step in steps) >= 0.8 * len(steps)


class TextDecoder:
    """Waits until lines of one shape repeat, picks the ECG among their fields, and then follows it."""

    def __init__(self, lead: str | None = None) -> None:
        self.choice: str | None = None
        self._lead = lead
        self._rest = b""
        self._first = True
        self._ever_chose = False
        self._header: list[str] = []
        self._window: deque[Row | None] = deque(maxlen=WINDOW)
        self._shape: tuple[str, ...] | None = None
        self._column = 0
        self._clock_column = 0
        self._stamps: Stamps | None = None
        self._strange = 0
        self._lost = 0
        self._signed = False
        self._previous = -1.0

    @property
    def rate(self) -> float | None:
        return self._stamps.rate if self._stamps else None

    def feed(self, data: bytes) -> list[Reading]:
        *lines, rest = (self._rest + data).replace(b"\r", b"\n").split(b"\n")
        self._rest = rest[: LONGEST_LINE + 1]
        readings: list[Reading] = []
        for raw in lines:
            line = "\ufffd" if len(raw) > LONGEST_LINE else raw.decode(errors="replace").strip()
            if line:
                self._take(line, readings)
            self._first = False
        return readings

    def _take(self, line: str, readings: list[Reading]) -> None:
        row = parse_row(line)
        if reports_lead_off(line, row):
            self._window.clear()
            self._mark_lead_off(readings)
        elif self._shape is None:
            self._watch(line, row, readings)
        elif row is None or not self._follow(row, readings):
            label = self._shape[self._column]
            # A remark such as `BPM: 72` takes no sample's place. Anything else was a sample once.
            if not _REMARK.fullmatch(line) or line in ("nan", "inf", "ovf") or (label and label in line):
                self._lost += 1
            self._strange += 1
            if self._strange >= WINDOW:
                self._shape, self._lost = None, max(1, self._lost)

    def _watch(self, line: str, row: Row | None, readings: list[Reading]) -> None:
        if row is None:
            self._header = _SEPARATOR.split(line) if line.isalpha() else re.split(r"\s*[,;|\t]\s*", line)
        # The port may have opened in the middle of the first line: `12` of `512`.
        self._window.append(None if self._first else row)
        shapes = Counter(seen.labels for seen in self._window if seen)
        if row is None or shapes[row.labels] < PATTERN:
            return
        wanted = (shape for shape, count in shapes.items() if count > 4 and self._named(shape) is not None)
        shape = next(wanted, row.labels)
        if self._choose(shape, [seen.values for seen in self._window if seen and seen.labels == shape]):
            for seen in self._window:
                if seen:
                    self._follow(seen, readings)
            self._window.clear()
        elif shapes[shape] == WINDOW and not self._ever_chose:
            fields = ", ".join(name or str(at + 1) for at, name in enumerate(self._names(shape)))
            raise BeatwireError(f"--lead {self._lead} names no field; the board prints {fields}")

    def _names(self, shape: tuple[str, ...]) -> Sequence[str]:
        return self._header if not shape[0] and len(self._header) == len(shape) > 1 else shape

    def _named(self, shape: tuple[str, ...]) -> int | None:
        for at, name in enumerate(self._names(shape)):
            if self._lead.lower() in (name.lower(), str(at + 1)) if self._lead else _ECG.search(name):
                return at
        return None

    def _choose(self, shape: tuple[str, ...], rows: list[list[float]]) -> bool:
        names, columns = self._names(shape), list(zip(*rows, strict=True))
        column = self._named(shape)
        if column is None and self._lead:
            return False
        clock = next((at for at, name in enumerate(names) if _TIME.match(name)), 0)
        timed = len(shape) > 1 and clock != column and _counts_up(columns[clock])
        if column is None:
            signals = [at for at in range(len(shape)) if not (timed and at == clock)]
            column = next((at for at in signals if len(set(columns[at])) > 1), signals[0])
        self._shape, self._column, self._clock_column = shape, column, clock
        self._stamps = Stamps(columns[clock]) if timed else None
        self.choice = f"field {names[column] or column + 1}" if len(shape) > 1 else None
        self._ever_chose = True
        return True

    def _follow(self, row: Row, readings: list[Reading]) -> bool:
        assert self._shape is not None
        label = self._shape[self._column]
        if row.labels == self._shape:
            value = row.values[self._column]
        elif label and label in row.labels and self._stamps is None:
            value = row.values[row.labels.index(label)]
        else:
            return False
        self._strange = 0
        if label and self._means_lead_off(value):
            self._mark_lead_off(readings)
        elif self._stamps:
            readings += self._stamps.place(row.values[self._clock_column], Reading(value, self._lost))
        else:
            readings.append(Reading(value, self._lost))
        self._lost = 0
        return True

    def _means_lead_off(self, value: float) -> bool:
        """`ECG:-1` is a mark among ADC counts, but a sample in a signal that wanders through zero."""
        previous, self._previous = self._previous, value
        self._signed |= value < 0 and value != -1
        return value == -1 and not self._signed and (previous == -1 or previous > 50)

    def _mark_lead_off(self, readings: list[Reading]) -> None:
        readings.append(Reading(math.nan, lead_off=True))
        if self._stamps:
            self._stamps.forget()


@dataclass(frozen=True)
class Text:
    line: str = "{count}\r\n"  # what the emulator prints; the decoder takes any style
    span = (0, 1023)
    wrap = None

    def decoder(self, lead: str | None = None) -> TextDecoder:
        return TextDecoder(lead)

    def encode(self, counts: Sequence[int | None], first: int, fs: float) -> bytes:
        lines = (
            "!\r\n" if count is None else self.line.format(count=count, millis=int(at * 1000 / fs))
            for at, count in enumerate(counts, first)
        )
        return "".join(lines).encode()
