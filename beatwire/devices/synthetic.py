"""Made-up wearers for `simulate`: each beat is a sum of bell curves, one for each wave.

They are for trying out a set-up with several devices, and are no evidence of accuracy.
"""

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from beatwire.devices.files import Recording
from beatwire.stream.source import Samples


class Wearer(NamedTuple):
    rate: float  # beats a minute
    r_mv: float
    s_mv: float
    fibrillating: bool = False  # atrial fibrillation: no P wave, and intervals without order
    ventricular_every: int = 0  # beats; 0 for never


WEARERS = (
    Wearer(62, 1.3, 0.25),
    Wearer(88, 0.9, 0.45, fibrillating=True),
    Wearer(74, 1.0, 0.15, ventricular_every=13),
    Wearer(112, 0.7, 0.5),
    Wearer(51, 1.7, 0.3),
    Wearer(68, 1.1, 0.1, fibrillating=True),
    Wearer(81, 0.8, 0.35),
)
BREATH_HZ = 0.24
PREMATURITY = 0.62  # of a ventricular beat; the pause after it makes up the rest of two intervals


def synthetic_wearers(like: Recording, count: int) -> list[Recording]:
    """Up to `count` different recordings, each with the rate and the length of `like`."""
    return [_as_recording(like, number, wearer) for number, wearer in enumerate(WEARERS[:count])]


def _as_recording(like: Recording, seed: int, wearer: Wearer) -> Recording:
    signal = draw_ecg(wearer, like.fs, like.length or 0, np.random.default_rng(seed))
    return dataclasses.replace(like, unit="mV", read=lambda start, stop: iter([signal[start:stop]]))


def draw_ecg(wearer: Wearer, fs: float, length: int, random: np.random.Generator) -> Samples:
    times = np.arange(length) / fs
    signal = 0.04 * np.sin(2 * np.pi * BREATH_HZ * times) + random.normal(0, 0.008, length)
    if wearer.fibrillating:
        signal += 0.035 * np.sin(2 * np.pi * np.cumsum(random.normal(6.5, 12, length)) / fs)
    for peak, ventricular in _beat_times(wearer, length / fs, random):
        near = slice(max(round((peak - 0.3) * fs), 0), round((peak + 0.6) * fs))
        for delay, width, height in _waves(wearer, ventricular):
            signal[near] += height * np.exp(-0.5 * ((times[near] - peak - delay) / width) ** 2)
    return np.round(signal, 3)


def _beat_times(wearer: Wearer, seconds: float, random: np.random.Generator) -> Iterator[tuple[float, bool]]:
    usual, time, number = 60 / wearer.rate, 0.0, 0
    while time < seconds:
        number += 1
        if wearer.fibrillating:
            interval = usual * random.uniform(0.6, 1.4)
        else:
            interval = usual * (1 + 0.03 * np.sin(2 * np.pi * BREATH_HZ * time) + random.normal(0, 0.01))
        ventricular = wearer.ventricular_every > 0 and number % wearer.ventricular_every == 0
        yield time + interval * (PREMATURITY if ventricular else 1), ventricular
        time += interval


def _waves(wearer: Wearer, ventricular: bool) -> list[tuple[float, float, float]]:
    """Each wave's delay after the R peak and its width, in seconds, and its height in millivolts."""
    if ventricular:
        return [(0, 0.03, 1.4 * wearer.r_mv), (0.07, 0.03, -0.3), (0.27, 0.07, -0.55)]
    t_delay = 0.27 * (60 / wearer.rate) ** 0.5
    waves = [
        (-0.026, 0.008, -0.09),
        (0, 0.011, wearer.r_mv),
        (0.028, 0.01, -wearer.s_mv),
        (t_delay, 0.045, 0.28),
    ]
    return waves if wearer.fibrillating else [(-0.16, 0.022, 0.13), *waves]
