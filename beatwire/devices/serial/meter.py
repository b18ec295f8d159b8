"""Measures a board's true sampling rate against the host's clock."""

from collections import deque
from collections.abc import Sequence
from itertools import pairwise
from statistics import median

Point = tuple[float, int]  # an arrival's time, and the samples up to then

AGREEMENT = 0.015  # between the halves of a steady window


def envelope_rate(points: Sequence[Point]) -> float | None:
    """Samples can be late but never early, so the line goes through the promptest arrivals at each end."""
    if len(points) < 2:
        return None
    third = max(1, len(points) // 3)
    first, last = points[0], points[-1]
    for _ in range(4):
        if last[0] <= first[0] or last[1] <= first[1]:
            return None
        rate = (last[1] - first[1]) / (last[0] - first[0])
        first, last = (_promptest(end, rate) for end in (points[:third], points[-third:]))
    return rate


def rate_between_pauses(points: Sequence[Point], pause_s: float) -> float | None:
    """The rate while samples flow, which dropouts do not lower. None unless they flow for half the time."""
    cuts = [at for at in range(1, len(points)) if points[at][0] - points[at - 1][0] > pause_s]
    runs = [points[start:stop] for start, stop in pairwise([0, *cuts, len(points)])]
    rates = [rate for run in runs if (rate := envelope_rate(run))]
    if not rates or sum(run[-1][0] - run[0][0] for run in runs) < (points[-1][0] - points[0][0]) / 2:
        return None
    return median(rates)


def _promptest(points: Sequence[Point], rate: float) -> Point:
    return min(points, key=lambda point: point[0] - point[1] / rate)


class RateMeter:
    """Reports the rate over a sliding window, when that was steady or after four windows of trying."""

    def __init__(self, window_s: float) -> None:
        self._window_s = window_s
        self._points: deque[Point] = deque()
        self._since = self._tried = 0.0

    def restart(self) -> None:
        self._points.clear()

    def add(self, time: float, count: int) -> float | None:
        points = self._points
        if not points:
            self._since = self._tried = time
        points.append((time, count))
        while len(points) > 6 and time - points[1][0] >= self._window_s:
            points.popleft()
        if time - self._since < self._window_s or time - self._tried < 0.5 or len(points) < 6:
            return None
        self._tried = time
        window, middle = list(points), len(points) // 2
        rate, *halves = map(envelope_rate, (window, window[:middle], window[middle:]))
        if rate is None:
            return None
        steady = all(half and abs(half / rate - 1) < AGREEMENT for half in halves)
        if not steady and time - self._since < 4 * self._window_s:
            return None
        self.restart()
        return rate
