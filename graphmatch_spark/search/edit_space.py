"""A collection under graph edit distance.

The metric mces is an edit distance too, under costs that count the edges outside the largest common subgraph.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from statistics import median_low
from typing import Any, Self, cast

import numpy as np

from ..ged.cost_model import CostModel, flat_cost_tables
from ..ged.cost_tables import CostTables
from ..ged.labelled import LabelledGraph
from ..ged.searches import EditProblem, are_sparse, branch_budget
from ..ged.solve import find_edits, largest_size
from ..jit.primitives import MOST_BITS
from ..numerics import Floats, Ints
from ..runtime.claims import relative_gap, rounding_error
from ..runtime.interrupts import Interrupt
from ..runtime.machine import working_clock
from ..runtime.options import EditCosts, MatchOptions
from ..runtime.run import Run
from ..runtime.status import Status
from ..runtime.storage.checkpoints import digest
from .filters import bounds_by_counts, bounds_by_search
from .graph_batch import BatchAndQuery, GraphBatch
from .metric_space import STATUSES, MetricSpace

# For the filters, a cost counts as at most so many times a usual one, which keeps their rounding small.
_WIDEST_RANGE = 1e5
# The budget of the compiled search on each graph that the counting filters leave. The few that it cannot rule out are
# solved in full.
_FILTER_BRANCHES = 1000.0
# A query of up to so many nodes is solved too quickly to gain from threads.
_QUICK_NODES = 30
# The triangle inequality is checked for up to so many labels.
_MOST_CHECKED_LABELS = 300


def _obeys_triangle_inequality(table: Floats) -> bool:
    """Return whether a square table of costs obeys the triangle inequality. A large one is not checked, and fails."""
    return len(table) <= _MOST_CHECKED_LABELS and all(
        (table <= row + table[:, [k]]).all() for k, row in enumerate(table)
    )


@dataclass
class EditSpace(MetricSpace[LabelledGraph]):
    """A collection under edit distance.

    costs: the costs that are the same for all labels.
    search: the effort and the random seed for each pair.
    labels: the highest numbers among the labels of the nodes, and of the edges.
    cost_model: the costs by label, which replace `costs` if they are given.
    """

    costs: EditCosts
    search: MatchOptions
    labels: tuple[int, int]
    cost_model: CostModel | None = None

    def work(self, pairs: Ints) -> Any:
        """Estimate each pair's cost. The exact search nearly doubles with each node, until it meets its budget."""
        used, positions = np.unique(pairs, return_inverse=True)
        nodes = np.array([len(self.members[k].labels) for k in used.tolist()], float)[positions.reshape(pairs.shape)]
        searching = 1000 * 1.75 ** (np.minimum(nodes.mean(axis=1), 27) - 9) + 600
        return np.where(nodes.max(axis=1) <= MOST_BITS, searching, 6e6 + 30 * nodes.prod(axis=1))

    def _problem(self, i: int, j: int, run: Run, cutoff: float = math.inf) -> EditProblem:
        return EditProblem(self.members[i], self.members[j], self.costs, self.search, run, cutoff, self.cost_model)

    def _padded_size(self, i: int, j: int) -> int:
        """Return the number of nodes that the search for this pair works on, with its dummies."""
        return largest_size(self._problem(i, j, Run(self.settings)))

    def bytes_for(self, i: int, j: int) -> float:
        return 200.0 * min(self._padded_size(i, j), 7000) ** 2

    @cached_property
    def _seconds_spent(self) -> dict[tuple[int, int], float]:
        """The time spent so far on each pair that stopped at a cutoff.

        A pair that is taken up again under a wider cutoff gets only the rest of its time limit.
        """
        return {}

    def solve_pair(self, i: int, j: int, cutoff: float, interrupt: Interrupt) -> tuple[Any, ...]:
        run, spent = Run(self.settings, interrupt), self._seconds_spent.get((i, j), 0.0)
        run.started -= spent
        _, cost, lower, iterations, status = find_edits(self._problem(i, j, run, cutoff))
        if self.settings.time_limit is not None and lower > cutoff:
            self._seconds_spent[i, j] = run.seconds
        if status is Status.TIME_LIMIT and self._padded_size(i, j) > MOST_BITS:
            iterations = 0  # marks it as cut short
        code = STATUSES.index(status if status in STATUSES else Status.ITERATION_LIMIT)
        gap = 0.0 if status is Status.OPTIMAL else max(relative_gap(lower, cost), rounding_error(1))
        return i, j, lower, cost, gap, iterations, run.seconds, code

    @cached_property
    def _usual_costs(self) -> list[float]:
        """The finite positive costs in increasing order, which set the scale of the distances."""
        costs = sorted(cost for cost in self.costs if 0 < cost < math.inf)
        return costs or [1.0 if self.cost_model is None else self.cost_model.largest_cost]

    @cached_property
    def _cost_tables(self) -> CostTables:
        """The costs as the filters read them, capped so that a huge one does not swamp the others in rounding."""
        cost_tables = flat_cost_tables(self.costs) if self.cost_model is None else self.cost_model.cost_tables
        return cost_tables._replace(cap=_WIDEST_RANGE * median_low(self._usual_costs))

    @property
    def radius_step(self) -> float:
        return max(self._usual_costs[0], median_low(self._usual_costs) / 8)

    @property
    def has_slow_pairs(self) -> bool:
        return len(self.members[len(self.members) - 1].labels) > _QUICK_NODES

    @cached_property
    def _batch(self) -> tuple[GraphBatch, Ints]:
        """The graphs in flat arrays for the filters, and their keys in that order."""
        keys = sorted(self.members)
        return GraphBatch.of_members([self.members[key] for key in keys]), np.array(keys)

    def filter_bounds(self, first: int, cutoff: float) -> tuple[Floats, Floats]:
        members = cast(BatchAndQuery, self.members)
        bounds = bounds_by_counts(members.query, members.library, self._cost_tables, self.labels, first, cutoff)
        return bounds, bounds

    def refined_bounds(self, others: Ints, cutoff: float) -> Floats:
        members = cast(BatchAndQuery, self.members)
        return bounds_by_search(members.query, members.library, self._cost_tables, others, cutoff, _FILTER_BRANCHES)

    def are_small(self, pairs: Ints) -> Any:
        return np.full(len(pairs), self.within < math.inf)

    def solve_small(self, pairs: Ints, cutoff: float = math.inf) -> tuple[Any, Any]:
        """Finish the pairs that a short compiled search proves to be past `within`, with a lower bound alone."""
        outcomes, finished = super().solve_small(pairs)
        if self.within == math.inf:
            return outcomes, finished
        (library, keys), started = self._batch, working_clock()
        outcomes["i"], outcomes["j"], outcomes["upper"], outcomes["gap"] = *pairs.T, math.inf, 1.0
        for row in np.unique(pairs[:, 0]).tolist():
            in_row = pairs[:, 0] == row
            others = keys.searchsorted(pairs[in_row, 1])
            outcomes["lower"][in_row] = bounds_by_search(
                self.members[row], library, self._cost_tables, others, self.within, _FILTER_BRANCHES
            )
        outcomes["seconds"] = (working_clock() - started) / len(pairs)
        return outcomes, outcomes["lower"] > self.within

    @cached_property
    def _substitution_tables(self) -> list[Floats]:
        """The tables of substitution costs of the nodes and of the edges, if the costs depend on the labels."""
        return [] if self.cost_model is None else [rates.table for rates in self.cost_model.cost_tables.rates]

    @property
    def is_reversible(self) -> bool:
        is_even = self.cost_model is None or self.costs.are_even
        return is_even and all(
            np.array_equal(table, table.T) and not table.diagonal().any() for table in self._substitution_tables
        )

    @property
    def has_triangle_inequality(self) -> bool:
        return self.is_reversible and all(map(_obeys_triangle_inequality, self._substitution_tables))

    def fingerprint(self, rows: int) -> str:
        graphs = (part for member in self.listed() for part in (member.labels, *member.arcs, member.directed))
        by_label = (
            () if self.cost_model is None else (*self._substitution_tables, self.cost_model.cost_tables.edges.deletes)
        )
        return digest(["edit", *self.costs, rows, *graphs, *by_label])

    def why_not_comparable(self, part: Self) -> str | None:
        return None if part.members[0].directed == self.members[0].directed else "only the query is directed"

    @cached_property
    def _counts(self) -> Floats:
        """A row for each graph, with its numbers of nodes and of edges."""
        return np.array([(len(member.labels), member.edges) for member in self.listed()], float)

    def _fixed_costs(self, first: Ints, second: Ints) -> Floats:
        """Return the cost of the insertions and deletions that the sizes of the graphs force on each pair."""
        costs = self.costs
        growth = self._counts[second] - self._counts[first]
        prices = np.where(growth > 0, (costs.node_insert, costs.edge_insert), (costs.node_delete, costs.edge_delete))
        return np.asarray((np.where(growth == 0, 0, prices) * np.abs(growth)).sum(axis=1))

    def in_easier_direction(self, pairs: Ints) -> Ints:
        is_costlier = self._fixed_costs(pairs[:, 0], pairs[:, 1]) > self._fixed_costs(pairs[:, 1], pairs[:, 0])
        return np.where(is_costlier[:, None], pairs[:, ::-1], pairs)

    def reversed_bounds(self, outcomes: Any) -> tuple[Floats, Floats]:
        """Return the bounds in the opposite direction, widened for rounding.

        A distance is the fixed cost that the sizes force, plus an excess that is the same in both directions.
        """
        lower, upper = outcomes["lower"], outcomes["upper"]
        costs = self.costs
        if costs.are_even:
            return lower, upper
        there, back = self._fixed_costs(outcomes["i"], outcomes["j"]), self._fixed_costs(outcomes["j"], outcomes["i"])
        is_whole = all(float(cost).is_integer() or cost == math.inf for cost in costs)
        with np.errstate(invalid="ignore"):  # an infinite fixed cost hides the excess
            least = np.nan_to_num(lower - there, nan=0, posinf=np.inf).clip(0) + back
            most = np.nan_to_num(upper - there, nan=np.inf, posinf=np.inf).clip(0) + back
            sizes = np.nan_to_num(lower + back, posinf=0)
        errors = rounding_error(1) * np.where(is_whole & (sizes < 2**53), 0, sizes)
        # From the costlier direction, the subtraction may have lost the answer's leading digits.
        return (least - errors).clip(0), most + errors * (there > back)

    def is_out_of_iterations(self, outcomes: Any) -> Any:
        """Return which saved outcomes have used up the budget of the search.

        The matcher that takes large dense pairs has no budget to go on with, so such a pair is done unless it was cut
        short.
        """
        spent = outcomes["iterations"] >= branch_budget(self.search, self.settings)
        for k in np.flatnonzero(~spent & (outcomes["gap"] > 0) & (outcomes["iterations"] > 0)):
            i, j = int(outcomes["i"][k]), int(outcomes["j"][k])
            if self._padded_size(i, j) > MOST_BITS:
                has_budget = are_sparse(self.members[i], self.members[j])
                spent[k] = outcomes["iterations"][k] >= has_budget * branch_budget(self.search, self.settings, False)
        return spent
