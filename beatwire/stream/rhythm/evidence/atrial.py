"""Atrial fibrillation: intervals without any order, and no P wave that repeats from beat to beat."""

import numpy as np

from beatwire.stream.compiled.jit import Record, kernel, python_kernel
from beatwire.stream.network import run_network
from beatwire.stream.records import WRAP, N, S, Trace
from beatwire.stream.rhythm.evidence.cusum import CUSUM, STRONGEST, weigh
from beatwire.stream.rhythm.networks import NETWORKS, STARTS
from beatwire.stream.rhythm.signs import AF, ORDERED, set_sign, show

RECENT = 24  # intervals that a new one is compared with
MEMORY = 20  # beats in each running mean
FEWEST = 6
FORGET_S = 30.0  # without a usable interval

TIMING_FEATURES = (
    "small_steps", "medium_steps", "large_steps", "steps_over_two", "steps_over_three", "nearest_lag",
    "matches", "pair_matches", "nearest_pair", "trend", "bends", "early", "late", "interval", "maturity",
)  # fmt: skip
ATRIAL_FEATURES = (
    "near_likeness", "far_likeness", "likeness", "last_likeness", "p_size", "residue", "noise",
    "similarity", "ventricular", "interval", "maturity", "timing_odds",
)  # fmt: skip
TIMINGS, ATRIALS = len(TIMING_FEATURES), len(ATRIAL_FEATURES)
VENTRICULAR = ATRIAL_FEATURES.index("ventricular")
TIMING_LAYERS, ATRIAL_LAYERS = NETWORKS["timing"], NETWORKS["atrial"]
TIMING_START, ATRIAL_START = STARTS["timing"], STARTS["atrial"]
STEADY = 0.42  # `small_steps` under this needs no second look
LIMITS = (0.0, 10.0, -0.5, 20.0)
LAG_BEATS = 12  # from the onset to the first look that shows it

# The slopes from 290 to 70 ms before R, where a P wave lies.
P_POINTS = 16
P_OFFSETS = np.linspace(-50, -14, P_POINTS).round().astype(np.int64)

TIMING = np.dtype(
    [("count", "i8"), ("usual", "f8"), ("logs", "f4", RECENT + 1), ("features", "f4", sum(TIMING_LAYERS))],
    align=True,
)
ATRIAL = np.dtype(
    [
        ("cusum", CUSUM),
        ("timing", TIMING),
        ("last_usable", "f8"),
        ("last_conducted", "?"),
        ("template", "f4", P_POINTS),
        ("last_wave", "f4", P_POINTS),
        ("features", "f4", sum(ATRIAL_LAYERS)),
    ],
    align=True,
)


@kernel
def beyond(value: float, size: float) -> float:
    """A soft threshold: 0 for a value of nothing, one half at `size`."""
    return value * value / (value * value + size * size)


@python_kernel
def time_interval(timing: Record, rr: float) -> None:
    """Premature atrial beats leave most intervals alike, or repeat a pattern. Fibrillation does neither."""
    logs, new = timing.logs, np.float32(np.log(rr))
    timing.count += 1
    for age in range(RECENT, 0, -1):
        logs[age] = logs[age - 1]
    logs[0] = new
    timing.usual += (new - timing.usual) / min(timing.count, 8)
    if timing.count < 4:
        return
    known = min(timing.count - 2, RECENT - 1)
    matches = pairs = np.float32(0)
    nearest = np.float32(1)
    for age in range(known):
        apart = abs(new - logs[age + 1])
        pair_apart = max(apart, abs(logs[1] - logs[age + 2]))
        matches += np.float32(apart < 0.04)
        pairs += np.float32(pair_apart < 0.07)
        nearest = min(nearest, pair_apart)
    step, last_step = np.float64(new - logs[1]), np.float64(logs[1] - logs[2])
    over_two, over_three, excess = np.float64(new - logs[2]), np.float64(new - logs[3]), new - timing.usual
    values = (
        beyond(step, 0.04),
        beyond(step, 0.12),
        beyond(step, 0.35),
        beyond(over_two, 0.07),
        beyond(over_three, 0.07),
        beyond(min(abs(step), abs(over_two), abs(over_three)), 0.04),
        matches / known,
        pairs / known,
        beyond(np.float64(nearest), 0.06),
        step * last_step / (abs(step * last_step) + 0.003),
        beyond(step - last_step, 0.12),
        beyond(min(excess, 0.0), 0.2),
        beyond(max(excess, 0.0), 0.2),
        np.float64(new),
    )
    share = 1 / min(timing.count - 3, MEMORY)
    for at in range(TIMINGS - 1):
        timing.features[at] += share * (values[at] - timing.features[at])
    timing.features[TIMINGS - 1] = min(timing.count / MEMORY, 1.0)


@kernel
def seek_p_wave(atrial: Record, beat: Record, trace: Trace) -> None:
    template, last, count = atrial.template, atrial.last_wave, atrial.timing.count
    share, gain = 1 / min(count, 10), 1 / (beat.height + 1e-300)
    product = energy = usual = with_last = last_energy = far_product = far_energy = far_usual = 0.0
    for at in range(P_POINTS):
        if at == P_POINTS // 2:
            far_product, far_energy, far_usual = product, energy, usual
        middle = beat.index + P_OFFSETS[at]
        slope = gain * (trace[(middle + 2) & WRAP] - trace[(middle - 2) & WRAP])
        slope /= 1 + 8 * abs(slope)  # so that one artefact cannot become the template
        product += slope * template[at]
        energy += slope * slope
        usual += template[at] * template[at]
        with_last += slope * last[at]
        last_energy += last[at] * last[at]
        template[at] += share * (slope - template[at])
        last[at] = slope
    if count < 3:
        return
    tiny = 5e-4  # a wave far too small to be P is like nothing
    values = (
        2 * (product - far_product) / (energy - far_energy + usual - far_usual + tiny),
        2 * far_product / (far_energy + far_usual + tiny),
        2 * product / (energy + usual + tiny),
        2 * with_last / (energy + last_energy + tiny),
        usual / (usual + 0.01),
        1 - 0.005 / (energy + usual - 2 * product + 0.005),
        min(beat.noise, 1.0) if beat.noise > 0 else 0.0,
        beat.similarity if beat.similarity > 0 else 0.0,
    )
    for at in range(VENTRICULAR):
        atrial.features[at] += (values[at] - atrial.features[at]) / min(count - 2, MEMORY)


@kernel
def suspects_af(atrial: Record) -> bool:
    """True from the first good evidence, some beats before the alert."""
    return bool(atrial.cusum.convinced or atrial.cusum.total > STRONGEST)


@kernel
def follow_atria(state: Record, beat: Record, trace: Trace, weights: Trace, seen: bool) -> None:
    """Intervals that touch a ventricular or an unreadable beat say nothing of the atria, and are left out."""
    atrial, timing, cusum = state.atrial, state.atrial.timing, state.atrial.cusum
    features = atrial.features[:]
    conducted = seen and (beat.label == N or beat.label == S)
    usable = conducted and atrial.last_conducted and 0.2 < beat.rr < 3.0
    atrial.last_conducted = conducted
    if seen:
        features[VENTRICULAR] += ((not conducted) - features[VENTRICULAR]) / MEMORY
    if beat.time - atrial.last_usable > FORGET_S:
        timing.count, cusum.total, cusum.convinced = 0, 0.0, False
    if usable:
        atrial.last_usable = beat.time
        time_interval(timing, beat.rr)
        seek_p_wave(atrial, beat, trace)
        odds = -10.0
        if timing.count >= FEWEST and timing.features[0] > STEADY:
            features[ATRIALS - 3] = timing.features[TIMINGS - 2]
            features[ATRIALS - 2] = timing.features[TIMINGS - 1]
            at = run_network(weights, np.int64(TIMING_START), TIMING_LAYERS, timing.features[:])
            features[ATRIALS - 1] = max(-1.0, timing.features[at] / 8)
            odds = features[run_network(weights, np.int64(ATRIAL_START), ATRIAL_LAYERS, features)]
        if timing.count >= FEWEST:
            weigh(cusum, odds, beat.time, LIMITS)
    set_sign(state.signs, ORDERED, not cusum.convinced)
    if not cusum.convinced:
        state.signs.bits &= ~(1 << AF)
    elif usable:
        usual = np.exp(timing.usual)
        onset = max(cusum.since - LAG_BEATS * usual, 0.0)
        if beat.time - onset >= state.settings.atrial_fibrillation_seconds:
            show(state.signs, AF, onset, cusum.until, 60 / usual, np.nan)
