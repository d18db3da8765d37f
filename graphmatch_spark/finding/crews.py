"""Where the rounds of a search run: on this process's threads, or on Spark's executors."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from .branches import Explorer, Orders, Report
from .links import Target
from .state import Plan

# `Explorer.sweep` or `Explorer.probe`.
Work = Callable[[Explorer, Any, Orders], Report]


class Threads:
    """A step takes a few nanoseconds. Rounds double in length, and the short ones are not worth a thread."""

    first_steps = 200_000
    shared_steps = 1_000_000
    most_steps = 12_800_000

    def __init__(self, plan: Plan, target: Target, threads: int) -> None:
        self._problem = plan, target
        self._threads = threads
        self._explorers = [Explorer(plan, target)]
        self._pool: ThreadPoolExecutor | None = None

    def hands(self, steps: int) -> int:
        return self._threads if steps >= self.shared_steps else 1

    def longer(self, steps: int) -> int:
        return min(2 * steps, self.most_steps)

    def run(self, work: Work, items: Sequence[Any], orders: Orders) -> list[Report]:
        if len(items) == 1:
            return [work(self._explorers[0], items[0], orders)]
        self._pool = self._pool or ThreadPoolExecutor(self._threads)
        self._explorers += [Explorer(*self._problem) for _ in range(len(self._explorers), len(items))]
        return list(self._pool.map(work, self._explorers, items, [orders] * len(items)))

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown()


def _in_a_task(problem: tuple[Plan, Target], item: Any, work: Work, orders: Orders) -> Report:
    return work(Explorer(*problem), item, orders)


class Executors(Threads):
    """The driver only lists the first choices. Each executor gets both graphs once."""

    first_steps = 0
    shared_steps = 100_000_000
    most_steps = 400_000_000

    def __init__(self, plan: Plan, target: Target, master: str | None, partitions: int | None) -> None:
        from ..spark.tasks import Tasks

        super().__init__(plan, target, 1)
        self._tasks = Tasks(master, self._problem)
        self._partitions = partitions

    def hands(self, steps: int) -> int:
        return (self._partitions or self._tasks.cores) if steps else 1

    def longer(self, steps: int) -> int:
        return max(super().longer(steps), self.shared_steps)

    def run(self, work: Work, items: Sequence[Any], orders: Orders) -> list[Report]:
        return self._tasks.run(_in_a_task, items, work, orders) if orders.steps else super().run(work, items, orders)

    def close(self) -> None:
        self._tasks.__exit__()
