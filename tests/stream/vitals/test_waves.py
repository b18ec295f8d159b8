from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from beatwire import Monitor
from beatwire.errors import BeatwireError
from beatwire.models.modelfile import read_model, write_model
from beatwire.models.waves import SHIPPED_WAVES
from beatwire.research.databases import load_record, record_name
from beatwire.research.evaluation.waves import list_marked, score_waves
from beatwire.research.training import waves
from beatwire.research.training.wave_examples import capture_patient
from tests.stream.rhythm.hearts import FS, PVC, beats, ecg, fibrillating_atria, hiss, run, select

UNKNOWN = (None, None, None, None)


def drawn(seconds=30, rate=60, pr=160, qrs=90, qt=400, p=0.15, t=0.3):
    """Waves whose edges are known, in milliseconds."""
    clock = (np.arange(seconds * FS) / FS * 1000 - 100) % (60000 / rate) - 350  # from the QRS's onset

    def hump(start, length):
        return np.sin(np.pi * np.clip((clock - start) / length, 0, 1)) ** 1.5

    spike = np.interp(clock / qrs, [0, 0.15, 0.45, 0.75, 1], [0, -0.1, 1.2, -0.3, 0])
    return p * hump(-pr, 100) + spike + t * hump(qt - 190, 190) + hiss(seconds)


def intervals(signal):
    return [(v.pr, v.qrs, v.qt, v.qtc) for v in select(run(signal), "vitals")]


@pytest.mark.parametrize(
    ("pr", "qrs", "qt"), [(160, 90, 400), (125, 80, 340), (260, 90, 400), (180, 150, 520)]
)
def test_intervals_follow_the_waves(pr, qrs, qt):
    assert intervals(drawn(pr=pr, qrs=qrs, qt=qt))[-1][:3] == pytest.approx((pr, qrs, qt), abs=20)


@pytest.mark.parametrize("rate", [35, 50, 75])
def test_the_first_figures_come_within_ten_seconds_and_qtc_is_fridericias(rate):
    _, _, qt, qtc = intervals(drawn(rate=rate))[9]
    assert qtc == pytest.approx(qt / np.cbrt(60 / rate), abs=1)


def test_figures_are_renewed_every_ten_seconds():
    found = intervals(np.r_[drawn(), drawn(qt=470)])
    assert all(found[at] != found[at + 10] for at in range(9, 50))
    assert found[47][2] - found[29][2] == pytest.approx(70, abs=15)


def test_a_missing_wave_withholds_its_own_interval_alone():
    assert [value is None for value in intervals(drawn(p=0))[-1]] == [True, False, False, False]
    assert [value is None for value in intervals(drawn(t=0))[-1]] == [False, False, True, True]


def test_there_is_no_pr_in_atrial_fibrillation():
    found = intervals(ecg(beats(30) + fibrillating_atria(120)))
    assert found[20][0] is not None
    assert all(pr is None and qrs is not None for pr, qrs, _, _ in found[-40:])


def test_ventricular_beats_are_left_out():
    plain, mixed = (intervals(ecg(steps))[-1] for steps in (beats(60), beats(20) + (PVC + beats(2)) * 10))
    assert mixed[:3] == pytest.approx(plain[:3], abs=10)


@pytest.mark.parametrize("lost", [np.full(20 * FS, np.nan), hiss(20), hiss(20, 2.0)])
def test_figures_go_when_the_beats_do(lost):
    found = intervals(np.r_[drawn(), lost])
    assert None not in found[25]
    assert found[-1] == UNKNOWN


@given(power=st.floats(-6, 6), sign=st.sampled_from([-1, 1]))
def test_gain_and_polarity_do_not_matter(power, sign):
    signal = drawn(12)
    assert intervals(sign * 10**power * signal)[-1] == pytest.approx(intervals(signal)[-1], abs=1)


def test_a_damaged_model_is_refused(tmp_path):
    model = read_model(SHIPPED_WAVES)
    write_model(tmp_path / "short.bwm", replace(model, arrays={"weights": model.arrays["weights"][1:]}))
    with pytest.raises(BeatwireError, match="damaged"):
        Monitor(FS, model=tmp_path / "short.bwm")


@pytest.mark.parametrize("number", [109, 111, 118, 124, 212, 214])
def test_bundle_branch_blocks_read_wide(data, number):
    widths = [qrs for _, qrs, _, _ in intervals(load_record(data / "mitdb" / str(number), None, None).signal)]
    assert widths.count(None) < 0.25 * len(widths)
    assert np.median([qrs for qrs in widths if qrs]) >= 110


def test_floors_on_patients_that_were_not_fitted_on(data, monkeypatch, tmp_path):
    """A short fit on a third of the patients, which is harder than the full cross-validation."""
    monkeypatch.setattr(waves, "VARIATIONS", 8)
    monkeypatch.setattr(waves, "STEPS", 2500)
    paths = list_marked()
    model = waves.fit_waves({record_name(path): capture_patient(path) for path in paths[::3]}, seed=0)
    write_model(tmp_path / "third.bwm", model)
    unseen = [path for path in paths if record_name(path) not in model.records]
    scores = score_waves(unseen, lambda record: Monitor(record.fs, model=tmp_path / "third.bwm"), only=["ii"])
    assert list(scores) == ["ii", "ii at 130 Hz"]
    for lead in scores.values():
        for name, floor in {"pr": 8, "qrs": 7, "qt": 12}.items():
            assert lead[name]["marked"] > 100
            assert lead[name]["median_error"] <= floor
            assert lead[name]["given"] >= 85
