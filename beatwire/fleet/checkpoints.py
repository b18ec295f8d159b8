"""Copies of a worker's streams, from which its successor carries on.

They are pickles, and travel only between the processes of one fleet: never from a file, or from MQTT.
"""

import asyncio
import io
import pickle
import time

from beatwire.devices.mqtt.listener import Listener
from beatwire.outputs.base import Output, Stream
from beatwire.runtime.router import Router
from beatwire.stream.events import Alert, Event
from beatwire.stream.source import MIN_RATE
from beatwire.stream.weights import Weights

TURN_S = 0.004  # of copying, before analysis gets its turn

Checkpoints = dict[str, bytes | None]  # by device; None once it has been retired


class Checkpointer(Output):
    """Copies each stream in its turn, and at once when an alert starts or ends."""

    def __init__(self, period_s: float) -> None:
        self._period_s = period_s
        self._copied: dict[str, float] = {}  # when, oldest first
        self._urgent: set[str] = set()

    def begin(self, stream: Stream) -> None:
        self._urgent.add(stream.device)

    def events(self, stream: Stream, events: list[Event]) -> None:
        if Alert in map(type, events):
            self._urgent.add(stream.device)

    def end(self, stream: Stream) -> None:
        self._urgent.add(stream.device)

    async def collect(self, router: Router, listener: Listener) -> Checkpoints:
        due, self._urgent = self._urgent, set()
        rested = time.monotonic()
        for device, copied in self._copied.items():
            if rested - copied < self._period_s:
                break
            due.add(device)
        found: Checkpoints = {}
        for device in due:
            self._copied.pop(device, None)
            found[device] = None
            if stream := router.streams.get(device):
                self._copied[device] = time.monotonic()
                found[device] = _save(stream, listener)
            if time.monotonic() - rested > TURN_S:
                await asyncio.sleep(0.001)
                rested = time.monotonic()
        return found


class _Saver(pickle.Pickler):
    """Leaves out a user's own model, which is far larger than a monitor, and which every worker has."""

    def persistent_id(self, obj: object) -> str | None:
        return "model" if type(obj) is Weights else None


class _Loader(pickle.Unpickler):
    def __init__(self, checkpoint: bytes, router: Router) -> None:
        super().__init__(io.BytesIO(checkpoint))
        self._router = router

    def persistent_load(self, pid: object) -> Weights | None:
        return self._router.make_monitor(MIN_RATE)._own_weights


def _save(stream: Stream, listener: Listener) -> bytes:
    saved = io.BytesIO()
    _Saver(saved).dump((stream, *listener.bookmark(stream.device), time.time()))
    return saved.getvalue()


def restore(checkpoint: bytes, router: Router, listener: Listener) -> None:
    """Whatever came after the checkpoint becomes a gap, when the device's next message arrives."""
    stream, topic, bookmark, taken = _Loader(checkpoint, router).load()
    silent_for = bookmark.silent_for + max(0.0, time.time() - taken)
    listener.resume(stream.device, stream.fs, topic, bookmark._replace(silent_for=silent_for))
    router.adopt(stream)
