"""Blocks that stay on their executors for a whole run: placing them, running jobs on them, and clearing them away."""

import pickle
import re
import threading
import time
import uuid
import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import nullcontext, suppress
from functools import partial
from typing import Any, cast

from py4j.protocol import Py4JError
from pyspark import TaskContext, cloudpickle
from pyspark.errors import PySparkException

from ..core.errors import BlocksLost, CannotPlace, ExecutorLost
from .executors import Executor, executors_of
from .failures import attempted
from .keyed import stored_for_good
from .mail import by_mail
from .placed import Message, Placed, Source, Stage
from .scratch import claim, is_here, remove_run
from .settings import is_elastic, is_local, setting, temporarily

CLEARING = "graphmatch, clearing scratch folders"
_TRIES = 4
_WAIT, _FIRST_WAIT_SECONDS = "spark.locality.wait.process", 10
# Spark deletes a job's broadcast closures only once the JVM has collected their handles.
_JOBS_BETWEEN_CLEANUPS = 64
# Mail costs a stage, and a copy of each message. It pays past so many blocks on an executor.
_BLOCKS_WITHOUT_MAIL = 4
_PASSING = re.compile("Misplaced|FetchFailed|exited unexpectedly|ExecutorLostFailure|Connection reset")


class Misplaced(Exception):
    """A task is on another executor than its block."""


def _at_home(
    stage: bytes, folders: Sequence[str], speculating: bool, block: int, messages: Iterator[Message]
) -> Iterable[Message]:
    if not is_here(folders[block]):
        if speculating and (task := TaskContext.get()) and task.attemptNumber():
            # Probably a speculative twin. Four of those failing would end the job, so it waits to be called off.
            time.sleep(2 ** min(task.attemptNumber() + 1, 5))
        raise Misplaced(block)
    return cast(Stage, pickle.loads(stage))(block, messages)  # only now, since it loads the kernels


def _claim(run: str, block: int, _: Iterator[Message]) -> Iterator[Message]:
    yield Message(block, claim(run))


def _remove(run: str, block: int, _: Iterator[Message]) -> Iterator[Message]:
    yield Message(block, remove_run(run))


def _mark(block: int, _: Iterator[Message]) -> Iterator[Message]:
    yield Message(block, None)


def _clear(context: Any, run: str, marks: list[Any]) -> None:
    # The session may be gone, with the files.
    with suppress(Py4JError, PySparkException, BlocksLost, AttributeError, OSError):
        cleared = set[str]()
        for _ in range(_TRIES):  # since a task that waits long for its executor is run on another
            if len(cleared) < len(executors := executors_of(context)):
                cleared.update(one.header for one in Placed(context, executors).run([partial(_remove, run)]))
        while marks:
            marks.pop().unpersist()


def _in_background(work: Callable[[], None]) -> None:
    """Garbage may be collected in the middle of a call to the JVM, or while the executors are busy for long."""
    with suppress(RuntimeError):  # the interpreter is ending, and Spark will remove its folders
        threading.Thread(target=work, name=CLEARING, daemon=False).start()


class Residence:
    """`folders[k]` is the run's folder on block k's executor. Blocks that share one can read each other's files."""

    def __init__(self, context: Any, executors: Sequence[Executor], blocks: int, incoming_bytes: float) -> None:
        self.context, self.name = context, uuid.uuid4().hex
        self._jobs = 0
        self._blocks, self._incoming_bytes = blocks, incoming_bytes
        self._speculating = setting(context, "spark.speculation") == "true"
        # How long Spark lets a task wait for its executor.
        self._patience = _FIRST_WAIT_SECONDS
        self._marks: list[Any] = []
        self._clear = partial(_clear, context, self.name, self._marks)
        self._finalizer = weakref.finalize(self, _in_background, self._clear)
        self._finalizer.atexit = False
        self._settle_on(executors)

    def close(self) -> None:
        if self._finalizer.detach():
            self._clear()

    def _settle_on(self, executors: Sequence[Executor]) -> None:
        self.homes = [executors[block * len(executors) // self._blocks] for block in range(self._blocks)]
        try:
            incoming = self._incoming_bytes if len(executors) > 1 else 0
            self._placed = Placed(self.context, self.homes, incoming)
            self._one_each = Placed(self.context, list(dict.fromkeys(self.homes)), incoming)
        except Py4JError as error:
            raise CannotPlace(f"this Spark cannot pin tasks ({str(error).splitlines()[0]})") from None
        self.folders = self._claim_folders()
        if is_elastic(self.context):  # dynamic allocation leaves an idle executor alone if it has cached something
            marks = self._one_each.headers(self._at_home(_mark, list(dict.fromkeys(self.folders))))
            self._marks.append(marks.cache())
            self._tried(marks.count)

    def move_to_survivors(self) -> bool:
        """Give the lost executors' blocks to the others, but not their files. False if there are no others."""
        if survivors := sorted(set(self.homes) & set(executors_of(self.context))):
            self._settle_on(survivors)
        return bool(survivors)

    def _claim_folders(self) -> list[str]:
        for _ in range(_TRIES):
            folders = [folder for _, folder, _ in self._tried(partial(self._placed.run, [partial(_claim, self.name)]))]
            if len(set(zip(folders, self.homes, strict=True))) == len(set(folders)) == len(set(self.homes)):
                return folders
            self._require_homes()
            self._patience *= 4
        raise CannotPlace("Spark does not run tasks on the executors that they ask for")

    def _require_homes(self) -> None:
        if not set(self.homes) <= set(executors_of(self.context)):
            raise ExecutorLost("an executor was lost, and its blocks with it")

    def _tried(self, job: Callable[[], Any]) -> Any:
        """Stages must be safe to run again, and so a job that failed for a passing reason is simply repeated."""
        for tries_left in reversed(range(_TRIES)):
            try:
                with (
                    nullcontext() if is_local(self.context) else temporarily(self.context, _WAIT, f"{self._patience}s")
                ):
                    return attempted(job)
            except (Py4JError, PySparkException) as error:
                if not (cause := _PASSING.search(str(error))):
                    raise
                self._require_homes()
                if cause[0] == "Misplaced":
                    self._patience *= 4
                    if not tries_left:
                        raise CannotPlace("Spark keeps running tasks away from their blocks") from None
        raise BlocksLost("the executors' tasks keep failing")

    def _at_home(self, stage: Stage, folders: Sequence[str]) -> Stage:
        return partial(_at_home, cloudpickle.dumps(stage, 5), folders, self._speculating)

    def _run(self, placed: Placed, folders: Sequence[str], stages: Sequence[Stage], source: Source | None) -> Any:
        self._jobs += 1
        if self._jobs % _JOBS_BETWEEN_CLEANUPS == 0:
            self.context._jvm.System.gc()
        return self._tried(partial(placed.run, [self._at_home(stage, folders) for stage in stages], source))

    def run(self, stages: Sequence[Stage], source: Source | None = None) -> list[Message]:
        return list(self._run(self._placed, self.folders, stages, source))

    def run_on_each_executor(self, stages: Sequence[Stage]) -> list[Message]:
        """As if each had one block."""
        return list(self._run(self._one_each, list(dict.fromkeys(self.folders)), stages, None))

    def exchange(self, stages: Sequence[Stage]) -> list[Message]:
        """As `run`, for stages in which any block may send to any other."""
        is_crowded = self._blocks > _BLOCKS_WITHOUT_MAIL * len(set(self.homes))
        return self.run(by_mail(stages, self.folders) if is_crowded else stages)

    def kept(self, stage: Stage) -> Any:
        """The headers of the stage's messages, as an RDD that Spark has stored."""
        return self._tried(lambda: stored_for_good(self._placed.headers(self._at_home(stage, self.folders)), None))
