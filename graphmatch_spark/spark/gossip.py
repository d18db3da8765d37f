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

from .executors import settle_worker
from .session import explained, ready_session

_BLOCK = -1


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
    """A block's `outlets` map the number of each block that hears it to the rows that this one is sent."""

    def __init__(self, master: str | None, cut: Callable[[int], Sequence[Any]], start: Callable[[Any], Any]) -> None:
        """`cut` gives the blocks for a number of cores."""
        context = ready_session(master).sparkContext
        blocks = list(enumerate(cut(context.defaultParallelism)))
        self._count = len(blocks)
        self._kept = None
        self._blocks = context.parallelize(blocks, len(blocks)).mapValues(start)

    def exchange(self, name: str, work: Callable[..., Any], *args: Any) -> None:
        """`work(block, the rows that it hears of the array with this name, *args)` may change the block."""
        sent = self._blocks.mapPartitions(partial(_send, name)).partitionBy(self._count, int)
        self._blocks = sent.mapPartitionsWithIndex(partial(_receive, work, args))

    def ask(self, work: Callable[..., Any], *args: Any) -> list[Any]:
        older = self._kept
        if self._blocks is not older:
            self._kept = self._blocks.cache()
            self._blocks.localCheckpoint()
        with explained():
            answers = self._blocks.map(lambda record: work(record[1], *args)).collect()
        if self._blocks is not older:
            self._blocks.prev = self._blocks._prev_jrdd = None  # or every earlier shuffle would stay on disk
            if older is not None:
                older.unpersist()
        return list(answers)

    def close(self) -> None:
        with suppress(Py4JError, AttributeError):
            if self._kept is not None:
                self._kept.unpersist()
