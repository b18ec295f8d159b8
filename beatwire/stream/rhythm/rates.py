"""Rules on the intervals between beats, whatever their labels: bradycardia and tachycardia."""

import numpy as np

from beatwire.stream.compiled.jit import Record, kernel
from beatwire.stream.rhythm.episodes import BRADYCARDIA, TACHYCARDIA, observe

KEPT = 64
LONGEST_BREAK_S = 5.0  # intervals on the two sides of a longer gap are not one rhythm
# A missed or a false beat must not hide a rate: it is enough that most intervals lie beyond the limit,
# while their mean comes this near it.
NEAR = 1.2
# Noise does not keep time: this many intervals, this close to their mean, are beats whatever the quality.
STEADY_INTERVALS, STEADY = 12, 0.08
MARGIN = 0.08  # how far the rate must come back before the condition clears

INTERVALS = np.dtype(
    [
        ("count", "i8"),  # since the last break
        ("until", "f8"),  # the beat that closed the newest one
        ("lengths", "f4", KEPT),
    ],
    align=True,
)


@kernel
def span_of(intervals: Record, count: int) -> float:
    """The seconds that the last `count` intervals took."""
    total = 0.0
    for at in range(intervals.count - count, intervals.count):
        total += intervals.lengths[at & (KEPT - 1)]
    return total


@kernel
def add_interval(state: Record, start: float, length: float) -> None:
    """Each interval is offered twice, by the beats at its two ends, so that the rules hear of it early."""
    intervals, settings, alerts = state.intervals, state.settings, state.alerts
    if not start + length > intervals.until + 0.05:
        return
    if start - intervals.until > LONGEST_BREAK_S or length >= settings.asystole_seconds:
        intervals.count = 0
    intervals.until = start + length
    if length >= settings.asystole_seconds:
        return
    intervals.lengths[intervals.count & (KEPT - 1)] = length
    intervals.count += 1
    for kind, limit, beats, sign in (
        (BRADYCARDIA, settings.bradycardia_rate, settings.bradycardia_beats, -1.0),
        (TACHYCARDIA, settings.tachycardia_rate, settings.tachycardia_beats, 1.0),
    ):
        count, bit = min(beats - 1, intervals.count), 1 << kind
        span = span_of(intervals, count)
        rate = 60 * count / span
        if rate * NEAR < limit if sign > 0 else rate > limit * NEAR:
            alerts.present &= ~bit
            continue
        beyond, beyond_span, swing, age, onset = 0, 0.0, 0.0, 0.0, 0.0
        for back in range(count):
            one = intervals.lengths[(intervals.count - 1 - back) & (KEPT - 1)]
            age += one
            swing += abs(one - span / count)
            if sign * (60 - one * limit) > 0:
                beyond, beyond_span, onset = beyond + 1, beyond_span + one, intervals.until - age
        if 2 * beyond > count and sign * (rate - limit) <= 0:
            rate = 60 * beyond / beyond_span
        steady = count >= STEADY_INTERVALS and swing < STEADY * span
        alerts.certain = alerts.certain | bit if steady else alerts.certain & ~bit
        excess = sign * (rate / limit - 1)
        if alerts.present & bit:
            alerts.episodes[kind].run_length += 1
            if excess < -MARGIN:
                alerts.present &= ~bit
        elif excess > 0 and count == beats - 1 and 2 * beyond >= count:
            observe(alerts, kind, onset, rate, float(beats))
