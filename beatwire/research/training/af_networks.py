"""Fits the two networks behind the AF alert, on what the live pipeline measures."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from beatwire.models.default import shipped_weights
from beatwire.research.databases import DS2, database_folder
from beatwire.research.evaluation.episodes import rhythm_spans, within
from beatwire.research.evaluation.rhythm import Case, load_cases
from beatwire.research.training.optimiser import Rows, fit_network, forward, pack
from beatwire.stream.engine import Engine
from beatwire.stream.records import Trace
from beatwire.stream.rhythm import AlertSettings
from beatwire.stream.rhythm.evidence.atrial import (
    ATRIAL_LAYERS,
    ATRIALS,
    FEWEST,
    STEADY,
    TIMING,
    TIMING_LAYERS,
    TIMINGS,
    time_interval,
)
from beatwire.stream.rhythm.networks import WEIGHTS
from beatwire.stream.source import Samples

DATABASES = ("mitdb", "svdb", "nsrdb", "nstdb", "cinc2017")
UNMARKED_AF = "svdb/804"  # svdb marks no rhythms; this one is irregular throughout, with no P in either lead
PIECE_S = 1.5
AF_LAG_S = 6.0  # the running means describe the rhythm of about this long ago
STREAM = 100  # beats
STEPS = 2000
SHARES = {"afdb": 0.2, "mitdb": 0.12, "svdb": 0.2, "nsrdb": 0.02, "nstdb": 0.02, "cinc2017": 0.25,
          "afdb+": 0.13, "cinc2017+": 0.17, "mitdb+": 0.05, "made+": 0.07}  # fmt: skip


def _split(name: str, rows: Sequence[Trace], truth: Samples) -> Iterator[Rows]:
    for sign, answer in (("", 0), ("+", 1)):
        if (chosen := truth == answer).any():
            answers = truth[chosen, None].astype(np.float32)
            yield Rows(name, name.split("/")[0] + sign, np.array(rows)[chosen], answers)


def _capture(case: Case) -> Iterator[Rows]:
    record = case.record
    silent = shipped_weights()._replace(networks=np.full(WEIGHTS, -1, np.float32))
    monitor = Engine(record.fs, silent, AlertSettings(), "iir")
    atrial = monitor.states[0]["rhythm"]["atrial"]
    timing, times, rows, size = atrial["timing"], [], [], round(PIECE_S * record.fs)
    for start in range(0, len(record.signal), size):
        monitor.push(record.signal[start : start + size])
        fresh = atrial["last_usable"] > start / record.fs - 1
        if fresh and timing["count"] >= FEWEST and timing["features"][0] > STEADY:
            times.append((start + size) / record.fs - AF_LAG_S)
            rows.append(np.concatenate([timing["features"][:TIMINGS], atrial["features"][:ATRIALS]]))
    af = within(np.array(times), rhythm_spans(record, "(AFIB")) | (case.verdict == "A")
    yield from _split(
        record.name, rows, np.where(within(np.array(times), rhythm_spans(record, "(AFL")), np.nan, af)
    )


def _time_intervals(name: str, streams: Samples, truth: Samples) -> Iterator[Rows]:
    """Each row of `streams` holds the intervals of one short stream."""
    rows, known = [], []
    for intervals, answers in zip(streams.clip(0.2, 3.0).tolist(), truth, strict=True):
        timing = np.zeros(1, TIMING)[0]
        for at, interval in enumerate(intervals):
            time_interval(timing, interval)
            if at % 3 == 0 and timing["count"] >= FEWEST and timing["features"][0] > STEADY:
                rows.append(timing["features"][:TIMINGS].copy())
                known.append(answers[at])
    yield from _split(name, rows, np.array(known, dtype=np.float64))


def _time_beats(path: Path) -> Iterator[Rows]:
    """A record of afdb, of which only the beat times are used."""
    import wfdb

    beats, notes = (wfdb.rdann(str(path), annotator) for annotator in ("qrs", "atr"))
    times = beats.sample / beats.fs
    names = np.array(["", *notes.aux_note])[np.searchsorted(notes.sample / beats.fs, times - AF_LAG_S)]
    picks = np.arange(1, len(times) - STREAM, 4 * STREAM)[:, None] + np.arange(STREAM)
    truth = np.where(names == "(AFL", np.nan, names == "(AFIB")
    return _time_intervals(f"afdb/{path.name}", times[picks] - times[picks - 1], truth[picks])


def _make_disorder(number: int, rng: np.random.Generator, count: int = 30) -> Iterator[Rows]:
    """Independent random intervals, which carry AF to rates and spreads that the databases lack."""
    rate, spread = rng.uniform(45, 170, (count, 1)), rng.uniform(0.12, 0.3, (count, 1))
    skewed = rng.gamma(shape := rng.uniform(3, 40, (count, 1)), size=(count, STREAM))
    intervals = 60 / rate * (1 + spread * (skewed - shape) / np.sqrt(shape))
    return _time_intervals(f"made/{number}", intervals, np.ones_like(intervals))


def gather_af_examples(seed: int) -> Iterator[Rows]:
    """Everything but DS2, which nothing is ever fitted on."""
    left_out = {UNMARKED_AF, *(f"mitdb/{number}" for number in DS2)}
    for database in DATABASES:
        for case in load_cases(database):
            if case.record.name not in left_out:
                yield from _capture(case)
    for annotations in sorted(database_folder("afdb").glob("*.qrs")):
        yield from _time_beats(annotations.with_suffix(""))
    rng = np.random.default_rng(seed)
    for number in range(10):
        yield from _make_disorder(number, rng)


def fit_af_networks(examples: Sequence[Rows], seed: int) -> dict[str, Trace]:
    """Timing comes first, since afdb adds many patients to it. Its verdict then joins the P wave's."""
    rng = np.random.default_rng(seed)
    timed = [rows._replace(features=rows.features[:, :TIMINGS]) for rows in examples]
    timing = fit_network(TIMING_LAYERS, timed, SHARES, rng, steps=STEPS, decay=0.15, jitter=0.2)
    whole = []
    for rows in examples:
        if rows.features.shape[1] > TIMINGS:
            table = rows.features[:, TIMINGS:].copy()
            table[:, -1] = np.maximum(forward(timing, rows.features[:, :TIMINGS])[-1][:, 0] / 8, -1)
            whole.append(rows._replace(features=table))
    atrial = fit_network(ATRIAL_LAYERS, whole, SHARES, rng, steps=STEPS, decay=0.15, jitter=0.2)
    return {"timing": pack(TIMING_LAYERS, timing), "atrial": pack(ATRIAL_LAYERS, atrial)}
