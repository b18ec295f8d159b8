"""Kurtogram features and kNN, after Asgharzadeh-Bonab, Chehel Amirani and Mehri (2019).

Departures:
- The wavelet cleaning is not causal, so it runs on the trailing 10 s when the beat is labelled.
- The paper gives no k. It is chosen by cross-validation on the training beats.
"""

import numpy as np

from beatwire.models.modelfile import ModelFile
from beatwire.models.papers.beats import Heartbeat, PaperClassifier
from beatwire.models.papers.cleaning import butterworth, cut, decompose, recompose, run_sections
from beatwire.models.papers.neighbours import Neighbours
from beatwire.stream.plugins import METHOD_RATE
from beatwire.stream.source import Samples

CLASSES = "NARLV"
FEATURES = ("kurtosis_0_180_hz", "kurtosis_0_90_hz", "kurtosis_90_180_hz")
LOW_PASS = butterworth(4, 0.1 * METHOD_RATE / 2)
REACH = 100


def _half_band_filters() -> tuple[np.ndarray, np.ndarray]:
    """The fast kurtogram's analytic pair: one low-pass prototype, moved to each half of the band."""
    taps = np.arange(17)
    prototype = np.sinc(0.4 * (taps - 8)) * np.hamming(len(taps))
    low = prototype / prototype.sum() * np.exp(2j * np.pi * taps / 8)
    return low, low[(-1 - taps[:-1]) % 16] * (-1.0) ** (taps[:-1] + 1)


HALF_BANDS = _half_band_filters()


def clean(signal: Samples) -> Samples:
    smooth = run_sections(LOW_PASS, np.zeros((len(LOW_PASS), 2)), signal - signal[0])
    approximation, details = decompose(smooth, 9)
    for band in (approximation, details[0], details[1]):
        band[:] = 0
    return recompose(approximation, details, len(signal))


def _kurtosis(values: np.ndarray) -> float:
    """Zero for Gaussian noise, real or complex; NaN for a flat line."""
    power = np.abs(values - values.sum() / len(values)) ** 2
    total = float(power.sum())
    gaussian = 2 if values.dtype.kind == "c" else 3
    return len(power) * float(power @ power) / total**2 - gaussian if total**2 > 0 else np.nan


def kurtogram(segment: Samples) -> Samples:
    """Levels 0 and 1 of the fast kurtogram, which are its windows of 2 and 4 samples."""
    segment = segment - segment.sum() / len(segment)
    halves = [np.convolve(segment, taps)[1 : len(segment) : 2][len(taps) - 1 :] for taps in HALF_BANDS]
    return np.array([_kurtosis(band) for band in (segment, *halves)])


def describe(beat: Heartbeat) -> Samples:
    return kurtogram(cut(clean(beat.signal * beat.gain), beat.peak - REACH, beat.peak + REACH + 1))


def load(model: ModelFile) -> PaperClassifier:
    return PaperClassifier(describe, Neighbours.from_model(model, FEATURES, len(CLASSES)), CLASSES)
