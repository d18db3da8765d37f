"""Matching one graph to the mean of others, at p = 2, where the best matching is the one that overlaps it most."""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from ...numerics import Floats, Ints, p_norm
from ...relaxation.problem.definition import MatchingProblem, PreparedGraph, padded_colour_sizes, padded_problem
from ...relaxation.problem.permutations import mismatch
from ...relaxation.solve import solve
from ...runtime.options import MatchOptions
from ...runtime.run import Run, Stopped
from ..assessment.confidence import estimate_confidence
from ..assignment import DenseCandidates
from ..local_search.dense_annealing import cooling
from ..local_search.heat_bath import overlap_table, sweep, workspace_for
from ..local_search.refinement import Refinement, frank_wolfe, marginal_edge_cost, overlap_per_cost
from ..local_search.swaps import powered_mismatch, sparse_qap_of
from ..pair_rules import rules_of
from ..strategies import find_matching
from ..task import MatchTask, with_hints
from .template import layers_of

# Up to so many slots, tables over all pairs are used.
MOST_TABULATED = 1200
# The heat bath's first and last temperature, in overlap, and its sweeps at an effort of 1.
_TEMPERATURES, _SWEEPS = (1.5, 0.3), 40
_FREEZING = (1e-3,) * 3
# The temperature at which placements are sampled for the confidence.
_SAMPLING = 0.8
# Annealing makes up for a rough start, so that has few iterations of the relaxation and few Frank-Wolfe steps.
_ROUGH_ITERATIONS, _STEPS = 64, 10
_THOROUGH_FACTOR = 3
# With more arcs than this, a matching takes about a second.
MANY_ARCS = 20_000


class Fit(NamedTuple):
    """A graph's placement, and how well it agrees with the mean.

    similarity: the cosine between the two matrices.
    balance: the weight of the node costs at which they and the edges count by their likelihood.
    confidence: for each node, if it was asked for.
    """

    slots: Ints
    similarity: float
    balance: float
    confidence: Floats | None = None


@dataclass
class Placement:
    """One graph against a mean. `pinned` has for each node the slot that it must take, or −1."""

    graph: PreparedGraph
    mean: PreparedGraph
    pinned: Ints
    lam: float
    search: MatchOptions
    run: Run

    @cached_property
    def problem(self) -> MatchingProblem:
        """The matching problem, in which each pinned pair has a colour of its own."""
        sides, nodes = [self.graph, self.mean], np.flatnonzero(self.pinned >= 0)
        for k, members in enumerate((nodes, self.pinned[nodes])):
            colours = sides[k].colours.copy()
            colours[members] = max(self.graph.colours.max(), self.mean.colours.max()) + 1 + np.arange(len(nodes))
            sides[k] = sides[k]._replace(colours=colours, features=sides[k].features if self.lam else None)
        problem = padded_problem(sides[0], sides[1], padded_colour_sizes(sides), 2.0, self.lam)
        problem.unit = 1.0
        return problem

    @cached_property
    def _refinement(self) -> Refinement:
        problem = self.problem
        return Refinement(problem, sparse_qap_of(problem, rules_of(problem)), 0.0, self.run)

    def _padded(self, slots: Ints) -> Ints:
        """Return a placement with the graph's dummies in the other slots."""
        problem, real = self.problem, len(slots)
        free = np.setdiff1d(np.arange(problem.size), slots, assume_unique=True)
        partners = np.append(slots, free)
        partners[real + problem.a.colours[real:].argsort(kind="stable")] = free[
            problem.b.colours[free].argsort(kind="stable")
        ]
        return partners

    @property
    def slots(self) -> Ints:
        """The best placement so far."""
        return self._refinement.best[: self.problem.a.real]

    @property
    def is_full(self) -> bool:
        size, arcs = self.problem.size, len(self.graph.arcs[0].values)
        return size <= MOST_TABULATED and arcs > max(MANY_ARCS, size**2 / 10)

    def prefer(self, hinted: Ints, edges: float) -> None:
        """Make it worth so many edges that a node takes its hinted slot, where that is not −1. Call this first."""
        problem, refinement = self.problem, self._refinement
        effect = marginal_edge_cost(refinement.qap, powered_mismatch(problem, refinement.qap, np.arange(problem.size)))
        refinement.qap = refinement.qap._replace(rules=with_hints(refinement.qap.rules, hinted, edges * effect))

    def keep(self, slots: Ints) -> None:
        """Offer a placement as it is."""
        self._refinement.offer(self._padded(slots))

    def start_from(self, slots: Ints, seed: list[int]) -> None:
        """Offer a placement, and what annealing makes of it. One that breaks a pin or a colour is passed over."""
        if (self.problem.b.colours[slots] == self.problem.a.colours[: len(slots)]).all():
            self._improve(self._padded(slots), seed)

    def match_thoroughly(self, seed: list[int]) -> None:
        """Offer the matching that `match` finds. On large full matrices its swaps cost far more than they gain."""
        if self.is_full and not self.run.must_stop():
            self.match_quickly(seed, _THOROUGH_FACTOR)
            return
        search = replace(self.search, effort=min(self.search.effort, 1.0))
        task = MatchTask(None, self.problem, np.zeros(0, np.int64), search, self.run.inner())
        self._improve(find_matching(task).partners, seed)

    def match_quickly(self, seed: list[int], factor: int = 1) -> None:
        """Offer a matching from a rough relaxation and Frank-Wolfe steps, which is enough for like graphs."""
        problem, run = self.problem, self.run.inner()
        if problem.size > MOST_TABULATED or run.must_stop():
            self.match_thoroughly(seed)
            return
        candidates = DenseCandidates(problem, run)
        start = candidates.of_soft(
            solve(problem, replace(run.settings, enough_iter=factor * _ROUGH_ITERATIONS), run, collect=True).soft
        )
        weight = overlap_per_cost(problem, partners := candidates.assign(start))
        layers = list(zip(*(layers_of(side.arcs[0], problem.size) for side in (problem.a, problem.b)), strict=True))
        with suppress(Stopped):
            *_, partners = islice(frank_wolfe(layers, candidates, start, weight), factor * _STEPS)
        self._improve(partners, seed)

    def _improve(self, partners: Ints, seed: list[int]) -> None:
        """Offer a matching, and anneal it in the heat bath. A template too large for its table gets swaps instead."""
        problem, refinement = self.problem, self._refinement
        if not refinement.offer(partners):
            return
        if problem.size > MOST_TABULATED:
            refinement.descend(partners)
            return
        schedule = chain(
            cooling(*_TEMPERATURES, math.ceil(_SWEEPS * self.search.effort / (1 + 3 * self.is_full))), _FREEZING
        )
        deque(self._sweeps(partners, schedule, seed), 0)
        refinement.offer(partners)

    def _sweeps(self, partners: Ints, temperatures: Iterable[float], seed: list[int]) -> Iterator[Ints]:
        """Change a matching by a sweep of the heat bath at each temperature, and yield it after each."""
        qap, colours = self._refinement.qap, self.problem.a.colours
        nodes = np.flatnonzero(np.bincount(colours)[colours] > 1)
        table = overlap_table(qap, partners, 2 * overlap_per_cost(self.problem, partners))
        random, work = np.random.default_rng([self.search.random_seed, *seed]), workspace_for(qap)
        for temperature in temperatures:
            if self.run.must_stop():
                return
            sweep(qap, table, partners, nodes, 1 / temperature, random.random(len(nodes)), *work)
            yield partners

    def _confidence(self) -> Floats:
        """Return for each node the share of sampled placements in which it keeps its slot.

        It is at most 1/k for one of k nodes that colour refinement cannot tell apart. A template that is too large
        for sampling gets the confidence of `match`.
        """
        problem, best = self.problem, self._refinement.best
        task = MatchTask(None, problem, np.zeros(0, np.int64), self.search, self.run)
        if problem.size > MOST_TABULATED:
            return estimate_confidence(problem, self._refinement.qap, best, task.classes, task.executor).confidence
        kept = sum((own == best for own in self._sweeps(best.copy(), [_SAMPLING] * _SWEEPS, [])), np.zeros(len(best)))
        return np.asarray(np.minimum(kept / _SWEEPS, 1 / np.bincount(task.classes[0])[task.classes[0]]))

    def fit(self, with_confidence: bool = False) -> Fit:
        """Return the best placement so far."""
        problem, best, real = self.problem, self._refinement.best, self.problem.a.real
        own, other = (p_norm(side.arcs[0].values, 2) for side in (problem.a, problem.b))
        apart = p_norm(mismatch(problem, best).values, 2)
        similarity = (own**2 + other**2 - apart**2) / (2 * own * other) if own * other else float(own == other)
        balance = 0.0
        if problem.costs is not None:
            placed = np.flatnonzero(best[:real] < problem.b.real)
            balance = _balance(apart, problem.arcs, problem.costs.between(placed, best[placed]), self.graph)
        confidence = self._confidence()[:real] if with_confidence else None
        return Fit(best[:real], float(np.clip(similarity, -1, 1)), balance, confidence)


def _balance(apart: float, arcs: int, costs: Floats, graph: PreparedGraph) -> float:
    """Return λ for a normal error on each arc and an exponential one in each node's features, as they are now."""
    assert graph.features is not None
    dimensions = min(graph.features.shape[1] - 1, 4)
    return dimensions * max(apart, 1.0) / max(arcs, 1) / max(float(costs.mean()), 0.02) if len(costs) else 0.0


def first_balance(graph: PreparedGraph) -> float:
    """Return λ before anything has been matched: as if half the arcs, and none of the features, agreed."""
    arcs = 2 * len(graph.arcs[0].values)
    return 0.0 if graph.features is None else _balance(math.sqrt(arcs / 2), arcs, np.ones(1), graph)
