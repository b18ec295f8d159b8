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
OPENING = 6  # the newest intervals, from which the normalisers are drawn afresh while a stream opens
ABRUPT = 0.85  # a run's first intervals over those just before it: a sinus node needs longer to speed up
UNSEEN_S = 4.0  # in this long a spell of noise or gap, a sinus node can reach a new rate
SHORTEST_JUDGED = 4  # beats of a run
SETTLED_RUN = 12  # beats, after which an ectopic focus keeps its rate
SPED_UP = 0.88
GRADUAL = 0.92  # an interval over the one before, when the sinus node speeds up as fast as it can
SIGH = 0.72  # a deep breath can slow the sinus node this much for a few beats

TIMING_FEATURES = (
    "rr", "next_rr", "rr_over_mean", "next_rr_over_mean", "next_rr_over_rr", "rr_over_previous",
    "previous_rr_over_mean", "rr_over_local_median", "next_rr_over_local_median", "rr_over_upper_quartile",
    "rr_over_sinus", "next_rr_over_sinus", "rr_over_long_mean", "both_rr_over_sinus",
    "earliness_in_jitters", "pause_in_jitters", "jitter", "rr_spread", "patternless_change", "steadiness",
    "rr_over_earlier_two", "rr_over_anchor", "run_length", "run_onset", "run_wobble", "dip",
    "dip_in_patternless", "rr_over_second_last", "next_rr_over_previous", "long_wobble", "short_wobble",
    "rr_over_long", "earliness_in_long_wobbles", "run_step", "run_drift", "run_unseen", "intervals_seen",
)  # fmt: skip

INTERVALS = np.dtype(
    [
        ("count", "i8"),  # since the stream opened, or the normalisers were last given up
        ("opening", "f8", OPENING),
        ("unseen", "f8"),  # seconds since the last interval that could be trusted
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
        ("before_run", "f8"),  # the longest of the three intervals before it
        ("median_before_run", "f8"),
        ("run_step", "f8"),  # its first two intervals over `before_run`
        ("run_rr", "f8"),  # the mean of its first intervals
        ("run_unseen", "f8"),  # `unseen` as it began
        ("recent", "f4", MEMORY),
        ("ordered", "f4", MEMORY),
        ("ordered_local", "f4", LOCAL),
        ("local", "f4", LOCAL),
        ("changes_seen", "i8"),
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
    state.steadiness, state.run_length = 0.5, 0
    for k in range(MEMORY):
        state.recent[k] = state.ordered[k] = state.ordered_local[k % LOCAL] = state.previous[k % 3] = rr
        state.local[k % LOCAL] = rr
        state.changes[k] = state.ordered_changes[k] = 0.03


@kernel
def _draw_from_opening(state: Record) -> None:
    """The longest interval is cut to the next longest, since it may hold a missed beat or a first blip."""
    count = min(state.count, OPENING)
    longest = second = 0.0
    for k in range(count):
        longest, second = max(longest, state.opening[k]), max(second, min(longest, state.opening[k]))
    ceiling = second if count > 2 else longest
    for k in range(MEMORY):
        slot = (state.count - 1 - k) % MEMORY
        rr = np.float32(min(state.opening[(state.count - 1 - k % count) % OPENING], ceiling))
        replace_sorted(state.ordered[:], state.recent[slot], rr)
        if k < LOCAL:
            replace_sorted(state.ordered_local[:], state.local[slot % LOCAL], rr)
            state.local[slot % LOCAL] = rr
        state.mean += (np.float64(rr) - state.recent[slot]) / MEMORY
        state.recent[slot] = rr
    state.long_mean = state.mean
    state.sinus = state.long = ceiling


@kernel
def _is_sinus_run(state: Record) -> bool:
    """An ectopic focus is seen to start in one beat, at a new rate, and keeps it. A sinus node does not."""
    if state.run_unseen > UNSEEN_S or state.run_step > ABRUPT:
        return True
    sped_up = state.ordered_local[LOCAL - 2] < SPED_UP * state.run_rr
    resumed = state.run_step > SIGH and state.run_rr > SPED_UP * state.median_before_run
    return state.run_length > SETTLED_RUN and (sped_up or resumed)  # type: ignore[no-any-return]


@kernel
def follow_run(state: Record, rr: float, ventricular: bool) -> None:
    """Count this interval into the run of early beats, or end the run. `rr` is NaN across a gap."""
    previous = state.previous
    # A long run at an ordinary rate is simply the new rhythm, as when a block lifts.
    if state.run_length == 0 or (state.run_length >= MEMORY and rr > TACHYCARDIA_S):
        state.anchor, state.run_length = min(state.sinus, state.long), 0
    if rr < EARLY * state.anchor and state.count > 3:
        state.run_length, state.run_breaks = state.run_length + 1, 0
        if state.run_length == 1:
            state.run_onset, state.run_wobble, state.run_unseen = rr / previous[0], 0.0, state.unseen
            state.before_run = max(previous[0], previous[1], previous[2])
            state.median_before_run = state.ordered[MEMORY // 2]
        else:
            change = min(abs(rr - previous[0]) / rr, 0.3)
            state.run_wobble += (change - state.run_wobble) / min(state.run_length - 1, 12)
        if state.run_length <= SETTLED_RUN:
            state.run_rr += (rr - state.run_rr) / state.run_length
        if state.run_length <= 2:
            state.run_step = state.run_rr / state.before_run
        if ventricular or state.run_length < SHORTEST_JUDGED or not _is_sinus_run(state):
            return
        state.sinus = state.long = state.anchor = rr
        if state.run_unseen > UNSEEN_S:
            state.count = 0
        state.run_length = 0
    state.run_breaks += 1
    if state.run_length < MEMORY or state.run_breaks > RUN_GRACE:
        if state.run_length >= MEMORY:  # the sinus node resumes at its old rate
            state.sinus = state.long = state.anchor
        state.run_length, state.run_onset, state.run_wobble = 0, 1.0, 0.0
        state.run_step, state.run_unseen = 1.0, 0.0


@kernel
def learn_interval(state: Record, rr: float, opening: bool) -> None:
    """`opening` says that the beats so far may not be the wearer's."""
    previous = state.previous
    change = np.float32(abs(rr - previous[0]) / state.mean)
    slot = state.count % MEMORY
    replace_sorted(state.ordered[:], state.recent[slot], np.float32(rr))
    replace_sorted(state.ordered_local[:], state.local[slot % LOCAL], np.float32(rr))
    state.mean += (np.float64(np.float32(rr)) - state.recent[slot]) / MEMORY
    state.recent[slot] = state.local[slot % LOCAL] = state.opening[state.count % OPENING] = rr
    # Early on each change counts several times, so that the first guess is gone within a few beats.
    for _ in range(3 if state.count < MEMORY // 3 else 1):
        replace_sorted(state.ordered_changes[:], state.changes[state.changes_seen % MEMORY], change)
        state.changes[state.changes_seen % MEMORY] = change
        state.changes_seen += 1
    state.count, state.unseen = state.count + 1, 0.0
    state.long_mean += (rr - state.long_mean) / min(state.count + 1, 300)
    on_time = rr > 0.86 * state.sinus and previous[0] > 0.86 * state.sinus
    gradual = (
        min(rr / previous[0], previous[0] / previous[1], previous[1] / previous[2]) > GRADUAL
        and state.run_length == 0
    )
    if gradual and rr < previous[0] < previous[1] < previous[2]:  # a sprint outruns the mean
        state.sinus, state.long = min(state.sinus, previous[1]), min(state.long, previous[2])
    state.sinus += (0.25 if on_time else 0.02) * (min(rr, 1.25 * state.sinus) - state.sinus)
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
    if opening or state.count <= LOCAL:
        _draw_from_opening(state)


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
    x.run_step, x.run_unseen = state.run_step, min(state.run_unseen, 2 * UNSEEN_S)
    x.run_drift = rr / state.run_rr if state.run_length > 0 else 1.0
    x.intervals_seen = min(state.count, 2 * LOCAL)
    x.dip = 1 - rr / min(previous[0], next_rr)
    x.dip_in_patternless = x.dip / (state.patternless_change + 0.005)
    x.rr_over_second_last = rr / previous[1]
    x.next_rr_over_previous = next_rr / previous[0]
    x.long_wobble = state.long_wobble
    x.short_wobble = state.short_wobble
    x.rr_over_long = rr / state.long
    x.earliness_in_long_wobbles = (1 - rr / state.long) / (state.long_wobble + 0.01)
