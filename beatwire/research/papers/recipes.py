"""From MIT-BIH records to each published method's model file. Seed 0 gives the shipped one."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from beatwire.models.forest import flatten_forest
from beatwire.models.modelfile import ModelFile
from beatwire.models.papers import hos_knn, kurtogram_knn, mw_knn, wavelet_mlp
from beatwire.models.papers.neighbours import Integers
from beatwire.models.papers.scale import QrsHeight
from beatwire.research.databases import DS1
from beatwire.research.papers.examples import load_mitdb, reference_peaks, sample_beats, trained
from beatwire.research.papers.forest import PUBLISHED_SIX, describe_records, fit_forest, select
from beatwire.research.papers.neighbours import fit_best_neighbours, fit_neighbours
from beatwire.research.papers.network import fit_network, gradient_descent
from beatwire.stream.plugins import BLOCK

MW_KNN_K = 9
WINDOWS_OF_A_KIND = 300


def train_mw_knn(numbers: Sequence[int], seed: int) -> ModelFile:
    """300 windows each of a QRS entering, leaving, absent and inside, placed by the reference R."""
    random = np.random.default_rng(seed)
    half = mw_knn.STEPS // 2
    pools: list[list[Integers]] = [[], [], [], []]
    for record in load_mitdb(numbers):
        peaks = reference_peaks(record)
        height = QrsHeight()
        heights = []
        for start in range(0, len(record.signal), BLOCK):
            height.watch(record.signal[start : start + BLOCK])
            heights.append(height.value)
        roomy = np.flatnonzero(np.diff(peaks)[:-1] > 3 * mw_knn.STEPS)
        for beat in random.choice(roomy[roomy > 0], WINDOWS_OF_A_KIND):
            peak = peaks[beat]
            centres = (
                peak - half - random.integers(half // 2),
                peak + half + random.integers(half // 2),
                random.integers(peak + mw_knn.STEPS, peaks[beat + 1] - mw_knn.STEPS),
                peak + random.integers(-half // 3, half // 3 + 1),
            )
            for pool, centre in zip(pools, centres, strict=True):
                window = record.signal[centre - half : centre + half + 1]
                pool.append(mw_knn.count_pixels(window, heights[centre // BLOCK])[0])
    rows = np.concatenate([random.permutation(np.array(pool))[:WINDOWS_OF_A_KIND] for pool in pools])
    inside = np.repeat([0, 0, 0, 1], WINDOWS_OF_A_KIND)
    return trained(
        "mw-knn", mw_knn.FEATURES, numbers, seed, fit_neighbours(rows, inside, MW_KNN_K).to_arrays()
    )


def train_forest_paper(numbers: Sequence[int], seed: int) -> ModelFile:
    rows, classes = describe_records(load_mitdb(numbers))
    forest = fit_forest(select(rows, PUBLISHED_SIX), classes, seed)
    return trained("forest-paper", PUBLISHED_SIX, numbers, seed, flatten_forest(forest))


def train_kurtogram_knn(numbers: Sequence[int], seed: int) -> ModelFile:
    neighbours = fit_best_neighbours(
        *sample_beats(numbers, kurtogram_knn.CLASSES, kurtogram_knn.describe, seed)
    )
    return trained("kurtogram-knn", kurtogram_knn.FEATURES, numbers, seed, neighbours.to_arrays())


def train_wavelet_mlp(numbers: Sequence[int], seed: int) -> ModelFile:
    rows, classes, _ = sample_beats(
        numbers, wavelet_mlp.CLASSES, wavelet_mlp.describe, seed, wavelet_mlp.SEGMENT_BEATS
    )
    network = fit_network(rows, classes, wavelet_mlp.CODES, gradient_descent, seed)
    arrays = {name: getattr(network, name).astype(np.float32) for name in ("weights", "centre", "scale")}
    return trained(
        "wavelet-mlp", wavelet_mlp.FEATURES, numbers, seed, arrays, algorithm=gradient_descent.__name__
    )


def train_hos_knn(numbers: Sequence[int], seed: int) -> ModelFile:
    beats = sample_beats(numbers, hos_knn.CLASSES, hos_knn.describe, seed)
    neighbours = fit_best_neighbours(*beats, standardise=True)
    return trained("hos-knn", hos_knn.FEATURES, numbers, seed, neighbours.to_arrays())


class Recipe(NamedTuple):
    train: Callable[[Sequence[int], int], ModelFile]
    numbers: tuple[int, ...] = DS1  # of the records that the shipped model is trained on


RECIPES = {
    "mw-knn": Recipe(train_mw_knn),
    "forest-paper": Recipe(train_forest_paper),
    "kurtogram-knn": Recipe(train_kurtogram_knn),
    # DS1 holds no paced beat. Of the four paced records, 217 is kept back for testing.
    "wavelet-mlp": Recipe(train_wavelet_mlp, (*DS1, 102, 104, 107)),
    "hos-knn": Recipe(train_hos_knn),
}
