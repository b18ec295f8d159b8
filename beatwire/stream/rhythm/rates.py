"""Rules on the intervals between beats, whatever their labels: bradycardia and tachycardia."""

import numpy as np

from beatwire.stream.jit import Record, kernel
from beatwire.stream.rhythm.episodes import BRADYCARDIA, TACHYCARDIA, observe

KEPT = 64
LONGEST_BREAK_S = 5.0  # intervals on the two sides of a longer gap are not one rhythm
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
        count = min(beats - 1, intervals.count)
        span = span_of(intervals, count)
        rate = 60 * count / span
        excess = sign * (rate / limit - 1)
        if alerts.present >> kind & 1:
            if excess > -MARGIN:
                alerts.episodes[kind].run_length += 1
            else:
                alerts.present &= ~(1 << kind)
        elif excess > 0 and count == beats - 1:
            observe(alerts, kind, intervals.until - span, rate, float(beats))
