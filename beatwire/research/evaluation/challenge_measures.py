"""Scoring the made-up tests of `challenges.py`."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

from beatwire.research.databases import AnnotatedRecord
from beatwire.research.evaluation import challenges
from beatwire.research.evaluation.episodes import Episode
from beatwire.research.evaluation.measure import (
    CRITICAL,
    CRITICAL_OR_TECHNICAL,
    VT,
    Case,
    Counts,
    Measure,
    is_active,
)
from beatwire.research.evaluation.scoring import percent

PROMPT_S = 10.0
LAST_S = 1.0


def _holds(case: Case, episodes: list[Episode], kind: str, onset: float) -> Counts:
    """One episode that starts promptly, and is open to the end."""
    end = case.record.duration - LAST_S
    prompt = [e for e in episodes if e.kind == kind and onset < e.start <= onset + PROMPT_S]
    return {
        "signals": 1,
        "prompt": bool(prompt),
        "to_the_end": any(episode.end >= end for episode in prompt),
        "silent": not is_active(episodes, CRITICAL_OR_TECHNICAL, end, end),
    }


def _rate_holding(total: Counts) -> dict[str, Any]:
    return {
        "within_10_s": percent(total["prompt"], total["signals"]),
        "to_the_end": percent(total["to_the_end"], total["signals"]),
        "silent_at_the_end": total["silent"],
    }


def _count_bout(case: Case, episodes: list[Episode]) -> Counts:
    return {"signals": 1, "critical": any(episode.kind in CRITICAL for episode in episodes)}


def _holding(title: str, kind: str, onset: float) -> Measure:
    return Measure(title, functools.partial(_holds, kind=kind, onset=onset), _rate_holding)


CHALLENGES: dict[str, Callable[[], Iterator[AnnotatedRecord]]] = {
    "standstill": challenges.standstills,
    "slow-vt": challenges.slow_tachycardias,
    "opening-vt": functools.partial(challenges.slow_tachycardias, opening=True),
    "shaking": challenges.shaken_hearts,
}
CHALLENGE_MEASURES = {
    "standstill": _holding("asystole, while P waves go on", "asystole", challenges.LEAD_IN_S),
    "slow-vt": _holding("VT, for 20 minutes of a wearer's own PVCs", VT, challenges.LEAD_IN_S),
    "opening-vt": _holding("VT, in a stream that opens with it", VT, 0.0),
    "shaking": Measure(
        "bouts of artefact over a healthy heart",
        _count_bout,
        lambda total: {"with_critical": percent(total["critical"], total["signals"])},
    ),
}
