"""The 85 features of Ahmed, Abdullah and Albaker (2024).

Where the paper is silent, this follows Saenz-Cogollo and Agelli (Algorithms 13(4):75, 2020), whose
features they are: the beat's mean is removed, widths reach at most 100 ms each way, 32-beat means include
the current beat, and the Hermite terms are a plain polynomial fit against sample numbers at 150 Hz.
"""

import math

import numpy as np
import pywt
from numpy.polynomial.hermite import hermvander

from beatwire.models.papers.beats import QRS_REACH, Heartbeat
from beatwire.models.papers.cleaning import cut, median_and_wavelet, samples_in
from beatwire.models.papers.compiling import cached_loop
from beatwire.stream.plugins import METHOD_RATE
from beatwire.stream.source import Samples

BEAT_BEFORE, BEAT_AFTER = 92, 146
CORE = samples_in(0.25)  # to either side of R, for the wavelet, Hermite, moment and distance features
P_FAR, P_NEAR = samples_in(0.236), samples_in(0.07)
R_AT = 2 * QRS_REACH + P_FAR + P_NEAR  # in a segment that is long enough for any P wave
CONTEXT = samples_in(0.4)  # how far the two medians reach
MEMORY = 32

DURATIONS = ("qrs_width", "half_width", "quarter_width", "q_to_s", "p_to_qrs")
AMPLITUDES = ("r_less_q", "p_less_q", "r_less_s", "p_height", "q_height", "r_height", "s_height")
MEASURES = (*DURATIONS, *AMPLITUDES, "previous_rr", "rr", "next_rr")
FEATURES = (
    *(f"db1_{index}" for index in range(23)),
    *(f"hermite{degree}_{index}" for degree in (3, 4, 5) for index in range(degree + 1)),
    *(f"{moment}_{index}" for index in range(5) for moment in ("skewness", "kurtosis")),
    *(f"distance_{index}" for index in range(4)),
    *MEASURES,
    *(f"{name}_normalised" for name in MEASURES),
    "previous_over_rr",
    "next_over_rr",
    "rr_z_score",
)


def _linear_features() -> Samples:
    """The wavelet and Hermite coefficients are linear in the samples, so one matrix gives them all."""
    haar = pywt.wavedec(np.eye(2 * CORE), "db1", level=3, axis=0)[0]
    positions = np.arange(2 * CORE) * 150 / METHOD_RATE
    fits = []
    for degree in (3, 4, 5):
        basis = hermvander(positions, degree)
        norms = np.linalg.norm(basis, axis=0)
        fits.append(np.linalg.pinv(basis / norms) / norms[:, np.newaxis])
    return np.vstack([haar, *fits])


LINEAR = _linear_features()


@cached_loop
def _moments(core: Samples) -> Samples:
    moments = np.zeros((5, 2))
    for index, part in enumerate(core.reshape(5, -1)):
        mean = part.mean()
        second = third = fourth = 0.0
        for value in part:
            square = (value - mean) ** 2
            second += square / len(part)
            third += square * (value - mean) / len(part)
            fourth += square * square / len(part)
        if second > 1e-20:
            moments[index] = third / second**1.5, fourth / second**2 - 3
    return moments.ravel()


@cached_loop
def _distances(core: Samples) -> Samples:
    """From R to the extremes of four spans, with both axes scaled by the extent of the five points."""
    points = np.array(
        [core[:40].argmax(), 75 + core[75:85].argmin(), 95 + core[95:105].argmin(), 150 + core[150:].argmax()]
    )
    heights = core[points] - core[CORE]
    tall = max(max(heights.max(), 0.0) - min(heights.min(), 0.0), 1e-10)
    return np.hypot((points - CORE) / (points[-1] - points[0]), heights / tall)


@cached_loop
def _fall_to(segment: Samples, top: int, step: int, share: float) -> int:
    """Samples from the top until its side of the QRS has fallen to a share of it."""
    for distance in range(1, QRS_REACH):
        if segment[top + step * distance] * segment[top] < share * segment[top] ** 2:
            return distance
    return QRS_REACH


@cached_loop
def _turn(segment: Samples, start: int, step: int, limit: int) -> int:
    """The next turning point, or the limit."""
    index = start + step
    while index != limit:
        if (segment[index] - segment[index - step]) * (segment[index + step] - segment[index]) < 0:
            break
        index += step
    return index


@cached_loop
def _trough_and_edge(segment: Samples, top: int, step: int) -> tuple[int, int]:
    """On one side of an R wave: its Q or S wave (`top` where there is none), and the edge of the QRS."""
    limit = top + step * QRS_REACH
    trough = _turn(segment, top, step, limit)
    if segment[trough] >= 0:
        return top, trough
    edge = trough
    while edge != limit and segment[edge] < 0:
        edge += step
    return trough, edge


@cached_loop
def _key_points(segment: Samples) -> Samples:
    """Appendix B: the values of DURATIONS and AMPLITUDES. A wave that is absent has height 0."""
    top = R_AT - QRS_REACH + int(np.abs(segment[R_AT - QRS_REACH : R_AT + QRS_REACH + 1]).argmax())
    r = top
    if segment[top] < 0:  # an S wave, which may have a small R before it
        r = _turn(segment, top, -1, top - QRS_REACH)
    q, onset = r, r
    if segment[r] > 0 and r > R_AT - QRS_REACH:
        q, onset = _trough_and_edge(segment, r, -1)
    s, end = top, top
    if segment[top] > 0:
        s, end = _trough_and_edge(segment, top, 1)
    while end < top + QRS_REACH and segment[end] < 0:
        end += 1

    p = onset - P_FAR + segment[onset - P_FAR : onset - P_NEAR].argmax()
    quiet = segment[onset - P_FAR - P_NEAR : onset - P_FAR].std()
    has_p = segment[p] > 3 * quiet and onset - P_FAR < p < onset - P_NEAR - 1
    p_height = segment[p] if has_p else 0.0
    q_height, r_height, s_height = min(segment[q], 0.0), max(segment[r], 0.0), min(segment[s], 0.0)
    return np.array(
        [
            (end - onset) / METHOD_RATE,
            (_fall_to(segment, top, -1, 0.5) + _fall_to(segment, top, 1, 0.5)) / METHOD_RATE,
            (_fall_to(segment, top, -1, 0.25) + _fall_to(segment, top, 1, 0.25)) / METHOD_RATE,
            (s - q) / METHOD_RATE,
            (onset - p) / METHOD_RATE if has_p else 0.0,
            r_height - q_height,
            p_height - q_height,
            r_height - s_height,
            p_height,
            q_height,
            r_height,
            s_height,
        ]
    )


@cached_loop
def _against_recent(recent: Samples, measures: Samples) -> Samples:
    """The last 18 features. Every interval is divided by the mean of the current ones."""
    means = recent.sum(axis=0) / len(recent)
    previous, rr, following = measures[-3:]
    means[-3:] = means[-2]
    features = np.zeros(len(measures) + 3)
    for index in range(len(measures)):
        if means[index] != 0:
            features[index] = measures[index] / means[index]
    spread = math.sqrt(((recent[:, -2] - means[-2]) ** 2).mean())
    features[-3:] = previous / rr, following / rr, (rr - means[-2]) / spread if spread > 1e-9 else 0.0
    return features


class ForestFeatures:
    """Describes one stream's beats, in order, by the named features."""

    def __init__(self, names: tuple[str, ...] = FEATURES) -> None:
        self._columns = np.array([FEATURES.index(name) for name in names])
        self._recent = np.zeros((MEMORY, len(MEASURES)))
        self._count = 0

    def __call__(self, beat: Heartbeat) -> Samples:
        after = max(BEAT_AFTER, min(beat.elapsed, BEAT_AFTER + CONTEXT))
        segment = median_and_wavelet(beat.around(R_AT + CONTEXT, after))[CONTEXT:]
        segment -= segment[R_AT - BEAT_BEFORE : R_AT + BEAT_AFTER].sum() / (BEAT_BEFORE + BEAT_AFTER)
        core = cut(segment, R_AT - CORE, R_AT + CORE)

        measures = self._recent[self._count % MEMORY]
        measures[:-3] = _key_points(segment)
        measures[-3:] = (*beat.intervals[-2:], beat.next_rr)
        self._count += 1
        relative = _against_recent(self._recent[: self._count], measures)
        features = np.concatenate((LINEAR @ core, _moments(core), _distances(core), measures, relative))
        return features[self._columns]
