"""Events on their way from the compiled stages to Python. The fields are those of `events.py`."""

from typing import cast

import numpy as np

from beatwire.stream.compiled.jit import Record, kernel
from beatwire.stream.events import ALERT_KINDS, Alert, Beat, Peak, Vitals

EVENT_CLASSES = (Peak, Beat, Vitals, Alert)
# Numba compiles a function again for each plain constant that it is called with, but not for numpy's.
PEAK, BEAT, VITALS, ALERT = cast(list[int], np.arange(len(EVENT_CLASSES), dtype=np.int64))
MOST_FIELDS = max(len(event._fields) for event in EVENT_CLASSES)

# `peak`, `beat`, `vitals` and `alert` are views of the same `values`.
ROW = np.dtype(
    {
        "names": ["type", "values", *(event.__name__.lower() for event in EVENT_CLASSES)],
        "formats": [
            "i8",
            ("f8", MOST_FIELDS),
            *(np.dtype([(name, "f8") for name in event._fields], align=True) for event in EVENT_CLASSES),
        ],
        "offsets": [0] + [8] * (1 + len(EVENT_CLASSES)),
    },
    align=True,
)
ROWS = 3 + 2 * len(ALERT_KINDS)  # a beat, a peak, vitals, and a start and an end of each alert
EVENT_QUEUE = np.dtype([("count", "i8"), ("rows", ROW, ROWS)])


@kernel
def queue_event(queue: Record, event_type: int) -> Record:
    """Add an event whose fields are all unknown, and return its row to fill in."""
    row = queue.rows[queue.count]
    queue.count += 1
    row.type = event_type
    for field in range(MOST_FIELDS):
        row.values[field] = np.nan
    return row
