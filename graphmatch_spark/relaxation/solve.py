"""From two graphs to certified bounds on their distance: the solver's entry points.

`prepared_problem` makes the problem, within the run's limits. `solve` presolves it, which may show that the distance is
0. Otherwise `solve_plan` chooses the method, starts the engine, resumes any checkpoint and runs the loop, and does so
again if Spark loses blocks. A run that is stopped before its first step still gets a solution, with simple bounds.
"""

import math
from contextlib import ExitStack, closing, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..graph.graph import Graph
from ..jit.blas import blas_on_one_thread
from ..migrations import problem_to_resume
from ..numerics import Ints, permutation_matrix
from ..runtime.claims import relative_gap
from ..runtime.errors import BlocksLost, InputError
from ..runtime.notes import Note
from ..runtime.options import DistanceOptions, Settings
from ..runtime.run import Run, Stopped
from ..runtime.status import FINISHED, Progress, Status
from .blocks import TermBlock
from .checkpoint import Checkpoint, has_manifest
from .engines.starting import EngineFactory, computing_on
from .loop import SolverLoop, Termination
from .methods import method_named
from .methods.choice import choose
from .plan import StoragePlan
from .problem.definition import (
    MatchingProblem,
    PreparedGraph,
    bound_without_solving,
    compared_arcs,
    padded_colour_sizes,
    padded_problem,
    pair_problem,
    sum_of_norms,
)
from .problem.permutations import any_permutation, permutation_cost
from .problem.presolve import reduce_problem, stable_colours, zero_matching
from .problem.prohibitive import without_prohibitive_pairs
from .soft_matching import SoftMatching, as_matrix, stays_on_gpu

# About what the solver stores for each variable.
_BYTES_A_NUMBER = 72


def _prepare(graphs: tuple[Graph, Graph], options: DistanceOptions, run: Run) -> MatchingProblem:
    """Make the problem without its prohibitive pairs, unless a checkpoint was saved with them left in."""
    problem = pair_problem(*graphs, options)
    screened = without_prohibitive_pairs(problem, graphs[0])
    return problem_to_resume(problem, screened, partial(has_manifest, settings=run.settings))


def _placeholder(graphs: tuple[Graph, Graph], options: DistanceOptions) -> MatchingProblem:
    """Make the placeholder for a problem that there was no time to work out, with bounds that hold for the true one.

    It lets no two real nodes be paired, since it is not yet known which may be.
    """
    arcs = compared_arcs(graphs, options, [])
    a, b = (PreparedGraph(arcs[k], np.full(max(len(graph), 1), k), None) for k, graph in enumerate(graphs))
    problem = padded_problem(a, b, padded_colour_sizes((a, b)), options.p, 0.0)
    is_adjacency = options.matrix == "adjacency"
    lower = bound_without_solving(problem) if is_adjacency else 0.0
    upper = sum_of_norms(problem) if is_adjacency and not options.lam else math.inf
    problem.placeholder_bounds = lower, upper
    problem.notes.append(
        Note(
            "cut_short", "the run was stopped before the support and the costs were worked out, so no nodes are paired"
        )
    )
    return problem


def prepared_problem(graphs: tuple[Graph, Graph], options: DistanceOptions, run: Run) -> MatchingProblem:
    """Make the problem of two graphs, or a placeholder with simple bounds if the run must stop first.

    A support by colour refinement, structural features and shortest paths can each take longer than a run may.
    """
    numbers = sum(len(graph) + graph.matrix.nnz for graph in graphs)
    if options.matrix == "shortest-path":
        numbers = sum(len(graph) ** 2 for graph in graphs)
    is_derived = options.kind_of_support == "wl" or options.matrix == "shortest-path" or options.lam > 0
    # The placeholder's lower bound does not hold with a matrix of costs, which may be negative.
    may_stop = is_derived and options.dissimilarity is None
    try:
        return run.awaited(partial(_prepare, graphs, options, run), numbers if may_stop else 0)
    except Stopped:
        return _placeholder(graphs, options)


class Statistics(NamedTuple):
    """The size of a solved problem, and the time that it took.

    Attributes
    ----------
    variables, terms
        The paper's |Q| and |I|: the allowed pairs, and the entries of AZ − ZB that are not always 0.
    stored_variables, stored_terms
        What presolve left of them.
    setup_seconds, iteration_seconds
        The time before the first step, and the mean time of a step.
    """

    variables: int = 0
    terms: int = 0
    stored_variables: int = 0
    stored_terms: int = 0
    setup_seconds: float = 0.0
    iteration_seconds: float = 0.0


@dataclass
class Solution:
    """The outcome of solving the relaxation.

    Attributes
    ----------
    status
        Why the run ended.
    history
        The progress at each certificate. The last entry has the final bounds.
    soft
        The feasible matrix whose objective is the upper bound.
    statistics
        The sizes and times.
    method, precision, engine, layout
        What the iteration used. They keep their defaults if there was none.
    duals
        The last Y on the classes of `soft`, if there was an iteration and the settings ask to keep it.
    """

    status: Status
    history: list[Progress]
    soft: SoftMatching
    statistics: Statistics
    method: str = "none"
    precision: str = "double"
    engine: str | None = None
    layout: str | None = None
    duals: Any = None


def solution_at_permutation(
    problem: MatchingProblem, partners: Ints, bounds: tuple[float, float], rounds: int, run: Run
) -> Solution:
    """Return a solution whose matrix is a permutation, for a run that did not solve the relaxation.

    `bounds` are the lower and the upper bound, and `rounds` is reported as the number of iterations.
    """
    lower = min(bounds)
    upper = bounds[1]
    history = [Progress(rounds, run.seconds, lower, upper, relative_gap(lower, upper), 0.0, 0.0, 0.0)]
    soft = SoftMatching.of_matrix(permutation_matrix(partners), problem)
    return Solution(run.stopped or Status.MATCHED, history, soft, Statistics(setup_seconds=run.seconds))


def solution_without_steps(problem: MatchingProblem, run: Run) -> Solution:
    """Return the solution of a run that was stopped during its set-up: simple bounds, and any allowed permutation."""
    partners = any_permutation(problem)
    if problem.placeholder_bounds is None:
        problem.notes.append(
            Note(
                "cut_short",
                "the run was stopped during its set-up, so it has only the simple bounds that need no iterations",
            )
        )
    bounds = problem.placeholder_bounds or (bound_without_solving(problem), permutation_cost(problem, partners))
    return solution_at_permutation(problem, partners, bounds, 0, run)


def _presolve(problem: MatchingProblem, settings: Settings) -> StoragePlan | tuple[Ints, Ints]:
    """Return the storage plan, or else colours whose uniform matching has the objective 0."""
    if settings.method != "auto" and not method_named(settings.method).presolves:
        return StoragePlan(reduce_problem(problem), dense=False)
    stable = stable_colours(problem)
    return zero_matching(problem, stable) or StoragePlan.choose(reduce_problem(problem, stable))


def solve(
    problem: MatchingProblem, settings: Settings, run: Run, cutoff: float = math.inf, collect: bool = False
) -> Solution:
    """Solve the relaxation, until the tolerance or a limit is reached, or the lower bound passes `cutoff`.

    With `collect`, the matrix is brought to this process. The last state stays saved until the caller finishes the run.
    """
    if problem.placeholder_bounds is not None:
        return solution_without_steps(problem, run)
    engine = EngineFactory(run)
    if settings.checkpoint is not None:
        run.checkpoint = Checkpoint(problem, settings)
    try:
        if isinstance(presolved := run.awaited(partial(_presolve, problem, settings), problem.numbers), StoragePlan):
            return solve_plan(engine, presolved, problem, run, settings, cutoff, collect)
    except Stopped:
        return solution_without_steps(problem, run)
    return exactly_zero(problem, SoftMatching.uniform(presolved, (problem.a.real, problem.b.real)), run)


def exactly_zero(problem: MatchingProblem, soft: SoftMatching, run: Run) -> Solution:
    """Return the solution for graphs that presolve found to be at distance 0, with the matching that shows it."""
    problem.notes.append(
        Note("exactly_zero", "colour refinement cannot tell the graphs apart, so the distance is exactly 0")
    )
    history = [Progress(0, run.seconds, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)]
    return Solution(Status.OPTIMAL, history, soft, Statistics(setup_seconds=run.seconds))


def solve_plan(
    engine: EngineFactory,
    plan: StoragePlan,
    problem: MatchingProblem,
    run: Run,
    settings: Settings | None = None,
    cutoff: float = math.inf,
    collect: bool = False,
) -> Solution:
    """Solve a presolved problem on the engine, and go on from the last checkpoint whenever blocks are lost.

    `settings` are the run's, unless they are given, and `cutoff` and `collect` are as for `solve`. The loss of a
    distributed problem's blocks is raised to the caller, who must make its arrays again.
    """
    settings = settings or run.settings
    checkpoint, interrupt = run.checkpoint, run.interrupt
    while True:
        loop = None
        choice = choose(plan, settings, checkpoint.latest if checkpoint else None, problem.notes)
        overhead = method_named(choice.method).memory_factor
        try:
            with (
                computing_on(settings),
                ExitStack() as unless_solved,
                blas_on_one_thread() if choice.work or plan.suits_blas else nullcontext(),
            ):
                # Blocks on Spark must be let go, so a stop never abandons their building.
                numbers = plan.estimated_bytes() / _BYTES_A_NUMBER if settings.engine != "spark" else 0
                blocks = run.awaited(partial(engine.blocks, plan, overhead, choice), numbers)
                unless_solved.enter_context(closing(blocks))
                termination = Termination(blocks, plan.reduced, settings, run, cutoff)
                folders = () if plan.is_distributed else (run.caller.out, checkpoint.folder if checkpoint else None)
                for folder in filter(None, folders):  # a distributed problem's were checked before it was read
                    blocks.require_shared(folder)
                loop = run.awaited(
                    partial(SolverLoop, blocks, plan, settings, choice, termination, checkpoint), numbers
                )
                if checkpoint is None or _restored(loop, checkpoint, problem.notes):
                    solution = _finish(loop, problem, run)
                    solution.soft = solution.soft.collected() if collect else solution.soft
                    blocks.hand_over()
                    unless_solved.pop_all()
                    return solution
        except BlocksLost as loss:
            if plan.is_distributed:
                raise
            if loop is not None and loop.history and interrupt.requested:
                problem.notes.append(
                    Note(
                        "soft_matching_lost", "the work on the executors was stopped too, so the soft matching was lost"
                    )
                )
                return _solution(Status.INTERRUPTED, loop, SoftMatching.lost(), 0.0)
            engine.recovery.recover_from(loss, *engine.position(0 if loop is None else loop.iteration))


def _restored(loop: SolverLoop, checkpoint: Checkpoint, notes: list[str]) -> bool:
    """Load the checkpoint's state, if it has one. Return False if that was damaged, and the loop must be made anew.

    A damaged state is an error only if the user asked to resume.
    """
    try:
        if checkpoint.latest is not None:
            loop.restore(checkpoint, checkpoint.latest)
    except InputError as error:
        if loop.settings.resume:
            raise
        notes.append(Note("damaged_state", f"{error}; the run started from the beginning instead"))
        checkpoint.latest = None
        return False
    return True


def _finish(loop: SolverLoop, problem: MatchingProblem, run: Run) -> Solution:
    """Run the loop to its end, save its last state, free what the result does not need, and return the solution."""
    checkpoint, setup_seconds = run.checkpoint, run.seconds
    run.has_an_answer()
    status = loop.until_done()
    problem.notes += loop.termination.explanation(status, loop.history[-1])
    # The state of a finished run is about to be discarded, and a huge one would take longer to write than to find.
    is_worth_saving = status not in FINISHED or not stays_on_gpu(loop.blocks, loop.plan)
    if checkpoint is not None and is_worth_saving and (loop.steps_taken or checkpoint.latest is None):
        loop.save()
    duals = loop.blocks.ask_terms(_last_duals, loop.plan) if loop.settings.keeps_duals else [None]
    loop.blocks.activity = "result"
    loop.blocks.release()
    soft = SoftMatching.of_blocks(loop.blocks, loop.plan, (problem.a.real, problem.b.real))
    if loop.blocks.name != loop.settings.engine:
        problem.notes.append(
            Note("engine", "the saved state is the spectral method's, so the run went on in this process")
        )
    if loop.settings.precision == "single" and loop.double_since is not None:
        problem.notes.append(
            Note("double_precision", f"the run went on in double precision from iteration {loop.double_since:,}")
        )
    if loop.lacks_room_for_double:
        text = "double precision might have helped, but did not fit in the GPU's memory; the bounds hold all the same"
        problem.notes.append(Note("single_precision", text))
    return replace(_solution(status, loop, soft, setup_seconds), duals=duals[0])


def _last_duals(block: TermBlock, plan: StoragePlan) -> Any:
    """Return the block's last Y as a matrix on classes. The problem must have one layer."""
    return as_matrix(block.layout, block.arrays["stepped"].astype(float), plan.reduced.shape[1])


def _solution(status: Status, loop: SolverLoop, soft: SoftMatching, setup_seconds: float) -> Solution:
    """Assemble the solution from a loop that has ended."""
    variables, stored = loop.plan.variables
    step_seconds = loop.stepping_seconds / max(loop.steps_taken, 1)
    statistics = Statistics(variables, loop.terms, stored, loop.stored_terms, setup_seconds, step_seconds)
    used = loop.method_name, loop.precision, loop.blocks.name, loop.blocks.layout
    return Solution(status, loop.history, soft, statistics, *used)
