"""Sums the slope back into a trace, without its baseline: by a high-pass, or by two running medians."""

import numpy as np

from beatwire.errors import BeatwireError
from beatwire.stream.compiled.jit import Record, kernel
from beatwire.stream.numeric import replace_sorted, store
from beatwire.stream.records import RATE, TICK, WRAP, Trace

BASELINES = ("iir", "median")

# A second-order Butterworth high-pass, as two integrators.
CORNER_HZ = 0.6
TURN = 2 * np.pi * CORNER_HZ / RATE
DAMPING = np.sqrt(2) * TURN

SHORT = round(0.2 * RATE) + 1  # removes QRS and P waves
LONG = round(0.6 * RATE) + 1  # removes T waves
MEDIAN_DELAY = SHORT // 2 + LONG // 2
KEPT = 128

BASELINE = np.dtype(
    [
        ("use_median", "?"),
        ("level", "f8"),
        ("drift", "f8"),
        ("levels", "f4", KEPT),
        ("medians", "f4", KEPT),
        ("short_window", "f4", SHORT),
        ("long_window", "f4", LONG),
    ],
    align=True,
)


def check_baseline(name: str) -> None:
    if name not in BASELINES:
        raise BeatwireError(f"unknown baseline {name!r}; choose {' or '.join(BASELINES)}")


@kernel
def remove_baseline(state: Record, slope: Trace, trace: Trace, first: int) -> None:
    level, drift = state.level, state.drift
    if state.use_median:
        for n in range(first, first + TICK):
            level = level * (1 - 1e-3) + slope[n & WRAP]  # the leak keeps float32 precise for days
            state.levels[n % KEPT] = level
            replace_sorted(state.short_window[:], state.levels[(n - SHORT) % KEPT], state.levels[n % KEPT])
            state.medians[n % KEPT] = state.short_window[SHORT // 2]
            replace_sorted(state.long_window[:], state.medians[(n - LONG) % KEPT], state.medians[n % KEPT])
            # The medians lag by 400 ms. Until they catch up, a sample borrows the newest baseline.
            rest = np.float64(state.long_window[LONG // 2])
            store(trace, n, level - rest)
            store(trace, n - MEDIAN_DELAY, state.levels[(n - MEDIAN_DELAY) % KEPT] - rest)
    else:
        for n in range(first, first + TICK):
            level, drift = level * (1 - DAMPING) + (slope[n & WRAP] - drift), drift + TURN * TURN * level
            store(trace, n, level)
    if abs(level) + abs(drift) < 1e-18:  # denormal numbers would make a flat line slow
        level = drift = 0.0
    state.level, state.drift = level, drift
