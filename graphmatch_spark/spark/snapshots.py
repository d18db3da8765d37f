"""A table of snapshots on Spark, in DataFrame operations and Arrow alone, cut into shards of nodes."""

import pickle
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from functools import partial
from typing import Any

import pyarrow as pa
from pyspark.sql.functions import expr
from pyspark.sql.pandas.types import to_arrow_schema

from .executor import finish_task
from .files import arrow_table
from .frames import cached, map_batches
from .graph_tables import schema_of

# A task has about so many edges in memory.
_EDGES_IN_A_SHARD = 4_000_000


def _converted(read: Callable[[Any], list[Any]], schema: Any, batches: Iterable[Any]) -> Iterator[Any]:
    for batch in filter(len, batches):
        columns = zip(read(pa.Table.from_batches([batch])), schema.types, strict=True)
        yield from pa.table([pa.array(column).cast(kind) for column, kind in columns], schema=schema).to_batches()
    finish_task()


def _answered(work: Callable[[Any], Any], batches: Iterable[Any]) -> Iterator[Any]:
    if batches := list(filter(len, batches)):
        yield pa.record_batch([pa.array([pickle.dumps(work(pa.Table.from_batches(batches)))])], ["outcome"])
    finish_task()


class SnapshotEdges:
    """The distinct edges of each snapshot, cached until `held` closes.

    `read` turns an Arrow table of the frame's rows into the columns key, source, target and weight, with text for the
    nodes. Rows that repeat an edge add up if it is `weighted`.
    """

    def __init__(
        self,
        frame: Any,
        read: Callable[[Any], list[Any]],
        key_type: Any,
        directed: bool,
        weighted: bool,
        held: ExitStack,
    ) -> None:
        schema = schema_of(frame.sparkSession, key=key_type, source="string", target="string", weight="double")
        rows = map_batches(frame, partial(_converted, read, to_arrow_schema(schema)), schema)
        if not directed:
            rows = rows.selectExpr(
                "key", "least(source, target) as source", "greatest(source, target) as target", "weight"
            )
        sums = rows.groupBy("key", "source", "target").agg(expr(f"{'sum' if weighted else 'max'}(weight) as weight"))
        self._edges, self._held = cached(sums.where("weight != 0"), held), held

    def volumes(self) -> tuple[Any, int]:
        """Return an Arrow table of each key's edges and the mean root of their weights, and the number of all nodes."""
        sums = self._edges.groupBy("key").agg(expr("count(1) as edges"), expr("avg(sqrt(abs(weight))) as strength"))
        return arrow_table(sums), int(self._edges.selectExpr("explode(array(source, target))").distinct().count())

    def shards(self, edges: float, cores: int) -> Callable[[Callable[[Any], Any]], list[Any]]:
        """Return a function that runs work on each shard, as an Arrow table whose column `node` has the shard's own."""
        both = self._edges.selectExpr("*", "explode(array_distinct(array(source, target))) as node")
        shards = cached(both.repartition(max(cores, int(2 * edges / _EDGES_IN_A_SHARD) + 1), "node"), self._held)

        def on_each(work: Callable[[Any], Any]) -> list[Any]:
            return list(
                map(
                    pickle.loads,
                    arrow_table(map_batches(shards, partial(_answered, work), "outcome binary"))[0].to_pylist(),
                )
            )

        return on_each
