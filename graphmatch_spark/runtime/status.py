"""What a run reports as it goes, and why it ended."""

from enum import StrEnum
from typing import NamedTuple


class Status(StrEnum):
    """Why a run ended. The bounds hold in every case."""

    OPTIMAL = "optimal"
    ITERATION_LIMIT = "iteration_limit"
    TIME_LIMIT = "time_limit"
    # Some queries of a packing problem would have cost too many messages.
    BUDGET_LIMIT = "budget_limit"
    INTERRUPTED = "interrupted"
    # Rounding error keeps the bounds further apart than the tolerance allows.
    PRECISION_LIMIT = "precision_limit"
    # `match` ran to its end. It needs no tight gap, so this says nothing about one.
    MATCHED = "matched"
    # No small change improves a fit whose model is not convex. A better one may lie elsewhere.
    STATIONARY = "stationary"
    # An approximate method ran to its end. Its bound says how far from the best the answer can be.
    FEASIBLE = "feasible"
    # A packing rule ran to its end, but its steepness was set so low that links carry more than their capacity.
    OVERLOADED = "overloaded"
    # An index was built. It answers nothing by itself.
    PREPARED = "prepared"
    # Every snapshot of a series was scored.
    SCORED = "scored"


SUCCESSES = (Status.OPTIMAL, Status.MATCHED, Status.STATIONARY, Status.FEASIBLE, Status.PREPARED, Status.SCORED)
# The limits that a caller sets.
LIMITS = (Status.ITERATION_LIMIT, Status.TIME_LIMIT, Status.BUDGET_LIMIT)
# Those that leave nothing to resume.
FINISHED = (*SUCCESSES, Status.PRECISION_LIMIT, Status.OVERLOADED)


class Progress(NamedTuple):
    """The best bounds at one moment of a run. `epsilon` is the paper's: the larger residual over √|I|."""

    iteration: int
    seconds: float
    lower_bound: float
    distance: float
    gap: float
    primal_residual: float
    dual_residual: float
    epsilon: float


class Phase(NamedTuple):
    """What a run is doing when it has no new bounds to show, and the share of that which is done."""

    name: str
    share: float
