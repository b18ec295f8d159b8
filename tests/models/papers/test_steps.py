"""Each fast step of the published methods against its literal or library form."""

import numpy as np
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial.hermite import hermfit
from scipy import ndimage, signal, stats
from sklearn.neighbors import KNeighborsClassifier

from beatwire.devices.files import open_demo
from beatwire.models.modelfile import SHIPPED, read_model
from beatwire.models.papers import cleaning, hos_knn, kurtogram_knn, make_detector, mw_knn
from beatwire.models.papers.beats import Heartbeat, Wearer
from beatwire.models.papers.forest_features import CORE, FEATURES, LINEAR, ForestFeatures
from beatwire.models.papers.network import forward, weight_count
from beatwire.research.papers import network
from beatwire.research.papers.neighbours import fit_best_neighbours, fit_neighbours
from beatwire.stream.plugins import BeatWindow


@pytest.fixture(scope="module")
def ecg():
    return np.concatenate(list(open_demo().pieces(0, 10)))


@pytest.fixture
def random():
    return np.random.default_rng(0)


@given(st.lists(st.integers(-5, 5), min_size=9, max_size=60), st.integers(1, 8))
def test_running_median_equals_scipy(values, reach):
    values = np.array(values, dtype=float)
    expected = ndimage.median_filter(values, 2 * reach + 1)
    np.testing.assert_array_equal(cleaning.running_median(values, reach), expected)


@pytest.mark.parametrize(("poles", "hertz", "kind"), [(4, 18, "low"), (2, 15, "low"), (2, 4, "high")])
def test_butterworth_equals_scipy(ecg, poles, hertz, kind):
    sections = cleaning.butterworth(poles, hertz, high_pass=kind == "high")
    memory = np.zeros((len(sections), 2))
    ours = np.concatenate([cleaning.run_sections(sections, memory, part) for part in np.array_split(ecg, 7)])
    expected = signal.sosfilt(signal.butter(poles, hertz, kind, fs=360, output="sos"), ecg)
    np.testing.assert_allclose(ours, expected, atol=1e-9)


def test_median_and_wavelet_cleaning_equals_the_textbook_form(ecg):
    level = ecg - ndimage.median_filter(ndimage.median_filter(ecg, 73), 217)
    approximation, *details = pywt.wavedec(level, "db6", level=4)
    threshold = np.median(np.abs(details[-1])) / 0.6745 * np.sqrt(2 * np.log(len(ecg)))
    expected = pywt.waverec([approximation, *(pywt.threshold(d, threshold, "soft") for d in details)], "db6")
    np.testing.assert_allclose(cleaning.median_and_wavelet(ecg), expected, atol=1e-9)


def test_neighbours_equal_scikit_learn(random):
    rows, classes, queries = (
        random.normal(size=(200, 3)),
        random.integers(4, size=200),
        random.normal(size=(50, 3)),
    )
    expected = KNeighborsClassifier(7).fit(rows, classes).predict_proba(queries)
    np.testing.assert_allclose(fit_neighbours(rows, classes, 7).predict_proba(queries), expected)


def test_k_is_not_chosen_by_a_row_finding_itself(random):
    rows = random.normal(size=(400, 1))
    noisy_classes = ((rows[:, 0] > 0) ^ (random.random(400) < 0.25)).astype(int)
    assert fit_best_neighbours(rows, noisy_classes).k > 3


def draw_and_count(window, height):
    """The paper's form: draw the window's lines on 300 x 300 pixels, and sum each half."""
    picture = np.zeros((300, 300), dtype=bool)
    rows = ((window - window.min()) * (299 / max(np.ptp(window), height)) + 0.5).astype(int)
    columns = np.arange(len(window)) * 300 // (len(window) - 1)
    for x, y, dx, dy in zip(columns, rows, np.diff(columns), np.diff(rows), strict=False):
        length = max(dx, abs(dy))
        steps = np.arange(length)
        picture[y + np.rint(steps * dy / length).astype(int), x + steps * dx // length] = True
    return [picture[:, :150].sum(), picture[:, 150:].sum()]


def test_pixel_counts_equal_those_of_a_drawn_picture(ecg, random):
    for samples, height in ((ecg[:500], 1.5), (random.normal(size=100), 0.0)):
        drawn = [draw_and_count(samples[start : start + 37], height) for start in range(len(samples) - 36)]
        assert mw_knn.count_pixels(samples, height).tolist() == drawn


def test_the_look_up_table_equals_a_literal_search(ecg, random):
    arrays = read_model(SHIPPED / "mw-knn.bwm").arrays
    assert np.bincount(arrays["classes"]).tolist() == [900, 300]
    counts = np.vstack([mw_knn.count_pixels(ecg[:2000], 1.5), random.integers(150, 3000, size=(500, 2))])
    distances = ((counts[:, np.newaxis] - arrays["points"].astype(float)) ** 2).sum(axis=2)
    expected = arrays["classes"][np.argsort(distances, kind="stable")[:, :9]].sum(axis=1) >= 5
    assert 0 < expected.sum() < len(expected)
    for _ in ("filling the table", "reading it"):
        np.testing.assert_array_equal(make_detector("mw-knn").holds_qrs(counts), expected)


def test_cumulants_equal_their_definition(random):
    x = random.exponential(size=252)
    x -= x.mean()
    ours = hos_knn.cumulants(x)
    np.testing.assert_allclose(ours[:, 0], [x.var(), stats.moment(x, 3), stats.kurtosis(x) * x.var() ** 2])
    early, late = x[:-9], x[9:]
    assert ours[2, 1] == pytest.approx((early @ late**3 - 3 * (early @ late) * x.var()) / len(x))


def test_the_kurtogram_finds_the_band_of_a_burst(random):
    noise = random.normal(size=20_000)
    assert np.abs(kurtogram_knn.kurtogram(noise)).max() < 0.3  # the short filters are not quite analytic
    for hertz, band, other in ((45, 1, 2), (135, 2, 1)):
        burst = noise.copy()
        burst[5000:5100] += 8 * np.hanning(100) * np.sin(2 * np.pi * hertz * np.arange(100) / 360)
        features = kurtogram_knn.kurtogram(burst)
        assert features[0] == pytest.approx(stats.kurtosis(burst))
        assert features[band] > 1 > 0.3 > abs(features[other])


def test_the_network_slopes_equal_finite_differences(random):
    inputs, targets = random.normal(size=(6, 4)), random.normal(size=(6, 2))
    weights = random.normal(size=weight_count(3, 2))
    error, gradient = network.error_and_gradient(weights, inputs, targets)
    nudged = [
        network.error_and_gradient(w, inputs, targets)[0] for w in weights + 1e-7 * np.eye(len(weights))
    ]
    np.testing.assert_allclose(gradient, (np.array(nudged) - error) / 1e-7, atol=1e-4)
    misses = (forward(weights, inputs)[0] - targets).ravel()
    np.testing.assert_allclose(network.jacobian(weights, inputs).T @ misses * 2 / len(misses), gradient)


@pytest.mark.parametrize("algorithm", [network.gradient_descent, network.levenberg_marquardt])
def test_both_training_algorithms_learn_exclusive_or(random, algorithm):
    corners = random.integers(2, size=(120, 2))
    rows, classes = corners + random.normal(0, 0.05, corners.shape), corners[:, 0] ^ corners[:, 1]
    fitted = network.fit_network(rows[:80], classes[:80], np.array([[-1.0], [1.0]]), algorithm, seed=0)
    np.testing.assert_array_equal(fitted.predict_proba(rows[80:]).argmax(axis=1), classes[80:])


def test_the_linear_features_equal_pywavelets_and_hermfit(ecg):
    core = ecg[: 2 * CORE]
    fits = [hermfit(np.arange(len(core)) * 150 / 360, core, degree) for degree in (3, 4, 5)]
    expected = np.concatenate([pywt.wavedec(core, "db1", level=3)[0], *fits])
    np.testing.assert_allclose(LINEAR @ core, expected, rtol=1e-6)


def drawn_beat(half_base, rr=1.0):
    """P, Q, R and S as triangles; R is 2 mV high."""
    waves = [(-65, 14, 0.2), (-half_base - 5, 5, -0.3), (0, half_base, 2.0), (half_base + 5, 5, -0.6)]
    at = np.arange(-500, 400)
    samples = sum(height * np.maximum(0, 1 - np.abs(at - centre) / half) for centre, half, height in waves)
    return Heartbeat(samples, 500, 1.0, (1.0, 1.0, 1.0, rr), 1.25)


def test_the_85_features_of_a_drawn_beat():
    describe = ForestFeatures()
    for _ in range(40):
        usual = dict(zip(FEATURES, describe(drawn_beat(12)), strict=True))
    early_and_wide = dict(zip(FEATURES, describe(drawn_beat(24, rr=0.5)), strict=True))
    assert len(usual) == 85
    in_samples = {"half_width": 12, "quarter_width": 18, "q_to_s": 34}
    assert {name: usual[name] * 360 for name in in_samples} == pytest.approx(in_samples, abs=2)
    heights = {"r_less_q": 2.3, "r_less_s": 2.6, "p_less_q": 0.5}
    assert {name: usual[name] for name in heights} == pytest.approx(heights, abs=0.03)
    assert usual["half_width_normalised"] == pytest.approx(1)
    assert early_and_wide["half_width_normalised"] == pytest.approx(2, abs=0.25)
    assert early_and_wide["rr_normalised"] == pytest.approx(0.5 / (31.5 / 32))
    assert early_and_wide["next_over_rr"] == 2.5


def test_a_run_of_opposite_beats_does_not_turn_the_lead_over():
    wearer, upright = Wearer(), drawn_beat(12).signal
    gains = [wearer.follow(BeatWindow(sign * upright, 500, 1.0, 1.0)).gain for sign in [1] * 99 + [-1] * 99]
    assert set(gains[:150]) == {1.0}
    assert gains[-1] == -1.0
