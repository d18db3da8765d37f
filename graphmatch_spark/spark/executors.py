"""Which executors a session has, and waiting for those that are still to come."""

import logging
import math
import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from py4j.protocol import Py4JError

from ..core.errors import CannotPlace
from .failures import explained, require_running
from .jobs import described
from .settings import is_elastic, is_local, setting

WAIT_SECONDS = 30.0
# Dynamic allocation asks for more executors once tasks have waited for a second.
_BACKLOG_SECONDS = 3.0
# A cluster that was full is not waited for again until this much later.
_FULL_SECONDS = 600.0
_log = logging.getLogger(__name__)
# For each application in which a wait has been in vain: when that was, and the cores that it had.
_shortfalls: dict[str, tuple[float, int]] = {}


class Executor(NamedTuple):
    id: str
    host: str
    cores: int


def executors_of(context: Any) -> list[Executor]:
    """Not those that are being decommissioned or removed, since they get no more tasks."""
    require_running(context)
    try:
        spark, found = context._jsc.sc(), []
        known = spark.statusStore().executorList(True).iterator()
        while known.hasNext():
            summary = known.next()
            name = summary.id()
            if is_local(context) or (name != "driver" and spark.schedulerBackend().isExecutorActive(name)):
                found.append(Executor(name, summary.hostPort().rpartition(":")[0], summary.totalCores()))
    except Py4JError as error:
        raise CannotPlace(f"this Spark does not list its executors ({str(error).splitlines()[0]})") from None
    return sorted(found)


def cores_of(context: Any) -> int:
    try:
        return int(context.defaultParallelism) if is_local(context) else sum(one.cores for one in executors_of(context))
    except CannotPlace:
        return int(context.defaultParallelism)


def _cores_asked(context: Any, useful: Callable[[], float]) -> float:
    def number(key: str, default: float = 0) -> float:
        return float(setting(context, f"spark.{key}") or default)

    each, is_standalone = number("executor.cores", 1), context.master.startswith(("spark:", "local-cluster"))
    most = number("cores.max", math.inf) if is_standalone else math.inf
    most = most // each * each if most < math.inf else most
    if not is_elastic(context):
        return (most if most < math.inf else 0) if is_standalone else each * number("executor.instances")
    least = each * max(number(f"dynamicAllocation.{key}Executors") for key in ("min", "initial"))
    return min(max(least, math.ceil(useful()), 1), each * number("dynamicAllocation.maxExecutors", math.inf), most)


def _pause(until: float, _: Any) -> None:
    time.sleep(min(max(until - time.time(), 0), _BACKLOG_SECONDS))


def gather_executors(context: Any, useful: Callable[[], float] = int, former: int = 0) -> None:
    """Wait for the cores that the settings ask for, or that a run had before, since blocks stay where they are put.

    Dynamic allocation is shown a backlog of tasks, for as many cores as are `useful`.
    """
    if is_local(context):
        return
    application, deadline = context.applicationId, time.monotonic() + WAIT_SECONDS
    wanted = max(_cores_asked(context, useful), former)
    since, granted = _shortfalls.get(application, (-math.inf, 0))
    if time.monotonic() - since < _FULL_SECONDS:
        wanted = min(wanted, granted)
    while (cores := cores_of(context)) < wanted and (left := deadline - time.monotonic()) > 0:
        if is_elastic(context):
            with explained(), described(context, "asking for executors"):
                tasks = context.parallelize(range(int(wanted)), int(wanted))
                tasks.foreach(partial(_pause, time.time() + min(left, 3 * _BACKLOG_SECONDS)))
        else:
            time.sleep(0.2)
    if cores < wanted:
        _log.warning(f"after {WAIT_SECONDS:g} s the executors have {cores} of {wanted:g} cores, and the run goes ahead")
        _shortfalls[application] = time.monotonic(), max(cores, 1)
    elif cores > granted > 0:
        _shortfalls[application] = since, cores
