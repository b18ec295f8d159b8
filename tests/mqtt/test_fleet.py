import threading

import pytest

DEVICES = ["a", "b", "c", "d"]


@pytest.fixture
def wearers(mosquitto, ecg):
    """Half a minute in a rush, to learn from, and then a second a second. Returns a watcher."""
    watcher, done, rush = (
        mosquitto.watch("beatwire/+/beat", "beatwire/+/alert", "beatwire/+/status"),
        *(threading.Event() for _ in range(2)),
    )

    def send():
        second = 0
        while not done.wait(0 if rush.is_set() and second % 30 else 1):
            if second % 30 == 0:
                rush.clear()
            samples = ecg[second % 300 * 360 :][:360].tolist()
            for device in DEVICES:
                watcher.publish(
                    f"beatwire/{device}/ecg", {"fs": 360, "index": second * 360, "samples": samples}
                )
            second += 1

    thread = threading.Thread(target=send)
    thread.start()
    yield watcher
    done.set()
    thread.join()
