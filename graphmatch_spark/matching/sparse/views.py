"""Two graphs as the sparse strategy's kernels read them."""

from typing import NamedTuple

import numpy as np

from ...compiled.jit import kernel
from ...compiled.lanes import at, prefetch
from ...core.spread import Appended, Rows, Spread
from ...graphs.stacks import count_loops, taken
from ...numerics.arrays import Csr, Ints, Singles, offsets, owners, ranges
from ...problem.problem import Problem
from ..local.swaps import hub_degree

# How many arcs ahead a neighbour's value is fetched: enough to hide the wait for memory.
_AHEAD = 24
_ARCS_IN_A_PART = 1 << 22


class Views(NamedTuple):
    """Row c·n + i lists the neighbours of node i in channel c: a layer, and unless both are undirected, a direction.

    `a` leads from a node to those that speak for it, and `b` from their partners back. Self-loops are left out, and so
    are the weights if all are equal.
    """

    a: Csr
    b: Csr
    degrees_a: Singles
    degrees_b: Singles
    hub_degree: int
    # The rows from a channel to the same layer's other direction.
    turn: int
    # How many times rarer a chance agreement is because the layers must agree too.
    variety: float


def _survey(problem: Problem) -> tuple[bool, bool]:
    """Whether the weights differ, and whether there is a self-loop."""
    has_loops = any(count_loops(side.arcs[0], side.layers) for side in (problem.a, problem.b))
    return not problem.is_unweighted, has_loops


def _proper_arcs(
    first: int, last: int, directions: tuple[Csr, ...], layers: int, weighted: bool
) -> tuple[Rows, Appended, Appended]:
    """For some rows of one channel."""
    n = (len(directions[0].starts) - 1) // layers
    direction, layer = divmod(first // n, layers)
    nodes = np.arange(first % n, first % n + last - first)
    arcs = taken(directions[direction], nodes * layers + layer)
    tails = owners(arcs.starts)
    is_proper = nodes[tails] != arcs.columns
    counts = np.bincount(tails[is_proper], minlength=len(nodes))
    return (
        Rows(counts),
        Appended(arcs.columns[is_proper]),
        Appended(arcs.values[is_proper] if weighted else np.zeros(0)),
    )


def _in_channels(directions: tuple[Csr, ...], problem: Problem, weighted: bool, spread: Spread) -> Csr:
    n, channels = problem.size, len(directions) * problem.layers
    parts = min(max(len(spread.cuts(n)) - 1, len(directions[0].columns) // _ARCS_IN_A_PART), n)
    cuts = np.arange(channels * parts + 1) * n // parts
    counts, columns, values = spread.map(_proper_arcs, cuts, directions, problem.layers, weighted)
    return Csr(spread.once(offsets, counts), columns, values)


def views_from(a: Csr, b: Csr, problem: Problem) -> Views:
    n, layers = problem.size, problem.layers
    degrees_a, degrees_b = (np.diff(arcs.starts).reshape(-1, n).sum(axis=0).astype(np.float32) for arcs in (a, b))
    in_a, in_b = (np.diff(arcs.starts[::n])[:layers] + 1.0 for arcs in (a, b))
    variety = min(float(in_a.sum() * in_b.sum() / (in_a @ in_b)), layers)
    return Views(a, b, degrees_a, degrees_b, hub_degree(problem), len(a.starts) - 1 - layers * n, variety)


def views_of(problem: Problem, spread: Spread) -> Views:
    weighted, has_loops = spread.once(_survey, problem)
    count = 1 if all(side.arcs[0] is side.arcs[1] for side in (problem.a, problem.b)) else 2
    sides = problem.a.arcs[:count], problem.b.arcs[::-1][:count]
    if count * problem.layers > 1 or has_loops:
        a, b = (_in_channels(directions, problem, weighted, spread) for directions in sides)
    else:
        a, b = (arcs if weighted else arcs._replace(values=np.zeros(0)) for (arcs,) in sides)
    return spread.once(views_from, a, b, problem)


@kernel
def _add_neighbours(arcs: Csr, values: Singles, first: int, sums: Singles) -> None:
    for offset in range(first, len(arcs.starts) - 1, len(values)):
        for node in range(len(sums)):
            total = 0.0
            for k in range(arcs.starts[offset + node], arcs.starts[offset + node + 1]):
                prefetch(values, at(arcs.columns, min(k + _AHEAD, len(arcs.columns) - 1)))
                total += at(values, at(arcs.columns, k))
            sums[node] += total


def over_neighbours(arcs: Csr, values: Ints, first: int = 0, last: int | None = None) -> Singles:
    """For each node, or each from `first` to `last`, the sum of `values` over its neighbours in all channels."""
    sums = np.zeros((len(values) if last is None else last) - first, np.float32)
    _add_neighbours(arcs, values.astype(np.float32, copy=False), first, sums)
    return sums


def arcs_at(arcs: Csr, nodes: Ints, n: int) -> tuple[Ints, Ints]:
    """The arcs of these nodes in all channels: the place in `nodes` of each one's own end, and its position."""
    rows = (nodes[:, None] + np.arange(0, len(arcs.starts) - 1, n)).ravel()
    counts = arcs.starts[rows + 1] - arcs.starts[rows]
    return (np.arange(len(rows)) // ((len(arcs.starts) - 1) // n)).repeat(counts), ranges(arcs.starts[rows], counts)
