"""The floors that the alerts must hold, and the scoring behind them."""

import json
from dataclasses import replace

import numpy as np
import pytest
from rich.console import Console

from beatwire import Monitor
from beatwire.errors import BeatwireError
from beatwire.research.databases import AnnotatedRecord
from beatwire.research.evaluation.database import find_database, score_database
from beatwire.research.evaluation.episodes import Episode, count_episodes
from beatwire.research.evaluation.rhythm import (
    AF,
    GRAVE,
    MEASURES,
    VF,
    VT,
    Case,
    rhythm_table,
)

FLOORS = {
    "mitdb": {"se": 90, "ppv": 80},
    "cinc2017": {"f1": 72},
    "cudb": {"within_10_s": 90, "se": 85, "sp": 97},
    "vfdb": {"within_10_s": 90},
    "cinc2015": {"true_kept": 90, "false_dropped": 70},
}


def evaluate_rhythm(source):
    return score_database(find_database(source), lambda record: Monitor(record.fs))["alerts"]


@pytest.mark.parametrize("database", FLOORS)
def test_floors(data, database):
    result = json.loads(json.dumps(evaluate_rhythm(database), allow_nan=False))
    assert {
        name: result["gross"][name]
        for name, floor in FLOORS[database].items()
        if result["gross"][name] < floor
    } == {}
    console = Console(width=100, record=True)
    console.print(rhythm_table(database, result))
    printed = console.export_text()
    assert all(f"{result['gross'][name]:.1f}" in printed for name in FLOORS[database])


def test_healthy_hearts_raise_no_grave_alert(data):
    gross = evaluate_rhythm("nsrdb")["gross"]
    assert gross["hours"] > 12
    assert [gross[kind] for kind in GRAVE] == [0, 0, 0, 0]


def case(rhythms=(), flutter=(), verdict=""):
    nothing = np.zeros(0)
    return Case(
        AnnotatedRecord("x/1", 1.0, np.zeros(100), nothing, nothing, [*flutter], [*rhythms], []), verdict
    )


def test_af_is_scored_from_its_onset_and_flutter_is_left_out():
    truth = case([(0, "(N"), (10, "(AFIB"), (50, "(AFL"), (60, "(N")])
    counts = MEASURES["mitdb"].tally(truth, [Episode(AF, 20, 35, 65), Episode(VT, 0, 1, 100)])
    assert [counts[name] for name in ("hit_s", "missed_s", "false_s", "clear_s")] == [30, 10, 5, 45]


def test_episodes_are_matched_with_those_of_the_reference_beats():
    symbols = np.array(list("NNNVVNNNNVNVNVNNNNVVVVVNNN"))
    record = replace(case().record, times=0.5 * np.arange(len(symbols)), symbols=symbols)
    counts = count_episodes(record, [Episode("couplet", 1.5, 3, 4), Episode("couplet", 30, 31, 32)])
    assert counts == {
        "couplet_due": 1, "couplet_found": 1, "couplet_raised": 2, "couplet_right": 1,
        "bigeminy_due": 1, f"{VT}_due": 1, "frequent_pvcs_due": 1,
    }  # fmt: skip


def test_vf_episodes_count_from_10_s_and_may_be_met_by_either_alert():
    truth = case(flutter=[(0, 9), (20, 40), (60, 80)])
    counts = MEASURES["cudb"].tally(truth, [Episode(VT, 20, 29, 31), Episode(VF, 60, 71, 85)])
    assert counts == {"hit_s": 20, "missed_s": 29, "false_s": 5, "clear_s": 46, "episodes": 2, "prompt": 1}


@pytest.mark.parametrize(("kind", "end", "kept"), [(VF, 85, 1), (VT, 83, 0), ("tachycardia", 100, 0)])
def test_an_alarm_is_kept_by_an_alert_of_its_kind_in_the_last_16_s(kind, end, kept):
    found = [Episode(kind, 50, 60, end)]
    assert (
        MEASURES["cinc2015"].tally(case(verdict="Ventricular_Tachycardia true"), found)["true_right"] == kept
    )


@pytest.mark.parametrize(
    ("name", "named"),
    [("cudb", "no annotated records"), ("cinc2017", "no annotated records"), ("svdb", "no WFDB record")],
)
def test_a_database_that_cannot_be_scored_is_named(tmp_path, name, named):
    (tmp_path / name).mkdir()
    with pytest.raises(BeatwireError, match=named):
        evaluate_rhythm(str(tmp_path / name))


def test_missing_verdicts_are_named(tmp_path):
    (tmp_path / "cinc2017").mkdir()
    (tmp_path / "cinc2017" / "A00001.hea").touch()
    with pytest.raises(BeatwireError, match=r"REFERENCE\.csv"):
        evaluate_rhythm(str(tmp_path / "cinc2017"))
