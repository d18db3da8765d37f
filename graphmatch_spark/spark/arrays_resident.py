"""The arrays of an array executor in the `resident` layout: in the memory of every worker of a barrier stage.

A worker runs its parts of a step on its threads, and sends their pieces of the new arrays to all the others.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property, partial
from itertools import count
from typing import Any

import numpy as np

from ..numerics import offsets
from ..runtime.array_executor import Appended, PartRows
from ..runtime.executor import map_on_threads
from .frames import frame_of_records, pickled_columns
from .keyed import Rdd
from .layouts import Cluster
from .replicas import ArrayRef, PickledValue, ReplicasByName, ReplicasInSlabs, Slab, bytes_of, shapes_for_arrays
from .session import session
from .worker import Worker


def opened(worker: Worker, packed: PickledValue) -> Any:
    """Unpickle a value with the worker's arrays in it."""
    return packed.opened(ReplicasByName(worker.state["arrays"]))


def _from_all(worker: Worker, own: list[Any]) -> list[Any]:
    """Send these values to every other worker, and return them with all of theirs."""
    return [*own, *worker.exchange(lambda _: own)]


def _load(worker: Worker, arrays: list[ArrayRef]) -> None:
    """Connect the workers, and give each of them these arrays, whose slabs are the stage's input."""
    worker.connect()
    slabs = ReplicasInSlabs(_from_all(worker, worker.inputs))
    worker.inputs.clear()
    worker.state["arrays"] = {stored.name: bytes_of(slabs.array(stored)) for stored in arrays}


def _keeping_only(worker: Worker, names: set[str], work: Callable[..., Any], *arguments: Any) -> Any:
    """Drop the arrays that do not have these names, and run a command."""
    arrays = worker.state["arrays"]
    for name in arrays.keys() - names:
        del arrays[name]
    return work(worker, *arguments)


def _on_own_parts(worker: Worker, packed: PickledValue, cuts: list[int], shares: list[int]) -> list[tuple[int, Any]]:
    """Return the numbers of this worker's parts, which start at `shares[rank]`, with a step's outcomes on them."""
    step, arguments = opened(worker, packed)
    parts = range(shares[worker.rank], shares[worker.rank + 1])
    return map_on_threads(lambda k: (k, step(cuts[k], cuts[k + 1], *arguments)), parts, worker.threads)


def _map(worker: Worker, stem: str, packed: PickledValue, cuts: list[int], shares: list[int]) -> list[Any]:
    own = _on_own_parts(worker, packed, cuts, shares)
    pieces = [
        (position, part, bytes_of(outcome.values))
        for part, outcomes in own
        for position, outcome in enumerate(outcomes)
        if isinstance(outcome, Appended | PartRows)
    ]
    pieces = sorted(_from_all(worker, pieces), key=lambda piece: piece[:2])
    for position in {piece[0] for piece in pieces}:
        worker.state["arrays"][f"{stem}-{position}"] = np.concatenate(
            [data for at, _, data in pieces if at == position]
        )
    return [shapes_for_arrays(outcomes) for _, outcomes in own]


def _once(worker: Worker, stem: str, packed: PickledValue) -> bytes:
    data, new = b"", dict[str, Any]()
    if worker.rank == 0:
        store = ReplicasByName(worker.state["arrays"])
        step, arguments = packed.opened(store)
        data, new = store.published(step(*arguments), stem)
    worker.state["arrays"].update(_from_all(worker, [(name, bytes_of(array)) for name, array in new.items()]))
    return data


def _table_records(table: int, parts: Iterable[Any], tasks: int) -> Iterator[tuple[int, tuple[int, bytes]]]:
    """Yield a table's records, which take the partitions of the stage's output in turn."""
    records = (record for columns in parts for record in pickled_columns(columns))
    return ((k % tasks, (table, record)) for k, record in enumerate(records))


def _add_table(worker: Worker, table: int, tasks: int, parts: Callable[[Worker], Iterable[Any]]) -> None:
    worker.outputs.append(_table_records(table, list(parts(worker)), tasks))


def _columns(packed: PickledValue, cuts: list[int], shares: list[int], worker: Worker) -> list[Any]:
    return [columns for _, columns in _on_own_parts(worker, packed, cuts, shares)]


def _spread_out(slabs: Iterable[Slab]) -> Iterator[tuple[int, Slab]]:
    return enumerate(slabs)


class ArraysInStage:
    """The arrays of a `stage`, which starts with these `arrays`, from an RDD of their `slabs`.

    Its methods are those of `ArraysInRdds`.
    """

    def __init__(self, cluster: Cluster, arrays: Sequence[ArrayRef], slabs: Rdd) -> None:
        self.stage = cluster.stage("solving", slabs.mapPartitions(_spread_out) if arrays else None)
        self._tables, self._names = count(), set[str]()
        try:
            self.stage.call(_load, list(arrays))
        except BaseException:
            self.stage.close()
            raise

    def keep_only(self, names: set[str]) -> None:
        self._names = names

    def _call(self, work: Callable[..., Any], *arguments: Any) -> list[Any]:
        return self.stage.call(_keeping_only, self._names, work, *arguments)

    def _shares(self, cuts: list[int]) -> list[int]:
        """Return each worker's first part, and then the number of parts. A worker's share follows its threads."""
        threads = offsets(np.array(self.stage.threads))
        return list(map(int, threads * (len(cuts) - 1) // threads[-1]))

    def map(self, stem: str, packed: PickledValue, cuts: list[int]) -> list[Any]:
        return [part for parts in self._call(_map, stem, packed, cuts, self._shares(cuts)) for part in parts]

    def once(self, stem: str, packed: PickledValue) -> bytes:
        data: bytes = self._call(_once, stem, packed)[0]
        return data

    @cached_property
    def _records(self) -> Any:
        """All the tables' records. They pass through Python once, when the first table is read."""
        return session().createDataFrame(self.stage.output, "table int, part binary").localCheckpoint(eager=False)

    def table(self, parts: Callable[[Worker], Iterable[Any]], schema: str) -> Any:
        """Return a DataFrame, for after the stage, of the lists of columns that `parts` gives on each worker."""
        self._call(_add_table, table := next(self._tables), self.stage.tasks, parts)
        return frame_of_records(self._records.where(f"table = {table}").select("part"), schema)

    def frame(self, packed: PickledValue, cuts: list[int], schema: str) -> Any:
        return self.table(partial(_columns, packed, cuts, self._shares(cuts)), schema)
