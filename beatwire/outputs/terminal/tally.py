"""What happened to one device, as the closing summary tells it."""

import math
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from beatwire.outputs.terminal.text import count_labels
from beatwire.outputs.wording import alert_gravity, alert_title
from beatwire.stream.events import Alert, Beat, Event, Mark, Vitals
from beatwire.stream.source import Samples


@dataclass
class Tally:
    streams: int = 0
    without_beats: int = 0  # streams
    seconds: float = 0.0
    missing: float = 0.0  # seconds
    counts: Counter[str] = field(default_factory=Counter)
    episodes: Counter[str] = field(default_factory=Counter)
    gravest: dict[str, Alert] = field(default_factory=dict)  # of each kind
    unfinished: set[str] = field(default_factory=set)  # kinds still active when a stream ended
    unseen: set[str] = field(default_factory=set)  # kinds active when the signal was lost for good
    marks: int = 0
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
        elif isinstance(event, Mark):
            self.marks += 1
        elif isinstance(event, Alert) and event.state == "start":
            self.episodes[event.kind] += 1
            self._keep_gravest(event)

    def absorb(self, other: "Tally") -> None:
        self.streams += other.streams
        self.without_beats += other.without_beats
        self.seconds += other.seconds
        self.missing += other.missing
        self.counts += other.counts
        self.episodes += other.episodes
        for alert in other.gravest.values():
            self._keep_gravest(alert)
        self.unfinished |= other.unfinished
        self.unseen |= other.unseen
        self.marks += other.marks
        self.level = other.level if self.level is None else self.level
        self.varied |= other.varied or other.level not in (None, self.level)
        self.slowest, self.fastest = min(self.slowest, other.slowest), max(self.fastest, other.fastest)
        self.rate_sum += other.rate_sum
        self.rate_count += other.rate_count

    @property
    def alerts(self) -> list[Alert]:
        """One of each kind, the gravest first."""
        return sorted(self.gravest.values(), key=alert_gravity, reverse=True)

    @property
    def gravity(self) -> tuple[int, int, bool]:
        """That of the gravest alert, which counts for more if it never ended."""
        if not self.gravest:
            return 0, 0, False
        worst = self.alerts[0]
        return *alert_gravity(worst), worst.kind in self.unfinished | self.unseen

    def describe(self) -> list[str]:
        lines = [f"Beats       {self._describe_beats()}"]
        if self.rate_count:
            mean = self.rate_sum / self.rate_count
            lines.append(f"Heart rate  mean {mean:.0f} bpm, from {self.slowest:.0f} to {self.fastest:.0f}")
        elif self.counts:
            lines.append("Heart rate  unknown: too few clear beats")
        if self.missing:
            lines.append(f"Missing     {self.missing:,.2f} s of signal")
        kinds = [alert.kind for alert in self.alerts]
        episodes = [f"{alert_title(kind)} ({self.episodes[kind]:,})" for kind in kinds]
        lines.append(f"Alerts      {', '.join(episodes) or 'none'}")
        if self.marks:
            lines.append(f"Symptoms    {self.marks:,} marked")
        for words, chosen in (
            ("active when the signal was lost", self.unseen),
            ("still active", self.unfinished),
        ):
            if titles := [alert_title(kind) for kind in kinds if kind in chosen]:
                lines.append(f"At the end  {words}: {', '.join(titles)}")
        return lines

    def _keep_gravest(self, alert: Alert) -> None:
        self.gravest[alert.kind] = max(self.gravest.get(alert.kind, alert), alert, key=alert_gravity)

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
