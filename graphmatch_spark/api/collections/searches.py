"""The searches in a prepared collection: for the neighbours of one query or of many, and for a pattern.

`nearest`, the methods of `Index` and the commands all end here.
"""

import math
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...engines import executor_for
from ...ged.cost_tables import EdgeBundles
from ...graph.graph import Collection, Graph
from ...numerics import Floats, Ints
from ...runtime.claims import precision_note
from ...runtime.errors import InputError, listing
from ...runtime.executor import BatchSizes, Executor, ThreadExecutor
from ...runtime.notes import Note, about, counted, warn_of, without
from ...runtime.options import real_option, whole_option
from ...runtime.run import Run, Stopped
from ...runtime.status import Status
from ...search.catalogue import Catalogue
from ...search.containment import PatternMatcher
from ...search.metric_space import STATUSES
from ...search.nearest import NearestSearch
from ...search.on_gpu import GPU_ROUND
from ...search.pairwise import round_size, solve_round
from ...search.prepared import LABEL_OPTIONS, Joiner, LabelledCollection, PreparedCollection
from ..find.inputs import SmartsQuery, has_own_weights, is_for_rdkit, note_absent_labels, pattern_and_query
from .outlines import MOST_HITS, Outline, drawable, outline_of
from .result import Holder, Holders, Neighbour, NeighbourLists, Neighbours

_DEFAULT_K = 5

# The lower and the upper bounds of a collection's own matrix.
SavedBounds = tuple[Floats, Floats]
# Progress is reported between batches of queries.
_QUERY_BATCHES = {"local": BatchSizes(0.1, most=2048), "spark": BatchSizes(4.0, most=2048)}
_GRAPH_BATCHES = BatchSizes(math.inf, first=1024, most=1024)
# Yields those of a range of graphs that contain the pattern, each with the partners of its nodes. Raises Stopped.
_Searcher = Callable[[range], Iterator[tuple[int, Ints]]]


class NeighbourLimits(NamedTuple):
    """The most neighbours to find, and their greatest distance. No limit is sys.maxsize or infinity."""

    k: int
    within: float

    def summary(self) -> dict[str, Any]:
        """Return both limits for result.json, with None for no limit."""
        return {
            "k": None if self.k == sys.maxsize else self.k,
            "within": None if self.within == math.inf else self.within,
        }


def search_limits(k: Any, within: Any) -> NeighbourLimits:
    """Check k and `within`. Without k, a search finds five graphs, or all those `within` a given distance."""
    default = _DEFAULT_K if within is None else sys.maxsize
    count = default if k is None else whole_option("k", k, 1)
    return NeighbourLimits(count, math.inf if within is None else real_option("within", within, 0, infinite_ok=True))


def precision_notes(lower: Floats, upper: Floats) -> list[str]:
    """Return a note on the widest of the intervals that rounding kept open, if there are any."""
    remedy = "rescale the largest weights or costs to narrow their range"
    widths = np.subtract(upper, lower, out=np.zeros(len(lower)), where=upper > lower)
    return [precision_note(float(widths.max()), remedy)] if len(lower) else []


class NearestOutcome(NamedTuple):
    """What the search for one query ended with, small enough to return from Spark.

    best: the outcomes of the nearest graphs.
    contenders: the positions of the other graphs whose intervals would let them be nearer.
    waiting: how many graphs were still undecided, if the search was interrupted.
    """

    best: Any
    contenders: list[int]
    waiting: int
    iterations: int
    status: Status

    @classmethod
    def of(cls, search: NearestSearch, status: Status) -> "NearestOutcome":
        return cls(search.best, search.contenders()["j"].tolist(), int(search.waiting.sum()), search.iterations, status)

    def neighbours(self, names: Sequence[str]) -> list[Neighbour]:
        return [Neighbour(j, names[j], upper, lower) for j, upper, lower in self.best[["j", "upper", "lower"]].tolist()]

    def doubts(self, names: Sequence[str], within: float) -> list[str]:
        """Return notes on all that is not proved about the answer."""
        best, notes = self.best, list[str]()
        if self.status is Status.INTERRUPTED:
            text = f"the search was interrupted, so {counted(self.waiting, 'more graph')} could still be nearer"
            notes.append(Note("cut_short", text))
        elif contenders := [names[j] for j in self.contenders]:
            others = counted(len(contenders), "other graph")
            text = f"{others} may be nearer than these, by their intervals: {listing(contenders)}"
            notes.append(Note("undecided", text))
        if unsure := [names[j] for j in best["j"][best["upper"] > within * (1 + 1e-9)]]:
            text = f"{len(unsure)} of these may be further than {within:g}, by their intervals: {listing(unsure)}"
            notes.append(Note("undecided", text))
        is_imprecise = best["status"] == STATUSES.index(Status.PRECISION_LIMIT)
        if unproved := [names[j] for j in best["j"][(best["status"] > 0) & ~is_imprecise]]:
            text = f"the distances to {listing(unproved)} are not proved: each lies between its two bounds"
            notes.append(Note("unproved", text))
        return notes + precision_notes(best["lower"][is_imprecise], best["upper"][is_imprecise])


def search_one(
    prepared: PreparedCollection, query: Graph, limits: NeighbourLimits, run: Run, saved: SavedBounds | None = None
) -> Neighbours:
    """Find the graphs nearest to one query. Its candidates are shared among the threads, or Spark's executors."""
    prepared = prepared.for_queries([query])
    settings, notes = prepared.metric.settings, list(prepared.notes)
    space = prepared.joiner(prepared.prepare_queries([query], notes)[0], notes)
    notes = list(dict.fromkeys(notes + run.notes))
    warn_of(notes)

    search = NearestSearch(space, *limits, saved, left_out=prepared.unreadable)
    run.has_an_answer()
    with ThreadExecutor(settings.thread_count) as threads:
        solver = partial(solve_round, space, settings, threads)
        status = search.search(solver, round_size(space, settings), run.untimed(), threads, settings.progress)
    outcome = NearestOutcome.of(search, status)

    result = Neighbours(outcome.neighbours(prepared.names))
    result.iterations, result.status, result.seconds = outcome.iterations, outcome.status, run.seconds
    result.notes = notes + outcome.doubts(prepared.names, limits.within)
    result._drawn = drawable(query, (outline_of(prepared.member(hit.position), hit.name) for hit in result[:MOST_HITS]))
    result._about = {"query": query.source, "options": prepared.metric.summary() | limits.summary()}
    return result


class _BatchQuery(NamedTuple):
    """A query as the joiner takes it, with the position of the first candidate and those of graphs to leave out."""

    prepared: Any
    first: int
    left_out: Sequence[int]


def _search_batch(
    joiner: Joiner, queries: list[_BatchQuery], limits: NeighbourLimits, run: Run
) -> list[tuple[NearestOutcome, list[str]]]:
    """Search for each query in turn on this thread, until one is interrupted. Return each outcome with its notes."""
    answers = []
    for query in queries:
        notes: list[str] = []
        space = joiner(query.prepared, notes)
        search = NearestSearch(space, *limits, None, query.first, query.left_out)
        if run.settings.engine == "gpu":
            status = search.search(partial(solve_round, space, run.settings, Executor()), GPU_ROUND, run, Executor())
        else:
            status = search.search(space.solve_batch, search.round_size, run, Executor())
        answers.append((NearestOutcome.of(search, status), notes))
        if status is Status.INTERRUPTED:
            break
    return answers


def search_many(
    prepared: PreparedCollection, queries: Collection | None, limits: NeighbourLimits, run: Run
) -> NeighbourLists:
    """Find the nearest graphs to each of many queries, which are shared among the threads or Spark's executors.

    Without queries, each graph of the collection is one, and is not its own neighbour. If there is no k either and the
    metric is symmetric, each pair is listed once, under its earlier graph.
    """
    loaded = queries or Collection()
    graphs_or_positions: Sequence[Any] = loaded or range(len(prepared.names))
    count = len(graphs_or_positions)

    prepared = prepared.for_queries(loaded)
    settings, notes, unreadable = prepared.metric.settings, list(prepared.notes), prepared.unreadable
    unanswered = set(loaded._unreadable if loaded else unreadable)
    lists_pairs_once = queries is None and limits.k == sys.maxsize and prepared.is_symmetric
    run.has_an_answer()
    # The collection must be ready for several queries before its joiner is sent to the workers.
    prepared.prepare_queries(graphs_or_positions[:2], [])

    def queries_at(batch: slice) -> list[_BatchQuery]:
        return [
            _BatchQuery(query, k + 1 if lists_pairs_once else 0, unreadable if loaded else [k, *unreadable])
            for k, query in enumerate(prepared.prepare_queries(graphs_or_positions[batch], notes), batch.start)
        ]

    result = NeighbourLists([] for _ in range(count))
    result.queries = list(prepared.names) if queries is None else [graph.source for graph in loaded]
    result.iterations, worst, done = 0, 0, 0
    sizes, untimed = _QUERY_BATCHES.get(settings.engine, _QUERY_BATCHES["local"]), run.untimed()
    with executor_for(settings, prepared.joiner) as executor:
        for batch, answers in executor.in_batches(
            _search_batch, count, queries_at, sizes, limits, untimed, must_stop=untimed.must_stop
        ):
            for position, (outcome, query_notes) in enumerate(answers, batch.start):
                if position not in unanswered:
                    result[position] = outcome.neighbours(prepared.names)
                    result.iterations += outcome.iterations
                    worst = max(worst, STATUSES.index(outcome.status))
                    notes += query_notes
                    notes += about(result.queries[position], outcome.doubts(prepared.names, limits.within))
            notes[:] = dict.fromkeys(notes)
            done += len(answers)
            run.interrupt.tell(settings.progress and partial(settings.progress, done), count)

    result.status = Status.INTERRUPTED if done < count else STATUSES[worst]
    if result.status is Status.INTERRUPTED:
        notes.append(Note("cut_short", "the search was interrupted, so some queries lack their neighbours"))
    result.notes, result.seconds = notes, run.seconds
    result._about = {"options": prepared.metric.summary() | limits.summary()}
    return result


def _search_with_rdkit(
    query: SmartsQuery, catalogue: Catalogue, induced: bool, run: Run, graphs: range
) -> Iterator[Any]:
    """Yield each of these molecules in which RDKit finds the query, with the atoms of one occurrence."""
    for position in graphs:
        run.check()
        if (binary := catalogue.molecules.at(position)) and len(rows := query.matches_in(binary, 1, induced)):
            yield position, rows[0]


def _searcher(prepared: LabelledCollection, pattern: Graph, induced: bool, run: Run, notes: list[str]) -> _Searcher:
    """Return the compiled search for a pattern. The collection's weights count only if the pattern has some."""
    catalogue = prepared.catalogue if has_own_weights(pattern) else prepared.catalogue.unweighted()
    of_nodes, of_edges = catalogue.vocabularies
    numbers = of_nodes.extended(notes), of_edges.extended(notes)
    labelled = prepared.labelled(pattern, numbers)
    present = labelled.labels, labelled.arcs.values
    note_absent_labels(pattern, "the collection", prepared.metric.editing, present, catalogue.vocabularies, notes)
    tokens = None if (bundles := EdgeBundles.of(numbers[1])) is None else bundles.tokens()
    return partial(PatternMatcher(labelled, catalogue.label_counts, induced, tokens).search, catalogue.library, run=run)


def _holders_among(
    prepared: LabelledCollection, pattern: Graph, searcher: _Searcher, run: Run, graphs: range
) -> tuple[list[Holder], bool]:
    """Return those of the graphs that contain the pattern, and whether the run lasted to search them all."""
    holders = []
    with suppress(Stopped):
        run.check()
        for position, partners in searcher(graphs):
            nodes = prepared.node_names(position, partners)
            holders.append(Holder(position, prepared.names[position], dict(zip(pattern.names, nodes, strict=True))))
        return holders, True
    return holders, False


def _with_occurrence(graph: Graph, hit: Holder) -> Outline | None:
    """Return the graph's outline, with the position of the partner of each node of the pattern."""
    if (outline := outline_of(graph, hit.name)) is None:
        return None
    return outline | {"partners": list(map(list(graph.names).index, hit.match.values()))}


def search_for_pattern(prepared: LabelledCollection, given: Any, induced: bool, run: Run) -> Holders:
    """Find the graphs of a collection that contain the given pattern, each with one occurrence."""
    catalogue, count = prepared.catalogue, prepared.catalogue.library.size
    if catalogue.layers:
        raise InputError("a search for a pattern takes edge labels, not layers: read the graphs without them")
    pattern, query = pattern_and_query(given, prepared.reading, run.settings.master)

    searcher: _Searcher
    if query and is_for_rdkit(query, prepared.metric.editing, "the collection", catalogue.is_of_molecules):
        prepared, pattern = prepared.for_queries([]), query.graph
        notes, searcher = list(prepared.notes), partial(_search_with_rdkit, query, catalogue, induced, run)
    else:
        prepared = prepared.for_queries([pattern])
        notes = list(prepared.notes) if has_own_weights(pattern) else without("mixed_weights", prepared.notes)
        searcher = _searcher(prepared, pattern, induced, run, notes)
    warn_of(notes)

    run.has_an_answer()
    result, progress = Holders(), run.settings.progress
    result.complete = True
    with ThreadExecutor(run.settings.thread_count, prepared, pattern, searcher, run) as executor:
        for batch, (holders, is_whole) in executor.in_batches(
            _holders_among, count, range(count).__getitem__, _GRAPH_BATCHES
        ):
            result += holders
            result.complete &= is_whole
            run.interrupt.tell(progress and partial(progress, batch.stop), count)

    result.status = Status.OPTIMAL if result.complete else run.stopped or Status.INTERRUPTED
    result.notes, result.seconds = list(dict.fromkeys(notes)), run.seconds
    labels = {name: getattr(prepared.metric.editing, name) for name in LABEL_OPTIONS}
    result._drawn = drawable(
        pattern, (_with_occurrence(prepared.member(hit.position), hit) for hit in result[:MOST_HITS])
    )
    result._about = {"pattern": pattern.source, "searched": count, "options": labels | {"induced": induced}}
    return result
