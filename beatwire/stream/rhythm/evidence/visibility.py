"""Whether the heart can be seen. Whatever hides it, or leaves a silence unexplained, is a poor signal."""

import numpy as np

from beatwire.stream.compiled.jit import Record, kernel
from beatwire.stream.rhythm.evidence.fibrillation import suspects_vf
from beatwire.stream.rhythm.evidence.silence import STOPPED
from beatwire.stream.rhythm.rhythms import IN_ASYSTOLE, IN_VF, IN_VT
from beatwire.stream.rhythm.signs import (
    CLEAR_BEAT,
    LONG_UNSEEN,
    NO_SIGNAL,
    POOR_SIGNAL,
    SEEN,
    TECHNICAL,
    VF,
    set_sign,
    show,
)

UNDECIDED_S = 4.0  # how much longer poor_signal waits while the waves may prove to be VF
CLEAR_S = 2.0  # of good signal, before poor_signal is over
LONG_UNSEEN_S = 30.0
RUN_LASTS_S, VT_LASTS_S = 1.2, 3.0  # how long a look that found a run accounts for the waves
DOUBT_LASTS_S = 3.0  # how long a rate that may be false casts doubt on the signal
# The detector accepts a peak at a chance of a half. Three such in a row, or more that are likelier, mislead.
BARELY, DOUBT_STEP, MISLEADING = 0.5, 0.2, 0.2
REPEATING = 2  # beats of one shape and pace, which wander does not make

VISIBILITY = np.dtype(
    [
        ("noisy", "?"),  # at this moment, before any wait
        ("doubt", "f8"),  # the mean chance that a peak is no beat, since the last that surely was one
        ("good_until", "f8"),
        ("poor_until", "f8"),
        ("last_seen", "f8"),  # when no technical condition held, or only noise in an arrest
    ],
    align=True,
)


@kernel
def show_poor_signal(state: Record, onset: float, now: float) -> None:
    show(state.signs, POOR_SIGNAL, onset, now, np.nan, np.nan)
    state.visibility.poor_until = now


@kernel
def follow_doubt(state: Record, beat: Record, own: bool) -> None:
    """Slow wander is too smooth to pass for noise, but its peaks are barely beats.

    Beats with lost samples between every two say as little of the rhythm.
    """
    visibility = state.visibility
    if np.isnan(beat.rr):
        visibility.doubt += DOUBT_STEP * (BARELY - visibility.doubt)
    elif own or state.ventricular_run.alike >= REPEATING or state.rhythm == IN_VF:
        visibility.doubt = 0.0
    else:
        visibility.doubt += DOUBT_STEP * (1 - beat.certainty - visibility.doubt)


@kernel
def judge_noise(state: Record, signal: Record) -> None:
    visibility, silence, signs, now = state.visibility, state.silence, state.signs, signal.time
    was_poor, stopped = signs.bits >> POOR_SIGNAL & 1, signs.bits & STOPPED
    signs.bits &= ~(1 << POOR_SIGNAL)
    lasts = VT_LASTS_S if state.rhythm == IN_VT else RUN_LASTS_S
    running = state.wave_run.seen_until > max(now - lasts, 0.0)
    if running or signs.bits & (NO_SIGNAL | 1 << VF):  # something else explains what is seen
        visibility.noisy, visibility.good_until = False, now
        return
    # Waves that are neither VF nor beats leave an arrest unresolved, and that is said too.
    arrested = state.rhythm == IN_VF or (state.rhythm == IN_ASYSTOLE and not signs.bits >> CLEAR_BEAT & 1)
    unresolved = arrested and not stopped
    doubtful = state.rates.doubtful and now - state.rates.until < DOUBT_LASTS_S
    misleading = visibility.doubt > MISLEADING and not stopped
    visibility.noisy = silence.noisy or doubtful or unresolved or misleading
    undecided = unresolved or suspects_vf(state.fibrillation)
    patience = UNDECIDED_S if undecided and not was_poor else 0.0
    if not visibility.noisy or np.isnan(signal.last_peak):
        visibility.good_until = now
    elif (
        was_poor
        or (doubtful and not undecided)
        or now - visibility.good_until >= state.settings.poor_signal_seconds + patience
    ):
        show_poor_signal(state, visibility.good_until, now)
    unexplained = silence.beatless_for >= state.settings.asystole_seconds + patience and not stopped
    if unexplained or silence.overloaded_pause:
        show_poor_signal(state, silence.beatless_since, now)
    if was_poor and now - visibility.poor_until < CLEAR_S and not stopped:
        signs.bits |= 1 << POOR_SIGNAL


@kernel
def judge_visibility(state: Record, now: float) -> None:
    seen = not state.signs.bits & TECHNICAL
    # Only beats or a lost connection end an arrest: noise with no beat in it is no news of the heart.
    if seen or (state.rhythm <= IN_VF and not state.signs.bits & NO_SIGNAL):
        state.visibility.last_seen = now
    set_sign(state.signs, SEEN, seen)
    set_sign(state.signs, LONG_UNSEEN, now - state.visibility.last_seen >= LONG_UNSEEN_S)
