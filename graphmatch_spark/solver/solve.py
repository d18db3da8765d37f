"""From a problem to certified bounds: presolve, the choice of engine, resuming, and recovery from lost executors."""

import logging
import math
from contextlib import ExitStack, closing, nullcontext
from dataclasses import dataclass
from typing import NamedTuple

from ..compiled.blas import blas_on_one_thread
from ..core.run import Run
from ..errors import BlocksLost, EngineError, InputError
from ..options import Settings
from ..problem.presolve import reduce_problem, stable_colours, zero_matching
from ..problem.problem import Problem
from ..status import Progress, Status
from .build import Plan
from .checkpoint import Checkpoint
from .engines.choice import Engine
from .loop import Loop
from .methods import method_named
from .methods.choice import choose
from .soft import SoftMatching
from .termination import Termination

_RECOVERIES = 5
_log = logging.getLogger(__name__)


class Statistics(NamedTuple):
    """`variables` and `terms` are the paper's |Q| and |I|; the `stored_` ones are what presolve left of them."""

    variables: int = 0
    terms: int = 0
    stored_variables: int = 0
    stored_terms: int = 0
    setup_seconds: float = 0.0
    iteration_seconds: float = 0.0


@dataclass
class Solution:
    status: Status
    history: list[Progress]
    soft: SoftMatching
    statistics: Statistics
    # What was used, where anything was.
    method: str = "none"
    precision: str = "double"
    engine: str | None = None


def solve(problem: Problem, settings: Settings, run: Run, cutoff: float = math.inf) -> Solution:
    """The last state stays saved until the caller finishes the run."""
    engine = Engine(settings)
    if settings.checkpoint is not None:
        run.checkpoint = Checkpoint(problem, settings)
    if settings.method != "auto" and not method_named(settings.method).presolves:
        plan = Plan(reduce_problem(problem), dense=False)
    else:
        stable = stable_colours(problem)
        if (colours := zero_matching(problem, stable)) is not None:
            problem.notes.append("colour refinement cannot tell the graphs apart, so the distance is exactly 0")
            seconds = run.seconds
            history = [Progress(0, seconds, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)]
            soft = SoftMatching.uniform(colours, (problem.a.real, problem.b.real))
            return Solution(Status.OPTIMAL, history, soft, Statistics(setup_seconds=seconds))
        plan = Plan.choose(reduce_problem(problem, stable))

    return _with_recovery(engine, plan, problem, settings, run, cutoff)


def _with_recovery(
    engine: Engine, plan: Plan, problem: Problem, settings: Settings, run: Run, cutoff: float
) -> Solution:
    checkpoint, interrupt, losses, furthest = run.checkpoint, run.interrupt, 0, 0
    while True:
        loop, choice = None, choose(plan, settings, checkpoint.latest if checkpoint else None, problem.notes)
        overhead = method_named(choice.method).memory_factor
        try:
            with (
                ExitStack() as unless_solved,
                blas_on_one_thread() if choice.work or plan.suits_blas else nullcontext(),
            ):
                blocks = unless_solved.enter_context(closing(engine.blocks(plan, overhead, choice.work)))
                termination = Termination(blocks, plan.reduced, settings, run, cutoff)
                for folder in filter(None, (run.out, checkpoint.folder if checkpoint else None)):
                    blocks.require_shared(folder)
                loop = Loop(blocks, plan, settings, choice, termination, checkpoint)
                if checkpoint is None or _restored(loop, checkpoint, problem.notes):
                    solution = _finish(loop, problem, run)
                    unless_solved.pop_all()
                    return solution
        except BlocksLost as loss:
            if loop is not None and loop.history and interrupt.requested:
                problem.notes.append("the executors were stopped too, so the soft matching was lost")
                return _solution(Status.INTERRUPTED, loop, SoftMatching.lost(), 0.0)
            reached = 0 if loop is None else loop.iteration
            losses, furthest = 1 if reached > furthest else losses + 1, max(furthest, reached)
            if losses > _RECOVERIES:
                raise EngineError(
                    f"Spark lost blocks {losses} times without progress; give the executors more memory, or use more "
                    f"partitions ({loss})"
                ) from None
            iteration = checkpoint.latest["iteration"] if checkpoint and checkpoint.latest else 0
            problem.notes.append(f"{engine.learn_from(loss)}; the run went on from iteration {iteration:,}")
            _log.warning(problem.notes[-1])


def _restored(loop: Loop, checkpoint: Checkpoint, notes: list[str]) -> bool:
    """False if the state was damaged, and the run must be set up again without it."""
    try:
        if checkpoint.latest is not None:
            loop.restore(checkpoint, checkpoint.latest)
    except InputError as error:
        if loop.settings.resume:
            raise
        notes.append(f"{error}; the run started afresh instead")
        checkpoint.latest = None
        return False
    return True


def _finish(loop: Loop, problem: Problem, run: Run) -> Solution:
    checkpoint, setup_seconds = run.checkpoint, run.seconds
    run.has_an_answer()
    status = loop.until_done()
    problem.notes += loop.termination.explanation(status, loop.history[-1])
    if checkpoint is not None and (loop.steps_taken or checkpoint.latest is None):
        loop.save()
    loop.blocks.release()
    soft = SoftMatching.of_blocks(loop.blocks, loop.plan, (problem.a.real, problem.b.real))
    if loop.blocks.name != loop.settings.engine:
        problem.notes.append("the saved state is the spectral method's, so the run went on in this process")
    if loop.settings.precision == "single" and loop.widened_at is not None:
        problem.notes.append(f"the run went on in double precision from iteration {loop.widened_at:,}")
    return _solution(status, loop, soft, setup_seconds)


def _solution(status: Status, loop: Loop, soft: SoftMatching, setup_seconds: float) -> Solution:
    reduced = loop.plan.reduced
    variables, stored = int(reduced.a.size @ reduced.partner_nodes[0]), int(reduced.partner_ranges[1].sum())
    each = loop.stepping_seconds / max(loop.steps_taken, 1)
    statistics = Statistics(variables, loop.terms, stored, loop.stored_terms, setup_seconds, each)
    return Solution(status, loop.history, soft, statistics, loop.method_name, loop.precision, loop.blocks.name)
