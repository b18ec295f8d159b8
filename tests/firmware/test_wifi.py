"""What docs/wifi.md describes: the ESP32 sketch on a simulated clock, and the Polar Sensor Logger app."""

import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from tests.helpers import ROOT


@pytest.fixture(scope="module")
def esp32(tmp_path_factory):
    """Runs the sketch through a dropout, given in seconds, and returns its topics and payloads."""
    if not shutil.which("g++"):
        pytest.skip("needs g++ to run the sketch")
    folder = tmp_path_factory.mktemp("esp32")
    for header in ("MQTT.h", "WiFi.h"):
        (folder / header).touch()
    includes = [f"-I{folder}", f"-I{ROOT}/firmware/beatwire_wifi"]
    source = Path(__file__).with_name("esp32.cpp")
    subprocess.run(["g++", "-Wall", "-Werror", *includes, source, "-o", folder / "esp32"], check=True)

    def run(*seconds):
        printed = subprocess.check_output([folder / "esp32", *(str(1000 * s) for s in seconds)], text=True)
        return [line.split(" ") for line in printed.splitlines()]

    return run


def received(messages):
    """Samples by index; "!" with a lead off."""
    samples = {}
    for _, payload in messages:
        message = json.loads(payload)
        assert message["fs"] == 250
        for index, value in enumerate(message["samples"], message["index"]):
            samples[index] = "!" if message.get("lead_off") else value
    return samples


def sensed(index):
    if 1250 <= index < 1260:  # the sampling task is held up
        return None
    return "!" if 3000 <= index < 4000 else 2000 + index % 7 + 200 * max(0, 8 - abs(index % 200 - 100))


def test_a_dropout_of_a_minute_loses_nothing(esp32):
    messages = esp32(20, 80, 90)
    samples = received(messages)
    assert len(samples) >= 89.7 * 250  # it has caught up
    assert samples == {index: sensed(index) for index in range(len(samples))}
    assert messages[9] == messages[10]


def test_a_longer_dropout_loses_the_oldest_samples_and_keeps_the_index(esp32):
    samples = received(esp32(20, 120, 130))
    assert samples == {index: sensed(index) for index in samples}
    lost = sorted(set(range(int(129.7 * 250))) - set(samples))
    assert lost == list(range(lost[0], lost[-1] + 1))
    assert (lost[0] / 250, lost[-1] / 250) == pytest.approx((20, 56), abs=1.5)


def test_listen_takes_the_sketch_as_it_is(esp32, mosquitto, start):
    monitor = start("listen", mosquitto.url, "--jsonl").says("listening")
    sender = mosquitto.watch()
    for topic, payload in esp32(20, 40, 50):
        sender.publish(topic, payload)
    monitor.until(lambda: any(beat["time"] > 47 for beat in monitor.events("beat"))).stop()
    intervals = [beat["rr"] for beat in monitor.events("beat", device="esp32-1") if 19 < beat["time"] < 47]
    assert intervals == pytest.approx([0.8] * 35, abs=0.01)
    assert monitor.events("alert", kind="lead_off")


def test_listen_takes_polar_sensor_logger(mosquitto, start):
    options = ["--topic", "psl/ecg", "--key", "ecg", "--fs", 130, "--device", "anna", "--jsonl"]
    monitor = start("listen", mosquitto.url, *options).says("listening")
    sender = mosquitto.watch()
    microvolts = 1200 * np.exp(-(((np.arange(73 * 40) % 104 - 50) / 1.6) ** 2)) - 90
    for at, frame in enumerate(microvolts.astype(int).reshape(-1, 73)):
        names = {"clientId": "phone", "deviceId": "1A2B3C4D", "sessionId": 1700000000, "sampleRate": 130}
        stamps = {"timeStamp": 1700000000000 + 562 * at, "sensorTimeStamp": 6 * 10**17 + 561538461 * at}
        sender.publish("psl/ecg", json.dumps({**names, **stamps, "ecg": frame.tolist()}, indent=2))
    beats = monitor.until(lambda: len(monitor.events("beat")) > 20).stop().events("beat", device="anna")
    assert [beat["rr"] for beat in beats[1:20]] == pytest.approx([0.8] * 19, abs=0.01)
