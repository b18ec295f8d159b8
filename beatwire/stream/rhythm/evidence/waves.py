"""What fills the trace when the wearer's usual beat does not: fibrillation, a run of waves, or artefact.

Twice a second, the stretch since the last own beat is measured, and one network gives three answers. Has VF
begun? Noise must not say yes. Does it go on? Then noise and chest compressions must not say no. And is this
a ventricular run, whether or not its waves were found as beats?
"""

import numpy as np

from beatwire.stream.compiled.jit import Record, kernel
from beatwire.stream.feature_log import FEATURE_LOG, log_features
from beatwire.stream.network import run_network
from beatwire.stream.records import RATE, RING, Trace, named_vector
from beatwire.stream.rhythm.evidence.cusum import CUSUM, weigh
from beatwire.stream.rhythm.evidence.history import CLEAN, past
from beatwire.stream.rhythm.evidence.own_qrs import OWN_QRS, find_own_qrs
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
from beatwire.stream.rhythm.networks import NETWORKS, STARTS
from beatwire.stream.rhythm.rhythms import IN_VF, IN_VT
from beatwire.stream.rhythm.signs import ORGANISED_BEATS, OTHER_BEATS, POOR_SIGNAL, VF, VT, set_sign, show

LAYERS, START = NETWORKS["waves"], STARTS["waves"]
VF_BEGINS, VF_GOES_ON, RUN = range(3)  # the network's answers
FIRST_WEARER_FEATURE = WAVE_FEATURES.index(WEARER_FEATURES[0])

AFTER_R_S, BEFORE_R_S = 0.3, 0.08  # left out around own beats; the trace lags by 40 ms
SHORTEST_S, LONGEST_S = 1.34, LONGEST / THIN_RATE
SMALLEST = 0.025  # root mean square, in QRS heights: anything finer is a quiet line
LARGE = 0.12  # waves of this size can hide a beat
NO = -10.0
NARROW = 4.0  # breadth of a QRS that no ventricle makes on its own
OPENING_BEATS = 30  # a fast, wide rhythm that is not taken for VT by then is the wearer's own

WAVES = np.dtype(
    [
        ("departure", "f8"),  # when the last own beat was over
        ("looked_until", "f8"),
        ("always_look", "?"),  # for training
        ("artefact_looks", "i8"),
        ("fibrillating_until", "f8"),
        ("run_onset", "f8"),
        ("last_wave", "f8"),
        ("fibrillation", CUSUM),
        ("opening", CUSUM),
        ("wary_until", "f8"),  # this soon after VF, the question is still whether it goes on
        ("running_until", "f8"),  # these three are the ends of the last stretches with each verdict
        ("obscured_until", "f8"),
        ("artefact_until", "f8"),
        ("rate", "f8"),  # of the last run
        ("run_odds", "f8"),
        ("odds", "f8", 3),
        ("tune", "f8", 32),
        ("stretch", STRETCH),
        ("own_qrs", OWN_QRS),
        ("x", named_vector(WAVE_FEATURES, spare=sum(LAYERS[1:]))),
        ("log", FEATURE_LOG),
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
    if not (stretch.rms > SMALLEST * wearer.height and x.frequency < 0.2):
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
def _shows_own_qrs(x: Record, tune: Record) -> bool:
    """The own QRS comes on time, and not in step with the waves."""
    on_time = tune[16] < x.own_count < 1.5 and x.own_gap < tune[17]
    return bool(on_time and x.own_likeness > tune[18] and x.own_per_wave < 0.75)


@kernel
def _judge_fibrillation(state: Record, start: float, stop: float, now: float) -> None:
    waves, cusum, odds, tune = state.waves, state.waves.fibrillation, state.waves.odds, state.waves.tune
    verdict = odds[VF_GOES_ON if cusum.convinced or stop < waves.wary_until else VF_BEGINS]
    # Waves of one shape are a tachycardia, unless they are so fast that they are flutter.
    if waves.stretch.rate > tune[9]:
        verdict = max(verdict, odds[RUN] - tune[22])
    elif waves.x.repetition > tune[10] and not cusum.convinced:
        verdict = NO
    onset = waves.departure if start - waves.departure < tune[19] else start
    weigh(cusum, verdict, max(onset, start - tune[19]) + tune[20], (tune[0], tune[1], tune[2], tune[3]))
    if verdict > 0:
        waves.fibrillating_until = start + waves.stretch.last
    state.signs.bits &= ~(1 << VF | cusum.convinced << ORGANISED_BEATS)
    if cusum.convinced and now - cusum.since >= state.settings.ventricular_fibrillation_seconds:
        show(state.signs, VF, cusum.since, waves.fibrillating_until, np.nan, np.nan)
        waves.wary_until = stop + tune[4]


@kernel
def _judge_run(state: Record, start: float, stop: float, noisy: bool) -> None:
    waves, stretch, settings, tune = state.waves, state.waves.stretch, state.settings, state.waves.tune
    odds = waves.odds[RUN]
    running = odds > (tune[5] if state.rhythm == IN_VT else tune[7] if noisy else tune[6])
    if not state.wearer.trusted and state.rhythm != IN_VT:
        weigh(waves.opening, odds, start, (tune[11], tune[12], 0.0, 0.0))
        running, waves.opening.convinced = waves.opening.convinced, False
    if not (running and stretch.rate > settings.ventricular_tachycardia_rate and waves.x.repetition > 0.1):
        return
    # Once the run is longer than one look, its waves are counted on.
    if waves.running_until < start:
        waves.run_onset = start + stretch.first
    count = np.floor((start + stretch.last - waves.run_onset) * stretch.rate / 60 + tune[13])
    waves.running_until, waves.last_wave, waves.rate = stop, start + stretch.last, stretch.rate
    if count >= settings.ventricular_tachycardia_beats:
        show(state.signs, VT, waves.run_onset, start + stretch.last - 0.1, stretch.rate, count)
        state.ventricular_run.others = 0
        state.signs.bits &= ~(1 << OTHER_BEATS)


@kernel
def look_at_waves(
    state: Record, signal: Record, templates: Record, slope: Trace, trace: Trace, weights: Trace, stop: float
) -> None:
    """Judge the stretch up to `stop`, if there is one worth the cost."""
    waves, x, stretch, odds = state.waves, state.waves.x, state.waves.stretch, state.waves.odds
    tune = waves.tune
    suspected = state.rhythm == IN_VF or waves.fibrillation.total > 0 or waves.fibrillation.convinced
    whole = suspected or waves.always_look or not state.wearer.trusted
    start = max(stop - LONGEST_S, signal.time - (RING - 64) / RATE, signal.unbroken_since)
    start = start if whole else max(start, waves.departure)
    if stop - start < SHORTEST_S or stop - waves.looked_until < 0.2:
        return
    length = int((stop - start) * THIN_RATE + 1e-6) // 8 * 8
    start, waves.looked_until = stop - length / THIN_RATE, stop
    odds[VF_BEGINS] = odds[VF_GOES_ON] = odds[RUN] = NO
    if _measure(state, signal, templates, slope, trace, int(start * RATE), length):
        at = run_network(weights, np.int64(START), LAYERS, x.values[:])
        large = stretch.rms > LARGE * state.wearer.height > 0 and x.near_baseline < 0.45
        if large:
            waves.obscured_until = stop
        if large and _shows_own_qrs(x, tune) and x.values[at + RUN] < tune[8]:
            waves.artefact_until = stop
        # The own QRS can be lost for a look or two, while the artefact goes on.
        doubt = tune[21] if waves.artefact_until > stop - tune[23] else 0.0
        for answer in range(3):
            odds[answer] = x.values[at + answer] - doubt
        waves.artefact_looks = waves.artefact_looks + 1 if waves.artefact_until == stop else 0
        if waves.artefact_looks >= 3:
            state.signs.bits |= 1 << OTHER_BEATS
            state.ventricular_run.others = 3
    waves.run_odds = odds[RUN]
    _judge_fibrillation(state, start, stop, signal.time)
    _judge_run(state, start, stop, signal.quality < 0.5 or state.signs.bits >> POOR_SIGNAL & 1 != 0)


@kernel
def judge_organisation(state: Record) -> None:
    """VF is over only when beats are back: clean ones, of the wearer's shape or of one other."""
    history, organised = state.history, 0
    for age in range(3):
        beat = past(history, age)
        fresh = beat.time > state.waves.fibrillating_until - 1 and beat.noise < state.waves.tune[14]
        organised += fresh and (beat.own or beat.echo > 0.8 or beat.rr > 0.6)
    set_sign(state.signs, ORGANISED_BEATS, organised >= 2 and not state.waves.fibrillation.convinced)


@kernel
def judge_usual_beat(state: Record, beat: Record, breadth: float) -> None:
    """A stream may open in VT, so a usual beat is trusted only once it is slow, narrow or judged."""
    wearer = state.wearer
    if wearer.trusted or state.rhythm <= IN_VT or wearer.own_beats < 3 or beat.noise >= CLEAN:
        return
    slow = wearer.rr * state.settings.ventricular_tachycardia_rate > 60
    judged = wearer.own_beats > OPENING_BEATS and state.waves.opening.total == 0
    wearer.trusted = slow or judged or breadth < state.waves.tune[24]
