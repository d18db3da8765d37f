"""The public functions `nearest`, `neighbours` and `containing`."""

import os
from collections.abc import Callable
from typing import Any

from ...graph.graph import Collection, Graph
from ...io.loading import load_collection, load_graph
from ...runtime.errors import InputError
from ...runtime.notes import assumed
from ...runtime.options import MAX_ITER, ReadOptions, Settings
from ...runtime.run import running
from ...runtime.storage.reading_version import KEY, notes_on_version, reading_version_in
from ...runtime.uris import is_smiles, is_smiles_or_smarts, is_uri
from ...search.prepared import LABEL_OPTIONS, Metric, PreparedCollection
from ..index.result import index_in
from .api import at_own_positions
from .hit_tables import holder_table, neighbour_table
from .result import Neighbours, PairwiseResult, saved_matrix
from .searches import SavedBounds, search_for_pattern, search_limits, search_many, search_one
from .tiling import CollectionInput, collection_inputs, stays_on_spark


class _DefaultLimit(int):
    """The default of `max_iter` where a call must be able to tell it from a given value. None would mean no limit."""


_DEFAULT_MAX_ITER = _DefaultLimit(MAX_ITER)


def _what_was_given(arguments: dict[str, Any]) -> dict[str, Any]:
    """Return the arguments that a caller gave, since an index has its own values for the others."""
    given = {name: value for name, value in arguments.items() if value is not None and name != "max_iter"}
    is_default = arguments.get("max_iter", _DEFAULT_MAX_ITER) is _DEFAULT_MAX_ITER
    return given if is_default else given | {"max_iter": arguments["max_iter"]}


def _of_one_query(query: Any, saved: Any) -> str:
    """Return what a search for one query has that needs the graphs on the driver, or an empty text."""
    is_name = isinstance(query, str) and not (os.path.exists(query) or is_uri(query) or is_smiles(query))
    return "a saved matrix" if saved is not None else "a query by its name" * is_name


def _saved_bounds(
    saved: PairwiseResult, graphs: Collection, query: Graph, metric: Metric, notes: list[str]
) -> SavedBounds | None:
    """Return the bounds of the collection's saved matrix, if they can serve for the triangle inequality.

    A matrix of other graphs or options is refused. One that only this query makes useless is left out, with a note.
    """
    readable = graphs._at(graphs._readable)
    alone, together = metric.without_last(readable).settled(readable), metric.settled([query], readable)
    part = alone.space(readable, [])
    if part.fingerprint(len(readable)) != saved._fingerprint:
        raise InputError("the saved matrix is of other graphs or options (the metric, and all that defines it)")
    whole = together.space([*readable, query], [])
    reason = whole.why_not_comparable(part)
    if any(getattr(alone.labelling, name) and not getattr(together.labelling, name) for name in LABEL_OPTIONS):
        reason = "the query lacks the labels that the saved matrix compared"
    if reason is None and not whole.has_triangle_inequality:
        reason = "these costs are not known to obey the triangle inequality"
    if reason is None:
        lower, upper = (at_own_positions(matrix, graphs, graphs) for matrix in saved._known_bounds)
        return lower, upper
    notes.append(assumed("saved_matrix_ignored", f"{reason}, so the saved matrix was not used"))
    return None


def _prepared_collection(graphs: CollectionInput, given: dict[str, Any]) -> PreparedCollection:
    """Return an index as it stands, or else read and prepare a collection, under a call's arguments."""
    if (index := index_in(graphs.value)) is not None:
        return index._prepared_for(given)
    metric, reading = Metric.of(given), ReadOptions.of(given)
    return PreparedCollection.of(load_collection(graphs.value, reading, graphs.options), metric, reading)


def nearest(
    query: Any,
    graphs: Any,
    k: int | None = None,
    *,
    by: str | None = None,
    nodes: Any = None,
    within: float | None = None,
    saved: Any = None,
    metric: str | None = None,
    molecules: bool = False,
    node_label: str | bool | None = None,
    edge_label: str | bool | None = None,
    costs: Any = None,
    effort: float | None = None,
    random_seed: int | None = None,
    p: float | None = None,
    lam: float | None = None,
    features: Any = None,
    support: str | None = None,
    labels: Any = None,
    matrix: str | None = None,
    weight: str | bool | None = None,
    directed: bool | None = None,
    layers: str | bool | None = None,
    layer_weights: Any = None,
    tol: float | None = None,
    max_iter: int | None = _DEFAULT_MAX_ITER,
    time_limit: float | None = None,
    engine: str = "auto",
    master: str | None = None,
    partitions: int | None = None,
    threads: int | None = None,
    progress: Callable[[int, int], object] | None = None,
) -> Neighbours:
    """Find the k graphs of a collection nearest to a query: those of `pairwise([query], graphs)`, up to ties.

    Parameters
    ----------
    query : graph or str
        As for `edit_distance`, or the name of one of the `graphs`.
    graphs : collection
        As for `pairwise`; or an Index or its folder. An option that is not given is that of the index, or else the
        default of `pairwise`. One that would change an index's metric is refused.
    by, nodes
        For one table of all the graphs, as in `pairwise`.
    k : int, optional
        5 by default, or with `within` all.
    within : float, optional
        Only graphs up to this distance. One whose interval holds it is among them, with a note.
    metric : {"convex", "edit", "mces"}, optional
        As for `pairwise`.
    saved : path or PairwiseResult, optional
        The collection's own matrix under the same options, to rule graphs out by.
    node_label, edge_label, molecules
        Labels, as for `pairwise`.
    costs, effort, random_seed
        For the metrics edit and mces, as in `pairwise`.
    p, lam, support, matrix, layer_weights
        For the convex metric, as in `pairwise`.
    features, labels : str or sequence, optional
        For the convex metric: a name, or one array for each graph, with the query's last.
    weight, directed, layers
        How the graphs are read, as for `pairwise`.
    tol, max_iter, time_limit
        When each pair stops, as for `pairwise`.
    engine, master, partitions, threads, progress
        Where it runs and what it reports, as for `pairwise`.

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
    given = _what_was_given(locals())
    limits = search_limits(k, within)
    with running(Settings.of(given), has_gpu_engine=True) as run:
        (library,) = collection_inputs(graphs, None, given, run)
        if library.is_frame and stays_on_spark([library], chosen := Metric.of(given), run, _of_one_query(query, saved)):
            from .distributed import nearest_on_spark

            graph = load_graph(query, "the query", reading := ReadOptions.of(given))
            return run.conclude(nearest_on_spark(graph, library, limits, chosen, reading, run))
        if saved is not None:
            saved = saved_matrix(saved)
            given[KEY] = reading_version_in(saved._options)
            run.notes += notes_on_version(given[KEY])
        prepared = _prepared_collection(library, given)
        graph = prepared.read_query(query)
        bounds = None
        if saved is not None and prepared.graphs is not None:
            bounds = _saved_bounds(saved, prepared.graphs, graph, prepared.metric, run.notes)
        elif saved is not None:
            raise InputError("an index needs no saved matrix: give one or the other")
        return run.conclude(search_one(prepared, graph, limits, run, bounds))


def neighbours(
    graphs: Any,
    queries: Any = None,
    k: int | None = None,
    *,
    by: str | None = None,
    nodes: Any = None,
    carry: Any = None,
    within: float | None = None,
    metric: str | None = None,
    molecules: bool = False,
    node_label: str | bool | None = None,
    edge_label: str | bool | None = None,
    costs: Any = None,
    effort: float | None = None,
    random_seed: int | None = None,
    p: float | None = None,
    lam: float | None = None,
    features: Any = None,
    support: str | None = None,
    labels: Any = None,
    matrix: str | None = None,
    weight: str | bool | None = None,
    directed: bool | None = None,
    layers: str | bool | None = None,
    layer_weights: Any = None,
    tol: float | None = None,
    max_iter: int | None = _DEFAULT_MAX_ITER,
    time_limit: float | None = None,
    engine: str = "auto",
    master: str | None = None,
    partitions: int | None = None,
    threads: int | None = None,
    progress: Callable[[int, int], object] | None = None,
) -> Any:
    """Find the k nearest graphs to each of many queries, or all the pairs within a distance, with no matrix.

    A Spark DataFrame stays on Spark under that engine, or if it is large. That works on Spark Connect too.

    Parameters
    ----------
    graphs : collection
        The library, as for `nearest`.
    queries : collection, optional
        By default each graph of the library is one, and is not its own neighbour. Without a k each pair then stands
        once, under its earlier graph, unless the costs may differ by direction.
    k : int, optional
        5 by default, or with `within` all.
    within : float, optional
        Only graphs up to this distance. One whose interval holds it is among them, with a note.
    by, nodes
        For one table of all the graphs, as in `pairwise`.
    carry : list of str, optional
        Columns of the library's table that have one value for each graph. Each hit gets its graph's.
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
        When each pair stops, as for `pairwise`.
    engine, master, partitions, threads, progress
        Where it runs and what it reports, as for `pairwise`.

    Returns
    -------
    NeighbourTable, or list of lists of Neighbour
        A table of graphs gives the former, whose `to_frame()` and `to_spark()` have query, name, distance and
        lower_bound, with the ids in their own types. Any other collection gives a list for each query, which is also
        a result.

    Examples
    --------
    >>> import pandas as pd
    >>> import graphmatch_spark as gm
    >>> edges = pd.DataFrame({"graph_id": [7, 7, 8, 8, 8, 9], "src": [1, 2, 1, 2, 3, 1], "dst": [2, 3, 2, 3, 1, 2]})
    >>> gm.neighbours(edges, by="graph_id", metric="edit", within=1).to_frame()
       query  name  distance  lower_bound
    0      7     8       1.0          1.0
    """
    given = _what_was_given(locals())
    limits = search_limits(k, within)
    with running(Settings.of(given), has_gpu_engine=True) as run:
        library, *others = inputs = collection_inputs(graphs, queries, given, run)
        if any(own.is_frame for own in inputs):
            reason = "an index" * (index_in(graphs) is not None)
            reason = reason or "carrying columns of a table that is not on Spark" * bool(
                library.options.carry and not library.is_frame
            )
            if stays_on_spark(inputs, chosen := Metric.of({} if reason else given), run, reason):
                from .distributed import neighbours_on_spark

                found = neighbours_on_spark(
                    library, next(iter(others), None), limits, chosen, ReadOptions.of(given), run
                )
                return run.conclude(found)
        prepared = _prepared_collection(library, given)
        loaded = [load_collection(own.value, prepared.reading, own.options) for own in others]
        lists = search_many(prepared, next(iter(loaded), None), limits, run)
        lists.notes[:0] = run.notes
        sides = [prepared.graphs, *loaded]
        if all(side is None or side._rows is None for side in sides):
            return run.conclude(lists)
        rows = _rows_of(prepared.graphs, prepared.names)
        return run.conclude(neighbour_table(lists, (_rows_of(loaded[0], lists.queries) if loaded else rows)[0], rows))


def _rows_of(graphs: Collection | None, names: Any) -> Any:
    """Return an Arrow table of a collection's ids and carried columns. One that was no table has its names as ids."""
    import pyarrow as pa

    return pa.table({"id": list(names)}) if graphs is None or graphs._rows is None else graphs._rows


def containing(
    pattern: Any,
    graphs: Any,
    *,
    by: str | None = None,
    nodes: Any = None,
    carry: Any = None,
    induced: bool = False,
    molecules: bool = False,
    node_label: str | bool | None = None,
    edge_label: str | bool | None = None,
    weight: str | bool | None = None,
    directed: bool | None = None,
    time_limit: float | None = None,
    engine: str = "auto",
    master: str | None = None,
    partitions: int | None = None,
    threads: int | None = None,
    progress: Callable[[int, int], object] | None = None,
) -> Any:
    """Find the graphs of a collection in which `find` finds the pattern, each with one occurrence.

    Parameters
    ----------
    pattern : graph or str
        As for `find`.
    graphs : collection
        As for `nearest`.
    by, nodes, carry
        For one table of all the graphs, as in `neighbours`.
    induced, node_label, edge_label, molecules, weight, directed
        What counts as an occurrence, as for `find`.
    time_limit : float, optional
        For the whole search. On Spark it is for each task.
    engine, master, partitions, threads, progress
        Where it runs and what it reports. Only a table that Spark reads is searched there.

    Returns
    -------
    HolderTable, or list of Holder
        A table of graphs gives the former, whose `to_frame()` and `to_spark()` have the ids in the column name. The
        list is also a result.

    Examples
    --------
    >>> import networkx as nx
    >>> import graphmatch_spark as gm
    >>> [found.name for found in gm.containing(nx.complete_graph(5), "data/shapes")]
    ['clique.csv']
    """
    given = _what_was_given(locals())
    with running(Settings.of(given)) as run:
        (library,) = collection_inputs(graphs, None, given, run)
        reading = ReadOptions.of(given)
        if stays_on_spark([library], metric := Metric.of(given | {"metric": "edit"}), run):
            from .distributed import containing_on_spark

            is_text = isinstance(pattern, str) and is_smiles_or_smarts(pattern) and not os.path.exists(pattern)
            is_molecule = type(pattern).__module__.startswith("rdkit")
            pattern = pattern if is_text or is_molecule else load_graph(pattern, "the pattern", reading)
            return run.conclude(containing_on_spark(pattern, library, bool(induced), metric, reading, run))
        if (index := index_in(graphs)) is None:
            prepared: Any = _prepared_collection(library, given | {"metric": "edit"})
        else:
            prepared = index._prepared_for_patterns(given)
        holders = search_for_pattern(prepared, pattern, bool(induced), run)
        holders.notes[:0] = run.notes
        rows = None if prepared.graphs is None else prepared.graphs._rows
        return run.conclude(holders if rows is None else holder_table(holders, rows))
