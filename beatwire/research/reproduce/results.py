"""What a rerun finds."""

import statistics
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple


class Figure(NamedTuple):
    """A percentage. None where there was nothing to divide by."""

    value: float | None
    spread: float | None = None  # standard deviation over seeds

    @classmethod
    def over_seeds(cls, values: Sequence[float]) -> "Figure":
        return cls(statistics.fmean(values), statistics.stdev(values) if len(values) > 1 else None)

    def __str__(self) -> str:
        if self.value is None:
            return "n/a"
        return f"{self.value:.2f}" if self.spread is None else f"{self.value:.1f} ± {self.spread:.1f}"


Figures = dict[str, Figure]


@dataclass(frozen=True)
class Detail:
    """A further table of one method."""

    title: str
    header: Sequence[str]
    rows: list[list[str]]


@dataclass(frozen=True)
class Curve:
    """Accuracy against a count of something."""

    counted: str
    accuracy: dict[int, float]


@dataclass
class Result:
    method: str
    note: str  # how its figures were made
    paper: Figures = field(default_factory=dict)
    protocol: Figures = field(default_factory=dict)
    unseen: Figures = field(default_factory=dict)  # the paper's own task, on other patients
    live: Figures = field(default_factory=dict)  # DS2 through a monitor
    cpu_s_per_hour: float = 0.0
    details: list[Detail] = field(default_factory=list)
    curves: list[Curve] = field(default_factory=list)
