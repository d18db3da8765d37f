"""A pattern and a graph as the search reads them. A Graph is prepared once, however often it is searched."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary
from zlib import crc32

import numpy as np
import scipy.sparse as sp

from ...core.errors import listing
from ...core.notes import assumed
from ...core.options.general import Editing, Reading
from ...editing.labelled import Vocabularies, edge_labels, label_numbers, node_labels
from ...finding.links import Linked, Target, as_pattern, channels_of, linked
from ...graphs.graph import Graph
from ...graphs.labels import LabelNumbers
from ...numerics.arrays import Ints
from ...reading.loading import load_graph


class _Prepared(NamedTuple):
    target: Target
    numbers: Vocabularies
    notes: list[str]


class Subject:
    """A graph to be searched, with what has been made of it for patterns with and without directions."""

    def __init__(self, graph: Graph) -> None:
        # A copy, so that the caller's Graph is not kept alive by its own entry.
        self.graph = replace(graph)
        self._prepared: dict[bool, _Prepared] = {}

    def prepared(self, editing: Editing, directed: bool) -> _Prepared:
        if directed not in self._prepared:
            notes: list[str] = []
            numbers = LabelNumbers(notes), LabelNumbers(notes)
            target = Target.of(_linked(self.graph, *_labels(self.graph, editing, numbers), directed))
            self._prepared[directed] = _Prepared(target, numbers, notes)
        return self._prepared[directed]


_subjects: WeakKeyDictionary[Graph, tuple[Any, Subject]] = WeakKeyDictionary()


def _contents(graph: Graph, editing: Editing) -> list[Any]:
    """What shows whether a caller has changed its arrays or labels in place."""
    arrays = [graph.matrix.indptr, graph.matrix.indices, *[graph.matrix.data] * (editing.edge_label is not None)]
    name = editing.node_label or ""
    columns = [graph.attributes.get(part.strip(), ()) for part in dict.fromkeys((name, *name.split(",")))]
    columns += graph.edge_attributes.values() if editing.edge_label else ()
    sums = [crc32(np.ascontiguousarray(array).data) for array in arrays]
    return [sums, *(own.tolist() if isinstance(own, np.ndarray) else list(own) for own in columns)]


def subject_of(given: Any, editing: Editing, reading: Reading, master: str | None) -> Subject:
    if not isinstance(given, Graph) or not isinstance(given.matrix, sp.csr_array):
        return Subject(load_graph(given, "the graph", reading, master))
    key = [editing.node_label, editing.edge_label, reading.directed, *_contents(given, editing)]
    with suppress(KeyError, ValueError):  # labels that are arrays cannot say whether they are equal
        if _subjects[given][0] == key:
            return _subjects[given][1]
    _subjects[given] = key, Subject(load_graph(given, "the graph", reading, master))
    return _subjects[given][1]


def _labels(graph: Graph, editing: Editing, numbers: Sequence[LabelNumbers]) -> tuple[Ints, Ints]:
    """The nodes' count from 0, and the edges' from 1."""
    nodes = label_numbers(graph, "nodes", editing.node_label, numbers[0])
    return nodes - 1, label_numbers(graph, "edges", editing.edge_label, numbers[1])


def _linked(graph: Graph, nodes: Ints, edges: Ints, directed: bool) -> Linked:
    matrix = sp.csr_array((edges, graph.matrix.indices, graph.matrix.indptr), graph.matrix.shape)
    return linked(nodes, channels_of(matrix if matrix.has_sorted_indices else matrix.sorted_indices(), directed))


def note_absent_labels(
    pattern: Graph, where: str, editing: Editing, numbers: tuple[Ints, Ints], known: Vocabularies, notes: list[str]
) -> None:
    """`numbers` are those of the pattern's labels, from 1. The `known` ones come first."""
    for side, (what, name, values_of, outcome) in enumerate((
        ("node", editing.node_label, node_labels, "the pattern cannot occur"),
        ("edge", editing.edge_label, edge_labels, "those edges are always missing"),
    )):  # fmt: skip
        if name is not None and len(places := np.flatnonzero(numbers[side] > len(known[side]))):
            values = values_of(pattern, name)
            absent = listing({int(numbers[side][place]): values[place] for place in places.tolist()}.values())
            notes.append(assumed("absent_label", f"no {what} of {where} has the label {absent}, so {outcome}"))


def pattern_and_target(pattern: Graph, subject: Subject, editing: Editing, notes: list[str]) -> tuple[Linked, Target]:
    graph = subject.graph
    directed = pattern.directed or graph.directed
    prepared = subject.prepared(editing, directed)
    notes += prepared.notes
    nodes, edges = _labels(pattern, editing, [numbers.extended(notes) for numbers in prepared.numbers])
    note_absent_labels(pattern, graph.source, editing, (nodes + 1, edges), prepared.numbers, notes)
    return as_pattern(_linked(pattern, nodes, edges, directed)), prepared.target
