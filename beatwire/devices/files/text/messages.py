"""The messages in a text file: JSON Lines, MQTT logs, and tables with many samples in a cell."""

import json
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import orjson

from beatwire.devices.files.text.cells import is_number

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
        if topic and not (topic[1] or "")[:1].isdecimal():  # a time of arrival is no topic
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
                return max(reversed(above), key=lambda names: len(set(filter(None, names)))), delimiter
            if not row and match.start() and 1 < len(cells) < 20 and all(map(_is_packed, lines[:3])):
                return [f"column {place}" for place in range(1, len(cells) + 1)], delimiter
            break
    return None


def _is_packed(line: str) -> bool:
    return bool(_PACKED_CELL.search(line))


def _split(line: str, delimiter: str) -> list[str]:
    cells = re.findall(rf'(?:^|{delimiter}) *("(?:[^"]|"")*+"|\[[^\]]*\]|[^{delimiter}]*)', line)
    return [cell.strip('"[] ') for cell in cells]


def from_cells(lines: list[str], names: list[str], delimiter: str) -> list[Message]:
    rows = (_split(line, delimiter) for line in lines if line.strip(",;\t "))
    return [
        from_document(dict(zip(names, cells, strict=True)))
        for cells in rows
        if cells != names and len(cells) == len(names)
    ]
