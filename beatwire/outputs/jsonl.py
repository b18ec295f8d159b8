"""Events on standard output, one JSON object a line."""

import sys

import orjson

from beatwire.outputs.base import Output, Stream
from beatwire.stream.events import Event


class JsonLines(Output):
    def events(self, stream: Stream, events: list[Event]) -> None:
        lines = (orjson.dumps(stream.describe(event), option=orjson.OPT_APPEND_NEWLINE) for event in events)
        sys.stdout.buffer.write(b"".join(lines))
        sys.stdout.buffer.flush()
