"""`match`: which node of one graph is which node of another."""

import os
from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from ...alignment.assessment.bounds import proves_optimal, reported_bound
from ...alignment.assessment.edges import overlap_of
from ...alignment.assessment.named import NamedMatching
from ...alignment.strategies import DENSE_NODES, asks_for_relaxation
from ...alignment.task import MatchTask, hinted_partners
from ...graph.graph import Graph
from ...numerics import Ints
from ...relaxation.engines.starting import require_engine
from ...relaxation.problem.labels_and_layers import with_label_defaults
from ...relaxation.problem.support import known_pairs
from ...relaxation.solve import prepared_problem
from ...results.result import deferred
from ...runtime.notes import warn_of
from ...runtime.options import DistanceOptions, EvidenceOptions, MatchOptions, ReadOptions, Settings
from ...runtime.run import Run, running
from ...runtime.status import Progress, Status
from ..distance.inputs import DistributedInputs, DriverNeeds, read_inputs
from ..distance.result import distance_result
from .evidence import needs_the_driver, note_overruled_hints, split_evidence
from .result import MatchResult
from .search import MatchSearch


def match(
    a: Any,
    b: Any,
    seeds: Any = None,
    p: float = 1,
    lam: float | str | None = None,
    features: Any = None,
    dissimilarity: Any = None,
    support: Any = "all",
    matrix: str = "adjacency",
    weight: str | bool | None = None,
    tol: float | None = None,
    max_iter: int | None = None,
    time_limit: float | None = None,
    engine: str = "auto",
    *,
    strategy: str = "auto",
    hints: Any = None,
    relations: str | bool | None = None,
    text: Any = None,
    similarity: Any = None,
    objective: str = "edges",
    partial: bool = False,
    calibrate: bool = False,
    effort: float = 1.0,
    random_seed: int = 0,
    relaxation: str = "convex",
    lovasz_weights: str = "jaccard",
    lovasz_batch: int | None = None,
    labels: Any = None,
    node_label: Any = None,
    edge_label: Any = None,
    molecules: bool = False,
    directed: bool | None = None,
    layers: str | bool | None = None,
    layer_weights: Any = None,
    master: str | None = None,
    layout: str = "auto",
    partitions: int | None = None,
    threads: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    checkpoint_every: float = 60.0,
    resume: bool = False,
    progress: Callable[[Progress], object] | None = None,
    method: str = "auto",
    precision: str = "auto",
    rho: float = 1.0,
    inner_rho: float = 1.0,
    inner_iter: int = 60,
    prox_accuracy: float = 1e-6,
) -> MatchResult:
    """Find which node of a is which node of b, and how good that matching is.

    Looks for the permutation matrix P with the least ‖AP − PB‖_p + lam·⟨D, P⟩: relax, round, refine.

    Parameters
    ----------
    a, b : graph
        As for `distance`.
    seeds : dict, list of pairs, Series, frame or file, optional
        Known pairs of names. They are kept, and the bounds are about the matchings that keep them.
    partial : bool
        Leave the nodes without a likely partner unpaired, and give each pair's `probability`.
    effort : float
        Multiplies the work of the search. The same inputs, effort and random_seed give the same answer.
    time_limit, weight, directed, node_label, edge_label, molecules
        As for `distance`.
    hints : dict, list of pairs, Series, frame or file, optional
        Side information. Pairs that are probably right. The structure may overrule them, and the result says which it
        did.
    relations : str or bool, optional
        The column or edge attribute that holds each edge's relation; True for the usual one. The two graphs may call
        their relations differently: `relation_pairs` says which were found to correspond.
    text : str, or a pair of tables, dicts, Series or files, optional
        A node attribute, or each node's text in each graph, such as a name that nearly agrees; "id" for the nodes' own
        names. A text may be empty.
    similarity : rows, frame, file or matrix, optional
        Rows of a node of a, a node of b and a score. Higher is better, and a pair that is not listed is worst.
    lam : float or "auto", optional
        The weight of the node costs. "auto" learns how much the features or the dissimilarity count, as is always done
        for relations, text and similarity. What is learned guides the matching, and is no part of its cost or bound.
        By default it is "auto" if features are given, and otherwise as for `distance`.
    features, dissimilarity, support, labels, matrix, layers, layer_weights
        As for `distance`.
    objective : {"edges", "s3"}
        The goal. "s3" looks for the highest S3, which suits networks that have no true matching, such as two species'
        proteins. It anneals on every thread, and fills the time limit unless an effort is given.
    p : float
        1 by default, which matches best.
    calibrate : bool
        Match three more times, to give each pair's `probability`.
    strategy : {"auto", "dense", "sparse"}
        The search. "dense" relaxes over all allowed pairs. "sparse" finds candidates first, in memory that follows the
        edges.
    random_seed : int
    tol, max_iter : float, int, optional
        For the dense strategy. Unless one is given, the relaxation stops as soon as it is good enough to refine.
    relaxation : {"convex", "lovasz"}
        Which to round. The bound is the convex one's either way.
    lovasz_weights : {"jaccard", "degree", "none"}
    lovasz_batch : int, optional
        How many pairs of edges to draw for a step; 0 takes all. By default all, if the graphs are small.
    engine, master, layout, partitions, threads, checkpoint, checkpoint_every, resume, progress
        Where it runs, and long runs. As for `distance`.
    method, precision, rho, inner_rho, inner_iter, prox_accuracy
        The solver. As for `distance`.

    Returns
    -------
    MatchResult

    Examples
    --------
    >>> import networkx as nx
    >>> import graphmatch_spark as gm
    >>> result = gm.match(nx.path_graph("abc"), nx.path_graph("xyz"), seeds={"a": "z"})
    >>> result.pairs, result.proved_optimal
    ({'a': 'z', 'b': 'y', 'c': 'x'}, True)

    References
    ----------
    Moharrer, Gao, Wang, Bento and Ioannidis, "Massively Distributed Graph Distances".
    Konar and Sidiropoulos, "Soft Graph Matching: Submodular Relaxation and Lovász Extension".
    """
    given = locals()
    options, evidence = split_evidence(given)
    settings, search = _settings_of(given)
    with running(require_engine(settings), has_gpu_engine=True) as run:
        inputs = _read(a, b, ReadOptions.of(given), options, evidence, search, run)
        if isinstance(inputs, DistributedInputs):
            from .distributed import match_on_executors

            result = match_on_executors(inputs, with_label_defaults(options, (), []), evidence, search, run)
            return run.conclude(result, is_whole=False)
        options = with_label_defaults(options, ([inputs[0]], [inputs[1]]), run.notes)
        task = _prepare(inputs, options, search, run)
        (searched := MatchSearch(task)).run(inputs, evidence)
        return run.conclude(_result(inputs, task, searched, options.summary() | evidence.summary()))


def _settings_of(given: Mapping[str, Any]) -> tuple[Settings, MatchOptions]:
    """Return the solver's settings and the search's options. Without `tol` and `max_iter`, the relaxation is rough."""
    unset = {name for name in ("tol", "max_iter") if given.get(name) is None}
    given = {"rough": len(unset) == 2} | {name: value for name, value in given.items() if name not in unset}
    return Settings.of(given), MatchOptions.of(given)


def _read(
    a: Any,
    b: Any,
    reading: ReadOptions,
    options: DistanceOptions,
    evidence: EvidenceOptions,
    search: MatchOptions,
    run: Run,
) -> tuple[Graph, Graph] | DistributedInputs:
    """Return the two graphs, or what the executors are to read if the graphs are large and the options allow it."""
    is_auto = search.strategy == "auto"
    is_dense = search.strategy == "dense" or (is_auto and asks_for_relaxation(search, run.settings))
    reason = "the dense strategy" if is_dense else needs_the_driver(evidence) if evidence.is_given else None
    reason = reason or next((f"the option {name}" for name in search.goals), None)
    needs = DriverNeeds(reason, DENSE_NODES * is_auto, search.hints, evidence.text, evidence.similarity)
    if any(costs is not None for costs in evidence.node_costs):  # their weight is learned, but they are read alike
        options = replace(options, lam=1, features=evidence.features, dissimilarity=evidence.dissimilarity)
    return read_inputs(a, b, reading, options, run, needs)


def _prepare(graphs: tuple[Graph, Graph], options: DistanceOptions, search: MatchOptions, run: Run) -> MatchTask:
    """Return the task to solve: the padded problem, with the hints as positions."""
    problem = prepared_problem(graphs, options, run)
    if options.kind_of_support == "auto" and search.strategy == "auto" and search.relaxation == "convex":
        search = replace(search, strategy="sparse")
    hinted = np.zeros(0, np.int64)
    if search.hints is not None:
        hinted = hinted_partners(problem.size, *known_pairs(search.hints, "hints", *graphs, problem.notes))
    warn_of(problem.notes)
    return MatchTask(graphs, problem, hinted, search, run)


def _overruled_hints(
    graphs: tuple[Graph, Graph], task: MatchTask, partners: Ints
) -> tuple[tuple[Hashable, Hashable], ...]:
    """Return the hinted pairs that the matching does not have, and add a note on them."""
    (a, b), hinted = graphs, task.hinted
    overruled = np.flatnonzero((hinted >= 0) & (hinted != partners[: len(hinted)])).tolist()
    note_overruled_hints(len(overruled), (a.names[node] for node in overruled), task.problem.notes)
    return tuple((a.names[node], b.names[hinted[node]]) for node in overruled)


def _result(
    graphs: tuple[Graph, Graph], task: MatchTask, searched: MatchSearch, options: dict[str, Any]
) -> MatchResult:
    """Return the result of a finished search. Its fields that name nodes are worked out when they are first read."""
    best, probability, problem, run = searched.best, searched.probability, task.problem, task.run
    overruled = _overruled_hints(graphs, task, best.partners)
    searched.check_seeds(graphs)
    recorded = options | best.settings.summary() | task.search.summary()
    named = NamedMatching(graphs, best.partners, best.certainty, list(task.classes[:2]), problem.seeds)
    relaxed = distance_result(graphs, problem, best.solution, recorded, run)
    is_finished = relaxed.status in (Status.OPTIMAL, Status.PRECISION_LIMIT)
    overlap = cache(partial(overlap_of, problem, best.partners))
    # The bound is on the cost of whole matchings. It proves no S3 but 1, and nothing about leaving nodes unpaired.
    is_proved = problem.placeholder_bounds is None and proves_optimal(problem, best.cost, best.lower_bound)
    is_proved = (
        is_proved and len(best.partners) == problem.size and (task.search.objective != "s3" or overlap().s3 == 1)
    )
    return MatchResult(
        cost=best.cost,
        lower_bound=reported_bound(problem, best.cost, best.lower_bound),
        proved_optimal=is_proved,
        edges_conserved=deferred(lambda: named.edges.conserved),
        edges_only_in_a=deferred(lambda: named.edges.only_in_a),
        edges_only_in_b=deferred(lambda: named.edges.only_in_b),
        status=run.stopped or (Status.MATCHED if is_finished else relaxed.status),
        pairs=deferred(named.pairs),
        confidence=deferred(partial(named.by_node, best.certainty.confidence)),
        alternatives=deferred(named.alternatives),
        classes_a=deferred(partial(named.classes, 0)),
        classes_b=deferred(partial(named.classes, 1)),
        notes=problem.notes,
        relaxation=relaxed,
        strategy=best.strategy,
        edges_by_layer=None if graphs[0].layers is None else deferred(lambda: named.edges_by_layer),
        overruled_hints=overruled,
        seconds=run.seconds,
        _soft=best.soft,
        _rounded=best.rounded,
        _partners=best.partners,
        _questions=deferred(named.questions),
        s3=deferred(lambda: overlap().s3),
        largest_conserved_component=deferred(lambda: overlap().largest_conserved_component),
        weight_correlation=deferred(lambda: overlap().weight_correlation) if options["matrix"] == "adjacency" else None,
        probability=None if probability is None else deferred(partial(named.by_node, probability)),
        **searched.fields,
    )
