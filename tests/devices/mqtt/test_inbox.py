from beatwire.devices.mqtt import inbox
from beatwire.health import Health


def test_a_flood_gets_its_own_share_of_the_queue_and_of_the_turns(monkeypatch):
    monkeypatch.setattr(inbox, "MAX_DEVICE_BYTES", 2500)
    monkeypatch.setattr(inbox, "MAX_QUEUE_BYTES", 4500)
    health = Health()
    queue = inbox.Inbox(health)
    payload = bytes(1000)
    queue.put([(topic, payload, False) for topic in [b"a"] * 10 + [b"b", b"c"]])
    taken = [queue.take()[2:] for _ in range(queue.waiting)]
    assert taken == [(b"a", payload), (b"b", payload), (b"c", None), (b"a", payload), (b"a", None)]
    assert (health.counts["refused", "device_queue_full"], health.counts["refused", "queue_full"]) == (8, 1)
    assert health.problems() == ["overloaded"]
    queue.put([(b"a", payload, False)])
    assert queue.take().payload == payload
