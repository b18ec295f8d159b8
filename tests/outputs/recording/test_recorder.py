"""The recorder, driven as the runtime drives it, with `wfdb` as the judge of its files."""

import asyncio
import contextlib
import json
import logging
import math
import shutil
import threading
import time
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest
import wfdb
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from beatwire import Alert, Beat, BeatwireError, Monitor
from beatwire.devices.files import open_recording
from beatwire.devices.replay import replay_recording
from beatwire.outputs.base import Stream
from beatwire.outputs.recording import Recorder, recorder, writer
from beatwire.stream.events import Mark
from beatwire.stream.source import Chunk, Gap
from tests.devices.files.exports import counts, ecg, samples_of


class Session:
    """Waits for the disk after each step, as a source in real time does in effect."""

    patient = True

    def __init__(self, folder, device="bed", fs=360.0, started=None, position=0, monitor=None, alerts=None):
        self.folder = folder
        self.recorder = Recorder(folder)
        self.stream = Stream(device, fs, monitor or Monitor(fs), started, position, alerts or {})
        self.recorder.begin(self.stream)

    def push(self, samples, size=36, unit=None):
        for start in range(0, len(samples), size):
            chunk = np.asarray(samples[start : start + size], float)
            self.recorder.signal(self.stream, Chunk(self.stream.device, self.stream.fs, chunk, unit))
            self.stream.position += len(chunk)
            self.settle()
        return self

    def skip(self, length, lead_off=False):
        self.recorder.signal(self.stream, Gap(self.stream.device, self.stream.fs, length, lead_off))
        self.stream.position += length
        return self.settle()

    def emit(self, *events):
        self.recorder.events(self.stream, list(events))
        return self.settle()

    def settle(self):
        while self.patient and not self.recorder._disk.idle:
            time.sleep(0.0002)
        return self

    def end(self):
        asyncio.run(self.recorder.close())
        return self.record

    @property
    def record(self):
        return str(max(self.folder.glob("*.beats")).with_suffix(""))


def read_back(record):
    theirs = wfdb.rdrecord(record).p_signal[:, 0]
    assert_array_equal(samples_of(open_recording(record)), theirs)
    return theirs


def beat(sample, label="N"):
    return Beat(sample / 360, sample, label, 0.9, None)


@pytest.mark.parametrize("values", [ecg(), counts(360), counts(360) * 8000 - 2**23, np.zeros(500)])
def test_counts_and_decimals_are_stored_exactly(tmp_path, values):
    record = Session(tmp_path).push(values).end()
    assert_array_equal(read_back(record), values)
    header = wfdb.rdrecord(record, physical=False)
    assert header.checksum[0] % 65536 == header.calc_checksum()[0]
    assert len(list(tmp_path.glob("*.hea"))) == 1


@pytest.mark.parametrize("scale", [1e-9, 1e-3, 1, 1e3, 1e12])
def test_any_unit_keeps_its_precision_after_a_blank_start(tmp_path, scale):
    values = np.concatenate((np.full(400, np.nan), np.zeros(400), ecg() * math.pi * scale))
    assert_allclose(read_back(Session(tmp_path).push(values).end()), values, rtol=0, atol=1e-6 * scale)


def test_a_huge_spike_costs_no_precision_elsewhere(tmp_path):
    values = ecg()
    values[1000], values[3000] = 1e30, np.inf
    stored = read_back(Session(tmp_path).push(values).end())
    assert stored[1000] == pytest.approx(1e30, rel=1e-6)
    values[3000] = np.nan
    assert_array_equal(np.delete(stored, slice(900, 1080)), np.delete(values, slice(900, 1080)))


def test_gaps_are_kept_and_long_ones_take_no_room(tmp_path):
    values = ecg()
    record = Session(tmp_path).push(values).skip(100).push(values).skip(400_000).push(values).end()
    assert_array_equal(read_back(record), [*values, *[np.nan] * 100, *values, *[np.nan] * 400_000, *values])
    assert sum(path.stat().st_size for path in tmp_path.iterdir()) < 60_000


def test_a_long_gap_that_comes_as_missing_samples_takes_no_room(tmp_path):
    values = np.concatenate((ecg(), np.full(400_000, np.nan), ecg(), np.full(50, np.nan)))
    assert_array_equal(read_back(Session(tmp_path).push(values, size=10_000).end()), values)
    assert sum(path.stat().st_size for path in tmp_path.glob("*.dat")) == 4 * (2 * len(ecg()) + 50)


def read_as_the_c_library_does(record):
    """It reads each signal file to its end, and rescales it to the layout's gain in 32-bit integers."""
    header = wfdb.rdheader(record, rd_segments=True)
    assert max(map(len, [header.record_name, *header.seg_name])) <= 50
    (gain,) = header.segments[0].adc_gain
    parts = []
    for segment, length in zip(header.segments[1:], header.seg_len[1:], strict=True):
        if segment is None:
            parts.append(np.full(length, np.nan))
            continue
        path = Path(record).with_name(segment.file_name[0])
        levels = np.fromfile(path, "<i4", offset=segment.byte_offset[0] or 0)
        parts.append(np.rint(levels * (gain / segment.adc_gain[0])).clip(-(2**31), 2**31 - 1) / gain)
    return np.concatenate(parts)


def test_segments_follow_the_rules_of_the_c_library(tmp_path):
    coarse, fine = np.round(ecg(), 2), ecg() * math.pi
    session = Session(tmp_path, "north wing, ward 3, room 12, bed by the window 7")
    record = session.push(coarse).skip(30_000).push(coarse).push(fine).end()
    assert Path(record).name.startswith("north_wing_he_window_7_")
    expected = [*coarse, *[np.nan] * 30_000, *coarse, *fine]
    assert_allclose(read_as_the_c_library_does(record), expected, rtol=0, atol=1e-6)


def test_faint_noise_before_the_electrodes_are_on_does_not_clip_the_ecg(tmp_path):
    record = Session(tmp_path).push(ecg()[:360] * math.pi * 1e-6).push(ecg()).end()
    assert_allclose(read_as_the_c_library_does(record), read_back(record), rtol=0, atol=1e-8)


@pytest.mark.parametrize(
    ("given", "stored"), [("mV", "mV"), ("\N{MICRO SIGN}V", "uV"), (None, "NU"), ("two words", "NU")]
)
@pytest.mark.parametrize("gap", [0, 30_000])
def test_the_unit_is_kept(tmp_path, given, stored, gap):
    record = Session(tmp_path).skip(gap).push(ecg()[:400], unit=given).end()
    assert wfdb.rdrecord(record).units == [stored]
    assert open_recording(record).unit == stored.replace("NU", "")


def test_the_start_the_settings_and_the_marks_are_read_back(tmp_path, caplog):
    monitor = Monitor(360, config={"tachycardia_rate": 151, "muted": ["couplet"]}, profile="active")
    marks = [Mark(1.5), Mark(2.25, '=dizzy, "faint"\n<b>心</b>')]
    record = Session(tmp_path, started=1_700_000_000.25, monitor=monitor).push(ecg()).emit(*marks).end()
    with open(f"{record}.marks", "a") as file:
        file.write('{"type":"mark","ti')
    recording = open_recording(record)
    assert recording.start == datetime(2023, 11, 14, 22, 13, 20, 250_000, UTC)
    assert Monitor(360, config=recording.settings).settings == monitor.settings
    assert recording.marks == marks
    assert "1 of its 3 marks cannot be read" in caplog.text
    assert [mark.time for mark in open_recording(record, fs=180).marks] == [3, 4.5]


def test_a_rhythm_is_not_marked_as_over_when_it_was_only_lost(tmp_path):
    def start(kind, onset):
        return Alert(kind, "start", "critical", onset + 1, onset)

    def end(kind, reason, offset):
        return Alert(kind, "end", "critical", offset + 1, 0, reason=reason, offset=offset)

    vt, vf = "ventricular_tachycardia", "ventricular_fibrillation"
    session = Session(tmp_path, alerts={vt: start(vt, 1)}).push(ecg())
    session.emit(end(vt, "replaced", 2), start(vf, 2), start("duplicate_device", 3))
    session.emit(end(vf, "unseen", 4), start("lead_off", 4)).emit(end("lead_off", "recovered", 6))
    session.emit(start(vt, 7)).emit(end(vt, "recovered", 8)).emit(start(vf, 10)).emit(end(vf, "stopped", 11))
    rhythm = wfdb.rdann(session.end(), "rhythm")
    assert rhythm.aux_note == ["(VT", "(VF", "lead_off", "", "(N", "(VT", "(N", "(VF"]
    assert list(rhythm.sample / 360) == [1, 2, 4, 6, 6, 7, 8, 10]


def test_an_alert_in_a_backlog_is_kept_but_labels_none_of_the_signal(tmp_path):
    session = Session(tmp_path).push(ecg())
    session.recorder.late(session.stream, [Alert("asystole", "start", "critical", 5, 1)])
    record = session.end()
    assert json.loads(Path(f"{record}.jsonl").read_text())["late"] is True
    assert len(wfdb.rdann(record, "rhythm").sample) == 0


@contextlib.contextmanager
def hanging_disk(session, monkeypatch):
    answers, save = threading.Event(), writer.RecordingWriter.save
    monkeypatch.setattr(writer.RecordingWriter, "save", lambda self: answers.wait(60) and save(self))
    session.patient = False
    session.push(ecg()[:180])
    while session.recorder._disk.queued_bytes:
        time.sleep(0.001)
    try:
        yield
    finally:
        answers.set()
        session.patient = True
        session.settle()


def test_a_disk_that_hangs_costs_a_counted_gap_but_no_alert(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(recorder, "QUEUE_BYTES", 30 * (36 * 8 + recorder.OVERHEAD_BYTES))
    session = Session(tmp_path)
    with hanging_disk(session, monkeypatch):
        session.push(ecg()[180:]).emit(beat(4000), Alert("asystole", "start", "critical", 11, 7), Mark(11))
        (problem,) = session.recorder.problems()
        assert "the disk cannot keep up" in problem
    assert session.recorder.problems() == []
    record = session.push(ecg()).end()
    assert_array_equal(read_back(record), [*ecg()[:1260], *[np.nan] * 3060, *ecg()])
    with open(f"{record}.jsonl") as file:
        assert [json.loads(line)["type"] for line in file] == ["alert", "mark"]
    assert "incomplete: 8.5 s of signal and 1 events" in caplog.text


def test_a_disk_that_hangs_cannot_keep_the_program_from_ending(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(recorder, "STUCK_S", 0.01)
    monkeypatch.setattr(recorder, "GIVE_UP_S", 0.05)
    session = Session(tmp_path)
    with hanging_disk(session, monkeypatch):
        asyncio.run(session.recorder.close())
        assert "s for the disk" in session.recorder.problems()[0]
    assert "the disk has stopped answering" in caplog.text


def test_a_stream_taken_over_keeps_its_sample_numbers(tmp_path):
    record = Session(tmp_path, position=5000).push(ecg()).emit(beat(5100)).end()
    assert_array_equal(read_back(record), [*[np.nan] * 5000, *ecg()])
    assert list(wfdb.rdann(record, "beats").sample) == [5100]


def test_a_lead_off_is_replayed_as_one(tmp_path):
    session = Session(tmp_path).push(ecg()[:1000]).skip(50).skip(150, True).skip(150, True).push(ecg()[:500])
    record = session.end()

    async def collect():
        return [item async for item in replay_recording(open_recording(record), speed=math.inf)]

    before, gap, after = asyncio.run(collect())
    assert (len(before.samples), gap.length, gap.lead_off, len(after.samples)) == (1050, 300, True, 500)


def test_beats_rhythms_and_events_are_written(tmp_path):
    session = Session(tmp_path, "bed 3", 513.625, started=1_700_000_000.25).push(ecg())
    beats = [
        beat(sample, label) for sample, label in zip([0, 300, 1324, 90_000, 90_001], "NSVFQ", strict=True)
    ]
    alerts = [
        Alert("atrial_fibrillation", "start", "warning", 9, 2),
        Alert("couplet", "start", "info", 10, 9),
        Alert("ventricular_tachycardia", "start", "critical", 12, 10),
        Alert("ventricular_tachycardia", "end", "critical", 14, 10),
        Alert("atrial_fibrillation", "end", "warning", 16, 2),
        Alert("lead_off", "start", "warning", 18, 15),
        Alert("lead_off", "end", "warning", 24, 15),
    ]
    record = session.emit(*beats, *alerts).end()
    marks, rhythm, header = wfdb.rdann(record, "beats"), wfdb.rdann(record, "rhythm"), wfdb.rdheader(record)
    assert (list(marks.sample), marks.symbol) == ([beat.sample for beat in beats], list("NSVFQ"))
    assert rhythm.symbol == list("++++~~")
    assert rhythm.aux_note == ["(AFIB", "(VT", "(AFIB", "(N", "lead_off", ""]
    assert_allclose(rhythm.sample / 513.625, [2, 10, 14, 16, 16, 24], atol=0.002)
    assert (header.fs, str(header.base_datetime)) == (513.625, "2023-11-14 22:13:20.250000")
    assert header.comments[:2] == ["beatwire recording, format 2", 'device "bed 3"']
    with open(f"{record}.jsonl") as file:
        assert list(map(json.loads, file)) == [session.stream.describe(event) for event in beats + alerts]


@settings(max_examples=15)
@given(st.lists(st.tuples(st.integers(1, 500), st.sampled_from([0, 1, 1e6, None])), min_size=1, max_size=8))
def test_the_files_are_whole_at_every_moment(tmp_path_factory, steps):
    session = Session(tmp_path_factory.mktemp("moment")).push(ecg()[:360])
    pushed = 360
    for length, scale in steps:
        session.skip(length) if scale is None else session.push(ecg()[:length] * scale)
        pushed += 0 if scale is None else length
        session.emit(beat(session.stream.position))
        assert pushed - 180 < np.isfinite(read_back(session.record)).sum() <= pushed
    assert len(wfdb.rdann(session.end(), "beats").sample) == len(steps)


def test_an_earlier_recording_is_never_overwritten(tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "record_name", lambda *_: "same")
    (tmp_path / "same.jsonl").write_text("mine")
    (tmp_path / "same_2.hea").write_text("mine")
    sessions = [Session(tmp_path), Session(tmp_path)]
    for level, session in enumerate(sessions):
        session.push(np.full(400, level)).end()
    assert [set(read_back(str(tmp_path / name))) for name in ("same_3", "same_4")] == [{0}, {1}]
    assert {(tmp_path / name).read_text() for name in ("same.jsonl", "same_2.hea")} == {"mine"}
    assert not (tmp_path / "same.dat").exists()


def test_awkward_device_names_stay_apart_and_inside_the_folder(tmp_path):
    names = [
        "../../up",
        "/root",
        "..",
        ".",
        "a/b",
        "a\\b",
        "A b",
        "a\nb 1 2",
        "\0",
        "心臓",
        "é" * 500,
        "-rf",
        "NUL",
    ]
    folder = tmp_path / "deep" / "inside"
    for name in names:
        Session(folder, name).push(ecg()[:400]).end()
    assert {path.parent for path in tmp_path.rglob("*") if path.is_file()} == {folder}
    comments = [wfdb.rdrecord(path.with_suffix("")).comments[1] for path in folder.glob("*.hea")]
    assert sorted(json.loads(comment.removeprefix("device ")) for comment in comments) == sorted(names)


@contextlib.contextmanager
def room_for(size):
    """The system refuses to let any file grow past `size`, after writing the part that fits."""
    resource = pytest.importorskip("resource")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def test_a_briefly_full_disk_is_reported_and_loses_nothing(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    session = Session(tmp_path)
    with room_for(5001):
        session.push(ecg()).emit(*(beat(sample) for sample in range(3000)))
    assert_array_equal(read_back(session.record), ecg()[:1080])
    assert len(wfdb.rdann(session.record, "beats").sample) == 0
    assert caplog.text.count("the disk is full") == 1
    (problem,) = session.recorder.problems()
    assert "the disk is full" in problem
    assert session.push(ecg()).recorder.problems() == []
    record = session.end()
    assert_array_equal(read_back(record), np.tile(ecg(), 2))
    assert list(wfdb.rdann(record, "beats").sample) == list(range(3000))
    assert "works again" in caplog.text
    assert "incomplete" not in caplog.text


def test_a_long_full_disk_becomes_a_counted_gap(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(writer, "BACKLOG_BYTES", 7200)
    session = Session(tmp_path)
    with room_for(0):
        session.push(ecg())
    stored = read_back(session.push(ecg()).end())
    assert_array_equal(stored, [*ecg()[:1800], *[np.nan] * 2700, *ecg()[180:]])
    assert "incomplete: 7.5 s of signal" in caplog.text


def test_a_folder_that_vanishes_is_reported(tmp_path, caplog):
    session = Session(tmp_path / "stick").push(ecg())
    shutil.rmtree(tmp_path / "stick")
    asyncio.run(session.push(ecg()).recorder.close())
    assert "cannot write the recording" in caplog.text
    assert "incomplete: 12.0 s of signal" in caplog.text


def test_a_file_in_place_of_the_folder_is_refused(tmp_path):
    (tmp_path / "taken").touch()
    with pytest.raises(BeatwireError, match="it is a file; give --record a folder"):
        asyncio.run(Recorder(tmp_path / "taken").open())


def test_a_newer_format_is_refused(tmp_path):
    Session(tmp_path).push(ecg()).end()
    (header,) = tmp_path.glob("*.hea")
    header.write_text(header.read_text().replace("format 2", "format 3"))
    with pytest.raises(BeatwireError, match="newer beatwire"):
        open_recording(tmp_path)
