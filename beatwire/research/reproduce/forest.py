"""The rerun of forest-paper: DS1 to DS2 at the reference beat positions."""

from collections.abc import Sequence

import numpy as np

from beatwire.models.papers.forest_paper import CLASSES
from beatwire.research.databases import DS1, DS2
from beatwire.research.evaluation.scoring import percent
from beatwire.research.papers.examples import Classes
from beatwire.research.papers.forest import (
    PUBLISHED_SIX,
    TREES,
    describe_records,
    fit_forest,
    rank_features,
    select,
)
from beatwire.research.reproduce.mitdb import Mitdb
from beatwire.research.reproduce.results import Curve, Detail, Figure, Figures, Result
from beatwire.stream.source import Samples

PAPER = {"Acc": Figure(96.26), "N F1": Figure(98.04), "S F1": Figure(73.17), "V F1": Figure(91.02)}
SEED = 0  # the shipped model's
MOST_FEATURES = 10
TREE_COUNTS = (1, 2, 5, 10, 20, 30, 40, 50, 60, 80)


def score_as_the_paper(truth: Classes, given: Classes) -> Figures:
    """Unlike EC57, the paper counts every F and Q beat against the label that it was given."""
    figures = {"Acc": Figure(percent(int((truth == given).sum()), len(truth)))}
    for index, label in enumerate(CLASSES):
        wanted, called = truth == index, given == index
        figures[f"{label} F1"] = Figure(percent(2 * (wanted & called).sum(), wanted.sum() + called.sum()))
    return figures


def _curve(counted: str, scores: dict[int, Figures]) -> Curve:
    return Curve(counted, {count: figures["Acc"].value or 0.0 for count, figures in scores.items()})


def rerun_forest(mitdb: Mitdb, _seeds: int) -> Result:
    train, classes = describe_records(mitdb.records(DS1))
    test, truth = describe_records(mitdb.records(DS2))

    def running_votes(names: Sequence[str], trees: int) -> Samples:
        """The votes of the first tree, the first two, and so on: each is a forest of that size."""
        mitdb.report(f"{trees} trees on {len(names)} features")
        forest = fit_forest(select(train, names), classes, SEED, trees)
        return np.cumsum([tree.predict_proba(select(test, names)) for tree in forest.estimators_], axis=0)

    def score(votes: Samples) -> Figures:
        return score_as_the_paper(truth, votes.argmax(axis=1))

    mitdb.report("ranking the features")
    ranking = rank_features(train, classes, SEED)
    best = list(ranking)[:MOST_FEATURES]
    by_features = {count: score(running_votes(best[:count], TREES)[-1]) for count in range(1, len(best) + 1)}
    votes = running_votes(PUBLISHED_SIX, max(TREE_COUNTS))
    by_trees = {count: score(votes[count - 1]) for count in TREE_COUNTS}

    places = {name: str(place) for place, name in enumerate(PUBLISHED_SIX, 1)}
    ranked = [
        [name, str(place), f"{ranking[name]:.3f}", places.get(name, "")]
        for place, name in enumerate(ranking, 1)
        if name in best or name in places
    ]
    sets = {"the paper's six": by_trees[TREES], "our top six": by_features[len(PUBLISHED_SIX)]}
    return Result(
        "forest-paper",
        "DS1 to DS2 at the reference beat positions, so the paper's protocol is on unseen patients too.",
        PAPER,
        protocol=by_trees[TREES],
        details=[
            Detail(
                f"the best of {len(ranking)} features on DS1",
                ["Feature", "Rank", "Mutual information", "In the paper's six"],
                ranked,
            ),
            Detail(
                "DS2 by feature set",
                ["", *PAPER],
                [[name, *map(str, figures.values())] for name, figures in sets.items()],
            ),
        ],
        curves=[_curve("features", by_features), _curve("trees", by_trees)],
    )
