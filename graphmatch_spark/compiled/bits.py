"""Sets of up to 63 things as the bits of an integer."""

from typing import Any

from numba import types
from numba.extending import intrinsic

MOST_BITS = 63


@intrinsic
def count_bits(_: Any, bits: Any) -> Any:
    return types.int64(types.int64), lambda context, builder, _, args: builder.ctpop(args[0])


@intrinsic
def lowest_bit(_: Any, bits: Any) -> Any:
    """Its position, unsigned, so that using it as an index needs no check."""
    return types.uint64(types.int64), lambda context, builder, _, args: builder.cttz(
        args[0], context.get_constant(types.boolean, False)
    )


@intrinsic
def bit(_: Any, position: Any) -> Any:
    return types.int64(types.int64), lambda context, builder, _, args: builder.shl(args[0].type(1), args[0])
