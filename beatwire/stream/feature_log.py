"""Training's tap on the live path: a stage copies each row of features that it judges into a table."""

import numpy as np

from beatwire.stream.compiled.intrinsics import floats_at
from beatwire.stream.compiled.jit import Record, kernel
from beatwire.stream.records import Trace

HEAD = 2  # a row is the position of R in internal samples, a certainty, then the features

# A live monitor leaves this zeroed, and so logs nothing.
FEATURE_LOG = np.dtype([("address", "i8"), ("rows", "i8"), ("width", "i8"), ("used", "i8")], align=True)


def attach_log(log: Record, table: Trace) -> None:
    """The caller must keep `table` alive for as long as the stream runs."""
    log["address"], log["used"] = table.ctypes.data, 0
    log["rows"], log["width"] = table.shape


@kernel
def log_features(log: Record, apex: float, certainty: float, values: Trace) -> None:
    if log.used < log.rows:
        table, row = floats_at(log.address), log.used * log.width
        table[row], table[row + 1] = apex, certainty
        for k in range(min(len(values), log.width - HEAD)):
            table[row + HEAD + k] = values[k]
        log.used += 1
