"""The public function `pairwise`, and the solving of a matrix of distances."""

import math
import os
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...graph.graph import Collection, Graph
from ...io.groups import load_with_groups
from ...io.loading import load_collection
from ...numerics import Floats
from ...runtime.errors import listing
from ...runtime.interrupts import current_interrupt
from ...runtime.machine import working_clock
from ...runtime.notes import Note, counted, warn_of
from ...runtime.options import MAX_ITER, ReadOptions, Settings
from ...runtime.run import Run, running
from ...runtime.status import Status
from ...search.metric_space import ROUNDING, STATUSES, MetricSpace
from ...search.on_gpu import notes_on_gpu
from ...search.pairwise import BoundsMatrix, PairStore
from ...search.prepared import Metric
from .result import PairwiseResult
from .searches import precision_notes, search_limits
from .tiling import collection_inputs, stays_on_spark


def _matrix_space(
    rows: Collection,
    columns: Collection | None,
    metric: Metric,
    padded_as: slice,
    padded_by: Sequence[Graph],
    notes: list[str],
) -> MetricSpace[Any]:
    """Prepare the rows and then the columns. The graphs in `padded_by` take part in the padding alone."""
    count = len(rows) + len(columns or ())
    sides = slice(len(rows)), slice(0 if columns is None else len(rows), count)
    space = metric.space([*rows, *(columns or ()), *padded_by], notes, padded_as, sides)
    space.members = dict(enumerate(space.listed()[:count]))
    return space


def _resume(bounds: BoundsMatrix, fingerprint: str, settings: Settings, notes: list[str]) -> PairStore | None:
    """Open the checkpoint, if the settings name one, and take over the pairs that it has."""
    if settings.checkpoint is None:
        return None
    store = PairStore(settings, fingerprint, notes)
    bounds.take_saved(store.load(strict=settings.resume))
    if settings.resume or bounds.resumed:
        notes.append(Note("resumed", f"resumed with {counted(bounds.resumed, 'pair')} already solved"))
    return store


def _notes_on_matrix(bounds: BoundsMatrix, missed: Any, within: float | None) -> list[str]:
    """Return notes on the entries that are only lower bounds, and on those that rounding kept open."""
    notes: list[str] = []
    if past := np.count_nonzero(bounds.is_past_within):
        text = f"{counted(past, 'entry', 'is')} past {within:g}, where the matrix has only lower bounds"
        notes.append(Note("past_within", text))
    is_imprecise = missed & (bounds.status == STATUSES.index(Status.PRECISION_LIMIT))
    return notes + precision_notes(bounds.lower[is_imprecise], bounds.upper[is_imprecise])


def solve_pairwise(
    graphs: Collection,
    other: Collection | None,
    metric: Metric,
    padded_as: slice = slice(None),
    run: Run | None = None,
    padded_by: Sequence[Graph] = (),
    within: float | None = None,
) -> PairwiseResult:
    """Compute the distances from `graphs` to `other`, or among `graphs`, under a settled metric.

    With `graphs`, `other` and `padded_by` laid end to end, the padding is that of the slice `padded_as`. If the caller
    gives its `run`, the notes become warnings before the work starts, and the run holds the saved pairs.
    """
    started, settings, notes = working_clock(), metric.settings, list[str]()
    space = _matrix_space(graphs, other, metric, padded_as, padded_by, notes)
    space.within = math.inf if within is None else within * (1 + ROUNDING)
    if run is not None:
        warn_of(notes)

    fingerprint = space.fingerprint(len(graphs))
    bounds = BoundsMatrix(space, len(graphs))
    store = _resume(bounds, fingerprint, settings, notes)
    if settings.engine == "gpu":
        notes += notes_on_gpu(space, bounds.pairs(~bounds.done))
    finished = bounds.fill(Run(settings, current_interrupt()).untimed(), store)
    missed = bounds.missed()
    if run is not None and not missed.any():
        run.checkpoint = store

    names, columns = graphs.names, (other or graphs).names
    notes += _notes_on_matrix(bounds, missed, within)
    return PairwiseResult(
        distances=np.where(bounds.is_past_within, bounds.lower, bounds.upper),
        lower_bounds=bounds.lower,
        names=names,
        other_names=None if other is None else columns,
        unconverged=[(names[i], columns[j]) for i, j in np.argwhere(missed)],
        status=STATUSES[bounds.status[missed].max(initial=0)] if finished else Status.INTERRUPTED,
        pairs=int(bounds.wanted.sum()),
        resumed_pairs=bounds.resumed,
        iterations=bounds.iterations,
        seconds=working_clock() - started,
        engine=settings.engine,
        notes=notes,
        _classes=graphs.classes,
        _fingerprint=fingerprint,
        _options=metric.summary() | ({} if within is None else {"within": within}),
    )


def at_own_positions(matrix: Floats, rows: Collection, columns: Collection) -> Floats:
    """Spread out a matrix of the readable graphs, with NaN for the others."""
    if matrix.shape == (shape := (len(rows), len(columns))):
        return matrix
    whole = np.full(shape, np.nan)
    whole[np.ix_(rows._readable, columns._readable)] = matrix
    return whole


def _solve_readable(
    rows: Collection, other: Collection | None, metric: Metric, run: Run, within: float | None
) -> PairwiseResult:
    """Solve the pairs of the graphs that could be read, and give the others rows and columns of NaN."""
    sides = [side._at(side._readable) for side in (rows, other) if side is not None]
    result = solve_pairwise(
        sides[0], None if other is None else sides[1], metric.settled(*sides), run=run, within=within
    )
    return replace(
        result,
        distances=at_own_positions(result.distances, rows, other or rows),
        lower_bounds=at_own_positions(result.lower_bounds, rows, other or rows),
        names=rows.names,
        other_names=None if other is None else other.names,
        notes=[*run.notes, *result.notes],
        _classes=rows.classes,
        _typed_ids=[None if side._rows is None else side._rows[0] for side in (rows, other or rows)],
    )


def distances_of(result: PairwiseResult) -> Floats:
    """Return the bare matrix. It has no status, so an interruption is raised and a missed tolerance is a warning."""
    if result.status is Status.INTERRUPTED:
        raise KeyboardInterrupt
    if result.unconverged:
        warnings.warn(
            f"{counted(len(result.unconverged), 'pair')} missed the tolerance: {listing(result.unconverged)}",
            stacklevel=3,
        )
    return result.distances


def pairwise(
    graphs: Any,
    other: Any = None,
    *,
    by: str | None = None,
    nodes: Any = None,
    groups: Any = None,
    within: float | None = None,
    metric: str | None = None,
    molecules: bool = False,
    node_label: str | bool | None = None,
    edge_label: str | bool | None = None,
    costs: Any = None,
    effort: float = 1.0,
    random_seed: int = 0,
    p: float = 2,
    lam: float | None = None,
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
    """Compute all the distances within a collection of graphs, or between two.

    For the convex metric all the graphs are padded to the same size, which makes it a pseudometric on them. So an
    entry can differ from `distance` on that pair alone.

    Parameters
    ----------
    graphs, other : collection
        A folder of graph files, a TU data set's folder, a file of several, or a sequence or dict of graphs; or
        molecules in a list, a Series or a table's SMILES column. `other` gives the columns.
    by, nodes
        For one table of all the graphs, as in `read_collection`. For two tables, `nodes` is a pair. A Spark DataFrame
        stays on Spark under that engine, or if it is large.
    groups : sequence, dict, table or str, optional
        Each graph's group, as for `compare_groups`. The figures are coloured by it.
    metric : {"convex", "edit", "mces"}, optional
        "convex", the default, is that of `distance`. "edit" is that of `edit_distance`, from the row's graph to the
        column's. "mces" counts the edges of both graphs that lie outside their largest common subgraph, where a
        molecule's bonds count by their order.
    within : float, optional
        Past this distance an entry is only a lower bound, which is far quicker to find.
    details : bool
        Whether to return a PairwiseResult, which has the lower bounds too, and the long table "pairs".
    node_label, edge_label : str or False, optional
        Labels, as for `distance` and `edit_distance`. Declared labels count if `graphs` and `other` both have some.
    molecules : bool
        Short for the label "label" of both nodes and edges. The default metric is then "edit".
    costs, effort, random_seed
        For the metrics edit and mces, as in `edit_distance`. Only edit takes costs.
    p, lam, support, matrix, layer_weights
        For the convex metric, as in `distance`.
    features, labels : str or sequence, optional
        For the convex metric: a name, or one array for each graph, first those of `graphs` and then those of `other`.
    weight, directed, layers
        How the graphs are read, as for `distance`.
    tol, max_iter, time_limit
        When each pair stops, as for `distance`.
    engine, master, partitions, threads
        Where it runs, as for `distance`. `partitions` is the number of tasks at a time on Spark.
    checkpoint, resume : path, bool
        A folder in which finished pairs are saved, and whether to skip those.
    progress : callable, optional
        Called with the number of pairs finished and their total.

    Returns
    -------
    numpy.ndarray or PairwiseResult
        len(graphs) × len(graphs) distances, or len(graphs) × len(other). Those of an unreadable molecule are NaN.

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
    chosen_metric, reading = Metric.of(given), ReadOptions.of(given)
    within = None if within is None else search_limits(None, within).within
    with running(chosen_metric.settings, has_gpu_engine=True) as run:
        inputs = collection_inputs(graphs, other, given, run)
        if stays_on_spark(inputs, chosen_metric, run, "colouring by groups" * (groups is not None)):
            from .distributed import pairwise_on_spark

            result = pairwise_on_spark(
                inputs[0], None if other is None else inputs[1], within, chosen_metric, reading, run
            )
        else:
            value, table = inputs[0].value, inputs[0].options
            rows = load_with_groups(partial(load_collection, value, reading), value, table, groups)
            columns = [load_collection(own.value, reading, own.options) for own in inputs[1:]]
            result = _solve_readable(rows, next(iter(columns), None), chosen_metric, run, within)
        run.conclude(result)
    return result if details else distances_of(result)
