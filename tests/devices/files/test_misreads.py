"""Files that could pass for one signal at some rate, and files that only look as if they were several."""

import json

import numpy as np
import pytest
from scipy.io import savemat

from beatwire import BeatwireError
from beatwire.devices.files import open_recording
from tests.devices.files.exports import assert_opens, ecg, lines, samples_of, save
from tests.devices.files.test_guesses import PULSE, TIMES, VALUES, table

OTHER = -VALUES / 2
STARTS = range(0, len(VALUES), 50)


def in_turn(*columns):
    return np.array(columns, object).ravel("F").tolist()


def as_json(value):
    return json.dumps(value, default=np.ndarray.tolist)


@pytest.mark.parametrize(
    "variables",
    [
        {"ecg": VALUES, "fsECG": 250, "ppg": PULSE, "fs": 100},
        {"ECG": VALUES, "ECGfs": 250, "PPG": PULSE, "PPGfs": 100},
        {"ecg": VALUES, "fsample": 250},
        {"ecg": VALUES, "t": 739_000.5 + TIMES / 86_400},
        {"ecg_template": VALUES[:500], "ecg_raw": VALUES, "fs": 250},
    ],
)
def test_matlab_rates_and_signals_are_matched(tmp_path, variables):
    savemat(tmp_path / "saved.mat", variables)
    assert_opens(tmp_path / "saved.mat", VALUES, 250)


@pytest.mark.parametrize("other", [{"fs_video": 60}, {"camera": {"fs": 60}}, {"notch": {"freq": 50}}])
def test_the_rate_of_a_camera_or_a_filter_is_not_borrowed(tmp_path, other):
    savemat(tmp_path / "saved.mat", {"ecg": VALUES, **other})
    with pytest.raises(BeatwireError, match="states no sampling rate"):
        open_recording(tmp_path / "saved.mat")


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("ppg_fs,ecg_fs", [[100] * 3000, [250] * 3000]),
        ("Sample rate (kHz)", [[0.25] * 3000]),
        ("time of day", [36_000 + TIMES]),
        ("time,recording", [TIMES, [0] * 100 + [1] * 2900]),
        ("time,led", [TIMES, ["on", "off"] * 1500]),
        ("time,tags", [TIMES, ['"1,2,3,4,5,6,7,8,9,10"'] * 3000]),
    ],
)
def test_columns_beside_the_ecg_do_not_mislead(tmp_path, caplog, header, columns):
    assert_opens(table(tmp_path, f"{header},ecg", *columns, VALUES), VALUES, 250)
    assert not caplog.text


@pytest.mark.parametrize(
    ("field", "keys", "values"),
    [
        ("channel", [1, 2] * 3000, in_turn(VALUES, OTHER)),
        ("lead", ["II"] * 3000 + ["I"] * 3000, [*VALUES, *OTHER]),
        ("device", ["a", "b"] * 3000, in_turn(VALUES, OTHER)),
    ],
)
def test_signals_are_told_apart_without_times(tmp_path, field, keys, values):
    columns = save(tmp_path, "saved.json", as_json({field: keys, "value": values}))
    for path in (table(tmp_path, f"{field},value", keys, values), columns):
        with pytest.raises(BeatwireError, match=f"mixes.*--lead {field}={keys[0]}"):
            open_recording(path, fs=250)
        assert_opens(path, VALUES, 250, fs=250, lead=f"{field}={keys[0]}")
        assert open_recording(path, fs=250, lead=f"{field}=any,value").length == 6000
        with pytest.raises(BeatwireError, match="no rows whose"):
            open_recording(path, fs=250, lead=f"{field}=z")


@pytest.mark.parametrize(
    ("form", "choice"),
    [('10{}/ecg {{"samples": {}}}', "topic=101/ecg"), ('{{"id": {}, "samples": {}}}', "id=1")],
)
def test_the_messages_of_numbered_devices_are_not_merged(tmp_path, form, choice):
    rows = (
        form.format(key, as_json(one[at : at + 50]))
        for at in STARTS
        for key, one in enumerate([OTHER, VALUES])
    )
    path = save(tmp_path, "saved.log", lines(rows))
    with pytest.raises(BeatwireError, match="mixes"):
        open_recording(path, fs=250)
    assert_opens(path, VALUES, 250, fs=250, lead=choice)


@pytest.mark.parametrize(
    ("values", "warned"), [(in_turn(VALUES, OTHER), True), (VALUES + 2 * np.sin(100 * np.pi * TIMES), False)]
)
def test_samples_that_take_turns_draw_a_warning_and_hum_does_not(tmp_path, caplog, values, warned):
    open_recording(table(tmp_path, "ecg", values), fs=250)
    assert ("several signals in turn" in caplog.text) == warned


@pytest.mark.parametrize(
    ("text", "lead"),
    [
        (as_json({"data": [{"id": "I", "samples": OTHER}, {"id": "II", "samples": VALUES}]}), None),
        (as_json([{"type": "ppg", "samples": PULSE}, {"type": "ecg", "samples": VALUES}]), None),
        (as_json({"leads": [{"samples": OTHER}, {"samples": VALUES}]}), "2"),
        (as_json(VALUES.reshape(-1, 20)), None),
        (as_json(VALUES.reshape(-1, 200)), None),
        (lines("[", (f"{value}," for value in VALUES)), None),
    ],
    ids=["ids", "types", "unnamed", "packets", "long packets", "unclosed"],
)
def test_json_leads_are_kept_apart_and_packets_are_joined(tmp_path, text, lead):
    assert_opens(save(tmp_path, "saved.json", text), VALUES, 250, fs=250, lead=lead)


def test_json_keys_that_are_times_give_the_rate_and_the_gaps(tmp_path, caplog):
    rows = {1_700_000_000_000 + 4 * row: value for row, value in enumerate(ecg(250)) if not 500 <= row < 750}
    recording = open_recording(save(tmp_path, "saved.json", as_json({"ecg": rows})))
    assert recording.fs == 250
    assert np.flatnonzero(np.isnan(samples_of(recording))).tolist() == list(range(500, 750))
    assert not caplog.text


@pytest.mark.parametrize(
    ("make", "error"),
    [
        (
            lambda at: {"sampleRate": 250 if at < 1500 else 500, "samples": VALUES[at : at + 50]},
            "changes from 250 to 500",
        ),
        (
            lambda at: {"fs": 250, "samples": np.column_stack([VALUES, OTHER])[at : at + 50]},
            "found no samples",
        ),
    ],
)
def test_messages_that_cannot_be_played_as_one_signal_are_refused(tmp_path, make, error):
    with pytest.raises(BeatwireError, match=error):
        open_recording(save(tmp_path, "saved.jsonl", lines(as_json(make(at)) for at in STARTS)))


def test_python_objects_beside_the_ecg_are_left_unread(tmp_path):
    np.savez(tmp_path / "saved.npz", ecg=VALUES, fs=250, notes=np.array({"a": 1}))
    assert_opens(tmp_path / "saved.npz", VALUES, 250)


def test_a_second_lead_far_down_the_table_is_noticed(tmp_path):
    values = ecg(500)
    path = table(tmp_path, "lead,value", ["I"] * 6000 + ["II"] * 6000, [*-values, *values])
    with pytest.raises(BeatwireError, match="mixes"):
        open_recording(path, fs=500)
    assert_opens(path, values, 500, fs=500, lead="lead=II")
