"""What the classifiers know about a beat, and the classes they tell apart."""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from beatwire.models.papers.cleaning import cut, samples_in
from beatwire.models.papers.scale import QrsHeight
from beatwire.stream.plugins import METHOD_RATE, BeatWindow, Verdict
from beatwire.stream.source import Samples

# Each class by its WFDB code: the AAMI label, and the subtype.
CLASSES = {
    "N": ("N", None),
    "L": ("N", "LBBB"),
    "R": ("N", "RBBB"),
    "A": ("S", "APB"),
    "S": ("S", None),
    "V": ("V", None),
    "/": ("Q", "paced"),
}

QRS_REACH = samples_in(0.1)
RESTING_RR = 0.8  # stands in until an interval has been seen
POLARITY_VOTES = 64  # a lead turns over only after a longer run of opposite beats than this


class Heartbeat(NamedTuple):
    signal: Samples
    peak: int
    gain: float  # to millivolts, upright
    intervals: tuple[float, ...]  # the last four RR in seconds; the final one ends at this beat
    next_rr: float

    def around(self, before: int, after: int) -> Samples:
        """Millivolts around R."""
        return cut(self.signal, self.peak - before, self.peak + after) * self.gain

    @property
    def elapsed(self) -> int:
        """Samples known from R on."""
        return len(self.signal) - self.peak


class Wearer:
    """Follows one stream's beats, to supply scale, polarity and the intervals that a window lacks."""

    def __init__(self) -> None:
        self._height = QrsHeight()
        self._votes = 0
        self._sign = 1
        self._intervals: deque[float] = deque(maxlen=4)

    def follow(self, window: BeatWindow) -> Heartbeat:
        qrs = np.sort(cut(window.signal, window.peak - 2 * QRS_REACH, window.peak + QRS_REACH + 1))
        low, middle, high = qrs[0], qrs[len(qrs) // 2], qrs[-1]
        self._height.add(float(high - low))
        vote = 1 if high - middle >= middle - low else -1
        self._votes = max(-POLARITY_VOTES, min(POLARITY_VOTES, self._votes + vote))
        if self._votes * self._sign < 0:
            self._sign = -self._sign

        if window.rr is not None:
            self._intervals.append(window.rr)
        known = tuple(self._intervals) or (window.next_rr or RESTING_RR,)
        usual = sum(known) / len(known)
        if window.rr is None:
            known = (*known, usual)
        waited = (len(window.signal) - window.peak) / METHOD_RATE
        return Heartbeat(
            window.signal,
            window.peak,
            self._sign * self._height.to_millivolts,
            ((usual,) * 3 + known)[-4:],
            window.next_rr or max(usual, waited),
        )


Describe = Callable[[Heartbeat], Samples]


class Predictor(Protocol):
    def predict_proba(self, rows: Samples) -> Samples: ...


class PaperClassifier:
    """Every method is a way to describe a beat, and a predictor over those descriptions."""

    def __init__(self, describe: Describe, predictor: Predictor, classes: str) -> None:
        self._wearer = Wearer()
        self._describe = describe
        self.predictor = predictor
        self._classes = classes

    def classify(self, beat: BeatWindow) -> Verdict:
        row = self._describe(self._wearer.follow(beat))
        if not np.isfinite(row).all():
            return Verdict("Q", 0.0)
        odds = self.predictor.predict_proba(row[np.newaxis])[0]
        best = int(odds.argmax())
        label, subtype = CLASSES[self._classes[best]]
        return Verdict(label, float(odds[best]), subtype)
