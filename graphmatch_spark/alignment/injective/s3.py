"""The matching with the highest symmetric substructure score, S3, for networks that have no true matching.

S3 is the share of conserved edges among all the edges between paired nodes, in either graph:

    S3 = conserved / (edges of the small graph + edges within its image − conserved)

It is from "MAGNA: Maximizing Accuracy in Global Network Alignment" (Saraph and Milenković). It is maximised by
simulated annealing, as SANA (Mamano and Hayes) also does. Each stage linearises the ratio at the current matching,
which puts a price on every edge within the image.
"""

import math
from functools import partial

import numpy as np
import scipy.sparse as sp

from ...jit.primitives import new_state
from ...numerics import Ints
from ...relaxation.problem.definition import MatchingProblem
from ...relaxation.problem.permutations import any_permutation
from ...runtime.executor import map_on_threads
from ..sparse.strategy import rules_with_hints
from ..task import MatchTask
from .annealing import (
    AnnealingStage,
    Injection,
    InjectiveQap,
    anneal,
    injection_of,
    injective_qap_of,
    mean_degree,
    partners_in,
    small_arc_count,
    total_price,
)

# At effort 1: the steps of a chain for each node, at least and at most so many in all.
_STEPS_FOR_A_NODE, _FEWEST_STEPS, _MOST_STEPS = 120_000, 2e5, 3e8
# Fewer nodes than this have fewer partners to try, and take fewer steps each.
_MANY_NODES = 500
# Temperatures in conserved arcs. The first two are times the root of the mean degree, as the spread of a gain is.
_HOT, _WARM, _COLD, _FROZEN = 0.17, 0.08, 0.07, 0.01
# Guidance helps sparse graphs to hold together, and draws denser ones to the large graph's hubs.
_MOST_GUIDANCE, _GUIDED_ARCS = 0.8, 2.5
# The share of a chain's time in which it is frozen; and that of the chain which polishes the start.
_FROZEN_SHARE, _POLISHING_SHARE = 0.02, 0.1
# A stage takes a few hundredths of a second.
_ARCS_IN_A_STAGE, _FEWEST_STAGES = 4e6, 100
# Of a time limit, this share and so many seconds are left for the pairs' confidences.
_SPARE_SHARE, _SPARE_SECONDS = 0.03, 0.2
_NO_LEVELS = np.zeros(0)


def s3_of(instance: InjectiveQap, injection: Injection) -> float:
    """Return the S3 of an injection, which is 1 if there are no edges to count."""
    conserved, induced = injection.totals.tolist()
    union = small_arc_count(instance) + induced - conserved
    return float(conserved / union) if union else 1.0


class _S3Chains:
    """Annealing chains for S3, with their budget in steps and in seconds.

    With a time limit and the default effort, the chains cool by the clock and use all of the time.
    """

    def __init__(self, task: MatchTask, instance: InjectiveQap) -> None:
        self._instance, self._run, self._seed = instance, task.run, task.search.random_seed
        run, effort = task.run, task.search.effort
        nodes = len(instance.movable)
        steps = _STEPS_FOR_A_NODE * nodes * min(nodes / _MANY_NODES, 1)
        self._steps = effort * float(np.clip(steps, _FEWEST_STEPS, _MOST_STEPS))
        self._seconds = max(run.seconds_left * (1 - _SPARE_SHARE) - _SPARE_SECONDS, run.seconds_left / 2)
        self._fills_the_time = effort == 1 and self._seconds < math.inf
        self._has_prices = instance.arcs_per_cost != 0 or len(instance.bonuses.keys) > 0

    def is_perfect(self, injection: Injection) -> bool:
        """Return whether nothing can be better: S3 is 1, and there are no node costs or bonuses."""
        return not self._has_prices and s3_of(self._instance, injection) == 1

    def chain(self, start: Ints, scale: float, share: float, number: int) -> Injection:
        """Anneal from `start` for this `share` of the budget, with the random numbers of this chain's `number`.

        The first temperature is `scale` times the root of the mean degree. It falls geometrically, and the end is
        frozen.
        """
        instance, run = self._instance, self._run
        injection, random = injection_of(instance, start), np.random.default_rng([self._seed, number])
        first = max(scale * mean_degree(instance) ** 0.5, _COLD)
        guidance = min(_GUIDED_ARCS / mean_degree(instance) + 0.1, _MOST_GUIDANCE)
        steps = int(min(_ARCS_IN_A_STAGE / mean_degree(instance), share * self._steps / _FEWEST_STAGES)) + 1
        began, taken, done = run.seconds, 0, 0.0
        while done < 1 and not run.must_stop() and not self.is_perfect(injection):
            is_frozen = done > 1 - _FROZEN_SHARE
            price = injection.totals[0] / max(small_arc_count(instance) + injection.totals[1], 1)
            temperature = _FROZEN if is_frozen else first * (_COLD / first) ** done
            stage = AnnealingStage(temperature, guidance, float(price), _NO_LEVELS, _NO_LEVELS)
            anneal(instance, injection, stage, steps, new_state(random))
            taken += steps
            by_time = (run.seconds - began) / max(share * self._seconds, 1e-9)
            done = by_time if self._fills_the_time else max(by_time, taken / max(share * self._steps, 1))
            if number == 1:
                run.begin(f"annealing: S3 is {s3_of(instance, injection):.3f}", min(done, 1.0))
        return injection

    def merit(self, injection: Injection) -> float:
        """Return the score by which chains are compared: S3 in units of arcs, less the costs and plus the bonuses."""
        instance = self._instance
        return s3_of(instance, injection) * small_arc_count(instance) - total_price(instance, injection.partners)


def _paired_by_degree(problem: MatchingProblem) -> Ints:
    """Pair the nodes of each colour in the order of their degrees. Annealing seldom moves a hub to another hub."""
    if problem.pairs is not None:
        return any_permutation(problem)
    of_a, of_b = (
        np.lexsort((-np.diff((side.arcs[0].starts + side.arcs[1].starts)[:: side.layers]), side.colours))
        for side in (problem.a, problem.b)
    )
    return np.asarray(of_b[of_a.argsort()])


def best_s3(task: MatchTask, start: Ints, odds: sp.csr_array | None) -> Ints:
    """Return the partners of a's padded nodes with the highest S3 that annealing finds.

    The `start` is polished first, in case the graphs have a true matching. Then each thread anneals a chain from
    the degrees alone. `odds` are the log odds that side information gives to some pairs.
    """
    instance = injective_qap_of(task.problem, rules_with_hints(task.problem, task.hinted), odds)
    if not len(instance.movable):
        return start
    chains = _S3Chains(task, instance)
    outcomes = [injection_of(instance, start), chains.chain(start, _WARM, _POLISHING_SHARE, 0)]
    if not chains.is_perfect(outcomes[-1]):
        chain = partial(chains.chain, _paired_by_degree(task.problem), _HOT, 1 - _POLISHING_SHARE)
        outcomes += map_on_threads(chain, range(1, 1 + task.executor.cores), task.executor.cores)
    return partners_in(instance, max(outcomes, key=chains.merit))
