"""Decides which candidates are beats, with one bounded look back for a beat that was passed over."""

import numpy as np

from beatwire.stream.compiled.jit import Record, kernel
from beatwire.stream.feature_log import FEATURE_LOG, log_features
from beatwire.stream.qrs.angle import ANGLE, QUEUE, TICKS_KEPT, search_tick
from beatwire.stream.qrs.candidates import (
    CANDIDATE,
    HISTORY,
    align_with_last,
    measure_candidate,
    remember_beat,
)
from beatwire.stream.qrs.faint import FAINT_WAVES, is_faint, may_be_a_beat, note_faint_wave, note_full_beat
from beatwire.stream.qrs.verifier import (
    ACTIVATIONS,
    AHEAD,
    INPUTS,
    describe_against_usual,
    describe_hindsight,
    describe_likeness,
    describe_size,
    describe_timing,
    verify,
)
from beatwire.stream.records import RATE, TICK, Trace
from beatwire.stream.signal.intake import resolution
from beatwire.stream.signal.slope import DELAY

REFRACTORY = 0.19 * RATE  # the heart cannot beat again sooner
WARM_UP = round(1.3 * RATE)  # the first beat waits, so that a T wave is not taken for it
SEARCH_BACK = 1.6 * RATE
WORTH_A_SECOND_LOOK = 0.02
CUT_OFF = 0.04 * RATE  # a wave this near the start cannot be told from the start itself
SMALLEST_QRS = 2.5  # in counts of the converter: a flickering last bit is no heartbeat

DETECTOR = np.dtype(
    [
        ("angle", ANGLE),
        ("history", HISTORY),
        ("faint", FAINT_WAVES),
        ("breaks", "i8", TICKS_KEPT),  # the count of gaps at the end of each tick
        ("judged", "i8"),
        ("candidate", CANDIDATE),
        ("held", CANDIDATE),  # the likeliest one rejected since the last beat; certainty 0 if none
        ("inputs", ACTIVATIONS),
        ("held_inputs", ACTIVATIONS),
        ("noise", "f8"),  # the chance that noise hides the beats, over the last seconds
        ("noise_seen", "f8"),  # the newest opinion on that
        ("noise_tick", "i8"),
        ("accepted", "i8"),
        ("beats", CANDIDATE, QUEUE),
        ("log", FEATURE_LOG),
    ],
    align=True,
)


@kernel
def detect_tick(
    state: Record,
    intake: Record,
    templates: Record,
    slope: Trace,
    trace: Trace,
    weights: Trace,
    ending: bool,
) -> None:
    """Add to `state.beats` whatever can be decided now that another tick has come in."""
    angle, history, candidate, held = state.angle, state.history, state.candidate, state.held
    usual = templates.clusters[templates.dominant]
    tick, count = intake.ticks - 1, intake.ticks * TICK
    state.breaks[tick % TICKS_KEPT] = intake.breaks
    search_tick(angle, slope, tick, history.steepness)
    if count - held.centre > SEARCH_BACK:
        held.certainty = 0

    while state.judged < angle.found:
        candidate.centre = angle.centres[state.judged % QUEUE]
        if candidate.centre + 1 + (AHEAD if history.beats > 0 or ending else WARM_UP) > count:
            break
        candidate.steepness = angle.steepness[state.judged % QUEUE]
        state.judged += 1
        if candidate.centre - history.last.centre < REFRACTORY:
            continue
        measure_candidate(candidate, trace, history.lean)
        if candidate.apex < DELAY + CUT_OFF or candidate.height < SMALLEST_QRS * resolution(intake):
            continue
        own_tick = max(int(candidate.apex) // TICK, 0)
        candidate.breaks_before = state.breaks[(own_tick - 2) % TICKS_KEPT]
        candidate.breaks_after = state.breaks[own_tick % TICKS_KEPT]

        x = state.inputs
        describe_size(x, candidate, history, angle, slope, tick)
        describe_timing(x, candidate, history)
        describe_likeness(x, candidate, history, templates, slope, state.noise, held.certainty)
        faint = is_faint(candidate, templates)
        if faint:
            note_faint_wave(state.faint, candidate, usual, slope, trace)
        describe_against_usual(x, candidate, history, templates, faint * state.faint.evidence)
        candidate.certainty, candidate.noise = verify(weights, x.values[:])
        log_features(state.log, candidate.apex, candidate.certainty, x.values[:])
        state.noise_seen, state.noise_tick = candidate.noise, tick
        if faint and not may_be_a_beat(state.faint, candidate, history, usual):
            continue
        if candidate.certainty < 0.5:
            if candidate.certainty > max(held.certainty, WORTH_A_SECOND_LOOK):
                state.held = candidate
                for k in range(INPUTS):
                    state.held_inputs.values[k] = x.values[k]
            continue

        if held.certainty > 0 and candidate.centre - held.centre >= REFRACTORY:
            x = state.held_inputs
            describe_hindsight(x, held, history, candidate)
            held.certainty, _ = verify(weights, x.values[:])
            log_features(state.log, held.apex, held.certainty, x.values[:])
            if held.certainty >= 0.5:
                align_with_last(held, history, slope)
                remember_beat(history, held, slope)
                state.beats[state.accepted % QUEUE] = held
                state.accepted += 1
        held.certainty = 0
        if not faint:
            note_full_beat(state.faint, candidate)
        align_with_last(candidate, history, slope)
        remember_beat(history, candidate, slope)
        state.beats[state.accepted % QUEUE] = candidate
        state.accepted += 1

    # Noise brings candidates with it, so a long spell without any is a quiet one.
    target = state.noise_seen if tick - state.noise_tick < 10 else 0.0
    state.noise = max(state.noise + 0.08 * (target - state.noise), 1e-9)


@kernel
def settled_until(state: Record, count: int) -> float:
    """The internal sample before which no further beat can turn up."""
    until = np.float64(count - AHEAD)
    if state.judged < state.angle.found:
        until = min(until, state.angle.centres[state.judged % QUEUE])
    return min(until, state.held.centre) if state.held.certainty > 0 else until  # type: ignore[no-any-return]
