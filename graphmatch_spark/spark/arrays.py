"""The array executor for Spark: steps on large arrays run on the executors, and the arrays stay there.

The driver has only stand-ins for them. Arrays are read into RDDs, since reading takes Spark's own jobs. In the resident
layout they then move into a barrier stage, from `start_stage` until `end_stage`. No job can run in between.
"""

import weakref
from collections.abc import Callable
from contextlib import nullcontext
from itertools import count
from typing import Any

import numpy as np

from ..runtime.array_executor import ArrayExecutor, Step, Value
from ..runtime.run import Run
from .arrays_rdd import ArraysInRdds
from .arrays_resident import ArraysInStage
from .frames import rows_as_arrays
from .jobs import job_description, result_bytes
from .keyed import Rdd
from .layouts import Cluster
from .replicas import ArrayRef, PickledValue, PieceShape, Replica, dump_with_refs, load_with_refs

# Light steps on so many rows take one core about as long as their jobs would take to start.
ROWS_FOR_ONE_TASK = 1_500_000


def _identity(value: Value) -> Value:
    return value


def _byte_range(array: Any, start: int, length: int) -> bytes:
    return bytes(array.reshape(-1).view(np.uint8)[start : start + length])


class SparkArrayExecutor(ArrayExecutor):
    """An array executor whose steps run on a `cluster`. Every task can read every array.

    staged: the arrays in the barrier stage, while that runs.
    """

    is_local = False

    def __init__(self, cluster: Cluster, run: Run) -> None:
        super().__init__(run, run.settings.partitions or max(cluster.cores, cluster.context.defaultParallelism))
        self.cluster, self.context = cluster, cluster.context
        self.layout = "resident" if cluster.is_resident else "rdd"
        self.staged: ArraysInStage | None = None
        self._in_rdds = ArraysInRdds(self.context, self.cores)
        self._stems = (f"array-{number}" for number in count())
        self._replicas = weakref.WeakValueDictionary[str, Replica]()

    def start_stage(self) -> None:
        """In the resident layout, move the arrays into a barrier stage."""
        if self.layout == "resident":
            arrays = [replica.stored for replica in self._replicas.values()]
            self.staged = ArraysInStage(self.cluster, arrays, self._in_rdds.slabs(arrays))
            self._in_rdds.keep_only(set())

    def end_stage(self) -> None:
        """End the barrier stage, if there is one. Its arrays are gone then, and its DataFrames can be read."""
        if self.staged is not None:
            self.staged.stage.finish()

    def close(self) -> None:
        """Release all arrays on the executors."""
        if self.staged is not None:
            self.staged.stage.close()
        self._in_rdds.keep_only(set())

    @property
    def _arrays(self) -> ArraysInRdds | ArraysInStage:
        """Where the arrays are. Those whose stand-ins have been collected are released first."""
        arrays = self.staged or self._in_rdds
        arrays.keep_only(set(self._replicas))
        return arrays

    def _replica(self, stored: ArrayRef) -> Any:
        """Return the one stand-in for a stored array, or a real array if it is empty."""
        if not stored.nbytes:
            return np.zeros(stored.shape, stored.dtype)
        return self._replicas.setdefault(stored.name, Replica(stored))

    def packed(self, value: Any) -> PickledValue:
        """Pickle a value for the tasks, and list the stored arrays that it refers to."""
        reads: dict[str, ArrayRef] = {}

        def identify(item: Any) -> ArrayRef | None:
            return reads.setdefault(item.stored.name, item.stored) if type(item) is Replica else None

        return PickledValue(dump_with_refs(value, identify), list(reads.values()))

    def _labelled(self, step: Callable[..., Any]) -> Any:
        """Return a context in which jobs are labelled with the step's name."""
        name = getattr(step, "func", step).__name__.replace("_", " ").strip()
        return nullcontext() if self.staged else job_description(self.context, name)

    def map(self, step: Step, cuts: Any, *arguments: Any) -> tuple[Any, ...]:
        """Run a step on each part. New arrays come back as stand-ins."""
        stem = next(self._stems)
        with self._labelled(step):
            by_part = self._arrays.map(stem, self.packed((step, arguments)), list(map(int, cuts)))

        def joined(name: str, shares: tuple[Any, ...]) -> Any:
            if not isinstance(first := shares[0], PieceShape):
                return list(shares)
            shape = sum(share.shape[0] for share in shares), *first.shape[1:]
            pieces = (f"{name}.{part}" for part, share in enumerate(shares) if share.is_appended and share.shape[0])
            return self._replica(ArrayRef(name, first.dtype, shape, tuple(pieces)))

        return tuple(joined(f"{stem}-{position}", shares) for position, shares in enumerate(zip(*by_part, strict=True)))

    def once(self, step: Callable[..., Value], *arguments: Any) -> Value:
        """Run a step in one task. The large arrays in its outcome come back as stand-ins."""
        with self._labelled(step):
            data = self._arrays.once(next(self._stems), self.packed((step, arguments)))
        outcome: Value = load_with_refs(data, self._replica)
        return outcome

    def awaited(self, step: Callable[..., Value], *arguments: Any) -> Value:
        return self.once(step, *arguments)

    def light(self, steps: Callable[..., Value], rows: int, *arguments: Any) -> Value:
        """Run cheap steps all in one task, if there are few `rows` and each step would be a job."""
        is_worth_jobs = self.staged is not None or rows > ROWS_FOR_ONE_TASK
        return steps(*arguments, self) if is_worth_jobs else self.once(steps, *arguments, self)

    def share(self, value: Value) -> Value:
        """Send a value's large arrays to the executors, and return it with stand-ins for them."""
        return self.once(_identity, value)

    def fetch(self, value: Value) -> Value:
        """Return a value with real arrays for its stand-ins, which are fetched in pieces under Spark's limit on
        results.
        """
        length = result_bytes(self.context)
        arrays = {}
        data, reads = self.packed(value)
        for stored in reads:
            whole, replica = bytearray(), self._replica(stored)
            while len(whole) < stored.nbytes:
                whole += self.once(_byte_range, replica, len(whole), length)
            arrays[stored.name] = np.frombuffer(whole, stored.dtype).reshape(stored.shape)
        fetched: Value = load_with_refs(data, lambda stored: arrays[stored.name])
        return fetched

    def gathered(self, frame: Any, dtype: Any) -> Any:
        """Store a DataFrame's rows, in any order, as an array of this structured type, and return its stand-in.

        The type has a field for each column. This must come before `start_stage`.
        """
        assert self.staged is None
        name, dtype = f"{next(self._stems)}-0", np.dtype(dtype)
        with job_description(self.context, "reading"):
            sizes = self._in_rdds.gather(name, rows_as_arrays(frame, dtype))
        pieces = tuple(f"{name}.{part}" for part, size in enumerate(sizes) if size)
        return self._replica(ArrayRef(name, dtype, (sum(sizes) // dtype.itemsize,), pieces))

    def frame(self, step: Callable[..., Any], cuts: Any, schema: str, *arguments: Any) -> Any:
        """Return a DataFrame that outlives this executor. `step` returns one part's rows, as an array a column."""
        with self._labelled(step):
            return self._arrays.frame(self.packed((step, arguments)), list(map(int, cuts)), schema)

    def built(self, value: Any, build: Callable[[Any, int], Any], count: int) -> Rdd:
        """Return an RDD of the records `(key, build(value, key))`, in the rdd layout."""
        return self._in_rdds.built(self.packed(value), build, count)
