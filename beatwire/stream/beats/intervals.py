"""Running normalisers of the RR intervals, and the timing features of a beat."""

import numpy as np

from beatwire.stream.compiled.jit import Record, kernel
from beatwire.stream.numeric import replace_sorted

MEMORY = 32
LOCAL = 8
LONGEST_S = 3.0
EARLY = 0.82
RUN_GRACE = 4  # intervals: a missed beat or a pause after ectopy does not end a long run
TACHYCARDIA_S = 0.6

TIMING_FEATURES = (
    "rr", "next_rr", "rr_over_mean", "next_rr_over_mean", "next_rr_over_rr", "rr_over_previous",
    "previous_rr_over_mean", "rr_over_local_median", "next_rr_over_local_median", "rr_over_upper_quartile",
    "rr_over_sinus", "next_rr_over_sinus", "rr_over_long_mean", "both_rr_over_sinus",
    "earliness_in_jitters", "pause_in_jitters", "jitter", "rr_spread", "patternless_change", "steadiness",
    "rr_over_earlier_two", "rr_over_anchor", "run_length", "run_onset", "run_wobble", "dip",
    "dip_in_patternless", "rr_over_second_last", "next_rr_over_previous", "long_wobble", "short_wobble",
    "rr_over_long", "earliness_in_long_wobbles",
)  # fmt: skip

INTERVALS = np.dtype(
    [
        ("count", "i8"),
        ("mean", "f8"),  # of the last 32
        ("long_mean", "f8"),  # of the last few hundred
        ("sinus", "f8"),  # of the recent beats that came on time
        ("previous", "f8", 3),  # newest first
        (
            "patternless_change",
            "f8",
        ),  # the part of the change in RR that bigeminy or trigeminy cannot explain
        ("steadiness", "f8"),  # share of intervals that repeat the last one
        ("long", "f8"),  # the intervals above the mean, which are steady unless the atria fibrillate
        ("last_long", "f8"),
        ("long_wobble", "f8"),
        ("last_short", "f8"),
        ("short_wobble", "f8"),
        ("run_length", "i8"),  # early beats in a row; the means above come to accept a long run as normal
        ("run_breaks", "i8"),
        ("anchor", "f8"),  # the sinus interval before the run
        ("run_onset", "f8"),  # its first interval over the one before: a sinus node never speeds up at once
        ("run_wobble", "f8"),
        ("recent", "f4", MEMORY),
        ("ordered", "f4", MEMORY),
        ("ordered_local", "f4", LOCAL),
        ("changes", "f4", MEMORY),
        ("ordered_changes", "f4", MEMORY),
    ],
    align=True,
)


@kernel
def assume_interval(state: Record, rr: float) -> None:
    """Fill the normalisers with a first guess, which real intervals soon push out."""
    state.mean = state.long_mean = state.sinus = state.anchor = rr
    state.long = state.last_long = state.last_short = rr
    state.long_wobble = state.short_wobble = 0.04
    state.steadiness = 0.5
    for k in range(MEMORY):
        state.recent[k] = state.ordered[k] = state.ordered_local[k % LOCAL] = state.previous[k % 3] = rr
        state.changes[k] = state.ordered_changes[k] = 0.03


@kernel
def follow_run(state: Record, rr: float) -> None:
    """Count this interval into the run of early beats, or end the run. NaN ends it."""
    last = state.previous[0]
    # A long run at an ordinary rate is simply the new rhythm, as when a block lifts.
    if state.run_length == 0 or np.isnan(rr) or (state.run_length >= MEMORY and rr > TACHYCARDIA_S):
        state.anchor, state.run_length = min(state.sinus, state.long), 0
    if rr < EARLY * state.anchor and state.count > LOCAL:
        state.run_length, state.run_breaks = state.run_length + 1, 0
        if state.run_length == 1:
            state.run_onset, state.run_wobble = rr / last, 0.0
        else:
            state.run_wobble += (min(abs(rr - last) / rr, 0.3) - state.run_wobble) / min(
                state.run_length - 1, 12
            )
        return
    state.run_breaks += 1
    if state.run_length < MEMORY or state.run_breaks > RUN_GRACE:
        if state.run_length >= MEMORY:  # the sinus node resumes at its old rate
            state.sinus = state.long = state.anchor
        state.run_length, state.run_onset, state.run_wobble = 0, 1.0, 0.0


@kernel
def learn_interval(state: Record, rr: float) -> None:
    previous = state.previous
    change = np.float32(abs(rr - previous[0]) / state.mean)
    # Early on each interval counts several times, so that the first guess is gone within a few beats.
    for _ in range(3 if state.count < MEMORY else 1):
        slot = state.count % MEMORY
        replace_sorted(state.ordered[:], state.recent[slot], np.float32(rr))
        replace_sorted(state.ordered_local[:], state.recent[(slot - LOCAL) % MEMORY], np.float32(rr))
        replace_sorted(state.ordered_changes[:], state.changes[slot], change)
        state.mean += (np.float64(np.float32(rr)) - state.recent[slot]) / MEMORY
        state.recent[slot], state.changes[slot] = rr, change
        state.count += 1
        state.long_mean += (rr - state.long_mean) / min(state.count + 1, 300)
    on_time = rr > 0.86 * state.sinus and previous[0] > 0.86 * state.sinus
    step = 0.25 if on_time or state.count <= MEMORY else 0.02
    state.sinus += step * (min(rr, 1.25 * state.sinus) - state.sinus)
    unexplained = min(abs(rr - previous[0]), abs(rr - previous[1]), abs(rr - previous[2])) / state.mean
    state.patternless_change += 0.06 * (min(unexplained, 0.12) - state.patternless_change)
    state.steadiness += 0.06 * ((change < 0.045) - state.steadiness)
    if rr >= 0.98 * state.mean:
        state.long += 0.15 * (min(rr, 1.3 * state.long) - state.long)
        state.long_wobble += 0.07 * (min(abs(rr - state.last_long) / rr, 0.2) - state.long_wobble)
        state.last_long = rr
    elif rr < 0.93 * state.mean:
        state.short_wobble += 0.1 * (min(abs(rr - state.last_short) / rr, 0.2) - state.short_wobble)
        state.last_short = rr
    previous[2], previous[1], previous[0] = previous[1], previous[0], rr


@kernel
def describe_intervals(x: Record, state: Record, rr: float, next_rr: float) -> None:
    local = 0.5 * (state.ordered_local[LOCAL // 2 - 1] + state.ordered_local[LOCAL // 2])
    jitter = state.ordered_changes[MEMORY * 2 // 5] + 0.01
    previous = state.previous
    x.rr = rr
    x.next_rr = next_rr
    x.rr_over_mean = rr / state.mean
    x.next_rr_over_mean = next_rr / state.mean
    x.next_rr_over_rr = next_rr / rr
    x.rr_over_previous = rr / previous[0]
    x.previous_rr_over_mean = previous[0] / state.mean
    x.rr_over_local_median = rr / local
    x.next_rr_over_local_median = next_rr / local
    x.rr_over_upper_quartile = rr / state.ordered[MEMORY * 4 // 5]
    x.rr_over_sinus = rr / state.sinus
    x.next_rr_over_sinus = next_rr / state.sinus
    x.rr_over_long_mean = rr / state.long_mean
    x.both_rr_over_sinus = (rr + next_rr) / (2 * state.sinus)
    x.earliness_in_jitters = (1 - rr / state.sinus) / jitter
    x.pause_in_jitters = (next_rr - rr) / state.mean / jitter
    x.jitter = jitter
    x.rr_spread = (state.ordered[MEMORY * 3 // 4] - state.ordered[MEMORY // 4]) / state.mean
    x.patternless_change = state.patternless_change
    x.steadiness = state.steadiness
    x.rr_over_earlier_two = rr / max(previous[0], previous[1])
    x.rr_over_anchor = rr / state.anchor
    x.run_length = min(state.run_length, 40)
    x.run_onset = state.run_onset
    x.run_wobble = state.run_wobble
    x.dip = 1 - rr / min(previous[0], next_rr)
    x.dip_in_patternless = x.dip / (state.patternless_change + 0.005)
    x.rr_over_second_last = rr / previous[1]
    x.next_rr_over_previous = next_rr / previous[0]
    x.long_wobble = state.long_wobble
    x.short_wobble = state.short_wobble
    x.rr_over_long = rr / state.long
    x.earliness_in_long_wobbles = (1 - rr / state.long) / (state.long_wobble + 0.01)
