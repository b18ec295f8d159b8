"""Runs of ventricular beats: when one is a tachycardia, which beats continue it, and which end it."""

import numpy as np

from beatwire.stream.compiled.intrinsics import dot
from beatwire.stream.compiled.jit import Record, kernel
from beatwire.stream.numeric import cosine
from beatwire.stream.qrs.templates import SHAPE
from beatwire.stream.records import Q, V
from beatwire.stream.rhythm.evidence.history import CLEAN, KEPT, past
from beatwire.stream.rhythm.rhythms import IN_VT
from beatwire.stream.rhythm.signs import COUPLET, OTHER_BEATS, VT, set_sign, show

SAME_SHAPE = 0.85
LONGEST_RR_S = 2.0
SLOWED = 1.08  # times the limit's interval
OTHERS_TO_END = 3  # one or two are capture or fusion beats, which VT may have
CLEARLY_SLOWER = 1.25
LAG = 2  # samples by which two beats' centres may differ

VENTRICULAR_RUN = np.dtype(
    [
        ("length", "i8"),
        ("onset", "f8"),
        ("others", "i8"),  # beats against the VT, since it was last seen
        ("alike", "i8"),  # how many of its last beats were clean and of one shape
        ("shape", "f4", SHAPE),  # of the last run's beats
        ("last_shape", "f4", SHAPE),  # of the last beat, whatever it was
    ],
    align=True,
)


@kernel
def shape_likeness(a: Record, b: Record) -> float:
    length, best = SHAPE - 8, -np.inf
    for start in range(4 - LAG, 5 + LAG):
        best = max(best, dot(a, start, b, 4, length))
    return cosine(best, dot(a, 4, a, 4, length), dot(b, 4, b, 4, length))


@kernel
def continues_tachycardia(state: Record, shape: Record) -> bool:
    """During VT, a beat of the VT's shape is ventricular whatever the labels have drifted to."""
    if state.rhythm != IN_VT:
        return False
    likeness = shape_likeness(shape, state.ventricular_run.shape[:])
    own = shape_likeness(shape, state.wearer.shape[:]) if state.wearer.trusted else 0.0
    return bool(likeness > max(SAME_SHAPE, own))


@kernel
def follow_ventricular_run(state: Record, beat: Record, shape: Record) -> None:
    run, settings, signs, history = state.ventricular_run, state.settings, state.signs, state.history
    needed, limit = settings.ventricular_tachycardia_beats, settings.ventricular_tachycardia_rate
    newest = past(history, np.int64(0))
    # Within a run, noise may hide a beat's label but not its shape.
    ventricular = beat.label == V or (
        run.length > 0 and not newest.own and beat.odds[V] > state.waves.tune[26]
    )
    if not ventricular or not beat.rr < LONGEST_RR_S:
        if 2 <= run.length < needed:
            last = past(history, np.int64(1)).time
            show(
                signs, COUPLET, run.onset, last, 60 * (run.length - 1) / (last - run.onset), float(run.length)
            )
        run.length = 0
    run.alike = run.alike + 1 if newest.echo > 0.9 and beat.noise < CLEAN else 0
    if beat.label == V or (state.rhythm != IN_VT and not newest.own):
        share = np.float32(0.2 if state.rhythm == IN_VT else 0.6)
        for k in range(SHAPE):
            run.shape[k] += share * (shape[k] - run.shape[k])
    if ventricular:
        run.length += 1
        run.onset = run.onset if run.length > 1 else beat.time

    count = min(needed if state.rhythm != IN_VT else 2, KEPT)
    first = past(history, count - 1).time
    rate = 60 * (count - 1) / (beat.time - first)
    waves = state.waves
    if state.rhythm == IN_VT:
        slower = beat.rr * limit > 60 * SLOWED and waves.running_until < beat.time
        if newest.own or (
            beat.noise < CLEAN and (slower or not (beat.label in (V, Q) or waves.running_until > beat.time))
        ):
            run.others += 1
        elif run.length >= 2 and rate > limit:
            run.others = run.others if run.length < needed else 0
            show(signs, VT, first, beat.time, rate, float(run.length))
    elif run.length >= needed and rate > limit and waves.artefact_until < first - waves.tune[25]:
        # The waves' own verdict may overrule a few labels, but not a long run of one clean shape.
        if (waves.looked_until > first and waves.odds[2] > waves.tune[15]) or run.alike >= 2 * needed:
            run.others = 0
            show(signs, VT, first, beat.time, rate, float(needed))
    set_sign(signs, OTHER_BEATS, run.others >= OTHERS_TO_END)
