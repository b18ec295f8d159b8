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
from beatwire.stream.rhythm.signs import ORGANISED_BEATS, OTHER_BEATS, VF, VT, set_sign, show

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
        ("run_by_labels", "?"),
        ("fibrillation", CUSUM),
        ("opening", CUSUM),
        ("wary_until", "f8"),  # this soon after VF, the question is still whether it goes on
        ("running_until", "f8"),  # these three are the ends of the last stretches with each verdict
        ("obscured_until", "f8"),
        ("artefact_until", "f8"),
        ("rate", "f8"),  # of the last run
        ("odds", "f8", 3),
        ("tune", "f8", 16),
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
        x.likeness = x.own_share = x.v_odds = 0.0
        for k in range(FIRST_WEARER_FEATURE, len(WAVE_FEATURES)):
            x.values[k] = 0.0
    log_features(waves.log, float(first + length * THINNING), length / THIN_RATE, x.values[:])
    return True


@kernel
def _keeps_schedule(x: Record) -> bool:
    """The own QRS comes on time, and not in step with the waves."""
    return bool(
        0.6 < x.own_count < 1.45 and x.own_gap < 1.5 and x.own_likeness > 0.75 and x.own_per_wave < 0.75
    )


@kernel
def look_at_waves(
    state: Record, signal: Record, templates: Record, slope: Trace, trace: Trace, weights: Trace, stop: float
) -> None:
    """Judge the stretch up to `stop`, if there is one worth the cost."""
    waves, x, stretch, odds = state.waves, state.waves.x, state.waves.stretch, state.waves.odds
    settings, signs, cusum, tune = state.settings, state.signs, state.waves.fibrillation, state.waves.tune
    alarmed = state.rhythm == IN_VF or cusum.total > 0 or cusum.convinced
    whole = alarmed or waves.always_look or not state.wearer.trusted
    start = max(stop - LONGEST_S, signal.time - (RING - 64) / RATE, signal.unbroken_since)
    start = start if whole else max(start, waves.departure)
    if stop - start < SHORTEST_S or stop - waves.looked_until < 0.2:
        return
    length = int((stop - start) * THIN_RATE + 1e-6) // 8 * 8
    start, waves.looked_until = stop - length / THIN_RATE, stop
    odds[VF_BEGINS] = odds[VF_GOES_ON] = odds[RUN] = NO
    if _measure(state, signal, templates, slope, trace, int(start * RATE), length):
        at = run_network(weights, np.int64(START), LAYERS, x.values[:])
        if _keeps_schedule(x) and x.values[at + RUN] < tune[8]:
            waves.artefact_until = stop if x.size > np.log(LARGE) + 1.5 else waves.artefact_until
        else:
            for answer in range(3):
                odds[answer] = x.values[at + answer]
        if stretch.rms > LARGE * state.wearer.height > 0 and x.near_baseline < 0.45:
            waves.obscured_until = stop

    # Clean beats of one shape are a tachycardia, unless they are so fast that they merge into flutter.
    newest = past(state.history, np.int64(0))
    monomorphic = state.ventricular_run.alike >= tune[9] and newest.rr > tune[10] and stop - newest.time < 1.0
    going = cusum.convinced or stop < waves.wary_until
    verdict = NO if monomorphic and not cusum.convinced else odds[VF_GOES_ON if going else VF_BEGINS]
    weigh(cusum, verdict, start + 0.3 * (stop - start), (tune[0], tune[1], tune[2], tune[3]))
    signs.bits &= ~(1 << VF)
    if cusum.convinced and signal.time - cusum.since >= settings.ventricular_fibrillation_seconds:
        show(signs, VF, cusum.since, cusum.until + 0.4 * LONGEST_S, np.nan, np.nan)
        waves.wary_until = stop + tune[4]

    noisy = signal.quality < 0.5
    running = odds[RUN] > (tune[5] if state.rhythm == IN_VT else tune[7] if noisy else tune[6])
    if not state.wearer.trusted and state.rhythm != IN_VT:
        weigh(waves.opening, odds[RUN], start, (tune[11], tune[12], 0.0, 0.0))
        running = waves.opening.convinced
    if running and stretch.rate > settings.ventricular_tachycardia_rate and x.repetition > 0.1:
        count = np.floor(stretch.waves + tune[13])
        if count >= min(settings.ventricular_tachycardia_beats, 0.9 * LONGEST_S * stretch.rate / 60 - 1):
            onset = start + stretch.first
            if waves.running_until > start:
                onset = signs.conditions[VT].onset
                count = np.rint((start + stretch.last - onset) * stretch.rate / 60)
            waves.running_until, waves.rate = stop, stretch.rate
            signs.conditions[VT].onset = onset
            if count >= settings.ventricular_tachycardia_beats:
                show(signs, VT, onset, start + stretch.last - 0.1, stretch.rate, count)
                state.ventricular_run.others = 0
                signs.bits &= ~(1 << OTHER_BEATS)


@kernel
def judge_organisation(state: Record) -> None:
    """VF is over only when beats are back: clean ones, of the wearer's shape or of one other."""
    history, organised = state.history, 0
    for age in range(3):
        beat = past(history, age)
        fresh = beat.time > state.waves.fibrillation.until and beat.noise < state.waves.tune[14]
        organised += fresh and (beat.own or beat.echo > 0.8 or beat.rr > 0.6)
    set_sign(state.signs, ORGANISED_BEATS, organised >= 2 and not state.waves.fibrillation.convinced)


@kernel
def judge_usual_beat(state: Record, beat: Record, breadth: float) -> None:
    """A stream may open in VT, so a usual beat is trusted only once it is slow or narrow, or has been judged."""
    wearer = state.wearer
    if wearer.trusted or state.rhythm <= IN_VT or wearer.own_beats < 3 or beat.noise >= CLEAN:
        return
    slow = wearer.rr * state.settings.ventricular_tachycardia_rate > 60
    judged = wearer.own_beats > OPENING_BEATS and state.waves.opening.total == 0
    wearer.trusted = slow or judged or breadth < NARROW
