"""A diagonal preconditioner that follows the iterates, for long runs in the dense form.

Pock and Chambolle's step sizes treat all entries alike, but at the optimum a few entries of Z hold nearly all its mass.
Their argument holds for any positive weights w on the variables and y on the terms. The inverse step sizes are then

- (|L*| y + κ_i + κ_j) / w for a variable,
- (|L| w) / y for a term,
- Σ w / κ for the dual of a row or column constraint,

where |L| has the magnitudes of L's coefficients. At each restart, w grows with the root of the anchor's Z. At p = 1, y
is less where Y is at its bound, since it mostly stays there. The anchor alone fixes all this, so a checkpoint need not.
"""

import math
from functools import partial
from typing import Any

import numpy as np

from ...numerics import Floats
from ...runtime.machine import fits_in_memory
from ..blocks import Block, Blocks, TermBlock, VariableBlock, reduced_results, reduces_with
from ..kernels.layout import LEAST_SINGLE_PRECONDITIONER, NOT_ADAPTED, RowLayout
from ..kernels.pdhg import Marginals
from ..kernels.restarts import RestartRules
from ..plan import StoragePlan

# Before this iteration Z says too little, and with fewer variables the passes here cost more than they save.
FIRST_ITERATION, _FEWEST_VARIABLES = 128, 20_000
# A hub has this many times the mean degree.
_HUB = 3.0
# An empty entry weighs as one that has this share of a uniform matrix's value.
_FLOOR = 0.1
_LONGEST_CYCLE_SHARE = 0.08
_AT_BOUND, _WEIGHT_AT_BOUND = 0.999, 0.3
# The memory of a run that adapts, over that of one that does not.
_MEMORY_FACTOR = 1.4


def can_adapt(plan: StoragePlan) -> bool:
    """Return whether the problem is of the kind that gains. Where all nodes are alike, Z stays too even for that."""
    is_suitable = plan.dense and not plan.suits_blas and plan.stored_variables >= _FEWEST_VARIABLES
    sides = (
        plan.reduced.in_all_layers(side.outgoing.degrees + side.incoming.degrees)[side.of_node]
        for side in (plan.reduced.a, plan.reduced.b)
    )
    has_hubs = is_suitable and any(degrees.max() > _HUB * degrees.mean() for degrees in sides)
    return has_hubs and fits_in_memory(_MEMORY_FACTOR * plan.estimated_bytes())


def rules_when_adapted(rules: RestartRules, q: float) -> RestartRules:
    """Return the restart rules for an adapted run. Except at p = 1, renewing the weights more often pays."""
    return rules if q == math.inf else rules._replace(longest_cycle_share=_LONGEST_CYCLE_SHARE)


def layout_for_steps(block: Block, dtype: Any) -> RowLayout:
    """Return the block's layout in this precision, with its present preconditioner."""
    adapted = block.arrays.get("preconditioner", NOT_ADAPTED)
    return block.layout.in_precision(dtype)._replace(adapted_preconditioner=adapted)


def _weigh_variables(block: VariableBlock, partners: Floats) -> None:
    """Make the array "weights", which is w. `partners` has for every row how many nodes it may be paired with."""
    block.arrays.pop("preconditioner", None)
    anchor = block.arrays["anchor"]
    weights = block.writable("weights", anchor.dtype).reshape(len(block.layout.row_size), -1)
    np.multiply(anchor.reshape(weights.shape), partners[block.rows, None].astype(anchor.dtype), out=weights)
    weights += _FLOOR
    np.sqrt(weights, out=weights)


def _term_weights(block: TermBlock, q: float) -> Floats:
    weights = np.abs(block.arrays["anchor"])
    np.greater_equal(weights, _AT_BOUND if q == math.inf else math.inf, out=weights)
    weights *= _WEIGHT_AT_BOUND - 1
    weights += 1
    return weights


def _precondition_terms(block: TermBlock, weights: Floats, q: float) -> None:
    block.arrays.pop("preconditioner", None)
    sums = block.product(block.layout, block.forward.magnitudes(), weights, block.zeros(weights.dtype))
    if q == math.inf:
        sums /= _term_weights(block, q)
    block.arrays["preconditioner"] = np.maximum(sums, LEAST_SINGLE_PRECONDITIONER, out=sums).astype(
        np.float32, copy=False
    )


def _weights_by_variable(q: float, block: TermBlock) -> Floats:
    weights = _term_weights(block, q)
    return block.product(block.source, block.adjoint.magnitudes(), weights, block.source_vector(weights.dtype))


@reduces_with(np.add)
def _precondition_variables(
    block: VariableBlock, of_terms: Floats, row_kappa: Floats, column_kappa: Floats
) -> tuple[Floats, Floats]:
    """Make the block's preconditioner from `of_terms` = |L*| y. Return the sums of w by row and by column."""
    layout, sums = block.layout, block.zeros(np.float32)
    weights = block.arrays.pop("weights").reshape(len(layout.row_size), -1)
    by_row = sums.reshape(weights.shape)
    np.add(of_terms.reshape(weights.shape), row_kappa[block.rows, None].astype(np.float32), out=by_row)
    by_row += column_kappa.astype(np.float32)
    by_row /= weights
    block.arrays["preconditioner"] = sums
    if len(block.cost):
        weights = weights * np.isfinite(block.cost).reshape(weights.shape)
    # Not by BLAS, whose idle threads would spin beside the steps.
    return (
        np.einsum("ij,j->i", weights, layout.column_size.astype(weights.dtype)),
        np.einsum("ij,i->j", weights, layout.row_size.astype(weights.dtype)).astype(float),
    )


def adapt(blocks: Blocks, plan: StoragePlan) -> Marginals:
    """Give the blocks the preconditioner for their present anchors, and return the constraints with theirs."""
    q, (row_kappa, column_kappa) = plan.reduced.q, plan.kappas
    column_kappa = plan.over_columns(column_kappa, 1.0)
    blocks.change_variables(_weigh_variables, plan.partner_nodes)
    blocks.to_terms("weights", _precondition_terms, q, keep=True)
    outcomes = blocks.to_variables(
        partial(_weights_by_variable, q), _precondition_variables, row_kappa, column_kappa, keep=True
    )
    row_sums, column_sums = reduced_results(_precondition_variables, outcomes)
    sums = np.concatenate((*row_sums, column_sums)) / np.append(row_kappa, column_kappa)
    return plan.marginals._replace(preconditioner=sums)
