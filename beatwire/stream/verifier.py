"""A small neural network that says whether a candidate is a QRS, and whether noise hides it.

Every input is a ratio or a time, so neither gain nor polarity can matter.
"""

import numpy as np

from beatwire.stream.angle import TICKS_KEPT
from beatwire.stream.candidates import RECENT
from beatwire.stream.findings import RATE, TICK, WRAP, Trace
from beatwire.stream.jit import Record, kernel
from beatwire.stream.templates import CLUSTERS, SHAPE, match_shape
from beatwire.stream.vectors import TINY, balance, cosine, dot

AHEAD = 40  # samples of look-ahead: 220 ms
WAVE, CONTEXT = 40, 8  # inputs from the slope around the candidate, and from the ticks before it
SIZE = WAVE + CONTEXT  # the first input about size, ...
TIMING = SIZE + 15
LIKENESS = TIMING + 18
HINDSIGHT = LIKENESS + 15
INPUTS = HINDSIGHT + 8
LAYERS = (INPUTS, 64, 32, 2)
WEIGHTS = sum((LAYERS[k] + 1) * LAYERS[k + 1] for k in range(3))
ACTIVATIONS = sum(LAYERS)

RIVALRY, GAIN, LOUDNESS, SINCE = SIZE, SIZE + 1, SIZE + 5, TIMING  # inputs that training reads


@kernel
def _nearness(interval: float, expected: float) -> float:
    miss = (interval - expected) / (0.08 * expected)
    return 1 / (1 + miss * miss)


@kernel
def _log_ratio(a: float, b: float) -> float:
    return 0.5 * np.log(min(max(a / (b + TINY), 0.005), 200.0))  # type: ignore[no-any-return]


@kernel
def describe_size(
    x: Trace, candidate: Record, history: Record, angle: Record, slope: Trace, now: int
) -> None:
    own = candidate.steepness
    centre = int(candidate.centre + 0.5)
    at = (centre - AHEAD) & WRAP
    scale = np.float32(candidate.sign * 0.3 / own)
    for k in range(WAVE):
        value = (slope[at + 2 * k] + slope[at + 2 * k + 1]) * scale
        x[k] = min(max(value, np.float32(-2.5)), np.float32(2.5))
    tick = centre // TICK
    for k in range(CONTEXT):
        x[WAVE + k] = balance(np.float64(angle.tick_peaks[(tick - 2 - k) & (TICKS_KEPT - 1)]), own)
    loudest = roots = 0.0
    quietest = np.inf
    for age in range(24):
        slot = (now - age) & (TICKS_KEPT - 1)
        loudest = max(loudest, angle.tick_peaks[slot])
        roots += angle.tick_roots[slot]
        if age < 8:
            quietest = min(quietest, angle.tick_roots[slot])
    background = (roots / min(24, now + 1)) ** 2
    usual = history.steepness if history.beats > 0 else loudest
    core = dot(slope, at + AHEAD - 12, slope, at + AHEAD - 12, 24)
    x[RIVALRY] = balance(dot(slope, at, slope, at, 2 * AHEAD) - core, core)
    x[GAIN] = _log_ratio(own, usual)
    x[SIZE + 2] = _log_ratio(own, 4 * background)
    x[SIZE + 3] = balance(usual, 6 * background)
    x[SIZE + 4] = balance(own, 12 * quietest**2)
    x[LOUDNESS] = balance(own, loudest)
    x[SIZE + 6] = balance(candidate.height, 6 * own) * 2
    x[SIZE + 7] = candidate.lean * candidate.sign
    known = history.beats > 0
    x[SIZE + 8] = known * balance(own, history.last.steepness)
    x[SIZE + 9] = (history.beats > 1) * balance(own, history.earlier_steepness)
    x[SIZE + 10] = known * balance(own, np.float64(history.ordered_steepnesses[0]))
    x[SIZE + 11] = known * balance(candidate.height, history.height)
    x[SIZE + 12] = candidate.step * candidate.sign
    x[SIZE + 13] = candidate.swell
    x[SIZE + 14] = known * (candidate.swell - history.swell)


@kernel
def describe_timing(x: Trace, candidate: Record, history: Record) -> None:
    since = min((candidate.centre - history.last.centre) / RATE, 8.0)
    usual = np.float64(history.ordered_rrs[RECENT // 2])
    last = np.float64(history.rrs[(history.intervals - 1) % RECENT])
    earlier = np.float64(history.rrs[(history.intervals - 2) % RECENT])
    x[SINCE] = 0.4 / since
    x[TIMING + 1] = since / 4
    x[TIMING + 2] = 2 * balance(since, usual)
    x[TIMING + 3] = 2 * balance(since, last)
    x[TIMING + 4] = _nearness(since, usual)
    x[TIMING + 5] = _nearness(since, 2 * usual)  # a beat was missed
    x[TIMING + 6] = _nearness(since + last, usual)  # the last one was false
    x[TIMING + 7] = _nearness(since + last, 2 * usual)  # the last one was premature
    x[TIMING + 8] = _nearness(since, last)
    x[TIMING + 9] = _nearness(since, earlier)  # bigeminy
    x[TIMING + 10] = 4 * balance(
        np.float64(history.ordered_rrs[RECENT - 2]), np.float64(history.ordered_rrs[1])
    )
    x[TIMING + 11] = usual - 0.8
    x[TIMING + 12] = 2 * balance(last, usual)
    x[TIMING + 13] = candidate.breaks_after != history.last.breaks_before
    # False beats spoil those intervals, but seldom the ones between beats that look like the template.
    since = min((candidate.centre - history.last_typical) / RATE, 8.0)
    typical = np.float64(history.ordered_typical_rrs[RECENT // 2 - 1])
    x[TIMING + 14] = 2 * balance(since, typical)
    x[TIMING + 15] = _nearness(since, typical)
    x[TIMING + 16] = _nearness(since, 2 * typical)
    x[TIMING + 17] = 2 * balance(typical, usual)


@kernel
def describe_likeness(
    x: Trace, candidate: Record, history: Record, templates: Record, slope: Trace, noise: float, doubt: float
) -> None:
    centre = int(candidate.centre + 0.5)
    dominant = templates.clusters[templates.dominant]
    likeness, size, _ = match_shape(dominant, slope, centre)
    candidate.likeness = best = likeness
    best_size, best_weight = size, dominant.weight
    # A slight wave is a P or a T, and is not worth holding against every rare shape.
    if likeness < 0.9 and candidate.steepness > 0.25 * history.steepness:
        for k in range(CLUSTERS):
            if k != templates.dominant and templates.clusters[k].weight > 1.5:
                other, other_size, _ = match_shape(templates.clusters[k], slope, centre)
                if other > best:
                    best, best_size, best_weight = other, other_size, templates.clusters[k].weight
    at = (centre - SHAPE // 2 - 1) & WRAP
    echo = -np.inf
    for lag in range(3):
        echo = max(echo, dot(slope, at + lag, history.last_slope, 0, SHAPE))
    x[LIKENESS] = likeness
    x[LIKENESS + 1] = max(likeness, 0.0) ** 8
    x[LIKENESS + 2] = balance(size, 1.0)
    x[LIKENESS + 3] = max(best, 0.0) ** 6
    x[LIKENESS + 4] = balance(best_size, 1.0)
    x[LIKENESS + 5] = best_weight / (best_weight + 8)
    x[LIKENESS + 6] = cosine(echo, dot(slope, at + 1, slope, at + 1, SHAPE), history.last_energy) ** 3
    x[LIKENESS + 7] = max(history.likeness, 0.0) ** 4
    x[LIKENESS + 8] = max(history.last.likeness, 0.0) ** 4
    x[LIKENESS + 9] = 2 * (1 - history.last.certainty)
    x[LIKENESS + 10] = 2 * (1 - history.certainty)
    x[LIKENESS + 11] = dominant.weight / (dominant.weight + 8)
    x[LIKENESS + 12] = noise
    x[LIKENESS + 13] = 2 * doubt
    x[LIKENESS + 14] = history.swell
    for k in range(HINDSIGHT, INPUTS):
        x[k] = 0


@kernel
def describe_hindsight(x: Trace, candidate: Record, history: Record, following: Record) -> None:
    """For a second look at a rejected candidate, now that the next beat is known."""
    usual = np.float64(history.ordered_rrs[RECENT // 2])
    until = (following.centre - candidate.centre) / RATE
    whole = min((following.centre - history.last.centre) / RATE, 8.0)
    x[HINDSIGHT] = 1
    x[HINDSIGHT + 1] = 0.4 / until
    x[HINDSIGHT + 2] = 2 * balance(whole, usual)
    x[HINDSIGHT + 3] = _nearness(until, usual)
    x[HINDSIGHT + 4] = _nearness(whole, usual)
    x[HINDSIGHT + 5] = _nearness(whole, 2 * usual)
    x[HINDSIGHT + 6] = 2 * (1 - following.certainty)
    x[HINDSIGHT + 7] = balance(candidate.steepness, following.steepness)


@kernel
def run_network(weights: Trace, x: Trace) -> tuple[float, float]:
    """`x` holds the inputs, then room for each layer. Return the chances of a QRS, and of noise."""
    source = at = 0
    for layer in range(3):
        width, units = LAYERS[layer], LAYERS[layer + 1]
        biases = at + width * units
        floor = 0.0 if layer < 2 else -30.0
        for unit in range(units):
            total = dot(weights, at + unit * width, x, source, width) + weights[np.uint64(biases + unit)]
            x[np.uint64(source + width + unit)] = total if total > floor else floor
        source, at = source + width, biases + units
    return 1 / (1 + np.exp(-np.float64(x[source]))), 1 / (1 + np.exp(-np.float64(x[source + 1])))
