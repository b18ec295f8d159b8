"""The features of one beat: its timing, and its shape against the wearer's own templates.

Training, evaluation and the live path all come through here. No feature depends on gain or polarity,
nor on an earlier label, so one wrong label cannot breed more.
"""

import numpy as np

from beatwire.stream.findings import RATE, Trace
from beatwire.stream.intervals import (
    INTERVALS,
    LONGEST_S,
    TIMING_FEATURES,
    assume_interval,
    describe_intervals,
    follow_run,
    learn_interval,
)
from beatwire.stream.jit import Record, kernel
from beatwire.stream.templates import (
    BEFORE,
    CLEARLY_DOMINANT,
    CLUSTERS,
    SAME_SHAPE,
    SHAPE,
    SPAN,
    cut_beat,
    learn_beat,
    match_shape,
)
from beatwire.stream.vectors import TINY, balance, cosine, dot
from beatwire.stream.waves import compare_waves, measure_qrs

SHAPE_FEATURES = (
    "half_width",
    "quarter_width",
    "breadth",
    "half_width_ratio",
    "quarter_width_ratio",
    "breadth_ratio",
    "height_ratio",
    "slope_ratio",
    "slope_likeness",
    "qrs_likeness",
    "qrs_residual",
    "qrs_residual_over_usual",
    "t_likeness",
    "t_residual",
    "t_residual_over_usual",
    "t_discordance",
    "t_discordance_change",
    "p_likeness",
    "p_residual",
    "p_residual_over_usual",
    "p_size",
    "p_likeness_drop",
    "usual_p_likeness",
    "pr_likeness",
    "p_echo",
    "cluster_share",
    "cluster_likeness",
    "cluster_to_dominant",
    "cluster_prematurity",
    "cluster_pause",
    "cluster_breadth_ratio",
    "cluster_p_likeness",
    "dominant_breadth",
    "previous_likeness",
    "next_likeness",
    "usual_likeness",
    "onset_sharpness",
    "onset_likeness",
    "broad_residual",
    "broad_likeness",
    "height_over_neighbours",
    "noise",
    "certainty",
    "neighbour_certainty",
    "p_preference",
    "early_p_likeness",
    "previous_p_likeness",
    "p_prominence",
    "p_gain",
    "usual_pr_likeness",
    "previous_qrs_residual",
    "cluster_qrs_residual",
)
FEATURES = TIMING_FEATURES + SHAPE_FEATURES
AT = len(TIMING_FEATURES)

# Stretches of a beat's wave, as (start, length).
P_WAVE, PR_SEGMENT = (BEFORE - 50, 40), (BEFORE - 34, 24)
QRS, BROAD, T_WAVE = (BEFORE - 16, 32), (BEFORE - 20, 64), (BEFORE + 20, 40)

CONTEXT = np.dtype(
    [
        ("intervals", INTERVALS),
        ("beats", "i8"),
        ("sinus_beats", "i8"),
        ("previous_likeness", "f8"),
        ("previous_certainty", "f8"),
        ("previous_height", "f8"),
        ("previous_p_likeness", "f8"),
        ("previous_qrs_residual", "f8"),
        ("early_beats", "i8"),
        ("usual_pr_likeness", "f8"),
        ("usual_likeness", "f8"),  # running means over dominant beats that came on time
        ("usual_p_likeness", "f8"),
        ("usual_qrs_residual", "f8"),
        ("usual_t_residual", "f8"),
        ("usual_p_residual", "f8"),
        ("width", "f8"),  # what a beat's event shows
        ("prematurity", "f8"),
        ("similarity", "f8"),
        ("sinus_wave", "f4", SPAN),  # the template of those beats: early beats have another P wave
        ("early_wave", "f4", SPAN),
        ("previous_wave", "f4", SPAN),
        ("values", "f4", len(FEATURES)),
    ],
    align=True,
)


@kernel
def _find_home(templates: Record, slope: Trace, centre: float) -> tuple[int, float, float, float]:
    """Return the beat's cluster or -1, its likeness to that and to the dominant, and its aligned centre."""
    near = int(centre + 0.5)
    home = templates.dominant
    likeness, _, aligned = match_shape(templates.clusters[home], slope, near)
    best = likeness
    if likeness < CLEARLY_DOMINANT:
        best += 0.02
        for k in range(CLUSTERS):
            if k != templates.dominant and templates.clusters[k].weight > 0:
                other, _, other_centre = match_shape(templates.clusters[k], slope, near)
                if other > best:
                    home, best = k, other
                    aligned = other_centre if likeness < 0.7 else aligned
    return (home if best >= SAME_SHAPE else -1), best, likeness, (aligned if best > 0.7 else centre)


@kernel
def _discordance(wave: Trace) -> float:
    """Positive when the ST segment and T wave point against the QRS, as a ventricular beat's do."""
    rest = (wave[BEFORE - 20] + wave[BEFORE - 18] + wave[BEFORE - 16]) / 3
    qrs = energy = later = 0.0
    for k in range(QRS[0], QRS[0] + QRS[1]):
        qrs += wave[k] - rest
        energy += (wave[k] - rest) ** 2
        later += wave[k + 36] - rest
    return -qrs * later / (QRS[1] * energy + TINY)


@kernel
def describe_beat(
    context: Record,
    templates: Record,
    peak: Record,
    following: Record,
    rr: float,
    next_rr: float,
    slope: Trace,
    trace: Trace,
) -> None:
    """Fill `context.values`, then learn from the beat. An interval is NaN when unknown, infinite when too long to wait for."""
    x, intervals, beat = context.values[:], context.intervals, templates.beat
    if intervals.count == 0:
        guess = next_rr if np.isnan(rr) else rr
        assume_interval(intervals, 0.8 if np.isnan(guess) else min(guess, LONGEST_S))
    before = intervals.sinus if np.isnan(rr) else min(rr, LONGEST_S)
    after = intervals.sinus if np.isnan(next_rr) else min(next_rr, 2.2)
    follow_run(intervals, before + 0 * rr)
    describe_intervals(x, intervals, before, after)

    home, home_likeness, likeness, centre = _find_home(templates, slope, peak.centre)
    cut_beat(beat, slope, trace, centre)
    measure_qrs(beat)
    beat.prematurity = min(before / intervals.mean, 1.3)
    beat.pause = min(after / before, 2.5)
    first = context.beats == 0
    dominant = beat if first else templates.clusters[templates.dominant]
    cluster = beat if home < 0 else templates.clusters[home]
    likeness = 1.0 if first else likeness
    sinus = context.sinus_wave[:] if context.sinus_beats > 0 else dominant.wave[:]
    wave, usual = beat.wave[:], dominant.wave[:]

    qrs_likeness, qrs_difference, _, qrs_energy = compare_waves(wave, usual, QRS)
    broad_likeness, broad_difference, _, broad_energy = compare_waves(wave, usual, BROAD)
    t_likeness, t_difference, _, _ = compare_waves(wave, usual, T_WAVE)
    p_likeness, p_difference, p_energy, sinus_p_energy = compare_waves(wave, sinus, P_WAVE)
    qrs_residual = np.sqrt(qrs_difference / (qrs_energy + TINY))
    t_residual = np.sqrt(t_difference / (qrs_energy + TINY))
    p_residual = np.sqrt(p_difference / (p_energy + sinus_p_energy + TINY))
    total_weight = TINY
    for k in range(CLUSTERS):
        total_weight += templates.clusters[k].weight
    half = SHAPE // 2 - 4
    onset_energy = dot(beat.slope, 2, beat.slope, 2, half)
    discordance = _discordance(wave)
    has_next = next_rr < np.inf

    x[AT] = beat.half_width
    x[AT + 1] = beat.quarter_width
    x[AT + 2] = beat.breadth
    x[AT + 3] = balance(beat.half_width, dominant.half_width)
    x[AT + 4] = balance(beat.quarter_width, dominant.quarter_width)
    x[AT + 5] = balance(beat.breadth, dominant.breadth)
    x[AT + 6] = balance(beat.height, dominant.height)
    x[AT + 7] = balance(np.sqrt(beat.energy), np.sqrt(dominant.energy))
    x[AT + 8] = likeness
    x[AT + 9] = qrs_likeness
    x[AT + 10] = min(qrs_residual, 10.0)
    x[AT + 11] = balance(qrs_residual, context.usual_qrs_residual + 0.02)
    x[AT + 12] = t_likeness
    x[AT + 13] = min(t_residual, 10.0)
    x[AT + 14] = balance(t_residual, context.usual_t_residual + 0.01)
    x[AT + 15] = discordance
    x[AT + 16] = discordance - _discordance(usual)
    x[AT + 17] = p_likeness
    x[AT + 18] = p_residual
    x[AT + 19] = balance(p_residual, context.usual_p_residual + 0.02)
    x[AT + 20] = balance(np.sqrt(p_energy), np.sqrt(sinus_p_energy))
    x[AT + 21] = context.usual_p_likeness - p_likeness
    x[AT + 22] = context.usual_p_likeness
    x[AT + 23] = compare_waves(wave, sinus, PR_SEGMENT)[0]
    x[AT + 24] = compare_waves(wave, context.previous_wave[:], P_WAVE)[0]
    x[AT + 25] = 1.0 if first else (cluster.weight / total_weight if home >= 0 else 0.0)
    x[AT + 26] = home_likeness
    x[AT + 27] = cosine(dot(cluster.slope, 0, dominant.slope, 0, SHAPE), cluster.energy, dominant.energy)
    x[AT + 28] = cluster.prematurity
    x[AT + 29] = cluster.pause
    x[AT + 30] = balance(cluster.breadth, dominant.breadth)
    x[AT + 31] = compare_waves(cluster.wave[:], sinus, P_WAVE)[0]
    x[AT + 32] = dominant.breadth
    x[AT + 33] = 1.0 if first else context.previous_likeness
    x[AT + 34] = following.likeness if has_next and context.beats > 1 else 1.0
    x[AT + 35] = 1 - peak.noise if first else context.usual_likeness
    x[AT + 36] = onset_energy / (beat.energy + TINY)
    x[AT + 37] = cosine(
        dot(beat.slope, 2, dominant.slope, 2, half),
        onset_energy,
        dot(dominant.slope, 2, dominant.slope, 2, half),
    )
    x[AT + 38] = min(np.sqrt(broad_difference / (broad_energy + TINY)), 10.0)
    x[AT + 39] = broad_likeness
    neighbours = (peak.height if first else context.previous_height) + (
        following.height if has_next else peak.height
    )
    x[AT + 40] = balance(2 * peak.height, neighbours)
    x[AT + 41] = peak.noise
    x[AT + 42] = peak.certainty
    x[AT + 43] = min(1.0 if first else context.previous_certainty, following.certainty if has_next else 1.0)
    early = context.early_wave[:] if context.early_beats > 0 else sinus
    x[AT + 44] = balance(p_difference, compare_waves(wave, early, P_WAVE)[1])
    x[AT + 45] = compare_waves(early, sinus, PR_SEGMENT)[0]
    x[AT + 46] = context.previous_p_likeness
    x[AT + 47] = np.sqrt(sinus_p_energy / (qrs_energy + TINY))
    x[AT + 48] = min(max(p_likeness * np.sqrt(p_energy / (sinus_p_energy + TINY)), -3.0), 3.0)
    x[AT + 49] = context.usual_pr_likeness
    x[AT + 50] = context.previous_qrs_residual
    x[AT + 51] = min(np.sqrt(compare_waves(cluster.wave[:], usual, QRS)[1] / (qrs_energy + TINY)), 10.0)
    context.previous_p_likeness, context.previous_qrs_residual = p_likeness, min(qrs_residual, 10.0)
    context.width, context.similarity = beat.half_width / RATE, np.nan if first else qrs_likeness
    context.prematurity = rr / intervals.sinus

    trust = max(peak.certainty**2 * (1 - 0.9 * peak.noise), 0.01)
    if first or (home == templates.dominant and beat.prematurity > 0.96 and intervals.run_length == 0):
        context.sinus_beats += 1
        step = max(0.1 * trust, 1 / context.sinus_beats)
        for k in range(SPAN):
            context.sinus_wave[k] += np.float32(step) * (wave[k] - context.sinus_wave[k])
        step = max(0.1, 1 / max(context.sinus_beats - 1, 1))
        context.usual_p_likeness += step * (p_likeness - context.usual_p_likeness)
        context.usual_pr_likeness += 0.5 * step * (x[AT + 23] - context.usual_pr_likeness)
        context.usual_p_residual += step * (p_residual - context.usual_p_residual)
        context.usual_qrs_residual += step * (min(qrs_residual, 1.0) - context.usual_qrs_residual)
        context.usual_t_residual += step * (min(t_residual, 1.0) - context.usual_t_residual)
    elif home == templates.dominant:
        context.early_beats += 1
        step = max(0.15 * trust, 1 / context.early_beats)
        for k in range(SPAN):
            context.early_wave[k] += np.float32(step) * (wave[k] - context.early_wave[k])
    shown = x[AT + 35] if first else likeness
    context.usual_likeness += max(0.1, 1 / (context.beats + 1)) * (shown - context.usual_likeness)
    if not np.isnan(rr) and (min(peak.certainty, context.previous_certainty) > 0.8 or intervals.count == 0):
        learn_interval(intervals, before)
    learn_beat(templates, home, trust)
    for k in range(SPAN):
        context.previous_wave[k] = wave[k]
    context.previous_likeness, context.previous_certainty = likeness, peak.certainty
    context.previous_height = peak.height
    context.beats += 1
