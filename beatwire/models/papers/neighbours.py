"""Euclidean k nearest neighbours, for the three methods that use it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from beatwire.models.modelfile import ModelFile
from beatwire.models.papers.compiling import cached_loop
from beatwire.models.papers.stored import check_features, stored_array
from beatwire.stream.source import Samples

Integers = NDArray[np.int64]


@cached_loop
def nearest(points: Samples, rows: Samples, k: int) -> Integers:
    """For each row its `k` nearest points, closest first. Of two equally close, the earlier wins."""
    found = np.zeros((len(rows), k), dtype=np.int64)
    for row in range(len(rows)):
        best = np.full(k, np.inf)
        for point in range(len(points)):
            distance = 0.0
            for feature in range(points.shape[1]):
                distance += (points[point, feature] - rows[row, feature]) ** 2
            if distance < best[-1]:
                slot = k - 1
                while slot > 0 and best[slot - 1] > distance:
                    best[slot], found[row, slot] = best[slot - 1], found[row, slot - 1]
                    slot -= 1
                best[slot], found[row, slot] = distance, point
    return found


@dataclass(frozen=True)
class Neighbours:
    points: Samples  # already divided by `scale`
    votes: Samples  # one row a point, with a 1 at its class
    scale: Samples
    k: int

    def predict_proba(self, rows: Samples) -> Samples:
        scaled = np.ascontiguousarray(rows / self.scale)
        return self.votes[nearest(self.points, scaled, self.k)].sum(axis=1) / self.k

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        return {
            "points": self.points.astype(np.float32),
            "classes": self.votes.argmax(axis=1).astype(np.uint8),
            "scale": self.scale.astype(np.float32),
            "k": np.array(self.k),
        }

    @classmethod
    def from_model(cls, model: ModelFile, features: Sequence[str], class_count: int) -> Self:
        check_features(model, features)
        points = stored_array(model, "points", (None, len(features)))
        classes = stored_array(model, "classes", (len(points),), (0, class_count - 1))
        scale = stored_array(model, "scale", (len(features),), (1e-30, 1e30))
        k = int(stored_array(model, "k", (), (1, len(points))))
        return cls(points, np.eye(class_count)[classes.astype(np.int64)], scale, k)
