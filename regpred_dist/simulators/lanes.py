"""Sixteen numbers that move as one: an explicit SIMD value for Numba kernels.

Numba's auto-vectoriser keeps a loop's state in memory and gives up silently. With this type the
coefficients stay in registers, LLVM maps the lanes onto whatever the CPU has (AVX-512, AVX2, NEON),
and the order of every rounding is fixed, so the CUDA kernels can repeat it.

``+ - * /`` work lane by lane. Everything here can be called from compiled code only.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, overload, register_model

WIDTH = 16

# Callers leave out the first argument, the typing context, which Numba's annotations overlook.
intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = extending.intrinsic


class _Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(name=f"Lanes({dtype})")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _Lanes) -> None:
        element = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, WIDTH))


def _address(context: Any, builder: Any, array_type: Any, array: Any, row: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    vector = context.get_value_type(_Lanes(array_type.dtype))
    first = builder.gep(data, [builder.mul(row, row.type(WIDTH))])
    return builder.bitcast(first, vector.as_pointer())


def _broadcast(builder: Any, value: Any) -> Any:
    index = ir.IntType(32)
    empty = ir.Constant(ir.VectorType(value.type, WIDTH), None)
    first = builder.insert_element(empty, value, index(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(index, WIDTH), None))


@intrinsic
def load(_: Any, array: Any, row: Any) -> Any:
    """Load one row of a C-contiguous array, seen as ``[row, WIDTH]``, with no bounds check."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, array, *args), align=4)

    return (_Lanes(array.dtype)(array, types.intp), emit) if array.layout == "C" else None


@intrinsic
def store(_: Any, array: Any, row: Any, value: Any) -> Any:
    """Write lanes into a row of an array."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, array, *args[:2]), align=4)

    signature = types.none(array, types.intp, _Lanes(array.dtype))
    return (signature, emit) if array.layout == "C" else None


@intrinsic
def fill(_: Any, like: Any, value: Any) -> Any:
    """Return `value` in every lane, in the precision of the lanes or the array `like`."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return _broadcast(builder, context.cast(builder, args[1], value, like.dtype))

    return _Lanes(like.dtype)(like, value), emit


@intrinsic
def narrow(_: Any, value: Any) -> Any:
    """Round float64 lanes to float32."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.fptrunc(args[0], context.get_value_type(signature.return_type))

    return _Lanes(types.float32)(value), emit


@intrinsic
def local(_: Any, size: Any) -> Any:
    """Reserve float64 numbers on the stack. If `size` is a constant, they stay in registers."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.alloca(ir.DoubleType(), args[0])

    return types.CPointer(types.float64)(types.intp), emit


def _call(name: str, lanes: _Lanes, count: int) -> Any:
    def emit(_: Any, builder: Any, __: Any, args: Any) -> Any:
        kind = ir.FunctionType(args[0].type, [args[0].type] * count)
        symbol = f"llvm.{name}.v{WIDTH}f{lanes.dtype.bitwidth}"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, symbol), args)

    return lanes(*[lanes] * count), emit


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """Compute ``a * b + c`` with a single rounding."""
    return _call("fma", a, 3)


@intrinsic
def sqrt(_: Any, a: Any) -> Any:
    """Return the square root of each lane."""
    return _call("sqrt", a, 1)


@intrinsic
def absolute(_: Any, a: Any) -> Any:
    """Return the absolute value of each lane."""
    return _call("fabs", a, 1)


def _bound(comparison: str) -> Any:
    def emit(_: Any, builder: Any, __: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered(comparison, *args), args[1], args[0])

    return intrinsic(lambda _, a, bound: (a(a, a), emit))


# Both keep a NaN, so that divergence is not hidden.
at_least = _bound("<")
at_most = _bound(">")


def _define(function: Callable[..., Any], instruction: str) -> None:
    def emit(_: Any, builder: Any, __: Any, args: Any) -> Any:
        return getattr(builder, instruction)(*args)

    lanewise = intrinsic(lambda _, a, b: (a(a, a), emit))

    @overload(function)
    def _(a, b):  # type: ignore[no-untyped-def]  # Numba compares this signature to the lambda's
        return (lambda a, b: lanewise(a, b)) if isinstance(a, _Lanes) and a == b else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
