"""Cutting a disjoint union of many graphs into them, which is far quicker than making each by itself."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp

from ..numerics import Ints, ranges, rows_of_entries
from .graph import WEIGHT, Graph, Parallel

Copied = TypeVar("Copied")


def _changed_copy(model: Copied, attributes: dict[str, Any]) -> Copied:
    """Return a shallow copy with other attributes. A constructor's checks, or `copy`, would take most of the time."""
    copied = object.__new__(type(model))
    vars(copied).update(vars(model), **attributes)
    return copied


@cache
def _empty(nodes: int) -> sp.csr_array:
    """Return an empty square matrix, to be copied and filled."""
    return sp.csr_array((nodes, nodes))


def _diagonal_blocks(whole: sp.csr_array, node_starts: Ints) -> Callable[[int], sp.csr_array]:
    """Return a function that gives each block of a block-diagonal matrix."""
    nodes, arcs = node_starts.tolist(), whole.indptr[node_starts].tolist()
    firsts = node_starts[rows_of_entries(node_starts)].astype(whole.indices.dtype)
    columns = whole.indices - firsts[whole.indices]
    counts = np.diff(node_starts) + 1
    starts = whole.indptr[ranges(node_starts[:-1], counts)] - whole.indptr[node_starts[:-1]].repeat(counts)

    def block(k: int) -> sp.csr_array:
        entries = slice(arcs[k], arcs[k + 1])
        own = {
            "indptr": starts[nodes[k] + k : nodes[k + 1] + k + 1],
            "indices": columns[entries],
            "data": whole.data[entries],
        }
        return _changed_copy(_empty(nodes[k + 1] - nodes[k]), own)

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
        return _changed_copy(union, own)

    return part
