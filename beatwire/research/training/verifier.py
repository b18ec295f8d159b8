"""Fits the verifier in rounds. Each detects with the last round's network, and learns from its mistakes."""

import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d, median_filter, uniform_filter1d
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPClassifier

from beatwire.research.evaluation.scoring import TOLERANCE_S, outside
from beatwire.research.training import disturbances
from beatwire.research.training.capture import Captured, capture_features
from beatwire.research.training.excerpts import Excerpt, Patient
from beatwire.research.training.synthesis import retime
from beatwire.stream.qrs.verifier import INPUTS, LAYERS, NAMES
from beatwire.stream.records import Trace
from beatwire.stream.signal.slope import design_filter
from beatwire.stream.source import Samples

EXCERPT_S, SHORT_EXCERPT_S = 60.0, 10.0  # short ones teach the opening of a stream
FINAL_ROUNDS = 2
ROUNDS = (  # excerpts, and the learning rate of each pass over them
    (400, (3e-3,) * 3),
    (1000, (2e-3,) * 3),
    (4000, (2e-3, 2e-3, 1e-3, 5e-4)),
    (9000, (1e-3,) * 4 + (5e-4, 3e-4, 1e-4, 3e-5)),
    *[(6000, (1e-3, 1e-3, 7e-4, 5e-4, 5e-4, 3e-4, 2e-4, 1e-4, 5e-5, 2e-5))] * FINAL_ROUNDS,
)
STEPS = sum(excerpts for excerpts, _ in ROUNDS)
PLAIN_SHARE = 0.4  # of the final rounds' excerpts: real rhythms in recorded noise, as most wearers give
WHOLE_IMPORTANCE = 3.0  # of the unaltered records in those rounds
NOISY = 0.15  # the noise's slope over the QRS's, above which a beat's shape cannot be judged
RIVALRY, GAIN, LOUDNESS, SINCE, EARNED, LATELY, SIZE = (
    NAMES.index(name) - len(NAMES) + INPUTS
    for name in ("rivalry", "gain", "loudness", "soonness", "earned", "typical_lately", "over_usual_beat")
)
FALSE_IN_NOISE = 2.0  # importance: a false beat can raise an alert, while the noise explains a missed one
CHANGED_HEART = 3.0  # importance of clean beats in place of the usual ones: VT, or a drop in gain
EASY, EASY_KEPT = 0.01, 0.2
EAGERNESS = 0.05  # added to the log odds of a QRS, so that missed and false beats are about as common


def first_guess() -> Trace:
    """A network that accepts whatever is steep and not too soon."""
    layers = [np.zeros((LAYERS[k], LAYERS[k + 1])) for k in range(3)]
    biases = [np.zeros(units) for units in LAYERS[1:]]
    layers[0][GAIN, 0], biases[0][0] = -10, -3.5
    layers[0][SINCE, 1], biases[0][1] = 10, -13
    layers[1][:2, 0] = 1
    layers[2][0, 0], biases[2][:] = -5, (4, -4)
    return _pack(layers, biases)


def _pack(layers: list[Samples], biases: list[Samples]) -> Trace:
    parts = [part for layer, bias in zip(layers, biases, strict=True) for part in (layer.T.ravel(), bias)]
    weights = np.concatenate(parts).astype(np.float32)
    return np.where(np.abs(weights) < 1e-12, np.float32(0), weights)  # denormal numbers are slow


def draw_excerpt(patient: Patient, noises: list[Samples], rng: np.random.Generator) -> Excerpt:
    turn = rng.uniform(0, np.pi) if rng.random() < 0.6 else 0.0
    speed = np.exp(rng.uniform(-0.9, 1.05) if rng.random() < 0.1 else rng.normal(0, 0.14))
    seconds = SHORT_EXCERPT_S if rng.random() < 0.3 else EXCERPT_S
    excerpt = patient.excerpt(seconds * speed, rng, turn, ectopic=rng.random() < 0.5).sped_up(speed)
    if rng.random() < 0.05:
        empty = Excerpt(excerpt.fs, np.zeros(len(excerpt.signal)), np.empty(0), excerpt.labels[:0], [])
        hum = np.sin(2 * np.pi * rng.choice([50, 60, rng.uniform(0.1, 0.7)]) * empty.clock) * (
            rng.random() < 0.3
        )
        return replace(
            empty, noise=hum + disturbances.make_noise(empty, noises, rng) * 10 ** rng.uniform(-4, 2)
        )
    if rng.random() < 0.36:
        excerpt = retime(excerpt, rng, stops=True)
    if rng.random() < 0.12:
        excerpt = disturbances.raise_t_waves(excerpt, rng)
    if rng.random() < 0.08:
        excerpt = disturbances.drift_axis(excerpt, rng)
    if rng.random() < 0.15:
        excerpt = disturbances.narrow_band(excerpt, rng)
    if rng.random() < 0.05:
        excerpt = disturbances.clip(excerpt, rng, 0.08)
    if rng.random() < 0.35:
        excerpt = disturbances.add_noise(excerpt, noises, rng, 0.1, 2)
    if rng.random() < 0.42:
        excerpt = disturbances.add_noise(excerpt, noises, rng, 2, 20)
    elif rng.random() < 0.22:
        excerpt = disturbances.add_shaking(excerpt, rng)
    if rng.random() < 0.12:
        excerpt = disturbances.vary_gain(excerpt, rng, 20 if rng.random() < 0.25 else 6)
    elif rng.random() < 0.05:
        excerpt = disturbances.move_electrode(excerpt, rng)
    if rng.random() < 0.1:
        excerpt = disturbances.add_accidents(excerpt, rng)
    if rng.random() < 0.08:
        excerpt = disturbances.spoil_opening(excerpt, noises, rng)
    return disturbances.add_hum(excerpt, rng) if rng.random() < 0.1 else excerpt


def draw_plain_excerpt(patient: Patient, noises: list[Samples], rng: np.random.Generator) -> Excerpt:
    seconds = SHORT_EXCERPT_S if rng.random() < 0.4 else EXCERPT_S
    excerpt = patient.excerpt(seconds, rng, rng.uniform(0, np.pi) * rng.integers(2), rng.random() < 0.6)
    return disturbances.add_noise(excerpt, noises, rng, *((3, 20) if rng.random() < 0.7 else (0.1, 3)))


def noise_share(excerpt: Excerpt, times: Samples) -> Samples:
    """The added noise's slope around each time, over the slope of the last beats."""
    if excerpt.noise is None or len(excerpt.times) == 0:
        return np.full(len(times), 0.0 if excerpt.noise is None else np.inf)

    def steepness(signal: Samples, seconds: float) -> Samples:
        slope = np.convolve(np.diff(signal), design_filter(round(excerpt.fs, -1))[0], "same")
        return uniform_filter1d(np.abs(slope), round(seconds * excerpt.fs))  # type: ignore[no-any-return]

    def at(values: Samples, moments: Samples) -> Samples:
        return values[np.clip((moments * excerpt.fs).astype(int), 0, len(values) - 1)]

    qrs = median_filter(
        at(maximum_filter1d(steepness(excerpt.signal, 0.05), round(0.1 * excerpt.fs)), excerpt.times), 5
    )
    latest = np.maximum(np.searchsorted(excerpt.times, times) - 1, 0)
    return at(steepness(excerpt.noise, 1.0), times - 0.2) / (qrs[latest] + 1e-12)


def _is_qrs(excerpt: Excerpt, candidates: Captured) -> NDArray[np.bool_]:
    if len(excerpt.times) == 0:
        return np.zeros(len(candidates.times), dtype=bool)
    beats = np.searchsorted((excerpt.times[:-1] + excerpt.times[1:]) / 2, candidates.times)
    own = np.abs(candidates.times - excerpt.times[beats])
    closest = np.full(len(excerpt.times), np.inf)
    np.minimum.at(closest, beats, own)
    nearest = own <= closest[beats]
    # A P wave can lie within the tolerance, but then something larger follows it.
    truth = (own < 0.07) | (nearest & (own < TOLERANCE_S) & (candidates.values[:, RIVALRY] < 0.2))
    # Either flank of a wide ventricular beat will do, but only one of them.
    flank = (excerpt.labels[beats] == "V") & (own < TOLERANCE_S) & (candidates.values[:, LOUDNESS] > -0.3)
    first_accepted = np.full(len(excerpt.times), np.inf)
    accepted = (candidates.certainties >= 0.5) & (own < TOLERANCE_S)
    np.minimum.at(first_accepted, beats[accepted], candidates.times[accepted])
    return (truth | flank) & (candidates.times <= first_accepted[beats])  # type: ignore[no-any-return]


def _examples(excerpt: Excerpt, weights: Trace, rng: np.random.Generator) -> tuple[Trace, Trace, Trace]:
    candidates, _ = capture_features(excerpt.mixed(), excerpt.fs, weights)
    if len(candidates.times) == 0:
        return np.empty((0, INPUTS), np.float32), np.empty((0, 2), np.float32), np.empty(0, np.float32)
    truth = _is_qrs(excerpt, candidates)
    easy = np.abs(candidates.certainties - truth) < EASY
    keep = outside(candidates.times, excerpt.skipped) & (candidates.times < excerpt.duration - 0.1)
    keep &= ~easy | (rng.random(len(easy)) < EASY_KEPT) | (candidates.times < 3)
    keep &= (candidates.times > 0.12) | truth  # the excerpt may have cut a beat's mark off
    targets = np.c_[truth, noise_share(excerpt, candidates.times) > NOISY].astype(np.float32)
    importance = np.where(easy & (candidates.times >= 3), 1 / EASY_KEPT, 1).astype(np.float32)
    return candidates.values[keep, :INPUTS], targets[keep], importance[keep]


def _play_round(
    patients: list[Patient],
    noises: list[Samples],
    weights: Trace,
    excerpts: int,
    last: bool,
    rng: np.random.Generator,
    advance: Callable[[], None],
) -> list[tuple[Trace, Trace, Trace]]:
    examples = []
    for number in range(excerpts):
        draw = draw_plain_excerpt if last and rng.random() < PLAIN_SHARE else draw_excerpt
        examples.append(_examples(draw(patients[number % len(patients)], noises, rng), weights, rng))
        advance()
    for patient in patients if last else []:
        inputs, targets, importance = _examples(patient.whole(), weights, rng)
        examples.append((inputs, targets, WHOLE_IMPORTANCE * importance))
    return examples


def _learn(
    network: MLPClassifier,
    examples: list[tuple[Trace, Trace, Trace]],
    rates: tuple[float, ...],
    rng: np.random.Generator,
) -> Trace:
    inputs, targets, importance = (np.concatenate(part) for part in zip(*examples, strict=True))
    known, is_qrs, noisy = inputs[:, EARNED] > 0, targets[:, 0] > 0, targets[:, 1] > 0
    importance *= np.where(noisy & known & ~is_qrs, FALSE_IN_NOISE, 1).astype(np.float32)
    changed = (inputs[:, LATELY] < 0.7) | (inputs[:, SIZE] < -0.5)
    importance *= np.where(changed & is_qrs & ~noisy, CHANGED_HEART, 1).astype(np.float32)
    for rate in rates:
        network.set_params(learning_rate_init=rate, random_state=int(rng.integers(1 << 31)))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            network.fit(inputs, targets, sample_weight=importance)
    weights = _pack(network.coefs_, network.intercepts_)
    weights[-2] += EAGERNESS
    return weights


def fit_verifier(
    patients: list[Patient], noises: list[Samples], seed: int, advance: Callable[[], None]
) -> Trace:
    rng = np.random.default_rng(seed)
    weights = first_guess()
    network = MLPClassifier(LAYERS[1:-1], alpha=3e-3, batch_size=512, max_iter=1, warm_start=True)
    earlier: list[tuple[Trace, Trace, Trace]] = []
    for number, (excerpts, rates) in enumerate(ROUNDS, 1):
        last = number > len(ROUNDS) - FINAL_ROUNDS
        fresh = _play_round(patients, noises, weights, excerpts, last, rng, advance)
        weights = _learn(network, earlier + fresh, rates, rng)
        earlier = fresh
    return weights
