"""Graphs as an edit distance sees them: a number for each node's label and each edge's, and no weights."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..core.errors import InputError, listing
from ..core.notes import assumed, typed
from ..core.options.general import EditCosts, Editing
from ..graphs.edge_labels import label_key
from ..graphs.graph import MOLECULES, Graph, is_weighted
from ..graphs.labels import LabelNumbers
from ..numerics.arrays import Csr, Ints, owners
from ..problem.nodes import node_values
from .prices import Exact, Tally, fixed_cost, total

# Those in which a label is a kind, and not a name.
_LABELLED_FORMATS = (*MOLECULES, "ve", "tu")
# Of the nodes' labels, and of the edges'.
Vocabularies = tuple[LabelNumbers, LabelNumbers]


class Labelled(NamedTuple):
    """The arcs' values are their labels, from 1. If one graph is `directed`, all that it is compared with are."""

    labels: Ints
    arcs: Csr
    directed: bool
    # Arcs if directed, and with self-loops.
    edges: int
    # The most arcs that start or end at one node.
    degree: int
    # The label that all the nodes have, and that of all the edges; 0 if they differ.
    sole_labels: tuple[int, int]


def node_labels(graph: Graph, name: str | None) -> Sequence[Any]:
    """Several attributes, with commas between their names, make a tuple."""
    if name is None:
        return [None] * len(graph)
    if name in graph.attributes or "," not in name:
        return node_values(name, [graph], "labels", [])[0]
    return list(zip(*(node_labels(graph, part.strip()) for part in name.split(",")), strict=True))


def edge_labels(graph: Graph, name: str | None) -> Sequence[Any]:
    """One for each entry of the matrix. A bare matrix's values are its edges' "weight"."""
    if name is None or not graph.matrix.nnz:
        return [None] * graph.matrix.nnz
    known = graph.edge_attributes or {"weight": graph.matrix.data.tolist()}
    try:
        return known[label_key(name, known)]
    except InputError as error:
        raise InputError(f"{graph.source}: {error}") from None


def _sole(labels: Ints) -> int:
    return int(labels[0]) if len(labels) and (labels == labels[0]).all() else 0


def _has_weights(graph: Graph) -> bool:
    """A bond's order is its label too."""
    return is_weighted(graph) or (graph._ignored_weights and graph.format not in _LABELLED_FORMATS)


def _note_ignored_labels(graphs: Sequence[Graph], editing: Editing, notes: list[str], effect: str) -> None:
    labelled = [graph for graph in graphs if graph.format in _LABELLED_FORMATS]
    of_nodes = editing.node_label is None and any("label" in graph.attributes for graph in labelled)
    of_edges = editing.edge_label is None and any("label" in graph.edge_attributes for graph in labelled)
    if not of_nodes and not of_edges:
        return
    are_molecules = labelled[0].format in MOLECULES
    words = ("the atoms' elements", "the bonds' types") if are_molecules else ("the nodes' labels", "the edges' labels")
    ignored = " and ".join(word for word, holds in zip(words, (of_nodes, of_edges), strict=True) if holds)
    flags = typed("--node-label label") + " and " + typed("--edge-label label")
    remedy = f"{typed('--molecules', 'molecules=True')}, short for {flags}, compares them"
    notes.append(assumed("labels_ignored", f"{ignored} were ignored, so {effect} ({remedy})"))


def check_labels(graphs: Sequence[Graph], editing: Editing, notes: list[str], task: str, effect: str) -> None:
    """Note what a task on labelled graphs leaves out of these. `effect` is what ignoring their labels means."""
    directed = any(graph.directed for graph in graphs)
    _note_ignored_labels(graphs, editing, notes, effect)
    if directed and (plain := [graph.source for graph in graphs if not graph.directed]):
        notes.append(
            assumed(
                "mixed_direction", f"some graphs are directed, so each edge of {listing(plain, 3)} counts as two arcs"
            )
        )
    if editing.edge_label is None and (weighted := [graph.source for graph in graphs if _has_weights(graph)]):
        remedy = f"{typed('--edge-label weight')} compares them"
        notes.append(assumed("weights_ignored", f"the weights of {listing(weighted, 3)} were ignored ({remedy})"))
    if layered := [graph.source for graph in graphs if graph.layers is not None]:
        raise InputError(f"{task} takes edge labels, not layers: read {listing(layered, 3)} without them")


def label_numbers(graph: Graph, what: str, name: str | None, numbers: LabelNumbers) -> Ints:
    """Of its "nodes" or its "edges", counted from 1."""
    if name is None:
        return np.ones(len(graph) if what == "nodes" else graph.matrix.nnz, np.int32)
    if (own := numbers.of((node_labels if what == "nodes" else edge_labels)(graph, name))).min(initial=0) < 0:
        raise InputError(f"{graph.source}: some of its {what} have no {name!r}")
    return (own + 1).astype(np.int32)


def labelled(nodes: Ints, arcs: Csr, directed: bool) -> Labelled:
    count, degrees = len(arcs.columns), arcs.starts[1:] - arcs.starts[:-1]
    if directed:
        degrees = degrees + np.bincount(arcs.columns, minlength=len(nodes))
    else:
        count = (count + int(np.count_nonzero(owners(arcs.starts) == arcs.columns))) // 2
    return Labelled(nodes, arcs, directed, count, int(degrees.max()), (_sole(nodes), _sole(arcs.values)))


def check_for_distance(graphs: Sequence[Graph], editing: Editing, notes: list[str]) -> None:
    task = "a common subgraph" if editing.metric == "mces" else "an edit distance"
    check_labels(graphs, editing, notes, task, "graphs that differ only in those are at cost 0")


def vocabularies_for(editing: Editing, notes: list[str]) -> Vocabularies:
    """At flat costs the nodes and edges share one numbering, which the fingerprints of saved pairs depend on."""
    of_nodes = LabelNumbers(notes)
    return of_nodes, LabelNumbers(notes) if editing.depends_on_labels else of_nodes


def labelled_graph(graph: Graph, editing: Editing, numbers: Vocabularies, directed: bool) -> Labelled:
    nodes = label_numbers(graph, "nodes", editing.node_label, numbers[0])
    edges = label_numbers(graph, "edges", editing.edge_label, numbers[1])
    return labelled(nodes, Csr.of(graph.matrix)._replace(values=edges), directed)


def labelled_graphs(graphs: Sequence[Graph], editing: Editing, numbers: Vocabularies) -> list[Labelled]:
    directed = any(graph.directed for graph in graphs)
    return [labelled_graph(graph, editing, numbers, directed) for graph in graphs]


class Gains(NamedTuple):
    """What keeping a node or an edge saves over deleting and inserting it, and how much more if its label agrees.

    The excess of a matching is that of replacing everything, less what it gains.
    """

    node: float
    node_label: float
    edge: float
    edge_label: float

    @classmethod
    def of(cls, prices: Tally) -> "Gains":
        node, node_label, edge, edge_label = prices
        return cls(node - node_label, node_label, edge - edge_label, edge_label)


def most_edits(a: Labelled, b: Labelled) -> Tally:
    nodes, edges = min(len(a.labels), len(b.labels)), min(a.edges, b.edges)
    nodes_differ, edges_differ = (
        not ours or ours != theirs for ours, theirs in zip(a.sole_labels, b.sole_labels, strict=True)
    )
    return Tally(nodes, nodes * nodes_differ, edges, edges * edges_differ)


def excess_of_replacing(a: Labelled, b: Labelled, prices: Tally) -> float:
    most = most_edits(a, b)
    return float(prices.node_replacements * most.node_replacements + prices.edge_replacements * most.edge_replacements)


def fixed_cost_of(a: Labelled, b: Labelled, costs: EditCosts) -> Exact:
    return fixed_cost(costs, len(b.labels) - len(a.labels), b.edges - a.edges)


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
    if gains.node >= 0:
        return max(sizes)
    return sum(sizes) - (common(a.labels, b.labels) + 1) // 2


def bound_by_counts(a: Labelled, b: Labelled, prices: Tally) -> Exact:
    """A lower bound on the excess, from the counts of the labels and the sorted degrees."""
    fewer = min(len(a.labels), len(b.labels))
    degrees, labels = [], []
    for graph in (a, b):
        tails = owners(graph.arcs.starts)
        heads = graph.arcs.columns
        once = slice(None) if graph.directed else tails <= heads
        ends = np.bincount(np.concatenate((tails[once], heads[once])), minlength=len(graph.labels))
        degrees.append(np.sort(ends)[-fewer:])
        labels.append(graph.arcs.values[once])
    kept = int(np.minimum(*degrees).sum()) // 2
    unlike_nodes = fewer - common(a.labels, b.labels)
    counts = unlike_nodes, min(a.edges, b.edges) - kept, max(kept - common(*labels), 0)
    return total((min(prices[:2]), *prices[2:]), counts)
