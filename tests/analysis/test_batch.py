import csv
import shutil

import numpy as np
import pytest

import beatwire
from beatwire.analysis.batch import find_recordings
from tests.analysis.scripts import DEMO
from tests.helpers import run_beatwire


def test_each_recording_is_found_once(tmp_path):
    (tmp_path / "ward").mkdir()
    others = (
        "r10.dat r10.atr r10.beats r10.jsonl shared.dat RECORDS notes.md .hidden long_0001.hea r-report.html"
    )
    for name in [*others.split(), "r10.csv", "r2.edf", "ward/r10.dat"]:
        (tmp_path / name).touch()
    (tmp_path / "r10.hea").write_text("# note\nr10 1 360\nshared.dat 16\n")
    (tmp_path / "long.hea").write_text("long/1 1 360 9\nlong_0001 9\n")
    (tmp_path / "table.csv").write_text("file,error,name\n")
    found = [path.relative_to(tmp_path).as_posix() for path in find_recordings(tmp_path)]
    assert found == ["long.hea", "r2.edf", "r10.csv", "r10.hea", "ward/r10.dat"]


def test_a_folder_becomes_a_row_a_recording(tmp_path):
    folder = shutil.copytree(DEMO.parent, tmp_path / "ward")
    (folder / "broken.edf").write_text("not an ECG")
    samples = beatwire.read(DEMO).samples[:7200]
    table = np.column_stack([np.arange(7200) / 360, samples])
    np.savetxt(folder / "=1+1.csv", table, "%.5f", ",", header="time,ecg", comments="")
    result = run_beatwire("report", folder, "--summary", tmp_path / "table.csv")
    assert result.returncode == 0 and "1 of 3 could not be analysed" in result.stderr
    text, broken, demo = csv.DictReader((tmp_path / "table.csv").read_text().splitlines())
    assert (text["file"], text["name"], text["error"], float(text["duration"])) == (
        "'=1+1.csv",
        "'=1+1",
        "",
        20,
    )
    assert "broken.edf" in broken["error"] and broken["beats"] == ""
    study = beatwire.analyze(DEMO)
    assert int(demo["v_beats"]) == (study.beats["label"] == "V").sum()
    assert float(demo["rmssd"]) == pytest.approx(study.hrv()["rmssd"], abs=0.001)


def test_a_folder_without_a_table_is_told_of_the_option(tmp_path):
    result = run_beatwire("report", tmp_path, cwd=tmp_path)
    assert result.returncode != 0 and "add --summary" in result.stderr
