"""A stream's samples as a WFDB signal file of 32-bit integers, and the headers that describe it.

A stream may come in any unit, so its gain is chosen from its first samples. If later ones do not fit
that gain, a new segment begins: nothing already written is ever scaled again.
"""

import json
import math
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from beatwire.devices.files.own_recording import FORMAT_COMMENT, FORMAT_VERSION
from beatwire.outputs.base import Stream
from beatwire.outputs.recording.disk import GrowingFile
from beatwire.stream.source import Samples

SAMPLE_BYTES = 4
MISSING = -(2**31)
FULL_SCALE = 2**31 - 1
LARGEST = 1e200  # anything beyond is no measurement, and is stored as missing, like infinity
HEADROOM = 100  # how far the signal may grow before it needs a new gain
MIN_LEVELS = 1e4  # how far it may shrink: its peak must span this many steps
LONG_GAP_S = 600.0  # longer gaps take no room on disk
MAX_SEGMENTS = 1000  # past this many the gain stays, and what does not fit is stored as missing


@dataclass
class Segment:
    offset: int | None  # bytes into the signal file; None for a gap
    gain: float = 1.0
    exact: bool = True  # whether the gain was chosen to hold the samples with no rounding
    blank: bool = True  # only zeros and missing samples so far, which suit any gain
    length: int = 0
    initial: int = 0
    checksum: int = 0


def _is_exact(values: Samples, gain: float) -> bool:
    return bool((np.rint(values * gain) / gain == values).all())


def _choose_gain(values: Samples, peak: float) -> tuple[float, bool]:
    """A power of ten: the least that holds the values exactly, else the most that leaves headroom."""
    most = min(math.floor(math.log10(FULL_SCALE / HEADROOM) - math.log10(peak)), 300)
    for power in range(max(0, most - 8), most + 3):
        gain = float(f"1e{power}")
        if peak * gain <= FULL_SCALE and _is_exact(values, gain):
            return gain, True
    return float(f"1e{most}"), False


def _suits(segment: Segment, values: Samples, peak: float) -> bool:
    if peak * segment.gain > FULL_SCALE:
        return False
    return (not segment.exact and peak * segment.gain >= MIN_LEVELS) or _is_exact(values, segment.gain)


class SignalFile(GrowingFile):
    def __init__(self, stream: Stream) -> None:
        super().__init__()
        self.fs = float(stream.fs)
        self.segments: list[Segment] = []
        self.length = 0
        self.unfit = 0  # samples stored as missing because of MAX_SEGMENTS
        self._comments = f"# {FORMAT_COMMENT} {FORMAT_VERSION}\n# device {json.dumps(stream.device)}\n"
        self._began = ""
        if stream.started is not None:
            moment = datetime.fromtimestamp(stream.started, UTC)
            self._began = f" {moment:%H:%M:%S}.{moment.microsecond // 1000:03} {moment:%d/%m/%Y}"
            self._comments += "# the start time is UTC\n"

    def add(self, samples: Samples) -> None:
        samples = np.where(np.abs(samples) < LARGEST, samples, np.nan)
        values = samples[np.isfinite(samples)]
        segment = self._segment_for(values)
        with np.errstate(over="ignore"):
            levels = np.rint(samples * segment.gain)
        fits = np.abs(levels) <= FULL_SCALE
        self.unfit += len(values) - int(fits.sum())
        stored = np.where(fits, levels, MISSING).astype("<i4")
        if not segment.length:
            segment.initial = int(stored[0])
        segment.checksum += int(stored.sum(dtype=np.int64))
        segment.length += len(stored)
        self.length += len(stored)
        self.pending += stored.tobytes()

    def skip(self, length: int) -> None:
        """A gap that takes no room."""
        if not self.segments or self.segments[-1].offset is not None:
            self.segments.append(Segment(None))
        self.segments[-1].length += length
        self.length += length

    def _segment_for(self, values: Samples) -> Segment:
        if not self.segments or self.segments[-1].offset is None:
            self.segments.append(Segment(self.size))
        segment = self.segments[-1]
        peak = float(np.abs(values).max(initial=0))
        if peak == 0:
            return segment
        if not segment.blank:
            if _suits(segment, values, peak) or len(self.segments) >= MAX_SEGMENTS:
                return segment
            segment = Segment(self.size)
            self.segments.append(segment)
        segment.gain, segment.exact = _choose_gain(values, peak)
        segment.blank = False
        return segment

    def headers(self, name: str, first_segment: int = 0) -> dict[str, str]:
        """The text of each header by its record's name, in the order in which to write them."""
        totals = f"1 {np.format_float_positional(self.fs, trim='-')}"
        whole = f"{totals} {self.length}{self._began}\n"
        if len(self.segments) == 1 and self.segments[0].offset is not None:
            return {name: f"{name} {whole}{_describe(name, self.segments[0])}{self._comments}"}
        layout = f"{name}_layout"
        texts = {layout: f"{layout} {totals} 0\n~ 0 1(0)/NU 32 0 0 0 0 ECG\n"}
        listing = f"{name}/{len(self.segments) + 1} {whole}{layout} 0\n"
        for number, segment in enumerate(self.segments):
            part = "~" if segment.offset is None else f"{name}_{number + 1:04}"
            listing += f"{part} {segment.length}\n"
            if segment.offset is not None and number >= first_segment:
                texts[part] = f"{part} {totals} {segment.length}\n{_describe(name, segment)}"
        return {**texts, name: listing + self._comments}


def _describe(name: str, segment: Segment) -> str:
    offset = f"+{segment.offset}" if segment.offset else ""
    checksum = (segment.checksum + 0x8000) % 0x10000 - 0x8000
    # Padded, so that the header never shrinks and can be rewritten in place.
    return f"{name}.dat 32{offset} {segment.gain:g}(0)/NU 32 0 {segment.initial} {checksum:6} 0 ECG\n"
