"""What growth knows before its first round: which nodes are open, their prior odds, and the partners to try anyway."""

import math
from typing import Any, NamedTuple

import numpy as np

from ...numerics.arrays import Ints, Singles, balanced_cuts
from ...problem.costs import FeatureCosts
from ...problem.problem import Problem
from ..assignment.candidates import partner_counts
from ..rules import Rules, costs_in_nats
from .beliefs import Scored
from .views import Views, over_neighbours

# Log odds that a partner gains over an even share, since most nodes have one.
PRIOR_GAIN = 2.0
# The most that evidence can give, so that nothing overrules a seed.
SEED_ODDS = 200.0
# A node with no more allowed partners than this has them all scored, which costs less than finding them.
_FEW_PARTNERS = 8
# A few, since each one is scored in every round, and the edges propose the others.
_NEAR_IN_FEATURES = 3
# A k-d tree is little better than a scan in more dimensions, so features are projected to this many.
_TREE_DIMENSIONS = 8
# In arcs followed: enough for a thread to be worth waking, and little enough to stop soon.
_LEAST_WORK, _MOST_WORK = 2e5, 1e7


class Start(NamedTuple):
    # The masks of the nodes of a and of b that are still to be paired; and of those of a that are no seeds either.
    active: tuple[Any, Any]
    is_open: Any
    open_rows: int
    # How many pairs of active nodes with edges there can be.
    to_pair: int
    # As in `Model`.
    prior: Singles
    extra: Ints
    least_cost: float
    # Parts of the rows that take equal work to score.
    cuts: list[int]


def cheapest_partners(problem: Problem) -> Ints:
    costs = problem.costs
    count = min(_NEAR_IN_FEATURES, problem.b.real)
    assert costs is not None
    if not isinstance(costs, FeatureCosts):
        parts = np.array_split(costs.matrix, costs.matrix.size // 10**7 + 1)
        return np.concatenate([part.argpartition(count - 1, axis=1)[:, :count] for part in parts])
    from scipy.spatial import KDTree

    x, y = costs.a[:-1] / (costs.largest() or 1), costs.b[:-1] / (costs.largest() or 1)
    if x.shape[1] > _TREE_DIMENSIONS:
        projection = np.random.default_rng(0).normal(size=(x.shape[1], _TREE_DIMENSIONS))
        x, y = x @ projection, y @ projection
    y, first = np.unique(y, axis=0, return_index=True)  # a tree is slow on equal points
    return np.asarray(first[KDTree(y).query(x, range(1, min(count, len(y)) + 1), eps=0.5)[1]])


def _extra_partners(problem: Problem, counts: Ints) -> Ints:
    """All the partners of a node that has few, and the cheapest of any other."""
    few = np.flatnonzero(counts[: problem.a.real] <= _FEW_PARTNERS)
    width = int(max(counts[few].max(initial=0), 0 if problem.costs is None else _NEAR_IN_FEATURES))
    extra = np.full((problem.size, width), -1, np.int32)
    if problem.costs is not None:
        cheapest = cheapest_partners(problem)
        extra[: len(cheapest), : cheapest.shape[1]] = cheapest
    if problem.pairs is None:
        listed = problem.b.colours.argsort(kind="stable")
        firsts = problem.b.colours[listed].searchsorted(problem.a.colours[few])
    else:
        listed = problem.pairs.indices
        firsts = problem.pairs.indptr[few]
        counts = np.diff(problem.pairs.indptr)
    for place in range(width):
        extra[few, place] = np.where(place < counts[few], listed[np.minimum(firsts + place, len(listed) - 1)], -1)
    extra[extra >= problem.b.real] = -1
    return extra


def cost_baseline(problem: Problem, nats_per_cost: float, least_cost: float) -> float:
    """A cost counts against a pair only as far as it is higher than a random pair's."""
    if problem.costs is None:
        return 0.0
    rows, columns = (
        np.random.default_rng(side).integers(real, size=20_000)
        for side, real in enumerate((problem.a.real, problem.b.real))
    )
    nats = costs_in_nats(problem, nats_per_cost, rows, columns)
    typical = float(nats.min() - np.log(np.exp(nats.min() - nats).mean()))
    return min(typical, nats_per_cost * least_cost + math.log(problem.size))


def _scoring_cuts(views: Views, cores: int, on_threads: bool) -> list[int]:
    work = over_neighbours(views.a, np.minimum(views.degrees_a, views.hub_degree)).astype(float) + 10
    parts = int(max(work.sum() / _MOST_WORK, min(work.sum() / _LEAST_WORK, 4 * cores - 1))) + 1
    return list(map(int, balanced_cuts(work, parts if on_threads else cores)))


def start_of(
    problem: Problem,
    views: Views,
    rules: Rules,
    active: tuple[Any, Any],
    nats_per_cost: float,
    cores: int,
    on_threads: bool,
) -> tuple[Start, Scored]:
    counts = partner_counts(problem)
    least_cost = min(0.0, rules.weight * float(rules.table.min(initial=0)))
    prior = PRIOR_GAIN - np.log(counts) + cost_baseline(problem, nats_per_cost, least_cost)
    scored, is_open = Scored.empty(problem.size), active[0].copy()
    if problem.seeds is not None:
        rows, columns = problem.seeds
        scored.columns[rows, 0], scored.scores[rows, 0] = columns, SEED_ODDS
        is_open[rows] = False
    joined = (own & (degrees > 0) for own, degrees in zip(active, (views.degrees_a, views.degrees_b), strict=True))
    to_pair = max(int(min(map(np.count_nonzero, joined))), 1)
    for_rows = prior.astype(np.float32), _extra_partners(problem, counts), least_cost
    return Start(
        active, is_open, int(is_open.sum()), to_pair, *for_rows, _scoring_cuts(views, cores, on_threads)
    ), scored
