"""Graphs as an edit distance sees them: a number for each node's label and each edge's, and no weights."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Csr, Ints, owners
from ..core.claims import rounding_error
from ..errors import InputError, listing
from ..graphs.edge_labels import label_key
from ..graphs.graph import Graph, is_weighted
from ..graphs.naming import as_text
from ..options import EditCosts, Editing
from ..problem.nodes import node_values


class Labelled(NamedTuple):
    """The arcs' values are their labels, from 1. If one graph is `directed`, all that it is compared with are."""

    labels: Ints
    arcs: Csr
    directed: bool
    # Arcs if directed, and with self-loops.
    edges: int


def node_labels(graph: Graph, name: str | None) -> Sequence[Any]:
    return [None] * len(graph) if name is None else node_values(name, [graph], "labels", [])[0]


def edge_labels(graph: Graph, name: str | None) -> Sequence[Any]:
    """One for each entry of the matrix. A bare matrix's values are its edges' "weight"."""
    if name is None or not graph.matrix.nnz:
        return [None] * graph.matrix.nnz
    known = graph.edge_attributes or {"weight": graph.matrix.data.tolist()}
    try:
        return known[label_key(name, known)]
    except InputError as error:
        raise InputError(f"{graph.source}: {error}") from None


def notes_of(graph: Graph) -> list[str]:
    """The reader's, without its advice on weights, which an edit distance has no option for."""
    return [
        note.partition(" (")[0] if note.startswith("edge") and " were ignored" in note else note for note in graph.notes
    ]


def labelled_graphs(graphs: Sequence[Graph], editing: Editing, notes: list[str]) -> list[Labelled]:
    """Labels are equal if they read the same, as 1, 1.0 and "1" do."""
    directed, numbers = any(graph.directed for graph in graphs), dict[str, int]()
    if directed and (plain := [graph.source for graph in graphs if not graph.directed]):
        notes.append(f"some graphs are directed, so each edge of {listing(plain, 3)} counts as two arcs")
    if editing.edge_label is None and (weighted := [graph.source for graph in graphs if is_weighted(graph)]):
        notes.append(f"the weights of {listing(weighted, 3)} were ignored (edge_label='weight' compares them)")
    if layered := [graph.source for graph in graphs if graph.layers is not None]:
        raise InputError(f"an edit distance takes edge labels, not layers: read {listing(layered, 3)} without them")

    def numbered(labels: Sequence[Any], name: str | None, graph: Graph, what: str) -> Ints:
        if name is None:
            return np.ones(len(labels), np.int64)
        texts = list(map(as_text, labels))
        if "" in texts:
            raise InputError(f"{graph.source}: some of its {what} have no {name!r}")
        return np.array([numbers.setdefault(text, len(numbers) + 1) for text in texts], np.int64)

    found = []
    for graph in graphs:
        nodes = numbered(node_labels(graph, editing.node_label), editing.node_label, graph, "nodes")
        edges = numbered(edge_labels(graph, editing.edge_label), editing.edge_label, graph, "edges")
        arcs = Csr.of(graph.matrix)._replace(values=edges.astype(float))
        count = len(edges) if directed else int(np.count_nonzero(owners(arcs.starts) <= arcs.columns))
        found.append(Labelled(nodes, arcs, directed, count))
    return found


class Gains(NamedTuple):
    """What keeping a node or an edge saves over deleting and inserting it, and how much more if its label agrees.

    An edit distance is the cost of deleting all of a and inserting all of b, less the most that a matching gains.
    """

    node: float
    node_label: float
    edge: float
    edge_label: float

    @classmethod
    def of(cls, costs: EditCosts) -> "Gains":
        """A relabelled edge can be deleted and inserted instead. A node cannot, without its edges."""
        edge = costs.edge_delete + costs.edge_insert
        relabel = min(costs.edge_substitute, edge)
        node = costs.node_delete + costs.node_insert - costs.node_substitute
        return cls(node, costs.node_substitute, edge - relabel, relabel)


def cost_of_replacing(a: Labelled, b: Labelled, costs: EditCosts) -> float:
    nodes = costs.node_delete * len(a.labels) + costs.node_insert * len(b.labels)
    return nodes + costs.edge_delete * a.edges + costs.edge_insert * b.edges


def common(first: Ints, second: Ints) -> int:
    """The size of the intersection of two multisets."""
    (ours, counts), (theirs, others) = (np.unique(side, return_counts=True) for side in (first, second))
    _, here, there = np.intersect1d(ours, theirs, True, return_indices=True)
    return int(np.minimum(counts[here], others[there]).sum())


def padded_size(a: Labelled, b: Labelled, gains: Gains) -> int:
    """If deleting and inserting a node can beat substituting it, both graphs need dummies.

    Some best matching leaves no two nodes of one label unpaired, and so has at least half as many pairs as `common`.
    """
    sizes = len(a.labels), len(b.labels)
    if gains.node >= 0 or len(np.union1d(a.labels, b.labels)) == 1:
        return max(sizes)
    return sum(sizes) - (common(a.labels, b.labels) + 1) // 2


def bound_by_counts(a: Labelled, b: Labelled, costs: EditCosts) -> float:
    """A lower bound from the counts of the labels, and the sorted degrees."""
    gains, fewer, same = Gains.of(costs), min(len(a.labels), len(b.labels)), common(a.labels, b.labels)
    of_nodes = gains.node * (fewer if gains.node > 0 else same) + gains.node_label * same
    degrees, labels = [], []
    for graph in (a, b):
        tails, heads = owners(graph.arcs.starts), graph.arcs.columns
        once = slice(None) if graph.directed else tails <= heads
        ends = np.bincount(np.concatenate((tails[once], heads[once])), minlength=len(graph.labels))
        degrees.append(np.sort(ends)[-fewer:])
        labels.append(graph.arcs.values[once])
    kept = int(np.minimum(*degrees).sum()) // 2
    of_edges = gains.edge * kept + gains.edge_label * min(kept, common(*labels))
    whole = cost_of_replacing(a, b, costs)
    return max(whole - of_nodes - of_edges - rounding_error(whole), 0.0)
