"""The demo patient's own normal and ventricular beats, set to any rhythm."""

import functools

import numpy as np

from beatwire import Monitor
from beatwire.devices.files import open_demo
from beatwire.research.evaluation.episodes import find_episodes

FS = 360
OFFSETS = np.arange(-0.25, 0.42, 1 / FS)
QRS_S = 0.08


@functools.cache
def demo():
    return np.concatenate(list(open_demo().pieces()))


@functools.cache
def shapes():
    beats = [event for event in Monitor(FS).push(demo()) if event.type == "beat"][5:-5]
    found = {}
    for label in "NV":
        peaks = np.array([beat.sample for beat in beats if beat.label == label])
        wave = np.median(demo()[peaks[:, None] + np.rint(OFFSETS * FS).astype(int)], axis=0)
        start = -0.22 if label == "N" else -0.1
        wave -= np.interp(start, OFFSETS, wave)
        found[label] = wave * np.interp(OFFSETS, [start - 0.02, start, 0.3, 0.41], [0, 1, 1, 0])
    found["n"] = found["N"] * np.interp(OFFSETS, [-0.07, -0.05], [0, 1])  # no P wave
    return found


def beats(count, rate=70, label="N"):
    """Steps of a rhythm: the interval before each beat, and its shape."""
    return [(60 / rate * (1 + 0.01 * np.sin(at)), label) for at in range(count)]


PVC = [(0.5, "V"), (1.2, "N")]


def fibrillating_atria(count):
    return [(0.3 + gap, "n") for gap in np.random.default_rng(1).gamma(6, 0.065, count)]


def hiss(seconds, size=0.004):
    return np.random.default_rng(0).normal(0, size, round(seconds * FS))


def ecg(steps, tail=0.5):
    times = np.cumsum([rr for rr, _ in steps])
    signal = hiss(times[-1] + tail)
    clock = np.arange(len(signal)) / FS
    for time, (rr, label) in zip(times, steps, strict=True):
        near = slice(max(round((time - 0.3) * FS), 0), round((time + 0.45) * FS))
        offsets = clock[near] - time
        hurry = max(np.sqrt(0.65 / rr) - 1, 0)  # P and T draw in at a high rate, and QRS does not
        offsets += hurry * np.sign(offsets) * np.maximum(np.abs(offsets) - QRS_S, 0)
        signal[near] += np.interp(offsets, OFFSETS, shapes()[label], left=0, right=0)
    return signal


def fibrillating_ventricles(seconds):
    """A wave near 5 Hz whose pace and size wander."""
    clock = np.arange(round(seconds * FS)) / FS
    knots = np.arange(0, seconds + 1, 0.4)
    pace, size = (np.interp(clock, knots, row) for row in np.random.default_rng(2).random((2, len(knots))))
    phase = 2 * np.pi * np.cumsum(4 + 2 * pace) / FS
    return (0.3 + 0.4 * size) * (np.sin(phase) + 0.2 * np.sin(2 * phase + 1)) + hiss(seconds)


def end_of(steps):
    return sum(rr for rr, _ in steps)


def episodes(signal, *kinds, config=None):
    found = find_episodes(Monitor(FS, config=config), signal)
    return [episode for episode in found if not kinds or episode.kind in kinds]


def select(events, type):
    return [event for event in events if event.type == type]


def run(signal, config=None):
    monitor = Monitor(FS, config=config)
    return monitor.push(signal) + monitor.flush()
