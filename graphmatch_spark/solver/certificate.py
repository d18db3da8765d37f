"""Bounds on the optimum from any iterate, however early: a feasible matrix above, a feasible dual below.

They read the variables' array "stepped" (Z) and the terms' array "stepped" (Y). Each is one pass on purpose: an exact
assignment for the lower bound, or more rescalings for the upper, costs more than the few iterations that it saves.
"""

from functools import partial, reduce
from typing import Any

import numpy as np

from ..core.claims import rounding_error
from ..numerics.arrays import Floats
from .blocks import Blocks, TermBlock, VariableBlock, totalled, totalling
from .build import Plan
from .kernels.bounds import fill_rows, join_norms, norm_of, norm_of_product, price_rows, rescale_rows


def joined(norms: list[list[float]], p: float) -> float:
    return reduce(lambda first, second: join_norms(first, second, p), (norm for part in norms for norm in part))


def norm_of_array(block: TermBlock, name: str, p: float) -> list[float]:
    return block.spread(lambda first, last: norm_of(block.layout, first, last, block.arrays[name], 0, p))


def pull_back(name: str, block: TermBlock, dtype: Any = np.float64) -> Floats:
    """This block's share of L*(Y)."""
    return block.product(block.source, block.adjoint, block.arrays[name], block.source_vector(dtype))


@totalling(np.minimum)
def _price(block: VariableBlock, gradient: Floats, scale: float, v: Floats) -> tuple[tuple[float, float], Floats]:
    def rows(first: int, last: int) -> tuple[float, float, Floats]:
        minima = np.full(len(v), np.inf)
        return *price_rows(block.layout, first, last, gradient, scale, block.cost, v, minima), minima

    prices, sizes, minima = zip(*block.spread(rows), strict=True)
    return (sum(prices), sum(sizes)), reduce(np.minimum, minima)


def lower_bound(blocks: Blocks, plan: Plan, v: Floats) -> float:
    """‖R‖_p ≥ ⟨Y, R⟩ for Y in the dual ball, and what is left is linear in Z: any a_i + b_j ≤ G_ij bounds it.

    Large a and b can cancel, so what rounding may have added to their sum is taken off.
    """
    reduced = plan.reduced
    columns = plan.reduced.shape[1]
    norm = joined(blocks.ask_terms(norm_of_array, "stepped", reduced.q), reduced.q)
    priced = blocks.to_variables(
        partial(pull_back, "stepped"), _price, 1 / max(norm, 1.0), plan.over_columns(v[:columns], np.inf), keep=False
    )
    by_block, minima = totalled(_price, priced)
    row_prices, sizes = zip(*by_block, strict=True)
    column_prices = minima[:columns] * reduced.b.size
    error = rounding_error(sum(sizes) + np.abs(column_prices).sum() + reduced.magnitude / reduced.scale)
    return float(sum(row_prices) + column_prices.sum() - error)


@totalling(np.add)
def _rescale(block: VariableBlock) -> tuple[Floats, Floats]:
    row_scale = np.empty(len(block.layout.row_size))

    def rows(first: int, last: int) -> Floats:
        sums = np.zeros(len(block.layout.column_size))
        rescale_rows(block.layout, first, last, block.arrays["stepped"], row_scale, sums)
        return sums

    return row_scale, reduce(np.add, block.spread(rows))


def _fill(block: VariableBlock, row_scale: Floats, column_scale: Floats, shares: Floats) -> None:
    z = block.arrays["stepped"]
    filled = block.renewed("candidate")
    paid = block.spread(
        lambda first, last: fill_rows(
            block.layout, first, last, z, row_scale[block.rows], column_scale, shares, block.cost, filled
        )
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
    column_scale = 1 / np.maximum(column_sums, 1.0)
    b = plan.reduced.b
    lack = np.maximum(1 - column_scale * column_sums, 0)[: len(b.size)]
    shares = lack / np.maximum(np.bincount(b.colour, lack * b.size), 1e-300)[b.colour]
    blocks.change_variables(_fill, np.concatenate(row_scales), column_scale, plan.over_columns(shares, 0.0))


def _settle(block: VariableBlock, better: bool) -> None:
    candidate = block.arrays.pop("candidate")
    del block.arrays["paid"]
    if better:
        block.arrays["best"] = candidate


def improve_upper_bound(blocks: Blocks, plan: Plan, best: float) -> float:
    """Make the iterate exactly feasible, and keep it as the array "best" if its objective is below `best`."""
    reduced = plan.reduced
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
