"""XDF files, which Lab Streaming Layer records."""

import contextlib
import logging
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from beatwire.devices.files.columns.reader import as_numbers, read_columns
from beatwire.devices.files.columns.roles import Column, assign_roles
from beatwire.devices.files.leads import choose_lead, find_volts
from beatwire.devices.files.libraries import collect_errors, import_extra, reading
from beatwire.devices.files.limits import MB, check_size
from beatwire.devices.files.recording import PIECE, Recording
from beatwire.errors import BeatwireError
from beatwire.stream.source import Samples

log = logging.getLogger(__name__)

MAX_BYTES = 256 * MB  # pyxdf holds each sample twice, with a time stamp of 8 bytes


def open_xdf(name: str, path: Path, lead: str | None, fs: float | None) -> Recording:
    pyxdf = import_extra("pyxdf", name, "an XDF file")
    check_size(name, path.stat().st_size, MAX_BYTES)
    with collect_errors("pyxdf") as errors, reading(name, "an XDF file"), path.open("rb") as file:
        # The stamps are taken as recorded: smoothing them would close up short losses.
        streams, header = pyxdf.load_xdf(file, synchronize_clocks=False, dejitter_timestamps=False)
        channels = [
            (stream, place, *_describe(stream["info"], place))
            for stream in streams
            if isinstance(stream["time_series"], np.ndarray) and len(stream["time_stamps"])
            for place in range(stream["time_series"].shape[1])
        ]
    if errors:
        log.warning("%s is damaged or truncated; reading what is there", name)
    if not channels:
        raise BeatwireError(f"{name} holds no stream of samples")

    def preview(position: int) -> tuple[Samples, float]:
        stream, place, *_, stated = channels[position]
        return as_numbers(stream["time_series"][:PIECE, place]), fs or stated or 250.0

    stream, place, label, unit, stated = channels[
        choose_lead(name, [one[2] for one in channels], lead, preview)
    ]
    arrays = [stream["time_stamps"], stream["time_series"][:, place]]
    columns = [
        Column("time stamps", as_numbers(arrays[0][:PIECE]), hint="seconds"),
        Column(label, as_numbers(arrays[1][:PIECE]), unit=unit),
    ]
    roles = assign_roles(name, columns, 1, stated or None, fs)
    blocks = (
        np.column_stack([as_numbers(arrays[column][start : start + PIECE]) for column in roles.columns])
        for start in range(0, len(arrays[0]), PIECE)
    )
    start = None
    with contextlib.suppress(ValueError):
        start = datetime.fromisoformat(_find(header, "info", "datetime"))
    return read_columns(name, roles, blocks, start)


def _describe(info: Any, place: int) -> tuple[str, str, float]:
    """A channel's name, unit and stated rate. Its name begins with the stream's type, such as ECG or EEG."""
    described = (_find(info, "desc", "channels") or {}).get("channel", [])
    own = described[place] if place < len(described) else {}
    kind = _find(own, "type") or _find(info, "type") or _find(info, "name")
    label = _find(own, "label") or str(place + 1)
    unit = find_volts(f"({_find(own, 'unit')})")
    return label if kind in label else f"{kind} {label}", unit, float(_find(info, "nominal_srate") or 0)


def _find(node: Any, *path: str) -> Any:
    """pyxdf wraps most of the header's elements in lists."""
    for step in path:
        node = node.get(step) if isinstance(node, dict) else None
        node = node[0] if isinstance(node, list) and node else node
    return node or ""
