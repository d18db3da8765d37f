"""Whole solves against general convex solvers. Peers are timed without building the model."""

import json
import os
import subprocess
import tempfile
import warnings
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import cvxpy as cp
import networkx as nx
import scipy.sparse as sp

import graphmatch_spark as gm
from graphmatch_spark.graph.generators import generate_pair

from .common import report, require_within, timed

PEER_LIMIT = 60.0
SEEDS = (101, 102, 103)


def cvxpy_problem(a: Any, b: Any, p: float) -> cp.Problem:
    z = cp.Variable(a.shape, nonneg=True)
    objective = cp.Minimize(cp.pnorm(cp.vec(a @ z - z @ b, order="C"), p))
    return cp.Problem(objective, [cp.sum(z, axis=0) == 1, cp.sum(z, axis=1) == 1])


def _fastest_cvxpy(a: Any, b: Any, p: float, tol: float, ours: gm.DistanceResult) -> tuple[float, str]:
    """Each solver gets our tolerance, and only as long as the other took."""
    best, winner = PEER_LIMIT, "time limit"
    for solver in ("SCS", "CLARABEL"):
        problem = cvxpy_problem(a, b, p)
        scs = {"eps_abs": tol, "eps_rel": tol, "time_limit_secs": best}
        with warnings.catch_warnings(action="ignore"):
            try:
                problem.solve(solver, **(scs if solver == "SCS" else {"tol_gap_rel": tol, "time_limit": best}))
            except cp.SolverError:
                continue
        seconds = problem.solver_stats.solve_time + (problem.solver_stats.setup_time or 0)
        if problem.status == "optimal" and seconds < best:
            # Their points are feasible only to the tolerance, so their values can be a little outside.
            require_within(solver, problem.value, ours.lower_bound, ours.distance, 1e-2)
            best, winner = seconds, solver
    return best, winner


def _pdlp(a: Any, b: Any, p: float, tol: float, ours: gm.DistanceResult) -> tuple[float, str]:
    with tempfile.TemporaryDirectory() as folder:
        files = [f"{folder}/{name}.npz" for name in "ab"]
        for file, matrix in zip(files, (a, b), strict=True):
            sp.save_npz(file, matrix)
        command = [
            os.environ["ORTOOLS_PYTHON"],
            "-I",
            Path(__file__).with_name("pdlp.py"),
            *files,
            str(tol),
            str(PEER_LIMIT),
        ]
        answer = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
    if answer["value"] is not None:
        require_within("PDLP", answer["value"], ours.lower_bound, ours.distance, 1e-2)
    return answer["seconds"], "PDLP"


def _compare(title: str, pairs: list[tuple[Any, Any]], p: float, tol: float, peer: Any, target: float) -> None:
    rows = []
    for a, b in pairs:
        seconds, ours = timed(partial(gm.distance, a, b, p=p, tol=tol), repeats=7)
        assert ours.status == "optimal"
        theirs, name = peer(a, b, p, tol, ours)
        rows.append((theirs / seconds, seconds, theirs, ours.iterations, name))
    ratio, seconds, theirs, iterations = (median(row[k] for row in rows) for k in range(4))
    names = "/".join(sorted({row[4] for row in rows}))
    report(
        f"p={p}, {title}, times faster",
        ratio,
        target,
        detail=f"{1e3 * seconds:.1f} ms, {iterations} iterations; {names} {theirs:.2f} s",
    )


def _small_call() -> None:
    a, b = (nx.to_scipy_sparse_array(nx.gnp_random_graph(8, 0.4, seed), dtype=float) for seed in (1, 2))
    report("ms for a call that takes one step", 1e3 * timed(partial(gm.distance, a, b, max_iter=1), 201)[0], at_most=1)


def run() -> None:
    _small_call()
    families = {}
    for title, noise in (("independent ER(64, 0.1)", "independent"), ("noisy copies of ER(64, 0.1)", "BRN")):
        families[title] = [tuple(g.matrix for g in generate_pair(64, noise=noise, seed=seed)[:2]) for seed in SEEDS]
    for title, pairs in families.items():
        _compare(title, pairs, 2, 1e-4, _fastest_cvxpy, 2000)
    independent, noisy = families.values()
    for p in (1.5, 3):
        _compare("both kinds", independent[:2] + noisy[:1], p, 1e-4, _fastest_cvxpy, 100)
    families["Barabási-Albert(128, 3)"] = [
        tuple(nx.to_scipy_sparse_array(nx.barabasi_albert_graph(128, 3, seed + k), dtype=float) for k in (0, 50))
        for seed in SEEDS
    ]
    for title, pairs in families.items():
        _compare(title, pairs, 1, 1e-3, _pdlp, 12)
