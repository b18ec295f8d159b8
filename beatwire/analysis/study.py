"""One pass of a recording through a monitor, keeping what a report needs."""

import contextlib
import math
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import IO, TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from beatwire.devices.files import Recording
from beatwire.devices.replay import split_lead_off
from beatwire.errors import BeatwireError
from beatwire.stream.events import Alert, Beat, Event
from beatwire.stream.source import Chunk, Gap, Samples

if TYPE_CHECKING:
    from beatwire.monitor import Monitor

# None becomes NaN.
BEAT = np.dtype(
    [("time", "f8"), ("sample", "i8"), ("label", "U1"), ("confidence", "f4"), ("rr", "f8"), ("subtype", "O")]
)


class Episode(NamedTuple):
    alert: Alert  # its start
    end: float

    @property
    def duration(self) -> float:
        return self.end - self.alert.onset


@dataclass(frozen=True)
class Study:
    """Times count from the first sample analysed, which lies `first` samples into the recording."""

    recording: Recording
    first: int
    length: int
    beats: NDArray[np.void]
    episodes: list[Episode]
    missing: Samples  # seconds without samples, in each second
    spool: IO[bytes]

    @property
    def duration(self) -> float:
        return self.length / self.recording.fs

    @property
    def offset(self) -> float:
        return self.first / self.recording.fs

    def window(self, start: int, length: int) -> Samples:
        """The signal, less a constant. Beyond either end it is NaN."""
        window = np.full(length, np.nan)
        low, high = max(start, 0), min(start + length, self.length)
        if low < high:
            self.spool.seek(4 * low)
            window[low - start : high - start] = np.frombuffer(self.spool.read(4 * (high - low)), np.float32)
        window[np.isinf(window)] = np.nan
        return window


class _Collector:
    def __init__(self) -> None:
        self.beats: list[NDArray[np.void]] = []
        self.episodes: list[Episode] = []
        self.open: dict[str, Alert] = {}

    def take(self, events: list[Event]) -> None:
        beats = []
        for event in events:
            if isinstance(event, Beat):
                beats.append((*event[:5], event.subtype))
            elif isinstance(event, Alert) and event.state == "start":
                self.open[event.kind] = event
            elif isinstance(event, Alert):
                self.episodes.append(Episode(self.open.pop(event.kind), event.time))
        self.beats.append(np.array(beats, BEAT))


@contextlib.contextmanager
def study_recording(
    recording: Recording,
    monitor: "Monitor",
    start_s: float = 0,
    stop_s: float | None = None,
    advance: Callable[[int], None] = lambda samples: None,
) -> Iterator[Study]:
    """The signal waits in a temporary file: a day of it would fill memory, and a pipe cannot be reread."""
    fs, collector, length, level = recording.fs, _Collector(), 0, None
    first, _ = recording.span(start_s, stop_s)
    holes: list[tuple[NDArray[np.int64], NDArray[np.int64]]] = []
    with tempfile.TemporaryFile() as spool:
        for piece in recording.pieces(start_s, stop_s):
            for item in split_lead_off(recording, recording.name, first + length, piece):
                if isinstance(item, Gap):
                    collector.take(monitor.skip(item.length, lead_off=item.lead_off))
                elif isinstance(item, Chunk):
                    collector.take(monitor.push(item.samples))
            known = np.isfinite(piece)
            if not known.all():
                seconds = ((length + np.flatnonzero(~known)) / fs).astype(np.int64)
                holes.append(np.unique(seconds, return_counts=True))
            if level is None and known.any():
                level = np.median(piece[known])  # single precision has no digits to spare for an offset
            with np.errstate(over="ignore"):
                spool.write((piece - (level or 0.0)).astype(np.float32).tobytes())
            length += len(piece)
            advance(len(piece))
        if not length:
            raise BeatwireError(f"{recording.name} holds no samples in the span asked for")
        collector.take(monitor.flush())
        missing = np.zeros(math.ceil(length / fs))
        for seconds, counts in holes:
            missing[seconds] += counts / fs
        episodes = [*collector.episodes, *(Episode(alert, length / fs) for alert in collector.open.values())]
        episodes.sort(key=lambda episode: episode.alert.onset)
        yield Study(recording, first, length, np.concatenate(collector.beats), episodes, missing, spool)
