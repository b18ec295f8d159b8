"""EDF, EDF+ and BDF files. Their patient fields are never read."""

import contextlib
import functools
import logging
import math
import re
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import Any

import edfio
import numpy as np

from beatwire.devices.files.leads import choose_lead
from beatwire.devices.files.libraries import reading
from beatwire.devices.files.limits import MB
from beatwire.devices.files.recording import PIECE, Recording, format_duration, missing, overlaps, settle_rate
from beatwire.errors import BeatwireError
from beatwire.stream.source import Samples

log = logging.getLogger(__name__)

MAX_RECORD_BYTES = 64 * MB
_BLOCK_BYTES = 8 * MB
_ONSET = re.compile(rb"[+-]\d+(\.\d+)?")
_MAX_GAP_S = 30 * 86_400
_KIND = "an EDF file"


class _File:
    """edfio is given a mended header and a few data records at a time, so memory stays small."""

    def __init__(self, name: str, path: Path) -> None:
        self.path = path
        with path.open("rb") as file:
            header = bytearray(file.read(256))
            count = int(header[252:256].replace(b"\0", b" "))
            header += file.read(256 * max(count, 0))
        # Programs write numbers in their user's locale, and pad with NUL.
        for numbers in (slice(236, 252), slice(256 + 104 * count, 256 + 136 * count)):
            header[numbers] = header[numbers].replace(b",", b".")
        self.header = bytes(header).replace(b"\0", b" ")
        sizes = _samples_per_record(self.header)
        self.record_bytes = (3 if header[0] == 0xFF else 2) * sum(sizes)
        self.record_s = float(self.header[244:252])
        if min(sizes) < 0 or int(self.header[184:192]) != len(header) or not 0 <= self.record_s < 1e9:
            raise ValueError
        if self.record_bytes > MAX_RECORD_BYTES:
            raise BeatwireError(
                f"{name} has data records of over {MAX_RECORD_BYTES // MB} MB; export it again"
            )
        self.records = (path.stat().st_size - len(header)) // self.record_bytes
        self.block = max(_BLOCK_BYTES // self.record_bytes, 1)  # records

    def load(self, first: int, count: int) -> Any:
        with self.path.open("rb") as file:
            file.seek(len(self.header) + first * self.record_bytes)
            content = self.header + file.read(min(count, self.block) * self.record_bytes)
        return (edfio.read_bdf if self.header[0] == 0xFF else edfio.read_edf)(
            content, header_encoding="latin-1"
        )


def open_edf(name: str, path: Path, lead: str | None, fs: float | None) -> Recording:
    with reading(name, _KIND):
        file = _File(name, path)
        announced = int(file.header[236:244])
        if not file.records or not file.record_s:
            raise BeatwireError(f"{name} holds no samples")
        opening = file.load(0, math.ceil(min(30 / file.record_s, file.block)))
        signals = opening.signals
    if not signals:
        raise BeatwireError(f"{name} holds no samples")
    if file.records < announced:
        held, whole = (format_duration(count * file.record_s) for count in (file.records, announced))
        log.warning("%s is truncated: it holds %s of %s; reading what is there", name, held, whole)

    @functools.cache
    def preview(position: int) -> tuple[Samples, float]:
        return signals[position].digital.astype(np.float64), signals[position].sampling_frequency

    names = [signal.label or f"signal {number}" for number, signal in enumerate(signals, 1)]
    position = choose_lead(name, names, lead, preview)
    signal = signals[position]
    with reading(name, _KIND):  # only the chosen channel need make sense
        if not math.isfinite(
            signal.physical_max - signal.physical_min + signal.digital_max - signal.digital_min
        ):
            raise ValueError
    rate = settle_rate(name, signal.sampling_frequency, fs)
    size = signal.samples_per_data_record
    spans: list[tuple[int, int | None]] = [(size * file.records, 0)]
    if file.header[192:197] in (b"EDF+D", b"BDF+D") and size:
        spans = _place_records(name, _read_onsets(name, file), size, signal.sampling_frequency)

    def read(start: int, stop: int | None) -> Iterator[Samples]:
        for (_, offset), first, last in overlaps(spans, start, stop):
            if offset is None:
                yield from missing(last - first)
                continue
            while first < last:
                record, skip = divmod(offset + first, size)
                count = min(PIECE, last - first)
                with reading(name, _KIND):
                    data = file.load(record, math.ceil((skip + count) / size)).signals[position].data
                    if len(data) <= skip:
                        raise ValueError
                piece = np.array(data[skip : skip + count], dtype=np.float64)
                first += len(piece)
                yield piece

    unit = signal.physical_dimension.replace("uV", "µV")
    total = sum(length for length, _ in spans)
    return Recording(name, rate, names[position], unit, total, read, start=_find_start(opening))


def _find_start(edf: Any) -> datetime | None:
    """None where the date is hidden, which EDF does with an X or with its earliest day."""
    with contextlib.suppress(BeatwireError), reading("", _KIND):
        start = datetime.combine(edf.startdate, edf.starttime)
        return None if start.timetuple()[:3] == (1985, 1, 1) else start
    return None


def _samples_per_record(header: bytes) -> list[int]:
    """Of every channel, the annotations among them."""
    count = len(header) // 256 - 1
    return [int(header[256 + 216 * count + 8 * index :][:8]) for index in range(count)]


def _read_onsets(name: str, edf: _File) -> list[float]:
    """When each data record of an interrupted recording begins, which edfio does not tell."""
    header = edf.header
    count = len(header) // 256 - 1
    labels = [header[256 + 16 * index :][:16].strip() for index in range(count)]
    width = 3 if header[0] == 0xFF else 2
    sizes = [width * samples for samples in _samples_per_record(header)]
    channel = next((index for index, label in enumerate(labels) if label[1:] == b"DF Annotations"), None)
    onsets = []
    with edf.path.open("rb", buffering=0) as file:
        for record in range(edf.records):
            file.seek(len(header) + record * sum(sizes) + sum(sizes[: channel or 0]))
            match = None if channel is None else _ONSET.match(file.read(min(sizes[channel], 40)))
            if not match:
                raise BeatwireError(
                    f"{name} does not say when its record {record + 1} begins; export it again"
                )
            onsets.append(float(match[0]))
    return onsets


def _place_records(name: str, onsets: list[float], size: int, fs: float) -> list[tuple[int, int | None]]:
    """Runs of samples with their offsets in the signal, and gaps, which have none."""
    spans: list[tuple[int, int | None]] = []
    position = 0
    for record, onset in enumerate(onsets):
        gap = round((onset - onsets[0]) * fs) - position
        if not -size / 2 <= gap <= _MAX_GAP_S * fs:
            raise BeatwireError(f"record {record + 1} of {name} is out of order in time; export it again")
        if gap > 1:  # one sample is the rounding of an onset
            spans.append((gap, None))
            position += gap
        length, offset = spans.pop() if spans and spans[-1][1] is not None else (0, record * size)
        spans.append((length + size, offset))
        position += size
    return spans
