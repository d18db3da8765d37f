"""The Spark engine for where blocks cannot stay on their executors: keyed RDDs whose records carry their arrays.

It takes the same steps, several times more slowly, since every task moves its block between the JVM and Python.
Every RDD here is partitioned alike, so a join is a union within each partition.
"""

import re
import weakref
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from itertools import pairwise
from typing import Any

import numpy as np
from py4j.protocol import Py4JError
from pyspark import RDD, AccumulatorParam, StorageLevel
from pyspark.errors import PySparkException

from ...graphs.stacks import by_node
from ...numerics.arrays import Floats, Ints, ranges
from ...spark.executors import settle_worker
from ...spark.session import explained
from ..blocks import Block, Call, Result, TermBlock, keep_only_best, totalled
from ..build import Plan
from .packing import pack, unpack
from .remote import RemoteBlocks, blocks_for, own_bytes, read_bytes

# Keeps a block's record, and a task's memory, to a few hundred megabytes.
_BYTES_IN_A_BLOCK = 4e8
# Whatever the user asks for, since no record may pass 2 GB.
_LARGEST_BLOCK = 1.5e9
# Changes are replayed by every job until a state is stored; past this many, storing one is cheaper.
_MAX_PENDING = 3
# Spark deletes shuffle files and broadcasts only once the JVM has collected their handles.
_STORES_BETWEEN_CLEANUPS = 16
_LOSS = re.compile(
    "CHECKPOINT_RDD_BLOCK_ID_NOT_FOUND|Checkpoint block|ExecutorLostFailure|FetchFailed|exited unexpectedly"
)

Record = tuple[int, tuple[str, Any]]


class _ByBlock(AccumulatorParam):
    """Results keyed by block, so that a task that runs twice counts once."""

    def zero(self, value: dict[int, Any]) -> dict[int, Any]:
        return {}

    def addInPlace(self, value1: dict[int, Any], value2: dict[int, Any]) -> dict[int, Any]:
        value1.update(value2)
        return value1


@dataclass
class _Side:
    """The variables or the terms. What never changes is an RDD apart, so that it is stored once."""

    fixed: Any
    state: Any = None
    pending: list[Call] = field(default_factory=list)

    @property
    def parts(self) -> list[Any]:
        return [self.fixed] if self.state is None else [self.fixed, self.state]


def _build(plan: Any, cuts: Ints, kind: str, keys: Iterable[tuple[int, None]]) -> Iterator[Record]:
    for key, _ in keys:
        first, last = int(cuts[key]), int(cuts[key + 1])
        if kind == "terms":
            yield key, ("fixed", (pack(plan.value.term_block(first, last)), cuts))
        else:
            block = plan.value.variable_block(first, last)
            routes = {}
            readers = by_node(plan.value.reduced.a.incoming.sums, plan.value.reduced.layers)
            for_rows = np.arange(last - first).repeat(np.diff(readers.starts[first : last + 1]))
            by_blocks = cuts.searchsorted(readers.columns[readers.starts[first] : readers.starts[last]], "right") - 1
            for reader in np.unique(by_blocks):
                routes[int(reader)] = np.unique(for_rows[by_blocks == reader])
            yield key, ("fixed", (pack(block), routes | {key: np.arange(last - first)}))


def _assemble(records: Iterable[Record], pending: list[Call]) -> tuple[int, Any, Any, list[Any]]:
    """A partition's key, its block with all changes made, its routing table, and the messages for it."""
    settle_worker()
    parts: dict[str, list[Any]] = {"fixed": [], "state": [], "message": []}
    for key, (kind, value) in records:  # noqa: B007
        parts[kind].append(value)
    block, routing = parts["fixed"][0]
    block = replace(unpack(block), arrays=parts["state"][0] if parts["state"] else {})
    for work, args in pending:
        work(block, *args)
    return key, block, routing, parts["message"]


def _entries(starts: Ints, rows: Ints) -> Ints:
    return ranges(starts[rows], starts[rows + 1] - starts[rows])


def _send_rows(name: str, pending: list[Call], records: Iterable[Record]) -> Iterator[Record]:
    key, block, routes, _ = _assemble(records, pending)
    for reader, rows in routes.items():
        values = block.arrays[name]
        yield reader, ("message", (key, values if reader == key else values[_entries(block.layout.starts, rows)]))


def _read_rows(key: int, block: Block, messages: list[tuple[int, Floats]]) -> Floats:
    """In the order of `TermBlock.source_rows`: the block's own rows, then the others."""
    return np.concatenate([values for _, values in sorted(messages, key=lambda sent: (sent[0] != key, sent[0]))])


def _send_sums(
    produce: Callable[[TermBlock], Floats], pending: list[Call], records: Iterable[Record]
) -> Iterator[Record]:
    _, block, cuts, _ = _assemble(records, pending)
    values = produce(block)
    starts = block.source.starts
    owners = cuts.searchsorted(block.source_rows, "right") - 1
    edges = np.flatnonzero(np.diff(owners, prepend=-1, append=-1))
    for first, last in pairwise(edges):
        rows = block.source_rows[first:last] - cuts[owners[first]]
        yield (
            int(owners[first]),
            ("message", (rows, np.diff(starts[first : last + 1]), values[starts[first] : starts[last]])),
        )


def _add_sums(first: tuple[str, Any], second: tuple[str, Any]) -> tuple[str, Any]:
    """Add two vectors that are each given on some of a block's rows, as (rows, their lengths, values)."""
    rows = np.union1d(first[1][0], second[1][0])
    lengths = np.zeros(len(rows), np.int64)
    for part_rows, part_lengths, _ in (first[1], second[1]):
        lengths[rows.searchsorted(part_rows)] = part_lengths
    starts = np.concatenate(([0], lengths.cumsum()))
    total = np.zeros(lengths.sum(), first[1][2].dtype)
    for part_rows, _, values in (first[1], second[1]):
        total[slice(None) if len(part_rows) == len(rows) else _entries(starts, rows.searchsorted(part_rows))] += values
    return "message", (rows, lengths, total)


def _read_sums(key: int, block: Block, messages: list[Any]) -> Floats:
    """Each term block reads its own rows, so the sum covers them all."""
    return messages[0][2]


def _run(
    pending: list[Call],
    read: Any,
    work: Callable[..., Any],
    args: tuple[Any, ...],
    results: Any,
    records: Iterable[Record],
) -> Iterator[Record]:
    key, block, _, messages = _assemble(records, pending)
    result = work(block, *([read(key, block, messages)] if read else []), *args)
    if results is None:
        yield key, ("result", result)
    else:
        results.add({key: result})
        yield key, ("state", block.arrays)


def _free(sides: list[_Side], plan: Any) -> None:
    with suppress(Py4JError, PySparkException, AttributeError, OSError):  # the session may be gone already
        for side in sides:
            for part in side.parts:
                part.unpersist()
        if plan is not None:
            plan.unpersist()


def carried_cuts(plan: Plan, cores: int, partitions: int | None) -> Ints:
    """Enough blocks that each, with the rows that it reads, stays under the limit, as far as cutting rows can do it."""
    count, limit = (partitions, _LARGEST_BLOCK) if partitions else (cores, _BYTES_IN_A_BLOCK)
    count = max(count, blocks_for(plan, 1, limit))
    while True:
        cuts = plan.cuts(count)
        if ((own_bytes(plan, cuts) + read_bytes(plan, cuts) <= limit) | (np.diff(cuts) == 1)).all():
            return cuts
        count += count // 2 + 1


def _merged(work: Any, first: dict[int, Any], second: dict[int, Any]) -> dict[int, Any]:
    """Results by block. If the work totals a vector, the first of them has the total."""
    both = first | second
    own, total = totalled(work, list(both.values()))
    return {key: (result, None if k else total) for k, (key, result) in enumerate(zip(both, own, strict=True))}


class CarriedBlocks(RemoteBlocks):
    def __init__(self, context: Any, plan: Plan, partitions: int | None = None) -> None:
        cuts = carried_cuts(plan, context.defaultParallelism, partitions)
        super().__init__(context, plan, cuts)
        self._stores = 0
        shared_plan = context.broadcast(plan)
        keys = context.parallelize([(key, None) for key in range(self.count)], 1).partitionBy(self.count)
        self.variables, self.terms = (
            _Side(
                keys.mapPartitions(partial(_build, shared_plan, cuts, kind), True).persist(StorageLevel.MEMORY_AND_DISK)
            )
            for kind in ("variables", "terms")
        )
        self._results = context.accumulator({}, _ByBlock())
        self._free = weakref.finalize(self, _free, [self.variables, self.terms], shared_plan)
        self._free.atexit = False

    def _joined(self, parts: list[Any]) -> Any:
        # RDD.union would pass a shuffle's output through Python once more, only to change its batch size.
        joined: Any = RDD(
            reduce(lambda left, right: left.union(right), [part._jrdd for part in parts]),
            self.context,
            self.context.serializer,
        )
        joined.partitioner = parts[0].partitioner
        return joined

    def _job(
        self, side: _Side, work: Any, args: tuple[Any, ...], keep: bool, messages: Any = None, read: Any = None
    ) -> list[Any]:
        joined = self._joined(side.parts + ([] if messages is None else [messages]))
        done = joined.mapPartitions(
            partial(_run, list(side.pending), read, work, args, self._results if keep else None), True
        )
        with explained(_LOSS):
            if not keep and hasattr(work, "combine"):
                by_block = done.map(lambda record: {record[0]: record[1][1]}).treeReduce(partial(_merged, work))
                return [by_block[key] for key in range(self.count)]
            if not keep:
                return [result for _, (_, result) in done.collect()]
            self._results.value = {}
            done.persist(StorageLevel.MEMORY_AND_DISK).localCheckpoint()
            try:
                done._jrdd.count()  # in the JVM: counting in Python would read every block back
            except BaseException:
                done.unpersist()
                raise
        if side.state is not None:
            side.state.unpersist()
        # A bare handle, since the Python object of a map keeps every RDD before it alive.
        side.state = RDD(done._jrdd, self.context, done._jrdd_deserializer)
        side.pending = []
        self._stores += 1
        if self._stores % _STORES_BETWEEN_CLEANUPS == 0:
            self.context._jvm.System.gc()
        return [self._results.value[key] for key in range(self.count)]

    def ask_variables(self, work: Callable[..., Result], *args: Any) -> list[Result]:
        return self._job(self.variables, work, args, keep=len(self.variables.pending) >= _MAX_PENDING)

    def ask_terms(self, work: Callable[..., Result], *args: Any) -> list[Result]:
        return self._job(self.terms, work, args, keep=len(self.terms.pending) >= _MAX_PENDING)

    def change_variables(self, work: Callable[..., Any], *args: Any) -> None:
        self.variables.pending.append((work, args))

    def change_terms(self, work: Callable[..., Any], *args: Any) -> None:
        self.terms.pending.append((work, args))

    def _sent(self, side: _Side, send: Any, what: Any) -> Any:
        if len(side.pending) > _MAX_PENDING:
            self._job(side, id, (), keep=True)
        return self._joined(side.parts).mapPartitions(partial(send, what, list(side.pending)))

    def to_terms(self, name: str, work: Callable[..., Result], *args: Any, keep: bool) -> list[Result]:
        rows = self._sent(self.variables, _send_rows, name).partitionBy(self.count)
        return self._job(self.terms, work, args, keep, rows, _read_rows)

    def to_variables(
        self, produce: Callable[[TermBlock], Floats], work: Callable[..., Result], *args: Any, keep: bool
    ) -> list[Result]:
        sums = self._sent(self.terms, _send_sums, produce).reduceByKey(_add_sums, self.count)
        return self._job(self.variables, work, args, keep, sums, _read_sums)

    def commit(self) -> None:
        for side in (self.variables, self.terms):
            if side.pending:
                self._job(side, id, (), keep=True)

    def release(self) -> None:
        self._job(self.variables, keep_only_best, (), keep=True)
        _free([self.terms], None)
        self.context._jvm.System.gc()

    def close(self) -> None:
        self._free()
