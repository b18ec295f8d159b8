"""Runs a random forest from flat arrays.

A node's children are neighbours, and a leaf leads to itself. All trees can then descend in step,
with no branch to mispredict, and their memory reads overlap.
"""

import numpy as np
from numpy.typing import NDArray

from beatwire.stream.compiled.jit import kernel
from beatwire.stream.records import Trace

# A node is two words: its float32 threshold, then its left child's index above an 8-bit feature.
NODE = np.dtype([("threshold", "f4"), ("link", "u4")])
Votes = NDArray[np.float64]
MAX_TREES = 256
# Most beats are plainly normal. When the first few trees all say so, the rest are not asked.
FIRST_TREES, PLAIN = 8, 0.95


@kernel
def _add_votes(
    nodes: NDArray[np.void], leaves: Trace, x: Trace, places: NDArray[np.uint32], first: int, odds: Votes
) -> None:
    """Of as many trees as there are `places`, from tree `first` on. The first nodes are the roots."""
    trees = np.uint64(len(places))
    for tree in range(trees):
        places[tree] = first + np.int64(tree)
    moved = np.uint64(1)
    while moved:
        moved = np.uint64(0)
        for tree in range(trees):
            place = places[tree]
            node = nodes[place]
            link = np.uint64(node.link)
            onward = (link >> np.uint64(8)) + np.uint64(x[link & np.uint64(255)] > node.threshold)
            moved |= onward ^ np.uint64(place)
            places[tree] = onward
    for label in range(len(odds)):
        total = 0.0
        for tree in range(trees):
            total += leaves[places[tree], label]
        odds[label] += total


@kernel
def run_forest(
    nodes: NDArray[np.void], leaves: Trace, x: Trace, places: NDArray[np.uint32], odds: Votes, plain: float
) -> None:
    """`places` is scratch, one for each tree. It stops early if the first label's share exceeds `plain`."""
    for label in range(len(odds)):
        odds[label] = 0.0
    asked = min(FIRST_TREES, len(places))
    _add_votes(nodes, leaves, x, places[:asked], np.int64(0), odds)
    if odds[0] <= plain * asked:
        _add_votes(nodes, leaves, x, places[asked:], asked, odds)
        asked = len(places)
    for label in range(len(odds)):
        odds[label] /= asked


def predict_rows(
    nodes: NDArray[np.void], leaves: Trace, rows: Trace, places: NDArray[np.uint32], odds: NDArray[np.float64]
) -> None:
    for row in range(len(rows)):
        run_forest(nodes, leaves, rows[row], places, odds[row], np.inf)
