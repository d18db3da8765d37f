"""Loading graphs and collections from any input: a file, a data frame, a matrix, or another library's graph.

The parsers, and pyarrow with them, are imported only when an input needs them.
"""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..graph.graph import Collection, Graph, shared_notes
from ..graph.layers import joined_as_layers, with_triples
from ..runtime.errors import InputError, IsACollection
from ..runtime.notes import about, as_note, typed, warn_of
from ..runtime.options import ReadOptions, TableOptions
from ..runtime.uris import is_smiles
from .delta import is_delta_table, opened_if_delta
from .objects.convert import (
    are_spark_rows,
    arrow_table_of,
    as_graph,
    is_batch,
    is_file,
    is_geometric_data,
    is_instance,
    is_pandas,
    is_spark_frame,
    is_table,
    listed_rows,
    matrices_in,
    spark_tables,
    without_tensors,
)


def _separate_layers(value: Any) -> Mapping[Any, Any] | None:
    """Return the graphs in a dict, a list or a 3-D array by name, or None. Rows of numbers and edges are no graphs."""

    def is_graph(item: Any) -> bool:
        if isinstance(item, list | tuple):
            return isinstance(item, list) and bool(item) and all(isinstance(row, list | tuple) for row in item)
        return is_file(item) or getattr(item, "ndim", 0) == 2 or hasattr(item, "edges") or hasattr(item, "es")

    if isinstance(value, Mapping) and not hasattr(value, "edges"):
        return value if any(map(is_graph, value.values())) else None
    is_sequence = isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim == 3)
    return dict(enumerate(value)) if is_sequence and any(map(is_graph, value[:2])) else None


def load_graph(value: Any, role: str, reading: ReadOptions, master: str | None = None) -> Graph:
    """Return a Graph for any input that the public functions take. `role` names it if it has no file name."""
    value = without_tensors(value)
    if reading.layers is True and (separate := _separate_layers(value)) is not None:
        plain = replace(reading, layers=False)
        layers = {name: _load_one(layer, f"{role}, layer {name!r}", plain, master) for name, layer in separate.items()}
        return joined_as_layers(layers, role)
    try:
        graph = _load_one(value, role, reading, master)
    except InputError as error:
        if _separate_layers(value) is None:
            raise
        raise InputError(f"{error}; if these are the layers of one graph, give layers=True") from None
    try:
        return with_triples(graph, reading.relations) if reading.relations else graph
    except InputError as error:
        raise InputError(f"{graph.source}: {error}") from None


def _name_and_request(file: Any, reading: ReadOptions) -> tuple[str, Any]:
    from .parsed import file_and_request
    from .source import name_of

    file, request = file_and_request(file, reading)
    return name_of(file), request


def _load_one(value: Any, role: str, reading: ReadOptions, master: str | None) -> Graph:
    """Load a graph that is not given as separate layers. The parsers are imported only for inputs that need them."""
    if (opened := opened_if_delta(value)) is not value:
        value, (role, reading) = opened, _name_and_request(value, reading)
    if are_spark_rows(value):
        from .objects.spark_frames import graph_of_rows

        if (graph := graph_of_rows(value, role, reading)) is not None:
            return graph
    if is_smiles(value) or is_instance(value, "rdkit.Chem", "Mol"):
        from .objects.molecules import molecule_graph
        from .parsed import ReadRequest

        return molecule_graph(value, role, ReadRequest.of(vars(reading)))
    value = without_tensors(value)
    tables, arrow = spark_tables(value), arrow_table_of(value)
    needs_reading = tables is not None or arrow is not None or is_file(value) or is_pandas(value)
    rows = None if needs_reading else listed_rows(value)
    if not needs_reading and rows is None and not is_geometric_data(value):
        return as_graph(value, role, reading)
    from .files import read_file
    from .parsed import file_and_request
    from .tables.ambiguity import naming_ambiguities

    if is_file(value):
        return read_file(*file_and_request(value, reading), master)
    with naming_ambiguities(role):
        return _load_table(value, tables, arrow, rows, role, reading)


def _load_table(
    value: Any, tables: tuple[Any, Any] | None, arrow: Any, rows: list[Any] | None, role: str, reading: ReadOptions
) -> Graph:
    """Load a graph from a data frame, a list of edges or PyTorch Geometric's `Data`.

    `tables` are the value's Spark DataFrames, `arrow` its Arrow table and `rows` its list of rows, or None.
    """
    from .building import to_graph
    from .formats import binary
    from .objects import edge_lists as edge_values
    from .objects import edge_lists as geometric
    from .objects import molecules, spark_frames
    from .objects import pandas_frames as frames
    from .parsed import ReadRequest
    from .source import InputSource
    from .tables.cells import with_integer_names

    request = ReadRequest.of(vars(reading))
    source = InputSource(role, [], "")
    if is_batch(value):
        raise IsACollection(f"{role}: this is a batch of graphs: pairwise and nearest take it")
    if is_geometric_data(value):
        return to_graph(geometric.parse_geometric(value, source), request, source, "geometric")
    table = value if is_pandas(value) and value.ndim == 2 else arrow
    if table is not None and molecules.column_of_molecules(table) is not None:
        raise IsACollection(f"{role}: this is a table of {len(table):,} molecules: pairwise and nearest take it")
    if is_pandas(value):
        return frames.frame_graph(value, role, request)
    if tables is not None:
        return spark_frames.collected_graph(*tables, role, request)
    if rows is None:
        if hasattr(value, "__array__") and not is_instance(value, "pyarrow", "Table") and binary.is_square(arrow):
            return as_graph(value, role, reading)
        return with_integer_names(to_graph(binary.read_arrow(arrow, source, request), request, source, "dataframe"))
    rows = edge_values.without_tensor_cells(rows)
    if (reading.relations and edge_values.are_triples(rows)) or edge_values.are_edges(rows):
        return to_graph(edge_values.parse_edges(rows, source, bool(reading.relations)), request, source, "edges")
    return as_graph(rows, role, reading)


def load_pair(a: Any, b: Any, reading: ReadOptions, master: str | None) -> tuple[Graph, Graph]:
    """Load the two graphs of a comparison."""
    return load_graph(a, "a", reading, master), load_graph(b, "b", reading, master)


def _molecules(given: Any, reading: ReadOptions) -> Collection | None:
    """Load a collection of molecules, or return None if this is none."""
    if isinstance(given, list) and all(isinstance(item, Graph) for item in given):
        return None
    from .objects.molecules import molecules_in, parse_molecule_values

    if (molecules := molecules_in(given)) is None:
        return None
    from .collection import graphs_of
    from .parsed import ReadRequest
    from .source import InputSource

    source = InputSource("the collection", [], "")
    return Collection(
        graphs_of(parse_molecule_values(*molecules, source), "rdkit", source, ReadRequest.of(vars(reading)))
    )


def load_each(graphs: Any, reading: ReadOptions, options: TableOptions | None = None) -> Collection:
    """Load a collection in which every graph must be readable, since each has a row in the caller's table."""
    loaded = load_collection(graphs, reading, options)
    if loaded._unreadable:
        reason = next(note for note in loaded[loaded._unreadable[0]].notes if as_note(note).code == "records_skipped")
        raise InputError(f"{reason}; leave it out, and its target with it")
    return loaded


def by_for(graphs: Any, options: TableOptions) -> TableOptions:
    """Return the options, with the likely column of ids if a data frame of molecules needs one and has none."""
    if options.by is not None or not (is_spark_frame(graphs) or options.carry):
        return options
    from .graph_tables import molecule_ids

    names = graphs.column_names if is_instance(graphs, "pyarrow", "Table") else getattr(graphs, "columns", ())
    if (by := molecule_ids(list(map(str, names)))) is None:
        raise InputError(f"say which column has the graphs' ids, with {typed('--by COLUMN')}")
    return replace(options, by=by)


def is_one_table(graphs: Any) -> bool:
    """Return whether this is a file or a data frame, and not a folder of graph files or a list of graphs."""
    if isinstance(graphs, str | os.PathLike) and os.path.isdir(graphs):
        return any(
            name.startswith(("part-", "_")) or "=" in name or name.endswith(".parquet") for name in os.listdir(graphs)
        )
    return is_table(graphs) and not is_instance(graphs, "pandas", "Series")


def load_collection(graphs: Any, reading: ReadOptions, options: TableOptions | None = None) -> Collection:
    """Load a collection from a file or folder, a sequence or dict of graphs, a stack of matrices, or molecules.

    With `options.by`, a file or a data frame is one table of all the graphs.
    """
    if (opened := opened_if_delta(graphs)) is not graphs:
        graphs, reading = opened, _name_and_request(graphs, reading)[1]
    options = by_for(graphs, options or TableOptions())
    if options.by is not None and is_one_table(graphs):
        from .graph_tables import read_graph_table

        return read_graph_table(graphs, reading, replace(options, nodes=opened_if_delta(options.nodes)))
    if options.nodes is not None or options.carry:
        raise InputError("a table of nodes, and columns to carry, need a collection that is one table")
    if is_file(graphs):
        from .collection import read_graphs
        from .parsed import file_and_request

        return read_graphs(*file_and_request(graphs, reading))
    graphs = graphs.to_data_list() if is_batch(graphs) else without_tensors(graphs)
    if isinstance(graphs, np.ndarray) and graphs.ndim == 3 and (matrices := matrices_in(graphs)) is not None:
        graphs = matrices
    elif hasattr(graphs, "indices") and hasattr(graphs, "get"):  # a data set of PyTorch Geometric
        graphs = [graphs[k] for k in range(len(graphs))]
    is_frame = (
        is_instance(graphs, "pandas", "DataFrame")
        or hasattr(graphs, "__arrow_c_stream__")
        or is_instance(graphs, "polars", "LazyFrame")
    )
    is_series = is_instance(graphs, "pandas", "Series") or is_instance(graphs, "polars", "Series")
    is_graph = hasattr(graphs, "edges") or is_geometric_data(graphs)
    is_listed = isinstance(graphs, Iterable) and not is_graph and (is_series or not is_frame)
    if is_listed and not isinstance(graphs, Mapping | list) and not is_pandas(graphs):
        graphs = Collection(graphs, getattr(graphs, "classes", None))  # an iterator can be gone through only once
    if (is_listed or is_frame) and (molecules := _molecules(graphs, reading)) is not None:
        return molecules
    if not is_listed:
        raise InputError(
            "a collection is a folder, a sequence or dict of graphs or molecules, or a table with a SMILES column, "
            f"not this {type(graphs).__name__}" + f"; a table of edges needs {typed('--by COLUMN')}" * is_frame
        )
    named = graphs.items() if isinstance(graphs, Mapping) else enumerate(graphs)
    loaded = []
    for name, value in named:
        graph = load_graph(value, str(name), reading)
        loaded.append(replace(graph, source=str(name)) if isinstance(graphs, Mapping) else graph)
    if not loaded:
        raise InputError("the collection holds no graphs")
    return Collection(
        loaded, getattr(graphs, "classes", None), graphs._rows if isinstance(graphs, Collection) else None
    )


def read_graph(
    path: Any,
    *,
    directed: bool | None = None,
    weight: str | bool | None = None,
    format: str | None = None,
    columns: Sequence[str | int] | None = None,
    header: bool | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    names: str | None = None,
    member: str | None = None,
    layers: str | bool | None = None,
    edge_label: str | None = None,
    relations: str | bool | None = None,
) -> Graph:
    """Read a graph from a file, or from a folder of part files. Or convert one that is in memory, to use it many times.

    Parameters
    ----------
    path : str, path-like, open file or graph
        A file may be compressed, and its node names are always text. A graph is any that `distance` takes.
    directed : bool, optional
        By default as the input declares, and otherwise undirected.
    weight : str or bool, optional
        The column or edge attribute that holds the weights. By default that is the one named weight, or a matrix's
        values. True takes the column with numbers whatever its name, and False leaves the weights out.
    format : str, optional
        edgelist, tuples, matrix, mtx, adjlist, sif, metis, lad, dimacs, ve, graph6, gml, graphml, gexf, gxl, pajek,
        leda, dot, json, excel, numpy, matlab, parquet, ntriples, sdf or smiles.
    columns : sequence of str or int, optional
        The source, the target and optionally the weight, by name or counted from 1.
    header : bool, optional
    delimiter : str, optional
        These two, like the format, are by default found from the content. A table with two readings is refused.
    decimal : {"point", "comma"}, optional
        The decimal mark, for numbers such as 1,900. The other mark may then part thousands.
    encoding : str, optional
        For text that is not UTF-8 and has no byte-order mark.
    names : str, optional
        The node attribute that names the nodes, in place of their ids.
    member : str, optional
        Of a file that holds several, the sheet, variable, zipped file or graph to read.
    layers : str or bool, optional
        The column or edge attribute that names each edge's layer; True for the usual one, such as SIF's interaction.
    edge_label : str, optional
        A column or edge attribute to keep in `edge_attributes`, as "label" always is where a format has it.
    relations : str or bool, optional
        The column or edge attribute that holds each edge's relation, for `match`; True for the usual one.

    Returns
    -------
    Graph
        Its `notes` say what was understood.

    Examples
    --------
    >>> import graphmatch_spark as gm
    >>> graph = gm.read_graph("data/karate.csv")
    >>> len(graph), graph.edges, graph.directed
    (34, 78, False)
    """
    given = locals()
    from .files import read_file
    from .parsed import ReadRequest

    is_read = is_file(path) and not is_smiles(path) and not is_delta_table(path)
    graph = read_file(path, ReadRequest.of(given)) if is_read else load_graph(path, "the graph", ReadRequest.of(given))
    warn_of(about(graph.source, graph.notes))
    return graph


def read_collection(
    path: Any,
    *,
    by: str | None = None,
    nodes: Any = None,
    directed: bool | None = None,
    weight: str | bool | None = None,
    format: str | None = None,
    columns: Sequence[str | int] | None = None,
    header: bool | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    names: str | None = None,
    member: str | None = None,
    layers: str | bool | None = None,
    edge_label: str | None = None,
) -> Collection:
    """Read a folder or a zip of graph files, a TU Dortmund data set, a file of several graphs, or one table of them.

    Parameters
    ----------
    path : str, path-like, open file or data frame
        Every file is read before this returns, and all that fail are named.
    by : str, optional
        For one table of edges or of SMILES, the column that says which graph a row belongs to. The graphs are in the
        order of their ids. A column named label holds labels.
    nodes : file or data frame, optional
        With `by`: a table of that column, the node's `id` and its attributes. It may add nodes that have no edges.
    directed, weight, format, columns, header, delimiter, decimal, encoding, names, member, layers, edge_label
        As for `read_graph`.

    Returns
    -------
    list of Graph
        The list also has `names`, and `classes` (None unless a TU data set has them), and can be indexed by a list or a
        mask. A TU data set's nodes have the
        attribute "label", and "attributes" if it has such a file; its edges' labels are in `edge_attributes`.

    Examples
    --------
    >>> import graphmatch_spark as gm
    >>> gm.read_collection("data/shapes").names[:2]
    ['clique.csv', 'hubs1.csv']
    >>> import pandas as pd
    >>> edges = pd.DataFrame({"graph_id": [7, 7, 9], "src": [1, 2, 1], "dst": [2, 3, 2]})
    >>> gm.read_collection(edges, by="graph_id")
    [<Graph 7: 3 nodes, 2 edges>, <Graph 9: 2 nodes, 1 edges>]
    """
    given = locals()
    from .parsed import ReadRequest

    graphs = load_collection(path, ReadRequest.of(given), TableOptions.of(given))
    warn_of(shared_notes(graphs))
    return graphs
