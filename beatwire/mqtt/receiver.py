"""Subscriptions that outlive a connection."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Callable, Iterable
from functools import partial

from beatwire.errors import BeatwireError
from beatwire.health import Health
from beatwire.mqtt.address import Broker
from beatwire.mqtt.connection import Answer, BrokerAway, Connection, Login
from beatwire.mqtt.link import Link
from beatwire.mqtt.packets import PUBACK_BYTES, Arrivals, Message

log = logging.getLogger(__name__)

SILENCE_S = 15.0
LEFT_SESSION_S, OWN_SESSION_S = 7 * 86_400, 3600
FAREWELL_S = 1.0
BUSY_MESSAGES, BUSY_WINDOW_S = 100, 0.2  # from 500 messages a second on, they are read in batches
GATHER_S = 0.025


class Receiver(Link):
    """Hands each batch of messages to `deliver`, which must not wait.

    If `persistent`, the broker keeps QoS 1 messages while we are away, and `on_connect` learns if it did.
    If it `gathers`, heavy traffic waits a moment, since a read and a write for each message cost more than
    its analysis.
    """

    def __init__(
        self,
        broker: Broker,
        health: Health,
        filters: Iterable[str],
        deliver: Callable[[list[Message]], None],
        *,
        qos: int = 0,
        persistent: bool = False,
        gathers: bool = False,
        greeting: str | None = None,
        on_connect: Callable[[bool], None] = lambda _: None,
    ) -> None:
        super().__init__(broker, health)
        self.qos_1_in_batch = 0  # messages, of those being delivered
        self.leaves_session = broker.client_id is not None  # for a later process
        # Is given the call that acknowledges a batch, and may put it off until the batch is safe.
        self.when_safe: Callable[[Callable[[], None]], None] = lambda acknowledge: acknowledge()
        self._deliver, self._greeting, self._on_connect = deliver, greeting, on_connect
        self._persistent, self._gathers = persistent, gathers
        self._counted, self._counted_since, self._is_busy = 0, 0.0, False
        self._silence: asyncio.TimerHandle | None = None
        self._has_heard = False
        self.subscribe(filters, qos)

    def login(self, mqtt5: bool) -> Login:
        session_s = LEFT_SESSION_S if self.leaves_session else OWN_SESSION_S
        return Login(self.identifier, mqtt5, session_s if self._persistent else 0)

    def on_login(self, answer: Answer) -> None:
        self._on_connect(answer.session_kept)

    def on_arrivals(self, connection: Connection, arrivals: Arrivals) -> None:
        self.qos_1_in_batch = len(arrivals.replies) // PUBACK_BYTES
        if arrivals.messages:
            self._has_heard = True
            self._deliver(arrivals.messages)
        if arrivals.replies:
            self.when_safe(partial(connection.acknowledge, arrivals.replies))
        if self._gathers and arrivals.messages:
            self._gather(connection, arrivals)

    async def serve(self, connection: Connection) -> None:
        try:
            await self._keep_subscribed(connection, self._note_subscribed)
        finally:
            if self._silence is not None:
                self._silence.cancel()
            self._silence = None

    async def stop(self) -> None:
        was_subscribed = self.subscribed.is_set()
        await super().stop()
        if was_subscribed and self._persistent and not self.leaves_session:
            await self._discard_session()

    def _gather(self, connection: Connection, arrivals: Arrivals) -> None:
        self._counted += len(arrivals.messages)
        if (elapsed := time.monotonic() - self._counted_since) >= BUSY_WINDOW_S:
            self._is_busy = self._counted / elapsed >= BUSY_MESSAGES / BUSY_WINDOW_S
            self._counted, self._counted_since = 0, self._counted_since + elapsed
        # Under MQTT 3.1.1 a broker sends only some 20 QoS 1 messages before it awaits our acknowledgements.
        if self._is_busy and connection.bulk_socket.is_drained and (self.mqtt5 or not arrivals.replies):
            connection.pause_reading(GATHER_S)

    async def _discard_session(self) -> None:
        """Nobody will come back for it, and the broker would go on filling it with ECG."""
        connection = Connection(self.broker, Login(self.identifier, bool(self.mqtt5)))
        try:
            with contextlib.suppress(BrokerAway, BeatwireError, TimeoutError):
                async with asyncio.timeout(FAREWELL_S):
                    await connection.open()
                    await connection.leave()
        finally:
            connection.drop()

    def _note_subscribed(self) -> None:
        if self._greeting:
            log.info("%s", self._greeting)
        self._greeting = None
        self._note_working()
        if self._silence is None and self._filters.keys() - self._optional.keys():
            self._silence = asyncio.get_running_loop().call_later(SILENCE_S, self._warn_if_silent)

    def _warn_if_silent(self) -> None:
        """Mosquitto grants a subscription that its access list denies, and then sends nothing."""
        if not self._has_heard:
            wanted = [name for name in self._filters if name not in self._optional]
            log.warning(
                "nothing has come on %s in %g s; if something is being sent, check the topic, "
                "and that the access list of %s lets this user read it",
                ", ".join(wanted[:3]) + ", …" * (len(wanted) > 3),
                SILENCE_S,
                self.broker,
            )
