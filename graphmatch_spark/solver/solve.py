"""From a problem to certified bounds: presolve, the choice of engine, resuming, and recovery from lost executors."""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from ..compiled.jit import working_clock
from ..errors import EngineError
from ..problem.presolve import reduce_problem, stable_colours, zero_matching
from ..problem.problem import Problem
from .blocks import Blocks, BlocksLost
from .build import Plan
from .checkpoint import Checkpoint, fingerprint
from .interrupts import deferred_interrupts
from .local import LocalBlocks
from .run import Run
from .settings import Progress, Settings, Status
from .soft import SoftMatching

_RECOVERIES = 5
_NESTED_MEMORY = 3.0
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


def _engine(settings: Settings) -> Callable[[Plan], Blocks]:
    if settings.engine == "local":
        return partial(
            LocalBlocks, threads=settings.threads, overhead=_NESTED_MEMORY if settings.method == "nested" else 1
        )
    from .spark.engine import SparkBlocks
    from .spark.session import ready_session

    return partial(SparkBlocks, ready_session(settings.master).sparkContext, partitions=settings.partitions)


def solve(problem: Problem, settings: Settings, started: float | None = None, cutoff: float = math.inf) -> Solution:
    """`started` is the `working_clock` time that the time limit counts from."""
    started = working_clock() if started is None else started
    engine, real = _engine(settings), (problem.a.real, problem.b.real)
    checkpoint = None
    if settings.checkpoint is not None:
        checkpoint = Checkpoint(
            settings.checkpoint, fingerprint(problem, {"method": settings.method, **settings.nested_parameters})
        )
    saved = checkpoint.latest() if checkpoint and settings.resume else None
    if settings.resume:
        problem.notes.append(
            f"resumed at iteration {saved['iteration']:,}" if saved else "there was no saved state to resume from"
        )
    if settings.method == "nested":
        plan = Plan(reduce_problem(problem), dense=False)
    else:
        stable = stable_colours(problem)
        if (colours := zero_matching(problem, stable)) is not None:
            problem.notes.append("colour refinement cannot tell the graphs apart, so the distance is exactly 0")
            seconds = working_clock() - started
            history = [Progress(0, seconds, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)]
            return Solution(
                Status.OPTIMAL, history, SoftMatching.uniform(colours, real), Statistics(setup_seconds=seconds)
            )
        plan = Plan.choose(reduce_problem(problem, stable))

    reduced, failures = plan.reduced, 0
    while True:
        blocks = engine(plan)
        try:
            if checkpoint is not None:
                blocks.require_shared(checkpoint.folder)
            run = Run(blocks, plan, settings, started)
            if checkpoint is not None and saved is not None:
                run.restore(checkpoint, saved)
            setup_seconds = working_clock() - started
            with deferred_interrupts() as interrupt:
                status = run.until_done(interrupt, checkpoint, cutoff)
            blocks.release()
            stored = int(reduced.partner_ranges[1].sum())
            soft = SoftMatching.of_blocks(blocks, reduced.a.of_node, reduced.b.of_node, real, stored)
            break
        except BlocksLost as loss:
            failures += 1
            if failures > _RECOVERIES:
                raise EngineError(
                    f"Spark lost executors {failures} times; give them more memory, or use more partitions ({loss})"
                ) from None
            saved = checkpoint.latest() if checkpoint and (checkpoint.written or saved) else None
            problem.notes.append(
                f"an executor was lost; the run went on from iteration {saved['iteration'] if saved else 0:,}"
            )
            _log.warning(problem.notes[-1])
    variables = int(reduced.a.size @ reduced.partner_nodes[0])
    pace = run.stepping_seconds / max(run.steps_taken, 1)
    return Solution(
        status, run.history, soft, Statistics(variables, run.terms, stored, run.stored_terms, setup_seconds, pace)
    )
