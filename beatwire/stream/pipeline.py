"""The stages in order, over one state record, advanced a tick at a time by one compiled call.

Nothing is computed until a whole tick has come in, so chunking cannot change a single bit.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import from_dtype, types
from numpy.typing import NDArray

from beatwire.stream.beats.classifier import CLASSIFIER, is_overdue, label_beat, report_beat
from beatwire.stream.beats.features import CONTEXT
from beatwire.stream.beats.forest import NODE
from beatwire.stream.compiled.cpython import deliver_events
from beatwire.stream.compiled.jit import compile_entry
from beatwire.stream.event_queue import EVENT_QUEUE
from beatwire.stream.numeric import RING_FIELD
from beatwire.stream.qrs.detector import DETECTOR, detect_tick
from beatwire.stream.qrs.peaks import PEAKS, report_peak, settled_time, take_next_peak
from beatwire.stream.qrs.templates import TEMPLATES
from beatwire.stream.records import BEAT_FACTS, RHYTHM_FACTS, SIGNAL_FACTS, TICK, Trace
from beatwire.stream.rhythm import (
    RHYTHM,
    rhythm_beat,
    rhythm_finish,
    rhythm_stall,
    rhythm_tick,
)
from beatwire.stream.signal.baseline import BASELINE, remove_baseline
from beatwire.stream.signal.intake import INTAKE, close_tick, take_samples
from beatwire.stream.signal.quality import judge_signal
from beatwire.stream.signal.slope import filter_tick
from beatwire.stream.source import Samples
from beatwire.stream.vitals.tally import TALLY, report_vitals, tally_beat, vitals_are_due

PUSH, PAD, FINISH, STALL = range(4)  # PAD runs the filters on past the end of the stream

STATE = np.dtype(
    [
        ("intake", INTAKE),
        ("baseline", BASELINE),
        ("signal", SIGNAL_FACTS),
        ("detector", DETECTOR),
        ("templates", TEMPLATES),
        ("peaks", PEAKS),
        ("context", CONTEXT),
        ("classifier", CLASSIFIER),
        ("beat", BEAT_FACTS),
        ("rhythm", RHYTHM),
        ("status", RHYTHM_FACTS),
        ("vitals", TALLY),
        ("queue", EVENT_QUEUE),
        ("slope", *RING_FIELD),
        ("trace", *RING_FIELD),
    ],
    align=True,
)


def _advance(
    states: NDArray[np.void],
    taps: Trace,
    verifier: Trace,
    nodes: NDArray[np.void],
    leaves: Trace,
    networks: Trace,
    waves: Trace,
    objects: int,
    command: int,
    samples: Samples,
    events: int,
) -> None:
    """Append to the list at the address `events`."""
    state = states[0]
    intake, signal, detector, peaks = state.intake, state.signal, state.detector, state.peaks
    rhythm, queue, slope, trace = state.rhythm, state.queue, state.slope[:], state.trace[:]
    beat, status = state.beat, state.status
    start = np.int64(0)
    while start < len(samples):
        start += take_samples(intake, samples, start)
        if intake.received < intake.tick_stop:
            break

        # 1. Signal
        filter_tick(intake, taps, slope)
        remove_baseline(state.baseline, slope, trace, intake.ticks * TICK)
        close_tick(intake, taps.shape[1])

        # 2. QRS
        detect_tick(detector, intake, state.templates, slope, trace, verifier, command == PAD)
        if command == PUSH:
            judge_signal(signal, intake, detector)

        # 3. Beats: each is labelled when the next peak shows the pause after it
        while True:
            arrived = take_next_peak(peaks, detector, intake, slope, trace)
            if peaks.waiting and (arrived or is_overdue(peaks, intake)):
                label_beat(state, arrived, nodes, leaves)
                rhythm_beat(rhythm, beat, state.templates, signal, slope, trace, networks, status)
                tally_beat(state.vitals, beat, status)
                report_beat(beat, peaks.last_sample, queue)
            if not arrived:
                break
            report_peak(peaks, intake.fs, signal, queue)
            deliver_events(queue, events, objects)

        # 4. Rhythm, and 5. vitals
        if command == PUSH:
            signal.settled = settled_time(peaks, detector, intake.ticks * TICK)
            rhythm_tick(rhythm, signal, peaks.last, state.templates, slope, trace, networks, status, queue)
            if vitals_are_due(state.vitals, signal):
                report_vitals(state.vitals, signal, status, slope, waves, queue)
        if queue.count:
            deliver_events(queue, events, objects)

    if command == STALL:
        rhythm_stall(rhythm, signal, queue)
    if command == FINISH:
        if peaks.waiting:
            label_beat(state, np.bool_(False), nodes, leaves)
            rhythm_beat(rhythm, beat, state.templates, signal, slope, trace, networks, status)
            tally_beat(state.vitals, beat, status)
            report_beat(beat, peaks.last_sample, queue)
        rhythm_finish(rhythm, signal, queue)
    if queue.count:
        deliver_events(queue, events, objects)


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
        _array(types.float32),
        _array(types.float32),
        types.intp,
        types.int64,
        types.Array(types.float64, 1, "A", readonly=True, aligned=False),
        types.intp,
    )
    return compile_entry(_advance, types.void(*arguments), announce=True)
