"""The forest kernel, the model file, and `beatwire train`."""

import dataclasses
import json
import pickle
import zipfile

import numpy as np
import pytest
import wfdb
from hypothesis import given
from hypothesis import strategies as st
from sklearn.ensemble import RandomForestClassifier

from beatwire import BeatwireError, Monitor
from beatwire.devices.files import open_demo
from beatwire.models.default import SHIPPED_FOREST, shipped_weights
from beatwire.models.forest import Forest, flatten_forest
from beatwire.models.modelfile import read_model, write_model
from beatwire.research.databases import DS2, load_record
from beatwire.research.evaluation.scoring import score_beats
from beatwire.research.training import verifier
from beatwire.research.training.capture import capture_features
from beatwire.research.training.excerpts import load_patient
from tests.helpers import parse_events, run_beatwire


@pytest.fixture(scope="module")
def ecg():
    return np.concatenate(list(open_demo().pieces()))


@pytest.fixture(scope="module")
def own_record(ecg, tmp_path_factory):
    """The demo ECG with model-labelled beats, as a user's annotated record."""
    folder = tmp_path_factory.mktemp("own")
    beats = [event for event in Monitor(360).push(ecg) if event.type == "beat"]
    wfdb.wrsamp("mine", 360, ["mV"], ["ECG"], ecg[:, None], fmt=["16"], write_dir=str(folder))
    samples, labels = np.array([beat.sample for beat in beats]), [beat.label for beat in beats]
    wfdb.wrann("mine", "atr", samples, labels, write_dir=str(folder))
    return folder / "mine"


@pytest.mark.parametrize("seed", range(3))
def test_the_kernel_gives_scikit_learns_probabilities(seed):
    rng = np.random.default_rng(seed)
    rows = rng.normal(size=(600, 7)).astype(np.float32)
    labels = (rows[:, 0] > 0) + (rows[:, 1] * rows[:, 2] > rng.normal(0, 0.5, 600)) * 2
    reference = RandomForestClassifier(40, min_samples_leaf=1 + 2 * seed, random_state=seed).fit(rows, labels)
    tree = reference.estimators_[0].tree_
    on_thresholds = rows[: tree.node_count].copy()
    on_thresholds[np.arange(tree.node_count), tree.feature] = tree.threshold
    probes = np.vstack([rng.normal(size=(500, 7)), on_thresholds])
    ours = Forest(flatten_forest(reference), 7).predict_proba(probes)
    np.testing.assert_allclose(ours, reference.predict_proba(probes), atol=1e-6)


def test_the_shipped_model_is_small_and_names_its_sources():
    model = read_model(SHIPPED_FOREST)
    assert SHIPPED_FOREST.stat().st_size <= 1_000_000
    assert shipped_weights().trees == 40
    assert "mitdb/101" in model.records
    assert "rr_over_mean" in model.features
    assert not {f"mitdb/{number}" for number in DS2} & {*model.records, *model.details["verifier_records"]}


def altered(model, **arrays):
    return dataclasses.replace(model, arrays={**model.arrays, **arrays})


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda m: dataclasses.replace(m, features=["aura", *m.features[1:]]), "feature 'aura'"),
        (lambda m: dataclasses.replace(m, features=m.features[:3]), "does not name"),
        (lambda m: dataclasses.replace(m, kind="oracle"), "oracle"),
        (lambda m: altered(m, verifier=m.arrays["verifier"][:-1]), "verifier"),
        (lambda m: altered(m, thresholds=m.arrays["thresholds"][:-1]), "length"),
        (lambda m: altered(m, thresholds=m.arrays["thresholds"] * np.nan), "impossible"),
        (lambda m: altered(m, split_features=m.arrays["split_features"][::-1]), "trees"),
        (lambda m: altered(m, leaf_odds=np.ones((len(m.arrays["leaf_odds"]), 1), np.float32)), "labels"),
    ],
)
def test_a_mismatched_model_is_refused(tmp_path, change, cause):
    write_model(tmp_path / "odd.bwm", change(read_model(SHIPPED_FOREST)))
    with pytest.raises(BeatwireError, match=cause):
        Monitor(360, model=tmp_path / "odd.bwm")


@given(place=st.floats(0.01, 0.95), cut=st.booleans())
def test_a_damaged_model_is_refused(tmp_path_factory, place, cut):
    content = bytearray(SHIPPED_FOREST.read_bytes())
    at = int(place * len(content))
    content[at:] = b"" if cut else bytes(byte ^ 0x55 for byte in content[at : at + 200]) + content[at + 200 :]
    path = tmp_path_factory.mktemp("damaged") / "model.bwm"
    path.write_bytes(content)
    with pytest.raises(BeatwireError, match="damaged"):
        Monitor(360, model=path)


def test_an_oversized_model_is_refused_unread(tmp_path):
    with (tmp_path / "huge.bwm").open("wb") as file:
        file.truncate(65 << 20)
    with pytest.raises(BeatwireError, match="over 64 MB"):
        read_model(tmp_path / "huge.bwm")
    with zipfile.ZipFile(tmp_path / "wordy.bwm", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("manifest.json", "[" + "[]," * (2 << 20) + "[]]")
    with pytest.raises(BeatwireError, match="too large"):
        read_model(tmp_path / "wordy.bwm")


def test_a_pickle_is_never_loaded(tmp_path):
    class Tell:
        def __reduce__(self):
            return open, (str(tmp_path / "loaded"), "w")

    (tmp_path / "plain.bwm").write_bytes(pickle.dumps(Tell()))
    (tmp_path / "inside.bwm").write_bytes(SHIPPED_FOREST.read_bytes())
    with zipfile.ZipFile(tmp_path / "inside.bwm", "a") as archive, archive.open("extra.npy", "w") as member:
        np.save(member, np.array([Tell()]), allow_pickle=True)
    for name in ("plain.bwm", "inside.bwm"):
        with pytest.raises(BeatwireError, match="damaged"):
            Monitor(360, model=tmp_path / name)
    assert not (tmp_path / "loaded").exists()


def test_a_newer_format_says_to_upgrade(tmp_path):
    with zipfile.ZipFile(tmp_path / "new.bwm", "w") as archive:
        archive.writestr("manifest.json", json.dumps({"format": "beatwire-model", "version": 99}))
    with pytest.raises(BeatwireError, match=r"version 99.*upgrade"):
        Monitor(360, model=tmp_path / "new.bwm")


def test_training_on_own_records_is_seeded_and_runs_live(own_record, tmp_path):
    for name, source in (("a.bwm", own_record), ("b.bwm", own_record.parent)):
        result = run_beatwire("train", source, "--output", tmp_path / name, env={"BEATWIRE_DATA": ""})
        assert result.returncode == 0, result.stderr
        assert "kB, 1 record);" in result.stderr
    assert (tmp_path / "a.bwm").read_bytes() == (tmp_path / "b.bwm").read_bytes()
    assert read_model(tmp_path / "a.bwm").records == [f"{own_record.parent.name}/mine"]
    replay = run_beatwire("replay", own_record, "--speed", "max", "--jsonl", "--model", tmp_path / "a.bwm")
    beats = parse_events(replay.stdout, "beat")
    score = score_beats(load_record(own_record), [b["time"] for b in beats], [b["label"] for b in beats])
    assert score.of("V").f1 > 90
    twin = pickle.loads(pickle.dumps(Monitor(360, model=tmp_path / "a.bwm")))
    labels = [event.confidence for event in twin.push(load_record(own_record).signal) if event.type == "beat"]
    assert labels == pytest.approx([beat["confidence"] for beat in beats[: len(labels)]], abs=1e-3)


def test_the_verifier_learns_from_its_first_guess(own_record, monkeypatch):
    monkeypatch.setattr(verifier, "ROUNDS", ((60, (1e-2,) * 20),))
    patient = load_patient(own_record)
    weights = verifier.fit_verifier([patient], [], 0, lambda: None)
    noise = np.random.default_rng(0).normal(size=60 * 360)
    assert (
        len(capture_features(noise, 360, weights)[1].times)
        < len(capture_features(noise, 360, verifier.first_guess())[1].times) / 2
    )
    found = capture_features(patient.record.signal, 360, weights)[1].times
    assert score_beats(patient.record, found, ["N"] * len(found)).qrs.f1 > 95


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((), "BEATWIRE_DATA"),
        (("absent",), "absent"),
        ((".",), ".atr"),
        (("--model", "oracle"), "oracle"),
        (("--output", "kept.bwm"), "--force"),
        (("--output", "absent/new.bwm"), "does not exist"),
    ],
)
def test_train_says_what_is_wrong(tmp_path, arguments, cause):
    (tmp_path / "kept.bwm").write_text("precious")
    result = run_beatwire("train", *arguments, env={"BEATWIRE_DATA": ""}, cwd=tmp_path)
    assert result.returncode == 1
    assert len(result.stderr.splitlines()) == 1
    assert cause in result.stderr
    assert (tmp_path / "kept.bwm").read_text() == "precious"
