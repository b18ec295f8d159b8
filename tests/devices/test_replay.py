import asyncio
import math
import subprocess

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from beatwire import BeatwireError, Monitor
from beatwire.devices import replay
from beatwire.devices.files import open_demo
from beatwire.devices.replay import parse_speed, replay_recording
from beatwire.stream.source import Gap
from tests.devices.files import exports
from tests.devices.files.exports import ecg, lines, samples_of
from tests.helpers import parse_events, run_beatwire, start_beatwire


@pytest.mark.parametrize("speed", [0.5, 1, 10])
def test_pace_does_not_drift_though_every_sleep_and_chunk_runs_late(monkeypatch, speed):
    now = 100.0

    async def oversleep(seconds):
        nonlocal now
        now += seconds + 0.007

    async def listen():
        nonlocal now
        monkeypatch.setattr(asyncio.get_running_loop(), "time", lambda: now)
        received, lags = 0, []
        async for chunk in replay_recording(open_demo(), speed=speed):
            received += len(chunk.samples)
            lags.append(now - 100 - received / 360 / speed)
            now += 0.011
        return received, lags

    monkeypatch.setattr(replay.asyncio, "sleep", oversleep)
    received, lags = asyncio.run(listen())
    assert received == 108_000
    assert 0 <= min(lags) <= max(lags) < 0.03


def test_start_and_stop_pick_a_span():
    async def collect():
        source = replay_recording(open_demo(), device="bed", speed=math.inf, start_s=170, stop_s=250.5)
        return [chunk async for chunk in source]

    chunks = asyncio.run(collect())
    assert {(chunk.device, chunk.fs) for chunk in chunks} == {("bed", 360)}
    assert_array_equal(
        np.concatenate([chunk.samples for chunk in chunks]), samples_of(open_demo())[61_200:90_180]
    )


@pytest.mark.parametrize(
    ("start", "stop", "message"),
    [
        (-1, None, "from 0 up"),
        (math.nan, None, "from 0 up"),
        (5, 5, "must come after"),
        (300, None, "lasts 300 s"),
    ],
)
def test_a_senseless_span_is_refused(start, stop, message):
    with pytest.raises(BeatwireError, match=message):
        replay_recording(open_demo(), start_s=start, stop_s=stop)


def test_a_long_gap_is_one_item_and_chunks_carry_the_unit(tmp_path):
    values = ecg(250)
    rows = (f"{row / 250 + 518_400 * (row >= 1000):.3f},{value}" for row, value in enumerate(values))
    recording = exports.open_text(tmp_path, lines("time,ECG (mV)", rows))

    async def collect():
        return [item async for item in replay_recording(recording, speed=math.inf)]

    before, gap, after = asyncio.run(collect())
    assert gap == Gap("export", 250, 518_400 * 250)
    assert_array_equal(np.concatenate([before.samples, after.samples]), values)
    assert before.unit == after.unit == "mV"


def test_speeds():
    assert [parse_speed(text) for text in ("1", "0.5", "8x", "MAX")] == [1, 0.5, 8, math.inf]
    for text in ("0", "-2", "nan", "fast", ""):
        with pytest.raises(BeatwireError, match="above 0, or max"):
            parse_speed(text)


def test_the_demo_starts_light_credits_its_data_and_ends_with_a_summary():
    result = run_beatwire("demo", env={"PYTHONPROFILEIMPORTTIME": 1})
    loaded = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert "beatwire.devices.files.wfdb_record" in loaded
    assert not loaded & {"wfdb", "pandas", "sklearn", "scipy.signal", "matplotlib", "edfio"}
    assert result.returncode == 0
    assert "MIT-BIH" in result.stderr
    assert "no evidence of accuracy" in result.stderr
    assert "Summary of demo (5:00)" in result.stdout


def test_record_221_by_its_short_name(data):
    result = run_beatwire("replay", "mitdb/221", "--speed", "max", "--jsonl")
    beats = parse_events(result.stdout, "beat")
    assert result.returncode == 0
    assert "reading MLII at 360 Hz" in result.stderr
    assert {beat["device"] for beat in beats} == {"221"}
    # The reference has 2,427 beats, 396 of them ventricular.
    assert len(beats) == pytest.approx(2427, abs=12)
    assert sum(beat["label"] == "V" for beat in beats) == pytest.approx(396, abs=20)


def test_a_live_pipe_gives_beats_before_it_ends_and_then_reports_its_silence():
    text = exports.plain().text
    options = {"stdin": subprocess.PIPE, "encoding": "utf-8"}
    with start_beatwire("replay", "-", "--speed", "max", "--jsonl", **options) as process:
        process.stdin.write(text)
        process.stdin.flush()
        early = "".join(iter(lambda: _line_unless(process, "no_data"), ""))
        process.terminate()  # with the pipe still open
        assert process.wait() == 0
        assert "Traceback" not in process.stderr.read()
    beats = parse_events(early, "beat")
    assert len(beats) >= 15
    expected = [event for event in Monitor(360).push(ecg()) if event.type == "beat"]
    assert beats == [{**beat.to_dict(), "device": "stdin"} for beat in expected[: len(beats)]]


def _line_unless(process, word):
    line = process.stdout.readline()
    assert line, "the output ended early"
    return "" if word in line else line


def test_a_flat_file_gives_no_beats_and_says_why():
    result = run_beatwire("replay", "-", "--fs", 250, "--speed", "max", "--jsonl", input="512\n" * 5000)
    assert result.returncode == 0
    assert parse_events(result.stdout, "beat") == []
    assert parse_events(result.stdout, "alert")
    assert "column 1 of stdin is flat" in result.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.csv"], "found no file or record absent.csv"),
        (["somedb/100"], "set BEATWIRE_DATA"),
        (["ecg.csv", "--lead", "V9", "--fs", "360"], "no lead 'V9'"),
        (["ecg.csv", "--fs", "20"], "too slow to hold a QRS"),
        (["ecg.csv"], "--fs"),
        (["-"], "no samples"),
    ],
)
def test_bad_input_gets_one_line_and_a_failure(tmp_path, arguments, message):
    (tmp_path / "ecg.csv").write_text(lines(map(str, ecg())))
    result = run_beatwire("replay", *arguments, "--jsonl", cwd=tmp_path, input="")
    assert (result.returncode, result.stdout) == (1, "")
    assert "Traceback" not in result.stderr
    assert result.stderr.splitlines()[-1].startswith("beatwire: error: ")
    assert message in result.stderr.splitlines()[-1]
