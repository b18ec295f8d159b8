"""Wavelet statistics and a 24-10-2 perceptron, after Pourahangarian, Kiani, Karami and Zanj.

Departures:
- The paper labels five-beat segments. Here a beat gets the label of the segment that it ends.
- Its moving average has no stated length; here it is 1 s. Its threshold is taken to be soft.
- The statistics come straight from the thresholded coefficients, without a round trip through the signal.
- Its conclusion names PVC as the fourth class; its tables and records say paced, which is used.
"""

import functools
import logging

import numpy as np

from beatwire.models.modelfile import ModelFile
from beatwire.models.papers.beats import Heartbeat, PaperClassifier
from beatwire.models.papers.cleaning import decompose, samples_in, shrink
from beatwire.models.papers.compiling import cached_loop
from beatwire.models.papers.network import Network, weight_count
from beatwire.models.papers.stored import check_features, stored_array
from beatwire.stream.source import Samples

CLASSES = "NRL/"
CODES = np.array([[-1.0, -1.0], [-1.0, 1.0], [1.0, -1.0], [1.0, 1.0]])
LEVELS = (1, 2, 3, 4, 7, 8)
FEATURES = tuple(f"d{level}_{name}" for level in LEVELS for name in ("max", "min", "variance", "deviation"))
SEGMENT_BEATS = 5
BEFORE, AFTER = samples_in(0.25), samples_in(0.4)
AVERAGE_REACH = samples_in(0.5)


@cached_loop
def _less_moving_average(signal: Samples) -> Samples:
    sums = np.zeros(len(signal) + 1)
    sums[1:] = np.cumsum(signal)
    level = np.empty(len(signal))
    for index in range(len(signal)):
        start, stop = max(0, index - AVERAGE_REACH), min(len(signal), index + AVERAGE_REACH + 1)
        level[index] = signal[index] - (sums[stop] - sums[start]) / (stop - start)
    return level


@cached_loop
def _statistics(detail: Samples) -> tuple[float, float, float, float]:
    return detail.max(), detail.min(), detail.var(), detail.std()


def describe(beat: Heartbeat) -> Samples:
    segment = beat.around(min(samples_in(sum(beat.intervals)) + BEFORE, beat.peak), AFTER)
    details = shrink(decompose(_less_moving_average(segment), 8)[1], len(segment))
    return np.array([_statistics(details[level - 1]) for level in LEVELS]).ravel()


@functools.cache
def _warn_once() -> None:
    logging.getLogger(__name__).warning(
        "wavelet-mlp has no class for ectopic beats: it never reports S or V, nor the alerts built on them"
    )


def load(model: ModelFile) -> PaperClassifier:
    check_features(model, FEATURES)
    network = Network(
        stored_array(model, "weights", (weight_count(len(FEATURES), CODES.shape[1]),)),
        stored_array(model, "centre", (len(FEATURES),)),
        stored_array(model, "scale", (len(FEATURES),), (1e-30, 1e30)),
        CODES,
    )
    _warn_once()
    return PaperClassifier(describe, network, CLASSES)
