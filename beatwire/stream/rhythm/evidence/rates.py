"""The heart rate, whatever the labels: is it beyond a limit, and did it get there as a sinus node would?"""

import numpy as np

from beatwire.stream.compiled.jit import Record, kernel
from beatwire.stream.rhythm.evidence.history import CLEAN, KEPT, past
from beatwire.stream.rhythm.signs import BRADYCARDIA, TACHYCARDIA, show

LONGEST_BREAK_S = 5.0  # intervals on the two sides of a longer gap are not one rhythm
MARGIN = 0.08  # how far the rate must come back before the condition clears
CREDIBLE = 0.8  # share of the beats behind a rate that must be no artefact
SINUS_RATES = (28.0, 220.0)  # no healthy sinus node goes beyond these, asleep or at a sprint
ABRUPT_FALL = 1.45  # in the mean interval; a 2:1 block doubles it
FEWEST_TO_CLEAR = 4  # intervals after a break, which say whether a rate goes on
BASELINE = 16  # intervals before those under the limit
SHOWN_INTERVALS = 8  # behind the heart rate in `vitals`
# Noise does not keep time: own beats this near to their mean interval are seen, whatever the quality.
STEADY_BEATS, STEADY, ALIKE = 8, 0.1, 0.55
BOTH = 1 << BRADYCARDIA | 1 << TACHYCARDIA

RATES = np.dtype(
    [
        ("count", "i8"),  # intervals since the last break
        ("until", "f8"),  # the beat that closed the newest one
        ("gradual", "?"),  # a rate beyond a limit looks like the sinus node's
        ("jumped", "?"),  # the rate is not one that the sinus node can have reached
        ("doubtful", "?"),  # the rate is beyond a limit, but may be made by false or missed beats
        ("steady_until", "f8"),  # own beats keep time
        ("lengths", "f4", KEPT),
    ],
    align=True,
)


@kernel
def mean_interval(rates: Record, count: int, skipped: int) -> float:
    """Of `count` intervals before the last `skipped`."""
    total = 0.0
    for at in range(rates.count - skipped - count, rates.count - skipped):
        total += rates.lengths[at & (KEPT - 1)]
    return total / count


@kernel
def _judge_rate(state: Record, kind: int, limit: float, beats: int, sign: float) -> None:
    rates, signs, history = state.rates, state.signs, state.history
    count, holds = min(beats - 1, rates.count), signs.bits >> kind & 1
    if count < (min(beats - 1, FEWEST_TO_CLEAR) if holds else beats - 1):
        return
    interval = mean_interval(rates, count, np.int64(0))
    rate, onset = 60 / interval, rates.until - count * interval
    excess = sign * (rate / limit - 1)
    signs.bits &= ~(1 << kind)
    if excess <= (-MARGIN if holds else 0.0):
        return
    credible = ventricular = beyond = 0
    start = first = rates.until  # `first` opens the earliest interval beyond the limit
    for age in range(count):
        length = rates.lengths[(rates.count - 1 - age) & (KEPT - 1)]
        start -= length
        if sign * (60 - length * limit) > 0:
            beyond, first = beyond + 1, start
        # False beats could make a rate fast, but only missed ones could make it slow.
        credible += past(history, age).credible or (sign < 0 and past(history, age).noise < CLEAN)
        ventricular += past(history, age).ventricular
    if not holds and beyond < min(2, count):  # one long interval is a pause, not a rate
        return
    believed = credible >= CREDIBLE * count or rates.steady_until > rates.until
    hidden = sign < 0 and state.waves.obscured_until > onset + interval  # beats may lie under the waves
    if not holds and (not believed or hidden or state.waves.artefact_until > max(onset, 0.0)):
        rates.doubtful = True
        return
    earlier = min(BASELINE, rates.count - count, KEPT - count)
    fell = sign < 0 and earlier > 0 and interval > ABRUPT_FALL * mean_interval(rates, earlier, count)
    sinus = not (fell or rates.jumped) and 2 * ventricular < count
    sinus &= SINUS_RATES[0] <= rate <= SINUS_RATES[1]
    rates.gradual = sinus and (rates.gradual or not holds or sign > 0)  # a fall is seen only as it happens
    until = rates.until if excess > 0 else signs.conditions[kind].until
    show(signs, kind, first, until, rate, float(beats))


@kernel
def add_interval(state: Record, start: float, length: float) -> None:
    """Each interval is offered twice, by the beats at its two ends, so that a rate is known early."""
    rates, settings = state.rates, state.settings
    if np.isnan(length) or start + length < rates.until + 0.05:
        return
    if start - rates.until > LONGEST_BREAK_S:
        rates.count = 0
    rates.until, rates.doubtful = start + length, False
    rates.lengths[rates.count & (KEPT - 1)] = length
    rates.count = 0 if length >= settings.asystole_seconds else rates.count + 1
    for kind, limit, beats, sign in (
        (BRADYCARDIA, settings.bradycardia_rate, settings.bradycardia_beats, -1.0),
        (TACHYCARDIA, settings.tachycardia_rate, settings.tachycardia_beats, 1.0),
    ):
        _judge_rate(state, kind, limit, beats, sign)
    if state.signs.bits & BOTH == BOTH:  # the shorter window tells the newer rate
        older = TACHYCARDIA if settings.tachycardia_beats > settings.bradycardia_beats else BRADYCARDIA
        state.signs.bits &= ~(1 << older)


@kernel
def judge_steadiness(rates: Record, history: Record) -> None:
    newest = past(history, np.int64(0))
    mean = (newest.time - past(history, np.int64(STEADY_BEATS)).time) / STEADY_BEATS
    on_time, least = 0, 1.0
    for age in range(STEADY_BEATS):
        on_time += abs(past(history, age).rr - mean) < STEADY * mean
        least = min(least, past(history, age).likeness)
    steady = on_time == STEADY_BEATS and least > ALIKE
    rates.steady_until = newest.time + 2 * mean + 0.5 if steady else 0.0  # until the next label is due
