"""Counting a session's cores, and waiting for executors that are still starting."""

import logging
import math
import os
import socket
import time
from collections.abc import Callable
from functools import partial
from typing import Any

from .jobs import job_description, require_running, translated_errors
from .settings import is_elastic, is_local, setting

_WAIT_SECONDS = 30.0
_PROBE_SECONDS = 0.3
# Dynamic allocation asks for more executors once tasks have waited for a second.
_BACKLOG_SECONDS = 3.0
# A cluster that was full is not waited for again until this much later.
_FULL_SECONDS = 600.0
_log = logging.getLogger(__name__)
# For each application in which a wait has been in vain: when that was, and the cores that it had.
_shortfalls: dict[str, tuple[float, int]] = {}


def known_cores(context: Any) -> int | None:
    """Return the executors' total number of cores, or None if it takes a job to find that out.

    It is Spark's default parallelism, unless that was set by hand, or is the 2 that a smaller cluster reports too.
    """
    require_running(context)
    cores = int(context.defaultParallelism)
    return None if setting(context, "spark.default.parallelism") or (cores <= 2 and not is_local(context)) else cores


def _span(until: float, _: Any) -> tuple[Any, float, float]:
    """Sleep for a moment, but not past the time `until`. Return a name of the executor, and the start and the end."""
    began = time.time()
    time.sleep(min(max(until - began, 0), _PROBE_SECONDS))
    return (socket.gethostname(), os.getppid()), began, time.time()


def cores_of(context: Any) -> int:
    """Return the executors' total number of cores. Where Spark does not say, count the tasks that run at once."""
    if (cores := known_cores(context)) is not None:
        return cores
    tasks = max(int(context.defaultParallelism), 2)
    with translated_errors(), job_description(context, "counting the cores"):
        spans = (
            context.parallelize(range(tasks), tasks).map(partial(_span, time.time() + 10 * _PROBE_SECONDS)).collect()
        )
    at_once: dict[Any, int] = {}
    for executor, moment, _ in spans:
        running = sum(other == executor and began <= moment <= ended for other, began, ended in spans)
        at_once[executor] = max(at_once.get(executor, 0), running)
    return sum(at_once.values()) * _cores_of_a_task(context)


def _cores_of_a_task(context: Any) -> int:
    return math.ceil(float(setting(context, "spark.task.cpus", "1")))


def tasks_for(context: Any, cores: int) -> int:
    """Return how many tasks can run at once on so many of the session's cores."""
    of_task = _cores_of_a_task(context)
    of_executor = cores if is_local(context) else int(setting(context, "spark.executor.cores", str(cores)))
    return max(cores // of_executor * (of_executor // of_task), 1)


def _cores_asked(context: Any, useful: Callable[[], float]) -> float:
    """Return the number of cores that the session's settings ask for, or 0 if they name none.

    Under dynamic allocation this is `useful()`, kept between the settings' minimum and maximum.
    """

    def number(key: str, default: float = 0) -> float:
        return float(setting(context, f"spark.{key}") or default)

    cores_each, is_standalone = number("executor.cores", 1), context.master.startswith(("spark:", "local-cluster"))
    most_cores = number("cores.max", math.inf) if is_standalone else math.inf
    most_cores = most_cores // cores_each * cores_each if most_cores < math.inf else most_cores
    if not is_elastic(context):
        return (
            (most_cores if most_cores < math.inf else 0) if is_standalone else cores_each * number("executor.instances")
        )
    least_cores = cores_each * max(number(f"dynamicAllocation.{key}Executors") for key in ("min", "initial"))
    return min(
        max(least_cores, math.ceil(useful()), 1),
        cores_each * number("dynamicAllocation.maxExecutors", math.inf),
        most_cores,
    )


def _pause(until: float, _: Any) -> None:
    """Sleep for a few seconds, but not past the time `until`. Tasks that queue behind this one form a backlog."""
    time.sleep(min(max(until - time.time(), 0), _BACKLOG_SECONDS))


def wait_for_executors(context: Any, useful: Callable[[], float] = int, former: int = 0) -> int:
    """Wait until the cluster has the cores that the settings ask for, and return how many it has.

    Blocks stay where they are first put, so later cores would be idle.

    `former` is the number of cores that the run had before it was interrupted, which are waited for too. Under dynamic
    allocation, `useful()` is the number of cores that the run can use, and idle tasks are submitted so that Spark asks
    for them. After `_WAIT_SECONDS` the run goes ahead with a warning, and later runs do not wait for the missing cores
    for a while.
    """
    if is_local(context):
        return cores_of(context)
    application, deadline = context.applicationId, time.monotonic() + _WAIT_SECONDS
    wanted = max(_cores_asked(context, useful), former)
    since, granted = _shortfalls.get(application, (-math.inf, 0))
    if time.monotonic() - since < _FULL_SECONDS:
        wanted = min(wanted, granted)
    while (cores := cores_of(context)) < wanted and (left := deadline - time.monotonic()) > 0:
        if is_elastic(context):
            with translated_errors(), job_description(context, "asking for executors"):
                tasks = context.parallelize(range(int(wanted)), int(wanted))
                tasks.foreach(partial(_pause, time.time() + min(left, 3 * _BACKLOG_SECONDS)))
        else:
            time.sleep(0.2)
    if cores < wanted:
        _log.warning(
            f"after {_WAIT_SECONDS:g} s the executors have {cores} of {wanted:g} cores, and the run goes ahead"
        )
        _shortfalls[application] = time.monotonic(), max(cores, 1)
    elif cores > granted > 0:
        _shortfalls[application] = since, cores
    return cores
