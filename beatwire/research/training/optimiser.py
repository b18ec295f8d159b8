"""Fits the rhythm stage's networks by gradient descent.

scikit-learn's perceptron cannot leave one of a row's answers unknown, and most rows here have such an answer.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from beatwire.stream.network import Layers
from beatwire.stream.records import Trace

Parameters = list[Trace]  # for each layer, a matrix and then its biases

LEARNING_RATE = 0.01
BATCH = 256
DOUBT = 0.01  # in every label, which keeps the log odds bounded


class Rows(NamedTuple):
    """Examples from one record."""

    name: str  # of the record, so that its patient can be held out
    source: str  # its kind, which sets how often it is drawn
    features: Trace
    answers: Trace  # a column for each output: 1, 0, or NaN for unknown


def forward(parameters: Parameters, inputs: Trace) -> list[Trace]:
    """The inputs, each hidden layer, and the log odds."""
    values = [inputs]
    for layer in range(3):
        total = values[-1] @ parameters[2 * layer] + parameters[2 * layer + 1]
        values.append(np.maximum(total, 0) if layer < 2 else total)
    return values


def gradients(parameters: Parameters, inputs: Trace, answers: Trace) -> Parameters:
    """Of the cross-entropy, summed over the known answers and averaged over the rows."""
    values = forward(parameters, inputs)
    miss = 0.5 * (1 + np.tanh(values[-1] / 2)) - np.clip(answers, DOUBT, 1 - DOUBT)
    error = np.nan_to_num(miss) / len(inputs)
    found: Parameters = []
    for layer in reversed(range(3)):
        found += [error.sum(axis=0), values[layer].T @ error]
        error = error @ parameters[2 * layer].T * (values[layer] > 0)
    return found[::-1]


def _chances(groups: Sequence[Rows], shares: Mapping[str, float]) -> NDArray[np.float64]:
    """Cumulative, for each row. A long recording counts for more, but not in proportion."""
    sizes: Any = Counter()
    for group in groups:
        sizes[group.name, group.source] += len(group.features)
    totals: Any = Counter()
    for (_, source), size in sizes.items():
        totals[source] += size**0.4
    each = [shares[g.source] / totals[g.source] / sizes[g.name, g.source] ** 0.6 for g in groups]
    cumulative = np.cumsum(np.repeat(each, [len(group.features) for group in groups]))
    return cumulative / cumulative[-1]  # type: ignore[no-any-return]


def fit_network(
    layers: Layers,
    groups: Sequence[Rows],
    shares: Mapping[str, float],
    rng: np.random.Generator,
    *,
    steps: int,
    decay: float,
    jitter: float,
) -> Parameters:
    """Adam, with weight decay, noise on the inputs, and a step that falls to nothing."""
    groups = [group for group in groups if len(group.features) and group.source in shares]
    cumulative = _chances(groups, shares)
    inputs, answers = (np.concatenate([group[column] for group in groups]) for column in (2, 3))
    sample = inputs[np.searchsorted(cumulative, rng.random(20 * BATCH))]
    centre, spread = sample.mean(axis=0), sample.std(axis=0) + np.float32(0.03)
    inputs = (inputs - centre) / spread
    parameters: Parameters = []
    for fed, units in zip((inputs.shape[1], *layers[1:-1]), layers[1:], strict=True):
        parameters += [
            rng.normal(0, np.sqrt(1 / fed), (fed, units)).astype(np.float32),
            np.zeros(units, np.float32),
        ]
    means, squares = [0 * p for p in parameters], [0 * p for p in parameters]
    for done in range(steps):
        picks = np.searchsorted(cumulative, np.sort(rng.random(BATCH)))
        noise = jitter * rng.standard_normal((BATCH, inputs.shape[1]), dtype=np.float32)
        slopes = gradients(parameters, inputs[picks] + noise, answers[picks])
        step = LEARNING_RATE * min(1, (done + 1) / 100) * (1 - done / steps)
        for values, slope, mean, square in zip(parameters, slopes, means, squares, strict=True):
            mean += 0.1 * (slope - mean)
            square += 0.01 * (slope * slope - square)
            values -= step * (mean / (np.sqrt(square / (1 - 0.99 ** (done + 1))) + 1e-8) + decay * values)
            values[np.abs(values) < 1e-12] = 0  # denormal numbers are slow
    parameters[0] /= spread[:, None]
    parameters[1] -= centre @ parameters[0]
    return parameters


def pack(layers: Layers, parameters: Parameters) -> Trace:
    """As `run_network` reads them. Inputs beyond the named ones get no weight."""
    first = np.pad(parameters[0], ((0, layers[0] - len(parameters[0])), (0, 0)))
    return np.concatenate([part.T.ravel() for part in (first, *parameters[1:])]).astype(np.float32)
