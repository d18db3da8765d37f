"""Many steps in one call, for the local engine. Each product is used while its tile is still in cache."""

import math
from typing import Any, NamedTuple

import numpy as np

from ...compiled.ball import narrow, start_search
from ...compiled.jit import kernel
from ...compiled.lanes import aligned_zeros
from ...compiled.team import Team, meet
from ...numerics.arrays import Floats, Ints
from .ball import measure_ball
from .layout import Layout
from .products import Operator, multiply
from .steps import (
    Iterate,
    Marginals,
    Step,
    push_terms,
    step_marginals,
    step_separable_terms,
    step_terms,
    step_variables,
)


class Shared(NamedTuple):
    """What the members of a team exchange. `column_sums`, `column_duals` and `ball` have a row for each member."""

    barrier: Ints
    cuts: Ints
    sums: Floats
    column_sums: Floats
    column_duals: Floats
    ball: Floats

    @classmethod
    def of(cls, team: Team, cuts: Ints, rows: int, width: int, dtype: Any) -> "Shared":
        column_sums, column_duals = aligned_zeros(2 * team.members * width, dtype).reshape(2, team.members, width)
        return cls(team.barrier, cuts, np.zeros(rows + width), column_sums, column_duals, np.zeros((team.members, 8)))


@kernel
def agree_on_mu(
    member: int, shared: Shared, terms: Layout, w: Floats, mu: float, q: float, mass: float, fall: float
) -> float:
    """The team's search for the μ that projects W. `mass` and `fall` are this member's, at the `mu` to start from."""
    members = len(shared.cuts) - 1
    search = start_search(mu)
    while True:
        shared.ball[member, 0], shared.ball[member, 1] = mass, fall
        meet(shared.barrier, members)
        mass = fall = 0.0
        for other in range(members):
            mass += shared.ball[other, 0]
            fall += shared.ball[other, 1]
        search = narrow(search, mass, fall, q)
        if search.done:
            return search.mu
        mass, fall = measure_ball(terms, shared.cuts[member], shared.cuts[member + 1], w, search.mu, q)
        meet(shared.barrier, members)


@kernel
def take_steps(
    member: int,
    count: int,
    schedule: Step,
    mu: float,
    variables: Layout,
    terms: Layout,
    forward: Operator,
    adjoint: Operator,
    marginals: Marginals,
    cost: Floats,
    z: Iterate,
    y: Iterate,
    duals: Iterate,
    shared: Shared,
    work: Floats,
    tile: Floats,
) -> tuple[float, float, float, float, float]:
    """This member's rows of `count` steps. Returns μ, then `moved` and `drift` of the last step: primal, dual."""
    members = len(shared.cuts) - 1
    rows = len(variables.row_size)
    first, last = shared.cuts[member], shared.cuts[member + 1]
    width = len(variables.column_size)
    u, v = duals.current[:rows], shared.column_duals[member][:width]
    sums, column_sums = shared.sums[: rows + width], shared.column_sums[member][:width]
    separable = schedule.q == math.inf
    height = forward.tile_rows
    primal_moved = primal_drift = dual_moved = dual_drift = 0.0
    for done in range(count):
        step = Step(schedule.rho, schedule.q, schedule.since_restart + done, schedule.record and done == count - 1)
        primal_moved = primal_drift = dual_moved = dual_drift = mass = fall = 0.0
        for column in range(width):
            column_sums[column] = 0.0
            v[column] = duals.current[rows + column]
        for top in range(first, last, height):
            end = min(top + height, last)
            origin = variables.starts[top]
            multiply(variables, top, end, work, adjoint, y.current, tile, origin)
            moved, drift = step_variables(
                variables, top, end, step, tile, origin, cost, z, u, v, sums, column_sums, z.current
            )
            primal_moved += moved
            primal_drift += drift
        meet(shared.barrier, members)

        if member == 0:
            for column in range(width):
                for other in range(1, members):
                    column_sums[column] += shared.column_sums[other, column]
                sums[rows + column] = column_sums[column]
            dual_moved, dual_drift = step_marginals(marginals, step, sums, duals)
        for top in range(first, last, height):
            end = min(top + height, last)
            origin = terms.starts[top]
            multiply(terms, top, end, work, forward, z.current, tile, origin)
            if separable:
                moved, drift = step_separable_terms(terms, top, end, step, tile, origin, y)
                dual_moved += moved
                dual_drift += drift
            else:
                push_terms(terms, top, end, step.rho, y.current, tile, origin, y.stepped)
                tile_mass, tile_fall = measure_ball(terms, top, end, y.stepped, mu, step.q)
                mass += tile_mass
                fall += tile_fall

        if not separable:
            mu = agree_on_mu(member, shared, terms, y.stepped, mu, step.q, mass, fall)
            moved, drift = step_terms(terms, first, last, step, mu, y.stepped, 0, y, y.current)
            dual_moved += moved
            dual_drift += drift
        meet(shared.barrier, members)
    return mu, primal_moved, primal_drift, dual_moved, dual_drift
