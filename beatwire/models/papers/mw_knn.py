"""The moving-window kNN detector: a 100 ms window is drawn, and its lit pixels say whether it holds a QRS.

Departures:
- No picture is drawn and few searches are made: both are replaced by exact equivalents.
- The paper gives no vertical scale. The picture spans the window's range, but at least the wearer's
  QRS height, or noise would fill it. That also makes the method free of any unit.
- The paper marks every positive window. Here those within 200 ms are one complex, which takes its onset
  and end from the one with the most lit pixels.
- It is trained on MIT-BIH at 360 Hz, because the paper's 1000 Hz data is private.
"""

import functools
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from beatwire.errors import BeatwireError
from beatwire.models.modelfile import ModelFile
from beatwire.models.papers import make_detector
from beatwire.models.papers.cleaning import samples_in
from beatwire.models.papers.compiling import cached_loop
from beatwire.models.papers.neighbours import Integers, Neighbours
from beatwire.models.papers.scale import SPAN, QrsHeight
from beatwire.stream.plugins import BLOCK, METHOD_RATE
from beatwire.stream.source import Samples, check_rate

FEATURES = ("left_pixels", "right_pixels")
PIXELS = 300
STEPS = samples_in(0.1)  # line segments in a window
COLUMNS = np.arange(STEPS + 1) * PIXELS // STEPS  # where each sample is drawn
SAME_COMPLEX = samples_in(0.2)
TABLE_SIDE = 1024  # a curve longer than this is rare, and is searched for each time
UNKNOWN = -1


class Complex(NamedTuple):
    """Positions in samples."""

    onset: int
    peak: int
    end: int


@cached_loop
def count_pixels(signal: Samples, height: float) -> Integers:
    """Lit pixels in the left and right half of each window.

    A line lights one pixel for each step along its longer side, and no two lines share a column.
    """
    counts = np.zeros((len(signal) - STEPS, 2), dtype=np.int64)
    for start in range(len(counts)):
        low = high = signal[start]
        for step in range(1, STEPS + 1):
            low, high = min(low, signal[start + step]), max(high, signal[start + step])
        span = max(high - low, height)
        rows_per_unit = (PIXELS - 1) / span if span > 0 else 0.0
        row = int((signal[start] - low) * rows_per_unit + 0.5)
        for step in range(STEPS):
            next_row = int((signal[start + step + 1] - low) * rows_per_unit + 0.5)
            counts[start, 2 * step // STEPS] += max(abs(next_row - row), COLUMNS[step + 1] - COLUMNS[step])
            row = next_row
    return counts


@functools.lru_cache(maxsize=4)
def _table(_model: bytes) -> NDArray[np.int8]:
    """One model's answers so far, shared by its streams. The last row and column stay unknown."""
    return np.full((TABLE_SIDE + 1, TABLE_SIDE + 1), UNKNOWN, dtype=np.int8)


class MovingWindowDetector:
    def __init__(self, neighbours: Neighbours) -> None:
        self._neighbours = neighbours
        self._key = b"".join(array.tobytes() for array in neighbours.to_arrays().values())
        self._height = QrsHeight()
        self._trail: Samples = np.empty(0)
        self._start = 0  # of the trail, in the stream
        self._best: tuple[int, Complex] | None = None  # of the open complex, with its lit pixels
        self._last_peak = -SAME_COMPLEX

    def holds_qrs(self, counts: Integers) -> NDArray[np.int8]:
        """The kNN's answer for each pair of counts, looked up where it has been asked before."""
        table = _table(self._key)
        left, right = np.minimum(counts, TABLE_SIDE).T
        answers = table[left, right]
        if answers.min() == UNKNOWN:
            new = answers == UNKNOWN
            answers[new] = self._neighbours.predict_proba(counts[new].astype(np.float64)).argmax(axis=1)
            new &= counts.max(axis=1) < TABLE_SIDE
            table[left[new], right[new]] = answers[new]
        return answers

    def push(self, samples: Samples) -> list[int]:
        return [found.peak for found in self.push_complexes(samples)]

    def push_complexes(self, samples: Samples) -> list[Complex]:
        self._height.watch(samples)
        self._trail = np.concatenate((self._trail, samples))
        if self._start + len(self._trail) < SPAN:  # the scale is not known yet
            return []
        counts = count_pixels(self._trail, self._height.value)
        found = []
        for offset in self.holds_qrs(counts).nonzero()[0].tolist():
            found += self._close(self._start + offset)
            lit = sum(counts[offset].tolist())
            if self._start + offset - self._last_peak >= SAME_COMPLEX - STEPS and (
                self._best is None or lit > self._best[0]
            ):
                self._best = lit, self._mark(offset)
        self._trail = self._trail[len(counts) :]
        self._start += len(counts)
        return found + self._close(self._start)

    def _mark(self, offset: int) -> Complex:
        window = self._trail[offset : offset + STEPS + 1]
        peak = int(np.abs(window - (window[0] + window[-1]) / 2).argmax())
        onset = self._start + offset
        return Complex(onset, onset + peak, onset + STEPS)

    def _close(self, now: int) -> list[Complex]:
        if self._best is None or now - self._best[1].onset < SAME_COMPLEX:
            return []
        found, self._best = self._best[1], None
        self._last_peak = found.peak
        return [found]


def find_complexes(signal: ArrayLike, fs: float) -> list[tuple[float, float, float]]:
    """The onset, R peak and end of each QRS complex in a whole signal, in seconds."""
    from beatwire.stream.signal.resample import resample

    samples = np.asarray(signal, dtype=np.float64)
    if samples.ndim != 1 or not np.isfinite(samples).all():
        raise BeatwireError("find_complexes needs one lead with no missing samples; pass each stretch alone")
    if len(samples) == 0:
        return []
    samples = resample(samples, check_rate(fs), METHOD_RATE)
    padded = np.pad(samples, (0, SPAN), mode="edge")  # so that the last complex closes
    detector = cast(MovingWindowDetector, make_detector("mw-knn"))
    blocks = (padded[start : start + BLOCK] for start in range(0, len(padded), BLOCK))
    return [
        (onset / METHOD_RATE, peak / METHOD_RATE, end / METHOD_RATE)
        for block in blocks
        for onset, peak, end in detector.push_complexes(block)
    ]


def load(model: ModelFile) -> MovingWindowDetector:
    return MovingWindowDetector(Neighbours.from_model(model, FEATURES, 2))
