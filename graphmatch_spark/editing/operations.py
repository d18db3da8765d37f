"""From a matching to its edits. `partners[i]` is what node i of a becomes; past b's last node, it is deleted."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from ..compiled.jit import allocating_kernel
from ..core.options.general import Editing
from ..graphs.graph import Graph
from ..numerics.arrays import Ints, owners
from .labelled import Labelled, edge_labels, node_labels
from .prices import Tally


class Edit(NamedTuple):
    """One operation. `kind` is the name of its cost, such as "edge_insert".

    `a` is the node or edge (a pair of nodes) of the first graph, None for an insertion; `b` is what it becomes in the
    second, None for a deletion. `old` and `new` are their labels.
    """

    kind: str
    a: Any
    b: Any
    old: Any
    new: Any
    cost: float


@allocating_kernel
def images(a: Labelled, b: Labelled, partners: Ints, relabels: bool) -> tuple[Ints, Tally]:
    """For each arc of a, the arc of b that it becomes or −1; and the edits. Edges change labels if it `relabels`."""
    image = np.full(len(a.arcs.columns), -1)
    paired, relabelled, kept, changed = 0, 0, 0, 0
    for i in range(len(a.labels)):
        j = partners[i]
        if j >= len(b.labels):
            continue
        paired, relabelled = paired + 1, relabelled + (a.labels[i] != b.labels[j])
        for k in range(a.arcs.starts[i], a.arcs.starts[i + 1]):
            head, low, high = partners[a.arcs.columns[k]], b.arcs.starts[j], b.arcs.starts[j + 1]
            while low < high:
                middle = (low + high) // 2
                low, high = (middle + 1, high) if b.arcs.columns[middle] < head else (low, middle)
            if low < b.arcs.starts[j + 1] and b.arcs.columns[low] == head:
                differs = a.arcs.values[k] != b.arcs.values[low]
                counts = a.directed or i <= a.arcs.columns[k]
                if relabels or not differs:
                    image[k], kept, changed = low, kept + counts, changed + (counts and differs)
    return image, Tally(min(len(a.labels), len(b.labels)) - paired, relabelled, min(a.edges, b.edges) - kept, changed)


def tally_of(a: Labelled, b: Labelled, partners: Ints) -> Tally:
    """Every edge that changes its label counts as a substitution, whose price is at most a replacement's."""
    return images(a, b, partners, True)[1]


def _edge_names(graph: Graph, labelled: Labelled, arcs: Ints) -> list[tuple[Hashable, Hashable]]:
    ends = owners(labelled.arcs.starts)[arcs].tolist(), labelled.arcs.columns[arcs].tolist()
    return [(graph.names[tail], graph.names[head]) for tail, head in zip(*ends, strict=True)]


def _listed(graph: Labelled) -> Any:
    """A mask of the arcs that takes an undirected edge once."""
    return graph.directed | (owners(graph.arcs.starts) <= graph.arcs.columns)


def pairings(graphs: tuple[Graph, Graph], a: Labelled, b: Labelled, partners: Ints, editing: Editing) -> list[Edit]:
    """The edits, in an order in which they can be made, and then what stays, as "node_keep" and "edge_keep"."""
    costs = editing.prices
    partners = partners[: len(a.labels)]
    image = images(a, b, partners, costs.edge_substitute <= costs.edge_delete + costs.edge_insert)[0]
    is_paired = partners < len(b.labels)
    labels = {
        "node": [node_labels(graph, editing.node_label) for graph in graphs],
        "edge": [edge_labels(graph, editing.edge_label) for graph in graphs],
    }

    def edits(what: str, verb: str, ours: Ints | None, theirs: Ints | None) -> list[Edit]:
        kind = f"{what}_{verb}"
        count = max(len(own) for own in (ours, theirs) if own is not None)
        columns: list[list[Any]] = []
        for graph, side, values, own in zip(graphs, (a, b), labels[what], (ours, theirs), strict=True):
            if own is None:
                columns += [[None] * count] * 2
            else:
                names = [graph.names[k] for k in own.tolist()] if what == "node" else _edge_names(graph, side, own)
                columns += [names, [values[k] for k in own.tolist()]]
        return [Edit(kind, u, v, old, new, getattr(costs, kind, 0.0)) for u, old, v, new in zip(*columns, strict=True)]

    nodes, arcs = np.flatnonzero(is_paired), np.flatnonzero(_listed(a) & (image >= 0))
    node_differs, arc_differs = (
        a.labels[nodes] != b.labels[partners[nodes]],
        a.arcs.values[arcs] != b.arcs.values[image[arcs]],
    )
    return [
        *edits("edge", "delete", np.flatnonzero(_listed(a) & (image < 0)), None),
        *edits("node", "delete", np.flatnonzero(~is_paired), None),
        *edits("node", "substitute", nodes[node_differs], partners[nodes[node_differs]]),
        *edits("node", "insert", None, np.setdiff1d(np.arange(len(b.labels)), partners)),
        *edits("edge", "substitute", arcs[arc_differs], image[arcs[arc_differs]]),
        *edits("edge", "insert", None, np.setdiff1d(np.flatnonzero(_listed(b)), image)),
        *edits("node", "keep", nodes[~node_differs], partners[nodes[~node_differs]]),
        *edits("edge", "keep", arcs[~arc_differs], image[arcs[~arc_differs]]),
    ]
