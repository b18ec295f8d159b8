"""MIT-BIH, read once however many methods ask for it."""

import time
from collections.abc import Callable, Iterable, Iterator

from beatwire.models.papers.beats import Heartbeat
from beatwire.monitor import monitor_factory
from beatwire.research.databases import AnnotatedRecord
from beatwire.research.evaluation.scoring import BeatScore, score_beats
from beatwire.research.papers.examples import load_mitdb, reference_beats
from beatwire.stream.events import Beat


class Mitdb:
    def __init__(self, report: Callable[[str], None] = lambda _: None) -> None:
        self.report = report  # told of each step, for a progress display
        self._records: dict[int, AnnotatedRecord] = {}
        self._beats: dict[int, list[Heartbeat]] = {}

    def record(self, number: int) -> AnnotatedRecord:
        if number not in self._records:
            self._records[number] = next(load_mitdb([number]))
        return self._records[number]

    def records(self, numbers: Iterable[int]) -> Iterator[AnnotatedRecord]:
        for number in numbers:
            self.report(f"record {number}")
            yield self.record(number)

    def beats(self, number: int) -> list[Heartbeat]:
        if number not in self._beats:
            self._beats[number] = reference_beats(self.record(number))
        return self._beats[number]

    def run_live(self, numbers: Iterable[int], **options: str) -> tuple[BeatScore, float]:
        """The gross score through a monitor, and the monitor's CPU seconds for an hour of signal."""
        make = monitor_factory(**options)
        score, cpu, duration = BeatScore(), 0.0, 0.0
        for record in self.records(numbers):
            monitor = make(record.fs)
            start = time.process_time()
            events = monitor.push(record.signal) + monitor.flush()
            cpu += time.process_time() - start
            duration += record.duration
            beats = [event for event in events if isinstance(event, Beat)]
            score += score_beats(record, [beat.time for beat in beats], [beat.label for beat in beats])
        return score, cpu * 3600 / duration
