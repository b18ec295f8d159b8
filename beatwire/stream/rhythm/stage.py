"""The rhythm stage's state, and the calls that the monitor makes."""

from collections.abc import Mapping
from typing import cast

import numpy as np

from beatwire.stream.compiled.jit import Record, kernel
from beatwire.stream.records import RATE, Trace
from beatwire.stream.rhythm import atrial, departures, fibrillation
from beatwire.stream.rhythm.ectopy import ECTOPY, follow_atrial_run, follow_cycles, follow_ventricular_run
from beatwire.stream.rhythm.episodes import (
    ALERTS,
    FIBRILLATING,
    MOMENTARY,
    NO_BEATS,
    NO_DATA,
    POOR_SIGNAL,
    TECHNICAL,
    advance_episodes,
    bits,
    observe,
)
from beatwire.stream.rhythm.networks import Network, install_network
from beatwire.stream.rhythm.rates import INTERVALS, LONGEST_BREAK_S, add_interval
from beatwire.stream.rhythm.settings import THRESHOLDS, AlertSettings
from beatwire.stream.rhythm.silence import SILENCE, finish_silence, watch_silence
from beatwire.stream.rhythm.suspicion import STRONGEST
from beatwire.stream.rhythm.vitals import TALLY, age_tally, report_vitals, tally_beat, watch_pvc_count

ALL = cast(int, np.int64(-1))

SETTINGS = np.dtype([(setting.name, "i8" if setting.type is int else "f8") for setting in THRESHOLDS])
RHYTHM = np.dtype(
    [
        ("settings", SETTINGS),
        ("silence", SILENCE),
        ("alerts", ALERTS),
        ("intervals", INTERVALS),
        ("ectopy", ECTOPY),
        ("tally", TALLY),
        ("atrial", atrial.ATRIAL),
        ("fibrillation", fibrillation.FIBRILLATION),
        ("departure", departures.DEPARTURE),
        ("run_network", departures.RUN_NETWORK),
        ("timing_network", atrial.TIMING_NETWORK),
        ("atrial_network", atrial.ATRIAL_NETWORK),
        ("wave_network", fibrillation.WAVE_NETWORK),
    ],
    align=True,
)
NETWORK_LAYERS = {
    "wave": fibrillation.WAVE_LAYERS,
    "run": departures.RUN_LAYERS,
    "timing": atrial.TIMING_LAYERS,
    "atrial": atrial.ATRIAL_LAYERS,
}


def start_rhythm(state: Record, settings: AlertSettings, networks: Mapping[str, Network]) -> None:
    """Fill a zeroed record of `RHYTHM`."""
    for setting in THRESHOLDS:
        state["settings"][setting.name] = getattr(settings, setting.name)
    state["alerts"]["muted"] = bits(*settings.muted)
    for name, rule in (("atrial", atrial), ("fibrillation", fibrillation)):
        suspicion = state[name]["suspicion"]
        suspicion["to_start"], suspicion["to_end"] = rule.TO_START, rule.TO_END
    for name, network in networks.items():
        install_network(state[f"{name}_network"], network)


@kernel
def in_atrial_fibrillation(state: Record) -> bool:
    """True from the first good evidence, some beats before the alert."""
    suspicion = state.atrial.suspicion
    return bool(suspicion.convinced or suspicion.evidence > STRONGEST)


@kernel
def heart_is_seen(state: Record) -> bool:
    return not (state.alerts.open & (TECHNICAL | FIBRILLATING) or state.silence.noisy)


@kernel
def rhythm_beat(state: Record, beat: Record, signal: Record, trace: Trace, queue: Record) -> None:
    add_interval(state, beat.time - beat.rr, beat.rr)
    add_interval(state, beat.time, beat.next_rr)
    usual = departures.is_usual(beat)
    stop = beat.time - departures.BEFORE_R_S if usual else signal.settled
    if (usual or np.isnan(beat.next_rr)) and departures.is_worth_a_look(state.departure, stop):
        departures.look_for_run(state, signal, trace, stop)
    departures.note_beat(state.departure, beat)
    follow_ventricular_run(state, beat)
    follow_atrial_run(state, beat)
    follow_cycles(state, beat)
    seen = heart_is_seen(state)
    atrial.watch_atria(state, beat, trace, seen)
    tally_beat(state.tally, beat, seen)
    state.silence.clear_beats += beat.noise < 0.3 and beat.similarity > 0.8
    if beat.time > state.silence.last_peak:  # two peaks came in one tick
        state.silence.last_peak = beat.time


@kernel
def decide_alerts(state: Record, now: float, queue: Record) -> None:
    alerts = state.alerts
    running = state.departure.running  # what passed for noise has proved to be ventricular waves
    noisy = state.silence.noisy and not running
    if noisy and alerts.present & ~(alerts.open | alerts.certain | TECHNICAL | FIBRILLATING):
        # Noise holds a rhythm alert back only in the open.
        observe(alerts, POOR_SIGNAL, state.silence.good_until, np.nan, np.nan)
    advance_episodes(alerts, now, running << POOR_SIGNAL, queue)
    alerts.present &= ~MOMENTARY


@kernel
def rhythm_tick(state: Record, signal: Record, trace: Trace, queue: Record) -> None:
    alerts = state.alerts
    watch_silence(state, signal, trace)
    if signal.time - state.intervals.until > LONGEST_BREAK_S:
        alerts.certain = 0
    second = int(signal.time + 1e-6)
    due = second > state.tally.second
    if due:
        age_tally(state.tally, second)
        watch_pvc_count(state)
        fibrillation.watch_fibrillation(state, signal, trace)
    if due or signal.count % RATE == RATE // 2:
        # A peak that still waits for its label may be a usual beat.
        waiting = signal.last_peak > state.departure.last_beat
        stop = signal.last_peak - departures.BEFORE_R_S if waiting else signal.settled
        if departures.is_worth_a_look(state.departure, stop) and not alerts.open & FIBRILLATING:
            departures.look_for_run(state, signal, trace, stop)
    if not alerts.open & TECHNICAL:
        alerts.last_seen = signal.time
    if alerts.present | alerts.open:
        decide_alerts(state, signal.time, queue)
    if due:
        report_vitals(state, signal, heart_is_seen(state) and not alerts.open & NO_BEATS, queue)


@kernel
def rhythm_stall(state: Record, signal: Record, queue: Record) -> None:
    """The source has gone silent: `no_data` starts now, and ends when samples flow again."""
    state.silence.stalled = True
    observe(state.alerts, NO_DATA, signal.time - signal.missing_for, np.nan, np.nan)
    decide_alerts(state, signal.time, queue)


@kernel
def rhythm_finish(state: Record, signal: Record, queue: Record) -> None:
    """Report what the last beats showed, then end every open alert."""
    finish_silence(state, signal)
    decide_alerts(state, signal.time, queue)
    advance_episodes(state.alerts, signal.time, ALL, queue)
