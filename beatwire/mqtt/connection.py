"""One connection to a broker, and the loop that makes another when it is lost."""

import asyncio
import contextlib
import logging
import random
import secrets
import socket
import ssl
from collections.abc import Awaitable, Callable, Sequence
from typing import Any, TypeVar

import aiomqtt

from beatwire.errors import BeatwireError
from beatwire.health import Health
from beatwire.mqtt.address import Broker
from beatwire.mqtt.bulk_socket import BulkSocket
from beatwire.mqtt.packets import Arrivals
from beatwire.mqtt.paho_internals import paho_client, wrap_sockets

log = logging.getLogger(__name__)
_library_log = logging.Logger("aiomqtt", logging.CRITICAL)  # its failures are reported here, in our words

KEEPALIVE_S = 15
FIRST_RETRY_S, LONGEST_RETRY_S = 0.1, 5.0
STEADY_S = 5.0  # a connection that lasted this long resets the back-off
FILTERS_PER_REQUEST = 500
BAD_LOGIN = (4, 5, 134, 135)  # MQTT 3.1.1's codes, and paho's translation of them

Result = TypeVar("Result")


class BrokerAway(Exception):
    """Trying again may help. What it cannot help is a `BeatwireError`."""


class Connection:
    """Used once. aiomqtt runs the session, and a `BulkSocket` carries the messages."""

    bulk_socket: BulkSocket

    def __init__(self, link: "Link") -> None:
        self._link = link
        self._loop = asyncio.get_running_loop()
        self.closed: asyncio.Future[None] = self._loop.create_future()
        self.will, broker = link.will, link.broker
        self._client = aiomqtt.Client(
            broker.host,
            broker.port,
            username=broker.username,
            password=broker.password,
            identifier=link.identifier,
            will=link.will,
            keepalive=KEEPALIVE_S,
            tls_context=broker.tls_context(),
            logger=_library_log,
        )
        self._paho = paho_client(self._client)
        wrap_sockets(self._paho, self._wrap_socket)

    async def open(self) -> None:
        await self._unless_lost(self._client.__aenter__())

    async def subscribe(self, filters: Sequence[str], qos: int = 0) -> None:
        for start in range(0, len(filters), FILTERS_PER_REQUEST):
            some = filters[start : start + FILTERS_PER_REQUEST]
            codes = await self._unless_lost(self._client.subscribe([(name, qos) for name in some]))
            for name, code in zip(some, codes, strict=False):
                if getattr(code, "is_failure", False):
                    raise BeatwireError(f"{self._link.broker} refuses to share {name}; check its access list")

    async def leave(self) -> None:
        """Say goodbye, so that the broker discards the will."""
        with contextlib.suppress(BrokerAway, TimeoutError):
            async with asyncio.timeout(2):
                await self._unless_lost(self._client.__aexit__(None, None, None))

    def drop(self) -> None:
        self._on_close()
        if self._paho.socket() is not None:
            self.bulk_socket.end()
            self._paho.loop_read()

    def explain(self, error: Exception | None = None) -> Exception:
        """Why the connection failed, as the exception to raise."""
        broker = self._link.broker
        cause = self.bulk_socket.error if hasattr(self, "bulk_socket") else error and error.__context__
        code = getattr(error, "rc", None)
        if getattr(code, "value", code) in BAD_LOGIN and isinstance(
            error, aiomqtt.exceptions.MqttConnectError
        ):
            return BeatwireError(
                f"{broker} refused the login; check the user name and password "
                "(--username, BEATWIRE_MQTT_PASSWORD)"
            )
        if isinstance(cause, ssl.SSLCertVerificationError):
            return BeatwireError(
                f"the certificate of {broker} is not trusted ({cause.verify_message}); "
                "give its authority with --cafile, and use the host name that it was made for"
            )
        if type(cause) is ssl.SSLError and "EOF" not in str(cause.reason):
            reason = str(cause.reason).lower().replace("_", " ")
            return BeatwireError(
                f"TLS with {broker} failed ({reason}); check that the port speaks TLS, "
                "and whether it wants a client certificate (--cert, --cert-key)"
            )
        return BrokerAway(getattr(cause, "strerror", None) or str(cause or error or "the connection closed"))

    def _wrap_socket(self, raw: socket.socket) -> BulkSocket:
        if self.closed.done():  # given up on while paho's thread was still dialling
            raw.close()
            raise ConnectionAbortedError
        link = self._link
        self.bulk_socket = BulkSocket(raw, self._loop, link.on_arrivals, link.on_room, self._on_close)
        return self.bulk_socket

    def _on_close(self) -> None:
        self._paho.on_disconnect = None  # aiomqtt would store an exception that nobody collects
        if not self.closed.done():
            self.closed.set_result(None)

    async def _unless_lost(self, request: Awaitable[Result]) -> Result:
        """aiomqtt on its own would wait out its time limit on a closed socket."""
        task: asyncio.Future[Any] = asyncio.ensure_future(request)
        try:
            await asyncio.wait([task, self.closed], return_when=asyncio.FIRST_COMPLETED)
            await asyncio.wait([task], timeout=0.2)  # a refusal comes just ahead of the close
            if not task.done():
                raise self.explain()
            return task.result()
        except aiomqtt.MqttError as error:
            raise self.explain(error) from None
        finally:
            task.cancel()


class Link:
    """Stays connected to a broker. Subclasses say what to do with each connection."""

    role = "subscribe"

    def __init__(self, broker: Broker, health: Health) -> None:
        self.broker, self.health = broker, health
        self.identifier = f"beatwire{secrets.token_hex(7)}"  # 23 letters and digits suit every broker
        self.will: aiomqtt.Will | None = None
        self.tried = asyncio.Event()  # the first attempt is over, whichever way it went
        self.refusal_is_fatal = True  # until a login has worked, it is the user's to fix
        self._complaint: str | None = None
        self._task: asyncio.Task[None] | None = None

    async def serve(self, connection: Connection) -> None:
        """Use `connection` until it closes, or return early to have it replaced."""
        raise NotImplementedError

    def _note_working(self) -> None:
        self.health.connected[self.role], self.refusal_is_fatal = True, False
        self.tried.set()

    def on_arrivals(self, arrivals: Arrivals) -> None:
        """Packets have come."""

    def on_room(self) -> None:
        """The socket was full, and has now taken everything."""

    def start(self, on_failure: Callable[[], None] = lambda: None) -> None:
        def finished(_: object) -> None:
            self.tried.set()
            on_failure()

        self.health.connected[self.role] = False
        self._task = asyncio.create_task(self._stay_connected())
        self._task.add_done_callback(finished)

    def check(self) -> None:
        """Raise whatever has ended the link."""
        if self._task is not None and self._task.done():
            self._task.result()

    async def stop(self) -> None:
        task, self._task = self._task, None
        if task is not None:
            task.cancel()
            await asyncio.gather(task, return_exceptions=True)

    def may_leave(self) -> bool:
        """False leaves it to the broker to publish the will."""
        return True

    async def _stay_connected(self) -> None:
        delay, clock = FIRST_RETRY_S, asyncio.get_running_loop().time
        while True:
            began = clock()
            try:
                await self._connect_once()
                continue
            except (BrokerAway, BeatwireError) as error:
                if isinstance(error, BeatwireError) and self.refusal_is_fatal:
                    raise
                if self.health.connected[self.role] and clock() - began > STEADY_S:
                    delay = FIRST_RETRY_S
                self._complain(error)
            self.health.connected[self.role] = False
            self.tried.set()
            await asyncio.sleep(delay * random.uniform(0.7, 1))
            delay = min(2 * delay, LONGEST_RETRY_S)

    async def _connect_once(self) -> None:
        connection, opened = Connection(self), False
        try:
            await connection.open()
            opened = True
            if self._complaint is not None:
                log.info("connected to %s, to %s", self.broker, self.role)
                self.health.count("reconnects", self.role)
                self._complaint = None
            await self.serve(connection)
            if connection.closed.done():
                raise connection.explain()
        finally:
            try:
                if opened and not connection.closed.done() and self.may_leave():
                    await connection.leave()
            finally:
                connection.drop()

    def _complain(self, error: Exception) -> None:
        """Once for each outage, and again if the broker starts to refuse us."""
        if isinstance(error, BeatwireError):
            text = str(error)
        elif self._complaint is not None:
            return
        elif self.health.connected[self.role]:
            text = f"lost {self.broker} ({error})"
        else:
            text = (
                f"cannot reach {self.broker} ({error}): "
                "is a broker running there, and is mqtt:// or mqtts:// right for that port?"
            )
        if text != self._complaint:
            log.warning("%s - trying again, to %s", text, self.role)
        self._complaint = text
