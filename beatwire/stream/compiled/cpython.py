"""Every use of CPython's C interface: building events, and calling a plug-in, from compiled code.

Built in Python, the event objects cost as much as all the analysis. Only the stable interface is used.
Objects travel as addresses; the caller holds the GIL and keeps them alive.
"""

from typing import Any, get_args, get_type_hints

import numba
import numpy as np
from numba import types

from beatwire.stream.compiled.jit import OPTIONS, Record, kernel
from beatwire.stream.event_queue import EVENT_CLASSES, MOST_FIELDS

# How a number becomes a field: rounded to so many decimals, or as one of these.
EXACT, WHOLE, WORD = -1, -2, -3
POWERS = 10.0 ** np.arange(7)
MAKE, NONE = len(EVENT_CLASSES), len(EVENT_CLASSES) + 1  # positions in `OBJECTS`


def _form_of(hint: Any) -> Any:
    """The decimals or the words that a field's annotation gives, or else what its type implies."""
    parts = (hint,) if hasattr(hint, "__metadata__") else get_args(hint) or (hint,)
    form = next((part.__metadata__[0] for part in parts if hasattr(part, "__metadata__")), None)
    if form is None:
        return WHOLE if int in parts else (False, True) if bool in parts else EXACT
    if not (isinstance(form, tuple) or form in range(len(POWERS))):
        raise TypeError(f"{hint} must give a tuple of words, or under {len(POWERS)} decimals")
    return form


def _plan_fields() -> tuple[tuple[object, ...], Any, Any]:
    """Return the objects that events are made of, each field's form, and where its words start."""
    objects: list[object] = [*EVENT_CLASSES, tuple.__new__, None]
    forms, first_words = np.zeros((2, len(EVENT_CLASSES), MOST_FIELDS), dtype=np.int64)
    for row, event in enumerate(EVENT_CLASSES):
        for column, hint in enumerate(get_type_hints(event, include_extras=True).values()):
            form = _form_of(hint)
            if isinstance(form, tuple):
                first_words[row, column] = len(objects)
                objects += form
            forms[row, column] = WORD if isinstance(form, tuple) else form
    return tuple(objects), forms, first_words


OBJECTS, FORMS, FIRST_WORDS = _plan_fields()
LENGTHS = np.array([len(event._fields) for event in EVENT_CLASSES])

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
clear_error = _external("PyErr_Clear", types.void())
interrupt = _external("PyErr_SetInterrupt", types.void())


@numba.njit(**{**OPTIONS, "fastmath": False, "no_cpython_wrapper": True})  # rounding needs true division
def deliver_events(queue: Record, events: int, objects: int) -> None:
    """Empty the queue into the list at the address `events`. `objects` is the address of `OBJECTS`."""
    for number in range(queue.count):
        row = queue.rows[number]
        fields, arguments = new_tuple(LENGTHS[row.type]), new_tuple(2)
        if fields == 0 or arguments == 0:
            raise MemoryError
        for place in range(LENGTHS[row.type]):
            value, form = row.values[place], FORMS[row.type, place]
            if not np.isfinite(value):
                field = hold(get_item(objects, NONE))
            elif form == WORD:
                field = hold(get_item(objects, FIRST_WORDS[row.type, place] + int(value)))
            elif form == WHOLE:
                field = new_int(int(value))
            else:
                field = new_float(value if form == EXACT else np.rint(value * POWERS[form]) / POWERS[form])
            if field == 0:
                raise MemoryError
            give_item(fields, place, field)
        give_item(arguments, 0, hold(get_item(objects, row.type)))
        give_item(arguments, 1, fields)
        event = call(get_item(objects, MAKE), arguments)
        release(arguments)
        if event == 0 or append(events, event) != 0:
            raise MemoryError
        untrack(event)  # it holds no containers, so the garbage collector need never visit it
        release(event)
    queue.count = 0


@kernel
def call_python(function: int) -> None:
    """Call the function at this address. It must catch its own errors; only Ctrl-C can get past it."""
    result = call(function, 0)
    if result == 0:
        clear_error()
        interrupt()  # raised again as soon as Python runs
    else:
        release(result)
