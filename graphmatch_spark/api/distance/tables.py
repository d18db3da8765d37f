"""The tables of a distance or a matching: the soft matching, and those that Spark holds for distributed graphs."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...graph.graph import Graph
from ...migrations import with_unnamed_nodes
from ...numerics import Floats
from ...relaxation.soft_matching import SoftMatching
from ...results.distributed_tables import DistributedIds, DistributedTable
from ...results.loading import StoredResult
from ...results.result import Record
from ...results.tables import IdColumn, ResultTable, TableSchema, distinct_texts, escape_text, id_column, read_cells
from ...runtime.errors import InputError
from ...runtime.storage.folder import Folder

SOFT = TableSchema("soft_matching", {"node_a": "a", "node_b": "b", "weight": float}, sort_keys=2)
SOFT_PARQUET = "soft_matching.parquet"
# A larger soft matching is written as Parquet for a distance, and not at all for a matching.
CSV_ENTRIES = 5e6
NODE_TABLES = {side: TableSchema(f"nodes_{side}", {"node": side}) for side in "ab"}


def soft_table(soft: SoftMatching, graphs: Sequence[Graph]) -> ResultTable:
    """Return the entries of a soft matching that are not zero, by the graphs' ids."""
    a, b = graphs
    return ResultTable(
        list(SOFT.columns),
        lambda: (
            (IdColumn(a.names, nodes.repeat(np.diff(rows.indptr))), IdColumn(b.names, rows.indices), rows.data)
            for nodes, rows in soft.pieces()
        ),
    )


def save_soft(soft: SoftMatching, graphs: Sequence[Graph], folder: Folder, always: bool) -> str | None:
    """Write a soft matching as CSV, or as Parquet if it is large or the executors hold it. Return the file's name.

    Nothing is written, and None is returned, if it was lost, or was left on the GPU, or if it is large and in this
    process and not `always` wanted.
    """
    if soft.is_lost or soft.is_only_on_gpu:
        return None
    if soft.blocks is None and soft.entries() <= CSV_ENTRIES:
        soft_table(soft, graphs).write(folder, SOFT.file)
        return SOFT.file
    if soft.blocks is None and not always:
        return None
    soft.write_parquet(folder / SOFT_PARQUET, [list(map(escape_text, distinct_texts(graph.names))) for graph in graphs])
    return SOFT_PARQUET


def _sizes(stored: StoredResult) -> tuple[int, int]:
    """Return the numbers of nodes of the two graphs, once each node has an id."""
    a, b = (with_unnamed_nodes(stored.ids.setdefault(side, []), stored.summary[side]["nodes"]) for side in "ab")
    return len(a), len(b)


def load_soft(stored: StoredResult) -> SoftMatching:
    """Return the soft matching that a folder holds, or a lost one if it holds none."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    if not (name := stored.summary["soft_matching"]):
        return SoftMatching.lost()
    if name.endswith(".parquet"):
        parts = stored.folder / name
        files = (parts.read(part) for part in parts.names() if part.endswith(".parquet"))
        cells = pa.concat_tables(
            pq.read_table(pa.BufferReader(file), page_checksum_verification=True) for file in files
        )
    else:
        cells = read_cells(stored.folder, name)
    rows, columns, weights = stored.typed(cells, **SOFT.types).values()
    shape = _sizes(stored)
    matrix = sp.csr_array((weights, (rows.positions, columns.positions)), shape=shape)
    return SoftMatching(np.arange(shape[0]), np.arange(shape[1]), shape, matrix)


def named_graphs(stored: StoredResult) -> tuple[Graph, Graph]:
    """Return graphs with a stored result's nodes and no edges, since a folder keeps only the names."""
    a, b = (
        Graph(stored.ids[side], sp.csr_array((nodes, nodes)), False, source=stored.summary[side]["source"])
        for side, nodes in zip("ab", _sizes(stored), strict=True)
    )
    return a, b


@dataclass
class GraphOutline:
    """A distributed graph's name, ids and counts, under the names that a Graph has for them.

    nodes: the NodeTable that numbers its ids, while Spark holds that.
    weighted: None if the result's folder does not say.
    has_integer_ids: whether its ids are collected as integers. Otherwise they are collected as text.
    """

    source: str
    names: DistributedIds
    edges: int
    directed: bool
    nodes: Any = None
    layers: None = None
    weighted: bool | None = None
    has_integer_ids: bool = False

    # A file about its nodes is read with no encoding or decimal mark given.
    _encoding = _decimal = None

    def __len__(self) -> int:
        return len(self.names)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "nodes": None}

    def id_of(self, text: str) -> Hashable:
        """Return the id that this text spells."""
        return int(text) if self.has_integer_ids else text


def parquet_folders(*schemas: TableSchema) -> list[str]:
    """Return the subfolders that these tables and those of the nodes are saved as."""
    return [f"{schema.name}.parquet" for schema in (*schemas, *NODE_TABLES.values())]


def save_distributed(tables: Mapping[str, DistributedTable], folder: Folder, record: Record) -> None:
    """Write the tables as Parquet, and enter their lengths and column names in the result's record."""
    record["long_tables"] = {name: table.save(folder) for name, table in tables.items()}
    record["long_titles"] = {name: list(table.titles) for name, table in tables.items()}
    record["soft_matching"] = "soft_matching.parquet"


def load_distributed(stored: StoredResult, *schemas: TableSchema) -> tuple[dict[str, DistributedTable], Any]:
    """Return the saved tables of these schemas and of the nodes, still unread, and the outlines of the two graphs."""
    summary, by_name = stored.summary, {schema.name: schema for schema in (*schemas, *NODE_TABLES.values())}
    integer_sides = [side for side in "ab" if summary[side].get("integer_ids")]
    tables = {
        name: DistributedTable(by_name[name], summary["long_titles"][name], stored.folder, rows, integer_sides)
        for name, rows in summary["long_tables"].items()
    }

    def outline(side: str) -> GraphOutline:
        about, ids = summary[side], DistributedIds(tables[NODE_TABLES[side].name])
        known = {name: about.get(name) for name in ("source", "edges", "directed", "weighted")}
        return GraphOutline(names=ids, has_integer_ids=side in integer_sides, **known)

    return tables, (outline("a"), outline("b"))


def collected_matrix(graphs: Sequence[Any], of_a: Sequence[Any], of_b: Sequence[Any], weights: Floats) -> sp.csr_array:
    """Return the matrix with these weights on these pairs of ids, with its rows and columns in the order of the ids."""
    a, b = graphs
    rows, columns = id_column(a.names, of_a).positions, id_column(b.names, of_b).positions
    return sp.csr_array((weights, (rows, columns)), shape=(len(a), len(b)))


def true_pairs(truth: Any, graphs: Sequence[Any]) -> tuple[Any, int]:
    """Return the true pairs as a DataFrame with the ids node_a and node_b, and the number of its rows."""
    from ...io.side_tables.distributed import numbered_pairs

    pairs = numbered_pairs(truth, "the true pairs", graphs, None)
    if not (count := pairs.count()):
        raise InputError("there are no true pairs to score against")
    return graphs[1].nodes.named(graphs[0].nodes.named(pairs, "row", "node_a"), "column", "node_b"), count


def mass_on(pairs: Any, table: DistributedTable) -> float:
    """Return a table's total weight on a DataFrame of pairs. Without weights, each of its rows weighs 1."""
    total = "sum(weight)" if "weight" in table.titles else "count(*)"
    return float(table.to_spark().join(pairs, ["node_a", "node_b"]).selectExpr(total).first()[0] or 0)
