"""Ranking forest-paper's features, and fitting its forest."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from beatwire.models.papers.forest_features import FEATURES, ForestFeatures
from beatwire.models.papers.forest_paper import CLASSES
from beatwire.research.databases import AnnotatedRecord
from beatwire.research.papers.examples import Classes, reference_beats
from beatwire.stream.events import LABELS
from beatwire.stream.source import Samples

if TYPE_CHECKING:
    from sklearn.ensemble import RandomForestClassifier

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
