"""What fills the trace when the wearer's usual beat does not: fibrillation, a run of waves, or artefact.

Twice a second, the stretch since the last own beat is measured, and one network gives three answers. Has VF
begun? Noise must not say yes. Does it go on? Then noise and chest compressions must not say no. And is this
a ventricular run, whether or not its waves were found as beats?
"""

import numpy as np

from beatwire.stream.compiled.intrinsics import LANES
from beatwire.stream.compiled.jit import Record, kernel
from beatwire.stream.feature_log import FEATURE_LOG, log_features
from beatwire.stream.network import run_network
from beatwire.stream.records import RATE, RING, Trace, named_vector
from beatwire.stream.rhythm.evidence.fibrillation import NO, judge_fibrillation, suspects_vf
from beatwire.stream.rhythm.evidence.history import KEPT, past
from beatwire.stream.rhythm.evidence.own_qrs import OWN_QRS, find_own_qrs
from beatwire.stream.rhythm.evidence.silence import TRUSTED_QUALITY
from beatwire.stream.rhythm.evidence.wave_features import (
    LONGEST,
    STRETCH,
    THIN_RATE,
    THINNING,
    WAVE_FEATURES,
    WEARER_FEATURES,
    cut_stretch,
    describe_beats,
    describe_period,
    describe_shape,
    describe_wearer,
)
from beatwire.stream.rhythm.evidence.wave_runs import BUSY, judge_wave_run
from beatwire.stream.rhythm.networks import NETWORKS, STARTS
from beatwire.stream.rhythm.rhythms import IN_VF
from beatwire.stream.rhythm.signs import POOR_SIGNAL

LAYERS, START = NETWORKS["waves"], STARTS["waves"]
VF_BEGINS, VF_GOES_ON, RUN = range(3)  # the network's answers
FIRST_WEARER_FEATURE = WAVE_FEATURES.index(WEARER_FEATURES[0])

AFTER_R_S, BEFORE_R_S = 0.3, 0.08  # left out around own beats; the trace lags by 40 ms
SHORTEST_S, LONGEST_S = 1.34, LONGEST / THIN_RATE
KEPT_S = (RING - 64) / RATE  # of the trace, less what the filters need before a stretch
FRESH_S = 0.2  # of new signal, for another look
SMALLEST = 0.025  # root mean square, in QRS heights: anything finer is a quiet line
LARGE = 0.12  # waves of this size can hide a beat
HUMMING = 0.2  # the log of the frequency, in radians a sample, above which it is hiss or hum
# The own QRS is on schedule with this share of the expected beats, and no longer gap in usual intervals.
OWN_COUNT, OWN_GAP, OWN_LIKENESS = (0.5, 1.5), 1.8, 0.72
OWN_PER_WAVE = 0.75  # with more, the waves are the beats themselves
UNMARKED, UNMARKED_FOR = 0.955, 2.0  # each wave's likeness to the last, and for how many usual intervals
REFUTED = -2.5  # the log odds under which the waves are no run
ARTEFACT_DOUBT, ARTEFACT_LASTS_S = 4.0, 3.0  # log odds; the own QRS can be lost for a look or two

LOOK = np.dtype(
    [
        ("start", "f8"),
        ("stop", "f8"),
        ("first_wave", "f8"),
        ("last_wave", "f8"),
        ("rate", "f8"),
        ("repetition", "f8"),
        ("vf_begins", "f8"),  # these three are the network's log odds
        ("vf_goes_on", "f8"),
        ("run", "f8"),
    ],
    align=True,
)
WAVES = np.dtype(
    [
        ("departure", "f8"),  # when the last own beat was over
        ("since", "f8"),  # when the line was last quiet
        ("obscured_until", "f8"),  # the end of the last look that found large waves
        ("artefact_until", "f8"),  # the end of the last that found the own QRS under them
        ("artefact_looks", "i8"),  # such looks in a row
        ("always_look", "?"),  # for training
        ("look", LOOK),
        ("log", FEATURE_LOG),
        ("stretch", STRETCH),
        ("own_qrs", OWN_QRS),
        ("x", named_vector(WAVE_FEATURES, spare=sum(LAYERS[1:]))),
    ],
    align=True,
)


@kernel
def _measure(
    state: Record, signal: Record, templates: Record, slope: Trace, trace: Trace, first: int, length: int
) -> bool:
    """Fill the features, unless the stretch is a quiet line or hum."""
    waves, wearer, x, stretch = state.waves, state.wearer, state.waves.x, state.waves.stretch
    cut_stretch(stretch, x, trace, first, length)
    height = wearer.height if wearer.trusted else 0.0
    if not (stretch.rms > SMALLEST * wearer.height and x.frequency < HUMMING):
        return False
    describe_shape(x, stretch, height)
    describe_period(x, stretch)
    describe_beats(x, state.history, first / RATE, stretch)
    usual, recent = templates.clusters[templates.dominant], templates.beat
    x.breadth, x.quarter_width, x.clipped = (
        recent.breadth / 6,
        recent.quarter_width / 20,
        min(5 * signal.clipped, 1.0),
    )
    if wearer.trusted:
        find_own_qrs(waves.own_qrs, usual.wave[:], slope, first, length * THINNING)
        describe_wearer(x, waves.own_qrs, wearer, stretch)
        x.knows_wearer, x.usual_breadth = 1.0, usual.breadth / 6
    else:
        x.likeness = x.own_share = 0.0
        for k in range(FIRST_WEARER_FEATURE, len(WAVE_FEATURES)):
            x.values[k] = 0.0
    log_features(waves.log, float(first + length * THINNING), length / THIN_RATE, x.values[:])
    return True


@kernel
def _are_unmarked(history: Record, usual_rr: float) -> bool:
    """An own QRS would mark some of the waves. Where all are alike, it is their edges that were matched."""
    seconds = 0.0
    for age in range(min(history.count, KEPT)):
        beat = past(history, age)
        if not (beat.ventricular and beat.echo > UNMARKED):
            break
        seconds += beat.rr
    return seconds > UNMARKED_FOR * usual_rr


@kernel
def _judge_artefact(state: Record, run_odds: float, stop: float) -> None:
    """If the own QRS keeps its schedule through large waves, and not in step with them, they are artefact."""
    waves, x, height = state.waves, state.waves.x, state.wearer.height
    large = waves.stretch.rms > LARGE * height > 0 and x.near_baseline < BUSY
    on_time = OWN_COUNT[0] < x.own_count < OWN_COUNT[1] and x.own_gap < OWN_GAP
    artefact = large and on_time and x.own_likeness > OWN_LIKENESS and x.own_per_wave < OWN_PER_WAVE
    artefact = artefact and not (run_odds > REFUTED and _are_unmarked(state.history, state.wearer.rr))
    waves.obscured_until = stop if large else waves.obscured_until
    waves.artefact_until = stop if artefact else waves.artefact_until
    waves.artefact_looks = waves.artefact_looks + 1 if artefact else 0


@kernel
def look_at_waves(
    state: Record, signal: Record, templates: Record, slope: Trace, trace: Trace, weights: Trace, stop: float
) -> None:
    """Judge the stretch up to `stop`, if there is one worth the cost."""
    waves, x, stretch, look = state.waves, state.waves.x, state.waves.stretch, state.waves.look
    whole = state.rhythm == IN_VF or suspects_vf(state.fibrillation) or not state.wearer.trusted
    start = max(stop - LONGEST_S, signal.time - KEPT_S, signal.unbroken_since)
    start = start if whole or waves.always_look else max(start, waves.departure)
    if stop - start < SHORTEST_S or stop - look.stop < FRESH_S:
        return
    length = int((stop - start) * THIN_RATE + 1e-6) // LANES * LANES
    look.start, look.stop = stop - length / THIN_RATE, stop
    if _measure(state, signal, templates, slope, trace, int(look.start * RATE), length):
        at = run_network(weights, np.int64(START), LAYERS, x.values[:])
        _judge_artefact(state, np.float64(x.values[at + RUN]), stop)
        doubt = ARTEFACT_DOUBT if waves.artefact_until > max(stop - ARTEFACT_LASTS_S, 0.0) else 0.0
        look.vf_begins, look.vf_goes_on = x.values[at + VF_BEGINS] - doubt, x.values[at + VF_GOES_ON] - doubt
        look.run, look.rate, look.repetition = x.values[at + RUN] - doubt, stretch.rate, x.repetition
        look.first_wave, look.last_wave = look.start + stretch.first, look.start + stretch.last
    else:
        look.vf_begins = look.vf_goes_on = look.run = NO
        waves.since, waves.artefact_looks = stop, 0
    judge_fibrillation(state, signal.time)
    judge_wave_run(state, signal.quality < TRUSTED_QUALITY or state.signs.bits >> POOR_SIGNAL & 1 != 0)
