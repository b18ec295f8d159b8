"""Fits the forest on the pipeline's own detections, in each record and in variations on it."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from sklearn.ensemble import RandomForestClassifier

from beatwire.evaluation.scoring import match_beats, outside
from beatwire.models.forest import flatten_forest
from beatwire.models.training import disturbances
from beatwire.models.training.listening import listen
from beatwire.models.training.rhythms import retime
from beatwire.models.training.scenes import Patient, Scene
from beatwire.stream.events import LABELS
from beatwire.stream.features import FEATURES
from beatwire.stream.feed import Samples
from beatwire.stream.findings import N, Q, S, Trace

TREES = 40
DRAWN = 60_000  # beats a tree
LEAVES = 2000  # a tree; keeps the file under 1 MB
SCENE_S = 120.0
VARIATIONS = 32  # a patient
PLAIN_KEPT = 0.15  # of the normal beats that are on time and like their template
PLAIN_WEIGHT = PLAIN_KEPT**-0.5
UNALTERED_WEIGHT = 3.0
ENOUGH_OF_A_KIND = 800


class Examples(NamedTuple):
    values: Trace
    labels: NDArray[np.int64]
    weights: Samples


def draw_scene(patient: Patient, noises: list[Samples], rng: np.random.Generator) -> Scene:
    turn = rng.uniform(0, np.pi) if rng.random() < 0.65 else 0.0
    speed = np.exp(rng.normal(0, 0.14))
    scene = patient.excerpt(SCENE_S * speed, rng, turn, ectopic=rng.random() < 0.6).sped_up(speed)
    if rng.random() < 0.27:
        scene = retime(scene, rng, stops=False)
    if rng.random() < 0.04:
        scene = disturbances.raise_t_waves(scene, rng)
    if rng.random() < 0.15:
        scene = disturbances.narrow_band(scene, rng)
    if rng.random() < 0.03:
        scene = disturbances.clip(scene, rng, 0.3)
    if rng.random() < 0.5:
        scene = disturbances.add_noise(scene, noises, rng, 0.1, 8)
    if rng.random() < 0.05:
        scene = disturbances.vary_gain(scene, rng, 6)
    return disturbances.add_hum(scene, rng) if rng.random() < 0.05 else scene


def scene_examples(
    scene: Scene, verifier: Trace, baseline: str, weight: float, rng: np.random.Generator
) -> Examples:
    """A false detection is taught as Q."""
    _, beats = listen(scene.mixed(), scene.fs, verifier, baseline)
    truth = np.array([*map(LABELS.index, scene.labels), Q])[match_beats(scene.times, beats.times)]
    values = beats.values[:, : len(FEATURES)]
    timing, likeness = (values[:, FEATURES.index(name)] for name in ("rr_over_sinus", "slope_likeness"))
    plain = (truth == N) & (timing > 0.93) & (likeness > 0.9) & (beats.times > 5)
    keep = outside(beats.times, scene.skipped) & (~plain | (rng.random(len(plain)) < PLAIN_KEPT))
    # An excerpt may open in the middle of a tachycardia, and then nothing shows that its beats are early.
    keep &= (truth != S) | (values[:, FEATURES.index("rr_over_anchor")] < 0.95) | (timing < 0.95)
    return Examples(values[keep], truth[keep], np.where(plain, weight * PLAIN_WEIGHT, weight)[keep])


def join(parts: list[Examples]) -> Examples:
    return Examples(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def gather_examples(
    patient: Patient, noises: list[Samples], verifier: Trace, baseline: str, seed: int
) -> Examples:
    rng = np.random.default_rng([seed, len(patient.labels)])
    parts = [scene_examples(patient.whole(), verifier, baseline, UNALTERED_WEIGHT, rng)]
    parts += [
        scene_examples(draw_scene(patient, noises, rng), verifier, baseline, 1, rng)
        for _ in range(VARIATIONS)
    ]
    values, labels, weights = join(parts)
    # A thousand ectopic beats from one heart teach little more than a hundred.
    plenty = np.where(labels == N, 1, np.bincount(labels, minlength=1)[labels] / ENOUGH_OF_A_KIND)
    return Examples(values, labels, weights / np.maximum(plenty, 1) ** 0.6)


def fit_forest(patients: list[Examples], seed: int) -> dict[str, NDArray[Any]]:
    examples = join(patients)
    forest = RandomForestClassifier(
        TREES,
        criterion="entropy",
        max_features=7,
        max_leaf_nodes=LEAVES,
        min_samples_leaf=2,
        max_samples=min(DRAWN, len(examples.labels)),
        random_state=seed,
        n_jobs=-1,
    )
    forest.fit(examples.values, examples.labels, sample_weight=examples.weights)
    arrays = flatten_forest(forest)
    odds = np.zeros((len(arrays["leaf_odds"]), len(LABELS)), dtype=np.float32)
    odds[:, forest.classes_] = arrays["leaf_odds"]
    return {**arrays, "leaf_odds": odds}
