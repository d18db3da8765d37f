"""Bounds on the optimum from any iterate, however early: a feasible matrix above, a feasible dual below.

They read the variables' array "stepped" (Z) and the terms' array "stepped" (Y). Each is one pass on purpose: an exact
assignment for the lower bound, or more rescalings for the upper, costs more than the few iterations that it saves.
"""

from functools import partial, reduce
from typing import Any

import numpy as np

from ..numerics.arrays import Floats, Ints
from .blocks import Blocks, TermBlock, VariableBlock, totalled, totalling
from .build import Plan
from .engines.local import LocalBlocks
from .kernels.bounds import (
    allowing_for_rounding,
    fill_rows,
    join_norms,
    norm_of,
    norm_of_product,
    price_columns,
    price_rows,
    repair_columns,
    rescale_rows,
)
from .kernels.whole_bounds import Form, Spares, whole_lower_bound, whole_upper_bound

# Up to this many multiplications a step, the passes take less time than the Python that would call them one by one.
_SMALL_WORK = 1e6


def _as_a_whole(blocks: Blocks, plan: Plan) -> tuple[LocalBlocks, Form, Spares] | None:
    """For a problem whose bounds are best found in one call each."""
    if (
        not isinstance(blocks, LocalBlocks)
        or plan.work > _SMALL_WORK
        or plan.reduced.pairs is not None
        or plan.suits_blas
    ):
        return None
    variables, terms = blocks.variables, blocks.terms
    by_class = np.empty((4, max(plan.width, len(variables.layout.row_size))))
    spares = Spares(by_class, np.empty(variables.layout.starts[-1]), blocks.crew.work[0], blocks.crew.tiles[0])
    return blocks, Form(variables.layout, terms.layout, terms.forward, terms.adjoint), spares


def joined(norms: list[list[float]], p: float) -> float:
    return reduce(lambda first, second: join_norms(first, second, p), (norm for part in norms for norm in part))


def norm_of_array(block: TermBlock, name: str, p: float) -> list[float]:
    return block.spread(lambda first, last: norm_of(block.layout, first, last, block.arrays[name], 0, p))


def pull_back(name: str, block: TermBlock, dtype: Any = np.float64) -> Floats:
    """This block's share of L*(Y)."""
    return block.product(block.source, block.adjoint, block.arrays[name], block.source_vector(dtype))


@totalling(np.minimum)
def _price(block: VariableBlock, gradient: Floats, scale: float, of_driver: Floats) -> tuple[Floats, Floats]:
    v = block.with_shared(of_driver, lambda own: block.arrays["duals_stepped"][own.rows :], np.inf)

    def rows(first: int, last: int) -> tuple[float, float, Floats]:
        minima = np.full(len(v), np.inf)
        return *price_rows(block.layout, first, last, gradient, scale, block.cost, v, minima), minima

    prices, sizes, by_thread = zip(*block.spread(rows), strict=True)
    minima = reduce(np.minimum, by_thread)
    of_columns = (0.0, 0.0) if block.own is None else price_columns(minima, block.own.sizes)
    return np.add((sum(prices), sum(sizes)), of_columns), block.for_driver(minima, np.inf)


def lower_bound(blocks: Blocks, plan: Plan, v: Floats) -> float:
    """‖R‖_p ≥ ⟨Y, R⟩ for Y in the dual ball, and what is left is linear in Z: any a_i + b_j ≤ G_ij bounds it."""
    reduced, on_driver = plan.reduced, plan.on_driver
    norms = reduced.magnitude / reduced.scale
    if whole := _as_a_whole(blocks, plan):
        local, form, spares = whole
        return whole_lower_bound(form, local.variables.cost, local.terms.arrays["stepped"], v, reduced.q, norms, spares)
    norm = joined(blocks.ask_terms(norm_of_array, "stepped", reduced.q), reduced.q)
    v = on_driver.padded(v[: len(on_driver.size)], np.inf)
    priced = blocks.to_variables(partial(pull_back, "stepped"), _price, 1 / max(norm, 1.0), v, keep=False)
    by_block, minima = totalled(_price, priced)
    price, magnitude = sum(by_block) + np.array(price_columns(minima, on_driver.size))
    return float(allowing_for_rounding(price, magnitude, norms))


def _rescaled(block: VariableBlock) -> tuple[Floats, Floats]:
    """What brings each row's sum to 1, and the columns' sums after that."""
    row_scale = np.empty(len(block.layout.row_size))

    def rows(first: int, last: int) -> Floats:
        sums = np.zeros(len(block.layout.column_size))
        rescale_rows(block.layout, first, last, block.arrays["stepped"], row_scale, sums)
        return sums

    return row_scale, reduce(np.add, block.spread(rows))


@totalling(np.add)
def _rescale(block: VariableBlock) -> tuple[Floats, Floats]:
    """A block with its own constraints does not tell its rows' scales, and works them out again."""
    row_scale, sums = _rescaled(block)
    return row_scale if block.own is None else row_scale[:0], block.for_driver(sums, 0.0)


def _column_repairs(sums: Floats, size: Floats, colour: Ints) -> tuple[Floats, Floats]:
    scale, shares = np.empty((2, len(sums)))
    repair_columns(sums, size, colour.astype(np.int64, copy=False), scale, shares)
    return scale, shares


def _fill(block: VariableBlock, row_scales: Floats, column_scale: Floats, shares: Floats) -> None:
    row_scale = row_scales[block.rows]
    if block.own is not None:
        row_scale, sums = _rescaled(block)
        own_scale, own_shares = _column_repairs(sums, block.own.sizes, block.own.colours)
        column_scale = block.with_shared(column_scale, lambda _: own_scale, 1.0)
        shares = block.with_shared(shares, lambda _: own_shares, 0.0)
    z = block.arrays["stepped"]
    filled = block.renewed("candidate")
    paid = block.spread(
        lambda first, last: fill_rows(block.layout, first, last, z, row_scale, column_scale, shares, block.cost, filled)
    )
    block.arrays["paid"] = np.array(paid)


def _paid(block: VariableBlock) -> float:
    return float(block.arrays["paid"].sum())


def _residual_norm(block: TermBlock, z: Floats, p: float) -> list[float]:
    crew = block.crew_for(block.layout)
    return crew.team.run(
        lambda k: norm_of_product(
            block.layout, crew.cuts[k], crew.cuts[k + 1], crew.work[k], crew.tiles[k], block.forward, z, p
        )
    )


def _propose_by_colour(blocks: Blocks, plan: Plan) -> None:
    """Scale rows to sum 1 and columns to at most 1, then add the outer product of what they lack."""
    row_scales, column_sums = totalled(_rescale, blocks.ask_variables(_rescale))
    on_driver = plan.on_driver
    column_scale, shares = _column_repairs(column_sums, on_driver.size, on_driver.colour)
    blocks.change_variables(_fill, np.concatenate(row_scales), column_scale, shares)


def _settle(block: VariableBlock, better: bool) -> None:
    candidate = block.arrays.pop("candidate")
    del block.arrays["paid"]
    if better:
        block.arrays["best"] = candidate


def improve_upper_bound(blocks: Blocks, plan: Plan, best: float) -> float:
    """Make the iterate exactly feasible, and keep it as the array "best" if its objective is below `best`."""
    reduced = plan.reduced
    if whole := _as_a_whole(blocks, plan):
        local, form, spares = whole
        arrays, colours = local.variables.arrays, reduced.b.colour.astype(np.int64, copy=False)
        objective = whole_upper_bound(form, local.variables.cost, arrays["stepped"], colours, reduced.p, spares)
        if objective < best:
            arrays["best"] = spares.entries
        return min(best, objective)
    if reduced.pairs is None:
        _propose_by_colour(blocks, plan)
    else:
        from .repair import propose_on_pairs

        propose_on_pairs(blocks, plan)
    objective = joined(blocks.to_terms("candidate", _residual_norm, reduced.p, keep=False), reduced.p)
    if reduced.costs is not None:
        objective += sum(blocks.ask_variables(_paid))
    blocks.change_variables(_settle, objective < best)
    return min(best, objective)
