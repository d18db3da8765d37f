"""Graphs and collections from whatever the caller gave, including the places that need Spark to reach."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..core.command import DescribedFile
from ..core.errors import InputError
from ..core.options.general import Reading
from ..graphs.graph import Collection, Graph
from ..graphs.layers import joined_as_layers
from .objects.convert import are_spark_rows, as_graph, is_file, is_frame, is_instance, listed_rows, spark_tables


def _separate_layers(value: Any) -> Mapping[Any, Any] | None:
    """The graphs of a dict, list or three-dimensional array of them. Rows of numbers, and edges, are not graphs."""

    def is_graph(one: Any) -> bool:
        if isinstance(one, list | tuple):
            return isinstance(one, list) and bool(one) and all(isinstance(row, list | tuple) for row in one)
        return is_file(one) or getattr(one, "ndim", 0) == 2 or hasattr(one, "edges") or hasattr(one, "es")

    if isinstance(value, Mapping) and not hasattr(value, "edges"):
        return value if any(map(is_graph, value.values())) else None
    is_sequence = isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim == 3)
    return dict(enumerate(value)) if is_sequence and any(map(is_graph, value[:2])) else None


def load_graph(value: Any, role: str, reading: Reading, master: str | None = None) -> Graph:
    """`role` names the graph in messages when it has no file name."""
    if reading.layers is True and (given := _separate_layers(value)) is not None:
        plain = replace(reading, layers=False)
        layers = {name: _load_one(one, f"{role}, layer {name!r}", plain, master) for name, one in given.items()}
        return joined_as_layers(layers, role)
    try:
        return _load_one(value, role, reading, master)
    except InputError as error:
        if _separate_layers(value) is None:
            raise
        raise InputError(f"{error}; if these are the layers of one graph, give layers=True") from None


def file_and_request(file: Any, reading: Reading) -> tuple[Any, Any]:
    from .listing import Request

    if isinstance(file, DescribedFile):
        return str(file), Request.of({**vars(reading), **file.layout})
    return file, Request.of(vars(reading))


def _load_one(value: Any, role: str, reading: Reading, master: str | None) -> Graph:
    """Only what needs the readers imports them."""
    if are_spark_rows(value):
        from .objects.spark_frames import graph_of_rows

        if (graph := graph_of_rows(value, role, reading)) is not None:
            return graph
    tables = spark_tables(value)
    is_table = tables is not None or is_instance(value, "pyarrow", "Table")
    needs_reading = is_table or is_file(value) or is_frame(value)
    rows = None if needs_reading else listed_rows(value)
    if not needs_reading and rows is None:
        return as_graph(value, role, reading.weight, reading.directed, reading.layers, reading.edge_label)
    from . import files
    from .formats import binary
    from .listing import Request, to_graph
    from .objects import edge_values, frames, spark_frames
    from .sources.source import Source

    if is_file(value):
        return files.read_file(*file_and_request(value, reading), master)
    request = Request.of(vars(reading))
    source = Source(role, [], "")
    if is_frame(value):
        return frames.frame_graph(value, role, request)
    if tables is not None:
        return spark_frames.collected_graph(*tables, role, request)
    if rows is None:
        return to_graph(binary.read_arrow(value, source, request), request, source, "dataframe")
    if edge_values.are_edges(rows, source.notes):
        return to_graph(edge_values.edge_listing(rows, source), request, source, "edges")
    graph = as_graph(rows, role, reading.weight, reading.directed, reading.layers)
    return replace(graph, notes=(*source.notes, *graph.notes))


def load_pair(a: Any, b: Any, reading: Reading, master: str | None) -> tuple[Graph, Graph]:
    return load_graph(a, "a", reading, master), load_graph(b, "b", reading, master)


def load_collection(graphs: Any, reading: Reading) -> Collection:
    if is_file(graphs):
        from .collection import read_graphs

        return read_graphs(*file_and_request(graphs, reading))
    if not isinstance(graphs, Iterable) or hasattr(graphs, "edges") or is_instance(graphs, "pandas", "DataFrame"):
        raise InputError(
            f"a collection is a folder, a sequence of graphs or a dict of them, not a {type(graphs).__name__}"
        )
    named = graphs.items() if isinstance(graphs, Mapping) else enumerate(graphs)
    loaded = []
    for name, value in named:
        graph = load_graph(value, str(name), reading)
        loaded.append(replace(graph, source=str(name)) if isinstance(graphs, Mapping) else graph)
    if not loaded:
        raise InputError("the collection holds no graphs")
    return Collection(loaded, getattr(graphs, "classes", None))
