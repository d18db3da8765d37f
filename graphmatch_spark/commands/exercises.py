"""Small calls that between them use every kernel, each with the types that real calls give it.

A kernel is shipped compiled only if some call here reaches it. Run as a program, this module does the exercises that
are named as its arguments.
"""

import logging
import sys
import tempfile
import warnings
from collections.abc import Callable
from importlib import import_module
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..graph.colour_refinement import hashed_colours
from ..jit.cache import KernelCache
from ..jit.primitives import mirror_imbalance
from ..numerics import Csr
from ..runtime.array_executor import THIS_THREAD

# The exercises go through the public interface. That lies above this module, so it is imported by name.
_PACKAGE = __package__.partition(".")[0]


def _graphs(nodes: int, density: float = 0.25, count: int = 2, directed: bool = False) -> list[Any]:
    """Return the adjacency matrices of seeded random graphs."""
    drawn = np.random.default_rng(0).random((count, nodes, nodes)) < density
    arcs = [np.triu(upper, 1) for upper in drawn]
    return [1.0 * (upper if directed else upper | upper.T) for upper in arcs]


def _distances(gm: Any) -> None:
    """Exercise both methods in both precisions, with dense and sparse storage."""
    a, b = _graphs(12)
    for precision in ("single", "double"):
        for method in ("accelerated", "spectral"):
            gm.distance(a, b, method=method, precision=precision, lam=0.1).soft_matching()
        gm.distance(*_graphs(40, 0.1), support="degree", precision=precision)
        gm.distance(*_graphs(40, 0.9), method="accelerated", precision=precision, max_iter=2)
        gm.distance(*_graphs(300, 0.02), method="accelerated", precision=precision, max_iter=2)
        gm.distance(a, b, support=np.ones((12, 12), bool), precision=precision, max_iter=2)
    gm.distance(a, b, support="wl:2")
    gm.distance(a, b, method="nested", max_iter=2)
    gm.prox_norm([3.0, 4.0], p=3)


def _matchings(gm: Any) -> None:
    """Exercise the dense strategy, with its exact and local searches."""
    for graphs in (_graphs(8), _graphs(12), _graphs(12, directed=True), _graphs(70, 0.1)):
        for p in (1, 2):
            gm.match(*graphs, p=p, effort=0.2, max_iter=64)
    assert gm.match(*_graphs(12), lam=0.1).related is not None
    weighted = [graph * (1.0 + np.add.outer(range(20), range(20))) for graph in _graphs(20)]
    for p in (1, 3):
        gm.match(*weighted, p=p, max_iter=64)
    gm.match(*_graphs(160, 0.03), max_iter=64)
    gm.match(*_graphs(12), relaxation="lovasz", max_iter=2)


def _sparse_matchings(gm: Any) -> None:
    """Exercise the sparse strategy."""
    a = _graphs(200, 0.03)[0]
    b = a * (1 - _graphs(200, 0.002)[1])
    for options in ({}, {"seeds": {0: 0}}, {"lam": 0.1}):
        gm.match(a, b, strategy="sparse", **options)
    gm.match(*_graphs(200, 0.02), strategy="sparse")
    # Only millions of edges would get here by themselves.
    arcs = Csr.of(sp.csr_array(a))
    hashed_colours(THIS_THREAD, [(arcs, arcs)] * 2, np.zeros(2 * len(a), np.int64), 2, 1)
    mirror_imbalance(arcs.starts, arcs.columns, arcs.values.view(np.uint64))


def _evidence(gm: Any) -> None:
    """Exercise matching with side information."""
    edges = np.argwhere(np.triu(_graphs(40, 0.1)[0])).tolist()
    triples = [(f"node {u}", f"relation {(u + v) % 3}", f"node {v}") for u, v in edges]
    for strategy in ("dense", "sparse"):
        gm.match(triples, triples[2:], relations=True, text="id", features="structural", lam="auto", strategy=strategy)


def _goals(gm: Any) -> None:
    """Exercise S3, partial and calibrated matchings, and a small graph inside a large one."""
    a, b = _graphs(40, 0.1)
    gm.match(a, b, objective="s3", effort=0.01)
    gm.match(a, b, partial=True, calibrate=True, effort=0.1)
    gm.match(a[:30, :30], _graphs(160, 0.03)[1], effort=0.05)


def _edits(gm: Any) -> None:
    """Exercise edit distances of small and large pairs, at flat costs and at costs by label."""
    for graphs in (_graphs(8), _graphs(8, directed=True), _graphs(70, 0.03)):
        gm.edit_distance(*graphs, effort=0.1)
    gm.pairwise(_graphs(6, count=3), metric="edit", within=2)
    table = {"edge_substitute": "euclidean"}
    gm.edit_distance(*_graphs(8), edge_label="weight", costs=table)
    gm.edit_distance(*_graphs(70, 0.5), edge_label="weight", costs=table, effort=0.01)


def _searches(gm: Any) -> None:
    """Exercise an index that was saved and loaded."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        gm.Index(_graphs(6, count=3)).save(folder)
        index = gm.load(folder)
        index.nearest(_graphs(5)[0], 1)
        index.containing(1 - np.eye(2))


def _patterns(gm: Any) -> None:
    gm.find(1 - np.eye(4), _graphs(12)[0], missing=None, count=True)


def _collections(gm: Any) -> None:
    for tol in (1e-3, 1e-6):
        gm.pairwise(_graphs(8, count=3), tol=tol)
    gm.pairwise(_graphs(8, count=3), within=100)  # with a cutoff, a batch takes the accelerated method
    gm.nearest(_graphs(8)[0], _graphs(20, 0.6), 1)


def _cohorts_and_changes(gm: Any) -> None:
    gm.align(_graphs(12, count=3))
    graph = _graphs(40)[0]
    gm.changes([graph] * 5 + [graph[::-1, ::-1]] * 2)


def _further_methods(_: Any) -> None:
    """Exercise the methods of `optimize`."""
    optimize = import_module(f"{_PACKAGE}.optimize")
    rows = np.random.default_rng(0).normal(size=(12, 3))
    path = np.eye(3, k=1) + np.eye(3, k=-1)
    optimize.optimal_design(rows)
    optimize.convex_approximation(rows, np.full(3, 3.0))
    optimize.adaboost(np.sign(rows), np.ones(3), max_iter=50)
    optimize.robust_fit(rows, rows.sum(axis=1) + (np.arange(12) == 0), max_iter=20)
    optimize.robust_fit(rows, rows.sum(axis=1) + (np.arange(12) == 0), lasso=0.1, max_iter=20)
    packing = optimize.Packing(np.abs(rows), np.ones(3))
    packing.query(0)
    packing.queries([0, 1])
    packing.solve()
    optimize.consensus(np.tile(rows, (6, 1)), 1 - np.eye(72), max_iter=10)
    for mirror in ("entropy", "euclidean"):
        optimize.consensus(rows[:3], path, mirror=mirror, max_iter=10)
        optimize.consensus(rows[:9].reshape(3, 3, 3), path, domain="doubly-stochastic", mirror=mirror, max_iter=10)


# Exercises that are next to each other run at the same time, so they should have few kernels in common.
EXERCISES: dict[str, Callable[[Any], None]] = {
    "distances": _distances,
    "large matchings": _sparse_matchings,
    "matchings": _matchings,
    "evidence": _evidence,
    "collections": _collections,
    "other goals": _goals,
    "further methods": _further_methods,
    "edit distances": _edits,
    "patterns": _patterns,
    "searches": _searches,
    "cohorts and changes": _cohorts_and_changes,
}

if __name__ == "__main__":
    KernelCache.uses_shipped = False
    warnings.simplefilter("ignore")
    logging.disable()
    for name in sys.argv[1:]:
        EXERCISES[name](import_module(_PACKAGE))
