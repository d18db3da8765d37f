"""A collection under the convex distance, min ‖AP − PB‖_p + lam·⟨D, P⟩ over doubly stochastic P.

The distance is that of Moharrer, Gao, Wang, Bento and Ioannidis, "Massively Distributed Graph Distances".
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..numerics import Floats, Ints, offsets, rows_of_entries
from ..relaxation.plan import StoragePlan
from ..relaxation.problem.definition import PreparedGraph, bounds_by_totals, padded_problem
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
from .metric_space import OUTCOME, STATUSES, MetricSpace


@dataclass
class ConvexSpace(MetricSpace[PreparedGraph]):
    """A collection under the convex distance. All its graphs are padded alike, which makes that a pseudometric.

    `sizes` has the number of nodes of each colour after padding. `p` and `lam` define the distance.
    """

    sizes: Ints
    p: float
    lam: float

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

    def solve_small(self, pairs: Ints, cutoff: float = math.inf) -> tuple[Any, Any]:
        return self._solve_in_batch(self._small_pairs, pairs, cutoff)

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
        """Bound the distances from the query by the differences in total weight, and rank the graphs by their degrees.

        For every doubly stochastic P the entries of AP − PB add up to ΣA − ΣB, which bounds their norm from below. The
        ranking adds the ℓ1 distance between the sorted weighted degrees in each layer, and is only a guess.
        """
        members = self.listed()[first:]
        layers, nodes = members[0].layers, np.array([len(member.colours) for member in members])
        weights = np.concatenate([member.arcs[0].values for member in members])
        parts = np.concatenate([np.diff(member.arcs[0].starts) for member in members])
        of_part = np.arange(len(members)).repeat(nodes * layers) * layers + np.arange(len(parts)) % layers
        sums = np.bincount(of_arc := rows_of_entries(offsets(parts)), weights, len(parts))
        totals = np.bincount(of_part, sums).reshape(-1, layers)
        sizes = np.bincount(of_part[of_arc] // layers, np.abs(weights), len(members))
        # Unlike a pairwise sum, a running one gathers an error with each term.
        magnitudes = sizes * (1 + np.bincount(of_part[of_arc] // layers, minlength=len(members)) / 16)
        bounds = bounds_by_totals(
            totals[:-1] - totals[-1], magnitudes[:-1] + magnitudes[-1], int(self.sizes.sum()), self.p
        )
        # Sort each graph's weighted degrees in each layer, and set them beside the query's of the same rank.
        order = np.lexsort((-sums, of_part))
        sums, groups = sums[order], of_part[order]
        ranks = np.arange(len(order)) - offsets(nodes.repeat(layers))[groups]
        of_query = np.zeros((layers, nodes.max()))
        of_query[:, : nodes[-1]] = sums[-nodes[-1] * layers :].reshape(layers, -1)
        query_sums = of_query[groups % layers, ranks]
        degree_distances = (
            np.bincount(groups // layers, np.abs(sums - query_sums) - np.abs(query_sums)) + np.abs(of_query).sum()
        )
        return bounds, (np.abs(totals - totals[-1]).sum(axis=1) + degree_distances / 4)[:-1]

    def fingerprint(self, rows: int) -> str:
        parts: list[Any] = [self.p, self.lam, rows]
        for arcs, colours, features in self.listed():
            parts += [*arcs[0], colours, features]
        return digest(parts)

    def why_not_comparable(self, part: Self) -> str | None:
        if part.sizes.sum() != self.sizes.sum():
            return "the query needs more padding than the saved matrix had"
        return None
