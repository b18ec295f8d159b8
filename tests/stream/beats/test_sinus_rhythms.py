"""A healthy heart's changes of rate, a block, and shaking give no ectopic beats."""

import numpy as np
import pytest

from tests.stream.drawn_ecg import FS, NARROW, P_WAVE, draw, every, label_beats, share_found

SINUS = NARROW + P_WAVE


def beats_at(rate, seconds):
    """`rate` gives the beats a minute at each time."""
    times = [0.5]
    while times[-1] < seconds - 2:
        times.append(times[-1] + 60 / rate(times[-1]))
    return np.array(times)


RATES = {
    "a run": lambda time: np.interp(time, [20, 80, 110, 180], [70, 200, 200, 80]),
    "a sprint": lambda time: np.interp(time, [20, 32, 90, 120], [75, 160, 185, 90]),
    "opening at 190": lambda time: np.interp(time, [60, 180], [190, 100]),
    "a sigh while running": lambda time: 100 if 30 < time < 31.5 else 130,
    "sinus arrhythmia": lambda time: 62 + 9 * np.sin(2 * np.pi * time / 5.5),
}


@pytest.mark.parametrize("name", RATES)
def test_sinus_beats_are_n_at_any_rate(name):
    beats = beats_at(RATES[name], 180)
    found, labels = label_beats(draw(180, (beats, SINUS)))
    assert found == pytest.approx(beats, abs=0.05)
    assert np.mean(labels != "N") <= 0.01


def test_a_tachycardia_that_starts_in_one_beat_is_still_s():
    run = every(0.35, 30.2, 60)
    found, labels = label_beats(draw(60.5, (every(0.85, 0.9, 30), SINUS), (run, NARROW)))
    assert np.mean(labels[found > 30] == "S") > 0.95


@pytest.mark.parametrize("delays", [(0, 0.08), (0, 0.08, 0.12), (0, 0.07, 0.11, 0.13)])
def test_wenckebach_beats_are_n(delays):
    atria = every(0.8, 0.6, 60)
    beats = (atria + np.resize([*delays, np.nan], len(atria)))[
        np.arange(len(atria)) % (len(delays) + 1) < len(delays)
    ]
    found, labels = label_beats(draw(61, (atria, P_WAVE), (beats, NARROW)))
    assert found == pytest.approx(beats, abs=0.05)
    assert set(labels[4:]) == {"N"}


@pytest.mark.parametrize(("hertz", "size"), [(2.5, 1.5), (3.3, 1), (4.7, 0.7), (5.5, 0.5)])
def test_the_own_qrs_is_found_through_shaking(hertz, size):
    beats, clock = every(0.77, 0.5, 60), np.arange(round(60.5 * FS)) / FS
    phase = 2 * np.pi * hertz * clock
    shaking = size / 2 * np.tanh(1.3 * np.sin(phase + 0.4 * np.sin(phase))) * np.clip(clock - 30, 0, 1)
    found, labels = label_beats(draw(60.5, (beats, SINUS)) + shaking)
    assert share_found(beats, found) > 0.97
    assert len(found) < 1.05 * len(beats)
    assert np.isin(labels, ["S", "V"]).sum() <= 1
