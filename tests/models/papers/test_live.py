"""The published methods through a monitor, and their model files."""

import dataclasses
import pickle
import subprocess
import sys
from collections import Counter

import numpy as np
import pytest

from beatwire import Monitor
from beatwire.devices.files import open_demo
from beatwire.errors import BeatwireError
from beatwire.models import papers
from beatwire.models.modelfile import SHIPPED, read_model, write_model
from beatwire.models.papers.mw_knn import find_complexes
from beatwire.research.databases import DS1, DS2, load_record
from beatwire.research.evaluation.beats import score_record
from beatwire.research.evaluation.scoring import match_beats
from beatwire.research.papers.recipes import train_hos_knn
from beatwire.stream.plugins import BLOCK, BeatWindow
from tests.helpers import environment

each_choice = pytest.mark.parametrize(
    "choice",
    [*({"detector": name} for name in papers.DETECTORS), *({"model": name} for name in papers.MODELS)],
    ids=lambda choice: next(iter(choice.values())),
)


@pytest.fixture(scope="module")
def ecg():
    return np.concatenate(list(open_demo().pieces(0, 40)))


def beats_of(samples, fs=360, **choice):
    monitor = Monitor(fs, **choice)
    return [event for event in monitor.push(samples) + monitor.flush() if event.type == "beat"]


def shipped(name):
    return read_model(SHIPPED / f"{name}.bwm")


def make(model):
    return (papers.make_detector if model.kind in papers.DETECTORS else papers.make_classifier)(model)


@each_choice
def test_record_221_is_followed(data, choice):
    assert score_record(load_record(data / "mitdb" / "221"), **choice).qrs.f1 > 90


@each_choice
def test_neither_chunking_nor_pickling_changes_the_events(ecg, choice):
    whole = Monitor(360, **choice)
    expected = whole.push(ecg) + whole.flush()
    assert sum(event.type == "beat" for event in expected) > 50
    monitor, events = Monitor(360, **choice), []
    for piece in np.split(ecg, np.sort(np.random.default_rng(0).integers(len(ecg), size=30))):
        events += monitor.push(piece)
        saved = pickle.dumps(monitor)
        monitor = pickle.loads(saved)
    assert events + monitor.flush() == expected
    assert len(saved) < 200_000


@each_choice
@pytest.mark.parametrize(("gain", "offset"), [(-1, 0), (0.001, 1.5), (-200, 512)])
def test_unit_offset_and_polarity_matter_little(ecg, choice, gain, offset):
    plain, changed = beats_of(ecg, **choice), beats_of(ecg * gain + offset, **choice)
    partners = match_beats(*(np.array([beat.time for beat in beats]) for beats in (plain, changed)))
    agreed = sum(i >= 0 and plain[i].label == beat.label for i, beat in zip(partners, changed, strict=True))
    assert agreed >= 0.9 * max(len(plain), len(changed))


@pytest.mark.parametrize("name", papers.DETECTORS)
def test_detectors_are_prompt_silent_on_a_flat_line_and_recover(ecg, name):
    before, after = np.full(10 * 360, ecg[0]), np.full(30 * 360, ecg[-1])
    stream = np.concatenate([before, ecg, after, ecg - ecg[0] + ecg[-1]])
    stream[20 * 360] += 75
    detector, peaks = papers.make_detector(name), []
    for start in range(0, len(stream), BLOCK):
        found = detector.push(stream[start : start + BLOCK])
        assert all(start + BLOCK - 720 <= peak < start + BLOCK for peak in found)
        peaks += found
    assert (np.diff(peaks) > 0).all()
    counts, _ = np.histogram(np.array(peaks) / 360, [0, 9.9, 50.5, 79.9, 120])
    assert counts[0] == counts[2] == 0
    assert min(counts[1], counts[3]) > 50


@pytest.mark.parametrize("name", papers.MODELS)
@pytest.mark.parametrize("peak", [0, 1800, 3599])
def test_classifiers_answer_at_the_edges_and_on_a_flat_line(ecg, name, peak):
    for samples in (ecg[:3600], np.zeros(3600)):
        verdict = papers.make_classifier(name).classify(BeatWindow(samples, peak, None, None))
        assert verdict.label in "NSVQ"
        assert 0 <= verdict.confidence <= 1


@pytest.mark.parametrize(
    ("model", "record", "expected"),
    [
        ("wavelet-mlp", 107, ("Q", "paced")),
        ("wavelet-mlp", 109, ("N", "LBBB")),
        ("hos-knn", 118, ("N", "RBBB")),
        ("kurtogram-knn", 109, ("N", "LBBB")),
    ],
)
def test_subtypes_stand_beside_the_label(data, model, record, expected):
    beats = beats_of(load_record(data / "mitdb" / str(record)).signal[: 360 * 120], model=model)
    assert Counter((beat.label, beat.subtype) for beat in beats).most_common(1)[0][0] == expected


def test_complexes_have_an_onset_and_an_end_around_each_peak(ecg):
    onsets, peaks, ends = np.array(find_complexes(ecg[::2], 180)).T
    assert ((onsets <= peaks) & (peaks <= ends)).all()
    np.testing.assert_allclose(ends - onsets, 0.1)
    reference = np.array([beat.time for beat in beats_of(ecg)])
    assert (match_beats(reference, peaks) >= 0).sum() > 0.8 * len(reference)
    assert find_complexes([], 360) == []
    with pytest.raises(BeatwireError, match="missing samples"):
        find_complexes([0.0, np.nan], 360)


@pytest.mark.parametrize("name", papers.TRAINABLE)
def test_shipped_models_are_small_credited_and_free_of_ds2(name):
    model = shipped(name)
    assert (SHIPPED / f"{name}.bwm").stat().st_size <= 1_000_000
    assert model.records
    assert not {f"mitdb/{number}" for number in DS2} & set(model.records)
    assert "Moody" in model.details["credit"]


def test_a_retrained_file_labels_as_the_shipped_model_does(data, ecg, tmp_path):
    write_model(tmp_path / "mine.bwm", train_hos_knn(DS1, 0))
    assert beats_of(ecg, model=tmp_path / "mine.bwm") == beats_of(ecg, model="hos-knn")


@pytest.mark.parametrize("name", papers.TRAINABLE)
def test_damaged_models_are_refused_with_the_remedy(name):
    model = shipped(name)
    damaged = [dataclasses.replace(model, features=features) for features in ([], ["other"], [["nested"]])]
    for key, array in model.arrays.items():
        others = {other: value for other, value in model.arrays.items() if other != key}
        damaged.append(dataclasses.replace(model, arrays=others))
        for wrong in (array.ravel()[:-1], np.full(array.shape, np.nan, np.float32), np.array(["text"])):
            damaged.append(dataclasses.replace(model, arrays={**others, key: wrong}))
    for broken in damaged:
        with pytest.raises(BeatwireError, match=f"beatwire train --model {name}"):
            make(broken)


def test_a_detector_file_is_not_taken_for_a_classifier():
    with pytest.raises(BeatwireError, match="'mw-knn' is not a published beat classifier"):
        Monitor(360, model=SHIPPED / "mw-knn.bwm")


def test_the_default_path_loads_no_paper_and_a_paper_no_heavy_library():
    script = """
import sys
from beatwire import Monitor
Monitor(360)
assert not [name for name in sys.modules if name.startswith(("pywt", "beatwire.models.papers."))]
Monitor(360, detector="mw-knn", model="forest-paper")
assert not {"sklearn", "scipy.signal", "wfdb"} & set(sys.modules)
"""
    result = subprocess.run([sys.executable, "-c", script], env=environment(), capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
