"""A collection under edit distance."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..arrays import Floats, Ints
from ..compiled.bits import MOST_BITS
from ..core.claims import relative_gap
from ..core.run import Run
from ..editing.answer import Question, branch_budget
from ..editing.labelled import Gains, Labelled, bound_by_counts, padded_size
from ..editing.solve import find_edits
from ..interrupts import Interrupt
from ..options import EditCosts, Search
from ..saved_state import digest
from ..status import Status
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

    def _size(self, i: int, j: int) -> int:
        return padded_size(self.members[i], self.members[j], Gains.of(self.costs))

    def bytes_for(self, i: int, j: int) -> float:
        return 200.0 * min(self._size(i, j), 7000) ** 2

    def solve_pair(self, i: int, j: int, cutoff: float, interrupt: Interrupt) -> tuple[Any, ...]:
        run = Run(self.settings, interrupt)
        question = Question(self.members[i], self.members[j], self.costs, self.search, run, cutoff)
        _, cost, lower, iterations, status = find_edits(question)
        if status is Status.TIME_LIMIT and self._size(i, j) > MOST_BITS:
            iterations = 0  # marks it as cut short
        place = STATUSES.index(status if status in STATUSES else Status.ITERATION_LIMIT)
        return i, j, lower, cost, relative_gap(lower, cost), iterations, run.seconds, place

    def first_impressions(self) -> tuple[Floats, Floats]:
        *others, query = self.listed()
        bounds = np.array([bound_by_counts(query, other, self.costs) for other in others])
        return bounds, bounds

    def fingerprint(self, rows: int) -> str:
        graphs = (part for one in self.listed() for part in (one.labels, *one.arcs, one.directed))
        return digest(["edit", *self.costs, rows, *graphs])

    def why_unlike(self, part: Self) -> str | None:
        return None if part.members[0].directed == self.members[0].directed else "only the query is directed"

    def heights(self) -> Floats:
        costs, counts = self.costs, np.array([(len(one.labels), one.edges) for one in self.listed()], float)
        return np.asarray(counts @ [costs.node_delete - costs.node_insert, costs.edge_delete - costs.edge_insert])

    def is_out_of_iterations(self, outcomes: Any) -> Any:
        """The matcher has no budget to go on with, so a large pair is done unless a time limit cut it short."""
        spent = outcomes["iterations"] >= branch_budget(self.search, self.settings)
        for k in np.flatnonzero(~spent & (outcomes["gap"] > 0)):
            spent[k] = outcomes["iterations"][k] > 0 and self._size(outcomes["i"][k], outcomes["j"][k]) > MOST_BITS
        return spent
