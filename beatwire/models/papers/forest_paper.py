"""Six features and a 40-tree forest, after Ahmed, Abdullah and Albaker (2024).

Departures:
- The cleaning is not causal, so it runs on up to 1.7 s around the beat when the beat is labelled.
- The model uses the top six of the paper's own ranking. `rank_features` agrees on five of them, and
  `beatwire reproduce forest-paper` scores both sets.
- As in the paper's confusion matrix, the forest knows N, S and V only.
"""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from beatwire.errors import BeatwireError
from beatwire.models.forest import Forest, flatten_forest
from beatwire.models.modelfile import ModelFile
from beatwire.models.papers.beats import PaperClassifier
from beatwire.models.papers.forest_features import FEATURES, ForestFeatures
from beatwire.models.papers.stored import unusable
from beatwire.models.papers.training import Classes, load_mitdb, reference_beats, trained
from beatwire.research.databases import DS1, AnnotatedRecord
from beatwire.stream.events import LABELS
from beatwire.stream.source import Samples

if TYPE_CHECKING:
    from sklearn.ensemble import RandomForestClassifier

CLASSES = "NSV"
TREES = 40
PUBLISHED_SIX = (
    "half_width_normalised",
    "quarter_width_normalised",
    "rr_normalised",
    "next_over_rr",
    "half_width",
    "hermite4_2",
)


def describe_records(records: Iterable[AnnotatedRecord]) -> tuple[Samples, Classes]:
    """All 85 features of every reference beat, and its position in LABELS."""
    rows: list[Samples] = []
    classes: list[int] = []
    for record in records:
        rows += map(ForestFeatures(), reference_beats(record))
        classes += map(LABELS.index, record.labels)
    return np.array(rows), np.array(classes)


def select(rows: Samples, names: Sequence[str]) -> Samples:
    return rows[:, [FEATURES.index(name) for name in names]]


def _known(classes: Classes) -> NDArray[np.bool_]:
    return classes < len(CLASSES)


def rank_features(rows: Samples, classes: Classes, seed: int) -> dict[str, float]:
    """Each feature's mutual information with the class, highest first."""
    from sklearn.feature_selection import mutual_info_classif

    scores = mutual_info_classif(rows[_known(classes)], classes[_known(classes)], random_state=seed)
    return {FEATURES[column]: float(scores[column]) for column in np.argsort(-scores)}


def fit_forest(rows: Samples, classes: Classes, seed: int, trees: int = TREES) -> "RandomForestClassifier":
    from sklearn.ensemble import RandomForestClassifier

    return RandomForestClassifier(trees, random_state=seed).fit(
        rows[_known(classes)], classes[_known(classes)]
    )


def load(model: ModelFile) -> PaperClassifier:
    if not model.features or not all(name in FEATURES for name in model.features):
        raise unusable(model, "it names other features")
    try:
        forest = Forest(model.arrays, len(model.features))
    except BeatwireError as error:
        raise unusable(model, str(error)) from None
    if forest.predict_proba(np.zeros((1, len(model.features)))).shape[1] != len(CLASSES):
        raise unusable(model, "it has other classes than N, S and V")
    return PaperClassifier(ForestFeatures(tuple(model.features)), forest, CLASSES)


def train(seed: int) -> ModelFile:
    rows, classes = describe_records(load_mitdb(DS1))
    forest = fit_forest(select(rows, PUBLISHED_SIX), classes, seed)
    return trained("forest-paper", PUBLISHED_SIX, DS1, seed, flatten_forest(forest))
