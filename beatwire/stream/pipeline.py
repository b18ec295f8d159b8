"""All stages over one state record, advanced a tick at a time by one compiled call.

Nothing is computed until a whole tick has come in, so chunking cannot change a single bit.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import from_dtype, types
from numpy.typing import NDArray

from beatwire.stream.angle import QUEUE, TICKS_KEPT, find_centre
from beatwire.stream.baseline import BASELINE, remove_baseline
from beatwire.stream.candidates import CANDIDATE, measure_candidate
from beatwire.stream.detector import DETECTOR, detect_tick, settled_until
from beatwire.stream.features import CONTEXT, describe_beat
from beatwire.stream.feed import Samples
from beatwire.stream.findings import (
    BEAT,
    BEAT_FACTS,
    OUTBOX,
    PEAK,
    RATE,
    SIGNAL_FACTS,
    TICK,
    Trace,
    post,
)
from beatwire.stream.forest import MAX_TREES, NODE, run_forest
from beatwire.stream.intake import INTAKE, close_tick, take_samples
from beatwire.stream.jit import Record, compile_entry, kernel
from beatwire.stream.labels import choose_label
from beatwire.stream.notes import BEAT_NOTE, take_note
from beatwire.stream.outbox import deliver
from beatwire.stream.quality import judge_signal
from beatwire.stream.rhythm import (
    RHYTHM,
    in_atrial_fibrillation,
    rhythm_beat,
    rhythm_finish,
    rhythm_stall,
    rhythm_tick,
)
from beatwire.stream.slope import DELAY, filter_tick
from beatwire.stream.templates import TEMPLATES
from beatwire.stream.vectors import RING_FIELD
from beatwire.stream.verifier import AHEAD

PUSH, PAD, FINISH, STALL = range(4)  # PAD runs the filters on past the end of the stream
LONGEST_WAIT = round(2.3 * RATE)  # for the next peak, before a beat is labelled without it
NO_VERDICT, ASKING = -1, -2

STATE = np.dtype(
    [
        ("intake", INTAKE),
        ("baseline", BASELINE),
        ("detector", DETECTOR),
        ("templates", TEMPLATES),
        ("context", CONTEXT),
        ("signal", SIGNAL_FACTS),
        ("facts", BEAT_FACTS),
        ("rhythm", RHYTHM),
        ("outbox", OUTBOX),
        ("end", "i8"),  # the stream's length, once it is known
        ("tick_open", "?"),  # the last tick's beats and rhythm are still to be handled
        ("taken", "i8"),  # peaks that have been reported
        ("waiting", "?"),  # `peak` has no label yet
        ("peak", CANDIDATE),
        ("peak_sample", "i8"),
        ("rr", "f8"),  # before `peak`: exact, and in input samples
        ("rr_samples", "f8"),
        ("trees", "i8"),
        ("places", "u4", MAX_TREES),
        ("foreign_peaks", "?"),  # from another detector, through `offers`
        ("offered", "i8"),
        ("offers", "f8", QUEUE),
        ("adopted", CANDIDATE),
        ("foreign_labels", "?"),  # from another classifier, through `verdict`
        ("verdict", "i8"),
        ("verdict_confidence", "f8"),
        ("slope", *RING_FIELD),
        ("trace", *RING_FIELD),
    ],
    align=True,
)


@kernel
def _adopt_peak(state: Record, peak: Record, apex: float) -> None:
    """Describe another detector's peak as the own detector would have."""
    peak.centre = find_centre(state.slope[:], int(apex + 0.5))
    measure_candidate(peak, state.trace[:], state.detector.history.lean)
    peak.apex, peak.certainty, peak.noise, peak.likeness = apex, 1.0, state.detector.noise, 1.0
    tick = int(apex) // TICK
    peak.breaks_before = state.detector.breaks[(tick - 2) % TICKS_KEPT]
    peak.breaks_after = state.detector.breaks[tick % TICKS_KEPT]


@kernel
def _label_beat(
    state: Record, following: Record, next_rr: float, nodes: Any, leaves: Trace, notes: Trace, outbox: Record
) -> None:
    peak, facts, context, fs = state.peak, state.facts, state.context, state.intake.fs
    describe_beat(
        context, state.templates, peak, following, state.rr, next_rr, state.slope[:], state.trace[:]
    )
    take_note(notes, BEAT_NOTE, peak.apex, peak.certainty, context.features.values[:])
    if state.foreign_labels:
        facts.label, facts.confidence = state.verdict, state.verdict_confidence
        for label in range(len(facts.odds)):
            facts.odds[label] = label == state.verdict
        state.verdict = NO_VERDICT
    else:
        run_forest(nodes, leaves, context.features.values[:], state.places[: state.trees], facts.odds[:])
        fibrillating = in_atrial_fibrillation(state.rhythm)
        facts.label, facts.confidence = choose_label(facts.odds[:], context.features, fibrillating)
    facts.index, facts.time = int(peak.apex + 0.5), state.peak_sample / fs
    facts.certainty, facts.noise, facts.height = peak.certainty, peak.noise, peak.height
    facts.rr, facts.next_rr = state.rr, next_rr if next_rr < np.inf else np.nan
    facts.width = context.features.half_width / RATE
    facts.prematurity = np.nan if np.isnan(state.rr) else context.features.rr_over_sinus
    facts.similarity = context.features.qrs_likeness if context.beats > 1 else np.nan
    values = post(outbox, BEAT, facts.label).values
    values[0], values[1], values[2] = facts.time, state.peak_sample, facts.confidence
    values[3] = state.rr_samples / fs
    values[4], values[5], values[6] = facts.width, facts.prematurity, facts.similarity
    rhythm_beat(state.rhythm, facts, state.signal, state.trace[:], outbox)
    state.waiting = False


def _advance(
    states: NDArray[np.void],
    taps: Trace,
    weights: Trace,
    nodes: NDArray[np.void],
    leaves: Trace,
    notes: Trace,
    vocabulary: int,
    command: int,
    samples: Samples,
    events: int,
) -> None:
    """Append to the list at the address `events`. Stops early only to ask for a verdict."""
    state = states[0]
    intake, detector, signal, peak, outbox = (
        state.intake,
        state.detector,
        state.signal,
        state.peak,
        state.outbox,
    )
    slope, trace = state.slope[:], state.trace[:]
    if command == STALL:
        rhythm_stall(state.rhythm, signal, outbox)
    start, finished = 0, False
    while True:
        count = intake.ticks * TICK
        while outbox.count or state.tick_open or (command == FINISH and not finished):
            if outbox.count:
                deliver(outbox, events, vocabulary)
                continue
            following = detector.beats[state.taken % QUEUE]
            arrived = state.taken < detector.accepted
            if state.foreign_peaks:
                following, apex = state.adopted, state.offers[state.taken % QUEUE]
                arrived = state.taken < state.offered and apex + AHEAD < count
                if arrived:
                    _adopt_peak(state, following, apex)
            time = (following.apex - DELAY) / RATE
            sample = max(int(time * intake.fs + 0.5), 0)
            if arrived and not state.peak_sample < sample < state.end:
                state.taken += 1
                continue
            unbroken = arrived and state.peak_sample >= 0 and following.breaks_after == peak.breaks_before
            interval = (following.apex - peak.apex) / RATE if unbroken else np.nan
            overdue = count - peak.apex > LONGEST_WAIT
            if state.waiting and (arrived or overdue or command == FINISH):
                if state.foreign_labels and state.verdict < 0:
                    state.verdict, state.facts.next_rr = ASKING, interval
                    return
                if not arrived and overdue and peak.breaks_before == intake.breaks:
                    interval = np.inf
                _label_beat(state, following, interval, nodes, leaves, notes, outbox)
            if not arrived:
                if command == FINISH:
                    rhythm_finish(state.rhythm, signal, outbox)
                    finished = True
                if command == PUSH:
                    settled = count - 2.0 * RATE if state.foreign_peaks else settled_until(detector, count)
                    signal.settled = (settled - DELAY) / RATE
                    rhythm_tick(state.rhythm, signal, trace, outbox)
                state.tick_open = False
                continue
            state.rr, state.rr_samples = interval, sample - state.peak_sample if unbroken else np.nan
            state.peak, state.peak_sample, state.waiting = following, sample, True
            state.taken += 1
            values = post(outbox, PEAK, 0).values
            values[0] = signal.last_peak = sample / intake.fs
            values[1] = sample

        if start == len(samples):
            return
        start += take_samples(intake, samples, start)
        if intake.received < intake.tick_stop:
            return
        filter_tick(intake, taps, slope)
        remove_baseline(state.baseline, slope, trace, count)
        close_tick(intake, taps.shape[1])
        detect_tick(detector, intake, state.templates, slope, trace, weights, notes, command == PAD)
        if command == PUSH:
            judge_signal(signal, intake, detector)
        state.tick_open = True


def _array(element: Any, dimensions: int = 1) -> types.Array:
    return types.Array(element, dimensions, "C")


@functools.cache
def load_advance() -> Callable[..., None]:
    arguments = (
        _array(from_dtype(STATE)),
        _array(types.float32, 2),
        _array(types.float32),
        _array(from_dtype(NODE)),
        _array(types.float32, 2),
        _array(types.float32, 2),
        types.intp,
        types.int64,
        types.Array(types.float64, 1, "A", readonly=True, aligned=False),
        types.intp,
    )
    return compile_entry(_advance, types.void(*arguments), announce=True)
