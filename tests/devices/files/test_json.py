import contextlib
import json
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from beatwire import BeatwireError
from beatwire.devices.files import open_recording
from beatwire.devices.files.text import json_document
from beatwire.devices.files.text import lines as line_reader
from tests.devices.files.exports import assert_opens, ecg, lines, samples_of, save

VALUES = ecg(250)
LIST = VALUES.tolist()
TIMES = [row / 250 for row in range(len(LIST))]
PAIRS = list(zip(TIMES, LIST, strict=True))
PACKETS = [(first, LIST[first : first + 25]) for first in range(0, len(LIST), 25)]
START = datetime(2024, 5, 6, 7, 8, 9, tzinfo=UTC)


def iso(seconds):
    return (START + timedelta(seconds=seconds)).isoformat()


def joined(samples):
    return ",".join(map(str, samples))


DOCUMENTS = {
    "pairs": PAIRS,
    "pairs with dates": [(iso(time), value) for time, value in PAIRS],
    "two leads": {"sampling_rate": 250, "I": LIST[::-1], "II": LIST},
    "a header": {"meta": {"samplingRate": "250 Hz", "rr": [800] * 14}, "data": LIST},
    "columns": {"ecgTime": list(map(iso, TIMES)), "ecg": LIST},
    "records": [{"t": time, "v": value, "battery": 80} for time, value in PAIRS],
    "pandas": {"time": dict(enumerate(TIMES)), "ecg": dict(enumerate(LIST))},
    "split": {"columns": ["time", "I", "II"], "data": [(time, -value, value) for time, value in PAIRS]},
    "named leads": {"fs": 250, "leads": [{"name": "V1", "data": LIST[::-1]}, {"name": "II", "data": LIST}]},
    "packets": {"fs": 250, "data": [{"ecg": {"Samples": samples}} for _, samples in PACKETS]},
}
LOGS = {
    "listen's own": [json.dumps({"fs": 250, "index": first, "samples": part}) for first, part in PACKETS],
    "with topics": [f"ecg/bed {json.dumps({'fs': 250, 'samples': part})}" for _, part in PACKETS],
    "times": [
        json.dumps({"ts": iso(first / 250), "hr": 70 + first % 7, "v": part}) for first, part in PACKETS
    ],
    "a time a sample": [
        json.dumps({"time": TIMES[first : first + 25], "ecg": part}) for first, part in PACKETS
    ],
    "one sample": [json.dumps({"t": time, "ecg": value, "acc": [1, value, 3]}) for time, value in PAIRS],
    "a text of samples": [json.dumps({"sample_rate": 250, "ecg": joined(part)}) for _, part in PACKETS],
    "cells": ["time,ecg", *(f'{first / 250},"{part}"' for first, part in PACKETS)],
    "one cell": ["date,frequency,signal,note", f'"2020-01-01 10:00:00",250,"{joined(LIST)}",'],
}
TEXTS = {name: json.dumps(value, indent=1) for name, value in DOCUMENTS.items()}
TEXTS["fenced"] = f"```json\n// at rest\n{TEXTS['two leads']}\n```\n"
LOGS["a remark and commas"] = ["connected", *(f"{row}," for row in LOGS["listen's own"])]
LOGS["a title and units"] = ["Export;;", "date;frequency;signal", ";Hz;mV", f"2020-01-01;250;{joined(LIST)}"]
TEXTS |= {name: lines(rows) for name, rows in LOGS.items()}


@pytest.mark.parametrize("layout", TEXTS)
def test_each_layout_needs_no_flag(tmp_path, caplog, layout):
    recording = assert_opens(save(tmp_path, "saved.txt", TEXTS[layout]), VALUES, 250)
    if layout in ("pairs with dates", "columns", "times"):
        assert recording.start == START
    assert all("skipped" in message for message in caplog.messages)
    assert bool(caplog.messages) == layout.startswith(("a remark", "a title"))


@pytest.mark.parametrize("layout", ["two leads", "with topics", "cells"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("end", ["\r\n", "\r", "\n\n"])
def test_encodings_and_line_ends_change_nothing(tmp_path, layout, encoding, end):
    text = TEXTS[layout].replace("{", '{"für": 1,').strip().replace("\n", end)
    assert_opens(save(tmp_path, "saved.txt", text.encode(encoding)), VALUES, 250)


@pytest.mark.parametrize(
    "text",
    [
        json.dumps(LIST),
        json.dumps(LIST, indent=1),
        lines(json.dumps(part) for _, part in PACKETS),
        lines(joined(part) for _, part in PACKETS),
        lines(f"ecg/data {joined(part)}" for _, part in PACKETS),
        lines(json.dumps({"d": {"ecg": {"start": first, "data": part}}}) for first, part in PACKETS),
        lines(json.dumps({"seq": first // 25, "ppg": {"fs": 64}, "ecg": part}) for first, part in PACKETS),
    ],
    ids=range(7),
)
def test_a_rate_is_never_made_up(tmp_path, text):
    path = save(tmp_path, "saved.json", text)
    with pytest.raises(BeatwireError, match="--fs"):
        open_recording(path)
    assert_opens(path, VALUES, 250, fs=250)


@pytest.mark.parametrize("block", [1 << 20, 9000])
@pytest.mark.parametrize(("field", "scale"), [("index", 1), ("seq", 1 / 25), ("start", 4)])
def test_lost_repeated_late_and_broken_messages(tmp_path, monkeypatch, caplog, block, field, scale):
    monkeypatch.setattr(line_reader, "BLOCK_BYTES", block)
    rows = [
        json.dumps({"fs": 250, field: round(first * scale), "samples": part, "lead_off": first == 2500})
        for first, part in PACKETS
    ]
    rows[60] = rows[60][:50]
    rows[20:23] = [rows[21], rows[22], rows[20], rows[22], '{"status": "online"}']
    del rows[10]
    expected = VALUES.copy()
    expected[250:275] = expected[1500:1525] = expected[2500:2525] = np.nan
    recording = assert_opens(save(tmp_path, "saved.log", lines(rows)), expected, 250)
    assert recording.lead_off == ((2500, 2525),)
    assert "skipped 1 line" in caplog.text


@pytest.mark.parametrize(
    ("make", "choice"),
    [
        (lambda name, part: f"ecg/{name} {json.dumps({'samples': part})}", "topic=ecg/"),
        (lambda name, part: json.dumps({"patient_id": name, "ecg_batch": part}), "patient_id="),
    ],
)
def test_the_messages_of_two_devices_are_not_one_signal(tmp_path, make, choice):
    rows = (row for _, part in PACKETS for row in (make("a", part[::-1]), make("b", part)))
    path = save(tmp_path, "ward.log", lines(rows))
    with pytest.raises(BeatwireError, match=f"--lead {choice}a"):
        open_recording(path, fs=250)
    assert_opens(path, VALUES, 250, fs=250, lead=f"{choice}b")


def test_rows_that_are_whole_recordings_are_not_joined(tmp_path):
    first, second = ecg(250, 60).reshape(2, -1)
    rows = [f'2020-01-0{day} 10:00:00,250,"{joined(part)}"' for day, part in ((5, first), (2, second))]
    path = save(tmp_path, "signal.csv", lines("date,frequency,signal", rows))
    with pytest.raises(BeatwireError, match="--lead recording=1"):
        open_recording(path)
    assert assert_opens(path, second, 250, lead="recording=2").start == datetime(2020, 1, 2, 10)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TEXTS["two leads"][:-99], r"broken JSON at line \d+"),
        ("[" * 20_000, "nested too deeply"),
        ('{"heart_rate": [70, 71]}', "no array of samples"),
        (lines(['{"status": "online"}'] * 9), "found no samples"),
        ("[" + "[]," * 30_000 + "[]]", "too many values.*JSON Lines"),
        (
            lines(json.dumps({"fs": 250 + first // 2000 * 250, "ecg": part}) for first, part in PACKETS),
            "changes",
        ),
    ],
    ids=range(6),
)
def test_what_cannot_be_read_names_the_cause(tmp_path, monkeypatch, text, message):
    monkeypatch.setattr(json_document, "MAX_VALUES", 50_000)
    with pytest.raises(BeatwireError, match=message):
        open_recording(save(tmp_path, "saved.json", text))


KEYS = st.sampled_from(
    ["ecg", "samples", "fs", "time", "index", "name", "device", "unit", "a.b", "", "\ud800"]
)
LEAVES = st.sampled_from(
    [None, True, 0, 250, -1.5, 1e308, 10**400, "", "a", "1,2", iso(0), LIST[:60], TIMES[:60]]
)
ANY = st.recursive(
    LEAVES, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner), max_leaves=6
)


@pytest.mark.filterwarnings("error")
@given(
    values=st.lists(ANY, min_size=1, max_size=3),
    copies=st.sampled_from([1, 4]),
    fs=st.sampled_from([None, 250]),
)
def test_any_json_is_read_or_refused(tmp_path_factory, values, copies, fs):
    path = save(tmp_path_factory.getbasetemp(), "any.json", lines(map(json.dumps, values * copies)))
    with contextlib.suppress(BeatwireError):
        recording = open_recording(path, fs=fs)
        assert len(samples_of(recording)) == recording.length
