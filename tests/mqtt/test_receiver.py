import asyncio

from beatwire.health import Health
from beatwire.mqtt import receiver
from beatwire.mqtt.address import parse_broker
from beatwire.mqtt.packets import encode_topic
from beatwire.mqtt.sender import Sender
from tests.mosquitto import PATIENCE_S


def test_heavy_traffic_comes_whole_in_batches_and_a_lost_broker_is_still_noticed(mosquitto, monkeypatch):
    monkeypatch.setattr(receiver, "BUSY_MESSAGES", 0)
    monkeypatch.setattr(receiver, "GATHER_S", 0.5)
    broker, health, batches = parse_broker(mosquitto.url), Health(), []

    async def until(condition):
        async with asyncio.timeout(PATIENCE_S):
            while not condition():
                await asyncio.sleep(0.001)

    async def run():
        listening = receiver.Receiver(broker, health, ["ecg"], batches.append, gathers=True)
        sender = Sender(broker, Health())
        for link in (listening, sender):
            link.start()
            await link.tried.wait()
        for number in range(100):
            sender.send(encode_topic("ecg"), b"%d" % number)
            await asyncio.sleep(0.002)
        await until(lambda: sum(map(len, batches)) == 100)
        await sender.stop()
        mosquitto.kill()
        await until(lambda: not health.connected["subscribe"])
        mosquitto.start()
        await until(listening.subscribed.is_set)
        await listening.stop()

    asyncio.run(run())
    assert [int(payload) for batch in batches for _, payload, _ in batch] == list(range(100))
    assert len(batches) < 25
