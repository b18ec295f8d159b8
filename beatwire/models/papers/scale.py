"""The papers assume millivolts and an upright lead; a live input promises neither."""

import statistics
from collections import deque

from beatwire.models.papers.cleaning import samples_in
from beatwire.stream.source import Samples

PLAUSIBLE_MV = (0.3, 8.0)
TYPICAL_MV = 1.5
SPAN = samples_in(1.5)  # long enough to hold a beat at most rates
MEMORY = 200  # heights; minutes of them, so that the noise in a long pause is not taken for beats


class QrsHeight:
    """The wearer's usual QRS height, peak to peak, in the input's unit."""

    def __init__(self) -> None:
        self.value = 0.0  # until the input has moved
        self._heights: deque[float] = deque(maxlen=MEMORY)
        self._low, self._high, self._seen = float("inf"), float("-inf"), 0

    def add(self, height: float) -> None:
        if height > 0:
            self._heights.append(height)
            self.value = statistics.median_high(self._heights)

    def watch(self, samples: Samples) -> None:
        """For detectors, which know of no beats yet: take the range of each span as a height."""
        values = samples.tolist()
        self._low, self._high = min(self._low, *values), max(self._high, *values)
        self._seen += len(values)
        if self._seen >= SPAN:
            self.add(self._high - self._low)
            self._low, self._high, self._seen = float("inf"), float("-inf"), 0
        elif not self._heights:
            self.value = self._high - self._low

    @property
    def to_millivolts(self) -> float:
        """1 where the input could be in millivolts; else what makes the QRS a typical height."""
        if self.value == 0 or PLAUSIBLE_MV[0] <= self.value <= PLAUSIBLE_MV[1]:
            return 1.0
        return TYPICAL_MV / self.value
