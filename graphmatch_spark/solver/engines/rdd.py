"""The paper's layout on Spark: the terms and the consensus variables z as keyed RDDs, whose records hold the blocks.

What a block never changes is an RDD apart, so that it is stored once. Every task moves its block between the JVM and
Python, which is what this layout pays for needing nothing but PySpark's public API.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...numerics.arrays import Floats, Ints
from ...spark.keyed import Kept, KeyedRdds, Outcomes, Rdd, stored_for_good
from ...spark.slabs import whole
from ...spark.workers import settle_worker
from ..blocks import Call, Result, TermBlock, keep_only_best, totalled
from ..build import Plan
from .packing import pack, unpack
from .remote import RemoteBlocks, blocks_for, own_bytes, read_bytes
from .routes import Pieces, Routes, Share, pieces, readers_among_terms, reads_of_terms, shares

# Keeps a block's record, and a task's memory, to a few hundred megabytes.
_BYTES_IN_A_BLOCK = 4e8
# Whatever the user asks for, since no record may pass 2 GB.
_LARGEST_BLOCK = 1.5e9


class _Constant(NamedTuple):
    packed: Any
    routes: Routes


class Opened(NamedTuple):
    """A block in a task: with all its changes made, its routes to the other side, and the message for it."""

    block: Any
    routes: Routes
    message: Any

    @property
    def received(self) -> Any:
        """Shares and pieces become one vector."""
        if isinstance(self.message, Share):
            return self.message.whole()
        return self.message.laid_end_to_end(self.routes) if isinstance(self.message, Pieces) else self.message


def _constant_terms(cuts: Ints, plan: Plan, key: int) -> _Constant:
    block = plan.term_block(int(cuts[key]), int(cuts[key + 1]))
    return _Constant(pack(block), reads_of_terms(plan, cuts, block.source_rows))


def _constant_variables(cuts: Ints, plan: Plan, key: int) -> _Constant:
    block = plan.variable_block(int(cuts[key]), int(cuts[key + 1]))
    return _Constant(pack(block), readers_among_terms(plan, cuts, key))


def _open(changes: list[Call], key: int, records: Iterable[tuple[int, Any]]) -> Iterator[tuple[int, Opened]]:
    constant, kept, *message = (value for _, value in whole(records))
    if not isinstance(kept, Kept):  # a join has paired it with the message
        kept, *message = kept
    block = replace(unpack(constant.packed), arrays=kept.state)
    for work, args in changes:
        work(block, *args)
    yield key, Opened(block, constant.routes, message[0] if message else None)
    settle_worker()


def _work_on(work: Callable[..., Any], args: tuple[Any, ...], keep: bool, opened: Opened) -> Kept:
    received = () if opened.message is None else (opened.received,)
    outcome = work(opened.block, *received, *args)
    return Kept(opened.block.arrays if keep else None, outcome)


def _of_block(work: Callable[[Any], Any], record: tuple[int, Opened]) -> Any:
    return work(record[1].block)


def _nothing(block: Any) -> None:
    """The work that makes only the changes that wait."""


def shares_of_terms(produce: Callable[[TermBlock], Floats], record: tuple[int, Opened]) -> Iterator[tuple[int, Share]]:
    return shares(record[1].routes, produce(record[1].block))


def pieces_for_terms(name: str, record: tuple[int, Opened]) -> Iterator[tuple[int, Pieces]]:
    key, opened = record
    return pieces(key, opened.routes, opened.block.arrays[name])


def _merged(work: Callable[..., Any], first: Outcomes, second: Outcomes) -> Outcomes:
    """For work that totals a vector. The first outcome has the total."""
    both = first | second
    own, total = totalled(work, list(both.values()))
    return {key: (outcome, None if k else total) for k, (key, outcome) in enumerate(zip(both, own, strict=True))}


class Side:
    """The terms or z. `changes` wait until a new state is persisted, and until then every job makes them anew."""

    def __init__(self, rdds: KeyedRdds, name: str, build: Callable[[Plan, int], _Constant]) -> None:
        self._rdds, self.name = rdds, name
        self.constant_name = f"{name} (constant)"
        self.changes: list[Call] = []
        rdds.build(self.constant_name, build)
        rdds.start(name, {})

    def joined(self, messages: Rdd) -> Rdd:
        return self._rdds.joined(self._rdds.records(self.name), messages)

    def beside(self, messages: Rdd) -> Rdd:
        """To the same effect as `joined`, which takes the blocks through Python twice more."""
        return self._rdds[self.name].union(messages)

    def opened(self, records: Rdd | None = None) -> Rdd:
        """`Opened` blocks. `records` are the side's own, `joined` with or `beside` a message for each."""
        parts = self._rdds[self.constant_name].union(self._rdds[self.name] if records is None else records)
        return parts.mapPartitionsWithIndex(self._rdds.shipped(partial(_open, list(self.changes))), True)

    def worked_on(self, records: Rdd | None, work: Callable[..., Any], *args: Any) -> Rdd:
        """`Kept` records with the outcomes of `work`, and no state."""
        return self.opened(records).mapValues(self._rdds.shipped(partial(_work_on, work, args, False)))

    def persist(self, records: Rdd | None, work: Callable[..., Any], *args: Any, reporting: bool = True) -> None:
        """The blocks after `work` become the state."""
        done = self.opened(records).mapValues(self._rdds.shipped(partial(_work_on, work, args, True)))
        self._rdds.persist(self.name, done, reporting)
        self.changes = []

    def persist_changes(self) -> None:
        if self.changes:
            self.persist(None, _nothing)


def rdd_cuts(plan: Plan, cores: int, partitions: int | None, overhead: float = 1.0) -> Ints:
    """Enough blocks that each, with the rows that it reads, stays under the limit, as far as cutting rows can do it."""
    count, limit = (partitions, _LARGEST_BLOCK) if partitions else (cores, _BYTES_IN_A_BLOCK)
    count = max(count, blocks_for(plan, 1 if partitions else cores, limit / overhead))
    while True:
        cuts = plan.cuts(count)
        if ((overhead * own_bytes(plan, cuts) + read_bytes(plan, cuts) <= limit) | (np.diff(cuts) == 1)).all():
            return cuts
        count += count // 2 + 1


class RddBlocks(RemoteBlocks):
    layout = "rdd"

    def __init__(self, context: Any, plan: Plan, cuts: Ints) -> None:
        super().__init__(context, plan, cuts)
        self.rdds = KeyedRdds(context, self.count, plan, plan.spread)
        self.z = Side(self.rdds, "z", partial(_constant_variables, cuts))
        self.terms = Side(self.rdds, "terms", partial(_constant_terms, cuts))

    def _job(self, side: Side, records: Rdd | None, work: Callable[..., Any], args: Any, keep: bool) -> list[Any]:
        description = self.description(work)
        merge = partial(_merged, work) if self.totals_on_executors and hasattr(work, "combine") else None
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
        return self._job(self.terms, self.terms.beside(self.rdds.delivered(sent, Pieces.plus)), work, args, keep)

    def to_variables(
        self, produce: Callable[[TermBlock], Floats], work: Callable[..., Result], *args: Any, keep: bool
    ) -> list[Result]:
        sent = self.terms.opened().flatMap(partial(shares_of_terms, produce))
        return self._job(self.z, self.z.joined(self.rdds.delivered(sent, Share.plus)), work, args, keep)

    def commit(self) -> None:
        self.z.persist_changes()
        self.terms.persist_changes()
        self.rdds.commit(self.description("persist"))

    def release(self) -> None:
        self._job(self.z, None, keep_only_best, (), keep=True)
        self.rdds.keep_only(self.z.name, self.z.constant_name)

    def kept(self, work: Callable[[Any], Any]) -> Any:
        return stored_for_good(self.z.opened().map(partial(_of_block, work)))

    def close(self) -> None:
        self.rdds.close()
