"""A collection under the convex distance, min ‖AP − PB‖_p + lam·⟨D, P⟩ over doubly stochastic P.

The distance is that of Moharrer, Gao, Wang, Bento and Ioannidis, "Massively Distributed Graph Distances".
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..numerics import Floats, Ints
from ..relaxation.plan import StoragePlan
from ..relaxation.problem.definition import PreparedGraph, padded_problem
from ..relaxation.problem.presolve import reduce_problem
from ..relaxation.problem.prohibitive import without_prohibitive_pairs
from ..relaxation.small.kernels import PAST_CUTOFF
from ..relaxation.small.solve import SmallPairs
from ..relaxation.solve import solve
from ..runtime.interrupts import Interrupt
from ..runtime.machine import working_clock
from ..runtime.run import Run
from ..runtime.status import Status
from ..runtime.storage.checkpoints import digest
from .convex_filter import Profiles, bound_distances
from .metric_space import OUTCOME, STATUSES, MetricSpace

_PRESOLVED_AT_ONCE, _QUICK_NODES = 128, 64


@dataclass
class ConvexSpace(MetricSpace[PreparedGraph]):
    """A collection under the convex distance. All its graphs are padded alike, which makes that a pseudometric.

    `sizes` has the number of nodes of each colour after padding. `p` and `lam` define the distance. `profiles` are
    those of all the members but the query, if they are known from an earlier search.
    """

    sizes: Ints
    p: float
    lam: float
    profiles: Profiles | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        # In a long search: the candidates in the order of their bounds, each one's rank, and solvers for runs of them.
        self._by_bound = self._ranks = np.zeros(0, np.int64)
        self._solvers: dict[int, SmallPairs] = {}

    def restricted_to(self, pairs: Ints) -> Self:
        return replace(super().restricted_to(pairs), profiles=None)

    def work(self, pairs: Ints) -> Any:
        """Estimate each pair's cost by the multiplications of one step, plus a constant for the Python around it."""
        members = self.listed()
        counts = np.array([(len(member.colours), len(member.arcs[0].values)) for member in members], float)
        nodes, arcs = counts.T[:, pairs]
        return 2e4 + 6 * (1 + members[0].layers) * nodes.prod(axis=1) + (nodes * arcs[:, ::-1]).sum(axis=1)

    def bytes_for(self, i: int, j: int) -> float:
        """Return the memory for this pair if presolve merges no nodes, which is the worst case."""
        problem = padded_problem(self.members[i], self.members[j], self.sizes, self.p, self.lam)
        return StoragePlan.choose(reduce_problem(problem)).estimated_bytes()

    def solve_pair(self, i: int, j: int, cutoff: float, interrupt: Interrupt) -> tuple[Any, ...]:
        """Solve one pair with the general solver. Between directed graphs, take the mean of the two directions."""
        a, b = self.members[i], self.members[j]
        started = working_clock()
        orders = [(a, b), (b, a)] if a.directed or b.directed else [(a, b)]
        lower = upper = gap = 0.0
        iterations = status = 0
        for first, second in orders:
            problem = without_prohibitive_pairs(padded_problem(first, second, self.sizes, self.p, self.lam))
            solution = solve(problem, self.settings, Run(self.settings, interrupt), cutoff * len(orders) - lower)
            last = solution.history[-1]
            lower, upper = lower + last.lower_bound, upper + last.distance
            gap = max(gap, last.gap)
            iterations = iterations + last.iteration
            status = max(status, STATUSES.index(solution.status))
        return i, j, lower / len(orders), upper / len(orders), gap, iterations, working_clock() - started, status

    @cached_property
    def _small_pairs(self) -> SmallPairs:
        """The compiled solver for batches of small pairs, which prepares each graph once."""
        return SmallPairs(self.members, self.sizes, self.p, self.lam, self.settings)

    def are_small(self, pairs: Ints) -> Any:
        return self._small_pairs.holds(pairs)

    def are_quick(self, pairs: Ints) -> bool:
        return max(len(self.members[k].colours) for k in pairs[0].tolist()) <= _QUICK_NODES

    def solve_small(self, pairs: Ints, cutoff: float = math.inf) -> tuple[Any, Any]:
        if not len(self._ranks):
            return self._solve_in_batch(self._small_pairs, pairs, cutoff)
        # A search solves few of its graphs, so only those near the front are presolved.
        outcomes, finished = np.zeros(len(pairs), OUTCOME), np.zeros(len(pairs), bool)
        runs = self._ranks[pairs[:, 1]] // _PRESOLVED_AT_ONCE
        for run in set(runs.tolist()):
            if run not in self._solvers:
                keys = [
                    len(self.members) - 1,
                    *self._by_bound[run * _PRESOLVED_AT_ONCE :][:_PRESOLVED_AT_ONCE].tolist(),
                ]
                self._solvers[run] = SmallPairs(
                    {k: self.members[k] for k in keys}, self.sizes, self.p, self.lam, self.settings
                )
            outcomes[runs == run], finished[runs == run] = self._solve_in_batch(
                self._solvers[run], pairs[runs == run], cutoff
            )
        return outcomes, finished

    @cached_property
    def _small_pairs_on_gpu(self) -> SmallPairs:
        from ..relaxation.gpu.small_pairs import SmallPairsOnGpu

        return SmallPairsOnGpu(self.members, self.sizes, self.p, self.lam, self.settings)

    def are_small_on_gpu(self, pairs: Ints) -> Any:
        """Return which pairs are worth giving to `solve_small_on_gpu`."""
        return self._small_pairs_on_gpu.holds(pairs)

    def solve_small_on_gpu(self, pairs: Ints, cutoff: float = math.inf) -> tuple[Any, Any]:
        """Do as `solve_small` does, with all the pairs together on the GPU."""
        return self._solve_in_batch(self._small_pairs_on_gpu, pairs, cutoff)

    def _solve_in_batch(self, solver: SmallPairs, pairs: Ints, cutoff: float) -> tuple[Any, Any]:
        started = working_clock()
        lower, upper, gap, steps, ending = solver.solve(pairs, min(cutoff, self.within))
        seconds = np.full(len(pairs), (working_clock() - started) / len(pairs))
        status = STATUSES.index(Status.ITERATION_LIMIT) * (ending == PAST_CUTOFF)
        return np.rec.fromarrays((*pairs.T, lower, upper, gap, steps, seconds, status), OUTCOME), ending <= PAST_CUTOFF

    def filter_bounds(self, first: int, cutoff: float) -> tuple[Floats, Floats]:
        """Bound the distances from the query by degrees and features. The bounds also rank the graphs."""
        members = self.listed()
        graphs, skipped = (self.profiles, 0) if self.profiles else (Profiles.of(members[first:]), first)
        size, bounds = int(self.sizes.sum()), np.empty(len(members) - 1 - first)
        query, pools = Profiles.of(members[-1:]), np.empty((size, 2))
        bound_distances(query, graphs, first - skipped, size, float(self.p), float(self.lam), pools, bounds)
        if len(bounds) > _PRESOLVED_AT_ONCE:
            self._by_bound = first + bounds.argsort(kind="stable")
            self._ranks = np.zeros(len(members), np.int64)
            self._ranks[self._by_bound] = np.arange(len(bounds))
        return bounds, bounds.copy()

    def fingerprint(self, rows: int) -> str:
        parts: list[Any] = [self.p, self.lam, rows]
        for arcs, colours, features in self.listed():
            parts += [*arcs[0], colours, features]
        return digest(parts)

    def why_not_comparable(self, part: Self) -> str | None:
        if part.sizes.sum() != self.sizes.sum():
            return "the query needs more padding than the saved matrix had"
        return None
