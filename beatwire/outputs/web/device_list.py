"""Every device that the page knows."""

import heapq
from collections import deque

from beatwire.outputs.base import Output, Stream
from beatwire.outputs.web.device_view import DeviceView, page_name
from beatwire.outputs.web.episodes import Json, StripStore
from beatwire.stream.events import SEVERITIES, Event
from beatwire.stream.source import Chunk, Gap

MOST_ENDED = 100
MOST_TILES = 48


class DeviceList(Output):
    def __init__(self) -> None:
        self.views: dict[str, DeviceView] = {}
        self._ended: deque[DeviceView] = deque()
        self._strips = StripStore()

    def begin(self, stream: Stream) -> None:
        name = page_name(stream.device)
        earlier = self.views.get(name)
        if earlier and earlier.ended:
            self._ended.remove(earlier)
        self.views[name] = DeviceView(stream, self._strips, earlier.episodes if earlier else [])

    def signal(self, stream: Stream, item: Chunk | Gap) -> None:
        self.views[page_name(stream.device)].add_signal(item)

    def events(self, stream: Stream, events: list[Event]) -> None:
        view = self.views[page_name(stream.device)]
        for event in events:
            view.note(event)

    def end(self, stream: Stream) -> None:
        """The device stays listed: one that vanished from the page would look like good news."""
        view = self.views[page_name(stream.device)]
        view.end()
        self._ended.append(view)
        if len(self._ended) > MOST_ENDED:
            del self.views[self._ended.popleft().name]

    def describe_alarms(self) -> Json:
        """Over all devices, so that watching one does not hide the others."""
        alerting = [view for view in self.views.values() if view.showing]
        unheard = {
            episode.alert.severity
            for view in alerting
            for episode in view.showing
            if not episode.acknowledged
        }
        return {
            "devices": len(self.views),
            "alerting": len(alerting),
            "alarm": max(unheard, key=SEVERITIES.index, default=None),
        }

    def describe_overview(self, search: str) -> Json:
        found = [view for view in self.views.values() if search.casefold() in view.name.casefold()]
        tiles = [view.describe_tile() for view in heapq.nsmallest(MOST_TILES, found, key=DeviceView.rank)]
        return {"found": len(found), "tiles": tiles}
