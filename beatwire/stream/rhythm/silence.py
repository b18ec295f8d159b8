"""Why no beats come: a stopped heart, a lead that is off, a gap, or noise. One of them is always said."""

import numpy as np

from beatwire.stream.compiled.jit import Record, kernel
from beatwire.stream.records import RATE, WRAP, Trace
from beatwire.stream.rhythm.episodes import (
    ASYSTOLE,
    FIBRILLATING,
    LEAD_OFF,
    NO_DATA,
    NO_SIGNAL,
    PAUSE,
    POOR_SIGNAL,
    TECHNICAL,
    bits,
    observe,
)

TRUSTED_QUALITY = 0.5
STILL = 0.035  # QRS heights in a 60th of a second: a trace that moves less can hide no beat
STILL_IF_CLIPPED, CLIPPED = 0.004, 0.05  # rails that cut off the beats cut off their motion too
RAILED = 0.15  # a trace this often on a rail can rest there through a whole beat
STILL_STEPS = 66
QRS_SAMPLES = 9  # before R
FIBRILLATION_LAG_S = 2.0  # the waves stop at least this long before their alert does
UNDECIDED_S = 4.0  # how much longer poor_signal waits while the waves may prove to be VF
# An overloaded amplifier shows no beats until its baseline has crept back. Distances are in QRS heights.
DISPLACED, THROWN = 0.6, 2.5
AFTER_T_S = 0.8
RECOVERY_S = 8.0  # from the last beat
STOPPED = bits("asystole", "pause")
DECIDED_HERE = STOPPED | TECHNICAL

SILENCE = np.dtype(
    [
        ("last_peak", "f8"),
        ("qrs_height", "f8"),  # at that peak; 0 before the first
        ("clear_beats", "i8"),
        ("watched_since", "f8"),  # the end of the last lead-off, loss of data, VF or run of waves
        ("good_until", "f8"),  # when the quality was last good
        ("rest", "f8"),  # the input's level while beats come
        ("thrown_at", "f8"),  # when it last lay far from there
        ("overloaded", "?"),  # it was displaced during this silence
        ("stranded", "?"),  # it has lain far off for the whole of this silence
        ("stalled", "?"),  # the source went silent, and no sample has come since
        ("noisy", "?"),
    ],
    align=True,
)


@kernel
def recent_motion(trace: Trace, count: int) -> float:
    total = 0.0
    for at in range(count - 3 * STILL_STEPS, count, 3):
        total += abs(trace[at & WRAP] - trace[(at - 3) & WRAP])
    return total / STILL_STEPS


@kernel
def has_beaten(state: Record) -> bool:
    """Only a heart that was seen can stop. A blip, or peaks in noise, are no heart."""
    return bool(state.silence.clear_beats >= 2 or state.fibrillation.wary_until > 0)


@kernel
def watch_connection(state: Record, signal: Record) -> None:
    silence, settings, alerts = state.silence, state.settings, state.alerts
    if signal.missing_for > 0:
        onset = signal.time - signal.missing_for
        if signal.lead_off:
            observe(alerts, LEAD_OFF, onset, np.nan, np.nan)
        elif signal.missing_for >= settings.no_data_seconds or silence.stalled:
            observe(alerts, NO_DATA, onset, np.nan, np.nan)
        return
    silence.stalled = False
    onset = signal.time - signal.flat_for
    torn_off = silence.thrown_at > max(onset - 3.0, 0.0)
    unseen = signal.pinned or torn_off or not has_beaten(state)
    if signal.flat_for >= settings.lead_off_seconds and unseen:
        observe(alerts, LEAD_OFF, onset, np.nan, np.nan)


@kernel
def watch_level(state: Record, signal: Record, silent_for: float) -> None:
    silence, height = state.silence, state.departure.height
    distance = abs(signal.level - silence.rest) / height if height > 0 else 0.0
    if distance > THROWN and signal.flat_for == 0:
        silence.thrown_at = signal.time
    if silent_for < AFTER_T_S:
        silence.overloaded, silence.stranded = False, True
        silence.rest += (0.01 if height > 0 else 0.3) * (signal.level - silence.rest)
        return
    silence.overloaded |= distance > DISPLACED
    silence.stranded &= distance > THROWN


@kernel
def watch_silence(state: Record, signal: Record, trace: Trace) -> None:
    silence, settings, alerts = state.silence, state.settings, state.alerts
    alerts.present &= ~DECIDED_HERE
    if signal.missing_for > 0 or signal.flat_for > 0 or silence.stalled:
        watch_connection(state, signal)
    if alerts.present & NO_SIGNAL:
        silence.watched_since = silence.good_until = signal.time
    elif alerts.present & FIBRILLATING:
        silence.watched_since = max(silence.watched_since, signal.time - FIBRILLATION_LAG_S)
        silence.good_until = signal.time
    elif state.departure.running:
        silence.watched_since = max(silence.watched_since, state.departure.looked_until)

    # A peak that ends the silence is counted afterwards, so that the silence is measured in full.
    fresh = signal.last_peak > silence.last_peak
    until = signal.last_peak if fresh else signal.settled
    since = max(silence.last_peak, silence.watched_since)
    unbroken = max(since, signal.unbroken_since)
    silent_for = until - unbroken
    if not fresh:
        watch_level(state, signal, signal.time - unbroken)
    overloaded = silence.stranded or (silence.overloaded and silent_for < RECOVERY_S)
    silence.noisy = signal.quality < TRUSTED_QUALITY and not state.departure.running
    if silent_for >= min(settings.pause_seconds, 2.0) and has_beaten(state) and signal.missing_for == 0:
        limit = STILL_IF_CLIPPED if signal.clipped > CLIPPED else STILL
        still = recent_motion(trace, int(until * RATE) - QRS_SAMPLES) < limit * silence.qrs_height
        still &= signal.clipped < RAILED or signal.flat_for > 1
        paused = silent_for >= min(settings.pause_seconds, settings.asystole_seconds)
        silence.noisy = (paused or silence.noisy) and (overloaded or signal.pinned or not still)
        if overloaded and paused:
            observe(alerts, POOR_SIGNAL, unbroken, np.nan, np.nan)
        elif paused and not silence.noisy:
            kind = ASYSTOLE if silent_for >= settings.asystole_seconds else PAUSE
            observe(alerts, kind, unbroken, np.nan, np.nan)
    for kind in (ASYSTOLE, PAUSE):  # only a beat ends them: noise or a gap does not restart a heart
        if alerts.open >> kind & 1 and signal.last_peak <= alerts.episodes[kind].onset:
            alerts.present |= 1 << kind
    if fresh:
        silence.last_peak = signal.last_peak
        usual = state.departure.height  # artefacts can raise the detector's figure
        silence.qrs_height = min(signal.qrs_height, 1.5 * usual) if usual > 0 else signal.qrs_height

    patience = UNDECIDED_S if state.fibrillation.suspicion.evidence > 0 else 0.0
    if alerts.open >> POOR_SIGNAL & 1:
        patience = -np.inf
    if until - since >= settings.asystole_seconds + max(patience, 0.0) and not alerts.present & STOPPED:
        observe(alerts, POOR_SIGNAL, since, np.nan, np.nan)
    if not silence.noisy or np.isnan(signal.last_peak):
        silence.good_until = signal.time
    elif signal.time - silence.good_until >= settings.poor_signal_seconds + patience:
        observe(alerts, POOR_SIGNAL, silence.good_until, np.nan, np.nan)


@kernel
def finish_silence(state: Record, signal: Record) -> None:
    """At the end of a stream no peak is still to come, so a pause has lasted until now."""
    silence, alerts = state.silence, state.alerts
    onset = max(silence.last_peak, silence.watched_since, signal.unbroken_since)
    stopped = signal.time - onset >= state.settings.asystole_seconds
    if alerts.present >> PAUSE & 1 and stopped and not signal.last_peak > silence.last_peak:
        observe(alerts, ASYSTOLE, onset, np.nan, np.nan)
