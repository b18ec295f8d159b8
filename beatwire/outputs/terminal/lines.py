"""Plain lines for a pipe or a log: every alert, and each device's state every ten seconds."""

import time

from beatwire.outputs.base import Stream
from beatwire.outputs.status import StreamStatus
from beatwire.outputs.terminal.summary import Summarised
from beatwire.outputs.terminal.text import clock, describe_event, write_lines
from beatwire.printable import printable
from beatwire.stream.events import Alert, Beat, Event, Mark, Vitals

PERIOD_S = 10
MOST_DEVICES = 8  # with more, one line counts them all


class PlainLines(Summarised):
    def __init__(self) -> None:
        super().__init__()
        self._labels: dict[str, list[str]] = {}  # since the device's last line
        self._due: dict[str, float] = {}  # stream time of its next line
        self._count_due = 0.0
        self._lines: list[str] = []

    def begin(self, stream: Stream) -> None:
        super().begin(stream)
        self._labels[stream.device] = []
        status = self.statuses[stream.device]
        self._due[stream.device] = (status.seconds // PERIOD_S + 1) * PERIOD_S
        for alert in status.alerts:  # open since an earlier run
            self._add_line(stream.device, status.seconds, describe_event(alert))
        self._write()

    def events(self, stream: Stream, events: list[Event]) -> None:
        super().events(stream, events)
        self._write()

    def late(self, stream: Stream, alerts: list[Alert]) -> None:
        super().late(stream, alerts)
        for alert in alerts:
            self._add_line(stream.device, alert.time, f"Reported late: {describe_event(alert)}")
        self._write()

    def show(self, status: StreamStatus, event: Event) -> None:
        device = status.stream.device
        if isinstance(event, Beat):
            self._labels[device].append(event.label)
        elif isinstance(event, Alert | Mark):
            self._add_line(device, event.time, describe_event(event))
        elif isinstance(event, Vitals) and event.time >= self._due[device]:
            self._due[device] = (event.time // PERIOD_S + 1) * PERIOD_S
            self._add_state(device, event)
            self._labels[device].clear()

    def end(self, stream: Stream) -> None:
        super().end(stream)
        del self._labels[stream.device], self._due[stream.device]

    def _write(self) -> None:
        if self._lines:
            lines, self._lines = self._lines, []
            write_lines(lines)

    def _add_state(self, device: str, vitals: Vitals) -> None:
        if len(self.statuses) <= MOST_DEVICES:
            rate = "--" if vitals.heart_rate is None else f"{vitals.heart_rate:.0f}"
            labels = "".join(self._labels[device]) or "no beats"
            self._add_line(device, vitals.time, f"{rate:>3} bpm  quality {vitals.quality:4.0%}  {labels}")
        elif time.monotonic() >= self._count_due:
            self._count_due = time.monotonic() + PERIOD_S
            self._lines.append(self.describe_devices())

    def _add_line(self, device: str, seconds: float, text: str) -> None:
        self._lines.append(f"{clock(seconds):>7}  {printable(device)}  {text}")
