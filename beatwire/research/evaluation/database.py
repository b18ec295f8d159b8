"""Scoring a database's beats, alerts and wave intervals, from one run of each record."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from beatwire.errors import BeatwireError
from beatwire.research.databases import (
    DATABASES,
    SPLITS,
    AnnotatedRecord,
    database_folder,
    find_records,
    load_record,
    mitdb_records,
    record_name,
)
from beatwire.research.evaluation import waves
from beatwire.research.evaluation.beat_results import summarise_beats
from beatwire.research.evaluation.beats import score_events
from beatwire.research.evaluation.rhythm import MEASURES, Case, count_case, list_cases, load_cases, summarise
from beatwire.stream.engine import Engine

MonitorFor = Callable[[AnnotatedRecord], Engine]


@dataclass(frozen=True)
class Database:
    """The records whose beats are scored, those whose alerts are, and those whose wave intervals are."""

    source: str  # as the user named it
    annotator: str  # of the reference beats
    beat_records: list[Path]
    alert_records: list[Path]
    wave_records: list[Path] = field(default_factory=list)

    @property
    def names(self) -> list[str]:
        return list(
            dict.fromkeys(map(record_name, self.beat_records + self.alert_records + self.wave_records))
        )


def find_database(source: str, annotator: str = "atr") -> Database:
    """`source` is a database, a half of mitdb, a folder or one record."""
    if source.lower() in SPLITS:
        return Database(source, annotator, mitdb_records(SPLITS[source.lower()]), [])
    name = Path(source).name
    if name == waves.DATABASE:
        return Database(source, annotator, [], [], waves.list_marked(source))
    beat_records = find_records(source, annotator) if DATABASES.get(name, True) else []
    alert_records = list_cases(source) if name in MEASURES else []
    if name in MEASURES and not alert_records:
        raise BeatwireError(f"{database_folder(source)} holds no annotated records; download them again")
    return Database(source, annotator, beat_records, alert_records)


def _load_references(
    database: Database,
) -> Iterator[tuple[AnnotatedRecord, AnnotatedRecord | None, Case | None]]:
    """Each record, with the reference for its beats and that for its alerts."""
    remaining = {record_name(path): path for path in database.beat_records}
    for case in load_cases(database.source) if database.alert_records else ():
        path = remaining.pop(case.record.name, None)
        if path and database.annotator != "atr":
            yield case.record, load_record(path, annotator=database.annotator), case
        else:
            yield case.record, case.record if path else None, case
    for path in remaining.values():
        record = load_record(path, annotator=database.annotator)
        yield record, record, None


def score_database(
    database: Database,
    monitor_for: MonitorFor,
    trained_on: Collection[str] = (),
    advance: Callable[[], None] = lambda: None,
) -> dict[str, Any]:
    """The figures under "beats", "alerts" and "waves", where the database has a reference for them."""
    name = Path(database.source).name
    scores, counts = {}, {}
    for record, reference, case in _load_references(database):
        monitor = monitor_for(record)
        events = monitor.push(record.signal) + monitor.flush()
        if reference:
            scores[record.name] = score_events(reference, events)
        if case:
            counts[record.name] = count_case(name, case, events)
        advance()
    result = {}
    if scores:
        result["beats"] = summarise_beats(scores, trained_on)
    if counts:
        result["alerts"] = summarise(name, counts)
    if database.wave_records:
        result["waves"] = waves.score_waves(database.wave_records, monitor_for, advance)
    return result
