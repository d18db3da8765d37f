"""From whatever the caller holds to a Graph. Nothing that the caller gave is changed."""

import os
import sys
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Sequence
from copy import copy
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ...core.counting import agreeing, counted
from ...core.errors import InputError, listing
from ...core.notes import Note, assumed, typed
from ...graphs.edge_labels import label_key, note_parallel_edges
from ...graphs.graph import (
    Graph,
    adjacency,
    is_symmetric,
    is_weighted,
    matrices_of,
    note_repeated_edges,
    note_triangular,
    on_entries,
    summed,
    with_each_matrix,
    without_rounding,
)
from ...graphs.layers import layer_key, layered_by_attribute, split_layers
from ...graphs.odd_names import note_odd_values
from ...graphs.relations import relation_key, triples_of
from ...numerics.arrays import Floats

Weight = str | bool | None
Layers = str | bool | None


def is_file(value: object) -> bool:
    """A path, a URI or an open file."""
    return isinstance(value, str | os.PathLike) or callable(getattr(value, "read", None))


def is_instance(value: object, library: str, *kinds: str) -> bool:
    """Without importing the library: if it is not loaded, nothing is of its kinds."""
    module = sys.modules.get(library)
    return module is not None and isinstance(value, tuple(getattr(module, kind) for kind in kinds))


def is_frame(value: object) -> bool:
    return is_instance(value, "pandas", "DataFrame", "Series")


def is_spark_frame(value: object) -> bool:
    return type(value).__module__.startswith("pyspark.") and hasattr(type(value), "toPandas")


def arrow_table_of(value: Any) -> Any:
    """Of a table that has Arrow's interface, as a polars frame has; or None. pandas and Spark have their own ways."""
    if is_instance(value, "polars", "LazyFrame"):
        value = value.collect()
    is_table = hasattr(value, "__arrow_c_stream__") and (hasattr(value, "schema") or hasattr(value, "columns"))
    if not is_table or is_frame(value) or is_spark_frame(value):
        return None
    import pyarrow as pa

    def plain(kind: Any) -> Any:
        """Arrow computes little on views."""
        if pa.types.is_dictionary(kind):
            return plain(kind.value_type)
        return {pa.string_view(): pa.large_string(), pa.binary_view(): pa.large_binary()}.get(kind, kind)

    def converted(column: Any) -> Any:
        if (kind := plain(column.type)) == column.type:
            return column
        if pa.types.is_dictionary(column.type):
            return pa.chunked_array([own.dictionary.cast(kind).take(own.indices) for own in column.chunks], kind)
        return column.cast(kind)

    table = value if isinstance(value, pa.Table) else pa.RecordBatchReader.from_stream(value).read_all()
    return pa.table(list(map(converted, table.columns)), table.column_names)


def are_spark_rows(value: object) -> bool:
    """As a DataFrame's `collect` gives them."""
    return isinstance(value, list) and bool(value) and hasattr(value[0], "__fields__") and isinstance(value[0], tuple)


def spark_tables(value: Any) -> tuple[Any, Any] | None:
    """The vertices, or None, and the edges: of a DataFrame of edges, a pair of DataFrames, or a GraphFrame."""
    if is_spark_frame(value):
        return None, value
    if isinstance(value, tuple | list) and len(value) == 2:
        vertices, edges = value
    else:
        vertices = getattr(value, "vertices", None)
        edges = getattr(value, "edges", None) if is_spark_frame(vertices) else None
    return (vertices, edges) if is_spark_frame(vertices) and is_spark_frame(edges) else None


def is_short_row(row: Any) -> bool:
    """Of two or three values, as an edge has."""
    return (isinstance(row, list | tuple) or (isinstance(row, np.ndarray) and row.ndim == 1)) and len(row) in (2, 3)


def listed_rows(value: Any) -> list[Any] | None:
    """The rows of what may be a list of edges; None for what cannot be."""
    if isinstance(value, np.ndarray):
        could_be = value.ndim == 2 and value.shape[1] == 2 != len(value) and value.dtype.kind in "iuUO"
        return list(map(tuple, value.tolist())) if could_be else None
    if isinstance(value, list | tuple):
        return list(value) if value and is_short_row(value[0]) else None
    if isinstance(value, set | frozenset):
        return sorted(value, key=repr)
    is_edge_view = "Edge" in type(value).__name__ and isinstance(value, Iterable)
    return list(value) if is_edge_view or isinstance(value, Iterator) else None


def as_graph(
    value: Any,
    role: str,
    weight: Weight = None,
    directed: bool | None = None,
    layers: Layers = None,
    edge_label: str | None = None,
    relations: Layers = None,
) -> Graph:
    """`role` names the graph in messages when it has no file name."""
    is_matrix = False
    try:
        if isinstance(value, Graph):
            graph = _checked(value)
        elif is_instance(value, "networkx", "Graph"):
            graph = _from_records(
                _networkx_records(value, bool(layers or relations)), weight, layers, edge_label, relations
            )
        elif is_instance(value, "igraph", "Graph"):
            graph = _from_records(_igraph_records(value), weight, layers, edge_label, relations)
        else:
            graph = _from_masked(value) if np.ma.is_masked(value) else from_matrix(value)
            is_matrix = True
            if graph.directed and directed is None:
                graph = _without_rounding(graph, getattr(value, "dtype", None) == np.float32)
        if not len(graph):
            raise InputError("the graph has no nodes")
        if layers and graph.layers is None:
            graph = layered_by_attribute(graph, layers)
    except InputError as error:
        raise InputError(f"{role}: {error}") from None
    if layers is False and graph.layers is not None:
        graph = replace(graph, layers=None)
    if weight is False and is_weighted(graph):
        graph = with_each_matrix(graph, lambda matrix: (matrix != 0).astype(np.float64))
        if graph.directed and not isinstance(value, Graph):
            graph = replace(graph, directed=not all(map(is_symmetric, matrices_of(graph))))
    if directed is False and graph.directed:
        graph = _forget_direction(graph)
    if weight is None and is_matrix:
        graph = replace(graph, _unasked_weights=is_weighted(graph))
    return graph if graph.source else replace(graph, source=role)


def _from_masked(matrix: Any) -> Graph:
    note = Note("masked", f"{np.ma.count_masked(matrix):,} masked entries count as no edge")
    return replace(from_matrix(matrix.filled(0)), notes=(note,))


def _without_rounding(graph: Graph, was_single: bool) -> Graph:
    notes = list(graph.notes)
    if (matrix := without_rounding(graph.matrix, was_single, notes)) is graph.matrix:
        note_triangular(matrix, notes)
    return replace(graph, matrix=matrix, directed=matrix is graph.matrix, notes=tuple(notes))


def with_ids_first(table: Any) -> Any:
    """An Arrow table with its column id at the front, if it has one."""
    return table.select(sorted(table.column_names, key=lambda title: title.lower() != "id"))


def require_unmasked(value: Any, what: str) -> None:
    if np.ma.is_masked(value):
        raise InputError(f"{what} has masked entries: say what they stand for, as in array.filled(0)")


def real_array(value: Any, what: str, infinite_ok: bool = False) -> Floats:
    """A float64 array of finite numbers, or also of +∞; it may be the caller's own, so it is only to be read."""
    require_unmasked(value, what)
    try:
        array = np.asarray(value.toarray() if sp.issparse(value) else value)
        if array.dtype.kind not in "biufO":
            raise TypeError
        array = array.astype(np.float64, copy=False)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be an array of real numbers, not {_describe(value)}") from None
    if not (usable := array > -np.inf if infinite_ok else np.isfinite(array)).all():
        where = tuple(int(k) for k in np.argwhere(~usable)[0])
        raise InputError(f"{what} holds a NaN or {'negative ' * infinite_ok}infinite value at {where}")
    return array


def _describe(value: Any) -> str:
    return f"an array of {value.dtype}" if hasattr(value, "dtype") else f"this {type(value).__name__}"


def _is_standard(matrix: Any) -> bool:
    is_csr = isinstance(matrix, sp.csr_array) and matrix.dtype == np.float64 and matrix.ndim == 2
    return bool(is_csr and matrix.has_canonical_format and matrix.data.all())


def from_matrix(value: Any) -> Graph:
    if sp.issparse(value):
        if value.dtype.kind not in "biuf":
            raise InputError(f"the matrix must hold real numbers, not {value.dtype}")
    elif isinstance(value, list | tuple) or hasattr(value, "__array__"):
        value = real_array(value, "the matrix")
    else:
        raise InputError(
            f"expected a networkx graph, an igraph graph, a matrix, edges or a file, not {type(value).__name__}"
        )
    if value.ndim != 2 or value.shape[0] != value.shape[1]:
        raise InputError(f"the matrix must be square, but its shape is {value.shape}")
    if _is_standard(value):
        matrix = copy(value)
        matrix.data, matrix.indices, matrix.indptr = value.data.copy(), value.indices.copy(), value.indptr.copy()
    else:
        matrix = sp.csr_array(value, dtype=np.float64, copy=True)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
    if not np.isfinite(matrix.data).all():
        raise InputError("the matrix holds a NaN or infinite value")
    return Graph(range(matrix.shape[0]), matrix, not is_symmetric(matrix))


def _checked(graph: Graph) -> Graph:
    """Anyone can build a Graph, and kernels check nothing."""
    given = graph.matrix
    if not _is_standard(given):
        graph = replace(graph, matrix=from_matrix(given).matrix)
    matrix = graph.matrix
    n = len(graph)
    if matrix.shape != (n, n):
        raise InputError(f"the Graph has {n} names, but the shape of its matrix is {matrix.shape}")
    real_array(matrix.data, "the list of edge weights")
    if not graph.directed and not is_symmetric(matrix):
        raise InputError("the Graph is undirected, but its matrix is not symmetric: give it directed=True")
    if not isinstance(graph.names, range) and len(set(graph.names)) < n:
        repeated = (name for name, count in Counter(graph.names).items() if count > 1)
        raise InputError(f"the Graph has several nodes named {listing(repeated)}")
    for name, values in graph.attributes.items():
        if len(values) != n:
            raise InputError(f"the Graph has {n} nodes, but {len(values)} values of {name!r}")
    for name, values in graph.edge_attributes.items():
        if len(values) != matrix.nnz:
            raise InputError(
                f"the Graph's matrix has {matrix.nnz} entries, but there are {len(values)} values of {name!r}"
            )
    if graph._triples is not None and max(ends.max(initial=-1) for ends in graph._triples[1:3]) >= n:
        raise InputError(f"the Graph has {n} nodes, but it was read with the relations of more")
    if graph.layers is None:
        return graph
    layers = {name: _checked(Graph(graph.names, own, graph.directed)).matrix for name, own in graph.layers.items()}
    return replace(graph, layers=layers)


class _Records(NamedTuple):
    """`nodes` and `edges` hold the attributes of each."""

    names: Sequence[Hashable]
    nodes: list[dict[str, Any]]
    ends: list[tuple[int, int]]
    edges: list[dict[str, Any]]
    directed: bool
    notes: list[str]


def _networkx_records(graph: Any, with_keys: bool) -> _Records:
    """A multigraph's keys are its edges' attribute "key"."""
    index = {node: k for k, node in enumerate(graph)}
    edges = list(graph.edges(data=True))
    if with_keys and graph.is_multigraph():
        edges = [(u, v, {"key": key, **data}) for u, v, key, data in graph.edges(keys=True, data=True)]
    ends = [(index[u], index[v]) for u, v, _ in edges]
    nodes = [data for _, data in graph.nodes(data=True)]
    return _Records(list(index), nodes, ends, [data for _, _, data in edges], graph.is_directed(), [])


def _igraph_records(graph: Any) -> _Records:
    """Its attribute "name" names the nodes, as in igraph itself."""

    def records(items: Any) -> list[dict[str, Any]]:
        return [{key: value for key, value in item.attributes().items() if value is not None} for item in items]

    names = graph.vs["name"] if "name" in graph.vs.attributes() else []
    are_names = len(set(names) - {None}) == graph.vcount()
    notes: list[str] = []
    if names and not are_names:
        notes.append(assumed("repeated_names", "node names repeat or are missing, so the nodes are numbered"))
    names = names if are_names else range(graph.vcount())
    return _Records(names, records(graph.vs), graph.get_edgelist(), records(graph.es), graph.is_directed(), notes)


def _from_records(
    records: _Records, weight: Weight, layers: Layers, edge_label: str | None, relations: Layers
) -> Graph:
    names, nodes, ends, edges, directed, notes = records
    sources, targets = np.array(ends, np.int32).reshape(-1, 2).T
    key = weight if isinstance(weight, str) else "weight"
    given = sum(key in data for data in edges)
    weights = None
    if weight:
        if edges and not given:
            found = sorted({str(name) for data in edges for name in data})
            raise InputError(f"no edge has the attribute {key!r} (found: {', '.join(found) or 'none'})")
        if given < len(edges):
            notes.append(
                assumed(
                    "missing_weights",
                    f"{counted(len(edges) - given, 'edge', 'has')} no {key!r} "
                    f"and {agreeing(len(edges) - given, 'counts')} as 1",
                )
            )
        weights = real_array([data.get(key, 1) for data in edges], f"the edge attribute {key!r}")
    elif given and weight is None:
        notes.append(assumed("weights_ignored", f"edge weights were ignored ({typed('--weighted')} uses them)"))

    def matrix_of(own: Any) -> sp.csr_array:
        return adjacency(
            len(names), sources[own], targets[own], None if weights is None else weights[own], directed, notes
        )

    split = None
    if layers:
        kind = layer_key(layers, dict.fromkeys(name for data in edges for name in data)) if edges else ""
        split = split_layers(kind, [data.get(kind) for data in edges], matrix_of, notes)
        notes += [assumed("layer_column", f"the layers were taken from {kind!r}")] if layers is True and edges else []
    matrix = matrix_of(slice(None)) if split is None else summed(split.values(), len(names))
    note_odd_values(names, notes)
    triples = None
    if relations and edges:
        kind = relation_key(relations, dict.fromkeys(name for data in edges for name in data))
        triples = triples_of(kind, sources, targets, [data.get(kind) for data in edges], directed, notes)
    elif split is None and len(ends) > (matrix.nnz if directed else matrix.nnz // 2):
        note_repeated_edges(len(ends) - len(set(ends)), weights is not None, notes)
    attributes: dict[str, Any] = {
        name: [data.get(name) for data in nodes] for name in {name for data in nodes for name in data}
    }
    labels = {}
    if edge_label is not None and edges:
        label = label_key(edge_label, dict.fromkeys(name for data in edges for name in data))
        labels[edge_label] = [data.get(label) for data in edges]
        note_parallel_edges(sources, targets, directed, labels[edge_label], notes)
    return Graph(
        *(names, matrix, directed, attributes, tuple(notes)),
        edge_attributes=on_entries(matrix, sources, targets, labels, directed),
        layers=split,
        _triples=triples,
        _ignored_weights=bool(given and not weight),
    )


def _forget_direction(graph: Graph) -> Graph:
    arcs = graph.matrix.tocoo()
    notes = list(graph.notes)

    def undirected(matrix: sp.csr_array) -> sp.csr_array:
        own = matrix.tocoo()
        return adjacency(len(graph), own.row, own.col, own.data, False, notes)

    plain = with_each_matrix(graph, undirected)
    on_edges = on_entries(plain.matrix, arcs.row, arcs.col, graph.edge_attributes, False)
    triples = None if graph._triples is None else graph._triples._replace(are_oriented=False)
    return replace(plain, directed=False, notes=tuple(notes), edge_attributes=on_edges, _triples=triples)
