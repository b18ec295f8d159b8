"""The messages in a text file: JSON Lines, MQTT logs, and tables with many samples in a cell."""

import json
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import orjson

from beatwire.devices.files.leads import names_ecg_lead
from beatwire.devices.files.text.cells import is_number
from beatwire.stream.source import Samples

LEAST_PACKET = 5  # samples in a row of consecutive ones

_TOPIC = re.compile(r"\s*(?:[^\s{]+\s+){0,2}?([^\s{]+)\s+(?=\{)|\s*(\S+/\S+)\s+")
_PACKED_CELL = re.compile(r'["\[]\s*(?:-?\d[\d.]*[,; ] ?){8}|[;\t](?:-?\d[\d.]*,){8}')


class Message(NamedTuple):
    payload: bytes
    fields: dict[str, Any]  # by path, such as `ecg.value`

    def has_numbers(self, path: str) -> bool:
        value = self.fields.get(path)
        if isinstance(value, str):
            return bool(re.match(r"[-+.]*\d[-+\d.eE]*([,;\s]|$)|!$|nan", value, re.I))
        return path in self.fields


def from_document(document: Any, payload: bytes | None = None) -> Message:
    fields = dict(_leaves(document, "")) if isinstance(document, dict) else {"samples": document}
    return Message(payload or json.dumps(document).encode(), fields)


def _leaves(document: dict[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for key, value in document.items():
        if not isinstance(value, dict):
            yield prefix + key, value
        elif prefix.count(".") < 8:
            yield from _leaves(value, f"{prefix}{key}.")


def from_lines(lines: list[str]) -> list[Message]:
    """Each line is a payload, perhaps after its topic, as `mosquitto_sub -v` prints them."""
    messages = []
    for line in filter(str.strip, lines):
        topic = None if line[0] in "{[" else _TOPIC.match(line)
        text = line[topic.end() if topic else 0 :].strip(" \t\0\ufeff")
        text = text.removesuffix(",") if text.endswith(("},", "],")) else text
        payload = text.encode(errors="replace")
        message = from_document(_read_json(payload) if text[:1] in "{[" else text, payload)
        if topic and not re.fullmatch(r"[\d.:+TZ-]+", topic[1] or ""):  # a time of arrival is no topic
            message.fields.setdefault("topic", topic[1] or topic[2])
        messages.append(message)
    return messages


def _read_json(payload: bytes) -> Any:
    try:
        return orjson.loads(payload)
    except orjson.JSONDecodeError:
        try:  # the samples are left to the parser, so any number will do for one that is missing
            return orjson.loads(re.sub(rb"-?\b(NaN|nan|Infinity|inf)\b", b"null", payload))
        except orjson.JSONDecodeError:
            return {}


def rows_are_packets(rows: Samples) -> bool:
    """Whether the signal runs along each row and on into the next, rather than down a column."""
    rows = rows[np.isfinite(rows).all(axis=1)]
    if len(rows) < 3 or rows.shape[1] < LEAST_PACKET:
        return False
    along = max(np.abs(np.diff(rows)).mean(), np.abs(rows[1:, 0] - rows[:-1, -1]).mean())
    return bool(along < 0.7 * np.abs(np.diff(rows, axis=0)).mean())


def find_packed_cells(lines: list[str]) -> tuple[list[str], str] | None:
    """The names and the delimiter of a table that has many samples in one cell."""
    lines = [line for line in lines[:200] if line.strip(",;\t ")]
    for row, line in enumerate(lines):
        if line[0] != "#" and (match := _PACKED_CELL.search(line)):
            outside = re.sub(r'"[^"]*"|\[[^\]]*\]', "", line)
            delimiter = next((mark for mark in "\t;" if mark in outside), ",")
            cells = _split(line, delimiter)
            above = [_split(other, delimiter) for other in lines[max(row - 2, 0) : row]]
            above = [
                names for names in above if len(names) == len(cells) > 1 and not any(map(is_number, names))
            ]
            if above and (len(lines[row:]) < 3 or _is_packed(lines[row + 1])):
                # Of two rows, the other is a title, or holds units or groups.
                names = max(reversed(above), key=lambda names: len(set(filter(None, names))))
                leads = [cell for text, cell in zip(names, cells, strict=True) if names_ecg_lead(text)]
                return None if leads and all(map(is_number, leads)) else (names, delimiter)
            if not row and match.start() and 1 < len(cells) < 20 and all(map(_is_packed, lines[:3])):
                return [f"column {place}" for place in range(1, len(cells) + 1)], delimiter
            break
    return None


def _is_packed(line: str) -> bool:
    return bool(_PACKED_CELL.search(line))


def _split(line: str, delimiter: str) -> list[str]:
    cells = re.findall(rf'(?:^|{delimiter}) *("(?>(?:[^"]|"")*)"|\[[^\]]*\]|[^{delimiter}]*)', line)
    return [cell.strip('"[] ') for cell in cells]


def from_cells(lines: list[str], names: list[str], delimiter: str) -> list[Message]:
    rows = (_split(line, delimiter) for line in lines if line.strip(",;\t "))
    return [
        from_document(dict(zip(names, cells, strict=True)))
        for cells in rows
        if cells != names and len(cells) == len(names)
    ]
