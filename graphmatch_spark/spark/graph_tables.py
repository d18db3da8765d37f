"""A table of many graphs on Spark, in DataFrame operations and Arrow alone, so that it runs on Spark Connect too.

The rows are grouped into tiles, each of which becomes one row with a binary cell. A unit of work is a task that gets
the one or two tiles that it needs. What is in a cell, and what a task does with it, is for the caller to say.
"""

import pickle
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark.sql.pandas.types import to_arrow_schema
from pyspark.sql.types import StructField, StructType

from ..numerics import Ints
from .executor import finish_task
from .files import arrow_table, frame_of_table
from .frames import cached, computed, map_batches, with_arrays_for_vectors
from .node_table import quoted

TILES = "tile int, summary binary, cell binary"
# An atom of a SMILES string, in the syntax of Spark SQL's string literals.
_ATOM = r"\\[[^\\]]*\\]|Br|Cl|[BCNOPSFIbcnops*]"

# From a tile's rows of edges and of nodes, or None, to its summary and its cell.
TileMaker = Callable[[Any, Any], tuple[Any, bytes | None]]
# From a unit's number, and its tiles' cells and radii by their numbers, to rows by column and a report.
UnitWork = Callable[[int, dict[int, bytes], dict[int, Any]], tuple[dict[str, Any], Any]]


def _size_class(count: str) -> str:
    """Return the SQL for a count's class: itself up to 64, and from there 16 classes to each doubling."""
    return f"int(if({count} <= 64, {count}, 16 * log2({count}) - 32))"


def _partition_keys(spark: Any, count: int) -> Ints:
    """Return for each of `count` partitions a key that `repartition` sends there, so that no two tasks collide."""
    slots = spark.range(0, 30 * count + 1000, 1, 1).selectExpr("id", f"pmod(hash(id), {count}) as slot")
    found, keys = arrow_table(slots), np.arange(count)
    keys[found["slot"].to_numpy()] = found["id"].to_numpy()
    return keys


def _make_tiles(
    make: TileMaker, by: str, names: tuple[list[str], list[str] | None], batches: Iterable[Any]
) -> Iterator[Any]:
    """Yield the row of each tile in a partition."""
    import pyarrow.compute as pc

    def side(rows: Any, prefix: str, own: list[str]) -> Any:
        chosen = rows.select(["id", *(f"{prefix}{k}" for k in range(len(own)))])
        return chosen.filter(pc.equal(rows["is_node"], prefix == "n")).rename_columns([by, *own])

    if batches := list(batches):
        table = pa.Table.from_batches(batches)
        for tile in pc.unique(table["tile"]).to_pylist():
            rows = table.filter(pc.equal(table["tile"], tile))
            summary, cell = make(side(rows, "e", names[0]), None if names[1] is None else side(rows, "n", names[1]))
            columns = pa.array([tile], pa.int32()), pa.array([pickle.dumps(summary)]), pa.array([cell], pa.binary())
            yield pa.record_batch(list(columns), ["tile", "summary", "cell"])
    finish_task()


class GraphRows:
    """The rows of a table of edges or molecules, with those of its nodes, under the column `by` of graph ids.

    `columns` are those of the table that the graphs are made from. `molecules` is the one with SMILES, if any.
    """

    def __init__(
        self, table: Any, nodes: Any, by: str, columns: list[str], molecules: str | None, held: ExitStack
    ) -> None:
        def renamed(frame: Any, prefix: str, names: list[str]) -> Any:
            kept = with_arrays_for_vectors(frame.select(*map(quoted, (by, *names))))
            numbered = kept.toDF("id", *(f"{prefix}{k}" for k in range(len(names))))
            return numbered.selectExpr("*", f"{prefix == 'n'} as is_node")

        self.spark, self._by, self._held = table.sparkSession, by, held
        self._names = columns, None if nodes is None else [name for name in nodes.columns if name.lower() != by.lower()]
        self._rows = renamed(table, "e", columns)
        if self._names[1] is not None:
            self._rows = self._rows.unionByName(renamed(nodes, "n", self._names[1]), allowMissingColumns=True)
        self.id_type = self._rows.schema["id"].dataType
        atoms = f"coalesce(regexp_count(e0, '{_ATOM}'), 0)" if molecules else "int(is_node)"
        counted = (
            self._rows.selectExpr("id", f"{atoms} as nodes", "int(not is_node) as edges")
            .groupBy("id")
            .sum("nodes", "edges")
        )
        classes = f"{_size_class('nodes')} as node_class", f"{_size_class('edges')} as edge_class"
        self._sizes = cached(counted.toDF("id", "nodes", "edges").selectExpr("*", *classes), held)

    def classes(self, most_rows: int) -> Any:
        """Return an Arrow table of the classes of sizes, in order, with the numbers of their graphs and their rows.

        Its columns `nulls`, `repeats` and `large` count the null ids, and the graphs of several rows of edges and of
        more than `most_rows`.
        """
        is_nan = " or isnan(id)" * (self.id_type.simpleString() in ("float", "double"))
        tests = f"id is null{is_nan}", "edges > 1", f"nodes + edges > {most_rows}"
        columns = "node_class", "edge_class", "1 as graphs", "nodes + edges", *(f"int({test})" for test in tests)
        names = ["node_class", "edge_class", "graphs", "rows", "nulls", "repeats", "large"]
        sums = self._sizes.selectExpr(*columns).toDF(*names).groupBy(*names[:2]).sum(*names[2:]).toDF(*names)
        return arrow_table(sums).sort_by([(name, "ascending") for name in names[:2]])

    def ids_where(self, condition: str = "true") -> Any:
        """Return the DataFrame of the ids of the graphs whose `nodes` and `edges` meet a condition in SQL."""
        return self._sizes.where(condition).select("id")

    def tiles(self, classes: Any, firsts: Ints, spreads: Ints, most_rows: int, make: TileMaker) -> Any:
        """Return the DataFrame of the tiles. A class's graphs go to `spreads` tiles from its first on."""
        start, count = int(firsts[0]), int((firsts + spreads).max() - firsts[0])
        plan = (
            classes.select(["node_class", "edge_class"])
            .append_column("first", [firsts])
            .append_column("spread", [spreads])
        )
        keys = pa.table(
            {"tile": np.arange(start, start + count, dtype=np.int32), "key": _partition_keys(self.spark, count)}
        )
        placed = self._sizes.where(f"nodes + edges <= {most_rows}")
        placed = placed.join(frame_of_table(plan, self.spark).hint("broadcast"), ["node_class", "edge_class"])
        placed = placed.selectExpr("id", "int(first + pmod(xxhash64(id), spread)) as tile")
        placed = placed.join(frame_of_table(keys, self.spark).hint("broadcast"), "tile")
        rows = self._rows.join(placed, "id").repartition(count, "key")
        return cached(map_batches(rows, partial(_make_tiles, make, self._by, self._names), TILES), self._held)


def summaries_of(tiles: Any) -> dict[int, Any]:
    """Return each tile's summary by its number. This makes the tiles."""
    found = arrow_table(tiles.select("tile", "summary")).sort_by("tile")
    return dict(zip(found["tile"].to_pylist(), map(pickle.loads, found["summary"].to_pylist()), strict=True))


def schema_of(spark: Any, **columns: Any) -> Any:
    """Return a schema from its columns' types, each one of Spark's or its name in SQL."""
    named = {name: kind for name, kind in columns.items() if isinstance(kind, str)}
    parsed = spark.range(0).selectExpr(*(f"cast(null as {kind}) as {name}" for name, kind in named.items())).schema
    return StructType(
        [StructField(name, parsed[name].dataType if name in named else kind) for name, kind in columns.items()]
    )


def _run_units(work: UnitWork, schema: Any, batches: Iterable[Any]) -> Iterator[Any]:
    """Do the units of a partition. Yield their rows, and for each a row that has only its report."""
    rows = [row for batch in batches for row in batch.to_pylist()]
    for unit in sorted({row["unit"] for row in rows}):
        own = [row for row in rows if row["unit"] == unit]
        columns, report = work(unit, *({row["tile"]: row.get(name) for row in own} for name in ("cell", "radii")))
        for part in (columns, {"report": [pickle.dumps(report)]}):
            length = len(next(iter(part.values())))
            arrays = [
                pa.array(part[own.name]).cast(own.type) if own.name in part else pa.nulls(length, own.type)
                for own in schema
            ]
            yield pa.record_batch(arrays, schema=schema)
    finish_task()


def run_units(
    tiles: Any, needs: Sequence[Iterable[int]], work: UnitWork, schema: Any, radii: Any = None
) -> tuple[Any, list[Any]]:
    """Run a task for each unit, in their order, on the tiles that it `needs`. Return their rows and their reports.

    `schema` is that of the rows, with a last column `report`. `radii` is a DataFrame with that column for some tiles.
    """
    spark = tiles.sparkSession
    units, numbers = np.array([(unit, tile) for unit, own in enumerate(needs) for tile in set(own)], np.int32).T
    wanted = pa.table({"unit": units, "tile": numbers, "key": _partition_keys(spark, len(needs))[units]})
    rows = tiles.select("tile", "cell")
    rows = rows if radii is None else rows.join(radii.hint("shuffle_hash"), "tile", "left")
    rows = rows.join(frame_of_table(wanted, spark).hint("broadcast"), "tile").repartition(len(needs), "key")
    found = computed(map_batches(rows, partial(_run_units, work, to_arrow_schema(schema)), schema))
    reports = arrow_table(found.where("report is not null").select("report"))["report"].to_pylist()
    return found.where("report is null").drop("report"), list(map(pickle.loads, reports))


def nearest_so_far(found: Any, k: int) -> Any:
    """Number each query's pairs by `rank`, nearest first. Keep the first k, and those that may yet be nearer."""
    rank = "row_number() over (partition by tile, position order by distance, name) as rank"
    kth = f"max(if(rank = {k}, distance, null)) over (partition by tile, position) as radius"
    ranked = found.drop("rank", "radius").selectExpr("*", rank).selectExpr("*", kth)
    return computed(ranked.where(f"rank <= {k} or (status > 0 and lower_bound < radius)"))


def radii_of(ranked: Any, k: int) -> tuple[Any, dict[int, tuple[int, float]]]:
    """Return the k-th distance of each query that has one, as a DataFrame with a row for each tile.

    Return too, by tile, the number of those queries and the greatest of their distances.
    """
    from pyspark.sql.functions import expr

    kth = ranked.where(f"rank = {k}").groupBy("tile")
    widest = arrow_table(kth.agg(expr("count(1) as queries"), expr("max(distance) as radius"))).to_pylist()
    radii = kth.agg(expr("collect_list(struct(position, distance)) as radii"))
    return radii, {row["tile"]: (row["queries"], row["radius"]) for row in widest}


def with_carried(hits: Any, table: Any, by: str, carried: Sequence[str]) -> tuple[Any, Any]:
    """Join these columns of the library to the hits, by their `name`. Return too an id with several values, or None."""
    values = table.select(*map(quoted, (by, *carried))).toDF("name", *(f"c{k}" for k in range(len(carried)))).distinct()
    unclear = values.groupBy("name").count().where("count > 1").first()
    joined = hits.join(values, "name", "left").select(*hits.columns, *values.columns[1:])
    return joined.toDF(*hits.columns, *carried), unclear and unclear[0]
