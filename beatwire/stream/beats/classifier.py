"""Labels the beat that waits, and reports it."""

from typing import Any

import numpy as np

from beatwire.stream.beats.features import describe_beat
from beatwire.stream.beats.forest import MAX_TREES, PLAIN, run_forest
from beatwire.stream.beats.labels import choose_label
from beatwire.stream.compiled.cpython import call_python
from beatwire.stream.compiled.jit import Record, kernel
from beatwire.stream.event_queue import BEAT, queue_event
from beatwire.stream.feature_log import FEATURE_LOG, log_features
from beatwire.stream.records import RATE, TICK, Trace

LONGEST_WAIT = round(2.3 * RATE)  # for the next peak, before a beat is labelled without it

CLASSIFIER = np.dtype(
    [
        ("trees", "i8"),
        ("places", "u4", MAX_TREES),
        ("plugin", "i8"),  # the address of a Python function that labels the beat in the forest's place
        ("ignores_alarms", "?"),  # in training, so that the beat models do not depend on the rhythm stage
        ("log", FEATURE_LOG),
    ],
    align=True,
)


@kernel
def is_overdue(peaks: Record, intake: Record) -> bool:
    return intake.ticks * TICK - peaks.last.apex > LONGEST_WAIT  # type: ignore[no-any-return]


@kernel
def label_beat(state: Record, arrived: bool, nodes: Any, leaves: Trace) -> None:
    """Fill `state.beat`. `arrived` says that the next peak is known."""
    peaks, peak, beat, classifier = state.peaks, state.peaks.last, state.beat, state.classifier
    context, x, intake = state.context, state.context.features, state.intake
    beat.rr, beat.next_rr = peaks.rr, peaks.next_rr
    paused = not arrived and is_overdue(peaks, intake) and peak.breaks_before == intake.breaks
    next_rr = np.inf if paused else peaks.next_rr
    in_alarm = state.status.in_alarm and not classifier.ignores_alarms
    slope, trace = state.slope[:], state.trace[:]
    describe_beat(context, state.templates, peak, peaks.next, peaks.rr, next_rr, slope, trace, in_alarm)
    log_features(classifier.log, peak.apex, peak.certainty, x.values[:])
    if classifier.plugin:
        call_python(classifier.plugin)
    else:
        run_forest(nodes, leaves, x.values[:], classifier.places[: classifier.trees], beat.odds[:], PLAIN)
        beat.label, beat.confidence = choose_label(beat.odds[:], x, state.status.in_af, beat.label)
    beat.index, beat.time = int(peak.apex + 0.5), peaks.last_sample / intake.fs
    beat.certainty, beat.noise, beat.height = peak.certainty, peak.noise, peak.height
    beat.width = x.half_width / RATE
    beat.prematurity = np.nan if np.isnan(peaks.rr) else x.rr_over_sinus
    beat.similarity = x.qrs_likeness if context.beats > 1 else np.nan
    peaks.waiting = False


@kernel
def report_beat(beat: Record, sample: int, queue: Record) -> None:
    event = queue_event(queue, BEAT).beat
    event.time, event.sample, event.rr, event.nn = beat.time, sample, beat.rr, beat.nn
    event.label, event.confidence = beat.label, beat.confidence
    event.width, event.prematurity, event.similarity = beat.width, beat.prematurity, beat.similarity
