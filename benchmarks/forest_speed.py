"""One beat at a time through the forest kernel, against scikit-learn's `predict` on the same trees."""

import numpy as np
from sklearn.ensemble import RandomForestClassifier

from beatwire.models.forest import Forest, flatten_forest
from beatwire.research.training.forest import LEAVES, TREES
from beatwire.stream.beats.features import FEATURES
from benchmarks.pipeline_speed import least_cpu

BEATS = 300


def measure() -> dict[str, float]:
    """scikit-learn cannot load the shipped arrays, so both run a forest of that size grown on random rows."""
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(12_000, len(FEATURES))).astype(np.float32)
    labels = np.argmax(rows[:, :5] + rng.normal(size=(len(rows), 5)), axis=1)
    reference = RandomForestClassifier(TREES, max_leaf_nodes=LEAVES, random_state=0).fit(rows, labels)
    forest = Forest(flatten_forest(reference), len(FEATURES))
    beats = np.split(rows[:BEATS], BEATS)
    cpu = least_cpu(
        {
            "scikit_learn": lambda: [reference.predict(beat) for beat in beats],
            "kernel": lambda: [forest.predict_proba(beat).argmax() for beat in beats],
        }
    )
    return {
        **{f"{name}_us_per_beat": 1e6 * seconds / BEATS for name, seconds in cpu.items()},
        "times_faster": cpu["scikit_learn"] / cpu["kernel"],
    }
