"""Messages that wait for analysis, within limits. Topics take turns, so a flood delays only its sender."""

import asyncio
import time
from collections import deque
from collections.abc import Iterable

from beatwire.health import Health
from beatwire.mqtt.packets import MAX_PAYLOAD, Message
from beatwire.mqtt.topics import is_own_output

MAX_QUEUE_BYTES = 256 << 20
MAX_DEVICE_BYTES = 16 << 20
OVERHEAD_BYTES = 200  # what Python spends on holding one message


class _Line(deque[tuple[float, bytes | None]]):
    """One topic's payloads, and when each came. None stands where some may be missing."""

    size = 0


class Inbox:
    """The socket is always read at once, because a broker drops messages for a slow client in silence."""

    def __init__(self, health: Health) -> None:
        self.bell = asyncio.Event()
        self.waiting = 0
        self._health = health
        self._bytes = 0
        self._lines: dict[bytes, _Line] = {}
        self._turns: deque[bytes] = deque()

    def put(self, messages: list[Message]) -> None:
        now = time.monotonic()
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
                self._add(now, topic, payload)
        self.bell.set()

    def mark_break(self, topics: Iterable[bytes]) -> None:
        """Messages on these topics may have been lost since the last that was put."""
        for topic in topics:
            line = self._lines.get(topic)
            if line is None or line[-1][1] is not None:
                self._add(time.monotonic(), topic, None)

    def take(self) -> tuple[float, bytes, bytes | None]:
        """When it came, its topic, and its payload or None for a break."""
        topic = self._turns.popleft()
        line = self._lines[topic]
        arrived, payload = line.popleft()
        cost = _cost(topic, payload)
        self._bytes -= cost
        self.waiting -= 1
        if line:
            line.size -= cost
            self._turns.append(topic)
        else:
            del self._lines[topic]
        return arrived, topic, payload

    def backlog(self) -> dict[bytes, float]:
        """When the oldest waiting message came, by topic."""
        return {topic: line[0][0] for topic, line in self._lines.items()}

    def _add(self, now: float, topic: bytes, payload: bytes | None) -> None:
        line = self._lines.get(topic)
        if line is None:
            line = self._lines[topic] = _Line()
            self._turns.append(topic)
        line.append((now, payload))
        cost = _cost(topic, payload)
        line.size += cost
        self._bytes += cost
        self.waiting += 1

    def _refuse(self, topic: bytes, reason: str, detail: str) -> None:
        name = topic.decode(errors="replace")
        if not is_own_output(name):
            self._health.report("refused", reason, f"{name[:200]}: {detail}")
            if self._bytes < 2 * MAX_QUEUE_BYTES or topic in self._lines:  # breaks take room too
                self.mark_break([topic])


def _cost(topic: bytes, payload: bytes | None) -> int:
    return len(topic) + len(payload or b"") + OVERHEAD_BYTES
