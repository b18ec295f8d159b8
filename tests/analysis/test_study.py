import dataclasses
import json
import pickle
import runpy
import subprocess
import sys
from datetime import datetime
from itertools import chain

import matplotlib
import numpy as np
import pandas as pd
import pytest
import wfdb

import beatwire
from beatwire import BeatwireError, Mark, Monitor, analyze
from beatwire.analysis.episodes import AF, VF, VT
from beatwire.devices.files.recording import missing
from tests.analysis.scripts import DEMO, beats, episode, recording_of, studied
from tests.helpers import ROOT, environment

matplotlib.use("agg")


@pytest.fixture(scope="module")
def ecg():
    return beatwire.read(DEMO)


@pytest.fixture(scope="module")
def study():
    return analyze(DEMO)


def test_importing_stays_light():
    code = """if True:
        import sys, beatwire
        assert not {"numpy", "numba"} & set(sys.modules)
        beatwire.analyze, beatwire.read
        assert not {"numba", "pandas", "matplotlib", "wfdb", "sklearn"} & set(sys.modules)"""
    assert subprocess.run([sys.executable, "-c", code], env=environment(), capture_output=True).stderr == b""


def test_read_gives_what_wfdb_gives(ecg):
    record = wfdb.rdrecord(str(DEMO.with_suffix("")))
    np.testing.assert_allclose(ecg, record.p_signal[:, 0])
    assert (ecg.fs, ecg.unit, ecg.duration, ecg.times[360]) == (360, "mV", 300, 1)


def test_the_tables_hold_the_monitors_events(ecg, study):
    monitor = Monitor(ecg.fs)
    events = monitor.push(ecg.samples) + monitor.flush()
    for table, type in (study.beats, "beat"), (study.vitals, "vitals"):
        expected = pd.DataFrame([event for event in events if event.type == type])
        if type == "beat":  # hindsight takes a few intervals out of the count, and puts none in
            assert table["nn"].count() > 0.95 * expected["nn"].count()
            expected["nn"] = expected["nn"].where(table["nn"].notna())
        pd.testing.assert_frame_equal(table, expected.astype(table.dtypes))
    ends = [event for event in events if event.type == "alert" and event.state == "end"]
    assert sorted(study.episodes["kind"]) == sorted(end.kind for end in ends) != []


def test_every_kind_of_source_gives_the_same(ecg, study):
    for other in analyze(ecg), analyze(ecg.samples.tolist(), 360), analyze(pd.Series(ecg.samples), fs=360):
        pd.testing.assert_frame_equal(other.beats, study.beats)
    copy = pickle.loads(pickle.dumps(study))
    assert copy.summary() == study.summary() == json.loads(json.dumps(study.summary(), allow_nan=False))


def test_a_part_keeps_the_files_times_and_marks(ecg, study):
    marks = [Mark(10, "before"), Mark(70, "dizzy")]
    recording = recording_of(ecg.samples, 360, start=datetime(2026, 3, 1, 23, 59), marks=marks)
    part = analyze(recording, start="00:00:00", stop=90)
    assert part.duration == 30
    assert part.beats["sample"].isin(study.beats["sample"]).mean() > 0.9
    assert part.marks.to_numpy().tolist() == [[70, "dizzy", pd.Timestamp("2026-03-02 00:00:10")]]
    assert part.plot().axes[0].get_xlim() == (60, 70)


def test_a_recording_keeps_its_thresholds_unless_told_otherwise(ecg):
    recording = recording_of(
        ecg.samples[:20_000], 360, settings={"tachycardia_rate": 60, "from_the_future": 1}
    )
    assert analyze(recording).summary()["tachycardia_episodes"] > 0
    assert analyze(recording, config={}).summary()["tachycardia_episodes"] == 0


def test_muting_fibrillation_does_not_make_its_waves_beats(data):
    told, muted = (analyze(data / "cudb/cu01", config={"muted": kinds}) for kinds in ([], [VF]))
    pd.testing.assert_frame_equal(muted.beats, told.beats)
    assert (told.summary()["vf_episodes"], muted.summary()["vf_episodes"]) == (1, None)
    assert VF not in muted.episodes["kind"].tolist()


def test_samples_get_the_warnings_that_files_do(ecg, caplog):
    analyze(ecg.samples[:20_000], 360)
    assert not caplog.messages
    analyze(ecg.samples[:20_000], 1000)
    assert "sampling rate is probably wrong" in caplog.text


def test_edited_samples_are_the_ones_analysed():
    ecg = beatwire.read(DEMO)
    ecg.samples[3600:] = np.nan
    assert analyze(ecg, unit="V", stop=30).beats["time"].max() < 10


def test_a_long_gap_takes_no_room_and_moves_nothing(ecg):
    part, gap = ecg.samples[:7200], 86400 * 360
    recording = dataclasses.replace(
        recording_of(part, 360), length=gap + 14400, read=lambda *_: chain([part], missing(gap), [part])
    )
    saved = pickle.dumps(analyze(recording))
    assert len(saved) < 2e6  # the gap's samples would take 124 MB
    study = pickle.loads(saved)
    assert study.summary()["analysable_percent"] == pytest.approx(100 * 40 / 86440, rel=0.1)
    assert study.beats["time"].iloc[-1] == pytest.approx(86420 + analyze(part, 360).beats["time"].iloc[-1])
    for start, expected in (15, [part[-1800:], [np.nan] * 1800]), (86415, [[np.nan] * 1800, part[:1800]]):
        drawn = study.plot(start).axes[0].lines[0].get_ydata()
        np.testing.assert_allclose(drawn, np.concatenate(expected), atol=1e-5)


def test_a_plot_shows_the_trace_and_its_labels(ecg, study):
    (axes,) = study.plot(20, 30).axes
    np.testing.assert_allclose(axes.lines[0].get_ydata(), ecg.samples[7200:10800], atol=1e-5)
    assert [text.get_text() for text in sorted(axes.texts, key=lambda text: text.get_position())] == list(
        study.beats.query("20 <= time < 30")["label"]
    )
    (whole,) = study.plot(0, 1e9).axes
    assert whole.lines[0].get_ydata().max() == pytest.approx(ecg.samples.max(), abs=1e-5)
    assert "Frequent PVCs" in whole.get_legend_handles_labels()[1]


def test_wfdb_reads_the_annotations_back(tmp_path):
    events = (
        beats([1] * 9, "NNVVVNSFQ")
        + episode(AF, 1.5, 20)
        + episode(VT, 2.5, 5.5)
        + episode("lead_off", 30, 40)
    )
    study = studied(events, marks=[Mark(50, "é\ndizzy" * 99)])
    for _ in range(2):
        study.write_annotations(tmp_path / "my ecg.bw")
    read = wfdb.rdann(str(tmp_path / "my ecg"), "bw")
    found = list(zip(read.sample.tolist(), read.symbol, read.aux_note, strict=True))
    assert [(sample, symbol) for sample, symbol, _ in found if symbol.isalpha()] == [
        beat[1:3] for beat in events[:9]
    ]
    rhythms = [(sample, note) for sample, symbol, note in found if symbol == "+"]
    assert rhythms == [(0, "(N"), (150, "(AFIB"), (250, "(VT"), (550, "(AFIB"), (2000, "(N")]
    assert [sample for sample, symbol, _ in found if symbol == "~"] == [3000, 4000]
    assert read.fs == 100 and found[-1][2].startswith(r"mark \xe9 dizzy")


def test_reference_annotations_are_never_replaced(tmp_path):
    wfdb.wrann("r", "atr", np.array([5]), ["N"], fs=100, write_dir=str(tmp_path))
    with pytest.raises(BeatwireError, match="not an earlier export"):
        studied([]).write_annotations(tmp_path / "r.atr")


@pytest.mark.parametrize("name", ["page.html", "page.csv"])
def test_a_report_under_another_formats_name_is_warned_of(tmp_path, caplog, name):
    studied([]).report(tmp_path / name)
    assert ("holds HTML despite its name" in caplog.text) == (name == "page.csv")


def test_a_flat_line_gives_empty_tables():
    study = analyze(np.zeros(100), 250)
    assert (len(study.beats), len(study.vitals), len(study.marks), study.hrv()["rmssd"]) == (0, 0, 0, None)
    assert "No beat was found" in study._repr_html_()
    assert study.plot().axes[0].get_xlim() == (0, 0.4)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda study: analyze([1, 2, 3]), "sampling rate"),
        (lambda study: analyze([], 360), "no samples"),
        (lambda study: analyze(np.zeros((900, 2)), 360), "pick a column"),
        (lambda study: analyze(DEMO, profile="lazy"), "unknown profile"),
        (lambda study: study.plot(400, 410), "between 0 and 300"),
        (lambda study: study.hrv(0), "window"),
        (lambda study: study.report(strips=-1), "whole number"),
    ],
)
def test_bad_input_says_what_to_do(study, call, words):
    with pytest.raises(BeatwireError, match=words):
        call(study)


def test_the_example_runs(tmp_path, monkeypatch, capsys, study):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["example", str(DEMO)])
    runpy.run_path(str(ROOT / "examples/study_a_recording.py"))
    assert f"RMSSD in ms: {study.hrv()['rmssd']}" in capsys.readouterr().out
    assert sorted(path.name for path in tmp_path.iterdir()) == ["beats.bw", "report.html", "strip.png"]
