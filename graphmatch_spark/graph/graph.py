"""The graph type, with its parallel edges and relations, and operations on its matrix."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..numerics import Csr, Floats, Ints, rows_of_entries
from ..runtime.errors import InputError, listing
from ..runtime.notes import Note, agreeing, as_note, assumed, counted, reworded, typed
from ..runtime.run import is_large

NO_RELATION = "(none)"

# Up to here a full matrix is made faster than a second sparse one.
_FEW_NODES = 150
# Up to here sorting the arcs is faster than SciPy's conversion, most of whose time is then in its checks.
_FEW_ARCS = 500
WEIGHT, LABEL = "weight", "label"
# Two weights that differ by less than this share differ only by rounding, in single precision.
_ROUNDING = 1e-6
# The formats of molecules.
MOLECULES = "sdf", "smiles", "rdkit"
# The codes of notes that are about a collection, though each of its graphs has them.
_OF_A_COLLECTION = "records_skipped", "repeated_titles"


@dataclass(frozen=True)
class Parallel:
    """The labels or weights of parallel edges, with one value for each edge."""

    values: tuple[Any, ...]


def each_edge(value: Any) -> tuple[Any, ...]:
    """Return one value for each edge, from the value of a pair of nodes."""
    return value.values if isinstance(value, Parallel) else (value,)


def for_each_edge(value: Any, pair: Any) -> Any:
    """Return the value of a pair that has as many edges as this one, all with the same value."""
    return Parallel((value,) * len(pair.values)) if isinstance(pair, Parallel) else value


class Triples(NamedTuple):
    """The edges of a knowledge graph, each with its relation. Two nodes may be joined by several."""

    # The column or attribute that the relations were read from.
    key: str
    sources: Ints
    targets: Ints
    # Positions in `names`, which are in the order of their text.
    relations: Ints
    names: Sequence[Hashable]
    # Whether it may mean something which end is listed first.
    are_oriented: bool

    def renumbered(self, order: Ints) -> "Triples":
        """Return the triples of the graph whose nodes are put in this order."""
        places = np.argsort(order)
        return self._replace(sources=places[self.sources], targets=places[self.targets])


def relation_among(distinct: Sequence[int]) -> int:
    """Return which of three unnamed columns holds the relations, from how many different values each has."""
    return 2 if distinct[2] < min(distinct[:2]) else 0 if 4 * distinct[0] < min(distinct[1:]) else 1


def numbered_relations(values: Sequence[Any]) -> tuple[Ints, list[Hashable]]:
    """Return the `relations` and the `names` of `Triples`. Missing values are one more relation."""
    numbers: dict[Any, int] = {}
    try:
        firsts = np.array([numbers.setdefault(value, len(numbers)) for value in values], np.int64)
    except TypeError:
        return numbered_relations([value if isinstance(value, Hashable) else str(value) for value in values])
    named = [NO_RELATION if value is None or value == "" or value != value else value for value in numbers]
    names = sorted(dict.fromkeys(named), key=str)
    places = {name: k for k, name in enumerate(names)}
    return np.array([places[name] for name in named], np.int32)[firsts], names


@dataclass(frozen=True, eq=False, repr=False)
class Graph:
    """A graph as `read_graph` understood it. Every function that takes a graph takes one of these.

    `matrix[i, j]` is the weight of the arc from `names[i]` to `names[j]`; it is symmetric unless `directed`.
    `attributes` maps a name to one value for each node (None where there is none), and `edge_attributes` to one for
    each of `matrix.data`. Parallel edges add up in `matrix`; their entry of an edge attribute has their `values`.
    `notes` say what was understood. If there are several kinds of edge, `layers` maps each to a matrix of its own, and
    `matrix` is their sum.
    """

    names: Sequence[Hashable]
    matrix: sp.csr_array
    directed: bool
    attributes: dict[str, Sequence[Any]] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    source: str = ""
    format: str = ""
    # The code page that the caller named, which then holds for the files about its nodes too.
    _encoding: str | None = None
    _: KW_ONLY
    edge_attributes: dict[str, Sequence[Any]] = field(default_factory=dict)
    layers: dict[Hashable, sp.csr_array] | None = None
    # The names of the columns that the ends and the weight were read from.
    _columns: dict[str, str] = field(default_factory=dict)
    # The decimal mark that the caller named, which holds for those files too.
    _decimal: str | None = None
    # Whether it has values that could be weights, and that were left out.
    _ignored_weights: bool = False
    # "nodes" and "edges", if the format says that their attribute "label" is a kind, and not a name.
    _labelled: tuple[str, ...] = ()
    # If so, the edge attribute "weight" has the weight of each parallel edge.
    _is_multigraph: bool = False
    # RDKit's binary form of the molecule that it is, for queries in SMARTS.
    _molecule: bytes | None = None
    # It only keeps the place of a record that could not be read, and has no nodes.
    _is_unreadable: bool = False
    # Of a Spark DataFrame, whose rows have no order: the nodes in the order of their ids.
    _by_id: Ints | None = None
    # If it was read with its relations.
    _triples: Triples | None = None

    def __len__(self) -> int:
        return len(self.names)

    def __repr__(self) -> str:
        return f"<Graph {self.source}: {len(self)} nodes, {self.edges} {'arcs' if self.directed else 'edges'}>"

    @property
    def self_loops(self) -> int:
        """The number of self-loops, in all layers."""
        return sum(int(np.count_nonzero(matrix.diagonal())) for matrix in matrices_of(self))

    @property
    def edges(self) -> int:
        """The number of distinct edges (arcs, if directed) in all layers, self-loops left out."""
        return (sum(int(matrix.nnz) for matrix in matrices_of(self)) - self.self_loops) // (1 if self.directed else 2)

    def to_networkx(self) -> Any:
        """Return it as a networkx graph with its attributes, and with the edge attribute "weight" if it is weighted.

        A graph with layers becomes a multigraph, whose edges have the attribute "layer". So does one that was read with
        its relations, which are in the attribute that they came from, and which share a pair's weight evenly.
        """
        import networkx as nx

        is_simple = self.layers is self._triples is None and not self._is_multigraph
        kinds = (nx.Graph, nx.DiGraph) if is_simple else (nx.MultiGraph, nx.MultiDiGraph)
        graph = kinds[self.directed]()
        has_weights = is_weighted(self)
        graph.add_nodes_from((name, _present(self.attributes, node)) for node, name in enumerate(self.names))
        if self._triples is not None and self.layers is None:
            graph.add_edges_from(_related_edges(self, self._triples, has_weights))
            return graph
        for layer, matrix in ({None: self.matrix} if self.layers is None else self.layers).items():
            values = dict(self.edge_attributes) if self.layers is None else {"layer": [layer] * matrix.nnz}
            if has_weights and not self._is_multigraph:
                values[WEIGHT] = matrix.data.tolist()
            ends = enumerate(zip(rows_of_entries(matrix.indptr).tolist(), matrix.indices.tolist(), strict=True))
            graph.add_edges_from(
                (self.names[u], self.names[v], of_edge)
                for k, (u, v) in ends
                if self.directed or u <= v
                for of_edge in _of_each_edge(values, k)
            )
        return graph

    @cached_property
    def _arcs(self) -> tuple[Csr, Csr]:
        outgoing = Csr.of(self.matrix)
        return outgoing, Csr.of(self.matrix.T.tocsr()) if self.directed else outgoing


def _present(columns: Mapping[str, Sequence[Any]], place: int) -> dict[str, Any]:
    """Return the attributes that are not None at this position."""
    return {name: values[place] for name, values in columns.items() if values[place] is not None}


def _of_each_edge(columns: Mapping[str, Sequence[Any]], entry: int) -> list[dict[str, Any]]:
    """Return the attributes of each of the edges that an entry stands for."""
    edges = {name: each_edge(values[entry]) for name, values in columns.items()}
    return [_present(edges, k) for k in range(max(map(len, edges.values()), default=1))]


def _related_edges(graph: Graph, triples: Triples, has_weights: bool) -> Iterator[tuple[Any, Any, dict[str, Any]]]:
    """Yield an edge for each distinct triple, in networkx's form."""
    ends = np.column_stack((triples.sources, triples.targets))
    listed = np.unique(np.column_stack((ends if graph.directed else np.sort(ends), triples.relations)), axis=0).tolist()
    parallel = Counter((u, v) for u, v, _ in listed)
    weights = graph.matrix.todok()
    for u, v, relation in listed:
        if weight := weights.get((u, v)):
            shared = {"weight": float(weight) / parallel[u, v]} if has_weights else {}
            yield graph.names[u], graph.names[v], {triples.key: triples.names[relation], **shared}


def shared_notes(graphs: Sequence[Graph]) -> list[str]:
    """Return each of the graphs' notes once, after the names of the graphs that have it."""
    sources: dict[str, list[str]] = {}
    for graph in graphs:
        for note in graph.notes:
            sources.setdefault(note, []).append(graph.source)
    return [
        note if as_note(note).code in _OF_A_COLLECTION else reworded(note, f"{listing(names, 3)}: {note}")
        for note, names in sources.items()
    ]


def arcs_of(graph: Graph) -> tuple[Csr, Csr]:
    """Return the arcs out of each node and the arcs into it: one and the same object if the graph is undirected."""
    return graph._arcs


def matrices_of(graph: Graph) -> list[sp.csr_array]:
    """Return the matrices of a graph's layers, or its only one."""
    return [graph.matrix] if graph.layers is None else list(graph.layers.values())


def summed(matrices: Iterable[sp.csr_array], nodes: int) -> sp.csr_array:
    """Add up the matrices of layers, or raise InputError if a weight overflows."""
    total = sum(matrices, sp.csr_array((nodes, nodes)))
    if not np.isfinite(total.data).all():
        raise InputError("the edge weights are too large to add up: rescale them")
    return total


def with_each_matrix(graph: Graph, change: Callable[[sp.csr_array], sp.csr_array]) -> Graph:
    """Return the graph with a function applied to each matrix. Edges lose their attributes if their number changes."""
    layers = None if graph.layers is None else {name: change(matrix) for name, matrix in graph.layers.items()}
    matrix = change(graph.matrix) if layers is None else summed(layers.values(), len(graph))
    kept = graph.edge_attributes if matrix.nnz == graph.matrix.nnz else {}
    is_multigraph = graph._is_multigraph and bool(kept)
    return replace(graph, matrix=matrix, layers=layers, edge_attributes=kept, _is_multigraph=is_multigraph)


def in_order_of_ids(graph: Graph) -> Graph:
    """Return a graph from a Spark DataFrame with its nodes in the order of their ids, if it recorded that order."""
    if (order := graph._by_id) is None:
        return graph

    def reordered(matrix: sp.csr_array) -> sp.csr_array:
        return matrix[order][:, order].sorted_indices()

    names: Any = copy(graph.names)
    names[:] = [graph.names[node] for node in order]
    attributes: dict[str, Sequence[Any]] = {
        key: [values[node] for node in order] for key, values in graph.attributes.items()
    }
    triples = None if graph._triples is None else graph._triples.renumbered(order)
    graph = with_each_matrix(graph, reordered)
    return replace(graph, names=names, attributes=attributes, edge_attributes={}, _by_id=None, _triples=triples)


def is_weighted(graph: Graph) -> bool:
    """Return whether some edge has a weight other than 1."""
    return any((matrix.data != 1).any() for matrix in matrices_of(graph))


def is_symmetric(matrix: sp.csr_array) -> bool:
    """Return whether a matrix, with sorted indices and no stored zeros, equals its transpose."""
    if matrix.shape[0] <= _FEW_NODES:
        full = matrix.toarray()
        return bool((full == full.T).all())
    if is_large(matrix.nnz) and matrix.dtype == np.float64:
        from ..jit.primitives import mirror_imbalance

        starts, columns, values = Csr.of(matrix)
        return not mirror_imbalance(starts, columns, values.view(np.uint64))
    mirror = matrix.tocsc()
    return all(np.array_equal(getattr(matrix, part), getattr(mirror, part)) for part in ("indptr", "indices", "data"))


def without_rounding(matrix: sp.csr_array, was_single: bool, notes: list[str]) -> sp.csr_array:
    """Make a matrix symmetric if it is so but for its last digits, as those of numpy.corrcoef often are."""
    mirror = matrix.T.tocsr()
    if not (np.array_equal(matrix.indptr, mirror.indptr) and np.array_equal(matrix.indices, mirror.indices)):
        return matrix
    ours, theirs = matrix.data / 2, mirror.data / 2
    if np.array_equal(ours, theirs) or (abs(ours - theirs) > (_ROUNDING if was_single else 1e-12) * abs(ours)).any():
        return matrix
    notes.append(
        Note(
            "nearly_symmetric",
            "the matrix is symmetric but for rounding, and was read as undirected "
            f"({typed('--directed')} keeps it as it is)",
        )
    )
    return sp.csr_array((ours + theirs, matrix.indices, matrix.indptr), shape=matrix.shape)


def notes_on_weights(graphs: Sequence[Any], has_weights: Callable[[Any], bool] = is_weighted) -> list[str]:
    """Return a warning if some of the graphs have weights and others have none."""
    weighted = next(filter(has_weights, graphs), None)
    if (
        weighted is None
        or (plain := next((graph for graph in graphs if not has_weights(graph) and graph.edges), None)) is None
    ):
        return []
    text = (
        f"{weighted.source} has weights and {plain.source} has none, so each of its edges weighs 1 "
        f"({typed('--unweighted')} leaves all weights out)"
    )
    return [assumed("mixed_weights", text)]


def adjacency(
    nodes: int, sources: Ints, targets: Ints, weights: Floats | None, directed: bool, notes: list[str]
) -> sp.csr_array:
    """Return the adjacency matrix of a list of edges.

    A repeated edge counts once. With weights, the repeats of an arc add up, and an edge that is listed in both
    directions is one edge.
    """
    sources, targets = sources.astype(np.int32, copy=False), targets.astype(np.int32, copy=False)
    if weights is None:
        if not directed:
            sources, targets = np.concatenate((sources, targets)), np.concatenate((targets, sources))
        # An end that is out of range is left for SciPy to refuse.
        if 0 < len(sources) <= _FEW_ARCS and np.maximum(sources.view(np.uint32), targets.view(np.uint32)).max() < nodes:
            keys = np.unique(sources.astype(np.int64) * nodes + targets)
            starts = keys.searchsorted(np.arange(nodes + 1) * nodes).astype(np.int32)
            return sp.csr_array((np.ones(len(keys)), (keys % nodes).astype(np.int32), starts), shape=(nodes, nodes))
        pattern = sp.csr_array((np.ones(len(sources), bool), (sources, targets)), shape=(nodes, nodes))
        return sp.csr_array((np.ones(pattern.nnz), pattern.indices, pattern.indptr), shape=pattern.shape)
    matrix = sp.csr_array((weights, (sources, targets)), shape=(nodes, nodes))
    matrix.eliminate_zeros()
    if not directed:
        matrix, unequal = symmetrised(matrix, matrix.T)
        note_unequal_directions(unequal, notes)
    if not np.isfinite(matrix.data).all():
        raise InputError("an edge weight is NaN or infinite")
    return matrix


def count_arcs(nodes: int, sources: Ints, targets: Ints) -> int:
    """Return the number of distinct arcs in a list."""
    keys = sources.astype(np.int64)
    keys *= nodes
    keys += targets
    keys.sort()
    return int(np.count_nonzero(keys[1:] != keys[:-1])) + (len(keys) > 0)


def symmetrised(arcs: sp.csr_array, mirror: sp.csr_array) -> tuple[sp.csr_array, int]:
    """Return rows of the undirected graph, from those of the arcs and of their transpose; and how many entries
    disagree.
    """
    both_ways = (arcs != 0).multiply(mirror != 0)
    summed = arcs + mirror
    matrix = sp.csr_array(summed - summed.multiply(both_ways) / 2)
    matrix.eliminate_zeros()
    matrix.sort_indices()
    return matrix, int((abs(arcs - mirror) > _ROUNDING * abs(arcs)).multiply(both_ways).nnz)


def note_unequal_directions(entries: int, notes: list[str]) -> None:
    """Note that so many entries of an undirected graph were the mean of two different weights."""
    if entries:
        text = (
            f"{counted(entries // 2, 'edge', 'is')} listed in both "
            "directions with different weights; each gets the mean"
        )
        notes.append(Note("unequal_directions", text))


def note_direction_by_weights(notes: list[str]) -> None:
    """Note that a graph was taken as directed because its two directions have different weights."""
    text = (
        "read as directed, since some edges have another weight in each direction "
        f"({typed('--undirected')} takes the mean of the two)"
    )
    notes.append(Note("directed_by_weights", text))


def note_ignored_direction(both_ways: int, edges: int, notes: list[str]) -> None:
    """Warn if a list that was read as undirected has some, but not all, of its edges in both directions."""
    if 0 < both_ways < edges:
        text = (
            f"read as undirected, but it looks directed: {both_ways:,} of "
            f"{edges:,} edges {agreeing(both_ways, 'is')} listed"
        )
        notes.append(
            assumed("direction_ignored", f"{text} in both directions ({typed('--directed')} keeps the directions)")
        )


def note_repeated_edges(repeats: int, weighted: bool, notes: list[str]) -> None:
    """Note what became of edges that were listed more than once."""
    if repeats > 0:
        fate = "their weights were added up" if weighted else "each counts once"
        notes.append(Note("repeated_edges", f"{counted(repeats, 'edge', 'is')} listed again; {fate}"))


def note_triangular(matrix: sp.csr_array, notes: list[str]) -> None:
    """Warn if a matrix that was read as directed has entries on only one side of its diagonal."""
    above = matrix.indices - rows_of_entries(matrix.indptr)
    if np.count_nonzero(above) > 1 and (above.min() >= 0 or above.max() <= 0):
        remedy = f"{typed('--undirected')} mirrors it"
        notes.append(assumed("triangular", f"the matrix is triangular, and was read as directed ({remedy})"))


def note_odd_weights(missing: int, zeros: int, column_name: str, notes: list[str]) -> None:
    """Note the edges whose weight is missing or zero."""
    if missing:
        text = f"{counted(missing, 'edge', 'has')} no {column_name!r} and {agreeing(missing, 'counts')} as 1"
        notes.append(assumed("missing_weights", text))
    if zeros:
        text = f"{counted(zeros, 'edge', 'has')} weight 0 and {agreeing(zeros, 'counts')} as no edge"
        notes.append(Note("zero_weights", text))


def blank_weight(column_name: str) -> str:
    """Say why a table with gaps in its weights is refused."""
    return f"{column_name!r} is blank: fill it in, or leave all weights out with {typed('--unweighted')}"


def simple_pattern(graph: Graph) -> sp.csr_array:
    """Return the symmetric 0/1 matrix of which distinct nodes are joined, whatever the direction, weight or layer."""
    return pattern_of(graph.matrix if graph.layers is None else summed(map(abs, matrices_of(graph)), len(graph)))


def pattern_of(matrix: sp.csr_array) -> sp.csr_array:
    """Return the symmetric 0/1 matrix of a matrix's entries off the diagonal."""
    arcs = matrix.tocoo()
    proper = arcs.row != arcs.col
    return adjacency(matrix.shape[0], arcs.row[proper], arcs.col[proper], None, False, [])


class Collection(list[Graph]):
    """A list of graphs, and the class of each if a data set gives them.

    A slice, a mask, or a list of positions or of names selects a collection, with its names and classes.
    """

    # If it was read from one table: an Arrow table with a row for each graph, of its id and of any carried columns.
    _rows: Any = None

    def __init__(self, graphs: Sequence[Graph] = (), classes: list[str] | None = None, rows: Any = None) -> None:
        super().__init__(graphs)
        self.classes, self._rows = classes, rows

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, slice):
            return self._at(range(len(self))[key])
        if isinstance(key, int) or not hasattr(key, "__len__"):
            return super().__getitem__(key)
        if (keys := np.asarray(key)).dtype.kind in "OU":
            places = {name: place for place, name in enumerate(self.names)}
            if unknown := [name for name in keys.ravel().tolist() if name not in places]:
                raise IndexError(f"the collection has no graph {listing(unknown)}")
            return self[places[key]] if isinstance(key, str) else self._at(map(places.__getitem__, keys.tolist()))
        return self._at(np.arange(len(self))[keys].tolist() if len(keys) else ())

    @property
    def names(self) -> list[str]:
        """The name of each graph."""
        return [graph.source for graph in self]

    @property
    def _unreadable(self) -> list[int]:
        """The positions of the records that could not be read."""
        return [place for place, graph in enumerate(self) if graph._is_unreadable]

    @property
    def _readable(self) -> Ints:
        """The positions of the graphs that could be read."""
        return np.delete(np.arange(len(self)), self._unreadable)

    def _at(self, places: Iterable[int]) -> "Collection":
        """Return the graphs at these positions."""
        places = list(places)
        classes = None if self.classes is None else [self.classes[place] for place in places]
        rows = None if self._rows is None else self._rows.take(np.array(places, np.int64))
        return Collection(list(map(super().__getitem__, places)), classes, rows)
