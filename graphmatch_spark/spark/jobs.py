"""What all Spark jobs share: errors in this package's terms, labels in Spark's UI, size limits and broadcasts.

Importing this module does not import pyspark.
"""

import pickle
import re
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, TypeVar

from ..runtime.errors import BlocksLost, CannotPlace, EngineError, ExecutorLost, InputError
from ..runtime.interrupts import request_stop
from ..runtime.storage.folder import Folder
from .settings import is_encrypted, setting

Outcome = TypeVar("Outcome")

# How a job fails when stored blocks that have no lineage are gone.
LOST_BLOCKS = re.compile(
    "CHECKPOINT_RDD_BLOCK_ID_NOT_FOUND|Checkpoint block|ExecutorLostFailure|FetchFailed|exited unexpectedly"
)
_CANCELLED = re.compile(r"Job \d+ cancelled(?! because SparkContext)|OPERATION_CANCELED")

_DESCRIPTION = "spark.job.description"


def job_errors() -> tuple[type[Exception], ...]:
    """Return what a failed job raises."""
    from pyspark.errors import PySparkException

    try:
        from py4j.protocol import Py4JError
    except ImportError:  # pyspark-client has no JVM
        return (PySparkException,)
    return Py4JError, PySparkException


def session_errors() -> tuple[type[Exception], ...]:
    """Return what any call may raise once the session is gone."""
    return *job_errors(), AttributeError, OSError


def is_cancellation(error: Exception) -> bool:
    """Return whether a job failed because it was cancelled."""
    return _CANCELLED.search(str(error)) is not None


@contextmanager
def translated_errors(loss: re.Pattern[str] | None = None) -> Iterator[None]:
    """Re-raise a failed job's error as the one that its cause would have raised in this process.

    Spark reports only text, so causes are recognised by patterns. A cancelled job acts as Ctrl-C. A failure that
    matches `loss` becomes ExecutorLost. An unknown failure is left as it is.
    """
    try:
        yield
    except job_errors() as error:
        text = str(error)
        if is_cancellation(error):
            request_stop()
            raise KeyboardInterrupt from None
        if refusal := re.search(r"errors\.InputError: (.*)", text):
            raise InputError(refusal[1]) from None
        if lost := re.search(r"errors\.(BlocksLost|CannotPlace): (.*)", text):
            raise (BlocksLost if lost[1] == "BlocksLost" else CannotPlace)(lost[2]) from None
        if re.search("SparkContext (was|has been) shut ?down|stopped SparkContext", text):
            raise BlocksLost("the session was stopped") from None
        if loss and (lost := loss.search(text)):
            raise ExecutorLost(f"an executor was lost, and its part of the result with it: {lost[0]}") from None
        if "MemoryError" in text:
            raise EngineError("Spark ran out of memory: give executors more, or use more partitions") from None
        if "bigger than spark.driver.maxResultSize" in text:
            raise EngineError(
                "more had to come to the driver than spark.driver.maxResultSize allows: raise it"
            ) from None
        raise


def run_job(job: Callable[[], Outcome], loss: re.Pattern[str] | None = None) -> Outcome:
    """Run a job that is safe to repeat, and return its outcome. Errors are translated as by `translated_errors`.

    A cancelled job is treated as Ctrl-C: the run is asked to stop, and the job is run once more so that the run can end
    in a consistent state. Raises BlocksLost if that attempt is cancelled too.
    """
    with translated_errors(loss):
        for _ in range(2):
            try:
                return job()
            except job_errors() as error:
                if not is_cancellation(error):
                    raise
            request_stop()
    raise BlocksLost("the run's jobs are all being cancelled")


def is_connect(spark: Any) -> bool:
    """Return whether a session is one of Spark Connect."""
    return type(spark).__module__.startswith("pyspark.sql.connect.")


def context_of(spark: Any) -> Any:
    """Return a classic session's SparkContext. On Spark Connect there is none, which the functions here accept."""
    return None if is_connect(spark) else spark.sparkContext


def require_running(context: Any) -> None:
    """Raise BlocksLost if the session has been stopped, and what its executors held is therefore gone."""
    try:
        if context is not None:
            context.applicationId  # noqa: B018  (PySpark has no public test, and this fails once it has stopped)
    except AttributeError:
        raise BlocksLost(
            "the Spark session was stopped, and this part of the result was held by its executors: "
            "save results before spark.stop(), or run again, with resume=True if there was a checkpoint"
        ) from None


def describe_jobs(context: Any, description: str) -> None:
    """Label this thread's jobs in Spark's UI."""
    context.setLocalProperty(_DESCRIPTION, f"graphmatch, {description}")


@contextmanager
def job_description(context: Any, description: str) -> Iterator[None]:
    """Label this thread's jobs in Spark's UI, and restore the caller's label afterwards."""
    if context is None:
        yield
        return
    before = context.getLocalProperty(_DESCRIPTION)
    describe_jobs(context, description)
    try:
        yield
    finally:
        with suppress(AttributeError):  # the session may have been stopped
            context.setLocalProperty(_DESCRIPTION, before)


def byte_count(size: str) -> int:
    """Return the bytes in a size from Spark's settings, such as 512m or 1GB. Spark has checked its syntax."""
    digits = size.strip().lower().rstrip("b")
    unit = "kmgtp".find(digits[-1]) + 1
    return int(digits[:-1] if unit else digits) << 10 * unit


def result_bytes(context: Any) -> int:
    """Return how many bytes one job may safely bring to the driver: half of Spark's limit, and at most 128 MiB."""
    limit = 0 if context is None else byte_count(setting(context, "spark.driver.maxResultSize", "1g"))
    return int(min(limit // 2, 1 << 27) if limit else 1 << 27)


def on_every_core(context: Any, probe: Any) -> list[Any]:
    """Run `probe` in as many tasks as there are cores, and return the outcomes. Spark chooses where they run."""
    tasks = max(context.defaultParallelism, 2)
    with translated_errors(), job_description(context, "checking the executors"):
        return list(context.parallelize(range(tasks), tasks).map(probe).collect())


class _Pickled:
    """A value that is pickled in advance as plain bytes, and that unpickles as the value itself."""

    def __init__(self, value: Any) -> None:
        self._data = pickle.dumps(value, 5)

    def __reduce__(self) -> tuple[Any, ...]:
        return pickle.loads, (self._data,)


def broadcast(context: Any, value: Any) -> Any:
    """Broadcast a value, even if Spark encrypts its files.

    Under encryption PySpark's stream takes only bytes, and not the buffers that a large array pickles as.
    """
    return context.broadcast(_Pickled(value) if is_encrypted(context) else value)


def require_shared(context: Any, folder: Folder, everywhere: Callable[[Any], list[Any]] | None = None) -> None:
    """Raise EngineError unless the executors see a marker file that the driver writes to the folder.

    `everywhere` runs a function of one argument on the executors, where a job could not.
    """
    require_running(context)
    marker = f".shared-{uuid.uuid4().hex}"
    folder.write(marker, b"")
    try:
        if not all((everywhere or partial(on_every_core, context))(lambda _: marker in folder.names())):
            raise EngineError(
                f"the executors cannot see {folder.location}: use a shared mount, or a URI such as hdfs://"
            )
    finally:
        folder.remove(marker)
