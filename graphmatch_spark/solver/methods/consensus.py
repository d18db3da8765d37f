"""The steps of the paper's Algorithms 1 and 2 on one block, named by their lines.

An objective has a copy of each variable that it reads, and a dual for each copy. Its *target* is z minus the duals.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ...numerics.arrays import Floats, Ints, owners
from ..blocks import Block, TermBlock
from ..prox import Sums, apply_prox, measure

# The objectives that have one copy of every variable.
SIMPLE_OBJECTIVES = ("trace", "row", "column")
# The arrays of a block of terms that the inner ADMM works on, by name.
Inner = dict[str, Floats]


def trace_copies(target: Floats, cost: Floats, rho: float) -> Floats:
    """Algorithm 1, line 15. An empty `cost` is all zeros."""
    return target - cost / rho if len(cost) else target


def tally(target: Floats, simplices: Ints, thresholds: Floats) -> Floats:
    """The sum and the number of each simplex's entries above its threshold."""
    above = target > thresholds[simplices]
    return np.array([np.bincount(simplices[above], weights, len(thresholds)) for weights in (target[above], None)])


def simplex_thresholds(tally_all: Callable[[Floats], Floats], count: int) -> Floats:
    """Michelot's algorithm for many simplices at once."""
    thresholds = np.full(count, -np.inf)
    kept = math.inf
    while True:
        sums, counts = tally_all(thresholds)
        if counts.sum() >= kept:
            return thresholds
        thresholds = (sums - 1) / np.maximum(counts, 1)
        kept = counts.sum()


def own_thresholds(target: Floats, simplices: Ints) -> Floats:
    """For simplices that lie whole in `target`."""
    return simplex_thresholds(partial(tally, target, simplices), simplices.max() + 1)


def simplex_copies(target: Floats, simplices: Ints, thresholds: Floats) -> Floats:
    """Algorithm 1, lines 18 and 19."""
    return np.maximum(target - thresholds[simplices], 0)


def average(block: Block, votes: Floats, rho: float) -> float:
    """Algorithm 1, line 22. `votes` add up copy + dual of all objectives. Returns the squared dual residual."""
    counts = block.arrays["copy_counts"]
    z = votes / counts
    moved = z - block.arrays["stepped"]
    block.arrays["stepped"] = z
    return float(rho**2 * counts @ moved**2)


def updated_duals(duals: Floats, copies: Floats, z: Floats) -> tuple[Floats, float]:
    """Algorithm 1, line 24; and the squared primal residual."""
    disagreement = copies - z
    return duals + disagreement, float(disagreement @ disagreement)


def per_variable(block: TermBlock, values: Floats | None = None) -> Floats:
    """Sums over the terms' copies of each variable. Without `values`, how many copies it has."""
    return np.bincount(block.forward.left.columns, values, block.source.starts[-1]).astype(float)


def _per_term(block: TermBlock, values: Floats) -> Floats:
    return np.bincount(owners(block.forward.left.starts), values, block.layout.starts[-1]).astype(float)


def start_variables(block: Block, term_copies: Floats) -> None:
    """Algorithm 1, line 4."""
    block.arrays.update({f"{name}_duals": block.zeros() for name in SIMPLE_OBJECTIVES}, stepped=block.zeros())
    block.arrays["copy_counts"] = term_copies + len(SIMPLE_OBJECTIVES)


def start_terms(block: TermBlock) -> None:
    coefficients = block.forward.left.values
    block.arrays.update(values=block.zeros(), stepped=block.zeros(), squares=_per_term(block, coefficients**2))
    block.arrays.update(copy_duals=np.zeros(len(coefficients)), copy_targets=np.zeros(len(coefficients)))


def begin_inner(block: TermBlock) -> Inner:
    """Algorithm 2, line 3. `values` are the f_ij at the copies, which keep their last values."""
    at_target = _per_term(block, block.forward.left.values * block.arrays["copy_targets"])
    kept = {name: block.arrays[name] for name in ("values", "squares")}
    return kept | {"inner_duals": block.zeros(), "at_target": at_target}


def _prox_input(inner: Inner) -> Floats:
    return inner["values"] - inner["inner_duals"]


def measure_inner(inner: Inner, p: float, inner_rho: float, trials: Floats, with_norms: bool) -> Sums:
    """A block's part of a pass of Algorithm 3."""
    return measure(_prox_input(inner), p, inner_rho, trials, with_norms)


def inner_step(inner: Inner, p: float, s: float, rho: float, inner_rho: float) -> Inner:
    """Algorithm 2, lines 5 to 8. Line 7 moves a copy from its target along the term's coefficients, by −Y/ρ."""
    u = apply_prox(_prox_input(inner), p, inner_rho, s)
    shift = inner_rho * (u + inner["inner_duals"] - inner["at_target"]) / (rho + inner_rho * inner["squares"])
    values = inner["at_target"] + shift * inner["squares"]
    return inner | {"values": values, "inner_duals": inner["inner_duals"] + u - values, "stepped": -rho * shift}


def _term_copies(block: TermBlock, rho: float) -> Floats:
    terms = block.forward.left
    return block.arrays["copy_targets"] - block.arrays["stepped"][owners(terms.starts)] / rho * terms.values


def term_votes(rho: float, block: TermBlock) -> Floats:
    """Algorithm 1, line 21."""
    return per_variable(block, _term_copies(block, rho) + block.arrays["copy_duals"])


def update_term_duals(block: TermBlock, z: Floats, rho: float) -> float:
    """Algorithm 1, line 24. Returns the squared primal residual."""
    consensus = z[block.forward.left.columns]
    duals, squared = updated_duals(block.arrays["copy_duals"], _term_copies(block, rho), consensus)
    block.arrays.update(copy_duals=duals, copy_targets=consensus - duals)
    return squared
