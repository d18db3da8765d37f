"""Reading many graphs: a folder or a zip of graph files, a file that holds several, or a TU Dortmund data set."""

import posixpath
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..graph.edges import Edges, entries_of
from ..graph.graph import Collection, Graph, Parallel, adjacency
from ..graph.layers import layered_by_attribute
from ..numerics import Ints
from ..runtime.errors import InputError, listing
from ..runtime.notes import Note
from ..runtime.uris import inside, is_uri
from .building import to_graph
from .files import COLLECTIONS, parse, titles_of
from .locations import names_in
from .parsed import FlatGraphs, ParsedGraph, ReadRequest
from .source import ZIP_MARK, InputSource, ZipArchive, is_about_the_data, is_prose, name_of, parts_of
from .tables.lines import TextLines
from .tables.table import CellTable

_INDICATOR = "_graph_indicator.txt"
_MOST_EMPTY = 100_000

# A folder with no more entries than this may be a wrapper around a TU data set.
_WRAPPER = 3


def _tu_table(source: InputSource, rows: int | None = None, what: str = "") -> CellTable:
    """Split one file of a TU data set. It must have a line for each of `rows` things, which are called `what`."""
    table = TextLines(source, source.text()).table()
    if rows is not None and len(table) != rows:
        raise source.error(f"{len(table):,} lines for {rows:,} {what}")
    return table


def _tu_numbers(table: CellTable, columns: int, largest: int) -> Ints:
    """Parse columns of indices from 1 to `largest`, and return them counted from 0."""
    values = table.numbers(0, columns, "number")
    table.refuse(
        ((values < 1) | (values > largest) | (values % 1 != 0)).any(axis=1),
        f"expected whole numbers from 1 to {largest}",
    )
    return values.astype(np.int64) - 1


def _read_tu(
    folder: str, files: list[str], name: str, opened: Callable[[str], InputSource], request: ReadRequest
) -> Collection:
    """Read a data set in the TU Dortmund format, whose `files` begin with `name`.

    NAME_A.txt lists the edges of all graphs, and NAME_graph_indicator.txt the graph of each node. Optional files have a
    line for each node, edge or graph.
    """
    directed, weight = request.directed, request.weight

    def optional(part: str, rows: int, what: str) -> CellTable | None:
        file = f"{name}_{part}.txt"
        return _tu_table(opened(file), rows, what) if file in files else None

    if f"{name}_A.txt" not in files:
        raise InputError(f"{folder}: there is no {name}_A.txt with the edges")
    indicator = _tu_table(opened(name + _INDICATOR))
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
    weights = None
    if weight:
        if (values := optional("edge_attributes", len(edges), "edges")) is None:
            raise InputError(f"{folder}: weights were asked for, but there is no {name}_edge_attributes.txt")
        weights = values.numbers(0, 1, "weight")[:, 0]
    if directed is None and request.takes_declared:
        # The file is an adjacency matrix. One that lists no edge both ways has only half of it.
        arcs = adjacency(n, ends[:, 0], ends[:, 1], None, True, [])
        directed = np.count_nonzero(arcs.diagonal()) < arcs.multiply(arcs.T).nnz < arcs.nnz
    listed = Edges(ends[:, 0], ends[:, 1], weights, edge_labels, request.takes_declared)
    matrix, on_entries, _ = entries_of(n, listed, bool(directed), notes, weight is False, request.takes_declared)
    attributes: dict[str, Any] = {}
    if (labels := optional("node_labels", n, "nodes")) is not None:
        attributes["label"] = np.array(_tu_labels(labels), object)
    if (features := optional("node_attributes", n, "nodes")) is not None:
        attributes["attributes"] = features.numbers(0, int(features.widths[0]), "node attribute")
    graphs = []
    on_edges = {key: np.fromiter(values, object, len(values)) for key, values in on_entries.items()}
    entry_numbers = sp.csr_array((np.arange(1, matrix.nnz + 1), matrix.indices, matrix.indptr), shape=matrix.shape)
    for number, nodes in enumerate(np.split(graph_of.argsort(kind="stable"), sizes.cumsum()[:-1]), 1):
        own_nodes = {key: values[nodes].tolist() for key, values in attributes.items()}
        names = [str(node + 1) for node in nodes]
        part = entry_numbers[nodes][:, nodes].sorted_indices()
        entries = part.data - 1
        part.data = matrix.data[part.data - 1]
        own_edges = {key: values[entries].tolist() for key, values in on_edges.items()}
        if not (
            is_multigraph := any(isinstance(weight_of_edge, Parallel) for weight_of_edge in own_edges.get("weight", ()))
        ):
            own_edges.pop("weight", None)
        graph = Graph(
            names, part, bool(directed), own_nodes, tuple(notes), str(number), "tu", edge_attributes=own_edges
        )
        graphs.append(
            replace(graph, _labelled=("nodes", "edges") * request.takes_declared, _is_multigraph=is_multigraph)
        )
    if request.layers:
        try:
            graphs = [layered_by_attribute(graph, request.layers) for graph in graphs]
        except InputError as error:
            raise InputError(f"{folder}: {error}") from None
    classes = optional("graph_labels", len(sizes), "graphs")
    return Collection(graphs, None if classes is None else _tu_labels(classes))


def _tu_labels(table: CellTable) -> list[str]:
    """Return each line as one label."""
    table.refuse(table.widths != table.widths[0], "this line has not as many fields as the first")
    columns = [table.column(k).tolist() for k in range(table.widths[0])]
    return [",".join(cells) for cells in zip(*columns, strict=True)]


def read_graphs(path: Any, request: ReadRequest) -> Collection:
    """Read a collection from a folder, a zip archive, or a file of several graphs."""
    name = name_of(path)
    if not hasattr(path, "read") and (files := names_in(path)) is not None:
        files = files if _has_tu_set(files) else _tu_set_below(path, files, 2) or files
        return _read_files(name, files, lambda file: InputSource.open(_file(path, file), request.encoding), request)
    parts = parts_of(path)
    if parts[0][1].startswith(ZIP_MARK) and not (archive := ZipArchive(name, parts[0][1])).is_one_document:

        def opened(file: str) -> InputSource:
            return InputSource.of_parts(f"{name}/{file}", [(f"{name}/{file}", archive.read(file))], request.encoding)

        if request.member is None:
            return _read_files(name, archive.names, opened, request)
    graphs = _graphs_in(InputSource.of_parts(name, parts, request.encoding, request.member), request)
    if len(graphs) == 1 and graphs[0].format not in COLLECTIONS:
        raise InputError(f"{name}: expected a folder of graphs, or a file that holds several; this is one graph")
    return Collection(graphs)


def _file(folder: Any, name: str) -> str:
    """Return the path or the URI of a file in a folder."""
    return inside(folder, f"./{name}") if is_uri(folder) else str(Path(folder).expanduser() / name)


def natural_key(name: str) -> list[Any]:
    """Return a sort key under which g2 comes before g10."""
    return [int(part) if k % 2 else part for k, part in enumerate(re.split("([0-9]+)", name))]


def _has_tu_set(files: list[str]) -> bool:
    return any(file.endswith(_INDICATOR) for file in files)


def _tu_set_below(folder: Any, entries: list[str], levels: int) -> list[str]:
    """List the files of a TU data set up to `levels` folders down.

    A download unpacks to NAME/NAME/, and PyTorch Geometric keeps NAME/raw/.
    """
    entries = [entry for entry in entries if not is_about_the_data(entry)]
    files = []
    for entry in entries if levels and len(entries) <= _WRAPPER else ():
        with suppress(InputError):
            inner = names_in(location := _file(folder, entry)) or []
            inner = inner if _has_tu_set(inner) else _tu_set_below(location, inner, levels - 1)
            files += [f"{entry}/{file}" for file in inner]
    return files


def graphs_of(
    parsed_graphs: Sequence[ParsedGraph], format: str, source: InputSource, request: ReadRequest
) -> list[Graph]:
    """Make a Graph of each parsed graph, with its title as its `source`."""
    titles = titles_of(parsed_graphs, source.notes)

    def graph(k: int) -> Graph:
        of_graph = replace(
            source, notes=list(source.notes), name=source.name + f", graph {titles[k]}" * (len(titles) > 1)
        )
        return replace(to_graph(parsed_graphs[k], request, of_graph, format), source=titles[k])

    return (
        parsed_graphs.graphs(request, titles, graph)
        if isinstance(parsed_graphs, FlatGraphs)
        else list(map(graph, range(len(titles))))
    )


def _graphs_in(source: InputSource, request: ReadRequest) -> list[Graph]:
    """Read all the graphs in one file."""
    parsed_graphs, format = parse(source, request)
    if not parsed_graphs:
        raise source.error("the file holds no graphs")
    return graphs_of(parsed_graphs, format, source, request)


def _read_files(
    folder: str, files: list[str], opened: Callable[[str], InputSource], request: ReadRequest
) -> Collection:
    """Read the files of a folder or an archive, as a TU data set or each by itself. All that fail are named."""
    files = sorted(files, key=natural_key)
    if sets := [file.removesuffix(_INDICATOR) for file in files if file.endswith(_INDICATOR)]:
        if len({posixpath.dirname(name) for name in sets}) > 1:
            raise InputError(f"{folder}: holds several TU data sets: {listing(sets)}; name the folder of one")
        return _read_tu(folder, files, sets[0], opened, request)
    files = [file for file in files if not is_about_the_data(file)]
    shared = posixpath.commonprefix([file[: file.rfind("/") + 1] for file in files])
    graphs, failures, descriptions = [], [], []
    for file in files:
        try:
            name = file[shared.rfind("/") + 1 :]
            if is_prose((source := opened(file)).data):
                descriptions.append(name)
                continue
            inside_it = _graphs_in(source, request)
        except InputError as error:
            failures.append(str(error))
            continue
        if len(inside_it) == 1:
            graphs.append(replace(inside_it[0], source=name))
        else:
            graphs += [replace(graph, source=f"{name}:" * (len(files) > 1) + graph.source) for graph in inside_it]
    if failures:
        raise InputError(f"{len(failures)} of the files cannot be read: {'; '.join(failures[:10])}")
    if not graphs:
        raise InputError(f"{folder}: the folder holds no graphs")
    if descriptions:
        note = Note("records_skipped", f"{folder}: skipped {listing(descriptions)}, as text for people and not graphs")
        graphs[0] = replace(graphs[0], notes=(*graphs[0].notes, note))
    return Collection(graphs)
