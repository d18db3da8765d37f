"""Undoing pairs whose node costs outweigh all their edges.

The sparse strategy knows only a few candidates for each node, and pairs the nodes that are left over whatever that
costs. Here those that pay dearly are assigned anew, together with the nodes that could most easily make way for them.
"""

from functools import partial

import numpy as np

from ...numerics.arrays import Floats, Ints
from ...problem.permutations import mismatch
from ...problem.problem import Problem
from ..assessment.confidence import edges_at_nodes
from ..local.refine import Refinement, edge_effect
from ..local.swaps import powered_norm
from .start import cheapest_partners

# A pair is dear if it costs this many times more than the edges of its two nodes, and one more edge, could save.
_DEAR = 2.0
# An assignment among this many nodes takes about a tenth of a second. The dear ones are at most a quarter of them.
_POOL, _DEAR_IN_POOL = 1000, 250
# Each pass meets other nodes, so it goes on while it rids this share of the dear pairs.
_WORTH_ANOTHER_PASS = 0.02
_MOST_PASSES = 30


def _stakes(refinement: Refinement) -> tuple[Floats, Floats]:
    """In the objective's units: what each node's conserved edges save, and what its edges and its partner's could."""
    problem, partners = refinement.problem, refinement.best
    differences = mismatch(problem, partners)
    effect = edge_effect(refinement.board, powered_norm(refinement.board, differences)) / 2
    at_stake, mismatched = edges_at_nodes(problem, partners, differences)
    return effect * (at_stake - mismatched), effect * (at_stake + 2 * problem.unit)


def _reassign(problem: Problem, partners: Ints, pool: Ints, held: Floats) -> None:
    """A node that moves is taken to lose the edges that it conserves."""
    from scipy.optimize import linear_sum_assignment

    assert problem.costs is not None
    columns = partners[pool]
    costs = problem.lam * problem.costs.between(pool[:, None], columns) - np.diag(held[pool])
    costs[problem.a.colours[pool, None] != problem.b.colours[columns]] = np.inf
    if problem.pairs is not None:
        costs[~problem.allowed_pairs(pool, columns).toarray()] = np.inf
    partners[pool] = columns[linear_sum_assignment(costs)[1]]


def shed_dear_pairs(refinement: Refinement) -> bool:
    """What is found is offered to the refinement. Returns whether to search on, or raises Stopped."""
    problem = refinement.problem
    nodes = np.arange(refinement.problem.size)
    if problem.costs is None:
        return True
    cheapest = None
    floors = np.zeros(problem.size)
    before = np.inf
    random = np.random.default_rng(0)
    for _ in range(_MOST_PASSES):
        partners = refinement.best.copy()
        held, at_stake = _stakes(refinement)
        paid = problem.lam * problem.costs.between(nodes, partners)
        if problem.costs.nonnegative and not (paid > _DEAR * at_stake).any():
            break
        if cheapest is None:
            cheapest = refinement.run.awaited(partial(cheapest_partners, problem), problem.numbers)
            rows = nodes[: len(cheapest)]
            floors[rows] = problem.lam * problem.costs.between(rows[:, None], cheapest).min(axis=1)
        dear = random.permutation(np.flatnonzero(paid - floors > _DEAR * at_stake))
        if not 0 < len(dear) <= (1 - _WORTH_ANOTHER_PASS) * before:
            break
        before = len(dear)
        holders = partners.argsort()
        loosest = np.argsort(held + random.random(len(held)) * at_stake.min(), kind="stable")[: _POOL + 4 * len(dear)]
        for first in range(0, len(dear), _DEAR_IN_POOL):
            if refinement.run.must_stop():
                break
            own = dear[first : first + _DEAR_IN_POOL]
            wanted = holders[cheapest[own[own < len(cheapest)]]].ravel()
            others = random.choice(loosest, min(_POOL, len(loosest)), replace=False)
            listed = np.concatenate((own, wanted[: _POOL // 2], others))
            pool = listed[np.sort(np.unique(listed, return_index=True)[1])][:_POOL]
            _reassign(problem, partners, pool, held)
            holders[partners[pool]] = pool
        if not refinement.offer(partners):
            return False
    return True
