"""Runs of ventricular beats: when one is a tachycardia, which beats continue it, and which end it."""

import numpy as np

from beatwire.stream.compiled.jit import Record, kernel
from beatwire.stream.qrs.templates import SHAPE
from beatwire.stream.records import N, S, V
from beatwire.stream.rhythm.evidence.history import CLEAN, past, shape_likeness
from beatwire.stream.rhythm.evidence.waves import AFTER_R_S, REFUTED
from beatwire.stream.rhythm.rhythms import IN_VT
from beatwire.stream.rhythm.signs import COUPLET, OTHER_BEATS, VT, set_sign, show

SAME_SHAPE = 0.85
LONGEST_RR_S = 2.0
SLOWED = 1.08  # times the limit's interval
OTHERS_TO_END = 3  # one or two are capture or fusion beats, which VT may have
ONE_SHAPE, REGULAR = 0.9, 0.08  # each beat's likeness to the one before, and the change in its interval
WITHIN_RUN = 0.4  # of the trees' votes for V
AFTER_ARTEFACT_S = 2.0
ARTEFACT_LOOKS_TO_END = 3
SUSTAINED = 20  # V beats in a row; a live heart under artefact shows its own beat sooner
UNEVEN = 4  # even beats that one slow or uneven interval cancels, since noise moves a peak now and then

VENTRICULAR_RUN = np.dtype(
    [
        ("length", "i8"),
        ("labelled", "i8"),  # of those, how many the forest called V
        ("credible", "?"),  # one of them, at least, is no artefact
        ("onset", "f8"),
        ("others", "i8"),  # beats against the VT, since it was last seen
        ("alike", "i8"),  # how many of its last beats were clean, regular and of one shape
        ("even", "i8"),  # how many kept a fast, even pace, whatever their shape; lost intervals aside
        ("shape", "f4", SHAPE),  # of the last run's beats
    ],
    align=True,
)


@kernel
def continues_tachycardia(state: Record, shape: Record) -> bool:
    """During VT, a beat of the VT's shape is ventricular whatever the labels have drifted to."""
    if state.rhythm != IN_VT:
        return False
    likeness = shape_likeness(shape, state.ventricular_run.shape[:])
    own = shape_likeness(shape, state.wearer.shape[:]) if state.wearer.trusted else 0.0
    return bool(likeness > max(SAME_SHAPE, own))


@kernel
def may_complete_run(state: Record, beat: Record) -> bool:
    length = state.ventricular_run.length + 1
    return bool(
        length >= state.settings.ventricular_tachycardia_beats and state.rhythm > IN_VT and beat.label != N
    )


@kernel
def _is_sustained(state: Record) -> bool:
    """So long and even a run is VT, even where noise or lost samples keep the waves from showing it."""
    run = state.ventricular_run
    return bool(
        min(run.length, run.even) >= SUSTAINED and run.length >= state.settings.ventricular_tachycardia_beats
    )


@kernel
def _follow_tachycardia(state: Record, beat: Record) -> None:
    """Only a clean beat that is own, slow or conducted speaks against VT. Noise and missed beats do not."""
    run, limit = state.ventricular_run, state.settings.ventricular_tachycardia_rate
    slow, conducted = beat.rr * limit > 60 * SLOWED, beat.label == N or beat.label == S
    doubted = (slow or conducted) and beat.noise < CLEAN and state.wave_run.seen_until < beat.time
    if doubted or past(state.history, np.int64(0)).own:
        run.others += 1
    elif run.length >= 2 and beat.rr * limit < 60:
        run.others *= run.length < state.settings.ventricular_tachycardia_beats
        show(state.signs, VT, run.onset, beat.time, 60 / beat.rr, float(run.length))


@kernel
def _judge_labels(state: Record, beat: Record) -> None:
    run, waves, needed = state.ventricular_run, state.waves, state.settings.ventricular_tachycardia_beats
    first = past(state.history, needed - 1).time
    rate = 60 * (needed - 1) / (beat.time - first)
    # The waves' own verdict may overrule a few labels, but not a long run of one clean shape.
    borne_out = (waves.look.stop > first and waves.look.run > REFUTED) or run.alike >= 2 * needed
    if (
        rate > state.settings.ventricular_tachycardia_rate
        and borne_out
        and waves.artefact_until <= max(first - AFTER_ARTEFACT_S, 0.0)
    ):
        run.others = 0
        show(state.signs, VT, first, beat.time, rate, float(needed))
    elif _is_sustained(state) and beat.rr * state.settings.ventricular_tachycardia_rate < 60:
        run.others = 0
        show(state.signs, VT, first, beat.time, 60 / beat.rr, float(needed))


@kernel
def follow_ventricular_run(state: Record, beat: Record, shape: Record) -> None:
    run, needed = state.ventricular_run, state.settings.ventricular_tachycardia_beats
    newest, previous = past(state.history, np.int64(0)), past(state.history, np.int64(1))
    # A few lost samples leave the interval unknown, but have no room for a beat between two fast ones.
    since, limit = beat.time - previous.time, 60 / state.settings.ventricular_tachycardia_rate
    fast = since < limit
    # Within a run, a beat that is not own needs fewer of the trees' votes.
    ventricular = beat.label == V or (run.length > 0 and not newest.own and beat.odds[V] > WITHIN_RUN)
    if not (ventricular and since < LONGEST_RR_S):
        if 2 <= run.length < needed and run.labelled == run.length and run.credible:
            rate = 60 * (run.length - 1) / (previous.time - run.onset)
            show(state.signs, COUPLET, run.onset, previous.time, rate, float(run.length))
        run.length = run.labelled = 0
    regular = abs(beat.rr - previous.rr) < REGULAR * beat.rr or (fast and np.isnan(beat.rr + previous.rr))
    run.alike = run.alike + 1 if regular and newest.echo > ONE_SHAPE and beat.noise < CLEAN else 0
    if not np.isnan(beat.rr):
        run.even = min(run.even + 1, 2 * SUSTAINED) if fast and regular else max(run.even - UNEVEN, 0)
    if ventricular:
        run.length, run.labelled = run.length + 1, run.labelled + (beat.label == V)
        run.credible = newest.credible or (run.credible and run.length > 1)
        run.onset = run.onset if run.length > 1 else beat.time
    if ventricular or (state.rhythm != IN_VT and not (newest.own and state.wearer.trusted)):
        share = np.float32(0.2 if state.rhythm == IN_VT else 0.6)
        for k in range(SHAPE):
            run.shape[k] += share * (shape[k] - run.shape[k])
    if beat.label == N and beat.rr > limit and beat.noise < CLEAN and state.wearer.trusted:
        state.wave_run.conducted_until = beat.time + AFTER_R_S
    if state.rhythm == IN_VT:
        _follow_tachycardia(state, beat)
    elif run.length >= needed:
        _judge_labels(state, beat)
    artefact = (
        state.waves.artefact_looks >= ARTEFACT_LOOKS_TO_END and state.waves.artefact_until > beat.time - 1
    )
    set_sign(state.signs, OTHER_BEATS, run.others >= OTHERS_TO_END or (artefact and not _is_sustained(state)))
