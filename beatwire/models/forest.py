"""A scikit-learn forest as flat arrays, checked and laid out for the kernel."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numba import from_dtype, types
from numpy.typing import ArrayLike, NDArray

from beatwire.errors import BeatwireError
from beatwire.stream.beats.forest import MAX_TREES, NODE, predict_rows
from beatwire.stream.compiled.jit import compile_entry
from beatwire.stream.source import Samples

LEAF = 255  # in place of a feature


def flatten_forest(forest: Any) -> dict[str, NDArray[Any]]:
    """Lay the nodes out level by level across all trees, so that their order implies the links."""
    trees = [estimator.tree_ for estimator in forest.estimators_]
    starts = np.cumsum([0] + [tree.node_count for tree in trees])[:-1]
    children = np.concatenate(
        [
            np.c_[tree.children_left, tree.children_right] + start
            for tree, start in zip(trees, starts, strict=True)
        ]
    )
    is_leaf = np.concatenate([tree.children_left < 0 for tree in trees])
    levels = [starts]
    while len(levels[-1]):
        levels.append(children[levels[-1][~is_leaf[levels[-1]]]].ravel())
    order = np.concatenate(levels)
    is_leaf = is_leaf[order]
    exact = np.concatenate([tree.threshold for tree in trees])[order][~is_leaf]
    thresholds = exact.astype(np.float32)  # rounded down, float32 features take the same side
    thresholds = np.where(thresholds > exact, np.nextafter(thresholds, np.float32(-np.inf)), thresholds)
    shares = np.concatenate([tree.value[:, 0] for tree in trees])[order][is_leaf]
    return {
        "split_features": np.where(
            is_leaf, LEAF, np.concatenate([tree.feature for tree in trees])[order]
        ).astype(np.uint8),
        "thresholds": thresholds,
        "leaf_odds": (shares / shares.sum(axis=1, keepdims=True)).astype(np.float32),
    }


class Forest:
    """`columns` says where each of the forest's features lies in a row, when not in order."""

    def __init__(
        self, arrays: Mapping[str, NDArray[Any]], n_features: int, columns: ArrayLike | None = None
    ) -> None:
        features, thresholds, odds = _checked(arrays, n_features)
        splits = np.flatnonzero(features != LEAF)
        self.trees = len(features) - 2 * len(splits)
        left = self.trees + 2 * np.arange(len(splits))
        if not 0 < self.trees <= MAX_TREES or (left <= splits).any():
            raise BeatwireError("the forest's nodes do not form trees")
        places = np.arange(n_features) if columns is None else np.asarray(columns)
        self.width = int(places.max()) + 1
        self.nodes = np.zeros(len(features), NODE)
        self.nodes["threshold"] = np.inf
        self.nodes["link"] = np.arange(len(features)) << 8
        self.nodes["threshold"][splits] = thresholds
        self.nodes["link"][splits] = left << 8 | places[features[splits]]
        self.leaves = np.zeros((len(features), odds.shape[1]), dtype=np.float32)
        self.leaves[features == LEAF] = odds

    def predict_proba(self, rows: ArrayLike) -> Samples:
        table = np.ascontiguousarray(rows, dtype=np.float32)
        if table.ndim != 2 or table.shape[1] < self.width:
            raise BeatwireError(f"the forest needs rows of {self.width} features, not shape {table.shape}")
        odds = np.empty((len(table), self.leaves.shape[1]))
        _load_predict()(self.nodes, self.leaves, table, np.empty(self.trees, dtype=np.uint32), odds)
        return odds


def _checked(arrays: Mapping[str, NDArray[Any]], n_features: int) -> tuple[NDArray[Any], ...]:
    """The kernel checks no bounds, so every index must be proved here."""
    expected = {"split_features": (np.uint8, 1), "thresholds": (np.float32, 1), "leaf_odds": (np.float32, 2)}
    for name, layout in expected.items():
        if name not in arrays or (arrays[name].dtype, arrays[name].ndim) != layout:
            raise BeatwireError(f"the forest's array {name} is missing or of the wrong type")
    features, thresholds, odds = (arrays[name] for name in expected)
    used = features[features != LEAF]
    if len(thresholds) != len(used) or len(odds) != len(features) - len(used) or len(features) >= 1 << 24:
        raise BeatwireError("the forest's arrays differ in length")
    if (used >= n_features).any():
        raise BeatwireError("the forest splits on a feature that it does not name")
    if np.isnan(thresholds).any() or not ((odds >= 0).all() and np.allclose(odds.sum(axis=1), 1, atol=1e-3)):
        raise BeatwireError("the forest holds impossible numbers")
    return features, thresholds, odds


@functools.cache
def _load_predict() -> Callable[..., None]:
    table = types.Array(types.float32, 2, "C", readonly=True)
    arguments = from_dtype(NODE)[::1], types.float32[:, ::1], table, types.uint32[::1], types.float64[:, ::1]
    return compile_entry(predict_rows, types.void(*arguments))
