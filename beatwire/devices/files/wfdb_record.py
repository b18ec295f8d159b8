"""WFDB records, of one segment or many, as a `Recording`."""

import logging
from collections.abc import Iterator
from datetime import UTC
from pathlib import Path
from typing import NamedTuple

import numpy as np

from beatwire.devices.files.leads import choose_lead
from beatwire.devices.files.own_recording import UTC_COMMENT, read_extras
from beatwire.devices.files.recording import PIECE, Recording, format_duration, missing, overlaps, settle_rate
from beatwire.devices.files.wfdb_header import NO_FILE, Header, Signal, read_header
from beatwire.devices.files.wfdb_samples import SignalReader, beside
from beatwire.errors import BeatwireError
from beatwire.stream.source import Samples

log = logging.getLogger(__name__)

_VOLTS = {"v": 1.0, "mv": 1e-3, "uv": 1e-6, "μv": 1e-6, "nv": 1e-9}


class _Segment(NamedTuple):
    length: int  # samples
    reader: SignalReader | None  # None where the lead was not recorded
    scale: float = 1.0


def open_wfdb(path: Path, lead: str | None = None, fs: float | None = None) -> Recording:
    header = read_header(path)
    extras = read_extras(header)
    signal, segments = _join_segments(header, lead) if header.segments else _one_segment(header, lead)

    def read(start: int, stop: int | None) -> Iterator[Samples]:
        for (_, reader, scale), first, last in overlaps(segments, start, stop):
            for piece in reader.read(first, last) if reader else ():
                first += len(piece)
                yield piece * scale
            yield from missing(last - first)

    rate = settle_rate(path.stem, header.fs * signal.per_frame, fs)
    unit = "" if signal.unit == "NU" else signal.unit
    total = sum(segment.length for segment in segments)
    start = header.start and header.start.replace(tzinfo=UTC if UTC_COMMENT in header.comments else None)
    # A mark belongs to a sample, so it moves when the user overrules the rate.
    marks = [mark._replace(time=mark.time * (header.fs / rate)) for mark in extras.marks]
    return Recording(
        path.stem, rate, signal.name, unit, total, read, extras.lead_off, start, extras.settings, marks
    )


def _choose(record: Header, described: Header, lead: str | None) -> int:
    """`described` is the header that lists the record's signals."""
    if not described.signals:
        raise BeatwireError(f"the record {record.path} holds no signal")

    def preview(position: int) -> tuple[Samples, float]:
        signal = described.signals[position]
        pieces = iter(()) if signal.file == NO_FILE else SignalReader(described, position).read(0, PIECE)
        return next(pieces, np.empty(0)), record.fs * signal.per_frame

    return choose_lead(record.path.stem, [signal.name for signal in described.signals], lead, preview)


def _one_segment(header: Header, lead: str | None) -> tuple[Signal, list[_Segment]]:
    position = _choose(header, header, lead)
    signal = header.signals[position]
    if signal.file == NO_FILE or signal.format == 0:
        raise BeatwireError(f"{header.path} names no signal file; give the header of the whole record")
    reader = SignalReader(header, position)
    if reader.stored == 0:
        raise BeatwireError(f"{reader.path} holds no samples")
    frames = header.frames or reader.stored
    _warn_if_truncated(header, reader, frames)
    return signal, [_Segment(min(frames, reader.stored) * signal.per_frame, reader)]


def _join_segments(header: Header, lead: str | None) -> tuple[Signal, list[_Segment]]:
    parts = [
        (frames, None if name == NO_FILE else read_header(beside(header.path, f"{name}.hea")))
        for name, frames in header.segments
    ]
    # A first segment of no length lists the signals; those of the others then vary, and go by name.
    by_name = parts[0][0] == 0
    described = next((part for _, part in parts if part), header)
    chosen = _choose(header, described, lead)
    signal = described.signals[chosen]
    segments = []
    for frames, part in parts:
        names = [other.name for other in part.signals] if part else []
        position = (names.index(signal.name) if signal.name in names else None) if by_name else chosen
        length = frames * signal.per_frame
        if not part or not frames or position is None or position >= len(names):
            segments.append(_Segment(length, None))
            continue
        own = part.signals[position]
        if own.per_frame != signal.per_frame:
            raise BeatwireError(f"{part.path} has {signal.name} at another rate; replay that segment alone")
        reader = None if own.file == NO_FILE or own.format == 0 else SignalReader(part, position)
        if reader:
            _warn_if_truncated(header, reader, frames)
        units = _VOLTS.get(own.unit.casefold()), _VOLTS.get(signal.unit.casefold())
        segments.append(_Segment(length, reader, units[0] / units[1] if units[0] and units[1] else 1.0))
    return signal, segments


def _warn_if_truncated(header: Header, reader: SignalReader, frames: int) -> None:
    if reader.stored < frames and header.fs > 0:
        held, announced = (format_duration(count / header.fs) for count in (reader.stored, frames))
        log.warning("%s is truncated: it holds %s of %s; reading what is there", reader.path, held, announced)
