"""The public function `embed`: a map of a collection that is too large for all its distances."""

import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...graph.graph import Collection, shared_notes
from ...io.groups import load_with_groups
from ...io.loading import load_collection, load_each
from ...numerics import Floats, Ints
from ...runtime.errors import InputError
from ...runtime.machine import require_memory
from ...runtime.notes import Note, counted, warn_of
from ...runtime.options import MAX_ITER, EditOptions, ReadOptions, TableOptions, whole_option
from ...runtime.run import Run, running
from ...runtime.status import Status
from ...search.landmarks import LandmarkScaling, choose_landmarks, relative_error
from ...search.prepared import Metric
from ..collections.api import distances_of, solve_pairwise
from .result import Embedding

# The lower bound closes more slowly than the upper one, so at this gap the distances are off by only a tenth of the
# map's own error.
_TOLERANCE = 0.05
# The number of graphs on each side of a sample of pairs.
_SAMPLED = 24
# This covers a distance's bounds and state while it is measured, and the tables that place the graphs.
_BYTES_A_DISTANCE = 160


def embed(
    graphs: Any,
    landmarks: int = 32,
    dimensions: int | None = None,
    *,
    by: str | None = None,
    nodes: Any = None,
    groups: Any = None,
    metric: str | None = None,
    molecules: bool = False,
    node_label: str | bool | None = None,
    edge_label: str | bool | None = None,
    costs: Any = None,
    effort: float = 1.0,
    random_seed: int = 0,
    p: float = 2,
    lam: float | None = None,
    features: str | None = None,
    support: str = "all",
    labels: str | None = None,
    matrix: str = "adjacency",
    weight: str | bool | None = None,
    directed: bool | None = None,
    layers: str | bool | None = None,
    layer_weights: Any = None,
    tol: float | None = None,
    max_iter: int | None = MAX_ITER,
    time_limit: float | None = None,
    engine: str = "auto",
    master: str | None = None,
    partitions: int | None = None,
    threads: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    resume: bool = False,
    progress: Callable[[int, int], object] | None = None,
) -> Embedding:
    """Compute coordinates for N graphs from only N × landmarks distances. They are estimates, and are not certified.

    Parameters
    ----------
    graphs : collection
        As for `pairwise`.
    by, nodes
        For one table of all the graphs, as in `read_collection`.
    groups : sequence, dict, table or str, optional
        Each graph's group, as for `compare_groups`. The figures are coloured by it.
    landmarks : int
        How many graphs to measure all from. They are chosen by D-optimal design on degrees and eigenvalues.
    dimensions : int, optional
        By default, as many as give the least error on a sample of pairs.
    metric : {"convex", "edit", "mces"}, optional
        As for `pairwise`.
    node_label, edge_label, molecules
        Labels, as for `pairwise`.
    costs, effort, random_seed
        For the metrics edit and mces, as in `pairwise`.
    p, lam, support, matrix, layer_weights
        For the convex metric, as in `pairwise`.
    features, labels : str, optional
        For the convex metric. They must be names of attributes, so that they follow the graphs.
    weight, directed, layers
        How the graphs are read, as for `pairwise`.
    tol, max_iter, time_limit
        When each pair stops, as for `pairwise`. Here `tol` is 0.05 by default.
    engine, master, partitions, threads, checkpoint, resume, progress
        Where it runs and what it saves and reports, as for `pairwise`.

    Returns
    -------
    Embedding

    Examples
    --------
    >>> import graphmatch_spark as gm
    >>> found = gm.embed("data/shapes", landmarks=6, dimensions=2)
    >>> found.coordinates.shape, len(found.landmarks), found.transform(["data/shapes/tree1.csv"]).shape
    ((13, 2), 6, (1, 2))

    References
    ----------
    de Silva and Tenenbaum, "Sparse Multidimensional Scaling Using Landmark Points".
    """
    given = locals()
    chosen = _embedding_metric(given)
    reading = ReadOptions.of(given)
    with running(chosen.settings, has_gpu_engine=True) as run:
        load = partial(load_collection, graphs, reading)
        collection = load_with_groups(load, graphs, TableOptions.of(given), groups)
        return run.conclude(_solve_embedding(collection, landmarks, dimensions, chosen, reading, run))


def _embedding_metric(given: Mapping[str, Any]) -> Metric:
    """Return the metric of a call. The convex one has a looser default tolerance here than elsewhere."""
    default = {"tol": _TOLERANCE} if EditOptions.of(given).metric == "convex" else {}
    metric = Metric.of(default | {name: value for name, value in given.items() if name != "tol" or value is not None})
    metric.require_names()
    if metric.settings.tol >= _TOLERANCE:  # too few steps to pay for the spectral method's set-up
        metric.settings.method = "accelerated"
    return metric


def _between(rows: Collection, columns: Collection, whole: Collection, metric: Metric) -> Floats:
    """Return the distances between two sets of graphs, padded as the `whole` collection is."""
    return distances_of(solve_pairwise(rows, columns, metric, slice(len(rows), None), padded_by=whole))


def _transform(
    whole: Collection,
    landmarks: Ints,
    scaling: LandmarkScaling,
    dimensions: int,
    metric: Metric,
    reading: ReadOptions,
    new: Any,
) -> Floats:
    """Return the coordinates of `new` graphs on the map. This is `Embedding.transform`, and is pickled with it."""
    graphs = load_each(new, reading)
    metric = metric.settled(whole).settled(graphs, whole)
    warn_of([*shared_notes(graphs), *metric.notes])
    return scaling.place(_between(graphs, whole._at(landmarks), whole, metric), dimensions)


def _checked_sizes(graphs: int, landmarks: Any, dimensions: Any) -> tuple[int, int | None]:
    """Return the numbers of landmarks and of dimensions, after checking them against each other and the memory."""
    count = whole_option("landmarks", landmarks, 2)
    if dimensions is not None and (dimensions := whole_option("dimensions", dimensions, 1)) >= count:
        raise InputError(f"{count} landmarks span at most {count - 1} dimensions, not {dimensions}")
    needed = _BYTES_A_DISTANCE * graphs * min(count, graphs)
    require_memory(needed, f"a map from {counted(count, 'landmark')}", "use fewer")
    return count, dimensions


class _Validation(NamedTuple):
    """The number of dimensions that was chosen, and the map's error on so many `pairs`, or None if there were none."""

    dimensions: int
    error: float | None
    pairs: int
    was_interrupted: bool = False


def _validate(
    graphs: Collection,
    landmarks: Ints,
    to_landmarks: Floats,
    scaling: LandmarkScaling,
    choices: list[int],
    metric: Metric,
) -> _Validation:
    """Choose among the numbers of dimensions on one sample of pairs, and measure the map's error on another."""

    def errors_on(sample: Ints, dimensions: list[int]) -> list[float]:
        sides = np.array_split(sample, 2)
        distances = _between(graphs._at(sides[0]), graphs._at(sides[1]), graphs, metric)
        rows, columns = (to_landmarks[side] for side in sides)
        return [relative_error(scaling.place(rows, k), scaling.place(columns, k), distances) for k in dimensions]

    others = np.random.default_rng(0).permutation(np.setdiff1d(np.arange(len(graphs)), landmarks))[: 4 * _SAMPLED]
    chosen = choices[-1]
    try:
        if len(choices) > 1 and len(others) >= 8:
            tuning, others = np.array_split(others, 2)
            chosen = choices[int(np.argmin(errors_on(tuning, choices)))]
        others = others[: 2 * _SAMPLED]
        error = errors_on(others, [chosen])[0] if len(others) > 1 else None
    except KeyboardInterrupt:
        return _Validation(chosen, None, 0, was_interrupted=True)
    return _Validation(chosen, error, len(others) ** 2 // 4)


def _solve_embedding(
    collection: Collection, count: int, dimensions: int | None, metric: Metric, reading: ReadOptions, run: Run
) -> Embedding:
    """Choose landmarks, measure every readable graph against them, fit the scaling, and validate it."""
    graphs = collection._at(readable := collection._readable)
    metric = metric.settled(graphs)
    count, dimensions = _checked_sizes(len(graphs), count, dimensions)
    landmarks = choose_landmarks(graphs, count)

    measured = solve_pairwise(graphs, graphs._at(landmarks), metric, run=run)
    if measured.status is Status.INTERRUPTED:
        raise KeyboardInterrupt
    scaling = LandmarkScaling.of(measured.distances[landmarks])
    unsaved = replace(metric, settings=replace(metric.settings, checkpoint=None, resume=False, progress=None))
    choices = [dimensions] if dimensions else scaling.choices()
    validation = _validate(graphs, landmarks, measured.distances, scaling, choices, unsaved)

    notes = measured.notes
    if measured.unconverged:
        text = f"{counted(len(measured.unconverged), 'distance')} to the landmarks missed the tolerance"
        notes.append(Note("missed_tolerance", text))
    if validation.was_interrupted:
        notes.append(Note("cut_short", "the run was interrupted before the map's error was measured"))
    coordinates = np.full((len(collection), validation.dimensions), np.nan)
    coordinates[readable] = scaling.place(measured.distances, validation.dimensions)
    return Embedding(
        error=validation.error,
        status=Status.INTERRUPTED if validation.was_interrupted else measured.status,
        seconds=run.seconds,
        coordinates=coordinates,
        landmarks=readable[landmarks].tolist(),
        names=collection.names,
        notes=notes,
        _about={
            "sampled_pairs": validation.pairs,
            "iterations": measured.iterations,
            "engine": measured.engine,
            "classes": collection.classes,
            "options": measured._options,
        },
        _place=partial(_transform, graphs, landmarks, scaling, validation.dimensions, unsaved, reading),
    )
