"""The sinus node's rate as it was last seen, and whether the present rate can have come from it."""

import numpy as np

from beatwire.stream.beats.usual_beat import WIDER
from beatwire.stream.compiled.jit import Record, kernel
from beatwire.stream.records import V
from beatwire.stream.rhythm.evidence.history import past
from beatwire.stream.rhythm.evidence.rates import ABRUPT_FALL
from beatwire.stream.rhythm.evidence.wave_runs import NARROW
from beatwire.stream.rhythm.rhythms import IN_AF, IN_VT

REGULAR, READING = 0.1, 4  # so many intervals, each this near the one before, give a rate
ABRUPT_RISE, FASTEST_RISE = 1.3, 4.0  # at once; and in beats a minute for each second, as a sprint starts
HALVING_S = 60.0  # the least in which a resting sinus rate falls by half
NEAR = 1.15  # a rate this close to the last sinus rate has come back to it
WIDE = 5.2  # breadth of a usual beat that may be a VT's
IN_STEP, IN_STEP_FOR_S = 0.06, 8.0

SINUS_RATE = np.dtype(
    [
        ("rate", "f8"),  # 0 until it has been seen
        ("seen_at", "f8"),
        ("regular", "i8"),  # intervals in a row
    ],
    align=True,
)


@kernel
def _is_reachable(sinus: Record, rate: float, time: float) -> bool:
    elapsed = max(time - sinus.seen_at, 0.0)
    lowest = sinus.rate / (ABRUPT_FALL * (1 + elapsed / HALVING_S))
    return bool(lowest < rate < ABRUPT_RISE * sinus.rate + FASTEST_RISE * elapsed)


@kernel
def follow_sinus_rate(state: Record, usual_breadth: float) -> None:
    """A rate that jumped, even unseen, or that follows an arrhythmia, is not the sinus node's.

    It stays suspect until it comes back to where it was, or within the limits.
    """
    sinus, rates, settings, history = state.sinus_rate, state.rates, state.settings, state.history
    beat = past(history, np.int64(0))
    regular = abs(beat.rr - past(history, np.int64(1)).rr) < REGULAR * beat.rr
    sinus.regular = sinus.regular + 1 if regular and beat.credible and not beat.ventricular else 0
    if state.rhythm <= IN_AF:
        rates.jumped, sinus.regular = True, 0
    if sinus.regular < READING:
        return
    first = past(history, np.int64(READING)).time
    rate = 60 * READING / (beat.time - first)
    if settings.bradycardia_rate < rate < settings.tachycardia_rate:
        rates.jumped = False
    elif rates.jumped:
        rates.jumped = not (beat.own and sinus.rate / NEAR < rate < sinus.rate * NEAR)
    elif sinus.rate > 0:
        rates.jumped = not _is_reachable(sinus, rate, first)
    else:
        rates.jumped = rate > settings.bradycardia_rate and usual_breadth > WIDE
    if not rates.jumped:
        sinus.rate, sinus.seen_at = rate, beat.time


@kernel
def keeps_sinus_time(state: Record, beat: Record, breadth: float, usual_breadth: float) -> bool:
    """A beat that is no wider, and falls where a fast sinus beat is due, is one whatever its shape.

    Footfalls and an electrode that has moved change the shape. VT changes the rate or the width too.
    """
    sinus = state.sinus_rate
    if sinus.rate < state.settings.ventricular_tachycardia_rate or state.rhythm <= IN_VT:
        return False
    off_time = max(abs(beat.rr * sinus.rate / 60 - 1), abs(beat.next_rr * sinus.rate / 60 - 1))
    conducted = beat.label != V or breadth < max(WIDER * usual_breadth, NARROW)
    fresh = beat.time - sinus.seen_at < IN_STEP_FOR_S
    return bool(off_time < IN_STEP and conducted and fresh and state.wearer.trusted)
