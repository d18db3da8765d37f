"""What both ways to an edit distance are given, and what they give back."""

import math
from typing import Any, NamedTuple

from ..core.options.general import EditCosts, Search, Settings
from ..core.run import Run
from ..core.status import Status
from ..numerics.arrays import Ints
from .labelled import Labelled

# About two seconds' work. A count, and not a time, so that the same inputs give the same answer.
_BRANCHES = 300_000


class Question(NamedTuple):
    """A lower bound past `cutoff` answers it."""

    a: Labelled
    b: Labelled
    costs: EditCosts
    search: Search
    run: Run
    cutoff: float = math.inf
    # A `tabled.Schedule`, in place of the costs, if they depend on the labels.
    schedule: Any = None


class Found(NamedTuple):
    """By one search, with a lower bound on the excess at its prices that allows for rounding."""

    partners: Ints
    lower: float
    iterations: int
    # What to call it if the answer is not proved: PRECISION_LIMIT if it left nothing but rounding open.
    ending: Status


class Answer(NamedTuple):
    partners: Ints
    cost: float
    lower_bound: float
    # Branches of the exact search, or the matcher's iterations.
    iterations: int
    status: Status


def branch_budget(search: Search, settings: Settings, is_small: bool = True) -> float:
    """For a small pair, whose search can be expected to end, a time limit takes its place."""
    return math.inf if is_small and settings.time_limit is not None else _BRANCHES * search.effort
