"""A signal kept for later plots: a day of it would fill memory, and a pipe cannot be read twice."""

import bisect
import tempfile
import threading
import weakref
from typing import Any

import numpy as np

from beatwire.stream.source import Samples

IN_MEMORY_BYTES = 8 << 20  # beyond this it moves to a temporary file
SAMPLE_BYTES = 4


class Spool:
    """A long gap takes no room."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(IN_MEMORY_BYTES)  # noqa: SIM115 - closed with the spool
        weakref.finalize(self, self._file.close)
        self._lock = threading.Lock()
        self._level: float | None = None  # taken off, since single precision has no digits for an offset
        self._parts: list[tuple[int, int, int]] = []  # the start, the stop and the place in the file
        self._kept = self.length = 0

    def append(self, samples: Samples) -> None:
        if self._level is None and len(known := samples[np.isfinite(samples)]):
            self._level = float(np.median(known[:: 1 + len(known) // 1000]))
        with np.errstate(over="ignore"):
            self._file.write((samples - (self._level or 0.0)).astype(np.float32).tobytes())
        start, place = self.length, self._kept
        if self._parts and self._parts[-1][1] == start:
            start, _, place = self._parts.pop()
        self.length += len(samples)
        self._kept += len(samples)
        self._parts.append((start, self.length, place))

    def skip(self, length: int) -> None:
        self.length += length

    def window(self, start: int, length: int) -> Samples:
        """In a gap, and beyond either end, the signal is NaN."""
        window = np.full(length, np.nan)
        for first, stop, place in self._parts[bisect.bisect(self._parts, start, key=lambda part: part[1]) :]:
            low, high = max(start, first), min(start + length, stop)
            if low > high:
                break
            content = self._read(place + low - first, high - low)
            window[low - start : high - start] = np.frombuffer(content, np.float32)
        window[np.isinf(window)] = np.nan
        return window + (self._level or 0.0)

    def _read(self, place: int, count: int) -> bytes:
        with self._lock:
            self._file.seek(SAMPLE_BYTES * place)
            return self._file.read(SAMPLE_BYTES * count)

    def __reduce__(self) -> tuple[Any, ...]:
        return Spool, (), (self._read(0, self._kept), self._level, self._parts, self.length)

    def __setstate__(self, saved: tuple[Any, ...]) -> None:
        content, self._level, self._parts, self.length = saved
        self._kept = self._file.write(content) // SAMPLE_BYTES


def thin(times: Samples, samples: Samples, most: float) -> tuple[Samples, Samples]:
    """About `most` points to draw: the lowest and the highest of each group, so that no peak is cut."""
    group = min(int(2 * len(samples) / most), len(samples))
    if group < 3:
        return times, samples
    groups = samples[: len(samples) // group * group].reshape(-1, group)
    ends = np.sort([groups.argmin(axis=1), groups.argmax(axis=1)], axis=0).T
    kept = (ends + group * np.arange(len(groups))[:, None]).ravel()
    return times[kept], samples[kept]
