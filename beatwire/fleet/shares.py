"""Which worker subscribes to which topics. A device's samples must all reach the same one."""

import asyncio
import random
from collections.abc import Iterable
from pathlib import Path

from beatwire.devices.mqtt.listener import Intake
from beatwire.errors import BeatwireError
from beatwire.health import Health
from beatwire.mqtt.marks import marked_level
from beatwire.mqtt.packets import Message
from beatwire.mqtt.receiver import Receiver
from beatwire.mqtt.topics import check_filter, has_wildcard, is_own_output, name_device, topic_level
from beatwire.runtime.store import StateFolder, Store

LOOK_S, REST_S = 2.0, 8.0


class Shares:
    """Each topic goes to the worker that has fewest, and stays there."""

    def __init__(self, workers: int, filters: Iterable[str] = ()) -> None:
        self.setting = f"topics under {list(filters)}"  # the name under which a worker's are saved
        self.topics: list[list[str]] = [[] for _ in range(workers)]
        self._dealt: set[str] = set()

    def __len__(self) -> int:
        return len(self._dealt)

    def __contains__(self, topic: str) -> bool:
        return topic in self._dealt

    def recall(self, worker: int, topics: list[str]) -> None:
        """What an earlier run dealt to `worker`, counted from 0."""
        self.topics[worker] += filter(None, topics)
        self._dealt.update(self.topics[worker])

    def assign(self, topics: Iterable[str]) -> None:
        for topic in topics:
            if topic not in self._dealt:
                min(self.topics, key=len).append(topic)
                self._dealt.add(topic)


def open_shares(folder: StateFolder, workers: int, filters: list[str]) -> tuple[Shares, list[Store]]:
    """Each worker's store, and the topics that it had in earlier runs."""
    earlier = len(list(folder.path.glob("worker-*.sqlite"))) if folder.path else 0
    if earlier > workers:
        raise BeatwireError(
            f"{folder.path} holds the state of {earlier} workers; "
            f"use --workers {earlier} or more, or another folder"
        )
    shares, stores = (
        Shares(workers, filters),
        [folder.open(f"worker-{number + 1}") for number in range(workers)],
    )
    for worker, store in enumerate(stores):
        shares.recall(worker, store.saved.settings.get(shares.setting, "").split("\n"))
    return shares, stores


def known_topics(filters: list[str], workers: int, devices: Path | None) -> list[str]:
    """What can be dealt before any message is seen. Empty if the devices must be looked for."""
    if devices is None:
        return filters if len(filters) >= workers or not any(map(has_wildcard, filters)) else []
    if len(filters) > 1 or filters[0].count("+") != 1 or "#" in filters[0]:
        raise BeatwireError("--devices needs one --topic with one + for the name, such as ward/+/ecg")
    try:
        names = [line.strip() for line in devices.read_text("utf-8-sig").splitlines() if line.strip()]
    except UnicodeDecodeError:
        raise BeatwireError(f"{devices} is not UTF-8 text; --devices takes one name a line") from None
    if not names:
        raise BeatwireError(f"{devices} names no device; --devices takes one name a line")
    return [check_filter(filters[0].replace("+", topic_level(name))) for name in names]


class TopicFinder:
    """MQTT cannot list topics, so this looks at the traffic now and then, and reads the topics alone."""

    def __init__(self, intake: Intake, shares: Shares, health: Health) -> None:
        self._intake, self._shares, self._health = intake, shares, health
        self._receiver = Receiver(intake.broker.for_link("finder"), Health(), intake.filters, self._note)

    async def run(self) -> None:
        receiver = self._receiver
        while True:
            receiver.start()
            try:
                while not (receiver.subscribed.is_set() and self._shares):
                    await asyncio.sleep(0.1)
                    receiver.check()
                await asyncio.sleep(LOOK_S)
            finally:
                await receiver.stop()
            await asyncio.sleep(
                REST_S * random.uniform(0.75, 1)
            )  # uneven, so that no device keeps missing it

    def _note(self, messages: list[Message]) -> None:
        for raw_topic, _, retained in messages:
            topic = raw_topic.decode(errors="replace")
            if topic in self._shares or retained or is_own_output(topic) or marked_level(raw_topic):
                continue
            if name_device(topic, self._intake.filters) is not None:
                self._take_on(topic)

    def _take_on(self, topic: str) -> None:
        if len(self._shares) >= self._intake.max_devices * len(self._shares.topics):
            self._health.report(
                "refused", "too_many_devices", f"{topic[:200]}: raise --max-devices or --workers"
            )
            return
        try:
            self._shares.assign([check_filter(topic)])
        except BeatwireError:
            self._health.report("refused", "bad_name", f"{topic[:200]}: this topic cannot be subscribed to")
