"""The recorder, driven as the runtime drives it, with `wfdb` as the judge of its files."""

import asyncio
import contextlib
import json
import logging
import math
import shutil

import numpy as np
import pytest
import wfdb
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from beatwire import Alert, Beat, BeatwireError
from beatwire.devices.files import open_recording
from beatwire.devices.replay import replay_recording
from beatwire.outputs.base import Stream
from beatwire.outputs.recording import Recorder, writer
from beatwire.stream.source import Chunk, Gap
from tests.devices.files.exports import counts, ecg, samples_of


class Session:
    def __init__(self, folder, device="bed", fs=360.0, started=None, position=0):
        self.folder = folder
        self.recorder = Recorder(folder)
        self.stream = Stream(device, fs, None, started, position)
        self.recorder.begin(self.stream)

    def push(self, samples, size=36):
        for start in range(0, len(samples), size):
            chunk = np.asarray(samples[start : start + size], float)
            self.recorder.signal(self.stream, Chunk(self.stream.device, self.stream.fs, chunk))
            self.stream.position += len(chunk)
        return self

    def skip(self, length, lead_off=False):
        self.recorder.signal(self.stream, Gap(self.stream.device, self.stream.fs, length, lead_off))
        self.stream.position += length
        return self

    def emit(self, *events):
        self.recorder.events(self.stream, list(events))
        return self

    def end(self):
        self.recorder.end(self.stream)
        return self.record

    @property
    def record(self):
        return str(max(self.folder.glob("*.dat")).with_suffix(""))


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


def test_a_stream_taken_over_keeps_its_sample_numbers(tmp_path):
    record = Session(tmp_path, position=5000).push(ecg()).emit(beat(5100)).end()
    assert_array_equal(read_back(record), [*[np.nan] * 5000, *ecg()])
    assert list(wfdb.rdann(record, "beats").sample) == [5100]


def test_a_lead_off_is_replayed_as_one(tmp_path):
    session = Session(tmp_path).push(ecg()[:1000]).skip(50).skip(150, True).skip(150, True).push(ecg()[:500])

    async def collect():
        return [item async for item in replay_recording(open_recording(session.end()), speed=math.inf)]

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
    assert header.comments[:2] == ["beatwire recording, format 1", 'device "bed 3"']
    with open(f"{record}.jsonl") as file:
        assert list(map(json.loads, file)) == [session.stream.describe(event) for event in beats + alerts]


@settings(max_examples=15)
@given(st.lists(st.tuples(st.integers(1, 500), st.sampled_from([0, 1, 1e6, None])), min_size=1, max_size=8))
def test_the_files_are_whole_at_every_moment(tmp_path_factory, steps):
    session = Session(tmp_path_factory.mktemp("moment")).push(ecg()[:360])
    for length, scale in steps:
        session.skip(length) if scale is None else session.push(ecg()[:length] * scale)
        session.emit(beat(session.stream.position))
        assert session.stream.position - 180 < len(read_back(session.record)) <= session.stream.position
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
    record = session.push(ecg()).end()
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
    session.push(ecg()).recorder.end(session.stream)
    assert "cannot write the recording" in caplog.text
    assert "incomplete: 12.0 s of signal" in caplog.text


def test_a_file_in_place_of_the_folder_is_refused(tmp_path):
    (tmp_path / "taken").touch()
    with pytest.raises(BeatwireError, match="it is a file; give --record a folder"):
        asyncio.run(Recorder(tmp_path / "taken").open())


def test_a_newer_format_is_refused(tmp_path):
    Session(tmp_path).push(ecg()).end()
    (header,) = tmp_path.glob("*.hea")
    header.write_text(header.read_text().replace("format 1", "format 2"))
    with pytest.raises(BeatwireError, match="newer beatwire"):
        open_recording(tmp_path)
