"""The certificate: a lower and an upper bound on the optimum from any iterate, however early.

Of the blocks, both read only the arrays "stepped", which hold Z among the variables and Y among the terms. They are
computed in double precision, whatever that of the iterates.

The lower bound is by weak duality. Scale Y into the dual ball, so that ‖R‖_p ≥ ⟨Y, R⟩ for all R, and let
G = L*(Y) + λD. The objective is then at least ⟨G, Z⟩, and minimising that is a linear assignment problem. From the
method's column duals v, take over the support

    a_i = min_j (G_ij + v_j),    b_j = min_i (G_ij − a_i).

Then a_i + b_j ≤ G_ij, so Σa + Σb is at most the optimum. An allowance for rounding is taken off.

The upper bound is the objective of a feasible matrix near Z. Rows are scaled to sum 1 and columns to at most 1. What
they then lack is added as an outer product within each colour. This resembles the rounding step in "Near-linear time
approximation algorithms for optimal transport via Sinkhorn iteration" (Altschuler et al.). On explicit pairs an outer
product would leave the support, and rescaling alone can take millions of passes. There the deficits are routed by a
maximum flow, which may also take mass off a pair to make way.

Each bound is one pass on purpose: an exact assignment for the lower, or more rescalings for the upper, costs more than
the few iterations that it saves.
"""

from functools import reduce
from operator import methodcaller

import numpy as np
import scipy.sparse as sp

from ..numerics import Csr, Floats, Ints, offsets, ranges, rows_of_entries
from .blocks import Blocks, TermBlock, VariableBlock, entry_sizes, real_entries, reduced_results, reduces_with
from .engines.local import LocalBlocks
from .kernels.bounds import (
    BoundWorkspace,
    KernelProblem,
    allowing_for_rounding,
    fill_rows,
    join_norms,
    lower_bound_in_one_call,
    price_columns,
    price_rows,
    repair_columns,
    rescale_rows,
    upper_bound_in_one_call,
)
from .plan import StoragePlan

# The Sinkhorn passes that `balance` takes before its first flow.
_RESCALINGS = 20
# SciPy's flows are 32-bit integers, so surpluses are cut into this many units, and each round leaves some for the next.
_UNITS = 2**29
_ROUNDS = 8
# What the rounding of a long sum can leave.
_TOLERANCE = 1e-13

# Up to this many multiplications a step, the passes take less time than the Python that would call them one by one.
_SMALL_WORK = 1e6


def balance(pairs: Csr, mass: Floats, supply: Floats, demand: Floats) -> Floats:
    """Return masses on `pairs`, near `mass`, whose rows add up to `supply` and whose columns to `demand`.

    A few Sinkhorn passes remove most of the error. Maximum flows in the residual network then carry the remaining
    surpluses to the deficits: mass may be added to any pair, and taken off one as far as it has any.
    """
    from scipy.sparse.csgraph import maximum_flow

    rows = rows_of_entries(pairs.starts)
    columns = pairs.columns
    m, n = len(supply), len(demand)

    def row_sums() -> Floats:
        return np.add.reduceat(mass, pairs.starts[:-1])

    for _ in range(_RESCALINGS):
        mass = mass * (supply / np.maximum(row_sums(), 1e-12))[rows]
        mass *= (demand / np.maximum(np.bincount(columns, mass, n), 1e-12))[columns]
    source, sink = m + n, m + n + 1
    tails = np.concatenate((rows, m + columns, np.full(m + n, source), np.arange(m + n))).astype(np.int32)
    heads = np.concatenate((m + columns, rows, np.arange(m + n), np.full(m + n, sink))).astype(np.int32)
    for _ in range(_ROUNDS):
        surplus = np.concatenate((supply - row_sums(), np.bincount(columns, mass, n) - demand))
        if (np.abs(surplus) <= _TOLERANCE * np.concatenate((supply, demand))).all():
            break
        unit = np.abs(surplus).sum() / _UNITS
        capacity = np.concatenate((np.full(len(mass), np.inf), mass, np.maximum(surplus, 0), np.maximum(-surplus, 0)))
        capacities = np.minimum(capacity / unit, _UNITS).astype(np.int32)
        network = sp.csr_array((capacities, (tails, heads)), shape=(m + n + 2, m + n + 2))
        sent = maximum_flow(network, source, sink).flow[rows, m + columns]
        mass = np.maximum(mass + unit * sent, 0)
        if unit * _UNITS < 1e-6:  # what is left is rounding
            break
    return mass


def _receive(block: VariableBlock, values: Floats, starts: Floats) -> None:
    """Take the block's rows of the feasible matrix as its array "candidate", and their costs as "linear_term"."""
    layout = block.layout
    candidate = block.zeros()
    candidate[real_entries(layout)] = values[starts[block.rows.start] : starts[block.rows.stop]]
    linear_term = block.cost @ (candidate * entry_sizes(layout)) if len(block.cost) else 0.0
    block.arrays.update(candidate=candidate, linear_term=np.array([linear_term]))


def _round_on_pairs(blocks: Blocks, plan: StoragePlan) -> None:
    """Make the array "candidate" for a support of explicit pairs. The driver does it, as it has the pairs."""
    a, b, pairs = plan.reduced.a, plan.reduced.b, plan.reduced.pairs
    assert pairs is not None
    weights = a.size[rows_of_entries(pairs.starts)] * b.size[pairs.columns]
    stepped = blocks.gather("stepped")[ranges(offsets(plan.row_lengths)[:-1], np.diff(pairs.starts))]
    mass = balance(pairs, np.maximum(stepped, 0) * weights, a.size, b.size)
    blocks.change_variables(_receive, mass / weights, pairs.starts)


def _as_kernel_problem(blocks: Blocks, plan: StoragePlan) -> tuple[LocalBlocks, KernelProblem, BoundWorkspace] | None:
    """Return the arguments for computing each bound in one compiled call, or None unless the problem suits that.

    It must be small and in this process, with a support by colour and no products by BLAS.
    """
    if (
        not isinstance(blocks, LocalBlocks)
        or plan.work > _SMALL_WORK
        or plan.reduced.pairs is not None
        or plan.suits_blas
    ):
        return None
    variables, terms = blocks.variables, blocks.terms
    by_class = np.empty((4, max(plan.width, len(variables.layout.row_size))))
    workspace = BoundWorkspace(
        by_class, np.empty(variables.layout.starts[-1]), blocks.workers.work[0], blocks.workers.tiles[0]
    )
    return blocks, KernelProblem(variables.layout, terms.layout, terms.forward, terms.adjoint), workspace


def _joined_norm(norms: list[list[float]], p: float) -> float:
    """Return the p-norm of a whole array, from those of each block's threads."""
    return reduce(lambda first, second: join_norms(first, second, p), (norm for part in norms for norm in part))


@reduces_with(np.minimum)
def _price(block: VariableBlock, gradient: Floats, scale: float, of_driver: Floats) -> tuple[Floats, Floats]:
    """Compute a block's part of the lower bound, from `gradient` = L*(Y) and the driver's column duals.

    `scale` brings Y into the dual ball. Return the sum of the duals that the block can settle alone with the sum of
    their magnitudes, and its minima of G_ij − a_i for the driver's columns.
    """
    v = block.merged_with_driver(
        of_driver, lambda constraints: block.arrays["duals_stepped"][constraints.rows :], np.inf
    )

    def rows(first: int, last: int) -> tuple[float, float, Floats]:
        minima = np.full(len(v), np.inf)
        return *price_rows(block.layout, first, last, gradient, scale, block.cost, v, minima), minima

    prices, magnitudes, by_thread = zip(*block.on_each_thread(rows), strict=True)
    minima = reduce(np.minimum, by_thread)
    of_columns = (0.0, 0.0) if block.constraints is None else price_columns(minima, block.constraints.sizes)
    return np.add((sum(prices), sum(magnitudes)), of_columns), block.for_driver(minima, np.inf)


def _dual_norm(block: TermBlock, q: float) -> list[float]:
    return block.norms("stepped", q)


def lower_bound(blocks: Blocks, plan: StoragePlan, v: Floats) -> float:
    """Return a lower bound on the scaled optimum, from the terms' array "stepped" and the driver's column duals `v`."""
    if blocks.certificate is not None:
        return blocks.certificate.lower_bound(v)
    reduced, driver_constraints = plan.reduced, plan.driver_constraints
    norms = reduced.magnitude / reduced.scale
    if small := _as_kernel_problem(blocks, plan):
        local, problem, workspace = small
        return lower_bound_in_one_call(
            problem, local.variables.cost, local.terms.arrays["stepped"], v, reduced.q, norms, workspace
        )
    norm = _joined_norm(blocks.ask_terms(_dual_norm, reduced.q), reduced.q)
    v = driver_constraints.padded(v[: len(driver_constraints.size)], np.inf)
    priced = blocks.to_variables(methodcaller("apply_adjoint", "stepped"), _price, 1 / max(norm, 1.0), v, keep=False)
    by_block, minima = reduced_results(_price, priced)
    price, magnitude = sum(by_block) + np.array(price_columns(minima, driver_constraints.size))
    return float(allowing_for_rounding(price, magnitude, norms))


def _rescaled(block: VariableBlock) -> tuple[Floats, Floats]:
    """Return the factors that bring the sum of each of the block's rows to 1, and its column sums after that."""
    row_scale = np.empty(len(block.layout.row_size))

    def rows(first: int, last: int) -> Floats:
        sums = np.zeros(len(block.layout.column_size))
        rescale_rows(block.layout, first, last, block.arrays["stepped"], row_scale, sums)
        return sums

    return row_scale, reduce(np.add, block.on_each_thread(rows))


@reduces_with(np.add)
def _rescale(block: VariableBlock) -> tuple[Floats, Floats]:
    """Return `_rescaled` for the driver. A block with its own constraints sends no factors, and finds them again."""
    row_scale, sums = _rescaled(block)
    return row_scale if block.constraints is None else row_scale[:0], block.for_driver(sums, 0.0)


def column_repairs(sums: Floats, size: Floats, colour: Ints) -> tuple[Floats, Floats]:
    """Return the factor that brings each column's sum to at most 1, and its share of its colour's deficit."""
    scale, shares = np.empty((2, len(sums)))
    repair_columns(sums, size, colour.astype(np.int64, copy=False), scale, shares)
    return scale, shares


def _fill(block: VariableBlock, row_scales: Floats, column_scale: Floats, shares: Floats) -> None:
    """Write the block's rows of the feasible matrix as its array "candidate", and their costs as "linear_term".

    The arguments are the driver's. A block that keeps its own constraints completes them with its own.
    """
    row_scale = row_scales[block.rows]
    if block.constraints is not None:
        row_scale, sums = _rescaled(block)
        local_scale, local_shares = column_repairs(sums, block.constraints.sizes, block.constraints.colours)
        column_scale = block.merged_with_driver(column_scale, lambda _: local_scale, 1.0)
        shares = block.merged_with_driver(shares, lambda _: local_shares, 0.0)
    z = block.arrays["stepped"]
    filled = block.writable("candidate")
    linear_term = block.on_each_thread(
        lambda first, last: fill_rows(block.layout, first, last, z, row_scale, column_scale, shares, block.cost, filled)
    )
    block.arrays["linear_term"] = np.array(linear_term)


def _linear_term(block: VariableBlock) -> float:
    """Return the block's part of λ⟨D, Z⟩ at the candidate."""
    return float(block.arrays["linear_term"].sum())


def _residual_norm(block: TermBlock, z: Floats, p: float) -> list[float]:
    return block.residual_norms(z, p)


def _round_by_colour(blocks: Blocks, plan: StoragePlan) -> None:
    """Make the array "candidate": scale rows to sum 1 and columns to at most 1, and add the deficits' outer product."""
    row_scales, column_sums = reduced_results(_rescale, blocks.ask_variables(_rescale))
    driver_constraints = plan.driver_constraints
    column_scale, shares = column_repairs(column_sums, driver_constraints.size, driver_constraints.colour)
    blocks.change_variables(_fill, np.concatenate(row_scales), column_scale, shares)


def _keep_if_better(block: VariableBlock, better: bool) -> None:
    """Drop the candidate, or make it the array "best" if it is `better`."""
    candidate = block.arrays.pop("candidate")
    del block.arrays["linear_term"]
    if better:
        block.arrays["best"] = candidate


def improve_upper_bound(blocks: Blocks, plan: StoragePlan, best: float) -> float:
    """Round the iterate to a feasible matrix, and return the lesser of its scaled objective and `best`.

    If its objective is the lesser, the matrix becomes the variables' array "best".
    """
    if blocks.certificate is not None:
        return blocks.certificate.improve_upper_bound(best)
    reduced = plan.reduced
    if small := _as_kernel_problem(blocks, plan):
        local, problem, workspace = small
        arrays, colours = local.variables.arrays, reduced.b.colour.astype(np.int64, copy=False)
        objective = upper_bound_in_one_call(
            problem, local.variables.cost, arrays["stepped"], colours, reduced.p, workspace
        )
        if objective < best:
            arrays["best"] = workspace.entries
        return min(best, objective)
    if reduced.pairs is None:
        _round_by_colour(blocks, plan)
    else:
        _round_on_pairs(blocks, plan)
    objective = _joined_norm(blocks.to_terms("candidate", _residual_norm, reduced.p, keep=False), reduced.p)
    if reduced.costs is not None:
        objective += sum(blocks.ask_variables(_linear_term))
    blocks.change_variables(_keep_if_better, objective < best)
    return min(best, objective)
