"""The rhythm stage's state, and its three steps in order: evidence, rhythm, alerts."""

import numpy as np

from beatwire.stream.compiled.jit import Record, kernel
from beatwire.stream.qrs.templates import SHAPE
from beatwire.stream.records import RATE, Q, Trace, V
from beatwire.stream.rhythm.alerts import ALERTS, due_alerts, update_alerts
from beatwire.stream.rhythm.evidence.abrupt_runs import ABRUPT_RUN, follow_abrupt_run
from beatwire.stream.rhythm.evidence.atrial import ATRIAL, follow_atria, suspects_af
from beatwire.stream.rhythm.evidence.ectopy import ECTOPY, count_pvcs, follow_patterns
from beatwire.stream.rhythm.evidence.history import CLEAN, HISTORY, WEARER, add_beat, is_own, learn_wearer
from beatwire.stream.rhythm.evidence.rates import (
    RATES,
    SHOWN_INTERVALS,
    add_interval,
    judge_steadiness,
    mean_interval,
)
from beatwire.stream.rhythm.evidence.silence import SILENCE, finish_silence, judge_silence, judge_visibility
from beatwire.stream.rhythm.evidence.ventricular_runs import (
    VENTRICULAR_RUN,
    continues_tachycardia,
    follow_ventricular_run,
    shape_likeness,
)
from beatwire.stream.rhythm.evidence.waves import (
    AFTER_R_S,
    BEFORE_R_S,
    SHORTEST_S,
    WAVES,
    judge_organisation,
    judge_usual_beat,
    look_at_waves,
)
from beatwire.stream.rhythm.rhythms import IN_AF, IN_ASYSTOLE, IN_VF, IN_VT, ORDINARY, next_rhythm
from beatwire.stream.rhythm.settings import THRESHOLDS, AlertSettings
from beatwire.stream.rhythm.signs import (
    CLEAR_BEAT,
    KINDS,
    NO_DATA,
    POOR_SIGNAL,
    SHOWN,
    TECHNICAL,
    bits,
    show,
)

MOMENTARY = bits("ventricular_tachycardia", "couplet")  # shown for one tick after each sighting
CONDITIONS = (1 << KINDS) - 1
HELD_BY_NOISE = CONDITIONS & ~TECHNICAL & ~bits("ventricular_fibrillation")

SETTINGS = np.dtype([(setting.name, "i8" if setting.type is int else "f8") for setting in THRESHOLDS])
RHYTHM = np.dtype(
    [
        ("settings", SETTINGS),
        ("rhythm", "i8"),
        ("last_rhythm_kind", "i8"),  # of the last rhythm's alert to end
        ("signs", SHOWN),
        ("wearer", WEARER),
        ("silence", SILENCE),
        ("rates", RATES),
        ("ectopy", ECTOPY),
        ("ventricular_run", VENTRICULAR_RUN),
        ("abrupt_run", ABRUPT_RUN),
        ("history", HISTORY),
        ("atrial", ATRIAL),
        ("alerts", ALERTS),
        ("waves", WAVES),
    ],
    align=True,
)
TUNE = [
    0.0,
    6.0,
    -1.0,
    6.0,
    30.0,
    -1.0,
    0.0,
    2.0,
    10.0,
    5,
    0.27,
    0.0,
    6.0,
    0.8,
    0.5,
    -2.5,
    0.5,
    1.8,
    0.72,
    6.0,
    0.0,
    4.0,
    12,
    3.0,
    4.0,
    2.0,
    0.4,
    0,
    0,
    0,
    0,
    0,
]


def start_rhythm(state: Record, settings: AlertSettings) -> None:
    """Fill a zeroed record of `RHYTHM`."""
    for setting in THRESHOLDS:
        state["settings"][setting.name] = getattr(settings, setting.name)
    state["alerts"]["muted"] = bits(*settings.muted)
    state["alerts"]["active_profile"] = settings.profile == "active"
    state["rhythm"] = ORDINARY
    state["waves"]["tune"] = TUNE


@kernel
def rhythm_beat(
    state: Record,
    beat: Record,
    templates: Record,
    signal: Record,
    slope: Trace,
    trace: Trace,
    weights: Trace,
    status: Record,
) -> None:
    """Gather a beat's evidence. The rhythm may overrule its label."""
    shape, run, waves, history = templates.beat.slope[:], state.ventricular_run, state.waves, state.history
    own = is_own(beat, state.wearer)
    echo = (
        1.0
        if own and history.beats[(history.count - 1) & 63].own
        else shape_likeness(shape, run.last_shape[:])
    )
    for k in range(SHAPE):
        run.last_shape[k] = shape[k]
    if continues_tachycardia(state, shape):
        beat.label, own = V, False
    add_beat(history, beat, own, echo)
    if state.rhythm == IN_VF or waves.fibrillation.convinced:
        beat.label, beat.confidence = Q, 0.0
    judge_organisation(state)
    if own:
        if beat.time - BEFORE_R_S - waves.departure >= SHORTEST_S:
            look_at_waves(state, signal, templates, slope, trace, weights, beat.time - BEFORE_R_S)
        waves.departure = beat.time + AFTER_R_S
        if state.rhythm > IN_VT:
            learn_wearer(state.wearer, history, beat, templates.clusters[templates.dominant])
            judge_usual_beat(state, beat, templates.clusters[templates.dominant].breadth)
    if beat.noise < CLEAN and beat.certainty > 0.8 and not beat.next_rr < 0.3 and not beat.rr < 0.3:
        state.signs.bits |= 1 << CLEAR_BEAT
    add_interval(state, beat.time - beat.rr, beat.rr)
    add_interval(state, beat.time, beat.next_rr)
    if signal.quality < 0.8:
        judge_steadiness(state.rates, history)
    if (
        beat.label == V
        and run.length + 1 >= state.settings.ventricular_tachycardia_beats
        and state.rhythm > IN_VT
    ):
        look_at_waves(
            state, signal, templates, slope, trace, weights, min(beat.time + AFTER_R_S, signal.time - 0.1)
        )
    follow_ventricular_run(state, beat, shape)
    follow_abrupt_run(state, beat)
    follow_patterns(state, beat, status.readable and state.rhythm > IN_VT)
    follow_atria(state, beat, trace, weights, status.readable)
    status.in_af = suspects_af(state.atrial) and state.rhythm >= IN_AF


@kernel
def _decide(state: Record, now: float, queue: Record) -> None:
    signs = state.signs
    if state.silence.noisy and not signs.bits & TECHNICAL:
        rhythm, state.rhythm = state.rhythm, next_rhythm(state.rhythm, signs.bits)
        if due_alerts(state) & ~state.alerts.open & HELD_BY_NOISE:  # an alert that noise holds back is said
            show(signs, POOR_SIGNAL, state.silence.good_until, now, np.nan, np.nan)
            state.silence.poor_until = now
        state.rhythm = rhythm
    judge_visibility(state, now)
    state.rhythm = next_rhythm(state.rhythm, signs.bits)
    if signs.bits & CONDITIONS or state.alerts.open:
        update_alerts(state, now, np.bool_(False), queue)
    signs.bits &= ~MOMENTARY


@kernel
def rhythm_tick(
    state: Record,
    signal: Record,
    peak: Record,
    templates: Record,
    slope: Trace,
    trace: Trace,
    weights: Trace,
    status: Record,
    queue: Record,
) -> None:
    now, waves, rates = signal.time, state.waves, state.rates
    if signal.count % (RATE // 2) == 0:
        count_pvcs(state, int(now + 1e-6))
        # A peak that still waits for its label may be an own beat.
        waiting = (
            signal.last_peak > state.history.beats[(state.history.count - 1) & 63].time
            and peak.likeness > 0.7
        )
        stop = signal.last_peak - BEFORE_R_S if waiting and state.rhythm > IN_VT else now - 0.2
        look_at_waves(state, signal, templates, slope, trace, weights, stop)
    judge_silence(state, signal, peak, trace)
    _decide(state, now, queue)

    beating = state.rhythm != IN_ASYSTOLE and state.rhythm != IN_VF
    if not beating:
        rates.count, state.signs.bits = 0, state.signs.bits & ~bits_of_beats
    status.readable = beating and not (state.signs.bits & TECHNICAL or state.silence.noisy)
    status.in_alarm = state.rhythm <= IN_VT
    if signal.count % RATE == 0:
        count, status.heart_rate = min(rates.count, SHOWN_INTERVALS), np.nan
        if status.readable and count >= 2 and now - rates.until < state.settings.asystole_seconds + 2.5:
            status.heart_rate = 60 / mean_interval(rates, count, np.int64(0))
        if status.readable and state.rhythm == IN_VT and waves.running_until > now - 2:
            status.heart_rate = waves.rate  # not every wave is found as a beat


bits_of_beats = bits("bradycardia", "tachycardia", "bigeminy", "trigeminy", "supraventricular_tachycardia")


@kernel
def rhythm_stall(state: Record, signal: Record, queue: Record) -> None:
    """The source has gone silent: `no_data` starts now, and ends when samples flow again."""
    state.silence.stalled = True
    show(state.signs, NO_DATA, signal.time - signal.missing_for, signal.time, np.nan, np.nan)
    _decide(state, signal.time, queue)


@kernel
def rhythm_finish(state: Record, signal: Record, queue: Record) -> None:
    """Report what the last beats showed, then end every open alert."""
    finish_silence(state, signal)
    _decide(state, signal.time, queue)
    update_alerts(state, signal.time, np.bool_(True), queue)
