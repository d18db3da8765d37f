"""Solving many pairs of a collection: scheduling them, saving them, and filling a matrix of bounds.

Pairs that compiled code can solve alone go to threads. The others spend much of their time in Python, so they go to
helper processes when there is enough work to pay for starting those. On Spark each task solves whole pairs. Finished
pairs are saved as they come, so that a run can be resumed.
"""

import math
import re
import uuid
from collections import deque
from collections.abc import Generator
from contextlib import closing
from typing import Any

import numpy as np
from numpy.lib.recfunctions import require_fields

from ..engines import executor_for
from ..jit.decorators import LONG_RUN, prefer_native
from ..migrations import trustworthy_pairs
from ..numerics import Ints, balanced_cuts
from ..runtime.errors import InputError
from ..runtime.executor import BatchSizes, Executor, ProcessExecutor, ThreadExecutor, may_start_processes
from ..runtime.machine import available_bytes, require_memory, working_clock
from ..runtime.options import Settings
from ..runtime.run import Run
from ..runtime.status import Status
from ..runtime.storage.checkpoints import Record, SavedState
from ..runtime.storage.folder import Folder
from ..runtime.storage.reading_version import KEY
from .metric_space import INTERRUPTED_CODE, OUTCOME, STATUSES, MetricSpace
from .on_gpu import GPU_ROUND, solve_on_gpu

# In the units of `MetricSpace.work`: roughly two thirds of a second, and what it takes to pay for starting processes.
_BATCH_WORK, _WORTH_PROCESSES = 8e6, 3e7
# The work of a pair is only a guess, so a batch returns what it has after this long, to be saved. A Spark job costs
# more to start, so its tasks are longer.
_BATCH_SECONDS, _TASK_SECONDS = 1.0, 8.0
# A thread's batch is short, since Ctrl-C waits for it. Pairs at distance 0 take no time, and must not make it long.
_THREAD_BATCHES = BatchSizes(0.05, most=256)
# Padding makes pairs much alike in memory, so only the most costly few are measured.
_PAIRS_MEASURED = 3
# Enough pairs of a search to pay for a Spark job. More would solve pairs that a tighter cutoff rules out.
_SPARK_ROUND = 2048

# Yields arrays of outcomes as their pairs are finished.
Outcomes = Generator[Any, None, None]

# The checkpoint's format: its version, the fields that are saved, and the names of its files of batches.
FORMAT_VERSION = 1
_STORED = np.dtype([field for field in OUTCOME.descr if field[0] != "status"])
_BATCH = re.compile(r"pairs-[0-9a-f]{32}\.npz")
_SECONDS_BETWEEN_SAVES = 1.0


def solve_pairs(space: MetricSpace[Any], pairs: Ints, settings: Settings) -> Outcomes:
    """Solve the pairs on the engine that the settings name, and yield their outcomes in batches."""
    if settings.engine == "spark":
        yield from _solve_on_spark(space, pairs, settings)
        return
    if settings.engine == "gpu":
        left: list[Ints] = []
        yield from solve_on_gpu(space, pairs, left)
        if not len(pairs := np.concatenate(left)):
            return
    are_small = space.are_small(pairs)
    small, unfinished, began = pairs[are_small], [pairs[~are_small]], working_clock()
    with ThreadExecutor(space.settings.thread_count) as executor:
        for batch, solved in executor.in_batches(space.solve_small, len(small), small.__getitem__, _THREAD_BATCHES):
            outcomes, finished = solved
            unfinished.append(small[batch][~finished])
            yield np.asarray(outcomes[finished])
            if working_clock() - began > LONG_RUN:
                prefer_native()
    if len(rest := np.concatenate(unfinished)):
        yield from _solve_in_processes(space, rest)


def _split_by_work(pairs: Ints, work: Any, count: int) -> list[Ints]:
    """Cut the pairs into `count` consecutive batches of about equal work."""
    return np.split(pairs, balanced_cuts(work, count)[1:-1])


def _interleaved(pairs: Ints, count: int) -> list[Ints]:
    """Cut the pairs into at most `count` batches, each of which takes every count-th pair."""
    return [pairs[first::count] for first in range(min(count, len(pairs)))]


def _solve_part(part: tuple[Ints, MetricSpace[Any]]) -> Any:
    """Solve the first pairs of a batch, given with the part of the collection that they need."""
    pairs, space = part
    return space.solve_batch(pairs, seconds=_BATCH_SECONDS, tries_small=False)


def _solve_in_processes(space: MetricSpace[Any], pairs: Ints) -> Outcomes:
    """Solve pairs in as many processes as the work and the memory justify, the longest first."""
    work = space.work(pairs)
    order = np.argsort(-np.round(np.log2(work)), kind="stable")  # the rounding keeps neighbouring pairs together
    pairs, work = pairs[order], work[order]
    is_worth_it = may_start_processes() and work.sum() >= _WORTH_PROCESSES
    workers = min(space.settings.thread_count, len(pairs) // 2) if is_worth_it else 1
    if workers > 1:
        largest = pairs[np.argsort(-work)[:_PAIRS_MEASURED]].tolist()
        workers = min(workers, int(available_bytes() // max(space.bytes_for(i, j) for i, j in largest)))
    batches = deque(_split_by_work(pairs, work, min(math.ceil(work.sum() / _BATCH_WORK), len(pairs))))

    def supply(count: int) -> list[tuple[Ints, MetricSpace[Any]]]:
        if len(batches) <= 6 * (workers - 1):
            executor.queued_per_worker = 1  # or a helper could be left with several batches at the end
        taken = [batches.popleft() for _ in range(min(count, len(batches)))]
        return [(batch, space.restricted_to(batch) if workers > 1 else space) for batch in taken]

    with ProcessExecutor(workers) if workers > 1 else Executor() as executor:
        for (batch, _), outcomes, _ in executor.stream(_solve_part, supply):
            if len(outcomes) < len(batch):
                batches.appendleft(batch[len(outcomes) :])
            yield outcomes


def _solve_on_spark(space: MetricSpace[Any], pairs: Ints, settings: Settings, cutoff: float = math.inf) -> Outcomes:
    """Solve whole pairs as Spark tasks, in several jobs, so that what is finished can be saved between them."""
    work = space.work(pairs)
    with executor_for(settings, space.restricted_to(pairs)) as executor:
        jobs = min(math.ceil(work.sum() / (10 * _BATCH_WORK * executor.width)), math.ceil(len(pairs) / executor.width))
        for chosen in _split_by_work(np.arange(len(pairs)), work, jobs):
            # With the longest pairs first in each task, the tasks end together.
            waiting = pairs[chosen[np.argsort(-work[chosen], kind="stable")]]
            while batches := _interleaved(waiting, executor.width):
                solved = executor.map(MetricSpace.solve_batch, batches, cutoff, _TASK_SECONDS)
                waiting = np.concatenate([batch[len(done) :] for batch, done in zip(batches, solved, strict=True)])
                yield np.concatenate(solved)


def round_size(space: MetricSpace[Any], settings: Settings) -> int:
    """Return how many pairs a nearest-neighbour search should solve before it tightens its cutoff."""
    if settings.engine == "spark":
        return _SPARK_ROUND
    if settings.engine == "gpu":
        return GPU_ROUND
    # Pairs that take microseconds gain nothing by threads, and lose the cutoff that each gives the next.
    return settings.thread_count if space.has_slow_pairs else 1


def solve_round(space: MetricSpace[Any], settings: Settings, threads: Executor, pairs: Ints, cutoff: float) -> Any:
    """Return the outcomes of one round of a search, from the engine that the settings name, or from `threads`."""
    if settings.engine == "spark":
        return np.concatenate(list(_solve_on_spark(space, pairs, settings, cutoff)))
    on_gpu: list[Any] = []
    if settings.engine == "gpu":
        left: list[Ints] = []
        on_gpu += solve_on_gpu(space, pairs, left, cutoff)
        pairs = np.concatenate(left)
    is_long = len(pairs) > 1 and space.are_quick(pairs)
    pieces = _interleaved(pairs, settings.thread_count) if is_long else list(pairs[:, None])
    return np.concatenate(on_gpu + threads.map(space.solve_batch, pieces, cutoff))


class PairStore(SavedState):
    """The finished pairs of a collection, as files of batches beside `pairs.json`.

    The current run's batches are those that no kept manifest lists as its `files`.
    """

    def __init__(self, settings: Settings, fingerprint: str, notes: list[str]) -> None:
        about = {KEY: settings.reading_version}
        super().__init__(Folder.at(settings.checkpoint), "pairs", FORMAT_VERSION, fingerprint, notes, about=about)
        self._unsaved: list[Any] = []
        self._saved_at = -np.inf
        if self.take_over(settings.resume, lambda record: settings.resume or not record.get("finished")):
            self.publish({})

    def _unfinished(self, current: Record) -> Record | None:
        """Return the manifest under which to keep the current run's batches, or None if none is worth keeping."""
        files = [] if current.get("finished") else self._files()
        return {**current, "files": files} if files else None

    def _vacate(self, current: Record | None) -> None:
        """Remove the current run's batches, and start a manifest for this run."""
        for name in self._files():
            self.folder.remove(name)
        self.publish({})

    def _files(self) -> list[str]:
        """Return the names of the current run's batches."""
        others = {name for record in self.kept().values() for name in record.get("files", ())}
        return [name for name in self.folder.names() if _BATCH.fullmatch(name) and name not in others]

    def load(self, strict: bool) -> Any:
        """Return the saved outcomes. A damaged batch is an error if `strict`, and is otherwise solved again."""
        batches = [np.zeros(0, _STORED)]
        for name in self._files():
            try:
                batches.append(self.folder.read_arrays(name)["pairs"])
            except InputError:
                if strict:
                    raise
                self.folder.remove(name)
        return require_fields(np.concatenate(batches), OUTCOME)

    def add(self, outcomes: Any) -> None:
        """Queue finished outcomes, and write the queue if the last write was at least a second ago."""
        if len(outcomes):
            self._unsaved.append(require_fields(outcomes, _STORED))
        if working_clock() - self._saved_at >= _SECONDS_BETWEEN_SAVES:
            self.flush()

    def flush(self) -> None:
        """Write the queued outcomes as one batch. If that fails they stay queued for the next write."""
        name = f"pairs-{uuid.uuid4().hex}.npz"
        if self._unsaved and self.attempt(
            lambda: self.folder.write_arrays(name, {"pairs": np.concatenate(self._unsaved)})
        ):
            self._unsaved = []
        self._saved_at = working_clock()

    def finish(self) -> None:
        """Mark the run as finished. Its pairs stay for a tighter tolerance, but any other run may replace them."""
        self.attempt(lambda: self.publish({"finished": True}))


class BoundsMatrix:
    """Bounds on a matrix of distances, which close as pairs are solved.

    The rows are the first `rows` graphs of the space. The columns are the same graphs if there are no others, and
    otherwise all the others.

    lower, upper, gap, status: the best that is known of each entry.
    mirrors: whether each pair is solved in one direction only, which gives the other.
    wanted, done: the entries that need solving, and those that need no more.
    iterations, resumed: the iterations of this run, and the number of pairs that came from a checkpoint.
    """

    def __init__(self, space: MetricSpace[Any], rows: int) -> None:
        self.space = space
        self.square = rows == len(space.members)
        self._first_column = 0 if self.square else rows
        shape = rows, len(space.members) - self._first_column
        require_memory(100 * shape[0] * shape[1], f"a {shape[0]:,} × {shape[1]:,} matrix", "split the collection")
        self.lower = np.zeros(shape)
        self.upper, self.gap = np.full(shape, np.inf), np.full(shape, np.inf)
        self.mirrors = self.square and space.is_reversible
        self.wanted = np.triu(np.ones(shape, bool), 1) if self.mirrors else np.ones(shape, bool)
        self.done = ~self.wanted
        if self.mirrors:
            np.fill_diagonal(self.upper, 0)
        self.status = np.zeros(shape, np.int8)
        self.iterations = self.resumed = 0

    @property
    def is_past_within(self) -> Any:
        """Which entries are proved to be past the distance that the caller cares about."""
        return self.lower > self.space.within

    def pairs(self, entries: Any) -> Ints:
        """Return the pairs of graphs behind a mask of entries."""
        return np.argwhere(entries) + np.array([0, self._first_column])

    def missed(self) -> Any:
        """Return which pairs ended short of the tolerance. One that is past `within`, in both directions, has not."""
        is_past = self.is_past_within
        if self.mirrors:
            is_past = is_past & is_past.T
        return self.wanted & self.done & (self.gap > self.space.settings.tol) & ~is_past

    def record(self, outcomes: Any, done: Any) -> None:
        """Tighten the bounds by these outcomes. `done` marks those that need no more work."""
        cells = outcomes["i"], outcomes["j"] - self._first_column
        np.maximum.at(self.lower, cells, outcomes["lower"])
        np.minimum.at(self.upper, cells, outcomes["upper"])
        if self.mirrors:
            lower, upper = self.space.reversed_bounds(outcomes)
            np.maximum.at(self.lower, cells[::-1], lower)
            np.minimum.at(self.upper, cells[::-1], upper)
            cells = np.minimum(*cells), np.maximum(*cells)
        np.minimum.at(self.gap, cells, outcomes["gap"])
        np.logical_or.at(self.done, cells, done)
        self.status[cells[0][done], cells[1][done]] = outcomes["status"][done]

    def take_saved(self, outcomes: Any) -> None:
        """Take over a checkpoint's outcomes. One that missed the tolerance is retried only if it may run longer."""
        settings = self.space.settings
        outcomes = trustworthy_pairs(outcomes, self.space, self.mirrors)
        done = (outcomes["gap"] <= settings.tol) | (outcomes["lower"] > self.space.within)
        is_late = outcomes["seconds"] >= (np.inf if settings.time_limit is None else settings.time_limit)
        for spent, status in (
            (self.space.is_out_of_iterations(outcomes), Status.ITERATION_LIMIT),
            (is_late, Status.TIME_LIMIT),
        ):
            outcomes["status"][~done & spent] = STATUSES.index(status)
            done = done | spent
        self.record(outcomes, done)
        self.resumed = int((self.done & self.wanted).sum())

    def fill(self, run: Run, store: PairStore | None) -> bool:
        """Solve the pairs that are not yet done. Return False if the run was stopped first."""
        progress: Any = run.settings.progress
        pairs = self.pairs(~self.done)
        total = int(self.wanted.sum())
        finished = total - len(pairs)
        if not len(pairs):
            return True
        if self.mirrors:
            pairs = self.space.in_easier_direction(pairs)
        try:
            with closing(solve_pairs(self.space, pairs, run.settings)) as batches:
                for outcomes in batches:
                    done = outcomes["status"] != INTERRUPTED_CODE
                    if store is not None:
                        store.add(outcomes[done])
                    self.record(outcomes, done)
                    self.iterations += int(outcomes["iterations"].sum())
                    finished += int(done.sum())
                    if progress is not None:
                        progress(finished, total)
                    if not done.all() or (finished < total and run.must_stop()):
                        return False
        except KeyboardInterrupt:
            return False
        finally:
            if store is not None:
                store.flush()
        return True
