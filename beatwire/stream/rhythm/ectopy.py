"""Rules on the sequence of labels: runs and patterns of ectopic beats."""

import numpy as np

from beatwire.stream.findings import Q, S, V
from beatwire.stream.jit import Record, kernel
from beatwire.stream.rhythm.episodes import AF, BIGEMINY, COUPLET, SVT, TRIGEMINY, VT, observe
from beatwire.stream.rhythm.rates import KEPT

ABRUPT = 0.8  # a tachycardia that begins with this step in the interval is not the sinus node's

RUN = np.dtype([("length", "i8"), ("onset", "f8")], align=True)
ECTOPY = np.dtype(
    [
        ("ventricular", RUN),
        ("atrial", RUN),
        ("cycles", RUN),  # of one V beat and `spacing` others
        ("spacing", "i8"),
        ("since_v", "i8"),
        ("last_v", "f8"),
        ("times", "f8", KEPT),  # of the ventricular run's beats
    ],
    align=True,
)


@kernel
def follow_ventricular_run(state: Record, beat: Record) -> None:
    run, times, settings, alerts = state.ectopy.ventricular, state.ectopy.times, state.settings, state.alerts
    needed = settings.ventricular_tachycardia_beats
    alerts.present &= ~(1 << VT | 1 << COUPLET)
    if beat.label != V or not beat.rr < 2.0:
        if 2 <= run.length < needed:
            rate = 60 * (run.length - 1) / (times[run.length - 1] - run.onset)
            observe(alerts, COUPLET, run.onset, rate, float(run.length))
        run.length = 0
    if beat.label != V:
        return
    if run.length == 0:
        run.onset = beat.time
    times[run.length & (KEPT - 1)] = beat.time
    run.length += 1
    if run.length >= needed:
        first = times[(run.length - needed) & (KEPT - 1)]
        rate = 60 * (needed - 1) / (beat.time - first)
        if rate > settings.ventricular_tachycardia_rate:
            observe(alerts, VT, first, rate, float(run.length))


@kernel
def follow_atrial_run(state: Record, beat: Record) -> None:
    """A fast run of narrow beats that starts abruptly. Sinus tachycardia builds up, and so is left out."""
    run, settings, alerts = state.ectopy.atrial, state.settings, state.alerts
    limit = settings.supraventricular_tachycardia_rate
    alerts.present &= ~(1 << SVT)
    if beat.label in (V, Q) or not beat.rr * limit < 66 or alerts.present >> AF & 1:
        run.length = 0
    elif run.length:
        run.length += 1
        rate = 60 * (run.length - 1) / (beat.time - run.onset)
        if run.length >= settings.supraventricular_tachycardia_beats and rate > limit:
            observe(alerts, SVT, run.onset, rate, float(run.length))
    elif beat.label == S or beat.prematurity < ABRUPT:
        run.length = 1
        run.onset = beat.time


@kernel
def follow_cycles(state: Record, beat: Record) -> None:
    """Bigeminy is a V beat after every other beat; trigeminy, after every two."""
    ectopy, cycles, settings, alerts = state.ectopy, state.ectopy.cycles, state.settings, state.alerts
    if beat.label != V:
        ectopy.since_v += 1
        if ectopy.since_v > ectopy.spacing or np.isnan(beat.rr):
            alerts.present &= ~(1 << BIGEMINY | 1 << TRIGEMINY)
        return
    if cycles.length and ectopy.since_v == ectopy.spacing:
        cycles.length += 1
    else:
        alerts.present &= ~(1 << BIGEMINY | 1 << TRIGEMINY)
        cycles.length = 2  # the last V beat, and this one
        cycles.onset = ectopy.last_v
        ectopy.spacing = ectopy.since_v if ectopy.last_v > 0 and ectopy.since_v <= 2 else 0
    ectopy.since_v = 0
    ectopy.last_v = beat.time
    needed = settings.bigeminy_cycles if ectopy.spacing == 1 else settings.trigeminy_cycles
    if ectopy.spacing and cycles.length >= needed:
        kind = BIGEMINY if ectopy.spacing == 1 else TRIGEMINY
        observe(alerts, kind, cycles.onset, np.nan, float(cycles.length * (ectopy.spacing + 1)))
