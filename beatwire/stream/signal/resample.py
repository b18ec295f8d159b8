"""Plain band-limited resampling, for the published methods and the emulators."""

import numpy as np

from beatwire.stream.source import Samples

LOBES = 6
PIECE = 1 << 14


class Resampler:
    """Output sample k lies at time k / rate. It waits for `reach` input samples past that time."""

    def __init__(self, fs: float, rate: float) -> None:
        self._stride = fs / rate
        self._stretch = max(self._stride, 1.0)
        self.reach = 0 if fs == rate else int(np.ceil(LOBES * self._stretch))
        self._held = np.empty(0)
        self._first = -self.reach  # the input sample that `_held` starts at
        self._given = 0

    def push(self, samples: Samples) -> Samples:
        if self.reach == 0 or len(samples) == 0:
            return samples
        held = np.concatenate([self._held if len(self._held) else np.full(self.reach, samples[0]), samples])
        ready = max(int(np.ceil((self._first + len(held) - self.reach - 1) / self._stride)), self._given)
        positions = np.arange(self._given, ready, dtype=np.float64) * self._stride
        output = np.empty(len(positions))
        for start in range(0, len(positions), PIECE):
            output[start : start + PIECE] = self._interpolate(held, positions[start : start + PIECE])
        spent = max(int(ready * self._stride) - self.reach - self._first, 0)
        self._held, self._first, self._given = held[spent:], self._first + spent, ready
        return output

    def _interpolate(self, held: Samples, positions: Samples) -> Samples:
        neighbours = positions.astype(np.int64)[:, None] + np.arange(1 - self.reach, self.reach + 1)
        distance = (neighbours - positions[:, None]) / self._stretch
        weights = np.sinc(distance) * np.sinc(distance / LOBES) * (np.abs(distance) < LOBES)
        return (weights * held[neighbours - self._first]).sum(axis=1) / weights.sum(axis=1)  # type: ignore[no-any-return]


def resample(signal: Samples, fs: float, rate: float) -> Samples:
    """A whole signal at another rate. NaN spreads to its neighbours."""
    signal = np.asarray(signal, dtype=np.float64)
    resampler = Resampler(fs, rate)
    padded = np.concatenate([signal, np.repeat(signal[-1:], resampler.reach + 2)])
    return resampler.push(padded)[: round(len(signal) * rate / fs)]
