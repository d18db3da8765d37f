"""What every parser produces, and how that becomes a Graph under the caller's options."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..core.errors import InputError, listing
from ..core.notes import Note, assumed, typed
from ..core.options.general import Reading
from ..graphs.edge_labels import label_key, note_parallel_edges
from ..graphs.graph import (
    Graph,
    adjacency,
    count_arcs,
    is_symmetric,
    note_ignored_direction,
    note_odd_weights,
    note_repeated_edges,
    note_triangular,
    on_entries,
    summed,
    without_rounding,
)
from ..graphs.layers import layer_key, split_layers
from ..graphs.naming import as_text
from ..graphs.odd_names import note_odd_texts, note_odd_values
from ..graphs.relations import relation_key, triples_of
from ..graphs.triples import Triples
from ..numerics.arrays import Floats, Ints
from .sources.source import Source
from .tables.cells import Cells, numbers
from .tables.titles import untyped

_WEIGHT_NAMES = ("weight", "weights", "value", "w")
# A format that is made of triples has this label, which is kept without being asked for.
RELATION = "relation"


@dataclass(kw_only=True)
class Request(Reading):
    """The options of reading, in the one form that parsers take."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.columns, str):
            self.columns = [column.strip() for column in self.columns.split(",")]
        if not self.weight and self.columns is not None and len(self.columns) == 3:
            self.weight = True

    @property
    def kind_column(self) -> str | bool | None:
        """What says the kind of each edge, and so is neither an end nor the weight."""
        return self.layers or self.relations or self.edge_label

    def for_table(self, header: bool | None = None) -> "Request":
        """For a table inside another format, whose layout is still to be judged."""
        return replace(self, format=None, header=header if self.header is None else self.header)


@dataclass
class Listing:
    """Nodes, and edges as the file lists them."""

    names: list[Any]
    sources: Ints
    targets: Ints
    # Whether the format calls an edge directed: one answer for all, one for each, or None if it does not say.
    directed: Any = None
    # Each kind of value that edges carry, read only if it is asked for. NaN stands for a missing value.
    values: dict[str, Callable[[], Floats]] = field(default_factory=dict)
    default_weight: str | None = None
    # The same values as they are written, and those that are only text.
    labels: dict[str, Callable[[], Sequence[Any]]] = field(default_factory=dict, kw_only=True)
    attributes: dict[str, Sequence[Any]] = field(default_factory=dict)
    # A matrix has no notion of direction: it is directed if it is not symmetric.
    is_matrix: bool = False
    # One value for each edge.
    edge_attributes: dict[str, Sequence[Any]] = field(default_factory=dict)
    # The titles of the columns that hold the ends.
    columns: dict[str, str] = field(default_factory=dict)
    # The graph's name, in a file that holds several.
    title: str = ""
    # Its place there from 1, if others before it were skipped.
    number: int = 0
    # Which of the labels are its relations, if the layout says so and no title does.
    relation: str | None = None


def numbered_names(count: int, first: int) -> list[str]:
    return list(map(str, range(first, first + count)))


def matrix_listing(matrix: Any, names: list[str] | None = None) -> Listing:
    entries = sp.coo_array(matrix)
    stored = entries.data != 0
    data = entries.data[stored].astype(np.float32 if entries.dtype == np.float32 else float)
    values = {"weight": lambda: data} if (data != 1).any() else {}
    names = names or numbered_names(matrix.shape[0], 0)
    return Listing(names, entries.row[stored], entries.col[stored], True, values, is_matrix=True)


class Collector:
    """A Listing, node by node and edge by edge, for formats that declare their nodes."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.nodes: dict[str, dict[str, Any]] = {}
        self.edges: list[tuple[str, str, bool | None, int, dict[str, str]]] = []

    def node(self, identity: str | None, line: int, attributes: dict[str, Any]) -> None:
        if identity is None:
            raise self.source.error("a node has no id", line)
        if identity in self.nodes:
            raise self.source.error(f"node {identity[:60]!r} is declared twice", line)
        self.nodes[identity] = attributes

    def edge(
        self, tail: str | None, head: str | None, directed: bool | None, line: int, values: dict[str, str]
    ) -> None:
        if tail is None or head is None:
            raise self.source.error("an edge lacks its source or its target", line)
        self.edges.append((tail, head, directed, line, values))

    def listing(self, directed: bool | None, name_by: str | None = None) -> Listing:
        """`directed` holds for the edges that do not say. Nodes are named by `name_by` if that tells them apart."""
        index = {identity: k for k, identity in enumerate(self.nodes)}
        for tail, head, _, line, _ in self.edges:
            if tail not in index or head not in index:
                raise self.source.error(f"node {(head if tail in index else tail)[:60]!r} is not declared", line)
        records = list(self.nodes.values())
        attributes: dict[str, Sequence[Any]] = {
            key: [record.get(key) for record in records] for key in dict.fromkeys(k for r in records for k in r)
        }
        names = list(index)
        if name_by is not None and name_by in attributes:
            labels = [
                own if label in (None, "") else str(label)
                for own, label in zip(names, attributes[name_by], strict=True)
            ]
            if len(set(labels)) == len(labels):
                names = labels
            else:
                self.source.notes.append(
                    assumed("repeated_names", "node labels repeat, so nodes are named by their ids")
                )
        said = [directed if edge[2] is None else edge[2] for edge in self.edges]
        kinds = set(said) or {directed}
        lines = np.array([edge[3] for edge in self.edges], np.int64)

        def reader(key: str) -> Callable[[], Floats]:
            return lambda: numbers(Cells.of([edge[4].get(key, "") for edge in self.edges]), lines, self.source, key)

        def as_written(key: str) -> list[str | None]:
            return [edge[4].get(key) for edge in self.edges]

        keys = dict.fromkeys(key for edge in self.edges for key in edge[4])
        return Listing(
            names,
            np.array([index[edge[0]] for edge in self.edges], np.int32),
            np.array([index[edge[1]] for edge in self.edges], np.int32),
            kinds.pop() if len(kinds) == 1 else np.array(said, bool),
            {key: reader(key) for key in keys},
            labels={key: partial(as_written, key) for key in keys},
            attributes=attributes,
            edge_attributes={"label": as_written("label")} if "label" in keys else {},
        )


def _usual_weight(found: Listing) -> str | None:
    by_lower_case = {untyped(key).lower(): key for key in found.values}
    return next((by_lower_case[name] for name in _WEIGHT_NAMES if name in by_lower_case), found.default_weight)


def _weights(found: Listing, weight: str | bool | None, source: Source) -> Floats | None:
    usual = _usual_weight(found)
    if not weight:
        if found.values and weight is None:
            how = (
                f"{typed('--weighted')} takes {usual!r} as the weight"
                if usual
                else f"{typed('--weight NAME')} takes one as the weight"
            )
            source.notes.append(
                assumed("weights_ignored", f"edge values were ignored: {listing(found.values)} ({how})")
            )
        return None
    key = weight if weight in found.values else usual if weight in (True, "weight") else None
    if not isinstance(key, str):
        if weight in (True, "weight") and not found.values:
            source.notes.append(
                assumed("missing_weights", "weights were asked for, but the file has none: every edge counts as 1")
            )
            return None
        wanted = "weight" if weight is True else weight
        raise source.error(
            f"edges have no value {wanted!r}; name one with {typed('--weight')} (found: "
            f"{listing(found.values) or 'none'})"
        )
    weights = found.values[key]()
    if found.columns:
        found.columns["weight"] = key
    if key != weight and untyped(key).lower() not in _WEIGHT_NAMES:
        source.notes.append(
            assumed("weight_column", f"the weights were taken from {key!r} ({typed('--weight NAME')} takes another)")
        )
    note_odd_weights(int(np.isnan(weights).sum()), int((weights == 0).sum()), key, source.notes)
    return np.nan_to_num(weights, nan=1.0)


def _note_merged_edges(
    found: Listing, request: Request, matrix: sp.csr_array, directed: bool, zeros: int | None, source: Source
) -> None:
    """`zeros` counts the edges of weight 0, if there are weights."""
    loops = np.count_nonzero(matrix.diagonal())
    edges = (matrix.nnz - loops) // 2
    listed = len(found.sources) - (zeros or 0)
    if listed <= (matrix.nnz if directed else edges + loops):
        return
    arcs = matrix.nnz if directed else count_arcs(len(found.names), found.sources, found.targets)
    if request.relations or found.relation == RELATION:
        return
    if not request.layers:
        note_repeated_edges(listed - arcs, zeros is not None, source.notes)
    if request.directed is None and not directed:
        note_ignored_direction(arcs - loops - edges, edges, source.notes)


def _names(found: Listing, attribute: str | None, source: Source, format_name: str) -> list[Any]:
    """The ids stay the default, since files about the nodes hold them."""

    def as_names(key: str) -> list[str]:
        return [as_text(value) for value in found.attributes[key]]

    if attribute is None:
        for key in found.attributes if format_name in ("graphml", "gexf", "json", "dot") else ():
            names = as_names(key) if key.lower() in ("name", "label") else found.names
            if names != found.names and all(names) and len(set(names)) == len(names):
                source.notes.append(
                    Note(
                        "named_by_ids",
                        f"nodes are named by their ids, such as {found.names[0][:40]!r} "
                        f"({typed(f'--names {key}')} calls that one {names[0][:40]!r})",
                    )
                )
                break
        return found.names
    if attribute not in found.attributes:
        raise source.error(
            f"no node attribute {attribute!r} to name nodes by (found: {listing(found.attributes) or 'none'})"
        )
    names = [name or own for name, own in zip(as_names(attribute), found.names, strict=True)]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise source.error(f"{attribute!r} cannot name the nodes, since several are {listing(repeated)}")
    return names


def _layer_of_each_edge(found: Listing, asked: str | bool, source: Source) -> tuple[str, Sequence[Any]]:
    """That value is then no longer one that could be the weight."""
    if not len(found.sources):
        return "", []
    key = layer_key(asked, {**found.labels, **found.edge_attributes})
    if asked is True:
        source.notes.append(
            assumed("layer_column", f"the layers were taken from {key!r} ({typed('--layers NAME')} takes another)")
        )
    found.values.pop(key, None)
    found.default_weight = found.default_weight if found.default_weight in found.values else None
    if found.columns:
        found.columns["layer"] = key
    return key, found.labels[key]() if key in found.labels else found.edge_attributes[key]


def _triples(found: Listing, request: Request, source: Source) -> Triples:
    """That value is then no longer one that could be the weight."""
    known = {**found.labels, **found.edge_attributes}
    key = relation_key(request.relations or True, known, found.relation) if len(found.sources) else RELATION
    values = found.labels[key]() if key in found.labels else found.edge_attributes.get(key, [])
    found.values.pop(key, None)
    found.default_weight = found.default_weight if found.default_weight in found.values else None
    if found.columns:
        found.columns[RELATION] = key
    is_oriented = request.directed is not False and bool(
        request.directed or found.directed is None or np.any(found.directed)
    )
    return triples_of(key, found.sources, found.targets, values, is_oriented, source.notes)


def _keep_label(found: Listing, asked: str, directed: bool, source: Source) -> None:
    readers: dict[str, Callable[[], Any]] = (
        {key: partial(list, values) for key, values in found.edge_attributes.items()} | found.values | found.labels
    )
    key = label_key(asked, readers)
    found.edge_attributes[asked] = list(readers[key]())
    found.values.pop(key, None)
    found.default_weight = found.default_weight if found.default_weight in found.values else None
    note_parallel_edges(found.sources, found.targets, directed, found.edge_attributes[asked], source.notes)


def _matrix_of(found: Listing, weights: Floats | None, directed: bool, notes: list[str], edges: Any) -> sp.csr_array:
    sources, targets = found.sources[edges], found.targets[edges]

    def of(chosen: Any, as_arcs: bool) -> sp.csr_array:
        own = None if weights is None else weights[edges][chosen].astype(float, copy=False)
        return adjacency(len(found.names), sources[chosen], targets[chosen], own, as_arcs, notes)

    if not directed or found.directed is None or np.all(found.directed):
        return of(slice(None), directed)
    arcs = np.broadcast_to(found.directed, len(found.sources))[edges]
    matrix = of(arcs, True) + of(~arcs, False)
    if weights is None:
        matrix.data[:] = 1
    notes.append(Note("mixed_edges", "each edge that the file calls undirected is an arc in both directions"))
    return matrix


@contextmanager
def _naming(source: Source) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise source.error(str(error)) from None


def to_graph(found: Listing, request: Request, source: Source, format_name: str) -> Graph:
    if not found.names:
        raise source.error("the graph has no nodes")
    names = _names(found, request.names, source, format_name)
    (note_odd_values if format_name in ("dataframe", "edges", "rdkit") else note_odd_texts)(names, source.notes)
    directed = bool(np.any(found.directed)) if request.directed is None else request.directed
    with _naming(source):
        kinds = _layer_of_each_edge(found, request.layers, source) if request.layers else None
        has_relations = request.relations or (format_name == "ntriples" and not request.layers)
        triples = _triples(found, request, source) if has_relations else None
        if request.edge_label is not None and len(found.sources):
            _keep_label(found, request.edge_label, directed, source)
    weights = _weights(found, request.weight, source)
    matrix_of = partial(_matrix_of, found, weights, directed, source.notes)
    with _naming(source):
        layers = None if kinds is None else split_layers(*kinds, matrix_of, source.notes)
        matrix = matrix_of(slice(None)) if layers is None else summed(layers.values(), len(names))
    if not found.is_matrix:
        zeros = None if weights is None else int(np.count_nonzero(weights == 0))
        _note_merged_edges(found, request, matrix, directed, zeros, source)
    elif request.directed is None and (directed := not is_symmetric(matrix)):
        matrix = without_rounding(matrix, weights is not None and weights.dtype == np.float32, source.notes)
        if directed := not is_symmetric(matrix):
            note_triangular(matrix, source.notes)
    notes = tuple(dict.fromkeys(source.notes))
    return Graph(
        *(names, matrix, directed, found.attributes, notes, source.name, format_name, source.encoding),
        edge_attributes=on_entries(matrix, found.sources, found.targets, found.edge_attributes, directed),
        layers=layers,
        _columns=found.columns,
        _triples=triples,
        _ignored_weights=weights is None and _usual_weight(found) is not None,
    )
