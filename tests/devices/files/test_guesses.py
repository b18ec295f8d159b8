"""The choice of signal and rate, and the warnings when either looks wrong."""

import os
import sys
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest
from scipy.io import savemat

from beatwire import BeatwireError
from beatwire.devices.files import open_recording
from beatwire.devices.files.text import lines as line_reader
from tests.devices.files import exports
from tests.devices.files.exports import assert_opens, ecg, lines, samples_of, save
from tests.helpers import parse_events, run_beatwire

VALUES = ecg(250)
TIMES = np.arange(len(VALUES)) / 250
PULSE = np.sin(7 * TIMES)


def table(folder, header, *columns):
    return save(
        folder, "saved.csv", lines(header, (",".join(map(str, row)) for row in zip(*columns, strict=True)))
    )


def sinus(rate=72, seconds=40):
    """Narrow beats with T waves, at 500 Hz."""
    phase = np.arange(500 * seconds) / 500 % (60 / rate)
    waves = [(0.1, 0.011, 1.0), (0.125, 0.008, -0.2), (0.1 + 0.25 * (60 / rate) ** 0.5, 0.04, 0.25)]
    signal = sum(height * np.exp(-0.5 * ((phase - at) / width) ** 2) for at, width, height in waves)
    return (signal + np.random.default_rng(0).normal(0, 0.005, len(phase))).round(3)


@pytest.mark.parametrize(
    "variables",
    [
        {"ppg": {"wave": PULSE[::2], "fs": 125}, "ecg": {"signal": VALUES, "fs": 250}, "resp": {"fs": 25}},
        {"a": {"x": VALUES, "fs": 250}, "b": {"x": PULSE, "fs": 125}},
        {"ecg": VALUES, "fs_ecg": 250, "ppg": PULSE, "fs_ppg": 125},
        {"t_ecg": TIMES, "ecg": VALUES, "t_ppg": 2 * TIMES, "ppg": PULSE},
        {"t": TIMES, "ecg": VALUES},
        {
            "ecg_gain": np.ones(3000),
            "ecg_peaks": np.arange(60),
            "ecg_beat": VALUES[:99],
            "y": VALUES,
            "fs": 250,
        },
        {"data": np.column_stack([TIMES, PULSE, VALUES])},
        {"data": np.array([-VALUES, VALUES]), "labels": ["V1", "II"], "header": {"SampleRate": 250}},
        {"channels": [{"label": "Pleth", "x": PULSE, "fs": 125}, {"label": "ECG", "x": VALUES, "fs": 250}]},
    ],
)
def test_a_matlab_signal_gets_its_own_rate(tmp_path, variables):
    savemat(tmp_path / "saved.mat", variables)
    assert_opens(tmp_path / "saved.mat", VALUES, 250)


def test_another_signals_rate_is_not_borrowed(tmp_path):
    savemat(tmp_path / "saved.mat", {"ecg": VALUES, "ppg": {"wave": PULSE, "fs": 125}})
    with pytest.raises(BeatwireError, match="--fs"):
        open_recording(tmp_path / "saved.mat")


@pytest.mark.parametrize(
    ("header", "first"),
    [
        ("ecgTimestamp,ecgValue", 1_700_000_000_000 + 4 * np.arange(3000)),
        ("ecg_t,ecg", TIMES),
        ("ecg 1,ecg 2", TIMES),
        ("Time (min),ECG", [f"{time / 60:g}" for time in TIMES]),
        ("hours,ECG", TIMES / 3600),
        ("# Time unit: minutes\ntime,ECG", TIMES / 60),
        ("# fs = 250\ntime,ECG", TIMES / 60),
        ("4 msec/sample\nmin,CH1\n,3000", TIMES / 60),
        ("frequency,ecg", [250] * 3000),
        ("fs = 250\necg_gain,value", [6] * 3000),
        ("fs = 250\necg events,value", [1, 5, 3] + [""] * 2997),
    ],
)
def test_the_first_column_is_known_by_what_it_holds(tmp_path, caplog, header, first):
    assert_opens(table(tmp_path, header, first, VALUES), VALUES, 250)
    assert not caplog.text


@pytest.mark.parametrize(
    ("start", "form"), [("12:59", "%I:%M:%S.%f"), ("23:59", "%I:%M:%S.%f"), ("9:59", "%M:%S.%f")]
)
def test_a_clock_that_comes_round_makes_no_gap(tmp_path, start, form):
    first = datetime.strptime(start, "%H:%M") + timedelta(seconds=55)
    stamps = [f"{first + timedelta(seconds=time):{form}}" for time in TIMES]
    assert_opens(table(tmp_path, "time,ecg", stamps, VALUES), VALUES, 250)


def test_the_times_overrule_a_header_that_is_nearly_right(tmp_path):
    values = ecg(499.31, 30)
    times = (np.arange(len(values)) / 499.31).round(4)
    assert_opens(table(tmp_path, "# Sampling rate: 500 Hz\ntime,ecg", times, values), values, 499.31)


@pytest.mark.parametrize("jitter", [0.005, 0.04])
@pytest.mark.parametrize("packet", [10, 73])
def test_stamps_that_step_backward_give_the_rate_and_only_the_true_gap(tmp_path, caplog, jitter, packet):
    values = ecg(130, 90)
    rows = np.delete(np.arange(len(values)), slice(7300, 8030))
    times = 1.7e9 + rows / 130 + np.random.default_rng(0).uniform(0, 2 * jitter, len(values))[rows // packet]
    recording = open_recording(table(tmp_path, "time,ecg", times.round(3), values[rows]))
    samples = samples_of(recording)
    assert recording.fs == pytest.approx(130, rel=0.002)
    assert np.count_nonzero(np.diff(np.isnan(samples))) == 2
    assert np.isnan(samples).sum() == pytest.approx(730, abs=15)
    assert not caplog.text


def test_stamps_that_lose_digits_as_they_grow_make_no_gaps(tmp_path, monkeypatch):
    monkeypatch.setattr(line_reader, "BLOCK_BYTES", 20_000)
    values = ecg(250, 40)
    stamps = [f"{980 + row / 250:g}" for row in range(len(values))]
    assert_opens(table(tmp_path, "time,ecg", stamps, values), values, 250)


@pytest.mark.parametrize(
    ("field", "keys", "interleaved"),
    [
        ("device", "ab", True),
        ("deviceId", "12", False),
        ("who", "ab", False),
        ("lead", ["I", "II"], True),
        ("x", "78", True),
    ],
)
def test_the_rows_of_two_signals_are_not_merged(tmp_path, field, keys, interleaved):
    columns = [np.array(pair) for pair in ([TIMES, TIMES], [[key] * 3000 for key in keys], [-VALUES, VALUES])]
    path = table(
        tmp_path, f"time,{field},ecg", *(pair.ravel("F" if interleaved else "C") for pair in columns)
    )
    with pytest.raises(BeatwireError, match=f"saved.csv mixes.*--lead {field}={keys[0]}"):
        open_recording(path)
    assert_opens(path, VALUES, 250, lead=f"{field}={keys[1]}")
    assert_opens(path, -VALUES, 250, lead=f"{field}={keys[0]},ecg")
    with pytest.raises(BeatwireError, match="no rows whose"):
        open_recording(path, lead=f"{field}=z")


def test_a_second_device_far_into_the_file_is_noticed(tmp_path, monkeypatch):
    monkeypatch.setattr(line_reader, "BLOCK_BYTES", 20_000)
    path = table(tmp_path, "device,ecg", ["a"] * 3000 + ["b"] * 3000, [*-VALUES, *VALUES])
    with pytest.raises(BeatwireError, match="mixes"):
        open_recording(path, fs=250)
    assert_opens(path, VALUES, 250, fs=250, lead="device=b")


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("doing", np.repeat(["sit", "walk"], 1500)),
        ("seq", np.arange(3000) % 16),
        ("pin", [f"A1:{row % 2}" for row in range(3000)]),
        ("recording", np.rint(99 * PULSE)),
    ],
)
def test_other_columns_of_few_values_are_no_second_device(tmp_path, name, cells):
    arrivals = (np.arange(3000) // 8 * 0.032).round(3)
    assert_opens(table(tmp_path, f"time,{name},ecg", arrivals, cells, VALUES), VALUES, 250)


@pytest.mark.parametrize(
    ("make", "start"),
    [
        (exports.apple, datetime(2024, 5, 6, 7, 8, 9, tzinfo=timezone(timedelta(hours=2)))),
        (exports.polar_logger, datetime(2024, 5, 6, 7, 8, 9)),
        (exports.movesense, datetime.fromtimestamp(1_700_000_000, UTC)),
        (exports.apple_german, None),
        (exports.plain, None),
    ],
)
def test_the_start_is_taken_where_the_file_gives_one(tmp_path, make, start):
    assert exports.open_text(tmp_path, make().text).start == start


@pytest.mark.parametrize(
    ("name", "make", "fs", "warning"),
    [
        ("EEG Fp1", sinus, 500, "EEG Fp1 of saved.csv is named as something other than an ECG"),
        ("x", lambda: np.random.default_rng(0).normal(size=9000), 250, "no clear QRS"),
        (
            "x",
            lambda: np.arange(9000) % 250 + np.random.default_rng(0).normal(size=9000),
            250,
            "no clear QRS",
        ),
        ("x", lambda: PULSE, 250, "no clear QRS"),
        ("x", lambda: np.zeros(9000), 250, "flat throughout"),
        ("ecg", sinus, 250, "slow and wide (36 a minute)"),
        ("ecg", sinus, 125, "slow and wide (18 a minute)"),
        ("ecg", sinus, 1000, "fast and narrow (144 a minute)"),
        ("ecg", sinus, 2000, "fast and narrow (288 a minute)"),
        ("ecg", lambda: sinus(36), 500, None),
        ("ecg", lambda: sinus(170), 500, None),
        ("ecg", lambda: np.concatenate([np.zeros(40_000), sinus()]), 500, None),
    ],
)
def test_a_doubtful_signal_is_named_before_it_is_played(tmp_path, caplog, name, make, fs, warning):
    values = make()
    open_recording(table(tmp_path, f"{name},marker", values, [0] * len(values)), fs=fs, lead=name)
    assert [warning in message for message in caplog.messages] == ([True] if warning else [])


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such names")
def test_a_file_name_that_is_not_utf8_names_the_device(tmp_path):
    path = save(tmp_path, os.fsdecode(b"M\xfcller.csv"), exports.plain().text)
    result = run_beatwire("replay", path, "--speed", "max", "--jsonl", "--record", tmp_path / "kept")
    assert result.returncode == 0, result.stderr
    assert {beat["device"] for beat in parse_events(result.stdout, "beat")} == {"Müller"}
