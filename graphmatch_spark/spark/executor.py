"""The executors that run each piece of work as a Spark task, and the clean-up that ends every task of this package."""

import gc
import sys
import time
import zipimport
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import pyspark

from ..runtime.executor import Executor, Outcome
from .frames import cores_of_session, map_numbers
from .jobs import broadcast, job_errors, result_bytes, run_job
from .readiness import prepared, ready_session
from .session import any_session

# Whether a worker reads each zip's index again before every task. Spark 3.5 does, and 4.3 does not.
_REREADS_ARCHIVES = tuple(map(int, pyspark.__version__.split(".")[:2])) < (4, 3)
# A full collection takes about a tenth of a second. At this interval it costs little, and still frees what is large.
_SECONDS_BETWEEN_COLLECTIONS = 5.0
# Python freezes a few hundred objects itself. More are the user's, and must stay frozen.
_FEW_OBJECTS = 1000
_FULL_COLLECTION = 2

_collected_at = [time.monotonic()]


def _thaw(phase: str, about: dict[str, Any]) -> None:
    """Unfreeze all objects after the next full collection. This is a callback for the garbage collector, and removes
    itself.
    """
    if phase == "stop" and about["generation"] == _FULL_COLLECTION:
        gc.unfreeze()
        gc.callbacks.remove(_thaw)


def finish_task() -> None:
    """Make the worker's clean-up after this task cheap. Call it at the end of a task.

    A worker collects garbage after every task, so the old objects are frozen for that one collection. Some versions of
    Spark also have each zip importer read its archive's index again before every task, so that is skipped once. Neither
    change lasts into the next task, which may be the user's.
    """
    for importer in sys.path_importer_cache.values() if _REREADS_ARCHIVES else ():
        if isinstance(importer, zipimport.zipimporter):
            vars(importer)["invalidate_caches"] = partial(delattr, importer, "invalidate_caches")
    if _thaw not in gc.callbacks and gc.get_freeze_count() < _FEW_OBJECTS:
        is_due = time.monotonic() - _collected_at[0] > _SECONDS_BETWEEN_COLLECTIONS
        gc.collect(_FULL_COLLECTION if is_due else _FULL_COLLECTION - 1)
        _collected_at[0] = time.monotonic() if is_due else _collected_at[0]
        gc.freeze()
        gc.callbacks.append(_thaw)


def then_finish_task(records: Iterable[Any]) -> Iterator[Any]:
    """Yield the records and then call `finish_task`, for a pipeline that ends in one of PySpark's own operators."""
    yield from records
    finish_task()


def _task(work: Callable[..., Any], shared: Any, arguments: Any, piece: Any) -> Any:
    """Do one piece of work in a Python worker, from the broadcast values."""
    outcome = work(*shared.value, piece, *arguments.value)
    finish_task()
    return outcome


class SparkExecutor(Executor):
    """Runs each call of `map` as one Spark job. The shared input is broadcast once."""

    def __init__(self, master: str | None, partitions: int | None, *shared: Any) -> None:
        self._context = ready_session(master).sparkContext
        self._partitions = partitions
        self._broadcast = broadcast(self._context, shared)
        self.result_bytes = result_bytes(self._context)

    @property
    def workers(self) -> int:  # type: ignore[override]
        """The partitions that were asked for, or else the cluster's cores at present, since executors come and go."""
        return self._partitions or int(self._context.defaultParallelism)

    @property
    def width(self) -> int:
        return self._partitions or 2 * self.workers

    def map(self, work: Callable[..., Outcome], pieces: Sequence[Any], *arguments: Any) -> list[Outcome]:
        sent = broadcast(self._context, arguments)
        try:
            task = partial(_task, work, self._broadcast, sent)
            return list(run_job(self._context.parallelize(pieces, len(pieces)).map(task).collect))
        finally:
            with suppress(*job_errors()):
                sent.destroy()

    def close(self) -> None:
        self._broadcast.destroy()


def _numbered_task(work: Callable[..., Any], shared: Any, pieces: Sequence[Any], arguments: Any, k: int) -> Any:
    return work(*shared, pieces[k], *arguments)


class ConnectExecutor(Executor):
    """Runs each call of `map` as one query on Spark Connect. That has no broadcasts, so each sends the shared input."""

    def __init__(self, master: str | None, partitions: int | None, *shared: Any) -> None:
        super().__init__(*shared)
        self._spark = prepared(any_session(master))
        self.workers = partitions or 2 * cores_of_session(self._spark)
        self.result_bytes = result_bytes(None)

    def map(self, work: Callable[..., Outcome], pieces: Sequence[Any], *arguments: Any) -> list[Outcome]:
        return map_numbers(self._spark, partial(_numbered_task, work, self._shared, pieces, arguments), len(pieces))
