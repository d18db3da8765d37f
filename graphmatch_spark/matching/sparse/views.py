"""Two graphs as the sparse strategy's kernels read them."""

from typing import NamedTuple

import numpy as np

from ...compiled.jit import kernel
from ...compiled.lanes import at
from ...graphs.stacks import one_layer
from ...numerics.arrays import Csr, Floats, Ints, Singles, owners, ranges
from ...problem.problem import Problem
from ..local.swaps import hub_degree


class Views(NamedTuple):
    """Row c·n + i lists the neighbours of node i in channel c: a layer, and unless both are undirected, a direction.

    `a` leads from a node to those that speak for it, and `b` from their partners back. Self-loops are left out, and so
    are the weights if all are equal.
    """

    a: Csr
    b: Csr
    degrees_a: Floats
    degrees_b: Floats
    hub_degree: int
    # The rows from a channel to the same layer's other direction.
    turn: int
    # How many times rarer a chance agreement is because the layers must agree too.
    variety: float


def _stacked(parts: list[Csr], weighted: bool) -> tuple[Csr, Floats]:
    n = len(parts[0].starts) - 1
    tails, heads = [owners(part.starts) for part in parts], [part.columns for part in parts]
    proper = [tail != head for tail, head in zip(tails, heads, strict=True)]
    counts = np.concatenate([np.bincount(tail[kept], minlength=n) for tail, kept in zip(tails, proper, strict=True)])
    columns = np.concatenate([head[kept] for head, kept in zip(heads, proper, strict=True)])
    values = [part.values[kept] for part, kept in zip(parts, proper, strict=True)] if weighted else [np.zeros(0)]
    arcs = Csr(np.concatenate(([0], counts.cumsum())), columns, np.concatenate(values))
    return arcs, counts.reshape(-1, n).sum(axis=0).astype(float)


def views_of(problem: Problem) -> Views:
    count = 1 if all(side.arcs[0] is side.arcs[1] for side in (problem.a, problem.b)) else 2
    weighted = bool(len(problem.weights)) and problem.weights.min() < problem.weights.max()
    layers = problem.layers
    (a, degrees_a), (b, degrees_b) = (
        _stacked([one_layer(one, layers, k) for one in arcs[:count] for k in range(layers)], weighted)
        for arcs in (problem.a.arcs, problem.b.arcs[::-1])
    )
    in_a, in_b = (np.diff(arcs.starts[:: problem.size])[:layers] + 1.0 for arcs in (a, b))
    variety = min(float(in_a.sum() * in_b.sum() / (in_a @ in_b)), layers)
    return Views(a, b, degrees_a, degrees_b, hub_degree(problem), (count - 1) * layers * problem.size, variety)


@kernel
def _add_neighbours(arcs: Csr, values: Singles, sums: Floats) -> None:
    for offset in range(0, len(arcs.starts) - 1, len(sums)):
        for node in range(len(sums)):
            total = 0.0
            for k in range(arcs.starts[offset + node], arcs.starts[offset + node + 1]):
                total += at(values, at(arcs.columns, k))
            sums[node] += total


def over_neighbours(arcs: Csr, values: Floats) -> Floats:
    """For each node, the sum of `values` over its neighbours in all channels, in single precision."""
    _add_neighbours(arcs, values.astype(np.float32), sums := np.zeros(len(values)))
    return sums


def arcs_at(arcs: Csr, nodes: Ints, n: int) -> tuple[Ints, Ints]:
    """The arcs of these nodes in all channels: the place in `nodes` of each one's own end, and its position."""
    rows = (nodes[:, None] + np.arange(0, len(arcs.starts) - 1, n)).ravel()
    counts = arcs.starts[rows + 1] - arcs.starts[rows]
    return (np.arange(len(rows)) // ((len(arcs.starts) - 1) // n)).repeat(counts), ranges(arcs.starts[rows], counts)
