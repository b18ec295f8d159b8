import io
import json
import os
import sys

from beatwire import Alert, Beat, Vitals
from beatwire.health import Health
from beatwire.outputs import jsonl, streams
from beatwire.outputs.base import Stream


def test_events_for_a_slow_reader_are_shed_by_rank_and_in_whole_lines(monkeypatch):
    monkeypatch.setattr(jsonl, "SHED_BYTES", {"vitals": 200_000, "beat": 400_000})
    monkeypatch.setattr(jsonl, "CALM_BYTES", 200_000)
    reader, writer = os.pipe()
    with open(reader) as far, open(writer, "w") as near, monkeypatch.context() as patch:
        queue = streams.QueuedWriter(near, "standard output")
        patch.setattr(sys, "stdout", io.TextIOWrapper(queue, write_through=True))
        health, stream = Health(), Stream("ann", 360, None, None)
        output = jsonl.JsonLines(health)
        for time in range(2000):
            alert = Alert("pause", "start", "warning", time, 0)
            output.events(stream, [Vitals(time, 60, 1), Beat(time, 0, "N", 1, None), alert])
        shed = {kind: health.counts["shed", f"printed_{kind}"] for kind in ("vitals", "beat")}
        types = [json.loads(far.readline())["type"] for _ in range(6000 - sum(shed.values()))]
    assert shed["vitals"] > shed["beat"] > 0
    assert [types.count(kind) for kind in ("vitals", "beat", "alert")] == [
        2000 - n for n in (*shed.values(), 0)
    ]


def test_the_queue_has_a_limit(monkeypatch):
    monkeypatch.setattr(streams, "MAX_WAITING_BYTES", 200_000)
    reader, writer = os.pipe()
    with open(writer, "w") as near:
        queue = streams.QueuedWriter(near, "standard error")
        for _ in range(1000):
            queue.write(bytes(1000))
        assert queue.waiting_bytes <= 201_000 and queue.dropped > 700
        os.close(reader)
        queue.drain()
        assert isinstance(queue.failure, BrokenPipeError)
