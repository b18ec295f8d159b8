"""What the page can show of one device."""

import time
from collections import deque
from typing import NamedTuple

import numpy as np
import orjson

from beatwire.outputs.base import Stream
from beatwire.outputs.sample_buffer import SampleBuffer
from beatwire.outputs.status import StreamStatus
from beatwire.outputs.web.episodes import Entry, Json, StripStore, Symptom, new_id
from beatwire.outputs.web.event_log import EventLog
from beatwire.outputs.wording import natural_order
from beatwire.stream.events import LABELS, Alert, Beat, Event, Mark, Peak, Vitals
from beatwire.stream.source import Chunk, Gap

SIGNAL_S = 30
TREND_S = 3600
LABEL_DELAY_S = 2.5
SILENT_AFTER_S = 5.0
SKETCH_S = 4
SKETCH_COLUMNS = 160
# A device that cannot be seen ranks as a technical warning. One known only from earlier runs comes last.
STATE_URGENCY = {"live": 0, "silent": 3, "ended": 3, "absent": -1}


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
    revision: int = -1  # of the event log


class DeviceView:
    """A device that is known by its log alone, because it has not streamed since the start."""

    def __init__(self, name: str, log: EventLog) -> None:
        self.id = new_id()
        self.name = name
        self.log = log
        self._order = natural_order(name)

    @property
    def state(self) -> str:
        return "absent"

    def rank(self) -> tuple[object, ...]:
        """Sorts the most urgent first."""
        least = (STATE_URGENCY[self.state], 0)
        urgency, gravity = max([least, *(episode.urgency for episode in self.log.showing)])
        return -urgency, -gravity, self._order

    def describe_tile(self) -> Json:
        return {**self._describe_now(), "lows": [], "highs": [], "height": 0}

    def describe_since(self, cursor: Cursor) -> Json:
        update = {
            **self._describe_now(),
            "id": self.id,
            "fs": 1,
            "start": 0,
            "samples": [],
            "beats": [],
            "counts": {},
            "trend": {"start": 0, "rates": []},
            "cursor": Cursor(revision=self.log.revision)._asdict(),
        }
        if cursor.revision != self.log.revision:
            update["episodes"] = [entry.describe() for entry in reversed(self.log.entries)]
        return update

    def find_strip(self, id: str) -> bytes | None:
        return next((entry.strip for entry in self.log.entries if entry.id == id), None)

    def _describe_now(self) -> Json:
        alerts = [episode.describe() for episode in self.log.showing]
        return {"name": self.name, "state": self.state, "alerts": alerts}


class StreamView(DeviceView):
    """A device that streams, or has done."""

    def __init__(self, stream: Stream, strips: StripStore, log: EventLog) -> None:
        super().__init__(page_name(stream.device), log)
        self.stream = stream
        self.ended = False
        self._status = StreamStatus(stream)
        self._strips = strips
        self._heard = time.monotonic()
        self._signal = SampleBuffer(int(SIGNAL_S * stream.fs))
        self._trend = SampleBuffer(TREND_S)
        self._beats: deque[Beat] = deque()
        self._last_peak: float | None = None
        self._awaiting_strip: list[Entry] = []
        self._began = self._status.seconds
        self._heart_seen = False
        for alert in stream.alerts.values():  # a stream restored from another process
            self.add_event(alert)

    def add_signal(self, item: Chunk | Gap) -> None:
        self._heard = time.monotonic()
        now = self._status.seconds
        self._cut_strips(now - LABEL_DELAY_S)
        while self._beats and self._beats[0].time < now - SIGNAL_S:
            self._beats.popleft()
        if isinstance(item, Chunk):
            self._signal.write(self.stream.position, item.samples)

    def add_event(self, event: Event) -> None:
        self._status.add_event(event)
        if not self._heart_seen and self._status.shows_heart(event):
            self._heart_seen = True
            self.log.release_past()
        if isinstance(event, Peak):
            self._last_peak = event.time
        elif isinstance(event, Beat):
            self._beats.append(event)
        elif isinstance(event, Vitals):
            if event.heart_rate is not None:
                self._trend.write(round(event.time), np.array([event.heart_rate]))
        elif isinstance(event, Mark):
            mark = event._replace(time=max(event.time, self.now))
            self._await_strip(self.log.add_symptom(mark, self.stream.started, self.id))
        elif isinstance(event, Alert) and event.state == "start":
            self._await_strip(self.log.start(event, self.stream.started))
        elif isinstance(event, Alert):
            self.log.finish(event, self.stream.started)

    def end(self) -> None:
        self.ended = True
        self._cut_strips(np.inf)
        self.log.stop(self._status.seconds)

    @property
    def now(self) -> float:
        """The present, in stream time. The count of samples stands still while a live device is silent."""
        seconds, started = self._status.seconds, self.stream.started
        if started is None or "no_data" not in self.stream.alerts:
            return seconds
        return max(seconds, time.time() - started)

    @property
    def state(self) -> str:
        if self.ended:
            return "ended"
        silent = "no_data" in self.stream.alerts or time.monotonic() - self._heard > SILENT_AFTER_S
        return "silent" if silent else "live"

    def describe_tile(self) -> Json:
        """For the overview: a few seconds as each column's extremes, so that no spike is missed."""
        step = max(1, round(SKETCH_S * self.stream.fs / SKETCH_COLUMNS))
        stop = self.stream.position // step * step
        columns = self._signal.read(stop - step * SKETCH_COLUMNS, stop).reshape(-1, step)
        return {
            **self._describe_now(),
            "lows": columns.min(axis=1),
            "highs": columns.max(axis=1),
            "height": self._status.beat_height,
        }

    def describe_since(self, cursor: Cursor) -> Json:
        vitals = self._status.vitals
        position, second = self.stream.position, round(vitals.time) + 1 if vitals else 0
        first_sample = min(max(cursor.sample, position - self._signal.keep, 0), position)
        first_second = min(max(cursor.second, second - TREND_S, 0), second)
        beats = [
            beat
            for beat in self._beats
            if beat.sample > cursor.beat and beat.sample >= position - self._signal.keep
        ]
        return {
            **super().describe_since(cursor),
            **self._describe_signal(first_sample, position, beats),
            "started": self.stream.started,
            "limits": self._status.limits._asdict(),
            "peak": self._last_peak,
            "counts": {label: self._status.counts[label] for label in LABELS},
            "trend": {"start": first_second, "rates": self._trend.read(first_second, second)},
            "cursor": Cursor(
                position, beats[-1].sample if beats else cursor.beat, second, self.log.revision
            )._asdict(),
        }

    def find_strip(self, id: str) -> bytes | None:
        for entry in self._awaiting_strip:
            if entry.id == id:
                return self._strip(entry, complete=False)
        return super().find_strip(id)

    def _describe_now(self) -> Json:
        now = super()._describe_now()
        vitals = self._status.current if now["state"] == "live" else None
        return {
            **now,
            "age": time.monotonic() - self._heard,
            "vitals": vitals and vitals.to_dict(),
            "battery": self.stream.battery,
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

    def _await_strip(self, entry: Entry) -> None:
        if entry.span[1] <= self._began:  # another process had that signal
            return
        # While a device is silent its marks would pile up; those that the log has dropped need no strip.
        listed = [waiting for waiting in self._awaiting_strip if waiting in self.log.entries]
        self._awaiting_strip = [*listed, entry]

    def _cut_strips(self, until: float) -> None:
        for entry in [entry for entry in self._awaiting_strip if entry.span[1] <= until]:
            self._awaiting_strip.remove(entry)
            self._strips.add(entry, self._strip(entry, complete=True))

    def _strip(self, entry: Entry, *, complete: bool) -> bytes:
        last = self.stream.position
        if isinstance(entry, Symptom):  # marked in a silence, it must not pass for the signal before that
            last = max(last, round(entry.mark.time * self.stream.fs))
        start, stop = (min(round(edge * self.stream.fs), last) for edge in entry.span)
        beats = [beat for beat in self._beats if start <= beat.sample < stop]
        return encode({**self._describe_signal(start, stop, beats), "complete": complete})
