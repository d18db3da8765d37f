"""From a problem to certified bounds: presolve, the choice of engine, resuming, and recovery from lost executors."""

import logging
import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, nullcontext
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ..compiled.blas import blas_on_one_thread
from ..core.clock import working_clock
from ..errors import BlocksLost, EngineError, InputError
from ..interrupts import Interrupt, interruptible
from ..locks import locked
from ..options import Settings
from ..problem.presolve import reduce_problem, stable_colours, zero_matching
from ..problem.problem import Problem
from ..status import FINISHED, Phase, Progress, Status
from ..storage import Folder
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


@dataclass
class Attempt:
    """What lasts from reading the graphs until the answer is safe. `started` is where the time limit counts from."""

    interrupt: Interrupt | None = None
    started: float = field(default_factory=working_clock)
    checkpoint: Checkpoint | None = None
    on_phase: Callable[[Phase], object] | None = None
    # Where the blocks will write the soft matching.
    out: Folder | None = None
    # What the caller adds to the result's options and notes.
    recorded: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def finish(self, status: Status) -> None:
        if self.checkpoint is not None and status in FINISHED:
            self.checkpoint.finish()


@contextmanager
def attempting(settings: Settings) -> Iterator[Attempt]:
    with interruptible() as interrupt, ExitStack() as held:
        if settings.checkpoint is not None:
            held.enter_context(locked(Folder.at(settings.checkpoint)))
        yield Attempt(interrupt)


def solve(problem: Problem, settings: Settings, attempt: Attempt | None = None, cutoff: float = math.inf) -> Solution:
    """The last state stays saved until the caller finishes the attempt."""
    attempt, engine = attempt or Attempt(), Engine(settings)
    if settings.checkpoint is not None:
        attempt.checkpoint = Checkpoint(problem, settings)
    if settings.method != "auto" and not method_named(settings.method).presolves:
        plan = Plan(reduce_problem(problem), dense=False)
    else:
        stable = stable_colours(problem)
        if (colours := zero_matching(problem, stable)) is not None:
            problem.notes.append("colour refinement cannot tell the graphs apart, so the distance is exactly 0")
            seconds = working_clock() - attempt.started
            history = [Progress(0, seconds, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)]
            soft = SoftMatching.uniform(colours, (problem.a.real, problem.b.real))
            return Solution(Status.OPTIMAL, history, soft, Statistics(setup_seconds=seconds))
        plan = Plan.choose(reduce_problem(problem, stable))

    return _with_recovery(engine, plan, problem, settings, attempt, cutoff)


def _with_recovery(
    engine: Engine, plan: Plan, problem: Problem, settings: Settings, attempt: Attempt, cutoff: float
) -> Solution:
    checkpoint, interrupt, losses, furthest = attempt.checkpoint, attempt.interrupt or Interrupt(), 0, 0
    while True:
        loop, choice = None, choose(plan, settings, checkpoint.latest if checkpoint else None, problem.notes)
        overhead = method_named(choice.method).memory_factor
        try:
            with (
                ExitStack() as unless_solved,
                blas_on_one_thread() if choice.work or plan.suits_blas else nullcontext(),
            ):
                blocks = unless_solved.enter_context(closing(engine.blocks(plan, overhead, choice.work)))
                termination = Termination(blocks, plan.reduced, settings, attempt.started, interrupt, cutoff)
                for folder in filter(None, (attempt.out, checkpoint.folder if checkpoint else None)):
                    blocks.require_shared(folder)
                loop = Loop(blocks, plan, settings, choice, termination, checkpoint)
                if checkpoint is None or _restored(loop, checkpoint, problem.notes):
                    solution = _finish(loop, problem, attempt)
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


def _finish(loop: Loop, problem: Problem, attempt: Attempt) -> Solution:
    checkpoint, setup_seconds = attempt.checkpoint, working_clock() - attempt.started
    loop.termination.interrupt.defer(saving=checkpoint is not None)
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
