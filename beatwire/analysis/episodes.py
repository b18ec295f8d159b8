"""Episodes: a rhythm or a fault of the signal, from its onset to its offset."""

from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from beatwire.stream.events import Alert
from beatwire.stream.source import Samples

VF, VT, SVT, AF = (
    "ventricular_fibrillation",
    "ventricular_tachycardia",
    "supraventricular_tachycardia",
    "atrial_fibrillation",
)
PAUSES = ("asystole", "pause")
TURNS_OUT_TO_BE = {"pause": "asystole", VT: VF, "tachycardia": VF}
SAME_EVENT = 1 / 3  # of its time, shared with the graver episode
LAST_LOOK_S = 5  # fibrillation is judged over windows, and the last ends before the recording does

Mask = NDArray[np.bool_]
Spans = list[tuple[float, float]]


class Episode(NamedTuple):
    kind: str
    severity: str
    onset: float
    offset: float
    rate: float | None = None  # this and the count are of the whole episode
    run_length: int | None = None
    reason: str | None = None

    @property
    def duration(self) -> float:
        return self.offset - self.onset


def pair_alerts(alerts: Iterable[Alert], duration: float) -> list[Episode]:
    """In order of onset. An early alert for what turned out to be graver is no episode of its own."""
    episodes, started = [], {}
    for alert in alerts:
        if alert.state == "start":
            started[alert.kind] = alert
            continue
        start = started.pop(alert.kind, alert)
        offset = min(alert.time if alert.offset is None else alert.offset, duration)
        if alert.reason == "stopped" and alert.kind in (VF, AF) and duration - offset < LAST_LOOK_S:
            offset = duration
        onset = min(max(start.onset, 0.0), offset)
        severity = "critical" if start.severity == "critical" else alert.severity
        episodes.append(
            Episode(alert.kind, severity, onset, offset, alert.rate, alert.run_length, alert.reason)
        )
    episodes.sort(key=lambda episode: episode.onset)
    graver = {kind: spans_of(episodes, [other]) for kind, other in TURNS_OUT_TO_BE.items()}
    return [episode for episode in episodes if not _shares_time(episode, graver.get(episode.kind, []))]


def _shares_time(episode: Episode, spans: Spans) -> bool:
    overlaps = (min(episode.offset, offset) - max(episode.onset, onset) for onset, offset in spans)
    return any(overlap > SAME_EVENT * episode.duration for overlap in overlaps)


def spans_of(episodes: Iterable[Episode], kinds: Collection[str]) -> Spans:
    """The time that episodes of any of `kinds` took, in order and without overlap."""
    spans: Spans = []
    for episode in episodes:
        if episode.kind not in kinds:
            continue
        if spans and episode.onset <= spans[-1][1]:
            spans[-1] = spans[-1][0], max(episode.offset, spans[-1][1])
        else:
            spans.append((episode.onset, episode.offset))
    return spans


def touches(spans: Spans, starts: Samples, stops: Samples) -> Mask:
    """Whether each stretch from a start to its stop reaches into any of the spans."""
    onsets, offsets = np.array(spans).reshape(-1, 2).T
    return np.searchsorted(onsets, stops, "left") > np.searchsorted(offsets, starts, "right")


def coverage(spans: Spans, seconds: int) -> Samples:
    """How much of each second the spans cover."""
    covered = np.zeros(seconds)
    for onset, offset in spans:
        each = np.arange(int(onset), min(int(offset) + 1, seconds))
        covered[each] += np.minimum(each + 1, offset) - np.maximum(each, onset)
    return covered
