"""Alert episodes: those a monitor reported, and those that a record's reference beats call for."""

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from beatwire.research.databases import AnnotatedRecord, Span
from beatwire.stream.events import Alert, Event
from beatwire.stream.rhythm.settings import AlertSettings
from beatwire.stream.source import Samples

if TYPE_CHECKING:
    from beatwire.monitor import Monitor

SLACK_S = 1.0


class Episode(NamedTuple):
    kind: str
    onset: float
    start: float
    end: float


def find_episodes(monitor: "Monitor", signal: Samples) -> list[Episode]:
    return collect_episodes(monitor.push(signal) + monitor.flush())


def collect_episodes(events: Sequence[Event]) -> list[Episode]:
    alerts = [event for event in events if isinstance(event, Alert)]
    started: dict[str, float] = {}
    episodes = []
    for alert in alerts:
        if alert.state == "start":
            started[alert.kind] = alert.time
        else:
            episodes.append(Episode(alert.kind, alert.onset, started.pop(alert.kind), alert.time))
    return episodes


def rhythm_spans(record: AnnotatedRecord, *names: str) -> list[Span]:
    ends = [time for time, _ in record.rhythms[1:]] + [record.duration]
    marked = zip(record.rhythms, ends, strict=False)
    return merge_spans([(start, end) for (start, name), end in marked if name in names])


def fibrillation_spans(record: AnnotatedRecord) -> list[Span]:
    return record.flutter or rhythm_spans(record, "(VF", "(VFIB", "(VFL")


def within(times: NDArray[Any], spans: Sequence[Span]) -> NDArray[np.bool_]:
    inside = np.zeros(len(times), dtype=bool)
    for start, stop in spans:
        inside[np.searchsorted(times, start) : np.searchsorted(times, stop)] = True
    return inside


def merge_spans(spans: Sequence[Span]) -> list[Span]:
    merged: list[Span] = []
    for start, stop in spans:
        merged.append((merged.pop()[0] if merged and merged[-1][1] >= start else start, stop))
    return merged


def reference_episodes(record: AnnotatedRecord) -> dict[str, list[Span]]:
    """The plain definitions, at the default thresholds, applied to the reference beats."""
    limits, times, labels = AlertSettings(), record.times, "".join(record.labels)

    def pattern(expression: str) -> list[Span]:
        return [(times[run.start()], times[run.end() - 1]) for run in re.finditer(expression, labels)]

    def paced(
        beats: int, low: float = 0, high: float = np.inf, label: str = ".", among: Samples = times
    ) -> list[Span]:
        first, last = among[: max(len(among) - beats + 1, 0)], among[beats - 1 :]
        rate = 60 * (beats - 1) / (last - first)
        alike = re.compile(f"{label}{{{beats}}}")
        hits = np.flatnonzero((low < rate) & (rate < high)).tolist()
        return merge_spans([(first[at], last[at]) for at in hits if alike.match(labels, at)])

    pvcs = limits.frequent_pvcs_per_minute
    return {
        "pause": paced(2, high=60 / limits.pause_seconds),
        "bradycardia": paced(limits.bradycardia_beats, high=limits.bradycardia_rate),
        "tachycardia": paced(limits.tachycardia_beats, limits.tachycardia_rate),
        "ventricular_tachycardia": paced(
            limits.ventricular_tachycardia_beats, limits.ventricular_tachycardia_rate, label="V"
        ),
        "supraventricular_tachycardia": paced(
            limits.supraventricular_tachycardia_beats, limits.supraventricular_tachycardia_rate, label="S"
        ),
        "atrial_fibrillation": rhythm_spans(record, "(AFIB"),
        "bigeminy": pattern(f"V([^V]V){{{limits.bigeminy_cycles - 1},}}"),
        "trigeminy": pattern(f"V([^V][^V]V){{{limits.trigeminy_cycles - 1},}}"),
        "couplet": pattern(f"(?<!V)V{{2,{limits.ventricular_tachycardia_beats - 1}}}(?!V)"),
        "frequent_pvcs": paced(pvcs, pvcs - 1, among=times[record.labels == "V"]),
    }


def count_episodes(record: AnnotatedRecord, episodes: Sequence[Episode]) -> dict[str, float]:
    """For each kind: episodes due and found, alerts raised and borne out. Any overlap is a match."""

    def met(spans: Sequence[Span], others: Sequence[Span]) -> int:
        return sum(any(a - SLACK_S <= d and c <= b + SLACK_S for c, d in others) for a, b in spans)

    counts: dict[str, float] = {}
    for kind, every in reference_episodes(record).items():
        due = [span for span in every if not met([span], record.flutter)]
        raised = [(e.onset, e.end) for e in episodes if e.kind == kind]
        raised = [span for span in raised if not met([span], record.flutter)]
        found = {"due": len(due), "found": met(due, raised), "raised": len(raised), "right": met(raised, due)}
        counts |= {f"{kind}_{name}": count for name, count in found.items() if count}
    return counts
