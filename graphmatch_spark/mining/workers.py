"""Spreading pairs over the cores of this machine or of a Spark cluster."""

import math
import multiprocessing
from collections import deque
from collections.abc import Generator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import closing
from functools import partial
from typing import Any

import numpy as np

from ..compiled.jit import LONG_RUN, prefer_native
from ..compiled.team import default_threads
from ..core.clock import working_clock
from ..core.machine import available_bytes
from ..core.processes import helper_options, may_start_helpers
from ..numerics.arrays import Ints, balanced_cuts
from .pairs import Space

# In the units of `Space.work`: roughly two thirds of a second, and what it takes to pay for starting processes.
_BATCH_WORK, _WORTH_PROCESSES = 8e6, 3e7
_IDLE_SECONDS = 30
# The work of a pair is only a guess, so a batch hands back what it has after this long, to be saved. A round on Spark
# costs more to start.
_BATCH_SECONDS, _TASK_SECONDS = 1.0, 8.0
# A thread's batch is short, since Ctrl-C waits for it. Pairs at distance 0 take no time, and must not make it long.
_THREAD_SECONDS, _MOST_AT_ONCE = 0.05, 256
# Padding makes pairs much alike in memory, so only the dearest few are sized.
_PAIRS_SIZED = 3


def _batches(pairs: Ints, work: Any, count: int) -> list[Ints]:
    return np.split(pairs, balanced_cuts(work, count)[1:-1])


def _put_back(batches: deque[Ints], batch: Ints, outcomes: Any) -> Any:
    if len(outcomes) < len(batch):
        batches.appendleft(batch[len(outcomes) :])
    return outcomes


def _solve_next(space: Space[Any], batches: deque[Ints]) -> Any:
    batch = batches.popleft()
    return _put_back(batches, batch, space.solve_batch(batch, seconds=_BATCH_SECONDS, tries_small=False))


def solve_locally(space: Space[Any], pairs: Ints) -> Generator[Any, None, None]:
    """Batches of outcomes as they finish."""
    are_small = space.are_small(pairs)
    unfinished = [pairs[~are_small]]
    with closing(_on_threads(space, pairs[are_small])) as batches:
        for batch, (outcomes, finished) in batches:
            unfinished.append(batch[~finished])
            yield np.asarray(outcomes[finished])
    if len(rest := np.concatenate(unfinished)):
        yield from _in_processes(space, rest)


def _on_threads(space: Space[Any], pairs: Ints) -> Generator[tuple[Ints, Any], None, None]:
    """Each batch with its `solve_small`. Their size follows the time that the last ones took."""
    threads = space.settings.threads or default_threads()
    running: deque[tuple[Ints, Future[Any]]] = deque()
    size, given, spent, solved = 1, 0, 0.0, 0
    began = working_clock()
    pool = ThreadPoolExecutor(threads)
    try:
        while given < len(pairs) or running:
            while given < len(pairs) and len(running) < 3 * threads:
                batch = pairs[given : given + max(1, min(size, (len(pairs) - given) // (2 * threads)))]
                running.append((batch, pool.submit(space.solve_small, batch)))
                given += len(batch)
            batch, future = running.popleft()
            found = future.result()
            spent, solved = spent + found[0]["seconds"].sum(), solved + len(batch)
            size = min(2 * size, int(_THREAD_SECONDS * solved / (spent + 1e-9)) + 1, _MOST_AT_ONCE)
            yield batch, found
            if working_clock() - began > LONG_RUN:
                prefer_native()
    finally:
        pool.shutdown(cancel_futures=True)


def _in_processes(space: Space[Any], pairs: Ints) -> Generator[Any, None, None]:
    """These pairs spend much of their time in Python."""
    work = space.work(pairs)
    order = np.argsort(-np.round(np.log2(work)), kind="stable")  # the longest first, but neighbours kept together
    pairs, work = pairs[order], work[order]
    workers = min(space.settings.threads or default_threads(), len(pairs) // 2)
    if workers > 1 and work.sum() >= _WORTH_PROCESSES:
        dearest = pairs[np.argsort(-work)[:_PAIRS_SIZED]].tolist()
        workers = min(workers, int(available_bytes() // max(space.bytes_for(i, j) for i, j in dearest)))
    count = min(math.ceil(work.sum() / _BATCH_WORK), len(pairs))
    if workers < 2 or not may_start_helpers() or work.sum() < _WORTH_PROCESSES:
        batches = deque(_batches(pairs, work, count))
        while batches:
            yield _solve_next(space, batches)
        return
    yield from _with_helpers(space, deque(_batches(pairs, work, count)), workers - 1)


def _with_helpers(space: Space[Any], batches: deque[Ints], helpers: int) -> Generator[Any, None, None]:
    """This process works too, which hides the time that the helpers take to start."""
    from loky import get_reusable_executor

    pool = get_reusable_executor(helpers, timeout=_IDLE_SECONDS, **helper_options())
    running: dict[Future[Any], Ints] = {}
    try:
        while batches or running:
            while batches and len(running) < helpers * (3 if len(batches) > 6 * helpers else 1):
                batch = batches.popleft()
                solve = partial(space.only(batch).solve_batch, seconds=_BATCH_SECONDS, tries_small=False)
                running[pool.submit(solve, batch)] = batch
            found = [_solve_next(space.only(batches[0]), batches)] if batches else []
            for future in wait(running, 0 if found else None, FIRST_COMPLETED).done:
                found.append(_put_back(batches, running.pop(future), future.result()))
            yield np.concatenate(found)
    finally:
        # A pool's worker cannot end while it has children, so only a main process keeps its helpers for the next call.
        if running or multiprocessing.parent_process() is not None:
            pool.shutdown(kill_workers=bool(running))


def solve_on_spark(
    space: Space[Any], pairs: Ints, master: str | None, partitions: int | None, cutoff: float = math.inf
) -> Generator[Any, None, None]:
    """Whole pairs are tasks. They go in rounds, so that what is finished can be saved."""
    from ..spark.tasks import Tasks

    work = space.work(pairs)
    with Tasks(master, space.only(pairs)) as tasks:
        width = partitions or 2 * tasks.cores
        rounds = math.ceil(work.sum() / (10 * _BATCH_WORK * width))
        for chosen in _batches(np.arange(len(pairs)), work, min(rounds, math.ceil(len(pairs) / width))):
            waiting = pairs[chosen[np.argsort(-work[chosen], kind="stable")]]
            while len(waiting):
                width = partitions or 2 * tasks.cores
                # Dealt out like cards, dearest first, so that the tasks end together.
                hands = [waiting[k::width] for k in range(min(width, len(waiting)))]
                found = tasks.run(Space.solve_batch, hands, cutoff, _TASK_SECONDS)
                waiting = np.concatenate([hand[len(own) :] for hand, own in zip(hands, found, strict=True)])
                yield np.concatenate(found)
