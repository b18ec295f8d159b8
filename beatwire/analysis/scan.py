"""One pass of a recording through a monitor, keeping all that it found."""

import functools
import math
import typing
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from beatwire.analysis.clock import Clock
from beatwire.analysis.episodes import AF, VF, Episode, Spans, coverage, pair_alerts, spans_of, touches
from beatwire.analysis.spool import Spool
from beatwire.devices.files import Recording
from beatwire.devices.replay import join_gaps, split_lead_off
from beatwire.errors import BeatwireError
from beatwire.stream.events import TECHNICAL_KINDS, Alert, Beat, Event, Mark, Vitals
from beatwire.stream.source import Chunk, Gap, Samples

if TYPE_CHECKING:
    from beatwire.monitor import Monitor
    from beatwire.stream.rhythm.settings import AlertSettings

Table = NDArray[np.void]


@dataclass(frozen=True)
class Scan:
    """Times count from the first sample analysed, which lies `first` samples into the recording."""

    name: str
    fs: float
    lead: str
    unit: str
    clock: Clock
    first: int
    signal: Spool
    missing: Samples  # seconds without samples, in each second
    beats: Table  # this and the vitals have their event's fields, with NaN for None
    vitals: Table
    episodes: list[Episode]
    marks: list[Mark]
    settings: "AlertSettings"

    @property
    def duration(self) -> float:
        return self.signal.length / self.fs

    @property
    def offset(self) -> float:
        return self.first / self.fs

    def at(self, seconds: float) -> str:
        return self.clock.format(self.offset + seconds)

    def window(self, start: float, stop: float) -> tuple[Samples, Samples]:
        """The times and the samples between two moments."""
        first, last = round(start * self.fs), round(stop * self.fs)
        return np.arange(first, last) / self.fs, self.signal.window(first, last - first)

    def beats_between(self, start: float, stop: float) -> Table:
        return self.beats[slice(*np.searchsorted(self.beats["time"], [start, stop]))]

    def episodes_of(self, *kinds: str) -> list[Episode]:
        return [episode for episode in self.episodes if episode.kind in kinds]


@functools.cache
def _columns(event: type) -> np.dtype[np.void]:
    codes: dict[Any, str] = {int: "i8", float: "f8", float | None: "f8"}
    hints = typing.get_type_hints(event).items()
    return np.dtype([(name, "U1" if name == "label" else codes.get(hint, "O")) for name, hint in hints])


class _Collector:
    def __init__(self) -> None:
        self.alerts: list[Alert] = []
        self.tables: dict[type, list[Table]] = {Beat: [], Vitals: []}

    def take(self, events: list[Event]) -> None:
        self.alerts += [event for event in events if isinstance(event, Alert)]
        for kind, parts in self.tables.items():
            parts.append(np.array([event for event in events if type(event) is kind], _columns(kind)))


def scan_recording(
    recording: Recording,
    monitor: "Monitor",
    start_s: float = 0,
    stop_s: float | None = None,
    advance: Callable[[int], None] | None = None,
    settings: "AlertSettings | None" = None,
) -> Scan:
    """`advance` is told how many more samples are done. `settings` may mute more than the monitor's do."""
    settings = settings or monitor.settings
    fs, collector, signal = recording.fs, _Collector(), Spool()
    first, _ = recording.span(start_s, stop_s)
    holes: list[tuple[NDArray[np.int64], NDArray[np.int64]]] = []
    gaps: Spans = []
    for piece in join_gaps(recording.pieces(start_s, stop_s)):
        done = signal.length
        for item in split_lead_off(recording, recording.name, first + done, piece):
            if isinstance(item, Gap):
                collector.take(monitor.skip(item.length, lead_off=item.lead_off))
            elif isinstance(item, Chunk):
                collector.take(monitor.push(item.samples))
        if isinstance(piece, int):
            signal.skip(piece)
            gaps.append((done / fs, signal.length / fs))
        else:
            signal.append(piece)
            if len(unknown := np.flatnonzero(~np.isfinite(piece))):
                holes.append(np.unique(((done + unknown) / fs).astype(np.int64), return_counts=True))
        if advance:
            advance(signal.length - done)
    if not signal.length:
        raise BeatwireError(f"{recording.name} holds no samples in the span asked for")
    collector.take(monitor.flush())
    offset, duration = first / fs, signal.length / fs
    missing = coverage(gaps, math.ceil(duration))
    for seconds, counts in holes:
        missing[seconds] += counts / fs
    # Muting a rhythm hides its episodes. The waves of fibrillation are no more beats for that.
    beats = _with_hindsight(np.concatenate(collector.tables[Beat]), pair_alerts(collector.alerts, duration))
    episodes = pair_alerts((each for each in collector.alerts if each.kind not in settings.muted), duration)
    vitals = np.concatenate(collector.tables[Vitals])
    marks = (mark._replace(time=mark.time - offset) for mark in recording.marks)
    # A mark can come a moment after the last sample that reached the recorder.
    latest = math.inf if first + signal.length == recording.length else duration
    return Scan(
        name=recording.name,
        fs=fs,
        lead=recording.lead,
        unit=recording.unit,
        clock=Clock.of(recording),
        first=first,
        signal=signal,
        missing=missing,
        beats=beats,
        vitals=vitals[vitals["time"] <= duration + 1e-6],
        episodes=episodes,
        marks=sorted(mark for mark in marks if 0 <= mark.time <= latest),
        settings=settings,
    )


def _with_hindsight(beats: Table, episodes: list[Episode]) -> Table:
    """An alert comes some seconds after its onset. What it would have withheld in those seconds goes too."""
    fibrillating = spans_of(episodes, [VF])
    beats = beats[~touches(fibrillating, beats["time"], beats["time"])]
    interval = beats["time"] - np.nan_to_num(beats["rr"]), beats["time"]
    beats["rr"][touches(fibrillating, *interval)] = np.nan
    beats["nn"][touches(spans_of(episodes, (AF, VF, *TECHNICAL_KINDS)), *interval)] = np.nan
    return beats
