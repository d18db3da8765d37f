"""A collection under the convex relaxation."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..core.clock import working_clock
from ..core.interrupts import Interrupt
from ..core.run import Run
from ..core.status import Status
from ..core.storage.saved_state import digest
from ..numerics.arrays import Floats, Ints, offsets, owners
from ..problem.bounds import bounds_by_totals
from ..problem.presolve import reduce_problem
from ..problem.problem import Member, pad
from ..problem.prohibitive import without_prohibitive_pairs
from ..solver.build import Plan
from ..solver.small.batches import SmallPairs
from ..solver.small.loop import PAST_CUTOFF
from ..solver.solve import solve
from .pairs import OUTCOME, STATUSES, Space


@dataclass
class ConvexSpace(Space[Member]):
    """It is padded as a whole, which is what makes the distance a pseudometric on it."""

    sizes: Ints
    p: float
    lam: float

    def work(self, pairs: Ints) -> Any:
        """A step's multiplications, and a constant for the Python around it."""
        members = self.listed()
        nodes, arcs = np.array([(len(one.colours), len(one.arcs[0].values)) for one in members], float).T[:, pairs]
        return 2e4 + 6 * (1 + members[0].layers) * nodes.prod(axis=1) + (nodes * arcs[:, ::-1]).sum(axis=1)

    def bytes_for(self, i: int, j: int) -> float:
        """The most is when presolve merges no nodes."""
        problem = pad(self.members[i], self.members[j], self.sizes, self.p, self.lam)
        return Plan.choose(reduce_problem(problem)).estimated_bytes()

    def solve_pair(self, i: int, j: int, cutoff: float, interrupt: Interrupt) -> tuple[Any, ...]:
        """The distance between directed graphs is the mean of the two directions."""
        a, b = self.members[i], self.members[j]
        started = working_clock()
        orders = [(a, b), (b, a)] if a.directed or b.directed else [(a, b)]
        lower = upper = gap = 0.0
        iterations = status = 0
        for first, second in orders:
            problem = without_prohibitive_pairs(pad(first, second, self.sizes, self.p, self.lam))
            solution = solve(problem, self.settings, Run(self.settings, interrupt), cutoff * len(orders) - lower)
            last = solution.history[-1]
            lower, upper = lower + last.lower_bound, upper + last.distance
            gap = max(gap, last.gap)
            iterations = iterations + last.iteration
            status = max(status, STATUSES.index(solution.status))
        return i, j, lower / len(orders), upper / len(orders), gap, iterations, working_clock() - started, status

    @cached_property
    def _small_pairs(self) -> SmallPairs:
        return SmallPairs(self.members, self.sizes, self.p, self.lam, self.settings)

    def are_small(self, pairs: Ints) -> Any:
        return self._small_pairs.holds(pairs)

    def solve_small(self, pairs: Ints, cutoff: float = math.inf) -> tuple[Any, Any]:
        started = working_clock()
        lower, upper, gap, steps, how = self._small_pairs.solve(pairs, min(cutoff, self.within))
        seconds = np.full(len(pairs), (working_clock() - started) / len(pairs))
        status = STATUSES.index(Status.ITERATION_LIMIT) * (how == PAST_CUTOFF)
        return np.rec.fromarrays((*pairs.T, lower, upper, gap, steps, seconds, status), OUTCOME), how <= PAST_CUTOFF

    def first_impressions(self, first: int, cutoff: float) -> tuple[Floats, Floats]:
        """The guess compares the sorted sums of the rows, in each layer."""
        members = self.listed()[first:]
        layers, nodes = members[0].layers, np.array([len(one.colours) for one in members])
        weights = np.concatenate([one.arcs[0].values for one in members])
        parts = np.concatenate([np.diff(one.arcs[0].starts) for one in members])
        of_part = np.arange(len(members)).repeat(nodes * layers) * layers + np.arange(len(parts)) % layers
        sums = np.bincount(of_arc := owners(offsets(parts)), weights, len(parts))
        totals = np.bincount(of_part, sums).reshape(-1, layers)
        sizes = np.bincount(of_part[of_arc] // layers, np.abs(weights), len(members))
        # Unlike a pairwise sum, a running one gathers an error with each term.
        magnitudes = sizes * (1 + np.bincount(of_part[of_arc] // layers, minlength=len(members)) / 16)
        bounds = bounds_by_totals(
            totals[:-1] - totals[-1], magnitudes[:-1] + magnitudes[-1], int(self.sizes.sum()), self.p
        )
        order = np.lexsort((-sums, of_part))
        sums, groups = sums[order], of_part[order]
        ranks = np.arange(len(order)) - offsets(nodes.repeat(layers))[groups]
        own = np.zeros((layers, nodes.max()))
        own[:, : nodes[-1]] = sums[-nodes[-1] * layers :].reshape(layers, -1)
        beside = own[groups % layers, ranks]
        apart = np.bincount(groups // layers, np.abs(sums - beside) - np.abs(beside)) + np.abs(own).sum()
        return bounds, (np.abs(totals - totals[-1]).sum(axis=1) + apart / 4)[:-1]

    def fingerprint(self, rows: int) -> str:
        parts: list[Any] = [self.p, self.lam, rows]
        for arcs, colours, features in self.listed():
            parts += [*arcs[0], colours, features]
        return digest(parts)

    def why_unlike(self, part: Self) -> str | None:
        return (
            None if part.sizes.sum() == self.sizes.sum() else "the query needs more padding than the saved matrix had"
        )
