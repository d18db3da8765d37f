"""The steps of reflected Halpern PDHG: one kernel for each update, and one that runs many whole steps.

One PDHG step T on x = (Z, Y, u, v), with the primal weight ρ and diagonal step sizes τ, σ and κ/(partners), is

    Z⁺ = max(0, Z − (τ/ρ)·(L*(Y) + λD + u_i + v_j)),    E = 2Z⁺ − Z            step_variables
    W = Y + ρσ·L(E)                                                            push_terms
    Y⁺ = Π(W), the projection on the dual ball                                 step_terms
    u⁺_i = u_i + ρκ·(Σ_j E_ij − 1) / (partners of i),  and v likewise          step_marginals

The iterate then moves to a reflection of the step, pulled towards the *anchor*, which is the point of the last restart:

    x ← weight·(2T(x) − x) + (1 − weight)·anchor,    weight = (j + 1)/(j + 2) after j earlier steps since that restart

See "Restarted Halpern PDHG for Linear Programming" (Lu and Yang), and for T "A First-Order Primal-Dual Algorithm for
Convex Problems with Applications to Imaging" (Chambolle and Pock).

A *recorded* step also stores T(x), which is what the certificate reads and a restart goes to. It returns two squared
distances in the metric of the preconditioner: `moved` from x to T(x), and `drift` from the anchor to T(x).

Spark calls the kernels one at a time. The local engine calls `take_steps`, which is made of the same kernels and uses
each tile of a product while it is still in the cache.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ...jit.decorators import also_compiled, inlined, kernel
from ...jit.dual_ball import narrow, shrink, start_search
from ...jit.simd import (
    WIDTH,
    Vector,
    absolute,
    aligned_zeros,
    copysign,
    like,
    load,
    maximum,
    splat,
    store,
    total,
    where_less,
)
from ...jit.team import Team, meet
from ...numerics import Floats, Ints
from .dual_ball import measure_ball
from .layout import RowLayout, add_to_columns, by_column, known_dense, part_at, preconditioner_at, sizes_at
from .products import SylvesterOperator, finish_product, goes_by_strips, mix_by_strips, multiply


class PdhgStep(NamedTuple):
    """The scalars of one step.

    Attributes
    ----------
    rho
        The primal weight ρ, which divides the primal step sizes and multiplies the dual ones.
    q
        The exponent of the dual norm.
    since_restart
        The number of earlier steps since the last restart.
    record
        Whether to store T(x) and measure its distances.
    """

    rho: float
    q: float
    since_restart: int
    record: bool


class HalpernIterate(NamedTuple):
    """The three arrays of one component of x: of Z, of Y, or of the duals u and v together.

    Attributes
    ----------
    current
        The iterate. For Z it holds E instead: see `step_variables`.
    anchor
        The iterate at the last restart.
    stepped
        T(x) at the last recorded step. Between those it is scratch space: for W, and for a product by strips.
    """

    current: Floats
    anchor: Floats
    stepped: Floats


class Marginals(NamedTuple):
    """The constraints that rows and columns of Z sum to 1: first the rows', then the columns'.

    Attributes
    ----------
    size
        How many nodes each stands for. A constraint of size 0 is skipped.
    preconditioner
        The inverse of its dual's step size: the number of a node's partners, divided by κ.
    """

    size: Floats
    preconditioner: Floats


@also_compiled
def halpern_weight(steps: int) -> float:
    """Return the weight of the reflected step against the anchor, for the step with this number since the restart."""
    return steps / (steps + 1.0)


@inlined
def _unrecorded(step: PdhgStep, q: float) -> PdhgStep:
    """Return the step with `record` false and this q, as constants that the compiler can specialise a loop on."""
    return PdhgStep(step.rho, q, step.since_restart, False)


@inlined
def _step_variables(
    layout: RowLayout, first: int, last: int, step: PdhgStep, gradient: Floats, origin: int, cost: Floats,
    z: HalpernIterate, u: Floats, v: Floats, row_sums: Floats, column_sums: Floats, out: Floats,
) -> tuple[float, float]:  # fmt: skip
    """Compute `step_variables`. It is inlined there once for each common case."""
    weight = halpern_weight(step.since_restart)
    inverse_rho = 1.0 / step.rho
    moved = drift = splat(0.0)
    for row in range(first, last):
        start, row_size, row_preconditioner, row_dual = (
            layout.starts[row],
            layout.row_size[row],
            layout.row_preconditioner[row],
            u[row],
        )
        row_sum = like(out, 0.0)
        for k in range(start, layout.starts[row + 1], WIDTH):
            sizes = sizes_at(layout, k, start)
            preconditioner = preconditioner_at(layout, row_preconditioner, k, start)
            anchor = load(z.anchor, k)
            old = weight * load(z.current, k) + (1.0 - weight) * anchor
            slope = load(gradient, k - origin) + row_dual + by_column(layout, v, k, start)
            if len(cost):
                slope += like(out, load(cost, k))
            new = where_less(0.0, sizes, maximum(old - slope * inverse_rho / preconditioner, 0.0), 0.0)
            reflected = 2.0 * new - old
            store(out, k, reflected)
            row_sum += sizes * reflected
            add_to_columns(layout, column_sums, k, start, row_size * reflected)
            if step.record:
                store(z.stepped, k, new)
                weights = sizes * preconditioner * row_size
                moved += weights * (new - old) * (new - old)
                drift += weights * (new - anchor) * (new - anchor)
        row_sums[row] = total(row_sum)
    return total(moved), total(drift)


@kernel
def step_variables(
    layout: RowLayout, first: int, last: int, step: PdhgStep, gradient: Floats, origin: int, cost: Floats,
    z: HalpernIterate, u: Floats, v: Floats, row_sums: Floats, column_sums: Floats, out: Floats,
) -> tuple[float, float]:  # fmt: skip
    """Take the primal step on these rows, where `gradient` is L*(Y). Return `moved` and `drift`, if it is recorded.

    `z.current` holds the last E = 2Z⁺ − Z. That is also the reflection 2T(x) − x, so Z follows from it and the anchor,
    and needs no array of its own. The new E goes to `out`, which may be `z.current`. Its row sums are written to
    `row_sums`, and its column sums are added to `column_sums`. `v` must have the precision of `out`. An empty `cost`
    stands for zeros.
    """
    dense, plain = known_dense(layout), _unrecorded(step, step.q)
    if layout.dense and not step.record and not len(cost):
        no_cost = cost[:0]
        return _step_variables(
            dense, first, last, plain, gradient, origin, no_cost, z, u, v, row_sums, column_sums, out
        )
    if layout.dense and not step.record:
        return _step_variables(dense, first, last, plain, gradient, origin, cost, z, u, v, row_sums, column_sums, out)
    return _step_variables(layout, first, last, step, gradient, origin, cost, z, u, v, row_sums, column_sums, out)


@kernel
def step_marginals(marginals: Marginals, step: PdhgStep, sums: Floats, duals: HalpernIterate) -> tuple[float, float]:
    """Take the step of u and v in place, from the row and column `sums` of E. Return `moved` and `drift`."""
    weight = halpern_weight(step.since_restart + 1)
    moved = drift = 0.0
    for k in range(len(sums)):
        if marginals.size[k] > 0.0:
            change = step.rho * (sums[k] - 1.0) / marginals.preconditioner[k]
            new = duals.current[k] + change
            duals.stepped[k] = new
            duals.current[k] = weight * (new + change) + (1.0 - weight) * duals.anchor[k]
            moved += marginals.size[k] * marginals.preconditioner[k] * change**2
            drift += marginals.size[k] * marginals.preconditioner[k] * (new - duals.anchor[k]) ** 2
    return moved, drift


@inlined
def _pushed(y: Vector, rho: float, product: Vector, preconditioner: Vector) -> Vector:
    """Return W = Y + ρσ·L(E), the point to be projected, where `product` is L(E)."""
    return y + rho * product / preconditioner


@kernel
def push_terms(
    layout: RowLayout, first: int, last: int, rho: float, y: Floats, product: Floats, origin: int, w: Floats
) -> None:
    """Take the dual ascent step on these rows: write W = Y + ρσ·L(E) to `w`, where `product` is L(E)."""
    for part in range(first * layout.layers, last * layout.layers):
        row, begin, end = part_at(layout, part)
        start, row_preconditioner = layout.starts[row], layout.row_preconditioner[part]
        for k in range(begin, end, WIDTH):
            preconditioner = preconditioner_at(layout, row_preconditioner, k, start)
            store(w, k, _pushed(load(y, k), rho, load(product, k - origin), preconditioner))


@inlined
def _step_terms(
    layout: RowLayout, first: int, last: int, step: PdhgStep, mu: float, w: Floats, origin: int, y: HalpernIterate,
    out: Floats, pushes: bool,
) -> tuple[float, float]:  # fmt: skip
    """Project W with this μ, write the next Y to `out`, and return `moved` and `drift` if the step is recorded.

    With `pushes`, `w` holds L(E), and W is computed on the way.
    """
    weight = halpern_weight(step.since_restart + 1)
    moved = drift = splat(0.0)
    for part in range(first * layout.layers, last * layout.layers):
        row, begin, end = part_at(layout, part)
        start, row_size, row_preconditioner = layout.starts[row], layout.row_size[row], layout.row_preconditioner[part]
        for k in range(begin, end, WIDTH):
            preconditioner = preconditioner_at(layout, row_preconditioner, k, start)
            old, anchor = load(y.current, k), load(y.anchor, k)
            pushed = _pushed(old, step.rho, load(w, k - origin), preconditioner) if pushes else load(w, k - origin)
            new = copysign(shrink(absolute(pushed), preconditioner, mu, step.q)[0], pushed)
            store(out, k, weight * (2.0 * new - old) + (1.0 - weight) * anchor)
            if step.record:
                store(y.stepped, k, new)
                weights = sizes_at(layout, k, start) * preconditioner * row_size
                moved += weights * (new - old) * (new - old)
                drift += weights * (new - anchor) * (new - anchor)
    return total(moved), total(drift)


@kernel
def step_terms(
    layout: RowLayout,
    first: int,
    last: int,
    step: PdhgStep,
    mu: float,
    w: Floats,
    origin: int,
    y: HalpernIterate,
    out: Floats,
) -> tuple[float, float]:
    """Project these rows of W with the μ that the search found, and write the next Y to `out`.

    Return `moved` and `drift`, if the step is recorded. `out` may be `y.current`, and `w` may be `y.stepped`.
    """
    if layout.dense and not step.record and step.q == 2.0:
        return _step_terms(known_dense(layout), first, last, _unrecorded(step, 2.0), mu, w, origin, y, out, False)
    if layout.dense and not step.record and step.q == math.inf:
        return _step_terms(known_dense(layout), first, last, _unrecorded(step, math.inf), mu, w, origin, y, out, False)
    return _step_terms(layout, first, last, step, mu, w, origin, y, out, False)


@kernel
def step_separable_terms(
    layout: RowLayout, first: int, last: int, step: PdhgStep, product: Floats, origin: int, y: HalpernIterate
) -> tuple[float, float]:
    """Take the whole step of Y in one pass, from `product` = L(E), at p = 1.

    The dual ball is then a box, so the projection clips each entry and needs no search for μ.
    """
    if layout.dense and not step.record:
        dense, plain = known_dense(layout), _unrecorded(step, math.inf)
        return _step_terms(dense, first, last, plain, 0.0, product, origin, y, y.current, True)
    clipping = PdhgStep(step.rho, math.inf, step.since_restart, step.record)
    return _step_terms(layout, first, last, clipping, 0.0, product, origin, y, y.current, True)


@kernel
def push_rows(
    terms: RowLayout, first: int, last: int, step: PdhgStep, mu: float, forward: SylvesterOperator, reflected: Floats,
    y: HalpernIterate, work: Floats, tile: Floats, by_strips: bool,
) -> tuple[float, float]:  # fmt: skip
    """Write W to `y.stepped` for these rows, a tile of L(E) at a time, and return its mass and fall at μ.

    At p = 1 this takes the whole step of Y instead, and returns `moved` and `drift`. With `by_strips`, `y.stepped`
    already holds AE.
    """
    first_sum = second_sum = 0.0
    for top in range(first, last, forward.tile_rows):
        end = min(top + forward.tile_rows, last)
        origin = terms.starts[top]
        if by_strips:
            finish_product(terms, top, end, work, forward, reflected, y.stepped, tile)
        else:
            multiply(terms, top, end, work, forward, reflected, tile, origin)
        if step.q == math.inf:
            of_tile = step_separable_terms(terms, top, end, step, tile, origin, y)
        else:
            push_terms(terms, top, end, step.rho, y.current, tile, origin, y.stepped)
            of_tile = measure_ball(terms, top, end, y.stepped, mu, step.q)
        first_sum += of_tile[0]
        second_sum += of_tile[1]
    return first_sum, second_sum


class TeamBuffers(NamedTuple):
    """The arrays through which the threads of a team exchange partial results inside a kernel.

    Attributes
    ----------
    barrier
        The counters of the team's barrier.
    cuts
        Each member's first row, and then the number of rows.
    sums
        A number for each row and then each column, such as the marginal sums of E.
    column_sums
        A row for each member, with the column sums over its own rows.
    column_duals
        A row for each member, with its copy of v in the precision of the iterates.
    ball
        A row for each member, with its mass and fall in the search for μ. Rows are a cache line long.
    """

    barrier: Ints
    cuts: Ints
    sums: Floats
    column_sums: Floats
    column_duals: Floats
    ball: Floats

    @classmethod
    def of(cls, team: Team, cuts: Ints, rows: int, width: int, dtype: Any) -> "TeamBuffers":
        """Allocate the buffers of a team, for a block of `rows` rows and `width` columns."""
        column_sums, column_duals = aligned_zeros(2 * team.members * width, dtype).reshape(2, team.members, width)
        return cls(team.barrier, cuts, np.zeros(rows + width), column_sums, column_duals, np.zeros((team.members, 8)))


@kernel
def search_mu_in_team(
    member: int, buffers: TeamBuffers, terms: RowLayout, w: Floats, mu: float, q: float, mass: float, fall: float
) -> float:
    """Return the μ that projects W on the dual ball. Every member must call this, and all get the same μ.

    The search takes Newton steps inside a bracket, starting from `mu`. `mass` and `fall` are those of this member's
    rows at that value.
    """
    members = len(buffers.cuts) - 1
    search = start_search(mu)
    while True:
        buffers.ball[member, 0], buffers.ball[member, 1] = mass, fall
        meet(buffers.barrier, members)
        mass = fall = 0.0
        for other in range(members):
            mass += buffers.ball[other, 0]
            fall += buffers.ball[other, 1]
        search = narrow(search, mass, fall, q)
        if search.done:
            return search.mu
        mass, fall = measure_ball(terms, buffers.cuts[member], buffers.cuts[member + 1], w, search.mu, q)
        meet(buffers.barrier, members)


@kernel
def take_steps(
    member: int,
    count: int,
    schedule: PdhgStep,
    mu: float,
    variables: RowLayout,
    terms: RowLayout,
    forward: SylvesterOperator,
    adjoint: SylvesterOperator,
    marginals: Marginals,
    cost: Floats,
    z: HalpernIterate,
    y: HalpernIterate,
    duals: HalpernIterate,
    buffers: TeamBuffers,
    work: Floats,
    tile: Floats,
) -> tuple[float, float, float, float, float]:
    """Take `count` whole steps in place, on this member's rows. Every member of the team must call this.

    `schedule` describes the first step, except that its `record` applies to the last. `mu` starts the first search.
    `work` and `tile` are this member's scratch space. Return the last μ, and this member's share of the last step's
    distances: the primal `moved` and `drift`, then the dual ones.
    """
    members = len(buffers.cuts) - 1
    rows = len(variables.row_size)
    first, last = buffers.cuts[member], buffers.cuts[member + 1]
    width = len(variables.column_size)
    u, v = duals.current[:rows], buffers.column_duals[member][:width]
    sums, column_sums = buffers.sums[: rows + width], buffers.column_sums[member][:width]
    separable = schedule.q == math.inf
    height, by_strips = forward.tile_rows, goes_by_strips(variables, adjoint, y.current)
    primal_moved = primal_drift = dual_moved = dual_drift = 0.0
    for done in range(count):
        step = PdhgStep(schedule.rho, schedule.q, schedule.since_restart + done, schedule.record and done == count - 1)
        primal_moved = primal_drift = dual_moved = dual_drift = 0.0
        # The primal step, a tile of L*(Y) at a time.
        for column in range(width):
            column_sums[column] = 0.0
            v[column] = duals.current[rows + column]
        if by_strips:
            mix_by_strips(member, members, adjoint, y.current, work, z.stepped)
            meet(buffers.barrier, members)
        for top in range(first, last, height):
            end = min(top + height, last)
            origin = variables.starts[top]
            if by_strips:
                finish_product(variables, top, end, work, adjoint, y.current, z.stepped, tile)
            else:
                multiply(variables, top, end, work, adjoint, y.current, tile, origin)
            moved, drift = step_variables(
                variables, top, end, step, tile, origin, cost, z, u, v, sums, column_sums, z.current
            )
            primal_moved += moved
            primal_drift += drift
        meet(buffers.barrier, members)

        # The dual steps: one member takes that of u and v, and all take that of Y, a tile of L(E) at a time.
        if member == 0:
            for column in range(width):
                for other in range(1, members):
                    column_sums[column] += buffers.column_sums[other, column]
                sums[rows + column] = column_sums[column]
            dual_moved, dual_drift = step_marginals(marginals, step, sums, duals)
        if by_strips:
            mix_by_strips(member, members, forward, z.current, work, y.stepped)
            meet(buffers.barrier, members)
        first_sum, second_sum = push_rows(terms, first, last, step, mu, forward, z.current, y, work, tile, by_strips)
        if not separable:
            mu = search_mu_in_team(member, buffers, terms, y.stepped, mu, step.q, first_sum, second_sum)
            first_sum, second_sum = step_terms(terms, first, last, step, mu, y.stepped, 0, y, y.current)
        dual_moved += first_sum
        dual_drift += second_sum
        meet(buffers.barrier, members)
    return mu, primal_moved, primal_drift, dual_moved, dual_drift
