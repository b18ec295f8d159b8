"""The last few seconds of a signal, kept for drawing."""

import numpy as np
from numpy.typing import NDArray

from beatwire.stream.source import Samples


class SampleBuffer:
    """The latest chunk of a signal and at least `keep` samples before it. Anything else reads as NaN."""

    def __init__(self, keep: int) -> None:
        self.keep = keep
        self._buffer = np.empty(0, np.float32)
        self._first = 0  # the number of the sample in _buffer[0]

    def write(self, position: int, samples: Samples) -> None:
        offset = position - self._first
        if offset + len(samples) > len(self._buffer):
            stop = position + len(samples) + self.keep // 4  # with room, so that copies are rare
            self._buffer = self.read(position - self.keep, stop)
            self._first, offset = position - self.keep, self.keep
        with np.errstate(over="ignore"):
            self._buffer[offset : offset + len(samples)] = samples

    def read(self, start: int, stop: int) -> NDArray[np.float32]:
        window = np.full(stop - start, np.nan, np.float32)
        low, high = max(start, self._first), min(stop, self._first + len(self._buffer))
        if low < high:
            window[low - start : high - start] = self._buffer[low - self._first : high - self._first]
            window[np.isinf(window)] = np.nan
        return window
