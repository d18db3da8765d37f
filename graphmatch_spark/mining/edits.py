"""A collection under edit distance."""

import math
from dataclasses import dataclass
from functools import cached_property
from statistics import median_low
from typing import Any, Self, cast

import numpy as np

from ..compiled.bits import MOST_BITS
from ..core.claims import relative_gap, rounding_error
from ..core.clock import working_clock
from ..core.interrupts import Interrupt
from ..core.options.general import EditCosts, Search
from ..core.run import Run
from ..core.status import Status
from ..core.storage.saved_state import digest
from ..editing.answer import Question, branch_budget
from ..editing.exact import are_sparse
from ..editing.labelled import Labelled
from ..editing.pricing import flat_tariff
from ..editing.solve import find_edits, largest_size
from ..editing.tabled import Schedule
from ..editing.tariff import Tariff
from ..numerics.arrays import Floats, Ints
from .filters import by_counts, by_search
from .library import Library, Members
from .pairs import STATUSES, Space

# For the filters, a cost counts as at most so many times a usual one, which keeps their rounding small.
_WIDEST_RANGE = 1e5
# Of the compiled search on each graph that the counts leave. The few that it cannot settle go to the whole search.
_SIFTING_BRANCHES = 1000.0
_QUICK_NODES = 30
# The triangle inequality is checked for up to so many labels.
_MOST_CHECKED_LABELS = 300


def _is_metric(table: Floats) -> bool:
    return len(table) <= _MOST_CHECKED_LABELS and all(
        (table <= row + table[:, [k]]).all() for k, row in enumerate(table)
    )


@dataclass
class EditSpace(Space[Labelled]):
    """With a `schedule`, its costs hold. `labels` are the highest numbers of those of the nodes and of the edges."""

    costs: EditCosts
    search: Search
    labels: tuple[int, int]
    schedule: Schedule | None = None

    def work(self, pairs: Ints) -> Any:
        """The search nearly doubles with each node, until it meets its budget."""
        used, places = np.unique(pairs, return_inverse=True)
        nodes = np.array([len(self.members[k].labels) for k in used.tolist()], float)[places.reshape(pairs.shape)]
        searching = 1000 * 1.75 ** (np.minimum(nodes.mean(axis=1), 27) - 9) + 600
        return np.where(nodes.max(axis=1) <= MOST_BITS, searching, 6e6 + 30 * nodes.prod(axis=1))

    def _question(self, i: int, j: int, run: Run, cutoff: float = math.inf) -> Question:
        return Question(self.members[i], self.members[j], self.costs, self.search, run, cutoff, self.schedule)

    def _size(self, i: int, j: int) -> int:
        return largest_size(self._question(i, j, Run(self.settings)))

    def bytes_for(self, i: int, j: int) -> float:
        return 200.0 * min(self._size(i, j), 7000) ** 2

    @cached_property
    def _seconds_spent(self) -> dict[tuple[int, int], float]:
        """On pairs that were past a cutoff. One that is taken up under a wider one has the rest of its time limit."""
        return {}

    def solve_pair(self, i: int, j: int, cutoff: float, interrupt: Interrupt) -> tuple[Any, ...]:
        run, spent = Run(self.settings, interrupt), self._seconds_spent.get((i, j), 0.0)
        run.started -= spent
        _, cost, lower, iterations, status = find_edits(self._question(i, j, run, cutoff))
        if self.settings.time_limit is not None and lower > cutoff:
            self._seconds_spent[i, j] = run.seconds
        if status is Status.TIME_LIMIT and self._size(i, j) > MOST_BITS:
            iterations = 0  # marks it as cut short
        place = STATUSES.index(status if status in STATUSES else Status.ITERATION_LIMIT)
        gap = 0.0 if status is Status.OPTIMAL else max(relative_gap(lower, cost), rounding_error(1))
        return i, j, lower, cost, gap, iterations, run.seconds, place

    @cached_property
    def _usual_costs(self) -> list[float]:
        """In order, without 0 and infinity."""
        own = sorted(cost for cost in self.costs if 0 < cost < math.inf)
        return own or [1.0 if self.schedule is None else self.schedule.dearest]

    @cached_property
    def _tariff(self) -> Tariff:
        """For the filters."""
        tariff = flat_tariff(self.costs) if self.schedule is None else self.schedule.tariff
        return tariff._replace(cap=_WIDEST_RANGE * median_low(self._usual_costs))

    @property
    def stride(self) -> float:
        return max(self._usual_costs[0], median_low(self._usual_costs) / 8)

    @property
    def has_slow_pairs(self) -> bool:
        return len(self.members[len(self.members) - 1].labels) > _QUICK_NODES

    @cached_property
    def _library(self) -> tuple[Library, Ints]:
        """And the members' keys in its order."""
        keys = sorted(self.members)
        return Library.of_members([self.members[key] for key in keys]), np.array(keys)

    def first_impressions(self, first: int, cutoff: float) -> tuple[Floats, Floats]:
        members = cast(Members, self.members)
        bounds = by_counts(members.query, members.library, self._tariff, self.labels, first, cutoff)
        return bounds, bounds

    def second_impressions(self, others: Ints, cutoff: float) -> Floats:
        members = cast(Members, self.members)
        return by_search(members.query, members.library, self._tariff, others, cutoff, _SIFTING_BRANCHES)

    def are_small(self, pairs: Ints) -> Any:
        return np.full(len(pairs), self.within < math.inf)

    def solve_small(self, pairs: Ints, cutoff: float = math.inf) -> tuple[Any, Any]:
        """It finishes those that the compiled search shows to be past `within`."""
        outcomes, finished = super().solve_small(pairs)
        if self.within == math.inf:
            return outcomes, finished
        (library, keys), started = self._library, working_clock()
        outcomes["i"], outcomes["j"], outcomes["upper"], outcomes["gap"] = *pairs.T, math.inf, 1.0
        for row in np.unique(pairs[:, 0]).tolist():
            own = pairs[:, 0] == row
            others = keys.searchsorted(pairs[own, 1])
            outcomes["lower"][own] = by_search(
                self.members[row], library, self._tariff, others, self.within, _SIFTING_BRANCHES
            )
        outcomes["seconds"] = (working_clock() - started) / len(pairs)
        return outcomes, outcomes["lower"] > self.within

    @cached_property
    def _tables(self) -> list[Floats]:
        return [] if self.schedule is None else [rates.table for rates in self.schedule.tariff.rates]

    @property
    def can_turn(self) -> bool:
        is_even = self.schedule is None or (self.costs[1], self.costs[4]) == (self.costs[2], self.costs[5])
        return is_even and all(np.array_equal(table, table.T) and not table.diagonal().any() for table in self._tables)

    @property
    def has_triangle_inequality(self) -> bool:
        return self.can_turn and all(map(_is_metric, self._tables))

    def fingerprint(self, rows: int) -> str:
        graphs = (part for one in self.listed() for part in (one.labels, *one.arcs, one.directed))
        by_label = () if self.schedule is None else (*self._tables, self.schedule.tariff.edges.deletes)
        return digest(["edit", *self.costs, rows, *graphs, *by_label])

    def why_unlike(self, part: Self) -> str | None:
        return None if part.members[0].directed == self.members[0].directed else "only the query is directed"

    @cached_property
    def _counts(self) -> Floats:
        return np.array([(len(one.labels), one.edges) for one in self.listed()], float)

    def _fixed_costs(self, first: Ints, second: Ints) -> Floats:
        costs = self.costs
        more = self._counts[second] - self._counts[first]
        prices = np.where(more > 0, (costs.node_insert, costs.edge_insert), (costs.node_delete, costs.edge_delete))
        return np.asarray((np.where(more == 0, 0, prices) * np.abs(more)).sum(axis=1))

    def in_easier_direction(self, pairs: Ints) -> Ints:
        is_dearer = self._fixed_costs(pairs[:, 0], pairs[:, 1]) > self._fixed_costs(pairs[:, 1], pairs[:, 0])
        return np.where(is_dearer[:, None], pairs[:, ::-1], pairs)

    def turned(self, outcomes: Any) -> tuple[Floats, Floats]:
        """The two directions differ only in their fixed costs."""
        lower, upper = outcomes["lower"], outcomes["upper"]
        costs = self.costs
        if (costs.node_insert, costs.edge_insert) == (costs.node_delete, costs.edge_delete):
            return lower, upper
        there, back = self._fixed_costs(outcomes["i"], outcomes["j"]), self._fixed_costs(outcomes["j"], outcomes["i"])
        is_whole = all(float(cost).is_integer() or cost == math.inf for cost in costs)
        with np.errstate(invalid="ignore"):  # an infinite fixed cost hides the excess
            least = np.nan_to_num(lower - there, nan=0, posinf=np.inf).clip(0) + back
            most = np.nan_to_num(upper - there, nan=np.inf, posinf=np.inf).clip(0) + back
            sizes = np.nan_to_num(lower + back, posinf=0)
        errors = rounding_error(1) * np.where(is_whole & (sizes < 2**53), 0, sizes)
        # From the dearer direction, the subtraction may have lost the answer's leading digits.
        return (least - errors).clip(0), most + errors * (there > back)

    def is_out_of_iterations(self, outcomes: Any) -> Any:
        """The matcher has no budget to go on with, so a pair that only it takes is done unless it was cut short."""
        spent = outcomes["iterations"] >= branch_budget(self.search, self.settings)
        for k in np.flatnonzero(~spent & (outcomes["gap"] > 0) & (outcomes["iterations"] > 0)):
            i, j = int(outcomes["i"][k]), int(outcomes["j"][k])
            if self._size(i, j) > MOST_BITS:
                has_budget = are_sparse(self.members[i], self.members[j])
                spent[k] = outcomes["iterations"][k] >= has_budget * branch_budget(self.search, self.settings, False)
        return spent
