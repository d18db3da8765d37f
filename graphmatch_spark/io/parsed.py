"""What every parser is given, the `ReadRequest`, and what it returns: a `ParsedGraph`, or many as `FlatGraphs`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..graph.graph import Graph
from ..graph.unions import parts_of_union
from ..numerics import Floats, Ints, offsets, rows_of_entries
from ..runtime.command import DescribedFile
from ..runtime.garbage import without_collections
from ..runtime.notes import Note
from ..runtime.options import ReadOptions
from .source import InputSource
from .tables.cells import Cells, is_count, numbers

# A format that is made of triples has this label, which is kept without being asked for.
RELATION = "relation"


# These name the layout of a table, which may itself be JSON or a printed list.
PLAIN_LAYOUTS = "edgelist", "matrix"


@dataclass(kw_only=True)
class ReadRequest(ReadOptions):
    """The reading options as parsers take them: `columns` is a list, and a third column asks for weights."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.columns, str):
            self.columns = [column.strip() for column in self.columns.split(",")]
        if self.weight is None and self.columns is not None and len(self.columns) == 3:
            self.weight = True

    @property
    def kind_column(self) -> str | bool | None:
        """The column with each edge's layer, relation or label, which is neither an end nor the weight."""
        return self.layers or self.relations or self.edge_label

    def for_table(self, header: bool | None = None) -> "ReadRequest":
        """Return the options for a table inside another format. `header` holds unless the user said otherwise."""
        format = self.format if self.format in PLAIN_LAYOUTS else None
        return replace(self, format=format, header=header if self.header is None else self.header)


def file_and_request(file: Any, reading: ReadOptions) -> tuple[Any, ReadRequest]:
    """Return a file and the options for its parser. Those that a job file gave for this file take precedence."""
    if isinstance(file, DescribedFile):
        return str(file), ReadRequest.of({**vars(reading), **file.layout})
    return file, ReadRequest.of(vars(reading))


@dataclass
class ParsedGraph:
    """A graph as a parser found it, before the user's options apply.

    Edge k runs from `names[sources[k]]` to `names[targets[k]]`. Edges may repeat. `attributes` has a value for each
    node.
    """

    names: list[Any]
    sources: Ints
    targets: Ints
    # Whether the format calls an edge directed: one answer for all, one for each, or None if it does not say.
    directed: Any = None
    # Each kind of value that edges carry, read only if it is asked for. NaN stands for a missing value.
    values: dict[str, Callable[[], Floats]] = field(default_factory=dict)
    # The values that could be meant when weights are asked for and none is named so, the likeliest first.
    weight_choices: Sequence[str] = ()
    # The edges' values as they are written, including those that are only text.
    labels: dict[str, Callable[[], Sequence[Any]]] = field(default_factory=dict, kw_only=True)
    attributes: dict[str, Sequence[Any]] = field(default_factory=dict)
    # A matrix has no notion of direction: it is directed if it is not symmetric.
    is_matrix: bool = False
    # The attributes that the Graph keeps, with one value for each edge.
    edge_attributes: dict[str, Sequence[Any]] = field(default_factory=dict)
    # The names of the columns that hold the ends.
    columns: dict[str, str] = field(default_factory=dict)
    # The graph's name, in a file that holds several.
    title: str = ""
    # Which of the labels are its relations, if the layout says so and no column name does.
    relation: str | None = None
    # Which of the values the format defines as the weight, whatever its name.
    declared_weight: str | None = None
    # Whether it is a table of edges, whose rows give the nodes no order.
    is_table: bool = False
    # Most formats, like networkx, define an edge without a weight to weigh 1. A blank cell is only a gap.
    has_no_default_weight: bool = False
    # Whether an edge that is listed again is a further edge.
    are_parallel: bool = False
    # Whether an undirected edge is listed from one of its ends only.
    is_listed_once: bool = False
    # Whether later rows of a table could change how it is read, so that executors cannot go by its first.
    needs_all_rows: bool = False
    # Whether "nodes" and "edges" have labels that count by default; RDKit's binary form; whether RDKit refused it.
    labelled: tuple[str, ...] = ()
    molecule: bytes | None = None
    is_unreadable: bool = False


def empty_parsed_graph(title: str = "", is_unreadable: bool = False) -> ParsedGraph:
    """Return the empty graph."""
    return ParsedGraph([], np.zeros(0, np.int32), np.zeros(0, np.int32), title=title, is_unreadable=is_unreadable)


def numbered_names(count: int, first: int) -> list[str]:
    """Return the names of `count` nodes that are numbered from `first`, as text."""
    return list(map(str, range(first, first + count)))


def parse_matrix(matrix: Any, names: list[str] | None = None) -> ParsedGraph:
    """List the nonzero entries of a square matrix as arcs. They have weights unless all are 1."""
    entries = sp.coo_array(matrix)
    stored = entries.data != 0
    data = entries.data[stored].astype(np.float32 if entries.dtype == np.float32 else float)
    values = {"weight": lambda: data} if (data != 1).any() else {}
    names = names or numbered_names(matrix.shape[0], 0)
    return ParsedGraph(names, entries.row[stored], entries.col[stored], True, values, is_matrix=True)


class GraphCollector:
    """Builds a `ParsedGraph` node by node and edge by edge, for the formats that declare their nodes."""

    def __init__(self, source: InputSource) -> None:
        self.source = source
        self.nodes: dict[str, dict[str, Any]] = {}
        self.edges: list[tuple[str, str, bool | None, int, dict[str, str]]] = []

    def node(self, identity: str | None, line: int, attributes: dict[str, Any]) -> None:
        """Declare a node, which stands on this line."""
        if identity is None:
            raise self.source.error("a node has no id", line)
        if identity in self.nodes:
            raise self.source.error(f"node {identity[:60]!r} is declared twice", line)
        self.nodes[identity] = attributes

    def edge(
        self, tail: str | None, head: str | None, directed: bool | None, line: int, values: dict[str, str]
    ) -> None:
        """Add an edge between two ids, with its values as text. `directed` is None if the edge does not say."""
        if tail is None or head is None:
            raise self.source.error("an edge lacks its source or its target", line)
        self.edges.append((tail, head, directed, line, values))

    def parsed_graph(
        self, directed: bool | None, name_by: str | None = None, is_listed_once: bool = True
    ) -> ParsedGraph:
        """Return the graph, after checking that every edge's ends were declared.

        `directed` holds for the edges that do not say. The attribute `name_by` names the nodes if it tells them apart.
        """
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
                identity if label in (None, "") else str(label)
                for identity, label in zip(names, attributes[name_by], strict=True)
            ]
            if len(set(labels)) == len(labels):
                names = labels
            else:
                self.source.notes.append(Note("repeated_names", "node labels repeat, so nodes are named by their ids"))
        said = [directed if edge[2] is None else edge[2] for edge in self.edges]
        kinds = set(said) or {directed}
        lines = np.array([edge[3] for edge in self.edges], np.int64)

        def reader(key: str) -> Callable[[], Floats]:
            return lambda: numbers(Cells.of([edge[4].get(key, "") for edge in self.edges]), lines, self.source, key)

        def as_written(key: str) -> list[str | None]:
            return [edge[4].get(key) for edge in self.edges]

        keys = dict.fromkeys(key for edge in self.edges for key in edge[4])
        return ParsedGraph(
            names,
            np.array([index[edge[0]] for edge in self.edges], np.int32),
            np.array([index[edge[1]] for edge in self.edges], np.int32),
            kinds.pop() if len(kinds) == 1 else np.array(said, bool),
            {key: reader(key) for key in keys},
            labels={key: partial(as_written, key) for key in keys},
            attributes=attributes,
            edge_attributes={"label": as_written("label")} if "label" in keys else {},
            are_parallel=True,
            is_listed_once=is_listed_once,
        )


@dataclass(eq=False)
class FlatGraphs(Sequence[ParsedGraph]):
    """Many small undirected graphs in flat arrays, which become Graphs far sooner together than one by one.

    Graph k has the nodes from `node_starts[k]` and the edges from `edge_starts[k]`. `sources` and `targets` count the
    nodes of all the graphs. `name_codes` has each node's position in `names`. A label is None where there is none, and
    `lines` has each edge's line number.
    """

    source: InputSource
    titles: list[str]
    node_starts: Ints
    edge_starts: Ints
    names: Any
    name_codes: Ints
    node_labels: Any
    sources: Ints
    targets: Ints
    edge_labels: Any
    lines: Ints

    def __len__(self) -> int:
        return len(self.titles)

    def __getitem__(self, k: Any) -> Any:
        k = range(len(self))[k]
        nodes, edges = slice(*self.node_starts[k : k + 2]), slice(*self.edge_starts[k : k + 2])
        tails, heads = (ends[edges] - nodes.start for ends in (self.sources, self.targets))
        parsed = ParsedGraph(
            self.names[self.name_codes[nodes]].tolist(), tails, heads, directed=False, title=self.titles[k]
        )
        parsed.labelled, parsed.are_parallel = ("nodes", "edges"), True
        if any(labels := self.node_labels[nodes].tolist()):
            parsed.attributes["label"] = labels
        if any(kinds := self.edge_labels[edges].tolist()):
            parsed.values["label"] = lambda: numbers(
                Cells.of([kind or "" for kind in kinds]), self.lines[edges], self.source, "label"
            )
            parsed.labels["label"], parsed.edge_attributes["label"] = kinds.copy, kinds
            parsed.weight_choices = ["label"]
        return parsed

    def _is_plain(self) -> Any:
        """Mark the graphs that need none of the general handling.

        They have edges, no loop, no edge twice, nodes with rising numbers, and labels where most of the graphs have
        them.
        """
        of_node, of_edge = rows_of_entries(self.node_starts), rows_of_entries(self.edge_starts)
        keys = np.minimum(self.sources, self.targets) * len(self.name_codes) + np.maximum(self.sources, self.targets)
        order = keys.argsort(kind="stable")
        is_plain = np.diff(self.edge_starts) > 0
        is_plain[of_edge[order[1:][np.diff(keys[order]) == 0]]] = False
        is_plain[of_edge[self.sources == self.targets]] = False
        for owner, labels in ((of_node, self.node_labels), (of_edge, self.edge_labels)):
            has_label = labels.astype(bool)
            is_plain[owner[has_label != (has_label.sum() * 2 > len(labels))]] = False
        if not all(map(is_count, self.names)):
            return np.zeros(len(self), bool)
        is_falling = np.diff(self.names.astype(np.int64)[self.name_codes]) < 0
        is_plain[of_node[1:][is_falling & (np.diff(of_node) == 0)]] = False
        return is_plain

    def graphs(self, request: ReadRequest, titles: list[str], one_by_one: Callable[[int], Graph]) -> list[Graph]:
        """Make the Graphs. The plain ones are copies of the first with other arrays, and the rest go `one_by_one`."""
        asks_more = request.weight or request.layers or request.names or request.directed
        is_plain = self._is_plain() & (not asks_more and request.edge_label in (None, "label"))
        if not is_plain.any():
            return list(map(one_by_one, range(len(self))))
        model = one_by_one(int(is_plain.argmax()))
        tails, heads = np.append(self.sources, self.targets), np.append(self.targets, self.sources)
        order = (tails * len(self.name_codes) + heads).argsort(kind="stable")
        starts = offsets(np.bincount(tails, minlength=len(self.name_codes))).astype(np.int32)
        matrix = sp.csr_array((np.ones(len(order)), heads[order].astype(np.int32), starts), (len(self.name_codes),) * 2)
        union = replace(
            model,
            names=self.names[self.name_codes].tolist(),
            matrix=matrix,
            attributes={"label": self.node_labels.tolist()} if model.attributes else {},
            edge_attributes={"label": np.tile(self.edge_labels, 2)[order].tolist()} if model.edge_attributes else {},
        )
        like_model = parts_of_union(union, self.node_starts, titles)
        with without_collections():
            return [like_model(k) if plain else one_by_one(k) for k, plain in enumerate(is_plain.tolist())]
