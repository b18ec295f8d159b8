from datetime import datetime

import numpy as np
import pytest

from beatwire import analyze
from beatwire.analysis.episodes import AF, VF, VT
from beatwire.analysis.figures import Figures
from beatwire.stream.events import Vitals
from tests.analysis.scripts import FS, beats, episode, scanned, studied


def pick(summary, *names):
    return [summary[name] for name in names]


def test_rates_and_their_times():
    figures = Figures(scanned(beats([1.0] * 20 + [0.5] * 8 + [1.5] * 8 + [1.0] * 20)))
    assert figures.rates() == (pytest.approx(60), (40, 30), (120, 22))
    assert figures.longest_rr.value == 1.5
    assert figures.periods(figures.edges(50)).beats.tolist() == [49, 7]
    brief = figures.periods(figures.edges(2))
    assert not (brief.mean < brief.slowest - 1e-9).any()
    assert not (brief.mean > brief.fastest + 1e-9).any()


def test_unseen_time_is_counted_once_and_enters_no_rate():
    signal = np.zeros(100 * FS)
    signal[60 * FS : 70 * FS] = signal[9000:9050] = np.nan
    events = beats([1.0] * 20 + [0.25] * 20 + [3.0] + [1.0] * 20)
    events += episode("poor_signal", 20.1, 26) + episode("lead_off", 25, 27.6) + episode("no_data", 60, 70)
    summary = studied(events, signal).summary()
    assert summary["analysable_percent"] == pytest.approx(100 - 7.5 - 10 - 0.5)
    assert pick(summary, "min_rate", "max_rate", "longest_rr") == [60, 60, 1]


def test_a_recorded_lead_off_keeps_its_name():
    scan = scanned([], np.zeros(900), lead_off=((0, 300),))
    assert [(each.kind, each.duration) for each in scan.episodes] == [("lead_off", 3)]


def test_runs_end_at_a_gap():
    ectopy = Figures(scanned(beats([None, *[1] * 12, None, 1], "VNVVNVVVVNSNVVN"))).ectopy
    assert [list(map(len, ectopy[label][1:])) for label in "VS"] == [[3, 1, 1], [1, 0, 0]]
    assert (ectopy["V"].runs, ectopy["V"].runs[0].rate) == ([(6, 9, 4)], 60)


def test_a_tachycardia_is_one_run_however_its_labels_drift():
    summary = studied(beats([1] * 14, "NVVQVVQVNNVVNN") + episode(VT, 2, 8)).summary()
    assert pick(summary, "v_beats", "v_runs", "v_couplets") == [7, 1, 1]


def test_stray_readings_give_no_wave_interval():
    events = [Vitals(time, 60, 1, qrs=90, pr=150 if time < 5 else None) for time in range(1, 101)]
    assert pick(studied(events).summary(), "pr", "qrs") == [None, 90]


def test_fibrillation_waves_are_not_beats():
    study = studied(beats([1] * 20 + [0.25] * 40, "N" * 20 + "V" * 40) + episode(VF, 20.1, 100, "critical"))
    assert pick(study.summary(), "beats", "v_percent", "max_rate", "vf_longest") == [20, 0, 60, 79.9]


@pytest.mark.parametrize(("onset", "count"), [(10, 1), (19, 0)])
def test_vt_that_turns_out_to_be_vf_is_no_episode(onset, count):
    events = episode(VT, onset, 23, reason="replaced") + episode(VF, 20, 100, "critical")
    assert studied(events).summary()["vt_episodes"] == count


def test_a_pause_that_becomes_asystole_is_one_episode_of_the_rhythms_length():
    events = beats([1] * 10 + [6] + [1] * 10) + episode("pause", 10, 14, reason="replaced")
    summary = studied(events + episode("asystole", 10, 16, "critical")).summary()
    assert pick(summary, "pause_episodes", "asystole_episodes", "asystole_longest", "longest_rr") == [
        0,
        1,
        6,
        6,
    ]


def test_af_goes_on_through_a_run_of_vt():
    events = beats([0.5] * 120 + [1] * 39) + episode(AF, 0, 30, reason="replaced")
    events += episode(VT, 30, 35, rate=200, run_length=9) + episode(AF, 35, 60)
    summary = studied(events).summary()
    assert pick(summary, "af_episodes", "af_longest", "af_percent", "af_mean_rate") == [1, 60, 55, 120]
    assert pick(summary, "vt_max_beats", "vt_max_rate") == [9, 200]


def test_a_muted_alert_has_no_count():
    assert pick(studied([], settings={"muted": [AF]}).summary(), "af_percent", "vt_episodes") == [None, 0]


def test_day_and_night_need_a_clock():
    events = beats([0.5] * 99 + [1.0] * 45)
    timed = studied(events, start=datetime(2026, 3, 1, 21, 59, 10)).summary()
    assert pick(timed, "day_mean_rate", "night_mean_rate") == [120, 60]
    assert pick(studied(events).summary(), "day_mean_rate", "night_mean_rate") == [None, None]


def test_the_trend_of_wave_intervals_keeps_its_holes():
    events = [Vitals(time, 60, 1, qrs=90, pr=None if time > 30 else 150 + time % 3) for time in range(1, 101)]
    trend = studied(events).wave_intervals(40)
    assert trend[["start", "stop", "qrs"]].to_numpy().tolist() == [[0, 40, 90], [40, 80, 90], [80, 100, 90]]
    np.testing.assert_array_equal(trend["pr"], [151, np.nan, np.nan])
    assert pick(studied(events).summary(), "pr", "qrs", "qt") == [151, 90, None]


@pytest.mark.parametrize(("overload", "longest"), [(0, 2), (4, 1)])
def test_an_amplifier_overload_sets_no_extreme(overload, longest):
    signal = np.zeros(100 * FS)
    signal[::FS] = 1
    signal[40 * FS :] += overload * np.exp(-np.arange(60 * FS) / FS)
    figures = Figures(scanned(beats([1] * 40 + [2] + [1] * 50) + episode("pause", 40, 42), signal))
    assert figures.longest_rr.value == longest
    assert figures.is_doubtful(figures.episodes("pause")[0]) == bool(overload)


@pytest.mark.parametrize(
    ("record", "low", "high"), [("203", 1.2, 1.95), ("208", 0.9, 1.4), ("232", 5.8, 5.95)]
)
def test_the_longest_interval_of_real_records(data, record, low, high):
    assert low < analyze(data / "mitdb" / record).summary()["longest_rr"] < high
