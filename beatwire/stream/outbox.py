"""Turns the rows that the stages post into events, without leaving compiled code.

Built in Python, the event objects cost as much as all the analysis. So they are built here through
CPython's stable C interface. Objects travel as addresses; the caller holds the GIL and keeps them alive.
"""

from typing import Any

import numba
import numpy as np
from numba import types

from beatwire.stream.events import ALERT_KINDS, LABELS, SEVERITIES, Alert, Beat, Peak, Vitals
from beatwire.stream.findings import ALERT, BEAT, PEAK, VITALS
from beatwire.stream.jit import OPTIONS, Record

# The Python objects that events are made of. The classes come first, in the order of the row types.
VOCABULARY = (
    Peak,
    Beat,
    Vitals,
    Alert,
    tuple.__new__,
    None,
    "start",
    "end",
    *LABELS,
    *ALERT_KINDS,
    *SEVERITIES,
)
MAKE, NONE, STATES, LABEL_NAMES = 4, 5, 6, 8
KIND_NAMES = LABEL_NAMES + len(LABELS)
SEVERITY_NAMES = KIND_NAMES + len(ALERT_KINDS)

# How each field is filled: from a row's value, rounded to so many decimals, or as one of these.
EXACT, WHOLE, ABSENT, LABEL, KIND, STATE, SEVERITY = range(-7, 0)
FIELDS = {
    PEAK: [(0, EXACT), (1, WHOLE)],
    BEAT: [(0, EXACT), (1, WHOLE), (0, LABEL), (2, 4), (3, EXACT), (4, 4), (5, 4), (6, 4), (0, ABSENT)],
    VITALS: [(0, 6), (1, 3), (2, 3), (3, 3), (4, 3), (5, 3), (6, WHOLE), (7, WHOLE), (8, 3)],
    ALERT: [(0, KIND), (0, STATE), (1, SEVERITY), (2, 6), (3, 6), (4, 3), (5, WHOLE)],
}
LENGTHS = np.array([len(fields) for fields in FIELDS.values()])
RECIPES = np.array([fields + [(0, ABSENT)] * (LENGTHS.max() - len(fields)) for fields in FIELDS.values()])
POWERS = 10.0 ** np.arange(7)

_address = types.intp
_external: Any = types.ExternalFunction
new_float = _external("PyFloat_FromDouble", _address(types.float64))
new_int = _external("PyLong_FromLongLong", _address(types.int64))
new_tuple = _external("PyTuple_New", _address(types.intp))
get_item = _external("PyTuple_GetItem", _address(_address, types.intp))
give_item = _external("PyTuple_SetItem", types.intc(_address, types.intp, _address))
call = _external("PyObject_CallObject", _address(_address, _address))
append = _external("PyList_Append", types.intc(_address, _address))
hold = _external("Py_NewRef", _address(_address))
release = _external("Py_DecRef", types.void(_address))
untrack = _external("PyObject_GC_UnTrack", types.void(_address))


@numba.njit(**{**OPTIONS, "fastmath": False})  # rounding needs true division
def deliver(outbox: Record, events: int, vocabulary: int) -> None:
    """Empty the outbox into the list at the address `events`. NaN becomes None."""
    for number in range(outbox.count):
        row = outbox.rows[number]
        fields, arguments = new_tuple(LENGTHS[row.type]), new_tuple(2)
        if fields == 0 or arguments == 0:
            raise MemoryError
        for place in range(LENGTHS[row.type]):
            value, form = row.values[RECIPES[row.type, place, 0]], RECIPES[row.type, place, 1]
            if form in (LABEL, KIND):
                field = hold(get_item(vocabulary, (LABEL_NAMES if form == LABEL else KIND_NAMES) + row.code))
            elif form == ABSENT or not np.isfinite(value):
                field = hold(get_item(vocabulary, NONE))
            elif form in (STATE, SEVERITY):
                field = hold(get_item(vocabulary, (STATES if form == STATE else SEVERITY_NAMES) + int(value)))
            elif form == WHOLE:
                field = new_int(int(value))
            else:
                field = new_float(value if form == EXACT else np.rint(value * POWERS[form]) / POWERS[form])
            if field == 0:
                raise MemoryError
            give_item(fields, place, field)
        give_item(arguments, 0, hold(get_item(vocabulary, row.type)))
        give_item(arguments, 1, fields)
        event = call(get_item(vocabulary, MAKE), arguments)
        release(arguments)
        if event == 0 or append(events, event) != 0:
            raise MemoryError
        untrack(event)  # it holds no containers, so the garbage collector need never visit it
        release(event)
    outbox.count = 0
