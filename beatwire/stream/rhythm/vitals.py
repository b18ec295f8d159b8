"""What is reported once a second: heart rate, its variability, and ectopic beats."""

import numpy as np

from beatwire.stream.compiled.jit import Record, kernel
from beatwire.stream.event_queue import VITALS, queue_event
from beatwire.stream.records import N, Q, S, V
from beatwire.stream.rhythm.episodes import FREQUENT_PVCS, VT, observe
from beatwire.stream.rhythm.rates import span_of

# Sums over the last five minutes, which leave in five steps.
STEPS = WINDOW = 5
STEP_S = 60
BEATS, ECTOPIC, NN, NN_SUM, NN_SQUARES, PAIRS, PAIR_SQUARES, PAIRS_OVER_50 = range(8)
FEWEST = 10  # beats or intervals behind a figure
RATE_INTERVALS = 8
MINUTE = 60
PVC_CLEARS_AT = 0.7  # of the threshold

TALLY = np.dtype(
    [
        ("second", "i8"),  # of the last report
        ("s_count", "i8"),
        ("v_count", "i8"),
        ("last_nn", "f8"),  # NaN unless the last interval was normal to normal
        ("last_normal", "?"),
        ("v_in_minute", "i8"),
        ("v_by_second", "u1", MINUTE),
        ("sums", "f8", (STEPS + 1, 8)),  # each step, then the whole window
    ],
    align=True,
)


@kernel
def tally_beat(tally: Record, beat: Record, seen: bool) -> None:
    """`seen` is false while the heart is hidden or fibrillating: such beats enter no average."""
    tally.s_count += beat.label == S
    tally.v_count += beat.label == V
    normal = seen and beat.label == N
    nn = 1000 * beat.rr if normal and tally.last_normal and beat.rr < 2.5 else np.nan
    change = nn - tally.last_nn
    tally.last_normal = normal
    tally.last_nn = nn
    if not seen or beat.label == Q:
        return
    if beat.label == V:
        tally.v_by_second[tally.second % MINUTE] += 1
        tally.v_in_minute += 1
    for row in (WINDOW, tally.second // STEP_S % STEPS):
        sums = tally.sums[row]
        sums[BEATS] += 1
        sums[ECTOPIC] += beat.label in (S, V)
        if not np.isnan(nn):
            sums[NN] += 1
            sums[NN_SUM] += nn
            sums[NN_SQUARES] += nn * nn
        if not np.isnan(change):
            sums[PAIRS] += 1
            sums[PAIR_SQUARES] += change * change
            sums[PAIRS_OVER_50] += abs(change) > 50


@kernel
def age_tally(tally: Record, second: int) -> None:
    """Forget what has left the windows. After a long gap that is everything."""
    for passed in range(max(tally.second, second - STEPS * STEP_S) + 1, second + 1):
        tally.v_in_minute -= tally.v_by_second[passed % MINUTE]
        tally.v_by_second[passed % MINUTE] = 0
        if passed % STEP_S == 0:
            for column in range(8):
                tally.sums[passed // STEP_S % STEPS, column] = 0
                tally.sums[WINDOW, column] = 0
                for step in range(STEPS):  # summed afresh, so that rounding cannot build up
                    tally.sums[WINDOW, column] += tally.sums[step, column]
    tally.second = second


@kernel
def watch_pvc_count(state: Record) -> None:
    tally, alerts = state.tally, state.alerts
    limit = state.settings.frequent_pvcs_per_minute
    if tally.v_in_minute >= limit:
        age = MINUTE - 1
        while not tally.v_by_second[(tally.second - age) % MINUTE]:
            age -= 1
        count = float(tally.v_in_minute)
        observe(alerts, FREQUENT_PVCS, float(tally.second - age - 1), count, count)
    elif tally.v_in_minute < PVC_CLEARS_AT * limit:
        alerts.present &= ~(1 << FREQUENT_PVCS)


@kernel
def report_vitals(state: Record, signal: Record, seen: bool, queue: Record) -> None:
    tally, sums, intervals = state.tally, state.tally.sums[WINDOW], state.intervals
    event = queue_event(queue, VITALS).vitals
    event.time = signal.time
    event.quality = signal.quality
    event.s_count = tally.s_count
    event.v_count = tally.v_count
    if not seen:
        return
    count = min(intervals.count, RATE_INTERVALS)
    if state.departure.running and state.alerts.open >> VT & 1:  # not every wave is found as a beat
        event.heart_rate = state.alerts.episodes[VT].rate
    elif count >= 2 and signal.time - intervals.until < state.settings.asystole_seconds + 2.5:
        event.heart_rate = 60 * count / span_of(intervals, count)
    if sums[PAIRS] >= FEWEST:
        spread = sums[NN_SQUARES] - sums[NN_SUM] * sums[NN_SUM] / sums[NN]
        event.rmssd = np.sqrt(sums[PAIR_SQUARES] / sums[PAIRS])
        event.sdnn = np.sqrt(max(spread, 0.0) / (sums[NN] - 1))
        event.pnn50 = 100 * sums[PAIRS_OVER_50] / sums[PAIRS]
    if sums[BEATS] >= FEWEST:
        event.ectopic_burden = 100 * sums[ECTOPIC] / sums[BEATS]
