"""Solving whole pairs of a collection, in batches that any process can take."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Ints
from ..compiled.jit import working_clock
from ..interrupts import Interrupt, interruptible
from ..options import Options, Settings
from ..problem.presolve import reduce_problem
from ..problem.problem import Member, pad
from ..solver.build import Plan
from ..solver.checkpoint import digest
from ..solver.solve import Attempt, solve
from ..status import Status

# What is known about a pair of members. `gap` is the larger of the two directions' for directed graphs.
OUTCOME = np.dtype([("i", "<i8"), ("j", "<i8"), ("lower", "<f8"), ("upper", "<f8"), ("gap", "<f8"),
                    ("iterations", "<i8"), ("seconds", "<f8"), ("status", "i1")])  # fmt: skip
# An outcome's status is a position in this. Of several, the last one speaks for them all.
STATUSES = (Status.OPTIMAL, Status.PRECISION_LIMIT, Status.ITERATION_LIMIT, Status.TIME_LIMIT)


@dataclass
class Space:
    """A collection padded as a whole, which is what makes the distance a pseudometric on it."""

    members: dict[int, Member]
    sizes: Ints
    p: float
    lam: float
    settings: Settings

    def only(self, pairs: Ints) -> "Space":
        """What another process needs for these pairs."""
        members = {int(k): self.members[k] for k in np.unique(pairs)}
        return replace(self, members=members, settings=replace(self.settings, threads=1))

    def work(self, pairs: Ints) -> Any:
        """The relative cost of each pair: a step's multiplications, and a constant for the Python around it."""
        members = [self.members[k] for k in range(len(self.members))]
        nodes, arcs = np.array([(len(one.colours), len(one.arcs[0].values)) for one in members], float).T[:, pairs]
        return 2e4 + 6 * (1 + members[0].layers) * nodes.prod(axis=1) + (nodes * arcs[:, ::-1]).sum(axis=1)

    def bytes_for(self, i: int, j: int) -> float:
        """The most memory that solving this pair can take, which is when presolve merges no nodes."""
        problem = pad(self.members[i], self.members[j], self.sizes, self.p, self.lam)
        return Plan.choose(reduce_problem(problem)).estimated_bytes()

    def _solve_pair(self, i: int, j: int, cutoff: float, interrupt: Interrupt) -> tuple[Any, ...]:
        """An OUTCOME. The distance between directed graphs is the mean of the two directions."""
        a, b, started = self.members[i], self.members[j], working_clock()
        orders = [(a, b), (b, a)] if a.directed or b.directed else [(a, b)]
        lower = upper = gap = 0.0
        iterations = status = 0
        for first, second in orders:
            problem = pad(first, second, self.sizes, self.p, self.lam)
            solution = solve(problem, self.settings, Attempt(interrupt), cutoff * len(orders) - lower)
            if interrupt.requested:
                raise KeyboardInterrupt
            last = solution.history[-1]
            lower, upper, gap = lower + last.lower_bound, upper + last.distance, max(gap, last.gap)
            iterations, status = iterations + last.iteration, max(status, STATUSES.index(solution.status))
        return i, j, lower / len(orders), upper / len(orders), gap, iterations, working_clock() - started, status

    def solve_batch(self, pairs: Ints, cutoff: float = math.inf) -> Any:
        with interruptible() as interrupt:
            interrupt.defer()  # raised inside a call to a kernel, KeyboardInterrupt can come out as another error
            outcomes = [self._solve_pair(i, j, cutoff, interrupt) for i, j in pairs.tolist()]
        if interrupt.requested:
            raise KeyboardInterrupt
        return np.array(outcomes, OUTCOME)


def collection_fingerprint(members: Sequence[Member], options: Options, rows: int) -> str:
    parts: list[Any] = [options.p, options.lam, rows]
    for arcs, colours, features in members:
        parts += [*arcs[0], colours, features]
    return digest(parts)
