import json
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from beatwire.analysis.variability import measure_all
from tests.analysis.scripts import FS, beats, episode, studied


def sinus(seconds, seed=0, noise=8):
    """Intervals in ms that swing by 40 at 0.02 Hz, 30 at 0.1 Hz and 20 at 0.25 Hz."""
    rng, time, intervals = np.random.default_rng(seed), 0.0, []
    while time < seconds:
        swing = np.dot([40, 30, 20], np.sin(2 * np.pi * time * np.array([0.02, 0.1, 0.25])))
        intervals.append(800 + swing + rng.normal(0, noise))
        time += intervals[-1] / 1000
    return np.array(intervals)


def measured(nn):
    return measure_all(np.cumsum(nn) / 1000, nn)


def test_ectopic_beats_and_fibrillation_are_left_out():
    steady = [0.8, 0.9] * 20
    events = beats([*steady, 0.4, 1.3, *steady, *[0.4, 1.4] * 10], "N" * 40 + "V" + "N" * 61)
    hrv = studied(events + episode("atrial_fibrillation", 69.8, 100)).hrv()
    assert (hrv["nn_count"], hrv["pnn50"], hrv["sdann"], hrv["rejected_percent"]) == (80, 100, None, 0)
    figures = [hrv[name] for name in ("mean_nn", "sdnn", "rmssd", "sd1", "sd2")]
    assert figures == pytest.approx((850, 50.3, 100, 71.1, 0), abs=0.1)


def test_no_difference_is_taken_across_a_rejected_interval():
    events = beats([0.8] * 25 + [1.6] + [0.9] * 24)
    events[25] = events[25]._replace(nn=None)
    hrv = studied(events).hrv()
    assert (hrv["rmssd"], hrv["rejected_percent"], hrv["nn_percent"]) == (0, 2, 98)


@pytest.mark.parametrize(("every", "tolerance"), [(10**6, 0.03), (40, 0.1)])
def test_a_sine_has_half_its_square_as_power(every, tolerance):
    nn = sinus(900, noise=0)
    times = np.cumsum(nn) / 1000
    nn[every::every] = np.nan
    hrv = measure_all(times, nn)
    assert [hrv[name] for name in ("vlf", "lf", "hf")] == pytest.approx([800, 450, 200], rel=tolerance)


def test_a_spectrum_is_not_drawn_from_scraps():
    nn = sinus(600)
    times = np.cumsum(nn) / 1000
    nn[::3] = np.nan
    hrv = measure_all(times, nn)
    assert hrv["hf"] is None and hrv["rmssd"] > 0


@pytest.mark.parametrize(
    ("seconds", "unknown"),
    [
        (30, "sdann vlf lf hf lf_hf dfa_alpha1 sample_entropy"),
        (60, "sdann vlf lf lf_hf dfa_alpha1 sample_entropy"),
        (120, "sdann vlf sample_entropy"),
        (300, "sdann"),
        (900, ""),
    ],
)
def test_a_figure_needs_enough_record(seconds, unknown):
    assert [name for name, value in measured(sinus(seconds)).items() if value is None] == unknown.split()


def test_windows_are_the_spans_they_name():
    study = studied(beats((sinus(690) / 1000).tolist()), np.zeros(700 * FS))
    table = study.hrv(300)
    assert table[["start", "stop"]].to_numpy().tolist() == [[0, 300], [300, 600], [600, 700]]
    assert table["lf"][1] == study.hrv(start=300, stop="0:10:00")["lf"]
    assert table["vlf"].notna().tolist() == [True, True, False]
    assert table["nn_count"].sum() == study.hrv()["nn_count"]


@given(st.lists(st.tuples(st.sampled_from([0.8, 0.8, 0.31, 2.4, None]), st.integers(1, 150)), max_size=6))
def test_any_intervals_give_json(stretches):
    events = beats([None, *(interval for interval, count in stretches for _ in range(count))])
    hrv = studied(events, np.zeros(events[-1].sample + 1)).hrv()
    assert json.loads(json.dumps(hrv, allow_nan=False)) == hrv


def test_neurokit2_agrees_on_the_same_intervals():
    import neurokit2 as nk

    nn = sinus(1795)
    given = {"RRI": nn, "RRI_Time": np.cumsum(nn) / 1000}
    with warnings.catch_warnings(action="ignore"):
        theirs = {**nk.hrv_time(given).iloc[0], **nk.hrv_frequency(given, normalize=False).iloc[0]}
        # hrv_nonlinear makes these two calls, among many slow ones.
        theirs["HRV_DFA"] = nk.fractal_dfa(nn, scale=np.arange(4, 12))[0]
        theirs["HRV_SampEn"] = nk.entropy_sample(nn, dimension=2, tolerance=0.2 * nn.std(ddof=1))[0]
        short = nk.hrv_nonlinear({name: values[:60] for name, values in given.items()}).iloc[0]
    ours = measured(nn)
    for tolerance, names in {
        1e-9: {"mean_nn": "MeanNN", "sdnn": "SDNN", "rmssd": "RMSSD", "sample_entropy": "SampEn"},
        0.005: {"pnn50": "pNN50", "sdann": "SDANN5", "dfa_alpha1": "DFA"},
        0.05: {"vlf": "VLF", "lf": "LF", "hf": "HF", "lf_hf": "LFHF"},
    }.items():
        expected = {name: theirs[f"HRV_{their}"] for name, their in names.items()}
        assert {name: ours[name] for name in names} == pytest.approx(expected, rel=tolerance)
    assert [measured(nn[:60])[name] for name in ("sd1", "sd2")] == pytest.approx(
        [short.HRV_SD1, short.HRV_SD2]
    )
