"""A collection without its Graph objects: a library, and whatever else it takes to make each of them again."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..core.errors import InputError
from ..editing.labelled import Vocabularies, edge_labels, label_numbers, node_labels
from ..graphs.graph import Graph, matrices_of, summed
from ..graphs.labels import LabelNumbers, label_text
from ..numerics.arrays import Floats, Ints, owners
from .library import Library


class Coded(NamedTuple):
    """A value for each node, as a position among the different values."""

    codes: Ints
    values: Sequence[Any]

    def followed_by(self, more: Iterable[Any]) -> "Coded":
        more = list(more)
        values = [*self.values, *more]
        try:
            keys = list(zip(map(type, values), values, strict=True))
            firsts = dict(zip(keys, values, strict=True))
        except TypeError:
            keys = [(type(value), label_text(value)) for value in values]
            firsts = dict(zip(keys, values, strict=True))
        places = {key: place for place, key in enumerate(firsts)}
        codes = np.fromiter(map(places.__getitem__, keys), np.int32, len(keys))
        return Coded(np.append(codes[self.codes], codes[len(self.values) :]), list(firsts.values()))

    def at(self, nodes: Any) -> list[Any]:
        return [self.values[code] for code in self.codes[nodes].tolist()]


_NOTHING = Coded(np.zeros(0, np.int32), ())


class Contents(NamedTuple):
    """What a catalogue keeps of each graph beside its edges: two labels, other node attributes, and the weights."""

    node_label: str | None
    edge_label: str | None
    attributes: tuple[str, ...] = ()
    has_weights: bool = False


def _numbers(graphs: Sequence[Graph], what: str, name: str | None, numbers: LabelNumbers, count: int) -> Ints:
    """`label_numbers` for all the graphs at once, or if one of them is unusual, for each in turn."""
    if name is None:
        return np.ones(count, np.int32)
    columns = [(graph.attributes if what == "nodes" else graph.edge_attributes).get(name) for graph in graphs]
    labels_of = node_labels if what == "nodes" else edge_labels
    whole = (labels_of(graph, name) if own is None else own for graph, own in zip(graphs, columns, strict=True))
    if (found := numbers.of(chain.from_iterable(whole))).min(initial=0) >= 0:
        return found + 1
    return np.concatenate([label_numbers(graph, what, name, numbers) for graph in graphs])


def _pattern(graph: Graph) -> sp.csr_array:
    return graph.matrix if graph.layers is None else summed(map(abs, matrices_of(graph)), len(graph)).sorted_indices()


def _weights(graph: Graph, pattern: sp.csr_array, layers: list[Hashable]) -> Floats:
    weights = np.zeros((pattern.nnz, len(layers) or 1))
    if graph.layers is None:
        weights[:, 0] = pattern.data
    for name, matrix in (graph.layers or {}).items() if pattern.nnz else ():
        weights[:, layers.index(name)] = matrix[owners(pattern.indptr), pattern.indices]
    return weights


@dataclass(frozen=True)
class Catalogue:
    contents: Contents
    library: Library
    names: Sequence[str]
    directed: Ints
    vocabularies: Vocabularies
    # With `has_weights`: a row for each arc, and a column for each of the layers, or one if there are none.
    weights: Floats
    layers: list[Hashable]
    # By attribute, and "" for the nodes' own names.
    columns: dict[str, Coded] = field(default_factory=dict)

    @classmethod
    def of(
        cls, graphs: Sequence[Graph], contents: Contents, notes: list[str], before: "Catalogue | None" = None
    ) -> "Catalogue":
        """After those of an earlier catalogue, which stays as it is."""
        known = before.vocabularies if before else (LabelNumbers(notes), LabelNumbers(notes))
        numbers = known[0].extended(notes), known[1].extended(notes)
        patterns = list(map(_pattern, graphs))
        starts, heads = [own.indptr for own in patterns], [own.indices for own in patterns]
        nodes = _numbers(graphs, "nodes", contents.node_label, numbers[0], sum(map(len, starts)) - len(starts))
        edges = _numbers(graphs, "edges", contents.edge_label, numbers[1], sum(map(len, heads)))
        library = Library.of(nodes, starts, heads, edges)
        layers = list(dict.fromkeys(chain(before.layers if before else (), *(graph.layers or () for graph in graphs))))
        if layers and ((before and not before.layers) or any(graph.layers is None for graph in graphs)):
            raise InputError("some of the graphs have layers and others do not: read them all in the same way")
        weights = np.zeros((0, 1))
        if contents.has_weights:
            weights = np.concatenate([_weights(*own, layers) for own in zip(graphs, patterns, strict=True)])
        columns = {}
        for name in contents.attributes:
            values = chain.from_iterable(node_labels(graph, name) if name else graph.names for graph in graphs)
            columns[name] = (before.columns[name] if before else _NOTHING).followed_by(values)
        names, directed = [graph.source for graph in graphs], np.array([graph.directed for graph in graphs], np.uint8)
        own = cls(contents, library, names, directed, numbers, weights, layers, columns)
        return own if before is None else before._followed_by(own)

    def _followed_by(self, other: "Catalogue") -> "Catalogue":
        widened = np.pad(self.weights, ((0, 0), (0, other.weights.shape[1] - self.weights.shape[1])))
        return replace(
            other,
            library=self.library.followed_by(other.library),
            names=[*self.names, *other.names],
            directed=np.append(self.directed, other.directed),
            weights=np.concatenate((widened, other.weights)),
        )

    @property
    def label_counts(self) -> tuple[int, int]:
        """Of the nodes and of the edges. Without labels, all have the number 1."""
        return max(len(self.vocabularies[0]), 1), max(len(self.vocabularies[1]), 1)

    def graph(self, place: int) -> Graph:
        """It needs the column of the nodes' names."""
        library, contents = self.library, self.contents
        nodes, arcs = library.spans(place)
        starts, size = library.arc_starts[nodes.start : nodes.stop + 1] - arcs.start, nodes.stop - nodes.start

        def matrix(weights: Floats) -> sp.csr_array:
            own = sp.csr_array((weights, library.heads[arcs], starts), (size, size), copy=True)
            own.eliminate_zeros()
            return own

        def labels(name: str | None, numbers: Ints, side: int) -> dict[str, Any]:
            return {} if name is None else {name: self.vocabularies[side].labels_of(numbers - 1)}

        weights = self.weights[arcs] if contents.has_weights else np.ones((arcs.stop - arcs.start, 1))
        matrices = list(map(matrix, weights.T))
        attributes = {name: column.at(nodes) for name, column in self.columns.items()}
        return Graph(
            attributes.pop(""),
            summed(matrices, size) if self.layers else matrices[0],
            bool(self.directed[place]),
            attributes | labels(contents.node_label, library.labels[nodes], 0),
            source=self.names[place],
            edge_attributes=labels(contents.edge_label, library.kinds[arcs], 1),
            layers=dict(zip(self.layers, matrices, strict=True)) if self.layers else None,
        )
