"""The wiring of training and cross-validation, on a few short records."""

import itertools
import json
import shutil

import numpy as np
import pytest
import wfdb

from beatwire import Monitor
from beatwire.cli.analysis_options import AnalysisOptions
from beatwire.cli.evaluate import evaluate
from beatwire.cli.train import MODELS, train
from beatwire.errors import BeatwireError
from beatwire.models.default import shipped_weights
from beatwire.models.modelfile import SHIPPED, read_model
from beatwire.research import crossvalidation, trainable
from beatwire.research.crossvalidation import CrossValidation, plan_folds
from beatwire.research.databases import load_record
from beatwire.research.evaluation.database import find_database, score_database
from beatwire.research.folds import deal_by_name, deal_in_order
from beatwire.research.papers.recipes import RECIPES, Recipe
from beatwire.research.trainable import TRAINABLE, Training
from beatwire.research.training import forest, recipe, rhythm_networks, wave_network
from beatwire.research.training.optimiser import Rows
from beatwire.stream.rhythm import AlertSettings

NUMBERS = (106, 209, 223)


def quiet(step, parts):
    return lambda: None


@pytest.fixture(scope="module")
def mitdb(data, tmp_path_factory):
    """The first three minutes of three records."""
    folder = tmp_path_factory.mktemp("short") / "mitdb"
    folder.mkdir()
    for name in map(str, NUMBERS):
        source, end = str(data / "mitdb" / name), 180 * 360
        signal = wfdb.rdrecord(source, sampto=end, channels=[0]).p_signal
        wfdb.wrsamp(name, 360, ["mV"], ["MLII"], signal, fmt=["16"], write_dir=str(folder))
        notes = wfdb.rdann(source, "atr", sampto=end)
        wfdb.wrann(name, "atr", notes.sample, notes.symbol, write_dir=str(folder))
    return folder


def test_every_shipped_file_can_be_rebuilt_and_cross_validated():
    assert {path.stem for path in SHIPPED.glob("*.bwm")} == set(MODELS) <= set(TRAINABLE)


@pytest.mark.parametrize("deal", [deal_in_order, deal_by_name])
def test_a_patient_is_held_out_once_with_all_their_records(deal):
    names = [f"mitdb/{number}" for number in (101, 118, 201, 203, 205, 207)]
    folds = deal(names)
    assert all(sum(name in fold for fold in folds) == 1 for name in names)
    for one, other in (("mitdb/201", "mitdb/202"), ("mitdb/118", "nstdb/118e06")):
        assert [one in fold for fold in folds] == [other in fold for fold in folds]


@pytest.mark.parametrize(
    ("source", "choice", "refitted"),
    [
        ("svdb", ("angle", "forest"), {"forest"}),
        ("cudb", ("angle", "forest"), {"rhythm"}),
        ("mitdb", ("angle", "forest"), {"forest", "rhythm"}),
        ("mitdb", ("angle", "rhythm"), {"rhythm"}),
        ("ds1", ("mw-knn", "hos-knn"), {"mw-knn", "hos-knn"}),
        ("ds1", ("angle", "forest", True), {"verifier"}),
    ],
)
def test_the_models_behind_the_figures_are_refitted(data, source, choice, refitted):
    assert set(plan_folds(find_database(source), *choice)) == refitted


def test_a_users_file_is_not_refitted():
    with pytest.raises(BeatwireError, match="cannot refit"):
        evaluate(["ds1"], cross_validate=True, analysis=AnalysisOptions(model="mine.bwm"))


@pytest.mark.parametrize(
    ("source", "model", "words"),
    [("ds1", "hos-knn", "leave out --detector and --model")]
    + [(source, "forest", "leave out --refit-verifier") for source in ("cudb", "ds2")],
)
def test_the_verifier_is_not_refitted_to_no_effect(data, source, model, words):
    with pytest.raises(BeatwireError, match=words):
        evaluate([source], cross_validate=True, refit_verifier=True, analysis=AnalysisOptions(model=model))


def test_one_run_of_each_record_gives_beats_and_alerts(mitdb):
    runs = []
    result = score_database(
        find_database(str(mitdb)), lambda record: runs.append(record.name) or Monitor(360)
    )
    assert runs == list(result["beats"]["records"]) == list(result["alerts"]["records"])
    assert len(runs) == len(NUMBERS)


def test_beats_may_come_from_another_annotator(mitdb):
    shutil.copy(mitdb / "106.atr", mitdb / "106.mine")
    result = score_database(find_database(str(mitdb), "mine"), lambda _: Monitor(360))
    assert list(result["beats"]["records"]) == ["mitdb/106"]
    assert len(result["alerts"]["records"]) == len(NUMBERS)


def test_a_record_meets_published_models_that_never_saw_it(mitdb, monkeypatch, capsys):
    detector, model = "mw-knn", "hos-knn"
    monkeypatch.setenv("BEATWIRE_DATA", str(mitdb.parent))
    fitted = []
    for name in (detector, model):
        monkeypatch.setitem(RECIPES, name, Recipe(RECIPES[name].train, NUMBERS))
        monkeypatch.setitem(TRAINABLE, name, trainable._paper(name))
    for maker in ("make_detector", "make_classifier"):
        make = getattr(crossvalidation.papers, maker)
        monkeypatch.setattr(
            crossvalidation.papers, maker, lambda source, make=make: fitted.append(source) or make(source)
        )
    analysis = AnalysisOptions(detector=detector, model=model)
    evaluate([str(mitdb / "209")], as_json=True, cross_validate=True, seed=3, analysis=analysis)
    (result,) = json.loads(capsys.readouterr().out).values()
    assert result["beats"]["gross"]["qrs"]["se"] > 90
    for file in fitted[-2:]:
        assert (file.records, file.details["seed"]) == (["mitdb/106", "mitdb/223"], 3)


@pytest.mark.parametrize("name", ["forest", "verifier"])
def test_the_default_model_is_fitted_without_the_fold(mitdb, monkeypatch, name):
    taught = []

    def fit_verifier(patients, *_):
        taught.extend(patient.record.name for patient in patients)
        return shipped_weights().verifier

    for records in ("forest_records", "verifier_records"):
        monkeypatch.setattr(recipe, records, lambda: [mitdb / str(number) for number in NUMBERS])
    monkeypatch.setattr(forest, "VARIATIONS", 0)
    monkeypatch.setattr(trainable, "fit_verifier", fit_verifier)
    model = TRAINABLE[name].prepare(Training(0, "iir", quiet))({"mitdb/209"})
    assert model.records == ["mitdb/106", "mitdb/223"]
    assert taught == (model.records if name == "verifier" else [])
    parts = TRAINABLE[name].install(trainable.MonitorParts(shipped_weights()), model)
    assert len(parts.weights.nodes) < len(shipped_weights().nodes)


def test_the_rhythm_networks_are_rebuilt_and_cross_validated(data, monkeypatch, tmp_path):
    names, random = ["mitdb/101", "mitdb/106", "mitdb/108", "cudb/cu01"], np.random.default_rng(0)
    features, answers = random.random((20, 48), np.float32), np.eye(20, 3, dtype=np.float32)
    rows = [Rows(name, name.split("/")[0], features + len(name), answers) for name in names]
    shipped = read_model(SHIPPED / "rhythm.bwm").arrays
    monkeypatch.setattr(
        rhythm_networks, "gather_examples", lambda _: rhythm_networks.RhythmExamples(rows, [])
    )
    monkeypatch.setattr(
        rhythm_networks, "fit_af_networks", lambda *_: {k: v for k, v in shipped.items() if k != "waves"}
    )
    monkeypatch.setattr(wave_network, "STEPS", 5)
    train(output=tmp_path / "mine.bwm", model="rhythm")
    assert read_model(tmp_path / "mine.bwm").records == names

    record = load_record(data / "cudb" / "cu01")
    validation = CrossValidation("angle", "rhythm", AlertSettings(), "iir", 0)
    monitor = validation.refit({"rhythm": deal_by_name([record.name])}, quiet)(record)
    (model,) = validation._models.values()
    assert record.name not in model.records
    monitors = (monitor, Monitor(250, model=tmp_path / "mine.bwm"), Monitor(250))
    for each in monitors:
        each.push(record.signal)
    for one, other in itertools.combinations(monitors, 2):
        assert (
            one.states[0]["rhythm"]["waves"]["look"]["run"]
            != other.states[0]["rhythm"]["waves"]["look"]["run"]
        )


def test_a_record_is_known_by_any_path_to_it(data, monkeypatch):
    monkeypatch.chdir(data / "mitdb")
    assert set(plan_folds(find_database("./101"), "angle", "forest")) == {"forest"}
