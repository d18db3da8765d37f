"""The paper's layout on Spark: the terms and the consensus variables z as keyed RDDs, whose records hold the blocks.

What a block never changes is an RDD apart, so that it is stored once. Every task moves its block between the JVM and
Python, which is what this layout pays for needing no barrier stage.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...numerics import Floats, Ints
from ...spark.executor import finish_task
from ...spark.frames import frame_of_parts
from ...spark.keyed import BlockRecord, KeyedRdds, OutcomesByKey, Rdd, from_slabs, materialised
from ...spark.session import session
from ..blocks import Call, Result, TermBlock, entry_sizes, keep_only_best, reduced_results
from ..plan import StoragePlan
from .packing import compact, pack, unpack
from .remote import RemoteBlocks, block_bytes, blocks_for, read_bytes
from .routes import GatheredValues, PartialSum, Routes, pieces, readers_among_terms, reads_of_terms, shares

# Keeps a block's record, and a task's memory, to a few hundred megabytes.
_BYTES_IN_A_BLOCK = 4e8
# Whatever the user asks for, since no record may pass 2 GB.
_LARGEST_BLOCK = 1.5e9
# The blocks' vectors over the columns go straight to the driver while together they are smaller than this.
_BYTES_TO_THE_DRIVER = 1 << 19


class _Constant(NamedTuple):
    """The part of a block that never changes: the packed block without its state, and its routes to the other side."""

    packed: Any
    routes: Routes


class OpenedBlock(NamedTuple):
    """A block inside a task.

    Attributes
    ----------
    block
        The block, with its state and with all waiting changes made.
    routes
        The entries that it exchanges with each block of the other side.
    message
        What was sent to it, or None.
    """

    block: Any
    routes: Routes
    message: Any

    @property
    def received(self) -> Any:
        """The message, as one vector if it came from the other side's blocks."""
        if isinstance(self.message, PartialSum):
            return self.message.whole()
        return self.message.laid_end_to_end(self.routes) if isinstance(self.message, GatheredValues) else self.message


def _constant_terms(cuts: Ints, plan: StoragePlan, key: int) -> _Constant:
    """Build the constant part of the block of terms with this key."""
    block = plan.term_block(int(cuts[key]), int(cuts[key + 1]))
    block = block if plan.dense else compact(block, entry_sizes(block.source))
    return _Constant(pack(block), reads_of_terms(plan, cuts, block.source_rows))


def _constant_variables(cuts: Ints, plan: StoragePlan, key: int) -> _Constant:
    """Build the constant part of the block of z with this key."""
    block = plan.variable_block(int(cuts[key]), int(cuts[key + 1]))
    return _Constant(pack(block), readers_among_terms(plan, cuts, key))


def _open(changes: list[Call], key: int, records: Iterable[tuple[int, Any]]) -> Iterator[tuple[int, OpenedBlock]]:
    """Assemble a partition's block from its records (the constant part, the state and any message), and change it."""
    constant, kept, *message = (value for _, value in from_slabs(records))
    if not isinstance(kept, BlockRecord):  # a join has paired it with the message
        kept, *message = kept
    block = replace(unpack(constant.packed), arrays=kept.state)
    for work, args in changes:
        work(block, *args)
    yield key, OpenedBlock(block, constant.routes, message[0] if message else None)
    finish_task()


def _work_on(work: Callable[..., Any], args: tuple[Any, ...], keep: bool, opened: OpenedBlock) -> BlockRecord:
    """Run `work` on a block and any message. The record has its outcome, and with `keep` the new state."""
    received = () if opened.message is None else (opened.received,)
    outcome = work(opened.block, *received, *args)
    return BlockRecord(opened.block.arrays if keep else None, outcome)


def _of_block(work: Callable[[Any], Any], record: tuple[int, OpenedBlock]) -> Any:
    return work(record[1].block)


def _nothing(block: Any) -> None:
    """Do nothing, so that a job makes only the changes that are waiting."""


def shares_of_terms(
    produce: Callable[[TermBlock], Floats], record: tuple[int, OpenedBlock]
) -> Iterator[tuple[int, PartialSum]]:
    """Yield the vector that a block of terms produces, cut up under the keys of z."""
    return shares(record[1].routes, produce(record[1].block))


def pieces_for_terms(name: str, record: tuple[int, OpenedBlock]) -> Iterator[tuple[int, GatheredValues]]:
    """Yield the array `name` of a block of z, cut up under the keys of the terms that read it."""
    key, opened = record
    return pieces(key, opened.routes, opened.block.arrays[name])


def _merged(work: Callable[..., Any], first: OutcomesByKey, second: OutcomesByKey) -> OutcomesByKey:
    """Merge two sets of outcomes of work marked by `reduces_with`. The first outcome gets the reduced vector."""
    both = first | second
    by_block, total = reduced_results(work, list(both.values()))
    return {key: (outcome, None if k else total) for k, (key, outcome) in enumerate(zip(both, by_block, strict=True))}


class RddSide:
    """The terms or z, as two RDDs: one of the blocks' constant parts, and one of their states.

    Attributes
    ----------
    name, constant_name
        The names of the two RDDs.
    changes
        The changes that wait until a new state is persisted. Until then every job makes them anew.
    """

    def __init__(self, rdds: KeyedRdds, name: str, build: Callable[[StoragePlan, int], _Constant]) -> None:
        self._rdds, self.name = rdds, name
        self.constant_name = f"{name} (constant)"
        self.changes: list[Call] = []
        rdds.build(self.constant_name, build)
        rdds.start(name, {})

    def joined(self, messages: Rdd) -> Rdd:
        """Return the states joined with a message for each block, as the paper does it."""
        return self._rdds.joined(self._rdds.records(self.name), messages)

    def beside(self, messages: Rdd) -> Rdd:
        """Return the states with a message beside each. `joined` does as much, but passes them through Python twice
        more.
        """
        return self._rdds[self.name].union(messages)

    def opened(self, records: Rdd | None = None) -> Rdd:
        """Return an RDD of `OpenedBlock`s. `records` are the outcome of `joined` or `beside`, if there are messages."""
        parts = self._rdds[self.constant_name].union(self._rdds[self.name] if records is None else records)
        return parts.mapPartitionsWithIndex(self._rdds.shipped(partial(_open, list(self.changes))), True)

    def worked_on(self, records: Rdd | None, work: Callable[..., Any], *args: Any) -> Rdd:
        """Return an RDD with the outcome of `work` on each block, and no state."""
        return self.opened(records).mapValues(self._rdds.shipped(partial(_work_on, work, args, False)))

    def persist(self, records: Rdd | None, work: Callable[..., Any], *args: Any, reporting: bool = True) -> None:
        """Make the blocks after `work` the new state. With `reporting`, the next commit returns the outcomes."""
        done = self.opened(records).mapValues(self._rdds.shipped(partial(_work_on, work, args, True)))
        self._rdds.persist(self.name, done, reporting)
        self.changes = []

    def persist_changes(self) -> None:
        """Make the waiting changes part of the state, if there are any."""
        if self.changes:
            self.persist(None, _nothing)


def rdd_cuts(plan: StoragePlan, cores: int, partitions: int | None, overhead: float = 1.0) -> Ints:
    """Cut the rows into enough blocks that each, with the rows that it reads, stays under a limit in bytes.

    A block of one row cannot be cut, and may be larger. `overhead` multiplies the plan's memory.
    """
    count, limit = (partitions, _LARGEST_BLOCK) if partitions else (cores, _BYTES_IN_A_BLOCK)
    count = max(count, blocks_for(plan, 1 if partitions else cores, limit / overhead))
    while True:
        cuts = plan.cuts(count)
        if ((overhead * block_bytes(plan, cuts) + read_bytes(plan, cuts) <= limit) | (np.diff(cuts) == 1)).all():
            return cuts
        count += count // 2 + 1


class RddBlocks(RemoteBlocks):
    """The engine for Spark's rdd layout."""

    layout = "rdd"

    def __init__(self, context: Any, plan: StoragePlan, cuts: Ints) -> None:
        super().__init__(context, plan, cuts)
        # Whether the vectors of work marked by `reduces_with` are so large that the executors combine them.
        self.reduces_on_executors = (
            self.count > 2 and 8 * plan.driver_constraints.width * self.count > _BYTES_TO_THE_DRIVER
        )
        self.rdds = KeyedRdds(context, self.count, plan, plan.executor)
        self.z = RddSide(self.rdds, "z", partial(_constant_variables, cuts))
        self.terms = RddSide(self.rdds, "terms", partial(_constant_terms, cuts))

    def _job(self, side: RddSide, records: Rdd | None, work: Callable[..., Any], args: Any, keep: bool) -> list[Any]:
        """Run `work` on one side as a job, with any messages in `records`, and return each block's outcome."""
        description = self.description(work)
        merge = partial(_merged, work) if self.reduces_on_executors and hasattr(work, "combine") else None
        if not keep:
            return self.rdds.outcomes(description, side.worked_on(records, work, *args), merge)
        side.persist(records, work, *args, reporting=merge is None)
        if merge is None:
            return self.rdds.commit(description)[side.name]
        return self.rdds.outcomes(description, self.rdds[side.name], merge)

    def ask_variables(self, work: Callable[..., Result], *args: Any) -> list[Result]:
        return self._job(self.z, None, work, args, keep=False)

    def ask_terms(self, work: Callable[..., Result], *args: Any) -> list[Result]:
        return self._job(self.terms, None, work, args, keep=False)

    def change_variables(self, work: Callable[..., Any], *args: Any) -> None:
        self.z.changes.append((work, args))

    def change_terms(self, work: Callable[..., Any], *args: Any) -> None:
        self.terms.changes.append((work, args))

    def to_terms(self, name: str, work: Callable[..., Result], *args: Any, keep: bool) -> list[Result]:
        sent = self.z.opened().flatMap(partial(pieces_for_terms, name))
        return self._job(
            self.terms, self.terms.beside(self.rdds.delivered(sent, GatheredValues.plus)), work, args, keep
        )

    def to_variables(
        self, produce: Callable[[TermBlock], Floats], work: Callable[..., Result], *args: Any, keep: bool
    ) -> list[Result]:
        sent = self.terms.opened().flatMap(partial(shares_of_terms, produce))
        return self._job(self.z, self.z.joined(self.rdds.delivered(sent, PartialSum.plus)), work, args, keep)

    def commit(self) -> None:
        self.z.persist_changes()
        self.terms.persist_changes()
        self.rdds.commit(self.description("persist"))

    def release(self) -> None:
        self._job(self.z, None, keep_only_best, (), keep=True)
        self.rdds.keep_only(self.z.name, self.z.constant_name)

    def frame(self, columns: Callable[[Any], list[Any]], schema: str) -> Any:
        return frame_of_parts(session(), materialised(self.z.opened().map(partial(_of_block, columns))), schema)

    def close(self) -> None:
        self.rdds.close()
