"""Pairs to start from: well-connected nodes whose surroundings look alike. Half of them may be wrong."""

from collections.abc import Callable

import numpy as np

from ...compiled.jit import allocating_kernel
from ...numerics.arrays import Csr, Floats, Ints, Singles, offsets
from ...problem.problem import Problem
from ..rules import costs_in_nats
from .views import Views, arcs_at, over_neighbours

# All pairs of described nodes are compared. Those of highest degree are the easiest to tell apart.
_DESCRIBED = 3000
_QUANTILES = np.arange(0.05, 1, 0.1)
# A node's own degree is one number beside several quantiles of its neighbours', which would drown it.
_DEGREE_WEIGHT = 3.0

# From rows and columns to a table of the log odds that other evidence gives their pairs.
PairOdds = Callable[[Ints, Ints], Floats]


@allocating_kernel
def _triangles(arcs: Csr, degrees: Singles, owner: Ints, heads: Ints, hub_degree: int) -> Floats:
    """For each listed arc, the paths of two arcs beside it that pass no hub. `owner` groups the arcs by their tail."""
    joins, paths = np.zeros(len(degrees), np.int32), np.zeros(len(degrees), np.int32)
    triangles = np.zeros(len(heads))
    first = 0
    while first < len(heads):
        last = np.searchsorted(owner, owner[first], "right")
        for head in heads[first:last]:
            joins[head] += 1
        for head in heads[first:last]:
            for row in range(head, len(arcs.starts) - 1 if degrees[head] <= hub_degree else 0, len(degrees)):
                for onward in arcs.columns[arcs.starts[row] : arcs.starts[row + 1]]:
                    if joins[onward]:
                        paths[onward] += joins[onward]
        triangles[first:last] = paths[heads[first:last]]
        joins[heads[first:last]] = paths[heads[first:last]] = 0
        first = last
    return triangles


def _described(arcs: Csr, degrees: Singles, nodes: Ints, hub_degree: int, layers: int) -> Floats:
    """A node's degrees, and quantiles of its neighbours' degrees, summed degrees, shared triangles and weights."""
    n = len(degrees)
    owner, places = arcs_at(arcs, nodes, len(degrees))
    heads = arcs.columns[places]
    triangles = _triangles(arcs, degrees, owner, heads, hub_degree)
    measures: list[Ints] = [degrees[heads], over_neighbours(arcs, degrees)[heads], 1.0 + triangles]
    if len(arcs.values):
        measures.append(np.abs(arcs.values[places]))
    counts = np.bincount(owner, minlength=len(nodes))
    picks = offsets(counts)[:-1, None] + (counts[:, None] * _QUANTILES).astype(np.int64)
    quantiles = [np.log(values[np.lexsort((values, owner))][picks], dtype=float) for values in measures]
    if layers > 1:
        by_layer = np.diff(arcs.starts).reshape(-1, layers, n)[:, :, nodes].sum(axis=0)
        quantiles.append(np.log1p(by_layer.T))
    return np.column_stack((_DEGREE_WEIGHT * np.log(degrees[nodes], dtype=float), *quantiles))


def find_anchors(
    problem: Problem, views: Views, free_a: Ints, free_b: Ints, nats_per_cost: float, odds: PairOdds | None
) -> tuple[Ints, Ints]:
    """Among these nodes, which have edges: the third of the mutually nearest pairs that most lead their runners-up."""
    rows, columns = (
        free[np.argsort(-degrees[free], kind="stable")[:_DESCRIBED]]
        for free, degrees in ((free_a, views.degrees_a), (free_b, views.degrees_b))
    )
    if not len(rows) or not len(columns):
        return rows[:0], columns[:0]
    x = _described(views.a, views.degrees_a, rows, views.hub_degree, problem.layers)
    y = _described(views.b, views.degrees_b, columns, views.hub_degree, problem.layers)
    apart = -2 * x @ y.T
    apart += (x * x).sum(axis=1)[:, None]
    apart += (y * y).sum(axis=1)
    np.maximum(apart, 1e-9, out=apart)
    if problem.costs is not None:
        costs = costs_in_nats(problem, nats_per_cost, rows[:, None], columns)
        apart += costs - costs.min()
    if odds is not None:
        table = odds(rows, columns)
        apart += table.max() - table
    apart[problem.a.colours[rows, None] != problem.b.colours[columns]] = np.inf
    if problem.pairs is not None:
        apart[problem.pairs[rows][:, columns].toarray() == 0] = np.inf
    nearest = apart.argmin(axis=1)
    first_nearest = (apart == apart.min(axis=0)).argmax(axis=0)  # argmin would copy the matrix
    mutual = np.flatnonzero((first_nearest[nearest] == np.arange(len(rows))) & np.isfinite(apart.min(axis=1)))
    best = apart[mutual, nearest[mutual]]
    apart[mutual, nearest[mutual]] = np.inf
    runner_up = np.minimum(apart.min(axis=1)[mutual], apart.min(axis=0)[nearest[mutual]])
    chosen = mutual[np.argsort(best / np.minimum(runner_up, 1e3), kind="stable")[: len(mutual) // 3 + 1]]
    return rows[chosen], columns[nearest[chosen]]
