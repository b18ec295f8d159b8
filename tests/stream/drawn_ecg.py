"""ECG drawn from triangles and arches, which share nothing with the training signals."""

import numpy as np

from beatwire import Monitor

FS = 250

# A shape is its waves: (middle in seconds from R, length in seconds, height, pointed).
P_WAVE = ((-0.16, 0.09, 0.12, False),)
NARROW = (
    (-0.03, 0.03, -0.1, True),
    (0, 0.06, 1, True),
    (0.035, 0.04, -0.25, True),
    (0.26, 0.18, 0.25, False),
)
WIDE = ((0, 0.13, 1, False), (0.27, 0.24, -0.3, False))
BLOCKED_BUNDLE = (
    (-0.04, 0.05, 0.7, True),
    (0, 0.05, -0.5, True),
    (0.05, 0.08, 0.9, True),
    (0.28, 0.2, -0.2, False),
)
PACED = ((-0.06, 0.01, 0.5, True), (0.01, 0.17, -1, True), (0.3, 0.24, 0.4, False))
OTHER_LEAD = ((-0.02, 0.04, 0.3, True), (0.015, 0.06, -1, True), (0.25, 0.18, 0.3, False))
VENTRICULAR = ((0, 0.16, -1.4, True), (0.24, 0.24, 0.5, False))


def draw(seconds, *parts, seed=0):
    """Each part is (times, shape) or (times, shape, gain). P and T draw nearer to R as the rate climbs."""
    clock = np.arange(round(seconds * FS)) / FS
    signal = np.random.default_rng(seed).normal(0, 0.003, len(clock)) + 0.03 * np.sin(1.5 * clock)
    for times, shape, *gain in parts:
        intervals = np.diff(times, prepend=times[0] - 0.8)
        for time, rr in zip(times, intervals, strict=True):
            near = slice(max(round((time - 0.5) * FS), 0), round((time + 0.6) * FS))
            for middle, length, height, pointed in shape:
                pace = min(np.sqrt(rr / 0.8), 1) if abs(middle) > 0.1 and shape is not VENTRICULAR else 1
                away = np.minimum(np.abs(clock[near] - time - pace * middle) / (pace * length / 2), 1)
                signal[near] += np.prod(gain) * height * (1 - away if pointed else (1 - away**2) ** 1.5)
    return signal


def every(rr, start, stop):
    return np.arange(start, stop, rr)


def label_beats(signal, monitor=None):
    """Return the beats' times, and their labels."""
    monitor = monitor or Monitor(FS)
    beats = [event for event in monitor.push(signal) + monitor.flush() if event.type == "beat"]
    return np.array([beat.time for beat in beats]), np.array([beat.label for beat in beats])


def share_found(wanted, found):
    return np.mean(np.abs(found[:, None] - wanted).min(axis=0) < 0.1)
