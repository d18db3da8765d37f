"""The two loops, with their tests for stopping: the full-batch linear solve, and the outer method."""

from typing import Any, NamedTuple

import numpy as np

from ...arrays import Floats
from ...core.run import Run
from ...status import Status
from .descent import Descent
from .linear import LinearSolve

_STEPS_BETWEEN_REVIEWS, _STEPS_FOR_A_BOUND, _PATIENCE = 5, 8, 2000
# Gross outliers make the objective so large that a small relative gap says little. So the predictions must also have
# stopped moving, by this share of a typical residual.
_AT_REST = 0.01


class Ending(NamedTuple):
    theta: Floats
    norms: Floats
    status: Status


def _begin(solve: LinearSolve, state: dict[str, Any] | None) -> float:
    """Gives the size below which a loss counts as none."""
    first = solve.review(solve.start)
    size = first.typical or first.value or 1.0
    solve.begin(*((solve.start, 1 / size) if state is None else (state["theta"], float(state["rho"]))))
    return 1e-6 * size


def run_linear(solve: LinearSolve, run: Run, state: dict[str, Any] | None) -> Ending:
    least, history, settings = _begin(solve, state), run.history, run.settings
    splitting = solve.splitting
    done, lower = (history[-1].iteration, history[-1].lower_bound) if history else (0, 0.0)
    best, upper, gained_at, before = splitting.theta, np.inf, done, splitting.theta
    while True:
        now = solve.review(None if splitting.steps else best)
        if now.value < upper or now.lower > lower:
            gained_at = done
        if now.value <= upper:
            best, upper = splitting.theta, now.value
        lower = min(max(lower, now.lower), upper)
        run.record(done, lower, upper, gap := (upper - lower) / max(upper, least))
        at_rest = solve.distance(splitting.theta, before) <= _AT_REST * max(now.typical, least)
        status = Status.OPTIMAL if gap <= settings.tol and at_rest else run.limit_reached(done)
        if status is None and done - gained_at > _PATIENCE + done // 4:
            status = Status.OPTIMAL if gap <= settings.tol else Status.PRECISION_LIMIT
        run.save({"theta": best, "rho": splitting.rho}, ending=status is not None)
        if status is not None:
            return Ending(best, solve.norms(best), status)
        steps = _STEPS_BETWEEN_REVIEWS * (1 + min(splitting.steps // 100, 9))
        steps, before = min(steps, (settings.max_iter or done + steps) - done), splitting.theta
        splitting.advance(steps)
        done += steps


def run_descent(
    descent: Descent, seed: int | None, bounds: LinearSolve | None, run: Run, state: dict[str, Any] | None
) -> Ending:
    """By batches if there is a `seed`. A linear model has `bounds`, from passes that run beside the steps."""
    history, tol, stuck = run.history, run.settings.tol, False
    done, lower = (history[-1].iteration, history[-1].lower_bound) if history else (0, 0.0)
    least = 0.0 if bounds is None else _begin(bounds, None)
    if state is not None:
        descent.go_to(state["theta"])
        descent.rho, descent.damping, descent.batch = (state[name].item() for name in ("rho", "damping", "batch"))
    while True:
        descent.propose(None if seed is None else np.random.default_rng([seed, done]), lambda: run.limit_reached(0))
        gap, success = descent.stationarity, Status.STATIONARY
        if bounds is not None:
            for _ in range(_STEPS_FOR_A_BOUND):
                bounds.splitting.advance(_STEPS_BETWEEN_REVIEWS)
            lower = min(max(lower, bounds.review().lower), descent.value)
            gap, success = (descent.value - lower) / max(descent.value, least), Status.OPTIMAL
        run.record(done, lower, descent.value, gap)
        settled = descent.has_settled(tol) if bounds is None else descent.promised <= tol * descent.scale
        status = success if gap <= tol and (settled or stuck) else run.limit_reached(done)
        status = status or (Status.PRECISION_LIMIT if stuck else None)
        saved = {name: getattr(descent, name) for name in ("theta", "rho", "damping", "batch")}
        run.save(saved, ending=status is not None)
        if status is not None:
            return Ending(descent.theta, descent.norms, status)
        stuck, done = not descent.move(), done + 1
