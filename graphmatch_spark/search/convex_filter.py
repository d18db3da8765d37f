"""Lower bounds on the convex distance from a query to many graphs, from their degrees and their features alone.

The row sums of AP − PB are d_A − P·d_B, where d has the weighted degrees. Over all doubly stochastic P, the shortest
such vector is the isotonic regression of the differences between the sorted degrees, and it is the shortest in every
p-norm. The column sums are alike. Either bounds the norm by Hölder's inequality. At p = 2 both count, since the parts
of a matrix that its row means and its column means explain are orthogonal.

The costs are those of moving one graph's features to the other's. For labels their counts give that exactly. Other
features must move at least as far as their sums are apart.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..jit.decorators import inlined, kernel
from ..numerics import Csr, Floats, Ints, offsets, rows_of_entries
from ..relaxation.kernels.bounds import join_norms
from ..relaxation.problem.definition import PreparedGraph
from ..runtime.claims import rounding_error


class Profiles(NamedTuple):
    """What the bounds need of each of many graphs.

    starts: where each graph's nodes start.
    degrees: the out-degrees and the in-degrees, a row each. A graph's are by layer, and then from the largest down.
    directed: whether each graph is directed.
    sums: a row for each graph, with the sums of its features.
    are_labels: whether each graph's features are 0 or 1, with at most one 1 a node.
    errors: a row for each graph, with allowances for rounding in its degrees and in those sums.
    """

    starts: Ints
    degrees: Floats
    directed: Ints
    sums: Floats
    are_labels: Ints
    errors: Floats

    @classmethod
    def of(cls, members: Sequence[PreparedGraph]) -> "Profiles":
        layers, starts = members[0].layers, offsets(np.array([len(member.colours) for member in members]))
        graph_of = rows_of_entries(starts * layers)
        groups, directed = (
            graph_of * layers + np.arange(len(graph_of)) % layers,
            np.array([one.directed for one in members]),
        )
        degrees, errors = np.empty((2, len(graph_of))), np.zeros((len(members), 2))
        for direction in range(1 + directed.any()):
            arcs: list[Csr] = [member.arcs[direction] for member in members]
            counts = np.diff(np.concatenate([own.starts for own in arcs]))
            part_of = rows_of_entries(offsets(np.delete(counts, starts[1:-1] * layers + np.arange(len(members) - 1))))
            weights = np.concatenate([own.values for own in arcs])
            of_parts = np.bincount(part_of, weights, len(graph_of))
            degrees[direction:] = of_parts[np.lexsort((-of_parts, groups))]
            errors[:, 0] = np.bincount(graph_of[part_of], np.abs(weights), len(members))
        sums, are_labels = np.zeros((len(members), 0)), np.zeros(len(members), bool)
        if members[0].features is not None:
            features = np.concatenate([member.features for member in members])
            firsts, sizes = starts[:-1] + np.arange(len(members)), np.abs(features).sum(axis=1)
            sums, errors[:, 1] = np.add.reduceat(features, firsts), np.add.reduceat(sizes, firsts)
            are_labels = np.logical_and.reduceat((sizes == 0) | ((sizes == 1) & (features.max(axis=1) == 1)), firsts)
        # Unlike a pairwise sum, a running one gathers an error with each term.
        errors *= rounding_error(2) * (1 + np.diff(starts)[:, None] / 16)
        return cls(starts, degrees, directed, sums, are_labels, errors)


@inlined
def _part(profiles: Profiles, graph: int, layer: int, layers: int) -> slice:
    """Return where a graph's degrees in one layer lie."""
    nodes = profiles.starts[graph + 1] - profiles.starts[graph]
    first = profiles.starts[graph] * layers + layer * nodes
    return slice(first, first + nodes)


@inlined
def _ranked(degrees: Floats, rank: int, size: int) -> float:
    """Return the degree of this rank, once zeros for the dummies have made them `size` in all."""
    if rank < len(degrees) and degrees[rank] > 0:
        return float(degrees[rank])
    return float(min(degrees[rank - size + len(degrees)], 0.0)) if rank >= size - len(degrees) else 0.0


@kernel
def _least_norm(a: Floats, b: Floats, size: int, p: float, pools: Floats) -> tuple[float, float]:
    """Return the least p-norm of a − P·b, and the sum of its entries, by pooling adjacent violators."""
    count = rank = 0
    while rank < size:
        first, second = _ranked(a, rank, size), _ranked(b, rank, size)
        # Without negative degrees, only zeros follow.
        length = size - rank if first == second == 0 and min(a[-1], b[-1]) >= 0 else 1
        rank, total, weight = rank + length, first - second, float(length)
        while count and pools[count - 1, 0] * weight < total * pools[count - 1, 1]:
            count -= 1
            total, weight = total + pools[count, 0], weight + pools[count, 1]
        pools[count, 0], pools[count, 1], count = total, weight, count + 1
    largest = max(abs(pools[0, 0]) / pools[0, 1], abs(pools[count - 1, 0]) / pools[count - 1, 1])
    powers = whole = 0.0
    for pool in range(count if largest else 0):
        share = abs(pools[pool, 0]) / pools[pool, 1] / largest
        powers, whole = powers + pools[pool, 1] * (share * share if p == 2 else share**p), whole + pools[pool, 0]
    return largest * powers ** (1 / p) if largest else 0.0, whole


@kernel
def _bound_on_norm(a: Profiles, i: int, b: Profiles, j: int, size: int, p: float, pools: Floats) -> float:
    """Return a lower bound on ‖AP − PB‖_p between the graphs i of `a` and j of `b`."""
    layers, norm = a.degrees.shape[1] // a.starts[-1], 0.0
    for layer in range(layers):
        of_a, of_b = _part(a, i, layer, layers), _part(b, j, layer, layers)
        rows, whole = _least_norm(a.degrees[0][of_a], b.degrees[0][of_b], size, p, pools)
        columns = _least_norm(b.degrees[1][of_b], a.degrees[1][of_a], size, p, pools)[0]
        larger = max(rows, columns)
        if p == 2 and larger:
            larger *= math.sqrt((rows / larger) ** 2 + (columns / larger) ** 2 - (whole / larger) ** 2 / size)
        norm = join_norms(norm, larger, p)
    return max(norm - a.errors[i, 0] - b.errors[j, 0], 0.0) / float(size) ** (1 - 1 / p)


@kernel
def _bound_on_costs(a: Profiles, i: int, b: Profiles, j: int) -> float:
    """Return a lower bound on ⟨D, P⟩."""
    surplus = deficit = apart = 0.0
    for feature in range(a.sums.shape[1]):
        difference = a.sums[i, feature] - b.sums[j, feature]
        surplus, deficit = surplus + max(difference, 0.0), deficit + max(-difference, 0.0)
        apart = math.hypot(apart, difference) if difference else apart
    if a.are_labels[i] and b.are_labels[j]:
        apart = math.sqrt(2) * min(surplus, deficit) + abs(surplus - deficit)
    return max(apart - a.errors[i, 1] - b.errors[j, 1], 0.0)


@kernel
def bound_distances(
    query: Profiles, graphs: Profiles, first: int, size: int, p: float, lam: float, pools: Floats, bounds: Floats
) -> None:
    """Write the bounds from the query to the graphs from `first` on, with all padded to `size` nodes.

    Between directed graphs the distance is the mean of the two directions. `pools` has two numbers for each node.
    """
    for k in range(len(bounds)):
        norm = _bound_on_norm(query, 0, graphs, first + k, size, p, pools)
        if query.directed[0] or graphs.directed[first + k]:
            norm = (norm + _bound_on_norm(graphs, first + k, query, 0, size, p, pools)) / 2
        bound = norm + lam * _bound_on_costs(query, 0, graphs, first + k)
        bounds[k] = bound if math.isfinite(bound) else 0.0
