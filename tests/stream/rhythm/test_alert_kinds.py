"""Every kind of alert, from samples to events."""

import numpy as np
import pytest

from beatwire import Monitor
from beatwire.research.evaluation.episodes import find_episodes
from beatwire.stream.events import ALERT_KINDS, TECHNICAL_KINDS
from tests.stream.rhythm.hearts import (
    FS,
    PVC,
    beats,
    demo,
    ecg,
    end_of,
    episodes,
    fibrillating_atria,
    fibrillating_ventricles,
    hiss,
    run,
    select,
)

SINUS = beats(35)
CHANGE = end_of(SINUS)


def amid_sinus(steps):
    return ecg(SINUS + steps + beats(90))


def interrupted(samples):
    return np.concatenate([ecg(SINUS), samples, ecg(beats(40))])


# kind: the signal, the latest start, and how far the onset may lie from the change of rhythm
SIGNALS = {
    "asystole": (lambda: amid_sinus([(12, "N")]), 5, 0.1),
    "pause": (lambda: amid_sinus([(3.2, "N")]), 3.6, 0.1),
    "bradycardia": (lambda: amid_sinus(beats(12, 33)), 10, 1),
    "tachycardia": (lambda: amid_sinus(beats(60, 165)), 10, 2),
    "ventricular_fibrillation": (lambda: interrupted(fibrillating_ventricles(20)), 10, 3),
    "ventricular_tachycardia": (lambda: amid_sinus(beats(14, 150, "V")), 4, 0.5),
    "supraventricular_tachycardia": (lambda: amid_sinus(beats(40, 160, "n")), 4, 0.5),
    "atrial_fibrillation": (lambda: amid_sinus(fibrillating_atria(120)), 45, 20),
    "bigeminy": (lambda: amid_sinus(PVC * 8), 6, 0.6),
    "trigeminy": (lambda: amid_sinus((PVC + beats(1)) * 6), 8, 0.6),
    "couplet": (lambda: amid_sinus([(0.5, "V"), *PVC]), 4, 0.6),
    "frequent_pvcs": (lambda: amid_sinus((PVC + beats(3)) * 12), 42, 2),
    "lead_off": (lambda: interrupted(np.full(10 * FS, 5.0)), 2.5, 1),
    "poor_signal": (lambda: interrupted(hiss(15, 1.0)), 5, 2.5),
    "no_data": (lambda: interrupted(np.full(10 * FS, np.nan)), 2, 0.7),
}


@pytest.mark.parametrize("kind", SIGNALS)
def test_one_start_and_one_end_for_an_episode(kind):
    make, deadline, slack = SIGNALS[kind]
    signal = make()
    (episode,) = episodes(signal, kind)
    assert episode.onset == pytest.approx(CHANGE, abs=slack)
    assert CHANGE < episode.start <= CHANGE + deadline
    assert episode.start < episode.end < len(signal) / FS - 1


@pytest.mark.parametrize("kind", SIGNALS)
def test_chunking_gain_and_sign_change_nothing(kind):
    signal = SIGNALS[kind][0]()
    whole = run(signal)
    monitor = Monitor(FS)
    cuts = np.sort(np.random.default_rng(0).integers(0, len(signal), 700))
    assert [e for piece in np.split(signal, cuts) for e in monitor.push(piece)] + monitor.flush() == whole
    scaled = select(run(512 - 200 * signal), "alert")
    assert [alert[:2] for alert in scaled] == [alert[:2] for alert in select(whole, "alert")]


@pytest.mark.parametrize("kind", ["lead_off", "poor_signal", "no_data"])
def test_a_hidden_heart_raises_no_rhythm_alert_and_has_no_rate(kind):
    events = run(SIGNALS[kind][0]())
    assert {alert.kind for alert in select(events, "alert")} <= set(TECHNICAL_KINDS)
    hidden = [v.heart_rate for v in select(events, "vitals") if CHANGE + 4 < v.time < CHANGE + 10]
    assert hidden == [None] * 6
    assert select(events, "vitals")[-1].heart_rate == pytest.approx(70, abs=1)


@pytest.mark.parametrize("rate", [45, 70, 130])
def test_sinus_rhythm_raises_nothing(rate):
    assert episodes(ecg(beats(150, rate))) == []


def test_alerts_carry_their_evidence():
    start, end = (a for a in select(run(SIGNALS["ventricular_tachycardia"][0]()), "alert") if "ven" in a.kind)
    assert (start.severity, start.run_length, end.run_length) == ("critical", 5, 14)
    assert start.rate == pytest.approx(150, abs=5)
    assert start.onset == end.onset


@pytest.mark.parametrize("steps", [beats(4, 150, "V"), beats(10, 80, "V")], ids=["short", "slow"])
def test_a_short_or_slow_run_is_not_ventricular_tachycardia(steps):
    assert episodes(amid_sinus(steps), "ventricular_tachycardia") == []


def test_a_rate_that_builds_up_is_not_supraventricular_tachycardia():
    found = episodes(amid_sinus([(60 / rate, "N") for rate in np.linspace(70, 165, 200)]))
    assert [episode.kind for episode in found] == ["tachycardia"]


def test_a_rate_that_hovers_at_the_threshold_is_one_episode():
    assert len(episodes(amid_sinus((beats(25, 146) + beats(25, 135)) * 4), "tachycardia")) == 1


@pytest.mark.parametrize("size", [0.0, 0.002, 0.02])
def test_asystole_lasts_however_long_the_gain_has_to_rise(size):
    events = run(np.concatenate([ecg(SINUS), hiss(300, size)]))
    start, end = (alert for alert in select(events, "alert") if alert.kind != "pause")
    assert (start.kind, end.kind) == ("asystole", "asystole")
    assert end.time > CHANGE + 300
    assert all(v.heart_rate is None for v in select(events, "vitals") if v.time > start.time)


def test_asystole_is_found_after_fibrillation():
    signal = np.concatenate([ecg(SINUS), fibrillating_ventricles(20), hiss(30)])
    (stop,) = episodes(signal, "asystole")
    assert CHANGE + 20 < stop.start <= CHANGE + 30.5


def test_fibrillation_is_not_dismissed_as_poor_signal():
    found = episodes(np.concatenate([ecg(SINUS), fibrillating_ventricles(60)]))
    (vf,) = (episode for episode in found if episode.kind == "ventricular_fibrillation")
    assert all(episode.end <= vf.start + 0.2 for episode in found if episode is not vf)
    assert not {"asystole", "pause"} & {episode.kind for episode in found}


def test_a_stream_may_begin_in_fibrillation():
    (episode,) = episodes(fibrillating_ventricles(30), "ventricular_fibrillation")
    assert episode.start <= 10


def test_atrial_fibrillation_is_decided_within_30_s_and_has_no_s_beats():
    events = run(ecg(fibrillating_atria(100)))
    start = next(alert for alert in select(events, "alert") if alert.kind == "atrial_fibrillation")
    assert start.time < 30
    later = [beat.label for beat in select(events, "beat") if beat.time > start.time]
    assert len(later) > 40 and "S" not in later


def test_ectopic_beats_are_not_atrial_fibrillation():
    random = np.random.default_rng(0)
    early = [PVC, [(0.55, "N"), (1.0, "N")]]
    steps = [step for at in range(60) for step in early[at % 2] + beats(random.integers(1, 4))]
    assert episodes(amid_sinus(steps), "atrial_fibrillation") == []


@pytest.mark.parametrize(
    ("signal", "kind"),
    [
        (np.zeros(30 * FS), "lead_off"),
        (np.full(30 * FS, np.nan), "no_data"),
        (hiss(30, 1.0), "poor_signal"),
        (np.sin(2 * np.pi * 50 * np.arange(30 * FS) / FS), "poor_signal"),
    ],
    ids=["flat", "missing", "noise", "hum"],
)
def test_a_stream_without_a_heart_says_so(signal, kind):
    (episode,) = episodes(signal)
    assert (episode.kind, episode.end) == (kind, 30)
    assert episode.start < 6


@pytest.mark.parametrize(("lead_off", "kind"), [(True, "lead_off"), (False, "no_data")])
def test_a_day_long_gap_is_one_technical_episode(lead_off, kind):
    monitor = Monitor(FS)
    events = monitor.push(ecg(SINUS)) + monitor.skip(86_400 * FS, lead_off) + monitor.push(ecg(SINUS))
    start, end = select(events, "alert")
    assert (start.kind, end.kind) == (kind, kind)
    assert end.time - start.onset == pytest.approx(86_400, abs=1)


def test_a_silent_source_raises_no_data_at_once():
    monitor, signal = Monitor(FS), ecg(SINUS)
    monitor.push(signal[: 20 * FS])
    assert [alert[:2] for alert in monitor.stall() + monitor.stall()] == [("no_data", "start")]
    assert [alert[:2] for alert in select(monitor.push(signal[20 * FS :]), "alert")] == [("no_data", "end")]


def test_an_alert_outlasts_a_short_gap_but_not_a_long_one():
    slow = ecg(beats(20, 33))
    for seconds, count in ((8, 1), (60, 2)):
        signal = np.concatenate([slow, np.full(seconds * FS, np.nan), slow])
        assert len(episodes(signal, "bradycardia")) == count


def test_dropouts_cannot_hide_a_stopped_heart():
    still = hiss(60)
    still[np.arange(len(still)) % (2 * FS) < FS // 5] = np.nan
    found = episodes(np.concatenate([ecg(SINUS), still]))
    assert any(e.start < CHANGE + 6 and e.end > CHANGE + 60 for e in found)


@pytest.mark.parametrize("seed", range(12))
def test_any_mixture_gives_paired_alerts_and_never_silence(seed):
    random = np.random.default_rng(seed)
    pieces = [
        SIGNALS[kind][0]()[25 * FS : random.integers(31, 55) * FS] for kind in random.choice(list(SIGNALS), 6)
    ]
    open_now, last_peak, last_time = set(), 0.0, 0.0
    for event in run(np.concatenate(pieces)):
        if event.type == "alert":
            assert (event.kind in open_now) == (event.state == "end")
            assert 0 <= event.onset <= event.time >= last_time
            open_now ^= {event.kind}
            last_time = event.time
        elif event.type == "peak":
            last_peak = event.time
        elif event.type == "vitals":
            assert open_now or event.time - max(last_peak, last_time) < 6
    assert not open_now


def test_a_run_of_waves_too_smooth_to_be_beats_is_still_ventricular_tachycardia():
    clock = np.arange(round(2.5 * FS)) / FS
    run_of_waves = np.sin(2 * np.pi * 3.2 * clock) + 0.3 * np.sin(4 * np.pi * 3.2 * clock)
    (episode,) = episodes(interrupted(run_of_waves), "ventricular_tachycardia")
    assert episode.start < CHANGE + 5


def test_sustained_ventricular_tachycardia_is_one_episode_to_its_end():
    steps = beats(600, 150, "V")
    (episode,) = episodes(amid_sinus(steps), "ventricular_tachycardia")
    assert episode.end == pytest.approx(CHANGE + end_of(steps), abs=7)


def test_an_overloaded_amplifier_is_not_asystole():
    found = [episode.kind for episode in episodes(demo()) if 205 < episode.start < 217]
    assert "poor_signal" in found
    assert not {"asystole", "pause"} & set(found)


def test_a_heart_that_stops_behind_an_overload_is_still_found():
    decay = 3 * np.exp(-np.arange(20 * FS) / FS / 1.5) + hiss(20)
    (episode,) = episodes(np.concatenate([ecg(SINUS), decay]), "asystole")
    assert episode.start < CHANGE + 12


@pytest.mark.parametrize("fs", [100, 130, 513.625])
@pytest.mark.parametrize("hertz", [1.0, 49.9, 50, 60])
def test_hum_and_wander_alone_are_never_a_rhythm(fs, hertz):
    found = find_episodes(Monitor(fs), np.sin(2 * np.pi * hertz * np.arange(round(40 * fs)) / fs + 1))
    assert found and {episode.kind for episode in found} <= set(TECHNICAL_KINDS)


@pytest.mark.parametrize(
    ("steps", "kind"),
    [(beats(10, 160), "tachycardia"), ([(3.8, "N")], "bradycardia")],
    ids=["burst", "pause"],
)
def test_a_short_burst_or_one_pause_is_no_rate_alert(steps, kind):
    assert episodes(amid_sinus(steps), kind) == []


def test_a_tachycardia_needs_its_mean_rate_over_the_limit():
    assert episodes(amid_sinus([*beats(7, 150), (0.8, "N")] * 8), "tachycardia") == []


def test_every_kind_that_a_monitor_raises_is_tried():
    assert set(ALERT_KINDS) - set(SIGNALS) == {"duplicate_device"}


@pytest.mark.parametrize("rate", [120, 180, 200])
def test_clear_fast_ventricular_beats_are_tachycardia_not_fibrillation(rate):
    found = episodes(amid_sinus(beats(60, rate, "V")), "ventricular_tachycardia", "ventricular_fibrillation")
    assert [episode.kind for episode in found] == ["ventricular_tachycardia"]


def test_beats_cut_off_by_the_rails_are_poor_signal():
    signal = ecg(beats(100))
    signal[30 * FS : 50 * FS] = signal[30 * FS : 50 * FS].clip(-0.08, 0.08)
    assert {episode.kind for episode in episodes(signal)} == {"poor_signal"}


def test_a_flickering_last_bit_is_asystole():
    counts = np.rint(200 * np.concatenate([ecg(SINUS), hiss(60, 0.002)]))
    assert [episode.kind for episode in episodes(counts)] == ["pause", "asystole"]


def test_a_loose_electrode_raises_no_grave_alert():
    wander = np.cumsum(hiss(300, 0.08))
    raised = select(run(np.concatenate([ecg(SINUS), wander])), "alert")
    assert {alert.kind for alert in raised if alert.severity != "info"} == {"poor_signal"}


def test_asystole_is_one_episode_across_a_gap():
    signal = np.concatenate([ecg(SINUS), hiss(10), np.full(5 * FS, np.nan), hiss(10), ecg(SINUS)])
    (episode,) = episodes(signal, "asystole")
    assert episode.end == pytest.approx(CHANGE + 26.5, abs=1)
