"""The listener against real Mosquitto, without monitors."""

import asyncio
import contextlib
import time

from beatwire.cli.listen import IntakeOptions
from beatwire.cli.mqtt_options import LoginOptions
from beatwire.devices.mqtt import listener as listening
from beatwire.health import Health
from beatwire.stream.source import Chunk, End, Gap, Stall


def listen(broker, script, **options):
    """Runs `script(listener, take, health)`, where `take(n)` gives the next n items that are not stalls."""

    async def run():
        health = Health()
        listener = listening.Listener(
            IntakeOptions(fs=100, **options).intake(broker.url, LoginOptions()), health
        )
        queue = asyncio.Queue()

        async def drain():
            async with contextlib.aclosing(listener.items()) as items:
                async for batch in items:
                    for item in (item for delivery in batch for item in delivery.items):
                        if not isinstance(item, Stall):
                            queue.put_nowait(item)

        async def take(count):
            return [await queue.get() for _ in range(count)]

        task = asyncio.create_task(drain())
        try:
            async with asyncio.timeout(120):
                await listener.receiver.subscribed.wait()
                await script(listener, take, health)
        finally:
            task.cancel()
            await asyncio.wait([task])

    asyncio.run(run())


def test_with_no_index_a_bad_message_or_an_outage_becomes_a_gap(mosquitto):
    async def script(listener, take, health):
        sender = mosquitto.watch()
        for payload in ("1,2", "3,x", "5,6"):
            sender.publish("beatwire/ann/ecg", payload)
        assert list(map(type, await take(3))) == [Chunk, Gap, Chunk]
        mosquitto.restart()
        while not (health.counts["reconnects", "subscribe"] and listener.receiver.subscribed.is_set()):
            await asyncio.sleep(0.01)
        mosquitto.watch().publish("beatwire/ann/ecg", "7,8")
        assert list(map(type, await take(2))) == [Gap, Chunk]

    listen(mosquitto, script)


def test_a_new_rate_opens_a_new_stream_and_two_topics_never_share_one(mosquitto):
    async def script(listener, take, health):
        sender = mosquitto.watch()
        sender.publish("beatwire/ann/ecg", "1")
        await take(1)
        sender.publish("ann", "2")
        sender.publish("beatwire/ann/ecg", {"fs": 250, "samples": [3]})
        end, chunk = await take(2)
        assert (end, chunk.fs, chunk.samples[0]) == (End("ann"), 250, 3)
        assert health.counts["refused", "bad_name"] == 1

    listen(mosquitto, script, topic=["#"])


def test_falling_behind_is_said_and_shows_in_the_health(mosquitto, monkeypatch, caplog):
    async def script(listener, take, health):
        monkeypatch.setattr(listening, "BATCH", 1)
        read = listener._read
        monkeypatch.setattr(listener, "_read", lambda *message: time.sleep(0.3) or read(*message))
        sender = mosquitto.watch()
        for _ in range(7):
            sender.publish("beatwire/ann/ecg", "1")
        assert list(map(type, await take(7))) == [Chunk] * 7
        assert health.problems() == ["overloaded"]

    listen(mosquitto, script)
    assert "overloaded: analysis is" in caplog.text
