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
from ..numerics.arrays import Floats, Ints, p_norm
from ..problem.bounds import bound_by_totals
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
        lower, upper, gap, steps, how = self._small_pairs.solve(pairs, cutoff)
        seconds = np.full(len(pairs), (working_clock() - started) / len(pairs))
        status = STATUSES.index(Status.ITERATION_LIMIT) * (how == PAST_CUTOFF)
        return np.rec.fromarrays((*pairs.T, lower, upper, gap, steps, seconds, status), OUTCOME), how <= PAST_CUTOFF

    def first_impressions(self) -> tuple[Floats, Floats]:
        *others, query = members = self.listed()
        n = int(self.sizes.sum())
        layers = query.layers
        longest = max(len(one.colours) for one in members)

        def profile(member: Member) -> Floats:
            sums = member.arcs[0].padded(longest * layers).to_scipy(longest).sum(axis=1)
            return np.sort(sums.reshape(longest, layers), axis=0)

        own = profile(query)
        differences = (profile(one) - own for one in others)
        bounds = [bound_by_totals(one.arcs[0], query.arcs[0], layers, n, self.p) for one in others]
        return np.array(bounds), np.array([np.abs(one.sum(axis=0)).sum() + p_norm(one, 1) / 4 for one in differences])

    def fingerprint(self, rows: int) -> str:
        parts: list[Any] = [self.p, self.lam, rows]
        for arcs, colours, features in self.listed():
            parts += [*arcs[0], colours, features]
        return digest(parts)

    def why_unlike(self, part: Self) -> str | None:
        return (
            None if part.sizes.sum() == self.sizes.sum() else "the query needs more padding than the saved matrix had"
        )
