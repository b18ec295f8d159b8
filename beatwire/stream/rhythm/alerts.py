"""Step 3 of the rhythm stage: which alerts the rhythm and the profile allow, and when each ends."""

from typing import NamedTuple

import numpy as np

from beatwire.stream.compiled.intrinsics import trailing_zeros
from beatwire.stream.compiled.jit import Record, kernel
from beatwire.stream.events import ALERT_KINDS, REASONS, SEVERITIES
from beatwire.stream.rhythm.episodes import EPISODE, begin_episode, extend_episode, report_episode
from beatwire.stream.rhythm.evidence.history import past
from beatwire.stream.rhythm.rhythms import ORDINARY, RHYTHMS, UNSEEN
from beatwire.stream.rhythm.signs import (
    BRADYCARDIA,
    KINDS,
    LONG_UNSEEN,
    NO_SIGNAL,
    PAUSE,
    TACHYCARDIA,
    TECHNICAL,
    VF,
    bits,
)


class Policy(NamedTuple):
    severity: str
    clear_s: float = 0.0  # without its condition before it ends, so that a flickering one is one episode
    during: tuple[str, ...] = ()  # the rhythms that allow it; none for an alert that is itself a rhythm
    replaced_by: int = 0  # the conditions that contradict it


BEATING = ("ordinary", "unseen", "atrial_fibrillation")
FAST = ("supraventricular_tachycardia", "ventricular_tachycardia")
ALWAYS = tuple(RHYTHMS)
POLICIES = {
    "asystole": Policy("critical"),
    "pause": Policy("warning", 0.0, BEATING),
    "bradycardia": Policy("critical", 10.0, BEATING, bits("tachycardia")),
    "tachycardia": Policy("critical", 3.0, BEATING + FAST, bits("bradycardia", "pause")),
    "ventricular_fibrillation": Policy("critical"),
    "ventricular_tachycardia": Policy("critical"),
    "supraventricular_tachycardia": Policy("warning"),
    "atrial_fibrillation": Policy("warning"),
    "bigeminy": Policy("info", 10.0, BEATING, bits("trigeminy")),
    "trigeminy": Policy("info", 10.0, BEATING, bits("bigeminy")),
    "couplet": Policy("info", 15.0, BEATING + FAST[:1]),
    "frequent_pvcs": Policy("info", 10.0, BEATING + FAST[:1]),
    "lead_off": Policy("warning", 0.5, ALWAYS),
    "poor_signal": Policy("warning", 0.0, ALWAYS, NO_SIGNAL),
    "no_data": Policy("warning", 0.0, ALWAYS),
    "duplicate_device": Policy("warning", 0.0, ALWAYS),
}
SEVERITY = np.array([SEVERITIES.index(POLICIES[kind].severity) for kind in ALERT_KINDS])
CLEAR_S = np.array([POLICIES[kind].clear_s for kind in ALERT_KINDS])
REPLACED_BY = np.array([POLICIES[kind].replaced_by for kind in ALERT_KINDS])
OWN_ALERT = np.array([bits(rhythm) if rhythm in ALERT_KINDS else 0 for rhythm in RHYTHMS])
ALLOWED = np.array([bits(*(k for k in ALERT_KINDS if rhythm in POLICIES[k].during)) for rhythm in RHYTHMS])
RHYTHM_ALERTS = int(OWN_ALERT.sum())
RECOVERED, REPLACED, LOST, STOPPED = map(REASONS.index, ("recovered", "replaced", "unseen", "stopped"))
STAYS = -1

ALERTS = np.dtype(
    [
        ("open", "i8"),  # a bit for each kind that has started and not ended
        ("muted", "i8"),
        ("active_profile", "?"),
        ("episodes", EPISODE, KINDS),
    ],
    align=True,
)


@kernel
def due_alerts(state: Record, rhythm: int) -> int:
    """The kinds whose condition holds, and that the rhythm and the profile allow."""
    due = state.signs.bits & ALLOWED[rhythm] | OWN_ALERT[rhythm]
    if state.alerts.active_profile and state.rates.gradual and rhythm >= UNSEEN:
        # A slow rate that was an alert stays one. A fast one may go back to being exercise.
        due &= state.alerts.open & 1 << BRADYCARDIA | ~(1 << BRADYCARDIA | 1 << TACHYCARDIA)
    return due  # type: ignore[no-any-return]


@kernel
def _reason_to_end(state: Record, kind: int, due: int, now: float) -> int:
    bit, signs, episode = 1 << kind, state.signs.bits, state.alerts.episodes[kind]
    if signs >> LONG_UNSEEN & 1 and not bit & TECHNICAL:
        return LOST
    if bit & RHYTHM_ALERTS:
        if due & bit:
            return STAYS
        if state.rhythm < UNSEEN or due >> PAUSE & 1:
            return REPLACED
        readable = not state.silence.noisy or past(state.history, np.int64(0)).credible
        return RECOVERED if state.rhythm == ORDINARY and readable else LOST
    if not ALLOWED[state.rhythm] & bit or (signs & REPLACED_BY[kind] and not due & bit):
        return REPLACED
    if due & bit or (signs & TECHNICAL and not bit & TECHNICAL):  # nothing recovers unseen
        episode.last_due = now
        return STAYS
    # Nor does it in the moments before noise or a gap becomes a technical alert.
    hidden = state.silence.last_peak <= episode.onset if kind == PAUSE else state.visibility.noisy
    cleared = now - episode.last_due >= CLEAR_S[kind]
    return RECOVERED if cleared and (bit & TECHNICAL or not hidden) else STAYS


@kernel
def update_alerts(state: Record, now: float, stopping: bool, queue: Record) -> None:
    """Ends come before starts, so that two alerts that contradict each other are never open together."""
    alerts, signs = state.alerts, state.signs
    due = 0 if stopping else due_alerts(state, state.rhythm)
    if signs.bits & TECHNICAL:  # other alerts wait for the heart to be seen
        due &= TECHNICAL | RHYTHM_ALERTS | (0 if signs.bits >> LONG_UNSEEN & 1 else alerts.open)
    steps = alerts.open | (due & ~alerts.open) << KINDS  # a bit for each open kind, then for each new one
    while steps:
        step = trailing_zeros(steps)
        steps &= steps - 1
        kind, starting = step % KINDS, step >= KINDS
        bit, episode = 1 << kind, alerts.episodes[kind]
        reason = STAYS
        if starting:
            previous = (
                alerts.episodes[state.last_rhythm_kind] if bit & RHYTHM_ALERTS and kind != VF else episode
            )
            begin_episode(episode, signs.conditions[kind], state.history, previous.offset, now)
        if signs.bits & bit and (kind != TACHYCARDIA or due & bit or stopping):
            extend_episode(episode, kind, signs.conditions[kind], state.history)
        if not starting:
            reason = STOPPED if stopping else _reason_to_end(state, kind, due, now)
            if reason == STAYS:
                continue
            if bit & RHYTHM_ALERTS:
                state.last_rhythm_kind = kind
        alerts.open ^= bit
        if not alerts.muted & bit:
            gradual = state.rates.gradual and state.rhythm >= UNSEEN
            report_episode(episode, kind, SEVERITY[kind], reason, gradual, now, queue)
