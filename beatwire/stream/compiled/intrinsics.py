"""The few steps that are written in LLVM's own instructions, through numba's private `cgutils`."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 8
STACK_FLOATS = 1600  # the largest layer's weights, or its output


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


@intrinsic
def _stack_floats(_context: Any) -> Any:
    """Room on the caller's stack, so that no monitor has to carry it between calls."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return cgutils.alloca_once(builder, context.get_data_type(types.float32), size=STACK_FLOATS)

    return types.CPointer(types.float32)(), generate


@intrinsic
def _floats_at(_context: Any, address: Any) -> Any:
    """The float32 array at an address, which kernels have no other way to keep in their state."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], context.get_value_type(signature.return_type))

    return types.CPointer(types.float32)(types.intp), generate


@intrinsic
def _trailing_zeros(_context: Any, bits: Any) -> Any:
    """The position of the lowest bit that is set."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.cttz(values[0], ir.IntType(1)(0))

    return types.int64(types.int64), generate


trailing_zeros: Any = _trailing_zeros
stack_floats: Any = _stack_floats
floats_at: Any = _floats_at
