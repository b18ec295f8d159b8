"""Sets a patient's own beats to a new rhythm."""

import numpy as np
from scipy.signal import hilbert

from beatwire.research.training.excerpts import Excerpt
from beatwire.research.training.synthetic_rhythms import PlannedBeat, plan_beats
from beatwire.stream.source import Samples

QRS_S = 0.07  # on either side of R; does not follow the rate


def _copy_beat(excerpt: Excerpt, clock: Samples, step: PlannedBeat, offsets: Samples) -> Samples:
    time = excerpt.times[step.source]
    room = (excerpt.times[step.source + 1] if step.source + 1 < len(excerpt.times) else np.inf) - time
    before, after = 0.28 if step.p_wave else 0.13, min(0.55, room - 0.2)
    pace = float(
        np.clip(np.sqrt(0.8 / step.rr), 0.9, 1.25 if step.label == "V" else 1.9)
    )  # QT follows the rate
    within = np.clip(offsets / step.stretch, -QRS_S, QRS_S)
    source = within + (offsets - within * step.stretch) * pace
    near = slice(max(round((time - 0.35) * excerpt.fs), 0), round((time + 0.6) * excerpt.fs))
    wave = np.interp(time + source, clock[near], excerpt.signal[near])
    ends = np.interp([time - before, time + after], clock[near], excerpt.signal[near])
    wave -= np.interp(source, [-before, after], ends)
    if step.skew:
        qrs = wave * np.exp(-((source / QRS_S) ** 4))
        wave += (np.cos(step.skew) - 1) * qrs + np.sin(step.skew) * hilbert(qrs).imag * np.exp(
            -((source / QRS_S) ** 4)
        )
    wave *= np.interp(source, [-before, -before + 0.02, after - 0.04, after], [0, 1, 1, 0])
    return wave * np.interp(
        source, [-0.1, -0.075], [step.p_wave if step.label != "V" else 1, bool(step.label)]
    )  # type: ignore[no-any-return]


def _draw_wave(step: PlannedBeat, offsets: Samples) -> Samples:
    turns = np.clip(offsets / step.rr, -1, 1)
    wave = sum(size * np.exp(2j * np.pi * order * turns) for order, size in enumerate(step.harmonics, 1))
    return np.real(wave) * np.cos(np.pi * turns / 2) ** 2  # type: ignore[no-any-return]


def retime(excerpt: Excerpt, rng: np.random.Generator, stops: bool) -> Excerpt:
    """With `stops`, the heart may stand still. A excerpt with too few clean beats comes back as it is."""
    signal, clock, height = np.zeros(len(excerpt.signal)), excerpt.clock, excerpt.qrs_height()
    times, labels = [], []
    now = 0.0
    for step in plan_beats(excerpt, rng, stops):
        now += step.rr
        if now > excerpt.duration:
            break
        part = slice(max(round((now - 0.5) * excerpt.fs), 0), round((now + 0.62) * excerpt.fs))
        if step.harmonics:
            signal[part] += step.gain * height * _draw_wave(step, clock[part] - now)
        elif step.label or step.p_wave:
            signal[part] += step.gain * _copy_beat(excerpt, clock, step, clock[part] - now)
            signal[part] += step.t_wave * height * np.exp(-(((clock[part] - now - 0.24) / 0.08) ** 2))
        if step.label:
            times.append(now)
            labels.append(step.label)
    if not times:
        return excerpt
    floor = rng.normal(0, height * 10 ** rng.uniform(-3.3, -1.9), len(signal))
    return Excerpt(excerpt.fs, signal + floor, np.array(times), np.array(labels), [])
