"""AF is found soon, stays one episode, ends when order returns, and is not confused with its lookalikes."""

import numpy as np
import pytest

from beatwire import Monitor
from tests.stream.rhythm.hearts import FS, beats, ecg, end_of, episodes, fibrillating_atria, hiss, run, select

AF = "atrial_fibrillation"
FIBRILLATION = fibrillating_atria(160)


def af_alerts(events):
    return [alert for alert in select(events, "alert") if alert.kind == AF]


def test_it_is_found_within_30_s_of_a_long_sinus_rhythm_and_dated_at_both_ends():
    before = beats(200)
    start, end = af_alerts(run(ecg(before + FIBRILLATION + beats(60))))
    onset, offset = end_of(before), end_of(before + FIBRILLATION)
    assert onset < start.time < onset + 30
    assert start.onset == pytest.approx(onset, abs=5)
    assert end.offset == pytest.approx(offset, abs=5)
    assert end.reason == "recovered" and end.time < offset + 25


def test_a_minute_of_bigeminy_does_not_end_it():
    bigeminy = [step for rr, _ in FIBRILLATION[:45] for step in ((0.45, "V"), (rr + 0.3, "n"))]
    _, end = af_alerts(run(ecg(FIBRILLATION[:80] + bigeminy + FIBRILLATION[80:])))
    assert end.reason == "stopped"


@pytest.mark.parametrize("size", [0.1, 1.0])
def test_a_spell_of_noise_does_not_end_it(size):
    signal = ecg(FIBRILLATION)
    signal[50 * FS : 62 * FS] += hiss(12, size)
    _, end = af_alerts(run(signal))
    assert end.reason == "stopped"


@pytest.mark.parametrize(("after", "reason"), [(FIBRILLATION, "stopped"), (beats(60), "recovered")])
def test_a_resumed_episode_lasts_until_order_returns(after, reason):
    first, second = Monitor(FS), Monitor(FS)
    (start,) = af_alerts(first.push(ecg(FIBRILLATION)))
    second.resume(first.snapshot())
    (end,) = af_alerts(second.push(ecg(after)) + second.flush())
    assert (end.reason, end.onset) == (reason, pytest.approx(start.onset))


@pytest.mark.parametrize("breath", [4.3, 6.0, 9.0])
def test_sinus_arrhythmia_with_hidden_p_waves_is_not_af(breath):
    signal = ecg([(0.95 + 0.17 * np.sin(2 * np.pi * at / breath), "N") for at in range(120)])
    hum = 0.15 * np.sin(2 * np.pi * 4 * np.arange(len(signal)) / FS)
    assert episodes(signal + hum, AF) == []


def test_wenckebach_is_not_af():
    cycles = np.random.default_rng(0).integers(1, 4, 40)
    steps = [(rr, "N") for cycle in cycles for rr in (*(0.88, 0.81, 0.78)[:cycle], 1.32)]
    assert episodes(ecg(steps), AF) == []


@pytest.mark.parametrize("seed", range(3))
def test_frequent_atrial_ectopy_is_not_af(seed):
    random, steps = np.random.default_rng(seed), []
    for _ in range(50):
        steps += [*beats(random.integers(0, 4)), (random.uniform(0.5, 0.65), "N"), (0.98, "N")]
    assert episodes(ecg(steps), AF) == []
