"""Why no beats come: a stopped heart, a lead that is off, a gap, or an overloaded amplifier."""

import numpy as np

from beatwire.stream.compiled.jit import Record, kernel
from beatwire.stream.records import RATE, WRAP, Trace
from beatwire.stream.rhythm.evidence.history import OWN
from beatwire.stream.rhythm.rhythms import IN_VT
from beatwire.stream.rhythm.signs import (
    ASYSTOLE,
    CLEAR_BEAT,
    LEAD_OFF,
    NO_DATA,
    NO_SIGNAL,
    PAUSE,
    TACHYCARDIA,
    VF,
    bits,
    show,
)

TRUSTED_QUALITY = 0.5
STILL = 0.035  # QRS heights in a 60th of a second: a trace that moves less can hide no beat
STILL_SO_FAR = 0.05  # once a pause is known, the P wave that ends it must not make it noise
STILL_IF_CLIPPED, CLIPPED = 0.004, 0.05  # rails that cut off the beats cut off their motion too
RAILED = 0.15  # a trace this often on a rail can rest there through a whole beat
STILL_STEPS = 66
QRS_SAMPLES = 9  # before R
SUSPICIOUS_S = 2.0  # without a beat, before the trace is searched for a cause
# Distances of the input from its resting level, in QRS heights.
DISPLACED, THROWN = 0.6, 2.5  # an overloaded amplifier shows no beats until its baseline has crept back
TORN_OFF = 12.0  # no heart makes such a swing, but an electrode that is pulled away does
HUM, NEW_HUM = 0.5, 4.0  # the input's swing within a tick, and the same over its usual swing
AFTER_T_S = 0.8
UPSTROKE_S = 0.15  # before R, in which the beat that ends a silence displaces the input itself
RECOVERY_S = 10.0  # of an amplifier, from the last beat
STOPPED = bits("asystole", "pause")
DECIDED_HERE = STOPPED | NO_SIGNAL

SILENCE = np.dtype(
    [
        ("last_peak", "f8"),
        ("qrs_height", "f8"),  # at that peak; 0 before the first
        ("watched_since", "f8"),  # the end of the last lead-off, loss of data, VF or run of waves
        ("beatless_since", "f8"),
        ("beatless_for", "f8"),
        ("rest", "f8"),  # the input's level while beats come
        ("thrown_at", "f8"),  # when it last lay far from there
        ("displaced_at", "f8"),  # when it first strayed in this silence; infinite if it has not
        ("swing", "f8"),  # of the input within a tick: in this silence, and between beats
        ("usual_swing", "f8"),
        ("torn_off", "?"),  # it has swung violently, and no clear beat has come since
        ("stranded", "?"),  # it has lain far off for the whole of this silence
        ("overloaded_pause", "?"),  # for so long that it would have been a pause
        ("stopped", "?"),  # a pause or a standstill was shown at the last tick
        ("stalled", "?"),  # the source went silent, and no sample has come since
        ("noisy", "?"),
    ],
    align=True,
)


@kernel
def _is_still(silence: Record, signal: Record, trace: Trace, until: float) -> bool:
    total, count = 0.0, int(until * RATE) - QRS_SAMPLES
    for at in range(count - 3 * STILL_STEPS, count, 3):
        total += abs(trace[at & WRAP] - trace[(at - 3) & WRAP])
    limit = STILL_IF_CLIPPED if signal.clipped > CLIPPED else STILL_SO_FAR if silence.stopped else STILL
    return bool(
        total / STILL_STEPS < limit * silence.qrs_height and (signal.clipped < RAILED or signal.flat_for > 1)
    )


@kernel
def _has_beaten(state: Record) -> bool:
    """Only a heart that was seen can stop. A blip, or peaks in noise, are no heart."""
    return bool(state.wearer.own_beats >= 2 or state.rhythm <= IN_VT)


@kernel
def _judge_connection(state: Record, signal: Record) -> None:
    silence, settings, now = state.silence, state.settings, signal.time
    if signal.missing_for > 0:
        if signal.lead_off or signal.missing_for >= settings.no_data_seconds or silence.stalled:
            show(
                state.signs,
                LEAD_OFF if signal.lead_off else NO_DATA,
                now - signal.missing_for,
                now,
                np.nan,
                np.nan,
            )
        return
    silence.stalled = False
    onset = now - signal.flat_for
    unseen = signal.pinned or silence.thrown_at > max(onset - 3.0, 0.0) or not _has_beaten(state)
    if signal.flat_for >= settings.lead_off_seconds and unseen:
        show(state.signs, LEAD_OFF, onset, now, np.nan, np.nan)


@kernel
def _follow_level(state: Record, signal: Record, silent_for: float) -> None:
    silence, height = state.silence, state.wearer.height
    distance = abs(signal.level - silence.rest) / height if height > 0 else 0.0
    if distance > THROWN and signal.flat_for == 0:
        silence.thrown_at = signal.time
        # In an arrest the swing may be a shock, and the quiet line after it is still the heart's.
        silence.torn_off |= distance > TORN_OFF and state.rhythm > IN_VT
    if silent_for < AFTER_T_S:
        # It falls fast and rises slowly, so it follows the quietest ticks between beats.
        silence.usual_swing += (0.3 if signal.swing < silence.usual_swing else 0.002) * (
            signal.swing - silence.usual_swing
        )
        silence.displaced_at, silence.stranded = np.inf, True
        silence.rest += (0.01 if height > 0 else 0.3) * (signal.level - silence.rest)
        return
    # It rises slowly, so that the QRS which ends a pause is not taken for hum.
    silence.swing += (0.3 if signal.swing < silence.swing else 0.12) * (signal.swing - silence.swing)
    if distance > DISPLACED:
        silence.displaced_at = min(silence.displaced_at, signal.time)
    silence.stranded &= distance > THROWN


@kernel
def _judge_standstill(state: Record, signal: Record, trace: Trace, since: float, until: float) -> None:
    silence, settings, silent_for = state.silence, state.settings, until - since
    displaced = silence.displaced_at < until - UPSTROKE_S
    overloaded = silence.stranded or (displaced and silent_for < RECOVERY_S and state.rhythm > IN_VT)
    still = _is_still(silence, signal, trace, until)
    paused = silent_for >= min(settings.pause_seconds, settings.asystole_seconds)
    silence.noisy = (paused or silence.noisy) and (overloaded or signal.pinned or not still)
    # A loose electrode picks up mains hum, which the filters hide. A heart that stops brings none.
    humming = (
        silence.swing > max(HUM * state.wearer.height, NEW_HUM * silence.usual_swing) and state.rhythm > IN_VT
    )
    if paused and still and (silence.torn_off or humming):
        show(state.signs, LEAD_OFF, since, signal.time, np.nan, np.nan)
    elif paused and overloaded:
        silence.overloaded_pause = True
    elif paused and not silence.noisy:
        show(
            state.signs,
            ASYSTOLE if silent_for >= settings.asystole_seconds else PAUSE,
            since,
            until,
            np.nan,
            np.nan,
        )


@kernel
def judge_silence(state: Record, signal: Record, peak: Record, trace: Trace) -> None:
    """Show a lost connection, a pause or a standstill. `peak` is the newest one."""
    silence, signs, now = state.silence, state.signs, signal.time
    silence.stopped = signs.bits & STOPPED != 0
    signs.bits &= ~DECIDED_HERE
    if signal.missing_for > 0 or signal.flat_for > 0 or silence.stalled:
        _judge_connection(state, signal)
    fibrillating = signs.bits >> VF & 1
    waves_until = max(signs.conditions[VF].until, state.wave_run.last_wave)
    silence.watched_since = now if signs.bits & NO_SIGNAL else max(silence.watched_since, waves_until)

    # A peak that ends the silence is counted afterwards, so that the silence is measured in full.
    fresh = signal.last_peak > silence.last_peak
    until = signal.last_peak if fresh else signal.settled
    silence.beatless_since = max(silence.last_peak, silence.watched_since)
    silence.beatless_for = until - silence.beatless_since
    unbroken = max(silence.beatless_since, signal.unbroken_since)
    if not fresh:
        _follow_level(state, signal, now - unbroken)
    # A fast rate that keeps time is real whatever the quality, since noise keeps none.
    steady = signs.bits >> TACHYCARDIA & 1 and now < state.rates.steady_until
    silence.noisy = signal.quality < TRUSTED_QUALITY and not steady
    silence.overloaded_pause = False
    watchable = signal.missing_for == 0 and not fibrillating and _has_beaten(state)
    if until - unbroken >= min(state.settings.pause_seconds, SUSPICIOUS_S) and watchable:
        _judge_standstill(state, signal, trace, unbroken, until)
    if fresh:
        silence.last_peak = signal.last_peak
        usual = state.wearer.height  # artefacts can raise the detector's figure
        silence.qrs_height = min(signal.qrs_height, 1.5 * usual) if usual > 0 else signal.qrs_height
        if peak.likeness > OWN and peak.noise < TRUSTED_QUALITY:
            silence.torn_off = False
            signs.bits |= 1 << CLEAR_BEAT
    elif signs.bits & STOPPED:
        signs.bits &= ~(1 << CLEAR_BEAT)
    if signs.bits & STOPPED:
        signs.bits &= ~(1 << TACHYCARDIA)


@kernel
def finish_silence(state: Record, signal: Record) -> None:
    """At the end of a stream no peak is still to come, so a pause has lasted until now."""
    silence, signs = state.silence, state.signs
    onset = signs.conditions[PAUSE].onset
    stopped = signal.time - onset >= state.settings.asystole_seconds
    if signs.bits >> PAUSE & 1 and stopped and not silence.last_peak > onset:
        show(signs, ASYSTOLE, onset, signal.time, np.nan, np.nan)
