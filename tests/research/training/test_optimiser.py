import numpy as np
import pytest

from beatwire.research.training.optimiser import Rows, fit_network, forward, gradients, pack
from beatwire.stream.compiled.jit import python_kernel
from beatwire.stream.network import run_network

LAYERS = (16, 16, 8, 2)


@python_kernel
def run(weights, x):
    return run_network(weights, 0, LAYERS, x)


def fitted(steps):
    """A network that tells the signs of two inputs, though half of its answers are withheld."""
    rng = np.random.default_rng(0)
    features = np.float32(rng.normal(5, 3, (2000, 13)))
    truth = features[:, :2] > 5
    rows = Rows("x/1", "x", features, np.float32(np.where(rng.random(truth.shape) < 0.5, np.nan, truth)))
    return fit_network(LAYERS, [rows], {"x": 1}, rng, steps=steps, decay=0.05, jitter=0.05), rows, truth


def test_the_kernel_agrees_with_the_network_that_was_fitted():
    parameters, rows, truth = fitted(400)
    table = np.zeros((200, sum(LAYERS)), np.float32)
    table[:, :13] = rows.features[:200]
    live = np.array([row[run(pack(LAYERS, parameters), row) :] for row in table])
    assert live == pytest.approx(forward(parameters, rows.features[:200])[-1], abs=1e-3)
    assert np.mean((live > 0) == truth[:200]) > 0.95


def test_gradients_are_those_of_the_loss_on_the_known_answers():
    parameters, rows, _ = fitted(3)
    parameters, answers = [np.float64(part) for part in parameters], 0.25 + 0.5 * rows.answers

    def loss(layer, nudge):
        odds = forward([p + nudge if at == layer else p for at, p in enumerate(parameters)], rows.features)[
            -1
        ]
        return np.nansum(np.logaddexp(0, odds) - answers * odds) / len(odds)

    for layer, slope in enumerate(gradients(parameters, rows.features, answers)):
        nudge = 1e-7 * np.random.default_rng(layer).normal(size=slope.shape)
        assert (loss(layer, nudge) - loss(layer, -nudge)) / 2 == pytest.approx(
            np.sum(slope * nudge), rel=1e-2
        )
