"""The rdd layout of long arrays: persisted RDDs of slabs, by PySpark's public API alone.

Each task is sent all the arrays that it reads, and holds them in its own memory.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any

from py4j.protocol import Py4JError
from pyspark import StorageLevel
from pyspark.errors import PySparkException

from ..core.run import Run
from .failures import LOSS, attempted
from .keyed import Rdd, stored_for_good
from .replicas import Copies, CopiesInMemory, Slab, Stored
from .spread import Packed, RemoteSpread, Task, Told
from .workers import settle_worker


def _stem_of(name: str) -> str:
    return name.rpartition("-")[0]


def _wanted(names: set[str], item: Slab | Told) -> bool:
    return isinstance(item, Slab) and item.name in names


def _work(task: Any, number: int, pairs: Iterable[tuple[None, Slab]]) -> Iterator[Any]:
    yield from task(number, CopiesInMemory(slab for _, slab in pairs))
    settle_worker()


def _told(items: Iterable[Slab | Told]) -> Iterator[Told]:
    return (item for item in items if isinstance(item, Told))


def _with_value(build: Callable[[Any, int], Any], packed: Packed, key: int, copies: Copies) -> list[tuple[int, Any]]:
    return [(key, build(packed.opened(copies), key))]


class RddSpread(RemoteSpread):
    layout = "rdd"

    def __init__(self, context: Any, run: Run) -> None:
        super().__init__(context, run)
        # What each job made, by its stem.
        self._made: dict[str, Rdd] = {}

    def _tasks(self, task: Any, reads: list[Stored], count: int) -> Rdd:
        names = {name for stored in reads for name in stored.pieces or (stored.name,)}
        made = [self._made[stem] for stem in sorted({_stem_of(stored.name) for stored in reads})]
        slabs = self.context.union(made or [self.context.parallelize([], 1)]).filter(partial(_wanted, names))
        pairs = self.context.parallelize([None] * count, count).cartesian(slabs.coalesce(1))
        tasks: Rdd = pairs.mapPartitionsWithIndex(partial(_work, task))
        return tasks

    def _stored(self, stem: str, rdd: Rdd) -> list[Told]:
        self._take_spent()
        for unused in self._made.keys() - set(map(_stem_of, self._replicas)):
            self._made.pop(unused).unpersist()
        self._made[stem] = rdd.persist(StorageLevel.MEMORY_AND_DISK_DESER).setName(stem)
        rdd.localCheckpoint()
        return attempted(rdd.mapPartitions(_told).collect, LOSS)

    def _run(self, stem: str, task: Task, reads: list[Stored], alone: bool = False) -> list[Told]:
        return self._stored(stem, self._tasks(task, reads, 1 if alone else self.cores))

    def _run_on(self, stem: str, rdd: Any, task: Callable[[int, Iterable[Any]], Iterable[Slab | Told]]) -> list[Told]:
        return self._stored(_stem_of(stem), rdd.mapPartitionsWithIndex(task))

    def _kept(self, task: Callable[[int, Copies], Iterable[Any]], reads: list[Stored]) -> Any:
        return stored_for_good(self._tasks(task, reads, self.cores))

    def built(self, value: Any, build: Callable[[Any, int], Any], count: int) -> Rdd:
        """Records of `build(value, key)`, each in the partition of its key."""
        packed = self.packed(value)
        return self._tasks(partial(_with_value, build, packed), packed.reads, count)

    def close(self) -> None:
        with suppress(Py4JError, PySparkException, AttributeError, OSError):  # the session may be gone already
            while self._made:
                self._made.popitem()[1].unpersist()
