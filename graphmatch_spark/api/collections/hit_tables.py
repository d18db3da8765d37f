"""The results of searches in a table of graphs. Their hits are tables by the graphs' ids, and may stay on Spark."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np

from ...numerics import Floats
from ...results.distributed_tables import DistributedTable, write_as_csv
from ...results.loading import StoredResult
from ...results.result import DisplayBlock, DisplayTable, Optimum, Record, Result, same_as
from ...results.tables import ResultTable, TableSchema
from ...results.wording import interval, number, status_line
from ...runtime.errors import InputError
from ...runtime.status import Status
from ...runtime.storage.folder import Folder
from ...runtime.text_columns import text_column

_ID = "id"
NEIGHBOURS = TableSchema(
    "neighbours", {"query": _ID, "name": _ID, "distance": float, "lower_bound": float}, sort_keys=2
)
CONTAINING = TableSchema("containing", {"name": _ID})
MATCHES = TableSchema("matches", {"name": _ID, "pattern_node": _ID, "node": _ID}, sort_keys=2)
# A result keeps so many rows to show, so that it need not collect its table.
SHOWN_ROWS = 100


def hit_table(
    schema: TableSchema, source: Any, rows: int | None = None, titles: Sequence[str] = ()
) -> DistributedTable:
    """Return a DataFrame, an Arrow table or a saved folder as a table whose columns keep their types."""
    is_arrow = type(source).__module__.startswith("pyarrow")
    titles = list(titles or (source.column_names if is_arrow else source.columns))
    schema = schema._replace(columns=dict.fromkeys(titles, _ID) | dict(schema.columns))
    if is_arrow:
        return DistributedTable.of_arrow(schema, source, [_ID])
    return DistributedTable(schema, titles, source, rows, [_ID])


def require_free_names(schema: TableSchema, carried: Sequence[str]) -> None:
    """Refuse to carry a column under a name that the table of hits has already."""
    if taken := [name for name in carried if name.lower() in schema.columns]:
        raise InputError(f"the hits have a column {taken[0]!r} of their own: rename that column to carry it")


def shown_rows(table: Any, schema: TableSchema) -> list[list[Any]]:
    """Return the first rows of an Arrow table as JSON can hold them, with text for the ids."""
    columns = (table[name][:SHOWN_ROWS] for name in schema.columns)
    cells = (
        column if kind is float else text_column(column)
        for column, kind in zip(columns, schema.columns.values(), strict=True)
    )
    return list(map(list, zip(*(column.to_pylist() for column in cells), strict=True)))


@dataclass(frozen=True, eq=False)
class _HitTables(Result):
    """A search's tables, with the facts that result.json has about them. `len` counts the hits."""

    status: Status
    seconds: float
    engine: str
    notes: list[str] = field(repr=False)
    _held: Mapping[str, DistributedTable] = field(repr=False)
    _about: Mapping[str, Any] = field(repr=False)

    _schemas: ClassVar[tuple[TableSchema, ...]]

    @property
    def _is_distributed(self) -> bool:
        return True

    def __len__(self) -> int:
        return len(self._held[self.tables[0]])

    def _tables(self) -> Mapping[str, Callable[[], ResultTable]]:
        return {name: partial(self._held.__getitem__, name) for name in self._held}

    def _answer(self) -> Record:
        def cell(value: Any) -> Any:
            return value if value is None or isinstance(value, int | float | str) else str(value)

        def records(table: DistributedTable) -> list[Record]:
            return [{name: cell(value) for name, value in row.items()} for row in table.arrow.to_pylist()]

        return {name: records(table) for name, table in self._held.items()}

    def _write(self, folder: Folder, record: Record) -> None:
        record["long_tables"] = {name: table.save(folder) for name, table in self._held.items()}
        record["long_titles"] = {name: table.titles for name, table in self._held.items()}
        write_as_csv(list(self._held.values()), folder)

    @classmethod
    def _load(cls, stored: StoredResult) -> Self:
        rows, titles = stored.summary["long_tables"], stored.summary["long_titles"]
        held = {own.name: hit_table(own, stored.folder, rows[own.name], titles[own.name]) for own in cls._schemas}
        return stored.result(cls, _held=held)


def _files_of(*schemas: TableSchema) -> dict[str, bytes | None]:
    return {f"{schema.name}.{suffix}": None for schema in schemas for suffix in ("csv", "parquet")}


@dataclass(frozen=True, eq=False)
class NeighbourTable(_HitTables, Optimum):
    """The neighbours in a table of graphs: a row of query, name, distance and lower_bound for each.

    `to_spark()` gives them without collecting them. `iterations` counts those spent on all the candidates.
    """

    iterations: int

    _kind, _schemas, _files = "neighbours", (NEIGHBOURS,), _files_of(NEIGHBOURS)
    _recorded = ("status", "iterations", "notes", "seconds", "engine")
    _drawn_by = "NeighbourListsDrawings"

    upper_bound = same_as("value")

    @property
    def value(self) -> Floats:
        """The distance of each neighbour, in the order of `to_frame()`."""
        return np.array(self._table(None)["distance"], float)

    @property
    def lower_bound(self) -> Floats:
        """The lower bound on each neighbour's distance, in the order of `to_frame()`."""
        return np.array(self._table(None)["lower_bound"], float)

    def _bounds(self) -> None:
        return None

    def _histogram(self) -> tuple[Floats, Floats]:
        """Return distances, and how many pairs have about each."""
        values, counts = np.array(self._record()["histogram"], float).reshape(-1, 2).T
        return values, counts

    def _in_words(self) -> DisplayTable:
        """Return the first pairs of a query and a neighbour, to be shown."""
        rows = [
            (query, name, number(float(upper)), interval(float(lower), float(upper)))
            for query, name, upper, lower in self._record()["first_rows"]
        ]
        return DisplayTable(("query", "graph", "distance", "interval"), rows, len(self))

    def _blocks(self, record: Record) -> Iterator[DisplayBlock]:
        yield {"queries": f"{record['searched']:,}", "pairs": f"{len(self):,}", "status": status_line(record)}
        if len(self):
            yield self._in_words()


@dataclass(frozen=True, eq=False)
class HolderTable(_HitTables):
    """The graphs of a table that contain a pattern, by their ids. The table "matches" has one occurrence in each.

    If the search was stopped it is not `complete`, and there may be more.
    """

    complete: bool

    _kind, _schemas, _files = "containing", (CONTAINING, MATCHES), _files_of(CONTAINING, MATCHES)
    _recorded = ("status", "complete", "notes", "seconds", "engine")
    _drawn_by = "HoldersDrawings"

    def _in_words(self) -> DisplayTable:
        """Return the first graphs, to be shown."""
        return DisplayTable(("graph",), self._record()["first_rows"], len(self))

    def _blocks(self, record: Record) -> Iterator[DisplayBlock]:
        count = f"{'' if self.complete else 'at least '}{len(self):,} of {record['searched']:,} contain the pattern"
        yield {"graphs": count, "status": status_line(record)}
        if len(self):
            yield self._in_words()


def _with_carried(columns: dict[str, Any], rows: Any, positions: Any) -> Any:
    """Return an Arrow table of these columns, and of the carried ones of the graphs at these positions."""
    import pyarrow as pa

    return pa.table(columns | {name: rows[name].take(positions) for name in rows.column_names[1:]})


def neighbour_table(lists: Any, query_ids: Any, rows: Any) -> NeighbourTable:
    """Return a local search's `NeighbourLists` by ids. `rows` has the library's ids and carried columns."""
    require_free_names(NEIGHBOURS, rows.column_names[1:])
    hits = [(query, hit.position, hit.distance, hit.lower_bound) for query, own in enumerate(lists) for hit in own]
    found = np.array(hits, "i8, i8, f8, f8")
    queries, positions, distances, lower = (np.ascontiguousarray(found[name]) for name in found.dtype.names or ())
    columns = query_ids.take(queries), rows[0].take(positions), distances, lower
    table = _with_carried(dict(zip(NEIGHBOURS.columns, columns, strict=True)), rows, positions)
    rounded = np.unique([float(f"{distance:.2g}") for distance in distances.tolist()], return_counts=True)
    about = {"pairs": len(table), "searched": len(lists), "first_rows": shown_rows(table, NEIGHBOURS)}
    about |= {"histogram": np.column_stack(rounded).tolist(), **lists._about}
    held = {NEIGHBOURS.name: hit_table(NEIGHBOURS, table)}
    return NeighbourTable(lists.status, lists.seconds, lists.engine, lists.notes, held, about, lists.iterations)


def match_columns(holders: Sequence[Any], ids: Any, has_integer_nodes: bool) -> dict[str, Any]:
    """Return the columns of the table of occurrences, from `Holder`s and the ids of all the graphs."""
    import pyarrow as pa

    pairs = [(hit.position, *pair) for hit in holders for pair in hit.match.items()]
    nodes = [node if has_integer_nodes else str(node) for _, _, node in pairs]
    return {
        "name": ids.take(np.array([position for position, _, _ in pairs], np.int64)),
        "pattern_node": pa.array([str(node) for _, node, _ in pairs], pa.string()),
        "node": pa.array(nodes, pa.int64() if has_integer_nodes else pa.string()),
    }


def holder_table(holders: Any, rows: Any) -> HolderTable:
    """Return a local search's `Holders` by ids. `rows` has the library's ids and carried columns."""
    import pyarrow as pa

    require_free_names(CONTAINING, rows.column_names[1:])
    positions = np.array([hit.position for hit in holders], np.int64)
    table = _with_carried({"name": rows[0].take(positions)}, rows, positions)
    are_integers = all(type(node) is int for hit in holders for node in hit.match.values())
    matches = pa.table(match_columns(holders, rows[0], are_integers))
    held = {CONTAINING.name: hit_table(CONTAINING, table), MATCHES.name: hit_table(MATCHES, matches)}
    about = {"count": len(table), "first_rows": shown_rows(table, CONTAINING), **holders._about}
    return HolderTable(holders.status, holders.seconds, "local", holders.notes, held, about, holders.complete)
