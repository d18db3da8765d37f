"""The query and the first hits of a search, as plain lists that a result can save and its report can draw."""

import json
from collections.abc import Iterable, Sequence
from typing import Any

from ...graph.graph import LABEL, Graph
from ...graph.names import as_text
from ...numerics import rows_of_entries
from ...runtime.storage.folder import Folder

FILE, BEGINNING = "drawn_graphs.json", rb'\[\{"name": '
MOST_HITS, _MOST_NODES, _MOST_ARCS = 5, 100, 600
# The keys are name, nodes, labels, edges, edge_labels and directed. An edge is the positions of its two ends.
Outline = dict[str, Any]


def _texts(labels: Sequence[Any] | None, positions: Iterable[int]) -> list[str]:
    return ["" if labels is None else as_text(labels[k]) for k in positions]


def outline_of(graph: Graph, name: str) -> Outline | None:
    """Return a graph's outline, or None if it is too large to draw."""
    if not 0 < len(graph) <= _MOST_NODES or graph.matrix.nnz > _MOST_ARCS:
        return None
    arcs = list(zip(rows_of_entries(graph.matrix.indptr).tolist(), graph.matrix.indices.tolist(), strict=True))
    listed = [k for k, (tail, head) in enumerate(arcs) if graph.directed or tail <= head]
    return {
        "name": name,
        "nodes": list(map(str, graph.names)),
        "labels": _texts(graph.attributes.get(LABEL), range(len(graph))),
        "edges": [list(arcs[k]) for k in listed],
        "edge_labels": _texts(graph.edge_attributes.get(LABEL), listed),
        "directed": graph.directed,
    }


def drawable(query: Graph, hits: Iterable[Outline | None]) -> list[Outline]:
    """Return the outlines of the query and of those hits that have one, or none if that leaves nothing to compare."""
    first = outline_of(query, query.source)
    return [first, *others] if first and (others := list(filter(None, hits))) else []


def write_outlines(folder: Folder, outlines: Sequence[Outline]) -> None:
    folder.write(FILE, json.dumps(outlines).encode())


def read_outlines(folder: Folder) -> list[Outline]:
    return list(json.loads(folder.read(FILE)))
