"""What the terminal and the live page both keep of a stream, and the words they both use."""

from collections import Counter

import numpy as np
from numpy.typing import NDArray

from beatwire.outputs.base import Stream
from beatwire.stream.events import SEVERITIES, TECHNICAL_KINDS, Alert, Beat, Event, Vitals
from beatwire.stream.source import Samples

LAST_MOMENT_S = 0.2
DISCLAIMER = "Not a medical device"
SEVERITY_MARKS = {"info": "!", "warning": "!!", "critical": "!!!"}


def alert_title(kind: str) -> str:
    return kind.replace("_", " ").capitalize().replace("pvcs", "PVCs")


def alert_evidence(alert: Alert) -> str:
    if alert.kind == "frequent_pvcs" and alert.rate is not None:  # this rate is not the heart's
        return f"{alert.rate:.0f} a minute"
    facts = [] if alert.rate is None else [f"{alert.rate:.0f} bpm"]
    if alert.run_length is not None:
        facts.append(f"{alert.run_length} beat{'s' * (alert.run_length != 1)}")
    return ", ".join(facts)


def alert_urgency(alert: Alert) -> int:
    """Above 0. At equal severity the heart comes before the equipment."""
    return 2 * SEVERITIES.index(alert.severity) + (1 if alert.kind in TECHNICAL_KINDS else 2)


class Watch:
    """The latest state of one stream."""

    def __init__(self, stream: Stream) -> None:
        self.stream = stream
        self.vitals: Vitals | None = None
        self.counts: Counter[str] = Counter()
        self._ends: dict[str, float] = {}  # when each kind of alert last ended

    def note(self, event: Event) -> None:
        if isinstance(event, Beat):
            self.counts[event.label] += 1
        elif isinstance(event, Vitals):
            self.vitals = event
        elif isinstance(event, Alert) and event.state == "end":
            self._ends[event.kind] = event.time

    def unfinished(self) -> list[str]:
        """At the end of the stream: the alerts that it cut short, which must not pass for recoveries."""
        cut = [kind for kind, time in self._ends.items() if time >= self.seconds - LAST_MOMENT_S]
        return list(dict.fromkeys([*self.stream.alerts, *cut]))

    @property
    def seconds(self) -> float:
        return self.stream.position / self.stream.fs

    @property
    def current(self) -> Vitals | None:
        """The last vitals, unless the heart has been out of sight since."""
        alerts = self.stream.alerts
        return None if "no_data" in alerts or "lead_off" in alerts else self.vitals

    @property
    def beat_height(self) -> float:
        """A trace is never magnified beyond this, or a still heart's noise would look like activity."""
        template = self.stream.monitor.template()
        return 0.0 if template is None else float(np.ptp(template.samples))

    @property
    def alerts(self) -> list[Alert]:
        """Those now active, the most urgent first."""
        return sorted(self.stream.alerts.values(), key=alert_urgency, reverse=True)

    @property
    def urgency(self) -> int:
        return max(map(alert_urgency, self.stream.alerts.values()), default=0)


class Tape:
    """The latest chunk of a signal and at least `keep` samples before it. Anything else reads as NaN."""

    def __init__(self, keep: int) -> None:
        self.keep = keep
        self._buffer = np.empty(0, np.float32)
        self._first = 0  # the number of the sample in _buffer[0]

    def write(self, position: int, samples: Samples) -> None:
        offset = position - self._first
        if offset + len(samples) > len(self._buffer):
            stop = position + len(samples) + self.keep // 4  # with room, so that copies are rare
            self._buffer = self.read(position - self.keep, stop)
            self._first, offset = position - self.keep, self.keep
        with np.errstate(over="ignore"):
            self._buffer[offset : offset + len(samples)] = samples

    def read(self, start: int, stop: int) -> NDArray[np.float32]:
        window = np.full(stop - start, np.nan, np.float32)
        low, high = max(start, self._first), min(stop, self._first + len(self._buffer))
        if low < high:
            window[low - start : high - start] = self._buffer[low - self._first : high - self._first]
            window[np.isinf(window)] = np.nan
        return window
