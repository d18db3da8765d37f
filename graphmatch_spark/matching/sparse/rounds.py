"""Running a round's kernel over blocks of rows: on this process's threads, or on Spark's executors."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ...compiled.team import threads_for
from ...core.options.general import Settings
from ...core.run import Run
from ...numerics.arrays import Ints, balanced_cuts
from ..rules import Rules
from .beliefs import CANDIDATES, Beliefs, Scored
from .evidence import Model, score_rows
from .growth import Scorer
from .views import Views, over_neighbours

# In arcs followed: enough for a thread to be worth waking, and little enough to stop soon.
_LEAST_WORK, _MOST_WORK = 2e5, 1e7


def _joined(parts: list[Scored]) -> Scored:
    return Scored(*map(np.concatenate, zip(*parts, strict=True))) if parts else Scored.empty(0)


def _on_executor(graphs: tuple[Views, Rules], rows: Ints, beliefs: Beliefs, model: Model) -> Scored:
    return score_rows(*graphs, beliefs, model, rows)


@contextmanager
def scorer_for(views: Views, rules: Rules, settings: Settings, run: Run) -> Iterator[Scorer]:
    work = over_neighbours(views.a, np.minimum(views.degrees_a, views.hub_degree)) + 10

    threads = threads_for(run.settings)

    def blocks(rows: Ints, count: float) -> list[Any]:
        return np.split(rows, balanced_cuts(work[rows], int(count) + 1)[1:-1]) if len(rows) else []

    def on_threads(beliefs: Beliefs, model: Model, rows: Ints) -> Scored:
        total = work[rows].sum()
        parts = blocks(rows, max(total / _MOST_WORK, min(total / _LEAST_WORK, 4 * threads - 1)))
        return _joined(run.map(lambda part: score_rows(views, rules, beliefs, model, part), parts, threads))

    if settings.engine == "local":
        yield on_threads
        return
    from ...spark.tasks import Tasks

    with Tasks(settings.master, (views, rules)) as tasks:

        def on_spark(beliefs: Beliefs, model: Model, rows: Ints) -> Scored:
            jobs = int((12 * CANDIDATES + 8) * len(rows) // tasks.result_bytes) + 1
            parts = (blocks(part, (settings.partitions or tasks.cores) - 1) for part in np.array_split(rows, jobs))
            return _joined([one for part in parts if part for one in tasks.run(_on_executor, part, beliefs, model)])

        yield on_spark
