"""What the terminal and the live page both keep of a stream."""

from collections import Counter

import numpy as np

from beatwire.outputs.base import Stream
from beatwire.outputs.wording import alert_urgency
from beatwire.stream.events import Alert, Beat, Event, Vitals

LAST_MOMENT_S = 0.2


class StreamStatus:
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
