"""The typical shapes of each class of beat."""

from typing import NamedTuple

import numpy as np

from beatwire.analysis.scan import Scan
from beatwire.stream.events import LABELS
from beatwire.stream.source import Samples

BEFORE_S, AFTER_S = 0.26, 0.42
QRS_S = 0.1  # either side of R; what beats are compared on
EXAMINED = 300  # beats of a class, spread evenly through the recording
ALIKE = 0.85  # correlation
MOST_FORMS = 3
RAREST = 0.05


class Shape(NamedTuple):
    label: str
    share: float  # of the class
    low: Samples  # the 10th percentile
    median: Samples
    high: Samples


def find_shapes(scan: Scan) -> list[Shape]:
    return [shape for label in LABELS for shape in _shapes_of(scan, label)]


def _shapes_of(scan: Scan, label: str) -> list[Shape]:
    fs = scan.fs
    before, length, reach = round(BEFORE_S * fs), round((BEFORE_S + AFTER_S) * fs), round(QRS_S * fs)
    peaks = scan.beats["sample"][scan.beats["label"] == label]
    chosen = peaks[np.linspace(0, len(peaks) - 1, min(len(peaks), EXAMINED)).astype(np.int64)]
    beats = np.array([scan.signal.window(peak - before, length) for peak in chosen]).reshape(-1, length)
    beats = beats[np.isfinite(beats).all(axis=1)]
    if not len(beats):
        return []
    beats -= np.median(beats[:, :before], axis=1, keepdims=True)
    qrs = beats[:, before - reach : before + reach]
    qrs = qrs - qrs.mean(axis=1, keepdims=True)
    qrs /= np.maximum(np.linalg.norm(qrs, axis=1, keepdims=True), 1e-300)
    alike = qrs @ qrs.T > ALIKE
    shapes: list[Shape] = []
    left = np.ones(len(beats), dtype=bool)
    while len(shapes) < MOST_FORMS:
        # The beat that most others resemble gathers them, and the rest try again.
        members = left & alike[np.argmax((alike & left).sum(axis=1) * left)]
        if not members.any() or (shapes and (members.mean() < RAREST or members.sum() < 3)):
            break
        shapes.append(Shape(label, members.mean(), *np.percentile(beats[members], [10, 50, 90], axis=0)))
        left &= ~members
    return shapes
