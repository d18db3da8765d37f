"""A distributed graph, which only Spark's executors hold: its ids as a DataFrame, and its arcs as arrays on each of
them.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..numerics import Csr, Ints, in_pieces, offsets
from ..runtime.array_executor import Appended, PartRows
from ..runtime.errors import InputError
from ..runtime.notes import counted
from ..runtime.options import ReadOptions
from ..runtime.storage.partitioned_folders import HIVE_NULL
from .arcs import Arcs
from .graph import (
    blank_weight,
    note_direction_by_weights,
    note_ignored_direction,
    note_odd_weights,
    note_repeated_edges,
    note_unequal_directions,
    symmetrised,
)
from .names import MISSING_MARKS, MISSING_WORDS, WHOLE_NUMBER, ambiguous_name

# Sorting this many takes a task a few hundred megabytes.
_EDGES_IN_A_PART = 1 << 21
_MOST_NODES = 2**31 - 1


@dataclass
class EdgeFrame:
    """A graph that is still to be read. `edges` has the columns source and target, and weight if `weight` names it.

    A weight is NaN where there is none, and infinite where it is no finite number.
    """

    source: str
    edges: Any
    # With the column id first, if the nodes are listed.
    vertices: Any
    # None if it is undirected only because nothing says otherwise.
    directed: bool | None
    weight: str | None
    notes: list[str]
    # Of text files with a header: the name of the sources' column.
    source_heading: str | None = None
    # What the relations were read from, if `edges` has the column relation too.
    relation: str | None = None
    reading: ReadOptions = field(default_factory=ReadOptions)

    def read_once(self) -> "EdgeFrame":
        """Store the rows on the executors without their lineage, so that every later job sees the same graph."""
        vertices = None if self.vertices is None else self.vertices.localCheckpoint()
        return replace(self, edges=self.edges.localCheckpoint(), vertices=vertices)


@dataclass
class DistributedGraph:
    """A distributed graph. `nodes` is the table of its ids, and the driver has only stand-ins for its arrays.

    It is read as `rows`, with the numbers of each edge's ends. `build_arcs` replaces those, and fills in the rest.
    """

    given: EdgeFrame
    nodes: Any
    rows: Any
    # How many of the rows have no weight, and the weight 0.
    odd_weights: tuple[int, int]
    arcs: Arcs = field(init=False)
    # Without self-loops.
    edges: int = field(init=False)
    weighted: bool = field(init=False)
    notes: list[str] = field(init=False)

    @property
    def source(self) -> str:
        return self.given.source

    @property
    def directed(self) -> bool:
        return bool(self.given.directed)

    def __len__(self) -> int:
        return int(self.nodes.count)


def _check_edges(edges: Any) -> tuple[bool, bool, int, int]:
    """Return whether an end is no node, whether a weight is infinite, and how many weights are missing and zero."""
    counts = np.zeros(4, np.int64)
    for piece in in_pieces(edges):
        weights = piece["weight"] if len(edges.dtype) > 2 else np.zeros(0)
        kinds = np.minimum(piece["tail"], piece["head"]) < 0, np.isinf(weights), np.isnan(weights), weights == 0
        counts += list(map(np.count_nonzero, kinds))
    return bool(counts[0]), bool(counts[1]), int(counts[2]), int(counts[3])


def _rows_by(edges: Any, tail: str, head: str, first: int, last: int, nodes: int) -> sp.csr_array:
    """Return the rows from `first` up to `last` of the matrix whose rows are the edges' `tail` field.

    Repeats count once, or add up their weights. Each part looks through all edges, which costs less than a shuffle.
    """
    in_range = np.concatenate([piece[(first <= piece[tail]) & (piece[tail] < last)] for piece in in_pieces(edges)])
    keys = (in_range[tail] - first).astype(np.int64) * nodes + in_range[head]
    if is_weighted := len(edges.dtype) > 2:
        weights = np.nan_to_num(in_range["weight"], nan=1.0)
        weights = weights[np.lexsort((weights, keys))]  # so that no sum depends on the order of the rows
    keys.sort()
    begins = np.flatnonzero(np.diff(keys, prepend=-1))
    values = np.add.reduceat(weights, begins) if is_weighted and len(keys) else np.ones(len(begins))
    rows, columns = np.divmod(keys[begins], nodes)
    starts = offsets(np.bincount(rows, minlength=last - first))
    matrix = Csr(starts, columns.astype(np.int32), values).to_scipy(nodes)
    matrix.eliminate_zeros()
    return matrix


def _arcs_of(first: int, last: int, edges: Any, nodes: int, directed: bool) -> tuple[Any, ...]:
    """Return counts for the notes, and then the arcs of a range of nodes, in both directions if they are directed.

    The counts are of self-loops, arcs listed both ways, unequal directions, distinct arcs, and weights other than 1.
    """
    outgoing = _rows_by(edges, "tail", "head", first, last, nodes)
    incoming = _rows_by(edges, "head", "tail", first, last, nodes)
    matrices, unequal, both_ways = [outgoing, incoming], 0, 0
    loops = int(np.count_nonzero(outgoing.diagonal(first)))
    if not directed:
        both_ways = (outgoing != 0).multiply(incoming != 0).nnz - loops
        matrix, unequal = symmetrised(outgoing, incoming)
        matrices = [matrix]
    if not np.isfinite(matrices[0].data).all():
        raise InputError("an edge weight is NaN or infinite")
    directions = (
        (PartRows(np.diff(csr.starts)), Appended(csr.columns), Appended(csr.values)) for csr in map(Csr.of, matrices)
    )
    weights = int(np.count_nonzero(matrices[0].data != 1))
    return (loops, both_ways, unequal, outgoing.nnz, weights), *(part for parts in directions for part in parts)


def _refuse_ends(given: EdgeFrame, numbered: Any) -> InputError:
    """Return the error for the first row with an end that is no node."""
    row = numbered.where("tail < 0 or head < 0").first()
    if (name := row.source if row.tail < 0 else row.target) in (None, HIVE_NULL) or name != name:
        return InputError(f"{given.source}: a row has no node name (its ends are {row.source!r} and {row.target!r})")
    return InputError(f"{given.source}: node {name!r} is in an edge, but not among the vertices")


def _refuse_missing_names(given: EdgeFrame, nodes: Any) -> None:
    """Refuse a word such as NA, unless both columns have it. The driver follows the same rule."""
    for word in nodes.among(MISSING_MARKS | MISSING_WORDS):
        is_in_both = all(not given.edges.where(given.edges[end] == word).isEmpty() for end in ("source", "target"))
        if not is_in_both or not (word in MISSING_WORDS or len(word) == 1):
            raise InputError(f"{given.source}: {ambiguous_name(word)}")


def node_table(given: EdgeFrame, ranges: int) -> Any:
    """Check and number the ids of a graph's nodes, in so many ranges."""
    from ..spark.node_table import NodeTable

    ends = [given.edges.select(end) for end in ("source", "target")]
    nodes = NodeTable(
        ends if given.vertices is None else [given.vertices.select("id")],
        ranges,
        WHOLE_NUMBER if given.reading.sorts_nodes else None,
    )
    if given.vertices is not None and (rows := given.vertices.count()) != nodes.count:
        raise InputError(f"{given.source}: the vertices have {rows:,} rows, but only {nodes.count:,} distinct ids")
    if given.source_heading is not None and nodes.among([given.source_heading]):
        raise InputError(
            f"{given.source}: {given.source_heading!r} is a node as well as a title, "
            "so its parts may have different headers: "
            "read each kind with spark.read.csv, and give their unionByName"
        )
    if given.reading.columns is None and given.reading.takes_declared:
        _refuse_missing_names(given, nodes)
    if not 0 < 2 * nodes.count <= _MOST_NODES:
        raise InputError(f"{given.source}: it has {nodes.count:,} nodes, and the limit is 1 to {_MOST_NODES // 2:,}")
    return nodes


def distributed_graph(given: EdgeFrame, nodes: Any, executor: Any) -> DistributedGraph:
    """Read a graph's edges to the executors, with the same checks as on the driver."""
    numbered = nodes.numbered(nodes.numbered(given.edges, "source", "tail"), "target", "head")
    fields = [("tail", np.int32), ("head", np.int32), *[("weight", np.float64)] * (given.weight is not None)]
    edges = executor.gathered(numbered.select(*(name for name, _ in fields)), fields)
    lacks_a_node, is_infinite, missing, zeros = executor.once(_check_edges, edges)
    if lacks_a_node:
        raise _refuse_ends(given, numbered)
    if is_infinite:
        raise InputError(f"{given.source}: column {given.weight!r} holds a value that is NaN, infinite or no number")
    if missing and given.reading.takes_declared:
        raise InputError(f"{given.source}: in {counted(missing, 'row')}, {blank_weight(given.weight or '')}")
    return DistributedGraph(given, nodes, edges, (missing, zeros))


def build_arcs(graph: DistributedGraph, executor: Any) -> None:
    """Build the arcs of a graph that was read, with the same notes as on the driver. This takes no job of Spark's."""
    given, nodes, edges, (missing, zeros) = graph.given, graph.nodes, graph.rows, graph.odd_weights
    parts = min(max(executor.cores, len(edges) // _EDGES_IN_A_PART), nodes.count)
    cuts: Ints = np.arange(parts + 1) * nodes.count // parts
    counts, *made = executor.map(_arcs_of, cuts, edges, nodes.count, bool(given.directed))
    notes = list(given.notes)
    if given.directed is None and given.reading.takes_declared and any(unequal for _, _, unequal, *_ in counts):
        given = replace(given, directed=True)
        note_direction_by_weights(notes)
        counts, *made = executor.map(_arcs_of, cuts, edges, nodes.count, True)
    arcs = [Csr(executor.once(offsets, made[k]), *made[k + 1 : k + 3]) for k in range(0, len(made), 3)]
    loops, both_ways, unequal, distinct, weights = np.sum(counts, axis=0).tolist()
    count = (len(arcs[0].columns) - loops) // (1 if given.directed else 2)
    note_odd_weights(missing, zeros, given.weight or "", notes)
    note_unequal_directions(unequal, notes)
    if given.relation is None:
        note_repeated_edges(len(edges) - zeros - distinct, given.weight is not None, notes)
        note_ignored_direction(both_ways // 2 * (given.directed is None), count, notes)
    graph.given, graph.rows, graph.arcs = given, None, (arcs[0], arcs[-1])
    graph.edges, graph.weighted, graph.notes = count, weights > 0, notes
