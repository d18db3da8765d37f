"""Cutting a disjoint union of many graphs into them, which is far quicker than making each by itself."""

from collections.abc import Callable, Sequence
from copy import copy
from functools import cache
from typing import Any

import scipy.sparse as sp

from ..numerics import Ints, rows_of_entries
from .graph import WEIGHT, Graph, Parallel


@cache
def _empty(nodes: int) -> sp.csr_array:
    """Return an empty square matrix, to be copied and filled."""
    return sp.csr_array((nodes, nodes))


def _diagonal_blocks(whole: sp.csr_array, node_starts: Ints) -> Callable[[int], sp.csr_array]:
    """Return a function that gives each block of a block-diagonal matrix."""
    nodes, arcs = node_starts.tolist(), whole.indptr[node_starts].tolist()
    firsts = node_starts[rows_of_entries(node_starts)].astype(whole.indices.dtype)
    columns = whole.indices - firsts[whole.indices]

    def block(k: int) -> sp.csr_array:
        matrix = copy(_empty(nodes[k + 1] - nodes[k]))  # the constructor's checks would take most of the time
        matrix.indptr = whole.indptr[nodes[k] : nodes[k + 1] + 1] - arcs[k]
        matrix.indices, matrix.data = columns[arcs[k] : arcs[k + 1]], whole.data[arcs[k] : arcs[k + 1]]
        return matrix

    return block


def parts_of_union(union: Graph, node_starts: Ints, titles: Sequence[str]) -> Callable[[int], Graph]:
    """Return a function that gives each graph of a disjoint union. Graph k has the nodes from `node_starts[k]` on."""
    nodes, arcs = node_starts.tolist(), union.matrix.indptr[node_starts].tolist()
    matrix = _diagonal_blocks(union.matrix, node_starts)
    layers = {name: _diagonal_blocks(layer, node_starts) for name, layer in (union.layers or {}).items()}

    def part(k: int) -> Graph:
        members, entries = slice(nodes[k], nodes[k + 1]), slice(arcs[k], arcs[k + 1])
        on_edges = {name: values[entries] for name, values in union.edge_attributes.items()}
        own: dict[str, Any] = {
            "names": union.names[members],
            "matrix": matrix(k),
            "source": titles[k],
            "attributes": {name: values[members] for name, values in union.attributes.items()},
            "edge_attributes": on_edges,
        }
        if layers:
            own["layers"] = {name: layer(k) for name, layer in layers.items()}
        if union._is_multigraph and not any(isinstance(weight, Parallel) for weight in on_edges[WEIGHT]):
            own["_is_multigraph"] = False
            del on_edges[WEIGHT]
        vars(graph := copy(union)).update(own)
        return graph

    return part
