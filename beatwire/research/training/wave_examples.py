"""Median beats with known boundaries: LUDB's, as the live pipeline takes them, and variations on those."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d, map_coordinates
from scipy.signal import lfilter

from beatwire.models.default import shipped_weights
from beatwire.research.evaluation.waves import MARKS, MarkedLead, load_leads, median_known
from beatwire.stream.engine import Engine
from beatwire.stream.events import Peak
from beatwire.stream.records import RATE, Trace
from beatwire.stream.rhythm import AlertSettings
from beatwire.stream.source import Samples
from beatwire.stream.vitals.median_beat import BEFORE, LENGTH

SPEEDS = (1.0, 0.85, 1.2)  # of playback; each also gives a median of other beats
UNRELATED_P_S = 0.025  # P waves that wander this much against the QRS are not conducted
CLOCK = np.arange(LENGTH)


class Beats(NamedTuple):
    levels: Trace
    rr: Samples
    marks: Samples  # a column for each of `MARKS`, in samples of `levels`; NaN where the wave is absent


def capture_patient(path: Path) -> Beats:
    rows = [row for lead in load_leads(path) for row in _capture_lead(lead)]
    table = np.array(rows).reshape(-1, LENGTH + 1 + len(MARKS))
    return Beats(table[:, :LENGTH].astype(np.float32), table[:, LENGTH], table[:, LENGTH + 1 :])


def _capture_lead(lead: MarkedLead) -> Iterator[Samples]:
    onsets = lead.marks["qrs_onset"]
    spans = [lead.marks[name] - onsets for name in MARKS]
    typical = np.array([median_known(span) for span in spans])
    for at, span in enumerate(spans):
        if np.isnan(span).sum() > 0.6 * len(span):
            typical[at] = np.nan
    if not median_known(np.abs(spans[2] - typical[2])) < UNRELATED_P_S or np.isnan(typical[3]):
        typical[2:4] = np.nan
    for speed in SPEEDS:
        engine = Engine(lead.record.fs * speed, shipped_weights(), AlertSettings(), "iir")
        peaks = speed * np.array([e.time for e in engine.push(lead.record.signal) if isinstance(e, Peak)])
        median = engine.states[0]["vitals"]["waves"]["median"]
        if median["rr"] > 0 and not np.isnan(typical[1]):
            nearest = peaks[np.abs(peaks - lead.record.times[:, None]).argmin(axis=1)]
            onset = median_known(
                np.where(np.abs(nearest - lead.record.times) < 0.15, onsets - nearest, np.nan)
            )
            if not np.isnan(onset):
                rr = (median["rr"] + median["next_rr"]) / 2
                yield np.r_[median["level"], rr, BEFORE + (onset + typical) * RATE / speed]


def vary(beats: Beats, rng: np.random.Generator) -> Beats:
    """Resting ECGs hold few fast, wide, long or noisy beats, so make each into one at random."""
    count = len(beats.rr)

    def some(share: float, values: Samples, otherwise: float | Samples) -> Samples:
        return np.where(rng.random(count) < share, values, otherwise)

    def factor(spread: float) -> Samples:
        return np.exp(rng.normal(0, spread, count))

    onset, end, p_onset, p_end, t_end = beats.marks.T
    has_p, has_t = ~np.isnan(p_onset), ~np.isnan(t_end)
    # The P wave, PR segment, QRS before and after R, and ST segment with T wave each stretch on their own.
    edges = [np.where(has_p, p_onset, onset - 29), np.where(has_p, p_end, onset - 10), onset]
    edges += [np.clip(BEFORE, onset, end), end, np.where(has_t, t_end, end + 55)]
    lengths = np.maximum(np.diff(edges, axis=0), 0.5)
    old = onset + np.cumsum([-lengths[0] - lengths[1], *lengths], axis=0)
    retimed = rng.random(count) < 0.35
    new_rr = np.exp(rng.uniform(np.log(0.33), np.log(1.0), count))
    hurry = np.where(retimed, new_rr / beats.rr, 1)
    width = some(0.15, rng.uniform(1.1, 1.7, count), factor(0.07))
    lengths[0] *= factor(0.1) * hurry**0.15
    lengths[1] = lengths[1] * factor(0.2) * hurry**0.4 + some(0.15, rng.uniform(0, 28, count), 0)
    lengths[2:4] *= width
    lengths[4] *= some(0.15, rng.uniform(1.1, 1.5, count), factor(0.1)) * hurry**0.5
    new = np.cumsum([old[3] + rng.normal(0, 0.4, count) - lengths[:3].sum(axis=0), *lengths], axis=0)
    rr = np.where(retimed, new_rr, beats.rr + (new[5] - new[0] - old[5] + old[0]) / RATE)
    rr = np.maximum(rr, (new[5] - new[2] + 8) / RATE)
    slopes = np.diff(_warp(beats.levels, old, new), axis=1, prepend=0)
    slopes[:, 0] = slopes[:, 1]

    p_gain, t_gain = some(0.08, np.zeros(count), factor(0.4)), some(0.04, np.zeros(count), factor(0.4))
    slopes *= 1 + (p_gain - 1)[:, None] * _between(new[0] - 4, new[2] - 2)
    slopes *= 1 + (t_gain - 1)[:, None] * _between(new[4] + 3, new[5] + 8)
    alone = (slopes * _between(new[0] - 5, new[5] + 8))[retimed]
    period = np.rint(rr[retimed, None] * RATE).astype(int)
    slopes[retimed] = alone + _shift(alone, period) + _shift(alone, -period)

    levels = _disturb(np.cumsum(slopes, axis=1), rng)
    p_known = np.where(has_p & (p_gain > 0) & (new[0] > 1), 1, np.nan)
    t_known = np.where(has_t & (t_gain > 0) & (new[5] < LENGTH - 3), 1, np.nan)
    marks = np.c_[new[2], new[4], new[0] * p_known, new[1] * p_known, new[5] * t_known]
    return Beats(levels.astype(np.float32), rr, marks)


def _warp(levels: Trace, old: Samples, new: Samples) -> Samples:
    """Move each beat's knots from `old` to `new`. Beyond its ends a beat is level."""
    places = CLOCK + (old[0] - new[0])[:, None]
    for start, length, before in zip(new, np.diff(new, axis=0), np.diff(old, axis=0), strict=False):
        places += np.clip((CLOCK - start[:, None]) / length[:, None], 0, 1) * (before - length)[:, None]
    margin = 8  # keeps the spline of one row from feeling the next
    padded = np.pad(levels, ((0, 0), (margin, margin)), "edge")
    places = np.clip(places, 0, LENGTH - 1) + margin + padded.shape[1] * np.arange(len(levels))[:, None]
    return map_coordinates(padded.ravel(), places[None])  # type: ignore[no-any-return]


def _between(start: Samples, stop: Samples) -> Samples:
    return np.clip(np.minimum(CLOCK - start[:, None], stop[:, None] - CLOCK) / 4 + 0.5, 0, 1)  # type: ignore[no-any-return]


def _shift(rows: Samples, samples: Samples) -> Samples:
    places = np.clip(CLOCK - samples + 1, 0, LENGTH + 1).astype(int)
    return np.take_along_axis(np.pad(rows, ((0, 0), (1, 1))), places, axis=1)


def _disturb(levels: Samples, rng: np.random.Generator) -> Samples:
    """What noise leaves in a median, and a wearable's high-pass filter."""
    height = np.ptp(levels[:, BEFORE - 16 : BEFORE + 16], axis=1)
    for smoothing, largest in ((1.0, 0.05), (4.0, 0.03), (25.0, 0.1)):
        rows = np.flatnonzero(rng.random(len(levels)) < 0.3)
        noise = gaussian_filter1d(rng.normal(size=(len(rows), LENGTH)), smoothing, truncate=3)
        size = height[rows] * largest * 10 ** rng.uniform(-1.3, 0, len(rows))
        levels[rows] += noise * np.sqrt(3.5 * smoothing) * size[:, None]
    rows = np.flatnonzero(rng.random(len(levels)) < 0.15)
    pole = np.exp(-2 * np.pi * rng.uniform(0.3, 1.0) / RATE)
    levels[rows] = lfilter([1, -1], [1, -pole], levels[rows])
    return levels
