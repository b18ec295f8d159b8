"""EDF, EDF+ and BDF files. Their patient fields are never read."""

import logging
import math
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from beatwire.devices.files.leads import choose_lead
from beatwire.devices.files.recording import PIECE, Recording, format_duration, missing, overlaps, settle_rate
from beatwire.errors import BeatwireError
from beatwire.stream.source import Samples

log = logging.getLogger(__name__)

_ONSET = re.compile(rb"[+-]\d+(\.\d+)?")
_MAX_GAP_S = 30 * 86_400


def open_edf(path: Path, lead: str | None, fs: float | None) -> Recording:
    edf, header = _load(path)
    signals = edf.signals
    if not signals or not edf.num_data_records:
        raise BeatwireError(f"{path} holds no samples")

    def preview(position: int) -> tuple[Samples, float]:
        signal = signals[position]
        return signal.get_digital_slice(0, min(edf.duration, 30)).astype(
            np.float64
        ), signal.sampling_frequency

    names = [signal.label or f"signal {number}" for number, signal in enumerate(signals, 1)]
    position = choose_lead(path.stem, names, lead, preview)
    signal = signals[position]
    own_rate = signal.sampling_frequency
    rate = settle_rate(path.stem, own_rate, fs)
    size = signal.samples_per_data_record
    spans: list[tuple[int, int | None]] = [(size * edf.num_data_records, 0)]
    if header[192:197] in (b"EDF+D", b"BDF+D"):
        spans = _place_records(path, _read_onsets(path, header, edf.num_data_records), size, own_rate)

    def read(start: int, stop: int | None) -> Iterator[Samples]:
        for (_, offset), first, last in overlaps(spans, start, stop):
            if offset is None:
                yield from missing(last - first)
                continue
            for index in range(offset + first, offset + last, PIECE):
                # Opened anew, since the pages of a file that stays mapped add up in memory.
                source = signal if header[0] == 0xFF else _read(path, header).signals[position]
                with warnings.catch_warnings(action="ignore"):  # an uncalibrated signal serves as well
                    piece = source.get_data_slice(
                        index / own_rate, min(index + PIECE, offset + last) / own_rate
                    )
                yield np.array(piece, dtype=np.float64)

    unit = signal.physical_dimension.replace("uV", "µV")
    return Recording(path.stem, rate, names[position], unit, sum(length for length, _ in spans), read)


def _read(path: Path, header: bytes) -> Any:
    import edfio

    with warnings.catch_warnings(action="ignore"):
        if header[0] == 0xFF:
            return edfio.read_bdf(path, header_encoding="latin-1")
        return edfio.read_edf(path, lazy_load_data=True, header_encoding="latin-1")


def _load(path: Path) -> tuple[Any, bytes]:
    try:
        with path.open("rb") as file:
            header = file.read(256)
            header += file.read(256 * max(int(header[252:256]), 0))
        announced = int(header[236:244])
        if min(_samples_per_record(header)) < 1:
            raise ValueError
        edf = _read(path, header)
        if int(header[184:192]) != len(header) or not 0 <= edf.duration < math.inf:
            raise ValueError
        for signal in edf.signals:
            calibration = signal.physical_max, signal.physical_min, signal.digital_max, signal.digital_min
            if not 0 < signal.sampling_frequency < math.inf or not math.isfinite(sum(calibration)):
                raise ValueError
    except OSError:
        raise
    except Exception:  # edfio reports damage through whatever error it runs into, which may quote the header
        raise BeatwireError(
            f"the EDF header of {path} is damaged or cut short; export the file again"
        ) from None
    if 0 < edf.num_data_records < announced:
        held, whole = format_duration(edf.duration), format_duration(announced * edf.data_record_duration)
        log.warning("%s is truncated: it holds %s of %s; reading what is there", path, held, whole)
    return edf, header


def _samples_per_record(header: bytes) -> list[int]:
    """Of every channel, the annotations among them."""
    count = len(header) // 256 - 1
    return [int(header[256 + 216 * count + 8 * index :][:8]) for index in range(count)]


def _read_onsets(path: Path, header: bytes, records: int) -> list[float]:
    """When each data record of an interrupted recording begins, which edfio does not tell."""
    count = len(header) // 256 - 1
    labels = [header[256 + 16 * index :][:16].strip() for index in range(count)]
    width = 3 if header[0] == 0xFF else 2
    sizes = [width * samples for samples in _samples_per_record(header)]
    channel = next((index for index, label in enumerate(labels) if label[1:] == b"DF Annotations"), None)
    onsets = []
    with path.open("rb", buffering=0) as file:
        for record in range(records):
            file.seek(len(header) + record * sum(sizes) + sum(sizes[: channel or 0]))
            match = None if channel is None else _ONSET.match(file.read(min(sizes[channel], 40)))
            if not match:
                raise BeatwireError(
                    f"{path} does not say when its record {record + 1} begins; export it again"
                )
            onsets.append(float(match[0]))
    return onsets


def _place_records(path: Path, onsets: list[float], size: int, fs: float) -> list[tuple[int, int | None]]:
    """Runs of samples with their offsets in the signal, and gaps, which have none."""
    spans: list[tuple[int, int | None]] = []
    position = 0
    for record, onset in enumerate(onsets):
        gap = round((onset - onsets[0]) * fs) - position
        if not -size / 2 <= gap <= _MAX_GAP_S * fs:
            raise BeatwireError(f"record {record + 1} of {path} is out of order in time; export it again")
        if gap > 1:  # one sample is the rounding of an onset
            spans.append((gap, None))
            position += gap
        length, offset = spans.pop() if spans and spans[-1][1] is not None else (0, record * size)
        spans.append((length + size, offset))
        position += size
    return spans
