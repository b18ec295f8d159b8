"""The times or serial numbers that a sketch prints beside its samples."""

from collections.abc import Sequence
from itertools import pairwise
from statistics import fmean, median

from beatwire.devices.serial.wire import Reading

STEPS_FOR_RATE = 500  # whole milliseconds then give the rate to 0.2 % or better
LONGEST_LOSS = 1_000_000  # samples; a longer leap is a clock that was set


class Stamps:
    """Finds the losses between stamps, and the sampling rate."""

    def __init__(self, first: Sequence[float]) -> None:
        steps = [after - before for before, after in pairwise(first) if after >= before]
        self._tick = 1 if all(stamp % 1 == 0 for stamp in first) else 0
        longest = 2 * median(steps) + self._tick
        self._step = fmean(step for step in steps if step <= longest) or fmean(steps)
        self._total = 0.0
        self._steps = 0
        self._last: float | None = None
        self._doubted: tuple[float, Reading] | None = None

    @property
    def rate(self) -> float | None:
        # Steps of exactly one may be milliseconds or a sample counter: only the host's clock can tell.
        if self._steps < STEPS_FOR_RATE or self._step == 1:
            return None
        per_second = 1 if self._step < 0.1 else 1e3 if self._step < 200 else 1e6
        return per_second / self._step

    def forget(self) -> None:
        """Something else accounts for the time until the next stamp."""
        self._last = self._doubted = None

    def place(self, stamp: float, reading: Reading) -> list[Reading]:
        """A leap counts only when the next stamp follows from it, since digits get damaged too."""
        last, doubted = self._last, self._doubted
        self._doubted = None
        if last is None or self._follows(last, stamp):
            if last is not None and stamp >= last:
                self._learn(stamp - last)
            self._last = stamp
            return [reading if last is None else Reading(reading.value)]
        if doubted and (self._follows(doubted[0], stamp) or last < doubted[0] < stamp):
            lost = round((doubted[0] - last) / self._step) - 1
            self._last = doubted[0]
            late = Reading(doubted[1].value, lost if 0 < lost <= LONGEST_LOSS else 1)
            return [late, *self.place(stamp, reading)]
        self._doubted = stamp, reading
        return []

    def _follows(self, last: float, stamp: float) -> bool:
        if self._step == 1 and stamp == 0 and last in (255, 65535):
            return True
        return 0 <= stamp - last <= 1.5 * self._step + self._tick

    def _learn(self, step: float) -> None:
        self._total += step
        self._steps += 1
        if self._steps >= 50 and self._total:
            self._step = self._total / self._steps
