"""Named arrays, from MATLAB, NumPy or JSON: which is the ECG, and which rate and times are its own."""

import contextlib
import functools
import re
from collections.abc import Iterator, Mapping
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from beatwire.devices.files.columns.clock import names_time
from beatwire.devices.files.columns.rates import Key, nearest, own_rate
from beatwire.devices.files.columns.reader import as_numbers, read_columns
from beatwire.devices.files.columns.roles import Column, assign_roles, best_clock
from beatwire.devices.files.columns.streams import LEAST_ROWS, STUDIED_ROWS, select_stream
from beatwire.devices.files.leads import (
    choose_lead,
    ecg_rank,
    find_volts,
    names_ecg_lead,
    rises,
)
from beatwire.devices.files.libraries import reading
from beatwire.devices.files.recording import PIECE, Recording
from beatwire.errors import BeatwireError
from beatwire.stream.source import Samples

MIN_LENGTH = 50
MAX_CHANNELS = 1000
MAX_DEPTH = 16
_LABELS = re.compile(
    r"((channel|lead|sig|signal|col|column)_?)?(labels?|names?)|channels?|leads?|columns", re.I
)
_START = re.compile(r"start|time|date$|record|^ts?$", re.I)


class Channel(NamedTuple):
    key: Key
    array: Any  # anything that slices as NumPy's arrays do, so that it may stay on disk
    place: tuple[int | None, ...]  # None along the axis of time

    @property
    def name(self) -> str:
        return ".".join(self.key) or "column 1"

    @property
    def length(self) -> int:
        return self.array.shape[self.place.index(None)]

    def read(self, start: int) -> Samples:
        values = self.array[tuple(slice(start, start + PIECE) if at is None else at for at in self.place)]
        samples = as_numbers(values)
        if values.dtype == np.int16:
            samples[values == -32768] = np.nan  # as in PhysioNet's exports
        return samples


def open_npy(name: str, path: Path, lead: str | None, fs: float | None) -> Recording:
    return open_arrays(name, flatten(_load_npy(name, path)), lead, fs)


def open_npz(name: str, paths: list[Path], lead: str | None, fs: float | None) -> Recording:
    paths = [path for path in paths if not _holds_objects(path)] or paths
    return open_arrays(name, flatten({path.stem: _load_npy(name, path) for path in paths}), lead, fs)


def _holds_objects(path: Path) -> bool:
    with path.open("rb") as file:
        return bool(re.search(rb"'\|O\d*'", file.read(4096).partition(b"\n")[0]))


def _load_npy(name: str, path: Path) -> Any:
    if _holds_objects(path):
        raise BeatwireError(
            f"{name} holds Python objects, which are unsafe to load; save an array of numbers"
        )
    with reading(name, "a NumPy array"):
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    return {field: array[field] for field in array.dtype.names} if array.dtype.names else array


def flatten(value: Any, key: Key = ()) -> dict[Key, Any]:
    """Every variable by its key. A list of structures that name themselves goes by those names."""
    if isinstance(value, list) and value and all(isinstance(entry, dict) for entry in value):
        if labels := _name_entries(value, key):
            value = dict(zip(labels, value, strict=True))
        elif len(value) == 1:
            value = value[0]
    if not isinstance(value, dict):
        return {key: value}
    variables: dict[Key, Any] = {}
    for field, entry in value.items() if len(key) < MAX_DEPTH else ():
        variables |= flatten(entry, (*key, field))
    return variables


def _name_entries(entries: list[dict[str, Any]], key: Key) -> list[str]:
    """The names of structures that are each a channel. Packets of one signal have none."""
    if len(entries) > MAX_CHANNELS:
        return []
    for field in entries[0]:
        labels = [text for entry in entries if isinstance(text := entry.get(field), str)]
        if len(set(labels)) == len(entries) and (
            _LABELS.fullmatch(field) or any(map(names_ecg_lead, labels))
        ):
            return labels
    listed = len(entries) > 1 and key and re.fullmatch("leads|channels", key[-1], re.I)
    return [f"channel {number + 1}" for number in range(len(entries))] if listed else []


def open_arrays(name: str, variables: Mapping[Key, Any], lead: str | None, fs: float | None) -> Recording:
    variables, lead = _keep_one_device(name, variables, lead)
    channels = [channel for key in variables for channel in _split_channels(key, variables)][:MAX_CHANNELS]
    if not channels:
        raise BeatwireError(f"{name} holds no array of samples, or none of {MIN_LENGTH} or more")
    keys = [channel.key for channel in channels]
    climbing = [channel for channel in channels if rises(channel.read(0))]

    def describe(channel: Channel) -> tuple[list[Channel], list[Column], float | None]:
        """The channel after the arrays that may keep its time, and its stated rate."""
        stated = own_rate(channel.key, variables, keys)
        timers = {
            other.key: other
            for other in climbing
            if other.length == channel.length
            and other is not channel
            and (names_time(other.name) or other.array is channel.array or not (stated or fs))
        }
        used = [*(timers[key] for key in nearest(channel.key, timers, keys)), channel]
        fields = {".".join(key): value for key, value in variables.items() if key[:-1] == channel.key[:-1]}
        return used, [Column(one.name, one.read(0), unit=find_unit(one.name, fields)) for one in used], stated

    @functools.lru_cache(maxsize=8)
    def preview(place: int) -> tuple[Samples, float]:
        _, columns, stated = describe(channels[place])
        clock = None if fs or stated else best_clock(columns, range(len(columns) - 1), None, None)
        return columns[-1].opening, fs or stated or (clock.fs if clock else 250.0)

    # An average beat is often kept beside the ECG, and named after it.
    longest = max((channel.length for channel in channels if ecg_rank(channel.name)), default=0)
    among = [
        place for place, one in enumerate(channels) if not ecg_rank(one.name) or 5 * one.length > longest
    ]
    chosen = channels[choose_lead(name, [channel.name for channel in channels], lead, preview, among)]
    used, columns, stated = describe(chosen)
    roles = assign_roles(name, columns, len(columns) - 1, stated, fs)
    blocks = (
        np.column_stack([used[place].read(start) for place in roles.columns])
        for start in range(0, chosen.length, PIECE)
    )
    return read_columns(
        name, roles, blocks, find_start({".".join(key): value for key, value in variables.items()})
    )


def _keep_one_device(
    name: str, variables: Mapping[Key, Any], lead: str | None
) -> tuple[Mapping[Key, Any], str | None]:
    """Arrays of one length are the columns of a table, whose rows may come from several devices."""
    lists = {
        key: value
        for key, value in variables.items()
        if isinstance(value, list) or getattr(value, "ndim", 0) == 1
    }
    length = max(map(len, lists.values()), default=0)
    columns = {".".join(key): key for key, value in lists.items() if len(value) == length >= MIN_LENGTH}
    if not 1 < len(columns) < MIN_LENGTH:
        return variables, lead

    def cells(field: str, start: int) -> list[str]:
        return [
            str(cell)[:100].removesuffix(".0") for cell in lists[columns[field]][start : start + STUDIED_ROWS]
        ]

    times = (
        as_numbers(lists[key][:STUDIED_ROWS])
        for field, key in columns.items()
        if names_time(field) and _is_numeric(lists[key])
    )
    selection, lead = select_stream(
        name, {field: cells(field, 0) for field in columns}, times, lead, LEAST_ROWS
    )
    if selection is None:
        return variables, lead
    kept = np.zeros(length, bool)
    for start in range(0, length, STUDIED_ROWS):
        values = cells(selection.field, start)
        kept[selection.keep(range(start, start + len(values)), values)] = True
    if not kept.any():
        raise selection.absence()
    numeric = [key for key in columns.values() if _is_numeric(lists[key]) and not kept.all()]
    return {**variables, **{key: lists[key][kept] for key in numeric}}, lead


def _is_numeric(value: Any) -> bool:
    return hasattr(value, "dtype") and value.dtype.kind in "iuf"


def _split_channels(key: Key, variables: Mapping[Key, Any]) -> Iterator[Channel]:
    array = variables[key]
    if not _is_numeric(array) or max(array.shape, default=0) < MIN_LENGTH:
        return
    along = array.shape.index(max(array.shape))
    across = [axis for axis, size in enumerate(array.shape) if axis != along and size != 1]
    index = [None if axis == along else 0 for axis in range(array.ndim)]
    if not across:
        yield Channel(key, array, tuple(index))
    elif len(across) == 1 and (count := array.shape[across[0]]) < MIN_LENGTH:
        labels = _find_labels(key, variables, count)
        for number in range(count):
            index[across[0]] = number
            label = labels[number] if labels else f"{key[-1] if key else 'column'} {number + 1}"
            yield Channel((*key[:-1], label), array, tuple(index))


def _find_labels(key: Key, variables: Mapping[Key, Any], count: int) -> list[str]:
    for other, value in variables.items():
        beside = other and other[:-1] == key[:-1] and _LABELS.fullmatch(other[-1])
        listed = isinstance(value, list | np.ndarray) and np.iterable(value) and len(value) == count
        if beside and listed and all(isinstance(label, str) for label in value):
            return [label.strip() for label in value]
    return []


def find_unit(name: str, fields: Mapping[str, Any]) -> str:
    """From the signal's name, or from a field `unit` beside it."""
    scope = name.rpartition(".")[0]
    texts = (fields.get(f"{scope}.{field}".lstrip(".")) for field in ("unit", "units"))
    return find_volts(name) or next((find_volts(f"({text})") for text in texts if isinstance(text, str)), "")


def find_start(fields: Mapping[str, Any]) -> datetime | None:
    """A field that gives the recording's date and time in ISO 8601."""
    for path, value in fields.items():
        named = _START.search(path) and not re.search(r"birth|end|stop|export|checkup", path, re.I)
        if named and isinstance(value, str) and re.match(r"\d{4}-\d\d-\d\d[T ]\d\d:", value):
            with contextlib.suppress(ValueError):
                return datetime.fromisoformat(value)
    return None
