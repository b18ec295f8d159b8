"""Supraventricular tachycardia: fast conducted beats that start in one beat, as no sinus node does."""

import numpy as np

from beatwire.stream.compiled.jit import Record, kernel
from beatwire.stream.records import N, S
from beatwire.stream.rhythm.evidence.history import CLEAN, past
from beatwire.stream.rhythm.rhythms import IN_SVT
from beatwire.stream.rhythm.signs import SLOWED, SVT, set_sign, show

ABRUPT = 0.8  # every interval of the run, over the interval before it began
EARLIER = 6  # beats that set that interval
REGULAR = 0.12  # mean change from one interval to the next; AF has more
STEP_BACK = 1.25  # two such intervals, over the run's, end it
MARGIN = 1.08  # or two this far beyond the limit's

ABRUPT_RUN = np.dtype(
    [
        ("length", "i8"),
        ("onset", "f8"),
        ("before", "f8"),  # the interval before it
        ("rr", "f8"),  # within it
        ("change", "f8"),  # summed from one interval to the next
        ("slower", "i8"),  # intervals in a row
    ],
    align=True,
)


@kernel
def _interval_before(history: Record) -> float:
    """The middle one of the last intervals between clean own beats, or NaN. A missed beat cannot double it."""
    count, middle = 0, np.nan
    for age in range(1, EARLIER + 1):
        beat, earlier = past(history, age), past(history, age + 1)
        if not (beat.noise < 0.5 and beat.rr > 0):
            return np.nan
        count += not (beat.ventricular or earlier.ventricular)
    for age in range(1, EARLIER + 1):
        rr, shorter = past(history, age).rr, 0
        for other in range(1, EARLIER + 1):
            shorter += past(history, other).rr < rr
        if shorter <= EARLIER // 2 and not rr < middle:
            middle = rr
    return middle if count >= 2 else np.nan


@kernel
def follow_abrupt_run(state: Record, beat: Record) -> None:
    run, settings, signs, history = state.abrupt_run, state.settings, state.signs, state.history
    limit = settings.supraventricular_tachycardia_rate
    conducted = beat.label == N or beat.label == S
    if state.rhythm == IN_SVT:
        run.rr = run.rr or beat.rr
        if beat.rr <= min(STEP_BACK * run.rr, MARGIN * 60 / limit):
            run.slower, run.rr = 0, run.rr + 0.2 * (beat.rr - run.rr)
            show(signs, SVT, run.onset, beat.time, 60 / run.rr, np.nan)
        elif beat.noise < CLEAN and beat.rr > 0:
            run.slower += 1
        run.length = 0
        set_sign(signs, SLOWED, run.slower >= 2)
        return
    signs.bits &= ~(1 << SVT | 1 << SLOWED)
    last_rr = past(history, np.int64(1)).rr
    if run.length and conducted and beat.rr < ABRUPT * run.before and beat.noise < 0.5:
        run.length += 1
        run.change += abs(beat.rr - last_rr) * (run.length > 2)
        run.rr, run.slower = (beat.time - run.onset) / (run.length - 1), 0
        regular = run.change < REGULAR * run.rr * (run.length - 2)
        if run.length >= settings.supraventricular_tachycardia_beats and 60 / run.rr > limit and regular:
            show(signs, SVT, run.onset, beat.time, 60 / run.rr, float(run.length))
        if run.rr * limit < 60 * STEP_BACK:
            return
    run.length = 0
    if conducted and beat.rr < 0.9 * last_rr:
        run.before = _interval_before(history)
        run.length, run.onset, run.change = beat.rr < ABRUPT * run.before, beat.time, 0.0
