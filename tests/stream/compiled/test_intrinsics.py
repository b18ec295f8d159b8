import numpy as np
import pytest
from numba.core import cgutils

from beatwire.stream.compiled.intrinsics import LANES, STACK_FLOATS, dot, floats_at, stack_floats
from beatwire.stream.compiled.jit import python_kernel

MOVED = "numba's internals have moved: mend beatwire/stream/compiled/intrinsics.py"


@pytest.mark.parametrize("name", ["alloca_once", "for_range_slice"])
def test_cgutils_still_has_what_we_use(name):
    assert hasattr(cgutils, name), MOVED


def test_dot_agrees_with_numpy_at_any_offset():
    a, b = np.random.default_rng(0).normal(size=(2, 100)).astype(np.float32)
    product = python_kernel(lambda a, i, b, j, length: dot(a, i, b, j, length))
    for i, j, length in [(0, 0, 0), (0, 0, LANES), (3, 5, 9 * LANES)]:
        expected = a[i : i + length] @ b[j : j + length]
        assert product(a, i, b, j, length) == pytest.approx(expected, abs=1e-4), MOVED


def test_floats_pass_from_an_address_through_the_stack():
    @python_kernel
    def reverse(address, result):
        source, stack = floats_at(address), stack_floats()
        for place in range(STACK_FLOATS):
            stack[place] = source[place]
        for place in range(STACK_FLOATS):
            result[place] = stack[STACK_FLOATS - 1 - place]

    values, result = np.arange(STACK_FLOATS, dtype=np.float32), np.zeros(STACK_FLOATS, np.float32)
    reverse(values.ctypes.data, result)
    assert np.array_equal(result, values[::-1]), MOVED
