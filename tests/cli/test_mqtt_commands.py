"""`listen`, `subscribe`, `broker` and `--publish`, run as a user runs them."""

import asyncio
import contextlib
import json
import math
import re
import signal
import subprocess

import numpy as np
import pytest

import beatwire
from beatwire.devices.files import open_demo, open_recording
from beatwire.devices.mqtt.simulator import simulate_devices
from beatwire.mqtt.packets import MAX_PAYLOAD
from tests.helpers import run_beatwire
from tests.mosquitto import Watcher, find_program, wait_until


def native(ecg, second):
    return {"fs": 360, "index": second * 360, "samples": ecg[second * 360 :][:360].tolist()}


def expected_beats(samples):
    monitor = beatwire.Monitor(fs=360)
    return [
        (event.sample, event.label)
        for event in monitor.push(samples) + monitor.flush()
        if event.type == "beat"
    ]


def beats(listener, device):
    return [(event["sample"], event["label"]) for event in listener.events("beat", device=device)]


def listening(start, url, *options):
    return start("listen", url, "--jsonl", "--metrics", 0, *options).says("listening to")


def test_record_221_through_mosquitto(mosquitto, start, data):
    import wfdb
    from wfdb.processing import compare_annotations

    watcher = mosquitto.watch("beatwire/+/beat", "beatwire/+/status")
    listener = listening(start, mosquitto.url, "--publish", mosquitto.url)
    recording = open_recording(str(data / "mitdb" / "221"))
    asyncio.run(simulate_devices(mosquitto.url, recording, 1, math.inf))
    listener.until(lambda: listener.metric("samples_total") == recording.length).stop()
    watcher.wait_for("status", online=False)

    notes = wfdb.rdann(str(data / "mitdb" / "221"), "atr")
    reference = notes.sample[np.isin(notes.symbol, ["N", "V"])]
    found = compare_annotations(reference, np.array([beat["sample"] for beat in watcher.events("beat")]), 54)
    assert 2 * found.tp / (2 * found.tp + found.fp + found.fn) >= 0.99
    assert watcher.events("beat") == listener.events("beat")


def test_a_replay_of_fibrillation_reaches_a_subscriber_as_an_alert(mosquitto, start, data):
    subscriber = start("subscribe", mosquitto.url).says("subscribed")
    watcher = mosquitto.watch("beatwire/cu01/alert")
    result = run_beatwire("replay", data / "cudb" / "cu01", "--speed", "max", "--publish", mosquitto.url)
    assert result.returncode == 0, result.stderr
    alert = watcher.wait_for("alert", kind="ventricular_fibrillation", state="start")[0]
    assert alert["severity"] == "critical"
    assert 213 < alert["time"] < 224.2  # the reference has it begin at 214.2 s
    subscriber.until(lambda: "cu01  offline" in subscriber.out).stop(signal.SIGINT)
    assert re.search(r"cu01  !!! Ventricular fibrillation \(critical", subscriber.out)
    assert re.search(r"cu01  N normal +\d+%  RR +\d+ ms", subscriber.out)


def test_each_device_is_analysed_alone_whatever_the_others_send(mosquitto, start, ecg):
    sender = mosquitto.watch("beatwire/+/beat")
    sender.publish("ward/old", "1,2,3", retain=True)
    listener = listening(start, mosquitto.url, "--topic", "#", "--fs", 360, "--publish", mosquitto.url)
    order = [0, 1, 1, 3, 2, 4, 2, *range(5, 20)]
    rubbish = [b"", b"\xff\xfe", b'{"samples": [[', b'{"fs": 1, "samples": [1]}', bytes(MAX_PAYLOAD + 1)]
    for second in order:
        sender.publish("beatwire/Zoë <b>/ecg", native(ecg, second))
    for second in range(20):
        samples = native(ecg, second)["samples"]
        sender.publish("ward/list", ",".join(map(str, samples)))
        sender.publish("ward/array", samples)
        sender.publish("ward/broken", rubbish[second % 5])
        sender.publish("ward/wild", [1e308, -1e308, None] * 120)
        if second != 10:
            sender.publish("beatwire/lossy/ecg", native(ecg, second))
    listener.until(lambda: listener.metric("samples_total") == 99 * 360)
    refused = {"repeat": 2, "malformed": 12, "bad_rate": 4, "oversized": 4, "retained": 1, "no_key": 0}
    assert {reason: listener.metric(f'refused_total{{reason="{reason}"}}') for reason in refused} == refused
    assert [listener.metric(name) for name in ("devices", "gaps_total", "gap_seconds_total")] == [5, 1, 1]
    assert listener.get("/health")[0] == 200
    listener.stop()

    whole = expected_beats(ecg[: 20 * 360])
    assert len(whole) > 20
    assert [beats(listener, name) for name in ("Zoë <b>", "ward/list", "ward/array")] == [whole] * 3
    assert next(beat for beat in listener.events("beat", device="lossy") if beat["time"] > 11)["rr"] is None
    assert "refused malformed: 12 in all" in listener.err
    assert sender.wait_for("beat", device="ward/list")[0]["timestamp"].endswith("+00:00")


def as_text(samples):
    return [*map(str, samples[:1800]), json.dumps({"ecg": {"value": samples[1800:].tolist()}})]


def as_int16(samples):
    return [part.tobytes() for part in np.split(samples.astype("<i2"), 36)]


@pytest.mark.parametrize(
    ("options", "encode"), [(("--key", "ecg.value"), as_text), (("--format", "int16"), as_int16)]
)
def test_other_payloads(mosquitto, start, ecg, options, encode):
    listener = listening(
        start, mosquitto.url, "--topic", "ESP32/ecg", "--device", "me", "--fs", 360, *options
    )
    sender = mosquitto.watch()
    for payload in encode(ecg[:3600]):
        sender.client.publish("ESP32/ecg", payload)
    listener.until(lambda: listener.metric("samples_total") == 3600).stop()
    assert beats(listener, "me") == expected_beats(ecg[:3600])


def test_a_silent_device_raises_no_data_and_then_gives_up_its_place(mosquitto, start, ecg):
    watcher = mosquitto.watch("beatwire/+/status")
    listener = listening(start, mosquitto.url, "--idle", 5, "--max-devices", 1, "--publish", mosquitto.url)
    watcher.publish("beatwire/ann/ecg", native(ecg, 0))
    watcher.publish("beatwire/bob/ecg", native(ecg, 0))
    watcher.wait_for("status", device="ann", online=False)
    assert listener.says("raise --max-devices").events("alert", kind="no_data", state="start")
    assert "no_data" in [alert["kind"] for status in watcher.events("status") for alert in status["alerts"]]
    watcher.publish("beatwire/bob/ecg", native(ecg, 1))
    watcher.wait_for("status", device="bob", online=True)


def test_a_listener_waits_for_its_broker_and_survives_losing_it(mosquitto, start, ecg):
    mosquitto.stop()
    listener = start("listen", mosquitto.url, "--jsonl", "--metrics", 0).says("cannot reach")
    assert listener.get("/health")[0] == 503
    for seconds in (range(10), range(15, 25)):
        mosquitto.start()
        listener.until(lambda: listener.get("/health")[0] == 200).says("listening to")
        sender = mosquitto.watch()
        for second in seconds:
            sender.publish("beatwire/ann/ecg", native(ecg, second))
        listener.until(
            lambda second=second: any(beat["time"] > second - 1 for beat in listener.events("beat"))
        )
        sender.close()
        mosquitto.kill()
        listener.until(lambda: listener.get("/health")[0] == 503)
    assert listener.metric('reconnects_total{link="subscribe"}') == 2
    assert listener.metric("gap_seconds_total") == 5
    assert all(beat["rr"] is None or beat["rr"] < 3 for beat in listener.stop().events("beat"))


def test_the_will_marks_a_killed_monitor_offline(mosquitto, start, ecg):
    watcher = mosquitto.watch("beatwire/+/status", "beatwire/monitors/#")
    single = start("demo", "--speed", 1, "--jsonl", "--publish", mosquitto.url)
    listener = listening(start, mosquitto.url, "--publish", mosquitto.url)
    watcher.publish("beatwire/ann/ecg", native(ecg, 0))
    for device in ("demo", "ann"):
        watcher.wait_for("status", device=device, online=True)
    single.process.kill()
    listener.process.kill()
    watcher.wait_for("status", device="demo", online=False)
    watcher.wait_for("status", type="monitor", online=False)

    subscriber = start("subscribe", mosquitto.url).says("subscribed")
    alert = {**beatwire.Alert("pause", "start", "warning", 9, 6).to_dict(), "device": "x\x1b[2J"}
    for payload in ({**alert, "id": "1"}, {**alert, "id": "1"}, "[]", {**alert, "id": "2", "state": "end"}):
        watcher.publish("beatwire/x/alert", payload)
    subscriber.until(lambda: "ended" in subscriber.out).stop()
    dead, *devices, began, ended = subscriber.out.splitlines()
    assert "is OFFLINE (it died" in dead
    assert sorted(line.split()[:2] for line in devices) == [["ann", "offline"], ["demo", "offline"]]
    assert [began, ended] == [
        "    0:09  x\\x1b[2J  !! Pause (warning, since 0:06)",
        "    0:09  x\\x1b[2J  Pause ended (3.0 s)",
    ]
    assert "not a beatwire event" in subscriber.err


def test_logins(mosquitto, start, tmp_path):
    passwords = tmp_path / "passwords"
    subprocess.run([find_program("mosquitto_passwd"), "-c", "-b", passwords, "ann", "s3cret"], check=True)
    mosquitto.restart(f"password_file {passwords}")
    wrong = mosquitto.url.replace("//", "//ann:n0t-it@")
    for arguments in (["listen", wrong], ["subscribe", mosquitto.url], ["demo", "--publish", wrong]):
        command = start(*arguments)
        assert command.wait() == 1
        assert "refused the login" in command.err.splitlines()[-1]
        assert "n0t-it" not in command.err + command.out
    login = {"BEATWIRE_MQTT_USERNAME": "ann", "BEATWIRE_MQTT_PASSWORD": "s3cret"}
    assert "s3cret" not in start("subscribe", mosquitto.url, env=login).says("subscribed").stop().err


def test_the_embedded_broker_carries_the_whole_tour(start):
    broker = start("broker", "--port", 0).says("broker at")
    url, port = re.search(r"mqtt://127\.0\.0\.1:(\d+)", broker.err).group(0, 1)
    second = start("broker", "--port", port)
    assert second.wait() == 1 and "--port" in second.err
    subscriber = start("subscribe", url, "--jsonl", "--device", "sim-2").says("subscribed")
    listener = listening(start, url, "--publish", url)
    asyncio.run(simulate_devices(url, open_demo(), 2, math.inf))
    listener.until(lambda: listener.metric("samples_total") == 2 * open_demo().length).stop()
    published = listener.events("beat", device="sim-2")
    wait_until(lambda: len(subscriber.events("beat")) >= len(published) > 400)
    assert subscriber.events("beat") == published

    # The statuses are now retained, and another client has asked for them. This one has not.
    with contextlib.closing(Watcher(int(port), "beatwire/+/beat")) as newcomer:
        newcomer.publish("beatwire/Zoë-1.0/beat", {})
        newcomer.wait_for("beat")
        assert len(newcomer.messages) == 1
    broker.stop(signal.SIGINT)
