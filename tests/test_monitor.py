"""The promises of `Monitor` that hold for any input."""

import copy
import json
import pickle
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from beatwire import BeatwireError, Monitor
from beatwire.devices.files import open_demo
from beatwire.models.modelfile import SHIPPED

FS = 360


@pytest.fixture(scope="module")
def ecg():
    return np.concatenate(list(open_demo().pieces()))[: 60 * FS]


def run(signal, fs=FS, cuts=(), **options):
    monitor = Monitor(fs, **options)
    return [event for piece in np.split(signal, cuts) for event in monitor.push(piece)] + monitor.flush()


def only(kind, events):
    return [event for event in events if event.type == kind]


def with_gap(ecg, value=np.nan):
    signal = ecg.copy()
    signal[20 * FS : 23 * FS] = value
    return signal


@pytest.mark.parametrize("baseline", ["iir", "median"])
def test_sample_by_sample_gives_the_same_events_as_whole(ecg, baseline):
    signal = with_gap(ecg)
    whole = run(signal, baseline=baseline)
    assert len(only("beat", whole)) > 90
    assert run(signal, cuts=range(len(signal)), baseline=baseline) == whole


@given(cuts=st.lists(st.integers(0, 60 * FS), max_size=40), fs=st.sampled_from([250, 360, 513.625]))
def test_any_chunking_gives_the_same_events(ecg, cuts, fs):
    assert run(with_gap(ecg), fs, sorted(cuts)) == run(with_gap(ecg), fs)


def test_later_samples_change_no_earlier_event(ecg):
    early = Monitor(FS).push(ecg[: 30 * FS])
    assert run(ecg)[: len(early)] == early


@pytest.mark.parametrize(
    ("gain", "offset"), [(-1, 0), (1e-3, 0), (1e3, 0), (200, 512), (-4e4, 8e6), (1e-9, 0)]
)
def test_unit_offset_and_polarity_change_no_beat(ecg, gain, offset):
    def beats(signal):
        return [(beat.sample, beat.label) for beat in only("beat", run(signal))]

    assert beats(gain * ecg + offset) == beats(ecg)


def test_every_peak_gets_one_beat_in_time(ecg):
    signal = with_gap(ecg, ecg[20 * FS])
    monitor, seen = Monitor(FS), {"peak": {}, "beat": {}, "vitals": {}, "alert": {}}
    for stop in range(4, len(signal) + 1, 4):
        for event in monitor.push(signal[stop - 4 : stop]):
            assert event.time not in seen[event.type] or event.type == "alert"
            seen[event.type][event.time] = stop / FS
    peaks, beats = seen["peak"], seen["beat"]
    assert list(beats) == list(peaks)[:-1]
    assert min(peaks) < 0.5, "the first beat is reported too"
    assert np.median([heard - time for time, heard in peaks.items()]) <= 0.35
    for time, following in pairwise(peaks):
        assert beats[time] <= min(peaks[following], time + 2.5)


@pytest.mark.parametrize("value", [np.nan, np.inf, -1e300])
def test_no_interval_spans_a_gap(ecg, value):
    beats = only("beat", run(with_gap(ecg, value)))
    for earlier, beat in pairwise(beats):
        if earlier.time < 21 < beat.time:
            assert beat.rr is None
        elif not 22.9 < earlier.time < 23.3:
            assert beat.rr == pytest.approx(beat.time - earlier.time, abs=1 / 360)
    assert beats[0].rr is None
    assert not [beat for beat in beats if 20.05 < beat.time < 22.95]


def test_one_lost_sample_is_no_gap(ecg):
    signal = ecg.copy()
    signal[1000::500] = np.nan
    assert all(beat.rr for beat in only("beat", run(signal))[1:])


@pytest.mark.parametrize("fs", [360, 513.625])
@pytest.mark.parametrize("seconds", [1, 45, 200])
def test_skipping_is_the_same_as_pushing_nan(ecg, fs, seconds):
    def beats(gap):
        monitor = Monitor(fs)
        return only(
            "beat", monitor.push(ecg[:9001]) + gap(monitor) + monitor.push(ecg[9001:]) + monitor.flush()
        )

    length = round(seconds * fs)
    skipped, pushed = beats(lambda m: m.skip(length)), beats(lambda m: m.push(np.full(length, np.nan)))
    assert [(b.sample, b.label) for b in skipped] == [(b.sample, b.label) for b in pushed]


def test_beat_times_are_exact_after_a_year(ecg):
    year = 365 * 86400 * FS
    monitor = Monitor(FS)
    monitor.skip(year)
    late = {beat.sample - year for beat in only("beat", monitor.push(ecg) + monitor.flush())}
    early = {beat.sample for beat in only("beat", run(ecg))}
    assert len(late & early) >= len(early) - 1


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda monitor: pickle.loads(pickle.dumps(monitor))])
def test_a_copy_carries_on_alike_and_apart(ecg, clone):
    monitor = Monitor(FS)
    head = monitor.push(ecg[:10007])
    twin = clone(monitor)
    assert head + monitor.push(ecg[10007:]) + monitor.flush() == run(ecg)
    assert head + twin.push(ecg[10007:]) + twin.flush() == run(ecg)


@pytest.mark.parametrize("kind", ["rhythm", "waves"])
def test_a_pickle_carries_only_the_users_own_model(ecg, kind):
    model = SHIPPED / f"{kind}.bwm"
    saved = pickle.dumps(Monitor(FS, model=model))
    assert 0 < len(saved) - len(pickle.dumps(Monitor(FS))) < 4 * model.stat().st_size
    twin = pickle.loads(saved)
    assert twin.push(ecg) + twin.flush() == run(ecg)


def test_a_pickle_from_the_first_release_is_refused():
    saved = {"_own_brain": None, "fs": 360.0, "states": bytes(1000), "ended": False, "_advance": None}
    with pytest.raises(BeatwireError, match="saved by another version"):
        Monitor.__new__(Monitor).__setstate__(saved)


def test_monitors_in_threads_do_not_mix(ecg):
    signals = [ecg[start:] for start in range(0, 4000, 500)]
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(lambda signal: run(signal, cuts=range(0, len(signal), 20)), signals))
    assert together == [run(signal) for signal in signals]


@given(
    pieces=st.lists(
        st.tuples(st.floats(), st.floats(), st.integers(1, 1500), st.booleans()), min_size=1, max_size=8
    ),
    fs=st.floats(50, 1000),
)
def test_any_numbers_give_ordered_events_and_clean_json(ecg, pieces, fs):
    with np.errstate(all="ignore"):
        parts = [gain * (ecg[:n] if real else np.random.default_rng(n).normal(size=n)) + offset
                 for gain, offset, n, real in pieces]  # fmt: skip
    events = run(np.concatenate([*parts, ecg[:2000]]), fs)
    json.dumps([event.to_dict() for event in events], allow_nan=False)
    samples = [beat.sample for beat in only("beat", events)]
    assert samples == sorted(set(samples)) == [peak.sample for peak in only("peak", events)]
    assert all(0 <= beat.confidence <= 1 for beat in only("beat", events))
    assert all(0 <= vitals.quality <= 1 for vitals in only("vitals", events))


@pytest.mark.parametrize(
    "convert",
    [
        list,
        tuple,
        np.int16,
        np.float32,
        lambda x: x.astype(">f8"),
        lambda x: np.c_[x, x][:, 0],
        lambda x: x[:, None],
    ],
)
def test_samples_may_come_in_any_container(ecg, convert):
    counts = np.round(ecg * 200)
    monitor = Monitor(FS)
    assert monitor.push(convert(counts)) + monitor.flush() == run(counts)


def test_masked_samples_are_missing(ecg):
    masked = np.ma.masked_array(ecg, np.isnan(with_gap(ecg)))
    assert Monitor(FS).push(masked) == Monitor(FS).push(with_gap(ecg))


@pytest.mark.parametrize(
    ("samples", "cause"), [(["a"], "numbers"), (np.ones((9, 2)), "one lead"), ([1j], "real")]
)
def test_bad_samples_are_refused_and_nothing_is_lost(ecg, samples, cause):
    monitor = Monitor(FS)
    head = monitor.push(ecg[:5000])
    with pytest.raises(BeatwireError, match=cause):
        monitor.push(samples)
    assert head + monitor.push(ecg[5000:]) + monitor.flush() == run(ecg)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"fs": 49}, "too slow"),
        ({"fs": 4001}, "out of range"),
        ({"fs": float("nan")}, "out of range"),
        ({"fs": "fast"}, "number"),
        ({"fs": FS, "detector": "guess"}, "pan-tompkins"),
        ({"fs": FS, "model": "absent.bwm"}, "absent.bwm"),
        ({"fs": FS, "baseline": "spline"}, "median"),
    ],
)
def test_bad_options_are_named(options, cause):
    with pytest.raises(BeatwireError, match=cause):
        Monitor(**options)


def test_an_empty_stream_has_no_events_and_a_flushed_one_takes_no_more():
    monitor = Monitor(FS)
    assert monitor.push([]) + monitor.flush() + monitor.flush() == []
    with pytest.raises(BeatwireError, match="flushed"):
        monitor.push([0.0])


def test_events_are_frozen(ecg):
    with pytest.raises(AttributeError):
        only("beat", run(ecg))[0].label = "V"


def test_the_template_is_in_the_leads_unit_and_sign(ecg):
    monitor = Monitor(FS)
    assert monitor.template() is None
    monitor.push(-1000 * ecg)
    template = monitor.template()
    assert template.samples.argmin() == template.peak
    assert -2000 < template.samples[template.peak] < -1000


@pytest.mark.parametrize("before", range(3600, 3636, 5))
def test_a_lead_off_is_one_wherever_in_a_tick_it_starts(ecg, before):
    monitor = Monitor(FS)
    monitor.push(ecg[:before])
    assert [alert.kind for alert in only("alert", monitor.skip(3 * FS, lead_off=True))] == ["lead_off"]
