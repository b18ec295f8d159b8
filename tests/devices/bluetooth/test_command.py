"""`beatwire ble` itself, through unmodified bleak."""

import re
import signal

import numpy as np
import pytest

from beatwire.research.databases import load_record
from beatwire.research.evaluation.scoring import score_beats
from beatwire.stream.signal.resample import resample
from tests.devices.bluetooth.straps import Movesense, Polar, Uart
from tests.helpers import run_beatwire


@pytest.fixture(scope="module")
def record(data):
    return load_record(data / "mitdb" / "221")


@pytest.mark.parametrize(
    ("kind", "fs", "options"), [(Polar, 130.17, []), (Movesense, 125, ["--fs", 125]), (Uart, 125, [])]
)
def test_record_221_through_every_kind_of_strap(kind, fs, options, record, bluez, start):
    times = np.arange(int(len(record.signal) / record.fs * fs)) / fs
    smooth = resample(resample(record.signal, record.fs, round(fs)), round(fs), 2000)
    strap = kind("221", 1000 * np.interp(times, np.arange(len(smooth)) / 2000, smooth), fs, speed=1000)
    bluez(strap)
    monitor = start("ble", "A0:9E:1A:00:00:00", "--jsonl", *options)
    monitor.until(lambda: strap.finished)
    strap.in_range = False
    beats = monitor.says("lost").stop().events("beat")
    score = score_beats(record, [beat["time"] for beat in beats], [beat["label"] for beat in beats])
    print(f"{kind.__name__}: QRS F1 {score.qrs.f1:.2f}")
    assert score.qrs.f1 >= 99


def test_two_straps_of_which_one_drops_out_and_returns(bluez, start, ecg, mosquitto, tmp_path):
    microvolts = 5 * np.tile(resample(ecg, 360, 250), 6)
    steady = Movesense("2030", microvolts, 250, speed=10)
    wanderer = Polar("A1", resample(microvolts, 250, 130), speed=10, battery=9)
    bluez(steady, wanderer)
    watcher = mosquitto.watch("beatwire/#")
    outputs = ["--jsonl", "--publish", mosquitto.url, "--record", tmp_path]
    monitor = start("ble", steady.name, wanderer.name, *outputs)

    def wait_for_more_beats(strap):
        before = len(monitor.events("beat", device=strap.name))
        monitor.until(lambda: len(monitor.events("beat", device=strap.name)) > before + 10)

    wait_for_more_beats(wanderer)
    wanderer.in_range = False
    monitor.until(lambda: monitor.events("alert", device=wanderer.name, kind="no_data", state="start"))
    wait_for_more_beats(steady)
    wanderer.in_range = True
    monitor.until(lambda: monitor.events("alert", device=wanderer.name, kind="no_data", state="end"))
    wait_for_more_beats(wanderer)
    monitor.stop(signal.SIGINT)

    beats = monitor.events("beat", device=wanderer.name)
    assert beats[np.argmax(np.diff([beat["time"] for beat in beats])) + 1]["rr"] is None
    assert not monitor.events("alert", kind="asystole")
    assert (steady.connections, wanderer.connections) == (1, 2)
    assert (steady.commands[-1][0], wanderer.commands[-1]) == (2, wanderer.stop)
    assert "Polar H10 A1: the battery is low, at 9 %" in monitor.err
    assert all(line.startswith("beatwire: ") for line in monitor.err.splitlines())
    headers = "".join(path.read_text() for path in tmp_path.rglob("*.hea"))
    assert len(re.findall(r"profile \W?active", headers)) == 2
    assert "/uV" in headers
    for strap in (steady, wanderer):
        assert watcher.wait_for("status", device=strap.name)[0]["monitor"].startswith("ble-")


def test_unworn_straps_raise_no_rhythm_alert(bluez, start):
    dice, seconds = np.random.default_rng(0), np.arange(130 * 60) / 130
    signals = {
        "flat": np.zeros(len(seconds)),
        "hiss": dice.normal(0, 15, len(seconds)),
        "hum": 3000 * np.sin(2 * np.pi * 50 * seconds) + dice.normal(0, 100, len(seconds)),
    }
    straps = [Polar(name, samples, speed=100) for name, samples in signals.items()]
    bluez(*straps)
    monitor = start("ble", *(strap.name for strap in straps), "--jsonl")
    monitor.until(lambda: all(strap.finished for strap in straps))
    for strap in straps:
        strap.in_range = False
    monitor.says("lost", len(straps)).stop()
    for strap in straps:
        kinds = {alert["kind"] for alert in monitor.events("alert", device=strap.name)} - {"no_data"}
        assert kinds, strap.name
        assert kinds <= {"lead_off", "poor_signal"}, strap.name


def test_an_error_is_one_line(bluez):
    bluez(powered=False)
    result = run_beatwire("ble", "--jsonl")
    assert (result.returncode, result.stdout) == (1, "")
    assert result.stderr.splitlines()[-1].startswith("beatwire: error: Bluetooth is off")
    assert "Traceback" not in result.stderr


def test_a_closed_terminal_stops_the_strap(bluez, start):
    strap = Polar("A1", np.zeros(130 * 600))
    bluez(strap)
    inherited = signal.signal(signal.SIGHUP, signal.SIG_DFL)  # the tests may be running under nohup
    monitor = start("ble", strap.name, "--jsonl")
    signal.signal(signal.SIGHUP, inherited)
    monitor.says("sampling rate").stop(signal.SIGHUP)
    assert (strap.commands[-1], strap.connected) == (strap.stop, False)
