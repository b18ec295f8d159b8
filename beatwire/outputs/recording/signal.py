"""A stream's samples as WFDB segments of 32-bit integers, each with a signal file of its own.

A stream may come in any unit, so its gain is chosen from its first samples. If later ones do not fit
that gain, a new segment begins: nothing already written is ever scaled again.
"""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from beatwire.outputs.recording.disk import GrowingFile
from beatwire.stream.source import Samples

SAMPLE_BYTES = 4
MISSING = -(2**31)
FULL_SCALE = 2**31 - 1
LARGEST = 1e200  # anything beyond is no measurement, and is stored as missing, like infinity
HEADROOM = 100  # how far the signal may grow before it needs a new gain
MIN_LEVELS = 1e4  # how far it may shrink: its peak must span this many steps
LONG_GAP_S = 60.0  # longer gaps take no room on disk
MAX_SEGMENTS = 1000  # past this many the gain stays, and what does not fit is stored as missing


@dataclass
class Segment:
    file: GrowingFile | None  # None for a gap
    suffix: str = ""  # what follows the record's name in the name of that file
    gain: float = 1.0
    exact: bool = True  # whether the gain was chosen to hold the samples with no rounding
    peak: float = 0.0  # zero while it holds only zeros and missing samples, which suit any gain
    length: int = 0
    initial: int = 0
    checksum: int = 0


def _is_exact(values: Samples, gain: float) -> bool:
    return bool((np.rint(values * gain) / gain == values).all())


def finest_power(peak: float) -> int:
    """The highest power of ten by which `peak` can be multiplied, and still be stored."""
    return min(math.floor(math.log10(FULL_SCALE) - math.log10(peak)), 300)


def _choose_gain(values: Samples, peak: float) -> tuple[float, bool]:
    """A power of ten: the least that holds the values exactly, else the most that leaves headroom."""
    most = finest_power(peak * HEADROOM)
    for power in range(max(0, most - 8), most + 3):
        gain = float(f"1e{power}")
        if peak * gain <= FULL_SCALE and _is_exact(values, gain):
            return gain, True
    return float(f"1e{most}"), False


def _suits(segment: Segment, values: Samples, peak: float) -> bool:
    if peak * segment.gain > FULL_SCALE:
        return False
    return (not segment.exact and peak * segment.gain >= MIN_LEVELS) or _is_exact(values, segment.gain)


class SignalFiles:
    def __init__(self, fs: float) -> None:
        self.fs = fs
        self.segments: list[Segment] = []
        self.length = 0
        self.unfit = 0  # samples stored as missing because of MAX_SEGMENTS
        self.failing = False
        self._chunks: list[Samples] = []
        self._gap = 0  # missing samples, held back until it is known whether their gap is a long one
        self._saved = 0  # segments that are whole on disk

    @property
    def backlog(self) -> int:
        """Bytes that are not on disk."""
        return sum(len(segment.file.pending) for segment in self.segments[self._saved :] if segment.file)

    def add(self, samples: Samples) -> None:
        """A gap may also come as NaN, a chunk at a time."""
        after = 0
        if math.isnan(samples[0]) or math.isnan(samples[-1]):
            present = np.flatnonzero(~np.isnan(samples))
            if not len(present):
                self.add_gap(len(samples))
                return
            self.add_gap(int(present[0]))
            samples, after = samples[present[0] : present[-1] + 1], len(samples) - int(present[-1]) - 1
        self.end_gap()
        self._chunks.append(samples)
        self.add_gap(after)

    def add_gap(self, length: int) -> None:
        self._gap += length
        if self._gap > LONG_GAP_S * self.fs or (length and self._in_long_gap):
            self.skip(0)

    def end_gap(self) -> None:
        if self._gap:
            self._chunks.append(np.full(self._gap, np.nan))
            self._gap = 0

    def skip(self, length: int) -> None:
        """A gap that takes no room, however short it is."""
        self.encode()
        if not self._in_long_gap:
            self.segments.append(Segment(None))
        self.segments[-1].length += self._gap + length
        self.length += self._gap + length
        self._gap = 0

    def encode(self) -> None:
        if not self._chunks:
            return
        samples = np.concatenate(self._chunks)
        self._chunks.clear()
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
        assert segment.file
        segment.file.pending += stored.tobytes()

    def save(self, record: Path) -> None:
        self.failing = True
        for number in range(self._saved, len(self.segments)):
            self._saved, segment = number, self.segments[number]
            if segment.file:
                path = record.with_name(f"{record.name}{segment.suffix}.dat")
                if not segment.file.started:
                    path.touch()
                segment.file.save(path)
        self.failing = False

    @property
    def _in_long_gap(self) -> bool:
        return not self._chunks and bool(self.segments) and self.segments[-1].file is None

    def _segment_for(self, values: Samples) -> Segment:
        if not self.segments or self.segments[-1].file is None:
            self._begin_segment()
        segment = self.segments[-1]
        peak = float(np.abs(values).max(initial=0))
        if peak and segment.peak and not _suits(segment, values, peak):
            if len(self.segments) >= MAX_SEGMENTS:
                return segment
            segment = self._begin_segment()
        if peak and not segment.peak:
            segment.gain, segment.exact = _choose_gain(values, peak)
        segment.peak = max(segment.peak, peak)
        return segment

    def _begin_segment(self) -> Segment:
        """The WFDB C library reads a signal file to its end, so segments cannot share one."""
        later = any(segment.file for segment in self.segments)
        self.segments.append(Segment(GrowingFile(), f"_{len(self.segments) + 1:04}" * later))
        return self.segments[-1]
