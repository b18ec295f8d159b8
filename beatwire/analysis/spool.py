"""A signal kept for later plots: a day of it would fill memory, and a pipe cannot be read twice."""

import tempfile
import threading
import weakref

import numpy as np

from beatwire.stream.source import Samples

IN_MEMORY_BYTES = 8 << 20  # beyond this it moves to a temporary file
SAMPLE_BYTES = 4


class Spool:
    def __init__(self, content: bytes = b"", level: float | None = None) -> None:
        self._file = tempfile.SpooledTemporaryFile(IN_MEMORY_BYTES)  # noqa: SIM115 - closed with the spool
        weakref.finalize(self, self._file.close)
        self._lock = threading.Lock()
        self._level = level  # taken off, since single precision has no digits to spare for an offset
        self.length = self._file.write(content) // SAMPLE_BYTES

    def append(self, samples: Samples) -> None:
        if self._level is None and len(known := samples[np.isfinite(samples)]):
            self._level = float(np.median(known[:: 1 + len(known) // 1000]))
        with np.errstate(over="ignore"):
            self._file.write((samples - (self._level or 0.0)).astype(np.float32).tobytes())
        self.length += len(samples)

    def window(self, start: int, length: int) -> Samples:
        """Beyond either end the signal is NaN."""
        window = np.full(length, np.nan)
        low, high = max(start, 0), min(start + length, self.length)
        if low < high:
            window[low - start : high - start] = np.frombuffer(self._read(low, high), np.float32)
        window[np.isinf(window)] = np.nan
        return window + (self._level or 0.0)

    def _read(self, start: int, stop: int) -> bytes:
        with self._lock:
            self._file.seek(SAMPLE_BYTES * start)
            return self._file.read(SAMPLE_BYTES * (stop - start))

    def __reduce__(self) -> tuple[type["Spool"], tuple[bytes, float | None]]:
        return Spool, (self._read(0, self.length), self._level)


def thin(times: Samples, samples: Samples, most: float) -> tuple[Samples, Samples]:
    """About `most` points to draw: the lowest and the highest of each group, so that no peak is cut."""
    group = min(int(2 * len(samples) / most), len(samples))
    if group < 3:
        return times, samples
    groups = samples[: len(samples) // group * group].reshape(-1, group)
    ends = np.sort([groups.argmin(axis=1), groups.argmax(axis=1)], axis=0).T
    kept = (ends + group * np.arange(len(groups))[:, None]).ravel()
    return times[kept], samples[kept]
