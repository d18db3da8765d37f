"""Which executors a session has, and making their Python workers quick."""

import gc
import sys
import time
import zipimport
from typing import Any, NamedTuple

from py4j.protocol import Py4JError

from ..core.errors import CannotPlace

_FEW_OBJECTS = 5000


class Executor(NamedTuple):
    id: str
    host: str


def executors_of(context: Any) -> list[Executor]:
    try:
        known = context._jsc.sc().statusStore().executorList(True).iterator()
    except Py4JError as error:
        raise CannotPlace(f"this Spark does not list its executors ({str(error).splitlines()[0]})") from None
    found = []
    while known.hasNext():
        summary = known.next()
        found.append(Executor(summary.id(), summary.hostPort().rpartition(":")[0]))
    return sorted(one for one in found if one.id != "driver" or context._jsc.sc().isLocal())


def awaited_executors(context: Any, wanted: int, seconds: float) -> list[Executor]:
    """Blocks stay where they are first put, so an executor that is still starting is worth a short wait."""
    deadline = time.monotonic() + seconds
    while len(found := executors_of(context)) < wanted and time.monotonic() < deadline:
        time.sleep(0.2)
    return found


def settle_worker() -> None:
    """Call this at the end of a task.

    A worker collects garbage after every task, and would walk all of numba's objects each time. Some versions of
    Spark also have each zip importer read its archive's index again before every task, though no archive changes.
    """
    if len(gc.get_objects()) > _FEW_OBJECTS:
        for importer in sys.path_importer_cache.values():
            if isinstance(importer, zipimport.zipimporter):
                importer.invalidate_caches = lambda: None  # type: ignore[method-assign]
        gc.collect()
        gc.freeze()
