import numpy as np
import pytest

from beatwire import Monitor
from beatwire.research.databases import DS2, list_records, load_record
from tests.stream.rhythm.hearts import FS, beats, ecg, end_of, fibrillating_atria, run, select


def rmssd(intervals):
    return 1000 * np.sqrt(np.nanmean(np.diff(np.array(intervals, dtype=float)) ** 2))


def breathing(count, depth):
    return [(0.9 * (1 + depth * np.sin(0.9 * at)), "N") for at in range(count)]


@pytest.mark.parametrize("depth", [0, 0.03, 0.08])
@pytest.mark.parametrize("missed", [1, 2])
def test_an_interval_across_missed_beats_does_not_count(depth, missed):
    whole = [(0.8 * rr, label) for rr, label in breathing(150, depth)]
    steps = []
    for first in range(0, 150, 25):
        steps += [*whole[first : first + 24 - missed], (end_of(whole[first + 24 - missed : first + 25]), "N")]
    events = run(ecg(steps + whole[:5]))
    assert [beat.nn for beat in select(events, "beat") if beat.rr and beat.rr > 1.1] == [None] * 6
    assert select(events, "vitals")[-1].rmssd == pytest.approx(rmssd([rr for rr, _ in whole]), rel=0.1, abs=1)


def test_neither_interval_around_an_extra_beat_counts():
    found = select(run(ecg([*beats(30, 55), (0.5, "N"), (0.59, "N"), *beats(30, 55)])), "beat")
    assert [beat.nn for beat in found if beat.rr and beat.rr < 1] == [None, None]


def test_deep_sinus_arrhythmia_counts_in_full():
    steps = breathing(120, 0.15)
    found = select(run(ecg(steps)), "beat")
    assert np.mean([beat.nn == beat.rr for beat in found]) > 0.95
    assert rmssd([beat.nn for beat in found]) == pytest.approx(rmssd([rr for rr, _ in steps]), rel=0.05)


def test_a_rate_that_halves_for_good_counts_again():
    found = select(run(ecg(beats(40, 90) + beats(20, 45))), "beat")
    assert all(beat.nn for beat in found[-15:])


def test_live_variability_is_that_of_the_beats_that_count():
    signal = ecg([*breathing(60, 0.05), (1.8, "N"), *breathing(60, 0.05)])
    signal[30 * FS : 31 * FS] = np.nan
    events = run(signal)
    last = select(events, "vitals")[-1]
    counted = [beat.nn for beat in select(events[: events.index(last)], "beat")]
    assert last.rmssd == pytest.approx(rmssd(counted), abs=1e-3)
    assert last.sdnn == pytest.approx(1000 * np.nanstd(np.array(counted, dtype=float), ddof=1), abs=1e-3)


def test_there_is_no_variability_in_atrial_fibrillation():
    events = run(ecg(beats(40) + fibrillating_atria(150)))
    vitals = select(events, "vitals")
    assert vitals[30].rmssd is not None
    assert {(v.rmssd, v.sdnn, v.pnn50) for v in vitals[-40:]} == {(None, None, None)}
    assert {beat.nn for beat in select(events, "beat")[-60:]} == {None}


def reference_intervals(record):
    normal = record.labels == "N"
    counts = normal[1:] & normal[:-1]
    for start, stop in record.flutter:
        counts &= (record.times[1:] < start) | (record.times[:-1] > stop)
    return np.where(counts, np.diff(record.times), np.nan)


def test_rmssd_is_near_that_of_the_reference_beats(data):
    near = {}
    for path in list_records("mitdb"):
        record = load_record(path)
        if not any(rhythm in ("(AFIB", "(AFL", "(P") for _, rhythm in record.rhythms):
            monitor = Monitor(record.fs)
            found = select(monitor.push(record.signal) + monitor.flush(), "beat")
            ratio = rmssd([beat.nn for beat in found]) / rmssd(reference_intervals(record))
            near[int(path.name)] = abs(ratio - 1) < 0.1
    assert len(near) == 37
    assert near[208]
    assert np.mean(list(near.values())) >= 0.85
    # Of DS2's 17, two have true pauses, which the reference counts and the rule takes for missed beats.
    assert sum(near.get(number, False) for number in DS2) >= 14
