"""The template of a cohort: the sums of its aligned graphs, from which the mean of any of them follows.

The template's nodes are called *slots*. A placement gives each node of a graph a slot of its own, of its colour.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...graph.arcs import Arcs, one_layer
from ...numerics import Csr, Floats, Ints, rows_of_entries
from ...relaxation.problem.definition import PreparedGraph

# Every graph adds edges of its own. The mean keeps so many times the arcs of a usual graph, so that it stays sparse.
_KEPT_ARCS = 4
# In a further feature, a dummy is this many spreads away from every node, so all slots cost about the same to leave.
_DUMMY_OFFSET = 10.0


def _both_ways(outgoing: sp.csr_array, layers: int, directed: bool) -> Arcs:
    """Return the outgoing and the incoming arcs of a matrix whose row i·layers + k is node i in layer k."""
    outgoing.sort_indices()
    arcs = Csr.of(outgoing)
    if not directed:
        return arcs, arcs
    tails, of_layer = np.divmod(rows_of_entries(arcs.starts), layers)
    incoming = sp.csr_array((arcs.values, (arcs.columns.astype(np.int64) * layers + of_layer, tails)), outgoing.shape)
    return arcs, Csr.of(incoming)


def layers_of(arcs: Csr, nodes: int) -> list[sp.csr_array]:
    """Return the matrix of each layer of a graph with so many nodes."""
    layers = (len(arcs.starts) - 1) // nodes
    return [one_layer(arcs, layers, k).to_scipy(nodes) for k in range(layers)]


def standardised(graphs: Sequence[PreparedGraph]) -> list[PreparedGraph]:
    """Return the graphs as they are matched. None should outweigh the others, nor a few heavy edges the rest.

    So each weight becomes its signed square root, and each graph's have a root mean square of 1. Features are centred,
    and scaled to a spread of 1.
    """
    tables = [graph.features[:-1] for graph in graphs if graph.features is not None]
    centre = np.concatenate(tables).mean(axis=0) if tables else np.zeros(0)
    spread = float(np.linalg.norm(np.concatenate(tables).std(axis=0))) if tables else 0.0

    def standard(graph: PreparedGraph) -> PreparedGraph:
        mean = float(np.abs(graph.arcs[0].values).mean()) if len(graph.arcs[0].values) else 1.0
        arcs = [own._replace(values=np.sign(own.values) * np.sqrt(np.abs(own.values) / mean)) for own in graph.arcs]
        features = None
        if graph.features is not None and spread:
            features = np.pad((graph.features[:-1] - centre) / spread, (0, 1))
            features[-1, -1] = _DUMMY_OFFSET
        return PreparedGraph((arcs[0], arcs[graph.directed]), graph.colours, features)

    return list(map(standard, graphs))


class Placed(NamedTuple):
    """A graph, and the slot of each of its nodes."""

    graph: PreparedGraph
    slots: Ints


@dataclass(frozen=True)
class Template:
    """The sums over some placed graphs.

    colours: each slot's colour.
    arcs: the sum of the aligned matrices, with a row for each slot and layer.
    features, counts: for each slot the sum of its nodes' features, and the number of those nodes.
    graphs, listed: the number of the graphs, and that of all their arcs.
    """

    colours: Ints
    directed: bool
    arcs: sp.csr_array
    features: Floats | None
    counts: Ints
    graphs: int = 0
    listed: int = 0

    @classmethod
    def empty(cls, colours: Ints, graphs: Sequence[PreparedGraph]) -> "Template":
        """Return a template without graphs, whose slots have these colours, for graphs like these."""
        size, first = len(colours), graphs[0]
        features = None if first.features is None else np.zeros((size, first.features.shape[1]))
        arcs = sp.csr_array((size * first.layers, size))
        return cls(colours, any(graph.directed for graph in graphs), arcs, features, np.zeros(size, np.int64))

    @property
    def layers(self) -> int:
        return int(self.arcs.shape[0]) // len(self.colours)

    @property
    def overlap(self) -> float:
        """The sum of the overlaps between all the graphs, which an alignment seeks to raise."""
        return float(self.arcs.data @ self.arcs.data)

    def plus(self, placed: Sequence[Placed], sign: int = 1) -> "Template":
        """Return the sums with these graphs added, or with a `sign` of −1 taken away."""
        if not placed:
            return self
        layers, counts, entries = self.layers, self.counts.copy(), []
        features = None if self.features is None else self.features.copy()
        for graph, slots in placed:
            tails, of_layer = np.divmod(rows_of_entries(graph.arcs[0].starts), layers)
            entries.append(
                (sign * graph.arcs[0].values, slots[tails] * layers + of_layer, slots[graph.arcs[0].columns])
            )
            counts[slots] += sign
            if features is not None and graph.features is not None:
                features[slots] += sign * graph.features[:-1]
        values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        arcs = self.arcs + sp.csr_array((values, (rows, columns)), self.arcs.shape)
        arcs.data[np.abs(arcs.data) < 1e-9] = 0  # what rounding leaves of an arc that was taken away
        arcs.eliminate_zeros()
        graphs, listed = self.graphs + sign * len(placed), self.listed + sign * len(values)
        return Template(self.colours, self.directed, arcs, features, counts, graphs, listed)

    def mean(self) -> PreparedGraph:
        """Return the mean graph, without its weakest arcs if it has very many."""
        arcs = self.arcs / max(self.graphs, 1)
        if (surplus := arcs.nnz - _KEPT_ARCS * self.listed // max(self.graphs, 1)) > 0:
            magnitudes = np.abs(arcs.data)
            weakest = np.partition(magnitudes, surplus - 1)[surplus - 1]
            arcs.data[(magnitudes <= weakest * (1 + 1e-9)) & (magnitudes < magnitudes.max() * (1 - 1e-9))] = 0
            arcs.eliminate_zeros()
        features = None
        if self.features is not None:
            features = np.pad(self.features / self.counts.clip(1)[:, None], ((0, 1), (0, 0)))
            features[-1, -1] = _DUMMY_OFFSET
        return PreparedGraph(_both_ways(arcs, self.layers, self.directed), self.colours, features)
