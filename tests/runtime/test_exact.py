"""A restart under the same code and settings changes no event."""

import pytest

from beatwire import Monitor
from beatwire.runtime import exact
from tests import wearers
from tests.wearers import FS


def test_a_copy_goes_on_to_the_same_events_and_only_under_the_same_code_and_settings(monkeypatch):
    samples, first = wearers.signal(20, 15, 10), Monitor(FS)
    first.push(samples[: 22 * FS + 7])
    copy, second = exact.copy_state(first), Monitor(FS)
    assert exact.restore_state(second, copy)
    assert second.push(samples[22 * FS + 7 :]) == first.push(samples[22 * FS + 7 :]) != []

    def is_refused(monitor, copy):
        return not exact.restore_state(monitor, copy) and monitor.snapshot()["samples"] == 0

    for options in ({"profile": "active"}, {"config": {"bradycardia": {"rate": 50}}}, {"baseline": "median"}):
        assert is_refused(Monitor(FS, **options), copy)
    assert is_refused(Monitor(FS + 1), copy)
    for damaged in (b"", copy[:-1], copy[:9000] + bytes([copy[9000] ^ 1]) + copy[9001:]):
        assert is_refused(Monitor(FS), damaged)
    monkeypatch.setattr(exact, "_code_digest", lambda: bytes(32))
    assert is_refused(Monitor(FS), copy)


@pytest.mark.parametrize("how", ["kill", "terminate"])
def test_beats_after_a_restart_are_those_of_a_monitor_that_never_stopped(
    mosquitto, start, ecg, tmp_path, how
):
    sender = mosquitto.watch("beatwire/+/marked")
    command = ("listen", mosquitto.url, "--jsonl", "--publish", mosquitto.url, "--state", tmp_path)

    def send(seconds):
        for second in seconds:
            samples = ecg[second * 360 :][:360].tolist()
            sender.publish("beatwire/ann/ecg", {"fs": 360, "index": second * 360, "samples": samples})

    first = start(*command).says("listening to")
    for stop in range(40, 161, 40):
        send(range(stop - 40, stop))
        sender.publish("beatwire/ann/mark", str(stop))
        sender.wait_for("marked", note=str(stop))
    getattr(first.process, how)()
    first.wait()
    send(range(160, 200))
    second = start(*command)
    second.until(lambda: any(each["time"] > 198.5 for each in second.events("vitals")))

    def fields(beats):
        names = ("sample", "label", "confidence", "prematurity", "similarity")
        return [[beat[name] for name in names] for beat in beats if 161 < beat["time"] < 195]

    lone = [event.to_dict() for event in Monitor(360).push(ecg[: 200 * 360]) if event.type == "beat"]
    assert fields(second.events("beat")) == fields(lone) != []
