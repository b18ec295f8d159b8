"""One rhythm at a time: what starts it, what keeps it, and what may end it."""

import itertools
import json

import numpy as np
import pytest
from scipy.signal import butter, sosfilt

from beatwire import BeatwireError, Monitor
from beatwire.research.evaluation.challenges import qrs_height, slow_tachycardias
from beatwire.research.evaluation.episodes import collect_episodes
from tests.stream.drawn_ecg import BLOCKED_BUNDLE, FS, NARROW, P_WAVE, VENTRICULAR, WIDE, draw, every

SINUS = P_WAVE + NARROW
VF, VT, SVT = "ventricular_fibrillation", "ventricular_tachycardia", "supraventricular_tachycardia"


def run(signal, **options):
    monitor = Monitor(FS, **options)
    return monitor.push(signal) + monitor.flush()


def alerts(events, state=None, kind=None):
    found = (event for event in events if event.type == "alert")
    return [alert for alert in found if state in (None, alert.state) and kind in (None, alert.kind)]


def critical(events):
    return [alert.kind for alert in alerts(events, "start") if alert.severity == "critical"]


def sinus_at(*knots):
    """Sinus beats whose rate goes from one (time, rate) to the next."""
    times, (seconds, rates) = [0.5], zip(*knots, strict=True)
    while times[-1] < seconds[-1]:
        times.append(times[-1] + 60 / np.interp(times[-1], seconds, rates))
    return draw(seconds[-1], (np.array(times[:-1]), SINUS))


def fibrillation(seconds, seed=3):
    """Three waves near 5 Hz that drift in and out of step."""
    clock, rng = np.arange(round(seconds * FS)) / FS, np.random.default_rng(seed)
    phases = rng.uniform(4.2, 6.2, (3, 1)) * clock + 0.4 * np.sin(rng.uniform(1, 3, (3, 1)) * clock)
    return np.array([0.3, 0.15, 0.1]) @ np.sin(2 * np.pi * phases)


def quiet(seconds):
    return np.random.default_rng(0).normal(0, 0.003, round(seconds * FS))


def calm(seconds=30):
    return draw(seconds, (every(0.8, 0.5, seconds - 0.4), SINUS))


def with_vt(rr, seconds):
    stop = 30 + seconds
    return draw(
        stop + 20,
        (every(0.8, 0.5, 29.5), SINUS),
        (every(rr, 29.8, stop), VENTRICULAR),
        (every(0.8, stop + 0.8, stop + 19.5), SINUS),
    )


def with_svt():
    parts = (every(0.8, 0.5, 29.5), SINUS), (every(0.35, 29.75, 50), NARROW), (every(0.8, 51, 69.5), SINUS)
    return draw(70, *parts)


@pytest.mark.parametrize("profile", ["resting", "active"])
@pytest.mark.parametrize("rate", [110, 135, 190])
def test_sustained_vt_is_one_episode_with_its_whole_figures(rate, profile):
    events = run(with_vt(60 / rate, 400), profile=profile)
    (end,) = alerts(events, "end", VT)
    assert (end.onset, end.offset) == pytest.approx((29.8, 430), abs=1)
    assert (end.rate, end.run_length) == pytest.approx((rate, 400 * rate / 60), rel=0.02)
    assert end.reason == "recovered"
    assert VF not in critical(events)
    assert {e.label for e in events if e.type == "beat" and 35 < e.time < 429} == {"V"}


def test_a_stream_that_opens_in_vt_alerts_and_then_learns_the_sinus_beat():
    clock = np.arange(90 * FS) / FS
    waves = np.sin(2 * np.pi * 2.45 * clock) + 0.35 * np.sin(2 * np.pi * 4.9 * clock + 0.6) + quiet(90)
    events = run(np.concatenate([waves, calm(60)]))
    start, end = alerts(events, kind=VT)
    assert start.time < 10
    assert 90 < end.time < 100
    assert {e.label for e in events if e.type == "beat" and e.time > 115} == {"N"}


@pytest.mark.parametrize("rate", [105, 115, 135])
def test_a_blocked_bundle_in_sinus_tachycardia_from_the_first_sample_is_no_vt(rate):
    assert alerts(run(draw(60, (every(60 / rate, 0.5, 59.5), P_WAVE + BLOCKED_BUNDLE)))) == []


@pytest.mark.parametrize("rate", [105, 115, 135])
def test_a_slow_vt_from_the_first_sample_is_alerted(rate):
    start, end = alerts(run(draw(60, (every(60 / rate, 0.5, 59.5), VENTRICULAR))), kind=VT)
    assert start.time < 10
    assert end.reason == "stopped"


def test_from_vf_into_asystole_a_critical_alert_is_always_open():
    events = run(np.concatenate([calm(), fibrillation(20), quiet(20)]))
    grave = [e for e in collect_episodes(events) if e.kind in (VT, VF, "asystole")]
    assert [e.kind for e in grave][-2:] == [VF, "asystole"]
    assert all(first.end == second.start for first, second in itertools.pairwise(grave))
    (vf,), (asystole,) = alerts(events, "end", VF), alerts(events, "end", "asystole")
    assert (vf.reason, asystole.reason) == ("replaced", "stopped")
    assert (vf.offset, asystole.onset) == pytest.approx((50, 50), abs=1)
    assert grave[-1].start < 56


def test_the_waves_of_vf_are_q_and_enter_no_count():
    events = run(np.concatenate([calm(), fibrillation(60)]))
    (start,) = alerts(events, "start", VF)
    assert {e.label for e in events if e.type == "beat" and e.time > start.time} <= {"Q"}
    vitals = [e for e in events if e.type == "vitals" and e.time > start.time + 1]
    assert len({(v.s_count, v.v_count, v.heart_rate) for v in vitals}) == 1


@pytest.mark.parametrize(("seconds", "reason"), [(10, "recovered"), (60, "unseen")])
def test_a_lost_signal_is_not_a_recovery(seconds, reason):
    signal = np.concatenate([calm(), fibrillation(15), np.full(seconds * FS, np.nan), calm()])
    (end,) = alerts(run(signal), "end", VF)
    assert end.reason == reason
    assert end.offset == pytest.approx(45, abs=1)
    assert end.time > 45 + min(seconds, 30)


def test_noise_does_not_end_vt():
    signal = with_vt(0.4, 60)
    signal[50 * FS : 62 * FS] += np.random.default_rng(0).normal(0, 1.0, 12 * FS)
    (end,) = alerts(run(signal), "end", VT)
    assert end.offset == pytest.approx(90, abs=1)


@pytest.mark.parametrize("profile", ["resting", "active"])
@pytest.mark.parametrize(("hertz", "size"), [(2.3, 0.6), (3.1, 2.0), (4.1, 0.5), (4.9, 1.2), (5.7, 2.0)])
def test_tremor_over_a_live_heart_is_not_critical(hertz, size, profile):
    signal = calm(75)
    signal[30 * FS : 60 * FS] += size / 2 * np.sin(2 * np.pi * hertz * np.arange(30 * FS) / FS)
    assert critical(run(signal, profile=profile)) == []


def test_a_finger_pulse_is_not_critical():
    phase = 2 * np.pi * 1.15 * np.arange(60 * FS) / FS
    assert critical(run(np.sin(phase) + 0.6 * np.sin(2 * phase - 0.8) + quiet(60))) == []


def test_an_electrode_that_is_pulled_off_is_not_asystole():
    swing = np.random.default_rng(0).normal(0, 15, FS // 2)
    events = run(np.concatenate([calm(), swing, quiet(30)]))
    assert critical(events) == []
    assert alerts(events, "end")[-1][::8] == ("lead_off", pytest.approx(60.5, abs=0.2))


@pytest.mark.parametrize(("hum_before", "kind"), [(0.0, "lead_off"), (0.6, "asystole")])
def test_a_new_hum_in_place_of_beats_is_a_loose_electrode(hum_before, kind):
    clock = np.arange(50 * FS) / FS
    hum = np.where(clock < 30, hum_before, 0.6) * np.sin(2 * np.pi * 50 * clock)
    starts = alerts(run(np.concatenate([calm(), quiet(20)]) + hum), "start")
    assert [start.kind for start in starts if start.kind != "pause"] == [kind]


def test_asystole_ends_on_the_first_clean_beat():
    events = run(draw(50, (every(0.8, 0.5, 20), SINUS), (every(0.8, 30, 49.5), SINUS)))
    (end,) = alerts(events, "end", "asystole")
    assert (end.onset, end.offset, end.time) == pytest.approx((19.7, 30, 30.3), abs=0.15)
    assert alerts(events, kind="poor_signal") == []


EXERCISE = ((0, 70), (30, 70), (120, 190), (180, 190), (300, 80))
SLEEP = ((0, 58), (30, 58), (200, 33), (260, 33))


@pytest.mark.parametrize(("knots", "kind"), [(EXERCISE, "tachycardia"), (SLEEP, "bradycardia")])
def test_a_gradual_sinus_rate_is_an_alert_only_at_rest(knots, kind):
    signal = sinus_at(*knots)
    assert alerts(run(signal, profile="active")) == []
    (start,) = alerts(run(signal), "start")
    assert (start.kind, start.gradual) == (kind, True)


def test_an_abrupt_rise_or_fall_is_an_alert_for_an_active_wearer():
    starts = alerts(run(with_svt(), profile="active"), "start")
    assert [(start.kind, start.gradual) for start in starts] == [(SVT, None), ("tachycardia", False)]
    block = draw(60, (every(0.85, 0.5, 30), SINUS), (every(1.7, 31.1, 59.5), SINUS))
    assert critical(run(block, profile="active")) == ["bradycardia"]


def test_svt_gives_its_own_rate_and_length():
    (end,) = alerts(run(with_svt()), "end", SVT)
    assert (end.onset, end.offset, end.rate, end.run_length) == pytest.approx(
        (29.75, 49.7, 171.4, 58), abs=0.3
    )


def test_one_early_beat_in_a_sinus_tachycardia_is_no_svt():
    times = every(0.45, 0.5, 89.5)
    times[60:] -= 0.13
    assert alerts(run(draw(90, (times, SINUS)))) == []


def test_one_unchanging_block_is_one_bradycardia():
    times = every(1.15, 0.5, 119)
    (end,) = alerts(
        run(draw(120, (times, P_WAVE), (times[np.arange(len(times)) % 4 < 3], NARROW))), "end", "bradycardia"
    )
    assert end.reason == "stopped"


def test_couplets_in_close_succession_share_an_episode():
    sinus = every(0.8, 0.5, 99.5)
    starts = sinus[[40, 48, 56, 100]]
    kept = sinus[np.all([(sinus <= start) | (sinus > start + 1.0) for start in starts], axis=0)]
    pairs = np.sort(np.concatenate([starts + 0.45, starts + 0.85]))
    ends = alerts(run(draw(100, (kept, SINUS), (pairs, VENTRICULAR))), "end", "couplet")
    assert [round(end.offset - end.onset) for end in ends] == [13, 0]


EXCLUSIVE = (
    {"asystole", VF, VT, SVT, "atrial_fibrillation"},
    {"asystole", VF, "tachycardia", "bradycardia"},
    {"asystole", "pause", "tachycardia"},
    {VT, SVT, "bradycardia"},
    {"bigeminy", "trigeminy"},
)


@pytest.mark.parametrize("seed", range(10))
def test_alerts_that_contradict_each_other_are_never_open_together(seed):
    rng = np.random.default_rng(seed)
    spells = [
        sinus_at((0, 200), (20, 200)), sinus_at((0, 30), (20, 30)), with_vt(0.35, 20)[25 * FS :], calm(),
        with_svt()[24 * FS :], fibrillation(20), quiet(20), 60 * quiet(20), np.full(45 * FS, np.nan),
    ]  # fmt: skip
    pieces = [spells[at][: rng.integers(3 * FS, 45 * FS)] for at in rng.integers(len(spells), size=25)]
    events, open_now, last_start = run(np.concatenate([calm(), *pieces])), set(), {}
    for alert in alerts(events):
        assert (alert.kind in open_now) == (alert.state == "end") == (alert.reason is not None)
        open_now ^= {alert.kind}
        assert all(len(open_now & kinds) <= 1 for kinds in EXCLUSIVE), (alert, open_now)
        if alert.state == "end":
            assert alert.onset <= alert.offset <= alert.time
        else:
            assert alert.time - last_start.get(alert.kind, -1) > 0.25, "an alert flickers"
            last_start[alert.kind] = alert.time
    assert len(last_start) > 5 and not open_now


RESUMED = {
    "asystole": lambda: draw(90, (every(0.8, 0.5, 30), P_WAVE + WIDE), (every(0.8, 30.9, 89), P_WAVE)),
    VF: lambda: np.concatenate([calm(), fibrillation(60)]),
    VT: lambda: with_vt(0.48, 70)[: 90 * FS],
    SVT: lambda: draw(90, (every(0.8, 0.5, 29.5), SINUS), (every(0.35, 29.75, 90), NARROW)),
    "bradycardia": lambda: draw(90, (every(0.8, 0.5, 30), SINUS), (every(1.9, 31.2, 90), SINUS)),
}


@pytest.mark.parametrize("lost", [0, 100 * FS])
@pytest.mark.parametrize("kind", RESUMED)
def test_an_open_episode_goes_on_in_a_resumed_monitor(kind, lost):
    signal, first, second, cut = RESUMED[kind](), Monitor(FS), Monitor(FS), 50 * FS + 7
    (start,) = alerts(first.push(signal[:cut]), kind=kind)
    reopened = second.resume(json.loads(json.dumps(first.snapshot(), allow_nan=False)), lost)
    assert (kind, pytest.approx(start.onset)) in [(alert.kind, alert.onset) for alert in reopened]
    (end,) = alerts(second.push(signal[cut:]) + second.flush(), kind=kind)
    assert (end.reason, end.onset) == ("stopped", start.onset)
    assert end.time == pytest.approx(90 + lost / FS, abs=0.2)


@pytest.mark.parametrize(
    "change", [{"version": 2}, {"samples": -5}, {"episodes": [{"kind": "x"}]}, {"fs": 0}]
)
def test_a_bad_snapshot_is_refused_and_leaves_the_monitor_new(change):
    monitor = Monitor(FS)
    with pytest.raises(BeatwireError, match="cannot resume"):
        monitor.resume(Monitor(FS).snapshot() | change)
    assert monitor.push(calm()) == Monitor(FS).push(calm())


@pytest.mark.parametrize("phase", [0.1, 0.2, 0.3])
def test_vt_is_alerted_though_every_fourth_beat_is_lost(phase):
    signal = with_vt(0.5, 120)
    signal[(np.arange(len(signal)) / FS - phase) % 2 < 0.2] = np.nan
    start, end = alerts(run(signal), kind=VT)
    assert start.time < 70
    assert end.time > 150


@pytest.mark.parametrize("name", ["114_122", "116_122"])
def test_mild_noise_does_not_end_a_vt_as_artefact(data, name):
    record = next(each for each in slow_tachycardias() if each.name.endswith(name))
    noise = np.random.default_rng(0).normal(size=round(300 * record.fs))
    noise = sosfilt(butter(2, [1, 30], "band", fs=record.fs, output="sos"), noise)
    signal = record.signal[: len(noise)] + 0.05 * qrs_height(record) * noise / noise.std()
    monitor = Monitor(record.fs)
    ends = alerts(monitor.push(signal) + monitor.flush(), "end", VT)
    assert [end.reason for end in ends if end.time > 80] == ["stopped"]
