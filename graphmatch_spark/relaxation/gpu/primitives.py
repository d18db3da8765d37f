"""Triton's versions of the names from `jit.simd` and `math` that `jit.dual_ball` is written with."""

import math
from typing import TypeAlias

import triton
import triton.language as tl

from ...jit import simd

Vector: TypeAlias = tl.tensor
TINY = tl.constexpr(simd.TINY)
inf = tl.constexpr(math.inf)


@triton.jit
def like(model: Vector, value: Vector) -> Vector:
    return (tl.zeros(model.shape, model.dtype) + value).to(model.dtype)


@triton.jit
def doubles(x: Vector) -> Vector:
    return x.to(tl.float64)


@triton.jit
def is_single(x: Vector) -> bool:
    return x.dtype == tl.float32


@triton.jit
def where_less(left: Vector, right: Vector, then: Vector, otherwise: Vector) -> Vector:
    return tl.where(left < right, then, otherwise)


@triton.jit
def minimum(x: Vector, y: Vector) -> Vector:
    return tl.where(x < y, x, y)


@triton.jit
def maximum(x: Vector, y: Vector) -> Vector:
    return tl.where(x > y, x, y)


@triton.jit
def greatest(x: Vector) -> Vector:
    return tl.max(x)


@triton.jit
def absolute(x: Vector) -> Vector:
    return tl.abs(x)


@triton.jit
def sqrt(x: Vector) -> Vector:
    return tl.sqrt(x)


@triton.jit
def exp(x: Vector) -> Vector:
    """Return eˣ, with the argument clipped to ±300 as on the CPU."""
    return tl.exp(maximum(minimum(x, 300.0), -300.0))


@triton.jit
def expm1(x: Vector) -> Vector:
    """Return eˣ − 1, with an absolute error of rounding, which is all that a Newton step needs."""
    return tl.exp(x) - 1.0


@triton.jit
def log(x: Vector) -> Vector:
    """Return the natural logarithm. Arguments below TINY count as TINY, as on the CPU."""
    return tl.log(maximum(x, like(x, TINY)))
