"""Real ECG, made hard. These are DS2 patients, whom no model was fitted on."""

import numpy as np
import pytest

from beatwire import Monitor
from beatwire.research.databases import load_record
from beatwire.research.evaluation.scoring import match_beats, outside
from tests.stream.hard_cases import HARD_CASES, excerpt

FS = 360
CLOCK = np.arange(300 * FS) / FS


@pytest.fixture(scope="module", params=["100", "103", "234"])
def clean(request, data):
    return excerpt(load_record(data / "mitdb" / request.param))


def run(signal, fs=FS):
    monitor = Monitor(fs)
    events = monitor.push(signal) + monitor.flush()
    return {kind: [event for event in events if event.type == kind] for kind in ("beat", "vitals", "alert")}


@pytest.mark.parametrize("name", HARD_CASES)
def test_beats_are_found(clean, name):
    case = HARD_CASES[name](clean)
    found = np.array([beat.time for beat in run(case.signal, case.fs)["beat"]])
    assert (np.diff(found) > 0).all()
    found, wanted = found[outside(found, case.excused)], case.times[outside(case.times, case.excused)]
    assert 200 * (match_beats(wanted, found) >= 0).sum() / (len(found) + len(wanted)) >= 99


@pytest.mark.parametrize(
    "signal",
    [
        pytest.param(np.zeros(len(CLOCK)), id="flat"),
        pytest.param(np.full(len(CLOCK), 1023.0), id="at the rail"),
        pytest.param(
            np.round(np.random.default_rng(0).normal(512, 0.2, len(CLOCK))), id="flickering last bit"
        ),
        pytest.param(np.sin(2 * np.pi * 50 * CLOCK), id="50 Hz"),
        pytest.param(np.round(300 * np.sin(2 * np.pi * 60.05 * CLOCK)), id="60 Hz"),
        *(pytest.param(np.random.default_rng(k).normal(size=len(CLOCK)), id=f"white {k}") for k in range(3)),
    ],
)
def test_no_heart_gives_no_confident_beat_and_no_rate(signal):
    events = run(signal)
    assert all(beat.label == "Q" and beat.confidence < 0.5 for beat in events["beat"])
    assert all(vitals.heart_rate is None and vitals.quality < 0.5 for vitals in events["vitals"])
    assert events["alert"]
    assert {alert.kind for alert in events["alert"]} <= {"lead_off", "poor_signal"}


def spoil(case, data, kind):
    spell = (case.clock >= 40) & (case.clock < 60)
    if kind == "clipping":
        return np.where(spell, np.clip(case.signal, -0.06 * case.height, 0.06 * case.height), case.signal)
    noise = load_record(data / "nstdb" / kind, annotator=None).signal[300 * FS :][: len(spell)]
    return case.signal + spell * noise * case.height * {"em": 2, "ma": 3}[kind]


@pytest.mark.parametrize("kind", ["em", "ma", "clipping"])
def test_a_spoiled_spell_is_reported_and_leaves_no_trace(clean, data, kind):
    events, unspoiled = run(spoil(clean, data, kind)), run(clean.signal)
    assert not unspoiled["alert"]
    alerts = [alert for alert in events["alert"] if alert.kind == "poor_signal"]
    assert 40 < alerts[0].time < 52
    assert 58 < alerts[-1].time < 72
    assert {alert.kind for alert in events["alert"]} == {"poor_signal"}
    assert sum(beat.label == "V" for beat in events["beat"]) <= 1

    def afterwards(beats):
        return [(round(beat.time, 1), beat.label) for beat in beats if beat.time > 65]

    assert afterwards(events["beat"]) == afterwards(unspoiled["beat"])
    assert min(beat.similarity for beat in events["beat"] if beat.time > 65 and beat.label == "N") > 0.9
