"""Small numeric steps that the stages share."""

from typing import Any

import numpy as np

from beatwire.stream.compiled.jit import kernel
from beatwire.stream.records import RING, WRAP, Trace

TINY = 1e-300  # keeps 0 / 0 at 0, and is far below any signal

# A ring repeats its first samples past its end, so that any window this long is contiguous.
MIRROR = 144
RING_FIELD = ("f4", RING + MIRROR)


@kernel
def store(ring: Trace, index: int, value: float) -> None:
    at = index & WRAP
    ring[at] = value
    if at < MIRROR:
        ring[at + RING] = value


@kernel
def balance(a: float, b: float) -> float:
    """Compare two positive amounts on a scale from -1 (a is nothing) to 1 (b is nothing)."""
    return (a - b) / (a + b + TINY)


@kernel
def cosine(product: float, energy_a: float, energy_b: float) -> float:
    return min(1.0, max(-1.0, product / (np.sqrt(max(energy_a * energy_b, 0.0)) + TINY)))  # type: ignore[no-any-return]


@kernel
def vertex(before: float, top: float, after: float) -> float:
    """How far from the middle of three samples their parabola peaks."""
    bend = before - 2 * top + after
    return min(0.5, max(-0.5, 0.5 * (before - after) / bend)) if bend != 0 else 0.0


@kernel
def find_extremes(wave: Trace, middle: int, reach: int) -> tuple[int, int]:
    """Where the highest and the lowest sample within reach of the middle lie."""
    top = bottom = middle
    highest = lowest = wave[middle]
    for k in range(middle - reach, middle + reach + 1):
        value = wave[np.uint64(k)]
        top, highest = (k, value) if value > highest else (top, highest)
        bottom, lowest = (k, value) if value < lowest else (bottom, lowest)
    return top, bottom


@kernel
def replace_sorted(ordered: Any, old: float, new: float) -> None:
    """Swap one value of a sorted window for another, keeping it sorted."""
    at = 0
    for k in range(len(ordered)):
        at += ordered[k] < old
    while at > 0 and ordered[at - 1] > new:
        ordered[at] = ordered[at - 1]
        at -= 1
    while at + 1 < len(ordered) and ordered[at + 1] < new:
        ordered[at] = ordered[at + 1]
        at += 1
    ordered[at] = new
