"""What the ways of scoring alerts have in common."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from beatwire.research.databases import AnnotatedRecord
from beatwire.research.evaluation.episodes import Episode
from beatwire.stream.events import RHYTHM_KINDS, TECHNICAL_KINDS, Beat
from beatwire.stream.rhythm.alerts import POLICIES

AF, VF, VT = "atrial_fibrillation", "ventricular_fibrillation", "ventricular_tachycardia"
CRITICAL = tuple(kind for kind in RHYTHM_KINDS if POLICIES[kind].severity == "critical")
CRITICAL_OR_TECHNICAL = CRITICAL + TECHNICAL_KINDS

Counts = dict[str, float]


class Case(NamedTuple):
    record: AnnotatedRecord
    verdict: str = ""  # on the whole record, where the database gives one
    rates: Sequence[Sequence[float]] = ()  # the start, the end and the true heart rate of each window


class Measure(NamedTuple):
    title: str
    tally: Callable[[Case, list[Episode]], Counts]
    rate: Callable[[Counts], dict[str, Any]]
    tally_beats: Callable[[Case, list[Beat]], Counts] = lambda case, beats: {}


def is_active(episodes: list[Episode], kinds: Sequence[str], start: float, stop: float) -> bool:
    return any(e.kind in kinds and e.start <= stop and e.end >= start for e in episodes)
