"""Made-up signals for the wave network: tachycardias, fibrillation, and what passes for them."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from beatwire.research.training import disturbances
from beatwire.research.training.excerpts import Excerpt, Patient
from beatwire.stream.source import Samples

Rng = np.random.Generator
LEAD_IN_S, SPELL_S = 20.0, 9.0


class MadeSignal(NamedTuple):
    fs: float
    signal: Samples
    onset: float  # of the spell, which lasts to the end
    rate: float = 0.0  # of a tachycardia


def _log_uniform(rng: Rng, lowest: float, highest: float) -> float:
    return float(np.exp(rng.uniform(np.log(lowest), np.log(highest))))


def _resonance(length: int, fs: float, hertz: float, width: float, rng: Rng) -> Samples:
    """Random waves near one frequency, with a spread of 1."""
    frequencies = np.fft.rfftfreq(length, 1 / fs)
    gain = 1 / (1 + ((frequencies - hertz) / width) ** 2)
    wave = np.fft.irfft(np.fft.rfft(rng.normal(size=length)) * gain, length)
    return wave / wave.std()  # type: ignore[no-any-return]


def _cycles(length: int, fs: float, hertz: float, wobble: float, overtones: float, rng: Rng) -> Samples:
    """One random smooth shape over and over, with a spread of 1."""
    pace, size = (1 + wobble * scale * _resonance(length, fs, 0.0, 0.6, rng) for scale in (1, 2))
    phase = 2 * np.pi * hertz * np.cumsum(pace) / fs
    wave = np.cos(phase)
    for order in range(2, 6):
        wave += rng.uniform(0, overtones) / (order - 1) ** 1.5 * np.cos(order * phase + rng.uniform(0, 7))
    return wave * size / wave.std()  # type: ignore[no-any-return]


def _lead_in(patient: Patient, rng: Rng, seconds: float = LEAD_IN_S) -> Excerpt:
    speed = float(np.exp(rng.normal(0.05, 0.18)))
    return patient.excerpt(seconds * speed, rng, rng.uniform(0, np.pi) * (rng.random() < 0.5)).sped_up(speed)


def _instead(lead_in: Excerpt, spell: Samples, rng: Rng, opens: float, rate: float = 0.0) -> MadeSignal:
    """The spell takes the heart's place, or with the chance `opens` is there from the first sample."""
    spell = spell + rng.normal(0, lead_in.qrs_height() * _log_uniform(rng, 0.001, 0.025), len(spell))
    if rng.random() < opens:
        return MadeSignal(lead_in.fs, spell, 0.0, rate)
    spell = spell + np.median(lead_in.signal)
    return MadeSignal(lead_in.fs, np.concatenate([lead_in.signal, spell]), lead_in.duration, rate)


def _repeat_beat(
    source: Excerpt, time: float, before: float, rate: float, jitter: float, rng: Rng
) -> Samples:
    """One beat over and over. Its T wave, and any P, draw in as the rate rises."""
    rr, length = 60 / rate, round(SPELL_S * source.fs)
    offsets = np.arange(-0.3, 0.6, 1 / source.fs)
    core = np.clip(offsets, -0.08, 0.08)
    inner = core + (offsets - core) * np.clip(rng.uniform(0.8, 1.1) * np.sqrt(0.75 / rr), 1.0, 1.7)
    beat = np.interp(time + inner, source.clock, source.signal)
    beat -= np.interp(time - before, source.clock, source.signal)
    beat *= np.interp(inner, [-before, 0.03 - before, 0.32, 0.44], [0, 1, 1, 0])
    train = np.zeros(length + len(beat))
    for start in np.cumsum(rr * np.abs(rng.normal(1, jitter, 80))):
        if start < SPELL_S + 0.3:
            train[int(start * source.fs) :][: len(beat)] += beat[
                : len(train) - int(start * source.fs)
            ] * rng.normal(1, 0.05)
    return train[round((rr + 0.1) * source.fs) :][:length]


def _own_beat(patient: Patient, label: str, rng: Rng) -> tuple[Excerpt, float] | None:
    for _ in range(3):
        excerpt = patient.excerpt(LEAD_IN_S, rng, rng.uniform(0, np.pi) * (rng.random() < 0.4), label == "V")
        roomy = (np.diff(excerpt.times, append=excerpt.duration) > 0.5) & (excerpt.times > 0.5)
        times = excerpt.times[roomy & np.isin(excerpt.labels, list(label))]
        if len(times):
            return excerpt, float(rng.choice(times))
    return None


def ventricular_beats(patient: Patient, noises: list[Samples], rng: Rng) -> MadeSignal | None:
    if (found := _own_beat(patient, "V", rng)) is None:
        return None
    rate = _log_uniform(rng, 104, 220)
    return _instead(found[0], _repeat_beat(*found, 0.13, rate, 0.015, rng), rng, 0.4, rate)


def conducted_beats(patient: Patient, noises: list[Samples], rng: Rng) -> MadeSignal | None:
    """Sinus tachycardia, SVT or fast AF, wide where the wearer's own beat is."""
    if (found := _own_beat(patient, "NS", rng)) is None:
        return None
    rate, sinus = _log_uniform(rng, 100, 200), rng.random() < 0.7
    jitter = 0.01 if sinus or rng.random() < 0.4 else 0.18
    return _instead(found[0], _repeat_beat(*found, 0.26 if sinus else 0.1, rate, jitter, rng), rng, 0.8)


def ventricular_waves(patient: Patient, noises: list[Samples], rng: Rng) -> MadeSignal:
    lead_in, rate = _lead_in(patient, rng), rng.uniform(110, 235)
    wave = _cycles(round(SPELL_S * lead_in.fs), lead_in.fs, rate / 60, rng.uniform(0, 0.02), 0.7, rng)
    return _instead(lead_in, wave * lead_in.qrs_height() * _log_uniform(rng, 0.15, 0.9), rng, 0.25, rate)


def fibrillation(patient: Patient, noises: list[Samples], rng: Rng) -> MadeSignal:
    lead_in, hertz = _lead_in(patient, rng), rng.uniform(3.8, 7.5)
    length = round(SPELL_S * lead_in.fs)
    wave = _cycles(length, lead_in.fs, hertz, rng.uniform(0.05, 0.15), 0.25, rng)
    wave += rng.uniform(0, 1.5) * _resonance(length, lead_in.fs, hertz, rng.uniform(0.3, 1.0), rng)
    return _instead(
        lead_in, wave / wave.std() * lead_in.qrs_height() * _log_uniform(rng, 0.05, 0.6), rng, 0.2
    )


def motion(patient: Patient, noises: list[Samples], rng: Rng) -> MadeSignal:
    """Tremor, or the jolts of walking and running, over a heart that goes on."""
    excerpt = _lead_in(patient, rng, LEAD_IN_S + SPELL_S)
    start, hertz, kind = round(LEAD_IN_S * excerpt.fs), _log_uniform(rng, 1.4, 9.0), rng.random()
    length = len(excerpt.signal) - start
    if kind < 0.25:
        wave = _resonance(length, excerpt.fs, hertz, rng.uniform(0.15, 1.2), rng)
    elif kind < 0.8:
        wave = _cycles(length, excerpt.fs, hertz, rng.uniform(0, 0.08), rng.choice([0, 0.3, 0.7]), rng)
    else:
        wave = np.diff(np.cumsum(rng.normal(1, 0.3, length + 1)) * min(hertz, 3.3) // excerpt.fs)
        for seconds in (rng.uniform(0.015, 0.05), rng.uniform(0.015, 0.05), rng.uniform(0.03, 0.2)):
            wave = lfilter([1], [1, -np.exp(-1 / (seconds * excerpt.fs))], wave - wave.mean())
    signal = excerpt.signal.copy()
    signal[start:] += wave / wave.std() * excerpt.qrs_height() * _log_uniform(rng, 0.1, 1.6)
    return MadeSignal(excerpt.fs, signal, LEAD_IN_S)


def noisy_heart(patient: Patient, noises: list[Samples], rng: Rng) -> MadeSignal:
    excerpt = _lead_in(patient, rng, LEAD_IN_S + SPELL_S)
    noise = disturbances.make_noise(excerpt, noises, rng) * excerpt.qrs_height() * _log_uniform(rng, 3, 30)
    onset = LEAD_IN_S * (rng.random() < 0.75)
    signal = excerpt.signal + noise * (excerpt.clock >= onset)
    if rng.random() < 0.3:
        signal = np.clip(signal, *np.median(signal) + excerpt.qrs_height() * rng.uniform(0.8, 2, 2) * [-1, 1])
    return MadeSignal(excerpt.fs, signal[: None if onset else round(SPELL_S * excerpt.fs)], onset)


def loose_electrode(patient: Patient, noises: list[Samples], rng: Rng) -> MadeSignal:
    """Noise with no ECG in it."""
    lead_in = _lead_in(patient, rng)
    empty = replace(lead_in, signal=np.zeros(round(SPELL_S * lead_in.fs)), times=np.empty(0))
    noise = disturbances.make_noise(empty, noises, rng)
    if rng.random() < 0.3:
        noise = _resonance(len(noise), lead_in.fs, 0.0, rng.uniform(0.5, 5), rng)
    return _instead(
        lead_in, noise / noise.std() * lead_in.qrs_height() * _log_uniform(rng, 0.08, 2), rng, 0.25
    )


def slow_waves(patient: Patient, noises: list[Samples], rng: Rng) -> MadeSignal:
    """A finger's pulse, or swaying, with no ECG in it."""
    lead_in = _lead_in(patient, rng)
    wave = _cycles(round(SPELL_S * lead_in.fs), lead_in.fs, rng.uniform(0.7, 1.6), 0.02, 1.6, rng)
    return _instead(lead_in, wave * lead_in.qrs_height() * _log_uniform(rng, 0.1, 1), rng, 0.7)


# Each kind, and how many of it are made from a patient.
MADE_SIGNALS: dict[Callable[[Patient, list[Samples], Rng], MadeSignal | None], int] = {
    ventricular_beats: 14,
    conducted_beats: 14,
    ventricular_waves: 6,
    fibrillation: 4,
    motion: 20,
    noisy_heart: 10,
    loose_electrode: 6,
    slow_waves: 2,
}
