"""The dense strategy: solve the convex relaxation over all allowed pairs, round it, and improve the matching.

Frank-Wolfe steps and swaps lead from the rounded relaxation to a local optimum. The search then goes on as hard as
`effort` says. A small pair is annealed on all cores and searched by branch and bound, which may prove its matching. A
larger one is annealed in a heat bath.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ..numerics import Ints
from ..relaxation.methods import method_named
from ..relaxation.problem.permutations import permutation_cost
from ..relaxation.soft_matching import SoftMatching
from ..relaxation.solve import Solution, solve
from ..runtime.claims import rounding_error
from ..runtime.executor import map_on_threads
from ..runtime.options import Settings
from ..runtime.run import Stopped, is_large
from ..runtime.status import Status
from .assessment.bounds import chemical_lower_bound
from .assessment.confidence import estimate_confidence
from .assignment import DenseCandidates, candidates_of, partner_counts
from .exact.bitset_forms import anneals_exactly, bitset_qap_of, dense_qap_of
from .exact.bitset_search import BitsetBranchAndBound
from .local_search.dense_annealing import RESTARTS_PER_ROUND, anneal_dense, cooling
from .local_search.heat_bath import overlap_table, sweep, workspace_for
from .local_search.refinement import Refinement, marginal_edge_cost
from .local_search.swaps import anneal_sparse, powered_mismatch, sparse_qap_of
from .lovasz import lovasz_start
from .pair_rules import rules_of
from .sparse.strategy import rescored_matching
from .task import MatchOutcome, MatchTask, outcome_without_search, unrefined_outcome, with_hints

# The most nodes of a small pair. Annealing by single swaps pays only where each node can be tried often.
_ANNEALED_NODES = 150
# The budget of a restart, in trials.
_RESTART_WORK = 4e6
# At other powers than 1 and 2 swaps are evaluated arc by arc, and the budget is in arcs looked at.
_ANNEALING_WORK, _ANNEALING_STAGES = 3e6, 30
# Branches of the exact search, before annealing and in all, for a pair with two channels.
_FIRST_BRANCHES, _BRANCHES = 1000, 15_000
# The heat bath's budget is in entries of its table.
_BATH_WORK, _FEWEST_SWEEPS, _MOST_SWEEPS = 1.2e9, 150, 400
# The heat bath's first and last temperature, in mismatched edges.
_BATH_TEMPERATURES = 0.33, 0.12

# Refinement does as well from a rough relaxation as from a tight one. Small pairs can afford a tighter lower bound.
_ROUGH_ITERATIONS, _TIGHT_ITERATIONS, _AFFORDABLE_WORK = 192, 2048, 5e6
# A hinted pair gets this much more of the soft matching's mass before rounding.
_HINT_MASS = 0.25
# Past this many nodes, beliefs break ties between matchings. Annealing settles those of smaller graphs well enough.
_TIE_BREAKING_NODES = 150


class Restarts:
    """The search beyond a local optimum. It offers its matchings to a `Refinement`, and raises the bound there."""

    def __init__(self, refinement: Refinement, effort: float, seed: int) -> None:
        self.refinement, self.effort, self.seed = refinement, effort, seed
        self.problem, self.qap, self.run = refinement.problem, refinement.qap, refinement.run

    def search(self, rounded: Ints) -> None:
        """Descend from the best matching, and then search as the pair's size allows.

        A small pair gets a short exact search, annealing, and a longer exact search. A larger one gets the heat bath,
        if the effort is above 1 or the `rounded` relaxation has proved a poor guide.
        """
        effort = self.effort
        is_small = self.problem.size <= _ANNEALED_NODES
        # On full matrices the annealer's table finds the same swaps far sooner.
        is_full = is_small and effort >= 1 and self.problem.arcs > self.problem.size**2
        if not is_full and not self.refinement.descend(self.refinement.best.copy()):
            return
        if is_small:
            exact = self._start_exact_search()
            if self._search_exactly(exact, _FIRST_BRANCHES * min(effort, 1)) and self._anneal_small_pair():
                self._search_exactly(exact, _BRANCHES * effort)
        elif effort > 1 or self._is_rounding_overturned(rounded):
            runs = math.ceil(math.sqrt(effort))
            for first in range(0, runs, RESTARTS_PER_ROUND):
                numbers = range(first, min(first + RESTARTS_PER_ROUND, runs))
                if not self._offer_all(lambda number: self._heat_bath_run(effort / runs, [self.seed, number]), numbers):
                    break

    def _start_exact_search(self) -> BitsetBranchAndBound | None:
        """Set up the exact search, or return None if the pair is too large or it cannot express the objective."""
        problem, qap = self.problem, self.qap
        is_linear = problem.p == 1 or (problem.costs is None and problem.p == qap.power)
        bitsets = bitset_qap_of(qap) if is_linear and not len(qap.rules.hinted) else None
        return None if bitsets is None else BitsetBranchAndBound(bitsets)

    def _search_exactly(self, exact: BitsetBranchAndBound | None, branches: float) -> bool:
        """Continue the exact search, if there is one, and raise the lower bound. Return whether to search on."""
        if exact is None:
            return True
        self.run.begin("exact search")
        exact.offer(self.refinement.best)
        exact.run(branches * 2 / max(len(exact.problem.gains), 2), self.run.must_stop)
        self.refinement.offer(exact.best)
        p, unit = self.problem.p, self.qap.unit
        powered = self.refinement.cost / unit if p == 1 else (self.refinement.cost / unit) ** p
        least = powered - exact.gap - exact.error - rounding_error(p * abs(powered))
        bound = unit * (least if p == 1 else max(least, 0) ** (1 / p))
        self.refinement.lower_bound = chemical_lower_bound(self.problem, max(self.refinement.lower_bound, bound))
        return self.refinement.should_continue()

    def _offer_all(self, search: Callable[[int], Ints | None], numbers: range, polish: bool = True) -> bool:
        """Run `search` for each number, and offer the matchings. Return whether to search on.

        The searches run on all threads and are offered in order, so the number of threads changes nothing. With
        `polish` each is first improved by swaps, which a search needs unless it ends at a local optimum of the true
        objective. Otherwise only a new best one is.
        """
        threads = self.run.settings.thread_count
        matchings = map_on_threads(lambda number: None if self.run.must_stop() else search(number), numbers, threads)
        before = self.refinement.best
        for partners in (matching for matching in matchings if matching is not None):
            if polish:
                self.refinement.descend(partners)
            else:
                self.refinement.offer(partners)
        return self.refinement.should_continue() and (
            polish or self.refinement.best is before or self.refinement.descend(self.refinement.best.copy())
        )

    def _anneal_small_pair(self) -> bool:
        """Anneal a small pair, in rounds that start from the best matching so far. Return whether to search on."""
        effort, seed = self.effort, self.seed
        polish = not anneals_exactly(self.qap)
        if not effort or (polish and not self.refinement.descend(self._anneal_by_arcs(effort, seed))):
            return False
        problem = dense_qap_of(self.qap, self._overlap_per_cost())
        rounds = math.ceil(math.sqrt(effort))
        work = min(_RESTART_WORK, 10.0 * self.problem.size**4) * effort / rounds
        for done in range(rounds):
            self.run.begin("annealing", done / rounds)
            search = partial(
                anneal_dense, problem, self.refinement.best, work=work, seed=seed, must_stop=self.run.must_stop
            )
            if not self._offer_all(search, range(done * RESTARTS_PER_ROUND, (done + 1) * RESTARTS_PER_ROUND), polish):
                return False
        return True

    def _overlap_per_cost(self) -> float:
        """Return how much of Σ|A − B'|^p is worth 1 of the objective near the best matching."""
        return 2 / marginal_edge_cost(self.qap, powered_mismatch(self.problem, self.qap, self.refinement.best))

    def _is_rounding_overturned(self, rounded: Ints) -> bool:
        """Return whether refinement has overturned most pairs of the rounded relaxation.

        Where it has not, long annealing gains next to nothing.
        """
        real = self.refinement.best[: self.problem.a.real] < self.problem.b.real
        return bool(
            2 * np.count_nonzero((self.refinement.best == rounded)[: len(real)] & real) < np.count_nonzero(real)
        )

    def _anneal_by_arcs(self, effort: float, seed: int) -> Ints:
        """Anneal the best matching with swaps that are evaluated arc by arc, which is exact at any power p."""
        partners = self.refinement.best.copy()
        qap, n = self.qap, self.problem.size
        inverse = partners.argsort()
        powered = powered_mismatch(self.problem, qap, partners)
        trials = int(min(_ANNEALING_WORK / (1 + len(qap.out_a.columns) / n), 400 * n * n) / _ANNEALING_STAGES) + 1
        random = np.random.default_rng(seed)
        unit = marginal_edge_cost(qap, powered)
        for temperature in cooling(1.0, 0.2, math.ceil(_ANNEALING_STAGES * effort)):
            if self.run.must_stop():
                break
            powered = anneal_sparse(qap, partners, inverse, powered, temperature * unit, random.random((trials, 4)))
        return partners

    def _heat_bath_run(self, effort: float, seed: list[int]) -> Ints | None:
        """Anneal the best matching in the heat bath. Return None if the budget allows too few sweeps to be of use."""
        partners = self.refinement.best.copy()
        qap, colours = self.qap, self.problem.a.colours
        nodes = np.flatnonzero(np.bincount(colours)[colours] > 1)
        n = len(partners)
        moving = 2 * len(qap.out_a.columns) * len(qap.out_b.columns) / n / qap.layers
        sweeps = int(effort * min(int(_BATH_WORK / (n * n + moving)), _MOST_SWEEPS))
        if sweeps < _FEWEST_SWEEPS:
            return None
        table = overlap_table(qap, partners, self._overlap_per_cost())
        random = np.random.default_rng(seed)
        work = workspace_for(qap)
        for done, temperature in enumerate(cooling(*_BATH_TEMPERATURES, sweeps)):
            if self.run.must_stop():
                break
            self.run.begin("annealing", done / sweeps)
            sweep(qap, table, partners, nodes, 1 / (2 * temperature), random.random(len(nodes)), *work)
        return partners


def _rough(settings: Settings, size: int) -> Settings:
    """Return the settings with an iteration count after which the relaxation is good enough to round."""
    method = method_named("accelerated" if settings.method == "auto" else settings.method)
    affordable = _AFFORDABLE_WORK / size**2 if settings.engine != "spark" and method.steps_are_cheap else 0
    enough = math.ceil(np.clip(affordable, _ROUGH_ITERATIONS, _TIGHT_ITERATIONS))
    return replace(settings, enough_iter=method.next_restart_check(enough - 1))


def solve_relaxation(task: MatchTask) -> tuple[Solution, Settings]:
    """Solve the task's convex relaxation, and return the solution with the settings that it was solved under."""
    run = task.run
    settings = _rough(run.settings, task.problem.size) if task.search.rough else run.settings
    solution = solve(task.problem, settings, run, collect=True)
    run.has_an_answer()
    if solution.soft.is_lost:  # Ctrl-C stopped the executors that held it too
        raise KeyboardInterrupt
    return solution, settings


def match_densely(task: MatchTask) -> MatchOutcome:
    """Find a matching by the dense strategy.

    The relaxation is rounded by a linear assignment. Frank-Wolfe steps, swaps, annealing and an exact search then
    improve the matching until it meets the lower bound or the effort is spent. The outcome is attached to the
    relaxation's checkpoint, so a resumed run does not search again.
    """
    problem, search, run = task.problem, task.search, task.run
    candidates = run.awaited(partial(candidates_of, problem, run), partner_counts(problem).sum())
    solution, settings = solve_relaxation(task)
    if solution.method == "none" and solution.status is not Status.OPTIMAL:
        return outcome_without_search("dense", solution, task)
    soft = solution.soft
    checkpoint, classes = task.run.checkpoint, task.classes
    attachment = f"matching-{search.relaxation}-{search.lovasz_weights}-{search.lovasz_batch}-{task.tag}"
    attachment += f"-{search.random_seed}" if search.random_seed else ""
    if saved := checkpoint and checkpoint.attached(attachment):
        soft = SoftMatching.of_matrix(saved["soft"], problem) if "soft" in saved else soft
        rounded = saved["rounded"]
    else:
        if search.relaxation == "lovasz":
            assert task.graphs is not None
            run.begin("the Lovász relaxation")
            matrix = lovasz_start(
                task.graphs, problem, candidates, search.lovasz_weights, search.lovasz_batch, run.must_stop
            )
            soft = SoftMatching.of_matrix(matrix, problem)
        run.begin("rounding")
        start = candidates.of_soft(soft)
        hints = (rows := np.flatnonzero(task.hinted >= 0), task.hinted[rows])
        candidates.add_at(start, *hints, _HINT_MASS)
        rounded = candidates.assign(start)
    if run.must_stop() and is_large(problem.numbers) and not saved:
        return unrefined_outcome("dense", solution, soft, rounded, permutation_cost(problem, rounded), task)
    is_table = isinstance(candidates, DenseCandidates) and not len(task.hinted)
    qap = sparse_qap_of(problem, rules_of(problem, candidates.costs if is_table else None))
    qap = qap._replace(
        rules=with_hints(qap.rules, task.hinted, marginal_edge_cost(qap, powered_mismatch(problem, qap, rounded)))
    )
    refinement = Refinement(problem, qap, chemical_lower_bound(problem, solution.history[-1].lower_bound), run)
    if saved:
        refinement.offer(saved["partners"])
        refinement.lower_bound = max(refinement.lower_bound, float(saved.get("lower_bound", -math.inf)))
    else:
        if len(task.hinted):
            candidates.costs = candidates.costs if len(candidates.costs) else np.zeros_like(start)
            candidates.add_at(candidates.costs, *hints, -qap.rules.hint_bonus * problem.unit)
        if refinement.offer(rounded) and refinement.follow_overlap(candidates, start):
            Restarts(refinement, search.effort, search.random_seed).search(rounded)
        # Where many nodes must go unpaired, many matchings cost the same.
        if problem.pairs is None and problem.size > _TIE_BREAKING_NODES and min(soft.real) < 0.9 * problem.size:
            with suppress(Stopped):
                refinement.break_ties_towards(rescored_matching(problem, qap.rules, classes, refinement.best, run))
        if checkpoint is not None and run.stopped is None:
            extra = {"soft": soft.matrix} if search.relaxation == "lovasz" else {}
            checkpoint.attach(
                attachment,
                {"rounded": rounded, "partners": refinement.best, "lower_bound": refinement.lower_bound, **extra},
            )
    confidence = estimate_confidence(problem, qap, refinement.best, classes, task.executor)
    return MatchOutcome(
        "dense", solution, settings, soft, rounded, refinement.best, refinement.cost, refinement.lower_bound, confidence
    )
