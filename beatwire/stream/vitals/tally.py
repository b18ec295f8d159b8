"""What is reported once a second: heart rate, its variability, ectopic beats, and wave intervals."""

import numpy as np

from beatwire.stream.compiled.jit import Record, kernel
from beatwire.stream.event_queue import VITALS, queue_event
from beatwire.stream.records import Q, S, Trace, V
from beatwire.stream.vitals.median_beat import note_beat
from beatwire.stream.vitals.nn import NN_RULE, judge_interval
from beatwire.stream.vitals.waves import WAVES, follow_waves

# Sums over the last five minutes, which leave in five steps.
STEPS = WINDOW = 5
STEP_S = 60
BEATS, ECTOPIC, NN, NN_SUM, NN_SQUARES, PAIRS, PAIR_SQUARES, PAIRS_OVER_50 = range(8)
FEWEST = 10  # beats or intervals behind a figure

TALLY = np.dtype(
    [
        ("second", "i8"),  # of the last report
        ("s_count", "i8"),
        ("v_count", "i8"),
        ("last_nn", "f8"),  # NaN unless the last interval was normal to normal
        ("rule", NN_RULE),
        ("sums", "f8", (STEPS + 1, 8)),  # each step, then the whole window
        ("waves", WAVES),
    ],
    align=True,
)


@kernel
def tally_beat(tally: Record, beat: Record, status: Record) -> None:
    """Beats enter no average while the heart is hidden or fibrillating."""
    seen = status.readable
    tally.s_count += beat.label == S
    tally.v_count += beat.label == V
    judge_interval(tally.rule, beat, status)
    note_beat(tally.waves.median, beat, status)
    nn = 1000 * beat.nn
    change = nn - tally.last_nn
    tally.last_nn = nn
    if not seen or beat.label == Q:
        return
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
        if passed % STEP_S == 0:
            for column in range(8):
                tally.sums[passed // STEP_S % STEPS, column] = 0
                tally.sums[WINDOW, column] = 0
                for step in range(STEPS):  # summed afresh, so that rounding cannot build up
                    tally.sums[WINDOW, column] += tally.sums[step, column]
    tally.second = second


@kernel
def vitals_are_due(tally: Record, signal: Record) -> bool:
    return bool(int(signal.time + 1e-6) > tally.second)


@kernel
def report_vitals(
    tally: Record, signal: Record, status: Record, slope: Trace, weights: Trace, queue: Record
) -> None:
    second, waves = int(signal.time + 1e-6), tally.waves
    follow_waves(waves, weights, slope, signal.count, second)
    age_tally(tally, second)
    sums = tally.sums[WINDOW]
    event = queue_event(queue, VITALS).vitals
    event.time = signal.time
    event.quality = signal.quality
    event.s_count = tally.s_count
    event.v_count = tally.v_count
    event.heart_rate = status.heart_rate
    if not status.readable:
        return
    if waves.measured and not status.in_alarm:
        event.pr = np.nan if status.in_af else waves.pr
        event.qrs, event.qt, event.qtc = waves.qrs, waves.qt, waves.qtc
    if sums[PAIRS] >= FEWEST and not status.in_af:
        spread = sums[NN_SQUARES] - sums[NN_SUM] * sums[NN_SUM] / sums[NN]
        event.rmssd = np.sqrt(sums[PAIR_SQUARES] / sums[PAIRS])
        event.sdnn = np.sqrt(max(spread, 0.0) / (sums[NN] - 1))
        event.pnn50 = 100 * sums[PAIRS_OVER_50] / sums[PAIRS]
    if sums[BEATS] >= FEWEST:
        event.ectopic_burden = 100 * sums[ECTOPIC] / sums[BEATS]
