"""The report's numbers. What the monitor could not see enters no rate and no variability."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from beatwire.analysis.study import Study
from beatwire.stream.events import TECHNICAL_KINDS
from beatwire.stream.source import Samples

RATE_INTERVALS = 8
LONGEST_NN_S = 2.5
FEWEST_PAIRS = 10
SEGMENT_S = 300  # of SDANN

Mask = NDArray[np.bool_]


class Moment(NamedTuple):
    value: float
    time: float


class Runs(NamedTuple):
    singles: int
    couplets: int
    runs: int  # of three or more
    longest: int


@dataclass(frozen=True)
class Variability:
    """In milliseconds, over normal-to-normal intervals."""

    count: int
    mean: float
    sdnn: float
    sdann: float | None
    rmssd: float
    pnn50: float  # percent
    sd1: float
    sd2: float
    pairs: Samples  # each interval, and the next


def _spans(study: Study, kinds: Collection[str]) -> list[tuple[float, float]]:
    """When an alert of any of `kinds` was open, in order and without overlap."""
    spans: list[tuple[float, float]] = []
    for alert, end in study.episodes:
        if alert.kind in kinds:
            if spans and alert.onset <= spans[-1][1]:
                spans[-1] = spans[-1][0], max(end, spans[-1][1])
            else:
                spans.append((alert.onset, end))
    return spans


def _touches(spans: list[tuple[float, float]], starts: Samples, stops: Samples) -> Mask:
    onsets, ends = np.array(spans).reshape(-1, 2).T
    return np.searchsorted(onsets, stops, "right") > np.searchsorted(ends, starts, "right")


class Figures:
    def __init__(self, study: Study) -> None:
        self.study = study
        self.times, self.labels, self.rr = (study.beats[name] for name in ("time", "label", "rr"))
        self.hidden = self._hidden_seconds()
        self.analysable = max(0.0, study.duration - float(self.hidden.sum()))
        blind = _spans(study, (*TECHNICAL_KINDS, "ventricular_fibrillation"))
        # Whether the interval that ends at each beat can be trusted.
        self.clear: Mask = np.isfinite(self.rr) & ~_touches(blind, self.times - self.rr, self.times)
        self.rate_times, self.rates = self._running_rates()

    def _hidden_seconds(self) -> Samples:
        """How much of each second was missing, or under a technical alert."""
        covered = np.zeros(len(self.study.missing))
        for onset, end in _spans(self.study, TECHNICAL_KINDS):
            seconds = np.arange(max(0, int(onset)), min(int(end) + 1, len(covered)))
            covered[seconds] += np.minimum(seconds + 1, end) - np.maximum(seconds, onset)
        return np.clip(np.maximum(covered, self.study.missing), 0, 1)

    def _running_rates(self) -> tuple[Samples, Samples]:
        if len(self.rr) < RATE_INTERVALS:
            return np.empty(0), np.empty(0)
        spans = np.convolve(np.where(self.clear, self.rr, np.nan), np.ones(RATE_INTERVALS), "valid")
        whole = np.isfinite(spans)
        return (self.times[RATE_INTERVALS - 1 :] - spans / 2)[whole], 60 * RATE_INTERVALS / spans[whole]

    def count(self, label: str) -> int:
        return int(np.count_nonzero(self.labels == label))

    @property
    def mean_rate(self) -> float | None:
        return 60 / float(self.rr[self.clear].mean()) if len(self.rates) else None

    @property
    def extremes(self) -> tuple[Moment, Moment] | None:
        """The slowest and the fastest rate."""
        if not len(self.rates):
            return None
        ends = self.rates.argmin(), self.rates.argmax()
        slow, fast = (Moment(self.rates[at], self.rate_times[at]) for at in ends)
        return slow, fast

    @property
    def longest_rr(self) -> Moment | None:
        if not self.clear.any():
            return None
        at = np.argmax(np.where(self.clear, self.rr, 0))
        return Moment(self.rr[at], self.times[at] - self.rr[at] / 2)

    def runs(self, label: str) -> Runs:
        member = self.labels == label
        continues = member & np.roll(member, 1) & np.isfinite(self.rr)  # a gap ends a run
        continues[:1] = False
        lengths = np.bincount(np.cumsum(member & ~continues)[member])
        singles, couplets, runs = (int(test.sum()) for test in (lengths == 1, lengths == 2, lengths > 2))
        return Runs(singles, couplets, runs, int(lengths.max(initial=0)))

    def variability(self) -> Variability | None:
        normal = self.labels == "N"
        fibrillating = _touches(_spans(self.study, ["atrial_fibrillation"]), self.times - self.rr, self.times)
        usable = self.clear & normal & np.roll(normal, 1) & ~fibrillating & (self.rr < LONGEST_NN_S)
        pairs = 1000 * np.column_stack([self.rr[:-1], self.rr[1:]])[usable[:-1] & usable[1:]]
        if len(pairs) < FEWEST_PAIRS:
            return None
        nn, change = 1000 * self.rr[usable], pairs[:, 1] - pairs[:, 0]
        segment = (self.times[usable] // SEGMENT_S).astype(np.int64)
        totals = np.bincount(segment, nn)
        full = totals > 1000 * SEGMENT_S / 2
        means = totals[full] / np.bincount(segment)[full]
        return Variability(
            count=len(nn),
            mean=float(nn.mean()),
            sdnn=float(nn.std(ddof=1)),
            sdann=float(means.std(ddof=1)) if len(means) > 2 else None,
            rmssd=float(np.sqrt(np.mean(change**2))),
            pnn50=100 * float(np.mean(np.abs(change) > 50 + 1e-6)),
            sd1=float(change.std(ddof=1) / np.sqrt(2)),
            sd2=float(pairs.sum(axis=1).std(ddof=1) / np.sqrt(2)),
            pairs=pairs,
        )

    def periods(self, seconds: int) -> "Periods":
        count = -(-len(self.hidden) // seconds)

        def total(times: Samples, weights: Samples | None = None) -> Samples:
            return np.bincount(index(times), weights, count).astype(np.float64)

        def index(times: Samples) -> NDArray[np.int64]:
            return np.clip(times // seconds, 0, count - 1).astype(np.int64)

        edges = np.minimum(np.arange(count + 1.0) * seconds, self.study.duration)
        slowest, fastest = np.full((2, count), np.nan)
        np.fmin.at(slowest, index(self.rate_times), self.rates)
        np.fmax.at(fastest, index(self.rate_times), self.rates)
        with np.errstate(invalid="ignore"):
            mean = total(self.rate_times) / total(self.rate_times, 1 / self.rates)  # over time, not beats
        hidden = total(np.arange(len(self.hidden), dtype=np.float64), self.hidden) / np.diff(edges)
        counts = {label: total(self.times[self.labels == label]) for label in "SV"}
        return Periods(edges, np.clip(hidden, 0, 1), total(self.times), counts, slowest, mean, fastest)


class Periods(NamedTuple):
    """The recording in equal steps. A rate is NaN where it is unknown."""

    edges: Samples
    hidden: Samples  # the share that was not analysable
    beats: Samples
    ectopic: dict[str, Samples]
    slowest: Samples
    mean: Samples
    fastest: Samples
