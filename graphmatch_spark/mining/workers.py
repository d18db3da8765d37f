"""Spreading pairs over the cores of this machine or of a Spark cluster."""

import math
import os
import signal
import threading
import time
import warnings
from collections.abc import Generator
from functools import cache
from typing import Any

import numpy as np
import psutil

from ..arrays import Ints, balanced_cuts
from ..compiled.team import default_threads
from ..memory import available_bytes
from .pairs import Space

# In the units of `Space.work`: roughly a quarter of a second, and what it takes to pay for starting processes.
_BATCH_WORK, _WORTH_PROCESSES = 4e6, 4e7


def _batches(pairs: Ints, work: Any, count: int) -> list[Ints]:
    return np.split(pairs, balanced_cuts(work, count)[1:-1])


@cache
def _serve(parent: int) -> None:
    """Ctrl-C is the parent's business, and a worker must not outlive a parent that was killed."""

    def watch() -> None:
        while psutil.pid_exists(parent) and os.getppid() == first_parent:
            time.sleep(0.5)
        os._exit(1)

    first_parent = os.getppid()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def _in_worker(parent: int, space: Space, pairs: Ints) -> Any:
    if os.getpid() != parent:
        _serve(parent)
    return space.solve_batch(pairs)


def solve_locally(space: Space, pairs: Ints) -> Generator[Any, None, None]:
    """Batches of outcomes as they finish. Small pairs spend much of their time in Python, so cores get processes."""
    work = space.work(pairs)
    order = np.argsort(-np.round(np.log2(work)), kind="stable")  # the longest first, but neighbours kept together
    pairs, work = pairs[order], work[order]
    largest = max(len(member.compared) for member in space.members.values())
    workers = min(space.settings.threads or default_threads(), len(pairs) // 2)
    if workers > 1 and len(space.sizes) == 1:
        workers = min(workers, available_bytes() // (80 * largest**2))
    count = min(math.ceil(work.sum() / _BATCH_WORK), len(pairs))
    if workers < 2 or work.sum() < _WORTH_PROCESSES:
        yield from map(space.solve_batch, _batches(pairs, work, count))
        return
    from joblib import Parallel, delayed

    yield space.solve_batch(pairs[-1:])  # on a new machine this compiles the kernels once, for all the workers
    tasks = (
        delayed(_in_worker)(os.getpid(), space.only(batch), batch) for batch in _batches(pairs[:-1], work[:-1], count)
    )
    results = Parallel(workers, backend="loky", return_as="generator_unordered", batch_size=1, max_nbytes=None)(tasks)
    try:
        for outcomes in results:  # noqa: UP028 (`yield from` would close it outside the filter below)
            yield outcomes
    finally:
        with warnings.catch_warnings(action="ignore"):  # joblib remarks on the tasks that an early stop cancels
            results.close()


def solve_on_spark(
    space: Space, pairs: Ints, master: str | None, partitions: int | None, cutoff: float = math.inf
) -> Generator[Any, None, None]:
    """Whole pairs are tasks. They go in rounds, so that what is finished can be saved."""
    from ..solver.spark.tasks import Tasks

    work = space.work(pairs)
    with Tasks(master, space.only(pairs)) as tasks:
        width = partitions or 2 * tasks.cores
        rounds = math.ceil(work.sum() / (10 * _BATCH_WORK * width))
        for chosen in _batches(np.arange(len(pairs)), work, min(rounds, math.ceil(len(pairs) / width))):
            # Dealt out like cards, dearest first, so that the tasks end together.
            dealt = pairs[chosen[np.argsort(-work[chosen], kind="stable")]]
            hands = [dealt[k::width] for k in range(min(width, len(dealt)))]
            yield np.concatenate(tasks.run(Space.solve_batch, hands, cutoff))
