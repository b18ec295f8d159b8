"""Every device that the page knows."""

import heapq
from collections import deque

from beatwire.outputs.base import Output, Stream
from beatwire.outputs.web.bed import Bed, page_name
from beatwire.outputs.web.episodes import Json, StripShelf
from beatwire.stream.events import SEVERITIES, Event
from beatwire.stream.source import Chunk, Gap

MOST_ENDED = 100
MOST_TILES = 48


class Ward(Output):
    def __init__(self) -> None:
        self.beds: dict[str, Bed] = {}
        self._ended: deque[Bed] = deque()
        self._shelf = StripShelf()

    def begin(self, stream: Stream) -> None:
        name = page_name(stream.device)
        earlier = self.beds.get(name)
        if earlier and earlier.ended:
            self._ended.remove(earlier)
        self.beds[name] = Bed(stream, self._shelf, earlier.episodes if earlier else [])

    def signal(self, stream: Stream, item: Chunk | Gap) -> None:
        self.beds[page_name(stream.device)].add_signal(item)

    def events(self, stream: Stream, events: list[Event]) -> None:
        bed = self.beds[page_name(stream.device)]
        for event in events:
            bed.note(event)

    def end(self, stream: Stream) -> None:
        """The device stays listed: one that vanished from the page would look like good news."""
        bed = self.beds[page_name(stream.device)]
        bed.end()
        self._ended.append(bed)
        if len(self._ended) > MOST_ENDED:
            del self.beds[self._ended.popleft().name]

    def describe_alarms(self) -> Json:
        """Over all devices, so that watching one does not hide the others."""
        alerting = [bed for bed in self.beds.values() if bed.showing]
        unheard = {
            episode.alert.severity for bed in alerting for episode in bed.showing if not episode.acknowledged
        }
        return {
            "devices": len(self.beds),
            "alerting": len(alerting),
            "alarm": max(unheard, key=SEVERITIES.index, default=None),
        }

    def describe_overview(self, search: str) -> Json:
        found = [bed for bed in self.beds.values() if search.casefold() in bed.name.casefold()]
        tiles = [bed.describe_tile() for bed in heapq.nsmallest(MOST_TILES, found, key=Bed.rank)]
        return {"found": len(found), "tiles": tiles}
