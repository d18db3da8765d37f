"""Frank-Wolfe against CVXPY and spgl1, and at a million rows."""

from functools import partial

import cvxpy as cp
import numpy as np

from graphmatch_spark import optimize
from graphmatch_spark.optimize.generators import generate_rows
from graphmatch_spark.spark.readiness import ready_session
from graphmatch_spark.spark.session import session, stop_own_session

from .common import report, require_within, timed

# A peer is stopped here, and the ratio is then a lower bound.
PATIENCE = 20


def _designs() -> None:
    X = generate_rows("design")["X"]
    outer = np.einsum("ni,nj->ijn", X, X).reshape(-1, len(X))
    for criterion in "DA":
        optimize.optimal_design(X, criterion)
        ours, found = timed(partial(optimize.optimal_design, X, criterion), 5)
        peers = {}
        for solver, options in (
            ("CLARABEL", {"time_limit": PATIENCE, "tol_gap_rel": 1e-3, "tol_gap_abs": 1e-3, "tol_feas": 1e-3}),
            ("SCS", {"time_limit_secs": PATIENCE, "eps_abs": 1e-3, "eps_rel": 1e-3}),
        ):
            weights = cp.Variable(len(X), nonneg=True)
            moment = cp.reshape(outer @ weights, (20, 20), order="C")
            value = -cp.log_det(moment) if criterion == "D" else cp.matrix_frac(np.eye(20), moment)
            problem = cp.Problem(cp.Minimize(value), [cp.sum(weights) == 1])
            problem.solve(solver, **options)
            theirs = (X.T * (own := weights.value.clip(0)) / own.sum()) @ X
            reached = -np.linalg.slogdet(theirs)[1] if criterion == "D" else np.linalg.inv(theirs).trace()
            require_within(solver, reached, found.lower_bound, np.inf, 1e-9)
            peers[solver] = problem.solver_stats.solve_time, reached
        detail = "; ".join(f"{name} {seconds:.2f} s to {value:.5g}" for name, (seconds, value) in peers.items())
        detail = f"{1e3 * ours:.0f} ms to {found.value:.5g}; {detail}"
        report(f"{criterion}-optimal, 5,000 x 20: times faster", min(peers.values())[0] / ours, 20, detail=detail)


def _lasso() -> None:
    from spgl1 import spg_lasso

    given = generate_rows("lasso", 20_000, 500)
    given["radius"] *= 0.9  # or the fit is exact
    X, target, radius = given.values()
    optimize.lasso(X[:50], target, radius)
    ours, found = timed(partial(optimize.lasso, **given))
    theirs, (_, residual, _, info) = timed(partial(spg_lasso, X.T, target, radius, opt_tol=1e-3, iter_lim=3000))
    require_within("spgl1", residual @ residual, found.lower_bound, np.inf, 1e-6)
    detail = (
        f"{ours:.2f} s to {found.value:.6g}; spgl1 {theirs:.2f} s, {info['niters']} steps, to {residual @ residual:.6g}"
    )
    report("LASSO, 20,000 x 500: times faster than spgl1", theirs / ours, detail=detail)


def _plain_step(count: int, width: int) -> float:
    """Between two bounds, which are 8 steps and a fresh pass apart at first and 256 later."""
    found = optimize.optimal_design(generate_rows("design", count, width)["X"], variant="plain", max_iter=150)
    first, last = found.history[-3:-1]
    return (last.seconds - first.seconds) / (last.iteration - first.iteration)


def _a_million_rows() -> None:
    X = generate_rows("design", 1_000_000, 100)["X"]
    session("local[2]", {"spark.driver.memory": "4g"}, overriding=True)
    ready_session()
    for engine in ("local", "spark"):
        seconds, found = timed(partial(optimize.optimal_design, X, tol=0.09, engine=engine))
        detail = f"{found.passes} passes, {found.iterations:,} steps, in all {seconds:.1f} s"
        report(
            f"a million x 100, {engine}: the thesis's epsilon",
            found.value / found.lower_bound - 1,
            at_most=0.09,
            detail=detail,
        )
    stop_own_session()
    del X
    whole = _plain_step(1_000_000, 100)
    report(
        "a plain step, for 4 times the rows",
        whole / _plain_step(250_000, 100),
        at_most=6,
        detail=f"{1e3 * whole:.0f} ms",
    )
    report("a plain step, for 4 times the columns", whole / _plain_step(1_000_000, 25), at_most=6)


def run() -> None:
    _designs()
    _lasso()
    _a_million_rows()
