"""What all our jobs share: their names in Spark's UI, what they may send and bring back, and checks on executors."""

import pickle
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from ..core.errors import EngineError
from ..core.storage.folder import Folder
from .failures import explained, require_running
from .settings import is_encrypted

_DESCRIPTION = "spark.job.description"


@contextmanager
def described(context: Any, description: str) -> Iterator[None]:
    """Name this thread's jobs in Spark's UI, and then give the caller's description back."""
    before = context.getLocalProperty(_DESCRIPTION)
    context.setLocalProperty(_DESCRIPTION, f"graphmatch, {description}")
    try:
        yield
    finally:
        with suppress(AttributeError):  # the session may have been stopped
            context.setLocalProperty(_DESCRIPTION, before)


def byte_count(size: str) -> int:
    """Of a size as Spark's settings have it, such as 512m or 1GB. Spark has checked it."""
    digits = size.strip().lower().rstrip("b")
    unit = "kmgtp".find(digits[-1]) + 1
    return int(digits[:-1] if unit else digits) << 10 * unit


def result_bytes(context: Any) -> int:
    """How much one job may safely bring to the driver."""
    given = context.getConf().get("spark.driver.maxResultSize", "1g")
    limit = byte_count(given)
    return int(min(limit // 2, 1 << 27) if limit else 1 << 27)


def on_every_core(context: Any, probe: Any) -> list[Any]:
    tasks = max(context.defaultParallelism, 2)
    with explained(), described(context, "checking the executors"):
        return list(context.parallelize(range(tasks), tasks).map(probe).collect())


class _Pickled:
    """It unpickles as the value."""

    def __init__(self, value: Any) -> None:
        self._data = pickle.dumps(value, 5)

    def __reduce__(self) -> tuple[Any, ...]:
        return pickle.loads, (self._data,)


def broadcast(context: Any, value: Any) -> Any:
    """Under encryption PySpark's stream takes only bytes, and not the buffers that a long array pickles as."""
    return context.broadcast(_Pickled(value) if is_encrypted(context) else value)


def require_shared(context: Any, folder: Folder) -> None:
    require_running(context)
    marker = f".shared-{uuid.uuid4().hex}"
    folder.write(marker, b"")
    try:
        if not all(on_every_core(context, lambda _: marker in folder.names())):
            raise EngineError(
                f"the executors cannot see {folder.location}: use a shared mount, or a URI such as hdfs://"
            )
    finally:
        folder.remove(marker)
