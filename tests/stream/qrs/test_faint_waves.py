"""P waves that go on alone are no beats, but beats that have become small still are."""

import json

import numpy as np
import pytest

from beatwire import Monitor
from tests.stream.drawn_ecg import (
    FS,
    NARROW,
    OTHER_LEAD,
    P_WAVE,
    PACED,
    WIDE,
    draw,
    every,
    label_beats,
    share_found,
)

BEATS = every(0.8, 0.5, 30)
wearers = pytest.mark.parametrize("wearer", [NARROW, WIDE, PACED], ids=["narrow", "wide", "paced"])


def standstill(wearer, size, pp=0.8, seconds=330):
    return draw(seconds, (BEATS, wearer + P_WAVE), (every(pp, 30.1, seconds - 1), P_WAVE, size / 0.12))


@wearers
@pytest.mark.parametrize(("size", "pp"), [(0.06, 0.8), (0.13, 1.1), (0.2, 0.8), (0.2, 0.5), (-0.2, 0.7)])
def test_p_waves_are_not_counted_for_minutes_on_end(wearer, size, pp):
    found, _ = label_beats(standstill(wearer, size, pp))
    assert share_found(BEATS, found) == 1
    assert found[-1] < 31


@wearers
def test_a_monitor_that_resumes_in_standstill_knows_the_usual_beat(wearer):
    signal, first, second = standstill(wearer, 0.2, seconds=120), Monitor(FS), Monitor(FS)
    first.push(signal[: 45 * FS])
    second.resume(json.loads(json.dumps(first.snapshot())))
    returning = every(0.8, 0.5, 10)
    found, labels = label_beats(np.r_[signal[45 * FS :], draw(10.3, (returning, wearer + P_WAVE))], second)
    assert found == pytest.approx(120 + returning, abs=0.1)
    assert set(labels) <= {"N", "Q"}


@wearers
@pytest.mark.parametrize("gain", [0.12, 0.25])
def test_a_drop_in_gain_is_followed(wearer, gain):
    beats = every(0.8, 0.5, 60)
    signal = draw(60.5, (beats, wearer + P_WAVE))
    signal[round(29.85 * FS) :] *= gain
    found, labels = label_beats(signal)
    assert np.diff(found).max() < 3.5, "long enough to pass for asystole"
    assert share_found(beats[beats > 33], found) > 0.9
    assert "V" not in labels[found > 33]


@pytest.mark.parametrize("gain", [0.2, 1, 3])
@pytest.mark.parametrize("wearer", [NARROW, WIDE], ids=["narrow", "wide"])
def test_a_moved_electrode_is_followed_and_becomes_the_usual_beat(wearer, gain):
    later, monitor = every(0.8, 30.1, 70), Monitor(FS)
    signal = draw(70.3, (BEATS, wearer + P_WAVE), (later, OTHER_LEAD + P_WAVE, gain))
    found, labels = label_beats(signal, monitor)
    assert share_found(later[later > 34], found) == 1
    assert set(labels[found > 45]) == {"N"}
    template = monitor.template()
    assert template.samples[template.peak] == pytest.approx(-gain, rel=0.35)
