"""The features of one beat: its timing, and its shape against the wearer's own templates.

Training, evaluation and the live path all come through here. No feature depends on gain or polarity,
nor on an earlier label, so one wrong label cannot breed more.
"""

import numpy as np

from beatwire.stream.beats.intervals import (
    INTERVALS,
    LONGEST_S,
    TIMING_FEATURES,
    assume_interval,
    describe_intervals,
    follow_run,
    learn_interval,
)
from beatwire.stream.beats.morphology import (
    P_FEATURES,
    QRS_FEATURES,
    USUAL,
    describe_p_wave,
    describe_qrs,
    find_shifted_p_wave,
    learn_usual,
)
from beatwire.stream.beats.usual_beat import learn_beat, looks_ventricular, widest_early_shape
from beatwire.stream.beats.waves import measure_qrs
from beatwire.stream.compiled.jit import Record, kernel
from beatwire.stream.numeric import TINY, balance
from beatwire.stream.qrs.templates import CLUSTERS, cut_beat, find_cluster
from beatwire.stream.records import Trace, named_vector

COMPANY_FEATURES = (
    "slope_likeness", "usual_likeness", "previous_likeness", "next_likeness", "height_over_neighbours",
    "cluster_likeness", "cluster_share", "cluster_prematurity", "cluster_pause",
    "noise", "certainty", "neighbour_certainty", "edge_likeness", "edge_gain", "echo", "next_echo",
    "dominant_weight", "usual_absent", "rr_over_usual_beat", "dominant_prematurity",
    "breadth_over_pvcs", "pvc_breadth_ratio",
)  # fmt: skip
FEATURES = TIMING_FEATURES + QRS_FEATURES + P_FEATURES + COMPANY_FEATURES
LONGEST_NEXT_S = 2.2
ON_TIME = 0.96  # of the mean interval
TOO_NOISY = 0.6  # for a beat's shape to be judged or learnt
DWARFED = 4.0  # a lone first wave this many times smaller than the next was a blip

CONTEXT = np.dtype(
    [
        ("intervals", INTERVALS),
        ("usual", USUAL),
        ("beats", "i8"),
        ("usual_likeness", "f8"),
        ("previous_likeness", "f8"),
        ("previous_certainty", "f8"),
        ("previous_height", "f8"),
        ("features", named_vector(FEATURES)),
    ],
    align=True,
)


@kernel
def _was_false_start(templates: Record, rr: float) -> bool:
    """The new shape in hand follows a long silence, or dwarfs the only wave so far."""
    dominant = templates.clusters[templates.dominant]
    dwarfed = dominant.weight < 1.5 and templates.beat.height > DWARFED * dominant.height
    return not rr < LONGEST_NEXT_S or (dwarfed and rr > 1.0)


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
    in_alarm: bool,
) -> None:
    """Fill `context.features`, then learn from the beat.

    An interval is NaN when unknown, and infinite when too long to wait for.
    """
    x, intervals, beat = context.features, context.intervals, templates.beat
    home, x.cluster_likeness, likeness, centre = find_cluster(templates, slope, peak.centre)
    cut_beat(beat, slope, trace, centre)
    measure_qrs(beat)
    if not templates.earned and home < 0 and _was_false_start(templates, rr):
        for k in range(CLUSTERS):
            templates.clusters[k].weight = 0.0
        context.beats = intervals.count = context.usual.sinus_beats = context.usual.early_beats = 0
        rr = np.nan
    first, has_next = templates.clusters[templates.dominant].weight == 0, next_rr < np.inf
    if first:
        home = -1

    if intervals.count == 0:
        guess = next_rr if np.isnan(rr) else rr
        assume_interval(intervals, 0.8 if np.isnan(guess) else min(guess, LONGEST_S))
    before = intervals.sinus if np.isnan(rr) else min(rr, LONGEST_S)
    after = intervals.sinus if np.isnan(next_rr) else min(next_rr, LONGEST_NEXT_S)
    ventricular = templates.earned and looks_ventricular(templates, home)
    follow_run(intervals, np.nan if np.isnan(rr) else before, ventricular)
    describe_intervals(x, intervals, before, after)
    in_run = intervals.run_length > 0
    # In a long run the mean interval comes down to the run's own.
    schedule = max(intervals.mean, intervals.anchor) if intervals.run_length > 2 else intervals.mean
    beat.rr, beat.prematurity, beat.pause = before, min(before / schedule, 1.3), min(after / before, 2.5)

    if context.beats == 0:
        context.previous_likeness = context.previous_certainty = 1.0
        context.usual_likeness, context.previous_height = 1 - peak.noise, peak.height
    likeness = 1.0 if first else likeness  # the first beat is its own template
    dominant = beat if first else templates.clusters[templates.dominant]
    cluster = beat if home < 0 else templates.clusters[home]
    qrs_energy = describe_qrs(x, context.usual, beat, cluster, dominant)
    describe_p_wave(x, context.usual, beat, cluster, dominant, qrs_energy)
    find_shifted_p_wave(x, context.usual, slope, centre)

    total_weight = TINY
    for k in range(CLUSTERS):
        total_weight += templates.clusters[k].weight
    x.cluster_share = 1.0 if first else cluster.weight / total_weight
    x.cluster_prematurity, x.cluster_pause = cluster.prematurity, cluster.pause
    x.slope_likeness, x.usual_likeness = likeness, context.usual_likeness
    x.previous_likeness = context.previous_likeness
    x.next_likeness = following.likeness if has_next and context.beats > 1 else 1.0
    next_height = following.height if has_next else peak.height
    x.height_over_neighbours = balance(2 * peak.height, context.previous_height + next_height)
    x.noise, x.certainty = peak.noise, peak.certainty
    x.neighbour_certainty = min(context.previous_certainty, following.certainty if has_next else 1.0)
    x.edge_likeness, x.edge_gain = (1.0, 1.0) if first else (peak.edge_likeness, peak.edge_gain)
    x.echo, x.next_echo = 1.0 if first else peak.echo, following.echo if has_next else 1.0
    x.dominant_weight, x.dominant_prematurity = min(dominant.weight, 12.0), dominant.prematurity
    x.usual_absent = min(templates.absent, 12.0)
    x.rr_over_usual_beat = before / (dominant.rr + 1e-3)
    pvcs = beat if first else templates.clusters[widest_early_shape(templates)]
    x.breadth_over_pvcs = balance(min(beat.breadth, cluster.breadth), pvcs.breadth)
    x.pvc_breadth_ratio = balance(pvcs.breadth, dominant.breadth)

    trust = max(peak.certainty**2 * (1 - 0.9 * peak.noise), 0.01)
    noisy = templates.earned and peak.noise > TOO_NOISY
    if first or (home == templates.dominant and not (noisy or (in_alarm and templates.earned))):
        learn_usual(context.usual, x, beat, first or (beat.prematurity > ON_TIME and not in_run), trust)
    if not np.isnan(rr) and (min(peak.certainty, context.previous_certainty) > 0.8 or intervals.count == 0):
        learn_interval(intervals, before, not templates.earned)
    else:
        intervals.unseen += 2 * LONGEST_S if np.isnan(rr) else rr
    if not noisy and learn_beat(templates, templates.dominant if first else home, trust, in_run, in_alarm):
        context.usual.sinus_beats = context.usual.early_beats = 0
    context.beats += 1
    if not first:
        context.usual_likeness += max(0.1, 1 / context.beats) * (likeness - context.usual_likeness)
    context.previous_likeness, context.previous_certainty = likeness, peak.certainty
    context.previous_height = peak.height
