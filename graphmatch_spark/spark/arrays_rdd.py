"""The arrays of an array executor in the `rdd` layout: persisted RDDs of slabs, with a job for each step.

Each task is sent all the arrays that it reads, and holds them in its own memory.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

from pyspark import StorageLevel

from ..runtime.array_executor import Appended, PartRows
from .executor import finish_task
from .frames import frame_of_parts
from .jobs import LOST_BLOCKS, run_job
from .keyed import Rdd, materialised, release
from .replicas import ArrayRef, PickledValue, ReplicaReader, ReplicasInSlabs, Slab, shapes_for_arrays, slabs_of
from .session import session


class _Report(NamedTuple):
    """A small `value` that the task for one `part` sends to the driver."""

    part: int
    value: Any


def _stem_of(name: str) -> str:
    """Return the part of an array's name that identifies the step that made it."""
    return name.rpartition("-")[0]


def _is_wanted(names: set[str], item: Slab | _Report) -> bool:
    return isinstance(item, Slab) and item.name in names


def _work(task: Any, number: int, pairs: Iterable[tuple[None, Slab]]) -> Iterator[Any]:
    """Run a task on the arrays whose slabs it was sent."""
    yield from task(number, ReplicasInSlabs(slab for _, slab in pairs))
    finish_task()


def _reports_in(items: Iterable[Slab | _Report]) -> Iterator[_Report]:
    return (item for item in items if isinstance(item, _Report))


def _parts_of_task(cuts: Sequence[int], tasks: int, task: int) -> Iterator[tuple[int, int, int]]:
    """Return the number, first row and end of each part that falls to this task."""
    return ((part, *rows) for part, rows in enumerate(pairwise(cuts)) if part % tasks == task)


def _map(
    stem: str, packed: PickledValue, cuts: list[int], tasks: int, task: int, store: ReplicaReader
) -> Iterator[Slab | _Report]:
    """Run a step on this task's parts. Yield the slabs of the new arrays, and report each part's other outcomes."""
    step, arguments = packed.opened(store)
    for part, first, last in _parts_of_task(cuts, tasks, task):
        outcomes = list(step(first, last, *arguments))
        for position, outcome in enumerate(outcomes):
            if isinstance(outcome, Appended):
                yield from slabs_of(f"{stem}-{position}.{part}", 0, outcome.values)
            elif isinstance(outcome, PartRows):
                yield from slabs_of(f"{stem}-{position}", first * outcome.values[:1].nbytes, outcome.values)
        yield _Report(part, shapes_for_arrays(outcomes))


def _once(stem: str, packed: PickledValue, task: int, store: ReplicaReader) -> Iterator[Slab | _Report]:
    """Run a step on whole arrays. Yield the slabs of the new large arrays, and report the rest of its outcome."""
    step, arguments = packed.opened(store)
    data, new = store.published(step(*arguments), stem)
    for name, array in new.items():
        yield from slabs_of(name, 0, array)
    yield _Report(task, data)


def _gather(name: str, part: int, arrays: Iterable[Any]) -> Iterator[Slab | _Report]:
    """Yield a partition's arrays as the slabs of one piece, and a report with its size in bytes."""
    offset = 0
    for array in arrays:
        yield from slabs_of(f"{name}.{part}", offset, array)
        offset += array.nbytes
    yield _Report(part, offset)


def _columns(packed: PickledValue, cuts: list[int], tasks: int, task: int, store: ReplicaReader) -> Iterator[Any]:
    """Return the columns that a step makes for each of this task's parts."""
    step, arguments = packed.opened(store)
    return (step(first, last, *arguments) for _, first, last in _parts_of_task(cuts, tasks, task))


def _with_value(
    build: Callable[[Any, int], Any], packed: PickledValue, key: int, store: ReplicaReader
) -> list[tuple[int, Any]]:
    return [(key, build(packed.opened(store), key))]


class ArraysInRdds:
    """Each step's new arrays as one RDD. A step that is cut into parts has so many `tasks`."""

    def __init__(self, context: Any, tasks: int) -> None:
        self._context, self._count = context, tasks
        # What each step made, by its stem.
        self._made: dict[str, Rdd] = {}

    def slabs(self, reads: Sequence[ArrayRef]) -> Rdd:
        """Return an RDD of all the slabs of these arrays."""
        names = {name for stored in reads for name in stored.pieces or (stored.name,)}
        made = [self._made[stem] for stem in sorted({_stem_of(stored.name) for stored in reads})]
        slabs: Rdd = self._context.union(made or [self._context.parallelize([], 1)]).filter(partial(_is_wanted, names))
        return slabs

    def _tasks(self, task: Any, reads: list[ArrayRef], count: int) -> Rdd:
        """Return a lazy RDD of `count` tasks, each of which is sent every slab of the arrays in `reads`."""
        pairs = self._context.parallelize([None] * count, count).cartesian(self.slabs(reads).coalesce(1))
        tasks: Rdd = pairs.mapPartitionsWithIndex(partial(_work, task))
        return tasks

    def _compute(self, stem: str, rdd: Rdd) -> list[Any]:
        """Compute and persist an RDD, and return the values of its reports in the order of their parts."""
        self._made[stem] = rdd.persist(StorageLevel.MEMORY_AND_DISK_DESER).setName(stem)
        rdd.localCheckpoint()
        reports = run_job(rdd.mapPartitions(_reports_in).collect, LOST_BLOCKS)
        return [value for _, value in sorted(reports, key=lambda report: report.part)]

    def keep_only(self, names: set[str]) -> None:
        """Release the RDDs that have none of the arrays with these names."""
        release([self._made.pop(unused) for unused in self._made.keys() - set(map(_stem_of, names))], [])

    def map(self, stem: str, packed: PickledValue, cuts: list[int]) -> list[Any]:
        """Run a step on each part, and return the parts' `shapes_for_arrays`."""
        return self._compute(
            stem, self._tasks(partial(_map, stem, packed, cuts, self._count), packed.reads, self._count)
        )

    def once(self, stem: str, packed: PickledValue) -> bytes:
        """Run a step in one task, and return its outcome, pickled with references."""
        data: bytes = self._compute(stem, self._tasks(partial(_once, stem, packed), packed.reads, 1))[0]
        return data

    def gather(self, name: str, arrays: Rdd) -> list[int]:
        """Store each partition's byte arrays as one piece of the array `name`, and return the pieces' sizes."""
        return self._compute(_stem_of(name), arrays.mapPartitionsWithIndex(partial(_gather, name)))

    def frame(self, packed: PickledValue, cuts: list[int], schema: str) -> Any:
        """Return a DataFrame of the columns that a step makes for each part."""
        parts = self._tasks(partial(_columns, packed, cuts, self._count), packed.reads, self._count)
        return frame_of_parts(session(), materialised(parts), schema)

    def built(self, packed: PickledValue, build: Callable[[Any, int], Any], count: int) -> Rdd:
        """Return an RDD of the records `(key, build(value, key))`, each in the partition with its key's number."""
        return self._tasks(partial(_with_value, build, packed), packed.reads, count)
