"""What all variants share: the state, the bounds, and when to save and stop."""

import math
from typing import Any

import numpy as np

from ...core.claims import Interval, has_stalled
from ...core.errors import InputError
from ...core.run import Run
from ...core.status import Status
from ..rows import Rows
from .held import Found, Held
from .problem import SimplexProblem

# By default nothing limits the steps, so a run whose interval has stalled after this many must end by itself.
_PATIENCE = 100_000


class Iterate:
    def __init__(self, problem: SimplexProblem, rows: Rows, run: Run, held: Held) -> None:
        self.problem, self.rows, self.run, self.held = problem, rows, run, held
        self.settings, self.history = run.settings, run.history
        self.steps = self.history[-1].iteration if self.history else 0
        self.passes = 0

    def summary(self) -> Any:
        return self.problem._summary_of(self.rows, self.held)

    def steps_left(self) -> float:
        return math.inf if self.settings.max_iter is None else self.settings.max_iter - self.steps

    def limit_reached(self) -> Status | None:
        return self.run.limit_reached(self.steps)

    def mean_slope(self, h: Any, found: Found) -> float:
        """The gradient's mean under θ."""
        _, X, weights, share = self.held
        each = share / self.rows.shape[0]
        slopes = np.asarray(self.problem.gradient(h, X, weights + each)) if len(X) else weights
        if slopes.shape != weights.shape:
            raise InputError(
                f"the gradient must have one number for each of {len(X)} rows, not the shape {slopes.shape}"
            )
        return float(weights @ slopes) + each * found.total

    def seems_solved(self, h: Any, found: Found) -> bool:
        """A quick look at a pass that `certify` would have to confirm."""
        lower = self.problem._lower_bound(h, self.mean_slope(h, found), float(found.slopes[0]))
        return self.problem._gap(self.rows, Interval(lower, self.problem.value(h), 0.0)) <= self.settings.tol

    def certify(self, h: Any, mean: float, found: Found) -> Status | None:
        """Record the bounds of a full pass at a fresh summary, and say why to stop, if there is a reason."""
        self.passes += 1
        if not math.isfinite(value := float(self.problem.value(h))):
            raise InputError(f"the objective is {value}: rescale X, or check the problem's functions")
        interval = self.problem._interval(self.rows, self.held, h, mean, found)
        gap = self.problem._gap(self.rows, interval)
        earlier = self.history[-1].lower_bound if self.history else -math.inf
        self.run.record(
            self.steps, Interval.of(max(interval.lower, earlier), *interval[1:], self.problem._floor).lower, value, gap
        )
        status = Status.OPTIMAL if gap <= self.settings.tol else self.limit_reached()
        if status is None and (interval.is_lost_in_rounding(self.history) or has_stalled(self.history, _PATIENCE)):
            status = Status.PRECISION_LIMIT
        self.run.save(self.held._asdict(), ending=status is not None)
        return status
