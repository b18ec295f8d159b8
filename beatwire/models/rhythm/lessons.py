"""Plays the databases through the live pipeline, and keeps what the networks will see there."""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from beatwire.evaluation.databases import DS2, Span, database_folder, load_record
from beatwire.evaluation.rhythm import Case, fibrillation_spans, load_cases, rhythm_spans, within
from beatwire.monitor import Monitor
from beatwire.stream.feed import Samples
from beatwire.stream.findings import RATE, WRAP, Trace
from beatwire.stream.rhythm.atrial import ATRIALS, FEWEST, STEADY, TIMING, TIMINGS, time_interval

ECG_DATABASES = ("cudb", "vfdb", "mitdb", "svdb", "nsrdb", "nstdb", "cinc2015", "cinc2017")
TWO_LEADS = ("vfdb", "mitdb", "svdb")
AF_LABELLED = ("mitdb", "svdb", "nsrdb", "nstdb", "cinc2017")
NOISES = ("bw", "em", "ma")
PIECE_S = 2.0
AF_LAG_S = 6.0  # the running means describe the rhythm of about this long ago
FOLDS = 5


def no_rows(width: int) -> Trace:
    return np.zeros((0, width), dtype=np.float32)


@dataclass(frozen=True)
class Lesson:
    """One lead of one record."""

    name: str
    trace: Trace = field(default_factory=lambda: np.zeros(0, dtype=np.float32))
    vf: list[Span] = field(default_factory=list)
    unclear: list[Span] = field(default_factory=list)  # VT, which is neither VF nor safely not
    timing: Trace = field(default_factory=lambda: no_rows(TIMINGS))
    atrial: Trace = field(default_factory=lambda: no_rows(ATRIALS))
    af: NDArray[np.bool_] = field(default_factory=lambda: np.zeros(0, dtype=bool))  # for each of those rows

    @property
    def database(self) -> str:
        return self.name.split("/")[0]


def fold_of(name: str) -> int:
    """One patient lies in one fold: nstdb is made from mitdb records, and 201 and 202 are one person."""
    patient = f"mitdb/{name[6:9]}" if name.startswith("nstdb/") else name
    return zlib.crc32(patient.replace("mitdb/202", "mitdb/201").encode()) % FOLDS


def listen(case: Case) -> Lesson:
    record = case.record
    monitor = Monitor(record.fs)
    state = monitor.states[0]
    rhythm, signal, ring = state["rhythm"], state["signal"], state["trace"]
    atrial, timing = rhythm["atrial"], rhythm["atrial"]["timing"]
    for rule in ("atrial", "fibrillation"):  # the networks to be replaced get no say
        rhythm[rule]["suspicion"]["to_start"] = np.inf
    pieces, times, rows = [], [], []
    done, size = 0, round(PIECE_S * record.fs)
    for start in range(0, len(record.signal), size):
        monitor.push(record.signal[start : start + size])
        count = int(signal["count"])
        pieces.append(ring[np.arange(done, count) & WRAP])
        fresh = atrial["last_usable"] > done / RATE - 1
        if fresh and timing["count"] >= FEWEST and timing["features"][0] > STEADY:
            times.append(count / RATE - AF_LAG_S)
            rows.append(np.concatenate([timing["features"], atrial["features"]]))
        done = count
    true_run = case.verdict.startswith("Ventricular") and case.verdict.endswith("true")
    unclear = [(0.0, record.duration)] if true_run else rhythm_spans(record, "(VT")
    lesson = Lesson(record.name, np.concatenate(pieces), fibrillation_spans(record), unclear)
    if lesson.database not in AF_LABELLED or not rows:
        return lesson
    when = np.array(times)
    kept = ~within(when, rhythm_spans(record, "(AFL"))
    af = within(when, rhythm_spans(record, "(AFIB")) | (case.verdict == "A")
    table = np.array(rows)[kept]
    return replace(lesson, timing=table[:, :TIMINGS], atrial=table[:, TIMINGS:], af=af[kept])


def time_beats(path: Path) -> Lesson:
    """A record of afdb, of which only the beat times are used. They are dealt into short streams."""
    import wfdb

    beats, notes = (wfdb.rdann(str(path), annotator) for annotator in ("qrs", "atr"))
    times: Samples = beats.sample / beats.fs
    names = np.array(["", *notes.aux_note])[np.searchsorted(notes.sample / beats.fs, times - AF_LAG_S)]
    rows, af = [], []
    for first in range(1, len(times) - 100, 400):
        timing = np.zeros(1, TIMING)[0]
        for at in range(first, first + 100):
            time_interval(timing, min(max(times[at] - times[at - 1], 0.2), 3.0))
            looked_at = at % 3 == 0 and timing["count"] >= FEWEST and timing["features"][0] > STEADY
            if looked_at and names[at] != "(AFL":
                rows.append(timing["features"].copy())
                af.append(names[at] == "(AFIB")
    return Lesson(
        f"afdb/{path.name}", timing=np.array(rows).reshape(-1, TIMINGS), af=np.array(af, dtype=bool)
    )


def gather_lessons() -> Iterator[Lesson]:
    """Everything but DS2, which nothing is ever fitted on."""
    held_out = {f"mitdb/{number}" for number in DS2}
    for database in ECG_DATABASES:
        for case in load_cases(database):
            if case.record.name not in held_out:
                yield listen(case)
                if database in TWO_LEADS:
                    other = load_record(database_folder(database) / case.record.name.split("/")[1], lead=1)
                    yield listen(Case(other))
    for noise in NOISES:
        lesson = listen(Case(load_record(database_folder("nstdb") / noise, annotator=None)))
        yield Lesson(f"noise/{noise}", lesson.trace)
    for annotations in sorted(database_folder("afdb").glob("*.qrs")):
        yield time_beats(annotations.with_suffix(""))
