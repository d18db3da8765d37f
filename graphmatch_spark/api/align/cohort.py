"""A cohort's graphs as they are kept and prepared for alignment, and the nodes that are known to be the same."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...alignment.multiple.template import standardised
from ...graph.graph import Collection, Graph, notes_on_weights, shared_notes
from ...graph.names import NameIndex, NodeIndex, as_text
from ...io.objects.convert import is_table
from ...io.side_tables.by_node import node_values
from ...numerics import Ints
from ...relaxation.problem.definition import PreparedGraph, prepare_graphs
from ...runtime.errors import InputError, listing
from ...runtime.notes import assumed
from ...runtime.options import ReadOptions
from ...search.catalogue import Catalogue
from ...search.prepared import Metric, contents_for

# The options that say what is compared. They are stored with an alignment, and hold for the graphs placed on it.
DEFINING = (
    "node_label",
    "edge_label",
    "molecules",
    "features",
    "labels",
    "layer_weights",
    "weight",
    "directed",
    "layers",
)


def metric_of(options: Mapping[str, Any]) -> Metric:
    """Return the options under which the graphs are prepared. `labels` restrict which nodes may share a slot."""
    support = "all" if options["labels"] is None else "labels"
    return Metric.of({name: options[name] for name in DEFINING} | {"metric": "convex", "support": support})


def with_named_values(
    graphs: Collection, options: dict[str, Any], notes: list[str]
) -> tuple[Collection, dict[str, Any]]:
    """Return the graphs with features and labels that were given apart as attributes, and options that name those."""
    for what in ("features", "labels"):
        if options[what] is not None and not isinstance(options[what], str):
            values = zip(graphs, node_values(options[what], graphs, what, notes), strict=True)
            listed = [replace(graph, attributes=graph.attributes | {what: list(own)}) for graph, own in values]
            graphs, options = Collection(listed, graphs.classes, graphs._rows), options | {what: what}
    return graphs, options


def require_cohort(graphs: Collection) -> None:
    """Refuse fewer than two graphs, and graphs without nodes."""
    if len(graphs) < 2:
        raise InputError(f"a cohort needs two graphs or more, and this has {len(graphs)}")
    if empty := [graph.source for graph in graphs if not len(graph)]:
        raise InputError(f"{listing(empty)} has no nodes: leave it out")


def with_distinct_names(graphs: Collection) -> Collection:
    """Return the graphs named by their positions, unless their names tell them apart."""
    if len(set(graphs.names)) == len(graphs):
        return graphs
    return Collection([replace(graph, source=str(k)) for k, graph in enumerate(graphs)], graphs.classes, graphs._rows)


def catalogue_of(graphs: Sequence[Graph], options: Mapping[str, Any], notes: list[str]) -> Catalogue:
    """Return the graphs in the form in which an alignment keeps them."""
    notes += [*shared_notes(graphs), *notes_on_weights(graphs)]
    if any(graph.directed for graph in graphs) and (plain := [graph.source for graph in graphs if not graph.directed]):
        notes.append(
            assumed("mixed_direction", f"some graphs are directed, so each edge of {listing(plain, 3)} is two arcs")
        )
    metric = metric_of(options)
    return Catalogue.of(graphs, contents_for(metric, metric.settled(graphs)), notes).without_molecules()


def prepared(sides: Sequence[Sequence[Graph]], options: Mapping[str, Any], notes: list[str]) -> list[PreparedGraph]:
    """Return the graphs of all the sides as they are matched, in one numbering of labels and layers."""
    settled = metric_of(options).settled(*sides)
    notes += settled.notes
    return standardised(prepare_graphs([graph for side in sides for graph in side], settled.options, notes))


def position_of(graph: Any, names: Sequence[str], by_name_first: bool = False) -> int:
    """Return the position of a graph that is given by its position or by its name."""
    is_position = isinstance(graph, int | np.integer) and -len(names) <= graph < len(names)
    if as_text(graph) in names and (by_name_first or not is_position):
        return names.index(as_text(graph))
    if is_position:
        return int(graph) % len(names)
    stems = [name.partition(".")[0] for name in names]
    if stems.count(as_text(graph)) == 1:
        return stems.index(as_text(graph))
    raise InputError(f"there is no graph {graph!r} among {listing(names)}")


def _rows_of_seeds(seeds: Any, names: Sequence[str]) -> list[tuple[int, Hashable, Hashable]]:
    """Return known nodes as rows of a graph's position, a node and an identity."""
    if is_table(seeds):
        from ...io.keyed_tables import open_table

        table = open_table(seeds, "graph", "the seeds", ReadOptions()).table
        if len(others := [name for name in table.column_names if name.lower() != "graph"]) != 2:
            raise InputError(f"the seeds need the columns graph, node and identity, not {listing(table.column_names)}")
        columns = (
            next(name for name in table.column_names if name not in others),
            *sorted(others, key=lambda name: name.lower() != "node"),
        )
        seeds = list(zip(*(table[name].to_pylist() for name in columns), strict=True))
    if not isinstance(seeds, Mapping):
        if not all(isinstance(row, tuple | list) and len(row) == 3 for row in seeds):
            raise InputError("the seeds must be rows of a graph, a node and an identity, or a dict by graph")
        return [
            (position_of(graph, names, True), node, identity) for graph, node, identity in seeds if identity is not None
        ]
    rows: list[tuple[int, Hashable, Hashable]] = []
    for key, known in seeds.items():
        if not isinstance(key, tuple):
            rows += [(position_of(key, names), *pair) for pair in dict(known).items()]
            continue
        first, second = (position_of(graph, names) for graph in key)
        rows += [
            (graph, node, f"{names[first]}: {u}")
            for u, v in dict(known).items()
            for graph, node in ((first, u), (second, v))
        ]
    return rows


def known_identities(seeds: Any, graphs: Collection, colours: Sequence[Ints]) -> list[Ints]:
    """Return for each graph a number for each node that the seeds name, and −1 for the others.

    Identities that share a node are one, so pairs of graphs can be chained.
    """
    from scipy.cluster.hierarchy import DisjointSet

    identities = [np.full(len(graph), -1) for graph in graphs]
    indices: dict[int, NameIndex] = {}
    joined = DisjointSet()
    for graph, name, identity in () if seeds is None else _rows_of_seeds(seeds, graphs.names):
        if graph not in indices:
            indices[graph] = NodeIndex(graphs[graph])
        if (node := indices[graph].get(name)) is None:
            raise InputError(f"the seeds name a node {name!r}, which {graphs[graph].source} lacks")
        joined.add((graph, node))
        joined.add(as_text(identity))
        joined.merge((graph, node), as_text(identity))
    for number, members in enumerate(
        sorted(sorted(own for own in group if isinstance(own, tuple)) for group in joined.subsets())
    ):
        shown = listing(f"{graphs[graph].source}: {graphs[graph].names[node]}" for graph, node in members)
        if len({graph for graph, _ in members}) < len(members):
            raise InputError(f"the seeds make two nodes of one graph the same: {shown}")
        if len({int(colours[graph][node]) for graph, node in members}) > 1:
            raise InputError(f"the seeds pair nodes of different labels: {shown}")
        for graph, node in members:
            identities[graph][node] = number
    return identities
