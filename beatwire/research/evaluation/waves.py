"""Scoring PR, QRS and QT against the wave boundaries that LUDB's cardiologists marked."""

from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from rich.table import Table

from beatwire.errors import BeatwireError
from beatwire.research.databases import AnnotatedRecord, database_folder, list_records, record_name
from beatwire.stream.engine import Engine
from beatwire.stream.events import Vitals
from beatwire.stream.source import Samples

DATABASE = "ludb"
MAIN_LEAD = "ii"
STRAP_HZ = 130
AT_STRAP_RATE = f"{MAIN_LEAD} at {STRAP_HZ} Hz"
INTERVALS = ("pr", "qrs", "qt")
MARKS = ("qrs_onset", "qrs_end", "p_onset", "p_end", "t_end")


class MarkedLead(NamedTuple):
    name: str
    record: AnnotatedRecord  # its `times` are those of the marked beats
    marks: dict[str, Samples]  # each of `MARKS` for each beat, in seconds; NaN where there is none

    def intervals(self) -> dict[str, float]:
        """The medians over the marked beats, in milliseconds."""
        onset, end, p_onset, _, t_end = (self.marks[name] for name in MARKS)
        spans = (onset - p_onset, end - onset, t_end - onset)
        return {name: 1000 * median_known(span) for name, span in zip(INTERVALS, spans, strict=True)}


def median_known(values: Samples) -> float:
    known = values[~np.isnan(values)]
    return float(np.median(known)) if len(known) else np.nan


def list_marked(source: str = DATABASE) -> list[Path]:
    records = list_records(source, MAIN_LEAD)
    if not records:
        raise BeatwireError(f"{database_folder(source)} holds no annotated records; download them again")
    return records


def load_leads(path: Path, only: Container[str] | None = None) -> Iterator[MarkedLead]:
    import wfdb

    try:
        record = wfdb.rdrecord(str(path))
        annotations = {
            name: wfdb.rdann(str(path), name) for name in record.sig_name if only is None or name in only
        }
    except Exception as error:  # wfdb reports damage through whatever error it runs into
        raise BeatwireError(f"cannot read the record {path} ({error}); download it again") from None
    for name, notes in annotations.items():
        signal = record.p_signal[:, record.sig_name.index(name)]
        peaks, *marks = _group_marks(notes.sample / record.fs, notes.symbol).T
        symbols = np.full(len(peaks), "N")
        lead = AnnotatedRecord(record_name(path), float(record.fs), signal.copy(), peaks, symbols, [], [], [])
        yield MarkedLead(name, lead, dict(zip(MARKS, marks, strict=True)))


def _group_marks(times: Samples, symbols: Sequence[str]) -> Samples:
    """A row for each QRS: its peak, then `MARKS`. A wave is marked as `(`, its letter, `)`."""
    padded = ["", *symbols, ""]
    waves = [
        (
            symbol,
            times[at],
            times[at - 1] if padded[at] == "(" else np.nan,
            times[at + 1] if padded[at + 2] == ")" else np.nan,
        )
        for at, symbol in enumerate(symbols)
        if symbol not in "()"
    ]
    none = ("", np.nan, np.nan, np.nan)
    rows = [
        (*wave[1:], *(before if before[0] == "p" else none)[2:], (after if after[0] == "t" else none)[3])
        for before, wave, after in zip([none, *waves], waves, [*waves[1:], none], strict=False)
        if wave[0] == "N"
    ]
    return np.array(rows, dtype=np.float64).reshape(-1, 1 + len(MARKS))


def _at_strap_rate(lead: MarkedLead) -> MarkedLead:
    from scipy.signal import resample_poly

    signal = resample_poly(lead.record.signal, STRAP_HZ, round(lead.record.fs), padtype="line")
    return MarkedLead(AT_STRAP_RATE, replace(lead.record, fs=float(STRAP_HZ), signal=signal), lead.marks)


def score_waves(
    paths: Sequence[Path],
    monitor_for: Callable[[AnnotatedRecord], Engine],
    advance: Callable[[], None] = lambda: None,
    only: Container[str] | None = None,
) -> dict[str, Any]:
    """Each record's last `vitals` against its marks, by lead and then by interval."""
    pairs: dict[str, list[Samples]] = {}
    for path in paths:
        leads = list(load_leads(path, only))
        for lead in leads + [_at_strap_rate(lead) for lead in leads if lead.name == MAIN_LEAD]:
            monitor = monitor_for(lead.record)
            events = monitor.push(lead.record.signal) + monitor.flush()
            last = next((event for event in reversed(events) if isinstance(event, Vitals)), None)
            given = [getattr(last, name, None) for name in INTERVALS]
            pairs.setdefault(lead.name, []).append(np.array([given, [*lead.intervals().values()]], float))
        advance()
    return {
        lead: {name: _summarise(*np.array(rows)[:, :, at].T) for at, name in enumerate(INTERVALS)}
        for lead, rows in pairs.items()
    }


def _summarise(given: Samples, marked: Samples) -> dict[str, float | None]:
    errors = (given - marked)[~np.isnan(marked)]
    known = errors[~np.isnan(errors)]
    return {
        "marked": len(errors),
        "given": round(100 * len(known) / len(errors), 1) if len(errors) else None,
        "median_error": round(float(np.median(np.abs(known))), 2) if len(known) else None,
        "bias": round(float(np.mean(known)), 2) if len(known) else None,
        "unmarked": int(np.isnan(marked).sum()),
        "given_unmarked": int((np.isnan(marked) & ~np.isnan(given)).sum()),
    }


def wave_table(title: str, result: Mapping[str, Any]) -> Table:
    table = Table("Lead", title=title, caption="Median absolute error, and marked intervals with a value")
    for name in INTERVALS:
        table.add_column(f"{name.upper()} ms", justify="right")
        table.add_column("Given %", justify="right")
    for lead, intervals in result.items():
        figures = (intervals[name][figure] for name in INTERVALS for figure in ("median_error", "given"))
        table.add_row(lead, *("-" if figure is None else f"{figure:.1f}" for figure in figures))
    return table
