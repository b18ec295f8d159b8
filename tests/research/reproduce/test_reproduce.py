"""`beatwire reproduce`, and the figures that it must keep."""

import json

import numpy as np
import pytest

from beatwire.models.papers import make_classifier
from beatwire.research.databases import DS2
from beatwire.research.papers.examples import reference_windows
from beatwire.research.reproduce import display, forest
from beatwire.research.reproduce.drawn_methods import KURTOGRAM, rerun_hos, rerun_wavelet
from beatwire.research.reproduce.draws import SEEN, UNSEEN, draw_beats
from beatwire.research.reproduce.mitdb import Mitdb
from beatwire.stream.events import LABELS
from tests.helpers import run_beatwire


@pytest.fixture(scope="module")
def mitdb(data):
    return Mitdb()


def test_the_papers_confusion_matrix_gives_the_papers_figures():
    table_5 = np.array([[43494, 653, 69], [367, 1447, 23], [377, 15, 2818], [269, 2, 67], [3, 1, 5]])
    truth, given = (np.repeat(axis.ravel(), table_5.ravel()) for axis in np.indices(table_5.shape))
    for name, figure in forest.score_as_the_paper(truth, given).items():
        assert figure.value == pytest.approx(forest.PAPER[name].value, abs=0.02)


def test_the_shipped_forest_paper_is_close_to_the_paper(mitdb):
    truth, given = [], []
    for record in mitdb.records(DS2):
        classifier = make_classifier("forest-paper")
        given += [LABELS.index(classifier.classify(window).label) for window in reference_windows(record)]
        truth += map(LABELS.index, record.labels)
    ours = forest.score_as_the_paper(np.array(truth), np.array(given))
    for name, tolerance in (("Acc", 1), ("S F1", 4), ("V F1", 4)):
        assert ours[name].value == pytest.approx(forest.PAPER[name].value, abs=tolerance)


def test_the_forest_rerun_ranks_features_and_draws_both_curves(mitdb, monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(forest, "DS1", (106, 208))
    monkeypatch.setattr(forest, "DS2", (221,))
    result = forest.rerun_forest(mitdb, 1)
    by_features, by_trees = result.curves
    assert list(by_features.accuracy) == list(range(1, 11))
    assert by_trees.accuracy[40] == result.protocol["Acc"].value > 90
    display.print_results([result], 1)
    printed = capsys.readouterr().out
    for text in ("best of 85 features", "half_width_normalised", "number of features", "number of trees"):
        assert text in printed
    display.draw_curves(result.curves, tmp_path / "curves.svg")
    assert "Number of trees" in (tmp_path / "curves.svg").read_text()


def test_draws_repeat_no_beat_and_keep_to_the_class_and_the_records(mitdb):
    assert not set(SEEN) & set(UNSEEN)
    for code, quota in KURTOGRAM.quotas.items():
        beats = draw_beats(mitdb, quota.records, code, 40, np.random.default_rng(0))
        assert len(set(beats)) == 40
        assert {str(mitdb.record(number).symbols[index]) for number, index in beats} == {code}
        assert {number for number, _ in beats} == set(quota.records) - ({209} if code == "R" else set())


@pytest.mark.parametrize(("rerun", "figure"), [(rerun_hos, "Acc"), (rerun_wavelet, "Acc GD")])
def test_shared_patients_score_far_above_unseen_ones(mitdb, rerun, figure):
    result = rerun(mitdb, 2)
    assert result.protocol[figure].value > 80 > 70 > result.unseen[figure].value
    assert result.protocol[figure].spread > 0


def test_the_default_row_alone_as_json(data):
    done = run_beatwire("reproduce", "default", "--json")
    (row,) = json.loads(done.stdout)
    assert row["method"] == "default"
    assert row["live"]["Se"]["value"] > 99
    assert row["cpu_s_per_hour"] > 0


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["forest"], "choose from angle-paper"),
        (["hos-knn", "--plot", "a.png"], "only forest-paper"),
        (["--plot", "a.txt"], ".png"),
        (["--plot", "absent/a.png"], "does not exist"),
        (["hos-knn"], "found no database 'mitdb'"),
    ],
)
def test_bad_requests_get_one_line(tmp_path, arguments, cause):
    done = run_beatwire("reproduce", *arguments, env={"BEATWIRE_DATA": tmp_path}, cwd=tmp_path)
    assert done.returncode == 1
    assert cause in done.stderr
    assert len(done.stderr.splitlines()) == 1
