"""Deciding whether a collection stays on Spark, and making its tiles there."""

import os
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ...ged.cost_model import Pricing
from ...graph.graph import Graph, shared_notes
from ...io.delta import opened_if_delta
from ...io.loading import by_for, is_one_table, load_collection
from ...io.objects.convert import is_spark_frame, with_distinct_column_names
from ...runtime.errors import InputError
from ...runtime.notes import Note, as_note
from ...runtime.options import ReadOptions, TableOptions
from ...runtime.run import Run
from ...search.prepared import Metric

# Under the engine auto a table of fewer rows is collected, since the driver is then done before Spark has set up.
MOST_COLLECTED_ROWS, MOST_COLLECTED_MOLECULES = 500_000, 10_000
# A tile is one cell, of at most 2 GB, and a graph is in one tile.
MOST_ROWS_OF_A_GRAPH = 10_000_000
_SAMPLED_ROWS = 2000


class CollectionInput(NamedTuple):
    """A collection as it was given, or as a DataFrame if Spark reads it, with the options for a table of graphs."""

    value: Any
    options: TableOptions

    @classmethod
    def of(cls, value: Any, options: TableOptions, run: Run) -> "CollectionInput":
        """Open a Delta table. Under the engine spark, let a classic session read a file that has types."""
        value, nodes = (_opened(own, options, run) for own in (value, options.nodes))
        return cls(value, by_for(value, replace(options, nodes=nodes)))

    @property
    def is_frame(self) -> bool:
        return is_spark_frame(self.value)

    @property
    def is_large(self) -> bool:
        """Whether it is a DataFrame with too many rows to be worth collecting."""
        if not self.is_frame:
            return False
        from ...io.formats.molecules import smiles_column

        most = MOST_COLLECTED_ROWS if smiles_column(self.value.columns) is None else MOST_COLLECTED_MOLECULES
        return bool(self.value.limit(most + 1).count() > most)


def _opened(value: Any, options: TableOptions, run: Run) -> Any:
    """Return a path as a data frame if it can be one. One with options for its layout is left to the driver."""
    if not isinstance(value, str | os.PathLike) or getattr(value, "layout", None):
        return value
    if run.settings.engine != "spark" or options.by is None:
        return opened_if_delta(value)
    from ...spark.session import any_session, uses_connect
    from ...spark.sources import files_at

    any_session(run.settings.master)
    if not isinstance(value := opened_if_delta(value), str | os.PathLike):
        return value
    files = None if uses_connect(run.settings.master) else files_at(value, run.settings.master)
    return value if files is None or files.format == "text" else files.frame


def collection_inputs(first: Any, second: Any, given: Mapping[str, Any], run: Run) -> list[CollectionInput]:
    """Return a call's collection, and its second one if it has one. `by` applies to each that is a table."""
    sides = zip((first, second), TableOptions.of(given).of_sides(is_one_table(second)), strict=True)
    return [CollectionInput.of(value, options, run) for value, options in sides if value is not None] or [
        CollectionInput(None, TableOptions())
    ]


def _needs_the_driver(metric: Metric) -> str | None:
    """Return the option for which every graph must be in one process, or None."""
    options = metric.options
    if metric.settings.checkpoint is not None:
        return "a checkpoint"
    if options.kind_of_support != "all":
        return f"the support {options.support}"
    if options.layer_weights is not None:
        return "layer weights"
    return None if options.features is None or isinstance(options.features, str) else "features that are arrays"


def runs_on_spark(inputs: Sequence[CollectionInput], run: Run, needs: str | None = None) -> bool:
    """Return whether the inputs stay on Spark, unless something `needs` the driver. A note says what auto chose."""
    is_auto = run.settings.may_move_to_spark
    if not any(own.is_frame for own in inputs) or not (is_auto or run.settings.engine == "spark"):
        return False
    if is_auto and not any(own.is_large for own in inputs):
        run.notes.append(Note("on_driver", "the table is small, so it was collected, and the work ran on the driver"))
        return False
    if needs:
        run.notes.append(Note("on_driver", f"the graphs were collected to the driver, which is needed for {needs}"))
        return False
    if is_auto:
        run.notes.append(Note("on_spark", "the table is large, so it stayed on Spark, and the work ran there"))
    run.settings.engine = "spark"
    return True


def stays_on_spark(inputs: Sequence[CollectionInput], metric: Metric, run: Run, reason: str = "") -> bool:
    """Return whether a search runs on tiles. `reason` is anything beside the metric that needs the driver."""
    if stays := runs_on_spark(inputs, run, reason or _needs_the_driver(metric)):
        metric.settings.engine = "spark"
    return stays


class _Read(NamedTuple):
    """What a task says of its rows: the tile's summary if any graph was readable, and each other's id and reason."""

    summary: Any
    skipped: list[tuple[Any, str]]


@dataclass
class _TileMaker:
    """Makes tiles of graphs, or of the rows of a table that is laid out like the `sample`."""

    metric: Metric
    pricing: Pricing
    for_patterns: bool
    sample: Any = None
    roles: Any = None

    def of_graphs(self, graphs: Sequence[Graph | str], ids: Any) -> tuple[_Read, bytes | None]:
        """Make a tile of the graphs. In place of one that could not be read there is the reason."""
        from ...search.tiles import make_tile

        skipped = [(ids[k].as_py(), graph) for k, graph in enumerate(graphs) if isinstance(graph, str)]
        if not (readable := [graph for graph in graphs if isinstance(graph, Graph)]):
            return _Read(None, skipped), None
        ids = ids.filter([isinstance(graph, Graph) for graph in graphs])
        tile, summary = make_tile(readable, ids, self.metric, self.pricing, self.for_patterns)
        return _Read(summary, skipped), tile.packed()

    def __call__(self, edges: Any, nodes: Any) -> tuple[_Read, bytes | None]:
        from ...io.graph_tables import read_rows

        of_nodes = None if nodes is None else self.sample._replace(table=nodes)
        graphs, ids = read_rows(self.sample._replace(table=edges), of_nodes, self.roles)
        return self.of_graphs(graphs, ids[0].combine_chunks())


class Tiles(NamedTuple):
    """A collection's tiles on Spark.

    frame, summaries: the DataFrame of the tiles, and the summary of each by its number.
    ids: a DataFrame of the ids of all its graphs, with those that were left out.
    skipped: the ids of the graphs that were left out.
    """

    frame: Any
    summaries: dict[int, Any]
    ids: Any
    skipped: list[Any]

    @property
    def graphs(self) -> int:
        return sum(summary.graphs for summary in self.summaries.values())

    @property
    def id_type(self) -> Any:
        return self.ids.schema[0].dataType


class Tiler:
    """Makes the tiles of a search's collections in its DataFrames' session. They are cached until `held` closes."""

    def __init__(
        self, inputs: Sequence[CollectionInput], metric: Metric, reading: ReadOptions, run: Run, held: ExitStack
    ) -> None:
        from ...spark.frames import cores_of_session
        from ...spark.readiness import prepared

        self.spark = prepared(next(own.value.sparkSession for own in inputs if own.is_frame))
        self.cores = run.settings.partitions or cores_of_session(self.spark)
        self.metric = replace(metric, settings=metric.pair_settings)
        self.pricing = Pricing(metric.editing, run.notes)
        self._reading, self._notes, self._held, self._next = reading, run.notes, held, 0

    def tiles(self, given: CollectionInput, role: str, for_patterns: bool = False) -> Tiles:
        """Make the tiles of a DataFrame on the executors, or send those of any other collection there."""
        from ...io.graph_tables import notes_on_skipped
        from ...search.tiles import one_of_each_kind

        maker = _TileMaker(self.metric, self.pricing, for_patterns)
        frame, read, ids, skipped = (self._of_frame if given.is_frame else self._of_collection)(given, role, maker)
        skipped += [pair for own in read.values() for pair in own.skipped]
        summaries = {tile: own.summary for tile, own in read.items() if own.summary is not None}
        if not summaries:
            raise InputError(f"{skipped[0][1]} (in graph {skipped[0][0]!r})")
        self._next = max(read) + 1
        self._notes += one_of_each_kind([note for summary in summaries.values() for note in summary.notes])
        self._notes += notes_on_skipped(skipped, len(skipped)) if given.is_frame else []
        return Tiles(frame, summaries, ids, [name for name, _ in skipped])

    def _of_collection(self, given: CollectionInput, role: str, maker: _TileMaker) -> tuple[Any, ...]:
        """Return the DataFrame of a local collection's tiles, what was read for each, its ids, and no further skips."""
        import pyarrow as pa

        from ...search.tile_plan import tiles_of_classes
        from ...spark.files import frame_of_table

        graphs = load_collection(given.value, self._reading, given.options)
        self._notes += [note for note in shared_notes(graphs) if as_note(note).code == "records_skipped"]
        ids = pa.array(graphs.names) if graphs._rows is None else graphs._rows[0].combine_chunks()
        sizes = np.array([len(graph) + graph.matrix.nnz for graph in graphs])
        order = sizes.argsort(kind="stable")
        numbers = self._next + tiles_of_classes(np.ones(len(sizes), np.int64), sizes[order], 1)[0]
        made = {}
        for tile in np.unique(numbers).tolist():
            members = np.sort(order[numbers == tile])
            own = ["it cannot be read" if graph._is_unreadable else graph for graph in graphs[members]]
            made[tile] = maker.of_graphs(own, ids.take(members))
        cells = pa.array([cell for _, cell in made.values()], pa.binary())
        frame = frame_of_table(pa.table({"tile": pa.array(list(made), pa.int32()), "cell": cells}), self.spark)
        return (
            frame,
            {tile: read for tile, (read, _) in made.items()},
            frame_of_table(pa.table({"id": ids}), self.spark),
            [],
        )

    def _of_frame(self, given: CollectionInput, role: str, maker: _TileMaker) -> tuple[Any, ...]:
        """Return the DataFrame of a table's tiles, what was read for each, its ids, and its oversized graphs."""
        from ...io.graph_tables import roles_in, with_named_columns
        from ...io.keyed_tables import column_named, open_table, require_ids
        from ...search.tile_plan import tiles_of_classes
        from ...spark.files import arrow_table, frame_of_table
        from ...spark.graph_tables import GraphRows, summaries_of

        table, nodes, by = with_distinct_column_names(given.value), given.options.nodes, str(given.options.by)
        sample = with_named_columns(open_table(table.limit(_SAMPLED_ROWS), by, role, self._reading))
        require_ids(sample.table[sample.by][:0], sample.by, sample.source)
        carried = [column_named(name, table.columns, role) for name in given.options.carry]
        maker.sample, maker.roles = sample._replace(table=None), roles_in(sample, carried)
        if nodes is not None:
            nodes = (
                nodes
                if is_spark_frame(nodes)
                else frame_of_table(open_table(nodes, by, "the nodes", ReadOptions()).table, self.spark)
            )
            nodes = nodes.withColumnRenamed(column_named(by, nodes.columns, "the nodes"), sample.by)
        molecules = maker.roles.molecules
        columns = [molecules] if molecules else [name for name in table.columns if name not in (sample.by, *carried)]
        rows = GraphRows(table, nodes, sample.by, columns, molecules, self._held)

        classes = rows.classes(MOST_ROWS_OF_A_GRAPH)
        totals = {name: int(classes[name].to_numpy().sum()) for name in ("nulls", "repeats", "large")}
        if totals["nulls"]:
            raise InputError(f"{role}: some rows have a null {sample.by!r}: fill it in, or drop them")
        if molecules and totals["repeats"]:
            raise InputError(
                f"{role}: several molecules have the {sample.by} {rows.ids_where('edges > 1').first()[0]!r}"
            )
        large = (
            arrow_table(rows.ids_where(f"nodes + edges > {MOST_ROWS_OF_A_GRAPH}"))[0].to_pylist()
            if totals["large"]
            else []
        )
        too_large = f"it has more than the {MOST_ROWS_OF_A_GRAPH:,} rows that a graph of a table may have"
        firsts, spreads = tiles_of_classes(classes["graphs"].to_numpy(), classes["rows"].to_numpy(), self.cores)

        def make(maker: _TileMaker) -> tuple[Any, dict[int, _Read]]:
            frame = rows.tiles(classes, self._next + firsts, spreads, MOST_ROWS_OF_A_GRAPH, maker)
            return frame.select("tile", "cell"), summaries_of(frame)

        frame, read = make(maker)
        notes = [note for own in read.values() if own.summary for note in own.summary.notes]
        if by_weights := [note for note in notes if as_note(note).code == "directed_by_weights"]:
            # Direction is decided for the whole table, and a tile sees only its own rows.
            self._notes.append(by_weights[0])
            request = replace(sample.request, directed=True)
            frame, read = make(replace(maker, sample=maker.sample._replace(request=request)))
        return frame, read, rows.ids_where(), [(name, too_large) for name in large]
