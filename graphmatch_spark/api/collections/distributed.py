"""The searches in a table of graphs that stays on Spark: for neighbours, for all distances, and for a pattern.

Pairs of tiles are compared in rounds, each one query, so that a stopped search keeps the pairs that it has finished. A
search for the k nearest meets the tiles of like size first, and the k-th distance so far then rules out the others.
"""

import math
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...graph.graph import Graph
from ...io.graph_tables import NAMED_SKIPS
from ...io.keyed_tables import column_named
from ...io.tables.cells import names_of
from ...results.result import deferred
from ...runtime.errors import InputError, listing
from ...runtime.machine import require_memory
from ...runtime.notes import Note, as_note, counted, warn_of
from ...runtime.options import ReadOptions, TableOptions
from ...runtime.run import Run
from ...runtime.status import Status
from ...search.metric_space import ROUNDING, STATUSES
from ...search.prepared import LabelledCollection, Metric
from ...search.tile_plan import TilePairs
from ...search.tiles import Tile, TileSearch, Unit, one_of_each_kind
from ...spark.files import arrow_table
from ...spark.graph_tables import nearest_so_far, radii_of, run_units, schema_of, with_carried
from ...spark.jobs import LOST_BLOCKS, context_of, job_description, translated_errors
from .hit_tables import (
    CONTAINING,
    MATCHES,
    NEIGHBOURS,
    SHOWN_ROWS,
    HolderTable,
    NeighbourTable,
    hit_table,
    match_columns,
    require_free_names,
    shown_rows,
)
from .result import Neighbour, Neighbours, PairwiseResult
from .searches import NeighbourLimits, search_for_pattern
from .tiling import CollectionInput, Tiler, Tiles

_UNITS_IN_A_ROUND_FOR_A_CORE = 32
# The pairs of graphs in a unit, if filters rule nearly all out, and if most are solved. Either takes some ten seconds.
_MOST_FILTERED_PAIRS, _MOST_SOLVED_PAIRS = 2e8, 3e4


@contextmanager
def _tiling(inputs: Sequence[CollectionInput], metric: Metric, reading: ReadOptions, run: Run) -> Iterator[Tiler]:
    """Yield the maker of a search's tiles, which are dropped when the block ends."""
    with ExitStack() as held, translated_errors(LOST_BLOCKS):
        tiler = Tiler(inputs, metric, reading, run, held)
        with job_description(context_of(tiler.spark), "a table of graphs"):
            yield tiler


def _search_unit(search: TileSearch, units: list[Unit], number: int, cells: Any, known: Any) -> tuple[Any, Any]:
    """Do one unit of a search for neighbours, in a task. `known` has the k-th distances of some queries, by tile."""
    unit, tiles = units[number], {tile: Tile.unpacked(cell) for tile, cell in cells.items()}
    queries, library = tiles[unit.queries], tiles[unit.library]
    radii = np.full(len(queries.ids), math.inf)
    for row in known[unit.queries] or ():
        radii[row["position"]] = row["distance"]
    found, report = search.run(unit, queries, library, radii)
    ends = queries.ids.take(found["i"]), library.ids.take(found["j"])
    if search.once:
        in_order = pc.less(*ends)
        ends = pc.if_else(in_order, *ends), pc.if_else(in_order, *ends[::-1])
    columns = *ends, found["upper"], found["lower"], found["status"], np.full(len(found), unit.queries), found["i"]
    return dict(zip((*NEIGHBOURS.columns, "status", "tile", "position"), columns, strict=True)), report


class _NeighbourSearch:
    """One search for neighbours on tiles. Without `queries`, each graph of the library is one.

    found: the DataFrame of the pairs so far, with the status of each.
    """

    def __init__(self, tiler: Tiler, library: Tiles, queries: Tiles | None, limits: NeighbourLimits, run: Run) -> None:
        sides = [library] if queries is None else [queries, library]
        summaries = [list(side.summaries.values()) for side in sides]
        self.search = search = TileSearch.of(tiler.metric, tiler.pricing, summaries, *limits, run.notes)
        search.once = queries is None and limits.k == sys.maxsize and search.is_symmetric
        if not search.metric.is_edit and any(summary.low[0] < search.padding for side in summaries for summary in side):
            run.notes.append(Note("padded", f"every graph was padded to {counted(search.padding, 'node')}"))
        warn_of(run.notes)

        self.library, self.queries, self._cores, self._run = library, sides[0], tiler.cores, run
        has_filters = search.metric.is_edit and limits != (sys.maxsize, math.inf)
        most_pairs = _MOST_FILTERED_PAIRS if has_filters else _MOST_SOLVED_PAIRS
        self.pairs = TilePairs(sides[0].summaries, library.summaries, search.prices, search.once, most_pairs)
        self._tiles = library.frame if queries is None else library.frame.unionByName(queries.frame)
        numbers = {"distance": "double", "lower_bound": "double", "status": "tinyint", "tile": "int", "position": "int"}
        self._schema = schema_of(tiler.spark, query=sides[0].id_type, name=library.id_type, **numbers, report="binary")
        self.found = tiler.spark.createDataFrame([], self._schema).drop("report")
        self.iterations, self.is_whole, self._said = 0, False, list[str]()

    def _compare(self, pairs: list[tuple[int, int]], radii: Any = None) -> Iterator[float]:
        """Compare these pairs of tiles in rounds, and yield the share that is done after each."""
        units, size = self.pairs.units(pairs, self._cores), _UNITS_IN_A_ROUND_FOR_A_CORE * self._cores
        for start in range(0, len(units), size):
            if self._run.interrupt.requested:
                raise KeyboardInterrupt
            own = units[start : start + size]
            work = partial(_search_unit, self.search, own)
            found, reports = run_units(self._tiles, [unit[:2] for unit in own], work, self._schema, radii)
            self.found = self.found.unionByName(found, allowMissingColumns=True)
            self.iterations += sum(report.iterations for report in reports)
            self._said += [note for report in reports for note in report.notes]
            yield (start + len(own)) / len(units)

    def _shares(self) -> Iterator[float]:
        """Carry out the search, and yield the share that is done now and then."""
        k, within, tiles = self.search.k, self.search.within * (1 + ROUNDING), self.queries.summaries
        if k == sys.maxsize:
            yield from self._compare([pair for tile in tiles for pair in self.pairs.close_to(tile, within)])
            return
        radii, widest, count = None, dict.fromkeys(tiles, within), len(self.library.summaries)
        for first in (2**power - 1 for power in range(count.bit_length())):
            ranks = slice(first, 2 * first + 1)
            if not (pairs := [pair for tile in tiles for pair in self.pairs.close_to(tile, widest[tile], ranks)]):
                return
            yield from (min((first + share * (first + 1)) / count, 1) for share in self._compare(pairs, radii))
            self.found = nearest_so_far(self.found, k)
            radii, known = radii_of(self.found, k)
            widest |= {
                tile: min(radius, within) for tile, (queries, radius) in known.items() if queries == tiles[tile].graphs
            }

    def carry_out(self, total: int) -> None:
        """Search until all is done or the caller interrupts. Progress is reported as a part of `total`."""
        run = self._run
        run.has_an_answer()
        with suppress(KeyboardInterrupt):
            for share in self._shares():
                run.interrupt.tell(run.settings.progress and partial(run.settings.progress, int(share * total)), total)
            self.is_whole = True
        if self.search.k < sys.maxsize and not self.is_whole:
            self.found = nearest_so_far(self.found, self.search.k)
        skipped = [note for note in self._said if as_note(note).code == "pair_skipped"]
        run.notes += skipped[:NAMED_SKIPS] + one_of_each_kind([note for note in self._said if note not in skipped])
        if not self.is_whole:
            run.notes.append(Note("cut_short", "the search was interrupted, so some queries lack their neighbours"))

    @property
    def hits(self) -> Any:
        """The DataFrame of the answers, without the contenders."""
        return self.found.where(f"rank <= {self.search.k}") if "rank" in self.found.columns else self.found

    def census(self) -> tuple[Status, list[list[float]]]:
        """Return the worst status, and how many answers there are at about each distance. Note what is not proved."""
        is_hit = f"rank <= {self.search.k}" if "rank" in self.found.columns else "true"
        tol, within = self.search.metric.settings.tol, self.search.within * (1 + 1e-9)
        found = self.found.where(f"{is_hit} or lower_bound < radius * {1 - tol}" if is_hit != "true" else is_hit)
        keys = (
            "if(distance < double('inf'), double(printf('%.1e', distance)), distance)",
            "status",
            is_hit,
            f"distance > double('{within}')",
        )
        groups = found.selectExpr(*keys).toDF("distance", "status", "is_hit", "is_past")
        table = arrow_table(groups.groupBy(*groups.columns).count())
        distance, status, hit, past, count = (column.to_numpy() for column in table.columns)
        hit, past = hit.astype(bool), past.astype(bool)
        for code, rows, text in (
            ("undecided", ~hit, "not among the answers may be nearer, by the intervals"),
            ("undecided", hit & past, f"may be further apart than {self.search.within:g}, by the intervals"),
            ("unproved", hit & (status > 0), "not proved: the distance lies between the two bounds"),
        ):
            if rows.any():
                pairs = counted(int(count[rows].sum()), "pair", "is" * (code == "unproved"))
                self._run.notes.append(Note(code, f"{pairs} {text}"))
        worst = STATUSES[int(status.max(initial=0))] if self.is_whole else Status.INTERRUPTED
        return worst, np.column_stack((distance[hit], count[hit])).tolist()

    def about(self, options: Metric) -> dict[str, Any]:
        """Return the entries of result.json that say how the search was laid out."""
        settled = replace(self.search.metric, settings=options.settings)
        tiles = len(self.library.summaries | self.queries.summaries)
        return {"tiles": tiles, "tile_pairs": self.pairs.formed, "options": settled.summary()}


def _carrying(hits: Any, library: CollectionInput) -> Any:
    """Return the hits with the columns of the library that are to be carried."""
    if not library.options.carry:
        return hits
    by, *carried = (
        column_named(name, library.value.columns, "the table") for name in (library.options.by, *library.options.carry)
    )
    hits, unclear = with_carried(hits, library.value, by, carried)
    if unclear is not None:
        raise InputError(f"graph {unclear!r} has several values of {listing(carried)}, where one is needed")
    return hits


def _searched(
    tiler: Tiler, library: CollectionInput, queries: CollectionInput | None, limits: NeighbourLimits, run: Run
) -> _NeighbourSearch:
    """Make the tiles, and search them. Progress counts the queries."""
    tiles = tiler.tiles(library, "the table"), None if queries is None else tiler.tiles(queries, "the queries")
    search = _NeighbourSearch(tiler, *tiles, limits, run)
    search.carry_out(search.queries.graphs)
    return search


def neighbours_on_spark(
    library: CollectionInput,
    queries: CollectionInput | None,
    limits: NeighbourLimits,
    metric: Metric,
    reading: ReadOptions,
    run: Run,
) -> NeighbourTable:
    """Find the neighbours of each query, or of each graph of the library, and leave them on Spark."""
    require_free_names(NEIGHBOURS, library.options.carry)
    with _tiling([library, queries or library], metric, reading, run) as tiler:
        search = _searched(tiler, library, queries, limits, run)
        status, histogram = search.census()
        hits = search.hits.select(*NEIGHBOURS.columns)
        first = arrow_table(hits.orderBy("query", "distance", "name").limit(SHOWN_ROWS))
        pairs = int(sum(count for _, count in histogram))
        held = {NEIGHBOURS.name: hit_table(NEIGHBOURS, _carrying(hits, library), pairs)}
    about: dict[str, Any] = {
        "pairs": pairs,
        "searched": search.queries.graphs,
        "first_rows": shown_rows(first, NEIGHBOURS),
    }
    about |= {"histogram": histogram, **search.about(metric)}
    about["options"] |= limits.summary()
    return NeighbourTable(status, run.seconds, "spark", run.notes, held, about, search.iterations)


def _sorted_ids(tiles: Tiles) -> Any:
    """Collect the ids of all a collection's graphs, in order."""
    return arrow_table(tiles.ids).sort_by("id")["id"]


def nearest_on_spark(
    query: Graph, library: CollectionInput, limits: NeighbourLimits, metric: Metric, reading: ReadOptions, run: Run
) -> Neighbours:
    """Find the graphs of a table that are nearest to one query. A position is the rank of an id."""
    with _tiling([library], metric, reading, run) as tiler:
        search = _searched(tiler, library, CollectionInput([query], TableOptions()), limits, run)
        status, _ = search.census()
        hits = search.hits.select("name", "distance", "lower_bound")
        earlier = (
            search.library.ids.join(hits.select("name").hint("broadcast")).where("id <= name").groupBy("name").count()
        )
        table = arrow_table(hits.join(earlier, "name").orderBy("distance", "name"))
    columns = pc.subtract(table["count"], 1), names_of(table["name"], True), table["distance"], table["lower_bound"]
    result = Neighbours(map(Neighbour, *(column.to_pylist() for column in columns)))
    result.iterations, result.status, result.seconds, result.notes = search.iterations, status, run.seconds, run.notes
    result._about = {"query": query.source, "options": search.about(metric)["options"] | limits.summary()}
    return result


class _Side(NamedTuple):
    """The ids of a matrix's rows or columns in order, and which of those graphs were left out."""

    ids: Any
    is_skipped: Any

    @classmethod
    def of(cls, tiles: Tiles) -> "_Side":
        ids = _sorted_ids(tiles)
        return cls(ids, pc.is_in(ids, pa.array(tiles.skipped, ids.type)).to_numpy(zero_copy_only=False))


def _matrix(table: Any, column: str, sides: tuple[_Side, _Side], other: float, is_square: bool, mirrors: bool) -> Any:
    """Collect a column of the long table as a matrix, with `other` for the pairs that it lacks."""
    shape = len(sides[0].ids), len(sides[1].ids)
    require_memory(
        8 * math.prod(shape), f"a {shape[0]:,} × {shape[1]:,} matrix", "use to_spark('pairs') of the details"
    )
    matrix, pairs = np.full(shape, other), table.arrow
    rows, columns = (
        pc.index_in(pairs[end], own.ids).to_numpy() for end, own in zip(("query", "name"), sides, strict=True)
    )
    matrix[rows, columns] = pairs[column].to_numpy()
    if mirrors:
        matrix[columns, rows] = matrix[rows, columns]
    if is_square:
        np.fill_diagonal(matrix, 0)
    matrix[sides[0].is_skipped] = matrix[:, sides[1].is_skipped] = np.nan
    return matrix


def pairwise_on_spark(
    rows: CollectionInput,
    columns: CollectionInput | None,
    within: float | None,
    metric: Metric,
    reading: ReadOptions,
    run: Run,
) -> PairwiseResult:
    """Compute all the distances of a table of graphs. They stay on Spark until the matrix is read."""
    limits = NeighbourLimits(sys.maxsize, math.inf if within is None else within)
    with _tiling([rows, columns or rows], metric, reading, run) as tiler:
        search = _searched(tiler, columns or rows, columns and rows, limits, run)
        status, histogram = search.census()
        sides = _Side.of(search.queries), _Side.of(search.library)
        missed = arrow_table(search.hits.where("status > 0").orderBy("query", "name"))
    table = hit_table(NEIGHBOURS, search.hits.select(*NEIGHBOURS.columns), int(sum(count for _, count in histogram)))
    # A whole search lacks only the pairs that it has proved to be past `within`.
    is_proved = search.is_whole and not any(as_note(note).code == "pair_skipped" for note in run.notes)
    past = float(np.nextafter(limits.within * (1 + ROUNDING), math.inf))
    matrix = partial(_matrix, table, sides=sides, is_square=columns is None, mirrors=search.search.once)
    counts = search.queries.graphs, search.library.graphs - (columns is None)
    return PairwiseResult(
        distances=deferred(partial(matrix, "distance", other=past if is_proved else math.inf)),
        lower_bounds=deferred(partial(matrix, "lower_bound", other=past if is_proved else 0.0)),
        names=names_of(sides[0].ids, True).to_pylist(),
        other_names=None if columns is None else names_of(sides[1].ids, True).to_pylist(),
        unconverged=list(zip(*(names_of(missed[end], True).to_pylist() for end in ("query", "name")), strict=True)),
        status=status,
        pairs=math.prod(counts) // (1 + search.search.once),
        resumed_pairs=0,
        iterations=search.iterations,
        seconds=run.seconds,
        engine="spark",
        notes=run.notes,
        _classes=None,
        _fingerprint="",
        _options=search.about(metric)["options"] | ({} if within is None else {"within": within}),
        _pairs=table,
    )


def _pattern_unit(arguments: tuple[Any, ...], number: int, cells: Any, _: Any) -> tuple[Any, Any]:
    """Search one tile for a pattern, in a task. Report whether all of it was searched, the notes and the options."""
    search, metric, reading, pattern, induced, has_integer_nodes, run = arguments
    (tile,) = map(Tile.unpacked, cells.values())
    catalogue = tile.catalogue.relabelled(search.contents)
    catalogue = replace(catalogue, directed=catalogue.directed | search.directed)
    holders = search_for_pattern(
        LabelledCollection(metric, reading, None, catalogue, search.pricing), pattern, induced, run
    )
    return match_columns(holders, tile.ids, has_integer_nodes), (holders.complete, holders.notes, holders._about)


def containing_on_spark(
    pattern: Any, library: CollectionInput, induced: bool, metric: Metric, reading: ReadOptions, run: Run
) -> HolderTable:
    """Find the graphs of a table that contain a pattern, given as a Graph or a molecule, and leave them on Spark."""
    require_free_names(CONTAINING, library.options.carry)
    with _tiling([library], metric, reading, run) as tiler:
        tiles = tiler.tiles(library, "the table", for_patterns=True)
        summaries = list(tiles.summaries.values())
        search = TileSearch.of(tiler.metric, tiler.pricing, [summaries], 1, 0, run.notes)
        are_integers = all(summary.has_integer_nodes for summary in summaries)
        nodes = {"pattern_node": "string", "node": "long" if are_integers else "string"}
        schema = schema_of(tiler.spark, name=tiles.id_type, **nodes, report="binary")
        work = partial(_pattern_unit, (search, tiler.metric, reading, pattern, induced, are_integers, run))
        matches, reports = run_units(tiles.frame, [[tile] for tile in tiles.summaries], work, schema)
        hits = matches.select("name").distinct()
        count, first = hits.count(), arrow_table(hits.orderBy("name").limit(SHOWN_ROWS))
        held = {CONTAINING.name: hit_table(CONTAINING, _carrying(hits, library), count)}
    held[MATCHES.name] = hit_table(MATCHES, matches)
    complete = all(is_whole for is_whole, _, _ in reports)
    # A label is absent from the table only if every tile says so.
    run.notes += [note for note in reports[0][1] if all(note in notes for _, notes, _ in reports)]
    about = reports[0][2] | {"count": count, "searched": tiles.graphs, "first_rows": shown_rows(first, CONTAINING)}
    status = Status.OPTIMAL if complete else Status.TIME_LIMIT
    return HolderTable(status, run.seconds, "spark", run.notes, held, about, complete)
