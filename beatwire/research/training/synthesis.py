"""Sets a patient's own beats to a new rhythm."""

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from beatwire.research.training.excerpts import Excerpt
from beatwire.research.training.synthetic_rhythms import PlannedBeat, plan_beats
from beatwire.stream.source import Samples

QRS_S = 0.07  # on either side of R; does not follow the rate
REACH_S = (-0.46, 0.62)  # of all the waves of one beat


def _read(excerpt: Excerpt, times: Samples) -> Samples:
    places = np.clip(times * excerpt.fs, 0, len(excerpt.signal) - 1.001)
    whole = places.astype(int)
    early = excerpt.signal[whole]
    return early + (places - whole) * (excerpt.signal[whole + 1] - early)  # type: ignore[no-any-return]


def _copy_beats(excerpt: Excerpt, steps: list[PlannedBeat], offsets: Samples, height: float) -> Samples:
    """One row for each beat, as `offsets` has."""
    numbers = [(s.rr, s.p_wave, s.stretch, s.gain, s.skew, s.t_wave) for s in steps]
    rr, p_wave, stretch, gain, skew, t_wave = np.array(numbers).T[:, :, None]
    sources, labels = np.array([[s.source] for s in steps]), np.array([[s.label] for s in steps])
    time, room = excerpt.times[sources], np.diff(excerpt.times, append=np.inf)[sources]
    before, after = np.where(p_wave != 0, 0.28, 0.13), np.minimum(0.55, room - 0.2)
    pace = np.clip(np.sqrt(0.8 / rr), 0.9, np.where(labels == "V", 1.25, 1.9))  # QT follows the rate
    within = np.clip(offsets / stretch, -QRS_S, QRS_S)
    source = within + (offsets - within * stretch) * pace
    first, last = _read(excerpt, time - before), _read(excerpt, time + after)
    waves = _read(excerpt, time + source) - first - (last - first) * (source + before) / (before + after)
    waves *= np.clip(np.minimum((source + before) / 0.02, (after - source) / 0.04), 0, 1)
    if len(rows := np.flatnonzero(skew)):
        window = np.exp(-np.minimum(np.square(np.square(source[rows] / QRS_S)), 50))
        qrs, size = waves[rows] * window, next_fast_len(offsets.shape[1], real=True)
        turned = irfft(-1j * rfft(qrs, size), size)[:, : offsets.shape[1]]
        waves[rows] += (np.cos(skew[rows]) - 1) * qrs + np.sin(skew[rows]) * turned * window
    atrial = np.where(labels == "V", 1, p_wave)
    waves *= gain * (atrial + ((labels != "") - atrial) * np.clip((source + 0.1) / 0.025, 0, 1))
    if len(rows := np.flatnonzero(t_wave)):
        lag = np.where(labels == "V", 0.24, np.minimum(0.24, 0.3 * np.sqrt(rr)))[rows]
        waves[rows] += t_wave[rows] * height * np.exp(-np.square(3 * (offsets[rows] / lag - 1)))
    return waves  # type: ignore[no-any-return]


def _draw_wave(step: PlannedBeat, offsets: Samples) -> Samples:
    if step.lobes:
        sizes, times, spreads = np.array(step.lobes).T[:, :, None]
        return (sizes * np.exp(-0.5 * np.minimum(((offsets - times) / spreads) ** 2, 99))).sum(axis=0)  # type: ignore[no-any-return]
    turns = np.clip(offsets / step.rr, -1, 1)
    wave = sum(size * np.exp(2j * np.pi * order * turns) for order, size in enumerate(step.harmonics, 1))
    return step.gain * np.real(wave) * np.cos(np.pi * turns / 2) ** 2  # type: ignore[no-any-return]


def retime(excerpt: Excerpt, rng: np.random.Generator, stops: bool) -> Excerpt:
    """With `stops`, the heart may stand still. An excerpt with too few clean beats comes back as it is."""
    planned: list[tuple[float, PlannedBeat]] = []
    now = 0.0
    for step in plan_beats(excerpt, rng, stops):
        now += step.rr
        if now > excerpt.duration:
            break
        if step.pr_delay:
            planned.append((now - step.pr_delay, step._replace(label="")))
        planned.append((now, step._replace(p_wave=0) if step.pr_delay else step))
    if not any(step.label for _, step in planned):
        return excerpt

    fs, length, height = excerpt.fs, len(excerpt.signal), excerpt.qrs_height()
    times, steps = np.array([time for time, _ in planned]), [step for _, step in planned]
    places = np.rint(times * fs).astype(int)[:, None] + np.arange(*(round(s * fs) for s in REACH_S))
    offsets = places / fs - times[:, None]
    waves = _copy_beats(excerpt, steps, offsets, height)
    for row, step in enumerate(steps):
        if step.harmonics or step.lobes:
            waves[row] = height * _draw_wave(step, offsets[row])
    inside = (places >= 0) & (places < length)
    signal = np.bincount(places[inside], waves[inside], length)
    floor = rng.normal(0, height * 10 ** rng.uniform(-3.3, -1.9), length)
    labels = np.array([step.label for step in steps])
    return Excerpt(fs, signal + floor, times[labels != ""], labels[labels != ""], [])
