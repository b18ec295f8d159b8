"""`--record`, through the command line."""

import asyncio
import csv
import math
import os
from pathlib import Path

import numpy as np
import pytest
import wfdb

from beatwire import Beat
from beatwire.devices.files import open_demo, open_recording
from beatwire.devices.replay import replay_recording
from beatwire.monitor import monitor_factory
from beatwire.outputs.base import Output
from beatwire.outputs.recording import Recorder
from beatwire.runtime.router import Router
from beatwire.stream.source import Chunk, Gap
from tests.devices.files.exports import samples_of
from tests.helpers import parse_events, run_beatwire, start_beatwire

needs_posix = pytest.mark.skipif(os.name != "posix", reason="needs pseudo-terminals and file size limits")


class Collector(Output):
    def __init__(self):
        self.seen = {}

    def events(self, stream, events):
        self.seen.setdefault(stream.device, []).extend(events)


def monitor(source, *outputs):
    collector = Collector()
    asyncio.run(Router(monitor_factory(), [*outputs, collector], live=False).run(source))
    return collector.seen


def outline(events):
    """What rounding in the last digits of a sample must not change."""
    return [(event.sample, event.label) if isinstance(event, Beat) else event[:2] for event in events]


def test_several_devices_with_gaps_replay_to_the_same_events(tmp_path):
    signal = samples_of(open_demo())
    devices = {
        "millivolts": signal,
        "counts": np.rint(signal * 200 + 1024),
        "volts": signal * -math.pi / 3000,
    }

    async def source():
        for start in range(0, len(signal), 100):
            for device, samples in devices.items():
                if 20_000 <= start < 23_000 or start == 50_000:
                    yield Gap(device, 360, 100, lead_off=start < 50_000)
                else:
                    yield Chunk(device, 360, samples[start : start + 100])

    live = monitor(source(), Recorder(tmp_path))
    for device, events in live.items():
        (header,) = tmp_path.glob(f"{device}_{'[0-9]' * 8}_{'[0-9]' * 6}.hea")
        again = monitor(replay_recording(open_recording(header), device=device, speed=math.inf))[device]
        assert sum(isinstance(event, Beat) for event in events) > 450
        assert ("lead_off", "start") in outline(again)
        if device == "volts":  # these are stored rounded
            again, events = (outline(e for e in run if e.type != "vitals") for run in (again, events))
        assert again == events
    assert len(live) == 3


def test_hours_with_no_signal_cost_no_more_disk_than_minutes(tmp_path):
    signal = samples_of(open_demo())[:3600]

    async def source(gap_s):
        for item in (Chunk("ann", 360, signal), Gap("ann", 360, gap_s * 360), Chunk("ann", 360, signal)):
            yield item

    sizes = []
    for gap_s in (120, 3 * 3600):
        monitor(source(gap_s), Recorder(tmp_path / str(gap_s)))
        sizes.append(sum(path.stat().st_size for path in (tmp_path / str(gap_s)).iterdir()))
    assert sizes[1] < 1.05 * sizes[0] < 100_000


@needs_posix
def test_a_serial_stream_is_recorded_killed_replayed_and_reported_on(tmp_path):
    folder = tmp_path / "night"
    with start_beatwire("simulate", "--board", "olimex", "--speed", 20) as board:
        try:
            port = board.stdout.readline().strip()
            arguments = ("serial", port, "--board", "olimex", "--fs", 250, "--record", folder, "--jsonl")
            with start_beatwire(*arguments) as process:
                printed = []
                for line in process.stdout:
                    printed += parse_events(line)
                    if printed[-1]["time"] > 40:
                        break
                process.kill()
                printed += parse_events(process.stdout.read().rpartition("\n")[0])
        finally:
            board.terminate()
    reached = max(event["time"] for event in printed)
    assert reached > 40

    (header,) = folder.glob("*.hea")
    record = wfdb.rdrecord(header.with_suffix(""))
    assert record.sig_len / record.fs > reached - 1
    assert record.base_datetime is not None

    def beats(events, until):
        return [(e["sample"], e["label"]) for e in events if e["type"] == "beat" and e["time"] < until]

    live = beats(printed, reached - 4)  # a beat is reported up to 2.5 s after its time
    marks = wfdb.rdann(str(header.with_suffix("")), "beats")
    assert len(live) > 50
    assert list(zip(marks.sample, marks.symbol, strict=True))[: len(live)] == live
    assert beats(parse_events(header.with_suffix(".jsonl").read_text()), reached - 4) == live
    replayed = run_beatwire("replay", folder, "--speed", "max", "--jsonl")
    assert beats(parse_events(replayed.stdout), reached - 4) == live

    assert (
        run_beatwire("report", folder, "-o", "page.html", "--csv", "beats.csv", cwd=tmp_path).returncode == 0
    )
    assert header.stem in Path(tmp_path, "page.html").read_text(encoding="utf-8")
    with open(tmp_path / "beats.csv", newline="") as file:
        assert [(int(row["sample"]), row["label"]) for row in csv.DictReader(file)][: len(live)] == live


@needs_posix
def test_monitoring_goes_on_when_the_disk_is_full(tmp_path):
    import resource

    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))

    events = monitor(replay_recording(open_demo(), speed=math.inf))["demo"]
    expected = [{**event.to_dict(), "device": "demo"} for event in events]
    result = run_beatwire("demo", "--jsonl", "--record", tmp_path, preexec_fn=limit_files)
    assert (result.returncode, parse_events(result.stdout)) == (0, expected)
    assert "the disk is full" in result.stderr
    assert "the recording of demo is incomplete" in result.stderr
    (header,) = tmp_path.glob("*.hea")
    kept = wfdb.rdrecord(header.with_suffix("")).p_signal[:, 0]
    assert len(kept) > 20_000
    assert list(kept) == list(samples_of(open_demo())[: len(kept)])
    assert parse_events(header.with_suffix(".jsonl").read_text())[:100] == expected[:100]
