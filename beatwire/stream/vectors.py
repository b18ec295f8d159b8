"""Small numeric steps that the stages share."""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from beatwire.stream.findings import RING, WRAP, Trace
from beatwire.stream.jit import kernel

LANES = 8
TINY = 1e-300  # keeps 0 / 0 at 0, and is far below any signal

# A ring repeats its first samples past its end, so that any window this long is contiguous.
MIRROR = 144
RING_FIELD = ("f4", RING + MIRROR)


@intrinsic
def _dot(_context: Any, a: Any, a_start: Any, b: Any, b_start: Any, length: Any) -> Any:
    """Dot product of two runs in contiguous float32 arrays. `length` is a multiple of `LANES`.

    Spelled out in vector instructions, because LLVM unrolls loops this short into scalar code.
    """
    if a.dtype != types.float32 or b.dtype != types.float32:
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = ir.VectorType(ir.FloatType(), LANES)

        def load(argument: int, offset: Any) -> Any:
            array = context.make_array(signature.args[argument])(context, builder, values[argument])
            address = builder.gep(array.data, [builder.add(values[argument + 1], offset)])
            return builder.load(builder.bitcast(address, vector.as_pointer()), align=4)

        total = cgutils.alloca_once(builder, vector)
        builder.store(ir.Constant(vector, None), total)
        count = values[4].type
        with cgutils.for_range_slice(builder, count(0), values[4], count(LANES)) as (offset, _):
            product = builder.fmul(load(0, offset), load(2, offset), flags=["contract"])
            builder.store(builder.fadd(builder.load(total), product, flags=["contract"]), total)
        sums = builder.load(total)
        for half in (4, 2, 1):
            order = ir.Constant(ir.VectorType(ir.IntType(32), LANES), [k ^ half for k in range(LANES)])
            sums = builder.fadd(sums, builder.shuffle_vector(sums, sums, order))
        return builder.fpext(builder.extract_element(sums, ir.IntType(32)(0)), ir.DoubleType())

    return types.float64(a, types.int64, b, types.int64, types.int64), generate


dot: Callable[..., float] = _dot


@kernel
def store(ring: Trace, index: int, value: float) -> None:
    at = index & WRAP
    ring[at] = value
    if at < MIRROR:
        ring[at + RING] = value


@kernel
def balance(a: float, b: float) -> float:
    """Compare two positive amounts on a scale from -1 (a is nothing) to 1 (b is nothing)."""
    return (a - b) / (a + b + TINY)


@kernel
def cosine(product: float, energy_a: float, energy_b: float) -> float:
    return min(1.0, max(-1.0, product / (np.sqrt(max(energy_a * energy_b, 0.0)) + TINY)))  # type: ignore[no-any-return]


@kernel
def vertex(before: float, top: float, after: float) -> float:
    """How far from the middle of three samples their parabola peaks."""
    bend = before - 2 * top + after
    return min(0.5, max(-0.5, 0.5 * (before - after) / bend)) if bend != 0 else 0.0


@kernel
def replace_sorted(ordered: Any, old: float, new: float) -> None:
    """Swap one value of a sorted window for another, keeping it sorted."""
    at = 0
    for k in range(len(ordered)):
        at += ordered[k] < old
    while at > 0 and ordered[at - 1] > new:
        ordered[at] = ordered[at - 1]
        at -= 1
    while at + 1 < len(ordered) and ordered[at + 1] < new:
        ordered[at] = ordered[at + 1]
        at += 1
    ordered[at] = new
