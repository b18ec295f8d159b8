"""The source, through unmodified bleak, with its waits shortened."""

import asyncio
import contextlib
import gc
import logging

import numpy as np
import psutil
import pytest
from bleak import BleakClient, BleakScanner

from beatwire.devices.bluetooth import follower, link, radio
from beatwire.devices.bluetooth.source import strap_source
from beatwire.errors import BeatwireError
from beatwire.stream.source import Battery, Chunk, Gap, Stall
from tests.devices.bluetooth.straps import Movesense, Polar, Refusal, Strap, Uart, sig

WAVE = 500 * np.sin(np.arange(2_000_000) / 9)


@pytest.fixture(autouse=True)
def _hurried(monkeypatch, bus, caplog):
    caplog.set_level(logging.INFO, "beatwire")
    monkeypatch.setattr(radio, "RIVALS_S", 0.2)
    monkeypatch.setattr(radio, "POLL_S", 0.005)
    monkeypatch.setattr(follower, "RETRY_S", 0.001)
    monkeypatch.setattr(follower, "TICK_S", 0.05)
    monkeypatch.setattr(link, "RESTART_PAUSE_S", 0.01)


@pytest.fixture
def _short_scan(monkeypatch):
    monkeypatch.setattr(radio, "SCAN_S", 0.5)


def collect(until, *names, **options):
    """The source's items, up to the one that satisfies `until(items)`."""

    async def read():
        items = []
        async with asyncio.timeout(120), contextlib.aclosing(strap_source(names, **options)) as source:
            async for item in source:
                items.append(item)
                if until(items):
                    return items

    return asyncio.run(read())


def last_is(kind):
    return lambda items: isinstance(items[-1], kind)


def test_the_only_strap_is_taken_and_stopped(bluez):
    strap = Polar("AAAA1111", WAVE)
    bluez(Strap("Wahoo TICKR"), strap)
    [chunk] = collect(last_is(Chunk))
    assert (chunk.device, chunk.samples[:73].tolist()) == (strap.name, np.rint(WAVE[:73]).tolist())
    assert (strap.commands, strap.connected) == ([strap.start, strap.stop], False)


@pytest.mark.parametrize("name", ["bbbb2222", "a0:9e:1a:00:00:01"])
def test_a_strap_is_chosen_by_part_of_its_name_or_its_address(name, bluez):
    straps = Polar("AAAA1111", WAVE), Polar("BBBB2222", WAVE)
    bluez(*straps)
    assert collect(last_is(Chunk), name, device="anna")[0].device == "anna"
    assert [strap.connections for strap in straps] == [0, 1]


@pytest.mark.usefixtures("_short_scan")
@pytest.mark.parametrize(
    ("names", "options", "words"),
    [
        ([], {}, r"name one or more of ESP32 \(.*\), Movesense 2030 \(.*\), Polar H10 A1 .* Polar H10 A2 "),
        (["polar"], {}, "fits Polar H10 A1 .* Polar H10 A2 .*give a whole name"),
        (["A1", "Polar H10 A1"], {}, "named twice"),
        (["A3"], {}, "found no 'A3', only ESP32 .*disconnect it from any phone"),
        (["TICKR"], {}, "Wahoo TICKR gives heart rate but no ECG; use a Polar H10"),
        (["A1", "A2"], {"device": "anna"}, "--device names one device"),
        ([" "], {}, "name is empty"),
        (["Polar H10 A1"], {"fs": 250}, "samples at 130 Hz, not 250"),
        (["Polar H10 A1"], {"lead": "2"}, "only one lead"),
        (["Movesense 2030"], {"fs": 500}, "offers no ECG; update its firmware to 2.3"),
    ],
)
def test_a_wrong_choice_is_explained(names, options, words, bluez):
    bluez(Polar("A1"), Polar("A2"), Movesense("2030"), Uart("ESP32"), Strap("Wahoo TICKR"))
    with pytest.raises(BeatwireError, match=words):
        collect(bool, *names, **options)


@pytest.mark.usefixtures("_short_scan")
@pytest.mark.parametrize(
    ("straps", "options", "words"),
    [
        ([], {"adapter": False}, "no Bluetooth adapter; plug in"),
        ([], {"powered": False}, "Bluetooth is off; turn it on"),
        ([], {"refusal": Refusal("org.freedesktop.DBus.Error.AccessDenied", "Rejected")}, "permission"),
        ([], {}, "found no strap; wear the strap .* any phone"),
        ([Strap("Wahoo TICKR")], {}, "Wahoo TICKR gives heart rate but no ECG"),
        ([Strap("Polar H10 A1")], {}, "update its firmware to 3.0"),
        ([Polar("A1", status=6)], {}, "close the app on the phone"),
        ([Polar("A1", status=10)], {}, "longer packets"),
    ],
)
def test_trouble_is_explained(straps, options, words, bluez):
    bluez(*straps, **options)
    with pytest.raises(BeatwireError, match=words):
        collect(bool)


@pytest.mark.parametrize("socket", ["", "-absent"])
def test_no_bluetooth_service(socket, bus, monkeypatch):
    monkeypatch.setenv("DBUS_SYSTEM_BUS_ADDRESS", bus + socket)
    with pytest.raises(BeatwireError, match="service is not running"):
        collect(bool)


@pytest.mark.parametrize(
    ("method", "error", "text", "words"),
    [
        ("WriteValue", "Failed", "Operation failed with ATT error: 0x05", "pair A0:9E.*then disconnect"),
        ("StartNotify", "NotPermitted", "Not paired", "needs pairing"),
        ("Connect", "Failed", "Software caused connection abort", "disconnect it from any phone"),
    ],
)
def test_a_refusal_is_explained(method, error, text, words, bluez):
    strap = Polar("A1")
    strap.refuses[method] = Refusal(f"org.bluez.Error.{error}", text)
    bluez(strap)
    with pytest.raises(BeatwireError, match=words):
        collect(bool, strap.name)
    assert not strap.connected


def test_a_stream_left_running_is_started_afresh(bluez):
    strap = Polar("A1", WAVE)
    strap.left_running = True
    bluez(strap)
    collect(last_is(Chunk), strap.name)
    assert strap.commands == [strap.start, strap.stop] * 2


def test_lost_frames_are_gaps(bluez):
    strap = Movesense("2030", WAVE, 250)
    strap.lost = {50, 51, 52}
    bluez(strap)
    *chunks, gap = collect(last_is(Gap), strap.name)
    assert (sum(len(chunk.samples) for chunk in chunks), gap.length, gap.fs) == (50 * 16, 3 * 16, 250)
    assert (strap.commands[-1], strap.streaming) == (bytes([2, strap.reference]), False)


def test_a_slow_start_is_announced_and_at_last_is_no_data(bluez, monkeypatch, caplog):
    monkeypatch.setattr(follower, "SLOW_START_S", 0.1)
    monkeypatch.setattr(follower, "SILENCE_S", 0.05)
    monkeypatch.setattr(follower, "FIRST_FRAME_S", 0.4)
    bluez(Polar("A1"))
    assert isinstance(collect(bool, "Polar H10 A1")[0], Stall)
    assert caplog.text.count("waiting for the first samples") == 1


@pytest.mark.parametrize("announced", [True, False])
def test_a_strap_that_stops_sending_is_started_again(announced, bluez, monkeypatch):
    monkeypatch.setattr(follower, "SILENCE_S", 0.3)
    monkeypatch.setattr(follower, "DEAD_LINK_S", 1000 if announced else 0.6)
    strap = Polar("A1", WAVE)
    bluez(strap)

    def is_back(items):
        if len(items) == 1:
            strap.streaming = False
            announced and strap.notify(strap.control, b"\x01\x00")
        return strap.connections > 1 and isinstance(items[-1], Chunk)

    assert Stall in map(type, collect(is_back, strap.name))


def test_a_strap_is_picked_up_after_the_bluetooth_service_has_died(bluez, monkeypatch, caplog):
    monkeypatch.setattr(follower, "DEAD_LINK_S", 0.5)
    before, after = Polar("A1", WAVE), Polar("A1", WAVE)
    service, tasks = bluez(before), []

    async def restart():
        service.close()
        while "service is not running" not in caplog.text:
            await asyncio.sleep(0.01)
        bluez(after)

    def is_back(items):
        tasks[:] = tasks or [asyncio.create_task(restart())]
        return after.streaming and isinstance(items[-1], Chunk)

    assert Stall in map(type, collect(is_back, before.name))


def test_a_board_that_is_too_slow_stops_the_command(bluez):
    bluez(Uart("ESP32", WAVE, 20, speed=1000))
    with pytest.raises(BeatwireError, match="20 samples a second, too slow"):
        collect(bool, "ESP32")


def test_the_battery_is_shown_and_warned_of_once(bluez, caplog):
    strap, levels = Polar("A1", WAVE, battery=80), [20, 22, 19]
    bluez(strap)

    def drain(items):
        if isinstance(items[-1], Battery):
            if not levels:
                return True
            strap.notify(sig("2a19"), bytes([levels.pop(0)]))

    items = collect(drain, strap.name)
    assert isinstance(items[0], Chunk)
    assert [item.percent for item in items if isinstance(item, Battery)] == [80, 20, 22, 19]
    assert caplog.text.count("battery is low") == 1


def test_a_strap_that_reports_no_contact_has_its_lead_off(bluez):
    strap = Polar("A1", WAVE)
    bluez(strap)

    def take_off_and_put_on(items):
        was_off = any(isinstance(item, Gap) and item.lead_off for item in items)
        strap.notify(sig("2a37"), b"\x16\x3c" if was_off else b"\x14\x00")
        return was_off and isinstance(items[-1], Chunk)

    assert len(collect(take_off_and_put_on, strap.name)) > 2


@pytest.mark.usefixtures("_short_scan")
def test_straps_that_are_absent_or_refuse_do_not_stop_the_others(bluez, caplog):
    present, late, unpaired = (Polar(serial, WAVE) for serial in ("A1", "A2", "A3"))
    late.in_range = False
    unpaired.refuses["WriteValue"] = Refusal("org.bluez.Error.NotPermitted", "Not paired")
    bluez(present, late, unpaired)

    def all_stream(items):
        if {item.device for item in items if isinstance(item, Stall)} >= {"A2", "A3"}:
            late.in_range, unpaired.refuses = True, {}
        return len({item.device for item in items if isinstance(item, Chunk)}) == 3

    collect(all_stream, "A1", "A2", "A3")
    assert caplog.text.count("found no 'A2' yet") == caplog.text.count("A3 needs pairing") == 1


def test_a_namesake_is_not_taken_for_a_board_that_left(bluez):
    board, namesake = Uart("ESP32", WAVE, 250), Uart("ESP32", WAVE, 250)
    namesake.in_range = False
    bluez(board, namesake)

    def swap(items):
        if len(items) == 1:
            board.in_range, namesake.in_range = False, True
        if isinstance(items[-1], Stall):
            asyncio.get_running_loop().call_later(0.3, setattr, board, "in_range", True)
        return Stall in map(type, items) and isinstance(items[-1], Chunk)

    collect(swap, "ESP32")
    assert (board.connections, namesake.connections) == (2, 0)


def test_a_hundred_reconnections_leak_nothing(bluez, monkeypatch):
    monkeypatch.setattr(radio, "POLL_S", 0.001)
    strap, counts, dropped = Polar("A1", WAVE, speed=100), [], set()
    bluez(strap)

    def drop(items):
        if isinstance(items[-1], Stall):
            strap.in_range = True
        elif isinstance(items[-1], Chunk) and strap.connected and strap.connections not in dropped:
            dropped.add(strap.connections)
            if len(dropped) in (3, 103):
                gc.collect()
                kept = sum(type(each) in (BleakClient, BleakScanner, link.Link) for each in gc.get_objects())
                counts.append((psutil.Process().num_fds(), len(asyncio.all_tasks()), kept))
            strap.in_range = False
        return len(counts) == 2

    collect(drop, strap.name)
    assert (np.array(counts[1]) <= np.array(counts[0]) + 2).all(), counts


@pytest.mark.usefixtures("_short_scan")
def test_a_device_that_shares_part_of_an_absent_straps_name_is_let_go(bluez):
    present, late = Polar("A1", WAVE), Polar("B2", WAVE)
    late.in_range = False
    bluez(present, late, Strap("Speaker B200"))

    def has_come(items):
        late.in_range |= (items[-1].device, type(items[-1])) == ("B2", Stall)
        return (items[-1].device, type(items[-1])) == ("B2", Chunk)

    collect(has_come, "A1", "B2")
    assert late.connections == 1


@pytest.mark.usefixtures("_short_scan")
def test_part_of_a_name_is_not_sought_in_the_address_of_a_nameless_device(bluez):
    bluez(Strap("A0-9E-1A-00-00-00"))
    with pytest.raises(BeatwireError, match="found no '9E'"):
        collect(bool, "9E")
