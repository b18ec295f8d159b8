"""Ventricular fibrillation and flutter: when the waves amount to it, and when beats have come back."""

import numpy as np

from beatwire.stream.compiled.jit import Record, kernel
from beatwire.stream.rhythm.evidence.cusum import CUSUM, weigh
from beatwire.stream.rhythm.evidence.history import CLEAN, past
from beatwire.stream.rhythm.rhythms import IN_VF
from beatwire.stream.rhythm.signs import NO_SIGNAL, ORGANISED_BEATS, VF, VT, set_sign, show

LIMITS = (-0.5, 6.0, -0.5, 6.0)
FLUTTER_RATE = 245.0  # waves a minute: a faster run pumps no more blood than VF
FLUTTER_DOUBT = 1.0  # log odds, since a run is easier to mistake than VF
ONE_SHAPE = 0.8  # how well the waves repeat
NO = -10.0
RELAPSE_S = 60.0  # this soon after an episode, the question is still whether it goes on
LEAD_UP_S = 10.0  # of waves before the first sign of VF that still belong to it
SLOW_S, ALIKE, HIDDEN = 0.6, 0.8, 0.9  # a beat's interval, its likeness to the last, and its chance of noise

FIBRILLATION = np.dtype(
    [
        ("cusum", CUSUM),
        ("last_wave", "f8"),
        ("wary_until", "f8"),
    ],
    align=True,
)


@kernel
def suspects_vf(fibrillation: Record) -> bool:
    return bool(fibrillation.cusum.convinced or fibrillation.cusum.total > 0)


@kernel
def judge_fibrillation(state: Record, now: float) -> None:
    """Weigh the last look at the waves."""
    fibrillation, cusum, look = state.fibrillation, state.fibrillation.cusum, state.waves.look
    if state.rhythm == IN_VF and state.signs.bits & NO_SIGNAL:  # a dead line is no evidence against it
        return
    odds = look.vf_goes_on if cusum.convinced or now < fibrillation.wary_until else look.vf_begins
    # Waves of one shape are a tachycardia, unless they are so fast that they are flutter.
    if look.rate > FLUTTER_RATE:
        odds = max(odds, look.run - FLUTTER_DOUBT)
    elif look.repetition > ONE_SHAPE and not cusum.convinced:
        odds = NO
    since = max(state.waves.departure, state.waves.since)
    weigh(cusum, odds, since if look.start - since < LEAD_UP_S else look.start, LIMITS)
    if odds > LIMITS[2]:
        fibrillation.last_wave = look.last_wave
    state.signs.bits &= ~(1 << VF | cusum.convinced << ORGANISED_BEATS)
    if cusum.convinced and now - cusum.since >= state.settings.ventricular_fibrillation_seconds:
        show(state.signs, VF, cusum.since, fibrillation.last_wave, np.nan, np.nan)
        fibrillation.wary_until = now + RELAPSE_S


@kernel
def judge_organisation(state: Record) -> None:
    """VF is over only when beats are back: two of the last three are own, slow, or like the one before.

    If those beats are fast and ventricular, the heart has not recovered, and VT takes over at once.
    """
    history, limit = state.history, state.settings.ventricular_tachycardia_rate
    organised = ventricular = 0
    for age in range(3):
        beat = past(history, age)
        fresh = beat.time > state.fibrillation.last_wave - 1 and beat.noise < HIDDEN
        organised += fresh and (beat.own or beat.echo > ALIKE or (beat.rr > SLOW_S and beat.noise < CLEAN))
        ventricular += beat.ventricular and beat.rr * limit < 60
    over = organised >= 2 and not state.fibrillation.cusum.convinced
    set_sign(state.signs, ORGANISED_BEATS, over)
    if over and ventricular >= 2:
        first, last = past(history, np.int64(2)).time, past(history, np.int64(0)).time
        state.ventricular_run.others = 0
        show(state.signs, VT, first, last, 120 / (last - first), 3.0)
