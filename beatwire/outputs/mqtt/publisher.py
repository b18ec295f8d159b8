"""Beats, vitals, alerts, marks and each device's status, sent to a broker."""

import asyncio
import itertools
import logging
import secrets
import sys
from functools import partial
from typing import Any, NamedTuple

import orjson

from beatwire.errors import BeatwireError
from beatwire.health import OVERLOAD_LAG_S, Health
from beatwire.mqtt.address import Broker
from beatwire.mqtt.marks import marked_level, read_note
from beatwire.mqtt.packets import Message, encode_topic
from beatwire.mqtt.sender import WRITE_BYTES, Sender
from beatwire.mqtt.topics import device_topic, topic_level
from beatwire.outputs.base import Output, Stream
from beatwire.outputs.mqtt.outbox import Outbox, Outgoing
from beatwire.outputs.mqtt.presence import Presence
from beatwire.stream.events import Alert, Beat, Event, Mark, Vitals

log = logging.getLogger(__name__)

# Past either limit, on the analysis's lag or on the bytes that wait for the broker, a type is shed.
SHED_LIMITS = {"vitals": (OVERLOAD_LAG_S, 4 << 20), "beat": (5 * OVERLOAD_LAG_S, 32 << 20)}
MAX_WAITING_ALERTS = 1_000_000
FIRST_ATTEMPT_S = 3.0
UNANSWERED_S = 5.0
PATIENCE_S, PATIENCE_WHEN_STOPPED_S = 20.0, 3.0


class _Topics(NamedTuple):
    beat: bytes
    vitals: bytes


class Publisher(Output):
    """Set `outbox` and `takes_marks` before `open`."""

    def __init__(self, broker: Broker, health: Health, *, home_assistant: bool = False) -> None:
        self.broker = broker
        self.outbox = Outbox()
        self.takes_marks = False
        self._health = health
        self._sender = Sender(
            broker, health, lambda: self._presence.announce(), lambda ids: self.outbox.forget(ids), self._hear
        )
        self._run = secrets.token_hex(6)
        self._presence: Presence = Presence(
            self._sender, self._run, lambda action: self.outbox.when_saved(action), home_assistant
        )
        self._numbers = itertools.count(1)
        self._topics: dict[Stream, _Topics] = {}
        self._marked: dict[str, Stream] = {}  # by topic level

    def log_in_as(self, client_id: str | None) -> None:
        self._sender.identifier = client_id or self._sender.identifier

    def serve_many(self, monitor: str) -> None:
        """Call before `open` if there may be several devices. `monitor` names this process."""
        self._presence.serve_many(monitor)

    async def open(self) -> None:
        """A refused login stops the command here. An absent broker does not."""
        for message in self.outbox.left_over():
            self._post(message)
        self._sender.start()
        try:
            await asyncio.wait_for(self._sender.tried.wait(), FIRST_ATTEMPT_S)
        except TimeoutError:
            log.warning("%s has not answered yet; events are kept for it", self.broker)
        except asyncio.CancelledError:
            await self._sender.stop()
            raise
        self._sender.check()
        self._sender.refusal_is_fatal = False  # from here on, analysis matters more

    def begin(self, stream: Stream) -> None:
        self._topics[stream] = _Topics(
            *(encode_topic(device_topic(stream.device, leaf)) for leaf in _Topics._fields)
        )
        self._presence.begin(stream)
        if self.takes_marks:
            self._marked[topic_level(stream.device)] = stream
            self._sender.subscribe([device_topic(stream.device, "mark")], 1, if_refused="no mark can come")

    def events(self, stream: Stream, events: list[Event]) -> None:
        topics, sender = self._topics[stream], self._sender
        calm = self._has_room_for("vitals")
        alerts, has_vitals = [], False
        for event in events:
            if type(event) is Beat:
                if calm or self._admit("beat"):
                    sender.send(topics.beat, orjson.dumps(stream.describe(event)))
            elif type(event) is Vitals:
                has_vitals = True
                if calm or self._admit("vitals"):
                    sender.send(topics.vitals, orjson.dumps(stream.describe(event)))
            elif type(event) is Alert:
                alerts.append(event)
                if event not in stream.published:
                    self._send_surely("alert", stream.describe(event))
            elif type(event) is Mark:
                self._send_surely("marked", stream.describe(event))
        self._presence.update(stream, alerts, has_vitals=has_vitals)

    def late(self, stream: Stream, alerts: list[Alert]) -> None:
        for alert in alerts:
            self._send_surely("alert", stream.describe_late(alert))

    def end(self, stream: Stream) -> None:
        del self._topics[stream]
        self._presence.end(stream)
        if self._marked.pop(topic_level(stream.device), None):
            self._sender.unsubscribe(device_topic(stream.device, "mark"))

    def problems(self) -> list[str]:
        found = [f"the broker refuses messages: {reason}" for reason in set(self._sender.refusals.values())]
        return found + ["the broker does not answer"] * (self._sender.unanswered_s > UNANSWERED_S)

    async def catch_up(self) -> None:
        await asyncio.sleep(0)
        sender = self._sender
        while self._health.connected[sender.role] and (
            sender.waiting_bytes > WRITE_BYTES or not sender.online
        ):
            await sender.progress(0.1)

    async def close(self) -> None:
        sender, cause = self._sender, sys.exception()
        patience = PATIENCE_S if cause is None else PATIENCE_WHEN_STOPPED_S
        try:
            kept = await self.outbox.outlives_process()
            if not self._health.connected[sender.role] and not sender.idle:
                log.info("waiting up to %g s for %s to take the last events", patience, self.broker)
            await self._presence.leave(patience)
        finally:
            await sender.stop()
            self._health.report_totals()
        loss, is_error = self._describe_loss(kept, stopped=cause is not None)
        # Any other error that has stopped the command matters more.
        if is_error and isinstance(cause, asyncio.CancelledError | BrokenPipeError | None):
            raise BeatwireError(loss)
        if loss:
            log.warning("%s", loss)

    def _describe_loss(self, kept: bool, *, stopped: bool) -> tuple[str, bool]:
        """What was not delivered, and whether that is a failure."""
        alerts, others = self._sender.waiting_sure, self._sender.waiting_plain
        if self._sender.refusals:
            return self._sender.describe_refusal(), True
        if not alerts and not others:
            return "", False
        loss = f"{alerts} alerts and {others} other events never reached {self.broker}"
        if kept:
            return f"{loss}; the alerts are saved, and go out at the next start", False
        return f"{loss}; check the broker, or keep them with --state or --record", alerts > 0 or not stopped

    def _hear(self, messages: list[Message]) -> None:
        for topic, payload, retained in messages:
            level = marked_level(topic)
            if level is None:
                self._presence.hear(topic, payload, retained)
            elif not retained and (stream := self._marked.get(level)) and stream.mark:
                stream.mark(read_note(payload))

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

    def _send_surely(self, leaf: str, fields: dict[str, Any]) -> None:
        """It is saved before it is sent, or a restart could raise it again under another id."""
        if self._sender.queued_sure >= MAX_WAITING_ALERTS:
            self._shed(fields["type"])
            return
        fields["id"] = f"{self._run}-{next(self._numbers)}"
        message = Outgoing(fields["id"], device_topic(fields["device"], leaf), orjson.dumps(fields))
        self.outbox.keep(message)
        self.outbox.when_saved(partial(self._post, message))

    def _post(self, message: Outgoing) -> None:
        self._sender.send_surely(encode_topic(message.topic), message.payload, message.id)
