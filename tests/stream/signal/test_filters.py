"""The filters, against what they are meant to do."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import median_filter

from beatwire import Monitor
from beatwire.stream.records import RATE, RING
from beatwire.stream.signal.baseline import LONG, MEDIAN_DELAY, SHORT
from beatwire.stream.signal.resample import Resampler, resample
from beatwire.stream.signal.slope import DELAY


def rings(signal, fs, **options):
    """The newest slope and trace, oldest first, and their times."""
    monitor = Monitor(fs, **options)
    monitor.push(signal)
    state = monitor.states[0]
    indexes = state["signal"]["count"] + np.arange(-RING, 0)
    return state["slope"][indexes % RING], state["trace"][indexes % RING], (indexes - DELAY) / RATE


def tone(hz, fs):
    return np.sin(2 * np.pi * hz * np.arange(12 * fs) / fs + 1)


@pytest.mark.parametrize("fs", [100, 128, 130, 250, 360, 513.625, 1000, 4000])
def test_the_qrs_band_passes_on_time_and_mains_does_not(fs):
    _, trace, times = rings(tone(15, fs), fs)
    assert np.abs(trace - np.sin(2 * np.pi * 15 * times + 1)).max() < 0.15
    for hz in (49.9, 50, 60, 60.1):
        assert np.abs(rings(tone(hz, fs), fs)[1]).max() < 0.02


@pytest.mark.parametrize("baseline", ["iir", "median"])
def test_wander_is_removed(baseline):
    assert np.abs(rings(tone(0.1, 360), 360, baseline=baseline)[1][:-MEDIAN_DELAY]).max() < 0.05


def test_the_median_baseline_is_two_running_medians():
    slope, trace, _ = rings(np.random.default_rng(0).normal(size=4000), 360, baseline="median")
    level = np.cumsum(slope.astype(float))
    expected = level - median_filter(median_filter(level, SHORT), LONG)
    inside = slice(MEDIAN_DELAY, -MEDIAN_DELAY)
    assert np.abs(trace - expected)[inside].max() < 0.03 * np.ptp(expected)


@given(fs=st.floats(50, 4000), cuts=st.lists(st.integers(0, 2000), max_size=8))
def test_resampling_keeps_time_however_it_is_chunked(fs, cuts):
    signal = 5 + np.sin(2 * np.pi * 7 * np.arange(2000) / fs)
    resampler = Resampler(fs, 360)
    pieces = np.concatenate([resampler.push(piece) for piece in np.split(signal, sorted(cuts))])
    whole = resample(signal, fs, 360)
    np.testing.assert_allclose(pieces, whole[: len(pieces)], atol=1e-9)
    expected = 5 + np.sin(2 * np.pi * 7 * np.arange(len(pieces)) / 360)
    assert np.abs(pieces - expected)[50:].max() < 0.01
