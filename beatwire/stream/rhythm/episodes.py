"""An episode's extent and figures, and the two events that report it."""

import numpy as np

from beatwire.stream.compiled.jit import Record, kernel
from beatwire.stream.event_queue import ALERT, queue_event
from beatwire.stream.rhythm.evidence.history import TOTALS, beat_at
from beatwire.stream.rhythm.signs import BRADYCARDIA, COUPLET, FREQUENT_PVCS, TACHYCARDIA, VT

SAME_BEAT_S = 0.1
MISSED_WAVES = 1.2  # with this many waves for each beat that was found, the waves are the better count

EPISODE = np.dtype(
    [
        ("onset", "f8"),
        ("offset", "f8"),  # when the condition was last seen
        ("started", "f8"),  # when it was reported
        ("last_due", "f8"),
        ("rate", "f4"),  # this and the next are the evidence at the start, or a couplet's longest run
        ("beats", "f4"),
        ("waves", "f8"),  # the rate summed over time, for a VT whose beats are not all found
        ("first", TOTALS),  # the history's totals at its first beat, and at its last
        ("last", TOTALS),
    ],
    align=True,
)


@kernel
def begin_episode(episode: Record, condition: Record, history: Record, earliest: float, now: float) -> None:
    episode.onset = episode.offset = min(max(condition.onset, earliest), now)
    episode.started = episode.last_due = now
    episode.rate, episode.beats, episode.waves = condition.rate, condition.beats, 0.0
    first = beat_at(history, episode.onset + SAME_BEAT_S)
    episode.first = episode.last = first.totals
    episode.first.ventricular -= first.ventricular


@kernel
def extend_episode(episode: Record, kind: int, condition: Record, history: Record) -> None:
    if condition.until <= episode.offset:
        return
    episode.waves += (condition.until - episode.offset) * condition.rate / 60
    episode.offset = condition.until
    episode.last = beat_at(history, condition.until + SAME_BEAT_S).totals
    if kind == COUPLET and condition.beats > episode.beats:
        episode.rate, episode.beats = condition.rate, condition.beats


@kernel
def _whole_figures(episode: Record, kind: int) -> tuple[float, float]:
    """The rate and the number of beats, from the onset to the offset."""
    first, last, seconds = episode.first, episode.last, episode.offset - episode.onset
    intervals = np.float64(last.intervals - first.intervals)
    if kind == FREQUENT_PVCS:
        count = max(np.float64(last.ventricular - first.ventricular), np.float64(episode.beats))
        return 60 * count / max(seconds, 60.0), count
    if kind == VT and episode.waves > MISSED_WAVES * intervals:
        return 60 * episode.waves / seconds, np.rint(episode.waves) + 1
    if kind == COUPLET or intervals == 0:
        return np.float64(episode.rate), np.float64(episode.beats)
    rate = np.nan if np.isnan(episode.rate) else 60 * intervals / (last.seconds - first.seconds)
    return rate, np.nan if np.isnan(episode.beats) else intervals + 1


@kernel
def report_episode(
    episode: Record, kind: int, severity: int, reason: int, gradual: bool, now: float, queue: Record
) -> None:
    """A negative `reason` makes it a start."""
    event = queue_event(queue, ALERT).alert
    event.kind, event.state, event.severity = kind, reason >= 0, severity
    event.time, event.onset = now, episode.onset
    event.rate, event.run_length = episode.rate, episode.beats
    if reason >= 0:
        event.reason, event.offset = reason, min(episode.offset, now)
        event.rate, event.run_length = _whole_figures(episode, kind)
    elif kind == BRADYCARDIA or kind == TACHYCARDIA:  # noqa: SIM109, RUF100
        event.gradual = gradual
