"""Numbers and times, as people and programs write them."""

import csv
import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

PADDING = " \t\"'[]()\u00a0\u202f\u200b\ufeff\0\x1a"
# `!` is what AD8232 sketches print when a lead is off, and `-` is rdsamp's missing sample.
MISSING = frozenset(
    {"", "!", "-", "--", "?", ".", "na", "n/a", "<na>", "nan", "null", "none"}
    | {"#n/a", "#nv", "#div/0!", "#value!", "#wert!", "#ref!", "#num!", "#name?"}
)
EITHER_MARK = ",."

_TIDY = str.maketrans("\u2212\u2013\uff0d\uff0e", "---.", "\u00a0\u202f\u2019'")
_ACCOUNTING = re.compile(r"\((\d+\.?\d*)\)")
_NUMBER = re.compile(r"[-+]?(\d+|\d{1,3}([., ]\d{3})+)?([.,]\d*)?(?<=[\d.,])([eE][-+]?\d+)?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,]\d{3})+")
_LABELLED = re.compile(r">?([^\W\d][^:=]*?)\s*[:=]\s*([^:=]*)")
_UNIT = re.compile(r"(?<=\d)\s*[mµμu]?[Vs]$")
TIME_OF_DAY = re.compile(r"(?<![\d:+-])(?:(\d{1,4}):)?(\d\d?):(\d\d(?:[.,:]\d+)?)(?: ?([AaPp])\.?[Mm])?")
# An atomic group, because early releases of Python 3.11 mismatch a possessive repeat of a group.
_AROUND_TIME = re.compile(r"(?>(?:[\d\s./:+TZ-]|,(?= |\d+$)|(?<![A-Za-z])[A-Za-z]{2,4}(?![A-Za-z]))*)")
_DATE = re.compile(r"\d{1,4}([-./])\d\d?\1\d{1,4}")
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d[T ]")


def split_cells(line: str, delimiter: str) -> list[str]:
    """A space stands for any run of white space, and no delimiter for a single column."""
    if "(" in line:
        line = _ACCOUNTING.sub(r"-\1", line)
    if not delimiter:
        cells = [line]
    elif delimiter == " ":
        cells = [cell for cell in line.split() if cell != "->"]
    else:
        line = line.replace(" -> ", delimiter)  # the Arduino serial monitor's time stamps
        quoted = '"' in line and len(line) < csv.field_size_limit()
        cells = (
            next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            if quoted
            else line.split(delimiter)
        )
    return [cell.strip(PADDING) for cell in cells]


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING


def is_number(cell: str) -> bool:
    cell = _UNIT.sub("", cell).translate(_TIDY)
    return bool(_NUMBER.fullmatch(cell)) and any(map(str.isdecimal, cell))


def is_time(cell: str) -> bool:
    return bool(":" in cell and len(cell) < 60 and TIME_OF_DAY.search(cell) and _AROUND_TIME.fullmatch(cell))


def label_of(cell: str) -> str | None:
    """`ECG` in `ECG:512`, the way of Arduino's plotter."""
    match = _LABELLED.fullmatch(cell) if len(cell) < 80 else None
    return match[1] if match and is_number(match[2]) else None


def is_value(cell: str) -> bool:
    return is_number(cell) or is_time(cell) or bool(label_of(cell) or _DATE.fullmatch(cell))


@dataclass(frozen=True)
class Spelling:
    """How one column is written. `read` gives NaN for a missing value, and raises `ValueError` for junk."""

    kind: str  # number, date (ISO 8601), clock (time of day, or elapsed) or text
    grouping: str = ""  # the mark between thousands; any other mark is the decimal one
    label: str = ""

    def read(self, cell: str) -> float:
        try:
            if self.kind == "number":
                return self._read_number(cell)
            return _read_date(cell) if self.kind == "date" else _read_clock(cell)
        except ValueError:
            if is_missing(cell):
                return math.nan
            raise

    def read_or_nan(self, cell: str) -> float:
        try:
            return self.read(cell)
        except ValueError:
            return math.nan

    def _read_number(self, cell: str) -> float:
        if self.label:
            if not cell.lstrip(">").startswith(self.label):
                raise ValueError(cell)
            cell = cell.lstrip(">")[len(self.label) :].lstrip(":= ")
        if self.grouping == EITHER_MARK:
            if not cell.isdecimal() and _GROUPED.fullmatch(cell):
                cell = cell.replace(",", "").replace(".", "")
        elif self.grouping:
            cell = cell.replace(self.grouping, "")
        try:
            return float(cell.replace(",", "."))
        except ValueError:
            if not is_number(cell):
                raise
        cell = _UNIT.sub("", cell).translate(_TIDY).replace(" ", "")
        if "," in cell and "." in cell:
            cell = cell.replace(min(",.", key=cell.index), "")
        return float(cell.replace(",", "."))


def read_moment(cell: str) -> datetime:
    return datetime.fromisoformat(cell.replace(" UTC", "Z"))


def _read_date(cell: str) -> float:
    moment = read_moment(cell)
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def _read_clock(cell: str) -> float:
    """Any date beside the time is ignored, so that the order of its day and month does not matter."""
    match = TIME_OF_DAY.search(cell)
    if not match:
        raise ValueError(cell)
    hours = int(match[1] or 0)
    if match[4]:
        hours = hours % 12 + (12 if match[4] in "Pp" else 0)
    return hours * 3600 + int(match[2]) * 60 + float(match[3].replace(",", ".").replace(":", "."))


def learn_spelling(column: Sequence[str]) -> Spelling:
    cells = [cell for cell in column if not is_missing(cell)]
    half = len(cells) / 2
    numbers = [cell for cell in cells if is_number(cell)]
    if len(numbers) > half or not cells:
        return Spelling("number", _find_grouping(numbers))
    if sum(map(is_time, cells)) > half:
        try:
            iso = _ISO_DATE.match(cells[len(cells) // 2]) and math.isfinite(
                _read_date(cells[len(cells) // 2])
            )
        except ValueError:
            iso = False
        return Spelling("date" if iso else "clock")
    label, count = Counter(map(label_of, cells)).most_common(1)[0]
    return Spelling("number", label=label) if label and count > half else Spelling("text")


def _find_grouping(numbers: list[str]) -> str:
    """`1,023` is a thousand and more if it stands among values like `998`, and never like `0,998`."""
    marked = [cell for cell in numbers if "," in cell or "." in cell]
    hundreds = sum(len(cell.lstrip("+-")) == 3 for cell in numbers)
    if not marked:
        return EITHER_MARK if hundreds else ""  # the few values over 999 may have gone unseen
    marks = {mark for mark in EITHER_MARK if any(mark in cell for cell in marked)}
    if len(marks) != 1 or not all(map(_GROUPED.fullmatch, marked)):
        return ""
    mark = marks.pop()
    return mark if hundreds > len(numbers) / 100 or any(cell.count(mark) > 1 for cell in marked) else ""
