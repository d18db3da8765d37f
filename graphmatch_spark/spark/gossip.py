"""Blocks of sites as keyed partitions that send each other rows of their arrays.

An exchange is one shuffle, which joins each block with the messages along its edges. Exchanges are chained up until
the driver asks something.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from py4j.protocol import Py4JError

from ..core.errors import RECOVERIES, EngineError, ExecutorLost
from ..core.notes import Note
from .failures import LOSS, attempted
from .session import ready_session
from .workers import settle_worker

_BLOCK = -1
# Longer lineages overflow the scheduler's stack.
_EXCHANGES_IN_A_JOB = 50
# About a minute's work on small blocks.
_EXCHANGES_BETWEEN_SAVES = 400


def _send(name: str, records: Iterable[tuple[int, Any]]) -> Iterator[tuple[int, tuple[int, Any]]]:
    for number, block in records:
        yield number, (_BLOCK, block)
        yield from ((to, (number, getattr(block, name)[rows])) for to, rows in block.outlets.items())
    settle_worker()


def _receive(work: Any, args: Any, number: int, records: Iterable[Any]) -> Iterator[tuple[int, Any]]:
    (_, block), *messages = sorted((value for _, value in records), key=lambda value: value[0])
    work(block, np.concatenate([rows for _, rows in messages]), *args)
    yield number, block


class Gossip:
    """A block's `outlets` map the number of each block that hears it to the rows that this one is sent.

    The driver keeps an earlier state of the blocks and the exchanges since, and takes those again after a loss.
    """

    def __init__(
        self, master: str | None, cut: Callable[[int], Sequence[Any]], start: Callable[[Any], Any], notes: list[str]
    ) -> None:
        """`cut` gives the blocks for a number of cores."""
        self._context, self._notes = ready_session(master).sparkContext, notes
        blocks = list(enumerate(cut(self._context.defaultParallelism)))
        self._count = len(blocks)
        self._kept: Any = None
        self._saved = self._blocks = self._context.parallelize(blocks, self._count).mapValues(start)
        self._since: list[tuple[str, Callable[..., Any], tuple[Any, ...]]] = []
        # How many of those `_blocks` has had.
        self._taken = 0

    def exchange(self, name: str, work: Callable[..., Any], *args: Any) -> None:
        """`work(block, the rows that it hears of the array with this name, *args)` may change the block."""
        self._since.append((name, work, args))

    def _collect(self, work: Callable[..., Any], args: tuple[Any, ...]) -> list[Any]:
        older = self._kept
        if self._blocks is not older:
            self._kept = self._blocks = self._blocks.map(lambda record: record).cache()  # `_saved` keeps its lineage
            self._blocks.localCheckpoint()
        answers = attempted(self._blocks.map(lambda record: work(record[1], *args)).collect, LOSS)
        if self._blocks is not older:
            self._blocks.prev = self._blocks._prev_jrdd = None  # or every earlier shuffle would stay on disk
            if older is not None:
                older.unpersist()
        return list(answers)

    def _catch_up(self) -> None:
        for place, (name, work, args) in enumerate(self._since[self._taken :], 1):
            sent = self._blocks.mapPartitions(partial(_send, name)).partitionBy(self._count, int)
            self._blocks = sent.mapPartitionsWithIndex(partial(_receive, work, args))
            if place % _EXCHANGES_IN_A_JOB == 0:
                self._collect(callable, ())
        self._taken = len(self._since)

    def _save(self) -> None:
        blocks = [
            attempted(partial(self._context.runJob, self._blocks, list, [k]), LOSS)[0] for k in range(self._count)
        ]
        self._saved, self._since, self._taken = self._context.parallelize(blocks, self._count), [], 0

    def ask(self, work: Callable[..., Any], *args: Any) -> list[Any]:
        for _ in range(RECOVERIES + 1):
            try:
                self._catch_up()
                answers = self._collect(work, args)
                if len(self._since) >= _EXCHANGES_BETWEEN_SAVES:
                    self._save()
                return answers
            except ExecutorLost:
                self.close()
                self._blocks, self._kept, self._taken = self._saved, None, 0
                self._notes.append(Note("recovered", "an executor was lost; the last rounds were taken again"))
        raise EngineError("Spark keeps losing executors: give them more memory, or use more partitions")

    def close(self) -> None:
        with suppress(Py4JError, AttributeError):
            if self._kept is not None:
                self._kept.unpersist()
