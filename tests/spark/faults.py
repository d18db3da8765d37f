"""Failures to inject into a run. This module is sent to the executors by value."""

import os
import re
import signal
import time
from contextlib import contextmanager, suppress
from unittest.mock import patch

import psutil

from graphmatch_spark.spark.stage import Stage


@contextmanager
def stages():
    """Yield the list of the barrier stages that are started."""
    started, start = [], Stage.__init__

    def noting(stage, *arguments):
        start(stage, *arguments)
        started.append(stage)

    with patch.object(Stage, "__init__", noting):
        yield started


@contextmanager
def at_iteration(number, fault):
    """Yield a progress function that has the last worker call `fault` once, at its certificate for this iteration."""
    done = []

    def progress(now):
        if now.iteration == number and not done:
            done.append(True)
            started[-1].call(lambda worker: worker.rank == worker.count - 1 and fault())

    with stages() as started:
        yield progress
    assert done


def causes_in(notes):
    """Return why a run of four iterations went on from a checkpoint. Which is the last one depends on their speed."""
    return [re.fullmatch("(.*); the run went on from iteration [123]", note)[1] for note in notes]


def _executor():
    return next(parent for parent in psutil.Process().parents() if parent.name() == "java")


def kill_own_executor():
    _executor().kill()
    time.sleep(60)


def kill_own_process():
    os._exit(1)


def executor_processes(context):
    """The process ids of the executors that take tasks, by a job that keeps each busy for a moment."""
    return sorted(set(context.parallelize(range(2), 2).map(lambda _: time.sleep(0.5) or _executor().pid).collect()))


def signal_processes(ids, sent=signal.SIGKILL):
    for process in ids:
        with suppress(psutil.NoSuchProcess):
            psutil.Process(process).send_signal(sent)


def active_executors(context):
    """The ids of those that are neither leaving nor gone, from Spark's internal classes."""
    spark = context._jsc.sc()
    known = spark.statusStore().executorList(True)
    ids = (known.apply(place).id() for place in range(known.size()))
    return [name for name in ids if name != "driver" and spark.schedulerBackend().isExecutorActive(name)]


def await_executors(context, count):
    deadline = time.monotonic() + 120
    while len(found := active_executors(context)) != count:
        assert time.monotonic() < deadline, found
        time.sleep(0.2)
