"""One connection to a broker."""

import asyncio
import contextlib
import logging
import socket
import ssl
from collections.abc import Awaitable, Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import aiomqtt
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from beatwire.errors import BeatwireError
from beatwire.mqtt.address import Broker, new_client_id
from beatwire.mqtt.bulk_socket import BulkSocket
from beatwire.mqtt.packets import Arrivals, find_body
from beatwire.mqtt.paho_internals import paho_client, wrap_sockets

_library_log = logging.Logger("aiomqtt", logging.CRITICAL)  # its failures are reported here, in our words

KEEPALIVE_S = 15
ANSWER_S = 0.25
FILTERS_PER_REQUEST = 8  # reported to be AWS IoT's limit
LARGEST_WINDOW = 65_535  # messages in flight. Mosquitto drops what exceeds this and its queue together.

# A login's result codes, in MQTT 3.1.1 and in 5.
WRONG_VERSION, BAD_CLIENT_ID, BAD_LOGIN, NO_RETAIN = (1, 0x84), (2, 0x85), (4, 5, 0x86, 0x87), 0x9A

Result = TypeVar("Result")


class BrokerAway(Exception):
    """Trying again may help. What it cannot help is a `BeatwireError`."""


class Login(NamedTuple):
    """What a connection asks of the broker."""

    identifier: str
    mqtt5: bool
    session_s: int = 0  # how long the broker keeps the session. To MQTT 3.1.1, any time is for ever.
    will: aiomqtt.Will | None = None


class Answer(NamedTuple):
    """The broker's CONNACK."""

    code: int
    session_kept: bool
    window: int  # QoS 1 messages that it takes before it has acknowledged any
    retains: bool


def read_answer(packet: bytes) -> Answer:
    """Read here, since paho gets to it only after the messages that came in the same read."""
    properties = Properties(PacketTypes.CONNACK)
    start, end = find_body(packet, 1) or (0, 0)
    flags, code = packet[start : start + 2].ljust(2, b"\xff")
    if end - start > 2:
        with contextlib.suppress(Exception):  # paho meets the same fault, and ends the connection
            properties.unpack(packet[start + 2 : end])
    window = getattr(properties, "ReceiveMaximum", LARGEST_WINDOW)
    retains = code != NO_RETAIN and bool(getattr(properties, "RetainAvailable", True))
    return Answer(code, bool(flags & 1), window, retains)


class Connection:
    """Used once. aiomqtt runs the session, and a `BulkSocket` carries the messages."""

    bulk_socket: BulkSocket

    def __init__(
        self,
        broker: Broker,
        login: Login,
        on_login: Callable[[Answer], None] = lambda _: None,
        on_arrivals: Callable[["Connection", Arrivals], None] = lambda *_: None,
        on_room: Callable[[], None] = lambda: None,
    ) -> None:
        self.broker, self.login = broker, login
        self.answer: Answer | None = None
        self._on_login, self._on_arrivals, self._on_room = on_login, on_arrivals, on_room
        self._loop = asyncio.get_running_loop()
        self.closed: asyncio.Future[None] = self._loop.create_future()
        self._client = aiomqtt.Client(
            broker.host,
            broker.port,
            username=broker.username,
            password=broker.password,
            identifier=login.identifier,
            will=login.will,
            keepalive=KEEPALIVE_S,
            tls_context=broker.tls_context(),
            logger=_library_log,
            **_session_options(login),
        )
        self._paho = paho_client(self._client)
        wrap_sockets(self._paho, self._wrap_socket)

    @property
    def hung_up_at_login(self) -> bool:
        return hasattr(self, "bulk_socket") and self.answer is None and self.closed.done()

    async def open(self) -> None:
        await self._unless_lost(self._client.__aenter__())

    async def drop_if_misread(self) -> None:
        """amqtt takes an MQTT 5 login for the start of a longer one, and waits. A merely slow broker would
        answer this login before a later one in 3.1.1."""
        while not hasattr(self, "bulk_socket"):
            await asyncio.sleep(ANSWER_S / 10)
        await asyncio.sleep(ANSWER_S)
        if self.answer is not None:
            return
        probe = Connection(self.broker, Login(new_client_id(), mqtt5=False))
        try:
            with contextlib.suppress(BrokerAway, BeatwireError):
                await probe.open()
                await probe.leave()
        finally:
            probe.drop()
        await asyncio.sleep(ANSWER_S)
        if self.answer is None and probe.answer is not None:
            self.drop()

    async def subscribe(self, filters: Sequence[tuple[str, int]]) -> list[str]:
        """Each filter comes with its QoS. Returns those that the broker refuses."""
        refused = []
        for start in range(0, len(filters), FILTERS_PER_REQUEST):
            some = list(filters[start : start + FILTERS_PER_REQUEST])
            codes = await self._unless_lost(self._client.subscribe(some))
            for (name, _), code in zip(some, codes, strict=False):
                if getattr(code, "is_failure", False):
                    refused.append(name)
        return refused

    async def unsubscribe(self, topic_filter: str) -> None:
        await self._unless_lost(self._client.unsubscribe(topic_filter))

    def acknowledge(self, replies: bytearray) -> None:
        """A broker sends again what a closed connection had not acknowledged."""
        if not self.closed.done():
            self.bulk_socket.send(replies)

    def pause_reading(self, seconds: float) -> None:
        """What comes meanwhile waits in the socket, and is then read all at once."""
        if not self.closed.done() and self._loop.remove_reader(self.bulk_socket.fileno()):
            self._loop.call_later(seconds, self._resume_reading)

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
        broker = self.broker
        cause = self.bulk_socket.error if hasattr(self, "bulk_socket") else error and error.__context__
        code = self.answer and self.answer.code
        if code in BAD_LOGIN:
            return BeatwireError(
                f"{broker} refused the login; check the user name and password "
                "(--username, BEATWIRE_MQTT_PASSWORD)"
            )
        if code in BAD_CLIENT_ID:
            return BeatwireError(
                f"{broker} refused the client id {self.login.identifier}; give one with --client-id"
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
        if self.hung_up_at_login and self.login.will is not None:
            return BrokerAway("it hung up at the login, as a broker may if it retains no messages")
        return BrokerAway(getattr(cause, "strerror", None) or str(cause or error or "the connection closed"))

    def _resume_reading(self) -> None:
        if not self.closed.done():
            self._loop.add_reader(self.bulk_socket.fileno(), self._read)

    def _read(self) -> None:
        try:
            self._paho.loop_read()
            while self.bulk_socket.pending() and not self.closed.done():
                self._paho.loop_read()
        except Exception as error:  # paho's, for a packet that it cannot parse
            self.bulk_socket.error = error
            self.drop()

    def _wrap_socket(self, raw: socket.socket) -> BulkSocket:
        if self.closed.done():  # given up on while paho's thread was still dialling
            raw.close()
            raise ConnectionAbortedError
        self.bulk_socket = BulkSocket(
            raw, self._loop, self._receive, self._on_room, self._on_close, self.login.mqtt5
        )
        return self.bulk_socket

    def _receive(self, arrivals: Arrivals) -> None:
        if self.answer is None and arrivals.others:
            self.answer = read_answer(bytes(arrivals.others))
            if self.answer.code == 0:
                self._on_login(self.answer)
        self._on_arrivals(self, arrivals)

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
            if not task.cancel() and not task.cancelled():
                task.exception()  # or asyncio logs a failure that came just as we were cancelled


def _session_options(login: Login) -> dict[str, Any]:
    if not login.mqtt5:
        return {"clean_session": not login.session_s}
    properties = Properties(PacketTypes.CONNECT)
    properties.SessionExpiryInterval = login.session_s
    properties.ReceiveMaximum = LARGEST_WINDOW
    return {
        "protocol": aiomqtt.ProtocolVersion.V5,
        "clean_start": not login.session_s,
        "properties": properties,
    }
