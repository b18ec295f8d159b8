"""The filters that the papers share. Each works on a finite window at `METHOD_RATE`."""

import math

import numpy as np
import pywt

from beatwire.models.papers.compiling import cached_loop
from beatwire.stream.plugins import METHOD_RATE
from beatwire.stream.source import Samples

DB6 = pywt.Wavelet("db6")
MAD_TO_SIGMA = 1 / 0.6745


def samples_in(seconds: float) -> int:
    return round(seconds * METHOD_RATE)


def cut(signal: Samples, start: int, stop: int) -> Samples:
    """`signal[start:stop]`, continued with its end values where it is too short."""
    if start >= 0 and stop <= len(signal):
        return signal[start:stop]
    return signal.take(np.arange(start, stop), mode="clip")


@cached_loop
def running_median(signal: Samples, reach: int) -> Samples:
    """The median of `reach` samples to either side, with the signal mirrored at its ends."""
    padded = np.concatenate((signal[:reach][::-1], signal, signal[::-1][: reach + 1]))
    ordered = np.sort(padded[: 2 * reach + 1])
    medians = np.empty(len(signal))
    for index in range(len(signal)):
        medians[index] = ordered[reach]
        leaving, arriving = padded[index], padded[index + 2 * reach + 1]
        old, new = min(np.searchsorted(ordered, leaving), 2 * reach), np.searchsorted(ordered, arriving)
        if new > old:
            between = ordered[old:new]
            for slot in range(len(between) - 1):
                between[slot] = between[slot + 1]
            between[-1] = arriving
        else:
            between = ordered[new : old + 1]
            for slot in range(len(between) - 1, 0, -1):
                between[np.uint64(slot)] = between[np.uint64(slot - 1)]  # unsigned, so that it vectorises
            between[0] = arriving
    return medians


def decompose(signal: Samples, levels: int) -> tuple[Samples, list[Samples]]:
    """The db6 approximation, and the details from level 1 up.

    `pywt.wavedec` gives the same, but warns at the depths that the papers ask of a short window.
    """
    details = []
    for _ in range(levels):
        signal, detail = pywt.dwt(signal, DB6)
        details.append(detail)
    return signal, details


def recompose(approximation: Samples, details: list[Samples], length: int) -> Samples:
    for detail in reversed(details):
        approximation = pywt.idwt(approximation[: len(detail)], detail, DB6)
    return approximation[:length]


def shrink(details: list[Samples], length: int) -> list[Samples]:
    """Soft universal thresholding, with the noise judged from the finest level."""
    finest = np.sort(np.abs(details[0]))
    threshold = finest[len(finest) // 2] * MAD_TO_SIGMA * math.sqrt(2 * math.log(length))
    return [detail - np.minimum(np.maximum(detail, -threshold), threshold) for detail in details]


def median_and_wavelet(signal: Samples) -> Samples:
    """Subtract the 200 ms then 600 ms median, and denoise on four levels. Needs over 300 ms of signal."""
    level = signal - running_median(running_median(signal, samples_in(0.1)), samples_in(0.3))
    approximation, details = decompose(level, 4)
    return recompose(approximation, shrink(details, len(signal)), len(signal))


def butterworth(poles: int, hertz: float, *, high_pass: bool = False) -> Samples:
    """One row (b0, b1, b2, a1, a2) for each pair of poles. scipy.signal takes too long to import."""
    warped = math.tan(math.pi * hertz / METHOD_RATE)
    sections = []
    for pair in range(poles // 2):
        damping = 2 * math.sin(math.pi * (2 * pair + 1) / (2 * poles)) * warped
        forward = [1, -2, 1] if high_pass else [warped**2, 2 * warped**2, warped**2]
        back = [2 * (warped**2 - 1), 1 - damping + warped**2]
        sections.append(np.array([*forward, *back]) / (1 + damping + warped**2))
    return np.array(sections)


@cached_loop
def run_sections(sections: Samples, memory: Samples, signal: Samples) -> Samples:
    """Filter, carrying on from `memory`: two values for each section."""
    filtered = signal.copy()
    for section in range(len(sections)):
        b0, b1, b2, a1, a2 = sections[section]
        near, far = memory[section]
        for index in range(len(filtered)):
            value = filtered[index]
            filtered[index] = b0 * value + near
            near = b1 * value - a1 * filtered[index] + far
            far = b2 * value - a2 * filtered[index]
        memory[section] = near, far
    return filtered
