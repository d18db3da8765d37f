"""All pairs of molecules: speed, the metric's laws, search, and classification."""

from functools import partial
from pathlib import Path
from statistics import fmean
from unittest import mock

import numpy as np
import ot
from sklearn.model_selection import RepeatedStratifiedKFold, cross_val_score
from sklearn.neighbors import KNeighborsClassifier
from threadpoolctl import threadpool_limits

import graphmatch_spark as gm
from graphmatch_spark.search.convex_space import ConvexSpace

from .common import data_folder, read_unlabelled, report, require_within, timed
from .solvers import cvxpy_problem


def _cvxpy_seconds(graphs: list[gm.Graph], ours: gm.PairwiseResult) -> float:
    size, seconds = max(map(len, graphs)), []
    for i, j in np.random.default_rng(0).integers(len(graphs), size=(100, 2)):
        a, b = (graphs[k].matrix.copy() for k in (i, j))
        a.resize((size, size))
        b.resize((size, size))
        spent, value = timed(partial(cvxpy_problem(a, b, 2).solve, "CLARABEL"))
        require_within("Clarabel", value, ours.lower_bounds[i, j] - 1e-6, ours.distances[i, j] + 1e-6, 1e-6)
        seconds.append(spent)
    return fmean(seconds)


def _against_pot(data: Path) -> None:
    """Fused Gromov-Wasserstein takes the same adjacency matrices and label costs. It gives no bound."""
    graphs = [graph for graph in read_unlabelled(data / "ged/molecules.jsonl") if len(graph) <= 30]
    elements = sorted({label for graph in graphs for label in graph.attributes["label"]})
    features = [1.0 * np.equal.outer(list(graph.attributes["label"]), elements) for graph in graphs]
    matrices = [graph.matrix.toarray() for graph in graphs]

    def fused(pairs: np.ndarray) -> None:
        for i, j in pairs:
            costs = ot.dist(features[i], features[j], "euclidean")
            ot.gromov.fused_gromov_wasserstein2(costs, matrices[i], matrices[j])

    pairs = np.random.default_rng(0).permutation(np.transpose(np.triu_indices(len(graphs), 1)))[:200]
    with threadpool_limits(1):
        theirs = timed(partial(fused, pairs))[0] / len(pairs)
    seconds, found = timed(partial(gm.pairwise, graphs, features=features, lam=0.1, threads=1, details=True), 3)
    assert found.status == "optimal"
    detail = f"{1e3 * seconds / found.pairs:.2f} ms a pair against {1e3 * theirs:.1f} ms"
    report(
        "labelled molecules: times faster than POT's fused Gromov-Wasserstein",
        theirs * found.pairs / seconds,
        30,
        detail=detail,
    )


def _share_solved(index: gm.Index, queries: list[gm.Graph]) -> float:
    """Return the share of the index's graphs that a search for the five nearest does not rule out by their bounds."""
    with mock.patch.object(ConvexSpace, "solve_batch", autospec=True, side_effect=ConvexSpace.solve_batch) as solver:
        for query in queries:
            index.nearest(query, 5)
    return sum(len(call.args[1]) for call in solver.call_args_list) / len(queries) / len(index)


def _filters(data: Path) -> None:
    molecules = gm.read_collection(data / "hiv/molecules.txt.gz")
    library, queries = molecules[::4], molecules[1::2000]
    for what, options in (("with", {}), ("without", {"node_label": False, "edge_label": False})):
        seconds, share = timed(partial(_share_solved, gm.Index(library, metric="convex", **options), queries))
        detail = f"{seconds / len(queries):.2f} s a query"
        report(f"{len(library):,} molecules {what} labels: share ruled out by bounds", 1 - share, 0.9, detail=detail)


def _dense_collection() -> None:
    signals = np.random.default_rng(7).normal(size=(24, 30, 6)) @ np.random.default_rng(8).normal(size=(6, 50))
    graphs = [np.abs(np.corrcoef(own)).round(9) - np.eye(30) for own in signals]
    ours, found = timed(partial(gm.pairwise, graphs, threads=1, details=True), 3)
    single = timed(lambda: [gm.distance(graphs[0], other) for other in graphs[1:]], 3)[0] / (len(graphs) - 1)
    detail = f"{1e3 * ours / found.pairs:.2f} ms a pair"
    report("correlations of 30 nodes: times faster than single calls", single * found.pairs / ours, 2, detail=detail)


def accuracy(distances: np.ndarray, classes: list[str]) -> str:
    folds = RepeatedStratifiedKFold(n_splits=10, n_repeats=10, random_state=0)
    scores = (
        cross_val_score(KNeighborsClassifier(k, metric="precomputed"), distances, classes, cv=folds).mean()
        for k in (1, 5)
    )
    return "1-NN {:.3f}, 5-NN {:.3f}".format(*scores)


def run() -> None:
    if (data := data_folder()) is None:
        return
    graphs = read_unlabelled(data / "tu/MUTAG")
    gm.pairwise(graphs[:3])
    one, result = timed(lambda: gm.pairwise(graphs, threads=1, details=True))
    two, _ = timed(lambda: gm.pairwise(graphs, threads=2))
    theirs = _cvxpy_seconds(graphs, result)
    detail = f"{1e3 * one / result.pairs:.2f} ms a pair against {1e3 * theirs:.1f} ms"
    report(
        "times faster than CVXPY with Clarabel, for each pair and core", theirs * result.pairs / one, 30, detail=detail
    )
    report("two cores over one", one / two, 1.7, detail=f"{two:.1f} s against {one:.1f} s")
    _against_pot(data)
    _filters(data)
    _dense_collection()
    upper, lower = result.distances, result.lower_bounds
    excess = max((lower - upper[:, [k]] - upper[[k]]).max() for k in range(len(upper)))
    report("largest breach of the triangle inequality beyond the gaps", excess, at_most=1e-12)

    scan, search, pruned = 0, 0, 0
    for held_out in range(0, len(graphs), 10):
        query, rest = graphs[held_out], graphs[:held_out] + graphs[held_out + 1 :]
        full, found = gm.pairwise([query], rest, threads=1, details=True), gm.nearest(query, rest)
        assert np.allclose([one.distance for one in found], np.sort(full.distances[0])[:5], rtol=2e-3)
        scan, search, pruned = (
            scan + full.iterations,
            search + found.iterations,
            pruned + gm.nearest(query, graphs, 6, saved=result).iterations,
        )
    report("iterations of a 5-nearest search over a full scan's", search / scan, at_most=1 / 3)
    report("  with the saved matrix, for queries from the collection", pruned / scan)

    counts = np.array([(len(graph), graph.edges) for graph in graphs], float)
    print("node and edge counts:", accuracy(np.linalg.norm(counts[:, None] - counts, axis=2), graphs.classes))
    print("structure alone:", accuracy(upper, graphs.classes))
    print("labels as a cost, lambda 0.1:", accuracy(gm.pairwise(graphs, features="label", lam=0.1), graphs.classes))
    print("labels as the support:", accuracy(gm.pairwise(graphs, support="labels", labels="label"), graphs.classes))
