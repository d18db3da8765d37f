"""The whole pass, and many queries, in rounds. Between two rounds a run can report and stop."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from typing import Any

import numpy as np

from ...compiled.team import default_threads
from ...core.run import Run
from ...core.status import Phase, Status
from ...numerics.arrays import Floats, Ints
from .kernels import PackingProgram, Scratch, admit_all, ask_each, ranks

# For each engine: the queries of a task in the first round, and how long a round should take.
_ROUNDS = {"local": (16, 0.5), "spark": (256, 1.5)}
# Of the whole pass: about a tenth of a second.
_ENTRIES_IN_A_ROUND = 1_000_000


def admit_in_turn(problem: PackingProgram, run: Run) -> tuple[Floats, Floats]:
    """The rates, and the links' state."""
    x, state = np.zeros(len(problem.weights)), np.zeros((len(problem.capacities), 3))
    order = np.argsort(ranks(problem.seed, np.arange(len(x))))
    run.has_an_answer()
    done = 0
    for sources in np.array_split(order, (len(x) + len(problem.links.values)) // _ENTRIES_IN_A_ROUND + 1):
        if run.must_stop():
            break
        admit_all(problem, state, sources, x)
        done += len(sources)
        run.tell(Phase(f"{done:,} sources", done / len(x)))
    return x, state


def _ask(problem: PackingProgram, sources: Ints, budget: int) -> Floats:
    return ask_each(problem, Scratch.for_queries(problem), sources, budget)


def answer_all(problem: PackingProgram, sources: Ints, budget: int, run: Run) -> tuple[Floats, Status | None]:
    """A column for each source, as from `ask`; and the reason, if it stopped early."""
    settings = run.settings
    answers = np.zeros((3, len(sources)))
    done = 0
    (size, wanted), answers[0] = _ROUNDS[settings.engine], np.nan
    with ExitStack() as stack:
        answer: Callable[[list[Ints]], Any]
        if settings.engine == "spark":
            from ...spark.tasks import Tasks

            tasks = stack.enter_context(Tasks(settings.master, problem))
            count = settings.partitions or tasks.cores
            most = min(tasks.result_bytes // 50, 1 << 30)
            answer = lambda parts: tasks.run(_ask, parts, budget)  # noqa: E731
        else:
            count = settings.threads or default_threads()
            most = len(sources)
            pool = stack.enter_context(ThreadPoolExecutor(count))
            answer = lambda parts: list(pool.map(lambda part: _ask(problem, part, budget), parts))  # noqa: E731
        run.has_an_answer()
        while done < len(sources):
            if status := run.limit_reached(0):
                return answers, status
            began = run.seconds
            taken = sources[done : done + min(size * count, int(most))]
            answers[:, done : done + len(taken)] = np.hstack(answer(np.array_split(taken, min(count, len(taken)))))
            done, size = done + len(taken), int(size * min(wanted / (run.seconds - began + 1e-9), 16)) + 1
            run.tell(Phase(f"{done:,} queries", done / len(sources)))
    return answers, None
