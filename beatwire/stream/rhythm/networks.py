"""The small learned parts: one-dimensional convolutional networks with 8-bit weights.

Each layer steps two positions at a time. The last is linear, and its means over positions are the log odds.
A first layer as wide as its input makes an ordinary perceptron.
"""

from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from beatwire.stream.compiled.intrinsics import stack_floats
from beatwire.stream.compiled.jit import Record, python_kernel
from beatwire.stream.records import Trace

GROUP = 4  # channels computed together; every layer has a multiple of this
FIRST = cast(int, np.int64(0))  # of the outputs
MOST_LAYERS = 5

Layers = Sequence[tuple[int, int]]  # the width and the channels of each

SHAPE = np.dtype(
    [
        ("layers", "i4"),
        ("widths", "i4", MOST_LAYERS),
        ("channels", "i4", MOST_LAYERS),
        ("scales", "f4", MOST_LAYERS),
    ],
    align=True,
)


class Network(NamedTuple):
    layers: Layers
    scales: Sequence[float]  # of each layer's codes
    codes: NDArray[np.int8]  # for each layer and channel: the weights, then the bias


def network_dtype(layers: Layers) -> np.dtype[np.void]:
    inputs = [1, *(channels for _, channels in layers)]
    size = sum((width * fed + 1) * channels for (width, channels), fed in zip(layers, inputs, strict=False))
    return np.dtype([("shape", SHAPE), ("codes", "i1", size)], align=True)


def install_network(slot: Record, network: Network) -> None:
    count = len(network.layers)
    shape = slot["shape"]
    shape["layers"] = count
    shape["widths"][:count], shape["channels"][:count] = zip(*network.layers, strict=True)
    shape["scales"][:count] = network.scales
    slot["codes"] = network.codes


@python_kernel
def log_odds(shape: Record, codes: NDArray[np.int8], inputs: Trace, output: int) -> float:
    weights, fed, made = stack_floats(), stack_floats(), stack_floats()
    for at in range(len(inputs)):
        fed[at] = inputs[at]
    length, depth, used = len(inputs), 1, 0
    for layer in range(shape.layers):
        last = layer == shape.layers - 1
        floor = np.float32(-np.inf if last else 0.0)
        stride = depth if last else 2 * depth
        channels, span, scale = shape.channels[layer], shape.widths[layer] * depth, shape.scales[layer]
        length = (length * depth - span) // stride + 1
        row = span + 1
        for at in range(channels * row):
            weights[at] = codes[np.uint64(used + at)] * scale
        for position in range(length):
            for channel in range(0, channels, GROUP):
                first = channel * row
                a, b = weights[first + span], weights[first + row + span]
                c, d = weights[first + 2 * row + span], weights[first + 3 * row + span]
                for tap in range(span):
                    value = fed[position * stride + tap]
                    a += value * weights[first + tap]
                    b += value * weights[first + row + tap]
                    c += value * weights[first + 2 * row + tap]
                    d += value * weights[first + 3 * row + tap]
                out = position * channels + channel
                made[out], made[out + 1] = max(a, floor), max(b, floor)
                made[out + 2], made[out + 3] = max(c, floor), max(d, floor)
        fed, made = made, fed
        depth = channels
        used += channels * row
    total = 0.0
    for position in range(length):
        total += fed[position * depth + output]
    return total / length
