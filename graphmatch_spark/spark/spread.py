"""Steps on long arrays, as jobs on executors. How the arrays get to the tasks is for each layout to say."""

import weakref
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import count, pairwise
from typing import Any, NamedTuple

import numpy as np

from ..core.run import Run
from ..core.spread import Appended, Rows, Spread, Step, Value
from .executors import cores_of
from .frames import frame_of_parts, rows_as_arrays
from .jobs import described, result_bytes
from .replicas import Copies, Replica, Slab, Stored, dumped, loaded, slabs_of

# Light steps on so many rows take one core about as long as their jobs would take to start.
ROWS_FOR_ONE_TASK = 1_500_000


class Told(NamedTuple):
    """For the driver."""

    part: int
    value: Any


class _Share(NamedTuple):
    """What a part has made of a new array."""

    is_appended: bool
    dtype: Any
    shape: tuple[int, ...]


# What one of a job's tasks does, from its number and the arrays.
Task = Callable[[int, Copies], Iterable[Slab | Told]]


class Packed(NamedTuple):
    """A value with stand-ins, and the arrays that they stand for."""

    data: bytes
    reads: list[Stored]

    def opened(self, copies: Copies) -> Any:
        return loaded(self.data, copies.array)


def _own_parts(cuts: Sequence[int], tasks: int, task: int) -> Iterator[tuple[int, int, int]]:
    return ((part, *rows) for part, rows in enumerate(pairwise(cuts)) if part % tasks == task)


def _map(stem: str, packed: Packed, cuts: list[int], tasks: int, task: int, copies: Copies) -> Iterator[Slab | Told]:
    step, arguments = packed.opened(copies)
    for part, first, last in _own_parts(cuts, tasks, task):
        outcomes = list(step(first, last, *arguments))
        for place, outcome in enumerate(outcomes):
            if isinstance(outcome, Appended):
                yield from slabs_of(f"{stem}-{place}.{part}", 0, outcome.values)
            elif isinstance(outcome, Rows):
                yield from slabs_of(f"{stem}-{place}", first * outcome.values[:1].nbytes, outcome.values)
            if isinstance(outcome, Appended | Rows):
                outcomes[place] = _Share(isinstance(outcome, Appended), outcome.values.dtype, outcome.values.shape)
        yield Told(part, outcomes)


def _once(stem: str, packed: Packed, task: int, copies: Copies) -> Iterator[Slab | Told]:
    step, arguments = packed.opened(copies)
    data, new = copies.published(step(*arguments), stem)
    for slabs in new:
        yield from slabs
    yield Told(task, data)


def _gather(stem: str, part: int, arrays: Iterable[Any]) -> Iterator[Slab | Told]:
    offset = 0
    for array in arrays:
        yield from slabs_of(f"{stem}.{part}", offset, array)
        offset += array.nbytes
    yield Told(part, offset)


def _columns(packed: Packed, cuts: list[int], tasks: int, task: int, copies: Copies) -> Iterator[Any]:
    step, arguments = packed.opened(copies)
    return (step(first, last, *arguments) for _, first, last in _own_parts(cuts, tasks, task))


def _same(value: Value) -> Value:
    return value


def _some_bytes(array: Any, start: int, length: int) -> bytes:
    return bytes(array.reshape(-1).view(np.uint8)[start : start + length])


class RemoteSpread(Spread, ABC):
    """Every task can read every array."""

    is_local = False

    def __init__(self, context: Any, run: Run) -> None:
        super().__init__(run, run.settings.partitions or context.defaultParallelism)
        self.context = context
        # The executors' when it began. `cores` is its number of tasks.
        self.cluster_cores = cores_of(context)
        self._stems = (f"array-{number}" for number in count())
        self._replicas = weakref.WeakValueDictionary[str, Replica]()
        # Arrays whose stand-ins are gone, for the next job to remove.
        self._spent: list[Stored] = []

    @abstractmethod
    def _run(self, stem: str, task: Task, reads: list[Stored], alone: bool = False) -> list[Told]:
        """Run `cores` tasks, or the first `alone`, and keep their slabs, whose names begin with `stem`."""

    @abstractmethod
    def _run_on(self, stem: str, rdd: Any, task: Callable[[int, Iterable[Any]], Iterable[Slab | Told]]) -> list[Told]:
        """The same for a task on each partition of an RDD."""

    @abstractmethod
    def _kept(self, task: Callable[[int, Copies], Iterable[Any]], reads: list[Stored]) -> Any:
        """An RDD of what `cores` tasks give, which Spark has stored."""

    @abstractmethod
    def close(self) -> None: ...

    def _replica(self, stored: Stored) -> Any:
        if not stored.nbytes:
            return np.zeros(stored.shape, stored.dtype)
        if (replica := self._replicas.get(stored.name)) is None:
            replica = self._replicas[stored.name] = Replica(stored)
            weakref.finalize(replica, self._spent.append, stored).atexit = False
        return replica

    def _take_spent(self) -> list[Stored]:
        return [self._spent.pop() for _ in range(len(self._spent))]

    def packed(self, value: Any) -> Packed:
        reads: dict[str, Stored] = {}

        def identify(own: Any) -> Stored | None:
            return reads.setdefault(own.stored.name, own.stored) if type(own) is Replica else None

        return Packed(dumped(value, identify), list(reads.values()))

    def _job(self, step: Callable[..., Any]) -> Any:
        return described(self.context, getattr(step, "func", step).__name__.replace("_", " ").strip())

    def map(self, step: Step, cuts: Any, *arguments: Any) -> tuple[Any, ...]:
        stem, packed = next(self._stems), self.packed((step, arguments))
        with self._job(step):
            told = self._run(stem, partial(_map, stem, packed, list(map(int, cuts)), self.cores), packed.reads)

        def joined(name: str, shares: tuple[Any, ...]) -> Any:
            if not isinstance(first := shares[0], _Share):
                return list(shares)
            shape = sum(share.shape[0] for share in shares), *first.shape[1:]
            pieces = (f"{name}.{part}" for part, share in enumerate(shares) if share.is_appended and share.shape[0])
            return self._replica(Stored(name, first.dtype, shape, tuple(pieces)))

        by_place = zip(*(value for _, value in sorted(told, key=lambda one: one.part)), strict=True)
        return tuple(joined(f"{stem}-{place}", shares) for place, shares in enumerate(by_place))

    def once(self, step: Callable[..., Value], *arguments: Any) -> Value:
        stem, packed = next(self._stems), self.packed((step, arguments))
        with self._job(step):
            (told,) = self._run(stem, partial(_once, stem, packed), packed.reads, alone=True)
        outcome: Value = loaded(told.value, self._replica)
        return outcome

    def awaited(self, step: Callable[..., Value], *arguments: Any) -> Value:
        return self.once(step, *arguments)

    def light(self, steps: Callable[..., Value], rows: int, *arguments: Any) -> Value:
        return self.once(steps, *arguments, self) if rows <= ROWS_FOR_ONE_TASK else steps(*arguments, self)

    def share(self, value: Value) -> Value:
        return self.once(_same, value)

    def fetch(self, value: Value) -> Value:
        length = result_bytes(self.context)
        arrays = {}
        data, reads = self.packed(value)
        for stored in reads:
            whole, replica = bytearray(), self._replica(stored)
            while len(whole) < stored.nbytes:
                whole += self.once(_some_bytes, replica, len(whole), length)
            arrays[stored.name] = np.frombuffer(whole, stored.dtype).reshape(stored.shape)
        fetched: Value = loaded(data, lambda stored: arrays[stored.name])
        return fetched

    def gathered(self, frame: Any, dtype: Any) -> Any:
        """A DataFrame's rows in any order, as an array of this structured type, with a field for each column."""
        stem, dtype = f"{next(self._stems)}-0", np.dtype(dtype)
        with described(self.context, "reading"):
            told = sorted(self._run_on(stem, rows_as_arrays(frame, dtype), partial(_gather, stem)))
        rows = sum(size for _, size in told) // dtype.itemsize
        return self._replica(Stored(stem, dtype, (rows,), tuple(f"{stem}.{part}" for part, size in told if size)))

    def frame(self, step: Callable[..., Any], cuts: Any, schema: str, *arguments: Any) -> Any:
        """A DataFrame that outlives this. `step` gives an array for each column, on a part's rows."""
        packed = self.packed((step, arguments))
        with self._job(step):
            parts = self._kept(partial(_columns, packed, list(map(int, cuts)), self.cores), packed.reads)
        return frame_of_parts(parts, schema)
