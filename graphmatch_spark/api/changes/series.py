"""A series of snapshots as shards of nodes: one in this process, or many on Spark."""

from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...graph.graph import shared_notes
from ...io.graph_tables import ColumnRoles, roles_in, with_named_columns
from ...io.keyed_tables import KeyedTable, open_table
from ...io.loading import load_each
from ...io.objects.convert import with_distinct_column_names
from ...io.snapshots import Periods, Rows, in_order_of_time, rows_of_graphs, rows_of_table
from ...io.tables.cells import to_numpy
from ...io.tables.table import SAMPLED_ROWS
from ...runtime.errors import InputError
from ...runtime.notes import about
from ...runtime.options import ReadOptions
from ...runtime.run import Run
from ...temporal.detection import OnShards
from ...temporal.deviations import Shard, Volumes


class Series(NamedTuple):
    """The names of the snapshots, their volumes and their shards. `name_of` gives the id of a shard's node."""

    snapshots: list[Any]
    volumes: Volumes
    on_shards: OnShards
    directed: bool
    name_of: Callable[[Any], Any]


def _in_this_process(rows: Rows, times: Any, snapshots: list[Any]) -> Series:
    if len(rows.names) ** 2 * len(snapshots) >= 2**63:
        raise InputError(
            f"{len(rows.names):,} nodes in {len(snapshots):,} snapshots are too many for one process: use Spark"
        )
    shard = Shard(len(snapshots), times, rows.ends, rows.weights, np.arange(len(rows.names)), rows.directed)
    return Series(
        snapshots, shard.volumes(), lambda work, *given: [work(shard, *given)], rows.directed, rows.names.__getitem__
    )


def series_of_graphs(given: Any, reading: ReadOptions, run: Run) -> Series:
    """Read a folder, a list or a dict of graphs, in their order."""
    graphs = load_each(given, reading)
    run.notes += shared_notes(graphs)
    snapshots = list(given) if isinstance(given, Mapping) else graphs.names
    is_numbered = snapshots == list(map(str, range(len(graphs)))) and not isinstance(given, Mapping)
    rows = rows_of_graphs(graphs)
    return _in_this_process(
        rows, rows.keys, list(range(len(graphs))) if is_numbered or len(set(snapshots)) < len(graphs) else snapshots
    )


def _opened(given: Any, by: str, reading: ReadOptions) -> tuple[KeyedTable, ColumnRoles]:
    keyed = with_named_columns(open_table(given, by, "the table", reading, takes_counts=True))
    if (roles := roles_in(keyed)).molecules is not None:
        raise keyed.source.error("a table of molecules is no series of snapshots")
    return keyed, roles


def series_of_table(given: Any, by: str, periods: Periods | None, reading: ReadOptions, run: Run) -> Series:
    """Read a file or a data frame in this process."""
    keyed, roles = _opened(given, by, reading)
    rows = rows_of_table(keyed, roles, periods)
    run.notes += about(keyed.source.name, dict.fromkeys(keyed.source.notes))
    times, snapshots = in_order_of_time(rows.keys, periods)
    return _in_this_process(rows, times, list(map(str, snapshots)) if keyed.is_text and periods is None else snapshots)


def _columns_of(sample: KeyedTable, roles: ColumnRoles, periods: Periods | None, table: Any) -> list[Any]:
    """Read a batch of a Spark table's rows, as the columns key, source, target and weight."""
    if table[sample.by].null_count:
        raise InputError(f"the table: some rows have a null {sample.by!r}: fill it in, or drop them")
    rows = rows_of_table(sample._replace(table=table, source=replace(sample.source, notes=[])), roles, periods)
    names, weights = (
        pa.array(map(str, rows.names), pa.string()),
        np.ones(len(rows.keys)) if rows.weights is None else rows.weights,
    )
    return [rows.keys, names.take(rows.ends[0]), names.take(rows.ends[1]), weights]


def _on_shard(keys: Any, times: Any, count: int, kinds: tuple[bool, bool], work: Any, given: Any, table: Any) -> Any:
    """Make a shard of a task's rows, and work on it. `times` has the snapshot of each of the `keys`."""
    (directed, weighted), own = kinds, pc.unique(table["node"])
    # An edge between two of the shard's nodes has come twice.
    table = table.filter(pc.or_(pc.equal(table["node"], table["source"]), pc.invert(pc.is_in(table["source"], own))))
    names = pc.unique(pa.chunked_array([*table["source"].chunks, *table["target"].chunks]))
    sources, targets = (to_numpy(pc.index_in(table[end], names)) for end in ("source", "target"))
    weights, is_own = to_numpy(table["weight"]) if weighted else None, to_numpy(pc.is_in(names, own))
    snapshots = times[to_numpy(pc.index_in(table["key"], keys))]
    return work(Shard(count, snapshots, (sources, targets), weights, to_numpy(names), directed, is_own), *given)


def series_on_spark(
    frame: Any, by: str, periods: Periods | None, reading: ReadOptions, run: Run, held: ExitStack
) -> Series:
    """Leave a DataFrame on the executors. Its shards are cached until `held` closes."""
    from ...spark.frames import cores_of_session
    from ...spark.readiness import prepared
    from ...spark.snapshots import SnapshotEdges

    spark, frame = prepared(frame.sparkSession), with_distinct_column_names(frame)
    sample, roles = _opened(frame.limit(SAMPLED_ROWS), by, reading)
    first = rows_of_table(sample, roles, periods)
    periods = periods and periods.for_column(sample.table[sample.by], is_sample=True)
    run.notes += dict.fromkeys(sample.source.notes)
    kinds = first.directed, first.weights is not None
    read = partial(_columns_of, sample._replace(table=None), roles, periods)
    edges = SnapshotEdges(frame, read, frame.schema[sample.by].dataType if periods is None else "long", *kinds, held)
    sums, nodes = edges.volumes()
    keys = sums["key"].combine_chunks()
    times, snapshots = in_order_of_time(keys if periods is None else to_numpy(keys), periods)
    counts, strengths = (np.bincount(times, to_numpy(sums[name]), len(snapshots)) for name in ("edges", "strength"))
    on_each = edges.shards(counts.sum(), run.settings.partitions or cores_of_session(spark))

    def on_shards(work: Any, *given: Any) -> list[Any]:
        return on_each(partial(_on_shard, keys, times, len(snapshots), kinds, work, given))

    return Series(snapshots, Volumes(counts, strengths, nodes), on_shards, first.directed, type(first.names[0]))
