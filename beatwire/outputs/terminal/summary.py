"""Keeps the tally of every stream, and prints it at the end."""

import sys
from typing import Any

from beatwire.outputs.base import Output, Stream
from beatwire.outputs.history import last_seen_in, read_history
from beatwire.outputs.status import StreamStatus
from beatwire.outputs.terminal.tally import Tally
from beatwire.outputs.terminal.text import clock, plural, write_lines
from beatwire.outputs.wording import DISCLAIMER, SEVERITY_MARKS, alert_gravity, alert_title, natural_order
from beatwire.printable import printable
from beatwire.stream.events import Alert, Event
from beatwire.stream.source import Chunk, Gap

MOST_NAMED = 20  # the less grave devices share one tally, so that memory stays flat while they come and go


class Summarised(Output):
    """Follows every stream, and ends with a summary."""

    def __init__(self) -> None:
        self.statuses: dict[str, StreamStatus] = {}
        self._open: dict[str, Tally] = {}
        self._named: dict[str, Tally] = {}  # of ended streams, the gravest first
        self._rest = Tally()
        self._unseen_before: dict[str, list[Alert]] = {}  # from earlier runs, until the device streams

    def history(self, device: str, episodes: list[dict[str, Any]]) -> None:
        if ends := last_seen_in(read_history(episodes)):
            self._unseen_before[device] = [end.alert for end in ends]

    def begin(self, stream: Stream) -> None:
        status = StreamStatus(stream, self._unseen_before.pop(stream.device, []))
        self.statuses[stream.device] = status
        # A stream that goes on from an earlier run counts from here.
        tally = self._open[stream.device] = Tally(streams=1, seconds=-status.seconds)
        for alert in stream.alerts.values():
            tally.add_event(alert)

    def signal(self, stream: Stream, item: Chunk | Gap) -> None:
        tally = self._open[stream.device]
        if isinstance(item, Chunk):
            tally.add_samples(item.samples, stream.fs)
        else:
            tally.missing += item.length / stream.fs

    def events(self, stream: Stream, events: list[Event]) -> None:
        status, tally = self.statuses[stream.device], self._open[stream.device]
        for event in events:
            status.add_event(event)
            tally.add_event(event)
            self.show(status, event)

    def late(self, stream: Stream, alerts: list[Alert]) -> None:
        for alert in alerts:
            self._open[stream.device].add_event(alert)

    def show(self, status: StreamStatus, event: Event) -> None:
        """One event, which `status` has already taken in."""

    def end(self, stream: Stream) -> None:
        status, tally = self.statuses.pop(stream.device), self._open.pop(stream.device)
        tally.seconds += status.seconds
        tally.without_beats = int(not tally.counts)
        tally.unfinished, tally.unseen = status.unfinished, set(status.unseen)
        self._named.setdefault(stream.device, Tally()).absorb(tally)
        by_name = sorted(self._named.items(), key=lambda named: natural_order(named[0]))
        self._named = dict(sorted(by_name, key=lambda named: named[1].gravity, reverse=True))
        if len(self._named) > MOST_NAMED:
            self._rest.absorb(self._named.popitem()[1])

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
        if self._rest.streams:
            others = plural(self._rest.streams, "more stream")
            sections.append((f"{others}, {self._rest.without_beats:,} with no beat", self._rest))
        lines = []
        for name, tally in sections:
            lines += ["", f"Summary of {name} ({clock(tally.seconds)})"]
            lines += [f"  {line}" for line in tally.describe()]
        if len(sections) > 1:
            lines += ["", *self._name_critical()]
        return [*lines, f"{DISCLAIMER}."]

    def _name_critical(self) -> list[str]:
        """Said again at the bottom, since the top of a long summary scrolls out of sight."""
        named = [(printable(device), tally) for device, tally in self._named.items()]
        found = [(alert, name) for name, tally in [*named, ("others", self._rest)] for alert in tally.alerts]
        devices: dict[str, list[str]] = {}
        for alert, name in sorted(found, key=lambda pair: alert_gravity(pair[0]), reverse=True):
            if alert.severity == "critical":
                devices.setdefault(alert.kind, []).append(name)
        mark = SEVERITY_MARKS["critical"]
        return [f"{mark} {alert_title(kind)}: {', '.join(names)}" for kind, names in devices.items()]
