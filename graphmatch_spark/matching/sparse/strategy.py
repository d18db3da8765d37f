"""The sparse strategy: find candidate pairs, then relax, round and refine on them."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

from ...core.claims import relative_gap
from ...core.notes import Note
from ...core.run import Stopped
from ...core.status import Progress
from ...numerics.arrays import Ints
from ...problem.bounds import bound_without_solving, sum_of_norms
from ...problem.costs import FeatureCosts
from ...problem.permutations import cost_of
from ...solver.checkpoint import Checkpoint
from ...solver.soft import SoftMatching
from ...solver.solve import Solution, Statistics, at_permutation
from ..assessment.confidence import certainty
from ..assessment.quality import chemical_lower_bound
from ..assignment.candidates import partner_counts
from ..local.refine import Refinement
from ..local.swaps import board_of
from ..rules import Rules, rules_of
from ..task import Found, Task, unrefined
from .dear_pairs import shed_dear_pairs
from .search import Grown, grow_matching, nats_per_cost


def _rules(task: Task) -> Rules:
    return task.with_hints(rules_of(task.problem), 2 / nats_per_cost(task.problem))


def grow(task: Task) -> Grown:
    problem, run, classes = task.problem, task.run, task.classes
    settings = run.settings
    if settings.checkpoint is not None:
        run.checkpoint = Checkpoint(problem, settings, f"growth-{task.tag}")
    run.has_an_answer()
    report = None if settings.progress is None else _reporter(task)
    return grow_matching(problem, _rules(task), classes, run, run.checkpoint, report, task.search.effort)


def _reporter(task: Task) -> Callable[[int], None]:
    """Until there is a matching, all that is known is that none costs more than mismatching every edge."""
    problem = task.problem
    lower = bound_without_solving(task.problem)
    upper = sum_of_norms(problem)
    if problem.costs is not None:
        width = problem.costs.a.shape[1] if isinstance(problem.costs, FeatureCosts) else 1
        upper += 2 * problem.lam * problem.costs.largest() * math.sqrt(width) * problem.size

    def report(rounds: int) -> None:
        task.run.tell(Progress(rounds, task.run.seconds, min(lower, upper), upper, relative_gap(lower, upper), 0, 0, 0))

    return report


def _refinement(task: Task, grown: Grown, lower: float) -> Refinement:
    board = board_of(task.problem, _rules(task), grown.beliefs.columns)
    return Refinement(task.problem, board, chemical_lower_bound(task.problem, lower), task.run)


def finish(task: Task, grown: Grown) -> Found:
    problem, run = task.problem, task.run
    lower = bound_without_solving(task.problem)
    soft = SoftMatching.of_matrix(grown.matrix(), problem)

    def solution_at(partners: Ints, cost: float) -> Solution:
        statistics = Statistics(variables=int(partner_counts(problem).sum()), stored_variables=soft.matrix.nnz)
        return replace(at_permutation(problem, partners, (lower, cost), grown.rounds, run), statistics=statistics)

    try:
        refinement = run.awaited(partial(_refinement, task, grown, lower), problem.numbers)
    except Stopped:
        cost = cost_of(problem, grown.partners)
        return unrefined("sparse", solution_at(grown.partners, cost), soft, grown.partners, cost, task)
    with suppress(Stopped):
        if refinement.offer(grown.partners) and shed_dear_pairs(refinement):
            refinement.descend(refinement.best.copy())
    partners, cost = refinement.best, refinement.cost
    sure = certainty(problem, refinement.board, partners, task.classes[0], task.classes[1], run)
    sure = sure.at_most(grown.belief_in(partners))
    if not grown.took_hold and run.stopped is None:
        problem.notes.append(
            Note(
                "no_anchor",
                "nothing took hold, so these pairs are little better than chance: give some known pairs as seeds "
                "(ask_next says which), or labels or features",
            )
        )
    solution = solution_at(partners, cost)
    return Found("sparse", solution, run.settings, soft, grown.partners, partners, cost, refinement.lower_bound, sure)
