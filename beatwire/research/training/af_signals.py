"""Made-up ECG for the AF network: fibrillation, and the uneven rhythms and artefacts that pass for it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from beatwire.stream.source import Samples

Rng = np.random.Generator
FS, SECONDS = 128.0, 60.0
LENGTH = round(FS * SECONDS)
BEATS = 200  # more than fit in a signal
WITH_PVCS = 0.35  # the share of wearers
CLOCK, HERTZ = np.arange(LENGTH) / FS, np.fft.rfftfreq(LENGTH, 1 / FS)


class Rhythm(NamedTuple):
    beats: Samples  # the times of the R waves
    p_waves: Samples  # when each would reach the ventricles after the wearer's usual PR; none in AF
    ectopic: NDArray[np.bool_] | bool = False  # for each P wave


def _log_uniform(rng: Rng, lowest: float, highest: float) -> float:
    return float(np.exp(rng.uniform(np.log(lowest), np.log(highest))))


def _sinus_intervals(rng: Rng, swing: float, fastest: float = 120) -> Samples:
    """Breaths of uneven length and depth swing the interval by about the share `swing`."""
    usual = 60 / _log_uniform(rng, 45, fastest)
    breath = max(_log_uniform(rng, 3, 11) / usual, 3.0)  # in beats
    phase = 2 * np.pi * np.cumsum(rng.normal(1, rng.uniform(0, 0.3), BEATS)) / breath + rng.uniform(0, 7)
    depth = np.interp(np.arange(BEATS), np.linspace(0, BEATS, 30), rng.normal(1, rng.uniform(0, 0.3), 30))
    wave = depth * (np.sin(phase) + rng.uniform(0, 0.3) * np.sin(2 * phase + rng.uniform(0, 7)))
    return usual * np.exp(swing * wave + rng.normal(0, 0.005 + rng.uniform(0, 0.15) * swing, BEATS))  # type: ignore[no-any-return]


def sinus(rng: Rng) -> Rhythm:
    times = np.cumsum(_sinus_intervals(rng, rng.uniform(0, 0.06), 175))
    return Rhythm(times, times)


def sinus_arrhythmia(rng: Rng) -> Rhythm:
    times = np.cumsum(_sinus_intervals(rng, rng.uniform(0.06, 0.28), 95))
    return Rhythm(times, times)


def heart_block(rng: Rng) -> Rhythm:
    """Wenckebach, in which PR grows until a P wave is not conducted, or the same with a fixed PR."""
    p_waves = np.cumsum(_sinus_intervals(rng, rng.uniform(0, 0.05)))
    cycles = rng.integers(2, 6) + rng.integers(0, rng.integers(1, 5), BEATS)
    place = np.concatenate([np.arange(cycle) for cycle in cycles])[: BEATS + 1]
    delay = rng.uniform(0.06, 0.24) * (rng.random() < 0.85) * (1 - rng.uniform(0.3, 0.7) ** place[:-1])
    return Rhythm((p_waves + delay)[place[1:] > 0], p_waves)


def atrial_ectopy(rng: Rng) -> Rhythm:
    """Early beats at random, alone or in short runs. Each resets the sinus node."""
    intervals = _sinus_intervals(rng, rng.uniform(0, 0.05), 105)
    early = rng.random(BEATS) < rng.uniform(0.1, 0.5)
    early[1:] &= ~early[:-1] | (rng.random(BEATS - 1) < rng.choice([0, 0.5, 1]))
    coupling = rng.normal(rng.uniform(0.55, 0.8), rng.uniform(0.01, 0.08), BEATS).clip(0.45, 0.92)
    intervals *= np.where(early, coupling, np.where(np.roll(early, 1), rng.uniform(1, 1.3), 1))
    times = np.cumsum(intervals)
    return Rhythm(times, times, early)


def fibrillation(rng: Rng) -> Rhythm:
    """Independent intervals, which carry AF to rates and spreads that the databases lack."""
    shape, usual = rng.uniform(3, 40), 60 / _log_uniform(rng, 45, 170)
    spread = rng.uniform(0.11, 0.28) * (rng.gamma(shape, size=BEATS) - shape) / np.sqrt(shape)
    return Rhythm(np.cumsum(np.maximum(usual * (1 + spread), 0.27)), np.empty(0))


# Each kind, and how many of it are made.
MADE_RHYTHMS: dict[Callable[[Rng], Rhythm], int] = {
    sinus: 350,
    sinus_arrhythmia: 200,
    heart_block: 100,
    atrial_ectopy: 200,
    fibrillation: 200,
}


def _bumps(times: Samples, sizes: Samples | float, width: float) -> Samples:
    inside = (times > 0.3) & (times < SECONDS - 0.3)
    reach = np.arange(-round(3 * width * FS) - 1, round(3 * width * FS) + 2)
    places = np.rint(times[inside, None] * FS).astype(int) + reach
    shapes = np.exp(-0.5 * ((places / FS - times[inside, None]) / width) ** 2)
    shapes *= np.broadcast_to(sizes, times.shape)[inside, None]
    return np.bincount(places.ravel(), shapes.ravel(), LENGTH).astype(np.float64)


def _band(rng: Rng, hertz: float, width: float) -> Samples:
    """Random waves near one frequency, with a spread of 1."""
    spectrum = rng.standard_normal(2 * len(HERTZ)).view(complex) / (1 + ((HERTZ - hertz) / width) ** 2)
    wave = np.fft.irfft(spectrum, LENGTH)
    return wave / wave.std()  # type: ignore[no-any-return]


def _artefact(rng: Rng) -> Samples:
    """Tremor, footfalls, folded hum, or the noise of muscles and electrodes: all the time, or for a spell."""
    kind, hertz = rng.random(), _log_uniform(rng, 1.5, 10)
    if kind < 0.55:
        phase = 2 * np.pi * hertz * np.cumsum(1 + rng.uniform(0, 0.08) * _band(rng, 0, 0.3)) / FS
        wave = np.cos(phase) + rng.choice([0, 0.3, 0.6]) * np.cos(rng.integers(2, 4) * phase + rng.random())
        wave *= _log_uniform(rng, 0.04, 1.8)
    elif kind < 0.8:
        wave = _band(rng, hertz, rng.uniform(0.3, 4)) * _log_uniform(rng, 0.03, 0.6)
    else:
        wave = _band(rng, 20, 25) * _log_uniform(rng, 0.03, 0.25)
    start = rng.uniform(10, 30) if rng.random() < 0.4 else -1
    return wave * np.clip(2 * (CLOCK - start), 0, 1)  # type: ignore[no-any-return]


def draw_ecg(rhythm: Rhythm, rng: Rng, disturbed: bool) -> Samples:
    """A random wearer's lead, with a QRS about 1 high."""
    beats, breadth, s_wave = rhythm.beats, _log_uniform(rng, 0.009, 0.02), rng.uniform(0, 0.7) ** 2
    heights = 1 + rng.uniform(0, 0.12) * np.sin(beats * rng.uniform(1, 2.2))
    # Any rhythm may have ventricular beats, so that they are evidence of none.
    wide = rng.random(len(beats)) < rng.uniform(0.3, 1) * (rng.random() < WITH_PVCS)
    wide &= np.arange(len(beats)) % rng.integers(2, 4) == 0
    beats = beats - wide * rng.uniform(0.25, 0.4) * np.diff(beats, prepend=0)
    pvc_size, heights = rng.uniform(0.8, 1.6) * rng.choice([-1, 1]), heights * ~wide
    signal = _bumps(beats[wide], pvc_size, 0.03) - _bumps(beats[wide] + 0.24, 0.4 * pvc_size, 0.06)
    signal += _bumps(beats, heights * (1 - s_wave), breadth)
    signal -= _bumps(beats + 2.3 * breadth, heights * s_wave, breadth)
    recent = np.diff(beats, prepend=0) * 0.3 + 0.7 * np.median(np.diff(beats))  # QT follows the rate slowly
    t_waves = beats + rng.uniform(0.23, 0.32) * np.sqrt(np.minimum(recent, 1.3))
    signal += _bumps(t_waves, rng.uniform(-0.2, 0.45), rng.uniform(0.035, 0.06))
    if len(rhythm.p_waves):
        sizes = _log_uniform(rng, 0.025, 0.2) * np.where(rhythm.ectopic, rng.uniform(-1, 1), 1)
        signal += _bumps(rhythm.p_waves - rng.uniform(0.11, 0.2), sizes, rng.uniform(0.017, 0.028))
    else:
        signal += _band(rng, rng.uniform(4.5, 8), rng.uniform(0.5, 2)) * _log_uniform(rng, 0.002, 0.05)
    signal += _band(rng, 0, _log_uniform(rng, 1, 60)) * _log_uniform(rng, 0.003, 0.03)
    return (signal + _artefact(rng) if disturbed else signal) * rng.choice([1, 1, 1, -1])  # type: ignore[no-any-return]
