"""Turns the rows that the kernels post into events."""

import struct
import threading

import numpy as np

from beatwire.stream.events import ALERT_KINDS, LABELS, SEVERITIES, Alert, Beat, Event, Peak, Vitals
from beatwire.stream.findings import BEAT, OUTBOX, PEAK, ROW, VITALS

_ROW = struct.Struct("=ii9d")
_new = tuple.__new__  # half the cost of calling the class


class Outbox:
    __slots__ = ("array", "count", "rows")

    def __init__(self) -> None:
        self.array = np.zeros(1, OUTBOX)
        raw = memoryview(self.array.view(np.uint8))
        self.count, self.rows = raw[:8].cast("q"), raw[8:]

    def collect(self, events: list[Event]) -> None:
        add = events.append
        # `x == x` is false for NaN, which stands for None.
        for kind, code, a, b, c, d, e, f, g, h, i in _ROW.iter_unpack(
            self.rows[: self.count[0] * ROW.itemsize]
        ):
            if kind == PEAK:
                add(_new(Peak, (a, int(b))))
            elif kind == BEAT:
                add(_new(Beat, (a, int(b), LABELS[code], c, d if d == d else None, e,
                                f if f == f else None, g if g == g else None, None)))  # fmt: skip
            elif kind == VITALS:
                add(_new(Vitals, (a, b if b == b else None, c, d if d == d else None, e if e == e else None,
                                  f if f == f else None, int(g), int(h), i if i == i else None)))  # fmt: skip
            else:
                state = "end" if a else "start"
                rate, run_length = e if e == e else None, int(f) if f == f else None
                add(Alert(ALERT_KINDS[code], state, SEVERITIES[int(b)], c, d, rate, run_length))


class _PerThread(threading.local):
    """Monitors share an outbox, which is larger than one of them."""

    def __init__(self) -> None:
        self.outbox = Outbox()


per_thread = _PerThread()
