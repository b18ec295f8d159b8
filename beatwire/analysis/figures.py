"""A recording's figures, each computed here alone. What the monitor could not see enters no rate."""

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from beatwire.analysis.clean import find_clean, find_thrown_baseline
from beatwire.analysis.clock import DAY_S
from beatwire.analysis.episodes import AF, SVT, VF, VT, Episode, Mask, coverage, spans_of, touches
from beatwire.analysis.scan import Scan
from beatwire.stream.events import TECHNICAL_KINDS
from beatwire.stream.source import Samples

RATE_INTERVALS = 8
NIGHT_HOURS = 22, 6
AF_RESUMES_S = 30  # after a run of VT or a loss of signal, it is still the same episode
AF_EVIDENCE_S = 10  # beyond its least duration; the monitor finds no AF in a strip of 10 s, and most in 20 s
WAVES = ("pr", "qrs", "qt", "qtc")
LEAST_MEASURED = 0.1  # of the time; a few stray readings, such as of PR in AF, do not describe a recording
FIRST_WAVES_S = 10  # the first reading can take this long


class Moment(NamedTuple):
    value: float
    time: float


class Rates(NamedTuple):
    mean: float
    slowest: Moment | None
    fastest: Moment | None


class Run(NamedTuple):
    """Ectopic beats of one class in a row."""

    onset: float
    offset: float
    length: int

    @property
    def rate(self) -> float:
        return 60 * (self.length - 1) / (self.offset - self.onset)


class Ectopy(NamedTuple):
    beats: int
    singles: list[Run]
    couplets: list[Run]
    runs: list[Run]  # of three or more, the longest first


class Wave(NamedTuple):
    """An interval of the usual beat over the recording, in milliseconds."""

    low: float  # the 5th percentile
    median: float
    high: float


class Periods(NamedTuple):
    """The recording in steps. A rate is NaN where it is unknown."""

    edges: Samples
    hidden: Samples  # the share that was not analysable
    af: Samples  # the share in atrial fibrillation
    beats: Samples
    ectopic: dict[str, Samples]
    slowest: Samples
    mean: Samples
    fastest: Samples


class Figures:
    def __init__(self, scan: Scan) -> None:
        self.scan = scan
        self.times, self.labels, self.rr = (scan.beats[name].copy() for name in ("time", "label", "rr"))
        self.nn: Samples = 1000 * scan.beats["nn"]
        seconds = len(scan.missing)
        faulty = coverage(spans_of(scan.episodes, TECHNICAL_KINDS), seconds)
        self.hidden = np.clip(np.maximum(faulty, scan.missing), 0, 1)  # of each second
        self.af = np.minimum(coverage(spans_of(scan.episodes, [AF]), seconds), 1 - self.hidden)
        self.analysable = max(0.0, scan.duration - float(self.hidden.sum()))
        self.thrown = find_thrown_baseline(scan)
        # Each mask speaks of the interval that ends at a beat.
        self.seen: Mask = np.isfinite(self.rr) & ~self._during(*TECHNICAL_KINDS, VF)
        self.clean: Mask = self.seen & find_clean(scan, self.thrown)
        self.in_af = self._during(AF)

    def _during(self, *kinds: str) -> Mask:
        return touches(spans_of(self.scan.episodes, kinds), self.times - self.rr, self.times)

    def count(self, label: str) -> int:
        return int(np.count_nonzero(self.labels == label))

    def running_rates(self, chosen: Mask) -> tuple[Samples, Samples]:
        """The middle and the rate of every stretch of chosen intervals."""
        if len(self.rr) < RATE_INTERVALS:
            return np.empty(0), np.empty(0)
        spans = np.convolve(np.where(chosen, self.rr, np.nan), np.ones(RATE_INTERVALS), "valid")
        whole = np.isfinite(spans)
        return (self.times[RATE_INTERVALS - 1 :] - spans / 2)[whole], 60 * RATE_INTERVALS / spans[whole]

    def rates(self, among: Mask | bool = True) -> Rates | None:
        intervals = self.rr[self.seen & among]
        if len(intervals) < RATE_INTERVALS:
            return None
        mean = 60 / float(intervals.mean())
        times, rates = self.running_rates(self.clean & among)
        if not len(rates):
            return Rates(mean, None, None)
        return Rates(
            mean, *(Moment(float(rates[at]), float(times[at])) for at in (rates.argmin(), rates.argmax()))
        )

    def is_night(self, times: Samples) -> Mask:
        hours = (self.scan.clock.origin + self.scan.offset + times) % DAY_S / 3600
        return (hours >= NIGHT_HOURS[0]) | (hours < NIGHT_HOURS[1])

    @property
    def day_and_night(self) -> dict[str, Rates | None]:
        night, known = self.is_night(self.times), self.scan.clock.start is not None
        return {"day": self.rates(~night & known), "night": self.rates(night & known)}

    @property
    def longest_rr(self) -> Moment | None:
        if not self.clean.any():
            return None
        at = np.argmax(np.where(self.clean, self.rr, 0))
        return Moment(float(self.rr[at]), float(self.times[at] - self.rr[at] / 2))

    @functools.cached_property
    def ectopy(self) -> dict[str, Ectopy]:
        return {label: self._ectopy(label) for label in "VS"}

    def _ectopy(self, label: str) -> Ectopy:
        members = np.flatnonzero(self.labels == label)
        times = self.times[members]
        continues = (np.diff(members, prepend=-2) == 1) & np.isfinite(self.rr[members])  # a gap ends a run
        # Labels drift in a tachycardia, which is still one run and no string of couplets.
        for episode in self.scan.episodes_of(VT if label == "V" else SVT):
            first, stop = np.searchsorted(times, [episode.onset - 1e-3, episode.offset + 1e-3])
            continues[first + 1 : stop] = True
        firsts = np.flatnonzero(~continues)
        lengths = np.diff(firsts, append=len(members))
        columns = times[firsts], times[firsts + lengths - 1], lengths
        found = list(map(Run, *(column.tolist() for column in columns)))
        singles, couplets = ([run for run in found if run.length == length] for length in (1, 2))
        runs = sorted((run for run in found if run.length > 2), key=lambda run: (-run.length, -run.rate))
        return Ectopy(self.count(label), singles, couplets, runs)

    def episodes(self, kind: str) -> list[Episode]:
        """The longest first, and doubtful ones last. AF that was only interrupted counts once."""
        found: list[Episode] = []
        for episode in self.scan.episodes_of(kind):
            interrupted = kind == AF and found and found[-1].reason in ("replaced", "unseen")
            if interrupted and episode.onset - found[-1].offset < AF_RESUMES_S:
                episode = episode._replace(onset=found.pop().onset, rate=None, run_length=None)
            found.append(episode)
        return sorted(found, key=lambda episode: (self.is_doubtful(episode), -episode.duration))

    def is_doubtful(self, episode: Episode) -> bool:
        """An amplifier that recovers from an overload shows no beats either."""
        return episode.kind == "pause" and any(
            start < episode.offset and stop > episode.onset for start, stop in self.thrown
        )

    def longest_run(self, kind: str) -> Episode | None:
        return max(self.episodes(kind), key=lambda episode: episode.run_length or 0, default=None)

    def fastest_run(self, kind: str) -> Episode | None:
        return max(self.episodes(kind), key=lambda episode: episode.rate or 0, default=None)

    @property
    def af_seconds(self) -> float:
        return min(float(self.af.sum()), self.analysable)

    @property
    def af_needs(self) -> float:
        """Seconds of unpaced beats."""
        return self.scan.settings.atrial_fibrillation_seconds + AF_EVIDENCE_S

    @property
    def af_is_known(self) -> bool:
        """Whether finding none means anything. Pacing hides it."""
        judged = float(self.rr[self.seen & (self.labels != "Q")].sum())
        enough = judged >= max(self.af_needs, float(self.rr[self.seen].sum()) / 2)
        return AF not in self.scan.settings.muted and (enough or bool(self.scan.episodes_of(AF)))

    @property
    def fastest_unseen_onset(self) -> float:
        """The highest rate with which the signal began or came back, or 0."""
        times, rates = self.running_rates(self.seen)
        openings = np.diff(times, prepend=-np.inf) > 60 * RATE_INTERVALS / rates / 2
        return float(rates[openings].max(initial=0))

    def wave(self, name: str) -> Wave | None:
        values = self.scan.vitals[name]
        values = values[np.isfinite(values)]
        if len(values) <= max(0, LEAST_MEASURED * (self.analysable - FIRST_WAVES_S)):
            return None
        return Wave(*np.percentile(values, [5, 50, 95]).tolist())

    def wave_trend(self, name: str, edges: Samples) -> Samples:
        """The median in each period."""
        vitals = self.scan.vitals[["time", name]][np.isfinite(self.scan.vitals[name])]
        parts = np.split(vitals[name], np.searchsorted(vitals["time"], edges[1:-1], "right"))
        return np.array([np.median(part) if len(part) else np.nan for part in parts])

    def nn_shares(self, chosen: slice = slice(None)) -> dict[str, float | None]:
        """How many intervals count in variability, and what share of those that might have did not."""
        normal = self.labels == "N"
        candidates = (self.seen & normal & np.roll(normal, 1) & ~self.in_af)[chosen]
        counted, intervals = np.isfinite(self.nn[chosen]), np.count_nonzero(np.isfinite(self.rr[chosen]))
        return {
            "nn_count": int(counted.sum()),
            "nn_percent": 100 * int(counted.sum()) / int(intervals) if intervals else None,
            "rejected_percent": 100 * float(np.mean(~counted[candidates])) if candidates.any() else None,
        }

    def edges(self, seconds: float, phase: float = 0) -> Samples:
        """Cuts the recording wherever its time plus `phase` is a multiple of `seconds`."""
        inner = np.arange(seconds - phase % seconds, self.scan.duration, seconds)
        inner = inner[np.minimum(inner, self.scan.duration - inner) > seconds / 20]  # no slivers at the ends
        return np.concatenate([[0], inner, [self.scan.duration]])

    def periods(self, edges: Samples) -> Periods:
        def index(times: Samples) -> NDArray[np.int64]:
            return np.searchsorted(edges[1:-1], times, "right")

        def total(times: Samples, weights: Samples | None = None) -> Samples:
            return np.bincount(index(times), weights, len(edges) - 1).astype(np.float64)

        def share(each_second: Samples) -> Samples:
            ends = np.minimum(np.arange(len(each_second) + 1), self.scan.duration)
            so_far = np.interp(edges, ends, np.concatenate([[0], np.cumsum(each_second)]))
            return np.clip(np.diff(so_far) / np.diff(edges), 0, 1)

        times, rates = self.running_rates(self.clean)
        slowest, fastest = np.full((2, len(edges) - 1), np.nan)
        np.fmin.at(slowest, index(times), rates)
        np.fmax.at(fastest, index(times), rates)
        times, rates = self.running_rates(self.seen)
        with np.errstate(invalid="ignore"):
            mean = total(times) / total(times, 1 / rates)  # over time, not beats
        counts = {label: total(self.times[self.labels == label]) for label in "VS"}
        return Periods(
            edges, share(self.hidden), share(self.af), total(self.times), counts, slowest, mean, fastest
        )
