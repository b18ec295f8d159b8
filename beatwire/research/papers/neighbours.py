"""Fitting k nearest neighbours, and choosing k."""

from dataclasses import replace

import numpy as np

from beatwire.models.papers.neighbours import Integers, Neighbours, nearest
from beatwire.stream.source import Samples

CHOICES_OF_K = (1, 3, 5, 7, 9, 15)


def fit_neighbours(rows: Samples, classes: Integers, k: int, *, standardise: bool = False) -> Neighbours:
    scale = rows.std(axis=0) if standardise else np.ones(rows.shape[1])
    return Neighbours(np.ascontiguousarray(rows / scale), np.eye(classes.max() + 1)[classes], scale, k)


def fit_best_neighbours(
    rows: Samples, classes: Integers, groups: Integers | None = None, *, standardise: bool = False
) -> Neighbours:
    """Choose k on the training rows, leaving out one group (by default one row) at a time."""
    groups = np.arange(len(rows)) if groups is None else groups
    model = fit_neighbours(rows, classes, 1, standardise=standardise)
    hits = np.zeros(max(CHOICES_OF_K))
    for group in np.unique(groups):
        out = groups == group
        votes = model.votes[~out][nearest(model.points[~out], model.points[out], len(hits))]
        hits += (votes.cumsum(axis=1).argmax(axis=2) == classes[out, np.newaxis]).sum(axis=0)
    return replace(model, k=max(CHOICES_OF_K, key=lambda k: hits[k - 1]))
