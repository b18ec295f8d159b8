"""How alerts are scored."""

from dataclasses import replace

import numpy as np
import pytest
from rich.console import Console

from beatwire import Beat, Monitor
from beatwire.errors import BeatwireError
from beatwire.research.databases import AnnotatedRecord, patient_of
from beatwire.research.evaluation.database import find_database, score_database
from beatwire.research.evaluation.episodes import Episode, count_episodes
from beatwire.research.evaluation.measure import AF, VF, VT, Case
from beatwire.research.evaluation.rhythm import MEASURES, rhythm_table, summarise


def evaluate_rhythm(source):
    return score_database(find_database(source), lambda record: Monitor(record.fs))["alerts"]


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


def test_a_moving_wearer_is_scored_on_alerts_labels_blind_time_and_rate():
    runner = case()._replace(rates=[(0, 8, 122), (10, 18, 100)])
    beats = [Beat(time / 2, time, "NNNS"[time % 4], 1.0, 0.5) for time in range(200)]
    episodes = [
        Episode(VT, 0, 1, 5),
        Episode("couplet", 0, 1, 5),
        Episode("poor_signal", 0, 10, 20),
        Episode("no_data", 0, 15, 30),
    ]
    counts = MEASURES["troika"].tally(runner, episodes) | MEASURES["troika"].tally_beats(runner, beats)
    result = summarise("troika", {"x/1": counts})
    assert list(result["gross"].values())[1:] == pytest.approx([1, 36, 1, 25, 20, 50])
    console = Console(width=100, record=True)
    console.print(rhythm_table("troika", result))
    assert "36.0" in console.export_text()


def test_a_made_up_signal_is_held_out_with_its_wearer():
    assert patient_of("slow-vt/mitdb-202_110") == patient_of("mitdb/201")
