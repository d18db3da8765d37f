"""Lower bounds on the edit distance from a query to each of many graphs, in compiled code.

A matching costs as much as deleting the query and inserting the graph, less what its paired nodes and edges save. So
any upper bound on the savings gives a lower bound on the distance. The counting filters bound them by the numbers of
nodes, edges and labels and by the sorted degrees, and the search filter by a few branches of the exact search. None
relies on the triangle inequality or on symmetric costs.

The savings of edges are split into *channels*: two edges save the sum of the gains of the channels that both their
labels are in.
"""

from typing import NamedTuple

import numpy as np

from ..alignment.exact.bitset_forms import gain_channels, padded_bitset_qap, padding_of
from ..alignment.exact.bitset_search import GAIN, STRIDE, UPPER, continue_search, search_root
from ..ged.cost_tables import CostTables, OperationCosts, cost_of_all, edge_savings, partial_qap_of, saving
from ..ged.labelled import LabelledGraph
from ..ged.searches import ROOM_FOR_NOISE
from ..jit.decorators import allocating_kernel, inlined, kernel
from ..jit.primitives import MOST_BITS
from ..jit.simd import at
from ..numerics import Floats, Ints, rows_of_entries
from .graph_batch import GraphBatch, borrowed_view, view_of

_MOST_LABEL_PAIRS = 1e6


class _QueryProfile(NamedTuple):
    """What the filters need to know of a query. A node is only worth pairing with one of the same *group*.

    counts, equal_savings, groups: for each node label of the collection, how many nodes of the query have it, what
    pairing two such nodes saves, and its group, or 0 for none.
    unequal_saving: the most that pairing two nodes with different labels saves.
    gains, channels: the gain of each channel, and for each edge label a bit set of its channels.
    degree_counts: by group, channel and degree, how many of the query's nodes have more arcs than that in the channel.
    """

    counts: Ints
    equal_savings: Floats
    groups: Ints
    unequal_saving: float
    gains: Floats
    channels: Ints
    degree_counts: Ints


class _FilterWorkspace(NamedTuple):
    """The bounds being computed, and scratch counts of a graph's node labels and of its degrees.

    arcs_by_channel: how many the query has in each, or nothing if it has a self-loop, which counts twice.
    """

    bounds: Floats
    used: Ints
    histogram: Ints
    arcs_by_channel: Ints


@allocating_kernel
def _profile_of(query: LabelledGraph, cost_tables: CostTables, node_labels: int, edge_labels: int) -> _QueryProfile:
    """Profile a query against a collection that has so many node labels and edge labels.

    An undirected edge counts half at each of its ends, and an arc counts wholly at its tail.
    """
    kinds, count = np.zeros(len(query.arcs.values) + 1, np.int32), 1
    kind_of_label = np.zeros(query.arcs.values.max() + 1 if len(query.arcs.values) else 1, np.int64)
    for label in query.arcs.values:
        if not kind_of_label[label]:
            kind_of_label[label], kinds[count] = count, label
            count += 1
    savings = edge_savings(cost_tables, kinds[:count], np.arange(edge_labels + 1).astype(np.int32))
    channels = gain_channels(savings)
    counts, equal, unequal = np.zeros(node_labels + 1, np.int64), np.zeros(node_labels + 1), -np.inf
    is_seen = np.zeros(query.labels.max() + 1 if len(query.labels) else 1, np.uint8)
    for label in query.labels:
        if label <= node_labels:
            counts[label] += 1
        for other in range(1, 1 if is_seen[label] else node_labels + 1):
            if other == label:
                equal[label] = saving(cost_tables.nodes, label, other, cost_tables.cap)
            else:
                unequal = max(unequal, saving(cost_tables.nodes, label, other, cost_tables.cap))
        is_seen[label] = 1
    groups, count = np.ones(node_labels + 1, np.int64), 1
    # If no pair of unequal nodes can pay, even with all its edges, then each label is a group of its own.
    if unequal + savings.max() * query.degree < 0:
        count = 0
        for label in range(node_labels + 1):
            count += counts[label] > 0
            groups[label] = count * (counts[label] > 0)
    degree_counts = np.zeros((count + 1, len(channels.gains), query.degree + 2), np.int64)
    degrees = np.zeros(len(channels.gains), np.int64)
    for node, label in enumerate(query.labels):
        group = groups[label] if label <= node_labels else groups[0]
        degrees[:] = 0
        for arc in range(query.arcs.starts[node], query.arcs.starts[node + 1]):
            ends = 1 + (query.arcs.columns[arc] == node and not query.directed)
            for channel in range(len(degrees)):
                for _ in range(
                    ends * (channels.of_a[kind_of_label[query.arcs.values[arc]]] >> channel & 1) * (group > 0)
                ):
                    degree_counts[group, channel, degrees[channel]] += 1
                    degrees[channel] += 1
    gains = channels.gains * (1.0 if query.directed else 0.5)
    return _QueryProfile(counts, equal, groups, max(unequal, 0.0), gains, channels.of_b, degree_counts)


@inlined
def _node_savings(profile: _QueryProfile, graph: LabelledGraph, nodes: int, used: Ints) -> float:
    """Bound what the nodes of a graph can save against a query of so many `nodes`, from the counts of their labels."""
    saved = profile.unequal_saving * min(nodes, len(graph.labels))
    for node in range(len(graph.labels)):
        label = np.uint64(at(graph.labels, node))
        used[label] += 1
        saved += max(profile.equal_savings[label] - profile.unequal_saving, 0.0) * (
            used[label] <= profile.counts[label]
        )
    for node in range(len(graph.labels)):
        used[np.uint64(at(graph.labels, node))] = 0
    return float(saved)


@inlined
def _edge_savings(profile: _QueryProfile, graph: LabelledGraph, histogram: Ints) -> float:
    """Bound what the edges of a graph can save against the query.

    In each group and channel the two sorted sequences of degrees are paired, and each pair keeps the smaller degree.
    """
    groups, channels, depths = profile.degree_counts.shape
    starts, arcs = graph.arcs.starts, graph.arcs
    for node in range(len(graph.labels)):
        first = at(profile.groups, at(graph.labels, node)) * channels
        for channel in range(channels):
            degree = 0
            for arc in range(at(starts, node), at(starts, node + 1)):
                is_loop = (at(arcs.columns, arc) == node) & (not graph.directed)
                degree += (at(profile.channels, at(arcs.values, arc)) >> channel & 1) << is_loop
            histogram[np.uint64((first + channel) * depths + min(degree, depths - 1))] += 1
    saved = 0.0
    for row in range(groups * channels):
        above = kept = 0
        for degree in range(depths - 1, 0, -1):
            above += at(histogram, row * depths + degree)
            kept += min(above, at(profile.degree_counts, row * depths + degree - 1))
            histogram[np.uint64(row * depths + degree)] = 0
        saved += kept * profile.gains[row % channels]
    return saved


@inlined
def _savings_by_labels(profile: _QueryProfile, graph: LabelledGraph, of_query: Ints) -> float:
    """Bound what the edges of a graph can save, from its arcs in each channel and those of a query without loops."""
    saved, arcs = 0.0, graph.arcs
    for channel in range(len(profile.gains)):
        count = 0
        for arc in range(at(arcs.starts, 0), at(arcs.starts, len(graph.labels))):
            count += at(profile.channels, at(arcs.values, arc)) >> channel & 1
        saved += min(count, of_query[channel]) * profile.gains[channel]
    return saved


@inlined
def _surplus_cost(rates: OperationCosts, cap: float, surplus: float) -> float:
    """Return the least cost of so many more nodes or edges than the query has. A negative surplus is deleted."""
    least = cap
    for cost in rates.inserts if surplus > 0 else rates.deletes:
        least = min(least, cost)
    return least * abs(surplus)


@kernel
def _filter_graphs(
    query: LabelledGraph,
    library: GraphBatch,
    cost_tables: CostTables,
    profile: _QueryProfile,
    workspace: _FilterWorkspace,
    first: int,
    cutoff: float,
) -> None:
    """Write a lower bound for each graph from `first` on into the workspace.

    A graph meets up to five bounds, each costlier and tighter than the last, and leaves at the first that passes
    `cutoff`. They use the number of nodes, the number of edges, the node labels, the edge labels and the degrees.
    """
    nodes, edges, cap = cost_tables.nodes, cost_tables.edges, cost_tables.cap
    size, arcs_an_edge, shrunk = len(query.labels), 1 if query.directed else 2, 1 - ROOM_FOR_NOISE
    deleting = cost_of_all(query, nodes.deletes, edges.deletes, cap)
    per_edge = _surplus_cost(edges, cap, -1 / arcs_an_edge), _surplus_cost(edges, cap, 1 / arcs_an_edge)
    per_node = _surplus_cost(nodes, cap, -1.0), _surplus_cost(nodes, cap, 1.0)
    for position in range(len(workspace.bounds)):
        count = library.node_starts[first + position + 1] - library.node_starts[first + position]
        of_nodes = max((size - count) * per_node[0], (count - size) * per_node[1])
        workspace.bounds[position] = of_nodes * shrunk
        if workspace.bounds[position] > cutoff:
            continue
        graph = borrowed_view(library, first + position, query.directed)
        more_arcs = graph.arcs.starts[count] - graph.arcs.starts[0] - len(query.arcs.columns)
        of_edges = max(-more_arcs * per_edge[0], more_arcs * per_edge[1])
        bound = (of_edges + of_nodes) * shrunk
        if bound <= cutoff:
            saved = _node_savings(profile, graph, size, workspace.used)
            bound = max(bound, (of_edges + size * per_node[0] + count * per_node[1]) * shrunk - saved)
            if bound <= cutoff and len(workspace.arcs_by_channel):
                inserting = count * per_node[1] + (more_arcs + len(query.arcs.columns)) * per_edge[1]
                by_labels = _savings_by_labels(profile, graph, workspace.arcs_by_channel)
                bound = max(bound, (deleting + inserting) * shrunk - saved - by_labels)
            if bound <= cutoff:
                replacing = deleting + cost_of_all(graph, nodes.inserts, edges.inserts, cap)
                bound = max(bound, replacing * shrunk - saved - _edge_savings(profile, graph, workspace.histogram))
        workspace.bounds[position] = bound


def bounds_by_counts(
    query: LabelledGraph,
    library: GraphBatch,
    cost_tables: CostTables,
    labels: tuple[int, int],
    first: int,
    cutoff: float,
) -> Floats:
    """Return lower bounds for the graphs from `first` on, from their sizes, labels and sorted degrees.

    `labels` has the numbers of node and edge labels. A bound that has passed `cutoff` is not improved further.
    """
    if not cost_tables.edges.table.size and min(len(query.arcs.values), labels[1]) * labels[1] > _MOST_LABEL_PAIRS:
        # Nearly every real weight is a label of its own. Taking them all for equal only lowers a bound.
        query = query._replace(arcs=query.arcs._replace(values=np.ones_like(query.arcs.values)))
        library, labels = library._replace(kinds=np.ones_like(library.kinds)), (labels[0], 1)
    profile = _profile_of(query, cost_tables, *labels)
    has_loops = (rows_of_entries(query.arcs.starts) == query.arcs.columns).any()
    workspace = _FilterWorkspace(
        np.empty(library.size - first),
        np.zeros_like(profile.counts),
        np.zeros(profile.degree_counts.size, np.int64),
        profile.degree_counts.sum(axis=(0, 2))[: 0 if has_loops else None],
    )
    _filter_graphs(query, library, cost_tables, profile, workspace, first, cutoff)
    return workspace.bounds


@allocating_kernel
def bounds_by_search(
    query: LabelledGraph, library: GraphBatch, cost_tables: CostTables, graphs: Ints, cutoff: float, branches: float
) -> Floats:
    """Return lower bounds for the listed graphs, from at most so many `branches` of the exact search on each.

    A search ends once its bound passes `cutoff`. A pair that is too large for bit sets gets the bound 0.
    """
    bounds = np.zeros(len(graphs))
    for position, number in enumerate(graphs):
        graph = view_of(library, number, query.directed)
        if max(len(graph.labels), len(query.labels)) > 2 * MOST_BITS:
            continue
        worth, replacing = partial_qap_of(query, graph, cost_tables)
        padding, saved = padding_of(worth), 0.0
        if len(padding.rows) > MOST_BITS:
            continue
        if len(padding.rows):
            patterns = padded_bitset_qap(worth, padding, gain_channels(worth.edges))
            tree = search_root(patterns)
            tree.scalars[STRIDE] = np.inf  # one pass, straight at the cutoff
            continue_search(patterns, tree, branches, replacing * (1 - 2 * ROOM_FOR_NOISE) - cutoff)
            saved = max(tree.scalars[UPPER], tree.scalars[GAIN])
        bounds[position] = max(replacing * (1 - ROOM_FOR_NOISE) - saved, 0.0)
    return bounds
