"""Keeps the tally of every stream, and prints it at the end."""

import math
import sys
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from beatwire.outputs.base import Output, Stream
from beatwire.outputs.status import StreamStatus
from beatwire.outputs.terminal.text import clock, count_labels, plural, write_lines
from beatwire.outputs.wording import DISCLAIMER, alert_title
from beatwire.printable import printable
from beatwire.stream.events import Alert, Beat, Event, Vitals
from beatwire.stream.source import Chunk, Gap, Samples

MOST_NAMED = 20  # further devices share one tally, so that memory stays flat while they come and go


@dataclass
class Tally:
    seconds: float = 0.0
    missing: float = 0.0  # seconds
    counts: Counter[str] = field(default_factory=Counter)
    episodes: Counter[str] = field(default_factory=Counter)
    unfinished: set[str] = field(default_factory=set)  # alerts still active when a stream ended
    level: float | None = None  # the first value that arrived
    varied: bool = False
    slowest: float = math.inf
    fastest: float = 0.0
    rate_sum: float = 0.0
    rate_count: int = 0

    def add_samples(self, samples: Samples, fs: float) -> None:
        present = np.isfinite(samples)
        found = int(np.count_nonzero(present))
        self.missing += (len(samples) - found) / fs
        if found and not self.varied:
            values = samples[present]
            if self.level is None:
                self.level = float(values[0])
            self.varied = bool((values != self.level).any())

    def add_event(self, event: Event) -> None:
        if isinstance(event, Beat):
            self.counts[event.label] += 1
        elif isinstance(event, Vitals) and event.heart_rate is not None:
            self.slowest = min(self.slowest, event.heart_rate)
            self.fastest = max(self.fastest, event.heart_rate)
            self.rate_sum += event.heart_rate
            self.rate_count += 1
        elif isinstance(event, Alert) and event.state == "start":
            self.episodes[event.kind] += 1

    def describe(self) -> list[str]:
        lines = [f"Beats       {self._describe_beats()}"]
        if self.rate_count:
            mean = self.rate_sum / self.rate_count
            lines.append(f"Heart rate  mean {mean:.0f} bpm, from {self.slowest:.0f} to {self.fastest:.0f}")
        elif self.counts:
            lines.append("Heart rate  unknown: too few clear beats")
        if self.missing:
            lines.append(f"Missing     {self.missing:,.2f} s of signal")
        episodes = [f"{alert_title(kind)} ({count:,})" for kind, count in self.episodes.most_common()]
        lines.append(f"Alerts      {', '.join(episodes) or 'none'}")
        if self.unfinished:
            lines.append(f"At the end  still active: {', '.join(map(alert_title, sorted(self.unfinished)))}")
        return lines

    def _describe_beats(self) -> str:
        if self.counts:
            return f"{self.counts.total():,}:  {count_labels(self.counts)}"
        if self.level is None:
            return "no beat was found: the stream was empty" + " (every sample was missing)" * bool(
                self.missing
            )
        if not self.varied:
            return f"no beat was found: the signal was flat (always {self.level:g}); check the electrodes"
        return "no beat was found; check that the signal is an ECG, and its sampling rate"


class Summarised(Output):
    """Follows every stream, and ends with a summary."""

    def __init__(self) -> None:
        self.statuses: dict[str, StreamStatus] = {}
        self._named: dict[str, Tally] = {}
        self._rest = Tally()
        self._rest_streams = 0
        self._rest_without_beats = 0

    def begin(self, stream: Stream) -> None:
        self.statuses[stream.device] = StreamStatus(stream)
        if len(self._named) < MOST_NAMED:
            self._named.setdefault(stream.device, Tally())

    def signal(self, stream: Stream, item: Chunk | Gap) -> None:
        tally = self._named.get(stream.device, self._rest)
        if isinstance(item, Chunk):
            tally.add_samples(item.samples, stream.fs)
        else:
            tally.missing += item.length / stream.fs

    def events(self, stream: Stream, events: list[Event]) -> None:
        status, tally = self.statuses[stream.device], self._named.get(stream.device, self._rest)
        for event in events:
            status.note(event)
            tally.add_event(event)
            self.show(status, event)

    def show(self, status: StreamStatus, event: Event) -> None:
        """One event, which `status` has already taken in."""

    def end(self, stream: Stream) -> None:
        status = self.statuses.pop(stream.device)
        tally = self._named.get(stream.device, self._rest)
        tally.seconds += status.seconds
        tally.unfinished.update(status.unfinished())
        if stream.device not in self._named:
            self._rest_streams += 1
            self._rest_without_beats += not status.counts

    def describe_devices(self) -> str:
        alerting = sum(bool(status.stream.alerts) for status in self.statuses.values())
        return f"{plural(len(self.statuses), 'device')}, {alerting:,} with an active alert"

    async def close(self) -> None:
        if self._named:
            write_lines(self._summarise())
        elif not isinstance(sys.exception(), Exception):  # an error says better why nothing came
            write_lines(["Summary: no beat was found, because the stream was empty (no samples arrived)."])

    def _summarise(self) -> list[str]:
        sections = [(printable(device), tally) for device, tally in self._named.items()]
        if self._rest_streams:
            others = plural(self._rest_streams, "more stream")
            sections.append((f"{others}, {self._rest_without_beats:,} with no beat", self._rest))
        lines = []
        for name, tally in sections:
            lines += ["", f"Summary of {name} ({clock(tally.seconds)})"]
            lines += [f"  {line}" for line in tally.describe()]
        return [*lines, f"{DISCLAIMER}."]
