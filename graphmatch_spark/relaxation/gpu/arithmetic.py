"""The formulas of a PDHG step on a tile of entries, which all the GPU's kernels share.

`kernels.pdhg` states the step, and the names here are its own. The projection on the dual ball is compiled from the
very source of the CPU's, with Triton's primitives in the place of the SIMD ones.
"""

from types import FunctionType
from typing import Any

import triton
import triton.language as tl

from ...jit import dual_ball
from . import primitives


def _compiled_by_triton(module: Any, *names: str) -> list[Any]:
    """Return Triton functions with the source of these numba functions, each of which may call the earlier ones."""
    constants = {name: tl.constexpr(value) for name, value in vars(module).items() if isinstance(value, int | float)}
    scope = vars(module) | constants | vars(primitives) | {"math": primitives, "abs": primitives.absolute}
    for name in names:
        scope[name] = triton.jit(FunctionType(getattr(module, name).py_func.__code__, scope))
    return [scope[name] for name in names]


_, shrink, narrow = _compiled_by_triton(dual_ball, "_root_for_any_q", "shrink", "narrow")


@triton.jit
def halpern(reflected: tl.tensor, anchor: tl.tensor, weight: tl.tensor) -> tl.tensor:
    """Return the reflected step, pulled towards the anchor."""
    return weight * reflected + (1.0 - weight) * anchor


@triton.jit
def primal_step(
    old: tl.tensor, slope: tl.tensor, sizes: tl.tensor, preconditioner: tl.tensor, rho: tl.tensor
) -> tl.tensor:
    """Return Z⁺, where `slope` is L*(Y) + λD + u + v. Padding has the size 0, and stays 0."""
    return tl.where(sizes > 0.0, tl.maximum(old - slope / (rho * preconditioner), 0.0), 0.0)


@triton.jit
def pushed(y: tl.tensor, product: tl.tensor, preconditioner: tl.tensor, rho: tl.tensor) -> tl.tensor:
    """Return W = Y + ρσ·L(E), where `product` is L(E)."""
    return y + rho * product / preconditioner


@triton.jit
def ball_measures(w: tl.tensor, sizes: tl.tensor, preconditioner: tl.tensor, mu: tl.tensor, Q: tl.constexpr) -> Any:
    """Return the tile's mass Σ y^q at this μ and its fall, in double precision."""
    y, power, rate = shrink(tl.abs(w), preconditioner, mu, Q)
    return tl.sum(sizes * power * y).to(tl.float64), Q * tl.sum(sizes * power * rate).to(tl.float64)


@triton.jit
def projected(w: tl.tensor, preconditioner: tl.tensor, mu: tl.tensor, Q: tl.constexpr) -> tl.tensor:
    """Return Y⁺, the projection of W on the dual ball with this μ."""
    size, _, _ = shrink(tl.abs(w), preconditioner, mu, Q)
    return tl.where(w < 0.0, -size, size)


@triton.jit
def squared_distances(new: tl.tensor, old: tl.tensor, anchor: tl.tensor, weights: tl.tensor) -> Any:
    """Return the tile's `moved` and `drift`, in double precision."""
    moved = tl.sum(weights * (new - old) * (new - old))
    return moved.to(tl.float64), tl.sum(weights * (new - anchor) * (new - anchor)).to(tl.float64)
