"""The angle detector of Ahmed, Abdullah and Albaker (2024), with the paper's constants.

Departures:
- Equation 3 prints W = 360 x fs, which finds almost nothing. W = 360 / fs is used: 1 at this rate.
- Equation 4 prints "under 117" for the return of beta; its angle, over 89.5 degrees, says "over".
- The cleaning is not causal, so it runs every 0.5 s on a trailing window, 0.45 s behind the input.
- A window closes at the latest 0.9 s after its largest sample, so that noise cannot hold a peak back.
- Input that cannot be in millivolts is rescaled.
"""

import math
from typing import Any

import numpy as np

from beatwire.models.papers.cleaning import median_and_wavelet, samples_in
from beatwire.models.papers.compiling import cached_loop
from beatwire.models.papers.scale import QrsHeight
from beatwire.stream.source import Samples

BETA, RAISED_BETA = 500.0, 1000.0
WEAK_RATIO, STRONG_RATIO = 57.5, 117.0
WEAK_FOR = samples_in(2.0)
MARGIN_DEGREES = 0.4
DECAY_DEGREES = 0.00012
FLOOR_DEGREES = 80.0
SHORT_WINDOW, LONG_WINDOW = samples_in(0.25), samples_in(0.45)
SLOW_RR = samples_in(0.68)
LONGEST_HOLD = samples_in(0.9)

HOP = samples_in(0.5)
CONTEXT = samples_in(0.45)

STATE = np.dtype(
    [
        ("count", "i8"),
        ("previous", "f8"),
        ("beta", "f8"),
        ("weak_for", "i8"),
        ("threshold", "f8"),
        ("since_reached", "i8"),
        ("window", "i8"),
        ("largest", "f8"),  # magnitude in the open window; negative while none is open
        ("largest_at", "i8"),
        ("peak_count", "i8"),
        ("peaks", "i8", 9),  # a ring, which spans the last eight intervals
    ]
)


@cached_loop
def _scan(states: Any, millivolts: Samples) -> list[int]:
    state = states[0]
    found = []
    for value in millivolts:
        ratio = state.beta * abs(value - state.previous)
        state.previous = value
        state.weak_for = state.weak_for + 1 if ratio < WEAK_RATIO else 0
        if state.weak_for >= WEAK_FOR:
            state.beta = RAISED_BETA
        elif ratio > STRONG_RATIO:
            state.beta = BETA

        angle = math.degrees(math.atan(ratio))
        if angle > state.threshold:
            state.threshold = max(state.threshold, angle - MARGIN_DEGREES)
            state.since_reached = 0
            state.largest = max(state.largest, 0.0)
        else:
            state.since_reached += 1
            state.threshold = max(FLOOR_DEGREES, state.threshold - DECAY_DEGREES * state.since_reached)

        if 0 <= state.largest <= abs(value):
            state.largest, state.largest_at = abs(value), state.count
        closed = state.since_reached > state.window or state.count - state.largest_at > LONGEST_HOLD
        if state.largest >= 0 and closed:
            found.append(state.largest_at)
            state.largest = -1.0
            state.peaks[state.peak_count % 9] = state.largest_at
            state.peak_count += 1
            slow = (
                state.peak_count >= 9 and state.largest_at - state.peaks[state.peak_count % 9] >= 8 * SLOW_RR
            )
            state.window = LONG_WINDOW if slow else SHORT_WINDOW
        state.count += 1
    return found


class AnglePaperDetector:
    def __init__(self) -> None:
        self._state = np.zeros(1, STATE)
        self._state[["beta", "threshold", "window", "largest"]] = (BETA, FLOOR_DEGREES, SHORT_WINDOW, -1)
        self._height = QrsHeight()
        self._trail: Samples = np.empty(0)

    def push(self, samples: Samples) -> list[int]:
        if not len(self._trail):
            self._trail = np.full(CONTEXT, samples[0])
        self._trail = np.concatenate((self._trail, samples))
        self._height.watch(samples)
        peaks = []
        while len(self._trail) >= HOP + 2 * CONTEXT:
            cleaned = median_and_wavelet(self._trail[: HOP + 2 * CONTEXT])
            peaks += _scan(self._state, cleaned[CONTEXT:-CONTEXT] * self._height.to_millivolts)
            self._trail = self._trail[HOP:]
        return peaks


def load() -> AnglePaperDetector:
    return AnglePaperDetector()
