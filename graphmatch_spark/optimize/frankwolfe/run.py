"""What all variants share: the state, the bounds, and when to save and stop."""

import math
from typing import Any

import numpy as np

from ...compiled.jit import working_clock
from ...errors import InputError
from ...interrupts import Interrupt
from ...options import Settings
from ...status import Progress, Status
from ..rows import Rows
from ..saving import SavedArrays
from .passes import Found, Held
from .problem import SimplexProblem


class Run:
    def __init__(
        self,
        problem: SimplexProblem,
        rows: Rows,
        settings: Settings,
        interrupt: Interrupt,
        saved: SavedArrays | None,
        held: Held,
        started: float,
    ) -> None:
        self.problem, self.rows, self.settings, self.interrupt, self.saved = problem, rows, settings, interrupt, saved
        self.held, self.started, self._saved_at = held, started, working_clock()
        self.steps, self.passes, self.history = 0, 0, list[Progress]()
        if saved is not None and (state := saved.found) is not None:
            self.held = Held(state["numbers"], state["rows"], state["weights"], float(state["share"]))
            self.history = [Progress(int(row[0]), *row[1:]) for row in state["history"].tolist()]
            self.steps = self.history[-1].iteration

    def summary(self) -> Any:
        """From the weights, and so without the rounding errors that updates gather."""
        _, X, weights, share = self.held
        return self.problem._uniform(self.rows, share, X, weights) if share else self.problem.summary(X, weights)

    def steps_left(self) -> float:
        return math.inf if self.settings.max_iter is None else self.settings.max_iter - self.steps

    def limit_reached(self) -> Status | None:
        return self.settings.limit_reached(self.steps, working_clock() - self.started, self.interrupt.requested)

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
        self.history.append(Progress(self.steps, working_clock() - self.started, lower, value, gap, 0.0, 0.0, 0.0))
        self.interrupt.defer(saving=self.saved is not None)
        self.interrupt.tell(self.settings.progress, self.history[-1])
        status = Status.OPTIMAL if gap <= self.settings.tol else self.limit_reached()
        if status or working_clock() - self._saved_at >= self.settings.checkpoint_every:
            self.save()
        return status

    def save(self) -> None:
        if self.saved is not None:
            self.saved.save({**self.held._asdict(), "history": np.array(self.history)})
            self._saved_at = working_clock()
