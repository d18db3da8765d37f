"""Bounds that need no solving."""

import numpy as np

from ..core.claims import rounding_error
from ..graphs.stacks import layer_totals
from ..numerics.arrays import Csr, Floats, dual_exponent, p_norm
from .costs import MatrixCosts
from .problem import Problem


def bounds_by_totals(differences: Floats, magnitudes: Floats, size: int, p: float) -> Floats:
    """For every doubly stochastic Z, the size² entries of a layer's AZ − ZB add up to ΣA − ΣB.

    Each pair of graphs has a row of those differences, and the sum of the magnitudes of its weights.
    """
    apart = (np.abs(differences) - rounding_error(1) * magnitudes[:, None]).clip(0)
    norms = apart[:, 0] if apart.shape[1] == 1 else np.array([p_norm(row, p) for row in apart])
    return np.asarray(norms / float(size) ** (2 / dual_exponent(p)))


def bound_by_totals(a: Csr, b: Csr, layers: int, size: int, p: float) -> float:
    differences = layer_totals(a, layers) - layer_totals(b, layers)
    return float(bounds_by_totals(differences[None], np.array([p_norm(a.values, 1) + p_norm(b.values, 1)]), size, p)[0])


def bound_without_solving(problem: Problem) -> float:
    """It holds for every doubly stochastic Z."""
    bound = bound_by_totals(problem.a.arcs[0], problem.b.arcs[0], problem.layers, problem.size, problem.p)
    if isinstance(problem.costs, MatrixCosts):
        rebate = problem.lam * problem.costs.matrix.min(axis=1).clip(max=0).sum()
        bound += rebate - rounding_error(bound - rebate) * (rebate < 0)
    return float(bound)


def sum_of_norms(problem: Problem) -> float:
    """‖A‖ + ‖B‖, which ‖AZ − ZB‖ cannot exceed."""
    return sum(p_norm(side.arcs[0].values, problem.p) for side in (problem.a, problem.b))
