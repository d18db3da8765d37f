"""The interface between a metric and the algorithms on collections.

The distance matrix and the nearest-neighbour search know a metric only as a `MetricSpace`. Pairs are arrays with a row
of two keys for each, and their answers are structured arrays of type `OUTCOME`, so that both can be sent to any
process.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Generic, Self, TypeVar

import numpy as np

from ..numerics import Floats, Ints
from ..runtime.interrupts import Interrupt, deferring
from ..runtime.machine import working_clock
from ..runtime.options import Settings
from ..runtime.status import Status

# The outcome of a pair: the keys of its two graphs, bounds on their distance, and what solving it took. For directed
# graphs, `gap` is the larger of the gaps of the two directions.
OUTCOME = np.dtype([("i", "<i8"), ("j", "<i8"), ("lower", "<f8"), ("upper", "<f8"), ("gap", "<f8"),
                    ("iterations", "<i8"), ("seconds", "<f8"), ("status", "i1")])  # fmt: skip
# An outcome's status is a position in this tuple, so the largest of several is the worst.
STATUSES = (Status.OPTIMAL, Status.PRECISION_LIMIT, Status.ITERATION_LIMIT, Status.TIME_LIMIT, Status.INTERRUPTED)
INTERRUPTED_CODE = STATUSES.index(Status.INTERRUPTED)
# So many small pairs take at most a few seconds, and the clock is read between them.
_SMALL_AT_ONCE = 32

# A distance may pass `within` by this share, so that 0.1 + 0.2 is within 0.3.
ROUNDING = 1e-12

Prepared = TypeVar("Prepared")


@dataclass
class MetricSpace(ABC, Generic[Prepared]):
    """The graphs of a collection, prepared for one metric, with the means to solve and to bound their pairs.

    members: the prepared graphs, by their positions in the collection. In a search, the query is the last.
    settings: the limits for each pair.
    within: a pair is finished as soon as its lower bound passes this distance.
    """

    members: Mapping[int, Prepared]
    settings: Settings
    within: float = field(default=math.inf, kw_only=True)

    def restricted_to(self, pairs: Ints) -> Self:
        """Return a copy with only the graphs of these pairs and one thread, to send to another process."""
        members = {int(k): self.members[k] for k in np.unique(pairs)}
        return replace(self, members=members, settings=replace(self.settings, threads=1))

    def listed(self) -> list[Prepared]:
        """Return the prepared graphs in order."""
        return [self.members[k] for k in range(len(self.members))]

    @abstractmethod
    def work(self, pairs: Ints) -> Any:
        """Estimate the cost of solving each pair, in units of which twelve million take about a second."""

    @abstractmethod
    def bytes_for(self, i: int, j: int) -> float:
        """Return the most memory that solving this pair can take."""

    @abstractmethod
    def solve_pair(self, i: int, j: int, cutoff: float, interrupt: Interrupt) -> tuple[Any, ...]:
        """Solve one pair and return the fields of its OUTCOME. It may stop once its lower bound passes `cutoff`."""

    @abstractmethod
    def filter_bounds(self, first: int, cutoff: float) -> tuple[Floats, Floats]:
        """Return cheap lower bounds on the distances from the query to the graphs from position `first` on.

        The second array ranks those graphs, with the likely nearest lowest. A bound that has passed `cutoff` need not
        be improved further.
        """

    def refined_bounds(self, others: Ints, cutoff: float) -> Floats:
        """Return tighter lower bounds from the query to some graphs, still at far less cost than solving."""
        return np.zeros(len(others))

    @property
    def radius_step(self) -> float:
        """The least amount by which a search should widen its radius, or infinity if a small cutoff saves little."""
        return math.inf

    @property
    def has_slow_pairs(self) -> bool:
        """Whether a pair of a search takes long enough to be worth a thread of its own."""
        return False

    @property
    def is_reversible(self) -> bool:
        """Whether solving a pair also gives the opposite direction, and each graph is at distance 0 from itself."""
        return True

    @property
    def has_triangle_inequality(self) -> bool:
        """Whether the distances are known to obey the triangle inequality."""
        return True

    @abstractmethod
    def fingerprint(self, rows: int) -> str:
        """Return a digest of the graphs and the metric, for a matrix whose rows are the first `rows` graphs."""

    @abstractmethod
    def why_not_comparable(self, part: Self) -> str | None:
        """Return why distances measured in a part of the collection alone do not hold here, or None if they do."""

    def in_easier_direction(self, pairs: Ints) -> Ints:
        """Return each pair in the order from which the opposite distance follows without losing digits."""
        return pairs

    def reversed_bounds(self, outcomes: Any) -> tuple[Floats, Floats]:
        """Return the lower and upper bounds on the distances of these outcomes in the opposite direction."""
        return outcomes["lower"], outcomes["upper"]

    def is_out_of_iterations(self, outcomes: Any) -> Any:
        """Return which of these saved outcomes have had all the iterations that this run would give them."""
        return outcomes["iterations"] >= (math.inf if self.settings.max_iter is None else self.settings.max_iter)

    def are_small(self, pairs: Ints) -> Any:
        """Return which pairs are worth giving to `solve_small`."""
        return np.zeros(len(pairs), bool)

    def are_quick(self, pairs: Ints) -> bool:
        """Return whether these pairs of a search take so little time that many should be solved together."""
        return False

    def solve_small(self, pairs: Ints, cutoff: float = math.inf) -> tuple[Any, Any]:
        """Try to solve pairs in compiled code alone, which releases the GIL.

        Returns their outcomes, and a mask of those that are finished. The others need `solve_pair`.
        """
        return np.zeros(len(pairs), OUTCOME), np.zeros(len(pairs), bool)

    def solve_batch(
        self, pairs: Ints, cutoff: float = math.inf, seconds: float = math.inf, tries_small: bool = True
    ) -> Any:
        """Solve pairs in order, and return the outcomes of those that it reached.

        No pair is started after `seconds` or after Ctrl-C. Turn `tries_small` off for pairs that `solve_small` has
        already left unfinished.
        """
        outcomes, finished = np.zeros(len(pairs), OUTCOME), np.zeros(len(pairs), bool)
        cutoff = min(cutoff, self.within)
        deadline = working_clock() + seconds
        # Raised inside a call to a kernel, KeyboardInterrupt can come out as another error.
        with deferring() as interrupt:
            for k, (i, j) in enumerate(pairs.tolist()):
                if tries_small and k % _SMALL_AT_ONCE == 0:
                    ahead = slice(k, k + _SMALL_AT_ONCE)
                    outcomes[ahead], finished[ahead] = self.solve_small(pairs[ahead], cutoff)
                if not finished[k]:
                    outcomes[k] = self.solve_pair(i, j, cutoff, interrupt)
                if interrupt.requested or working_clock() >= deadline:
                    return outcomes[: k + 1]
        return outcomes
