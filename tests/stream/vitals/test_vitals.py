import numpy as np
import pytest

from tests.stream.rhythm.hearts import FS, PVC, beats, ecg, run, select


def breathing(count):
    return [(0.85 + 0.06 * np.sin(1.2 * at), "N") for at in range(count)]


def test_vitals_come_once_a_second():
    signal = ecg(beats(40))
    assert [v.time for v in select(run(signal), "vitals")] == list(range(1, len(signal) // FS + 1))


@pytest.mark.parametrize("rate", [30, 70, 200])
def test_heart_rate(rate):
    assert select(run(ecg(beats(60, rate))), "vitals")[-1].heart_rate == pytest.approx(rate, rel=0.01)


def test_variability_is_that_of_the_normal_intervals():
    steps = (breathing(40) + PVC) * 6 + breathing(10)
    last = select(run(ecg(steps)), "vitals")[-1]
    rr, normal = np.array([1000 * rr for rr, _ in steps]), np.array([label == "N" for _, label in steps])
    nn = np.where(normal[1:] & normal[:-1], rr[1:], np.nan)
    changes = np.diff(nn)[~np.isnan(np.diff(nn))]
    assert last.sdnn == pytest.approx(np.nanstd(nn, ddof=1), rel=0.03)
    assert last.rmssd == pytest.approx(np.sqrt(np.mean(changes**2)), rel=0.03)
    assert last.pnn50 == pytest.approx(100 * np.mean(np.abs(changes) > 50), abs=5)
    assert (last.s_count, last.v_count) == (0, 6)
    assert last.ectopic_burden == pytest.approx(100 * 6 / len(steps), abs=0.1)


def test_figures_are_unknown_at_first_and_forget_after_five_minutes():
    vitals = select(run(ecg(beats(20) + (PVC + beats(4)) * 5 + beats(400))), "vitals")
    assert (vitals[0].heart_rate, vitals[3].rmssd, vitals[3].ectopic_burden) == (None, None, None)
    assert vitals[60].ectopic_burden > 5
    assert (vitals[-1].ectopic_burden, vitals[-1].v_count) == (0, 5)
