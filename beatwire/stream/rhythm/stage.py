"""The rhythm stage's state, and the calls that the monitor makes."""

from collections.abc import Mapping
from typing import Any, cast

import numpy as np

from beatwire.stream.compiled.jit import Record, kernel
from beatwire.stream.events import ALERT_KINDS, Alert
from beatwire.stream.records import RATE, Trace, V
from beatwire.stream.rhythm import atrial, departures, fibrillation
from beatwire.stream.rhythm.ectopy import ECTOPY, follow_atrial_run, follow_cycles, follow_ventricular_run
from beatwire.stream.rhythm.episodes import (
    ALERTS,
    FIBRILLATING,
    MOMENTARY,
    NO_BEATS,
    NO_DATA,
    POLICY,
    POOR_SIGNAL,
    TECHNICAL,
    VT,
    advance_episodes,
    bits,
    observe,
)
from beatwire.stream.rhythm.networks import Network, install_network
from beatwire.stream.rhythm.pvcs import MINUTE, PVCS, age_pvcs, watch_pvc_count
from beatwire.stream.rhythm.rates import INTERVALS, LONGEST_BREAK_S, add_interval, span_of
from beatwire.stream.rhythm.settings import THRESHOLDS, AlertSettings
from beatwire.stream.rhythm.silence import SILENCE, finish_silence, watch_silence
from beatwire.stream.rhythm.suspicion import STRONGEST

ALL = cast(int, np.int64(-1))

SETTINGS = np.dtype([(setting.name, "i8" if setting.type is int else "f8") for setting in THRESHOLDS])
RHYTHM = np.dtype(
    [
        ("settings", SETTINGS),
        ("silence", SILENCE),
        ("wearer", np.dtype([("height", "f8")], align=True)),
        ("alerts", ALERTS),
        ("intervals", INTERVALS),
        ("ectopy", ECTOPY),
        ("tally", PVCS),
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


def save_episodes(state: Record) -> list[dict[str, Any]]:
    alerts = state["alerts"]
    return [
        {"kind": kind, "onset": float(episode["onset"])}
        for at, (kind, episode) in enumerate(zip(ALERT_KINDS, alerts["episodes"], strict=True))
        if alerts["open"] >> at & 1
    ]


def reopen_episodes(state: Record, saved: list[dict[str, Any]], now: float) -> list[Alert]:
    alerts = state["alerts"]
    alerts["last_seen"] = state["silence"]["watched_since"] = state["silence"]["good_until"] = now
    state["silence"]["clear_beats"] = 2
    for entry in saved:
        at = ALERT_KINDS.index(entry["kind"])
        alerts["open"] |= 1 << at
        alerts["present"] |= 1 << at
        alerts["phases"][at] = 1
        alerts["episodes"][at] = now, 0, entry["onset"], np.nan, np.nan
        state["fibrillation"]["suspicion"]["convinced"] |= entry["kind"] == "ventricular_fibrillation"
    return [Alert(e["kind"], "start", POLICY[e["kind"]][0], e["onset"], e["onset"]) for e in saved]


@kernel
def in_atrial_fibrillation(state: Record) -> bool:
    """True from the first good evidence, some beats before the alert."""
    suspicion = state.atrial.suspicion
    return bool(suspicion.convinced or suspicion.evidence > STRONGEST)


@kernel
def heart_is_seen(state: Record) -> bool:
    return not (state.alerts.open & (TECHNICAL | FIBRILLATING) or state.silence.noisy)


@kernel
def rhythm_beat(state: Record, beat: Record, signal: Record, trace: Trace, status: Record) -> None:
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
    if seen and beat.label == V:
        state.tally.v_by_second[state.tally.second % MINUTE] += 1
        state.tally.v_in_minute += 1
    status.in_af = in_atrial_fibrillation(state)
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
def rhythm_tick(state: Record, signal: Record, trace: Trace, status: Record, queue: Record) -> None:
    alerts = state.alerts
    watch_silence(state, signal, trace)
    if signal.time - state.intervals.until > LONGEST_BREAK_S:
        alerts.certain = 0
    second = int(signal.time + 1e-6)
    due = second > state.tally.second
    if due:
        age_pvcs(state.tally, second)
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
    status.readable = heart_is_seen(state) and not alerts.open & NO_BEATS
    status.in_alarm = alerts.open & (NO_BEATS | 1 << VT) != 0
    if due:
        intervals, status.heart_rate = state.intervals, np.nan
        count = min(intervals.count, 8)
        fresh = signal.time - intervals.until < state.settings.asystole_seconds + 2.5
        if status.readable and state.departure.running and alerts.open >> VT & 1:
            status.heart_rate = alerts.episodes[VT].rate
        elif status.readable and count >= 2 and fresh:
            status.heart_rate = 60 * count / span_of(intervals, count)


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
