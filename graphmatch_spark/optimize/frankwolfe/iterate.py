"""What all variants share: the state, the bounds, and when to save and stop."""

import math
from typing import Any

import numpy as np

from ...core.run import Run
from ...errors import InputError
from ...status import Status
from ..rows import Rows
from .passes import Found, Held
from .problem import SimplexProblem


class Iterate:
    def __init__(self, problem: SimplexProblem, rows: Rows, run: Run, held: Held) -> None:
        self.problem, self.rows, self.run, self.held = problem, rows, run, held
        self.settings, self.history = run.settings, run.history
        self.steps, self.passes = self.history[-1].iteration if self.history else 0, 0

    def summary(self) -> Any:
        """From the weights, and so without the rounding errors that updates gather."""
        _, X, weights, share = self.held
        return self.problem._uniform(self.rows, share, X, weights) if share else self.problem.summary(X, weights)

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

    def certify(self, h: Any, mean: float, found: Found) -> Status | None:
        """Record the bounds of a full pass at a fresh summary, and say why to stop, if there is a reason."""
        self.passes += 1
        if not math.isfinite(value := float(self.problem.value(h))):
            raise InputError(f"the objective is {value}: rescale X, or check the problem's functions")
        if not self.problem._least_scale:  # an optimum of 0 has no relative gap
            self.problem._least_scale = 1e-6 * max(abs(value), mean - found.slopes[0])
        lower, gap = self.problem._bounds(h, mean, min(float(found.slopes[0]), mean))
        lower = min(max(lower, self.history[-1].lower_bound if self.history else -math.inf), value)
        self.run.record(self.steps, lower, value, gap)
        status = Status.OPTIMAL if gap <= self.settings.tol else self.limit_reached()
        self.run.save(self.held._asdict(), ending=status is not None)
        return status
