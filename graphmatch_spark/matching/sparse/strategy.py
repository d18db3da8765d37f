"""The sparse strategy: find candidate pairs, then relax, round and refine on them."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

from ...core.claims import relative_gap
from ...core.notes import Note
from ...core.run import Run, Stopped
from ...core.spread import Spread
from ...core.status import Progress
from ...numerics.arrays import Ints
from ...problem.bounds import bound_without_solving, sum_of_norms
from ...problem.costs import FeatureCosts
from ...problem.permutations import cost_of
from ...problem.problem import Problem
from ...solver.checkpoint import Checkpoint
from ...solver.engines.recovery import BYTES_FOR_AN_EDGE, on_executors
from ...solver.soft import SoftMatching
from ...solver.solve import Solution, Statistics, at_permutation
from ..assessment.confidence import Certainty, certainty
from ..assessment.quality import chemical_lower_bound
from ..assignment.candidates import partner_counts
from ..local.refine import Refinement
from ..local.swaps import Board, board_of
from ..rules import Rules, rules_of
from ..task import Found, Task, unrefined, with_hints
from .dear_pairs import shed_dear_pairs
from .search import Grown, grow_matching, nats_per_cost

Outcome = TypeVar("Outcome")


class Refined(NamedTuple):
    board: Board
    partners: Ints
    cost: float
    lower_bound: float


def rules_with_hints(problem: Problem, hinted: Ints) -> Rules:
    return with_hints(rules_of(problem), hinted, 2 / nats_per_cost(problem))


def grow(task: Task) -> Grown:
    return grown_by(grow_matching, task, "growth", task.classes)


def grown_by(search: Callable[..., Outcome], task: Task, kind: str, about: Any) -> Outcome:
    """`search` is like `grow_matching`, with what else is known `about` the nodes in place of their classes."""
    problem, run = task.problem, task.run
    settings = run.settings
    kind = f"{kind}-{task.tag}"
    is_repeated = (
        task.held_by is not None and run.checkpoint is not None and run.checkpoint.kind == kind
    )  # after a loss
    if settings.checkpoint is not None and not is_repeated:
        run.checkpoint = Checkpoint(problem, settings, kind, task.held_by)
    run.has_an_answer()
    report = None if settings.progress is None else _reporter(task)
    rules = task.spread.once(rules_with_hints, problem, task.hinted)
    return on_engine(search, (problem, rules, about), task.spread, run.checkpoint, report, task.search.effort)


def on_engine(search: Callable[..., Outcome], arrays: tuple[Any, ...], spread: Spread, *more: Any) -> Outcome:
    """`search(*arrays, spread, *more)`, where the first is the problem.

    If the engine is Spark and the arrays are here, they go there and the outcome comes back.
    """
    if spread.run.settings.engine == "local" or not spread.is_local:
        return search(*arrays, spread, *more)

    def attempt(remote: Spread) -> Outcome:
        return remote.fetch(search(*remote.share(arrays), remote, *more))

    return on_executors(attempt, spread.run, lambda: BYTES_FOR_AN_EDGE * arrays[0].numbers / 2)


def _bounds_of_any_matching(problem: Problem) -> tuple[float, float]:
    """None costs more than mismatching every edge."""
    upper = sum_of_norms(problem)
    if problem.costs is not None:
        width = problem.costs.a.shape[1] if isinstance(problem.costs, FeatureCosts) else 1
        upper += 2 * problem.lam * problem.costs.largest() * math.sqrt(width) * problem.size
    return min(bound_without_solving(problem), upper), upper


def _reporter(task: Task) -> Callable[[int], None]:
    lower, upper = task.spread.once(_bounds_of_any_matching, task.problem)

    def report(rounds: int) -> None:
        task.run.tell(Progress(rounds, task.run.seconds, lower, upper, relative_gap(lower, upper), 0, 0, 0))

    return report


def _refinement(problem: Problem, rules: Rules, grown: Grown, run: Run) -> Refinement:
    board = board_of(problem, rules, grown.beliefs.columns)
    return Refinement(problem, board, chemical_lower_bound(problem, bound_without_solving(problem)), run)


def refined_by_swaps(problem: Problem, rules: Rules, grown: Grown, spread: Spread, numbers: float) -> Refined:
    """Raises Stopped if the run must stop before work on so many `numbers` can begin."""
    refinement = spread.run.awaited(partial(_refinement, problem, rules, grown, spread.run), numbers)
    with suppress(Stopped):
        if refinement.offer(grown.partners) and shed_dear_pairs(refinement):
            refinement.descend(refinement.best.copy())
    return Refined(refinement.board, refinement.best, refinement.cost, refinement.lower_bound)


def refine_and_weigh(task: Task, grown: Grown) -> tuple[Refined, Certainty]:
    """Raises Stopped if a large run in this process must stop first."""
    problem, spread = task.problem, task.spread
    rules = spread.once(rules_with_hints, problem, task.hinted)
    refined = spread.once(refined_by_swaps, problem, rules, grown, spread, problem.numbers * spread.is_local)
    note_no_hold(task, grown)
    return refined, certainty(problem, refined.board, refined.partners, task.classes, spread, grown.beliefs[:2])


def note_no_hold(task: Task, grown: Grown) -> None:
    if not grown.took_hold and task.run.stopped is None:
        task.problem.notes.append(
            Note(
                "no_anchor",
                "the search found no common structure, so these pairs are little "
                "better than chance: give known pairs as seeds "
                "(ask_next says which), or labels or features",
            )
        )


def finish(
    task: Task, grown: Grown, refine: Callable[[Task, Grown], tuple[Refined, Certainty]] = refine_and_weigh
) -> Found:
    problem, run = task.problem, task.run
    lower = bound_without_solving(task.problem)
    soft = SoftMatching.of_matrix(grown.matrix(), problem)

    def solution_at(partners: Ints, cost: float) -> Solution:
        statistics = Statistics(variables=int(partner_counts(problem).sum()), stored_variables=soft.matrix.nnz)
        return replace(at_permutation(problem, partners, (lower, cost), grown.rounds, run), statistics=statistics)

    try:
        (_, partners, cost, lower_bound), sure = refine(task, grown)
    except Stopped:
        cost = cost_of(problem, grown.partners)
        return unrefined("sparse", solution_at(grown.partners, cost), soft, grown.partners, cost, task)
    return Found(
        "sparse", solution_at(partners, cost), run.settings, soft, grown.partners, partners, cost, lower_bound, sure
    )
