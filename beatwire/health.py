"""How the process itself is doing: what it counts, and what it says when it drops something."""

import logging
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

log = logging.getLogger(__name__)

REPEAT_S = 30.0  # the same trouble is mentioned at most this often
OVERLOAD_LAG_S = 1.0
OVERLOAD_LINGERS_S = 5.0

COUNTERS = {  # name: its label, and what it counts
    "messages": (None, "MQTT messages received"),
    "samples": (None, "Samples analysed"),
    "events": ("type", "Events raised"),
    "gaps": (None, "Gaps in a signal"),
    "gap_seconds": (None, "Signal lost in gaps"),
    "refused": ("reason", "Incoming messages that were not analysed"),
    "irregular": ("reason", "Losses, restarts and wrong clocks seen in devices"),
    "shed": ("type", "Events that were not published or printed"),
    "reconnects": ("link", "Connections made to the broker after a failure"),
    "worker_restarts": (None, "Fleet workers that were started again"),
}


@dataclass
class Health:
    counts: Counter[tuple[str, str]] = field(default_factory=Counter)
    connected: dict[str, bool] = field(default_factory=dict)  # by link
    devices: int = 0
    queued: int = 0  # messages that wait for analysis
    lag: float = 0.0  # how long the latest of them waited, in seconds
    outputs: dict[str, Callable[[], list[str]]] = field(default_factory=dict)  # each tells its problems
    _overloaded_until: float = 0.0
    _states: dict[str, float] = field(default_factory=dict)  # when each was last mentioned
    _mentioned: dict[tuple[str, str], tuple[float, float]] = field(default_factory=dict)  # when, and count

    def count(self, name: str, label: str = "", amount: float = 1) -> None:
        self.counts[name, label] += amount  # type: ignore[assignment]

    def report(self, name: str, label: str, detail: str, amount: int = 1) -> None:
        """Count it, and warn, but not so often that a flood of trouble becomes a flood of text."""
        key, now = (name, label), time.monotonic()
        self.counts[key] += amount
        if key not in self._mentioned or now - self._mentioned[key][0] >= REPEAT_S:
            self._mentioned[key] = (now, self.counts[key])
            log.warning("%s (%s %s: %d so far)", detail, name, label, self.counts[key])

    def mention(self, subject: str, text: str) -> None:
        """Warn of a state that lasts, now and then."""
        now = time.monotonic()
        if subject not in self._states or now - self._states[subject] >= REPEAT_S:
            self._states[subject] = now
            log.warning("%s", text)

    def report_totals(self) -> None:
        """At the end, so that what came after the last warning is not lost."""
        for key, (_, told) in self._mentioned.items():
            if self.counts[key] > told:
                log.warning("%s %s: %d in all", *key, self.counts[key])
        self._mentioned.clear()

    def note_overload(self) -> None:
        self._overloaded_until = time.monotonic() + OVERLOAD_LINGERS_S

    @property
    def overloaded(self) -> bool:
        return self.lag > OVERLOAD_LAG_S or time.monotonic() < self._overloaded_until

    def problems(self) -> list[str]:
        found = [f"not connected: {link}" for link, up in self.connected.items() if not up]
        found += ["overloaded"] * self.overloaded
        return found + [problem for tell in self.outputs.values() for problem in tell()]
