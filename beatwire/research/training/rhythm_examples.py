"""Plays the databases through the live pipeline, and keeps what the networks will see there."""

import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from beatwire.monitor import Monitor
from beatwire.research.databases import (
    DS2,
    AnnotatedRecord,
    Span,
    database_folder,
    load_record,
    mitdb_records,
    patient_of,
)
from beatwire.research.evaluation.episodes import fibrillation_spans, rhythm_spans, within
from beatwire.research.evaluation.rhythm import Case, load_cases
from beatwire.stream.records import RATE, WRAP, Trace
from beatwire.stream.rhythm.atrial import FEWEST, STEADY, TIMING, time_interval
from beatwire.stream.source import Samples

ECG_DATABASES = ("cudb", "vfdb", "mitdb", "svdb", "nsrdb", "nstdb", "cinc2015", "cinc2017")
TWO_LEADS = ("vfdb", "mitdb", "svdb")
AF_LABELLED = ("mitdb", "svdb", "nsrdb", "nstdb", "cinc2017")
UNMARKED_AF = "svdb/804"  # svdb marks no rhythms; this one is irregular throughout, with no P in either lead
NO_RUNS = (101, 108, 109, 112, 114, 115, 116, 118, 119, 122, 209, 220, 230)  # of DS1, in their first minutes
NOISES = ("bw", "em", "ma")
PIECE_S = 1.5
AF_LAG_S = 6.0  # the running means describe the rhythm of about this long ago
STREAM = 100  # beats
FOLDS = 5


class Rows(NamedTuple):
    features: Trace
    present: NDArray[np.bool_]  # the rhythm


@dataclass(frozen=True)
class LeadExamples:
    """One lead of one record."""

    name: str
    trace: Trace = field(default_factory=lambda: np.zeros(0, dtype=np.float32))
    vf: list[Span] = field(default_factory=list)
    unclear: list[Span] = field(default_factory=list)  # VT, which is neither VF nor safely not
    timing: Rows | None = None
    atrial: Rows | None = None
    runs: Rows | None = None

    @property
    def database(self) -> str:
        return self.name.split("/")[0]


def fold_of(name: str) -> int:
    """One patient lies in one fold."""
    return zlib.crc32(patient_of(name).encode()) % FOLDS


def _known_rows(features: Sequence[Trace] | Trace, truth: Samples) -> Rows | None:
    known = ~np.isnan(truth)
    return Rows(np.array(features)[known], truth[known] == 1) if known.any() else None


def _af_truth(case: Case, times: Samples) -> Samples:
    record = case.record
    af = within(times, rhythm_spans(record, "(AFIB")) | (case.verdict == "A")
    labelled = record.name.split("/")[0] in AF_LABELLED and record.name != UNMARKED_AF
    unknown = within(times, rhythm_spans(record, "(AFL")) | (not labelled)
    return np.where(unknown, np.nan, af)


def _is_true_run(case: Case) -> bool:
    return case.verdict.startswith("Ventricular") and case.verdict.endswith("true")


def _run_truth(case: Case, stretches: Samples) -> Samples:
    """For each stretch: 1 if it holds a ventricular run, 0 if it does not, NaN if the labels cannot say."""
    record = case.record
    if _is_true_run(case):  # the run that set off the alarm ends the record
        return np.where(stretches[:, 1] > record.duration - 7, 1.0, np.nan)
    marked = within(stretches.mean(axis=1), fibrillation_spans(record) + rhythm_spans(record, "(VT"))
    if record.name.startswith(("cudb", "vfdb")):  # their beats have no classes
        return np.where(marked, 1.0, np.nan)
    bounds = np.searchsorted(record.times, stretches)
    wide = np.diff(np.cumsum([0, *np.isin(record.labels, ("V", "F"))])[bounds])[:, 0]
    fast = wide / np.diff(stretches)[:, 0] > 1.6
    in_flutter = within(stretches.mean(axis=1), record.flutter)
    run = in_flutter | ((wide >= 5) & (wide > 0.8 * np.diff(bounds)[:, 0]) & fast)
    return np.where(run, 1.0, np.where(marked & (wide > 3), np.nan, 0.0))


def capture_lead(case: Case) -> LeadExamples:
    record = case.record
    monitor = Monitor(record.fs)
    state = monitor.states[0]
    rhythm, signal, ring = state["rhythm"], state["signal"], state["trace"]
    atrial, timing, departure = rhythm["atrial"], rhythm["atrial"]["timing"], rhythm["departure"]
    for rule in ("atrial", "fibrillation"):  # the networks to be replaced get no say
        rhythm[rule]["suspicion"]["to_start"] = np.inf
    pieces, times, timings, atrials = [], [], [], []
    runs: dict[Span, Trace] = {}
    done, size = 0, round(PIECE_S * record.fs)
    for start in range(0, len(record.signal), size):
        monitor.push(record.signal[start : start + size])
        count = int(signal["count"])
        pieces.append(ring[np.arange(done, count) & WRAP])
        fresh = atrial["last_usable"] > done / RATE - 1
        if fresh and timing["count"] >= FEWEST and timing["features"][0] > STEADY:
            times.append(count / RATE - AF_LAG_S)
            timings.append(timing["features"].copy())
            atrials.append(atrial["features"].copy())
        first, last = departure["judged"].tolist()
        if last and (first, last) not in runs:
            runs[first, last] = departure["features"].copy()
        done = count
    af = _af_truth(case, np.array(times))
    return LeadExamples(
        record.name,
        np.concatenate(pieces),
        fibrillation_spans(record),
        [(0.0, record.duration)] if _is_true_run(case) else rhythm_spans(record, "(VT"),
        _known_rows(timings, af),
        _known_rows(atrials, af),
        _known_rows(list(runs.values()), _run_truth(case, np.array(list(runs)).reshape(-1, 2))),
    )


def _time_intervals(name: str, streams: Samples, truth: Samples) -> LeadExamples:
    """Each row of `streams` holds the intervals of one short stream."""
    rows, known = [], []
    for intervals, answers in zip(streams.clip(0.2, 3.0).tolist(), truth, strict=True):
        timing = np.zeros(1, TIMING)[0]
        for at, interval in enumerate(intervals):
            time_interval(timing, interval)
            if at % 3 == 0 and timing["count"] >= FEWEST and timing["features"][0] > STEADY:
                rows.append(timing["features"].copy())
                known.append(answers[at])
    return LeadExamples(name, timing=_known_rows(rows, np.array(known, dtype=np.float64)))


def time_beats(path: Path) -> LeadExamples:
    """A record of afdb, of which only the beat times are used."""
    import wfdb

    beats, notes = (wfdb.rdann(str(path), annotator) for annotator in ("qrs", "atr"))
    times = beats.sample / beats.fs
    names = np.array(["", *notes.aux_note])[np.searchsorted(notes.sample / beats.fs, times - AF_LAG_S)]
    picks = np.arange(1, len(times) - STREAM, 4 * STREAM)[:, None] + np.arange(STREAM)
    truth = np.where(names == "(AFL", np.nan, names == "(AFIB")
    return _time_intervals(f"afdb/{path.name}", times[picks] - times[picks - 1], truth[picks])


def make_disorder(seed: int, count: int = 30) -> LeadExamples:
    """Independent random intervals, which carry AF to rates and spreads that the databases lack."""
    random = np.random.default_rng(seed)
    rate, spread = random.uniform(45, 170, (count, 1)), random.uniform(0.12, 0.3, (count, 1))
    skewed = random.gamma(shape := random.uniform(3, 40, (count, 1)), size=(count, STREAM))
    intervals = 60 / rate * (1 + spread * (skewed - shape) / np.sqrt(shape))
    return _time_intervals(f"made/{seed}", intervals, np.ones_like(intervals))


def lose_lead(record: AnnotatedRecord, noises: Sequence[AnnotatedRecord], seed: int) -> LeadExamples:
    """Spells of ECG, each followed by noise with no ECG in it, as when an electrode works loose."""
    random = np.random.default_rng(seed)
    spell = round(20 * record.fs)
    hertz = np.fft.rfftfreq(spell, 1 / record.fs)
    pieces = []
    for start in range(0, min(len(record.signal) - spell, 12 * spell), spell):
        ecg, source = record.signal[start : start + spell], noises[int(random.integers(len(noises)))].signal
        colour = 1 / (1 + (hertz / random.uniform(1, 12)) ** random.uniform(0.7, 5))
        made = np.fft.irfft(np.fft.rfft(random.normal(size=spell)) * colour, spell)
        noise = made if random.random() < 0.5 else source[random.integers(len(source) - spell) :][:spell]
        size = np.ptp(ecg) * np.exp(random.uniform(-3, -0.5)) / noise.std()
        pieces += [ecg, ecg[-1] + size * (noise - noise[0])]
    captured = capture_lead(Case(replace(record, signal=np.concatenate(pieces))))
    runs = captured.runs and Rows(captured.runs.features, np.zeros_like(captured.runs.present))
    return LeadExamples(f"loose/{record.name[6:]}", captured.trace, runs=runs)


def gather_leads() -> Iterator[LeadExamples]:
    """Everything but DS2, which nothing is ever fitted on."""
    held_out = {f"mitdb/{number}" for number in DS2}
    for database in ECG_DATABASES:
        for case in load_cases(database):
            if case.record.name not in held_out:
                yield capture_lead(case)
                if database in TWO_LEADS:
                    other = load_record(database_folder(database) / case.record.name.split("/")[1], lead=1)
                    yield capture_lead(Case(other))
    noises = [load_record(database_folder("nstdb") / name, annotator=None) for name in NOISES]
    for name, noise in zip(NOISES, noises, strict=True):
        yield LeadExamples(f"noise/{name}", capture_lead(Case(noise)).trace)
    for number, path in zip(NO_RUNS, mitdb_records(NO_RUNS), strict=True):
        yield lose_lead(load_record(path), noises, number)
    for annotations in sorted(database_folder("afdb").glob("*.qrs")):
        yield time_beats(annotations.with_suffix(""))
    yield from map(make_disorder, range(10))
