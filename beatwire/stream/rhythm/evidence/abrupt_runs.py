"""Supraventricular tachycardia: fast conducted beats that start in one beat, as no sinus node does."""

import numpy as np

from beatwire.stream.compiled.jit import Record, kernel
from beatwire.stream.records import N, S
from beatwire.stream.rhythm.evidence.history import CLEAN, past
from beatwire.stream.rhythm.rhythms import IN_SVT
from beatwire.stream.rhythm.signs import SLOWED, SVT, set_sign, show

ABRUPT = 0.82  # every interval of the run, over the sinus interval before it
EARLIER, SINUS_BEATS = 12, 5  # that interval is that of the last few N beats among so many
READABLE = 0.5  # chance of noise: a missed beat makes the next ones look abrupt
AT_ONCE = 0.8  # the run's pace over its second interval; a sinus node goes on speeding up
REGULAR = 0.12  # mean change from one interval to the next; AF has more
STEP_BACK = 1.15  # two such intervals, over the run's, end it
MARGIN = 1.1  # or two this far beyond the limit's

ABRUPT_RUN = np.dtype(
    [
        ("length", "i8"),
        ("onset", "f8"),
        ("before", "f8"),  # the sinus interval
        ("second", "f8"),  # the run's second interval; the first is often longer than the rest
        ("doubt", "i8"),  # S labels that are still needed, after an irregular rhythm
        ("rr", "f8"),
        ("slower", "i8"),  # intervals in a row
    ],
    align=True,
)


@kernel
def _sinus_before(history: Record) -> tuple[float, bool]:
    """The last sinus intervals' mean without their extremes, or NaN, and whether they were regular."""
    count, total, shortest, longest = 0, 0.0, np.inf, 0.0
    for age in range(1, EARLIER + 1):
        beat = past(history, age)
        if count == SINUS_BEATS or not (beat.noise < READABLE and beat.rr > 0):
            break
        if beat.label == N and not past(history, age + 1).ventricular:
            count, total = count + 1, total + beat.rr
            shortest, longest = min(shortest, beat.rr), max(longest, beat.rr)
    if count < 3:
        return np.nan, False
    return (total - shortest - longest) / (count - 2), longest < 1.2 * shortest


@kernel
def _follow_tachycardia(state: Record, beat: Record) -> None:
    run, limit = state.abrupt_run, state.settings.supraventricular_tachycardia_rate
    run.rr, run.length = run.rr if run.rr > 0 else beat.rr, 0
    if beat.rr <= min(STEP_BACK * run.rr, MARGIN * 60 / limit):
        run.slower, run.rr = 0, run.rr + 0.2 * (beat.rr - run.rr)
        show(state.signs, SVT, run.onset, beat.time, 60 / run.rr, np.nan)
    elif beat.noise < CLEAN and beat.rr > 0:
        run.slower += 1
    set_sign(state.signs, SLOWED, run.slower >= 2)


@kernel
def follow_abrupt_run(state: Record, beat: Record) -> None:
    run, settings, signs, history = state.abrupt_run, state.settings, state.signs, state.history
    if state.rhythm == IN_SVT:
        _follow_tachycardia(state, beat)
        return
    signs.bits &= ~(1 << SVT | 1 << SLOWED)
    conducted = (beat.label == N or beat.label == S) and beat.noise < READABLE
    if not (run.length and conducted and AT_ONCE * run.second < beat.rr < ABRUPT * run.before):
        run.length = 0
        if conducted and beat.rr < 0.9 * past(history, np.int64(1)).rr:
            run.before, regular = _sinus_before(history)
            run.length, run.onset, run.second = beat.rr < ABRUPT * run.before, beat.time, 0.0
            run.doubt = (0 if regular else 3) - (beat.label == S)
        return
    run.length, run.doubt, run.second = run.length + 1, run.doubt - (beat.label == S), run.second or beat.rr
    count = settings.supraventricular_tachycardia_beats - 1
    if run.length > count and run.doubt <= 0:
        run.rr, run.slower, change = (beat.time - past(history, count).time) / count, 0, 0.0
        for age in range(count - 1):
            change += abs(past(history, age).rr - past(history, age + 1).rr)
        if 60 / run.rr > settings.supraventricular_tachycardia_rate and change < REGULAR * run.rr * (
            count - 1
        ):
            show(signs, SVT, run.onset, beat.time, 60 / run.rr, float(run.length))
