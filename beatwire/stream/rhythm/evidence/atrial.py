"""Atrial fibrillation: intervals without any order, and no P wave that repeats from beat to beat."""

import numpy as np

from beatwire.stream.compiled.jit import Record, kernel
from beatwire.stream.feature_log import FEATURE_LOG, log_features
from beatwire.stream.network import run_network
from beatwire.stream.records import N, S, Trace
from beatwire.stream.rhythm.evidence.cusum import CUSUM, STRONGEST, weigh
from beatwire.stream.rhythm.evidence.interval_order import (
    INTERVAL_ORDER,
    ORDER_FEATURES,
    ORDERS,
    RECENT,
    add_conducted_interval,
    beyond,
)
from beatwire.stream.rhythm.evidence.p_waves import (
    MEANS,
    MEMORY,
    P_MEANS,
    P_SHAPE,
    P_WAVES,
    describe_p_wave,
    seek_p_wave,
)
from beatwire.stream.rhythm.networks import NETWORKS, STARTS
from beatwire.stream.rhythm.signs import AF, ORDERED, set_sign, show

# Running means over every beat, since noise makes false beats and hides P waves.
BEAT_FEATURES = ("noise", "certainty", "similarity", "misshapen", "height_change", "ventricular", "unseen")
ATRIAL_FEATURES = (*ORDER_FEATURES, *P_MEANS, *P_SHAPE, *BEAT_FEATURES, "maturity")
INPUTS, SHAPES, QUALITIES = len(ATRIAL_FEATURES), len(P_SHAPE), len(BEAT_FEATURES)
FIRST_SHAPE, FIRST_QUALITY = ATRIAL_FEATURES.index(P_SHAPE[0]), ATRIAL_FEATURES.index(BEAT_FEATURES[0])
LAYERS, START = NETWORKS["atrial"], STARTS["atrial"]
AF_BEGINS, AF_GOES_ON = range(2)  # the network's answers: noise speaks against the first only

FEWEST = 7  # intervals for a first look
LIMITS = (0.3, 6.0, 0.3, 15.0)
FADING = 0.95  # a beat, of the evidence for AF: weak hints between PVCs must not add up over minutes
STEADY_ODDS = -10.0
FORGET_S = 30.0  # without a readable beat
REPEATS = 0.7  # the likeness of a P wave to the last
ORDERLY_BEATS = 6.0  # this many, with a calm step or a repeated P wave, date a change of rhythm
LAG_BEATS = 25  # the most by which the running means trail such a change

ATRIAL = np.dtype(
    [
        ("cusum", CUSUM),
        ("order", INTERVAL_ORDER),
        ("p_waves", P_WAVES),
        ("last_usable", "f8"),  # the last readable beat, of any kind
        ("last_conducted", "?"),
        ("beats", "i8"),
        ("height", "f8"),
        ("orderly", "f8"),  # from 0 to `ORDERLY_BEATS`
        ("last_order", "f8"),  # when it was last at the top
        ("last_disorder", "f8"),  # and at the bottom
        ("log", FEATURE_LOG),
        ("features", "f4", sum(LAYERS)),
    ],
    align=True,
)


@kernel
def suspects_af(atrial: Record) -> bool:
    """True from the first good evidence, some beats before the alert."""
    return bool(atrial.cusum.convinced or atrial.cusum.total > STRONGEST)


@kernel
def _note_quality(atrial: Record, beat: Record, seen: bool) -> None:
    atrial.beats += 1
    atrial.height += (beat.height - atrial.height) / min(atrial.beats, 8)
    similarity = 1.0 if np.isnan(beat.similarity) else max(beat.similarity, 0.0)
    values = (
        min(beat.noise, 1.0) if beat.noise > 0 else 0.0,
        beat.certainty,
        similarity,
        beyond(1 - similarity, 0.05),
        beyond(beat.height / (atrial.height + 1e-300) - 1, 0.25),
        1.0 if beat.label > S else 0.0,
        0.0 if seen else 1.0,
    )
    share = 1 / min(atrial.beats, MEMORY)
    for at in range(QUALITIES):
        atrial.features[FIRST_QUALITY + at] += share * (values[at] - atrial.features[FIRST_QUALITY + at])


@kernel
def _ask_network(atrial: Record, time: float, weights: Trace) -> float:
    features, shape = atrial.features[:], describe_p_wave(atrial.p_waves)
    for at in range(ORDERS):
        features[at] = atrial.order.means[at]
    for at in range(MEANS):
        features[ORDERS + at] = atrial.p_waves.means[at]
    for at in range(SHAPES):
        features[FIRST_SHAPE + at] = shape[at]
    features[INPUTS - 1] = np.sqrt(min(atrial.order.count / RECENT, 1.0))
    log_features(atrial.log, time, 0.0, features)
    answers = run_network(weights, np.int64(START), LAYERS, features)
    return np.float64(features[answers + (AF_GOES_ON if atrial.cusum.convinced else AF_BEGINS)])


@kernel
def _weigh_interval(atrial: Record, beat: Record, trace: Trace, weights: Trace) -> None:
    order, p_waves, cusum = atrial.order, atrial.p_waves, atrial.cusum
    steady = add_conducted_interval(order, beat.rr)
    repeats = seek_p_wave(p_waves, beat, trace, order.logs[0] > order.usual)
    if steady:  # the P waves of a steady past must not hide the AF that may follow it
        p_waves.count, p_waves.weight = min(p_waves.count, 8), p_waves.weight * 0.85

    orderly = steady or repeats > REPEATS or abs(order.logs[0] - order.logs[1]) < 0.04
    atrial.orderly = min(max(atrial.orderly + (1 if orderly else -2), 0.0), ORDERLY_BEATS)
    if atrial.orderly == 0:
        atrial.last_disorder = beat.time
    elif atrial.orderly == ORDERLY_BEATS:
        atrial.last_order = beat.time

    if steady or order.count >= FEWEST:
        was_convinced = cusum.convinced
        weigh(cusum, STEADY_ODDS if steady else _ask_network(atrial, beat.time, weights), beat.time, LIMITS)
        if cusum.convinced and not was_convinced:
            earliest = cusum.since - LAG_BEATS * np.exp(order.usual)
            cusum.since = min(max(atrial.last_order, earliest), cusum.since)


@kernel
def follow_atria(state: Record, beat: Record, trace: Trace, weights: Trace, seen: bool) -> None:
    """Intervals that touch a ventricular or an unreadable beat say nothing of the atria, and are left out."""
    atrial, order, cusum = state.atrial, state.atrial.order, state.atrial.cusum
    conducted = seen and (beat.label == N or beat.label == S)
    usable = conducted and atrial.last_conducted and 0.2 < beat.rr < 3.0
    atrial.last_conducted = conducted
    if beat.time - atrial.last_usable > FORGET_S:
        order.count = atrial.p_waves.count = atrial.beats = 0
        order.calm = atrial.p_waves.weight = cusum.total = 0.0
        atrial.last_order, cusum.convinced = beat.time, False
    if seen:
        atrial.last_usable = beat.time
    _note_quality(atrial, beat, seen)
    if not cusum.convinced:
        cusum.total *= FADING
    if usable:
        _weigh_interval(atrial, beat, trace, weights)
    set_sign(state.signs, ORDERED, not cusum.convinced)
    if not cusum.convinced:
        state.signs.bits &= ~(1 << AF)
    elif usable and beat.time - cusum.since >= state.settings.atrial_fibrillation_seconds:
        usual = np.exp(order.usual)
        until = min(max(atrial.last_disorder, cusum.until - LAG_BEATS * usual), cusum.until)
        show(state.signs, AF, cusum.since, until, 60 / usual, np.nan)
