"""Analyses a device's backlog apart from its live stream."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from beatwire.devices.deliveries import Late
from beatwire.outputs.base import Stream
from beatwire.stream.events import Alert, Event

if TYPE_CHECKING:
    from beatwire.monitor import Monitor


class LateAnalysis:
    """Gives alerts alone, in the live stream's time."""

    def __init__(self, stream: Stream, make_monitor: Callable[..., "Monitor"]) -> None:
        self._stream, self._make_monitor = stream, make_monitor
        self._monitor: Monitor | None = None
        self._next = 0  # the position in the live stream that the monitor has reached
        self._shift_s = 0.0

    def push(self, late: Late) -> list[Alert]:
        position = self._stream.position - late.before
        alerts = self.finish() if position < self._next else []
        monitor = self._monitor or self._begin(position)
        events = monitor.skip(position - self._next) if position > self._next else []
        events += (
            monitor.skip(len(late.samples), lead_off=True) if late.lead_off else monitor.push(late.samples)
        )
        self._next = position + len(late.samples)
        return alerts + self._move(events)

    def finish(self) -> list[Alert]:
        monitor, self._monitor = self._monitor, None
        return self._move(monitor.flush()) if monitor else []

    def _begin(self, position: int) -> "Monitor":
        """It knows the wearer's usual beat, so it takes over the live monitor's time too, but no episode."""
        stream = self._stream
        monitor = self._monitor = self._make_monitor(stream.fs, device=stream.device)
        monitor.resume({**stream.monitor.snapshot(), "episodes": monitor.snapshot()["episodes"]})
        self._next, self._shift_s = position, (position - stream.position) / stream.fs
        return monitor

    def _move(self, events: list[Event]) -> list[Alert]:
        return [
            alert._replace(
                time=round(alert.time + self._shift_s, 6),
                onset=round(alert.onset + self._shift_s, 6),
                offset=None if alert.offset is None else round(alert.offset + self._shift_s, 6),
                reason="unseen" if alert.reason == "stopped" else alert.reason,
            )
            for alert in events
            if isinstance(alert, Alert) and alert.kind != "no_data"
        ]
