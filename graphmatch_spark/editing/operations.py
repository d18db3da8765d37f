"""From a matching to its edits. `partners[i]` is what node i of a becomes; past b's last node, it is deleted."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from ..compiled.jit import allocating_kernel
from ..core.options.general import EditCosts, Editing
from ..graphs.graph import Graph
from ..numerics.arrays import Floats, Ints, owners
from .labelled import Labelled, edge_labels, node_labels
from .prices import Tally
from .tariff import Tariff, by_label, substitution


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


@allocating_kernel
def edit_costs(a: Labelled, b: Labelled, tariff: Tariff, partners: Ints) -> tuple[Floats, Ints]:
    """What each node and arc of a costs, and then each of b; and the arc of b that each arc of a becomes, or −1."""
    image = images(a, b, partners, True)[0]
    n, arcs, m, cap = len(a.labels), len(image), len(b.labels), tariff.cap
    costs = np.zeros(n + arcs + m + len(b.arcs.columns))
    of_arcs, of_b, of_arcs_b = costs[n:], costs[n + arcs :], costs[n + arcs + m :]
    for j in range(m):
        of_b[j] = by_label(tariff.nodes.inserts, b.labels[j], cap)
        for arc in range(b.arcs.starts[j], b.arcs.starts[j + 1]):
            if b.directed or j <= b.arcs.columns[arc]:
                of_arcs_b[arc] = by_label(tariff.edges.inserts, b.arcs.values[arc], cap)
    for i in range(n):
        costs[i] = by_label(tariff.nodes.deletes, a.labels[i], cap)
        if partners[i] < m:
            costs[i] = min(substitution(tariff.nodes, a.labels[i], b.labels[partners[i]]), cap)
            of_b[partners[i]] = 0.0
        for arc in range(a.arcs.starts[i], a.arcs.starts[i + 1]):
            cost = by_label(tariff.edges.deletes, a.arcs.values[arc], cap)
            if image[arc] >= 0:
                label = b.arcs.values[image[arc]]
                kept = min(substitution(tariff.edges, a.arcs.values[arc], label), cap)
                if kept <= cost + by_label(tariff.edges.inserts, label, cap):
                    cost, of_arcs_b[image[arc]] = kept, 0.0
                else:
                    image[arc] = -1
            of_arcs[arc] = cost if a.directed or i <= a.arcs.columns[arc] else 0.0
    return costs, image


def tally_of(a: Labelled, b: Labelled, partners: Ints) -> Tally:
    """Every edge that changes its label counts as a substitution, whose price is at most a replacement's."""
    return images(a, b, partners, True)[1]


def common_part(a: Labelled, b: Labelled, partners: Ints) -> tuple[Ints, int]:
    """The partners of the ends of the edges that keep their labels and their ends' labels; and how many those are."""
    partners, none = partners[: len(a.labels)], len(b.labels)
    partners = np.where(a.labels == b.labels[np.minimum(partners, none - 1)], partners, none)
    is_kept = images(a, b, partners, False)[0] >= 0
    is_end = np.zeros(len(partners), bool)
    is_end[owners(a.arcs.starts)[is_kept]] = is_end[a.arcs.columns[is_kept]] = True
    return np.where(is_end, partners, none), int(np.count_nonzero(is_kept & _listed(a)))


def _edge_names(graph: Graph, labelled: Labelled, arcs: Ints) -> list[tuple[Hashable, Hashable]]:
    ends = owners(labelled.arcs.starts)[arcs].tolist(), labelled.arcs.columns[arcs].tolist()
    return [(graph.names[tail], graph.names[head]) for tail, head in zip(*ends, strict=True)]


def _listed(graph: Labelled) -> Any:
    """A mask of the arcs that takes an undirected edge once."""
    return graph.directed | (owners(graph.arcs.starts) <= graph.arcs.columns)


def _image(a: Labelled, b: Labelled, partners: Ints, costs: EditCosts, tariff: Tariff | None) -> tuple[Any, Ints]:
    """The cost of each substitution if those vary, and the arc of b that each arc of a becomes."""
    if tariff is None:
        return None, images(a, b, partners, costs.edge_substitute <= costs.edge_delete + costs.edge_insert)[0]
    return edit_costs(a, b, tariff, partners)


def pairings(
    graphs: tuple[Graph, Graph],
    a: Labelled,
    b: Labelled,
    partners: Ints,
    editing: Editing,
    tariff: Tariff | None = None,
) -> list[Edit]:
    """The edits, in an order in which they can be made, and then what stays, as "node_keep" and "edge_keep"."""
    costs = editing.prices
    partners = partners[: len(a.labels)]
    paid, image = _image(a, b, partners, costs, tariff)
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
        prices = [getattr(costs, kind, 0.0)] * count
        if paid is not None and verb == "substitute" and ours is not None:
            prices = paid[ours + len(a.labels) * (what == "edge")].tolist()
        return [Edit(kind, u, v, old, new, price) for u, old, v, new, price in zip(*columns, prices, strict=True)]

    nodes, arcs = np.flatnonzero(is_paired), np.flatnonzero(_listed(a) & (image >= 0))
    node_differs, arc_differs = (
        a.labels[nodes] != b.labels[partners[nodes]],
        a.arcs.values[arcs] != b.arcs.values[image[arcs]],
    )
    if paid is not None:  # a table may charge for equal labels too
        node_differs |= paid[nodes] > 0
        arc_differs |= paid[len(a.labels) + arcs] > 0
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
