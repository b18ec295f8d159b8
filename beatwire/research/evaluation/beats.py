"""Scoring a record end to end, through the monitor that runs live."""

from collections.abc import Sequence
from typing import Any

from beatwire.monitor import Monitor
from beatwire.research.databases import AnnotatedRecord
from beatwire.research.evaluation.scoring import BeatScore, score_beats
from beatwire.stream.engine import Engine
from beatwire.stream.events import Beat, Event


def score_monitor(record: AnnotatedRecord, monitor: Engine) -> BeatScore:
    return score_events(record, monitor.push(record.signal) + monitor.flush())


def score_events(record: AnnotatedRecord, events: Sequence[Event]) -> BeatScore:
    beats = [event for event in events if isinstance(event, Beat)]
    return score_beats(record, [beat.time for beat in beats], [beat.label for beat in beats])


def score_record(record: AnnotatedRecord, **options: Any) -> BeatScore:
    return score_monitor(record, Monitor(record.fs, **options))
