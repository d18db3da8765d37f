"""The Triton kernel for a batch of small pairs: one program takes one pair's steps, with its state in registers.

Every pair is padded to SIZE × SIZE variables and to LAYERS layers, which are powers of two.
"""

from typing import Any, NamedTuple

import triton
import triton.language as tl

from ...jit.dual_ball import MultiplierSearch
from ..kernels import restarts
from .arithmetic import ball_measures, halpern, narrow, primal_step, projected, pushed, squared_distances
from .primitives import inf

_STEPS = tl.constexpr(restarts.STEPS_BETWEEN_CHECKS)


class PairArrays(NamedTuple):
    """The arrays of a batch, each with a first axis over its pairs.

    Attributes
    ----------
    forward_left, forward_right, adjoint_left, adjoint_right
        The `FullMatrices` of L and of L*.
    cost
        The scaled λD, infinite outside the support.
    z_preconditioner, y_preconditioner
        The inverse step size of each variable and of each term.
    marginals
        The sizes of the rows and of the columns, and then the inverse step sizes of their duals.
    z, y, u, v
        The three arrays of each `HalpernIterate`.
    """

    forward_left: Any
    forward_right: Any
    adjoint_left: Any
    adjoint_right: Any
    cost: Any
    z_preconditioner: Any
    y_preconditioner: Any
    marginals: Any
    z: Any
    y: Any
    u: Any
    v: Any


@triton.jit
def _matrix_at(array: tl.tensor, index: tl.tensor, HEIGHT: tl.constexpr, WIDTH: tl.constexpr) -> tl.tensor:
    """Return the addresses of one of an array's matrices."""
    return array + index * (HEIGHT * WIDTH) + tl.arange(0, HEIGHT)[:, None] * WIDTH + tl.arange(0, WIDTH)[None, :]


@triton.jit
def _dot(left: tl.tensor, right: tl.tensor) -> tl.tensor:
    """Multiply on the tensor cores, to the whole precision of the factors."""
    return tl.dot(left, right, input_precision="tf32x3" if left.dtype == tl.float32 else "ieee", out_dtype=left.dtype)


@triton.jit
def _resumed(array: tl.tensor, restarts: tl.tensor, HEIGHT: tl.constexpr, WIDTH: tl.constexpr) -> Any:
    """Load this pair's iterate and its anchor, which after a restart are both the last recorded step."""
    first = tl.program_id(0).to(tl.int64) * 3
    current = tl.load(_matrix_at(array, first + tl.where(restarts, 2, 0), HEIGHT, WIDTH))
    return current, tl.load(_matrix_at(array, first + tl.where(restarts, 2, 1), HEIGHT, WIDTH))


@triton.jit
def _save(array: tl.tensor, current: tl.tensor, anchor: tl.tensor, stepped: tl.tensor) -> None:
    """Store this pair's three arrays of an iterate."""
    first = tl.program_id(0).to(tl.int64) * 3
    tl.store(_matrix_at(array, first, current.shape[0], current.shape[1]), current)
    tl.store(_matrix_at(array, first + 1, current.shape[0], current.shape[1]), anchor)
    tl.store(_matrix_at(array, first + 2, current.shape[0], current.shape[1]), stepped)


@triton.jit
def _found_mu(w: tl.tensor, sizes: tl.tensor, preconditioner: tl.tensor, mu: tl.tensor, Q: tl.constexpr) -> tl.tensor:
    """Return the μ that projects W on the dual ball, by a search that starts at the last one."""
    search = MultiplierSearch(
        mu, tl.full((), -1.0, mu.dtype), tl.full((), inf, mu.dtype), tl.full((), 0, tl.int32), mu < 0
    )
    while not search.done:
        mass, fall = ball_measures(w, sizes, preconditioner, tl.cast(search.mu, w.dtype), Q)
        search = narrow(search, mass, fall, Q)
    return search.mu


@triton.jit
def step_pairs(
    measured: tl.tensor,
    arrays: PairArrays,
    states: tl.tensor,
    SIZE: tl.constexpr,
    LAYERS: tl.constexpr,
    Q: tl.constexpr,
) -> None:
    """Take each pair's steps up to its next restart check.

    A row of `states` has its ρ, its μ and its steps since the last restart. A row of `measured` gets its last μ and the
    last step's `SquaredDistances`.
    """
    pair = tl.program_id(0).to(tl.int64)
    SPAN: tl.constexpr = SIZE * LAYERS
    forward_left = tl.load(_matrix_at(arrays.forward_left, pair, SPAN, SIZE))
    forward_right = tl.load(_matrix_at(arrays.forward_right, pair, SIZE, SPAN))
    adjoint_left = tl.load(_matrix_at(arrays.adjoint_left, pair, SIZE, SPAN))
    adjoint_right = tl.load(_matrix_at(arrays.adjoint_right, pair, SPAN, SIZE))
    cost = tl.load(_matrix_at(arrays.cost, pair, SIZE, SIZE))
    z_preconditioner = tl.load(_matrix_at(arrays.z_preconditioner, pair, SIZE, SIZE))
    y_preconditioner = tl.load(_matrix_at(arrays.y_preconditioner, pair, SIZE, SPAN))
    row_size = tl.load(_matrix_at(arrays.marginals, 4 * pair, SIZE, 1))
    column_size = tl.load(_matrix_at(arrays.marginals, 4 * pair + 1, 1, SIZE))
    u_preconditioner = tl.load(_matrix_at(arrays.marginals, 4 * pair + 2, SIZE, 1))
    v_preconditioner = tl.load(_matrix_at(arrays.marginals, 4 * pair + 3, 1, SIZE))
    z_sizes = row_size * column_size
    y_sizes = row_size * tl.load(arrays.marginals + (4 * pair + 1) * SIZE + tl.arange(0, SPAN) % SIZE)[None, :]

    rho, mu = tl.load(states + 3 * pair).to(cost.dtype), tl.load(states + 3 * pair + 1)
    since_restart = tl.load(states + 3 * pair + 2).to(cost.dtype)
    z, z_anchor = _resumed(arrays.z, since_restart == 0, SIZE, SIZE)
    y, y_anchor = _resumed(arrays.y, since_restart == 0, SIZE, SPAN)
    u, u_anchor = _resumed(arrays.u, since_restart == 0, SIZE, 1)
    v, v_anchor = _resumed(arrays.v, since_restart == 0, 1, SIZE)

    for step in range(_STEPS):
        z_old = halpern(z, z_anchor, since_restart / (since_restart + 1.0))
        slope = _dot(adjoint_left, tl.reshape(y, (SPAN, SIZE))) - _dot(y, adjoint_right) + cost + u + v
        z_new = primal_step(z_old, slope, z_sizes, z_preconditioner, rho)
        z = 2.0 * z_new - z_old
        u_new = tl.where(row_size > 0, pushed(u, tl.sum(z * column_size, 1)[:, None] - 1.0, u_preconditioner, rho), 0.0)
        v_new = tl.where(column_size > 0, pushed(v, tl.sum(z * row_size, 0)[None, :] - 1.0, v_preconditioner, rho), 0.0)
        w = pushed(y, tl.reshape(_dot(forward_left, z), (SIZE, SPAN)) - _dot(z, forward_right), y_preconditioner, rho)
        if inf != Q:
            mu = _found_mu(w, y_sizes, y_preconditioner, mu, Q)
        y_new = projected(w, y_preconditioner, mu.to(w.dtype), Q)
        since_restart += 1.0
        weight = since_restart / (since_restart + 1.0)
        y_old, u_old, v_old = y, u, v
        y = halpern(2.0 * y_new - y, y_anchor, weight)
        u, v = halpern(2.0 * u_new - u, u_anchor, weight), halpern(2.0 * v_new - v, v_anchor, weight)
        if step == _STEPS - 1:
            z_moved, z_drift = squared_distances(z_new, z_old, z_anchor, z_sizes * z_preconditioner)
            y_moved, y_drift = squared_distances(y_new, y_old, y_anchor, y_sizes * y_preconditioner)
            u_moved, u_drift = squared_distances(u_new, u_old, u_anchor, row_size * u_preconditioner)
            v_moved, v_drift = squared_distances(v_new, v_old, v_anchor, column_size * v_preconditioner)
            tl.store(measured + 5 * pair, mu)
            tl.store(measured + 5 * pair + 1, z_moved)
            tl.store(measured + 5 * pair + 2, z_drift)
            tl.store(measured + 5 * pair + 3, y_moved + u_moved + v_moved)
            tl.store(measured + 5 * pair + 4, y_drift + u_drift + v_drift)
            _save(arrays.z, z, z_anchor, z_new)
            _save(arrays.y, y, y_anchor, y_new)
            _save(arrays.u, u, u_anchor, u_new)
            _save(arrays.v, v, v_anchor, v_new)
