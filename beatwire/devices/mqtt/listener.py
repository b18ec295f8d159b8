"""ECG from a broker, as a source with one stream for each device."""

import asyncio
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from beatwire.devices.mqtt.inbox import Inbox
from beatwire.devices.mqtt.payloads import Packet, PayloadParser, Refusal
from beatwire.devices.mqtt.timeline import Bookmark, Timeline
from beatwire.health import OVERLOAD_LAG_S, Health
from beatwire.mqtt.address import Broker
from beatwire.mqtt.receiver import Receiver
from beatwire.mqtt.topics import MAX_NAME_BYTES, is_own_output, name_device, topic_level
from beatwire.stream.source import End, Item, Source

SWEEP_S = 0.25  # between looks for silent devices
TURN_S = 0.004  # of analysis, before the sockets get their turn
LAST_WORK_S = 5.0


@dataclass(frozen=True)
class Intake:
    """What to listen to, and how to read it."""

    broker: Broker
    filters: list[str]
    parser: PayloadParser
    idle_s: float
    max_devices: int
    name: str | None = None  # for the one device behind a filter with no wildcard


class Listener:
    """`topics` narrows what is subscribed to. Devices are named by `intake.filters` all the same."""

    def __init__(self, intake: Intake, health: Health, topics: Iterable[str] | None = None) -> None:
        self._intake, self._health = intake, health
        self._inbox = Inbox(health)
        self._timelines: dict[bytes, Timeline] = {}
        self._topics: dict[str, bytes] = {}  # by the level that the device's events go out under
        greeting = f"listening to {', '.join(intake.filters)} on {intake.broker}" if topics is None else None
        self.receiver = Receiver(
            intake.broker,
            health,
            intake.filters if topics is None else topics,
            self._inbox.put,
            greeting=greeting,
            on_connect=self._mark_outage,
        )

    async def items(self) -> Source:
        inbox, clock = self._inbox, time.monotonic
        self.receiver.start(inbox.bell.set)
        ticker = asyncio.create_task(self._tick())
        swept = clock()
        try:
            while True:
                await inbox.bell.wait()
                inbox.bell.clear()
                self.receiver.check()
                for item in self._work(TURN_S):
                    yield item
                if clock() - swept >= SWEEP_S:
                    swept = clock()
                    for item in self._sweep(swept):
                        yield item
                if inbox.waiting:
                    inbox.bell.set()
                    await asyncio.sleep(0)
        except asyncio.CancelledError:
            for item in self._finish():  # what has been received is still analysed
                yield item
            raise
        finally:
            ticker.cancel()
            await self.receiver.stop()

    def bookmark(self, device: str) -> tuple[bytes, Bookmark]:
        topic = self._topics[topic_level(device)]
        return topic, self._timelines[topic].bookmark(time.monotonic())

    def resume(self, device: str, fs: float, topic: bytes, bookmark: Bookmark) -> None:
        now = time.monotonic()
        self._open(topic, device, fs, now).resume(bookmark, now)

    async def _tick(self) -> None:
        while True:
            await asyncio.sleep(SWEEP_S)
            self._inbox.bell.set()

    def _mark_outage(self) -> None:
        self._inbox.mark_break([*self._timelines, *self._inbox.backlog()])

    def _work(self, seconds: float) -> Iterator[Item]:
        inbox, health, clock = self._inbox, self._health, time.monotonic
        deadline = clock() + seconds
        while inbox.waiting and (now := clock()) < deadline:
            arrived, topic, payload = inbox.take()
            health.lag = now - arrived  # the publisher sheds by this, so only a late device's events
            if health.lag > OVERLOAD_LAG_S:
                health.note_overload()
                health.mention("lag", f"overloaded: analysis is {health.lag:.1f} s behind")
            yield from self._read(arrived, topic, payload)
        health.queued = inbox.waiting

    def _read(self, arrived: float, topic: bytes, payload: bytes | None) -> list[Item]:
        timeline = self._timelines.get(topic)
        if payload is None:
            if timeline is not None:
                timeline.broken = True
            return []
        try:
            if timeline is None:
                return self._meet(arrived, topic, payload)
            packet = self._intake.parser.parse(payload)
        except Refusal as refusal:
            self._health.report(
                "refused", refusal.reason, f"{topic.decode(errors='replace')[:200]}: {refusal}"
            )
            if timeline is not None and refusal.reason not in ("no_key", "empty"):  # those held no ECG
                timeline.broken = True
            return []
        if packet.fs != timeline.fs:
            return self._change_rate(topic, packet, arrived)
        return timeline.accept(packet, arrived)

    def _meet(self, arrived: float, topic: bytes, payload: bytes) -> list[Item]:
        """Only a usable message makes a device, so that rubbish takes no place from a wearer."""
        intake, text = self._intake, topic.decode(errors="replace")
        name = name_device(text, intake.filters)
        if name is None or is_own_output(text):  # amqtt sends retained messages that nobody asked for
            return []
        name = intake.name or name
        if len(self._timelines) >= intake.max_devices:
            raise Refusal("too_many_devices", f"already monitoring {intake.max_devices}; raise --max-devices")
        if len(topic) > MAX_NAME_BYTES:
            raise Refusal("bad_name", f"the topic is longer than {MAX_NAME_BYTES} bytes")
        if topic_level(name) in self._topics:
            raise Refusal("bad_name", "another topic already gives a device this name")
        packet = intake.parser.parse(payload)
        return self._open(topic, name, packet.fs, arrived).accept(packet, arrived)

    def _open(self, topic: bytes, device: str, fs: float, now: float) -> Timeline:
        self._topics[topic_level(device)] = topic
        timeline = self._timelines[topic] = Timeline(device, fs, now, self._health.report)
        return timeline

    def _change_rate(self, topic: bytes, packet: Packet, arrived: float) -> list[Item]:
        device = self._timelines[topic].device
        self._health.report(
            "irregular", "new_rate", f"{device} now sends at {packet.fs:g} Hz: starting afresh"
        )
        return self._retire(topic) + self._open(topic, device, packet.fs, arrived).accept(packet, arrived)

    def _retire(self, topic: bytes) -> list[Item]:
        timeline = self._timelines.pop(topic)
        del self._topics[topic_level(timeline.device)]
        return [*timeline.finish(), End(timeline.device)]

    def _sweep(self, now: float) -> list[Item]:
        items: list[Item] = []
        idle, backlog = [], self._inbox.backlog()
        if not backlog:
            self._health.lag = 0.0
        for topic, timeline in self._timelines.items():
            moment = backlog.get(topic, now)  # our own delay is not the device's silence
            items += timeline.expire(moment)
            if moment - timeline.heard > self._intake.idle_s:
                idle.append(topic)
        if self.receiver.subscribed.is_set():  # while the broker is away, nobody is known to be idle
            for topic in idle:
                items += self._retire(topic)
        return items

    def _finish(self) -> Iterator[Item]:
        yield from self._work(LAST_WORK_S)
        if left := self._inbox.waiting:
            self._health.report("refused", "stopped", "stopped with messages still waiting", left)
        for timeline in self._timelines.values():
            yield from timeline.finish()
