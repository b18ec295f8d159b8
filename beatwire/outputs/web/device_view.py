"""What the page can show of one device."""

import time
from collections import deque
from typing import NamedTuple

import numpy as np
import orjson

from beatwire.outputs.base import Stream
from beatwire.outputs.sample_buffer import SampleBuffer
from beatwire.outputs.status import StreamStatus
from beatwire.outputs.web.episodes import Episode, Json, StripStore, new_id
from beatwire.stream.events import LABELS, Alert, Beat, Event, Peak, Vitals
from beatwire.stream.source import Chunk, Gap

SIGNAL_S = 30
TREND_S = 3600
LABEL_DELAY_S = 2.5
SILENT_AFTER_S = 5.0
EPISODES_A_SEVERITY = 50
SKETCH_S = 4
SKETCH_COLUMNS = 160
UNSEEN_URGENCY = 3  # that of a technical warning


def encode(value: Json) -> bytes:
    """NaN becomes null."""
    return orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY)


def page_name(device: str) -> str:
    """A name taken from a file may hold bytes that are not text."""
    return device.encode(errors="backslashreplace").decode()


class Cursor(NamedTuple):
    """How much of a stream a browser already has."""

    sample: int = 0
    beat: int = -1  # the last one's sample
    second: int = 0  # of the trend
    revision: int = -1  # of the alert list


class DeviceView(StreamStatus):
    def __init__(self, stream: Stream, strips: StripStore, earlier: list[Episode]) -> None:
        super().__init__(stream)
        self.id = new_id()
        self.name = page_name(stream.device)
        self.episodes = earlier
        self.showing: list[Episode] = []
        self.ended = False
        self._strips = strips
        self._heard = time.monotonic()
        self._signal = SampleBuffer(int(SIGNAL_S * stream.fs))
        self._trend = SampleBuffer(TREND_S)
        self._beats: deque[Beat] = deque()
        self._last_peak: float | None = None
        self._active: dict[str, Episode] = {}
        self._awaiting_strip: list[Episode] = []
        self._revision = 0
        self._revise()
        for alert in stream.alerts.values():  # a stream restored from another process
            self.note(alert)

    def add_signal(self, item: Chunk | Gap) -> None:
        self._heard = time.monotonic()
        now = self.seconds
        self._cut_strips(now - LABEL_DELAY_S)
        while self._beats and self._beats[0].time < now - SIGNAL_S:
            self._beats.popleft()
        if isinstance(item, Chunk):
            self._signal.write(self.stream.position, item.samples)

    def note(self, event: Event) -> None:
        super().note(event)
        if isinstance(event, Peak):
            self._last_peak = event.time
        elif isinstance(event, Beat):
            self._beats.append(event)
        elif isinstance(event, Vitals):
            if event.heart_rate is not None:
                self._trend.write(round(event.time), np.array([event.heart_rate]))
        elif isinstance(event, Alert):
            self._note_alert(event)

    def end(self) -> None:
        self.ended = True
        self._cut_strips(np.inf)
        latest = {episode.alert.kind: episode for episode in self.episodes}
        for episode in filter(None, map(latest.get, self.unfinished())):
            episode.ended, episode.interrupted = self.seconds, True
        self._revise()

    def acknowledge(self, ids: list[str]) -> None:
        for episode in self.episodes:
            episode.acknowledged |= episode.id in ids
        self._revise()

    @property
    def state(self) -> str:
        if self.ended:
            return "ended"
        silent = "no_data" in self.stream.alerts or time.monotonic() - self._heard > SILENT_AFTER_S
        return "silent" if silent else "live"

    def rank(self) -> tuple[float, str]:
        """Sorts the most urgent first. A device that cannot be seen comes before one that is well."""
        urgency = self.showing[0].urgency if self.showing else 0
        return -max(urgency, 0 if self.state == "live" else UNSEEN_URGENCY), self.name

    def describe_tile(self) -> Json:
        """For the overview: a few seconds as each column's extremes, so that no spike is missed."""
        step = max(1, round(SKETCH_S * self.stream.fs / SKETCH_COLUMNS))
        stop = self.stream.position // step * step
        columns = self._signal.read(stop - step * SKETCH_COLUMNS, stop).reshape(-1, step)
        return {
            **self._describe_now(),
            "lows": columns.min(axis=1),
            "highs": columns.max(axis=1),
            "height": self.beat_height,
        }

    def describe_since(self, cursor: Cursor) -> Json:
        position, second = self.stream.position, round(self.vitals.time) + 1 if self.vitals else 0
        first_sample = min(max(cursor.sample, position - self._signal.keep, 0), position)
        first_second = min(max(cursor.second, second - TREND_S, 0), second)
        beats = [
            beat
            for beat in self._beats
            if beat.sample > cursor.beat and beat.sample >= position - self._signal.keep
        ]
        update = {
            **self._describe_now(),
            **self._describe_signal(first_sample, position, beats),
            "id": self.id,
            "started": self.stream.started,
            "peak": self._last_peak,
            "counts": {label: self.counts[label] for label in LABELS},
            "trend": {"start": first_second, "rates": self._trend.read(first_second, second)},
            "cursor": Cursor(
                position, beats[-1].sample if beats else cursor.beat, second, self._revision
            )._asdict(),
        }
        if cursor.revision != self._revision:
            update["episodes"] = [episode.describe() for episode in reversed(self.episodes)]
        return update

    def find_strip(self, id: str) -> bytes | None:
        for episode in self.episodes:
            if episode.id == id:
                return (
                    self._strip(episode, complete=False) if episode in self._awaiting_strip else episode.strip
                )
        return None

    def _describe_now(self) -> Json:
        state = self.state
        vitals = self.current if state == "live" else None
        return {
            "name": self.name,
            "state": state,
            "age": time.monotonic() - self._heard,
            "vitals": vitals and vitals.to_dict(),
            "alerts": [episode.describe() for episode in self.showing],
        }

    def _describe_signal(self, start: int, stop: int, beats: list[Beat]) -> Json:
        template = self.stream.monitor.template() if beats else None
        return {
            "fs": self.stream.fs,
            "start": start,
            "samples": self._signal.read(start, stop),
            "beats": [beat.to_dict() for beat in beats],
            "template": template
            and {"samples": np.array(template.samples, np.float32), "fs": template.fs, "peak": template.peak},
        }

    def _note_alert(self, alert: Alert) -> None:
        if episode := self._active.pop(alert.kind, None):
            episode.ended = alert.time
        if alert.state == "start":
            self._active[alert.kind] = episode = Episode(alert, self.stream.started)
            self.episodes.append(episode)
            self._awaiting_strip.append(episode)
            over = [
                old for old in self.episodes if old.alert.severity == alert.severity and old.ended is not None
            ]
            if len(over) >= EPISODES_A_SEVERITY:
                self.episodes.remove(over[0])
        self._revise()

    def _revise(self) -> None:
        self._revision += 1
        showing = (episode for episode in reversed(self.episodes) if episode.showing)
        self.showing = sorted(showing, key=lambda episode: (-episode.urgency, episode.acknowledged))

    def _cut_strips(self, until: float) -> None:
        while self._awaiting_strip and self._awaiting_strip[0].span[1] <= until:
            episode = self._awaiting_strip.pop(0)
            self._strips.add(episode, self._strip(episode, complete=True))

    def _strip(self, episode: Episode, *, complete: bool) -> bytes:
        start, stop = (min(round(edge * self.stream.fs), self.stream.position) for edge in episode.span)
        beats = [beat for beat in self._beats if start <= beat.sample < stop]
        return encode({**self._describe_signal(start, stop, beats), "complete": complete})
