"""Messages that wait for analysis, within limits."""

import asyncio
import time
from collections import deque

from beatwire.health import Health
from beatwire.mqtt.packets import MAX_PAYLOAD, Message
from beatwire.mqtt.topics import MAX_NAME_BYTES, is_own_output

MAX_QUEUE_BYTES = 256 << 20
MAX_DEVICE_BYTES = 16 << 20  # so that one flooding device cannot take the others' room
OVERHEAD_BYTES = 200  # what Python spends on holding one message
MOST_MARKED = 100_000

# When it came, its topic, and its payload. None in place of that: messages on this topic were refused here.
Entry = tuple[float, bytes, bytes | None]


class Inbox:
    """The socket is always read at once, because a broker drops messages for a slow client in silence."""

    def __init__(self, health: Health) -> None:
        self.entries: deque[Entry] = deque()
        self.bell = asyncio.Event()
        self._health = health
        self._bytes = 0
        self._bytes_by_topic: dict[bytes, int] = {}
        self._marked: set[bytes] = set()  # topics whose latest entry stands for a refusal

    def put(self, messages: list[Message]) -> None:
        now, by_topic = time.monotonic(), self._bytes_by_topic
        self._health.counts["messages", ""] += len(messages)
        for topic, payload, retained in messages:
            if payload is None:
                self._refuse(now, topic, "oversized", f"a payload is over {MAX_PAYLOAD >> 20} MB")
                continue
            cost = len(topic) + len(payload) + OVERHEAD_BYTES
            share = by_topic.get(topic, 0) + cost
            if share > MAX_DEVICE_BYTES:
                self._refuse(now, topic, "device_queue_full", "it sends faster than it can be analysed")
            elif self._bytes + cost > MAX_QUEUE_BYTES:
                self._health.note_overload()
                self._refuse(now, topic, "queue_full", "overloaded, and the queue is full")
            elif retained:
                self._refuse(now, topic, "retained", "a retained message is old, and not analysed")
            else:
                by_topic[topic] = share
                self._bytes += cost
                self._marked.discard(topic)
                self.entries.append((now, topic, payload))
        self.bell.set()

    def take(self) -> Entry:
        entry = _, topic, payload = self.entries.popleft()
        if payload is None:
            self._marked.discard(topic)
            return entry
        cost = len(topic) + len(payload) + OVERHEAD_BYTES
        self._bytes -= cost
        if left := self._bytes_by_topic.pop(topic) - cost:
            self._bytes_by_topic[topic] = left
        return entry

    def _refuse(self, now: float, topic: bytes, reason: str, detail: str) -> None:
        name = topic.decode(errors="replace")
        if is_own_output(name):
            return
        self._health.report("refused", reason, f"{name[:200]}: {detail}")
        if topic not in self._marked and len(self._marked) < MOST_MARKED and len(topic) <= MAX_NAME_BYTES:
            self._marked.add(topic)
            self.entries.append((now, topic, None))
