"""A problem as the annealer reads it. Weights and self-loops are left out."""

import numpy as np
import scipy.sparse as sp

from ...core.run import Run
from ...finding.first import first_occurrence
from ...finding.links import Linked, linked
from ...numerics.arrays import Ints, owners
from ...problem.problem import Problem, Side
from ..clues.closeness import NO_VECTORS, Vectors
from ..rules import Rules
from ..sparse.search import NATS_OF_AN_EDGE, nats_per_cost
from .annealer import Ground, Net, Placement, count_arcs

_MOST_BITS = 1 << 30
# A conserved edge is one mismatch less in each graph.
NATS_OF_AN_ARC = 2 * NATS_OF_AN_EDGE


def _net(side: Side, directions: int) -> Net:
    n, rows, keys = len(side.colours), [], []
    for direction, arcs in enumerate(side.arcs[:directions]):
        tails, layers = np.divmod(owners(arcs.starts), side.layers)
        is_proper = tails != arcs.columns
        rows.append(tails[is_proper])
        keys.append(((direction * side.layers + layers) * n + arcs.columns)[is_proper])
    entries = np.ones(sum(map(len, rows)), bool), (np.concatenate(rows), np.concatenate(keys))
    matrix = sp.csr_array(entries, (n, directions * side.layers * n))
    return Net(matrix.indptr.astype(np.int64), (matrix.indices % n).astype(np.int32), matrix.indices.astype(np.int64))


def _bits(net: Net, channels: int) -> Ints:
    n = len(net.starts) - 1
    if channels * n * n > _MOST_BITS:
        return np.zeros((0, 0), np.uint64)
    bits = np.zeros((n, channels * n // 64 + 1), np.uint64)
    np.bitwise_or.at(bits, (owners(net.starts), net.keys >> 6), np.uint64(1) << (net.keys & 63).astype(np.uint64))
    return bits


def ground_of(problem: Problem, rules: Rules, odds: sp.csr_array | None = None) -> Ground:
    """`odds` are the log odds that the evidence gives to some pairs of real nodes."""
    is_turned = problem.b.real < problem.a.real
    small, large = (problem.b, problem.a) if is_turned else (problem.a, problem.b)
    directions = 1 if all(side.arcs[0] is side.arcs[1] for side in (small, large)) else 2
    nets, channels = (_net(small, directions), _net(large, directions)), directions * problem.layers
    by_colour = large.colours.argsort(kind="stable")
    ranges = large.colours[by_colour].searchsorted(small.colours[:, None] + np.arange(2))
    movable = np.flatnonzero(np.diff(ranges[: small.real]).ravel() > 1)
    has_costs = problem.costs is not None or problem.pairs is not None or len(rules.hinted) > 0
    bonuses = NO_VECTORS if odds is None else Vectors.of(sp.csr_array(odds.T if is_turned else odds) / NATS_OF_AN_ARC)
    return Ground(
        *nets, channels, _bits(nets[1], channels), movable, ranges, by_colour, large.colours, is_turned, small.real,
        rules, has_costs * nats_per_cost(problem) / NATS_OF_AN_ARC, bonuses,
    )  # fmt: skip


def placement_of(ground: Ground, partners: Ints) -> Placement:
    """From the partners of a's padded nodes."""
    both = partners.astype(np.int32), partners.argsort().astype(np.int32)
    tables = np.zeros(len(partners), np.int32), np.zeros(len(partners), np.int32), np.zeros(2, np.int64)
    placement = Placement(both[ground.is_turned], both[not ground.is_turned], *tables)
    count_arcs(ground, placement)
    return placement


def partners_in(ground: Ground, placement: Placement) -> Ints:
    """Those of a's padded nodes."""
    return (placement.holders if ground.is_turned else placement.partners).astype(np.int64)


def arcs_to_place(ground: Ground) -> int:
    return len(ground.small.heads) // 2


def mean_degree(ground: Ground) -> float:
    return max(len(ground.small.heads) / ground.real, 1.0)


def _linked(net: Net, colours: Ints, channels: int) -> Linked:
    """Of the first nodes, as many as there are colours."""
    n, size = len(colours), len(net.starts) - 1
    arcs = sp.csr_array((np.ones(len(net.keys), np.int32), net.keys, net.starts), (size, channels * size))
    return linked(colours, [arcs[:n, channel * size : channel * size + n] for channel in range(channels)])


def perfect_placement(ground: Ground, steps: float, run: Run) -> Ints | None:
    """Partners that conserve every arc, for the small graph's real nodes, and then −1. None if none are found.

    Where the large graph is random, no partial placement is any better than others until it is nearly right, and
    annealing has nothing to follow. An exact search is quick just there.
    """
    colours = ground.colours[ground.by_colour[ground.colour_ranges[: ground.real, 0]]]
    small, large = (
        _linked(ground.small, colours, ground.channels),
        _linked(ground.large, ground.colours, ground.channels),
    )
    if (partners := first_occurrence(small, large, run, steps)) is None:
        return None
    return np.concatenate((partners, np.full(large.nodes - small.nodes, -1)))
