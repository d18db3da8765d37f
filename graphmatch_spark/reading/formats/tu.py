"""Data sets in the TU Dortmund format."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...core.counting import agreeing, counted
from ...core.errors import InputError, listing
from ...core.notes import assumed, typed
from ...graphs.graph import Collection, Graph, adjacency, is_symmetric, on_entries
from ...graphs.layers import layered_by_attribute
from ...numerics.arrays import Ints
from ..listing import Request
from ..sources.source import Source
from ..tables.lines import Lines
from ..tables.table import Table

INDICATOR = "_graph_indicator.txt"
_MOST_EMPTY = 100_000


def _tu_table(source: Source, rows: int | None = None, what: str = "") -> Table:
    table = Lines(source, source.text()).table()
    if rows is not None and len(table) != rows:
        raise source.error(f"{len(table):,} lines for {rows:,} {what}")
    return table


def _tu_numbers(table: Table, columns: int, largest: int) -> Ints:
    values = table.numbers(0, columns, "number")
    table.refuse(
        ((values < 1) | (values > largest) | (values % 1 != 0)).any(axis=1),
        f"expected whole numbers from 1 to {largest}",
    )
    return values.astype(np.int64) - 1


def read_tu(folder: str, files: list[str], name: str, opened: Callable[[str], Source], request: Request) -> Collection:
    """`name` is what the set's `files` start with."""
    directed, weight = request.directed, request.weight

    def optional(part: str, rows: int, what: str) -> Table | None:
        file = f"{name}_{part}.txt"
        return _tu_table(opened(file), rows, what) if file in files else None

    if f"{name}_A.txt" not in files:
        raise InputError(f"{folder}: there is no {name}_A.txt with the edges")
    indicator = _tu_table(opened(name + INDICATOR))
    graph_of = _tu_numbers(indicator, 1, len(indicator) + _MOST_EMPTY)[:, 0]
    sizes = np.bincount(graph_of)
    n = len(graph_of)
    if not n:
        raise indicator.source.error("graph 1 has no nodes")
    edges = _tu_table(opened(f"{name}_A.txt"))
    ends = _tu_numbers(edges, 2, n)
    edges.refuse(graph_of[ends[:, 0]] != graph_of[ends[:, 1]], "this edge joins two graphs")
    kinds = optional("edge_labels", len(edges), "edges")
    edge_labels = {} if kinds is None or not len(kinds) else {"label": _tu_labels(kinds)}
    notes: list[str] = []
    if empty := (np.flatnonzero(sizes == 0) + 1).tolist():
        notes.append(
            assumed(
                "records_skipped",
                f"{counted(len(empty), 'graph', 'has')} no nodes, "
                f"and {agreeing(len(empty), 'was')} left out: {listing(empty)}",
            )
        )
    weights = None
    if weight:
        if (values := optional("edge_attributes", len(edges), "edges")) is None:
            raise InputError(f"{folder}: weights were asked for, but there is no {name}_edge_attributes.txt")
        weights = values.numbers(0, 1, "weight")[:, 0]
    matrix = adjacency(n, ends[:, 0], ends[:, 1], weights, bool(directed), notes)
    if directed is None and not is_symmetric(adjacency(n, ends[:, 0], ends[:, 1], None, True, [])):
        notes.append(
            assumed(
                "direction_ignored",
                "read as undirected, but some edges are listed in one direction only "
                f"({typed('--directed')} keeps the directions)",
            )
        )
    attributes: dict[str, Any] = {}
    if (labels := optional("node_labels", n, "nodes")) is not None:
        attributes["label"] = np.array(_tu_labels(labels), object)
    if (features := optional("node_attributes", n, "nodes")) is not None:
        attributes["attributes"] = features.numbers(0, int(features.widths[0]), "node attribute")
    graphs = []
    on_edges = {
        key: np.array(values, object)
        for key, values in on_entries(matrix, ends[:, 0], ends[:, 1], edge_labels, bool(directed)).items()
    }
    places = sp.csr_array((np.arange(1, matrix.nnz + 1), matrix.indices, matrix.indptr), shape=matrix.shape)
    for number, nodes in enumerate(np.split(graph_of.argsort(kind="stable"), sizes.cumsum()[:-1]), 1):
        if not len(nodes):
            continue
        own = {key: values[nodes].tolist() for key, values in attributes.items()}
        names = [str(node + 1) for node in nodes]
        part = places[nodes][:, nodes].sorted_indices()
        entries = part.data - 1
        part.data = matrix.data[part.data - 1]
        own_edges = {key: values[entries].tolist() for key, values in on_edges.items()}
        graphs.append(
            Graph(names, part, bool(directed), own, tuple(notes), str(number), "tu", edge_attributes=own_edges)
        )
    if request.layers:
        try:
            graphs = [layered_by_attribute(graph, request.layers) for graph in graphs]
        except InputError as error:
            raise InputError(f"{folder}: {error}") from None
    classes = optional("graph_labels", len(sizes), "graphs")
    return Collection(graphs, None if classes is None else _tu_labels(classes.rows(sizes > 0)))


def _tu_labels(table: Table) -> list[str]:
    table.refuse(table.widths != table.widths[0], "this line has not as many fields as the first")
    columns = [table.column(k).tolist() for k in range(table.widths[0])]
    return [",".join(cells) for cells in zip(*columns, strict=True)]
