"""The distance between two graphs."""

import os
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from ...graph.graph import Graph
from ...relaxation.engines.starting import require_engine
from ...relaxation.problem.definition import MatchingProblem
from ...relaxation.problem.labels_and_layers import with_label_defaults
from ...relaxation.solve import prepared_problem, solution_without_steps, solve
from ...runtime.notes import Note, warn_of
from ...runtime.options import MAX_ITER, DistanceOptions, ReadOptions, Settings
from ...runtime.run import Run, Stopped, running
from ...runtime.status import Progress
from .inputs import DistributedInputs, DriverNeeds, read_inputs
from .result import DistanceResult, distance_result


def _with_found_support(
    graphs: tuple[Graph, Graph], problem: MatchingProblem, options: DistanceOptions, run: Run
) -> MatchingProblem:
    """Return the problem restricted to the candidate pairs that the sparse strategy of `match` finds, with a note."""
    from ...alignment.strategies import estimate_support

    support = estimate_support(problem, run)
    text = (
        f"the support is {support.nnz:,} candidate pairs that were found for these two graphs, "
        "so the distance is an upper bound on that over all pairs, and is not a metric"
    )
    run.notes.append(Note("found_support", text))
    return prepared_problem(graphs, replace(options, support=support), run)


def _distance_of_graphs(graphs: tuple[Graph, Graph], options: DistanceOptions, run: Run) -> DistanceResult:
    """Prepare and solve the relaxation for two graphs that this process holds, and return its result."""
    options = with_label_defaults(options, ([graphs[0]], [graphs[1]]), run.notes)
    recorded = options.summary() | run.settings.summary()
    problem = prepared_problem(graphs, options, run)
    if options.kind_of_support == "auto":
        try:
            problem = _with_found_support(graphs, problem, options, run)
        except Stopped:
            return distance_result(graphs, problem, solution_without_steps(problem, run), recorded, run)
    warn_of(problem.notes)
    return distance_result(graphs, problem, solve(problem, run.settings, run), recorded, run)


def _driver_needs(options: DistanceOptions, settings: Settings) -> DriverNeeds:
    """Return what in the options of `distance` needs the graphs on the driver."""
    if options.kind_of_support in ("all", "auto"):
        return DriverNeeds(f"the support {options.kind_of_support!r}")
    return DriverNeeds("the nested method" if settings.method == "nested" else None)


def distance(
    a: Any,
    b: Any,
    p: float = 2,
    lam: float | None = None,
    features: Any = None,
    dissimilarity: Any = None,
    support: Any = "all",
    matrix: str = "adjacency",
    weight: str | bool | None = None,
    tol: float = 1e-3,
    max_iter: int | None = MAX_ITER,
    time_limit: float | None = None,
    engine: str = "auto",
    *,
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
) -> DistanceResult:
    """Compute the distance between two graphs, with an interval that holds the optimum.

    Minimises ‖AP − PB‖_p + lam·⟨D, P⟩ over doubly stochastic P (n × n) that is zero outside the support. The norm is
    entry-wise, and isolated dummy nodes pad the graphs to one size n.

    Parameters
    ----------
    a, b : graph
        A networkx, igraph or PyTorch Geometric graph, a molecule, a square matrix, a list of edges, an edge index, a
        pandas frame, a path, a URI, an open file, or a Graph. Or a Spark DataFrame of edges, a pair of DataFrames
        (vertices, edges), or a GraphFrame. On Spark, large DataFrames and files are read by the executors, and the
        driver never holds them. The weights, direction and labels that it declares all count.
    p : float
        From 1 to math.inf.
    tol, max_iter, time_limit : float, int, float
        Stop at this relative gap, iteration or number of seconds. Ctrl-C stops too.
    weight : str or bool, optional
        What counts. The edge attribute or column with the weights. By default that is the one named weight, or a
        matrix's values. False leaves the weights out. An edge of a graph without weights weighs 1.
    directed : bool, optional
        By default as the input declares. True reads a table's rows as arcs, and False drops all directions.
    node_label, edge_label : str or False, optional
        The attributes with the labels. By default they are a molecule's atoms and bonds, or the labels of a t/v/e or TU
        file, if both graphs have them. False leaves them out. Each node label is a 0/1 feature, and each edge label a
        layer.
    molecules : bool
        Short for the label "label" of both nodes and edges.
    lam : float, optional
        Node costs. The weight of the node costs D. By default it is 1 if there are features, a dissimilarity or labels,
        and otherwise 0.
    features : str or pair, optional
        D is the Euclidean distance between them: "structural" (the default when lam > 0 and there are no labels),
        "structural7", a node attribute's name, or a pair of arrays (one row a node), dicts, Series, frames or files.
    dissimilarity : array, optional
        D itself, len(a) × len(b). A huge or infinite entry forbids its pair.
    support : str, array, set or pathlib.Path
        Which nodes may be paired. "all", "degree", "wl:K", "labels", a len(a) × len(b) Boolean matrix, a set of pairs
        of names, or a file of them (a pathlib.Path or a URI). "auto" takes the candidates that the sparse strategy of
        `match` finds: that bounds the distance over all pairs from above, and is not a metric.
    labels : str or pair, optional
        For support="labels": a node attribute's name, or a pair of sequences, dicts, frames or files.
    matrix : {"adjacency", "shortest-path"}
        The matrices. A and B hold the edges' weights, or the lengths of the shortest paths.
    layers : str or bool, optional
        The edge attribute or column that names each edge's layer. With True, `a` and `b` may each be a list or dict of
        graphs, one for each layer. The norm is then over w_k·(A_k·P − P·B_k) of all the layers k together.
    layer_weights : dict or list, optional
        The w_k, by layer. 1 for any that is not named.
    engine : {"auto", "local", "spark", "gpu"}
        Where it runs. "auto" is Spark if `master` or `layout` is given, and is never the GPU. An active session is used
        as it is. "gpu" is PyTorch's current CUDA device, and needs the extra gpu.
    master : str, optional
        The Spark master, such as "local[*]".
    layout : {"auto", "rdd", "resident"}
        On Spark. "rdd" is the paper's: keyed RDDs, by join, map and reduceByKey. "resident" keeps blocks in one
        barrier stage, and is faster. "auto" takes "rdd" for the nested method, and otherwise "resident" where it can.
    partitions, threads : int, optional
        The number of blocks on Spark, and of threads on the local engine.
    checkpoint, checkpoint_every, resume : path, float, bool
        Long runs. A folder to save the state in, the seconds between saves, and whether to go on from it.
    progress : callable, optional
        Called with each new Progress.
    method : {"auto", "accelerated", "spectral", "nested"}
        The solver. "auto" takes "spectral" where the matrices are symmetric, all pairs are allowed and that is faster,
        and otherwise "accelerated". "nested" is the paper's algorithm as published.
    precision : {"auto", "single", "double"}
        Of the iterates. Single gives way to double when progress stalls or `tol` needs it. Bounds are always double.
    rho, inner_rho, inner_iter, prox_accuracy
        The nested method's outer and inner penalty, its inner iterations, and the accuracy of its bisection.

    Returns
    -------
    DistanceResult
        Its bounds hold whatever its status.

    Raises
    ------
    InputError
        If a graph or an option cannot be used.
    EngineError
        If Spark or the GPU cannot be used.

    Examples
    --------
    >>> import networkx as nx
    >>> import graphmatch_spark as gm
    >>> result = gm.distance(nx.karate_club_graph(), nx.florentine_families_graph(), weight=False)
    >>> round(result.distance, 2), str(result.status)
    (4.71, 'optimal')
    >>> result.soft_matching().shape
    (34, 15)

    References
    ----------
    Moharrer, Gao, Wang, Bento and Ioannidis, "Massively Distributed Graph Distances".
    """
    given = locals()
    options = DistanceOptions.of(given)
    with running(require_engine(Settings.of(given)), has_gpu_engine=True) as run:
        inputs = read_inputs(a, b, ReadOptions.of(given), options, run, _driver_needs(options, run.settings))
        if isinstance(inputs, DistributedInputs):
            from .distributed import distance_on_executors

            result = distance_on_executors(inputs, with_label_defaults(options, (), []), run)
        else:
            result = _distance_of_graphs(inputs, options, run)
        return run.conclude(result, is_whole=result._once_saved is None)
