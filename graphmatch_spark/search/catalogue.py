"""The storage of an index: a collection in flat arrays, from which each Graph can be made again.

Labels are stored as numbers and other node attributes are dictionary-encoded, so that a catalogue is a few large arrays
however many graphs it has. On disk those arrays are memory-mapped and the long lists are parsed on first use, so it
opens at once.
"""

import json
import zlib
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from io import BytesIO
from itertools import chain
from tokenize import TokenError
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..ged.labelled import Vocabularies
from ..graph.compared_labels import labels_of
from ..graph.graph import WEIGHT, Collection, Graph, Parallel, each_edge, for_each_edge, matrices_of, summed
from ..graph.labels import LabelNumbers, label_text
from ..numerics import Floats, Ints, offsets, rows_of_entries
from ..results.loading import hashable
from ..runtime.errors import InputError
from ..runtime.notes import typed
from ..runtime.storage.folder import Folder
from .graph_batch import GraphBatch, is_consistent


class EncodedColumn(NamedTuple):
    """A dictionary-encoded column with a value for each node: `codes` are positions among the distinct `values`."""

    codes: Ints
    values: Sequence[Any]

    def followed_by(self, more: Iterable[Any]) -> "EncodedColumn":
        """Return the column with more nodes' values at its end. Equal values of different types stay distinct."""
        more = list(more)
        values = [*self.values, *more]
        try:
            keys = list(zip(map(type, values), values, strict=True))
            firsts = dict(zip(keys, values, strict=True))
        except TypeError:
            keys = [(type(value), label_text(value)) for value in values]
            firsts = dict(zip(keys, values, strict=True))
        positions = {key: position for position, key in enumerate(firsts)}
        codes = np.fromiter(map(positions.__getitem__, keys), np.int32, len(keys))
        return EncodedColumn(np.append(codes[self.codes], codes[len(self.values) :]), list(firsts.values()))

    def at(self, nodes: Any) -> list[Any]:
        """Return the values of these nodes."""
        return [self.values[code] for code in self.codes[nodes].tolist()]


_EMPTY_COLUMN = EncodedColumn(np.zeros(0, np.int32), ())
# An attribute "label" is kept only if it was compared, so it counts as declared.
_LABELLED = "nodes", "edges"


class CatalogueContents(NamedTuple):
    """What a catalogue keeps of each graph beside its edges.

    node_label, edge_label: the attributes that are stored as numbered labels, or None.
    attributes: the node attributes that are stored as columns, with "" for the nodes' own names.
    has_weights: whether the weights are stored in an array of their own.
    labels_are_weights: whether the edge labels are the weights of the graphs' matrices.
    """

    node_label: str | None
    edge_label: str | None
    attributes: tuple[str, ...] = ()
    has_weights: bool = False
    labels_are_weights: bool = False


class MoleculeBinaries(NamedTuple):
    """RDKit's binary form of each graph, laid end to end in `data`. That of a graph that is no molecule is empty."""

    starts: Ints
    data: Any

    @classmethod
    def of(cls, graphs: Sequence[Graph]) -> "MoleculeBinaries":
        binaries = [graph._molecule or b"" for graph in graphs]
        return cls(offsets(np.array(list(map(len, binaries)))), np.frombuffer(b"".join(binaries), np.uint8))

    def followed_by(self, other: "MoleculeBinaries") -> "MoleculeBinaries":
        return MoleculeBinaries(
            np.append(self.starts, other.starts[1:] + len(self.data)), np.append(self.data, other.data)
        )

    def at(self, position: int) -> bytes:
        """Return the binary form of the graph at this position."""
        return bytes(self.data[self.starts[position] : self.starts[position + 1]])


def _label_numbers(graphs: Sequence[Graph], what: str, name: str | None, numbers: LabelNumbers, count: int) -> Ints:
    """Number the labels of the "nodes" or "edges" of all the graphs from 1. Without a name, all `count` get 1."""
    if name is None:
        return np.ones(count, np.int32)
    return numbers.of(chain.from_iterable(labels_of(graph, what, name) for graph in graphs)) + 1


def _with_one_label(numbers: Ints, known: LabelNumbers, value: Any) -> tuple[Ints, LabelNumbers]:
    """Return the label numbers and the vocabulary after giving every node or edge the same value.

    Parallel edges stay as many as they were, so there may still be several numbers.
    """
    plain = LabelNumbers([])
    renumbered = plain.of([for_each_edge(value, label) for label in known.firsts.values()] or [value])
    return (renumbered + 1).astype(np.int32)[numbers - 1], plain


def _require_equal_parallel_weights(graphs: Sequence[Graph]) -> None:
    """Refuse parallel edges of unequal weights, since a catalogue stores only their sum beside their labels."""
    for graph in graphs:
        if graph._is_multigraph and any(len(set(each_edge(pair))) > 1 for pair in graph.edge_attributes[WEIGHT]):
            raise InputError(
                f"{graph.source}: an index cannot keep both the labels and the unequal weights of parallel edges: "
                f"give {typed('--unweighted')} or {typed('--unlabelled')}, or search the collection itself"
            )


def _all_arcs(graph: Graph) -> sp.csr_array:
    """Return a matrix with an entry for each arc that is in any of the graph's layers."""
    return graph.matrix if graph.layers is None else summed(map(abs, matrices_of(graph)), len(graph)).sorted_indices()


def _arc_weights(graph: Graph, pattern: sp.csr_array, layers: list[Hashable]) -> Floats:
    """Return a row for each entry of `pattern`, with its weight in each of the layers."""
    weights = np.zeros((pattern.nnz, len(layers) or 1))
    if graph.layers is None:
        weights[:, 0] = pattern.data
    for name, matrix in (graph.layers or {}).items() if pattern.nnz else ():
        weights[:, layers.index(name)] = matrix[rows_of_entries(pattern.indptr), pattern.indices]
    return weights


def no_molecules(graphs: int) -> MoleculeBinaries:
    """Return the `MoleculeBinaries` of so many graphs that are not molecules."""
    return MoleculeBinaries(np.zeros(graphs + 1, np.int64), np.zeros(0, np.uint8))


@dataclass(frozen=True)
class Catalogue:
    """A collection of graphs in flat arrays. It is never changed, so searches can go on while graphs are added.

    contents: what is kept of each graph.
    library: the nodes and arcs, with the numbers of their labels.
    names, directed: each graph's name, and whether it is directed.
    vocabularies: the labels behind the numbers, of the nodes and of the edges.
    weights, layers: if weights are kept, a row for each arc with a column for each layer, or one column without layers.
    columns: node attributes by name, with "" for the nodes' own names.
    molecules: RDKit's form of each graph, for queries in SMARTS.
    unreadable: the positions of the records that could not be read, which are graphs without nodes here.
    """

    contents: CatalogueContents
    library: GraphBatch
    names: Sequence[str]
    directed: Ints
    vocabularies: Vocabularies
    weights: Floats
    layers: list[Hashable]
    columns: dict[str, EncodedColumn]
    molecules: MoleculeBinaries
    unreadable: list[int]

    @classmethod
    def of(
        cls, graphs: Sequence[Graph], contents: CatalogueContents, notes: list[str], before: "Catalogue | None" = None
    ) -> "Catalogue":
        """Build a catalogue of these graphs, after those of an earlier catalogue if there is one `before`."""
        before = before and before.relabelled(contents)
        if contents.has_weights and contents.edge_label:
            _require_equal_parallel_weights(graphs)
        known = before.vocabularies if before else (LabelNumbers(notes), LabelNumbers(notes))
        numbers = known[0].extended(notes), known[1].extended(notes)
        patterns = list(map(_all_arcs, graphs))
        starts, heads = [pattern.indptr for pattern in patterns], [pattern.indices for pattern in patterns]
        nodes = _label_numbers(graphs, "nodes", contents.node_label, numbers[0], sum(map(len, starts)) - len(starts))
        edges = _label_numbers(graphs, "edges", contents.edge_label, numbers[1], sum(map(len, heads)))
        library = GraphBatch.of(nodes, starts, heads, edges)
        layers = list(dict.fromkeys(chain(before.layers if before else (), *(graph.layers or () for graph in graphs))))
        if layers and ((before and not before.layers) or any(graph.layers is None for graph in graphs)):
            raise InputError("some of the graphs have layers and others do not: read them all in the same way")
        weights = np.zeros((0, 1))
        if contents.has_weights:
            weights = np.concatenate([_arc_weights(*pair, layers) for pair in zip(graphs, patterns, strict=True)])
        columns = {}
        for name in contents.attributes:
            values = chain.from_iterable(labels_of(graph, "nodes", name) if name else graph.names for graph in graphs)
            columns[name] = (before.columns[name] if before else _EMPTY_COLUMN).followed_by(values)
        names, directed = [graph.source for graph in graphs], np.array([graph.directed for graph in graphs], np.uint8)
        unreadable = Collection(graphs)._unreadable
        added = cls(
            contents,
            library,
            names,
            directed,
            numbers,
            weights,
            layers,
            columns,
            MoleculeBinaries.of(graphs),
            unreadable,
        )
        return added if before is None else before._followed_by(added)

    def joined(self, other: "Catalogue") -> "Catalogue":
        """Return these graphs and then those of a catalogue with the same contents, which was built apart."""
        vocabularies = self.vocabularies[0].extended([]), self.vocabularies[1].extended([])

        def renumbered(numbers: Ints, side: int) -> Ints:
            known = vocabularies[side].of(other.vocabularies[side].firsts.values())
            return (known + 1).astype(np.int32)[numbers - 1] if len(known) else numbers

        library = other.library._replace(
            labels=renumbered(other.library.labels, 0), kinds=renumbered(other.library.kinds, 1)
        )
        columns = {
            name: EncodedColumn(
                np.append(codes, other.columns[name].codes + len(values)), [*values, *other.columns[name].values]
            )
            for name, (codes, values) in self.columns.items()
        }
        layers = list(dict.fromkeys([*self.layers, *other.layers]))
        weights = np.zeros((len(other.weights), len(layers) or 1))
        weights[:, list(map(layers.index, other.layers)) or [0]] = other.weights
        return self._followed_by(
            replace(other, library=library, vocabularies=vocabularies, columns=columns, layers=layers, weights=weights)
        )

    def _followed_by(self, other: "Catalogue") -> "Catalogue":
        """Return these graphs and then the other's, whose vocabularies and columns already cover both."""
        widened = np.pad(self.weights, ((0, 0), (0, other.weights.shape[1] - self.weights.shape[1])))
        return replace(
            other,
            library=self.library.followed_by(other.library),
            names=[*self.names, *other.names],
            directed=np.append(self.directed, other.directed),
            weights=np.concatenate((widened, other.weights)),
            molecules=self.molecules.followed_by(other.molecules),
            unreadable=[*self.unreadable, *(self.library.size + position for position in other.unreadable)],
        )

    def relabelled(self, contents: CatalogueContents) -> "Catalogue":
        """Return a copy with other contents. Labels that were not kept are missing, and such weights are 1."""
        library, (of_nodes, of_edges) = self.library, self.vocabularies
        if contents.node_label != self.contents.node_label:
            labels, of_nodes = _with_one_label(library.labels, of_nodes, None)
            library = library._replace(labels=labels)
        if contents.edge_label != self.contents.edge_label:
            kinds, of_edges = _with_one_label(library.kinds, of_edges, 1.0 if contents.labels_are_weights else None)
            library = library._replace(kinds=kinds)
        lacking = EncodedColumn(np.zeros(len(library.labels), np.int32), [None])
        columns = {name: self.columns.get(name, lacking) for name in contents.attributes}
        return replace(self, contents=contents, library=library, vocabularies=(of_nodes, of_edges), columns=columns)

    def for_patterns(self, node_label: Any, has_weights: bool) -> "Catalogue":
        """Return a convex index's catalogue in the form that a search for a pattern reads.

        The node attribute becomes the node label. With `has_weights`, weights other than 1 become the edge labels.
        """
        library, (of_nodes, of_edges), contents = self.library, self.vocabularies, self.contents
        if node_label and not contents.node_label:
            codes, values = self.columns[node_label]
            library = library._replace(labels=((of_nodes := LabelNumbers([])).of(values)[codes] + 1).astype(np.int32))
            contents = contents._replace(node_label=node_label)
        if has_weights and not contents.edge_label and (self.weights != 1).any():
            kinds = (of_edges := LabelNumbers([])).of(self.weights[:, 0].tolist()) + 1
            library = library._replace(kinds=kinds.astype(np.int32))
            contents = contents._replace(edge_label=WEIGHT, labels_are_weights=True)
        return replace(self, contents=contents, library=library, vocabularies=(of_nodes, of_edges))

    def without_molecules(self) -> "Catalogue":
        """Return a copy without RDKit's forms, which only queries in SMARTS read."""
        return replace(self, molecules=no_molecules(self.library.size))

    def unweighted(self) -> "Catalogue":
        """Return a copy in which edge labels that are weights are all 1."""
        if not self.contents.labels_are_weights:
            return self
        kinds, of_edges = _with_one_label(self.library.kinds, self.vocabularies[1], 1.0)
        return replace(self, library=self.library._replace(kinds=kinds), vocabularies=(self.vocabularies[0], of_edges))

    @property
    def is_of_molecules(self) -> bool:
        """Whether RDKit's form is kept of every graph that has nodes."""
        return bool(((np.diff(self.molecules.starts) > 0) | (np.diff(self.library.node_starts) == 0)).all())

    @cached_property
    def outline(self) -> Graph:
        """A graph of one self-loop that declares the same labels, weights and direction as the collection.

        It stands in for the collection when the labels of a search are chosen.
        """
        contents, of_edges = self.contents, self.vocabularies[1]
        is_multigraph = of_edges.has_parallel
        is_weighted = contents.labels_are_weights and list(of_edges.firsts) != ["1"]
        on_nodes = {name: [None] for name in (contents.node_label, *contents.attributes) if name}
        on_edges = {name: [None] for name in [contents.edge_label] if name}
        matrix = sp.csr_array(np.array([[1.0 + is_weighted]]))
        graph = Graph([0], matrix, bool(self.directed.any()), dict(on_nodes), edge_attributes=dict(on_edges))
        return replace(graph, source="the collection", _labelled=_LABELLED, _is_multigraph=is_multigraph)

    @property
    def label_counts(self) -> tuple[int, int]:
        """The numbers of distinct node labels and edge labels. Without labels, all have the number 1."""
        return max(len(self.vocabularies[0]), 1), max(len(self.vocabularies[1]), 1)

    def graph(self, position: int) -> Graph:
        """Rebuild the Graph at this position. The catalogue must have kept the nodes' names."""
        library, contents = self.library, self.contents
        nodes, arcs = library.spans(position)
        starts, size = library.arc_starts[nodes.start : nodes.stop + 1] - arcs.start, nodes.stop - nodes.start

        def matrix(weights: Floats) -> sp.csr_array:
            layer = sp.csr_array((weights, library.heads[arcs], starts), (size, size), copy=True)
            layer.eliminate_zeros()
            return layer

        def labels(name: str | None, numbers: Ints, side: int) -> dict[str, Any]:
            return {} if name is None else {name: self.vocabularies[side].labels_of(numbers - 1)}

        on_edges = labels(contents.edge_label, library.kinds[arcs], 1)
        kinds = on_edges.get(contents.edge_label or "", [])
        counts = np.array([len(each_edge(kind)) for kind in kinds] or np.ones(arcs.stop - arcs.start))
        weights = self.weights[arcs] if contents.has_weights else counts[:, None].astype(float)
        if contents.labels_are_weights:
            weights = np.array([sum(each_edge(kind)) for kind in kinds], float).reshape(-1, 1)
        elif (counts > 1).any():
            on_edges.setdefault(WEIGHT, list(map(for_each_edge, (weights[:, 0] / counts).tolist(), kinds)))
        matrices = list(map(matrix, weights.T))
        attributes = {name: column.at(nodes) for name, column in self.columns.items()}
        return Graph(
            attributes.pop(""),
            summed(matrices, size) if self.layers else matrices[0],
            bool(self.directed[position]),
            attributes | labels(contents.node_label, library.labels[nodes], 0),
            source=self.names[position],
            edge_attributes=on_edges,
            layers=dict(zip(self.layers, matrices, strict=True)) if self.layers else None,
            _labelled=_LABELLED,
            _is_multigraph=bool((counts > 1).any()),
            _molecule=self.molecules.at(position) or None,
            _is_unreadable=not size and position in self.unreadable,
        )


# Version 2 added parallel edges, graphs without nodes, the molecules and the unreadable records.
FORMAT_VERSION = 2
_MANIFEST, _NAMES, _VALUES = "index.json", "index-names.json", "index-values.json"
_TYPES = dict(zip(GraphBatch._fields, ("<i8", "<i4", "<i8", "<i4", "<i4"), strict=True))
_TYPES |= {"directed": "u1", "weights": "<f8", "codes": "<i4", "molecule_starts": "<i8", "molecules": "u1"}
FILES = (_MANIFEST, _NAMES, _VALUES, *(f"index-{name}.npy" for name in _TYPES))


def _to_json(value: Any) -> Any:
    """Return a label or an attribute as JSON can hold it. Sequences come back as tuples, and other objects as text."""
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    if isinstance(value, Parallel):
        return {"parallel": _to_json(value.values)}
    if isinstance(value, list | tuple):
        return list(map(_to_json, value))
    return value if isinstance(value, str | int | float) else label_text(value)


def _from_json(stored: Any) -> Any:
    """Return the label that `_to_json` stored."""
    return Parallel(tuple(map(hashable, stored["parallel"]))) if isinstance(stored, dict) else hashable(stored)


def _arrays(catalogue: Catalogue) -> dict[str, Any]:
    """Return a catalogue's arrays by the names of their files."""
    return catalogue.library._asdict() | {
        "directed": catalogue.directed,
        "weights": catalogue.weights,
        "molecule_starts": catalogue.molecules.starts,
        "molecules": catalogue.molecules.data,
        "codes": np.array([column.codes for column in catalogue.columns.values()]),
    }


def _checksum(array: Any) -> list[int]:
    """Return an array's shape, followed by the CRC-32 of its bytes."""
    return [*array.shape, zlib.crc32(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)]


def write_catalogue(folder: Folder, catalogue: Catalogue, options: dict[str, Any]) -> None:
    """Write the arrays and lists, and last the manifest with their checksums and the index's `options`."""
    columns = catalogue.columns
    checksums = {}
    for name, array in _arrays(catalogue).items():
        with folder.writing(f"index-{name}.npy") as stream:
            array = np.ascontiguousarray(array, _TYPES[name])
            np.lib.format.write_array_header_1_0(stream, np.lib.format.header_data_from_array_1_0(array))
            stream.write(array.reshape(-1).view(np.uint8).data)
        checksums[name] = _checksum(array)
    folder.write(_NAMES, json.dumps(list(catalogue.names)).encode())
    folder.write(_VALUES, json.dumps([_to_json(list(column.values)) for column in columns.values()]).encode())
    labels = [
        json.dumps({text: _to_json(label) for text, label in vocabulary.firsts.items()})
        for vocabulary in catalogue.vocabularies
    ]
    record = {"contents": catalogue.contents._asdict(), "layers": _to_json(catalogue.layers), "options": options}
    folder.write_record(
        _MANIFEST,
        FORMAT_VERSION,
        record | {"labels": labels, "unreadable": catalogue.unreadable, "checksums": checksums},
    )


def _damaged(folder: Folder, what: object) -> InputError:
    """Return the error for an index whose files cannot be used."""
    return InputError(f"the index in {folder.location} is damaged ({what}): build it again")


def _read_array(folder: Folder, name: str) -> Any:
    """Map or read one of the arrays, and check its type and its number of dimensions."""
    file = f"index-{name}.npy"
    try:
        # Copy on write, since to numba a read-only array is another type, for which it would compile anew.
        path = folder.local_path
        array = np.load(BytesIO(folder.read(file))) if path is None else np.load(f"{path}/{file}", mmap_mode="c")
    except (OSError, ValueError, EOFError, SyntaxError, TypeError, TokenError) as error:
        raise _damaged(folder, f"{file}: {error}") from None
    if array.dtype != _TYPES[name] or array.ndim != 1 + (name in ("weights", "codes")):
        raise _damaged(folder, f"{file} holds another array")
    return np.asarray(array)


def _parsed(folder: Folder, data: bytes, position: int | None) -> list[Any]:
    """Parse a JSON list of names, or with a `position` the values of that one column."""
    try:
        values = json.loads(data)
        return list(values if position is None else map(hashable, values[position]))
    except (ValueError, TypeError, IndexError) as error:
        raise _damaged(folder, error) from None


class _LazyList(Sequence[Any]):
    """A list that is parsed on first use."""

    def __init__(self, parse: Callable[[], list[Any]]) -> None:
        self._parse = parse

    @cached_property
    def _values(self) -> list[Any]:
        return self._parse()

    def __getitem__(self, position: Any) -> Any:
        return self._values[position]

    def __len__(self) -> int:
        return len(self._values)

    def __iter__(self) -> Any:
        return iter(self._values)


def read_catalogue(folder: Folder) -> tuple[Catalogue, dict[str, Any], Callable[[], None]]:
    """Open a catalogue, and return it with the options that it was written with and a function that checks it.

    The check reads every array, so it is left for later. It must pass before a kernel reads the catalogue.
    """
    record = folder.read_record(_MANIFEST, FORMAT_VERSION)
    contents = CatalogueContents(**record["contents"] | {"attributes": tuple(record["contents"]["attributes"])})
    firsts = ({text: _from_json(label) for text, label in json.loads(stored).items()} for stored in record["labels"])
    of_nodes, of_edges = (LabelNumbers.resumed(labels, []) for labels in firsts)
    shown = Folder(folder.location)  # without credentials, since a catalogue may be pickled
    values, codes = folder.read(_VALUES), _read_array(folder, "codes")
    if len(codes) != len(contents.attributes):
        raise _damaged(folder, "index-codes.npy holds another array")
    columns = {
        name: EncodedColumn(codes[position], _LazyList(partial(_parsed, shown, values, position)))
        for position, name in enumerate(contents.attributes)
    }
    library = GraphBatch(*(_read_array(folder, name) for name in GraphBatch._fields))
    molecules = no_molecules(max(library.size, 0))
    if "unreadable" in record:
        molecules = MoleculeBinaries(_read_array(folder, "molecule_starts"), _read_array(folder, "molecules"))
    catalogue = Catalogue(
        contents,
        library,
        _LazyList(partial(_parsed, shown, folder.read(_NAMES), None)),
        _read_array(folder, "directed"),
        (of_nodes, of_edges),
        _read_array(folder, "weights"),
        list(map(hashable, record["layers"])),
        columns,
        molecules,
        record.get("unreadable", []),
    )
    return catalogue, record["options"], partial(_require_intact, catalogue, shown, record.get("checksums", {}))


def _require_intact(catalogue: Catalogue, folder: Folder, checksums: dict[str, list[int]]) -> None:
    """Raise InputError unless the arrays have their checksums and agree with each other."""
    for name, array in _arrays(catalogue).items():
        if name in checksums and _checksum(array) != checksums[name]:
            raise _damaged(folder, f"index-{name}.npy has changed")
    library = catalogue.library
    is_intact = library.size == len(catalogue.names) == len(catalogue.directed) == len(catalogue.molecules.starts) - 1
    is_intact &= len(catalogue.weights) == len(library.heads) * catalogue.contents.has_weights
    for codes, values in catalogue.columns.values():
        is_intact &= len(codes) == len(library.labels) and codes.view(np.uint32).max(initial=0) < len(values)
    if not is_intact or not is_consistent(library, *catalogue.label_counts):
        raise _damaged(folder, "its files do not agree")
