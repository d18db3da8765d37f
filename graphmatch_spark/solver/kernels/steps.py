"""One step T of the iteration, and the pull towards the last restart point that accelerates it.

x ← keep·(2T(x) − x) + (1 − keep)·anchor. A recorded step also stores T(x) and returns two squared distances,
weighted by the loads: `moved` from x to T(x), and `drift` from the anchor to T(x).
"""

import math
from typing import NamedTuple

from ...compiled.ball import shrink
from ...compiled.jit import inlined, kernel
from ...compiled.lanes import WIDTH, Lanes, absolute, copysign, like, load, maximum, splat, store, total, where_less
from ...numerics.arrays import Floats
from .layout import Layout, add_to_columns, by_column, known_dense, loads_at, part_at, sizes_at


class Step(NamedTuple):
    rho: float
    q: float
    since_restart: int
    record: bool


class Iterate(NamedTuple):
    """The three arrays that each part of x needs."""

    current: Floats
    anchor: Floats
    stepped: Floats


class Marginals(NamedTuple):
    """The row constraints, then the column constraints: how many nodes each stands for, and its load."""

    size: Floats
    load: Floats


@inlined
def _keep(steps: int) -> float:
    return steps / (steps + 1.0)


@inlined
def _unrecorded(step: Step, q: float) -> Step:
    return Step(step.rho, q, step.since_restart, False)


@inlined
def _step_variables(
    layout: Layout, first: int, last: int, step: Step, gradient: Floats, origin: int, cost: Floats, z: Iterate,
    u: Floats, v: Floats, row_sums: Floats, column_sums: Floats, out: Floats,
) -> tuple[float, float]:  # fmt: skip
    keep = _keep(step.since_restart)
    inverse_rho = 1.0 / step.rho
    moved = drift = splat(0.0)
    for row in range(first, last):
        start, row_size, row_load, row_dual = layout.starts[row], layout.row_size[row], layout.row_load[row], u[row]
        row_sum = like(out, 0.0)
        for k in range(start, layout.starts[row + 1], WIDTH):
            sizes = sizes_at(layout, k, start)
            loads = loads_at(layout, row_load, k, start)
            anchor = load(z.anchor, k)
            old = keep * load(z.current, k) + (1.0 - keep) * anchor
            slope = load(gradient, k - origin) + row_dual + by_column(layout, v, k, start)
            if len(cost):
                slope += like(out, load(cost, k))
            new = where_less(0.0, sizes, maximum(old - slope * inverse_rho / loads, 0.0), 0.0)
            reflected = 2.0 * new - old
            store(out, k, reflected)
            row_sum += sizes * reflected
            add_to_columns(layout, column_sums, k, start, row_size * reflected)
            if step.record:
                store(z.stepped, k, new)
                weights = sizes * loads * row_size
                moved += weights * (new - old) * (new - old)
                drift += weights * (new - anchor) * (new - anchor)
        row_sums[row] = total(row_sum)
    return total(moved), total(drift)


@kernel
def step_variables(
    layout: Layout, first: int, last: int, step: Step, gradient: Floats, origin: int, cost: Floats, z: Iterate,
    u: Floats, v: Floats, row_sums: Floats, column_sums: Floats, out: Floats,
) -> tuple[float, float]:  # fmt: skip
    """The consensus step. `z.current` holds E = 2Z⁺ − Z, from which Z follows, so Z needs no array of its own.

    The new E goes to `out`, which may be `z.current`. `v` has its precision.
    """
    dense, plain = known_dense(layout), _unrecorded(step, step.q)
    if layout.dense and not step.record and not len(cost):
        free = cost[:0]
        return _step_variables(dense, first, last, plain, gradient, origin, free, z, u, v, row_sums, column_sums, out)
    if layout.dense and not step.record:
        return _step_variables(dense, first, last, plain, gradient, origin, cost, z, u, v, row_sums, column_sums, out)
    return _step_variables(layout, first, last, step, gradient, origin, cost, z, u, v, row_sums, column_sums, out)


@kernel
def step_marginals(marginals: Marginals, step: Step, sums: Floats, duals: Iterate) -> tuple[float, float]:
    """The step of u and v, from the row and column sums of E."""
    keep = _keep(step.since_restart + 1)
    moved = drift = 0.0
    for k in range(len(sums)):
        if marginals.size[k] > 0.0:
            change = step.rho * (sums[k] - 1.0) / marginals.load[k]
            new = duals.current[k] + change
            duals.stepped[k] = new
            duals.current[k] = keep * (new + change) + (1.0 - keep) * duals.anchor[k]
            moved += marginals.size[k] * marginals.load[k] * change**2
            drift += marginals.size[k] * marginals.load[k] * (new - duals.anchor[k]) ** 2
    return moved, drift


@inlined
def _pushed(y: Lanes, rho: float, product: Lanes, loads: Lanes) -> Lanes:
    """W = Y + ρσ·L(E), the point to be projected."""
    return y + rho * product / loads


@kernel
def push_terms(
    layout: Layout, first: int, last: int, rho: float, y: Floats, product: Floats, origin: int, w: Floats
) -> None:
    for part in range(first * layout.layers, last * layout.layers):
        row, begin, end = part_at(layout, part)
        start, row_load = layout.starts[row], layout.row_load[part]
        for k in range(begin, end, WIDTH):
            loads = loads_at(layout, row_load, k, start)
            store(w, k, _pushed(load(y, k), rho, load(product, k - origin), loads))


@inlined
def _step_terms(
    layout: Layout, first: int, last: int, step: Step, mu: float, w: Floats, origin: int, y: Iterate, out: Floats,
    pushes: bool,
) -> tuple[float, float]:  # fmt: skip
    keep = _keep(step.since_restart + 1)
    moved = drift = splat(0.0)
    for part in range(first * layout.layers, last * layout.layers):
        row, begin, end = part_at(layout, part)
        start, row_size, row_load = layout.starts[row], layout.row_size[row], layout.row_load[part]
        for k in range(begin, end, WIDTH):
            loads = loads_at(layout, row_load, k, start)
            old, anchor = load(y.current, k), load(y.anchor, k)
            pushed = _pushed(old, step.rho, load(w, k - origin), loads) if pushes else load(w, k - origin)
            new = copysign(shrink(absolute(pushed), loads, mu, step.q)[0], pushed)
            store(out, k, keep * (2.0 * new - old) + (1.0 - keep) * anchor)
            if step.record:
                store(y.stepped, k, new)
                weights = sizes_at(layout, k, start) * loads * row_size
                moved += weights * (new - old) * (new - old)
                drift += weights * (new - anchor) * (new - anchor)
    return total(moved), total(drift)


@kernel
def step_terms(
    layout: Layout, first: int, last: int, step: Step, mu: float, w: Floats, origin: int, y: Iterate, out: Floats
) -> tuple[float, float]:
    """Project W with the μ that the search found, and move Y. `out` may be `y.current`, and `w` `y.stepped`."""
    if layout.dense and not step.record and step.q == 2.0:
        return _step_terms(known_dense(layout), first, last, _unrecorded(step, 2.0), mu, w, origin, y, out, False)
    if layout.dense and not step.record and step.q == math.inf:
        return _step_terms(known_dense(layout), first, last, _unrecorded(step, math.inf), mu, w, origin, y, out, False)
    return _step_terms(layout, first, last, step, mu, w, origin, y, out, False)


@kernel
def step_separable_terms(
    layout: Layout, first: int, last: int, step: Step, product: Floats, origin: int, y: Iterate
) -> tuple[float, float]:
    """At p = 1 there is no search, so Y is pushed, projected and moved in one pass."""
    if layout.dense and not step.record:
        dense, plain = known_dense(layout), _unrecorded(step, math.inf)
        return _step_terms(dense, first, last, plain, 0.0, product, origin, y, y.current, True)
    clipping = Step(step.rho, math.inf, step.since_restart, step.record)
    return _step_terms(layout, first, last, clipping, 0.0, product, origin, y, y.current, True)
