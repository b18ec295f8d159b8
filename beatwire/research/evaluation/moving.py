"""Scoring healthy wearers, at rest or on the move: every rhythm alert and every S or V label is false."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from beatwire.research.evaluation.episodes import Episode, merge_spans
from beatwire.research.evaluation.measure import AF, CRITICAL, VF, VT, Case, Counts, Measure
from beatwire.research.evaluation.scoring import percent, score_beats
from beatwire.stream.events import RHYTHM_KINDS, TECHNICAL_KINDS, Beat

GRAVE = ("asystole", VT, VF, AF)
RIGHT_WITHIN = 5.0  # beats a minute
STRIP_EDGE_S = 0.5


def _count_alerts(case: Case, episodes: list[Episode]) -> Counts:
    blind = merge_spans(sorted((e.start, e.end) for e in episodes if e.kind in TECHNICAL_KINDS))
    return {
        "hours": case.record.duration / 3600,
        "blind_hours": sum(end - start for start, end in blind) / 3600,
        **Counter(episode.kind for episode in episodes),
    }


def _count_labels_and_rates(case: Case, beats: list[Beat]) -> Counts:
    times, right = np.array([beat.time for beat in beats]), 0
    for start, stop, rate in case.rates:
        inside = times[(times >= start) & (times < stop)]
        right += len(inside) > 1 and bool(abs(60 / np.diff(inside).mean() - rate) <= RIGHT_WITHIN)
    ectopic = sum(beat.label in "SV" for beat in beats)
    return {"beats": len(beats), "ectopic": ectopic, "windows": len(case.rates), "right_windows": right}


def _rate_critical(total: Counts) -> dict[str, Any]:
    critical = sum(total[kind] for kind in CRITICAL)
    return {"hours": total["hours"], "critical": critical, "critical_an_hour": critical / total["hours"]}


def _rate_resting(total: Counts) -> dict[str, Any]:
    return {**_rate_critical(total), **{kind: total[kind] for kind in GRAVE}}


def _rate_moving(total: Counts) -> dict[str, Any]:
    return {
        **_rate_critical(total),
        "other_alerts": sum(total[kind] for kind in RHYTHM_KINDS if kind not in CRITICAL),
        "s_and_v": percent(total["ectopic"], total["beats"]),
        "blind": percent(total["blind_hours"], total["hours"]),
        "rate_right": percent(total["right_windows"], total["windows"]),
    }


def _count_strip(case: Case, beats: list[Beat]) -> Counts:
    end = case.record.duration
    record = replace(case.record, flutter=[(0.0, STRIP_EDGE_S), (end - STRIP_EDGE_S, end)])
    qrs = score_beats(record, [beat.time for beat in beats], [beat.label for beat in beats]).qrs
    return {"hits": qrs.hits, "misses": qrs.misses, "false": qrs.false}


def _rate_strips(total: Counts) -> dict[str, Any]:
    hits = total["hits"]
    return {"se": percent(hits, hits + total["misses"]), "ppv": percent(hits, hits + total["false"])}


MOVING = Measure("false alerts on moving wearers", _count_alerts, _rate_moving, _count_labels_and_rates)
HEALTHY_MEASURES = {
    "nsrdb": Measure("false alerts in normal sinus rhythm", _count_alerts, _rate_resting),
    "ctu": MOVING,
    "troika": MOVING,
    "cpsc2019": Measure("beats found in noisy strips", lambda case, episodes: {}, _rate_strips, _count_strip),
}
