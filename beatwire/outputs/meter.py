"""The counts behind the metrics that any source has."""

from beatwire.health import Health
from beatwire.outputs.base import Output, Stream
from beatwire.stream.events import Event
from beatwire.stream.source import Chunk, Gap


class Meter(Output):
    """Counts what passes through, whatever its source."""

    def __init__(self, health: Health) -> None:
        self._health = health

    def begin(self, stream: Stream) -> None:
        self._health.devices += 1

    def signal(self, stream: Stream, item: Chunk | Gap) -> None:
        if isinstance(item, Chunk):
            self._health.count("samples", amount=len(item.samples))
        elif not item.lead_off:
            self._health.count("gaps")
            self._health.count("gap_seconds", amount=item.length / item.fs)

    def events(self, stream: Stream, events: list[Event]) -> None:
        counts = self._health.counts
        for event in events:
            counts["events", event.type] += 1

    def end(self, stream: Stream) -> None:
        self._health.devices -= 1
