"""Plays a recording as any number of MQTT devices."""

import asyncio
import logging
import math
from collections.abc import Iterator, Sequence

import numpy as np
import orjson

from beatwire.devices.files import Recording
from beatwire.errors import BeatwireError
from beatwire.health import Health
from beatwire.mqtt.address import Broker, parse_broker
from beatwire.mqtt.packets import encode_topic
from beatwire.mqtt.sender import IN_FLIGHT, Sender
from beatwire.mqtt.topics import device_topic

log = logging.getLogger(__name__)

MAX_DEVICES = 100_000
FEW_DEVICES = 20  # these send five times a second, so that a live trace moves smoothly; more send once
PATIENCE_S = 20.0


async def simulate_devices(
    url: str | Broker,
    recording: Recording,
    count: int,
    speed: float,
    *,
    name: str = "sim",
    others: Sequence[Recording] = (),
) -> None:
    """Devices `sim-1` to `sim-COUNT` each send a whole recording. An infinite `speed` does not wait.

    The devices take `recording` and the `others` in turn. All must have one rate and one length.
    """
    if not 1 <= count <= MAX_DEVICES:
        raise BeatwireError(f"the number of devices must be from 1 to {MAX_DEVICES:,}, not {count}")
    broker = parse_broker(url) if isinstance(url, str) else url
    topics = [encode_topic(device_topic(f"{name}-{number + 1}", "ecg")) for number in range(count)]
    period = 0.2 if count <= FEW_DEVICES and speed <= 1 else 1.0
    sender = Sender(broker, Health())
    sender.start()
    try:
        await _wait_for_room(sender)
        names = f"{name}-1" if count == 1 else f"{name}-1 to {name}-{count}"
        log.info("playing %s to %s as %s", recording.name, broker, names)
        clock = asyncio.get_running_loop().time
        began = clock()
        for messages in zip(*(native_messages(each, period) for each in (recording, *others)), strict=True):
            for number, topic in enumerate(topics):
                start_s, length_s, payload = messages[number % len(messages)]
                # Real devices do not send in step, so spread them over the period.
                wait = began + (start_s + length_s * (number + 1) / count) / speed - clock()
                if wait > 0.001:
                    await asyncio.sleep(wait)
                await _wait_for_room(sender)
                sender.send_surely(topic, payload)
        if not await sender.drain(PATIENCE_S):
            raise BeatwireError(f"{sender.waiting_sure} messages never reached {broker}; check the broker")
    finally:
        await sender.stop()


def native_messages(recording: Recording, period_s: float) -> Iterator[tuple[float, float, bytes]]:
    """Each message's start and length in seconds, and its payload. NaN becomes null."""
    fs, index = recording.fs, 0
    size = math.ceil(period_s * fs)
    for piece in recording.pieces():
        for offset in range(0, len(piece), size):
            samples = piece[offset : offset + size].astype(np.float32)  # short to write, and exact enough
            fields = {"fs": fs, "index": index, "samples": samples}
            yield index / fs, len(samples) / fs, orjson.dumps(fields, option=orjson.OPT_SERIALIZE_NUMPY)
            index += len(samples)


async def _wait_for_room(sender: Sender) -> None:
    while not sender.online or sender.queued_sure >= IN_FLIGHT:
        sender.check()
        await sender.progress(0.1)
