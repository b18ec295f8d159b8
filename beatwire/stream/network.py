"""Runs every neural network of the pipeline: two hidden layers of rectified units, and a linear one."""

import numpy as np

from beatwire.stream.compiled.intrinsics import dot
from beatwire.stream.compiled.jit import kernel
from beatwire.stream.records import Trace

# The inputs, then each layer's units. All but the last are multiples of `LANES`.
Layers = tuple[int, int, int, int]
LEAST_LOG_ODDS = -30.0


def count_weights(layers: Layers) -> int:
    return sum((layers[k] + 1) * layers[k + 1] for k in range(3))


@kernel
def run_network(weights: Trace, at: int, layers: Layers, x: Trace) -> int:
    """`x` holds the inputs, then room for each layer. Return where in it the log odds start.

    From `at` on, `weights` holds each layer's weights, unit by unit, and then its biases.
    """
    source = 0
    for layer in range(3):
        width, units = layers[layer], layers[layer + 1]
        biases = at + width * units
        floor = 0.0 if layer < 2 else LEAST_LOG_ODDS
        for unit in range(units):
            total = dot(weights, at + unit * width, x, source, width) + weights[np.uint64(biases + unit)]
            x[np.uint64(source + width + unit)] = total if total > floor else floor
        source, at = source + width, biases + units
    return source
