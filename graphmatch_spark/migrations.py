"""Opening what earlier releases stored. No other module knows how those releases differed from this one.

There are three parts: checkpoints, result folders and pickles. Each function takes what was stored, by any release,
and returns it in the form that this release writes.
"""

import bz2
import gzip
import inspect
import io
import lzma
import pickle
import zlib
from collections.abc import Callable, Mapping
from dataclasses import MISSING, fields, is_dataclass
from pkgutil import resolve_name
from typing import Any, TypeVar

import numpy as np

from .graph.graph import Graph, in_order_of_ids
from .io.objects.convert import is_file, is_pandas, is_spark_frame
from .runtime.notes import as_note
from .runtime.options import DistanceOptions
from .runtime.storage.reading_version import KEY

Problem = TypeVar("Problem")

# The share of a distance that reversing a saved pair may leave in doubt.
_DIGITS_LOST = 1e-12


# Checkpoints


def problem_to_resume(whole: Problem, screened: Problem, is_saved: Callable[[Problem], bool]) -> Problem:
    """Return the problem without its prohibitive pairs, unless a checkpoint was made with them left in."""
    return whole if screened is not whole and is_saved(whole) else screened


def _goes_by_position(value: Any) -> bool:
    """Return whether an option's value is joined to the nodes by their order, rather than by their names."""
    by_name = isinstance(value, str | Mapping | set | frozenset) or is_file(value) or is_pandas(value)
    return value is not None and not by_name and not is_spark_frame(value)


def _has_values_by_position(graphs: tuple[Graph, Graph], options: DistanceOptions, text: Any, similarity: Any) -> bool:
    """Return whether any option would change its meaning if the nodes of a DataFrame were reordered."""
    for given in (options.features, options.labels, text):
        each = zip(graphs, given, strict=False) if _goes_by_position(given) and hasattr(given, "__len__") else ()
        if any(graph._by_id is not None and _goes_by_position(values) for graph, values in each):
            return True
    if getattr(similarity, "shape", None) == tuple(map(len, graphs)) and _goes_by_position(similarity):
        return True
    # A file of costs need not have names.
    return is_file(options.dissimilarity) or any(map(_goes_by_position, (options.dissimilarity, options.support)))


def in_saved_node_order(
    graphs: tuple[Graph, Graph], options: DistanceOptions, text: Any, similarity: Any, is_saved: Callable[[], bool]
) -> tuple[Graph, Graph]:
    """Put the nodes of DataFrames that were read under reading version 1 in the order that their checkpoint has.

    That is the order of their ids, unless values were given by position or `is_saved` finds a checkpoint for the order
    of the rows. Graphs of later versions come back unchanged.
    """
    if all(graph._by_id is None for graph in graphs) or is_saved():
        return graphs
    if _has_values_by_position(graphs, options, text, similarity):
        return graphs
    return in_order_of_ids(graphs[0]), in_order_of_ids(graphs[1])


def trustworthy_pairs(outcomes: Any, space: Any, are_mirrored: bool) -> Any:
    """Return the saved outcomes of a collection's pairs, without the false claims that releases could store.

    A pair was sometimes saved in the direction from which the reverse distance is lost in rounding; it is dropped. An
    open interval beside heavy edges was sometimes given a gap of 0; its gap becomes infinite.
    """
    if are_mirrored:
        pairs = np.column_stack((outcomes["i"], outcomes["j"]))
        closed = outcomes.copy()
        closed["lower"] = closed["upper"]
        lower, upper = space.reversed_bounds(closed)
        is_easier = (space.in_easier_direction(pairs) == pairs).all(axis=1)
        outcomes = outcomes[is_easier | (lower >= (1 - _DIGITS_LOST) * upper)]
    is_open = outcomes["lower"] < (1 - max(space.settings.tol, 1e-6)) * outcomes["upper"]
    outcomes["gap"][is_open & (outcomes["gap"] == 0)] = np.inf
    return outcomes


def trustworthy_fit_bound(saved: float, has_ridge: bool) -> float:
    """Return the lower bound to resume a robust fit with. Without a ridge penalty, a saved one can be false."""
    return saved if has_ridge else 0.0


def sparse_matching_state(state: dict[str, Any]) -> dict[str, Any]:
    """Return a checkpoint of the sparse strategy in today's types. Its scores were once in double precision."""
    return state | {"scores": state["scores"].astype(np.float32), "anchors": state["anchors"].astype(np.int32)}


# Result folders

# The files of each kind of result, for the first two releases, whose result.json did not list them.
_SOFT_FILES = ("history.csv", "soft_matching.csv", "soft_matching.parquet")
_UNLISTED_FILES = {
    "distance": _SOFT_FILES,
    "match": (*_SOFT_FILES, "matching.csv", "alternatives.csv", "classes.csv", "edges.csv"),
    "edit": ("operations.csv", "unchanged.csv"),
    "pairwise": ("distances.csv", "lower_bounds.csv"),
    "weights": ("weights.csv", "history.csv"),
    "regress": ("model.json", "residuals.csv", "history.csv"),
    "allocate": ("rates.csv", "links.csv"),
    "cache": ("placement.csv", "loads.csv"),
    "consensus": ("point.csv", "history.csv"),
    "match-sites": ("matching.csv", "history.csv"),
    "embed": ("coordinates.csv",),
    "nearest": ("nearest.csv",),
    "sweep": ("results.csv", "runs", "scaling.png", "results.png", "traces.png", "heat_maps.png"),
}
# The columns of the Parquet tables, for releases whose result.json did not list them.
_UNLISTED_COLUMNS = {
    "nodes_a": ["node"],
    "nodes_b": ["node"],
    "soft_matching": ["node_a", "node_b", "weight"],
    "matching": ["node_a", "node_b", "confidence"],
    "alternatives": ["node_a", "node_b", "confidence"],
    "classes": ["graph", "class", "node"],
    "edges": ["source_a", "target_a", "source_b", "target_b", "kind"],
}


def files_of_result(record: Mapping[str, Any]) -> tuple[str, ...]:
    """Return the names of the files and subfolders that belong to the result with this result.json."""
    return tuple(record.get("files") or _UNLISTED_FILES.get(record.get("kind", ""), ()))


def upgraded_result_record(record: Mapping[str, Any]) -> dict[str, Any]:
    """Return a result.json with the entries that its release did not write yet, where they can be inferred.

    Notes without codes get the code "other". A graph of a distance or a matching is marked as weighted if the options
    asked for weights. The order and the types of the ids cannot be inferred, so `ids` stays absent.
    """
    upgraded = dict(record)
    upgraded["note_codes"] = record.get("note_codes") or [("other", False)] * len(record.get("notes", ()))
    if "long_tables" in record and "long_titles" not in record:
        upgraded["long_titles"] = {name: _UNLISTED_COLUMNS[name] for name in record["long_tables"]}
    if record.get("kind") in ("distance", "match") and record["options"].get("weight"):
        upgraded |= {side: {"weighted": True} | record[side] for side in "ab" if "weighted" not in record[side]}
    return upgraded


def with_unnamed_nodes(ids: list[Any], nodes: int) -> list[Any]:
    """Extend a graph's ids, in place, with None for each node that an old folder names in none of its tables."""
    ids += [None] * (nodes - len(ids))
    return ids


# Pickles

_PACKAGE = __name__.partition(".")[0]

# Every class and function that a pickle can name: where it is, and what releases called it inside the package. A name
# that moves keeps its line, with a new key.
FORMER_NAMES = {
    # Results.
    "graphmatch_spark.api.distance.result:DistanceResult": (
        "tasks.distance.result:DistanceResult",
        "results.distance:DistanceResult",
        "api.distance:DistanceResult",
        "tasks.distance.long_result:LongDistanceResult",
    ),
    "graphmatch_spark.api.distance.tables:GraphOutline": ("tasks.distance.long_result:Outline",),
    "graphmatch_spark.api.match.result:MatchResult": (
        "tasks.match.result:MatchResult",
        "results.match:MatchResult",
        "api.match:MatchResult",
        "tasks.match.long_result:LongMatchResult",
    ),
    "graphmatch_spark.api.edit.result:EditResult": ("tasks.edit.result:EditResult", "results.edit:EditResult"),
    "graphmatch_spark.api.common.result:CommonSubgraph": ("tasks.common.result:CommonSubgraph",),
    "graphmatch_spark.api.find.result:FindResult": ("tasks.find.result:FindResult",),
    "graphmatch_spark.api.sites.result:SitesResult": ("tasks.sites.result:SitesResult", "results.sites:SitesResult"),
    "graphmatch_spark.api.embed.result:Embedding": ("tasks.embed.result:Embedding", "results.embedding:Embedding"),
    "graphmatch_spark.api.collections.result:PairwiseResult": (
        "tasks.collections.result:PairwiseResult",
        "results.collections:PairwiseResult",
        "api.collections:PairwiseResult",
    ),
    "graphmatch_spark.api.collections.result:Neighbour": (
        "tasks.collections.result:Neighbour",
        "results.collections:Neighbour",
        "api.collections:Neighbour",
    ),
    "graphmatch_spark.api.collections.result:Neighbours": (
        "tasks.collections.result:Neighbours",
        "results.collections:Neighbours",
        "api.collections:Neighbours",
    ),
    "graphmatch_spark.api.collections.result:NeighbourLists": ("tasks.collections.result:NeighbourLists",),
    "graphmatch_spark.api.collections.result:Holder": ("tasks.collections.result:Holder",),
    "graphmatch_spark.api.collections.result:Holders": ("tasks.collections.result:Holders",),
    "graphmatch_spark.commands.sweeps.result:SweepResult": ("commands.sweeps.result:SweepResult",),
    "graphmatch_spark.optimize.caching.result:CacheResult": ("optimize.caching.result:CacheResult",),
    "graphmatch_spark.optimize.frankwolfe.result:WeightsResult": ("optimize.frankwolfe.result:WeightsResult",),
    "graphmatch_spark.optimize.packing.result:Allocation": ("optimize.packing.result:Allocation",),
    "graphmatch_spark.optimize.packing.result:Answer": ("optimize.packing.result:Answer",),
    "graphmatch_spark.optimize.pdmm.result:ConsensusResult": ("optimize.pdmm.result:ConsensusResult",),
    "graphmatch_spark.optimize.robust.result:FitResult": ("optimize.robust.result:FitResult",),
    # The parts of results.
    "graphmatch_spark.runtime.status:Progress": ("core.status:Progress", "status:Progress", "solver.settings:Progress"),
    "graphmatch_spark.runtime.status:Status": ("core.status:Status", "status:Status", "solver.settings:Status"),
    "graphmatch_spark.runtime.status:Phase": ("core.status:Phase", "status:Phase"),
    "graphmatch_spark.runtime.notes:Note": ("core.notes:Note",),
    "graphmatch_spark.runtime.storage.folder:Folder": ("core.storage.folder:Folder", "storage:Folder"),
    "graphmatch_spark.ged.operations:Edit": ("editing.operations:Edit",),
    "graphmatch_spark.alignment.assessment.edges:EdgeCounts": (
        "matching.assessment.edges:EdgeCounts",
        "matching.edges:EdgeCounts",
    ),
    "graphmatch_spark.optimize.row_ids:RowIds": ("optimize.row_ids:RowIds",),
    "graphmatch_spark.results.distributed_tables:DistributedIds": ("results.long_table:LongNames",),
    "graphmatch_spark.results.distributed_tables:DistributedTable": ("results.long_table:LongTable",),
    "graphmatch_spark.results.loading:StoredResult": ("results.stored:Stored",),
    "graphmatch_spark.results.tables:IdColumn": ("results.table:Names",),
    "graphmatch_spark.results.tables:ResultTable": ("results.table:Table",),
    "graphmatch_spark.relaxation.soft_matching:SoftMatching": ("solver.soft:SoftMatching",),
    "graphmatch_spark.relaxation.solve:Statistics": ("solver.solve:Statistics",),
    "graphmatch_spark.api.find.result:ListedOccurrences": ("tasks.find.sightings:Sightings",),
    "graphmatch_spark.api.match.evidence:RelationPair": ("tasks.match.evidence:RelationPair",),
    # Graphs.
    "graphmatch_spark.graph.graph:Collection": ("graphs.graph:Collection",),
    "graphmatch_spark.graph.graph:Graph": ("graphs.graph:Graph",),
    "graphmatch_spark.graph.labels:LabelNumbers": ("graphs.labels:LabelNumbers",),
    "graphmatch_spark.graph.names:NameIndex": ("graphs.naming:NameIndex",),
    "graphmatch_spark.graph.names:NodeIndex": ("graphs.naming:NodeIndex",),
    "graphmatch_spark.graph.names:TypedNames": ("graphs.naming:TypedNames",),
    "graphmatch_spark.graph.graph:Triples": ("graphs.triples:Triples",),
    "graphmatch_spark.numerics:Csr": ("numerics.arrays:Csr", "arrays:Csr"),
    # Indexes and models.
    "graphmatch_spark.api.index.result:Index": ("tasks.index.result:Index",),
    "graphmatch_spark.ged.cost_model:Pricing": ("editing.pricing:Pricing",),
    "graphmatch_spark.ged.substitutions:Substitution": ("editing.substitutions:Substitution",),
    "graphmatch_spark.search.catalogue:Catalogue": ("mining.catalogue:Catalogue",),
    "graphmatch_spark.search.catalogue:EncodedColumn": ("mining.catalogue:Coded",),
    "graphmatch_spark.search.catalogue:CatalogueContents": ("mining.catalogue:Contents",),
    "graphmatch_spark.search.catalogue:_LazyList": ("mining.catalogue_files:_Unparsed",),
    "graphmatch_spark.search.catalogue:_parsed": ("mining.catalogue_files:_parsed",),
    "graphmatch_spark.search.graph_batch:GraphBatch": ("mining.library:Library",),
    "graphmatch_spark.search.prepared:Metric": ("tasks.collections.metrics:Metric", "api.metrics:Metric"),
    "graphmatch_spark.api.collections.transformer:GraphDistances": (
        "tasks.collections.transformer:GraphDistances",
        "api.transformer:GraphDistances",
    ),
    "graphmatch_spark.api.embed.api:_transform": ("tasks.embed.api:_place", "api.embed:_place"),
    "graphmatch_spark.search.landmarks:LandmarkScaling": (
        "tasks.embed.landmarks:Scaling",
        "mining.landmarks:Scaling",
    ),
    "graphmatch_spark.optimize.frankwolfe.problem:SimplexProblem": ("optimize.frankwolfe.problem:SimplexProblem",),
    "graphmatch_spark.optimize.packing.api:Packing": ("optimize.packing.api:Packing",),
    "graphmatch_spark.optimize.packing.kernels:PackingProgram": (
        "optimize.packing.kernels:PackingProgram",
        "optimize.packing.kernels:Problem",
    ),
    "graphmatch_spark.optimize.robust.fitted:FittedModel": ("optimize.robust.fitted:FittedModel",),
    "graphmatch_spark.optimize.robust.regressor:RobustRegressor": ("optimize.robust.regressor:RobustRegressor",),
    # Options.
    "graphmatch_spark.runtime.options:NamedNumbers": ("core.options.checks:Numbers", "checks:Numbers"),
    "graphmatch_spark.runtime.options:EditCosts": ("core.options.general:EditCosts", "options:EditCosts"),
    "graphmatch_spark.runtime.options:EditOptions": ("core.options.general:Editing", "options:Editing"),
    "graphmatch_spark.runtime.options:DistanceOptions": ("core.options.general:Options", "options:Options"),
    "graphmatch_spark.runtime.options:ReadOptions": ("core.options.general:Reading", "options:Reading"),
    "graphmatch_spark.runtime.options:MatchOptions": ("core.options.general:Search", "options:Search"),
    "graphmatch_spark.runtime.options:Settings": (
        "core.options.general:Settings",
        "options:Settings",
        "solver.settings:Settings",
    ),
    "graphmatch_spark.optimize.options:PackingOptions": ("optimize.packing.options:Sharing",),
    # Errors and warnings.
    "graphmatch_spark.runtime.errors:BlocksLost": ("core.errors:BlocksLost", "errors:BlocksLost"),
    "graphmatch_spark.runtime.errors:CannotPlace": ("core.errors:CannotPlace", "errors:CannotPlace"),
    "graphmatch_spark.runtime.errors:EngineError": ("core.errors:EngineError", "errors:EngineError"),
    "graphmatch_spark.runtime.errors:ExecutorLost": ("core.errors:ExecutorLost", "errors:ExecutorLost"),
    "graphmatch_spark.runtime.errors:InputError": ("core.errors:InputError", "errors:InputError"),
    "graphmatch_spark.runtime.errors:IsACollection": ("core.errors:IsACollection", "errors:IsACollection"),
    "graphmatch_spark.runtime.errors:MoreExecutors": ("core.errors:MoreExecutors", "errors:MoreExecutors"),
    "graphmatch_spark.runtime.errors:NewerFormat": ("core.errors:NewerFormat", "errors:NewerFormat"),
    "graphmatch_spark.runtime.notes:InputWarning": ("core.notes:InputWarning",),
    "graphmatch_spark.runtime.storage.locks:FolderInUse": ("core.storage.leases:FolderInUse",),
    # Public functions, as in a functools.partial.
    "graphmatch_spark.commands.load:load": ("commands.load:load",),
    "graphmatch_spark.io.loading:read_collection": (
        "reading.collection:read_collection",
        "io.collection:read_collection",
    ),
    "graphmatch_spark.io.loading:read_graph": ("reading.single:read_graph",),
    "graphmatch_spark.api.collections.searching:nearest": (
        "tasks.collections.api:nearest",
        "api.collections.api:nearest",
        "api.collections:nearest",
    ),
    "graphmatch_spark.api.collections.api:pairwise": ("tasks.collections.api:pairwise", "api.collections:pairwise"),
    "graphmatch_spark.api.common.api:common_subgraph": ("tasks.common.api:common_subgraph",),
    "graphmatch_spark.api.distance.api:distance": ("tasks.distance.api:distance", "api.distance:distance"),
    "graphmatch_spark.api.distance.prox:prox_norm": ("tasks.distance.prox:prox_norm",),
    "graphmatch_spark.api.edit.api:edit_distance": ("tasks.edit.api:edit_distance", "api.edit:edit_distance"),
    "graphmatch_spark.api.embed.api:embed": ("tasks.embed.api:embed", "api.embed:embed"),
    "graphmatch_spark.api.find.api:find": ("tasks.find.api:find",),
    "graphmatch_spark.api.match.api:match": ("tasks.match.api:match", "api.match:match"),
    "graphmatch_spark.api.sites.api:match_across_sites": (
        "tasks.sites.api:match_across_sites",
        "api.sites:match_across_sites",
    ),
    "graphmatch_spark.optimize.caching.api:place_caches": ("optimize.caching.api:place_caches",),
    "graphmatch_spark.optimize.frankwolfe.api:adaboost": ("optimize.frankwolfe.api:adaboost",),
    "graphmatch_spark.optimize.frankwolfe.api:convex_approximation": ("optimize.frankwolfe.api:convex_approximation",),
    "graphmatch_spark.optimize.frankwolfe.api:frank_wolfe": ("optimize.frankwolfe.api:frank_wolfe",),
    "graphmatch_spark.optimize.frankwolfe.api:lasso": ("optimize.frankwolfe.api:lasso",),
    "graphmatch_spark.optimize.frankwolfe.api:optimal_design": ("optimize.frankwolfe.api:optimal_design",),
    "graphmatch_spark.optimize.pdmm.api:consensus": ("optimize.pdmm.api:consensus",),
    "graphmatch_spark.optimize.robust.api:robust_fit": ("optimize.robust.api:robust_fit",),
    "graphmatch_spark.optimize.robust.fitted:load_fit": ("optimize.robust.fitted:load_fit",),
}
_PRESENT_NAMES = {former: present for present, formers in FORMER_NAMES.items() for former in formers}

# Modules and names that pickles refer to only inside a cache, or inside the handle on a run's checkpoint.
_DISCARDED = {
    "core.interrupts",
    "core.run",
    "core.storage.saved_state",
    "interrupts",
    "mining.convex",
    "optimize.packing.kernels:Scratch",
    "problem.problem",
    "saved_state",
    "solver.checkpoint",
    "solver.small.batches",
    "solver.small.loop",
    "solver.small.pair",
    "solver.small.shelf",
    "solver.solve:Attempt",
    "tasks.collections.scopes",
}

# What joblib.dump compresses with, by the first bytes of the file.
_JOBLIB_CODECS: dict[bytes, Callable[[bytes], bytes]] = {
    b"x": zlib.decompress,
    b"\x1f\x8b": gzip.decompress,
    b"BZ": bz2.decompress,
    b"\xfd7zXZ": lzma.decompress,
    b"]\0": lzma.decompress,
}

Attributes = dict[str, Any]


class _Discarded:
    """A stand-in that accepts whatever a pickle does with an object. The upgrade of its holder then removes it."""

    def __init__(self, *arguments: Any) -> None:
        pass

    def __setstate__(self, state: Any) -> None:
        pass

    def finish(self) -> None:
        """Stand for the method of a run that a result was pickled with."""


def _upgrade_result(state: Attributes, cls: Any) -> Attributes:
    """Give codes to notes that are plain text, and take from a loaded result's folder whether its ids are in order."""
    knows_order = {} if state.get("_stored") is None else {"_knows_order": state["_stored"].knows_order}
    return knows_order | state | {"notes": list(map(as_note, state["notes"]))}


def _upgrade_distance(state: Attributes, cls: Any) -> Attributes:
    """Rename `_long`, and drop the handle on the checkpoint of the run that made the result."""
    renamed = {"_distributed" if name == "_long" else name: value for name, value in state.items()}
    return {"_distributed": {}} | renamed | {"_once_saved": None}


def _upgrade_distributed_table(state: Attributes, cls: Any) -> Attributes:
    """Name the columns of numbers, and keep the ids as text, which is how releases collected them."""
    return {"_numbers": ["confidence", "weight", "weight_a", "weight_b", "class"], "_integer_ids": []} | state


def _upgrade_match(state: Attributes, cls: Any) -> Attributes:
    """Rank the nodes to ask about by their confidence, if the release did not rank them."""
    if state.get("_digest"):  # the nodes of distributed graphs are always known, in the order of their ids
        return state | {"_knows_order": True}
    if state.get("_questions") is not None:
        return state
    positions = {name: k for k, name in enumerate(state["relaxation"].nodes_a)}
    ranked = sorted(state["confidence"], key=state["confidence"].get)
    return state | {"_questions": np.array([positions[name] for name in ranked], np.int64)}


def _upgrade_edit(state: Attributes, cls: Any) -> Attributes:
    """Collect the nodes from the edits, if the release did not keep them."""
    if state.get("_nodes") is not None:
        return state
    edits = [edit for edit in state["_unchanged"] + state["operations"] if edit.kind.startswith("node")]
    nodes = [edit.a for edit in edits if edit.a is not None], [edit.b for edit in edits if edit.b is not None]
    return state | {"_nodes": nodes, "_knows_order": False}


def _upgrade_sites(state: Attributes, cls: Any) -> Attributes:
    """Rename `_record`, and collect the nodes from the pairs if the release did not keep them."""
    state = {"_about" if name == "_record" else name: value for name, value in state.items()}
    if state.get("_nodes") is not None:
        return state
    return state | {"_nodes": (list(state["pairs"]), list(state["pairs"].values())), "_knows_order": False}


def _upgrade_neighbours(state: Attributes, cls: Any) -> Attributes:
    """Add the time and the query's name, which the first releases did not keep."""
    return {"seconds": 0.0, "_about": {"query": "the query"}} | state


def _upgrade_index(state: Attributes, cls: Any) -> Attributes:
    """Keep the index at reading version 1 if it has none, and drop the prepared graphs, which a query makes again."""
    state = {name: value for name, value in state.items() if name not in ("_joiner", "_unchecked")}
    return state | {"_options": {KEY: 1} | state["_options"]}


def _upgrade_catalogue(state: Attributes, cls: Any) -> Attributes:
    """Add the molecules and the unreadable graphs, of which an older catalogue has none."""
    no_molecules = resolve_name("graphmatch_spark.search.catalogue:no_molecules")
    return {"molecules": no_molecules(state["library"].size), "unreadable": []} | state


def _upgrade_transformer(state: Attributes, cls: Any) -> Attributes:
    """Add the newer parameters, and keep the meaning that the others had.

    A fitted transformer without a reading version read its graphs under version 1. The metric "convex" was the default,
    which `molecules` turned into "edit".
    """
    version = {f"_{KEY}": 1} if "graphs_" in state else {}
    metric = {"metric": None} if state.get("molecules") and state["metric"] == "convex" else {}
    return vars(cls()) | version | state | metric


def _upgrade_reading_version(state: Attributes, cls: Any) -> Attributes:
    """Keep options at reading version 1 if they have none."""
    return {KEY: 1} | state


def _upgrade_packing(state: Attributes, cls: Any) -> Attributes:
    """Drop the workspaces, which the next call makes again."""
    return state | {"_spare": []}


def _with_default_fields(state: Attributes, cls: Any) -> Attributes:
    """Add the fields of a dataclass that have a default and are newer than the pickle."""
    lacking = [field for field in fields(cls) if field.name not in state] if is_dataclass(cls) else []
    made = {field.name: field.default_factory() for field in lacking if field.default_factory is not MISSING}
    return made | state  # a plain default is an attribute of the class


# What is done to the attributes of an instance, of each class or its subclasses, that was pickled under one of the
# former names. Some classes still have that name, so an upgrade must do no harm to an instance that is up to date.
UPGRADES: dict[str, Callable[[Attributes, Any], Attributes]] = {
    "graphmatch_spark.runtime.options:ReadOptions": _upgrade_reading_version,
    "graphmatch_spark.runtime.options:Settings": _upgrade_reading_version,
    "graphmatch_spark.graph.graph:Graph": _with_default_fields,
    "graphmatch_spark.search.prepared:Metric": _with_default_fields,
    "graphmatch_spark.search.catalogue:Catalogue": _upgrade_catalogue,
    "graphmatch_spark.optimize.packing.api:Packing": _upgrade_packing,
    "graphmatch_spark.results.distributed_tables:DistributedTable": _upgrade_distributed_table,
    "graphmatch_spark.results.result:Result": _upgrade_result,
    "graphmatch_spark.api.collections.result:Neighbours": _upgrade_neighbours,
    "graphmatch_spark.api.collections.transformer:GraphDistances": _upgrade_transformer,
    "graphmatch_spark.api.distance.result:DistanceResult": _upgrade_distance,
    "graphmatch_spark.api.edit.result:EditResult": _upgrade_edit,
    "graphmatch_spark.api.index.result:Index": _upgrade_index,
    "graphmatch_spark.api.match.result:MatchResult": _upgrade_match,
    "graphmatch_spark.api.sites.result:SitesResult": _upgrade_sites,
}


def _upgrading(cls: type) -> type:
    """Return the class itself if it has no upgrades, and otherwise a subclass that applies them.

    Pickle offers no hook on an object's attributes but its `__setstate__`. So an object starts as an instance of the
    subclass, and becomes one of `cls` when it is given its attributes.
    """
    names = (f"{base.__module__}:{base.__qualname__}" for base in cls.__mro__)
    if not (upgrades := [UPGRADES[name] for name in names if name in UPGRADES]):
        return cls

    def set_state(instance: Any, state: Attributes) -> None:
        for upgrade in upgrades:
            state = upgrade(state, cls)
        object.__setattr__(instance, "__class__", cls)
        getattr(instance, "__setstate__", vars(instance).update)(state)

    return type(cls.__name__, (cls,), {"__slots__": (), "__setstate__": set_state})


class _Migrating:
    """A base for unpicklers that finds our classes under their former names, and upgrades their instances."""

    def find_class(self, module: str, name: str) -> Any:
        """Return the class or function for a pickled name. Only a former name brings upgrades with it."""
        package, _, inner = module.partition(".")
        if package != _PACKAGE:
            return super().find_class(module, name)  # type: ignore[misc]
        if not _DISCARDED.isdisjoint((inner, f"{inner}:{name}")):
            return _Discarded
        if (present := _PRESENT_NAMES.get(f"{inner}:{name}")) is None:
            return super().find_class(module, name)  # type: ignore[misc]
        found = resolve_name(present)
        return _upgrading(found) if isinstance(found, type) else found


def unpickled(data: bytes) -> Any:
    """Return the object in a pickle or a joblib file of any release. The data can run code."""
    decompress = next((codec for magic, codec in _JOBLIB_CODECS.items() if data.startswith(magic)), bytes)
    data = decompress(data)
    if b"joblib.numpy_pickle" not in data:
        return type("Unpickler", (_Migrating, pickle.Unpickler), {})(io.BytesIO(data)).load()
    from joblib.numpy_pickle import NumpyUnpickler  # the file has arrays between the pickle's instructions

    unpickler = type("Unpickler", (_Migrating, NumpyUnpickler), {})
    required = {"ensure_native_byte_order"} & set(inspect.signature(NumpyUnpickler).parameters)  # by newer versions
    return unpickler("", io.BytesIO(data), **dict.fromkeys(required, True)).load()
