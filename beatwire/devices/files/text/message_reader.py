"""Saved messages as a `Recording`: which device and which field hold the ECG, and at what rate."""

import json
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any

import numpy as np

from beatwire.devices.files.arrays import find_start, find_unit
from beatwire.devices.files.columns.clock import names_time
from beatwire.devices.files.columns.rates import names_rate, own_rate
from beatwire.devices.files.columns.reader import as_numbers, read_columns
from beatwire.devices.files.columns.roles import Column, assign_roles
from beatwire.devices.files.columns.streams import Selection, select_stream
from beatwire.devices.files.leads import choose_lead, ecg_rank
from beatwire.devices.files.recording import Recording
from beatwire.devices.files.text.message_rows import MAX_FIELDS, USUAL_RATE, MessageRows, Stamps
from beatwire.devices.files.text.messages import Message
from beatwire.devices.mqtt.payloads import PayloadParser, Refusal
from beatwire.errors import BeatwireError
from beatwire.stream.source import Samples

STUDIED = 4000  # messages, to learn the layout from
WHOLE_RECORDING_S = 20.0  # a message this long is no packet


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
    if all(map(names_rate, values)):
        raise BeatwireError(f"found no samples in the messages of {name}; save the ECG as a list of numbers")
    longest = max(values, key=lambda path: (ecg_rank(path) > 0, len(values[path])))
    studied = [message for message in opening[:STUDIED] if message.has_numbers(longest)] or opening
    rate = _stated_rate(studied[0], longest) or stated or fs or USUAL_RATE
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
    studied = [message for message in opening[:STUDIED] if message.has_numbers(key)] or studied
    first = studied[0].fields
    rows = MessageRows(name, key, studied)
    block = rows.read(opening)
    columns = [
        Column(path, as_numbers(column), kind, find_unit(path, first))
        for (path, kind), column in zip(rows.columns, block.T, strict=True)
    ]
    roles = assign_roles(name, columns, len(columns) - 1, _stated_rate(studied[0], key) or stated, fs)
    next(blocks)
    read = (rows[:, roles.columns] for rows in chain([block], rows.read_all(blocks)))
    return read_columns(name, roles, read, find_start(first), piped=piped)


def _numeric_fields(messages: list[Message]) -> dict[str, Samples]:
    """All the numbers under each path."""
    found, parser = {}, PayloadParser(fs=USUAL_RATE)
    for path, _ in Counter(path for message in messages for path in message.fields).most_common(MAX_FIELDS):
        parts: list[Any] = []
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


def _stated_rate(message: Message, key: str) -> float | None:
    fields = {tuple(path.split(".")): value for path, value in message.fields.items()}
    return own_rate(
        tuple(key.split(".")), fields, [path for path, value in fields.items() if isinstance(value, list)]
    )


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
    times = (Stamps(path, studied).read(studied) for path in first if names_time(path))
    return select_stream(name, fields, times, lead, 1 if "recording" in first else 3)


def _selected(blocks: Iterable[list[Message]], selection: Selection, key: str) -> Iterator[list[Message]]:
    for block in blocks:
        messages = [message for message in block if message.has_numbers(key) or not message.fields]
        yield selection.keep(messages, [str(message.fields.get(selection.field, "")) for message in messages])
