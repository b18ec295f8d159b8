"""Fits the forest on the pipeline's own detections, in each record and in variations on it."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from sklearn.ensemble import RandomForestClassifier

from beatwire.models.forest import flatten_forest
from beatwire.research.evaluation.scoring import match_beats, outside
from beatwire.research.training import disturbances
from beatwire.research.training.capture import capture_features
from beatwire.research.training.excerpts import Excerpt, Patient
from beatwire.research.training.synthesis import retime
from beatwire.stream.beats.features import FEATURES
from beatwire.stream.events import LABELS
from beatwire.stream.records import N, Q, S, Trace, V
from beatwire.stream.source import Samples

TREES = 40
DRAWN = 60_000  # beats a tree
LEAVES = 2000  # a tree; keeps the file under 1 MB
EXCERPT_S, SHORT_EXCERPT_S = 120.0, 25.0  # short ones teach the opening of a stream
VARIATIONS = 40  # a patient
PLAIN_KEPT = 0.15  # of the normal beats that are on time and like their template
PLAIN_WEIGHT = PLAIN_KEPT**-0.5
UNALTERED_WEIGHT = 2.0
ENOUGH_OF_A_KIND = 800
SINE_BREADTH = 8.5  # in samples: QRS and T have merged into one wave


class Examples(NamedTuple):
    values: Trace
    labels: NDArray[np.int64]
    weights: Samples


def draw_excerpt(patient: Patient, noises: list[Samples], rng: np.random.Generator) -> Excerpt:
    turn = rng.uniform(0, np.pi) if rng.random() < 0.65 else 0.0
    speed = np.exp(rng.normal(0, 0.14))
    seconds = SHORT_EXCERPT_S if rng.random() < 0.3 else EXCERPT_S
    excerpt = patient.excerpt(seconds * speed, rng, turn, ectopic=rng.random() < 0.6).sped_up(speed)
    if rng.random() < 0.36:
        excerpt = retime(excerpt, rng, stops=False)
    if rng.random() < 0.12:
        excerpt = disturbances.drift_axis(excerpt, rng)
    elif rng.random() < 0.08:
        excerpt = disturbances.change_posture(excerpt, rng)
    if rng.random() < 0.04:
        excerpt = disturbances.raise_t_waves(excerpt, rng)
    if rng.random() < 0.15:
        excerpt = disturbances.narrow_band(excerpt, rng)
    if rng.random() < 0.03:
        excerpt = disturbances.clip(excerpt, rng, 0.3)
    if rng.random() < 0.5:
        excerpt = disturbances.add_noise(excerpt, noises, rng, 0.1, 8)
    if rng.random() < 0.08:
        excerpt = disturbances.add_shaking(excerpt, rng)
    if rng.random() < 0.05:
        excerpt = disturbances.vary_gain(excerpt, rng, 6)
    elif rng.random() < 0.03:
        excerpt = disturbances.move_electrode(excerpt, rng)
    if rng.random() < 0.1:
        excerpt = disturbances.spoil_opening(excerpt, noises, rng)
    return disturbances.add_hum(excerpt, rng) if rng.random() < 0.05 else excerpt


def excerpt_examples(
    excerpt: Excerpt, verifier: Trace, baseline: str, weight: float, rng: np.random.Generator
) -> Examples:
    """A false detection is taught as Q."""
    _, beats = capture_features(excerpt.mixed(), excerpt.fs, verifier, baseline)
    truth = np.array([*map(LABELS.index, excerpt.labels), Q])[match_beats(excerpt.times, beats.times)]
    values = beats.values[:, : len(FEATURES)]
    timing, likeness = (values[:, FEATURES.index(name)] for name in ("rr_over_sinus", "slope_likeness"))
    plain = (truth == N) & (timing > 0.93) & (likeness > 0.9) & (beats.times > 5)
    keep = outside(beats.times, excerpt.skipped) & (~plain | (rng.random(len(plain)) < PLAIN_KEPT))
    # An excerpt may open in the middle of a tachycardia, and then nothing shows that its beats are early.
    keep &= (truth != S) | (values[:, FEATURES.index("rr_over_anchor")] < 0.95) | (timing < 0.95)
    # Likewise for a VT that has become the usual beat, unless it is too broad to be anything else.
    share, breadth = (values[:, FEATURES.index(name)] for name in ("cluster_share", "breadth"))
    keep &= (truth != V) | (likeness < 0.93) | (share < 0.6) | (breadth > SINE_BREADTH) | (timing < 0.9)
    return Examples(values[keep], truth[keep], np.where(plain, weight * PLAIN_WEIGHT, weight)[keep])


def join(parts: list[Examples]) -> Examples:
    return Examples(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def gather_examples(
    patient: Patient, noises: list[Samples], verifier: Trace, baseline: str, seed: int
) -> Examples:
    rng = np.random.default_rng([seed, len(patient.labels)])
    parts = [excerpt_examples(patient.whole(), verifier, baseline, UNALTERED_WEIGHT, rng)]
    parts += [
        excerpt_examples(draw_excerpt(patient, noises, rng), verifier, baseline, 1, rng)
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
    by_feature = np.asfortranarray(examples.values)  # as a split reads them
    forest.fit(by_feature, examples.labels, sample_weight=examples.weights)
    arrays = flatten_forest(forest)
    odds = np.zeros((len(arrays["leaf_odds"]), len(LABELS)), dtype=np.float32)
    odds[:, forest.classes_] = arrays["leaf_odds"]
    return {**arrays, "leaf_odds": odds}
