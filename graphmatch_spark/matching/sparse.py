"""The sparse strategy: find candidate pairs, then relax, round and refine on them."""

import math
from collections.abc import Callable

from ..arrays import p_norm, permutation_matrix
from ..core.claims import relative_gap, rounding_error
from ..problem.bounds import bound_by_totals
from ..problem.costs import FeatureCosts
from ..problem.problem import Problem
from ..solver.checkpoint import Checkpoint
from ..solver.solve import Solution, Statistics
from ..status import Progress, Status
from .candidates import partner_counts
from .confidence import certainty
from .dear_pairs import shed_dear_pairs
from .quality import chemical_lower_bound
from .refine import Refinement
from .rules import Rules, rules_of
from .search import Grown, grow_matching, nats_per_cost
from .swaps import board_of
from .task import Found, Task, on_nodes


def _relaxed_bound(problem: Problem) -> float:
    """What holds for every doubly stochastic Z without solving."""
    bound = bound_by_totals(problem.a.arcs[0], problem.b.arcs[0], problem.layers, problem.size, problem.p)
    if problem.costs is not None and not isinstance(problem.costs, FeatureCosts):
        rebate = problem.lam * problem.costs.matrix.min(axis=1).clip(max=0).sum()
        bound += rebate - rounding_error(bound - rebate) * (rebate < 0)
    return float(bound)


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


def _progress(task: Task, rounds: int, lower: float, upper: float) -> Progress:
    seconds, lower = task.run.seconds, min(lower, upper)
    return Progress(rounds, seconds, lower, upper, relative_gap(lower, upper), 0.0, 0.0, 0.0)


def _reporter(task: Task) -> Callable[[int], None]:
    """Until there is a matching, all that is known is that none costs more than mismatching every edge."""
    problem, lower = task.problem, _relaxed_bound(task.problem)
    upper = sum(p_norm(side.arcs[0].values, problem.p) for side in (problem.a, problem.b))
    if problem.costs is not None:
        width = problem.costs.a.shape[1] if isinstance(problem.costs, FeatureCosts) else 1
        upper += 2 * problem.lam * problem.costs.largest() * math.sqrt(width) * problem.size

    def report(rounds: int) -> None:
        task.run.tell(_progress(task, rounds, lower, upper))

    return report


def finish(task: Task, grown: Grown) -> Found:
    problem, run, lower = task.problem, task.run, _relaxed_bound(task.problem)
    board = board_of(problem, _rules(task), grown.beliefs.columns)
    refinement = Refinement(problem, board, chemical_lower_bound(problem, lower), run)
    if refinement.offer(grown.partners) and shed_dear_pairs(refinement):
        refinement.descend(refinement.best.copy())
    partners = refinement.best
    sure = certainty(problem, board, partners, task.classes[0], task.classes[1], run)
    sure = sure.at_most(grown.belief_in(partners))
    if not grown.took_hold and run.stopped is None:
        problem.notes.append(
            "nothing took hold, so these pairs are little better than chance: give some known pairs as seeds "
            "(ask_next says which), or labels or features"
        )
    history = [_progress(task, grown.rounds, lower, refinement.cost)]
    feasible = on_nodes(problem, permutation_matrix(partners))
    matrix = grown.matrix()
    statistics = Statistics(variables=int(partner_counts(problem).sum()), stored_variables=matrix.nnz)
    solution = Solution(run.stopped or Status.MATCHED, history, feasible, statistics)
    return Found(
        "sparse",
        solution,
        run.settings,
        on_nodes(problem, matrix),
        grown.partners,
        refinement,
        sure,
    )
