"""What the lines above a table say: its columns' names and units, the sampling rate and the start.

Those lines may also name the wearer. Nothing else is taken from them, and they are never quoted.
"""

import contextlib
import json
import re
from dataclasses import dataclass, field
from datetime import datetime

from beatwire.devices.files.columns.clock import names_time, stated_unit
from beatwire.devices.files.leads import ecg_rank, find_volts, is_lead_name, words
from beatwire.devices.files.text.cells import is_number, split_cells
from beatwire.devices.files.text.table import Table, is_blank
from beatwire.stream.source import MIN_RATE

_FIGURE = r"(?<![\d.])(\d+(?:[.,]\d+)?(?:e\+?\d)?)"
_RATE_KEY = r"sampl(?:e|ing)[ _-]*(?:rate|freq(?:uency)?)|(?<![a-z])(?:fs|srate|sfreq)|abtastrate|messrate"
_HERTZ = r"(k?)(?:hz|hertz|hercios|herc|гц|герц|赫兹|赫茲|ヘルツ|헤르츠|sps|samples?\s*(?:/|per )s)"
_KEYED_RATE = re.compile(
    rf"(?:{_RATE_KEY})(?:[ _]*[(\[]?(k?)hz[)\]]?)?[\s:=,;|\"']*{_FIGURE}\s*(?:{_HERTZ})?", re.I
)
_ANY_RATE = re.compile(rf"{_FIGURE}\s*{_HERTZ}", re.I)
_INTERVAL = re.compile(
    rf"(?:sampl\w*[ _]*(?:interval|period)[\s:=,;\"']*|^\W*){_FIGURE}\s*(ms|sec|s\b)", re.I
)
_OTHER_HERTZ = re.compile(r"filt|notch|pass|mains|line freq|cut-?off|band|[hl]pf|netz|\d ?- ?\d+ ?hz", re.I)
_UNIT = re.compile(
    r"[mµμun]?(v|s|sec|secs)|(milli|micro|nano)?(seconds|volts)|min|minutes|hours|no_units|adu|counts|a\.?u\.?|bpm|nu|%|mmhg"
    r"|-|ticks|[hms:.]{5,}( [dmy/]+)?|[\d.,]+ sec",
    re.I,
)
_TIME_UNIT = re.compile(r"\btime\w*(?:[ _]*units?\W+|\W+(?:(?:is|are) )?in )(\w+)", re.I)
_MOMENT = re.compile(r"((?:19|20)\d\d-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d+)?) ?(Z|[+-]\d\d:?\d\d)?")
_NO_START = re.compile(r"birth|born|dob|geburt|naiss|nacim|nasci|export|print|saved|\bend|stop", re.I)
_PERSONAL = re.compile(
    r"\b(\w*name|nom|nombre|nome|naam|navn|namn|patient\w*|subject|dob|born)\b|birth|geburt|naiss|nacim|nasci"
    r"|имя|姓名|名前|이름|\d{4}-\d\d|\d[./]\d\d?[./]\d\d",
    re.I,
)


@dataclass
class Preamble:
    names: list[str]  # "" where a column has none
    units: list[str]
    fs: float | None = None
    hints: list[str] = field(default_factory=list)  # each column's name and unit together
    start: datetime | None = None


def read_preamble(lines: list[str], table: Table) -> Preamble:
    lines = [line for line in lines if not is_blank(line)]
    width = len(table.spellings)
    names, units = _opensignals_names(lines), [""] * width
    if not names:
        names, units = _header_rows(lines, table)
    names = [
        name or spelling.label for name, spelling in zip(names + [""] * width, table.spellings, strict=False)
    ]
    units = (units + [""] * width)[:width]
    hints = [f"{name} {unit}" for name, unit in zip(names, units, strict=True)]
    general = next(filter(None, map(find_volts, lines)), "") if not any(map(find_volts, hints)) else ""
    volts = [
        "V" if unit == "V" else find_volts(hint) or general for unit, hint in zip(units, hints, strict=True)
    ]
    time_unit = next((match[1] for match in map(_TIME_UNIT.search, lines) if match), "")
    hints = [f"{hint} {time_unit}" if names_time(hint) and not stated_unit(hint) else hint for hint in hints]
    return Preamble(names, volts, _find_rate(lines, units), hints, _find_start(lines))


def _find_start(lines: list[str]) -> datetime | None:
    for line in lines:
        if (match := _MOMENT.search(line)) and not _NO_START.search(line):
            with contextlib.suppress(ValueError):
                return datetime.fromisoformat(match[1] + (match[2] or ""))
    return None


def _opensignals_names(lines: list[str]) -> list[str]:
    """OpenSignals describes each device's columns in one line of JSON."""
    for line in lines:
        if '"column' not in line.lower():
            continue
        try:
            text = line[line.index("{") : line.rindex("}") + 1]
            devices = json.loads(text.replace('""', '"') if text.startswith('{""') else text).values()
            names = []
            for device in sorted(devices, key=lambda device: device.get("position", 0)):
                columns, sensors = [str(column) for column in device["column"]], device.get("sensor", [])
                first = len(columns) - len(sensors)  # the analogue channels come last
                names += columns[:first]
                names += [
                    f"{column} {sensor}" for column, sensor in zip(columns[first:], sensors, strict=True)
                ]
            return names
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
            continue
    return []


def _header_rows(lines: list[str], table: Table) -> tuple[list[str], list[str]]:
    width = len(table.spellings)
    units: list[str] = []
    for line in reversed(lines[-4:]):
        text = line.lstrip("#% ")
        cells = split_cells(text, table.delimiter)
        if table.delimiter == " " and len(cells) != width:
            cells = split_cells(re.sub(r"\s{2,}", "\t", text.strip()), "\t")
        while cells and not cells[-1]:
            cells.pop()
        in_units = 2 * sum(bool(_UNIT.fullmatch(cell)) for cell in cells) >= len(cells) >= min(width, 2)
        if not units and in_units and not any(map(ecg_rank, cells)):
            units = cells
            continue
        if width == 1:  # nothing tells this name from a title, which may be anyone's name
            cells = [re.sub(r"(?i)^(labels?\W+|lead[,;\t]\W*)", "", text.strip("\"' ,;\t"))]
            if is_lead_name(cells[0]):
                return cells, units
        elif (
            len(cells) >= width
            and 2 * sum(map(bool, cells[1:width])) >= width - 1
            and not is_number(cells[1])
        ):
            commented = text != line.lstrip() and not any(map(ecg_rank, cells)) and "time" not in words(text)
            # A line with just a key and a value is no header, and a longer one only names its columns.
            if not commented and not (
                _PERSONAL.search(text) and (width == 2 or not any(map(ecg_rank, cells)))
            ):
                return list(map(_close_bracket, cells)), units
    # A lone header such as `time,mV` gives the names too.
    named = units and (_UNIT.fullmatch(units[0]) or units[0].lower() in ("t", "time", "millis", "micros"))
    return units if named else [], units


def _close_bracket(name: str) -> str:
    """Cells lose the brackets at their ends, which `ECG (mV)` needs."""
    return name + ")" * (name.count("(") - name.count(")")) + "]" * (name.count("[") - name.count("]"))


def _find_rate(lines: list[str], units: list[str]) -> float | None:
    for line in lines:
        if match := _KEYED_RATE.search(line):
            return _rate(match[2], bool(match[1] or match[3]))
    for text in [*units, *(line for line in lines if "sampl" in line.lower())]:
        match = _INTERVAL.search(text)
        if match and (interval := float(match[1].replace(",", "."))):
            rate = (1000 if match[2].lower() == "ms" else 1) / interval
            return float(round(rate)) if 1 < rate < 1e6 and abs(rate / round(rate) - 1) < 1e-3 else rate
    # In other languages the key is unknown, but the unit gives the rate away.
    loose = {
        _rate(match[1], bool(match[2]))
        for line in lines
        if not _OTHER_HERTZ.search(line)
        for match in _ANY_RATE.finditer(line)
    }
    return loose.pop() if len(loose) == 1 else None


def _rate(figure: str, kilo: bool) -> float:
    rate = float(figure.replace(",", "."))
    thousands = rate < MIN_RATE and re.fullmatch(r"[1-4][.,]\d{3}", figure)  # 1,000 Hz
    return float(round(rate * 1000, 6)) if kilo or thousands else rate
