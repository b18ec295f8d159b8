"""Publishing that outlives a connection."""

import asyncio
import contextlib
import itertools
import time
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import aiomqtt
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.reasoncodes import ReasonCode

from beatwire.health import Health
from beatwire.mqtt.address import Broker
from beatwire.mqtt.connection import BrokerAway, Connection, Login
from beatwire.mqtt.link import Link
from beatwire.mqtt.packets import Arrivals, Message, encode_publish, encode_topic

IN_FLIGHT = 500
WRITE_BYTES = 1 << 18
PASSED_ON_S = 2.0  # a broker that dies sooner after its acknowledgement may not have passed a message on
REFUSED_RETRY_S = 5.0
SESSION_S = 30  # so that a subscription misses nothing while the will is being changed


class _SureMessage(NamedTuple):
    """A QoS 1 message."""

    topic: bytes
    payload: bytes
    key: str | None = None
    retain: bool = False


class Sender(Link):
    """Three queues, all kept while the broker is away. No call waits.

    `send` is QoS 0. `send_surely` is QoS 1, in order, and repeated until the broker has it.
    `retain` is QoS 1 too, but only a topic's latest value matters.
    """

    role = "publish"

    def __init__(
        self,
        broker: Broker,
        health: Health,
        on_connect: Callable[[], None] = lambda: None,
        on_delivered: Callable[[list[str]], None] = lambda _: None,
        on_messages: Callable[[list[Message]], None] = lambda _: None,
    ) -> None:
        super().__init__(broker, health)
        self.will: tuple[str, bytes] | None = None
        self.waiting_bytes = 0
        self.refusals: dict[bytes, str] = {}  # topics whose last message the broker refused, and why
        self._on_connect, self._on_delivered, self._on_messages = on_connect, on_delivered, on_messages
        self._plain: deque[tuple[bytes, bytes]] = deque()
        self._sure: deque[_SureMessage] = deque()
        self._retained: dict[bytes, bytes] = {}
        self._in_flight: dict[int, _SureMessage] = {}
        self._acknowledged: deque[tuple[float, _SureMessage]] = deque()  # lately, and when
        self._refused: dict[bytes, list[_SureMessage]] = {}  # by topic; later ones wait behind them
        self._packet_ids = itertools.cycle(range(1, 4 * IN_FLIGHT))
        self._connection: Connection | None = None
        self._pump_is_due = self._will_is_old = False
        self._last_write = 0  # QoS 0 messages in it
        self._answer_due_since = 0.0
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
        messages = itertools.chain(self._in_flight.values(), *self._refused.values())
        return len(self._sure) + sum(not message.retain for message in messages)

    @property
    def queued_sure(self) -> int:
        return len(self._sure)

    @property
    def unanswered_s(self) -> float:
        return time.monotonic() - self._answer_due_since if self._in_flight else 0.0

    @property
    def idle(self) -> bool:
        """Nothing waits, but for what the broker refuses."""
        unsent = self._connection is not None and self._connection.bulk_socket.unsent
        return not (self._plain or self._sure or self._retained or self._in_flight or unsent)

    def send(self, topic: bytes, payload: bytes) -> None:
        self._plain.append((topic, payload))
        self.waiting_bytes += len(payload)
        if not self._pump_is_due:
            self._pump_soon()

    def send_surely(self, topic: bytes, payload: bytes, key: str | None = None) -> None:
        """With a `key`, it goes again if the broker dies just after taking it. `on_delivered` gets keys."""
        self._sure.append(_SureMessage(topic, payload, key))
        self._pump_soon()

    def retain(self, topic: str, payload: bytes) -> None:
        self._retained[encode_topic(topic)] = payload
        self._pump_soon()

    def set_will(self, topic: str, payload: bytes) -> None:
        """A will is fixed at login, so another takes a new connection. Waiting alerts go out first."""
        if self.will != (topic, payload):
            if self.will is None or self.will[0] != topic:
                self._replace.set()  # no status may go out that no will would take back
            self.will, self._will_is_old = (topic, payload), True
            self._pump_soon()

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

    async def stop(self) -> None:
        self._confirm(before=time.monotonic())
        await super().stop()

    def may_leave(self) -> bool:
        return self._replace.is_set() or self.idle

    def login(self, mqtt5: bool) -> Login:
        will = aiomqtt.Will(*self.will, qos=1, retain=self.retains) if self.will else None
        return Login(self.identifier, mqtt5, SESSION_S if mqtt5 else 0, will)

    async def serve(self, connection: Connection) -> None:
        self._note_working()
        will = connection.login.will
        if (will and (will.topic, will.payload)) != self.will:
            return
        self._replace.clear()
        connection.closed.add_done_callback(lambda _: self._replace.set())
        self._connection, self._will_is_old = connection, False
        chores = [asyncio.create_task(self._listen(connection)), asyncio.create_task(self._keep_retrying())]
        try:
            self._on_connect()
            self._pump()
            await self._replace.wait()
        finally:
            for chore in chores:
                chore.cancel()
            self._connection = None
            self._take_back(lost=connection.closed.done())
            if connection.bulk_socket.unsent:
                self.health.report("shed", "connection_lost", "a write was cut short", self._last_write)
            self._progress.set()

    def on_arrivals(self, connection: Connection, arrivals: Arrivals) -> None:
        now = self._answer_due_since = time.monotonic()
        self._confirm(before=now - PASSED_ON_S)
        for packet_id in arrivals.acknowledged:
            if message := self._in_flight.pop(packet_id, None):
                self.refusals.pop(message.topic, None)
                if message.key is not None:
                    self._acknowledged.append((now, message))
        for packet_id, code in arrivals.refused:
            if message := self._in_flight.pop(packet_id, None):
                self._set_aside(message, code)
        if arrivals.messages:
            self._on_messages(arrivals.messages)
        if arrivals.replies:
            connection.acknowledge(arrivals.replies)
        self._pump_soon()

    def on_room(self) -> None:
        self._pump_soon()

    async def _listen(self, connection: Connection) -> None:
        with contextlib.suppress(BrokerAway):  # publishing matters more, and notices a loss for itself
            await self._keep_subscribed(connection, lambda: None)

    def _confirm(self, before: float) -> None:
        keys = []
        while self._acknowledged and self._acknowledged[0][0] <= before:
            keys.append(str(self._acknowledged.popleft()[1].key))
        if keys:
            self._on_delivered(keys)

    def _set_aside(self, message: _SureMessage, code: int) -> None:
        try:
            reason = str(ReasonCode(PacketTypes.PUBACK, identifier=code)).lower()
        except (ValueError, KeyError):
            reason = f"code {code}"
        self.refusals[message.topic] = reason
        self._refused.setdefault(message.topic, []).append(message)
        self.health.mention("denied", self.describe_refusal())

    def describe_refusal(self) -> str:
        topic, reason = next(iter(self.refusals.items()))
        others = f" and {len(self.refusals) - 1} more" * (len(self.refusals) > 1)
        return (
            f"{self.broker} refuses messages on {topic[2:].decode()}{others} ({reason}); "
            "let this user write there in its access list (ACL)"
        )

    async def _keep_retrying(self) -> None:
        while True:
            await asyncio.sleep(REFUSED_RETRY_S)
            refused, self._refused = self._refused, {}
            self._put_first(list(itertools.chain(*refused.values())))
            self._pump_soon()

    def _take_back(self, *, lost: bool) -> None:
        """What the broker may not have goes first on the next connection."""
        self._put_first([*itertools.chain(*self._refused.values()), *self._in_flight.values()])
        self._refused.clear()
        self._in_flight.clear()
        if lost:
            self._put_first([message for _, message in self._acknowledged])
            self._acknowledged.clear()

    def _put_first(self, messages: list[_SureMessage]) -> None:
        for message in reversed(messages):
            if message.retain:
                self._retained.setdefault(message.topic, message.payload)
            else:
                self._sure.appendleft(message)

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
        if not self._will_is_old:  # what nobody acknowledges could be lost with the connection
            self._add_plain(batch, connection)
        self._add_sure(batch, connection)
        if batch:
            connection.bulk_socket.send(batch)
        if self._will_is_old:
            if not self._in_flight:
                self._replace.set()
        elif self._plain:
            self._pump_soon()
        self._progress.set()

    def _add_plain(self, batch: bytearray, connection: Connection) -> None:
        plain, mqtt5, waiting = self._plain, connection.login.mqtt5, len(self._plain)
        while plain and len(batch) < WRITE_BYTES:
            topic, payload = plain.popleft()
            self.waiting_bytes -= len(payload)
            batch += encode_publish(topic, payload, 0, False, mqtt5)
        self._last_write = waiting - len(plain)

    def _add_sure(self, batch: bytearray, connection: Connection) -> None:
        if not self._sure and not self._retained:
            return
        if not self._in_flight:
            self._answer_due_since = time.monotonic()
        window = min(IN_FLIGHT, connection.answer.window if connection.answer else IN_FLIGHT)
        while (self._sure or self._retained) and len(self._in_flight) < window:
            if self._sure:  # a status never runs ahead of the alerts that it lists
                message = self._sure.popleft()
            else:
                topic = next(iter(self._retained))
                message = _SureMessage(topic, self._retained.pop(topic), retain=True)
            if message.topic not in self._refused:
                packet_id = next(number for number in self._packet_ids if number not in self._in_flight)
                self._in_flight[packet_id] = message
                retain = message.retain and self.retains
                batch += encode_publish(
                    message.topic, message.payload, packet_id, retain, connection.login.mqtt5
                )
            elif message.retain:
                self._refused[message.topic] = [message]
            else:
                self._refused[message.topic].append(message)
