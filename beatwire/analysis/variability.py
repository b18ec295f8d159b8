"""Heart-rate variability (HRV), after the 1996 Task Force. docs/hrv.md gives each definition.

Every function takes `nn`: for each beat, the normal-to-normal interval that ends there in milliseconds,
or NaN where it does not count. A figure is None where there are too few intervals for it.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from beatwire.stream.source import Samples

Measures = dict[str, float | None]

FEWEST_PAIRS = 10  # as for the live figures
SEGMENT_S = 300  # of SDANN, and of each spectrum
RESAMPLED_HZ = 4
# Each band's edges in hertz, and the seconds of record that it needs.
BANDS = {"vlf": (0.0033, 0.04, 300), "lf": (0.04, 0.15, 120), "hf": (0.15, 0.4, 60)}
LENGTH_SLACK = 0.9  # the intervals in a minute of record span a little less than a minute
LEAST_FILLED = 0.75  # of a spectrum's segment; lines drawn across more would flatten it
DFA_BOXES = range(4, 12)  # beats
FEWEST_FOR_DFA = 100
FEWEST_FOR_ENTROPY = 200
MOST_TEMPLATES = 10_000  # each is compared with every interval, so all of a day's would take too long
ENTROPY_TOLERANCE = 0.2  # of the standard deviation


def measure_all(times: Samples, nn: Samples) -> Measures:
    shape = {"dfa_alpha1": dfa_alpha1(nn), "sample_entropy": sample_entropy(nn)}
    return measure_time(times, nn) | measure_bands(times, nn) | measure_poincare(nn) | shape


def successive_pairs(nn: Samples) -> Samples:
    """Each interval and the next, where both count."""
    pairs = np.column_stack([nn[:-1], nn[1:]])
    return pairs[np.isfinite(pairs).all(axis=1)]


def measure_time(times: Samples, nn: Samples) -> Measures:
    change = np.diff(successive_pairs(nn))
    if len(change) < FEWEST_PAIRS:
        return dict.fromkeys(("mean_nn", "sdnn", "sdann", "rmssd", "pnn50"))
    times, nn = _counted(times, nn)
    segment = ((times - times[0] + nn[0] / 1000) // SEGMENT_S).astype(np.int64)
    totals = np.bincount(segment, nn)
    full = totals > 1000 * SEGMENT_S / 2
    means = totals[full] / np.bincount(segment)[full]
    return {
        "mean_nn": float(nn.mean()),
        "sdnn": float(nn.std(ddof=1)),
        "sdann": float(means.std(ddof=1)) if len(means) > 2 else None,
        "rmssd": float(np.sqrt(np.mean(change**2))),
        "pnn50": 100 * float(np.mean(np.abs(change) > 50 + 1e-6)),
    }


def measure_poincare(nn: Samples) -> Measures:
    first, second = successive_pairs(nn).T
    if len(first) < FEWEST_PAIRS:
        return dict.fromkeys(("sd1", "sd2"))
    axes = {"sd1": second - first, "sd2": second + first}
    return {name: float(along.std(ddof=1) / np.sqrt(2)) for name, along in axes.items()}


def measure_bands(times: Samples, nn: Samples) -> Measures:
    """Powers in ms², by Welch's method, over the segments that are well enough filled."""
    measures: Measures = dict.fromkeys((*BANDS, "lf_hf"))
    times, nn = _counted(times, nn)
    if len(nn) < FEWEST_PAIRS:
        return measures
    length = min(SEGMENT_S, times[-1] - times[0])
    count = 1 + int(np.ceil((times[-1] - times[0] - length) / (length / 2) - 0.1))
    starts = np.linspace(times[0], times[-1] - length, count)
    elapsed = np.cumsum(nn) / 1000
    filled = np.interp(starts + length, times, elapsed) - np.interp(starts, times, elapsed)
    starts = starts[filled >= LEAST_FILLED * length]
    bands = {name: band for name, (*band, needs) in BANDS.items() if length >= LENGTH_SLACK * needs}
    if not len(starts) or not bands:
        return measures
    segments = _resample(times, nn, starts[:, None] + np.arange(0, length, 1 / RESAMPLED_HZ))
    taper, size = np.hanning(segments.shape[1]), 4096
    spectra = np.fft.rfft((segments - segments.mean(axis=1, keepdims=True)) * taper, size)
    power = 2 * np.mean(np.abs(spectra) ** 2, axis=0) / (size * np.sum(taper**2))
    hertz = np.fft.rfftfreq(size, 1 / RESAMPLED_HZ)
    for name, (low, high) in bands.items():
        measures[name] = float(power[(hertz >= low) & (hertz < high)].sum())
    if measures["lf"] is not None and measures["hf"] is not None and measures["hf"] > 1e-9:
        measures["lf_hf"] = measures["lf"] / measures["hf"]
    return measures


def _resample(times: Samples, nn: Samples, at: Samples) -> Samples:
    """A spline keeps the breathing band, which straight lines damp. Across a gap it would swing wide."""
    from scipy.interpolate import CubicSpline

    gaps = np.flatnonzero(np.diff(times) > 1.5 * nn[1:] / 1000)
    edges = zip(times[gaps], times[gaps + 1], strict=True)
    bridges = [np.linspace(start, stop, 2 + int(stop - start))[1:-1] for start, stop in edges]
    knots = np.unique(np.concatenate([times, *bridges]))
    return CubicSpline(knots, np.interp(knots, times, nn))(at)


def dfa_alpha1(nn: Samples) -> float | None:
    """Detrended fluctuation analysis (Peng 1995) over short boxes, which overlap by half."""
    nn = nn[np.isfinite(nn)]
    if len(nn) < FEWEST_FOR_DFA or nn.std() < 1e-6:
        return None
    profile, fluctuations = np.cumsum(nn - nn.mean()), []
    for size in DFA_BOXES:
        boxes = sliding_window_view(profile, size)[:: size // 2]
        boxes = boxes - boxes.mean(axis=1, keepdims=True)
        ramp = np.arange(size) - (size - 1) / 2
        fluctuations.append(np.sqrt(np.mean((boxes - np.outer(boxes @ ramp / (ramp @ ramp), ramp)) ** 2)))
    return float(np.polyfit(np.log(DFA_BOXES), np.log(fluctuations), 1)[0]) if all(fluctuations) else None


def sample_entropy(nn: Samples) -> float | None:
    """Richman and Moorman (2000): how seldom two alike pairs of intervals stay alike for a third."""
    from scipy.spatial import KDTree

    nn = nn[np.isfinite(nn)]
    if len(nn) < FEWEST_FOR_ENTROPY or nn.std() < 1e-6:
        return None
    triples, tolerance = sliding_window_view(nn, 3), ENTROPY_TOLERANCE * nn.std(ddof=1)
    templates = triples[:: math.ceil(len(triples) / MOST_TEMPLATES)]
    two, three = (
        KDTree(triples[:, :size]).count_neighbors(KDTree(templates[:, :size]), tolerance, p=np.inf)
        - len(templates)
        for size in (2, 3)
    )
    return float(np.log(two / three)) if three else None


def _counted(times: Samples, nn: Samples) -> tuple[Samples, Samples]:
    known = np.isfinite(nn)
    return times[known], nn[known]
