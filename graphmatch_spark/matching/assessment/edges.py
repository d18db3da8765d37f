"""Which edges a matching conserves."""

from collections.abc import Hashable, Iterable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...graphs.graph import Graph
from ...numerics.arrays import Ints
from ...problem.layers import layer_names, layers_in

EdgeSets = tuple[sp.coo_array, sp.coo_array, sp.coo_array]


class EdgeCounts(NamedTuple):
    conserved: int
    only_in_a: int
    only_in_b: int


def edge_sets(a: Graph, b: Graph, partners: Ints) -> Iterable[tuple[Hashable, EdgeSets]]:
    """The conserved edges, those only in a and those only in b, on a's padded nodes and without self-loops.

    They come layer by layer, with its name; graphs without layers have one, called None.
    """

    def pattern(matrix: sp.csr_array, position: Ints) -> sp.csr_array:
        arcs = matrix.tocoo()
        tails, heads = position[arcs.row], position[arcs.col]
        kept = tails != heads if a.directed or b.directed else tails < heads
        return sp.csr_array((np.ones(kept.sum()), (tails[kept], heads[kept])), shape=(len(partners),) * 2)

    names = layer_names((a, b))
    layers = zip(names.values(), layers_in(a, list(names)), layers_in(b, list(names)), strict=True)
    for name, of_a, of_b in [(None, a.matrix, b.matrix)] if a.layers is None else layers:
        in_a, in_b = pattern(of_a, np.arange(len(a))), pattern(of_b, partners.argsort())
        both = in_a.multiply(in_b)
        yield name, (both.tocoo(), (in_a - both).tocoo(), (in_b - both).tocoo())


def count_edges(a: Graph, b: Graph, partners: Ints) -> dict[Hashable, EdgeCounts]:
    return {name: EdgeCounts(*(int(edges.nnz) for edges in sets)) for name, sets in edge_sets(a, b, partners)}
