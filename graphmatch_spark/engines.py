"""Choosing the executor for a run's independent pieces of work."""

from typing import Any

from .runtime.executor import Executor, ThreadExecutor
from .runtime.options import Settings


def executor_for(settings: Settings, *shared: Any) -> Executor:
    """Return an executor on Spark if the settings ask for that engine, and otherwise one on this process's threads.

    A GPU is used by one thread at a time.
    """
    if settings.engine == "spark":
        from .spark.executor import ConnectExecutor, SparkExecutor
        from .spark.session import uses_connect

        kind = ConnectExecutor if uses_connect(settings.master) else SparkExecutor
        return kind(settings.master, settings.partitions, *shared)
    return ThreadExecutor(1 if settings.engine == "gpu" else settings.thread_count, *shared)
