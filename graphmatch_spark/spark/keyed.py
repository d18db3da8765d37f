"""A run's state as named RDDs with one block in each partition, by PySpark's public API alone.

Block k has the key k, and all the RDDs are partitioned alike, so joining two of them shuffles nothing. Each new state
is checkpointed on the executors and replaces the last, which keeps lineage and storage bounded.
"""

import math
import operator
import pickle
import re
import weakref
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext, suppress
from copy import copy
from functools import partial, reduce
from typing import Any, NamedTuple

from py4j.protocol import Py4JError
from pyspark import RDD, AccumulatorParam, StorageLevel
from pyspark.errors import PySparkException

from .failures import LOSS, attempted
from .jobs import broadcast, described
from .settings import is_encrypted, temporarily
from .slabs import in_slabs, whole
from .workers import settle_worker, settled

# PySpark broadcasts a closure of a megabyte by itself, and leaves its file on the driver. A job has several functions.
_LARGEST_FUNCTION = 1 << 17
# Of one block in one shuffle. A further hop costs a stage, which is more than this many small records do.
_MOST_ADDRESSEES = 32

Rdd = RDD[Any]
# By the key of a block.
Outcomes = dict[int, Any]
Merge = Callable[[Outcomes, Outcomes], Outcomes]


class Kept(NamedTuple):
    """A block's record: its state, and what the step that made it has to tell the driver."""

    state: Any
    outcome: Any = None


class _Shipped:
    def __init__(self, broadcast: Any) -> None:
        self._broadcast = broadcast

    def __call__(self, *arguments: Any) -> Any:
        return self._broadcast.value(*arguments)


class _ByKey(AccumulatorParam):
    """So that a task that runs twice counts once."""

    def zero(self, value: dict[Any, Any]) -> dict[Any, Any]:
        return {}

    def addInPlace(self, value1: dict[Any, Any], value2: dict[Any, Any]) -> dict[Any, Any]:
        value1.update(value2)
        return value1


def _reported(reports: Any, version: int, record: tuple[int, Kept]) -> tuple[int, Kept]:
    reports.add({(version, record[0]): record[1].outcome})
    return record


def _built(build: Callable[..., Any], shared: Any, record: tuple[int, None]) -> tuple[int, Any]:
    return record[0], build(shared.value, record[0])


def _first(state: Any, _: None) -> Kept:
    return Kept(copy(state))


def _told(records: Iterable[tuple[int, Kept]]) -> Iterator[Outcomes]:
    yield {key: kept.outcome for key, kept in whole(records)}
    settle_worker()


def _settling(rdd: Rdd) -> Rdd:
    """Each side of a union or a shuffle has a Python worker of its own, and every one of them needs this."""
    return rdd.mapPartitions(settled, preservesPartitioning=True)


def _by_relay(span: int, count: int, sender: int, messages: Iterable[tuple[int, Any]]) -> Iterator[Any]:
    """The relay has the addressee's digits below `span`, and the sender's others, unless there is no such block."""
    for key, value in messages:
        relay = sender % count // span * span + key % span
        yield relay if relay < count else relay - span, (key, value)


def stored_for_good(rdd: Rdd, loss: re.Pattern[str] | None = LOSS) -> Rdd:
    """Computed now and cut off from its lineage, so that what it was made from may go."""
    rdd.persist(StorageLevel.MEMORY_AND_DISK).localCheckpoint()
    attempted(rdd.count, loss)
    return rdd


def _free(held: list[Rdd], broadcasts: list[Any]) -> None:
    with suppress(Py4JError, PySparkException, AttributeError, OSError):  # the session may be gone already
        while held:
            held.pop().unpersist()
        while broadcasts:
            broadcasts.pop().destroy()


class KeyedRdds:
    """Blocks are built from `shared`. It is broadcast once, unless it is `held_by` a spread in this layout."""

    def __init__(self, context: Any, count: int, shared: Any, held_by: Any = None) -> None:
        self.context, self.count = context, count
        # From a partition for each, since Spark puts the tasks after a shuffle where their input was made.
        self._keys = context.parallelize([(key, None) for key in range(count)], count).partitionBy(count)
        self._shared = shared if held_by else broadcast(context, shared)
        self._is_encrypted = is_encrypted(context)
        self._held_by = held_by
        self._nothing = context.parallelize([], 1)
        self._named: dict[str, Rdd] = {}
        # Outcomes by the number of a state and the key, as its tasks report them.
        self._reports = context.accumulator({}, _ByKey())
        self._versions: dict[str, int] = {}
        # Names whose new states no job has computed yet, with the states that those replace.
        self._replaced: dict[str, list[Rdd]] = {}
        self._shuffles: list[Rdd] = []
        self._spent: list[Any] = []
        self._held: list[Rdd] = []
        self._broadcasts = [] if held_by else [self._shared]
        self.close = weakref.finalize(self, _free, self._held, self._broadcasts)
        self.close.atexit = False

    def __getitem__(self, name: str) -> Rdd:
        """As it is persisted, with long arrays in `slabs`."""
        return self._named[name]

    def records(self, name: str) -> Rdd:
        return _settling(self[name].mapPartitions(whole, preservesPartitioning=True))

    def states(self, name: str) -> Rdd:
        return self.records(name).mapValues(operator.attrgetter("state"))

    def _hold(self, name: str, records: Rdd) -> None:
        rdd = _settling(records.mapPartitions(in_slabs, preservesPartitioning=True))
        # The JVM has only pickled bytes, which at the usual level it would wrap and compress again.
        self._named[name] = rdd.persist(StorageLevel.MEMORY_AND_DISK_DESER).setName(name)
        self._held.append(rdd)

    def _let_go(self, rdd: Rdd) -> None:
        self._held.remove(rdd)
        rdd.unpersist()

    def build(self, name: str, build: Callable[[Any, int], Any]) -> None:
        """Records of `build(shared, key)`. They keep their lineage."""
        if self._held_by is None:
            self._hold(name, self._keys.map(partial(_built, build, self._shared), preservesPartitioning=True))
        else:  # only a shuffle tells Spark that each is in its key's partition
            slabs = self._held_by.built(self._shared, build, self.count).mapPartitions(in_slabs).partitionBy(self.count)
            self._hold(name, slabs.mapPartitions(whole, preservesPartitioning=True))

    def start(self, name: str, state: Any) -> None:
        """Every block has this first state."""
        self._hold(name, self._keys.mapValues(partial(_first, state)))

    def persist(self, name: str, rdd: Rdd, reporting: bool = True) -> None:
        """Make these `Kept` records the state. The next job that reads them computes them.

        Unless they are `reporting`, their outcomes wait in the records.
        """
        self._versions[name] = max(self._versions.values(), default=0) + 1
        if reporting:
            rdd = rdd.map(partial(_reported, self._reports, self._versions[name]), preservesPartitioning=True)
        self._replaced.setdefault(name, []).extend([self[name]] if name in self._named else [])
        self._hold(name, rdd)
        self[name].localCheckpoint()

    def keep_only(self, *names: str) -> None:
        for name in set(self._named) - set(names):
            self.drop(name)

    def drop(self, name: str) -> None:
        for rdd in (self._named.pop(name), *self._replaced.pop(name, ())):
            self._let_go(rdd)

    def _unspilled(self) -> AbstractContextManager[None]:
        """PySpark's operators spill in plain text, once a worker has as much memory as was set when they were made."""
        return temporarily(self.context, "spark.python.worker.memory", "1024t") if self._is_encrypted else nullcontext()

    def joined(self, records: Rdd, others: Rdd) -> Rdd:
        with self._unspilled():
            return _settling(records.join(others, self.count))

    def reduced(self, messages: Rdd, plus: Callable[[Any, Any], Any]) -> Rdd:
        with self._unspilled():
            return _settling(_settling(messages).reduceByKey(plus, self.count))

    def delivered(self, messages: Rdd, plus: Callable[[Any, Any], Any]) -> Rdd:
        """`reduceByKey`, whose shuffle files go after the next job. Spark would keep them until it collects garbage.

        Among many blocks the messages go by relays, which set one digit of the addressee's key after another. A block
        then sends to a few others at each hop, and the records grow as blocks × log(blocks), not as blocks².
        """
        hops = math.ceil(math.log(self.count, _MOST_ADDRESSEES) - 1e-9)
        base = math.ceil(self.count ** (1 / max(hops, 1)))
        for hop in range(1, hops):
            relayed = messages.mapPartitionsWithIndex(partial(_by_relay, base**hop, self.count))
            messages = _settling(relayed).partitionBy(self.count).values()
        self._shuffles.append(shuffled := self.reduced(messages, plus))
        return shuffled

    def shipped(self, function: Callable[..., Any]) -> Callable[..., Any]:
        """A large one is broadcast, for as long as an RDD refers to it."""
        if len(pickle.dumps(function, 5)) <= _LARGEST_FUNCTION:
            return function
        self._broadcasts.append(shared := broadcast(self.context, function))
        weakref.finalize(shipped := _Shipped(shared), self._spent.append, shared)
        return shipped

    def job(self, description: str, action: Callable[[], Any]) -> Any:
        with described(self.context, description):
            outcome = attempted(action, LOSS)
        for name in [name for name in self._replaced if self[name].isCheckpointed()]:
            for old in self._replaced.pop(name):
                self._let_go(old)
        while self._shuffles:
            self._shuffles.pop().cleanShuffleDependencies()
        while self._spent:
            self._broadcasts.remove(shared := self._spent.pop())
            shared.destroy()
        return outcome

    def outcomes(self, description: str, rdd: Rdd, merge: Merge | None = None) -> list[Any]:
        """Those of these `Kept` records, by one job. With `merge`, executors combine them in a tree."""
        told = rdd.mapPartitions(_told)
        found = self.job(description, lambda: told.treeReduce(merge) if merge else told.reduce(operator.or_))
        return [found[key] for key in sorted(found)]

    def commit(self, description: str) -> dict[str, list[Any]]:
        """Compute the states that wait for a job, and return their outcomes."""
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
