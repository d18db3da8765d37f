"""When a run ends, and what it may claim."""

import math
from functools import cached_property

from ..arrays import least_magnitude, rounding_error
from ..core.run import Run
from ..options import Settings
from ..problem.presolve import Reduced
from ..status import Progress, Status
from .blocks import Blocks, VariableBlock
from .precision import earlier_width

# An optimum of 0 has no relative gap. So bounds count as equal if they are within this many rounding errors of each
# other, provided that this is no more than the given share of the least weight or cost.
_ROUNDING_ERRORS, _SHARE_OF_LIGHTEST = 32, 1e-6
# A run has stalled if an interval of so few rounding errors keeps this share of its width while the iterations double.
_STALLED_ERRORS, _STALLED_SHARE, _STALLED_AFTER = 3e4, 0.9, 2048
_WIDE_SPREAD = 1e6


def relative_gap(lower: float, upper: float) -> float:
    return 0.0 if upper <= lower else (upper - lower) / (abs(upper) or abs(lower))


def _least_cost(block: VariableBlock) -> float:
    return least_magnitude(block.cost)


class Termination:
    """Bounds are in the caller's scale. A lower bound past `cutoff` has answered the question that was asked."""

    def __init__(self, blocks: Blocks, reduced: Reduced, settings: Settings, run: Run, cutoff: float) -> None:
        self.blocks, self.reduced, self.settings = blocks, reduced, settings
        self.run, self.cutoff = run, cutoff

    @cached_property
    def _lightest(self) -> float:
        costs = [math.inf] if self.reduced.costs is None else self.blocks.ask_variables(_least_cost)
        return min(self.reduced.lightest, min(costs) * self.reduced.scale)

    def error_of(self, objective: float) -> float:
        return rounding_error(self.reduced.magnitude + abs(objective))

    def gap(self, lower: float, upper: float, first_upper: float) -> float:
        """`first_upper` shows how large the costs are."""
        width = upper - lower
        equal = width <= _ROUNDING_ERRORS * self.error_of(first_upper) and width <= _SHARE_OF_LIGHTEST * self._lightest
        return 0.0 if equal else relative_gap(lower, upper)

    def verdict(self, history: list[Progress], iteration: int) -> Status | None:
        last = history[-1]
        if last.gap <= self.settings.tol:
            return Status.OPTIMAL
        if last.iteration >= self.settings.enough_iter:
            return Status.MATCHED
        if last.lower_bound > self.cutoff:
            return Status.ITERATION_LIMIT
        return Status.PRECISION_LIMIT if self._is_lost_in_rounding(history) else self.run.limit_reached(iteration)

    def _is_lost_in_rounding(self, history: list[Progress]) -> bool:
        last = history[-1]
        width = last.distance - last.lower_bound
        if width <= 3 * self.error_of(last.distance):
            return True
        if last.iteration < _STALLED_AFTER or width > _STALLED_ERRORS * self.error_of(history[0].distance):
            return False
        return width >= _STALLED_SHARE * earlier_width(history)

    def explanation(self, status: Status, last: Progress) -> list[str]:
        """A note for a run that the sizes of its numbers held back."""
        if status is Status.PRECISION_LIMIT:
            return [
                f"rounding error keeps the bounds {last.distance - last.lower_bound:.2g} apart, since the distance is "
                "so small beside the largest weights or costs: narrow their range, or raise the tolerance"
            ]
        held_back = status in (Status.ITERATION_LIMIT, Status.TIME_LIMIT) and last.lower_bound <= self.cutoff
        if held_back and self.reduced.scale > _WIDE_SPREAD * self.reduced.lightest:
            return [
                "the edge weights span many orders of magnitude, which slows the run, and the interval is still wide "
                "on the scale of the lighter edges: a root or a logarithm of the weights narrows their range"
            ]
        return []
