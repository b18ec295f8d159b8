"""Subscriptions that outlive a connection."""

import asyncio
import logging
from collections.abc import Callable, Iterable

from beatwire.health import Health
from beatwire.mqtt.address import Broker
from beatwire.mqtt.connection import Connection, Link
from beatwire.mqtt.packets import Arrivals, Message

log = logging.getLogger(__name__)


class Receiver(Link):
    """Hands each batch of messages to `deliver`, which must not wait."""

    def __init__(
        self,
        broker: Broker,
        health: Health,
        filters: Iterable[str],
        deliver: Callable[[list[Message]], None],
        *,
        qos: int = 0,
        greeting: str | None = None,
        on_connect: Callable[[], None] = lambda: None,
    ) -> None:
        super().__init__(broker, health)
        self.subscribed = asyncio.Event()
        self._on_connect = on_connect
        self._filters = dict.fromkeys(filters)
        self._deliver, self._qos, self._greeting = deliver, qos, greeting
        self._changed = asyncio.Event()

    def add(self, filters: Iterable[str]) -> None:
        self._filters.update(dict.fromkeys(filters))
        self._changed.set()

    def on_arrivals(self, arrivals: Arrivals) -> None:
        if arrivals.messages:
            self._deliver(arrivals.messages)

    async def serve(self, connection: Connection) -> None:
        self._on_connect()
        connection.closed.add_done_callback(lambda _: self._changed.set())
        done = 0
        try:
            while not connection.closed.done():
                self._changed.clear()
                fresh = list(self._filters)[done:]
                await connection.subscribe(fresh, self._qos)
                done += len(fresh)
                if self._greeting:
                    log.info("%s", self._greeting)
                self._greeting = None
                self.subscribed.set()
                self._note_working()
                await self._changed.wait()
        finally:
            self.subscribed.clear()
