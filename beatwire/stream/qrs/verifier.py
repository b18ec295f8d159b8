"""A small neural network that says whether a candidate is a QRS, and whether noise hides it.

Every input is a ratio or a time, so neither gain nor polarity can matter.
"""

import numpy as np

from beatwire.stream.compiled.intrinsics import dot
from beatwire.stream.compiled.jit import Record, kernel
from beatwire.stream.network import count_weights, run_network
from beatwire.stream.numeric import TINY, balance, cosine
from beatwire.stream.qrs.angle import TICKS_KEPT
from beatwire.stream.qrs.candidates import RECENT
from beatwire.stream.qrs.templates import CLUSTERS, SHAPE, match_edges, match_shape
from beatwire.stream.records import RATE, TICK, WRAP, Trace, named_vector

AHEAD = 40  # samples of look-ahead: 220 ms
WAVE, CONTEXT = 40, 8  # inputs from the slope around the candidate, and from the ticks before it
SIZE = (
    "rivalry", "gain", "over_background", "usual_over_background", "over_quietest", "loudness",
    "broadness", "lean", "over_last", "over_earlier", "over_slightest", "height_over_usual", "step",
    "swell", "swell_over_usual",
)  # fmt: skip
TIMING = (
    "soonness", "since", "since_over_usual", "since_over_last", "on_time", "after_a_miss",
    "after_a_false_beat", "after_an_early_beat", "repeats_last", "repeats_earlier", "irregularity",
    "usual_rr", "last_over_usual", "after_a_gap", "since_over_typical", "typically_on_time",
    "typically_after_a_miss", "typical_over_usual",
)  # fmt: skip
LIKENESS = (
    "likeness", "close_likeness", "template_gain", "best_likeness", "best_gain", "best_weight", "echo",
    "usual_likeness", "last_likeness", "last_doubt", "usual_doubt", "template_weight", "noise",
    "rival_chance", "usual_swell",
)  # fmt: skip
USUAL_BEAT = (
    "earned", "over_usual_beat", "last_over_usual_beat", "faint_evidence", "edge_likeness", "edge_gain",
    "close_edges", "typical_lately",
)  # fmt: skip
HINDSIGHT = (
    "hindsight", "next_soonness", "whole_over_usual", "next_on_time", "whole_on_time", "whole_is_two",
    "next_doubt", "over_next",
)  # fmt: skip
NAMES = SIZE + TIMING + LIKENESS + USUAL_BEAT + HINDSIGHT
INPUTS = WAVE + CONTEXT + len(NAMES)
LAYERS = (INPUTS, 64, 32, 2)
WEIGHTS = count_weights(LAYERS)
ACTIVATIONS = named_vector(NAMES, skipped=WAVE + CONTEXT, spare=sum(LAYERS[1:]))


@kernel
def _nearness(interval: float, expected: float) -> float:
    miss = (interval - expected) / (0.08 * expected)
    return 1 / (1 + miss * miss)


@kernel
def _log_ratio(a: float, b: float) -> float:
    return 0.5 * np.log(min(max(a / (b + TINY), 0.005), 200.0))  # type: ignore[no-any-return]


@kernel
def describe_size(
    x: Record, candidate: Record, history: Record, angle: Record, slope: Trace, now: int
) -> None:
    own = candidate.steepness
    centre = int(candidate.centre + 0.5)
    at = (centre - AHEAD) & WRAP
    scale = np.float32(candidate.sign * 0.3 / own)
    for k in range(WAVE):
        value = (slope[at + 2 * k] + slope[at + 2 * k + 1]) * scale
        x.values[k] = min(max(value, np.float32(-2.5)), np.float32(2.5))
    tick = centre // TICK
    for k in range(CONTEXT):
        x.values[WAVE + k] = balance(np.float64(angle.tick_peaks[(tick - 2 - k) & (TICKS_KEPT - 1)]), own)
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
    x.rivalry = balance(dot(slope, at, slope, at, 2 * AHEAD) - core, core)
    x.gain = _log_ratio(own, usual)
    x.over_background = _log_ratio(own, 4 * background)
    x.usual_over_background = balance(usual, 6 * background)
    x.over_quietest = balance(own, 12 * quietest**2)
    x.loudness = balance(own, loudest)
    x.broadness = balance(candidate.height, 6 * own) * 2
    x.lean = candidate.lean * candidate.sign
    known = history.beats > 0
    x.over_last = known * balance(own, history.last.steepness)
    x.over_earlier = (history.beats > 1) * balance(own, history.earlier_steepness)
    x.over_slightest = known * balance(own, np.float64(history.ordered_steepnesses[0]))
    x.height_over_usual = known * balance(candidate.height, history.height)
    x.step = candidate.step * candidate.sign
    x.swell = candidate.swell
    x.swell_over_usual = known * (candidate.swell - history.swell)


@kernel
def describe_timing(x: Record, candidate: Record, history: Record) -> None:
    since = min((candidate.centre - history.last.centre) / RATE, 8.0)
    usual = np.float64(history.ordered_rrs[RECENT // 2])
    last = np.float64(history.rrs[(history.intervals - 1) % RECENT])
    earlier = np.float64(history.rrs[(history.intervals - 2) % RECENT])
    x.soonness = 0.4 / since
    x.since = since / 4
    x.since_over_usual = 2 * balance(since, usual)
    x.since_over_last = 2 * balance(since, last)
    x.on_time = _nearness(since, usual)
    x.after_a_miss = _nearness(since, 2 * usual)  # a beat was missed
    x.after_a_false_beat = _nearness(since + last, usual)  # the last one was false
    x.after_an_early_beat = _nearness(since + last, 2 * usual)  # the last one was premature
    x.repeats_last = _nearness(since, last)
    x.repeats_earlier = _nearness(since, earlier)  # bigeminy
    x.irregularity = 4 * balance(
        np.float64(history.ordered_rrs[RECENT - 2]), np.float64(history.ordered_rrs[1])
    )
    x.usual_rr = usual - 0.8
    x.last_over_usual = 2 * balance(last, usual)
    x.after_a_gap = candidate.breaks_after != history.last.breaks_before
    # False beats spoil those intervals, but seldom the ones between beats that look like the template.
    since = min((candidate.centre - history.last_typical) / RATE, 8.0)
    typical = np.float64(history.ordered_typical_rrs[RECENT // 2 - 1])
    x.since_over_typical = 2 * balance(since, typical)
    x.typically_on_time = _nearness(since, typical)
    x.typically_after_a_miss = _nearness(since, 2 * typical)
    x.typical_over_usual = 2 * balance(typical, usual)


@kernel
def describe_likeness(
    x: Record, candidate: Record, history: Record, templates: Record, slope: Trace, noise: float, doubt: float
) -> None:
    centre = int(candidate.centre + 0.5)
    dominant = templates.clusters[templates.dominant]
    likeness, size, _ = match_shape(dominant, slope, centre)
    candidate.likeness = candidate.edge_likeness = best = likeness
    candidate.edge_gain = size
    best_size, best_weight = size, dominant.weight
    # A slight wave is a P or a T, and is not worth holding against every rare shape.
    if likeness < 0.9 and candidate.steepness > 0.25 * history.steepness:
        # The layers' room is free until the network runs.
        candidate.edge_likeness, candidate.edge_gain = match_edges(dominant, slope, centre, x.values[INPUTS:])
        for k in range(CLUSTERS):
            if k != templates.dominant and templates.clusters[k].weight > 1.5:
                other, other_size, _ = match_shape(templates.clusters[k], slope, centre)
                if other > best:
                    best, best_size, best_weight = other, other_size, templates.clusters[k].weight
    at = (centre - SHAPE // 2 - 1) & WRAP
    echo = -np.inf
    for lag in range(3):
        echo = max(echo, dot(slope, at + lag, history.last_slope, 0, SHAPE))
    x.likeness = likeness
    x.close_likeness = max(likeness, 0.0) ** 8
    x.template_gain = balance(size, 1.0)
    x.best_likeness = max(best, 0.0) ** 6
    x.best_gain = balance(best_size, 1.0)
    x.best_weight = best_weight / (best_weight + 8)
    candidate.echo = cosine(echo, dot(slope, at + 1, slope, at + 1, SHAPE), history.last_energy)
    x.echo = candidate.echo**3
    x.usual_likeness = max(history.likeness, 0.0) ** 4
    x.last_likeness = max(history.last.likeness, 0.0) ** 4
    x.last_doubt = 2 * (1 - history.last.certainty)
    x.usual_doubt = 2 * (1 - history.certainty)
    x.template_weight = dominant.weight / (dominant.weight + 8)
    x.noise = noise
    x.rival_chance = 2 * doubt
    x.usual_swell = history.swell
    for k in range(INPUTS - len(HINDSIGHT), INPUTS):
        x.values[k] = 0


@kernel
def describe_against_usual(
    x: Record, candidate: Record, history: Record, templates: Record, faint_evidence: float
) -> None:
    """The usual beat outlasts a standstill or a bout of shaking, which the last few beats do not."""
    height = templates.clusters[templates.dominant].height
    x.earned = templates.earned
    x.over_usual_beat = templates.earned * balance(candidate.height, height)
    x.last_over_usual_beat = templates.earned * balance(history.last.height, height)
    x.faint_evidence = min(faint_evidence, 1.0)
    x.edge_likeness = candidate.edge_likeness
    x.edge_gain = balance(candidate.edge_gain, 1.0)
    x.close_edges = max(candidate.edge_likeness, 0.0) ** 6 * (1 - abs(x.edge_gain))
    x.typical_lately = 1 / (1 + ((candidate.centre - history.last_typical) / (2 * RATE)) ** 2)


@kernel
def describe_hindsight(x: Record, candidate: Record, history: Record, following: Record) -> None:
    """For a second look at a rejected candidate, now that the next beat is known."""
    usual = np.float64(history.ordered_rrs[RECENT // 2])
    until = (following.centre - candidate.centre) / RATE
    whole = min((following.centre - history.last.centre) / RATE, 8.0)
    x.hindsight = 1
    x.next_soonness = 0.4 / until
    x.whole_over_usual = 2 * balance(whole, usual)
    x.next_on_time = _nearness(until, usual)
    x.whole_on_time = _nearness(whole, usual)
    x.whole_is_two = _nearness(whole, 2 * usual)
    x.next_doubt = 2 * (1 - following.certainty)
    x.over_next = balance(candidate.steepness, following.steepness)


@kernel
def verify(weights: Trace, x: Trace) -> tuple[float, float]:
    """Return the chances of a QRS, and of noise."""
    at = run_network(weights, 0, LAYERS, x)
    return 1 / (1 + np.exp(-np.float64(x[at]))), 1 / (1 + np.exp(-np.float64(x[at + 1])))
