"""The alert state machine: one start and one end an episode.

Rules only say whether their condition is present. The two tables here decide what is reported, and when.
"""

from typing import cast

import numpy as np

from beatwire.stream.compiled.jit import Record, kernel
from beatwire.stream.event_queue import ALERT, queue_event
from beatwire.stream.events import ALERT_KINDS, SEVERITIES, TECHNICAL_KINDS

KINDS = len(ALERT_KINDS)


def bits(*kinds: str) -> int:
    return sum(1 << ALERT_KINDS.index(kind) for kind in kinds)


# Numba compiles a function again for each plain constant that it is called with, but not for numpy's.
(ASYSTOLE, PAUSE, BRADYCARDIA, TACHYCARDIA, VF, VT, SVT, AF, BIGEMINY, TRIGEMINY, COUPLET, FREQUENT_PVCS,
 LEAD_OFF, POOR_SIGNAL, NO_DATA, _) = cast(list[int], np.arange(KINDS, dtype=np.int64))  # fmt: skip

TECHNICAL = bits(*TECHNICAL_KINDS)
NO_SIGNAL = bits("lead_off", "no_data")
FIBRILLATING = bits("ventricular_fibrillation")
NO_BEATS = bits("asystole") | FIBRILLATING
MOMENTARY = bits("ventricular_tachycardia", "couplet")  # present for one tick after each sighting
LONGEST_BLIND_S = 30.0  # an open rhythm alert outlasts this much of a technical one

# kind: severity, seconds clear before it ends, the alerts that it waits for, the alerts that replace it
POLICY = {
    "asystole": ("critical", 0.0, TECHNICAL, FIBRILLATING),
    "pause": ("warning", 0.0, TECHNICAL, NO_BEATS),
    "bradycardia": ("critical", 3.0, TECHNICAL, NO_BEATS),
    "tachycardia": ("critical", 3.0, TECHNICAL, NO_BEATS),
    "ventricular_fibrillation": ("critical", 0.0, NO_SIGNAL, 0),
    "ventricular_tachycardia": ("critical", 3.0, TECHNICAL, NO_BEATS),
    "supraventricular_tachycardia": ("warning", 2.0, TECHNICAL, NO_BEATS),
    "atrial_fibrillation": ("warning", 0.0, TECHNICAL, NO_BEATS),
    "bigeminy": ("info", 5.0, TECHNICAL, NO_BEATS),
    "trigeminy": ("info", 5.0, TECHNICAL, NO_BEATS),
    "couplet": ("info", 1.0, TECHNICAL, NO_BEATS),
    "frequent_pvcs": ("info", 10.0, TECHNICAL, NO_BEATS),
    "lead_off": ("warning", 0.5, 0, 0),
    "poor_signal": ("warning", 2.0, 0, NO_SIGNAL | FIBRILLATING),
    "no_data": ("warning", 0.0, 0, 0),
    "duplicate_device": ("warning", 0.0, 0, 0),
}
SEVERITY = np.array([SEVERITIES.index(POLICY[kind][0]) for kind in ALERT_KINDS])
CLEAR_S, WAITS_FOR, REPLACED_BY = (np.array([POLICY[kind][at] for kind in ALERT_KINDS]) for at in (1, 2, 3))

QUIET, ACTIVE, FADING = range(3)
PRESENT, ABSENT, LONG_ABSENT, UNSEEN, VOID = range(5)
NEXT_PHASE = np.array(
    [  # PRESENT ABSENT LONG_ABSENT UNSEEN VOID
        [ACTIVE, QUIET, QUIET, QUIET, QUIET],  # from QUIET
        [ACTIVE, FADING, QUIET, ACTIVE, QUIET],  # from ACTIVE
        [ACTIVE, FADING, QUIET, FADING, QUIET],  # from FADING
    ]
)

EPISODE = np.dtype(
    [
        ("last_present", "f8"),
        ("last_end", "f8"),
        ("onset", "f8"),
        ("rate", "f4"),
        ("run_length", "f4"),
    ],
    align=True,
)
ALERTS = np.dtype(
    [
        ("present", "i8"),  # a bit for each kind whose condition holds
        ("open", "i8"),  # a bit for each kind that has started and not ended
        ("certain", "i8"),  # a bit for each kind whose evidence noise could not have made
        ("muted", "i8"),
        ("last_seen", "f8"),  # when no technical alert was open
        ("phases", "i1", KINDS),
        ("episodes", EPISODE, KINDS),
    ],
    align=True,
)


@kernel
def observe(alerts: Record, kind: int, onset: float, rate: float, run_length: float) -> None:
    """The condition holds. An open episode keeps its first onset."""
    episode = alerts.episodes[kind]
    if not (alerts.present | alerts.open) >> kind & 1:
        episode.onset = max(onset, episode.last_end)
    episode.rate = rate
    episode.run_length = run_length
    alerts.present |= 1 << kind


@kernel
def advance_episodes(alerts: Record, now: float, closing: int, queue: Record) -> None:
    """Move every episode one step, and end the kinds in `closing` whatever their condition."""
    for step in range(KINDS):
        kind = KINDS - 1 - step  # technical kinds first, since the others wait for them
        bit = 1 << kind
        if not (alerts.present | alerts.open) & bit:
            continue
        episode = alerts.episodes[kind]
        if closing & bit or (alerts.open | alerts.present & FIBRILLATING) & REPLACED_BY[kind]:
            finding = VOID
        elif alerts.open & WAITS_FOR[kind] & (NO_SIGNAL if alerts.certain & alerts.present & bit else -1):
            finding = UNSEEN if now - alerts.last_seen < LONGEST_BLIND_S else VOID
        elif alerts.present & bit:
            finding = PRESENT
            episode.last_present = now
        else:
            finding = ABSENT if now - episode.last_present < CLEAR_S[kind] else LONG_ABSENT
        before = alerts.phases[kind]
        alerts.phases[kind] = NEXT_PHASE[before, finding]
        if finding == VOID:
            alerts.present &= ~bit
        if (before == QUIET) == (alerts.phases[kind] == QUIET):
            continue
        alerts.open ^= bit
        if not alerts.muted & bit:
            event = queue_event(queue, ALERT).alert
            event.kind, event.state, event.severity = kind, before != QUIET, SEVERITY[kind]
            event.time, event.onset = now, min(episode.onset, now)
            event.rate, event.run_length = episode.rate, episode.run_length
            if before != QUIET:
                blind = alerts.open & TECHNICAL and not bit & TECHNICAL
                event.reason = 3 if closing < 0 else 2 if blind else 1 if finding == VOID else 0
                event.offset = max(episode.last_present, event.onset)
        if before != QUIET:
            episode.last_end = now
