"""Beats, vitals, alerts and each device's status, sent to a broker."""

import asyncio
import itertools
import logging
import secrets
import sys
from typing import Any, NamedTuple

import orjson

from beatwire.errors import BeatwireError
from beatwire.health import OVERLOAD_LAG_S, Health
from beatwire.mqtt.address import Broker
from beatwire.mqtt.packets import encode_topic
from beatwire.mqtt.sender import WRITE_BYTES, Sender
from beatwire.mqtt.topics import device_topic, monitor_topic
from beatwire.outputs.base import Output, Stream
from beatwire.outputs.mqtt.home_assistant import discovery_messages
from beatwire.stream.events import Alert, Beat, Event, Vitals

log = logging.getLogger(__name__)

# Past either limit, on the analysis's lag or on the bytes that wait for the broker, a type is shed.
SHED_LIMITS = {"vitals": (OVERLOAD_LAG_S, 4 << 20), "beat": (5 * OVERLOAD_LAG_S, 32 << 20)}
MAX_WAITING_ALERTS = 1_000_000
FIRST_ATTEMPT_S = 3.0
PATIENCE_S, PATIENCE_WHEN_STOPPED_S = 20.0, 3.0


class _Topics(NamedTuple):
    beat: bytes
    vitals: bytes
    alert: bytes
    status: str


class Publisher(Output):
    """A connection has one last will. It marks the only device offline, or else the whole monitor."""

    def __init__(self, broker: Broker, health: Health, *, home_assistant: bool = False) -> None:
        self._health, self._home_assistant = health, home_assistant
        self._sender = Sender(broker, health, self._announce_all)
        self._run = secrets.token_hex(6)
        self._alert_numbers = itertools.count(1)
        self._streams: dict[Stream, _Topics] = {}
        self._monitor: str | None = None

    def serve_many(self, monitor: str, identifier: str | None = None) -> None:
        """Call before `open` if there may be several devices. `monitor` names this process."""
        self._monitor = monitor
        self._sender.identifier = identifier or self._sender.identifier
        self._sender.set_will(monitor_topic(monitor), self._monitor_status(online=False))

    async def open(self) -> None:
        """A refused login stops the command here. An absent broker does not."""
        self._sender.start()
        try:
            await asyncio.wait_for(self._sender.tried.wait(), FIRST_ATTEMPT_S)
        except TimeoutError:
            log.warning("%s has not answered yet; events are kept for it", self._sender.broker)
        except asyncio.CancelledError:
            await self._sender.stop()
            raise
        self._sender.check()
        self._sender.refusal_is_fatal = False  # from here on, analysis matters more

    def begin(self, stream: Stream) -> None:
        beat, vitals, alert = (
            encode_topic(device_topic(stream.device, leaf)) for leaf in ("beat", "vitals", "alert")
        )
        topics = self._streams[stream] = _Topics(beat, vitals, alert, device_topic(stream.device, "status"))
        if self._monitor is None:
            self._sender.set_will(topics.status, self._status(stream, online=False))
        self._announce(stream)

    def events(self, stream: Stream, events: list[Event]) -> None:
        topics, sender = self._streams[stream], self._sender
        calm = self._has_room_for("vitals")
        for event in events:
            if type(event) is Beat:
                if calm or self._admit("beat"):
                    sender.send(topics.beat, orjson.dumps(stream.describe(event)))
            elif type(event) is Vitals:
                if calm or self._admit("vitals"):
                    sender.send(topics.vitals, orjson.dumps(stream.describe(event)))
            elif type(event) is Alert:
                self._send_alert(stream, event)

    def end(self, stream: Stream) -> None:
        self._sender.retain(self._streams.pop(stream).status, self._status(stream, online=False))

    async def catch_up(self) -> None:
        await asyncio.sleep(0)
        sender = self._sender
        while self._health.connected[sender.role] and (
            sender.waiting_bytes > WRITE_BYTES or not sender.online
        ):
            await sender.progress(0.1)

    async def close(self) -> None:
        sender = self._sender
        stopped = sys.exception() is not None  # by the user, or by an error that matters more
        self._monitor = None  # a reconnection must not announce it again
        patience = PATIENCE_WHEN_STOPPED_S if stopped else PATIENCE_S
        if not self._health.connected[sender.role] and not sender.idle:
            log.info("waiting up to %g s for %s to take the last events", patience, sender.broker)
        try:
            if await sender.drain(patience) and sender.online and sender.will is not None:
                # A clean exit discards the will. Its acknowledgement also covers all that went before.
                sender.retain(sender.will.topic, sender.will.payload)  # type: ignore[arg-type]
                await sender.drain(patience)
        finally:
            await sender.stop()
            self._health.report_totals()
        if sender.waiting_sure or sender.waiting_plain:
            loss = (
                f"{sender.waiting_sure} alerts and {sender.waiting_plain} other events never reached "
                f"{sender.broker}; check the broker, or keep events with --record"
            )
            if not stopped:
                raise BeatwireError(loss)
            log.warning("%s", loss)

    def _has_room_for(self, kind: str) -> bool:
        most_lag, most_bytes = SHED_LIMITS[kind]
        return self._health.lag <= most_lag and self._sender.waiting_bytes <= most_bytes

    def _admit(self, kind: str) -> bool:
        if self._has_room_for(kind):
            return True
        self._shed(kind)
        return False

    def _shed(self, kind: str) -> None:
        self._health.note_overload()
        self._health.report(
            "shed",
            kind,
            f"overloaded, so {kind} events are not published: analysis is {self._health.lag:.1f} s behind, "
            f"and {self._sender.waiting_bytes >> 10} kB wait for the broker",
        )

    def _send_alert(self, stream: Stream, alert: Alert) -> None:
        topics = self._streams[stream]
        if self._sender.queued_sure < MAX_WAITING_ALERTS:
            fields = {**stream.describe(alert), "id": f"{self._run}-{next(self._alert_numbers)}"}
            self._sender.send_surely(topics.alert, orjson.dumps(fields))
        else:
            self._shed("alert")
        self._sender.retain(topics.status, self._status(stream, online=True))

    def _status(self, stream: Stream, *, online: bool) -> bytes:
        alerts = [stream.describe(alert) for alert in stream.alerts.values()] if online else []
        fields: dict[str, Any] = {"type": "status", "device": stream.device, "online": online}
        if self._monitor is not None:
            fields |= {"monitor": self._monitor, "run": self._run}
        return orjson.dumps({**fields, "alerts": alerts})

    def _monitor_status(self, *, online: bool) -> bytes:
        return orjson.dumps({"type": "monitor", "monitor": self._monitor, "run": self._run, "online": online})

    def _announce(self, stream: Stream) -> None:
        if self._home_assistant:
            for topic, payload in discovery_messages(stream.device, self._monitor):
                self._sender.retain(topic, payload)
        self._sender.retain(self._streams[stream].status, self._status(stream, online=True))

    def _announce_all(self) -> None:
        """The broker may have forgotten what it retained, or published the will."""
        if self._monitor is not None:
            self._sender.retain(monitor_topic(self._monitor), self._monitor_status(online=True))
        for stream in self._streams:
            self._announce(stream)
