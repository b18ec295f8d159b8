"""Beat-by-beat scoring, after ANSI/AAMI EC57."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beatwire.research.databases import AnnotatedRecord, Span
from beatwire.stream.events import LABELS
from beatwire.stream.source import Samples

TOLERANCE_S = 0.150
UNMATCHED = len(LABELS)  # the row of false detections, and the column of missed beats

# Reference classes that do not count against a label's positive predictivity.
FORGIVEN = {"S": "Q", "V": "FQ"}


def match_beats(reference: Samples, reported: Samples) -> NDArray[np.int64]:
    """For each reported beat, its reference beat or -1: one to one, the closest pairs first."""
    reach = TOLERANCE_S + 1e-9
    first = np.searchsorted(reference, reported - reach)
    count = np.searchsorted(reference, reported + reach) - first
    ours = np.repeat(np.arange(len(reported)), count)
    theirs = np.arange(len(ours)) - np.repeat(np.cumsum(count) - count - first, count)
    order = np.argsort(np.abs(reported[ours] - reference[theirs]), kind="stable")
    matches = [-1] * len(reported)
    taken = set()
    for beat, partner in zip(ours[order].tolist(), theirs[order].tolist(), strict=True):
        if matches[beat] < 0 and partner not in taken:
            matches[beat] = partner
            taken.add(partner)
    return np.array(matches, dtype=np.int64)


def outside(times: Samples, spans: Sequence[Span]) -> NDArray[np.bool_]:
    keep = np.ones(len(times), dtype=bool)
    for start, stop in spans:
        keep &= (times < start) | (times > stop)
    return keep


@dataclass(frozen=True)
class Rates:
    """Percentages; None where there is nothing to divide by."""

    hits: int
    misses: int
    false: int

    @property
    def se(self) -> float | None:
        return percent(self.hits, self.hits + self.misses)

    @property
    def ppv(self) -> float | None:
        return percent(self.hits, self.hits + self.false)

    @property
    def f1(self) -> float | None:
        return percent(2 * self.hits, 2 * self.hits + self.misses + self.false)

    def to_dict(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("se", "ppv", "f1", "hits", "misses", "false")}


def percent(part: float, whole: float) -> float | None:
    return 100 * part / whole if whole else None


@dataclass(frozen=True)
class BeatScore:
    """A confusion matrix, reference by reported. Scores add up to the gross score."""

    confusion: NDArray[np.int64] = field(
        default_factory=lambda: np.zeros((UNMATCHED + 1, UNMATCHED + 1), dtype=np.int64)
    )

    def __add__(self, other: "BeatScore") -> "BeatScore":
        return BeatScore(self.confusion + other.confusion)

    @property
    def qrs(self) -> Rates:
        counts = self.confusion
        return Rates(int(counts[:-1, :-1].sum()), int(counts[:, -1].sum()), int(counts[-1].sum()))

    @property
    def accuracy(self) -> float | None:
        return percent(int(self.confusion.trace()), int(self.confusion.sum()))

    def of(self, label: str) -> Rates:
        index = LABELS.index(label)
        hits = int(self.confusion[index, index])
        forgiven = sum(int(self.confusion[LABELS.index(other), index]) for other in FORGIVEN.get(label, ""))
        misses = int(self.confusion[index].sum()) - hits
        return Rates(hits, misses, int(self.confusion[:, index].sum()) - hits - forgiven)

    def to_dict(self) -> dict[str, Any]:
        return {
            "qrs": self.qrs.to_dict(),
            "accuracy": self.accuracy,
            "classes": {label: self.of(label).to_dict() for label in LABELS},
            "confusion": {
                "rows": [*LABELS, "false"],
                "columns": [*LABELS, "missed"],
                "counts": self.confusion.tolist(),
            },
        }


def score_beats(
    record: AnnotatedRecord, times: Sequence[float] | Samples, labels: Sequence[str]
) -> BeatScore:
    reported = np.asarray(times, dtype=np.float64)
    scored, wanted = outside(reported, record.flutter), outside(record.times, record.flutter)
    given = np.array([LABELS.index(label) for label in labels], dtype=np.int64)[scored]
    truth = np.array([LABELS.index(label) for label in record.labels], dtype=np.int64)[wanted]
    matches = match_beats(record.times[wanted], reported[scored])
    score = BeatScore()
    np.add.at(score.confusion, (np.append(truth, UNMATCHED)[matches], given), 1)
    score.confusion[:, UNMATCHED] = np.bincount(
        np.delete(truth, matches[matches >= 0]), minlength=UNMATCHED + 1
    )
    return score
