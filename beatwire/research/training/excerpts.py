"""An excerpt is a few minutes of one lead with known beats: a stretch of a record, or a variation on one."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from beatwire.errors import BeatwireError
from beatwire.research.databases import AnnotatedRecord, Span, load_record
from beatwire.stream.source import Samples


@dataclass(frozen=True)
class Excerpt:
    fs: float
    signal: Samples
    times: Samples
    labels: NDArray[np.str_]
    skipped: list[Span]  # flutter, where there are no beats to learn from
    noise: Samples | None = None  # to be added; kept apart, so that its share is known

    @property
    def clock(self) -> Samples:
        return np.arange(len(self.signal)) / self.fs

    @property
    def duration(self) -> float:
        return len(self.signal) / self.fs

    def mixed(self) -> Samples:
        return self.signal if self.noise is None else self.signal + self.noise

    def qrs_height(self) -> float:
        reach = round(0.06 * self.fs)
        around = (self.times * self.fs).astype(int)[:, None] + np.arange(-reach, reach + 1)
        heights = np.ptp(self.signal.take(around, mode="clip"), axis=1)
        return (float(np.median(heights)) if len(heights) else 0.0) or 1.0

    def sped_up(self, factor: float) -> "Excerpt":
        spans = [(start / factor, stop / factor) for start, stop in self.skipped]
        return replace(self, fs=self.fs * factor, times=self.times / factor, skipped=spans)


@dataclass(frozen=True)
class Patient:
    record: AnnotatedRecord
    other_lead: Samples | None
    labels: NDArray[np.str_]

    def whole(self) -> Excerpt:
        record = self.record
        return Excerpt(record.fs, record.signal, record.times, self.labels, record.flutter)

    def excerpt(
        self, seconds: float, rng: np.random.Generator, turn: float = 0.0, ectopic: bool = False
    ) -> Excerpt:
        """A random stretch, seen from `turn` radians toward the other lead. `ectopic` seeks an odd beat."""
        record = self.record
        odd = record.times[self.labels != "N"]
        middle = (
            rng.choice(odd) + rng.uniform(-0.5, 0.3) * seconds
            if ectopic and len(odd)
            else rng.uniform(0, record.duration)
        )
        first = round(max(min(middle - seconds / 2, record.duration - seconds), 0) * record.fs)
        part = slice(first, first + round(seconds * record.fs))
        start = first / record.fs
        inside = (record.times >= start) & (record.times < start + seconds)
        spans = [(a - start, b - start) for a, b in record.flutter]
        excerpt = Excerpt(
            record.fs,
            np.nan_to_num(record.signal[part]),
            record.times[inside] - start,
            self.labels[inside],
            spans,
        )
        if turn == 0 or self.other_lead is None:
            return excerpt
        other = replace(excerpt, signal=np.nan_to_num(self.other_lead[part]))
        return replace(excerpt, signal=np.cos(turn) * excerpt.signal + np.sin(turn) * other.signal)


def load_patient(path: Path, annotator: str = "atr") -> Patient:
    record = load_record(path, annotator=annotator)
    if len(record.times) == 0:
        raise BeatwireError(f"{path}.{annotator} marks no beats, so there is nothing to learn from it")
    import wfdb

    leads = (load_record(path, lead, None).signal for lead in range(min(wfdb.rdheader(str(path)).n_sig, 2)))
    other = next((lead for lead in leads if not np.array_equal(lead, record.signal, equal_nan=True)), None)
    return Patient(record, other, record.labels)
