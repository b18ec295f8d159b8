"""Fits the networks that find wave boundaries, one look after another, each on the errors of the last."""

import functools
from collections.abc import Callable, Mapping

import numpy as np
from numba import from_dtype, types
from numpy.typing import NDArray

from beatwire.errors import BeatwireError
from beatwire.models.modelfile import ModelFile
from beatwire.models.waves import KIND
from beatwire.research.training.wave_examples import Beats, vary
from beatwire.stream.compiled.jit import compile_entry
from beatwire.stream.records import Trace
from beatwire.stream.vitals import delineation
from beatwire.stream.vitals.delineation import BOUNDARY, LAYERS, LOG_ERROR, LOG_ODDS, LOOKS, SHIFT, TYPICAL
from beatwire.stream.vitals.median_beat import LENGTH

CREDIT = (
    "Fitted on the Lobachevsky University Database (Kalyakulina et al. 2020), marked by its cardiologists."
)
VARIATIONS = 12
STEPS = 6000
BATCH = 128
RATE_OF_LEARNING, DECAY = 0.006, 0.05
MARK_OF = (0, 1, 2, 4)  # each boundary's column in `Beats.marks`


def fit_waves(patients: Mapping[str, Beats], seed: int) -> ModelFile:
    if not any(len(beats.rr) for beats in patients.values()):
        raise BeatwireError("there are no marked beats to learn from; download ludb again")
    rng = np.random.default_rng(seed)
    real = Beats(*map(np.concatenate, zip(*patients.values(), strict=True)))
    parts = [real, real, *(vary(real, rng) for _ in range(VARIATIONS))]
    levels, rr, marks = map(np.concatenate, zip(*parts, strict=True))
    found = np.zeros((len(rr), len(TYPICAL)), BOUNDARY)
    found["place"] = TYPICAL
    inputs, centres = np.empty((len(rr), LAYERS[0]), np.float32), np.empty(len(rr))
    weights: list[Trace] = []
    for look in LOOKS:
        boundary, stride, _ = look
        # New patients start further off than those that the last network was fitted on.
        shaken = found["place"][:, boundary] + rng.laplace(0, 0.7 * stride, len(rr))
        found["place"][:, boundary] = np.clip(shaken, 0, LENGTH - 1)
        _load_describe()(levels, rr, found, look, inputs, centres)
        shifts = ((marks[:, MARK_OF[boundary]] - centres) / stride).astype(np.float32)
        layers = _fit_network(inputs, shifts, rng)
        moved = centres + stride * _forward(layers, inputs)[-1][:, SHIFT]
        found["place"][:, boundary] = np.clip(moved, 0, LENGTH - 1)
        weights += [part.T.ravel() for part in layers]
    arrays = {"weights": np.concatenate(weights).astype(np.float16)}
    return ModelFile(KIND, [], list(patients), {"seed": seed, "credit": CREDIT}, arrays)


@functools.cache
def _load_describe() -> Callable[..., None]:
    table, column = types.float32[:, ::1], types.float64[::1]
    arguments = table, column, from_dtype(BOUNDARY)[:, ::1], types.UniTuple(types.int64, 3), table, column
    return compile_entry(delineation.describe_rows, types.void(*arguments))


def _forward(layers: list[Trace], inputs: Trace) -> list[Trace]:
    """`layers` holds each layer's matrix and then its biases. Return the inputs and every layer's outputs."""
    values = [inputs]
    for at in range(0, len(layers), 2):
        total = values[-1] @ layers[at] + layers[at + 1]
        values.append(total if at + 2 == len(layers) else np.maximum(total, 0, out=total))
    return values


def _loss_slopes(outputs: Trace, shifts: Trace) -> Trace:
    """Of the absolute error, its Laplace likelihood, and the cross-entropy of the wave being there."""
    present = ~np.isnan(shifts)
    miss = np.where(present, outputs[:, SHIFT] - shifts, 0)
    precision = np.exp(-np.clip(outputs[:, LOG_ERROR], -2, 4))
    slopes = np.empty_like(outputs)
    slopes[:, SHIFT] = np.clip(4 * miss, -1, 1) * np.sqrt(precision)
    slopes[:, LOG_ERROR] = 0.5 * present * np.maximum(1 - np.abs(miss) * precision, -8)
    slopes[:, LOG_ODDS] = 0.5 * (1 + np.tanh(outputs[:, LOG_ODDS] / 2)) - present
    slopes /= len(shifts)
    return slopes


def _fit_network(inputs: Trace, shifts: Trace, rng: np.random.Generator) -> list[Trace]:
    """Adam, with weight decay and a step that falls to nothing."""
    shapes = [shape for k in range(3) for shape in (LAYERS[k : k + 2], LAYERS[k + 1 : k + 2])]
    edges = np.cumsum([np.prod(shape) for shape in shapes])
    weights, slopes, mean, square = np.zeros((4, edges[-1]), np.float32)

    def split(flat: NDArray[np.float32]) -> list[Trace]:
        return [part.reshape(shape) for part, shape in zip(np.split(flat, edges[:-1]), shapes, strict=True)]

    layers, layer_slopes = split(weights), split(slopes)
    for matrix in layers[::2]:
        matrix[:] = rng.normal(0, len(matrix) ** -0.5, matrix.shape)
    for done, rows in enumerate(rng.integers(len(inputs), size=(STEPS, BATCH))):
        values = _forward(layers, inputs[rows])
        error = _loss_slopes(values[-1], shifts[rows])
        for k in (2, 1, 0):
            layer_slopes[2 * k][:], layer_slopes[2 * k + 1][:] = values[k].T @ error, error.sum(axis=0)
            if k:
                error = (error @ layers[2 * k].T) * (values[k] > 0)
        mean += 0.1 * (slopes - mean) + 1e-20  # which keeps clear of denormal numbers
        square += 0.01 * (slopes * slopes - square) + 1e-20
        step = RATE_OF_LEARNING * min(1, (done + 1) / 100) * (1 - done / STEPS)
        weights -= step * (mean / (np.sqrt(square / (1 - 0.99 ** (done + 1))) + 1e-8) + DECAY * weights)
    return layers
