"""Alerts and symptoms as the page lists them, and the signal kept around each."""

import secrets
from collections import Counter, defaultdict, deque
from dataclasses import dataclass, field
from typing import Any

from beatwire.outputs.wording import (
    SEVERITY_MARKS,
    alert_evidence,
    alert_gravity,
    alert_title,
    alert_tone,
    alert_urgency,
    ending_reason,
    ending_words,
    is_unresolved,
    length_words,
)
from beatwire.stream.events import Alert, Mark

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
    end: Alert | None = None
    past: bool = False  # from an earlier run
    late: bool = False  # found in a backlog that the device sent afterwards
    latched: bool = True  # if critical, it outlasts its end until somebody has seen it
    acknowledged: bool = False
    strip: bytes | None = None  # JSON, once the signal after the alert is in

    @property
    def group(self) -> str:
        """Each group has its own room, so that couplets cannot push out a VT."""
        return self.alert.severity

    @property
    def span(self) -> tuple[float, float]:
        lead = min(max(self.alert.time - self.alert.onset + MARGIN_S, LEAST_LEAD_S), MOST_LEAD_S)
        return max(self.alert.time - lead, 0.0), self.alert.time + MARGIN_S

    @property
    def phase(self) -> str:
        return "ongoing" if self.end is None else "unresolved" if is_unresolved(self.end) else "over"

    @property
    def showing(self) -> bool:
        return self.end is None or (
            self.alert.severity == "critical" and self.latched and not self.acknowledged
        )

    @property
    def urgency(self) -> tuple[float, int]:
        """A critical alert that has ended falls between an ongoing one and a warning."""
        discount = {"ongoing": 0, "unresolved": 0.5, "over": 1.5}[self.phase]
        return alert_urgency(self.alert) - discount, alert_gravity(self.alert)[1]

    @property
    def prominence(self) -> tuple[bool, tuple[float, int], bool]:
        """On one device, what is wrong now comes before what is over."""
        return self.phase != "over" and self.alert.severity != "info", self.urgency, not self.acknowledged

    def describe(self) -> Json:
        alert, end = self.alert, self.end
        momentary = alert.kind == "couplet"  # its episode stays open only to take in the next one
        return {
            "id": self.id,
            "title": alert_title(alert.kind),
            "severity": alert.severity,
            "tone": alert_tone(alert),
            "mark": SEVERITY_MARKS[alert.severity],
            "evidence": alert_evidence(end or alert) or alert_evidence(alert),
            "started": self.started,
            "onset": alert.onset,
            "time": alert.time,
            "phase": self.phase,
            "reason": end and ending_reason(end),
            "ending": end and ending_words(end),
            "length": length_words(end) if end else "recent" if momentary else "ongoing",
            "momentary": momentary,
            "past": self.past,
            "late": self.late,
            "acknowledged": self.acknowledged,
        }


@dataclass(eq=False, slots=True)
class Symptom:
    mark: Mark
    started: float | None
    stream: str  # the id of the stream that its time belongs to
    during: list[str]  # the titles of the alerts that were active
    id: str = field(default_factory=new_id)
    strip: bytes | None = None
    group: str = "symptom"

    @property
    def span(self) -> tuple[float, float]:
        """People press the button some time after they feel something."""
        return max(self.mark.time - MOST_LEAD_S, 0.0), self.mark.time + MARGIN_S

    def describe(self) -> Json:
        return {
            "id": self.id,
            "title": "Symptom",
            "tone": "symptom",
            "stream": self.stream,
            "mark": "\N{BLACK DIAMOND}",
            "note": self.mark.note.encode(errors="replace").decode(),
            "evidence": f"during {', '.join(self.during)}" if self.during else "no alert was active",
            "started": self.started,
            "onset": self.mark.time,
            "time": self.mark.time,
        }


Entry = Episode | Symptom


class StripStore:
    """Bounds the memory of all strips."""

    def __init__(self) -> None:
        self._entries: defaultdict[str, deque[Entry]] = defaultdict(deque)
        self._bytes: Counter[str] = Counter()

    def add(self, entry: Entry, strip: bytes) -> None:
        entry.strip = strip
        self._entries[entry.group].append(entry)
        self._bytes[entry.group] += len(strip)
        while self._bytes[entry.group] > STORE_BYTES:
            oldest = self._entries[entry.group].popleft()
            self._bytes[entry.group] -= len(oldest.strip or b"")
            oldest.strip = None
