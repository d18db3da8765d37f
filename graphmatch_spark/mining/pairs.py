"""Solving whole pairs of a collection, in batches that any process can take."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Generic, Self, TypeVar

import numpy as np

from ..core.clock import working_clock
from ..core.interrupts import Interrupt, interruptible
from ..core.options.general import Settings
from ..core.status import Status
from ..numerics.arrays import Floats, Ints

# What is known about a pair of members. `gap` is the larger of the two directions' for directed graphs.
OUTCOME = np.dtype([("i", "<i8"), ("j", "<i8"), ("lower", "<f8"), ("upper", "<f8"), ("gap", "<f8"),
                    ("iterations", "<i8"), ("seconds", "<f8"), ("status", "i1")])  # fmt: skip
# An outcome's status is a position in this. Of several, the last one speaks for them all.
STATUSES = (Status.OPTIMAL, Status.PRECISION_LIMIT, Status.ITERATION_LIMIT, Status.TIME_LIMIT, Status.INTERRUPTED)
CUT_SHORT = STATUSES.index(Status.INTERRUPTED)
# So many small pairs take at most a few seconds, and the clock is read between them.
_SMALL_AT_ONCE = 32

# A distance that is `within` but for the rounding of decimals counts as that.
ROUNDING = 1e-12

Member = TypeVar("Member")


@dataclass
class Space(ABC, Generic[Member]):
    """The graphs of a collection under one metric."""

    members: Mapping[int, Member]
    settings: Settings
    # Of a distance past this, a lower bound that is past it too is enough.
    within: float = field(default=math.inf, kw_only=True)

    def only(self, pairs: Ints) -> Self:
        """What another process needs for these pairs."""
        members = {int(k): self.members[k] for k in np.unique(pairs)}
        return replace(self, members=members, settings=replace(self.settings, threads=1))

    def listed(self) -> list[Member]:
        return [self.members[k] for k in range(len(self.members))]

    @abstractmethod
    def work(self, pairs: Ints) -> Any:
        """The relative cost of each pair. Twelve million are about a second."""

    @abstractmethod
    def bytes_for(self, i: int, j: int) -> float:
        """The most memory that solving this pair can take."""

    @abstractmethod
    def solve_pair(self, i: int, j: int, cutoff: float, interrupt: Interrupt) -> tuple[Any, ...]:
        """An OUTCOME. A lower bound past `cutoff` is enough."""

    @abstractmethod
    def first_impressions(self, first: int, cutoff: float) -> tuple[Floats, Floats]:
        """Lower bounds on the distances from the last member to the others, and a guess at which are near.

        They are for the members from `first` on. Any bound past `cutoff` will do.
        """

    def second_impressions(self, others: Ints, cutoff: float) -> Floats:
        """Better bounds for some of them, which cost more, but still far less than solving."""
        return np.zeros(len(others))

    @property
    def stride(self) -> float:
        """By at least how much a search should widen at a time. It is infinite if a near cutoff saves little."""
        return math.inf

    @property
    def has_slow_pairs(self) -> bool:
        """Whether a pair of a search takes long enough to be worth a thread of its own."""
        return False

    @property
    def can_turn(self) -> bool:
        """Whether `turned` gives the other direction, and each member is at distance 0 from itself."""
        return True

    @property
    def has_triangle_inequality(self) -> bool:
        return True

    @abstractmethod
    def fingerprint(self, rows: int) -> str: ...

    @abstractmethod
    def why_unlike(self, part: Self) -> str | None:
        """Why the distances within a part of the collection, taken alone, are not those that they are here."""

    def in_easier_direction(self, pairs: Ints) -> Ints:
        """Each pair in the direction from which `turned` loses no digits."""
        return pairs

    def turned(self, outcomes: Any) -> tuple[Floats, Floats]:
        """The lower and upper bounds on these distances in the other direction."""
        return outcomes["lower"], outcomes["upper"]

    def is_out_of_iterations(self, outcomes: Any) -> Any:
        """Which of these saved pairs have had all that this run would give them."""
        return outcomes["iterations"] >= (math.inf if self.settings.max_iter is None else self.settings.max_iter)

    def are_small(self, pairs: Ints) -> Any:
        """Which pairs are worth giving to `solve_small`."""
        return np.zeros(len(pairs), bool)

    def solve_small(self, pairs: Ints, cutoff: float = math.inf) -> tuple[Any, Any]:
        """Outcomes from compiled code alone, which other threads can run beside; and which of them are finished."""
        return np.zeros(len(pairs), OUTCOME), np.zeros(len(pairs), bool)

    def solve_batch(
        self, pairs: Ints, cutoff: float = math.inf, seconds: float = math.inf, tries_small: bool = True
    ) -> Any:
        """The outcomes of the first few: it starts no pairs after so many `seconds`, or after Ctrl-C.

        `tries_small` is for pairs that `solve_small` has not had yet.
        """
        outcomes, finished = np.zeros(len(pairs), OUTCOME), np.zeros(len(pairs), bool)
        cutoff = min(cutoff, self.within)
        deadline = working_clock() + seconds
        with interruptible() as interrupt:
            interrupt.defer()  # raised inside a call to a kernel, KeyboardInterrupt can come out as another error
            for k, (i, j) in enumerate(pairs.tolist()):
                if tries_small and k % _SMALL_AT_ONCE == 0:
                    ahead = slice(k, k + _SMALL_AT_ONCE)
                    outcomes[ahead], finished[ahead] = self.solve_small(pairs[ahead], cutoff)
                if not finished[k]:
                    outcomes[k] = self.solve_pair(i, j, cutoff, interrupt)
                if interrupt.requested or working_clock() >= deadline:
                    return outcomes[: k + 1]
        return outcomes
