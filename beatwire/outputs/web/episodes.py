"""Alerts as the page lists them, and the signal kept around each."""

import secrets
from collections import Counter, defaultdict, deque
from dataclasses import dataclass, field
from typing import Any

from beatwire.outputs.wording import SEVERITY_MARKS, alert_evidence, alert_title, alert_urgency
from beatwire.stream.events import Alert

Json = dict[str, Any]

MARGIN_S = 4.0  # of signal before the onset, and after the decision
LEAST_LEAD_S = 6.0  # from the start of a strip to the decision
MOST_LEAD_S = 20.0
STORE_BYTES = 16 * 2**20


def new_id() -> str:
    """Random, so that a page left open cannot confuse one run's streams and alerts with the next one's."""
    return secrets.token_hex(8)


@dataclass(eq=False, slots=True)
class Episode:
    alert: Alert
    started: float | None  # Unix time of its stream's first sample
    id: str = field(default_factory=new_id)
    ended: float | None = None
    interrupted: bool = False  # the stream ended first
    acknowledged: bool = False
    strip: bytes | None = None  # JSON, once the signal after the alert is in

    @property
    def span(self) -> tuple[float, float]:
        lead = min(max(self.alert.time - self.alert.onset + MARGIN_S, LEAST_LEAD_S), MOST_LEAD_S)
        return max(self.alert.time - lead, 0.0), self.alert.time + MARGIN_S

    @property
    def showing(self) -> bool:
        """A critical alert outlasts its episode until somebody has seen it."""
        return self.ended is None or (self.alert.severity == "critical" and not self.acknowledged)

    @property
    def urgency(self) -> float:
        return alert_urgency(self.alert) - (0 if self.ended is None else 1.5)

    def describe(self) -> Json:
        alert = self.alert
        return {
            "id": self.id,
            "title": alert_title(alert.kind),
            "severity": alert.severity,
            "mark": SEVERITY_MARKS[alert.severity],
            "evidence": alert_evidence(alert),
            "started": self.started,
            "onset": alert.onset,
            "time": alert.time,
            "ended": self.ended,
            "interrupted": self.interrupted,
            "acknowledged": self.acknowledged,
        }


class StripStore:
    """Bounds the memory of all strips. Each severity has its own room, so couplets cannot push out a VT."""

    def __init__(self) -> None:
        self._episodes: defaultdict[str, deque[Episode]] = defaultdict(deque)
        self._bytes: Counter[str] = Counter()

    def add(self, episode: Episode, strip: bytes) -> None:
        severity = episode.alert.severity
        episode.strip = strip
        self._episodes[severity].append(episode)
        self._bytes[severity] += len(strip)
        while self._bytes[severity] > STORE_BYTES:
            oldest = self._episodes[severity].popleft()
            self._bytes[severity] -= len(oldest.strip or b"")
            oldest.strip = None
