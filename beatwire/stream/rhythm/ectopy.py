"""Rules on the sequence of labels: runs and patterns of ectopic beats."""

import numpy as np

from beatwire.stream.compiled.jit import Record, kernel
from beatwire.stream.records import Q, S, V
from beatwire.stream.rhythm.episodes import AF, BIGEMINY, COUPLET, SVT, TRIGEMINY, VT, observe
from beatwire.stream.rhythm.rates import KEPT

SUSTAINED = 8  # beats
ALIKE = 0.2
FASTEST_RR = 0.27  # a faster run is flutter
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
        ("orderly", "i8"),  # how many of the ventricular run's last beats were clear and alike
        ("run_rr", "f8"),  # this and the next three describe those beats
        ("run_width", "f8"),
        ("run_height", "f8"),
        ("ages", "f4", KEPT),
    ],
    align=True,
)


@kernel
def follow_ventricular_run(state: Record, beat: Record) -> None:
    ectopy, run, settings, alerts = state.ectopy, state.ectopy.ventricular, state.settings, state.alerts
    ages, needed = ectopy.ages, settings.ventricular_tachycardia_beats
    # A long run becomes the wearer's template, and its beats N. It goes on while their pace and shape do.
    alike = beat.rr * settings.ventricular_tachycardia_rate < 60
    for now, usual in (
        (beat.rr, ectopy.run_rr),
        (beat.width, ectopy.run_width),
        (beat.height, ectopy.run_height),
    ):
        alike &= abs(now - usual) < ALIKE * usual
    goes_on = alike and run.length >= SUSTAINED
    orderly = alike and run.length > 0 and beat.rr > FASTEST_RR and beat.noise < 0.2
    ectopy.orderly = ectopy.orderly + 1 if orderly else 0
    if not (goes_on or (beat.label == V and beat.rr < 2.0)):
        if 2 <= run.length < needed and not alerts.open >> VT & 1:
            observe(
                alerts, COUPLET, run.onset, 60 * (run.length - 1) / ages[run.length - 1], float(run.length)
            )
        run.length = 0
    if not (goes_on or beat.label == V):
        return
    if run.length == 0:
        run.onset = beat.time
    share = 1.0 if run.length < 2 else 0.25
    ectopy.run_rr = ectopy.run_rr * (1 - share) + share * beat.rr if run.length else 0.0
    ectopy.run_width += share * (beat.width - ectopy.run_width) if beat.width > 0 else 0.0
    ectopy.run_height += share * (beat.height - ectopy.run_height)
    ages[run.length & (KEPT - 1)] = beat.time - run.onset
    run.length += 1
    if run.length >= needed:
        first = run.onset + ages[(run.length - needed) & (KEPT - 1)]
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
