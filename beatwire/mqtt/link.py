"""The loop that makes another connection when one is lost, and the subscriptions that it renews."""

import asyncio
import contextlib
import logging
import random
from collections.abc import Callable, Iterable

from beatwire.errors import BeatwireError
from beatwire.health import Health
from beatwire.mqtt.address import Broker, new_client_id
from beatwire.mqtt.connection import WRONG_VERSION, Answer, BrokerAway, Connection, Login
from beatwire.mqtt.packets import Arrivals

log = logging.getLogger(__name__)

FIRST_RETRY_S, LONGEST_RETRY_S = 0.1, 5.0
STEADY_S = 5.0  # a connection that lasted this long resets the back-off


class Link:
    """Stays connected to a broker, in MQTT 5 if it can. Subclasses say what to do with each connection."""

    role = "subscribe"

    def __init__(self, broker: Broker, health: Health) -> None:
        self.broker, self.health = broker, health
        self.identifier = broker.client_id or new_client_id()
        self.mqtt5: bool | None = None  # as of the last login
        self.retains = True
        self.tried = asyncio.Event()  # the first attempt is over, whichever way it went
        self.subscribed = asyncio.Event()
        self.refusal_is_fatal = True  # until a login has worked, it is the user's to fix
        self._filters: dict[str, int] = {}  # each one's QoS
        self._optional: dict[str, str] = {}  # filters that may be refused, and what is then missed
        self._filters_changed = asyncio.Event()
        self._complaint: str | None = None
        self._task: asyncio.Task[None] | None = None

    def login(self, mqtt5: bool) -> Login:
        return Login(self.identifier, mqtt5)

    async def serve(self, connection: Connection) -> None:
        """Use `connection` until it closes, or return early to have it replaced."""
        raise NotImplementedError

    def on_login(self, answer: Answer) -> None:
        """The broker has let us in. No message of this connection has been handed over yet."""

    def on_arrivals(self, connection: Connection, arrivals: Arrivals) -> None:
        """Packets have come."""

    def on_room(self) -> None:
        """The socket was full, and has now taken everything."""

    def may_leave(self) -> bool:
        """False leaves it to the broker to publish the will."""
        return True

    def subscribe(self, filters: Iterable[str], qos: int = 0, *, if_refused: str | None = None) -> None:
        """With `if_refused`, which says what will be missed, a refusal is a warning and not an error."""
        for name in filters:
            self._filters[name] = qos
            if if_refused is not None:
                self._optional[name] = if_refused
        self._filters_changed.set()

    def unsubscribe(self, topic_filter: str) -> None:
        self._filters.pop(topic_filter, None)
        self._filters_changed.set()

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

    def _note_working(self) -> None:
        self.health.connected[self.role], self.refusal_is_fatal = True, False
        self.tried.set()

    async def _keep_subscribed(self, connection: Connection, on_done: Callable[[], None]) -> None:
        """Until `connection` closes."""
        connection.closed.add_done_callback(lambda _: self._filters_changed.set())
        held: set[str] = set()
        try:
            while not connection.closed.done():
                self._filters_changed.clear()
                wanted = dict(self._filters)
                for name in held - wanted.keys():
                    await connection.unsubscribe(name)
                for name in await connection.subscribe(
                    [each for each in wanted.items() if each[0] not in held]
                ):
                    self._note_refused(name)
                held = set(wanted)
                self.subscribed.set()
                on_done()
                await self._filters_changed.wait()
        finally:
            self.subscribed.clear()

    def _note_refused(self, topic_filter: str) -> None:
        refusal = f"{self.broker} refuses to share {topic_filter}"
        if topic_filter not in self._optional:
            raise BeatwireError(f"{refusal}; check its access list")
        log.warning("%s, so %s; check its access list", refusal, self._optional[topic_filter])
        self._filters.pop(topic_filter, None)

    async def _stay_connected(self) -> None:
        delay, clock = FIRST_RETRY_S, asyncio.get_running_loop().time
        mqtt5 = True
        while True:
            began = clock()
            try:
                await self._use(await self._log_in(mqtt5=mqtt5))
                mqtt5 = bool(self.mqtt5)
                continue
            except (BrokerAway, BeatwireError) as error:
                if isinstance(error, BeatwireError) and self.refusal_is_fatal:
                    raise
                if self.health.connected[self.role] and clock() - began > STEADY_S:
                    delay = FIRST_RETRY_S
                self._complain(error)
            self.health.connected[self.role], mqtt5 = False, True
            self.tried.set()
            await asyncio.sleep(delay * random.uniform(0.7, 1))
            delay = min(2 * delay, LONGEST_RETRY_S)

    async def _log_in(self, *, mqtt5: bool) -> Connection:
        """Asks again for less, if the broker lacks MQTT 5 or retained messages."""
        connection = Connection(self.broker, self.login(mqtt5), self.on_login, self.on_arrivals, self.on_room)
        with contextlib.ExitStack() as on_failure:
            on_failure.callback(connection.drop)
            if mqtt5 and not self.mqtt5:
                probing = asyncio.create_task(connection.drop_if_misread())
                connection.closed.add_done_callback(lambda _: probing.cancel())
            try:
                await connection.open()
            except BrokerAway:
                answer = connection.answer
                # A broker that has spoken MQTT 5 and now hangs up is going down, and has not been replaced.
                too_old = (
                    answer.code in WRONG_VERSION if answer else connection.hung_up_at_login and not self.mqtt5
                )
                if not (mqtt5 and too_old) and not self._give_up_retaining(answer):
                    raise
            else:
                on_failure.pop_all()
                self._give_up_retaining(connection.answer)
                self.mqtt5 = mqtt5
                return connection
        return await self._log_in(mqtt5=mqtt5 and not too_old)

    def _give_up_retaining(self, answer: Answer | None) -> bool:
        if answer is None or answer.retains or not self.retains:
            return False
        self.retains = False
        log.warning(
            "%s retains no messages, so a subscriber that comes later sees no status and no active alert; "
            "in Mosquitto, set retain_available true",
            self.broker,
        )
        return True

    async def _use(self, connection: Connection) -> None:
        try:
            if self._complaint is not None:
                log.info("connected to %s, to %s", self.broker, self.role)
                self.health.count("reconnects", self.role)
                self._complaint = None
            await self.serve(connection)
            if connection.closed.done():
                raise connection.explain()
        finally:
            try:
                if not connection.closed.done() and self.may_leave():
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
