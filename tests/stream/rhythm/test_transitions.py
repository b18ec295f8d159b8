"""Changes from one rhythm to another, seen and unseen, and changes of the trace that are none."""

import numpy as np
import pytest
from scipy.signal import butter, sosfilt

from tests.stream.drawn_ecg import FS, NARROW, OTHER_LEAD, P_WAVE, VENTRICULAR, WIDE, draw, every
from tests.stream.rhythm.test_rhythms import (
    SINUS,
    SVT,
    VF,
    VT,
    alerts,
    calm,
    critical,
    fibrillation,
    quiet,
    run,
    sinus_at,
)


def steady(rate, shape, seconds=40):
    return draw(seconds, (every(60 / rate, 0.15, seconds - 0.1), shape))


def warm_up():
    """It ends at 150 a minute, with the next beat due 0.15 s into whatever follows."""
    signal = sinus_at((0, 70), (20, 70), (70, 150), (90, 150))
    last = [event.sample for event in run(signal) if event.type == "beat"][-2]
    return signal[: last + round(0.25 * FS)]


def open_at_the_end(events):
    return {end.kind for end in alerts(events, "end") if end.reason == "stopped"}


@pytest.mark.parametrize("between", [np.full(3 * FS, np.nan), quiet(6)], ids=["gap", "asystole"])
@pytest.mark.parametrize(("rate", "kind"), [(190, "tachycardia"), (33, "bradycardia")])
def test_a_rate_that_jumped_unseen_is_an_alert_for_an_active_wearer(between, rate, kind):
    events = run(np.concatenate([calm(), between, steady(rate, NARROW)]), profile="active")
    assert kind in open_at_the_end(events)


def test_a_rate_that_rose_during_a_long_gap_may_be_exercise():
    signal = np.concatenate([calm(), np.full(40 * FS, np.nan), steady(165, SINUS)])
    assert critical(run(signal, profile="active")) == []


@pytest.mark.parametrize(("shape", "kind"), [(NARROW, SVT), (VENTRICULAR, VT)])
def test_a_runner_who_is_back_in_sinus_rhythm_has_no_alert(shape, kind):
    signal = np.concatenate([warm_up(), steady(200, shape, 20), steady(150, SINUS)])
    events = run(signal, profile="active")
    assert {end.kind: end.reason for end in alerts(events, "end")} == dict.fromkeys(
        [kind, "tachycardia"], "recovered"
    )


def test_svt_ends_when_it_steps_back_to_a_fast_sinus_rate():
    (end,) = alerts(run(np.concatenate([calm(), steady(162, NARROW, 20), steady(135, SINUS)])), "end", SVT)
    assert (end.reason, end.offset) == ("recovered", pytest.approx(50, abs=1))


def test_an_electrode_that_moves_during_a_run_is_no_vt():
    signal = np.concatenate([warm_up(), steady(150, P_WAVE + OTHER_LEAD, 60)])
    assert critical(run(signal, profile="active")) == []


def test_a_wide_tachycardia_from_the_first_sample_is_not_taken_for_exercise():
    assert critical(run(steady(150, WIDE), profile="active"))


def test_vt_after_vf_is_no_recovery():
    events = run(np.concatenate([calm(), fibrillation(20), steady(170, VENTRICULAR)]))
    assert [end.reason for end in alerts(events, "end", VF)] == ["replaced"]
    assert VT in open_at_the_end(events)


def test_a_fast_vt_ends_asystole():
    assert VT in open_at_the_end(run(np.concatenate([calm(), quiet(15), steady(220, VENTRICULAR)])))


@pytest.mark.parametrize("rate", range(215, 245, 5))
def test_the_edges_of_a_fast_vt_are_not_the_own_qrs(rate):
    events = run(np.concatenate([calm(), steady(rate, VENTRICULAR)]))
    assert [end.reason for end in alerts(events, "end", VT)] == ["stopped"]


def test_noise_does_not_end_an_arrest():
    events = run(np.concatenate([calm(), fibrillation(20), 40 * quiet(90)]))
    assert open_at_the_end(events) & {VF, "asystole"}


@pytest.mark.parametrize("rate", [20, 33])
def test_a_complete_block_is_one_bradycardia(rate):
    signal = draw(
        300,
        (every(0.8, 0.5, 30), SINUS),
        (every(0.77, 31, 299), P_WAVE),
        (every(60 / rate, 31.3, 299.5), VENTRICULAR),
    )
    events = run(signal)
    assert critical(events) == ["bradycardia"]
    assert "bradycardia" in open_at_the_end(events)
    assert alerts(events, kind="lead_off") == []


def gap(seconds):
    return np.full(round(seconds * FS), np.nan)


def band(seconds, lowest, highest, size, seed=0):
    white = np.random.default_rng(seed).normal(size=(seconds + 10) * FS)
    noise = sosfilt(butter(2, [lowest, highest], "band", fs=FS, output="sos"), white)[10 * FS :]
    return size * noise / noise.std()


def reasons(events, kind):
    return [end.reason for end in alerts(events, "end", kind)]


def test_svt_that_a_pause_ends_does_not_start_again():
    events = run(np.concatenate([calm(), steady(180, NARROW, 20), quiet(2.8), calm()]))
    assert reasons(events, SVT) == ["replaced"]


@pytest.mark.parametrize(("lost", "reason"), [(0.2, "replaced"), (5, "replaced"), (40, "unseen")])
def test_a_pause_does_not_recover_without_a_beat(lost, reason):
    assert reasons(run(np.concatenate([calm(), quiet(2.6), gap(lost), quiet(10)])), "pause")[0] == reason


def test_the_beat_that_ends_a_pause_starts_no_tachycardia_beside_it():
    signal = np.concatenate([calm(), steady(75, SINUS, 10), steady(30, NARROW, 20)])
    events = run(signal, config={"pause_seconds": 1, "tachycardia_rate": 50})
    pauses = list(zip(alerts(events, "start", "pause"), alerts(events, "end", "pause"), strict=True))
    for fast in alerts(events, "start", "tachycardia"):
        assert not any(start.time <= fast.time < end.time for start, end in pauses)


def test_the_beat_that_ends_a_pause_is_no_overload():
    events = run(np.concatenate([calm(), steady(17, NARROW, 60)]))
    assert alerts(events, kind="poor_signal") == []
    assert max(end.time - end.offset for end in alerts(events, "end", "pause")) < 0.5


@pytest.mark.parametrize("lost", [5, 10])
@pytest.mark.parametrize("seed", range(4))
def test_vf_is_one_episode_across_a_gap(lost, seed):
    signal = np.concatenate([calm(), fibrillation(30), gap(lost), fibrillation(20, seed)])
    assert reasons(run(signal), VF) == ["stopped"]


@pytest.mark.parametrize("lost", [30.5, 31, 31.5, 40])
def test_vf_that_ended_unseen_does_not_come_back_with_the_signal(lost):
    assert len(reasons(run(np.concatenate([calm(), fibrillation(20), gap(lost), calm()])), VF)) == 1


@pytest.mark.parametrize(("rate_after", "reason"), [(180, "stopped"), (75, "recovered")])
def test_a_tachycardia_is_judged_again_soon_after_a_gap(rate_after, reason):
    signal = np.concatenate([calm(), steady(180, NARROW, 20), gap(6), steady(rate_after, NARROW, 10)])
    assert reasons(run(signal), "tachycardia") == [reason]


def test_a_tachycardia_does_not_recover_in_noise():
    signal = np.concatenate([calm(), steady(180, VENTRICULAR, 30), band(45, 1, 30, 0.5)])
    assert reasons(run(signal), "tachycardia") == ["unseen"]


@pytest.mark.parametrize(("rate", "shape", "kind"), [(130, VENTRICULAR, VT), (30, NARROW, "poor_signal")])
def test_lost_packets_do_not_hide_a_rhythm(rate, shape, kind):
    signal = np.concatenate([calm(), steady(rate, shape)])
    signal[np.arange(len(signal)) % (2 * FS) < 0.05 * FS] = np.nan
    assert kind in open_at_the_end(run(signal))


@pytest.mark.parametrize("seed", range(6))
def test_the_wander_of_a_loose_strap_is_a_poor_signal(seed):
    events = run(np.concatenate([calm(), band(120, 0.1, 0.7, 3, seed) + quiet(120)]), profile="active")
    assert critical(events) == []
    assert sum(end.time - end.onset for end in alerts(events, "end", "poor_signal")) > 110
