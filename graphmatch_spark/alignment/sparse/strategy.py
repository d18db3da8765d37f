"""The sparse strategy from end to end: set-up, rounds with checkpoints, rounding, swaps and confidence.

Parts of the graphs that colour refinement cannot tell apart are matched class by class, and the rest by seed expansion.
The steps are written for an executor of arrays, so threads and Spark run the same code and give the same answer.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
import scipy.sparse as sp

from ...numerics import Floats, Ints
from ...relaxation.checkpoint import Checkpoint
from ...relaxation.engines.starting import BYTES_FOR_AN_EDGE, run_with_recovery
from ...relaxation.problem.costs import FeatureCosts
from ...relaxation.problem.definition import MatchingProblem, bound_without_solving, sum_of_norms
from ...relaxation.problem.permutations import mismatch, permutation_cost
from ...relaxation.problem.presolve import NodeClasses
from ...relaxation.soft_matching import SoftMatching
from ...relaxation.solve import Solution, Statistics, solution_at_permutation
from ...runtime.array_executor import ArrayExecutor
from ...runtime.claims import relative_gap
from ...runtime.notes import Note
from ...runtime.run import Run, Stopped, is_large
from ...runtime.status import Progress
from ..assessment.bounds import chemical_lower_bound
from ..assessment.confidence import PairConfidence, estimate_confidence
from ..assignment import SparseCandidates, partner_counts
from ..local_search.refinement import Refinement
from ..local_search.swaps import SparseQap, sparse_qap_of
from ..pair_rules import PairRules, rules_of
from ..task import MatchOutcome, MatchTask, unrefined_outcome, with_hints
from .adjacency import AdjacencyLists, adjacency_lists
from .beliefs import LIKELY, SURE, Beliefs
from .estimation import ExpansionSetup
from .expansion import SeedExpansion
from .rounding import complete_matching, reassign_costly_pairs

# One mismatched edge counts as this much in log odds.
NATS_OF_AN_EDGE = 2.0
# Fainter beliefs change no rounding, and would only fill the soft matching.
_WORTH_KEEPING = 1e-3
# Seed expansion either spreads over much of a graph or dies near its seeds, so a small share tells the two apart.
_PERCOLATED_SHARE = 0.05
# The nodes of a class share their mass. In a class of under this many, an even share counts as placed.
_SMALL_CLASS = 100
# The factor on beliefs that do not beat chance.
DOUBT_FACTOR = 0.1

Outcome = TypeVar("Outcome")


class ExpandedMatching(NamedTuple):
    """The outcome of seed expansion: its beliefs, the whole matching rounded from them, and the number of rounds."""

    beliefs: Beliefs
    partners: Ints
    rounds: int
    # Whether more than a few nodes, seeds aside, found a sure partner.
    percolated: bool

    def entries(self, first: int, last: int) -> tuple[Ints, Ints, Floats]:
        """Return the rows, columns and values of the soft matching in the rows `first` to `last`."""
        rows, positions = np.nonzero(self.beliefs.mass[first:last] >= _WORTH_KEEPING)
        rows += first
        return rows, self.beliefs.columns[rows, positions], self.beliefs.mass[rows, positions].astype(float)

    def matrix(self) -> sp.csr_array:
        """Return the soft matching over the padded nodes."""
        n = len(self.partners)
        rows, columns, values = self.entries(0, n)
        return sp.csr_array((values, (rows, columns)), shape=(n, n))


def split_off_exact_classes(
    problem: MatchingProblem, node_classes: NodeClasses
) -> tuple[MatchingProblem, tuple[Any, Any]]:
    """Set aside the parts of the graphs that colour refinement cannot tell apart, since they need no seed expansion.

    If both graphs have equally many nodes of a stable class, those lie in components that look the same to refinement.
    Each such *exact* class becomes a colour. Returns the problem with those colours, and the masks of the other real
    nodes of a and of b.
    """
    classes = node_classes[:2]
    count = max(map(np.max, classes)) + 1
    sizes = [np.bincount(side, minlength=count) for side in classes]
    is_exact = (sizes[0] == sizes[1]) & (problem.pairs is None and node_classes.are_stable)
    sides = [
        side._replace(colours=np.where(is_exact[class_of], class_of + problem.a.colours.max() + 1, side.colours))
        for side, class_of in zip((problem.a, problem.b), classes, strict=True)
    ]
    active_a, active_b = (
        ~is_exact[class_of] & (np.arange(problem.size) < side.real)
        for side, class_of in zip(sides, classes, strict=True)
    )
    return replace(problem, a=sides[0], b=sides[1]), (active_a, active_b)


def nats_per_cost(problem: MatchingProblem) -> float:
    """Return the log odds that one unit of the objective is worth.

    The p-norm is linearised at a matching that mismatches a third of the edges, where one more is worth
    `NATS_OF_AN_EDGE`.
    """
    p = min(problem.p, 8.0)
    mismatched = problem.norm_of_weights(p) / problem.unit / 3 ** (1 / p)
    return NATS_OF_AN_EDGE * p / 2 * max(mismatched, 1.0) ** (p - 1)


def run_rounds(
    expansion: SeedExpansion, executor: ArrayExecutor, checkpoint: Checkpoint | None, on_round: Callable[[int], object]
) -> None:
    """Advance the expansion until it ends or the run must stop. `on_round` is called with the number of each round.

    With a checkpoint, it resumes from there, saves whenever that is due, and saves once more at the end.
    """
    run = executor.run

    def save(target: Checkpoint) -> None:
        target.save_arrays("growth", expansion.state(), expansion.round, executor)

    if checkpoint is not None and (state := checkpoint.attached("growth", executor)):
        expansion.restore(state)
    saved_round = expansion.round
    with suppress(Stopped):
        while not run.must_stop():
            run.begin(f"finding candidates: {expansion.sure:,} pairs are likely", expansion.share_done)
            if not expansion.advance():
                break
            on_round(expansion.round)
            if checkpoint is not None and run.is_time_to_save():
                save(checkpoint)
                run.has_saved()
                saved_round = expansion.round
                run.may_start_anew(expansion.round)
    if checkpoint is not None and expansion.round > saved_round:
        save(checkpoint)


def within_support(problem: MatchingProblem, partners: Ints, beliefs: Beliefs, run: Run) -> Ints:
    """Return a matching within the explicit support that keeps as many of these pairs as it can, likely ones first.

    Greedy completion may have left a node without an allowed partner. Without an explicit support nothing changes.
    """
    if problem.pairs is None:
        return partners
    candidates = SparseCandidates(problem, run)
    scores = np.zeros(len(candidates.keys))
    candidates.add_at(scores, np.arange(problem.size), partners, 1.0)
    sure = np.flatnonzero(beliefs.mass[:, 0] > LIKELY)
    candidates.add_at(scores, sure, partners[sure], 10.0)
    return candidates.assign(scores)


def has_percolated(placed: int, pairable: int, problem: MatchingProblem) -> bool:
    """Tell whether `placed` nodes out of `pairable`, both counted with the seeds, show that expansion percolated."""
    seeds = 0 if problem.seeds is None else len(problem.seeds[0])
    return bool(placed - seeds >= _PERCOLATED_SHARE * (pairable - seeds))


def _round_and_complete(
    problem: MatchingProblem,
    setup: ExpansionSetup,
    rules: PairRules,
    node_classes: NodeClasses,
    beliefs: Beliefs,
    belief_factor: float,
    executor: ArrayExecutor,
) -> tuple[Beliefs, Ints, bool]:
    """Round the beliefs of the active nodes, and match the exact classes.

    `belief_factor` scales the beliefs of the open rows. Returns the beliefs with those of the exact classes added, a
    whole matching, and whether expansion percolated. A matching that mismatches no edge counts as having done so.
    """
    classes, adjacency, run = node_classes[:2], setup.adjacency, executor.run
    is_active = setup.start.active[0]
    beliefs = beliefs._replace(columns=beliefs.columns.copy(), mass=beliefs.mass.copy())
    if belief_factor < 1:
        beliefs.mass[setup.start.is_open] *= belief_factor
    exact = np.flatnonzero(~is_active[: problem.a.real])
    sizes = np.bincount(classes[0])[classes[0][exact]]
    if len(exact):  # a class of one is a pair, and in a larger one a hint says where to start
        member = np.zeros(max(map(np.max, classes)) + 1, np.int64)
        member[classes[1]] = np.arange(problem.size)
        hinted = rules.hinted[exact] if len(rules.hinted) else np.full(len(exact), -1)
        is_hinted = (hinted >= 0) & (classes[1][hinted] == classes[0][exact])
        beliefs.columns[exact, 0] = np.where(is_hinted, hinted, member[classes[0][exact]])
        beliefs.mass[exact, 0] = np.where(sizes == 1, 1.0, 0.5 * is_hinted)
    partners = complete_matching(adjacency, rules, beliefs, classes, run.must_stop)
    partners = within_support(problem, partners, beliefs, run)
    beliefs.columns[exact, 0], beliefs.mass[exact, 0] = partners[exact], 1 / sizes
    joined = adjacency.degrees_a > 0
    # A large class, such as a whole regular graph, says nothing about which of its nodes is which.
    placed = np.count_nonzero(joined & (beliefs.mass[:, 0] > np.where(is_active, SURE, 1 / _SMALL_CLASS)))
    pairable = min(np.count_nonzero(joined), np.count_nonzero(adjacency.degrees_b))

    def is_perfect() -> bool:
        return not run.stopped and not len(mismatch(problem, partners).values)

    return beliefs, partners, has_percolated(int(placed), int(pairable), problem) or is_perfect()


def match_by_expansion(
    problem: MatchingProblem,
    rules: PairRules,
    classes: NodeClasses,
    executor: ArrayExecutor,
    checkpoint: Checkpoint | None = None,
    on_round: Callable[[int], None] | None = None,
    effort: float = 1.0,
) -> ExpandedMatching:
    """Match the graphs by seed expansion, and round the beliefs.

    After a stop, the beliefs so far are rounded. Raises Stopped only if a large run in this process must stop before it
    has any.
    """
    run = executor.run

    def begin() -> tuple[SeedExpansion, PairRules]:
        narrowed, active = executor.once(split_off_exact_classes, problem, classes)
        narrowed_rules = rules._replace(colours_a=narrowed.a.colours, colours_b=narrowed.b.colours)
        adjacency = adjacency_lists(problem, executor)
        return SeedExpansion(
            narrowed, adjacency, narrowed_rules, active, executor.once(nats_per_cost, problem), effort, executor
        ), narrowed_rules

    expansion, rules = run.awaited(begin, problem.numbers * executor.is_local)
    run_rounds(expansion, executor, checkpoint, on_round or bool)
    run.begin("rounding")
    is_hurried = run.must_stop() and is_large(problem.numbers)
    belief_factor = 1.0 if is_hurried or expansion.beats_chance() else DOUBT_FACTOR
    setup, beliefs, rounds = expansion.setup, expansion.beliefs, expansion.round
    del expansion
    beliefs, partners, percolated = executor.once(
        _round_and_complete, problem, setup, rules, classes, beliefs, belief_factor, executor
    )
    return ExpandedMatching(beliefs, partners, rounds, percolated)


def beliefs_near_matching(
    problem: MatchingProblem, rules: PairRules, partners: Ints, executor: ArrayExecutor
) -> tuple[AdjacencyLists, Beliefs]:
    """Return the adjacency lists, and the beliefs after a few rounds that start from a finished matching."""
    adjacency, active = adjacency_lists(problem, executor), real_nodes(problem)
    return adjacency, SeedExpansion(
        problem, adjacency, rules, active, nats_per_cost(problem), 1.0, executor
    ).restart_from(partners)


def real_nodes(problem: MatchingProblem) -> tuple[Any, Any]:
    """Return the masks of the real nodes of a and of b."""
    return np.arange(problem.size) < problem.a.real, np.arange(problem.size) < problem.b.real


def rescored_matching(
    problem: MatchingProblem, rules: PairRules, classes: NodeClasses, partners: Ints, run: Run
) -> Ints:
    """Return the matching that the sparse strategy's scores prefer, near a good one.

    The scores see what the objective does not: whether a mismatched edge lies between paired nodes, and how the degrees
    compare.
    """
    adjacency, beliefs = beliefs_near_matching(
        problem, rules, partners, ArrayExecutor(run, run.settings.thread_count, problem.numbers)
    )
    return complete_matching(adjacency, rules, beliefs, classes[:2], run.must_stop)


class RefinedMatching(NamedTuple):
    """A matching after local search, with the instance that was searched, its cost and a lower bound."""

    qap: SparseQap
    partners: Ints
    cost: float
    lower_bound: float


def rules_with_hints(problem: MatchingProblem, hinted: Ints) -> PairRules:
    """Return the problem's rules with the hints, whose bonus is on the scale of `nats_per_cost`."""
    return with_hints(rules_of(problem), hinted, 2 / nats_per_cost(problem))


def expand_seeds(task: MatchTask) -> ExpandedMatching:
    """Match by seed expansion on the edges alone, with the task's engine, checkpoint and progress reports."""
    return run_expansion(match_by_expansion, task, "growth", task.classes)


def run_expansion(search: Callable[..., Outcome], task: MatchTask, kind: str, node_data: Any) -> Outcome:
    """Run a variant of seed expansion with the task's engine, checkpoint and progress reports.

    `search` takes the arguments of `match_by_expansion`, with `node_data` in place of the classes. `kind` names its
    checkpoints.
    """
    problem, run = task.problem, task.run
    settings = run.settings
    kind = f"{kind}-{task.tag}"
    # A distributed run comes here again after it has lost an executor, and keeps the checkpoint that it has.
    is_retry = task.remote_executor is not None and run.checkpoint is not None and run.checkpoint.kind == kind
    if settings.checkpoint is not None and not is_retry:
        run.checkpoint = Checkpoint(problem, settings, kind, task.remote_executor)
    run.has_an_answer()
    report = None if settings.progress is None else _reporter(task)
    rules = task.executor.once(rules_with_hints, problem, task.hinted)
    return on_engine(search, (problem, rules, node_data), task.executor, run.checkpoint, report, task.search.effort)


def on_engine(search: Callable[..., Outcome], arrays: tuple[Any, ...], executor: ArrayExecutor, *more: Any) -> Outcome:
    """Return `search(*arrays, executor, *more)` on the run's engine. The first of `arrays` is the problem.

    If the engine is Spark and the arrays are in this process, they are sent there and the outcome is fetched back.
    """
    if executor.run.settings.engine != "spark" or not executor.is_local:
        return search(*arrays, executor, *more)

    def attempt(remote: Any) -> Outcome:
        remote.start_stage()
        return remote.fetch(search(*remote.share(arrays), remote, *more))

    return run_with_recovery(attempt, executor.run, lambda: BYTES_FOR_AN_EDGE * arrays[0].numbers / 2)


def _bounds_of_any_matching(problem: MatchingProblem) -> tuple[float, float]:
    """Return a lower and an upper bound on the cost of every matching. The upper one has every edge mismatched."""
    upper = sum_of_norms(problem)
    if problem.costs is not None:
        width = problem.costs.a.shape[1] if isinstance(problem.costs, FeatureCosts) else 1
        upper += 2 * problem.lam * problem.costs.largest() * math.sqrt(width) * problem.size
    return min(bound_without_solving(problem), upper), upper


def _reporter(task: MatchTask) -> Callable[[int], None]:
    """Return a function that reports a round to the caller's `progress`. The bounds never change."""
    lower, upper = task.executor.once(_bounds_of_any_matching, task.problem)

    def report(rounds: int) -> None:
        task.run.tell(Progress(rounds, task.run.seconds, lower, upper, relative_gap(lower, upper), 0, 0, 0))

    return report


def _refinement(problem: MatchingProblem, rules: PairRules, expanded: ExpandedMatching, run: Run) -> Refinement:
    """Set up a local search in which each node tries only its candidates."""
    qap = sparse_qap_of(problem, rules, expanded.beliefs.columns)
    return Refinement(problem, qap, chemical_lower_bound(problem, bound_without_solving(problem)), run)


def refined_by_swaps(
    problem: MatchingProblem, rules: PairRules, expanded: ExpandedMatching, executor: ArrayExecutor, numbers: float
) -> RefinedMatching:
    """Improve the matching by reassigning costly pairs, and then by swaps among the candidates.

    After a stop, the best matching so far is returned. Raises Stopped only if the run must stop during the set-up,
    whose size is `numbers`.
    """
    refinement = executor.run.awaited(partial(_refinement, problem, rules, expanded, executor.run), numbers)
    with suppress(Stopped):
        if refinement.offer(expanded.partners) and reassign_costly_pairs(refinement):
            refinement.descend(refinement.best.copy())
    return RefinedMatching(refinement.qap, refinement.best, refinement.cost, refinement.lower_bound)


def refine_with_confidence(task: MatchTask, expanded: ExpandedMatching) -> tuple[RefinedMatching, PairConfidence]:
    """Refine the matching, and estimate the confidence of its pairs.

    Raises Stopped if a large run in this process must stop before the refinement can begin.
    """
    problem, executor = task.problem, task.executor
    rules = executor.once(rules_with_hints, problem, task.hinted)
    refined = executor.once(refined_by_swaps, problem, rules, expanded, executor, problem.numbers * executor.is_local)
    note_if_not_percolated(task, expanded)
    return refined, estimate_confidence(
        problem, refined.qap, refined.partners, task.classes, executor, expanded.beliefs[:2]
    )


def note_if_not_percolated(task: MatchTask, expanded: ExpandedMatching) -> None:
    """Add a note that asks for seeds, if expansion ran to its end without percolating."""
    if not expanded.percolated and task.run.stopped is None:
        task.problem.notes.append(
            Note(
                "no_anchor",
                "the search found no common structure, so these pairs are little "
                "better than chance: give known pairs as seeds "
                "(ask_next says which), or labels or features",
            )
        )


def finish_sparse_strategy(
    task: MatchTask,
    expanded: ExpandedMatching,
    refine: Callable[[MatchTask, ExpandedMatching], tuple[RefinedMatching, PairConfidence]] = refine_with_confidence,
) -> MatchOutcome:
    """Refine the outcome of seed expansion with `refine`, and return it as the strategy's outcome.

    If the run is stopped before the refinement can begin, the rounded matching is the answer.
    """
    problem, run = task.problem, task.run
    lower = bound_without_solving(task.problem)
    soft = SoftMatching.of_matrix(expanded.matrix(), problem)

    def solution_at(partners: Ints, cost: float) -> Solution:
        statistics = Statistics(variables=int(partner_counts(problem).sum()), stored_variables=soft.matrix.nnz)
        return replace(
            solution_at_permutation(problem, partners, (lower, cost), expanded.rounds, run), statistics=statistics
        )

    try:
        (_, partners, cost, lower_bound), confidence = refine(task, expanded)
    except Stopped:
        cost = permutation_cost(problem, expanded.partners)
        return unrefined_outcome("sparse", solution_at(expanded.partners, cost), soft, expanded.partners, cost, task)
    return MatchOutcome(
        "sparse",
        solution_at(partners, cost),
        run.settings,
        soft,
        expanded.partners,
        partners,
        cost,
        lower_bound,
        confidence,
    )
