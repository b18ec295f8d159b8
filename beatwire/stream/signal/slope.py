"""Resampling to the internal rate and mains rejection, in one filter. Its output is the lead's slope.

The filter halves 35 Hz and stops everything from 49 Hz up. Unlike a notch it does not ring,
and does not care whether the mains is at 50 or 60 Hz, or a little off either.
"""

import functools

import numpy as np

from beatwire.stream.compiled.intrinsics import LANES, dot
from beatwire.stream.compiled.jit import Record, kernel
from beatwire.stream.numeric import store
from beatwire.stream.records import RATE, TICK, Trace
from beatwire.stream.signal.intake import HISTORY

CUTOFF_HZ = 34.0
MAINS_HZ = (50.0, 60.0)
HALF_WIDTH = 8  # internal samples
DELAY = HALF_WIDTH - 0.5  # of the trace, which sums the slope
PHASES = 64
FRACTION = 32  # bits of a position below one phase: whole numbers step faster than floats


@functools.lru_cache(maxsize=64)
def design_filter(fs: float) -> Trace:
    """One row of taps for each position of an output sample between two input samples."""
    half = HALF_WIDTH / RATE
    length = int(np.ceil(2 * half * fs / LANES)) * LANES
    # A difference of two samples describes the moment halfway between them.
    ages = (np.arange(length)[::-1] + np.arange(PHASES)[:, None] / PHASES + 0.5) / fs - half
    window = np.i0(4.0 * np.sqrt(np.clip(1 - (ages / half) ** 2, 0, None))) * (np.abs(ages) < half)
    taps = np.sinc(2 * min(CUTOFF_HZ, 0.45 * fs) * ages) * window
    # Exact nulls, wherever the mains folds to, unless that is inside the QRS band.
    folded = {round(abs(hz - fs * round(hz / fs)), 6) for hz in MAINS_HZ}
    nulls = [hz for hz in folded if hz >= 36]
    waves = np.stack(
        [ages**0] + [wave(2 * np.pi * hz * ages) for hz in nulls for wave in (np.cos, np.sin)], 1
    )
    taps /= taps.sum(axis=1, keepdims=True)
    errors = waves @ taps[:, :, None] - np.eye(waves.shape[1], 1)
    weighted = (waves * window[:, None]).mT
    taps -= (weighted @ np.linalg.pinv(waves @ weighted, 1e-6, hermitian=True) @ errors)[:, :, 0]
    return np.ascontiguousarray(taps * fs / RATE, dtype=np.float32)


@kernel
def filter_tick(intake: Record, taps: Trace, slope: Trace) -> None:
    length = taps.shape[1]
    first = intake.ticks * TICK
    stride = intake.fs / RATE
    origin = first * stride - intake.tick_start + HISTORY - length + 1
    start, step = int((origin * PHASES + 0.5) * 2.0**FRACTION), int(stride * PHASES * 2.0**FRACTION)
    for k in range(TICK):
        position = (start + k * step) >> FRACTION
        value = dot(intake.steps, position >> 6, taps, (position & (PHASES - 1)) * length, length)
        store(slope, first + k, value)
