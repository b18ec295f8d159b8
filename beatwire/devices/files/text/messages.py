"""Saved messages, each with one sample or many: JSON Lines, MQTT logs, and tables with packets in a cell."""

import json
import logging
import math
import re
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import orjson

from beatwire.devices.files.arrays import find_start, find_unit, nearest_rate
from beatwire.devices.files.columns.clock import names_time
from beatwire.devices.files.columns.reader import LEAD_OFF, as_numbers, counted, read_columns
from beatwire.devices.files.columns.roles import Column, assign_roles, names_rate
from beatwire.devices.files.columns.streams import Selection, select_stream
from beatwire.devices.files.leads import choose_lead, ecg_rank
from beatwire.devices.files.recording import Recording
from beatwire.devices.files.text.cells import Spelling, is_number, learn_spelling
from beatwire.devices.mqtt.payloads import Packet, PayloadParser, Refusal
from beatwire.errors import BeatwireError
from beatwire.stream.source import Samples

log = logging.getLogger(__name__)

STUDIED = 4000  # messages, to learn the layout from
USUAL_RATE = 250.0  # stands in until the rate is known
WHOLE_RECORDING_S = 20.0  # a message this long is no packet
REMEMBERED = 64  # messages, among which to look for a repeat, or for a late one's place
MAX_FIELDS = 200

_TOPIC = re.compile(r"\s*(?:[^\s{]+\s+){0,2}?([^\s{]+)\s+(?=\{)|\s*(\S+/\S+)\s+")
_PACKED_CELL = re.compile(r'["\[]\s*(?:-?\d[\d.]*[,; ] ?){8}')


class Message(NamedTuple):
    payload: bytes
    fields: dict[str, Any]  # by path, such as `ecg.value`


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
            delimiter = max("\t;,", key=outside.count)
            cells = _split(line, delimiter)
            names = _split(lines[row - 1], delimiter) if row else []
            if len(names) == len(cells) > 1 and not any(map(is_number, names)):
                return (names, delimiter) if len(lines[row:]) < 3 or _is_packed(lines[row + 1]) else None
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


def open_messages(
    name: str,
    blocks: Iterator[list[Message]],
    lead: str | None,
    fs: float | None,
    *,
    piped: bool = False,
    stated: float | None = None,
) -> Recording:
    opening = next(filter(None, blocks), [])
    blocks = chain([opening], blocks)
    values = _numeric_fields(opening[:STUDIED])
    if not values:
        raise BeatwireError(f"found no samples in the messages of {name}; save the ECG as a list of numbers")
    longest = max(values, key=lambda path: (ecg_rank(path) > 0, len(values[path])))
    studied = [message for message in opening[:STUDIED] if longest in message.fields]
    rate = _stated_rate(name, studied[0], longest) or stated or fs or USUAL_RATE
    if len(values[longest]) >= WHOLE_RECORDING_S * rate * len(studied) and "index" not in values:
        blocks = _numbered(blocks)
        blocks = chain([next(blocks)], blocks)
    selection, lead = _select(name, studied, longest, lead)
    if selection:
        blocks = _selected(blocks, selection, longest)
        opening = next(filter(None, blocks), [])
        if not opening:
            raise selection.refusal(f"has no messages whose {selection.field} is {selection.wanted!r}")
        blocks = chain([opening], blocks)
        values = _numeric_fields(opening[:STUDIED]) or values

    paths = list(values)
    most = max(map(len, values.values()))
    among = [place for place, path in enumerate(paths) if len(values[path]) > most / 10]
    if lead is None and "samples" in paths and not any(ecg_rank(paths[place]) for place in among):
        lead = "samples"  # as for `listen`
    key = paths[choose_lead(name, paths, lead, lambda place: (values[paths[place]], rate), among)]
    studied = [message for message in opening[:STUDIED] if key in message.fields] or studied
    first = studied[0].fields
    rows = _Rows(name, key, studied)
    block = rows.read(opening)
    columns = [
        Column(path, as_numbers(column), kind, find_unit(path, first))
        for (path, kind), column in zip(rows.columns, block.T, strict=True)
    ]
    roles = assign_roles(name, columns, len(columns) - 1, _stated_rate(name, studied[0], key) or stated, fs)
    next(blocks)
    read = (rows[:, roles.columns] for rows in chain([block], rows.read_all(blocks)))
    return read_columns(name, roles, read, find_start(first), piped=piped)


def _numeric_fields(messages: list[Message]) -> dict[str, Samples]:
    """All the numbers under each path."""
    found = {}
    for path, _ in Counter(path for message in messages for path in message.fields).most_common(MAX_FIELDS):
        parser, parts = PayloadParser(fs=USUAL_RATE), []
        for message in messages:
            value = message.fields.get(path)
            if type(value) in (int, float):
                parts.append([value])
            elif isinstance(value, list | str):
                try:
                    parts.append(parser.parse(json.dumps({"samples": value}).encode()).samples)
                except Refusal:
                    continue
        if parts and np.isfinite(numbers := as_numbers(np.concatenate(parts))).any():
            found[path] = numbers
    return found


def _stated_rate(name: str, message: Message, key: str) -> float | None:
    rates = {
        tuple(path.split(".")): rate
        for path, value in message.fields.items()
        if names_rate(path.rpartition(".")[2]) and (rate := Spelling("number").read_or_nan(str(value))) > 0
    }
    lists = [tuple(path.split(".")) for path, value in message.fields.items() if isinstance(value, list)]
    return nearest_rate(tuple(key.split(".")), rates, lists)


def _numbered(blocks: Iterable[list[Message]]) -> Iterator[list[Message]]:
    count = 0
    for messages in blocks:
        for count, message in enumerate(messages, count + 1):  # noqa: B020
            message.fields["recording"] = count
        yield messages


def _select(
    name: str, studied: list[Message], key: str, lead: str | None
) -> tuple[Selection | None, str | None]:
    first = studied[0].fields
    paths = [path for path, value in first.items() if path != key and type(value) in (str, int)]
    if "recording" in paths:
        paths.insert(0, "recording")
    fields = {path: [str(message.fields.get(path, "")) for message in studied] for path in paths[:MAX_FIELDS]}
    times = (_Stamps(path, studied).read(studied) for path in first if names_time(path))
    return select_stream(name, fields, times, lead, 1 if "recording" in first else 3)


def _selected(blocks: Iterable[list[Message]], selection: Selection, key: str) -> Iterator[list[Message]]:
    for block in blocks:
        messages = [message for message in block if key in message.fields or not message.fields]
        yield selection.keep(messages, [str(message.fields.get(selection.field, "")) for message in messages])


class _Stamps:
    """A field that holds a time or a count: one a message, or one a sample."""

    def __init__(self, path: str, studied: list[Message]) -> None:
        self.path = path
        self.spelling = learn_spelling([str(self._first(message))[:80] for message in studied[:50]])

    def _first(self, message: Message) -> Any:
        value = message.fields.get(self.path)
        return value[0] if isinstance(value, list) and value else value

    def _number(self, value: Any) -> float:
        if type(value) in (int, float):
            return value if abs(value) < 1e100 else math.nan
        return self.spelling.read_or_nan(value) if isinstance(value, str) else math.nan

    def read(self, messages: list[Message]) -> Samples:
        return as_numbers([self._number(self._first(message)) for message in messages])

    def for_each_sample(self, messages: list[Message], counts: list[int]) -> Samples:
        stamps, position = np.repeat(self.read(messages), counts), 0
        for message, count in zip(messages, counts, strict=True):
            if isinstance(own := message.fields.get(self.path), list) and len(own) == count:
                stamps[position : position + count] = [self._number(value) for value in own]
            position += count
        return stamps


@dataclass
class _Rows:
    """Turns messages into rows of time stamp, sample number and sample, as far as they have these."""

    name: str
    key: str
    studied: list[Message]
    refused: int = 0
    _recent: deque[bytes] = field(default_factory=lambda: deque(maxlen=REMEMBERED))

    def __post_init__(self) -> None:
        self._parser = PayloadParser(fs=USUAL_RATE, key=self.key)
        self._rate: float | None = None
        self._reason = ""
        parsed = [(message, packet) for message in self.studied if (packet := self._parse(message))]
        if not parsed:
            raise BeatwireError(f"{self.name} has no message that can be used: {self._reason}")
        self.refused = 0
        messages = [message for message, _ in parsed]
        counts = np.array([len(packet.samples) for _, packet in parsed])
        others = [
            _Stamps(path, messages) for path in list(messages[0].fields)[:MAX_FIELDS] if path != self.key
        ]
        others = [stamps for stamps in others if stamps.spelling.kind != "text"]
        timers = [stamps for stamps in others if names_time(stamps.path) or stamps.spelling.kind != "number"]
        self._timers = timers if len(messages) > 1 else []
        self._counter, self._scale = None, 1.0
        for stamps in others if len(messages) > 2 else ():
            if stamps not in timers and (scale := _samples_per_count(stamps.read(messages), counts)):
                self._counter, self._scale = stamps, scale
                break
        self.columns = [(stamps.path, stamps.spelling.kind) for stamps in self._timers]
        self.columns += [("sample index", "number")] * bool(self._counter) + [(self.key, "number")]

    def _parse(self, message: Message) -> Packet | None:
        try:
            packet = self._parser.parse(message.payload)
        except Refusal as refusal:
            if refusal.reason != "no_key":  # messages about other things are no damage
                self.refused, self._reason = self.refused + 1, str(refusal)
            return None
        if "fs" in message.fields:
            self._rate = self._rate or packet.fs
            if abs(packet.fs / self._rate - 1) > 0.02:
                raise BeatwireError(
                    f"the rate of {self.name} changes from {self._rate:g} to {packet.fs:g} Hz; split it there"
                )
        return packet

    def read(self, block: list[Message]) -> Samples:
        parsed = []
        for message in block:
            if (packet := self._parse(message)) is None:
                continue
            if self._counter and message.payload in self._recent and len(packet.samples) > 1:
                continue  # the broker delivered it twice
            self._recent.append(message.payload)
            parsed.append((message, packet))
        if self._counter:
            parsed = [parsed[place] for place in _in_order(self._counter.read([pair[0] for pair in parsed]))]
        messages = [message for message, _ in parsed]
        counts = [len(packet.samples) for _, packet in parsed]
        columns = [stamps.for_each_sample(messages, counts) for stamps in self._timers]
        if self._counter:
            firsts = np.rint(self._counter.read(messages) * self._scale) - (np.cumsum(counts) - counts)
            columns.append(np.repeat(firsts, counts) + np.arange(sum(counts)))
        samples = as_numbers(np.concatenate([np.empty(0), *(packet.samples for _, packet in parsed)]))
        samples[np.repeat(np.array([packet.lead_off for _, packet in parsed], bool), counts)] = LEAD_OFF
        return np.column_stack([*columns, samples])

    def read_all(self, blocks: Iterable[list[Message]]) -> Iterator[Samples]:
        yield from map(self.read, filter(None, blocks))
        if self.refused:
            count = counted(self.refused, "line")
            log.warning(
                "%s: skipped %s that could not be used; of the last, %s", self.name, count, self._reason
            )


def _samples_per_count(values: Samples, counts: Samples) -> float | None:
    """A field that rises in step with the samples shows where messages were lost, whatever it counts."""
    scales = counts[:-1] / np.where(np.diff(values) > 0, np.diff(values), np.nan)
    if not np.isfinite(scales).any():
        return None
    scale = float(np.quantile(scales[np.isfinite(scales)], 0.5, method="higher"))
    return scale if np.isclose(scales, scale, rtol=1e-4).mean() > 0.6 else None


def _in_order(counts: Samples) -> list[int]:
    """A message that came late goes back into the gap that it left. A restart stays where it is."""
    order = list(range(len(counts)))
    for late in np.flatnonzero(np.diff(counts) < 0) + 1:
        for place in range(late - 1, max(late - REMEMBERED, 0), -1):
            before, after = counts[order[place - 1]], counts[order[place]]
            if before < counts[late] < after:
                order.insert(place, order.pop(late))
            if before <= counts[late] or before > after:
                break
    return order
