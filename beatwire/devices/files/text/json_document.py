"""A file that is one JSON value."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from beatwire.devices.files.arrays import flatten, open_arrays
from beatwire.devices.files.columns.rates import Key, own_rate
from beatwire.devices.files.columns.reader import as_numbers
from beatwire.devices.files.decoding import decode_all
from beatwire.devices.files.formats import strip_remarks
from beatwire.devices.files.leads import ecg_rank
from beatwire.devices.files.limits import MB, check_size
from beatwire.devices.files.recording import Recording
from beatwire.devices.files.text.cells import learn_spelling
from beatwire.devices.files.text.message_reader import STUDIED, open_messages
from beatwire.devices.files.text.messages import from_document, rows_are_packets
from beatwire.errors import BeatwireError

MAX_BYTES = 200 * MB
MAX_VALUES = 24_000_000
MOST_LEADS, LONGEST_PACKET = 12, 500  # fewer rows, or longer ones, may each be a lead
# What each costs in memory, against one number.
_WEIGHTS = {b",": 1, b'"': 1, b"[": 2, b"{": 6}
_ADVICE = "save it as CSV or JSON Lines, which have no such limit"


def open_json(name: str, path: Path, lead: str | None, fs: float | None) -> Recording:
    variables = flatten(_load(name, path))
    rows = {key: value for key, value in variables.items() if _holds_objects(value)}
    variables = {key: _as_array(value) for key, value in variables.items() if key not in rows}

    def merit(key: Key) -> tuple[bool, int]:
        size = len(rows[key]) * str(rows[key][0]).count(",") + len(rows[key]) if key in rows else 0
        size = size or np.size(variables[key])
        return size >= 50 and ecg_rank(" ".join(key)) > 0, size

    arrays = [key for key, value in variables.items() if isinstance(value, np.ndarray)]
    best = max([*rows, *arrays], key=merit, default=None)
    if best not in rows:
        return open_arrays(name, variables, lead, fs)
    objects = rows[best]
    blocks = (
        list(map(from_document, objects[at : at + 8 * STUDIED])) for at in range(0, len(objects), 8 * STUDIED)
    )
    return open_messages(name, blocks, lead, fs, stated=own_rate(best, variables, [*rows, *arrays]))


def _load(name: str, path: Path) -> Any:
    check_size(name, path.stat().st_size, MAX_BYTES, _ADVICE)
    content = path.read_bytes()
    if sum(weight * content.count(mark) for mark, weight in _WEIGHTS.items()) > MAX_VALUES:
        raise BeatwireError(f"{name} holds too many values to load as JSON; {_ADVICE}")
    text = strip_remarks(decode_all(content))
    del content
    try:
        return json.loads(text, object_hook=_unwrap, parse_int=_read_integer)
    except json.JSONDecodeError as error:
        raise BeatwireError(
            f"{name} is broken JSON at line {error.lineno}, column {error.colno} ({error.msg}); save it again"
        ) from None
    except RecursionError:
        raise BeatwireError(f"{name} is JSON nested too deeply; save the ECG as a list of numbers") from None


def _read_integer(text: str) -> float:
    return int(text) if len(text) < 20 else float(text)


def _unwrap(fields: dict[str, Any]) -> Any:
    """pandas writes a column as an object whose keys number the rows, or give their Unix times."""
    if len(fields) <= 50 or not all(map(str.isdecimal, fields)):
        return fields
    key, value = next(iter(fields.items()))
    if float(key) > 9e8 and isinstance(value, int | float):
        return [[float(key), value] for key, value in fields.items()]
    return list(fields.values())


def _holds_objects(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and isinstance(value[0], dict)


def _as_array(value: Any) -> Any:
    """Lists of numbers or of times become arrays. Anything else stays as it is."""
    if isinstance(value, str) and re.match(r"(-?[\d.]+[,; ] ?){50}", value):
        value = re.split(r"[,;] ?| ", value.strip())
    if not isinstance(value, list) or not value:
        return value
    try:
        numbers = as_numbers(value)
    except (TypeError, ValueError):
        pass
    else:
        short_rows = numbers.ndim == 2 and len(numbers) > MOST_LEADS and numbers.shape[1] <= LONGEST_PACKET
        return numbers.ravel() if short_rows and rows_are_packets(numbers[:STUDIED]) else numbers
    if all(isinstance(row, list) and len(row) == len(value[0]) for row in value):
        if len(value) > len(value[0]) > 0:  # rows that begin with a time in words
            columns = [_as_array(list(column)) for column in zip(*value, strict=True)]
            if all(isinstance(column, np.ndarray) and column.ndim == 1 for column in columns):
                return np.column_stack(columns)
        return value
    spelling = learn_spelling([str(cell)[:80] for cell in value[:50]])
    if spelling.kind not in ("number", "date"):
        return value
    return as_numbers([spelling.read_or_nan(str(cell)) for cell in value])
