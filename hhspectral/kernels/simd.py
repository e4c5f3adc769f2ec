"""Explicit vectors of doubles, and raw pointers, for Numba kernels.

LLVM's automatic vectoriser gives up on short rows of complex numbers and on recurrences that run across
sites. These types say what is wanted; LLVM maps them to whatever the processor has. Pointers keep reference
counting out of the inner loops. The caller must keep their arrays alive, so kernels take their scratch
space as arguments.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending
from numba.extending import models, register_model

from .internals import cgutils, types

Pointer = Any
Vector = Any
#: A tuple whose length, known when compiling, is the number of lanes.
Lanes = tuple[int, ...]

_DOUBLE, _INT = ir.DoubleType(), ir.IntType(32)

# Its type hints count the typing context among the arguments of every call.
intrinsic: Callable[[Any], Any] = extending.intrinsic


class _VectorType(types.Type):
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(name=f"float64x{width}")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _VectorType) -> None:
        super().__init__(manager, vector, ir.VectorType(_DOUBLE, vector.width))


def _integers(values: Any) -> Any:
    values = list(values)
    return ir.Constant(ir.VectorType(_INT, len(values)), values)


def _spread(builder: Any, value: Any, width: int) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, width), ir.Undefined)
    return builder.shuffle_vector(builder.insert_element(empty, value, _INT(0)), empty, _integers([0] * width))


def _address(builder: Any, start: Any, index: Any, width: int) -> Any:
    return builder.bitcast(builder.gep(start, [index]), ir.VectorType(_DOUBLE, width).as_pointer())


def _masked(builder: Any, action: str, width: int, index: Any, count: Any, before: list, after: list) -> Any:
    """A masked load or store of the complex numbers whose place, index + lane/2, lies in range(count)."""
    index, count = (_spread(builder, builder.trunc(value, _INT), width) for value in (index, count))
    mask = builder.icmp_unsigned("<", builder.add(index, _integers(n // 2 for n in range(width))), count)
    arguments = [*before, _INT(8), mask, *after]
    result = ir.VectorType(_DOUBLE, width) if action == "load" else ir.VoidType()
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    name = f"llvm.masked.{action}.v{width}f64.p0"
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


@intrinsic
def pointer(typing: Any, array: Any) -> Any:
    """The start of a contiguous array."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.make_array(array)(context, builder, arguments[0]).data

    return (types.CPointer(array.dtype)(array), emit) if array.layout == "C" else None


@intrinsic
def offset(typing: Any, start: Any, count: Any) -> Any:
    return start(start, types.intp), lambda context, builder, _, values: builder.gep(values[0], [values[1]])


@intrinsic
def splat(typing: Any, value: Any, lanes: Any) -> Any:
    width = len(lanes)
    signature = _VectorType(width)(types.float64, lanes)
    return signature, lambda context, builder, _, values: _spread(builder, values[0], width)


@intrinsic
def load(typing: Any, start: Any, index: Any, lanes: Any) -> Any:
    """The doubles from ``start[index]`` on. The pointer may be to real or complex numbers."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(builder, values[0], values[1], len(lanes)), align=8)

    return _VectorType(len(lanes))(start, types.intp, lanes), emit


@intrinsic
def load_singles(typing: Any, start: Any, index: Any, lanes: Any) -> Any:
    """The single-precision numbers from ``start[index]`` on, as doubles."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.VectorType(ir.FloatType(), len(lanes))
        singles = builder.load(builder.bitcast(builder.gep(values[0], [values[1]]), kind.as_pointer()), align=4)
        return builder.fpext(singles, ir.VectorType(_DOUBLE, len(lanes)))

    return _VectorType(len(lanes))(start, types.intp, lanes), emit


@intrinsic
def store(typing: Any, start: Any, index: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(builder, values[0], values[1], vector.width), align=8)

    return types.none(start, types.intp, vector), emit


@intrinsic
def load_within(typing: Any, row: Any, index: Any, count: Any, lanes: Any) -> Any:
    """Complex numbers from ``row[index]`` on, with zeros for those outside ``range(count)``."""
    width = len(lanes)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        zeros = ir.Constant(ir.VectorType(_DOUBLE, width), None)
        address = _address(builder, values[0], values[1], width)
        return _masked(builder, "load", width, values[1], values[2], [address], [zeros])

    return _VectorType(width)(row, types.intp, types.intp, lanes), emit


@intrinsic
def store_within(typing: Any, row: Any, index: Any, count: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _address(builder, values[0], values[1], vector.width)
        _masked(builder, "store", vector.width, values[1], values[2], [values[3], address], [])

    return types.none(row, types.intp, types.intp, vector), emit


@intrinsic
def prefetch(typing: Any, start: Any, index: Any) -> Any:
    """Start loading the cache line of ``start[index]``. Any address is allowed."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        arguments = [_address(builder, values[0], values[1], 1), _INT(0), _INT(3), _INT(1)]
        kind = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
        builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0"), arguments)

    return types.none(start, types.intp), emit


def _shuffle(source: Callable[[int, int], int]) -> Any:
    """An operation whose lane n is lane ``source(n, width)`` of two vectors laid end to end."""

    def shuffle(typing: Any, first: Any, second: Any) -> Any:
        order = _integers(source(lane, first.width) for lane in range(first.width))
        return first(first, second), lambda context, builder, _, values: builder.shuffle_vector(*values, order)

    return intrinsic(shuffle)


#: (a, b) → a1 b0 a3 b2 …
swap_pairs = _shuffle(lambda n, width: (n ^ 1) + width * (n % 2))
#: (a, b) → a0 b0 a2 b2 …, and a1 b1 a3 b3 …
even_lanes = _shuffle(lambda n, width: n - n % 2 + width * (n % 2))
odd_lanes = _shuffle(lambda n, width: (n | 1) + width * (n % 2))
#: (a, b) → the even, or the odd, pairs of lanes of a and then of b
even_pairs = _shuffle(lambda n, width: 2 * n - n % 2)
odd_pairs = _shuffle(lambda n, width: 2 * n - n % 2 + 2)


def _folded(builder: Any, vector: Any, lanes: int) -> Any:
    """Its halves are added until that many ``lanes`` are left."""
    while (width := vector.type.count // 2) >= lanes:
        halves = (_integers(range(start, start + width)) for start in (0, width))
        vector = builder.fadd(*(builder.shuffle_vector(vector, vector, half) for half in halves))
    return vector


@intrinsic
def total(typing: Any, vector: Any) -> Any:
    """The sum of the lanes."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.extract_element(_folded(builder, values[0], 1), _INT(0))

    return types.float64(vector), emit


@intrinsic
def total_of_pairs(typing: Any, vector: Any) -> Any:
    """The sum of the complex numbers that the lanes hold."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        number, pair = context.make_complex(builder, types.complex128), _folded(builder, values[0], 2)
        number.real, number.imag = (builder.extract_element(pair, _INT(lane)) for lane in range(2))
        return number._getvalue()

    return types.complex128(vector), emit


@intrinsic
def magnitude(typing: Any, vector: Any) -> Any:
    """The absolute value of each lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(values[0].type, [values[0].type])
        return builder.call(
            cgutils.get_or_insert_function(builder.module, kind, f"llvm.fabs.v{vector.width}f64"), values
        )

    return vector(vector), emit


def caller(*kinds: Any) -> Any:
    """Gives ``call(address, arguments)``, for a ``routine`` with arguments of these types."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        given = cgutils.unpack_tuple(builder, values[1])
        function = ir.FunctionType(ir.VoidType(), [each.type for each in given])
        builder.call(builder.inttoptr(values[0], function.as_pointer()), given)

    def call(typing: Any, address: Any, arguments: Any) -> Any:
        return types.none(types.intp, types.Tuple(kinds)), emit

    return intrinsic(call)


def _define_arithmetic(instruction: str, *operators: Any) -> None:
    def typer(left: Any, right: Any) -> Any:
        return right if isinstance(right, _VectorType) else None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (left, right), (first, second) = signature.args, values
        if not isinstance(left, _VectorType):
            first = _spread(builder, context.cast(builder, first, left, types.float64), right.width)
        return getattr(builder, instruction)(first, second, flags=("contract",))

    for each in operators:
        extending.type_callable(each)(lambda _: typer)
        for left in (_VectorType, types.Number):
            extending.lower_builtin(each, left, _VectorType)(emit)


_define_arithmetic("fadd", operator.add, operator.iadd)
_define_arithmetic("fsub", operator.sub, operator.isub)
_define_arithmetic("fmul", operator.mul)
_define_arithmetic("fdiv", operator.truediv)
