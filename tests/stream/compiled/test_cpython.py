import ctypes
import gc
import sys

from numba import types

from beatwire import Beat, Monitor
from beatwire.stream.compiled import cpython
from beatwire.stream.compiled.jit import python_kernel

MOVED = "CPython's C interface has changed: mend beatwire/stream/compiled/cpython.py"


def test_python_exports_every_function_that_we_call():
    symbols = [each.symbol for each in vars(cpython).values() if isinstance(each, types.ExternalFunction)]
    assert symbols
    assert [symbol for symbol in symbols if not hasattr(ctypes.pythonapi, symbol)] == [], MOVED


def test_an_objects_id_is_its_address_and_a_call_leaks_nothing():
    calls, result = [], object()

    def plugin():
        calls.append(1)
        return result

    call = python_kernel(lambda address: cpython.call_python(address))
    before = sys.getrefcount(result)
    call(id(plugin))
    assert (calls, sys.getrefcount(result)) == ([1], before), MOVED


def test_events_built_in_compiled_code_are_ordinary_objects(ecg):
    beat = next(event for event in Monitor(360).push(ecg[:3600]) if type(event) is Beat)
    assert (type(beat.sample), type(beat.time), type(beat.label)) == (int, float, str), MOVED
    assert not gc.is_tracked(beat), MOVED
    made_in_python = Beat(*beat)
    assert made_in_python == beat, MOVED
    assert hash(made_in_python) == hash(beat), MOVED
    assert sys.getrefcount(beat) == sys.getrefcount(made_in_python), MOVED
