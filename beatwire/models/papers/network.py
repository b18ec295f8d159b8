"""A perceptron with one tanh layer and linear outputs."""

from dataclasses import dataclass

import numpy as np

from beatwire.stream.source import Samples

HIDDEN = 10


def weight_count(inputs: int, outputs: int) -> int:
    return (inputs + 1) * HIDDEN + (HIDDEN + 1) * outputs


def with_bias(rows: Samples) -> Samples:
    return np.concatenate((rows, np.ones((len(rows), 1))), axis=1)


def forward(weights: Samples, inputs: Samples) -> tuple[Samples, Samples, Samples]:
    """Outputs, hidden activity, and the output layer's weights. `inputs` ends in a column of ones."""
    split = inputs.shape[1] * HIDDEN
    second = weights[split:].reshape(HIDDEN + 1, -1)
    hidden = with_bias(np.tanh(inputs @ weights[:split].reshape(-1, HIDDEN)))
    return hidden @ second, hidden, second


@dataclass(frozen=True)
class Network:
    weights: Samples
    centre: Samples  # with `scale`, maps each feature's training range to -1..1
    scale: Samples
    codes: Samples  # the outputs that stand for each class

    def predict_proba(self, rows: Samples) -> Samples:
        """Each class's share rises as the outputs near its code."""
        outputs = forward(self.weights, with_bias((rows - self.centre) / self.scale))[0]
        distances = ((outputs[:, np.newaxis] - self.codes) ** 2).sum(axis=2)
        closeness = np.exp(distances.min(axis=1, keepdims=True) - distances)
        return closeness / closeness.sum(axis=1, keepdims=True)
