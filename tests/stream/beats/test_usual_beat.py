"""The usual beat is earned by several alike beats, and kept."""

import numpy as np
import pytest

from beatwire import Monitor
from beatwire.models.default import shipped_weights
from beatwire.research.training.capture import detector_only
from beatwire.stream.engine import Engine
from beatwire.stream.records import V
from beatwire.stream.rhythm import AlertSettings
from tests.stream.drawn_ecg import FS, NARROW, P_WAVE, VENTRICULAR, draw, every, label_beats, share_found

SINUS = NARROW + P_WAVE


@pytest.mark.parametrize("alarms", [True, False], ids=["alarm", "no alarm"])
@pytest.mark.parametrize(("sinus", "rate"), [(70, 110), (70, 135), (105, 112)])
def test_a_slow_vt_is_v_for_20_minutes_and_leaves_the_usual_beat_alone(sinus, rate, alarms):
    before, run, after = every(60 / sinus, 0.5, 20), every(60 / rate, 20.4, 1220), every(0.8, 1221, 1240)
    monitor = Monitor(FS)
    monitor.states[0]["classifier"]["ignores_alarms"] = not alarms
    found, labels = label_beats(draw(1240.5, (before, SINUS), (run, VENTRICULAR), (after, SINUS)), monitor)
    during = labels[(found > 20.2) & (found < 1220.5)]
    assert len(during) == len(run)
    assert set(during[:3]) == {"V"} and set(during) <= {"V", "Q"} and np.sum(during == "Q") <= 2
    assert labels[found > 1220.5].tolist() == ["N"] * len(after)


def test_a_stream_that_opens_in_vt_learns_the_beats_that_follow():
    run, after = every(0.44, 0.3, 120), every(0.85, 121, 150)
    signal = draw(152, (run, VENTRICULAR), (after, SINUS), (after[-3:] + 0.45, VENTRICULAR))
    found, labels = label_beats(signal)
    assert "".join(labels[found > after[4] - 0.1]) == "N" * (len(after) - 7) + "NV" * 3


@pytest.mark.parametrize("opens_on", ["N", "V"])
def test_a_stream_that_opens_in_bigeminy_finds_which_beat_is_usual(opens_on):
    normal = every(1.5, 0.4 if opens_on == "N" else 1.35, 30)
    early = every(1.5, 0.95 if opens_on == "N" else 0.4, 30)
    found, labels = label_beats(draw(30.5, (normal, SINUS), (early, VENTRICULAR)))
    is_early = np.abs(found[:, None] - early).min(axis=1) < 0.1
    assert np.sum(found > 4) == np.sum(np.r_[normal, early] > 4)
    assert labels[4:].tolist() == np.where(is_early, "V", "N")[4:].tolist()


@pytest.mark.parametrize("opening", ["blip", "hum", "handling"])
def test_what_comes_before_the_electrodes_is_not_the_wearer(opening):
    beats, clock = every(0.75, 8.5, 40), np.arange(8 * FS) / FS
    signal = draw(40.5, (beats, SINUS))
    signal[: len(clock)] = {
        "blip": 0.05 * (np.abs(clock - 1) < 0.02),
        "hum": 2 * np.sin(2 * np.pi * 50 * clock) + np.sin(2 * clock),
        "handling": np.cumsum(np.random.default_rng(3).standard_t(2, len(clock))) / 30,
    }[opening]
    found, labels = label_beats(signal)
    assert share_found(beats[2:], found) == 1
    assert set(labels[found > 11]) == {"N"}


def test_noise_does_not_wear_the_usual_beat_away():
    signal, monitor = draw(330, (every(0.8, 0.5, 329), SINUS)), Monitor(FS)
    monitor.push(signal[: 30 * FS])
    before = monitor.template().samples
    noise = np.convolve(np.random.default_rng(0).normal(0, 0.25, 300 * FS), np.hanning(12), "same")
    monitor.push(signal[30 * FS :] + noise)
    assert np.corrcoef(before, monitor.template().samples)[0, 1] > 0.97


def labels_of_run(run, shape, pvcs):
    """Forty seconds of sinus rhythm come first. The forest calls every beat V, so only the rules tell."""
    beats = every(0.8, 0.5, 40)
    early = np.arange(len(beats)) % 5 == 3
    fifth = (beats[early] - 0.3, VENTRICULAR) if pvcs else (beats[early], SINUS)
    signal = draw(run[-1] + 0.5, (beats[~early], SINUS), fifth, (run, shape))
    weights = detector_only(shipped_weights().verifier)
    weights = weights._replace(leaves=np.roll(weights.leaves, V, axis=1))
    found, labels = label_beats(signal, Engine(FS, weights, AlertSettings(), "iir"))
    return labels[found > run[0] - 0.1]


@pytest.mark.parametrize(
    ("rr", "shape", "pvcs", "label"),
    [
        (0.4, NARROW, True, "S"),
        (0.4, NARROW, False, "V"),
        (0.4, VENTRICULAR, True, "V"),
        (0.5, NARROW, True, "V"),
    ],
    ids=["narrow", "no PVCs known", "the wearer's PVC", "too slow for aberrancy"],
)
def test_a_fast_run_is_s_only_if_it_is_far_narrower_than_the_wearers_pvcs(rr, shape, pvcs, label):
    assert labels_of_run(every(rr, 39.7 + rr, 46), shape, pvcs)[2:10].tolist() == [label] * 8
