"""A collection under edit distance."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..compiled.bits import MOST_BITS
from ..core.claims import relative_gap, rounding_error
from ..core.interrupts import Interrupt
from ..core.options.general import EditCosts, Search
from ..core.run import Run
from ..core.status import Status
from ..core.storage.saved_state import digest
from ..editing.answer import Question, branch_budget
from ..editing.labelled import Labelled, bound_by_counts, fixed_cost_of
from ..editing.prices import prices_of, rounded_down
from ..editing.solve import find_edits, largest_size
from ..numerics.arrays import Floats, Ints
from .pairs import STATUSES, Space


@dataclass
class EditSpace(Space[Labelled]):
    costs: EditCosts
    search: Search

    def work(self, pairs: Ints) -> Any:
        """The search nearly doubles with each node, until it meets its budget."""
        nodes = np.array([len(member.labels) for member in self.listed()], float)[pairs]
        searching = 1000 * 1.75 ** (np.minimum(nodes.mean(axis=1), 27) - 9) + 600
        return np.where(nodes.max(axis=1) <= MOST_BITS, searching, 6e6 + 30 * nodes.prod(axis=1))

    def _question(self, i: int, j: int, run: Run, cutoff: float = math.inf) -> Question:
        return Question(self.members[i], self.members[j], self.costs, self.search, run, cutoff)

    def _size(self, i: int, j: int) -> int:
        return largest_size(self._question(i, j, Run(self.settings)))

    def bytes_for(self, i: int, j: int) -> float:
        return 200.0 * min(self._size(i, j), 7000) ** 2

    def solve_pair(self, i: int, j: int, cutoff: float, interrupt: Interrupt) -> tuple[Any, ...]:
        run = Run(self.settings, interrupt)
        _, cost, lower, iterations, status = find_edits(self._question(i, j, run, cutoff))
        if status is Status.TIME_LIMIT and self._size(i, j) > MOST_BITS:
            iterations = 0  # marks it as cut short
        place = STATUSES.index(status if status in STATUSES else Status.ITERATION_LIMIT)
        gap = 0.0 if status is Status.OPTIMAL else max(relative_gap(lower, cost), rounding_error(1))
        return i, j, lower, cost, gap, iterations, run.seconds, place

    def first_impressions(self) -> tuple[Floats, Floats]:
        *others, query = self.listed()
        prices = prices_of(self.costs)
        exact = (fixed_cost_of(query, other, self.costs) + bound_by_counts(query, other, prices) for other in others)
        bounds = np.array(list(map(rounded_down, exact)))
        return bounds, bounds

    def fingerprint(self, rows: int) -> str:
        graphs = (part for one in self.listed() for part in (one.labels, *one.arcs, one.directed))
        return digest(["edit", *self.costs, rows, *graphs])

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
        """The matcher has no budget to go on with, so a large pair is done unless a time limit cut it short."""
        spent = outcomes["iterations"] >= branch_budget(self.search, self.settings)
        for k in np.flatnonzero(~spent & (outcomes["gap"] > 0)):
            spent[k] = outcomes["iterations"][k] > 0 and self._size(outcomes["i"][k], outcomes["j"][k]) > MOST_BITS
        return spent
