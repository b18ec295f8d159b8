"""The Pan-Tompkins detector, as Rangappa, Prasad and Agarwal describe it.

They give the band, the rule for a peak, the threshold's form and the refractory time. Chosen here:
- two-pole Butterworth sections, a five-point derivative and a 150 ms integrator;
- a coefficient of 0.25, with each level the median of its last eight peaks;
- their second threshold is half the first, and is used once a beat is 1.66 intervals late;
- levels are learnt from the first 1.5 s, and again when 8 s pass with no beat but with clear peaks.
"""

import statistics
from collections import deque
from typing import Any, NamedTuple

import numpy as np

from beatwire.models.papers.cleaning import butterworth, run_sections, samples_in
from beatwire.models.papers.compiling import cached_loop
from beatwire.stream.source import Samples

BAND_PASS = np.vstack([butterworth(2, 4.0, high_pass=True), butterworth(2, 15.0)])
BAND_DELAY = samples_in(0.015)
INTEGRATOR = samples_in(0.15)
COEFFICIENT = 0.25
REFRACTORY = samples_in(0.2)
LATE = 1.66
LEARNING = samples_in(1.5)
RELEARNING = samples_in(8.0)
CLEAR_PEAK = 10.0  # times the noise level
FAINTEST = 0.01  # of the old QRS level; anything fainter may be a P wave with no QRS
OLDEST = samples_in(1.85)  # a monitor takes no peak over 2 s old
LONGEST_FALL = samples_in(0.25)
RING = 256

STATE = np.dtype(
    [
        ("count", "i8"),
        ("band", "f8", RING),
        ("squares", "f8", INTEGRATOR),
        ("energy", "f8"),
        ("top", "f8"),  # of the hill being climbed; 0 between hills
        ("top_at", "i8"),
    ]
)


class Candidate(NamedTuple):
    energy: float
    position: int


@cached_loop
def _find_hills(states: Any, band: Samples) -> list[tuple[float, int]]:
    """Differentiate, square and integrate. A hill counts once the result falls to half its top."""
    state = states[0]
    past = state.band
    hills = []
    for value in band:
        now = state.count
        past[now % RING] = value
        slope = 2 * (value - past[(now - 4) % RING]) + past[(now - 1) % RING] - past[(now - 3) % RING]
        state.squares[now % INTEGRATOR] = slope * slope
        energy = state.squares.sum()
        if energy > state.top and energy > state.energy:
            state.top, state.top_at = energy, now
        elif state.top > 0 and (energy < state.top / 2 or now - state.top_at > LONGEST_FALL):
            largest = state.top_at
            for index in range(max(0, state.top_at - INTEGRATOR), state.top_at):
                if abs(past[index % RING]) > abs(past[largest % RING]):
                    largest = index
            hills.append((state.top, max(0, largest - BAND_DELAY)))
            state.top = 0.0
        state.energy = energy
        state.count += 1
    return hills


class PanTompkinsDetector:
    def __init__(self) -> None:
        self._state = np.zeros(1, STATE)
        self._memory = np.zeros((len(BAND_PASS), 2))
        self._offset = 0.0
        self._count = 0
        self._qrs: deque[float] = deque(maxlen=8)
        self._noise: deque[float] = deque([0.0], maxlen=8)
        self._intervals: deque[int] = deque([samples_in(1.0)], maxlen=8)
        self._last: int | None = None
        self._waiting: list[Candidate] = []  # not judged yet
        self._passed_over: list[Candidate] = []  # taken for noise since the last beat

    def push(self, samples: Samples) -> list[int]:
        if self._count == 0:
            self._offset = float(samples[0])  # else the filter would ring on the offset
        self._count += len(samples)
        band = run_sections(BAND_PASS, self._memory, samples - self._offset)
        self._waiting += map(Candidate._make, _find_hills(self._state, band))
        if not self._qrs:
            if not self._waiting or self._count - self._waiting[0].position < LEARNING:
                return []
            self._qrs.append(max(self._waiting).energy)
        peaks = []
        while self._waiting and self._count - self._waiting[0].position > 2 * REFRACTORY:
            peaks += self._judge(self._waiting.pop(0))
        return peaks + self._search_back()

    def _threshold(self) -> float:
        noise = statistics.median(self._noise)
        return noise + COEFFICIENT * (statistics.median(self._qrs) - noise)

    def _judge(self, candidate: Candidate) -> list[int]:
        if self._last is not None and candidate.position - self._last < REFRACTORY:
            return []
        if any(
            other > candidate and other.position - candidate.position < REFRACTORY for other in self._waiting
        ):
            return []
        if candidate.energy > self._threshold():
            return self._accept(candidate)
        lost = candidate.position - (self._last or 0) > RELEARNING
        clear = max(CLEAR_PEAK * statistics.median(self._noise), FAINTEST * statistics.median(self._qrs))
        if lost and candidate.energy > clear:
            self._qrs.clear()
            return self._accept(candidate)
        self._noise.append(candidate.energy)
        self._passed_over.append(candidate)
        return []

    def _search_back(self) -> list[int]:
        self._passed_over = [old for old in self._passed_over if self._count - old.position <= OLDEST]
        if self._last is None or not self._passed_over:
            return []
        judged_to = self._count - 2 * REFRACTORY
        if judged_to - self._last < LATE * statistics.median(self._intervals):
            return []
        best = max(self._passed_over)
        return self._accept(best) if best.energy > self._threshold() / 2 else []

    def _accept(self, beat: Candidate) -> list[int]:
        if self._last is not None:
            self._intervals.append(beat.position - self._last)
        self._last = beat.position
        self._qrs.append(beat.energy)
        self._passed_over = [old for old in self._passed_over if old.position - beat.position >= REFRACTORY]
        return [beat.position]


def load() -> PanTompkinsDetector:
    return PanTompkinsDetector()
