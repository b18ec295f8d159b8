"""Saved messages as rows of numbers: in order, each once, and parsed as `listen` parses them."""

import logging
import math
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from beatwire.devices.files.columns.clock import names_time
from beatwire.devices.files.columns.rates import names_rate, nearest
from beatwire.devices.files.columns.reader import LEAD_OFF, as_numbers, counted
from beatwire.devices.files.recording import RATE_TOLERANCE
from beatwire.devices.files.text.cells import Spelling, learn_spelling
from beatwire.devices.files.text.messages import Message
from beatwire.devices.mqtt.payloads import Packet, PayloadParser, Refusal
from beatwire.errors import BeatwireError
from beatwire.stream.source import Samples

log = logging.getLogger(__name__)

USUAL_RATE = 250.0  # stands in until the rate is known
REMEMBERED = 64  # messages, among which to look for a repeat, or for a late one's place
MAX_FIELDS = 200


class Stamps:
    """A field that holds a time or a count: one a message, or one a sample."""

    def __init__(self, path: str, studied: list[Message]) -> None:
        self.path = path
        self.spelling = learn_spelling([str(self._first(message))[:80] for message in studied[:50]])

    def _first(self, message: Message) -> Any:
        value = message.fields.get(self.path)
        return value[0] if isinstance(value, list) and value else value

    def _number(self, value: Any) -> float:
        if type(value) in (int, float):
            return value if abs(value) < 1e100 else math.nan
        return self.spelling.read_or_nan(value) if isinstance(value, str) else math.nan

    def read(self, messages: list[Message]) -> Samples:
        return as_numbers([self._number(self._first(message)) for message in messages])

    def for_each_sample(self, messages: list[Message], counts: list[int]) -> Samples:
        stamps, position = np.repeat(self.read(messages), counts), 0
        for message, count in zip(messages, counts, strict=True):
            if isinstance(own := message.fields.get(self.path), list) and len(own) == count:
                stamps[position : position + count] = [self._number(value) for value in own]
            position += count
        return stamps


@dataclass
class MessageRows:
    """Turns messages into rows of time stamp, sample number and sample, as far as they have these."""

    name: str
    key: str
    studied: list[Message]
    refused: int = 0
    _recent: deque[bytes] = field(default_factory=lambda: deque(maxlen=REMEMBERED))

    def __post_init__(self) -> None:
        self._parser = PayloadParser(fs=USUAL_RATE, key=self.key)
        self._rate: float | None = None
        self._reason = ""
        rates = [
            tuple(path.split("."))
            for message in self.studied[:1]
            for path in message.fields
            if names_rate(path.rpartition(".")[2])
        ]
        self._rate_field = ".".join(next(iter(nearest(tuple(self.key.split(".")), rates, [])), ("fs",)))
        parsed = [(message, packet) for message in self.studied if (packet := self._parse(message))]
        if not parsed:
            raise BeatwireError(f"{self.name} has no message that can be used: {self._reason}")
        self.refused = 0
        messages = [message for message, _ in parsed]
        counts = np.array([len(packet.samples) for _, packet in parsed])
        others = [
            Stamps(path, messages) for path in list(messages[0].fields)[:MAX_FIELDS] if path != self.key
        ]
        others = [stamps for stamps in others if stamps.spelling.kind != "text"]
        timers = [stamps for stamps in others if names_time(stamps.path) or stamps.spelling.kind != "number"]
        self._timers = timers if len(messages) > 1 else []
        self._counter, self._scale = None, 1.0
        for stamps in others if len(messages) > 2 else ():
            if stamps not in timers and (scale := _samples_per_count(stamps.read(messages), counts)):
                self._counter, self._scale = stamps, scale
                break
        self.columns = [(stamps.path, stamps.spelling.kind) for stamps in self._timers]
        self.columns += [("sample index", "number")] * bool(self._counter) + [(self.key, "number")]

    def _parse(self, message: Message) -> Packet | None:
        try:
            packet = self._parser.parse(message.payload)
        except Refusal as refusal:
            if refusal.reason != "no_key":  # messages about other things are no damage
                self.refused, self._reason = self.refused + 1, str(refusal)
            return None
        rate = message.fields.get(self._rate_field)
        if (rate := Spelling("number").read_or_nan(str(rate)) if rate else 0) > 0:
            self._rate = self._rate or rate
            if abs(rate / self._rate - 1) > RATE_TOLERANCE:
                raise BeatwireError(
                    f"the rate of {self.name} changes from {self._rate:g} to {rate:g} Hz; split it there"
                )
        return packet

    def read(self, block: list[Message]) -> Samples:
        parsed = []
        for message in block:
            if (packet := self._parse(message)) is None:
                continue
            if self._counter and message.payload in self._recent and len(packet.samples) > 1:
                continue  # the broker delivered it twice
            self._recent.append(message.payload)
            parsed.append((message, packet))
        if self._counter:
            parsed = [parsed[place] for place in _in_order(self._counter.read([pair[0] for pair in parsed]))]
        messages = [message for message, _ in parsed]
        counts = [len(packet.samples) for _, packet in parsed]
        columns = [stamps.for_each_sample(messages, counts) for stamps in self._timers]
        if self._counter:
            firsts = np.rint(self._counter.read(messages) * self._scale) - (np.cumsum(counts) - counts)
            columns.append(np.repeat(firsts, counts) + np.arange(sum(counts)))
        samples = as_numbers(np.concatenate([np.empty(0), *(packet.samples for _, packet in parsed)]))
        samples[np.repeat(np.array([packet.lead_off for _, packet in parsed], bool), counts)] = LEAD_OFF
        return np.column_stack([*columns, samples])

    def read_all(self, blocks: Iterable[list[Message]]) -> Iterator[Samples]:
        yield from map(self.read, filter(None, blocks))
        if self.refused:
            count = counted(self.refused, "line")
            log.warning(
                "%s: skipped %s that could not be used; of the last, %s", self.name, count, self._reason
            )


def _samples_per_count(values: Samples, counts: Samples) -> float | None:
    """A field that rises in step with the samples shows where messages were lost, whatever it counts."""
    scales = counts[:-1] / np.where(np.diff(values) > 0, np.diff(values), np.nan)
    if not np.isfinite(scales).any():
        return None
    scale = float(np.quantile(scales[np.isfinite(scales)], 0.5, method="higher"))
    return scale if np.isclose(scales, scale, rtol=1e-4).mean() > 0.6 else None


def _in_order(counts: Samples) -> list[int]:
    """A message that came late goes back into the gap that it left. A restart stays where it is."""
    order = list(range(len(counts)))
    for late in (np.flatnonzero(np.diff(counts) < 0) + 1).tolist():
        for place in range(late - 1, max(late - REMEMBERED, 0), -1):
            before, after = counts[order[place - 1]], counts[order[place]]
            if before < counts[late] < after:
                order.insert(place, order.pop(late))
            if before <= counts[late] or before > after:
                break
    return order
