"""How good a matching is. A matching is an array: `partners[i]` is the padded node of b that goes with node i of a."""

import math

import numpy as np
import scipy.sparse as sp

from ..arrays import Floats, Ints, least_magnitude, owners, p_norm, rounding_error
from ..graphs.stacks import parts_of
from ..problem.problem import Problem, Side

_ROUNDING = 1e-9


def mismatch(problem: Problem, partners: Ints) -> sp.csr_array:
    """A less the reordered B, which has the entries of AP − PB."""
    return problem.a.matrix - problem.b.matrix[parts_of(partners, problem.layers)][:, partners]


def cost_of(problem: Problem, partners: Ints) -> float:
    paid = (
        0.0 if problem.costs is None else problem.lam * problem.costs.between(np.arange(problem.size), partners).sum()
    )
    return p_norm(mismatch(problem, partners).data, problem.p) + float(paid)


def _degrees_apart(problem: Problem, direction: int) -> Floats:
    """For each layer."""
    a, b = (
        np.sort(side.arcs[direction].to_scipy(problem.size).sum(axis=1).reshape(problem.size, -1), axis=0)
        for side in (problem.a, problem.b)
    )
    return np.asarray(np.abs(a - b).sum(axis=0))


def _has_loops(side: Side) -> bool:
    return bool((owners(side.arcs[0].starts) // side.layers == side.arcs[0].columns).any())


def chemical_lower_bound(problem: Problem, relaxed: float) -> float:
    """Raise the relaxation's bound by what is true of permutations alone."""
    if problem.costs is not None and not problem.costs.nonnegative:
        return relaxed
    a, b, p = problem.a.matrix, problem.b.matrix, problem.p
    weights = problem.weights
    binary = bool((weights == 1).all())
    if p != 1 and not binary:
        return relaxed
    # However nodes are paired, two rows differ by at least the difference of their sums.
    total = np.max([_degrees_apart(problem, direction) for direction in (0, 1)], axis=0).sum()
    whole = (weights == np.round(weights)).all() and p_norm(weights, 1) < 2**52
    if not whole:
        total -= rounding_error(p_norm(weights, 1))
    elif problem.costs is None:
        if p == math.inf:
            return float(total > 0 or relaxed > _ROUNDING)
        # ‖·‖_p^p is a whole number with the parity of ΣA − ΣB; between undirected graphs, so is half of it.
        undirected = all(side.arcs[0] is side.arcs[1] for side in (problem.a, problem.b))
        step = 4 if undirected and not any(map(_has_loops, (problem.a, problem.b))) else 2
        remainder = (a.sum() - b.sum()) % step
        total = max(total, (relaxed * (1 - _ROUNDING)) ** p - _ROUNDING)
        total = remainder + step * math.ceil((total - remainder) / step)
    return max(relaxed, float(total ** (1 / p)) if total > 0 else 0.0)


def meets(problem: Problem, cost: float, lower_bound: float) -> bool:
    """Equal but for rounding. However heavy the other edges, the lightest must not fit between the two."""
    return cost - lower_bound <= min(_ROUNDING * abs(cost), least_magnitude(problem.weights) / 1000)
