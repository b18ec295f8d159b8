"""Measures of one beat's wave, and of the likeness of two."""

import numpy as np

from beatwire.stream.compiled.intrinsics import dot
from beatwire.stream.compiled.jit import Record, kernel
from beatwire.stream.numeric import TINY, cosine, find_extremes
from beatwire.stream.qrs.templates import BEFORE, SHAPE, SPAN
from beatwire.stream.records import RATE, Trace

ONES = np.ones(SPAN, dtype=np.float32)
RAMP = np.arange(SPAN, dtype=np.float32)
REACH = 11
LONGEST_FLANK = 20  # 110 ms
NARROW = 0.055 * RATE  # the width of a QRS at a quarter of its height


@kernel
def compare_waves(a: Trace, b: Trace, stretch: tuple[int, int]) -> tuple[float, float, float, float]:
    """Return the correlation, then the energies of the difference, of `a` and of `b`, all detrended."""
    start, length = stretch
    a_sum, b_sum = dot(a, start, ONES, 0, length), dot(b, start, ONES, 0, length)
    a_tilt = dot(a, start, RAMP, 0, length) - a_sum * (length - 1) / 2
    b_tilt = dot(b, start, RAMP, 0, length) - b_sum * (length - 1) / 2
    spread = length * (length * length - 1) / 12
    aa = max(dot(a, start, a, start, length) - a_sum * a_sum / length - a_tilt * a_tilt / spread, 0.0)
    bb = max(dot(b, start, b, start, length) - b_sum * b_sum / length - b_tilt * b_tilt / spread, 0.0)
    ab = dot(a, start, b, start, length) - a_sum * b_sum / length - a_tilt * b_tilt / spread
    return cosine(ab, aa, bb), max(aa + bb - 2 * ab, 0.0), aa, bb


@kernel
def measure_qrs(beat: Record) -> None:
    """Widths at a half and a quarter of the largest deflection, and the breadth of the whole complex."""
    wave = beat.wave
    rest = 0.0
    for k in range(BEFORE - 26, BEFORE - 14):
        rest += wave[k] / 12
    top, bottom = find_extremes(wave[:], np.int64(BEFORE), REACH)
    beat.height = wave[top] - wave[bottom]
    apex = top if wave[top] - rest > rest - wave[bottom] else bottom
    scale = 1 / (wave[apex] - rest + TINY)
    half = quarter = 0.0
    for direction in (-1, 1):
        inner = 1.0
        for k in range(1, LONGEST_FLANK + 1):
            outer = (wave[apex + direction * k] - rest) * scale
            if inner > 0.5:
                half += 1.0 if outer > 0.5 else (inner - 0.5) / (inner - outer)
            quarter += 1.0 if outer > 0.25 else (inner - 0.25) / (inner - outer)
            inner = min(inner, outer)
            if inner <= 0.25:
                break
    beat.half_width, beat.quarter_width = half, quarter

    # The spread in time of the slope, which does not depend on which deflection is largest.
    total = first = second = 0.0
    for k in range(SHAPE):
        weight = np.float64(abs(beat.slope[k])) * np.sqrt(abs(beat.slope[k]))
        total += weight
        first += weight * RAMP[k]
        second += weight * RAMP[k] * RAMP[k]
    beat.breadth = np.sqrt(max(second / (total + TINY) - (first / (total + TINY)) ** 2, 1.0))
