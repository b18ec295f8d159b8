"""Why no beats come: a stopped heart, a lead that is off, a gap, or noise. One of them is always said."""

import numpy as np

from beatwire.stream.findings import RATE, WRAP, Trace
from beatwire.stream.jit import Record, kernel
from beatwire.stream.rhythm.episodes import (
    ASYSTOLE,
    FIBRILLATING,
    LEAD_OFF,
    NO_DATA,
    NO_SIGNAL,
    PAUSE,
    POOR_SIGNAL,
    observe,
)

TRUSTED_QUALITY = 0.5
STILL = 0.3  # of the QRS height: a trace that moves less holds no beat, and no noise that could hide one
STILL_SAMPLES = 3 * RATE // 2
DECIDED_HERE = sum(1 << int(kind) for kind in (ASYSTOLE, PAUSE, LEAD_OFF, POOR_SIGNAL, NO_DATA))

SILENCE = np.dtype(
    [
        ("last_peak", "f8"),
        ("qrs_height", "f8"),  # at that peak; 0 before the first
        ("watched_since", "f8"),  # the end of the last lead-off, loss of data or fibrillation
        ("good_until", "f8"),  # when the quality was last good
        ("stalled", "?"),  # the source went silent, and no sample has come since
        ("noisy", "?"),
    ],
    align=True,
)


@kernel
def recent_swing(trace: Trace, count: int) -> float:
    lowest = highest = trace[(count - 1) & WRAP]
    for at in range(count - STILL_SAMPLES, count):
        lowest = min(lowest, trace[at & WRAP])
        highest = max(highest, trace[at & WRAP])
    return highest - lowest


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
    if signal.flat_for >= settings.lead_off_seconds and (signal.pinned or np.isnan(signal.last_peak)):
        observe(alerts, LEAD_OFF, signal.time - signal.flat_for, np.nan, np.nan)


@kernel
def watch_silence(state: Record, signal: Record, trace: Trace) -> None:
    silence, settings, alerts = state.silence, state.settings, state.alerts
    alerts.present &= ~DECIDED_HERE
    if signal.missing_for > 0 or signal.flat_for > 0 or silence.stalled:
        watch_connection(state, signal)
    if (alerts.present | alerts.open) & (NO_SIGNAL | FIBRILLATING):
        silence.watched_since = silence.good_until = signal.time

    # A peak that ends the silence is counted on the next tick, so that the silence is measured in full.
    fresh = signal.last_peak > silence.last_peak
    until = signal.last_peak if fresh else signal.settled
    since = max(silence.last_peak, silence.watched_since)
    unbroken = max(since, signal.unbroken_since)
    silence.noisy = signal.quality < TRUSTED_QUALITY
    if until - unbroken >= 1.0 and silence.qrs_height > 0 and signal.missing_for == 0 and not signal.pinned:
        if silence.noisy and recent_swing(trace, signal.count) < STILL * silence.qrs_height:
            silence.noisy = False
        if until - unbroken >= settings.asystole_seconds:
            observe(alerts, ASYSTOLE, unbroken, np.nan, np.nan)
        elif until - unbroken >= settings.pause_seconds:
            observe(alerts, PAUSE, unbroken, np.nan, np.nan)
    if fresh:
        silence.last_peak = signal.last_peak
        silence.qrs_height = signal.qrs_height

    if until - since >= settings.asystole_seconds and not alerts.present & (1 << ASYSTOLE | 1 << PAUSE):
        observe(alerts, POOR_SIGNAL, since, np.nan, np.nan)
    if not silence.noisy or np.isnan(signal.last_peak):
        silence.good_until = signal.time
    elif signal.time - silence.good_until >= settings.poor_signal_seconds or alerts.open >> POOR_SIGNAL & 1:
        observe(alerts, POOR_SIGNAL, silence.good_until, np.nan, np.nan)
