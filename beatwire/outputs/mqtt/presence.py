"""Keeps the retained statuses true, through this process's life and after it."""

import asyncio
import contextlib
import logging
import socket
import zlib
from collections import deque
from collections.abc import Callable

import orjson

from beatwire.mqtt.sender import Sender
from beatwire.mqtt.topics import STATUS_FILTER, monitor_topic
from beatwire.outputs.base import Stream
from beatwire.outputs.mqtt.home_assistant import discovery_messages
from beatwire.outputs.mqtt.status import DeviceStatus, Fields, correct_stale, monitor_status
from beatwire.stream.events import Alert

log = logging.getLogger(__name__)

READ_BACK_S, LAST_READ_BACK_S = 5.0, 1.0
SWEEP_S = 10.0  # of looking for the statuses that a dead run left
REMINDERS_S = (1.0, 10.0)  # Home Assistant applies a new template only to later messages


class Presence:
    """A connection has one last will. It marks the only device offline, or else the whole monitor."""

    def __init__(
        self, sender: Sender, run: str, in_turn: Callable[[Callable[[], None]], None], home_assistant: bool
    ) -> None:
        """`in_turn` runs an action after those that send the alerts raised so far."""
        self._sender, self._run, self._in_turn, self._home_assistant = sender, run, in_turn, home_assistant
        self._monitor: str | None = None
        self._statuses: dict[Stream, DeviceStatus] = {}
        self._written: set[bytes] | None = None  # while sweeping: the topics that this run has taken over
        self._awaited: str | None = None  # the topic that is being read back
        self._sent: deque[bytes] = deque(maxlen=8)  # lately, on the will's topic
        self._read_back = asyncio.Event()
        self._timers: dict[object, asyncio.TimerHandle] = {}
        self._leaving = False

    def serve_many(self, monitor: str) -> None:
        self._monitor, self._written = monitor, set()
        self._sender.set_will(
            monitor_topic(monitor), monitor_status(monitor, self._run, online=False, reason="lost")
        )
        self._sender.subscribe([STATUS_FILTER], if_refused="a dead run's statuses cannot be corrected")

    def begin(self, stream: Stream) -> None:
        status = self._statuses[stream] = DeviceStatus(stream)
        if self._monitor is None and len(self._statuses) > 1:
            identity = repr((socket.gethostname(), next(iter(self._statuses)).device))
            self.serve_many(f"live-{zlib.crc32(identity.encode()):08x}")
        if self._monitor is None:
            self._sender.set_will(status.topic, orjson.dumps(status.will()))
        self._introduce(status)

    def update(self, stream: Stream, alerts: list[Alert], *, has_vitals: bool) -> None:
        status = self._statuses[stream]
        has_returned = status.awaited and has_vitals
        if has_returned:
            status.awaited = False
        if alerts:
            status.note(alerts)
        if alerts or has_returned or status.battery != stream.battery:
            self._retain(status, status.current())

    def end(self, stream: Stream) -> None:
        status = self._statuses.pop(stream)
        self._retain(status, status.offline())

    def announce(self) -> None:
        """At each login, since the broker may have forgotten what it retained, or published the will."""
        self._announce_monitor()
        for status in self._statuses.values():
            self._introduce(status)
        if self._written is not None:
            self._later(SWEEP_S, self._end_sweep)
        if not self._sender.mqtt5 and self._sender.will and not self._read_back.is_set():
            self._start_read_back(self._sender.will[0])

    def hear(self, topic: bytes, payload: bytes | None, retained: bool) -> None:
        name = topic.decode(errors="replace")
        if name == self._awaited and (not retained or payload in self._sent):
            self._finish_read_back(heard=True)
        sweeping = retained and self._written is not None and topic not in self._written
        if sweeping and (correction := correct_stale(payload, str(self._monitor), self._run)):
            self._sender.retain(name, correction)

    async def leave(self, patience_s: float) -> None:
        """A clean exit discards the will. The last status's acknowledgement covers all that went before."""
        sender, self._leaving = self._sender, True
        try:
            if await sender.drain(patience_s) and sender.online:
                if self._monitor is not None:
                    status = monitor_status(self._monitor, self._run, online=False, reason="stopped")
                    sender.retain(monitor_topic(self._monitor), status)
                    await sender.drain(patience_s)
                if self._awaited is not None:
                    with contextlib.suppress(TimeoutError):
                        await asyncio.wait_for(self._read_back.wait(), LAST_READ_BACK_S)
                    self._finish_read_back(heard=False)
        finally:
            for timer in self._timers.values():
                timer.cancel()

    def _introduce(self, status: DeviceStatus) -> None:
        if self._home_assistant:
            for topic, payload in discovery_messages(status.stream.device, self._monitor, self._run):
                self._sender.retain(topic, payload)
            for seconds in REMINDERS_S:
                self._later(seconds, self._announce_monitor)
        self._retain(status, status.current())

    def _retain(self, status: DeviceStatus, fields: Fields) -> None:
        if self._written is not None:
            self._written.add(status.topic.encode())
        if self._monitor is not None:
            fields |= {"monitor": self._monitor, "run": self._run}
        will = orjson.dumps(status.will()) if self._monitor is None else None

        def send() -> None:
            self._send(status.topic, orjson.dumps(fields))
            if will is not None and self._monitor is None and status.stream in self._statuses:
                self._sender.set_will(status.topic, will)

        self._in_turn(send)

    def _announce_monitor(self) -> None:
        if self._monitor is not None and not self._leaving:
            status = monitor_status(self._monitor, self._run, online=True)
            self._send(monitor_topic(self._monitor), status)

    def _send(self, topic: str, payload: bytes) -> None:
        self._sender.retain(topic, payload)
        if self._sender.will and topic == self._sender.will[0]:
            self._sent.append(payload)

    def _end_sweep(self) -> None:
        if self._sender.subscribed.is_set():
            self._written = None
            self._sender.unsubscribe(STATUS_FILTER)

    def _start_read_back(self, topic: str) -> None:
        """MQTT 3.1.1 acknowledges a message that it then drops, so only its return proves anything."""
        self._awaited = topic
        self._sender.subscribe([topic], if_refused="the status cannot be read back")
        self._later(READ_BACK_S, self._give_up_read_back)

    def _give_up_read_back(self) -> None:
        if self._sender.online:
            self._finish_read_back(heard=False)

    def _finish_read_back(self, *, heard: bool) -> None:
        topic, self._awaited = self._awaited, None
        if topic is None:
            return
        self._read_back.set()
        self._sender.unsubscribe(topic)
        if not heard:
            log.warning(
                "cannot read %s back from %s, which may be dropping every message; "
                "check its access list (ACL)",
                topic,
                self._sender.broker,
            )

    def _later(self, seconds: float, action: Callable[[], None]) -> None:
        """Unless the same is already due."""
        loop = asyncio.get_running_loop()
        timer = self._timers.get((seconds, action))
        if timer is None or timer.when() <= loop.time():
            self._timers[seconds, action] = loop.call_later(seconds, action)
