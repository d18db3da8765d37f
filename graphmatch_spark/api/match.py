"""Which node is which."""

import os
from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Ints
from ..core.run import Run, running
from ..errors import listing
from ..graphs.graph import Graph
from ..graphs.loading import load_pair
from ..matching.advice import contradicted_seeds, worth_asking
from ..matching.confidence import shared_classes
from ..matching.edges import count_edges
from ..matching.quality import meets, reported_bound
from ..matching.strategies import find_matching
from ..matching.task import Task
from ..options import Options, Reading, Search, Settings
from ..problem.support import known_pairs
from ..results.match import MatchResult
from ..status import Progress, Status
from .distance import distance_result, prepared_problem


def match(
    a: Any,
    b: Any,
    seeds: Any = None,
    p: float = 1,
    lam: float = 0.0,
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
    effort: float = 1.0,
    random_seed: int = 0,
    relaxation: str = "convex",
    lovasz_weights: str = "jaccard",
    lovasz_batch: int | None = None,
    labels: Any = None,
    directed: bool | None = None,
    layers: str | bool | None = None,
    layer_weights: Any = None,
    master: str | None = None,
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
    """Which node of a is which node of b, and how good that matching is.

    Looks for the permutation matrix P with the least ‖AP − PB‖_p + lam·⟨D, P⟩: relax, round, refine.

    Parameters
    ----------
    a, b : graph
        As for `distance`.
    seeds : dict, list of pairs, Series, frame or file, optional
        Known pairs of names. They are kept, and the bounds are about the matchings that keep them.
    hints : dict, list of pairs, Series, frame or file, optional
        Pairs that are probably right. The structure may overrule them, and the result says which it did.
    strategy : {"auto", "dense", "sparse"}
        "dense" relaxes over all allowed pairs. "sparse" finds candidates first, in memory that follows the edges.
    effort : float
        Multiplies the work of the search. The same inputs, effort and random_seed give the same answer.
    random_seed : int
    p : float
        1 by default, which matches best.
    tol, max_iter : float, int, optional
        For the dense strategy. Unless one is given, the relaxation stops as soon as it is good enough to refine.
    relaxation : {"convex", "lovasz"}
        Which to round. The bound is the convex one's either way.
    lovasz_weights : {"jaccard", "degree", "none"}
    lovasz_batch : int, optional
        How many pairs of edges to draw for a step; 0 takes all. By default all, if the graphs are small.
    lam, features, dissimilarity, support, labels, matrix, weight, directed, layers, layer_weights, time_limit, progress
        As for `distance`.
    engine, master, partitions, threads, checkpoint, checkpoint_every, resume
        As for `distance`.
    method, precision, rho, inner_rho, inner_iter, prox_accuracy
        As for `distance`.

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
    options, settings, search = match_tables(given)
    with running(settings) as run:
        result = solve_match(load_pair(a, b, Reading.of(given), master), options, settings, search, run)
        run.finish(result.status)
        return result


def match_tables(given: Mapping[str, Any]) -> tuple[Options, Settings, Search]:
    unset = {name for name in ("tol", "max_iter") if given.get(name) is None}
    given = {"p": 1, "rough": len(unset) == 2} | {name: value for name, value in given.items() if name not in unset}
    return Options.of(given), Settings.of(given), Search.of(given)


def solve_match(
    graphs: tuple[Graph, Graph], options: Options, settings: Settings, search: Search, run: Run
) -> MatchResult:
    problem, hinted, (names_a, names_b) = (
        prepared_problem(graphs, options, settings),
        np.zeros(0, np.int64),
        (g.names for g in graphs),
    )
    if search.hints is not None and len((hints := known_pairs(search.hints, "hints", *graphs, problem.notes))[0]):
        hinted = np.full(problem.size, -1)
        hinted[hints[0]] = hints[1]
    if options.kind_of_support == "auto" and search.strategy == "auto" and search.relaxation == "convex":
        search = replace(search, strategy="sparse")
    task = Task(graphs, problem, hinted, search, run)
    found = find_matching(task)
    refinement, sure, partners = found.refinement, found.certainty, found.refinement.best
    overruled = np.flatnonzero((hinted >= 0) & (hinted != partners[: len(hinted)])).tolist()
    if overruled:
        problem.notes.append(f"{len(overruled):,} hints were overruled: {listing(names_a[i] for i in overruled)}")
    if problem.seeds is not None and len(doubted := contradicted_seeds(*graphs, problem.seeds, partners)):
        problem.notes.append(
            f"the structure contradicts the seeds of {len(doubted):,} nodes ({listing(names_a[i] for i in doubted)}): "
            "check them, or give them as hints"
        )
    task.run.begin("listing the pairs", 1.0)
    run.recorded |= search.summary()
    relaxed = distance_result(graphs, problem, found.solution, options, found.settings, run)
    is_finished = relaxed.status in (Status.OPTIMAL, Status.PRECISION_LIMIT)
    real, confidence = partners[: len(names_a)] < len(names_b), sure.confidence[: len(names_a)]
    paired = [names_a[i] for i in np.flatnonzero(real).tolist()]
    degrees = np.diff((problem.a.arcs[0].starts + problem.a.arcs[1].starts)[:: problem.layers])
    questions = worth_asking(
        np.where(real, confidence, np.nan),
        degrees[: len(names_a)] / 2,
        task.classes[0][: len(names_a)],
        np.zeros(0, np.int64) if problem.seeds is None else problem.seeds[0],
    )

    def named_classes(graph: Graph, class_of: Ints) -> list[list[Hashable]]:
        return [[graph.names[node] for node in nodes.tolist()] for nodes in shared_classes(class_of[: len(graph)])]

    alternatives: dict[Hashable, list[tuple[Hashable, float]]] = {name: [] for name in names_a}
    rows, places = np.nonzero(sure.alternatives[: len(names_a)] >= 0)
    for i, j, score in zip(rows.tolist(), *(table[rows, places].tolist() for table in sure[1:]), strict=True):
        alternatives[names_a[i]].append((names_b[j], score))
    by_layer = count_edges(*graphs, partners)
    conserved, only_in_a, only_in_b = (sum(counts[k] for counts in by_layer.values()) for k in range(3))
    return MatchResult(
        cost=refinement.cost,
        lower_bound=reported_bound(problem, refinement.cost, refinement.lower_bound),
        proved_optimal=meets(problem, refinement.cost, refinement.lower_bound),
        edges_conserved=conserved,
        edges_only_in_a=only_in_a,
        edges_only_in_b=only_in_b,
        status=task.run.stopped or (Status.MATCHED if is_finished else relaxed.status),
        pairs=dict(zip(paired, (names_b[j] for j in partners[: len(names_a)][real].tolist()), strict=True)),
        confidence=dict(zip(paired, confidence[real].tolist(), strict=True)),
        alternatives=alternatives,
        classes_a=named_classes(graphs[0], task.classes[0]),
        classes_b=named_classes(graphs[1], task.classes[1]),
        notes=problem.notes,
        relaxation=relaxed,
        strategy=found.strategy,
        edges_by_layer=None if graphs[0].layers is None else by_layer,
        overruled_hints=tuple((names_a[i], names_b[hinted[i]]) for i in overruled),
        seconds=run.seconds,
        _soft=found.soft,
        _rounded=found.rounded,
        _partners=partners,
        _questions=questions,
    )
