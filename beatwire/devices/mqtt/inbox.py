"""Messages that wait for analysis, within limits. Topics take turns, so a flood delays only its sender."""

import asyncio
import time
from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

from beatwire.health import Health
from beatwire.mqtt.packets import MAX_PAYLOAD, Message
from beatwire.mqtt.topics import is_own_output

MAX_QUEUE_BYTES = 256 << 20
MAX_DEVICE_BYTES = 16 << 20
OVERHEAD_BYTES = 200  # what Python spends on holding one message


class Received(NamedTuple):
    number: int  # counts the messages, across restarts if they are saved
    arrived: float  # on the monotonic clock here, and in Unix time when saved
    topic: bytes
    payload: bytes | None  # None stands where some may be missing


class _Line(deque[Received]):
    """One topic's messages."""

    size = 0


class Inbox:
    """The socket is always read at once, because a broker drops messages for a slow client in silence."""

    def __init__(self, health: Health) -> None:
        self.bell = asyncio.Event()
        self.waiting = 0
        self.last_number = 0
        self._health = health
        self._bytes = 0
        self._lines: dict[bytes, _Line] = {}
        self._turns: deque[bytes] = deque()

    def put(self, messages: list[Message]) -> list[Received]:
        """Returns those that were let in."""
        now, admitted = time.monotonic(), []
        self._health.counts["messages", ""] += len(messages)
        for topic, payload, retained in messages:
            line = self._lines.get(topic)
            if payload is None:
                self._refuse(topic, "oversized", f"a payload is over {MAX_PAYLOAD >> 20} MB")
            elif retained:
                self._refuse(topic, "retained", "a retained message is old, and not analysed")
            elif line is not None and line.size + len(payload) > MAX_DEVICE_BYTES:
                self._refuse(topic, "device_queue_full", "it sends faster than it can be analysed")
            elif self._bytes + len(payload) > MAX_QUEUE_BYTES:
                self._health.note_overload()
                self._refuse(topic, "queue_full", "overloaded, and the queue is full")
            else:
                admitted.append(self.number(now, topic, payload))
                self.add(admitted[-1])
        self.bell.set()
        return admitted

    def number(self, now: float, topic: bytes, payload: bytes | None) -> Received:
        self.last_number += 1
        return Received(self.last_number, now, topic, payload)

    def mark_break(self, topics: Iterable[bytes]) -> None:
        """Messages on these topics may have been lost since the last that was put."""
        for topic in topics:
            line = self._lines.get(topic)
            if line is None or line[-1].payload is not None:
                self.add(self.number(time.monotonic(), topic, None))

    def peek(self) -> Received:
        return self._lines[self._turns[0]][0]

    def take(self) -> Received:
        topic = self._turns.popleft()
        line = self._lines[topic]
        message = line.popleft()
        cost = _cost(message)
        self._bytes -= cost
        self.waiting -= 1
        if line:
            line.size -= cost
            self._turns.append(topic)
        else:
            del self._lines[topic]
        return message

    def oldest(self) -> dict[bytes, Received]:
        """The message that has waited longest, by topic."""
        return {topic: line[0] for topic, line in self._lines.items()}

    def done_up_to(self, topic: bytes) -> int:
        """No message on `topic` with this number or a lower one is still waiting."""
        line = self._lines.get(topic)
        return self.last_number if line is None else line[0].number - 1

    def add(self, message: Received) -> None:
        line = self._lines.get(message.topic)
        if line is None:
            line = self._lines[message.topic] = _Line()
            self._turns.append(message.topic)
        line.append(message)
        cost = _cost(message)
        line.size += cost
        self._bytes += cost
        self.waiting += 1

    def _refuse(self, topic: bytes, reason: str, detail: str) -> None:
        name = topic.decode(errors="replace")
        if not is_own_output(name):
            self._health.report("refused", reason, f"{name[:200]}: {detail}")
            if self._bytes < 2 * MAX_QUEUE_BYTES or topic in self._lines:  # breaks take room too
                self.mark_break([topic])


def _cost(message: Received) -> int:
    return len(message.topic) + len(message.payload or b"") + OVERHEAD_BYTES
