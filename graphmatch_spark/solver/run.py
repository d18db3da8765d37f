"""One run of a method on an engine: stepping, certifying, and deciding when to stop."""

import math
from typing import Any

from ..compiled.jit import working_clock
from .accelerated import Accelerated, count_terms
from .blocks import Blocks
from .build import Plan
from .certificate import improve_upper_bound, lower_bound
from .checkpoint import Checkpoint
from .interrupts import Interrupt
from .nested import Nested
from .settings import Progress, Settings, Status

# Bounds this close, as a share of ‖A‖_p + ‖B‖_p, count as equal: an optimum of 0 has no relative gap.
ABSOLUTE_FLOOR = 1e-8
_SECONDS_BETWEEN_LOOKS = 0.2
# Below this many terms a certificate costs as much as the steps between two reviews, so it is not taken at each.
_FEW_TERMS = 20_000


def relative_gap(lower: float, upper: float, floor: float = 0.0) -> float:
    return 0.0 if upper - lower <= floor else (upper - lower) / (abs(upper) or abs(lower))


class Run:
    """The bounds `lower` and `upper` are in the reduced problem's scale; those in `history` are in the caller's."""

    def __init__(self, blocks: Blocks, plan: Plan, settings: Settings, started: float) -> None:
        self.blocks, self.plan, self.settings, self.started = blocks, plan, settings, started
        self.terms, self.stored_terms = count_terms(blocks)
        self.method = (
            Nested(blocks, plan, settings) if settings.method == "nested" else Accelerated(blocks, plan, self.terms)
        )
        costs = plan.reduced.costs
        self.lower, self.upper = 0.0 if costs is None or costs.nonnegative else -math.inf, math.inf
        self.iteration = 0
        self.history: list[Progress] = []
        self.earlier_seconds = self.stepping_seconds = 0.0
        self.steps_taken = 0

    def _advance(self, count: int, record: bool) -> None:
        began = working_clock()
        self.method.advance(count, record)
        self.stepping_seconds += working_clock() - began
        self.steps_taken += count
        self.iteration += count

    def _reason_to_stop(self, interrupt: Interrupt) -> Status | None:
        if interrupt.requested:
            return Status.INTERRUPTED
        if self.settings.max_iter is not None and self.iteration >= self.settings.max_iter:
            return Status.ITERATION_LIMIT
        if self.settings.time_limit is not None and working_clock() - self.started >= self.settings.time_limit:
            return Status.TIME_LIMIT
        return None

    def _step_to(self, goal: int, interrupt: Interrupt) -> None:
        """End on a recorded step: at `goal`, or sooner if the run must stop."""
        while True:
            if self.steps_taken:
                affordable = int(_SECONDS_BETWEEN_LOOKS * self.steps_taken / (self.stepping_seconds + 1e-9))
            else:
                affordable = int(1e7 / (self.stored_terms + 1)) if self.blocks.name == "local" else 1
            count = max(1, min(affordable, goal - self.iteration))
            stopping = self._reason_to_stop(interrupt) is not None
            if stopping or self.iteration + count == goal:
                self._advance(1 if stopping else count, record=True)
                return
            self._advance(count, record=False)

    def _certify(self) -> Progress:
        reduced = self.plan.reduced
        self.upper = improve_upper_bound(self.blocks, self.plan, self.upper)
        self.lower = min(max(self.lower, lower_bound(self.blocks, self.plan, self.method.column_duals())), self.upper)
        lower, upper, residuals = self.lower * reduced.scale, self.upper * reduced.scale, self.method.residuals()
        first_upper = self.history[0].distance if self.history else upper
        gap = relative_gap(lower, upper, ABSOLUTE_FLOOR * (reduced.magnitude or abs(first_upper)))
        seconds = self.earlier_seconds + working_clock() - self.started
        epsilon = max(residuals) / math.sqrt(max(self.terms, 1))
        self.history.append(Progress(self.iteration, seconds, lower, upper, gap, *residuals, epsilon))
        return self.history[-1]

    def _next_certificate(self, cutoff: float) -> int:
        """The review to certify at. From one review to the next, the gap seldom falls to a third."""
        goal = self.method.next_review(self.iteration)
        if self.terms < _FEW_TERMS and cutoff == math.inf and self.settings.method != "nested":
            gap = self.history[-1].gap if self.history else 0.0
            for factor in (3, 9, 27):
                if gap > factor * self.settings.tol:
                    goal = self.method.next_review(goal)
        return goal

    def until_done(self, interrupt: Interrupt, checkpoint: Checkpoint | None, cutoff: float) -> Status:
        """A run whose lower bound passes `cutoff` has answered its question, and ends as if at its iteration limit."""
        settings, saved_at = self.settings, working_clock()
        limit = math.inf if settings.max_iter is None else settings.max_iter
        while True:
            review, goal = self.method.next_review(self.iteration), min(self._next_certificate(cutoff), limit)
            while self.iteration < limit:
                self._step_to(int(min(review, limit)), interrupt)
                if review >= min(goal, settings.enough_iter) or self._reason_to_stop(interrupt):
                    break
                self.method.review(self.iteration)
                review = self.method.next_review(self.iteration)
            progress = self._certify() if self.steps_taken or not self.history else self.history[-1]
            try:
                if settings.progress is not None:
                    settings.progress(progress)
            except KeyboardInterrupt:
                interrupt.requested = True
            if progress.gap <= settings.tol or self.iteration >= settings.enough_iter:
                if checkpoint is not None:
                    checkpoint.finish()
                return Status.OPTIMAL if progress.gap <= settings.tol else Status.MATCHED
            if self.iteration == review:
                self.method.review(self.iteration)
            status = Status.ITERATION_LIMIT if progress.lower_bound > cutoff else self._reason_to_stop(interrupt)
            if checkpoint is not None and (status or working_clock() - saved_at >= settings.checkpoint_every):
                self._save(checkpoint)
                saved_at = working_clock()
            if status is not None:
                return status

    def _save(self, checkpoint: Checkpoint) -> None:
        arrays = {"variables": (*self.method.saved_variables, "best"), "terms": self.method.saved_terms}
        run = {"iteration": self.iteration, "lower": self.lower, "upper": self.upper}
        history = [progress._asdict() for progress in self.history]
        checkpoint.save(self.blocks, self.plan, arrays, self.method.driver_state(), {**run, "history": history})

    def restore(self, checkpoint: Checkpoint, record: dict[str, Any]) -> None:
        self.method.restore(checkpoint.load(record, self.blocks, self.plan))
        self.iteration, self.lower, self.upper = record["iteration"], record["lower"], record["upper"]
        self.history = [Progress(**progress) for progress in record["history"]]
        self.earlier_seconds = self.history[-1].seconds
