"""Two ways to train wavelet-mlp's perceptron on squared error."""

from collections.abc import Callable

import numpy as np

from beatwire.models.papers.network import Network, forward, weight_count, with_bias
from beatwire.stream.source import Samples


def error_and_gradient(weights: Samples, inputs: Samples, targets: Samples) -> tuple[float, Samples]:
    outputs, hidden, second = forward(weights, inputs)
    miss = outputs - targets
    inner = (miss @ second[:-1].T) * (1 - hidden[:, :-1] ** 2)
    gradient = np.concatenate(((inputs.T @ inner).ravel(), (hidden.T @ miss).ravel()))
    return float((miss**2).mean()), gradient * 2 / miss.size


def jacobian(weights: Samples, inputs: Samples) -> Samples:
    """The slope of every output of every row against every weight."""
    outputs, hidden, second = forward(weights, inputs)
    first_layer = np.einsum("ri,rh,ho->roih", inputs, 1 - hidden[:, :-1] ** 2, second[:-1])
    second_layer = np.einsum("rh,op->rohp", hidden, np.eye(outputs.shape[1]))
    return np.hstack([layer.reshape(outputs.size, -1) for layer in (first_layer, second_layer)])


def gradient_descent(weights: Samples, inputs: Samples, targets: Samples) -> Samples:
    """With momentum and an adaptive rate, as MATLAB's `traingdx` does."""
    rate, momentum = 0.01, 0.9
    step = np.zeros_like(weights)
    error, gradient = error_and_gradient(weights, inputs, targets)
    for _ in range(1000):
        step = momentum * step - (1 - momentum) * rate * gradient
        new_error, new_gradient = error_and_gradient(weights + step, inputs, targets)
        if new_error > 1.04 * error:
            rate *= 0.7
            step[:] = 0
            continue
        if new_error < error:
            rate *= 1.05
        weights, error, gradient = weights + step, new_error, new_gradient
    return weights


def levenberg_marquardt(weights: Samples, inputs: Samples, targets: Samples) -> Samples:
    """As MATLAB's `trainlm` does."""
    damping = 1e-3
    error, gradient = error_and_gradient(weights, inputs, targets)
    for _ in range(100):
        if np.linalg.norm(gradient) < 1e-7:
            break
        slopes = jacobian(weights, inputs)
        curvature = slopes.T @ slopes
        while True:
            step = np.linalg.solve(curvature + damping * np.eye(len(weights)), -gradient * targets.size / 2)
            new_error, new_gradient = error_and_gradient(weights + step, inputs, targets)
            if new_error < error:
                break
            damping *= 10
            if damping > 1e10:
                return weights
        damping = max(damping / 10, 1e-10)
        weights, error, gradient = weights + step, new_error, new_gradient
    return weights


Algorithm = Callable[[Samples, Samples, Samples], Samples]


def fit_network(
    rows: Samples, classes: np.ndarray, codes: Samples, algorithm: Algorithm, seed: int
) -> Network:
    low, high = rows.min(axis=0), rows.max(axis=0)
    centre, scale = (high + low) / 2, np.where(high > low, (high - low) / 2, 1.0)
    start = np.random.default_rng(seed).uniform(-0.5, 0.5, weight_count(rows.shape[1], codes.shape[1]))
    return Network(algorithm(start, with_bias((rows - centre) / scale), codes[classes]), centre, scale, codes)
