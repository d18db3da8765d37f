"""Distances within a collection of graphs, and search in one."""

import math
import os
import sys
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from ...core.claims import precision_note
from ...core.clock import working_clock
from ...core.errors import InputError, listing
from ...core.interrupts import interruptible
from ...core.notes import Note, assumed, warn_of
from ...core.options.checks import real_option, whole_option
from ...core.options.general import MAX_ITER, Reading
from ...core.run import Run, running
from ...core.status import Status
from ...core.storage.folder import Folder
from ...graphs.graph import Collection, Graph
from ...mining.matrix import Bounds, Solver
from ...mining.nearest import NearestSearch
from ...mining.pairs import STATUSES, Space
from ...mining.store import PairStore
from ...mining.workers import solve_locally, solve_on_spark
from ...numerics.arrays import Floats, Ints
from ...reading.loading import load_collection, load_graph
from .metrics import Metric
from .result import Neighbour, Neighbours, PairwiseResult, saved_matrix

# Enough pairs to pay for a Spark job. More would solve pairs that a tighter cutoff rules out.
_SPARK_WAVE = 2048


def _precision_notes(lower: Floats, upper: Floats) -> list[str]:
    remedy = "rescale the largest weights or costs to narrow their range"
    widths = np.subtract(upper, lower, out=np.zeros(len(lower)), where=upper > lower)
    return [precision_note(float(widths.max()), remedy)] if len(lower) else []


def solve_pairwise(
    graphs: Collection,
    other: Collection | None,
    metric: Metric,
    padded_as: slice = slice(None),
    run: Run | None = None,
    padded_by: Sequence[Graph] = (),
) -> PairwiseResult:
    """The padding is that of the part `padded_as` of all three collections, laid end to end.

    A caller's `run` hears the warnings, and holds the saved pairs.
    """
    started = working_clock()
    settings = metric.settings
    notes: list[str] = []
    space = metric.space([*graphs, *(other or ()), *padded_by], notes, padded_as)
    space.members = dict(enumerate(space.listed()[: len(space.members) - len(padded_by)]))
    if run is not None:
        warn_of(notes)
    fingerprint = space.fingerprint(len(graphs))
    bounds = Bounds(space, len(graphs))
    store = None
    if settings.checkpoint is not None:
        store = PairStore(Folder.at(settings.checkpoint), fingerprint, settings.resume, notes)
        bounds.take_saved(store.load(strict=settings.resume))
        if settings.resume or bounds.resumed:
            notes.append(Note("resumed", f"resumed with {bounds.resumed:,} pairs already solved"))
    on_spark: Solver = partial(solve_on_spark, master=settings.master, partitions=settings.partitions)
    finished = bounds.fill(on_spark if settings.engine == "spark" else solve_locally, store, settings.progress)
    names, columns = graphs.names, (other or graphs).names
    missed = bounds.wanted & bounds.done & (bounds.gap > settings.tol)
    if run is not None and not missed.any():
        run.checkpoint = store
    drowned = missed & (bounds.status == STATUSES.index(Status.PRECISION_LIMIT))
    notes += _precision_notes(bounds.lower[drowned], bounds.upper[drowned])
    return PairwiseResult(
        bounds.upper,
        bounds.lower,
        names,
        None if other is None else columns,
        [(names[i], columns[j]) for i, j in np.argwhere(missed)],
        STATUSES[bounds.status[missed].max(initial=0)] if finished else Status.INTERRUPTED,
        int(bounds.wanted.sum()),
        bounds.resumed,
        bounds.iterations,
        working_clock() - started,
        settings.engine,
        notes,
        graphs.classes,
        fingerprint,
        metric.summary(),
    )


def distances_of(result: PairwiseResult) -> Floats:
    """A bare array has nowhere to say that something is amiss."""
    if result.status is Status.INTERRUPTED:
        raise KeyboardInterrupt
    if result.unconverged:
        warnings.warn(
            f"{len(result.unconverged)} pairs missed the tolerance: {listing(result.unconverged)}", stacklevel=3
        )
    return result.distances


def pairwise(
    graphs: Any,
    other: Any = None,
    *,
    metric: str = "convex",
    molecules: bool = False,
    node_label: str | None = None,
    edge_label: str | None = None,
    costs: Any = None,
    effort: float = 1.0,
    random_seed: int = 0,
    p: float = 2,
    lam: float = 0.0,
    features: Any = None,
    support: str = "all",
    labels: Any = None,
    matrix: str = "adjacency",
    weight: str | bool | None = None,
    directed: bool | None = None,
    layers: str | bool | None = None,
    layer_weights: Any = None,
    tol: float = 1e-3,
    max_iter: int | None = MAX_ITER,
    time_limit: float | None = None,
    engine: str = "auto",
    master: str | None = None,
    partitions: int | None = None,
    threads: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    resume: bool = False,
    progress: Callable[[int, int], object] | None = None,
    details: bool = False,
) -> Any:
    """All the distances within a collection of graphs, or between two.

    For the convex metric all the graphs are padded to the same size, which makes it a pseudometric on them. So an
    entry can differ from `distance` on that pair alone.

    Parameters
    ----------
    graphs, other : collection
        A folder of graph files, a TU data set's folder, a file of several, or a sequence or dict of graphs; or
        molecules in a list, a Series or a table's SMILES column. `other` gives the columns.
    metric : {"convex", "edit"}
        That of `distance`, or that of `edit_distance`, from the row's graph to the column's.
    molecules, node_label, edge_label, costs, effort, random_seed
        As for `edit_distance`. `molecules` implies that metric.
    features, labels : str or sequence, optional
        A name, or one array for each graph: those of `graphs`, then those of `other`.
    p, lam, support, matrix, weight, directed, layers, layer_weights, tol, max_iter, time_limit, engine, master
        As for `distance`. The limits hold for each pair.
    partitions, threads : int, optional
        The number of tasks at a time on Spark, and of cores on the local engine.
    checkpoint, resume : path, bool
        A folder in which finished pairs are saved, and whether to skip those.
    progress : callable, optional
        Called with the number of pairs finished and their total.
    details : bool
        Whether to return a PairwiseResult, which has the lower bounds too.

    Returns
    -------
    numpy.ndarray or PairwiseResult
        len(graphs) × len(graphs) distances, or len(graphs) × len(other).

    Examples
    --------
    >>> import networkx as nx
    >>> import graphmatch_spark as gm
    >>> gm.pairwise([nx.path_graph(4), nx.cycle_graph(4), nx.complete_graph(4)], p=1).round().tolist()
    [[0.0, 2.0, 6.0], [2.0, 0.0, 4.0], [6.0, 4.0, 0.0]]

    References
    ----------
    Moharrer, Gao, Wang, Bento and Ioannidis, "Massively Distributed Graph Distances".
    """
    given = locals()
    chosen, reading = Metric.of(given), Reading.of(given)
    with running(chosen.settings) as run:
        rows = load_collection(graphs, reading)
        columns = None if other is None else load_collection(other, reading)
        result = run.conclude(solve_pairwise(rows, columns, chosen, run=run))
    return result if details else distances_of(result)


def _saved_bounds(
    saved: Any, graphs: Collection, metric: Metric, space: Space[Any], notes: list[str]
) -> tuple[Floats, Floats] | None:
    fingerprint, lower, upper = saved_matrix(saved)
    alone = metric.without_last(graphs).space(graphs, [])
    if alone.fingerprint(len(graphs)) != fingerprint:
        raise InputError("the saved matrix is of other graphs or options (the metric, and all that defines it)")
    if (reason := space.why_unlike(alone)) is None:
        return lower, upper
    notes.append(assumed("saved_matrix_ignored", f"{reason}, so the saved matrix was not used"))
    return None


def nearest(
    query: Any,
    graphs: Any,
    k: int | None = None,
    *,
    within: float | None = None,
    saved: Any = None,
    metric: str = "convex",
    molecules: bool = False,
    node_label: str | None = None,
    edge_label: str | None = None,
    costs: Any = None,
    effort: float = 1.0,
    random_seed: int = 0,
    p: float = 2,
    lam: float = 0.0,
    features: Any = None,
    support: str = "all",
    labels: Any = None,
    matrix: str = "adjacency",
    weight: str | bool | None = None,
    directed: bool | None = None,
    layers: str | bool | None = None,
    layer_weights: Any = None,
    tol: float = 1e-3,
    max_iter: int | None = MAX_ITER,
    time_limit: float | None = None,
    engine: str = "auto",
    master: str | None = None,
    partitions: int | None = None,
    threads: int | None = None,
    progress: Callable[[int, int], object] | None = None,
) -> Neighbours:
    """The k graphs of a collection nearest to a query: those of `pairwise([query], graphs)`, up to ties.

    Parameters
    ----------
    query : graph or str
        As for `edit_distance`, or the name of one of the `graphs`.
    graphs : collection
        As for `pairwise`.
    k : int, optional
        5 by default, or with `within` all.
    within : float, optional
        Only graphs up to this distance. One whose interval holds it is among them, with a note.
    saved : path or PairwiseResult, optional
        The collection's own matrix under the same options, to rule graphs out by.
    features, labels : str or sequence, optional
        A name, or one array for each graph, with the query's last.
    p, lam, support, matrix, weight, directed, layers, layer_weights, tol, max_iter, time_limit
        As for `pairwise`.
    metric, molecules, node_label, edge_label, costs, effort, random_seed, engine, master, partitions, threads, progress
        As for `pairwise`.

    Returns
    -------
    list of Neighbour
        Nearest first. The list is also a result, with `iterations`, `status`, `notes`, `to_frame` and the rest.

    Examples
    --------
    >>> import networkx as nx
    >>> import graphmatch_spark as gm
    >>> [found.name for found in gm.nearest(nx.complete_graph(13), "data/shapes", k=1)]
    ['clique.csv']
    """
    given = locals()
    chosen, reading = Metric.of(given), Reading.of(given)
    limits = _search_limits(k, within)
    with running(chosen.settings) as run:
        collection = load_collection(graphs, reading)
        graph = _member(query, collection) or load_graph(query, "the query", reading, master)
        found = _search(graph, collection, limits, saved, chosen)
        found.seconds = run.seconds
        asked = {"k": None if limits[0] == sys.maxsize else limits[0], "within": None if within is None else limits[1]}
        found._about = {"query": graph.source, "options": chosen.summary() | asked}
        return run.conclude(found)


def _member(query: Any, collection: Collection) -> Graph | None:
    """The one of that name, unless a file has it too."""
    from ...reading.files import member_named

    is_name = isinstance(query, str) and not os.path.exists(query)
    return collection[place] if is_name and (place := member_named(query, collection.names)) is not None else None


def _search_limits(k: Any, within: Any) -> tuple[int, float]:
    count = whole_option("k", k, 1) if k is not None else 5 if within is None else sys.maxsize
    return count, math.inf if within is None else real_option("within", within, 0, infinite_ok=True)


def _search(query: Graph, collection: Collection, limits: tuple[int, float], saved: Any, metric: Metric) -> Neighbours:
    settings = metric.settings
    notes: list[str] = []
    space = metric.space([*collection, query], notes)
    known = None if saved is None else _saved_bounds(saved, collection, metric, space, notes)

    def on_spark(pairs: Ints, cutoff: float) -> Any:
        return np.concatenate(list(solve_on_spark(space, pairs, settings.master, settings.partitions, cutoff)))

    solve_wave, wave = (on_spark, _SPARK_WAVE) if settings.engine == "spark" else (space.solve_batch, 1)
    search = NearestSearch(space, *limits, known)
    warn_of(notes)
    with interruptible():
        status = search.go(solve_wave, wave, settings.progress)
    best = search.best
    if status is Status.INTERRUPTED:
        notes.append(
            Note(
                "cut_short",
                f"the search was interrupted, so {search.waiting.sum():,} more graphs could still be nearer",
            )
        )
    elif rivals := [collection[j].source for j in search.rivals()["j"]]:
        notes.append(
            Note(
                "undecided",
                f"{len(rivals)} other graphs may be nearer than these, by their intervals: {listing(rivals)}",
            )
        )
    if unsure := [collection[j].source for j in best["j"][best["upper"] > limits[1] * (1 + 1e-9)]]:
        notes.append(
            Note(
                "undecided",
                f"{len(unsure)} of these may be further than {limits[1]:g}, by their intervals: {listing(unsure)}",
            )
        )
    drowned = best[best["status"] == STATUSES.index(Status.PRECISION_LIMIT)]
    notes += _precision_notes(drowned["lower"], drowned["upper"])
    found = Neighbours(
        Neighbour(j, collection[j].source, upper, lower) for j, upper, lower in best[["j", "upper", "lower"]].tolist()
    )
    found.iterations = search.iterations
    found.notes = notes
    found.status = status
    return found
