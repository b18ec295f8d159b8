"""ECG from a broker, as a source with one stream for each device."""

import asyncio
import contextlib
import time
from collections.abc import AsyncGenerator, Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

from beatwire.devices.deliveries import Delivered, Delivery, Note, Resume
from beatwire.devices.mqtt.inbox import Inbox, Received
from beatwire.devices.mqtt.payloads import Packet, PayloadParser, Refusal
from beatwire.devices.mqtt.timeline import Bookmark, Timeline
from beatwire.health import OVERLOAD_LAG_S, Health
from beatwire.mqtt.address import Broker
from beatwire.mqtt.marks import marked_level, read_note
from beatwire.mqtt.packets import Message
from beatwire.mqtt.receiver import Receiver
from beatwire.mqtt.topics import (
    MARK_FILTER,
    MAX_NAME_BYTES,
    device_topic,
    is_own_output,
    match_filter,
    name_device,
    topic_level,
)
from beatwire.stream.source import Chunk, End, Gap

SWEEP_S = 0.25  # between looks for silent devices
BATCH = 128  # messages; the sockets get their turn between batches
BATCH_BYTES = 1 << 18
LAST_WORK_S = 5.0
RUN_UPS_S = 10.0  # at a restart, in all; live ECG waits meanwhile
HANDOVER_S = 2.0  # at a restart, for the broker to pass on what it kept, before anyone counts as silent
MOST_WAITING_MARKS = 1000


@dataclass(frozen=True)
class Intake:
    """What to listen to, and how to read it."""

    broker: Broker
    filters: list[str]
    parser: PayloadParser
    idle_s: float
    max_devices: int
    name: str | None = None  # for the one device behind a filter with no wildcard


class Place(NamedTuple):
    """Where a device stands among the numbered messages."""

    topic: str
    done: int  # its messages up to this one have been read
    needed: int  # and those from this one on must be read again after a restart
    bookmark: Bookmark


class _Device(Timeline):
    first = 0  # the first message that this process needs
    needed = 0  # and the first that a restart would
    unsettled = 0  # the oldest message that may still wait in the timeline
    done_before = 0  # by an earlier process
    former_fs: float | None = None


class Listener:
    """`topics` narrows what is subscribed to. Devices are named by `intake.filters` all the same."""

    def __init__(self, intake: Intake, health: Health, topics: Iterable[str] | None = None) -> None:
        self._intake, self._health, self._has_all = intake, health, topics is None
        self._inbox = Inbox(health)
        self._devices: dict[bytes, _Device] = {}
        self._topics: dict[str, bytes] = {}  # by the level that the device's events go out under
        self._marks: list[Received] = []  # each waits for the ECG that came before it
        self._journal: Callable[[list[Received]], None] | None = None
        self._run_ups: dict[bytes, tuple[Place, list[Received]]] = {}
        self.retired: dict[str, int] = {}  # the last message by topic, so that the journal revives no device
        self._began = 0.0  # when we last started or logged in
        self._session_kept = False
        self._has_qos_1 = False  # some device sends its ECG so
        self._done_before = self.done = 0  # every message up to this one has been analysed
        greeting = f"listening to {', '.join(intake.filters)} on {intake.broker}" if topics is None else None
        self.receiver = Receiver(
            intake.broker,
            health,
            intake.filters if topics is None else topics,
            self._receive,
            qos=1,
            persistent=True,
            gathers=True,
            greeting=greeting,
            on_connect=self._mark_outage,
        )
        marks = MARK_FILTER if intake.name is None else device_topic(intake.name, "mark")
        if topics is not None or all(match_filter(name, marks) is None for name in intake.filters):
            self.receiver.subscribe([marks], 1, if_refused="no mark can come")

    async def items(self) -> AsyncGenerator[list[Delivery], None]:
        inbox, clock = self._inbox, time.monotonic
        self.receiver.start(inbox.bell.set)
        ticker = asyncio.create_task(self._tick())
        swept = self._began = clock()
        try:
            for topic, each in self._devices.items():
                run_up = self._run_up(topic) if clock() - swept < RUN_UPS_S else []
                yield [Delivery([Resume(each.device, each.fs, run_up)], time.time())]
                await asyncio.sleep(0)
            self._run_ups.clear()
            if self._devices:
                swept = clock() + HANDOVER_S
            while True:
                await inbox.bell.wait()
                inbox.bell.clear()
                self.receiver.check()
                batch = self._work()
                if clock() - swept >= SWEEP_S:
                    swept = clock()
                    batch.append(Delivery(self._sweep(swept), time.time()))
                yield batch
                if inbox.waiting:
                    inbox.bell.set()
                    await asyncio.sleep(0)
        except asyncio.CancelledError:
            deadline = clock() + LAST_WORK_S
            while inbox.waiting and clock() < deadline:  # what has been received is still analysed
                yield self._work()
            yield [Delivery(self._finish(), time.time())]
            raise
        finally:
            ticker.cancel()
            await self.receiver.stop()

    def keep_journal(
        self,
        journal: Callable[[list[Received]], None],
        when_saved: Callable[[Callable[[], None]], None],
    ) -> None:
        """From the first QoS 1 message on, each goes to `journal`, and is acknowledged only once saved."""
        self._journal, self.receiver.when_safe = journal, when_saved

    @property
    def journalled(self) -> bool:
        return self._journal is not None and self._has_qos_1

    def place(self, device: str) -> Place:
        topic = self._topics[topic_level(device)]
        each, done = self._devices[topic], self._inbox.done_up_to(topic)
        needed = done + 1 if each.settled else each.unsettled
        return Place(topic.decode(), max(done, each.done_before), needed, each.bookmark(time.monotonic()))

    def origin(self, device: str) -> Place:
        """Its place before its first message."""
        topic = self._topics[topic_level(device)]
        first = self._devices[topic].first
        return Place(topic.decode(), first - 1, first, Bookmark(None, 0, 0.0, 0.0, [], []))

    def keep_from(self, place: Place) -> None:
        """The device's saved state needs no earlier message."""
        self._devices[place.topic.encode()].needed = place.needed

    def oldest_needed(self) -> int:
        """The journal may lose the messages before this one."""
        waiting = (message.number for message in (*self._inbox.oldest().values(), *self._marks))
        needed = (each.needed for each in self._devices.values())
        return min((*waiting, *needed, self._inbox.last_number + 1))

    def resume(self, device: str, fs: float, place: Place, age_s: float, run_up: Place | None) -> None:
        """Call before `read_again`, for each device that an earlier process saved `age_s` ago."""
        then = time.monotonic() - age_s
        each = self._open(place.topic.encode(), device, fs, then, place.needed)
        each.resume(place.bookmark, then)
        each.done_before = place.done
        if run_up is not None:
            self._run_ups[place.topic.encode()], each.needed = (run_up, []), run_up.needed
        self._inbox.last_number = max(self._inbox.last_number, place.done)

    def read_again(self, journal: list[Received], done: int, retired: dict[str, int]) -> None:
        """Call before `items`. The earlier process had analysed the messages up to `done`."""
        self._done_before = self.done = done
        self.retired = retired
        self._has_qos_1 = bool(journal)
        offset = time.monotonic() - time.time()
        for message in journal:
            each, run_up = self._devices.get(message.topic), self._run_ups.get(message.topic)
            if each and run_up and run_up[0].needed <= message.number <= each.done_before:
                run_up[1].append(message)
            if marked_level(message.topic) is not None:
                self._marks += [message] * (message.number > done)
            elif message.number >= (each.first if each else retired.get(_text(message.topic), 0) + 1):
                self._inbox.add(message._replace(arrived=message.arrived + offset))
        numbers = (done, *retired.values(), *(each.number for each in journal[-1:]))
        self._inbox.last_number = max(self._inbox.last_number, *numbers)
        self._inbox.bell.set()

    def _run_up(self, topic: bytes) -> list[Chunk | Gap]:
        """The signal that the earlier process made of the messages before the device's checkpoint."""
        if topic not in self._run_ups:
            return []
        (place, messages), device = self._run_ups.pop(topic), self._devices[topic]
        timeline = Timeline(device.device, device.fs, 0.0, lambda *_: None)
        timeline.resume(place.bookmark, messages[0].arrived if messages else 0.0)
        items: list[Delivered] = []
        for number, arrived, _, payload in messages:
            with contextlib.suppress(Refusal):
                packet = self._intake.parser.parse(payload or b"")
                items += timeline.expire(arrived)
                if packet.fs == device.fs:
                    items += (timeline.accept if number > place.done else timeline.reconsider)(
                        packet, arrived
                    )
        return [item for item in items if isinstance(item, Chunk | Gap)]

    def _receive(self, messages: list[Message]) -> None:
        marks = [
            message for message in messages if message[0].endswith(b"/mark") and marked_level(message[0])
        ]
        self._has_qos_1 |= self.receiver.qos_1_in_batch > len(marks)
        if marks:
            messages = [message for message in messages if message not in marks]
        received = self._inbox.put(messages)
        for topic, payload, retained in marks:
            if not retained and len(self._marks) < MOST_WAITING_MARKS:
                self._marks.append(self._inbox.number(time.monotonic(), topic, payload or b""))
                received.append(self._marks[-1])
        if self._journal is not None and self._has_qos_1:
            self._journal(received)

    async def _tick(self) -> None:
        while True:
            await asyncio.sleep(SWEEP_S)
            self._inbox.bell.set()

    def _mark_outage(self, session_kept: bool) -> None:
        self._began = time.monotonic()
        self._session_kept = session_kept
        self._inbox.mark_break([*self._devices, *self._inbox.oldest()])

    def _work(self) -> list[Delivery]:
        """A batch is all late or all in time, since the publisher sheds by `health.lag`."""
        inbox, health = self._inbox, self._health
        batch: list[Delivery] = []
        now, size = time.monotonic(), 0
        offset = time.time() - now
        while inbox.waiting and len(batch) < BATCH and size < BATCH_BYTES:
            lag = now - max(inbox.peek().arrived, self._began)
            if batch and (lag > OVERLOAD_LAG_S) != (health.lag > OVERLOAD_LAG_S):
                break
            message, health.lag = inbox.take(), lag
            again = message.number <= self._done_before
            batch.append(Delivery(self._read(message), message.arrived + offset, again))
            size += len(message.payload or b"")
        if batch and health.lag > OVERLOAD_LAG_S:
            health.note_overload()
            health.mention("lag", f"overloaded: analysis is {health.lag:.1f} s behind")
        if self._marks:
            batch.append(Delivery(self._release_marks(), time.time()))
        health.queued = inbox.waiting
        if not inbox.waiting and not self._marks:
            self.done = inbox.last_number
        return batch

    def _release_marks(self) -> list[Delivered]:
        notes: list[Delivered] = []
        marks, self._marks = self._marks, []
        for mark in marks:
            level = str(marked_level(mark.topic))
            topic = self._topics.get(level)
            if topic is None and any(each.number < mark.number for each in self._inbox.oldest().values()):
                self._marks.append(mark)  # the device's first message may be among them
            elif topic is None:
                if self._has_all:
                    self._health.report(
                        "refused", "unknown_device", f"a mark for {level[:200]}, which sends no ECG"
                    )
            elif self._inbox.done_up_to(topic) < mark.number:
                self._marks.append(mark)
            else:
                notes.append(Note(self._devices[topic].device, read_note(mark.payload)))
        return notes

    def _read(self, message: Received) -> list[Delivered]:
        number, arrived, topic, payload = message
        device = self._devices.get(topic)
        if payload is None:
            if device is not None:
                device.broken, device.queued = True, self._session_kept and self._has_qos_1
            return []
        try:
            if device is None:
                return self._meet(message, payload)
            packet = self._intake.parser.parse(payload)
        except Refusal as refusal:
            self._health.report(
                "refused", refusal.reason, f"{topic.decode(errors='replace')[:200]}: {refusal}"
            )
            if device is not None and refusal.reason not in ("no_key", "empty"):  # those held no ECG
                device.broken = True
            return []
        if device.settled:
            device.unsettled = number
        if number <= device.done_before:
            return device.reconsider(packet, arrived) if packet.fs == device.fs else []
        if packet.fs != device.fs:
            return self._change_rate(message, packet)
        return device.accept(packet, arrived)

    def _meet(self, message: Received, payload: bytes) -> list[Delivered]:
        """Only a usable message makes a device, so that rubbish takes no place from a wearer."""
        intake, text = self._intake, message.topic.decode(errors="replace")
        name = name_device(text, intake.filters)
        if name is None or is_own_output(text):  # amqtt sends retained messages that nobody asked for
            return []
        name = intake.name or name
        if len(self._devices) >= intake.max_devices:
            raise Refusal("too_many_devices", f"already monitoring {intake.max_devices}; raise --max-devices")
        if len(message.topic) > MAX_NAME_BYTES or text.encode() != message.topic:
            raise Refusal("bad_name", f"the topic is not UTF-8 text of at most {MAX_NAME_BYTES} bytes")
        if topic_level(name) in self._topics:
            raise Refusal("bad_name", "another topic already gives a device this name")
        packet = intake.parser.parse(payload)
        device = self._open(message.topic, name, packet.fs, message.arrived, message.number)
        return device.accept(packet, message.arrived)

    def _open(self, topic: bytes, name: str, fs: float, now: float, number: int) -> _Device:
        self._topics[topic_level(name)] = topic
        device = self._devices[topic] = _Device(name, fs, now, self._health.report)
        device.first = device.needed = device.unsettled = number
        return device

    def _change_rate(self, message: Received, packet: Packet) -> list[Delivered]:
        old = self._devices[message.topic]
        if packet.fs == old.former_fs and old.is_alive(message.arrived):
            return old.refuse_rival(message.arrived)
        self._health.report(
            "irregular", "new_rate", f"{old.device} now sends at {packet.fs:g} Hz: starting afresh"
        )
        items = self._retire(message.topic, message.number - 1)
        new = self._open(message.topic, old.device, packet.fs, message.arrived, message.number)
        new.former_fs = old.fs
        return items + new.accept(packet, message.arrived)

    def _retire(self, topic: bytes, last: int) -> list[Delivered]:
        if self.journalled:
            self.retired[_text(topic)] = last
        device = self._devices.pop(topic)
        del self._topics[topic_level(device.device)]
        return [*device.finish(), End(device.device)]

    def _sweep(self, now: float) -> list[Delivered]:
        items: list[Delivered] = []
        idle, oldest, idle_s = [], self._inbox.oldest(), self._intake.idle_s
        if not oldest:
            self._health.lag = 0.0
        for topic, device in self._devices.items():
            moment = oldest[topic].arrived if topic in oldest else now  # our own delay is not its silence
            items += device.expire(moment)
            if moment - device.heard > idle_s:
                idle.append(topic)
        # While the broker is away, and until it has passed on what it kept, nobody is known to be idle.
        if self.receiver.subscribed.is_set() and now - self._began > min(idle_s, LAST_WORK_S):
            for topic in idle:
                items += self._retire(topic, self._inbox.done_up_to(topic))
        return items

    def _finish(self) -> list[Delivered]:
        if self.journalled:
            return []  # the next process goes on from the journal
        if left := self._inbox.waiting:
            self._health.report("refused", "stopped", "stopped with messages still waiting", left)
        return [item for device in self._devices.values() for item in device.finish()]


def _text(topic: bytes) -> str:
    return topic.decode(errors="replace")
