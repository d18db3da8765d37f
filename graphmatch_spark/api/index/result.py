"""An index: a collection that is prepared once, and then answers many queries.

The options that define its metric are stored with it, and those of each later call are checked against them.
"""

import math
import os
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import deepcopy
from dataclasses import fields, replace
from typing import Any

import numpy as np

from ...ged.cost_model import Pricing
from ...graph.graph import LABEL, Collection, Graph, shared_notes
from ...io.loading import load_collection
from ...numerics import offsets, rows_of_entries
from ...results.loading import StoredResult
from ...results.result import DisplayBlock, Record, Result
from ...results.saving import RESULT, read_result
from ...results.tables import ResultTable
from ...results.wording import status_line
from ...runtime.errors import InputError
from ...runtime.machine import working_clock
from ...runtime.notes import counted, warn_of
from ...runtime.options import MAX_ITER, DistanceOptions, EditOptions, MatchOptions, ReadOptions, Settings, TableOptions
from ...runtime.run import running
from ...runtime.status import Status
from ...runtime.storage.folder import Folder
from ...runtime.storage.reading_version import KEY, READING_VERSION
from ...runtime.uris import is_uri
from ...search.catalogue import FILES, Catalogue, read_catalogue, write_catalogue
from ...search.prepared import (
    LABEL_OPTIONS,
    ConvexCollection,
    ConvexJoiner,
    LabelledCollection,
    Metric,
    PreparedCollection,
    contents_for,
)
from ..collections.result import Holders, NeighbourLists, Neighbours
from ..collections.searches import search_for_pattern, search_limits, search_many, search_one

# These fix the metric, so a search may repeat them but not change them.
_DEFINING = ("metric", "molecules", "node_label", "edge_label", "costs", "p", "lam", "features", "support", "labels",
            "matrix", "weight", "directed", "layers", "layer_weights")  # fmt: skip
# A search may choose these for itself.
_ADJUSTABLE = ("effort", "random_seed", "tol", "max_iter")
_OPTION_NAMES = {
    field.name
    for table in (EditOptions, DistanceOptions, ReadOptions, MatchOptions, Settings)
    for field in fields(table)
}
# What is stored in place of a cost that was a function.
_FUNCTION = "a function"
ProgressCallback = Callable[[int, int], object] | None
# Keeps adding and saving apart. All indexes share it, since one with a lock of its own could not be pickled.
_adding = threading.RLock()


def _options_to_store(options: dict[str, Any], pricing: Pricing | None, metric: Metric) -> dict[str, Any]:
    """Return an index's options as JSON can hold them. Tables of costs become lists of two labels and a cost."""
    stored = dict(options)
    if pricing is not None:
        rules = {name: _FUNCTION if rule.stored is None else rule.stored for name, rule in pricing.rules.items()}
        stored["costs"] = (metric.editing.costs or {}) | rules or None
    return stored | {"layer_weights": layer_weights_to_store(metric.options.layer_weights)}


def layer_weights_to_store(weights: Any) -> Any:
    """Return checked layer weights as JSON can hold them, whatever the types of the layers' names."""
    return weights and (list(weights.values()) if weights.in_order else {"by_name": list(weights.items())})


def layer_weights_from_stored(stored: Any) -> Any:
    """Undo `layer_weights_to_store`."""
    return dict(stored["by_name"]) if isinstance(stored, dict) else stored


def _copies_of_mutable(options: dict[str, Any]) -> dict[str, Any]:
    """Return copies of the options that the caller could change later. A function is not copied."""
    costs = options["costs"] and {
        name: cost if callable(cost) else deepcopy(cost) for name, cost in options["costs"].items()
    }
    return {"costs": costs, "layer_weights": deepcopy(options["layer_weights"])}


def _number(value: Any) -> Any:
    """Undo the spelling of infinity in JSON."""
    return math.inf if value == "inf" else value


def _options_from_stored(stored: dict[str, Any]) -> dict[str, Any]:
    """Return the options that `_options_to_store` wrote, in the form in which a caller gives them."""
    options: dict[str, Any] = {KEY: 1} | stored | {"p": _number(stored["p"])}
    if costs := stored["costs"]:
        tables = {name: cost for name, cost in costs.items() if isinstance(cost, list)}
        options["costs"] = {name: _number(cost) for name, cost in costs.items()}
        options["costs"] |= {name: {(x, y): _number(cost) for x, y, cost in rows} for name, rows in tables.items()}
    return options | {"layer_weights": layer_weights_from_stored(stored["layer_weights"])}


def _options_for_call(options: dict[str, Any], given: Mapping[str, Any], settled: Metric) -> dict[str, Any]:
    """Return the index's options with a call's limits and engine. One that would change the metric is refused.

    `given` must hold only what the caller gave. It may name what the index chose for itself, which `settled` has.
    """
    chosen = {name: value for name, value in given.items() if name in _OPTION_NAMES and name != KEY}
    if not chosen.get("molecules"):  # it is only a shorthand, so False asks for nothing
        chosen.pop("molecules", None)
    in_effect = options | {name: getattr(settled.labelling, name) for name in LABEL_OPTIONS}
    # Without a metric beside it, `molecules` asks for an edit distance too.
    has_molecule_labels = in_effect["node_label"] == in_effect["edge_label"] == LABEL
    in_effect["molecules"] = has_molecule_labels and (settled.is_edit or "metric" in chosen)
    in_effect["metric"], in_effect["lam"] = settled.editing.metric, settled.options.lam or 0
    for name in _DEFINING:
        value = chosen.pop(name, None)
        if value is not None and not (_are_equal(value, options[name]) or _are_equal(value, in_effect[name])):
            raise InputError(
                f"the index was built with {name} = {in_effect[name]!r:.80}, and not {value!r:.80}: "
                "leave that option out, or build another index"
            )
    return options | chosen


def _are_equal(given: Any, built: Any) -> bool:
    """Return whether a call's option is the one that the index was built with. Arrays are equal only to themselves."""
    try:
        return bool(given is built or given == built or (isinstance(given, list | tuple) and ",".join(given) == built))
    except (TypeError, ValueError):
        return False


class Index(Result):
    """A collection that is prepared for searching. `save` writes it, and `graphmatch_spark.load` opens it at once.

    `len(index)` counts its graphs, `index.names` names them, and `index[k]` gives one back as a Graph.

    Parameters
    ----------
    graphs : collection or Index
        As for `pairwise`. Another index gives its graphs, with the labels that it kept.
    by, nodes
        For one table of all the graphs, as in `read_collection`.
    metric : {"edit", "mces", "convex"}
        As for `pairwise`. The first two have filters that rule most graphs out unseen.
    node_label, edge_label, molecules
        Labels, as for `pairwise`.
    costs, effort, random_seed
        For the metrics edit and mces, as in `edit_distance`. A cost that is a function cannot be saved.
    p, lam, support, matrix, layer_weights, tol, max_iter
        For the convex metric, as in `pairwise`.
    features, labels : str, optional
        For the convex metric. They must be names of attributes, so that they follow the graphs.
    weight, directed, layers
        How the graphs are read, as for `pairwise`.

    Examples
    --------
    >>> import networkx as nx
    >>> import graphmatch_spark as gm
    >>> index = gm.Index({"path": nx.path_graph(5), "ring": nx.cycle_graph(5), "full": nx.complete_graph(5)})
    >>> [(found.name, found.distance) for found in index.nearest(nx.cycle_graph(6), within=3)]
    [('path', 3.0)]
    >>> [found.name for found in index.containing(nx.cycle_graph(5))]
    ['ring', 'full']
    """

    status = Status.PREPARED
    notes: list[str]
    seconds: float

    _kind = "index"
    _files = {"graphs.csv": rb"name,nodes,edges\n", **dict.fromkeys(FILES)}
    _recorded = ("status", "seconds", "notes")
    _drawn_by = "IndexDrawings"
    # The costs of an edit distance, or the prepared graphs of the convex one. Each is made on first use.
    _pricing: Pricing | None = None
    _joiner: ConvexJoiner | None = None
    # For an index that was loaded: the check that its files have yet to pass, and its options as they were stored.
    _check: Callable[[], None] | None = None
    _as_stored: dict[str, Any]

    def __init__(
        self,
        graphs: Any,
        metric: str = "edit",
        node_label: str | Sequence[str] | bool | None = None,
        edge_label: str | bool | None = None,
        *,
        by: str | None = None,
        nodes: Any = None,
        molecules: bool = False,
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
        tol: float = 1e-3,
        max_iter: int | None = MAX_ITER,
    ) -> None:
        given, started = locals(), working_clock()
        self._options: dict[str, Any] = {name: given[name] for name in (*_DEFINING, *_ADJUSTABLE)}
        self._options[KEY] = READING_VERSION
        chosen = Metric.of(self._options)
        chosen.require_names()
        loaded = self._read(graphs, TableOptions.of(given))
        self._options |= {name: getattr(chosen.editing, name) for name in ("metric", "molecules", *LABEL_OPTIONS)}
        self._options |= _copies_of_mutable(self._options)
        self.notes, self.seconds = [], 0.0
        self._extend(loaded, None, started)

    def __getstate__(self) -> dict[str, Any]:
        self._checked_catalogue()
        return vars(self)

    def _read(self, graphs: Any, table: TableOptions) -> Collection:
        """Read a collection as this index reads its graphs, or take those of another index."""
        other = index_in(graphs)
        return (
            load_collection(graphs, ReadOptions.of(self._options), table) if other is None else Collection(list(other))
        )

    def _extend(self, graphs: Collection, before: Catalogue | None, started: float) -> None:
        """Replace the catalogue by one with these graphs after those `before`. If any is refused, nothing changes."""
        metric, notes = Metric.of(self._options), list[str]()
        settled = metric.settled(graphs)
        if metric.is_edit:
            notes += [*shared_notes(graphs), *settled.notes]
            if before is None:
                self._pricing = Pricing(metric.editing, notes)
        else:
            settled.space(graphs, notes)
        if before is not None:
            settled = metric.settled([before.outline, *graphs])
        self._catalogue = Catalogue.of(graphs, contents_for(metric, settled), notes, before)
        self._joiner = self._stored = None
        self.notes = list(dict.fromkeys(self.notes + notes))
        self.seconds += working_clock() - started
        warn_of(notes)

    def add(self, graphs: Any, *, by: str | None = None, nodes: Any = None) -> None:
        """Put more graphs after the others: a collection, such as a list, a dict or a table. `save` stores them."""
        started, loaded = working_clock(), self._read(graphs, TableOptions(by=by, nodes=nodes))
        are_numbered = loaded._rows is None and loaded.names == list(map(str, range(len(loaded))))
        with _adding:
            if are_numbered and not isinstance(graphs, Mapping | str | os.PathLike):  # so go on with the numbers
                loaded = Collection(
                    [replace(graph, source=str(position)) for position, graph in enumerate(loaded, len(self))]
                )
            self._extend(loaded, self._checked_catalogue(), started)

    def _checked_catalogue(self) -> Catalogue:
        """Return the catalogue, after checking its files if this is the first use since it was loaded."""
        if (check := self._check) is not None:
            check()
            self._check = None
        return self._catalogue

    def __len__(self) -> int:
        return self._catalogue.library.size

    def __getitem__(self, position: int) -> Graph:
        return self._checked_catalogue().graph(range(len(self))[position])

    def __iter__(self) -> Iterator[Graph]:
        return map(self.__getitem__, range(len(self)))

    def __repr__(self) -> str:
        return f"<Index of {counted(len(self), 'graph')}, metric {self._options['metric']}>"

    @property
    def names(self) -> list[str]:
        """The name of each graph, in order."""
        return list(self._catalogue.names)

    def _settled_metric(self) -> Metric:
        """Return the index's metric with the labels that its own graphs call for."""
        return Metric.of(self._options).settled([self._catalogue.outline])

    def _prepared_for(self, given: Mapping[str, Any]) -> PreparedCollection:
        """Return the collection for a search by distance, under the limits and the engine that a call has given."""
        options, catalogue = _options_for_call(self._options, given, self._settled_metric()), self._checked_catalogue()
        metric, reading = Metric.of(options), ReadOptions.of(options)
        if not metric.is_edit:
            self._joiner = self._joiner or ConvexJoiner(list(self), metric)
            return ConvexCollection(metric, reading, catalogue.names, None, self._joiner)
        if functions := [
            name for name, rule in metric.editing.rules.items() if isinstance(rule, str) and rule == _FUNCTION
        ]:
            raise InputError(
                f"this index's cost {functions[0]} was a function, which cannot be saved: give it again, as in "
                "Index(loaded, node_label=..., edge_label=..., costs=...)"
            )
        self._pricing = self._pricing or Pricing(metric.editing, [])
        return LabelledCollection(metric, reading, None, catalogue, self._pricing)

    def _prepared_for_patterns(self, given: Mapping[str, Any]) -> LabelledCollection:
        """Return the collection for a search for a pattern, which takes the index's labels but not its metric."""
        options, catalogue = _options_for_call(self._options, given, self._settled_metric()), self._checked_catalogue()
        asked = {name: options[name] for name in ("weight", "directed", KEY, "node_label", "edge_label")}
        if options["metric"] == "convex":
            name = options["labels"] or self._settled_metric().options.node_label
            asked["node_label"] = options["labels"] or options["node_label"]
            catalogue = catalogue.for_patterns(name, has_weights=options[KEY] > 1)
        metric = Metric.of(asked | {"metric": "edit"})
        return LabelledCollection(metric, ReadOptions.of(asked), None, catalogue, Pricing(EditOptions(), []))

    def nearest(
        self,
        query: Any,
        k: int | None = None,
        within: float | None = None,
        *,
        time_limit: float | None = None,
        progress: ProgressCallback = None,
        engine: str = "auto",
        master: str | None = None,
        partitions: int | None = None,
        threads: int | None = None,
    ) -> Neighbours:
        """Find the k graphs nearest to the query, or all `within` a distance, or the k nearest of those.

        k is 5 unless `within` is given. The arguments and the answer are those of `graphmatch_spark.nearest`.
        """
        given = locals()
        with running(Settings.of(given), has_gpu_engine=True) as run:
            prepared = self._prepared_for(given)
            return run.conclude(search_one(prepared, prepared.read_query(query), search_limits(k, within), run))

    def neighbours(
        self,
        queries: Any = None,
        k: int | None = None,
        within: float | None = None,
        *,
        by: str | None = None,
        nodes: Any = None,
        time_limit: float | None = None,
        progress: ProgressCallback = None,
        engine: str = "auto",
        master: str | None = None,
        partitions: int | None = None,
        threads: int | None = None,
    ) -> NeighbourLists:
        """Find the nearest graphs to each of a collection of queries, as `nearest` does, on all threads or on Spark.

        Without `queries`, each graph of the index is one, and is not its own neighbour. So `neighbours(within=2)` gives
        all the close pairs, with no matrix. Each pair then stands once, under its earlier graph, unless the costs may
        differ by direction. `to_frame()` has a row for each pair.
        """
        given = locals()
        with running(Settings.of(given), has_gpu_engine=True) as run:
            prepared = self._prepared_for(given)
            loaded = None if queries is None else load_collection(queries, prepared.reading, TableOptions.of(given))
            return run.conclude(search_many(prepared, loaded, search_limits(k, within), run))

    def containing(
        self,
        pattern: Any,
        *,
        induced: bool = False,
        time_limit: float | None = None,
        progress: ProgressCallback = None,
        threads: int | None = None,
    ) -> Holders:
        """Return the graphs in which `find` finds the pattern, under the index's labels, as a list of Holder.

        The list is also a result. Its `complete` is false if the time limit, which is for the whole search, or Ctrl-C
        has stopped it.
        """
        given = locals()
        with running(Settings.of(given)) as run:
            return run.conclude(search_for_pattern(self._prepared_for_patterns({}), pattern, bool(induced), run))

    def _sizes(self) -> tuple[Any, Any]:
        """Return each graph's number of nodes, and its number of edges with its self-loops."""
        library, directed = self._checked_catalogue().library, self._catalogue.directed
        tails = rows_of_entries(library.arc_starts)
        loops = offsets(library.heads == tails - library.node_starts[rows_of_entries(library.node_starts)][tails])
        firsts = library.arc_starts[library.node_starts]
        arcs = np.diff(firsts)
        return np.diff(library.node_starts), np.where(directed, arcs, (arcs + np.diff(loops[firsts])) // 2)

    def _summary(self) -> Record:
        summary = self._settled_metric().summary()
        options = {name: value for name, value in summary.items() if name not in ("engine", "threads")}
        return {"graphs": len(self), "nodes": len(self._catalogue.library.labels), "options": options}

    def _tables(self) -> dict[str, Callable[[], ResultTable]]:
        return {
            "graphs": lambda: ResultTable.of(
                name=self.names, **dict(zip(("nodes", "edges"), self._sizes(), strict=True))
            )
        }

    def _blocks(self, record: Record) -> Iterator[DisplayBlock]:
        graphs = f"{record['graphs']:,}, with {counted(record['nodes'], 'node')} in all"
        yield {"graphs": graphs, "metric": self._options["metric"], "status": status_line(record)}

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the index, so that `graphmatch_spark.load` and the commands can open it."""
        with _adding:
            super().save(folder)

    def _write(self, folder: Folder, record: Record) -> None:
        super()._write(folder, record)
        metric = Metric.of(self._options)
        if metric.is_edit and self._pricing is None:
            options = self._as_stored
        else:
            options = _options_to_store(self._options, self._pricing, metric)
        write_catalogue(folder, self._catalogue, options)

    @classmethod
    def _load(cls, stored: StoredResult) -> "Index":
        index = cls.__new__(cls)
        index._catalogue, index._as_stored, index._check = read_catalogue(stored.folder)
        index._options = _options_from_stored(index._as_stored)
        index.notes, index.seconds = stored.summary["notes"], stored.summary["seconds"]
        return index


def index_in(given: Any) -> Index | None:
    """Return the index that was given or that the given folder holds, or None for anything else."""
    if isinstance(given, Index):
        return given
    is_folder = isinstance(given, str | os.PathLike) and (is_uri(given) or os.path.isdir(os.path.expanduser(given)))
    if not is_folder or not (folder := Folder.at(given)).holds(RESULT) or not folder.holds(FILES[0]):
        return None
    stored = StoredResult(folder, read_result(folder))
    return Index._load(stored) if stored.summary["kind"] == Index._kind else None
