"""What the terminal and the live page both keep of a stream."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from beatwire.outputs.base import Stream
from beatwire.outputs.wording import alert_gravity
from beatwire.stream.events import TECHNICAL_KINDS, Alert, Beat, Event, Vitals

LAST_MOMENT_S = 1.0  # a stop before that was an earlier run's


class Limits(NamedTuple):
    """The heart rates that raise an alert; None where that alert is muted."""

    low: float | None
    high: float | None
    profile: str


class StreamStatus:
    """The latest state of one stream."""

    def __init__(self, stream: Stream, unseen: Iterable[Alert] = ()) -> None:
        self.stream = stream
        self.vitals: Vitals | None = None
        self.counts: Counter[str] = Counter()
        # The rhythms that were active when the signal was lost, by kind, until the heart is in sight again.
        self.unseen = {alert.kind: alert for alert in unseen if alert.kind not in stream.alerts}
        self._faults = {kind for kind in stream.alerts if kind in TECHNICAL_KINDS}
        self._stopped: dict[str, float] = {}  # when, by kind

    def add_event(self, event: Event) -> None:
        if isinstance(event, Beat):
            self.counts[event.label] += 1
        elif isinstance(event, Vitals):
            self.vitals = event
        elif isinstance(event, Alert):
            self._add_alert(event)
        if self.unseen and self.shows_heart(event):
            self.unseen.clear()

    def shows_heart(self, event: Event) -> bool:
        """Whether the event just added proves that the heart is in sight."""
        if self._faults:
            return False
        if isinstance(event, Alert):
            return event.kind in TECHNICAL_KINDS and event.reason == "recovered"
        return isinstance(event, Vitals) and event.heart_rate is not None

    def _add_alert(self, alert: Alert) -> None:
        if alert.reason == "stopped":
            self._stopped[alert.kind] = alert.time
        elif alert.kind in TECHNICAL_KINDS and alert.state == "start":
            self._faults.add(alert.kind)
        elif alert.kind in TECHNICAL_KINDS:
            self._faults.discard(alert.kind)
        elif alert.reason == "unseen":
            self.unseen[alert.kind] = alert
        else:
            self.unseen.pop(alert.kind, None)

    @property
    def unfinished(self) -> set[str]:
        """At the end of the stream: the alerts that it cut short, which must not pass for recoveries."""
        cut = (kind for kind, time in self._stopped.items() if time >= self.seconds - LAST_MOMENT_S)
        return {*self.stream.alerts, *cut}

    @property
    def limits(self) -> Limits:
        settings = self.stream.monitor.settings
        low = None if "bradycardia" in settings.muted else settings.bradycardia_rate
        high = None if "tachycardia" in settings.muted else settings.tachycardia_rate
        return Limits(low, high, settings.profile)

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
        return sorted(self.stream.alerts.values(), key=alert_gravity, reverse=True)

    @property
    def unseen_emergencies(self) -> list[Alert]:
        """The critical ones of `unseen`, the gravest first."""
        critical = (alert for alert in self.unseen.values() if alert.severity == "critical")
        return sorted(critical, key=alert_gravity, reverse=True)

    @property
    def gravity(self) -> tuple[float, int]:
        """An emergency that may be going on falls between one that is, and a warning."""
        unseen = [(urgency - 0.5, place) for urgency, place in map(alert_gravity, self.unseen_emergencies)]
        return max([*map(alert_gravity, self.stream.alerts.values()), *unseen], default=(0, 0))
