"""Eight doubles as one value in compiled code.

LLVM does not vectorise loops with a sparse inner sum or a root search by itself, so kernels say it outright.
`+ - * /` work between lanes and scalars. Nothing here checks an index.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from ..arrays import Floats

WIDTH = 8
Lanes = Any

_I32, _I64, _DOUBLE = ir.IntType(32), ir.IntType(64), ir.DoubleType()
_VECTOR, _BITS = ir.VectorType(_DOUBLE, WIDTH), ir.VectorType(_I64, WIDTH)
_SUFFIX = f"v{WIDTH}f64"


def aligned_zeros(count: int) -> Floats:
    """Zeros that start on a cache line, so that no load of a padded row straddles two."""
    spare = np.zeros(count + WIDTH)
    skip = -spare.__array_interface__["data"][0] // 8 % WIDTH
    return spare[skip : skip + count]


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes_type: Any) -> None:
        super().__init__(manager, lanes_type, _VECTOR)


def _shuffle(builder: Any, left: Any, right: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(left, right, ir.Constant(ir.VectorType(_I32, WIDTH), order))


def _repeat(builder: Any, scalar: Any) -> Any:
    single = builder.insert_element(ir.Constant(ir.VectorType(scalar.type, WIDTH), None), scalar, _I32(0))
    return _shuffle(builder, single, single, [0] * WIDTH)


def _as_vectors(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    return [
        value if kind == _LANES else _repeat(builder, context.cast(builder, value, kind, types.float64))
        for value, kind in zip(values, signature.args, strict=True)
    ]


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    declared = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, declared, name), values)


def _define_operator(symbol: Any, instruction: str) -> None:
    type_callable(symbol)(lambda _: lambda left, right: _LANES if _LANES in (left, right) else None)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return getattr(builder, instruction)(*_as_vectors(context, builder, signature, values), flags=("contract",))

    for operands in ((_LANES, _LANES), (_LANES, types.Number), (types.Number, _LANES)):
        lower_builtin(symbol, *operands)(lower)


for _symbol, _instruction in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    _define_operator(getattr(operator, _symbol), _instruction)
    _define_operator(getattr(operator, "i" + _symbol), _instruction)


def _lanewise(emit: Callable[..., Any], arity: int, result: Any = _LANES) -> Any:
    """A compiled function of lanes or scalars, from a function that emits its instructions."""

    def typed(*kinds: Any) -> Any:
        return result(*kinds), lambda c, builder, sig, values: emit(builder, *_as_vectors(c, builder, sig, values))

    by_arity = {1: lambda _, a: typed(a), 2: lambda _, a, b: typed(a, b), 4: lambda _, a, b, c, d: typed(a, b, c, d)}
    return intrinsic(by_arity[arity])


def _where_less(builder: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", left, right), then, otherwise)


def _larger(builder: Any, left: Any, right: Any) -> Any:
    return _where_less(builder, right, left, left, right)


def _smaller(builder: Any, left: Any, right: Any) -> Any:
    return _where_less(builder, left, right, left, right)


def _across_lanes(combine: Callable[..., Any]) -> Any:
    def emit(builder: Any, value: Any) -> Any:
        for distance in (4, 2, 1):
            value = combine(builder, value, _shuffle(builder, value, value, [k ^ distance for k in range(WIDTH)]))
        return builder.extract_element(value, _I32(0))

    return _lanewise(emit, 1, types.float64)


def _llvm(name: str, arity: int) -> Any:
    return _lanewise(lambda builder, *values: _call(builder, f"llvm.{name}.{_SUFFIX}", _VECTOR, *values), arity)


def _shift_bits(direction: str) -> Any:
    def emit(builder: Any, value: Any) -> Any:
        shifted = getattr(builder, direction)(builder.bitcast(value, _BITS), ir.Constant(_BITS, [52] * WIDTH))
        if direction == "lshr":
            shifted = builder.or_(shifted, ir.Constant(_BITS, [0x433 << 52] * WIDTH))
        return builder.bitcast(shifted, _VECTOR)

    return _lanewise(emit, 1)


splat = _lanewise(lambda _, value: value, 1)
where_less = _lanewise(_where_less, 4)
maximum, minimum = _lanewise(_larger, 2), _lanewise(_smaller, 2)
absolute, sqrt, copysign = _llvm("fabs", 1), _llvm("sqrt", 1), _llvm("copysign", 2)
total = _across_lanes(lambda builder, left, right: builder.fadd(left, right))
greatest, least = _across_lanes(_larger), _across_lanes(_smaller)
# From 2**52 + k to the double whose exponent field is k, and back.
into_exponent, from_exponent = _shift_bits("shl"), _shift_bits("lshr")


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    return builder.gep(context.make_array(kind)(context, builder, array).data, [index])


def _vector_address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    return builder.bitcast(_address(context, builder, kind, array, index), _VECTOR.as_pointer())


@intrinsic
def at(_: Any, array: Any, index: Any) -> Any:
    """`array[index]` without the test for a negative index."""
    return array.dtype(array, types.int64), lambda c, builder, _, args: builder.load(_address(c, builder, array, *args))


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.load(_vector_address(context, builder, array, *args), align=8)

    return _LANES(array, types.int64), emit


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, args: Any) -> None:
        builder.store(args[2], _vector_address(context, builder, array, *args[:2]), align=8)

    return types.void(array, types.int64, _LANES), emit


@intrinsic
def gather(_: Any, array: Any, positions: Any, index: Any) -> Any:
    """`array[positions[index : index + WIDTH]]`."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        result = ir.Constant(_VECTOR, None)
        for lane in range(WIDTH):
            position = builder.load(_address(context, builder, positions, args[1], builder.add(args[2], _I64(lane))))
            entry = builder.load(_address(context, builder, array, args[0], position))
            result = builder.insert_element(result, entry, _I32(lane))
        return result

    return _LANES(array, positions, types.int64), emit


@intrinsic
def lane(_: Any, value: Any, index: Any) -> Any:
    return types.float64(_LANES, types.int64), lambda c, builder, _, args: builder.extract_element(*args)


@intrinsic
def transpose(_: Any, source: Any, start: Any, stride: Any, rows: Any, target: Any, to: Any, to_stride: Any) -> Any:
    """Copy a WIDTH × WIDTH square, transposed. Source rows from `rows` on repeat the last one."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> None:
        last = builder.sub(args[3], _I64(1))
        square = []
        for k in range(WIDTH):
            row = builder.select(builder.icmp_signed("<", _I64(k), last), _I64(k), last)
            index = builder.add(args[1], builder.mul(row, args[2]))
            square.append(builder.load(_vector_address(context, builder, source, args[0], index), align=8))
        for bit in (1, 2, 4):
            low = [WIDTH + (k ^ bit) if k & bit else k for k in range(WIDTH)]
            high = [WIDTH + k if k & bit else k ^ bit for k in range(WIDTH)]
            square = [
                _shuffle(builder, square[k & ~bit], square[k | bit], high if k & bit else low) for k in range(WIDTH)
            ]
        for k, column in enumerate(square):
            index = builder.add(args[5], builder.mul(_I64(k), args[6]))
            builder.store(column, _vector_address(context, builder, target, args[4], index), align=8)

    index = types.int64
    return types.void(source, index, index, index, target, index, index), emit
