"""Events on standard output, one JSON object a line."""

import sys
from collections.abc import Iterable
from typing import Any

import orjson

from beatwire.health import Health
from beatwire.outputs.base import Output, Stream
from beatwire.outputs.streams import queued_writer
from beatwire.stream.events import Alert, Event

SHED_BYTES = {"peak": 4 << 20, "vitals": 4 << 20, "beat": 32 << 20}  # that wait for a reader
CALM_BYTES = min(SHED_BYTES.values())


class JsonLines(Output):
    def __init__(self, health: Health | None = None) -> None:
        self._health = health or Health()
        self._queue = queued_writer(sys.stdout)

    def events(self, stream: Stream, events: list[Event]) -> None:
        if self._queue is not None and (waiting := self._queue.waiting_bytes) > CALM_BYTES:
            events = [event for event in events if self._admit(event.type, waiting)]
        self._print(map(stream.describe, events))

    def late(self, stream: Stream, alerts: list[Alert]) -> None:
        self._print(map(stream.describe_late, alerts))

    def _admit(self, kind: str, waiting: int) -> bool:
        if waiting <= SHED_BYTES.get(kind, waiting):
            return True
        self._health.note_overload()
        self._health.report(
            "shed", f"printed_{kind}", f"{waiting >> 20} MB wait to be read, so {kind} events are not printed"
        )
        return False

    def _print(self, objects: Iterable[dict[str, Any]]) -> None:
        sys.stdout.buffer.write(
            b"".join(orjson.dumps(each, option=orjson.OPT_APPEND_NEWLINE) for each in objects)
        )
        sys.stdout.buffer.flush()
