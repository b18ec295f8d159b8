"""Gradient descent for the networks of `stream.rhythm.networks`."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from beatwire.stream.records import Trace
from beatwire.stream.rhythm.networks import Layers, Network

Weights = list[Trace]  # for each layer, a matrix and then its biases
Batch = tuple[Trace, NDArray[Any]]  # inputs, and a column of truth for each output in use; NaN is unknown

STEP = 0.01
DOUBT = 0.01  # in every label, which keeps the log odds bounded


def forward(layers: Layers, weights: Weights, inputs: Trace) -> tuple[Trace, list[Trace], list[Trace]]:
    """Return the log odds, and each layer's patches and outputs."""
    patches, outputs = [], []
    rows, depth = len(inputs), 1
    fed = inputs
    for layer, (width, channels) in enumerate(layers):
        last = layer == len(layers) - 1
        windows = sliding_window_view(fed.reshape(rows, -1), width * depth, axis=1)
        patches.append(windows[:, :: depth if last else 2 * depth].reshape(-1, width * depth))
        fed = patches[-1] @ weights[2 * layer] + weights[2 * layer + 1]
        outputs.append(fed if last else np.maximum(fed, 0, out=fed))
        depth = channels
    return fed.reshape(rows, -1, depth).mean(axis=1), patches, outputs


def gradients(layers: Layers, weights: Weights, batch: Batch) -> Weights:
    """Of the mean cross-entropy."""
    inputs, truth = batch
    odds, patches, outputs = forward(layers, weights, inputs)
    rows = len(inputs)
    asked = truth.shape[1]
    miss = np.nan_to_num(0.5 * (1 + np.tanh(odds[:, :asked] / 2)) - np.clip(truth, DOUBT, 1 - DOUBT))
    error = np.zeros_like(outputs[-1])
    error[:, :asked] = np.repeat(miss, len(error) // rows, axis=0) / len(error)
    found: Weights = []
    for layer in reversed(range(len(layers))):
        found += [np.ones(len(error), np.float32) @ error, patches[layer].T @ error]
        if layer == 0:
            break
        below = outputs[layer - 1]
        width, depth, stride = layers[layer][0], below.shape[1], 1 if layer == len(layers) - 1 else 2
        spread = (error @ weights[2 * layer].T).reshape(rows, -1, width, depth)
        summed = np.zeros_like(below).reshape(rows, -1, depth)
        for tap in range(width):
            summed[:, tap : tap + stride * spread.shape[1] : stride] += spread[:, :, tap]
        error = summed.reshape(below.shape) * (below > 0)
    return found[::-1]


def fit_weights(
    layers: Layers, draw: Callable[[], Batch], steps: int, decay: float, random: np.random.Generator
) -> Weights:
    """Adam, with weight decay and a step that falls to nothing."""
    weights: Weights = []
    depth = 1
    for width, channels in layers:
        matrix = random.normal(0, np.sqrt(2 / (width * depth)), (width * depth, channels))
        weights += [matrix.astype(np.float32), np.zeros(channels, np.float32)]
        depth = channels
    weights[-2] /= 4
    means, squares = [0 * w for w in weights], [0 * w for w in weights]
    for done in range(steps):
        step = STEP * min(1, (done + 1) / 100) * (1 - done / steps)
        slopes = gradients(layers, weights, draw())
        for weight, slope, mean, square in zip(weights, slopes, means, squares, strict=True):
            mean += 0.1 * (slope - mean)
            square += 0.01 * (slope * slope - square)
            weight -= step * (mean / (np.sqrt(square / (1 - 0.99 ** (done + 1))) + 1e-8) + decay * weight)
            weight[np.abs(weight) < 1e-12] = 0  # denormal numbers are slow
    return weights


def quantise(layers: Layers, weights: Weights) -> Network:
    blocks = [np.vstack(pair).T for pair in zip(weights[::2], weights[1::2], strict=True)]
    scales = [float(f"{np.abs(block).max() / 126:.4g}") for block in blocks]
    codes = [np.rint(block / scale).ravel() for block, scale in zip(blocks, scales, strict=True)]
    return Network(layers, scales, np.concatenate(codes).astype(np.int8))
