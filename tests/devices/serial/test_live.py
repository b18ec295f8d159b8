"""Emulated boards on real pseudo-terminals."""

import asyncio
import contextlib
import json
import logging
import math
import os
import random
import signal
import threading

import numpy as np
import pytest

from beatwire import Monitor
from beatwire.devices.files import open_demo
from beatwire.devices.serial import source
from beatwire.devices.serial.boards import BOARDS
from beatwire.devices.serial.emulator import Emulator, native_rate
from beatwire.devices.serial.source import Acquisition, serial_source
from beatwire.errors import BeatwireError
from beatwire.research.databases import load_record
from beatwire.research.evaluation.scoring import score_beats
from beatwire.stream.signal.resample import resample
from beatwire.stream.source import Chunk, Gap, Stall
from tests.helpers import parse_events, run_beatwire, start_beatwire
from tests.mosquitto import mosquitto, wait_until  # noqa: F401

WAVE = np.sin(np.arange(60_000) / 9)


@contextlib.contextmanager
def plugged(name, play=lambda board: board.play(WAVE, native_rate(board.board)), *, unplug=False, **options):
    board = Emulator(BOARDS[name], **options)

    def work():
        with contextlib.closing(board):
            play(board)
            unplug or board.stopping.wait()

    thread = threading.Thread(target=work)
    thread.start()
    try:
        yield board
    finally:
        board.stopping.set()
        thread.join()


def collect(path, until, **options):
    """The source's items, up to the one that satisfies `until(items)`."""

    async def read():
        items = []
        stream = serial_source(Acquisition(str(path), **options))
        async with asyncio.timeout(400), contextlib.aclosing(stream):
            async for item in stream:
                items.append(item)
                if until(items):
                    return items

    return asyncio.run(read())


def samples(items):
    return [value for item in items if isinstance(item, Chunk) for value in item.samples]


def some_samples(items):
    return len(samples(items)) >= 100


@pytest.fixture(scope="module")
def record(data):
    return load_record(data / "mitdb" / "221")


@pytest.mark.parametrize("name", BOARDS)
def test_record_221_through_every_board(name, record, tmp_path):
    fs = native_rate(BOARDS[name])
    sent, port = resample(record.signal, record.fs, fs), tmp_path / "port"
    with plugged(name, lambda board: board.play(sent, fs, math.inf), unplug=True, link=port):
        items = collect(
            port,
            lambda items: not port.exists() and isinstance(items[-1], Stall),
            board=name,
            fs=fs if name == "text" else None,
        )
    monitor = Monitor(items[-1].fs)
    assert not any(isinstance(item, Gap) for item in items)
    events = monitor.push(samples(items)) + monitor.flush()
    beats = [event for event in events if event.type == "beat"]
    score = score_beats(record, [beat.time for beat in beats], [beat.label for beat in beats])
    print(f"{name}: QRS F1 {score.qrs.f1:.2f}")
    assert score.qrs.f1 >= 99


@pytest.mark.parametrize(("name", "baud"), [("olimex", 57600), ("healthypi4", 115200), ("text", 9600)])
def test_format_and_baud_are_recognised(name, baud, caplog):
    caplog.set_level(logging.INFO, "beatwire")
    with plugged(name, baud=baud) as board:
        collect(board.path, some_samples, fs=250)
    assert f"{BOARDS[name].title} at {baud} baud" in caplog.text


def test_the_rate_is_measured():
    with plugged("text", lambda board: board.play(WAVE, 192)) as board:
        assert collect(board.path, some_samples)[-1].fs == pytest.approx(192, rel=0.02)


@pytest.mark.parametrize(
    ("name", "options", "commands", "fs"),
    [
        ("cyton", {"lead": "3"}, b"svx3060100Xbs", 250),
        ("chords", {}, b"STOP\nWHORU\nSTART\nSTOP\n", 250),
        ("bitalino", {"lead": "2"}, b"\x00\x07\xc3\x09\x00", 1000),
    ],
)
def test_boards_are_started_and_stopped(name, options, commands, fs):
    with plugged(name) as board:
        assert collect(board.path, bool, board=name, **options)[0].fs == fs
        while board.streaming:
            board.stopping.wait(0.02)
    assert board.received.endswith(commands)


def test_chords_commands_that_come_close_together_are_not_obeyed():
    with plugged("chords") as board:
        port = os.open(board.path, os.O_RDWR | os.O_NOCTTY)
        os.write(port, b"WHORU\nSTART\n")
        wait_until(lambda: board.received)
        board.stopping.wait(1.3)
        assert not board.streaming
        os.write(port, b"START\n")
        wait_until(lambda: board.streaming)
        os.close(port)


def test_corrupt_and_split_frames():
    counts, dice = list(range(1, 1001)), random.Random(3)
    data = bytearray(BOARDS["olimex"].formats[0].encode(counts, 0, 250))
    data[17 * 700 + 6 : 17 * 703] = dice.randbytes(9)
    del data[17 * 300 + 5]
    cuts = sorted(dice.sample(range(len(data)), 900))
    bursts = [bytes(data[start:stop]) for start, stop in zip([0, *cuts], [*cuts, None], strict=True)]
    with plugged("olimex", lambda board: board.send(bursts, 0.0002)) as board:
        items = collect(board.path, lambda items: samples(items)[-1:] == [1000], board="olimex")
    assert samples(items) == [count for count in counts if count - 1 not in (300, 700, 701, 702)]
    assert [item.length for item in items if isinstance(item, Gap)] == [1, 3]


def test_a_board_that_forgot_its_start_command_is_started_again(monkeypatch):
    monkeypatch.setattr(source, "RESTART_S", 0.5)
    with plugged("cyton") as board:

        def reset_once(items):
            if len(items) == 1:
                board.streaming = False
            return isinstance(items[-1], Gap) and any(isinstance(item, Stall) for item in items)

        collect(board.path, reset_once, board="cyton")
    assert board.received.count(b"b") >= 2


def test_a_silent_port_is_no_data(caplog):
    with plugged("cyton") as board:
        assert isinstance(collect(board.path, bool)[0], Stall)
    assert "need --board" in caplog.text


def test_the_wrong_board_is_named():
    with plugged("olimex") as board, pytest.raises(BeatwireError, match="use --board olimex"):
        collect(board.path, some_samples, board="healthypi4")


def test_noise_is_refused():
    noise = (random.Random(at).randbytes(20) for at in range(100_000))
    with (
        plugged("text", lambda board: board.send(noise, 0.05)) as board,
        pytest.raises(BeatwireError, match="nothing recognisable at 9600 baud"),
    ):
        collect(board.path, some_samples, baud=9600)


def read_until(process, events, **wanted):
    for line in process.stdout:
        events.append(json.loads(line))
        if wanted.items() <= events[-1].items():
            return
    pytest.fail(f"no {wanted} came: {process.stderr.read()}")


def test_unplug_and_replug(tmp_path):
    port, events = tmp_path / "port", []
    with contextlib.ExitStack() as stack:

        def start(*arguments):
            process = stack.enter_context(start_beatwire(*arguments))
            stack.callback(process.kill)
            return process

        def plug():
            board = start("simulate", "--board", "cyton", "--link", port, "--speed", 3)
            assert board.stdout.readline() == f"{port}\n"
            return board

        board = plug()
        monitor = start("serial", port, "--board", "cyton", "--jsonl", "--device", "bed-1")
        read_until(monitor, events, type="beat")
        board.terminate()
        assert board.wait() == 0
        read_until(monitor, events, kind="no_data", state="start")
        plug()
        read_until(monitor, events, kind="no_data", state="end")
        for _ in range(5):
            read_until(monitor, events, type="beat")
        monitor.send_signal(signal.SIGINT)
        assert monitor.wait() == 0
        assert "unplugged" in monitor.stderr.read()
    beats = [event for event in events if event["type"] == "beat"]
    after_gap = np.argmax(np.diff([beat["time"] for beat in beats])) + 1
    assert beats[after_gap]["rr"] is None
    assert all(event["device"] == "bed-1" and event["timestamp"] for event in events)
    assert not any(event.get("kind") in ("asystole", "pause") for event in events)


def test_a_stream_is_recorded_killed_replayed_and_reported_on(tmp_path):
    demo, events = open_demo(), []
    ecg = resample(next(demo.pieces()), demo.fs, 250)
    with (
        plugged("olimex", lambda board: board.play(ecg, 250, speed=5)) as board,
        start_beatwire("serial", board.path, "--record", tmp_path, "--jsonl") as monitor,
    ):
        for _ in range(40):
            read_until(monitor, events, type="beat")
        monitor.kill()
    [header] = tmp_path.rglob("*.hea")
    live = [event["sample"] for event in events if event["type"] == "beat"][:25]
    replay = run_beatwire("replay", header, "--speed", "max", "--jsonl")
    assert [beat["sample"] for beat in parse_events(replay.stdout, "beat")][:25] == live
    assert run_beatwire("report", header, "--csv", "beats.csv", cwd=tmp_path).returncode == 0
    assert np.loadtxt(tmp_path / "beats.csv", delimiter=",", skiprows=1, usecols=1)[:25].tolist() == live


def test_simulated_mqtt_devices(mosquitto):  # noqa: F811
    watcher = mosquitto.watch("beatwire/#")
    result = run_beatwire("simulate", "--mqtt", mosquitto.url, "--devices", 3, "--stop", 2, "--speed", "max")
    assert result.returncode == 0, result.stderr
    assert sum(len(message["samples"]) for message in watcher.wait_for("ecg", 6)) == 3 * 2 * 360


@pytest.mark.parametrize("name", ["text", "healthypi4"])
def test_leads_off_raises_lead_off(name):
    wave = np.concatenate([WAVE[:500], np.full(20_000, np.nan)])
    with (
        plugged(name, lambda board: board.play(wave, 125, speed=5)) as board,
        start_beatwire("serial", board.path, "--fs", 125, "--jsonl") as monitor,
    ):
        read_until(monitor, [], kind="lead_off", state="start")
        monitor.terminate()
        assert monitor.wait() == 0


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("serial absent", "there is no port absent"),
        ("serial absent --board polar", "unknown board 'polar'"),
        ("serial absent --fs 10", "too slow"),
        ("serial absent --baud 0", "not a serial speed"),
        ("simulate --devices 3", "--mqtt"),
        ("simulate --link .", "cannot make the link"),
    ],
)
def test_errors_are_one_line(arguments, words, tmp_path):
    result = run_beatwire(*arguments.split(), cwd=tmp_path)
    assert (result.returncode, result.stdout) == (1, "")
    assert words in result.stderr.splitlines()[-1]
    assert "Traceback" not in result.stderr
