"""The searches by annealing, as strategies. They take the sparse one's bound, and its way to weigh the pairs."""

from contextlib import suppress
from typing import TYPE_CHECKING

from ...core.notes import Note, as_note, assumed
from ...core.run import Stopped
from ...numerics.arrays import Ints
from ...problem.bounds import bound_without_solving
from ...problem.permutations import cost_of
from ..assessment.confidence import Certainty, certainty
from ..assessment.quality import chemical_lower_bound, meets
from ..local.swaps import board_of
from ..sparse.beliefs import beliefs_in
from ..sparse.search import Grown, beliefs_about
from ..sparse.strategy import Refined, finish, grow, rules_with_hints
from ..strategies import find_matching
from ..task import Found, Task
from .contained import FOUND, place_inside
from .s3 import best_s3

if TYPE_CHECKING:
    from ..clues.strategy import WithClues

# Up to here the dense strategy is quick, and may prove its answer, so it goes first.
_FEW_NODES = 150


def _as_grown(task: Task, partners: Ints) -> Grown:
    beliefs = beliefs_in(partners)
    beliefs.mass[:] = 0
    with suppress(Stopped):
        task.run.check()
        beliefs = beliefs_about(task.problem, rules_with_hints(task.problem, task.hinted), partners, task.spread)[1]
    return Grown(beliefs, partners, 0, True)


def _weighed_as_it_is(task: Task, grown: Grown) -> tuple[Refined, Certainty]:
    problem, partners = task.problem, grown.partners
    board = board_of(problem, rules_with_hints(problem, task.hinted), grown.beliefs.columns)
    cost = cost_of(problem, partners)
    lower_bound = min(chemical_lower_bound(problem, bound_without_solving(problem)), cost)
    sure = certainty(problem, board, partners, task.classes, task.spread, grown.beliefs[:2])
    return Refined(board, partners, cost, lower_bound), sure


def match_for_s3(task: Task, guide: "WithClues | None") -> Found:
    problem = task.problem
    if not problem.is_unweighted:
        problem.notes.append(assumed("weights_ignored", "S3 counts edges, so their weights play no part in it"))
    start = grow(task) if guide is None else guide.grow(task)
    partners = best_s3(task, start.partners, None if guide is None else guide.odds_of_close_pairs(guess=True))
    return finish(task, _as_grown(task, partners)._replace(rounds=start.rounds), _weighed_as_it_is)


def match_contained(task: Task, usual: Found | None) -> Found:
    """If the smaller graph turns out not to be inside, the `usual` strategies are tried too, unless they were."""
    problem = task.problem
    usual = usual or (find_matching(task) if problem.size <= _FEW_NODES else None)
    if usual is not None and (task.run.must_stop() or meets(problem, usual.cost, usual.lower_bound)):
        return usual
    partners, share = place_inside(task)
    if usual is None and share < FOUND and not task.run.must_stop():
        usual = find_matching(task)
    if usual is not None and usual.cost <= cost_of(problem, partners):
        return usual
    problem.notes[:] = [note for note in problem.notes if as_note(note).code not in ("no_anchor", "strategy")]
    problem.notes.append(
        Note("strategy", f"the smaller graph was looked for in the larger: {share:.1%} of its edges fit")
    )
    placed = finish(task, _as_grown(task, partners))
    if usual is None or usual.strategy == "sparse":
        return placed
    return usual._replace(partners=placed.partners, cost=placed.cost, certainty=placed.certainty)
