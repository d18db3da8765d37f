"""`changes`: which snapshot of a network is unusual, which nodes explain it, and which were only renamed."""

from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any

import numpy as np

from ...io.loading import is_one_table
from ...io.objects.convert import is_file
from ...results.tables import IdColumn, id_column
from ...runtime.errors import InputError, listing
from ...runtime.notes import Note, counted, typed, warn_of
from ...runtime.options import ChangeOptions, ReadOptions, Settings, TableOptions
from ...runtime.run import Run, running
from ...runtime.status import Status
from ...temporal.detection import ChangeDetection, Findings
from ..collections.tiling import CollectionInput, runs_on_spark
from .result import EDGES, NODES, RENAMED, SNAPSHOTS, Changes

_LONGEST_WINDOW = 7
_MOST_EXPLAINING_NODES = 200


def changes(
    snapshots: Any,
    *,
    by: str | None = None,
    every: Any = None,
    window: int | None = None,
    weight: str | bool | None = None,
    directed: bool | None = None,
    time_limit: float | None = None,
    engine: str = "auto",
    master: str | None = None,
    partitions: int | None = None,
    progress: Callable[[int, int], object] | None = None,
) -> Changes:
    """Find the unusual snapshots of one network whose nodes have names, and the nodes and edges that explain each.

    Each node is compared with its own recent past, and with how much it usually changes. A change of volume alone is
    no alarm. Nodes that changed their name and kept their place are found by matching.

    Parameters
    ----------
    snapshots : table or collection
        A file or data frame of edges, with `by`; or a folder, list or dict of graphs, in the order of time.
    by : str, optional
        The table's column of snapshots, or with `every` of times.
    every : str, timedelta or number, optional
        The length of a snapshot, such as "6h", "1D", "1W" or "1M"; or a number, for a column of numbers.
    window : int, optional
        How many earlier snapshots make the recent past. By default a third of them, from 2 to 7.
    weight, directed
        How the edges are read, as for `distance`. Rows that repeat an edge count once, or add their weights.
    time_limit : float, optional
        After this long, the pass that is under way is the last.
    engine, master, partitions
        Where it runs. A Spark DataFrame stays on Spark under that engine, or if it is large.
    progress : callable, optional
        Called with the number of passes finished and the most that there can be.

    Returns
    -------
    Changes

    Examples
    --------
    >>> import networkx as nx
    >>> import graphmatch_spark as gm
    >>> club = nx.karate_club_graph()
    >>> found = gm.changes([club] * 6 + [nx.relabel_nodes(club, {0: "new"})] * 3)
    >>> found.unusual, found.to_frame("renamed")[["old", "new"]].values.tolist()
    ([6], [[0, 'new']])
    """
    given = locals()
    options = ChangeOptions.of(given)
    with running(Settings.of(given)) as run, ExitStack() as held:
        series = _series(snapshots, options, ReadOptions.of(given), run, held)
        if (filled := int(np.count_nonzero(series.volumes.edges))) < 2:
            raise InputError(f"changes need two snapshots with edges, and there is {filled or 'none'}")
        if filled > 20 and series.volumes.edges.sum() < 3 * filled:
            raise InputError(f"the snapshots have hardly an edge each: take longer ones, with {typed('--every 1D')}")
        if empty := [str(series.snapshots[time]) for time in np.flatnonzero(series.volumes.edges == 0)]:
            run.notes.append(
                Note(
                    "empty_snapshots",
                    f"{counted(len(empty), 'snapshot', 'has')} no edges, and no score: {listing(empty, 3)}",
                )
            )
        warn_of(run.notes)
        options.window = options.window or int(np.clip(filled // 3, 2, _LONGEST_WINDOW))

        def tell(done: int, total: int) -> None:
            run.interrupt.tell(progress and partial(progress, done), total)

        run.has_an_answer()
        found = ChangeDetection(series.on_shards, series.volumes, options.window, series.directed, run).find(tell)
        return run.conclude(_result(series, found, options, run))


def _series(given: Any, options: ChangeOptions, reading: ReadOptions, run: Run, held: ExitStack) -> Any:
    """Read the snapshots, or leave a table of them on Spark."""
    from ...io.snapshots import Periods
    from .series import series_of_graphs, series_of_table, series_on_spark

    periods = None if options.every is None else Periods.of(options.every)
    if options.by is None and (periods is not None or (is_one_table(given) and not is_file(given))):
        raise InputError(f"say which column has the snapshots or the times, with {typed('--by COLUMN')}")
    table = None if options.by is None else CollectionInput.of(given, TableOptions(by=options.by), run)
    if table is not None and runs_on_spark([table], run):
        from ...spark.jobs import LOST_BLOCKS, translated_errors

        held.enter_context(translated_errors(LOST_BLOCKS))
        return series_on_spark(table.value, str(options.by), periods, reading, run, held)
    if run.settings.engine == "spark":
        run.settings.engine = "local"
        run.notes.append(
            Note("on_driver", "only a DataFrame or a Parquet file is scored on Spark, so the work ran on the driver")
        )
    if table is None:
        return series_of_graphs(given, reading, run)
    return series_of_table(table.value, str(options.by), periods, reading, run)


def _result(series: Any, found: Findings, options: ChangeOptions, run: Run) -> Changes:
    """Return the findings as tables, by the snapshots' and the nodes' own ids."""
    snapshots, deviations, is_unusual = series.snapshots, found.deviations, found.scores > 1
    largest = np.maximum(deviations.gains, deviations.losses)
    order = np.lexsort((-largest, deviations.times))
    ranks = np.arange(len(order)) - deviations.times[order].searchsorted(deviations.times[order])
    order = order[is_unusual[deviations.times[order]] & (ranks < _MOST_EXPLAINING_NODES)]
    events = sorted(found.events.items())
    edges = [(time, *edge) for time, event in events if is_unusual[time] for edge in event.edges]
    renamed = [
        (time, *pair) for time, event in events for pair in sorted(event.renamed, key=lambda own: -own.confidence)
    ]
    named = [*deviations.nodes[order].tolist(), *(node for row in (*edges, *renamed) for node in row[1:3])]
    nodes = list(map(series.name_of, dict.fromkeys(named)))

    def ids(own: Any) -> IdColumn:
        return id_column(nodes, map(series.name_of, own))

    def columns(rows: list[tuple[Any, ...]], width: int) -> list[Any]:
        times, first, second, *numbers = list(zip(*rows, strict=True)) or [()] * width
        return [
            IdColumn(snapshots, np.array(times, np.int64)),
            ids(first),
            ids(second),
            *(np.array(own, float) for own in numbers),
        ]

    kinds = [
        found.events[time].kind if is_unusual[time] and time in found.events else "" for time in range(len(snapshots))
    ]
    gained = np.where(deviations.gains >= deviations.losses, "gained", "lost")[order].tolist()
    volumes = series.volumes.edges.astype(np.int64)
    tables = {
        SNAPSHOTS.name: SNAPSHOTS.table(
            IdColumn.of(snapshots), found.scores, is_unusual, kinds, found.remaining, volumes
        ),
        NODES.name: NODES.table(
            IdColumn(snapshots, deviations.times[order]), ids(deviations.nodes[order].tolist()), largest[order], gained
        ),
        EDGES.name: EDGES.table(*columns(edges, 5)),
        RENAMED.name: RENAMED.table(*columns(renamed, 4)),
    }
    if run.stopped is not None:
        run.notes.append(Note("cut_short", "the run was stopped, so one event may show in several snapshots"))
    about = {"options": options.summary() | {"directed": series.directed}}
    return Changes(
        run.stopped or Status.SCORED,
        run.seconds,
        run.settings.engine,
        run.notes,
        snapshots,
        nodes,
        tables,
        about,
    )
