"""Publishing that outlives a connection."""

import asyncio
import itertools
from collections import deque
from collections.abc import Callable

import aiomqtt

from beatwire.health import Health
from beatwire.mqtt.address import Broker
from beatwire.mqtt.connection import Connection, Link
from beatwire.mqtt.packets import Arrivals, encode_publish, encode_topic

IN_FLIGHT = 500
WRITE_BYTES = 1 << 18


class Sender(Link):
    """Three queues, all kept while the broker is away. No call waits.

    `send` is QoS 0. `send_surely` is QoS 1, in order, and repeated until the broker has it.
    `retain` is QoS 1 too, but only a topic's latest value matters.
    """

    role = "publish"

    def __init__(self, broker: Broker, health: Health, on_connect: Callable[[], None] = lambda: None) -> None:
        super().__init__(broker, health)
        self.waiting_bytes = 0
        self._on_connect = on_connect
        self._plain: deque[bytes] = deque()
        self._sure: deque[tuple[bytes, bytes]] = deque()
        self._retained: dict[bytes, bytes] = {}
        self._in_flight: dict[int, tuple[bytes, bytes, bool]] = {}
        self._packet_ids = itertools.cycle(range(1, 4 * IN_FLIGHT))
        self._connection: Connection | None = None
        self._pump_is_due = False
        self._last_write = 0  # QoS 0 messages in it
        self._progress = asyncio.Event()
        self._replace = asyncio.Event()

    @property
    def online(self) -> bool:
        return self._connection is not None

    @property
    def waiting_plain(self) -> int:
        return len(self._plain)

    @property
    def waiting_sure(self) -> int:
        return len(self._sure) + sum(not retain for _, _, retain in self._in_flight.values())

    @property
    def queued_sure(self) -> int:
        return len(self._sure)

    @property
    def idle(self) -> bool:
        unsent = self._connection is not None and self._connection.bulk_socket.unsent
        return not (self._plain or self._sure or self._retained or self._in_flight or unsent)

    def send(self, topic: bytes, payload: bytes) -> None:
        packet = encode_publish(topic, payload)
        self._plain.append(packet)
        self.waiting_bytes += len(packet)
        self._pump_soon()

    def send_surely(self, topic: bytes, payload: bytes) -> None:
        self._sure.append((topic, payload))
        self._pump_soon()

    def retain(self, topic: str, payload: bytes) -> None:
        self._retained[encode_topic(topic)] = payload
        self._pump_soon()

    def set_will(self, topic: str, payload: bytes) -> None:
        """A will is fixed at login, so another one takes a new connection."""
        if self.will is None or self.will.topic != topic:
            self.will = aiomqtt.Will(topic, payload, qos=1, retain=True)
            self._replace.set()

    async def progress(self, seconds: float) -> bool:
        """Wait until something is sent or acknowledged, or the connection changes."""
        self._progress.clear()
        try:
            async with asyncio.timeout(seconds):
                return await self._progress.wait()
        except TimeoutError:
            return False

    async def drain(self, patience_s: float) -> bool:
        """Wait until all is delivered, or nothing has moved for `patience_s`."""
        clock = asyncio.get_running_loop().time
        least, deadline = None, 0.0
        while not self.idle:
            left = len(self._plain) + len(self._sure) + len(self._retained) + len(self._in_flight)
            if least is None or left < least:
                least, deadline = left, clock() + patience_s
            if not await self.progress(deadline - clock()):
                return False
        return True

    def may_leave(self) -> bool:
        return self._replace.is_set() or self.idle

    async def serve(self, connection: Connection) -> None:
        self._note_working()
        if connection.will is not self.will:
            return
        self._replace.clear()
        connection.closed.add_done_callback(lambda _: self._replace.set())
        self._connection = connection
        try:
            self._on_connect()
            self._pump()
            await self._replace.wait()
        finally:
            self._connection = None
            self._take_back()
            if connection.bulk_socket.unsent:
                self.health.report("shed", "connection_lost", "a write was cut short", self._last_write)
            self._progress.set()

    def on_arrivals(self, arrivals: Arrivals) -> None:
        for packet_id in arrivals.acknowledged:
            self._in_flight.pop(packet_id, None)
        self._pump_soon()

    def on_room(self) -> None:
        self._pump_soon()

    def _take_back(self) -> None:
        """What was never acknowledged goes first on the next connection."""
        for topic, payload, retain in reversed(self._in_flight.values()):
            if retain:
                self._retained.setdefault(topic, payload)
            else:
                self._sure.appendleft((topic, payload))
        self._in_flight.clear()

    def _pump_soon(self) -> None:
        """All that one turn of the loop produces goes out in one write."""
        if not self._pump_is_due and self._connection is not None:
            self._pump_is_due = True
            asyncio.get_running_loop().call_soon(self._pump)

    def _pump(self) -> None:
        self._pump_is_due = False
        connection = self._connection
        if (
            connection is None
            or self._replace.is_set()
            or connection.closed.done()
            or connection.bulk_socket.unsent
        ):
            return
        batch = bytearray()
        waiting = len(self._plain)
        while self._plain and len(batch) < WRITE_BYTES:
            batch += self._plain.popleft()
        self.waiting_bytes -= len(batch)
        self._last_write = waiting - len(self._plain)
        while self._sure and len(self._in_flight) < IN_FLIGHT:
            batch += self._launch(*self._sure.popleft(), retain=False)
        if self._retained and not self._sure:  # a status never runs ahead of the alerts that it lists
            for topic in list(itertools.islice(self._retained, IN_FLIGHT - len(self._in_flight))):
                batch += self._launch(topic, self._retained.pop(topic), retain=True)
        if batch:
            connection.bulk_socket.send(batch)
        if self._plain:
            self._pump_soon()
        self._progress.set()

    def _launch(self, topic: bytes, payload: bytes, *, retain: bool) -> bytes:
        packet_id = next(number for number in self._packet_ids if number not in self._in_flight)
        self._in_flight[packet_id] = (topic, payload, retain)
        return encode_publish(topic, payload, packet_id, retain)
