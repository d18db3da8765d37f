"""The `rdd` layout: a run's state as named RDDs with one block in each partition, by PySpark's public API alone.

This is the design of "Massively Distributed Graph Distances" (Moharrer et al.), with a block of arrays in each record.
Block k has the key k, and all the RDDs are partitioned alike, so joining two of them shuffles nothing. Each new state
is checkpointed on the executors and replaces the last, which keeps lineage and storage bounded. Large records are
stored as several slabs, which Spark moves faster.
"""

import math
import operator
import pickle
import re
import weakref
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext, suppress
from copy import copy, deepcopy
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
from pyspark import RDD, AccumulatorParam, StorageLevel

from .executor import finish_task, then_finish_task
from .jobs import LOST_BLOCKS, broadcast, job_description, run_job, session_errors
from .settings import is_encrypted, temporarily

_SLAB_BYTES = 1 << 19

KeyedRecord = tuple[int, Any]

# PySpark broadcasts a closure of a megabyte by itself, and leaves its file on the driver. A job has several functions.
_LARGEST_FUNCTION = 1 << 17
# The most blocks that one sends to in a shuffle. A further hop costs a stage, which outweighs this many small records.
_MOST_ADDRESSEES = 32

Rdd = RDD[Any]
# What each block reports, by its key.
OutcomesByKey = dict[int, Any]
MergeOutcomes = Callable[[OutcomesByKey, OutcomesByKey], OutcomesByKey]


class _RecordHead(NamedTuple):
    """A pickled value without its large arrays, and their sizes in bytes. The records with their bytes follow it."""

    frame: bytes
    sizes: list[int]


def _pickle_apart(value: Any) -> tuple[bytes, list[memoryview]]:
    """Return a value pickled without its large arrays, and the bytes of those."""
    large_arrays = []

    def is_short(buffer: pickle.PickleBuffer) -> bool:
        if len(raw := buffer.raw()) > _SLAB_BYTES:
            large_arrays.append(raw)
        return len(raw) <= _SLAB_BYTES

    return pickle.dumps(value, 5, buffer_callback=is_short), large_arrays


def in_slabs(records: Iterable[KeyedRecord]) -> Iterator[KeyedRecord]:
    """Replace each record that has large arrays by a head and slabs under the same key. Other records stay as they are.

    Spark moves records of a megabyte three times as fast as those of a hundred.
    """
    for key, value in records:
        frame, large_arrays = _pickle_apart(value)
        yield key, _RecordHead(frame, list(map(len, large_arrays))) if large_arrays else value
        for raw in large_arrays:
            yield from ((key, bytes(raw[start : start + _SLAB_BYTES])) for start in range(0, len(raw), _SLAB_BYTES))


def from_slabs(records: Iterable[KeyedRecord]) -> Iterator[KeyedRecord]:
    """Put together the records that `in_slabs` has cut."""
    records = iter(records)
    for key, value in records:
        buffers = [np.empty(size, np.uint8) for size in value.sizes] if isinstance(value, _RecordHead) else []
        for buffer in buffers:
            filled = 0
            while filled < len(buffer):
                slab = np.frombuffer(next(records)[1], np.uint8)
                buffer[filled : filled + len(slab)] = slab
                filled += len(slab)
        yield key, pickle.loads(value.frame, buffers=buffers) if buffers else value


class BlockRecord(NamedTuple):
    """A block's record: its `state`, and the `outcome` that the step which made it reports to the driver."""

    state: Any
    outcome: Any = None


class _BroadcastFunction:
    """A function that travels as a broadcast variable instead of in each task's closure."""

    def __init__(self, broadcast: Any) -> None:
        self._broadcast = broadcast

    def __call__(self, *arguments: Any) -> Any:
        return self._broadcast.value(*arguments)


class _MergeByKey(AccumulatorParam):
    """An accumulator that merges dictionaries, so that a task that runs twice counts once."""

    def zero(self, value: dict[Any, Any]) -> dict[Any, Any]:
        return {}

    def addInPlace(self, value1: dict[Any, Any], value2: dict[Any, Any]) -> dict[Any, Any]:
        value1.update(value2)
        return value1


def _report_outcome(reports: Any, version: int, record: tuple[int, BlockRecord]) -> tuple[int, BlockRecord]:
    """Send a record's outcome to the driver through the accumulator, and pass the record on."""
    reports.add({(version, record[0]): record[1].outcome})
    return record


def _build_record(build: Callable[..., Any], shared: Any, record: tuple[int, None]) -> tuple[int, Any]:
    return record[0], build(shared.value, record[0])


def _own_value(shared: list[Any], record: tuple[int, None]) -> tuple[int, Any]:
    """Return a copy of the key's broadcast value, which the worker keeps for later tasks."""
    return record[0], deepcopy(shared[record[0]].value)


def _first_record(state: Any, _: None) -> BlockRecord:
    return BlockRecord(copy(state))


def _outcomes_in(records: Iterable[tuple[int, BlockRecord]]) -> Iterator[OutcomesByKey]:
    """Yield one dictionary with the outcomes of a partition's records."""
    yield {key: kept.outcome for key, kept in from_slabs(records)}
    finish_task()


def _finishing_tasks(rdd: Rdd) -> Rdd:
    """Return the RDD with `finish_task` called at the end of each partition.

    Each side of a union or a shuffle has a Python worker of its own, so each needs this.
    """
    return rdd.mapPartitions(then_finish_task, preservesPartitioning=True)


def _address_to_relays(span: int, count: int, sender: int, messages: Iterable[tuple[int, Any]]) -> Iterator[Any]:
    """Address each message to the block that relays it on this hop, and keep its final key with its value.

    The relay's number has the addressee's digits below `span` and the sender's above. If no block has that number, the
    one that is `span` lower is taken.
    """
    for key, value in messages:
        relay = sender % count // span * span + key % span
        yield relay if relay < count else relay - span, (key, value)


def materialised(rdd: Rdd, loss: re.Pattern[str] | None = LOST_BLOCKS) -> Rdd:
    """Compute and persist an RDD, and cut it off from its lineage, so that what it was made from may be released."""
    rdd.persist(StorageLevel.MEMORY_AND_DISK).localCheckpoint()
    run_job(rdd.count, loss)
    return rdd


def release(persisted: list[Rdd], broadcasts: list[Any]) -> None:
    """Unpersist the RDDs and destroy the broadcasts, and empty both lists."""
    with suppress(*session_errors()):
        while persisted:
            persisted.pop().unpersist()
        while broadcasts:
            broadcasts.pop().destroy()


class KeyedRdds:
    """The named RDDs of one run, each with `count` blocks, and the jobs that compute them.

    Blocks are built from `shared`, which is broadcast once. If its arrays are on the executors already,
    `array_executor` is the one that holds them. Everything is released by `close`, or when this object is collected.
    """

    def __init__(self, context: Any, count: int, shared: Any, array_executor: Any = None) -> None:
        self.context, self.count = context, count
        # Each key starts in a partition of its own, since Spark runs a task where most of its shuffled input was made.
        self._keys = context.parallelize([(key, None) for key in range(count)], count).partitionBy(count)
        self._shared = shared if array_executor else broadcast(context, shared)
        self._is_encrypted = is_encrypted(context)
        self._array_executor = array_executor
        self._nothing = context.parallelize([], 1)
        self._named: dict[str, Rdd] = {}
        # Outcomes by the number of a state and the key, as its tasks report them.
        self._reports = context.accumulator({}, _MergeByKey())
        self._versions: dict[str, int] = {}
        # Names whose new states no job has computed yet, with the states that those replace.
        self._replaced: dict[str, list[Rdd]] = {}
        self._shuffles: list[Rdd] = []
        self._unused_broadcasts: list[Any] = []
        self._persisted: list[Rdd] = []
        self._broadcasts = [] if array_executor else [self._shared]
        self.close = weakref.finalize(self, release, self._persisted, self._broadcasts)
        self.close.atexit = False

    def __getitem__(self, name: str) -> Rdd:
        """Return the named RDD as it is persisted, with large arrays cut into slabs."""
        return self._named[name]

    def records(self, name: str) -> Rdd:
        """Return the named RDD with each record put together from its slabs."""
        return _finishing_tasks(self[name].mapPartitions(from_slabs, preservesPartitioning=True))

    def states(self, name: str) -> Rdd:
        """Return the named RDD with only the state of each record."""
        return self.records(name).mapValues(operator.attrgetter("state"))

    def _persist_as(self, name: str, records: Rdd) -> None:
        """Persist the records under this name, cut into slabs."""
        rdd = _finishing_tasks(records.mapPartitions(in_slabs, preservesPartitioning=True))
        # The JVM has only pickled bytes, which at the usual level it would wrap and compress again.
        self._named[name] = rdd.persist(StorageLevel.MEMORY_AND_DISK_DESER).setName(name)
        self._persisted.append(rdd)

    def _release(self, rdd: Rdd) -> None:
        self._persisted.remove(rdd)
        rdd.unpersist()

    def build(self, name: str, build: Callable[[Any, int], Any]) -> None:
        """Persist an RDD of `build(shared, key)` for each key. It keeps its lineage, so Spark can compute it again."""
        if self._array_executor is None:
            self._persist_as(
                name, self._keys.map(partial(_build_record, build, self._shared), preservesPartitioning=True)
            )
        else:  # only a shuffle tells Spark that each is in its key's partition
            self.place(name, self._array_executor.built(self._shared, build, self.count))

    def place(self, name: str, blocks: Any) -> None:
        """Persist a list with a value for each key, or an RDD of (key, value) that is partitioned in any way."""
        if isinstance(blocks, RDD):
            slabs = blocks.mapPartitions(in_slabs).partitionBy(self.count)
            self._persist_as(name, slabs.mapPartitions(from_slabs, preservesPartitioning=True))
        else:
            self._broadcasts += (shared := [broadcast(self.context, block) for block in blocks])
            self._persist_as(name, self._keys.map(partial(_own_value, shared), preservesPartitioning=True))

    def start(self, name: str, state: Any) -> None:
        """Persist an RDD in which every block has a copy of this first state."""
        self._persist_as(name, self._keys.mapValues(partial(_first_record, state)))

    def persist(self, name: str, rdd: Rdd, reporting: bool = True) -> None:
        """Make these `BlockRecord` records the new state under this name. The next job that reads them computes them.

        If `reporting`, that job also sends their outcomes to the driver. Otherwise the outcomes wait in the records.
        """
        self._versions[name] = max(self._versions.values(), default=0) + 1
        if reporting:
            rdd = rdd.map(partial(_report_outcome, self._reports, self._versions[name]), preservesPartitioning=True)
        self._replaced.setdefault(name, []).extend([self[name]] if name in self._named else [])
        self._persist_as(name, rdd)
        self[name].localCheckpoint()

    def keep_only(self, *names: str) -> None:
        """Release all RDDs but those with these names."""
        for name in set(self._named) - set(names):
            self.drop(name)

    def drop(self, name: str) -> None:
        """Release the named RDD, and the earlier states that it was to replace."""
        for rdd in (self._named.pop(name), *self._replaced.pop(name, ())):
            self._release(rdd)

    def _without_spilling(self) -> AbstractContextManager[None]:
        """Return a context in which new joins and reductions never spill, if Spark encrypts its disks.

        PySpark's operators spill in plain text, once a worker has as much memory as was set when they were made.
        """
        return temporarily(self.context, "spark.python.worker.memory", "1024t") if self._is_encrypted else nullcontext()

    def joined(self, records: Rdd, others: Rdd) -> Rdd:
        """Join two RDDs by key, with one partition for each block."""
        with self._without_spilling():
            return _finishing_tasks(records.join(others, self.count))

    def reduced(self, messages: Rdd, plus: Callable[[Any, Any], Any]) -> Rdd:
        """Combine the messages for each key with `plus`, with one partition for each block."""
        with self._without_spilling():
            return _finishing_tasks(_finishing_tasks(messages).reduceByKey(plus, self.count))

    def shuffled(self, messages: Rdd) -> Rdd:
        """Move each message to the partition of its key. The shuffle files are removed after the next job."""
        self._shuffles.append(shuffled := messages.partitionBy(self.count))
        return shuffled

    def delivered(self, messages: Rdd, plus: Callable[[Any, Any], Any]) -> Rdd:
        """Deliver messages between blocks, and combine those for each block with `plus`.

        Among many blocks the messages go by relays, as in a butterfly network: each hop sets one more digit of the
        addressee's key. A block then sends to a few others at each hop, and the records grow as blocks × log(blocks),
        not as blocks². The shuffle files are removed after the next job, where Spark would keep them until it collects
        garbage.
        """
        hops = math.ceil(math.log(self.count, _MOST_ADDRESSEES) - 1e-9)
        base = math.ceil(self.count ** (1 / max(hops, 1)))
        for hop in range(1, hops):
            relayed = messages.mapPartitionsWithIndex(partial(_address_to_relays, base**hop, self.count))
            messages = _finishing_tasks(relayed).partitionBy(self.count).values()
        self._shuffles.append(shuffled := self.reduced(messages, plus))
        return shuffled

    def shipped(self, function: Callable[..., Any]) -> Callable[..., Any]:
        """Return a function fit for a task's closure. A large one is broadcast, for as long as an RDD refers to it."""
        if len(pickle.dumps(function, 5)) <= _LARGEST_FUNCTION:
            return function
        self._broadcasts.append(shared := broadcast(self.context, function))
        weakref.finalize(shipped := _BroadcastFunction(shared), self._unused_broadcasts.append, shared)
        return shipped

    def job(self, description: str, action: Callable[[], Any]) -> Any:
        """Run a Spark action, and then release the states, shuffle files and broadcasts that it has made obsolete."""
        with job_description(self.context, description):
            outcome = run_job(action, LOST_BLOCKS)
        for name in [name for name in self._replaced if self[name].isCheckpointed()]:
            for old in self._replaced.pop(name):
                self._release(old)
        while self._shuffles:
            self._shuffles.pop().cleanShuffleDependencies()
        while self._unused_broadcasts:
            self._broadcasts.remove(shared := self._unused_broadcasts.pop())
            shared.destroy()
        return outcome

    def outcomes(self, description: str, rdd: Rdd, merge: MergeOutcomes | None = None) -> list[Any]:
        """Return the outcomes of these records by key, from one job. With `merge`, executors combine them in a
        tree.
        """
        reports = rdd.mapPartitions(_outcomes_in)
        by_key = self.job(description, lambda: reports.treeReduce(merge) if merge else reports.reduce(operator.or_))
        return [by_key[key] for key in sorted(by_key)]

    def commit(self, description: str) -> dict[str, list[Any]]:
        """Compute all the states that wait for a job, and return their outcomes by name."""
        if not (names := list(self._replaced)):
            return {}
        # A product with nothing stays in the JVM, where any other action would read all the blocks into Python.
        self.job(description, reduce(RDD.union, map(self.__getitem__, names)).cartesian(self._nothing).collect)
        reports, self._reports.value = self._reports.value, {}

        def outcomes_of(name: str) -> list[Any]:
            try:
                return [reports[self._versions[name], key] for key in range(self.count)]
            except KeyError:  # a task that failed after it had persisted its block has not reported
                return self.outcomes(description, self[name])

        return {name: outcomes_of(name) for name in names}
