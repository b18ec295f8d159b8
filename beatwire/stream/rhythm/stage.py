"""The rhythm stage's state, and its three steps in order: evidence, rhythm, alerts."""

import numpy as np

from beatwire.stream.compiled.jit import Record, kernel
from beatwire.stream.records import RATE, N, Q, Trace, V
from beatwire.stream.rhythm.alerts import ALERTS, OWN_ALERT, due_alerts, update_alerts
from beatwire.stream.rhythm.evidence.abrupt_runs import ABRUPT_RUN, follow_abrupt_run
from beatwire.stream.rhythm.evidence.atrial import ATRIAL, follow_atria, suspects_af
from beatwire.stream.rhythm.evidence.ectopy import ECTOPY, count_pvcs, follow_patterns
from beatwire.stream.rhythm.evidence.fibrillation import FIBRILLATION, judge_organisation
from beatwire.stream.rhythm.evidence.history import (
    HISTORY,
    OWN,
    WEARER,
    add_beat,
    is_clear,
    is_own,
    learn_wearer,
    past,
)
from beatwire.stream.rhythm.evidence.rates import (
    RATES,
    SHOWN_INTERVALS,
    add_interval,
    judge_steadiness,
    mean_interval,
)
from beatwire.stream.rhythm.evidence.silence import RAILED, SILENCE, finish_silence, judge_silence
from beatwire.stream.rhythm.evidence.sinus_rate import SINUS_RATE, follow_sinus_rate, keeps_sinus_time
from beatwire.stream.rhythm.evidence.ventricular_runs import (
    VENTRICULAR_RUN,
    continues_tachycardia,
    follow_ventricular_run,
    may_complete_run,
)
from beatwire.stream.rhythm.evidence.visibility import (
    VISIBILITY,
    follow_doubt,
    judge_noise,
    judge_visibility,
    show_poor_signal,
)
from beatwire.stream.rhythm.evidence.wave_runs import WAVE_RUN, judge_usual_beat
from beatwire.stream.rhythm.evidence.waves import (
    AFTER_R_S,
    BEFORE_R_S,
    SHORTEST_S,
    WAVES,
    look_at_waves,
)
from beatwire.stream.rhythm.rhythms import IN_AF, IN_VF, IN_VT, ORDINARY, next_rhythm
from beatwire.stream.rhythm.settings import THRESHOLDS, AlertSettings
from beatwire.stream.rhythm.signs import (
    CLEAR_BEAT,
    KINDS,
    LONG_UNSEEN,
    NO_DATA,
    SHOWN,
    TECHNICAL,
    bits,
    show,
)

MOMENTARY = bits("ventricular_tachycardia", "couplet")  # shown for one tick after each sighting
CONDITIONS = (1 << KINDS) - 1
HELD_BY_NOISE = CONDITIONS & ~TECHNICAL & ~bits("ventricular_fibrillation")
NEED_BEATS = bits(
    "bradycardia",
    "tachycardia",
    "supraventricular_tachycardia",
    "bigeminy",
    "trigeminy",
    "frequent_pvcs",
    "atrial_fibrillation",
)
GOOD_QUALITY = 0.8  # above this, beats need not prove themselves by keeping time
MAY_BE_OWN = 0.7  # the detector's likeness to the usual beat
TRACE_LAG_S, LABEL_LAG_S = 0.1, 2.5

SETTINGS = np.dtype([(setting.name, "i8" if setting.type is int else "f8") for setting in THRESHOLDS])
RHYTHM = np.dtype(
    [
        ("settings", SETTINGS),
        ("rhythm", "i8"),
        ("last_rhythm_kind", "i8"),  # of the last rhythm's alert to end
        ("signs", SHOWN),
        ("wearer", WEARER),
        ("silence", SILENCE),
        ("visibility", VISIBILITY),
        ("rates", RATES),
        ("sinus_rate", SINUS_RATE),
        ("ectopy", ECTOPY),
        ("ventricular_run", VENTRICULAR_RUN),
        ("abrupt_run", ABRUPT_RUN),
        ("wave_run", WAVE_RUN),
        ("fibrillation", FIBRILLATION),
        ("history", HISTORY),
        ("atrial", ATRIAL),
        ("alerts", ALERTS),
        ("waves", WAVES),
    ],
    align=True,
)


def start_rhythm(state: Record, settings: AlertSettings) -> None:
    """Fill a zeroed record of `RHYTHM`."""
    for setting in THRESHOLDS:
        state["settings"][setting.name] = getattr(settings, setting.name)
    state["alerts"]["muted"] = bits(*settings.muted)
    state["alerts"]["active_profile"] = settings.profile == "active"
    state["rhythm"] = ORDINARY


@kernel
def _record_beat(state: Record, beat: Record, templates: Record) -> None:
    """Add the beat to the history. The rhythm may overrule its label."""
    history, shape = state.history, templates.beat.slope[:]
    # Where no calm beat was ever seen, V on one shape after another says only that the wearer's QRS is wide.
    unproven = beat.label == V and not templates.seen_calm and state.rhythm > IN_VT
    if unproven and beat.similarity > OWN and past(history, np.int64(0)).likeness > OWN:
        beat.label = Q
    usual = templates.clusters[templates.dominant]
    if keeps_sinus_time(state, beat, templates.beat.breadth, usual.breadth):
        state.wave_run.conducted_until = beat.time + AFTER_R_S
        if beat.label == V:
            beat.label, beat.confidence = Q, 0.0
    own = is_own(beat, state.wearer)
    if continues_tachycardia(state, shape):
        own = False
        if beat.label != V:
            beat.label, beat.confidence = V, beat.odds[V] * beat.certainty
    add_beat(history, beat, shape, own)
    if state.rhythm == IN_VF or state.fibrillation.cusum.convinced:
        beat.label, beat.confidence = Q, 0.0
    if own and state.rhythm > IN_VT:
        learn_wearer(state.wearer, history, beat, usual)
        judge_usual_beat(state, beat, usual.breadth)
    follow_sinus_rate(state, usual.breadth)
    if is_clear(beat):
        state.signs.bits |= 1 << CLEAR_BEAT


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
    """Gather the evidence of one beat."""
    if signal.clipped > RAILED and beat.label != N:  # the rails have cut off what would tell its kind
        beat.label, beat.confidence = Q, 0.0
    _record_beat(state, beat, templates)
    own, waves = past(state.history, np.int64(0)).own, state.waves
    if own or may_complete_run(state, beat):
        stop = beat.time - BEFORE_R_S if own else min(beat.time + AFTER_R_S, signal.time - TRACE_LAG_S)
        if stop - waves.departure >= SHORTEST_S:
            look_at_waves(state, signal, templates, slope, trace, weights, stop)
    if own:
        waves.departure = beat.time + AFTER_R_S
    if state.rhythm == IN_VF:
        judge_organisation(state)
    if signal.quality < GOOD_QUALITY:
        judge_steadiness(state.rates, state.history)
    add_interval(state, beat.time - beat.rr, beat.rr)
    add_interval(state, beat.time, beat.next_rr)
    follow_ventricular_run(state, beat, templates.beat.slope[:])
    follow_doubt(state, beat, own)
    follow_abrupt_run(state, beat)
    follow_patterns(state, beat, status.readable and state.rhythm > IN_VT)
    follow_atria(state, beat, trace, weights, status.readable)
    status.in_af = suspects_af(state.atrial) and state.rhythm >= IN_AF


@kernel
def _decide(state: Record, now: float, queue: Record) -> None:
    """Steps 2 and 3: the rhythm, then the alerts."""
    signs = state.signs
    if state.visibility.noisy and not signs.bits & TECHNICAL:
        # Noise holds an alert back, and when it does, that is said at once.
        due = due_alerts(state, next_rhythm(state.rhythm, signs.bits))
        if due & ~state.alerts.open & HELD_BY_NOISE:
            show_poor_signal(state, state.visibility.good_until, now)
    judge_visibility(state, now)
    if signs.bits & CONDITIONS or state.alerts.open or state.rhythm != ORDINARY:
        before, state.rhythm = state.rhythm, next_rhythm(state.rhythm, signs.bits)
        if state.rhythm <= IN_VF or signs.bits >> LONG_UNSEEN & 1:
            state.rates.count, signs.bits = 0, signs.bits & ~NEED_BEATS
        update_alerts(state, now, np.bool_(False), queue)
        signs.bits &= ~MOMENTARY
        if state.rhythm != before:  # a rhythm that was left comes back only on new evidence
            signs.bits &= ~OWN_ALERT[before]
            state.fibrillation.cusum.convinced &= before != IN_VF


@kernel
def _heart_rate(state: Record, now: float) -> float:
    rates, run = state.rates, state.wave_run
    if state.rhythm == IN_VT and run.seen_until > now - SHORTEST_S:
        return run.rate  # type: ignore[no-any-return]  # not every wave is found as a beat
    count = min(rates.count, SHOWN_INTERVALS)
    fresh = now - rates.until < state.settings.asystole_seconds + LABEL_LAG_S
    return 60 / mean_interval(rates, count, np.int64(0)) if count >= 2 and fresh else np.nan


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
    """Gather the evidence of the trace, and decide. `peak` is the newest one."""
    now = signal.time
    if signal.count % (RATE // 2) == 0:
        count_pvcs(state, int(now + 1e-6))
        # A peak that still waits for its label may be an own beat.
        waiting = signal.last_peak > past(state.history, np.int64(0)).time and peak.likeness > MAY_BE_OWN
        stop = signal.last_peak - BEFORE_R_S if waiting and state.rhythm > IN_VT else now - 2 * TRACE_LAG_S
        look_at_waves(state, signal, templates, slope, trace, weights, stop)
    judge_silence(state, signal, peak, trace)
    judge_noise(state, signal)
    _decide(state, now, queue)
    status.readable = state.rhythm > IN_VF and not (state.signs.bits & TECHNICAL or state.visibility.noisy)
    state.rates.jumped |= state.rhythm <= IN_VF
    status.in_alarm = state.rhythm <= IN_VT
    if signal.count % RATE == 0:
        status.heart_rate = _heart_rate(state, now) if status.readable else np.nan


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
