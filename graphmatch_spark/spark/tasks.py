"""Independent tasks that share one broadcast value."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from py4j.protocol import Py4JError

from .failures import attempted
from .jobs import broadcast, result_bytes
from .session import ready_session
from .workers import settle_worker


def _do(work: Callable[..., Any], shared: Any, args: Any, item: Any) -> Any:
    result = work(shared.value, item, *args.value)
    settle_worker()
    return result


class Tasks:
    def __init__(self, master: str | None, shared: Any) -> None:
        self._context = ready_session(master).sparkContext
        self._shared = broadcast(self._context, shared)
        self.result_bytes = result_bytes(self._context)

    @property
    def cores(self) -> int:
        """At present, since executors may come and go."""
        return int(self._context.defaultParallelism)

    def run(self, work: Callable[..., Any], items: Sequence[Any], *args: Any) -> list[Any]:
        """`work(shared, item, *args)` for each item, as a task of its own."""
        arguments = broadcast(self._context, args)
        try:
            task = partial(_do, work, self._shared, arguments)
            return list(attempted(self._context.parallelize(items, len(items)).map(task).collect))
        finally:
            with suppress(Py4JError):
                arguments.destroy()

    def __enter__(self) -> "Tasks":
        return self

    def __exit__(self, *_: object) -> None:
        self._shared.destroy()
