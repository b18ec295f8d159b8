"""Every device that the page knows."""

import heapq
from collections import deque

from beatwire.outputs.base import Output, Stream
from beatwire.outputs.web.device_view import DeviceView, StreamView, page_name
from beatwire.outputs.web.episodes import Episode, Json, StripStore
from beatwire.outputs.web.event_log import EventLog
from beatwire.stream.events import SEVERITIES, Alert, Event
from beatwire.stream.source import Chunk, Gap

MOST_ENDED = 100
MOST_TILES = 48


class DeviceList(Output):
    def __init__(self) -> None:
        self.views: dict[str, DeviceView] = {}
        self._streaming: dict[Stream, StreamView] = {}
        self._ended: deque[DeviceView] = deque()
        self._strips = StripStore()

    def history(self, device: str, episodes: list[Json]) -> None:
        if episodes:
            name = page_name(device)
            self.views.setdefault(name, DeviceView(name, EventLog())).log.recall(episodes)

    def begin(self, stream: Stream) -> None:
        earlier = self.views.get(page_name(stream.device))
        if earlier and earlier.state == "ended":
            self._ended.remove(earlier)
        view = StreamView(stream, self._strips, earlier.log if earlier else EventLog())
        self.views[view.name] = self._streaming[stream] = view

    def signal(self, stream: Stream, item: Chunk | Gap) -> None:
        self._streaming[stream].add_signal(item)

    def events(self, stream: Stream, events: list[Event]) -> None:
        view = self._streaming[stream]
        for event in events:
            view.add_event(event)

    def late(self, stream: Stream, alerts: list[Alert]) -> None:
        for alert in alerts:
            if alert.state == "end":
                self._streaming[stream].log.add_late(alert, stream.started)

    def end(self, stream: Stream) -> None:
        """The device stays listed: one that vanished from the page would look like good news."""
        view = self._streaming.pop(stream)
        view.end()
        self._ended.append(view)
        if len(self._ended) > MOST_ENDED:
            gone = next((old for old in self._ended if not old.log.showing), self._ended[0])
            self._ended.remove(gone)
            del self.views[gone.name]

    def describe_alarms(self) -> Json:
        """Over all devices, so that watching one does not hide the others."""
        unheard = {episode.alert.severity for _, episode in self._unheard()}
        return {
            "devices": len(self.views),
            "alerting": sum(bool(view.log.showing) for view in self.views.values()),
            "alarm": max(unheard, key=SEVERITIES.index, default=None),
        }

    def describe_elsewhere(self, watched: DeviceView) -> Json | None:
        """The most urgent unacknowledged alert of any other device."""
        others = [(view, episode) for view, episode in self._unheard() if view is not watched]
        if not others:
            return None
        view, episode = max(others, key=lambda pair: pair[1].urgency)
        graver = all(episode.urgency > own.urgency for own in watched.log.showing)
        return {**episode.describe(), "device": view.name, "graver": graver}

    def describe_overview(self, search: str, keep: str | None = None) -> Json:
        """`keep` names the tile under the pointer, which stays even if it is no longer among the first."""
        found = [view for view in self.views.values() if search.casefold() in view.name.casefold()]
        shown = heapq.nsmallest(MOST_TILES, found, key=DeviceView.rank)
        if keep is not None and (kept := self.views.get(keep)) and kept in found and kept not in shown:
            shown[-1] = kept
        return {"found": len(found), "tiles": [view.describe_tile() for view in shown]}

    def _unheard(self) -> list[tuple[DeviceView, Episode]]:
        views = self.views.values()
        return [(view, episode) for view in views for episode in view.log.showing if not episode.acknowledged]
