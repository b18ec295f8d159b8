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
    source, zero = 0, np.float32(0)
    for layer in range(2):
        width, units = layers[layer], layers[layer + 1]
        biases = at + width * units
        # Four units at once read each input once. Unsigned indices spare numba's check for negative ones.
        for unit in range(0, units, 4):
            first, step, fed = np.uint64(at + unit * width), np.uint64(width), np.uint64(source)
            a = b = c = d = zero
            for k in range(step):
                value = x[fed + k]
                a += value * weights[first + k]
                b += value * weights[first + step + k]
                c += value * weights[first + step + step + k]
                d += value * weights[first + step + step + step + k]
            for k, total in enumerate((a, b, c, d)):
                x[np.uint64(source + width + unit + k)] = max(
                    total + weights[np.uint64(biases + unit + k)], zero
                )
        source, at = source + width, biases + units
    width, units = layers[2], layers[3]
    for unit in range(units):
        odds = dot(weights, at + unit * width, x, source, width) + weights[at + width * units + unit]
        x[source + width + unit] = max(odds, LEAST_LOG_ODDS)
    return source + width
