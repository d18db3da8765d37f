"""The solver's main loop: when a method steps, restarts, is certified and is saved, and when the run ends.

Each round takes steps up to the method's next restart check, in batches short enough to notice a time limit or Ctrl-C.
A certificate costs several steps, so it is not taken at every check. The gap falls about as the residuals do, which
predicts when it is near the tolerance. Otherwise certificates come at growing intervals.

The bounds only ever improve, and a run always ends on a certificate. It is optimal when (upper − lower)/upper is at
most the tolerance.
"""

import math
import timeit
from functools import cached_property
from typing import Any

import numpy as np

from ..jit.decorators import LONG_RUN, prefer_native
from ..numerics import least_magnitude
from ..runtime.claims import Interval, precision_note, rounding_error
from ..runtime.machine import working_clock
from ..runtime.notes import Note
from ..runtime.options import Settings
from ..runtime.run import Run, Stopped
from ..runtime.status import Progress, Status
from .blocks import Blocks, VariableBlock, count_terms
from .certificate import improve_upper_bound, lower_bound
from .checkpoint import Checkpoint
from .methods import method_named
from .methods.choice import MethodChoice
from .plan import StoragePlan
from .precision import least_width, needs_double
from .problem.presolve import ReducedProblem
from .soft_matching import stays_on_gpu

# Weights whose mean is this many times the least are worth a note.
_WIDE_RANGE = 1e6

# A batch of steps takes about this long, and then the run's limits are checked.
_SECONDS_BETWEEN_POLLS = 0.2
# One more step, the last one and its certificate take about as long as this many steps, and may end this late.
_STEPS_TO_END, _ALLOWED_OVERRUN = 4, 1.0
# The time of a first step with this many multiplications is estimated, from a product of matrices of this size.
_MANY_MULTIPLICATIONS, _SAMPLE_ROWS = 1e10, 500
# A checkpoint has 24 bytes for each term, and a slow disk takes 100 MB a second.
_SECONDS_TO_SAVE_A_TERM = 2.4e-7
# A certificate costs several steps. So it waits until the gap is expected within this many tolerances, or the
# iterations have grown this many times.
_NEAR_TOLERANCE, _MOST_GROWTH = 1.5, 4
# From the first number of terms, steps are slow enough to watch, and it waits at most so many iterations. From the
# second, it is taken at every restart check, except on a GPU, where it costs many more steps.
_FEW_TERMS, _LONGEST_WAIT, _MANY_TERMS = 20_000, 256, 2_500_000


def _least_cost(block: VariableBlock) -> float:
    """Return the least magnitude of the block's scaled costs that is not 0."""
    return least_magnitude(block.cost)


class Termination:
    """The tests that end a run, and decide what it may claim.

    Bounds are in the caller's scale. A lower bound past `cutoff` has answered the caller's question, and ends the run.
    """

    def __init__(self, blocks: Blocks, reduced: ReducedProblem, settings: Settings, run: Run, cutoff: float) -> None:
        self.blocks, self.reduced, self.settings = blocks, reduced, settings
        self.run, self.cutoff = run, cutoff

    @cached_property
    def _lightest(self) -> float:
        """The least weight or cost that is not 0. Finding the cost is a pass over the blocks."""
        costs = [math.inf] if self.reduced.costs is None else self.blocks.ask_variables(_least_cost)
        return min(self.reduced.lightest, min(costs) * self.reduced.scale)

    def error_of(self, objective: float) -> float:
        """Return the allowance for rounding in an objective of this value."""
        return rounding_error(self.reduced.magnitude + abs(objective))

    def gap(self, interval: Interval, first_upper: float) -> float:
        """Return the relative gap that is compared with the tolerance.

        `first_upper`, the run's first upper bound, shows how large the costs are, and so the rounding in the iteration.
        """
        return interval.gap(lambda: self._lightest, noise=self.error_of(first_upper))

    def verdict(self, history: list[Progress], iteration: int) -> Status | None:
        """Return the status with which the run ends at its last certificate, or None if it goes on."""
        last = history[-1]
        if last.gap <= self.settings.tol:
            return Status.OPTIMAL
        if last.iteration >= self.settings.enough_iter:
            return Status.MATCHED
        if last.lower_bound > self.cutoff:
            return Status.ITERATION_LIMIT
        interval = Interval(last.lower_bound, last.distance, self.error_of(last.distance))
        if interval.is_lost_in_rounding(history, noise=self.error_of(history[0].distance)):
            return Status.PRECISION_LIMIT
        return self.run.limit_reached(iteration)

    def explanation(self, status: Status, last: Progress) -> list[str]:
        """Return a note if the sizes of its numbers kept the run from its tolerance, and otherwise none."""
        if status is Status.PRECISION_LIMIT:
            remedy = "rescale the largest weights or costs to narrow their range, or raise the tolerance"
            return [precision_note(last.distance - last.lower_bound, remedy)]
        held_back = status in (Status.ITERATION_LIMIT, Status.TIME_LIMIT) and last.lower_bound <= self.cutoff
        if held_back and self.reduced.scale > _WIDE_RANGE * self.reduced.lightest:
            return [
                Note(
                    "wide_weights",
                    "the edge weights span many orders of magnitude, which slows the run, "
                    "and the interval is still wide "
                    "on the scale of the lighter edges: a root or a logarithm of the weights narrows their range",
                )
            ]
        return []


class SolverLoop:
    """One method, running on the blocks of one engine.

    Attributes
    ----------
    method, method_name, precision
        The method, its name, and the present precision of its iterates.
    terms, stored_terms
        The number of terms before presolve and after.
    iteration
        The steps of the whole run, with those before it was resumed.
    steps_taken, stepping_seconds
        The steps that this loop has taken itself, and their time.
    history
        The progress at each certificate, with the best bounds so far in the caller's scale.
    double_since
        The iteration at which the run changed from single to double precision, if it did.
    lacks_room_for_double
        Whether it should have changed, and the engine's memory did not allow it.
    """

    def __init__(
        self,
        blocks: Blocks,
        plan: StoragePlan,
        settings: Settings,
        choice: MethodChoice,
        termination: Termination,
        checkpoint: Checkpoint | None,
    ) -> None:
        self.blocks, self.plan, self.settings = blocks, plan, settings
        self.termination, self.checkpoint, self.run = termination, checkpoint, termination.run
        self.terms, self.stored_terms = count_terms(blocks)
        self.method_name, self.precision = choice.method, choice.precision
        dtype = np.float32 if self.precision == "single" else np.float64
        self.method = method_named(choice.method, blocks)(blocks, plan, settings, self.terms, dtype)
        self.double_since: int | None = None
        self.lacks_room_for_double = False
        self.iteration = self.steps_taken = 0
        self.history: list[Progress] = []
        self.stepping_seconds = self._earlier_seconds = 0.0

    def until_done(self) -> Status:
        """Iterate until the run ends, and return its status."""
        status = self.termination.verdict(self.history, self.iteration) if self.history else None
        if status is not None:
            self.run.tell(self.history[-1])
        while status is None:
            check = self.method.next_restart_check(self.iteration)
            self._step_to(check)
            certified = self._certificate_is_due(self.iteration == check)
            if certified:
                self._certify()
            if self.iteration == check:
                self.method.check_restart(self.iteration)
            if certified:
                status = self.termination.verdict(self.history, self.iteration)
                if status is None and self.precision == "single" and needs_double(self.history, self.plan.reduced):
                    self._promote_to_double()
            if status is None and min(self.stepping_seconds, self.run.seconds_left) > LONG_RUN:
                prefer_native()
            if status is None and self._is_time_to_save():
                self.save()
                self.run.may_start_anew(self.iteration)
        return status

    def _is_time_to_save(self) -> bool:
        """Return whether a checkpoint is due. A GPU's huge state waits at least as long as writing it may take."""
        is_huge = stays_on_gpu(self.blocks, self.plan)
        return self.run.is_time_to_save(is_huge * _SECONDS_TO_SAVE_A_TERM * self.stored_terms)

    def _promote_to_double(self) -> None:
        self.lacks_room_for_double = not self.blocks.has_room_for_double()
        if not self.lacks_room_for_double:
            self.method.promote_to_double()
            self.precision, self.double_since = "double", self.iteration

    def _step_to(self, check: int) -> None:
        """Take steps up to the iteration `check`, or fewer if the run must stop or be saved. The last is recorded."""
        goal = check if self.settings.max_iter is None else min(check, self.settings.max_iter)
        while self.iteration < goal:
            if self.steps_taken:
                affordable = int(_SECONDS_BETWEEN_POLLS * self.steps_taken / (self.stepping_seconds + 1e-9))
            else:
                affordable = int(1e7 / (self.stored_terms + 1)) if self.blocks.name == "local" else 1
            self._anticipate_time_limit()
            stopping = self.run.limit_reached(self.iteration) is not None
            count = 1 if stopping else max(1, min(affordable, goal - self.iteration))
            is_last = stopping or self.iteration + count == goal or self._is_time_to_save()
            first, last = self.iteration + 1, self.iteration + count
            self.blocks.activity = f"iteration {first} to {last}" if count > 1 else f"iteration {first}"
            began = working_clock()
            self.method.advance(count, record=is_last)
            self.stepping_seconds += working_clock() - began
            self.steps_taken += count
            self.iteration += count
            if is_last:
                return

    def _anticipate_time_limit(self) -> None:
        """Stop the run before its time limit, if its last step and certificate would otherwise end too late.

        Raise Stopped if there is no time even for a first step.
        """
        if self.blocks.name != "local" or self.run.seconds_left == math.inf:
            return
        step = self.stepping_seconds / self.steps_taken if self.steps_taken else self._first_step_seconds()
        if self.run.seconds_left < _STEPS_TO_END * step - _ALLOWED_OVERRUN:
            self.run.stopped = self.run.stopped or Status.TIME_LIMIT
            if step and not self.steps_taken and not self.history:
                raise Stopped

    def _first_step_seconds(self) -> float:
        """Estimate the time of a step by timing a small product. Return 0 unless it is in the dense form and may be
        long.
        """
        multiplications = 2 * min(self.plan.multiplications)
        if not self.plan.dense or multiplications < _MANY_MULTIPLICATIONS:
            return 0.0
        sample = np.ones((_SAMPLE_ROWS, _SAMPLE_ROWS), np.float32 if self.precision == "single" else np.float64)
        seconds = min(timeit.repeat(lambda: sample @ sample, number=1, repeat=3))
        return float(seconds * multiplications / _SAMPLE_ROWS**3 / self.settings.thread_count)

    def _certificate_is_due(self, at_check: bool) -> bool:
        """Return whether to compute the bounds at this iteration. `at_check` says that it is a restart check."""
        if self.run.limit_reached(self.iteration) or (not self.history and self._is_time_to_save()):
            return True
        if not at_check or not self.history or self.iteration >= self.settings.enough_iter:
            return at_check
        is_slow = self.terms >= _MANY_TERMS and self.blocks.name != "gpu"
        if is_slow or not self.method.steps_are_cheap or self.termination.cutoff < math.inf:
            return True
        if self.terms >= _FEW_TERMS and self.iteration >= self.history[-1].iteration + _LONGEST_WAIT:
            return True
        # The gap falls about as the residuals do.
        last = self.history[-1]
        primal, dual = self.method.residuals()
        fall = math.sqrt(primal * dual / (last.primal_residual * last.dual_residual or math.inf))
        expected_width = (last.distance - last.lower_bound) * fall
        may_need_double = self.precision == "single" and expected_width <= _NEAR_TOLERANCE * least_width(
            last, self.plan.reduced
        )
        is_overdue = self.iteration >= min(_MOST_GROWTH * last.iteration, 1.5 * last.iteration + _LONGEST_WAIT)
        return may_need_double or is_overdue or last.gap * fall <= _NEAR_TOLERANCE * self.settings.tol

    def _certify(self) -> None:
        """Compute both bounds, keep the better of each and the last, and add the progress to the history."""
        self.blocks.activity = f"bounds at iteration {self.iteration}"
        reduced, termination = self.plan.reduced, self.termination
        least = 0.0 if reduced.costs is None or reduced.costs.nonnegative else -math.inf
        lower, upper = (self.history[-1].lower_bound, self.history[-1].distance) if self.history else (least, math.inf)
        if (objective := improve_upper_bound(self.blocks, self.plan, upper / reduced.scale)) < upper / reduced.scale:
            upper = objective * reduced.scale
        lower = max(lower, lower_bound(self.blocks, self.plan, self.method.column_duals()) * reduced.scale)
        interval = Interval.of(lower, upper, termination.error_of(upper), floor=least)
        gap = termination.gap(interval, self.history[0].distance if self.history else upper)
        seconds = self._earlier_seconds + self.run.seconds
        residuals = self.method.residuals()
        epsilon = max(residuals) / math.sqrt(max(self.terms, 1))
        self.history.append(Progress(self.iteration, seconds, interval.lower, upper, gap, *residuals, epsilon))
        self.run.tell(self.history[-1])

    def save(self) -> None:
        """Write a checkpoint. The state is whole after any step, and its bounds are those of the last certificate."""
        assert self.checkpoint is not None
        self.blocks.activity = f"checkpoint at iteration {self.iteration}"
        last = self.history[-1]
        scale = self.plan.reduced.scale
        arrays = {"variables": (*self.method.saved_variables, "best"), "terms": self.method.saved_terms}
        record: dict[str, Any] = {
            "iteration": self.iteration,
            "lower": last.lower_bound / scale,
            "upper": last.distance / scale,
        }
        record |= {"method": self.method_name, "precision": self.precision}
        history = [progress._asdict() for progress in self.history]
        self.checkpoint.save(self.blocks, self.plan, arrays, self.method.driver_state(), {**record, "history": history})
        self.run.has_saved()

    def restore(self, checkpoint: Checkpoint, record: dict[str, Any]) -> None:
        """Go on from the state that the manifest `record` names."""
        self.method.restore(checkpoint.load(record, self.blocks, self.plan))
        self.iteration = record["iteration"]
        self.history = [Progress(**progress) for progress in record["history"]]
        self._earlier_seconds = self.history[-1].seconds
        if self.precision == "single" and self.settings.precision == "double":
            self._promote_to_double()
