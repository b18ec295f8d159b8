"""Scoring a record end to end, through the monitor that runs live."""

from typing import Any

from beatwire.monitor import Monitor
from beatwire.research.databases import AnnotatedRecord
from beatwire.research.evaluation.scoring import BeatScore, score_beats
from beatwire.stream.engine import Engine
from beatwire.stream.events import Beat


def score_monitor(record: AnnotatedRecord, monitor: Engine) -> BeatScore:
    beats = [event for event in monitor.push(record.signal) + monitor.flush() if isinstance(event, Beat)]
    return score_beats(record, [beat.time for beat in beats], [beat.label for beat in beats])


def score_record(record: AnnotatedRecord, **options: Any) -> BeatScore:
    return score_monitor(record, Monitor(record.fs, **options))
