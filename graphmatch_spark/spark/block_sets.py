"""Numbered blocks that stay on the executors while a method passes over them, in either layout.

A block has a constant part and a state. The method asks the blocks, or has them exchange messages with their
neighbours. If they are lost they are made again, and the exchanges since the driver last saved their states are
repeated.
"""

import time
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

from pyspark import RDD
from threadpoolctl import threadpool_limits

from ..runtime.errors import BlocksLost
from .executor import finish_task
from .keyed import BlockRecord, KeyedRdds, from_slabs, in_slabs
from .layouts import Cluster
from .worker import Worker

# Longer lineages overflow the scheduler's stack.
_EXCHANGES_IN_A_JOB = 50
_SECONDS_BETWEEN_SAVES = 60.0
# In place of a sender's number, this marks the record that is the block's own state.
_OWN = -1

# From a block's number, its constant part and its state, which it may change, to an outcome.
Question = Callable[[int, Any, Any], Any]


class Exchange(NamedTuple):
    """A round of messages.

    send: from a block's state to pairs of a block's number and a message for it.
    receive: changes a block's state, given its messages in the order of their senders.
    """

    send: Callable[[Any], Iterable[tuple[int, Any]]]
    receive: Callable[[Any, list[Any]], object]


class _Holder(ABC):
    """The blocks in one layout."""

    @abstractmethod
    def run(self, exchanges: Sequence[Exchange], question: Question) -> list[Any]:
        """Take the exchanges, and then return each block's answer."""

    @abstractmethod
    def close(self) -> None: ...


def _settle(worker: Worker, given: tuple[dict[int, Any], dict[int, Any], set[int]]) -> None:
    """Keep this worker's blocks, from the driver's constants or the stage's input, and connect to its neighbours."""
    constants, states, neighbours = given
    constants |= from_slabs(worker.inputs)
    worker.inputs.clear()
    worker.state["blocks"] = {number: (constants.get(number), state) for number, state in states.items()}
    worker.connect(neighbours)


def _run_in_stage(worker: Worker, exchanges: Sequence[Exchange], question: Question) -> dict[int, Any]:
    blocks = worker.state["blocks"]
    with threadpool_limits(worker.threads):
        for send, receive in exchanges:
            by_worker = defaultdict(list)
            for sender, (_, state) in blocks.items():
                for to, message in send(state):
                    by_worker[to % worker.count].append((to, sender, message))
            arrived = [*by_worker[worker.rank], *worker.exchange(by_worker.__getitem__)]
            arrived.sort(key=lambda addressed: addressed[1])
            for number, (_, state) in blocks.items():
                receive(state, [message for to, _, message in arrived if to == number])
        return {number: question(number, *block) for number, block in blocks.items()}


class _InStage(_Holder):
    """The resident layout. Each task is a worker of its own, since the blocks' work may hold the GIL."""

    def __init__(self, cluster: Cluster, source: "BlockSource", states: Sequence[Any]) -> None:
        count, constants = len(states), source.constants
        inputs = constants.mapPartitions(in_slabs).map(_keyed_again) if isinstance(constants, RDD) else None
        self._stage = stage = cluster.stage(source.description, inputs, pools=False, most_tasks=count)

        def share(rank: int) -> tuple[Any, ...]:
            numbers = range(rank, count, stage.tasks)
            sent = {k: constants[k] for k in numbers} if isinstance(constants, list) else {}
            neighbours = {other % stage.tasks for k in numbers for other in source.neighbours(k)}
            return sent, {k: states[k] for k in numbers}, neighbours

        try:
            stage.call_each(_settle, list(map(share, range(stage.tasks))))
        except BaseException:
            self.close()
            raise

    def run(self, exchanges: Sequence[Exchange], question: Question) -> list[Any]:
        answers = {
            k: answer for part in self._stage.call(_run_in_stage, exchanges, question) for k, answer in part.items()
        }
        return [answers[number] for number in sorted(answers)]

    def close(self) -> None:
        self._stage.close()


def _keyed_again(record: tuple[int, Any]) -> tuple[int, tuple[int, Any]]:
    return record[0], record


def _sent(exchange: Exchange, states: Iterable[tuple[int, Any]]) -> Iterator[tuple[int, tuple[int, Any]]]:
    """Yield each block's state under its own key, and its messages under their addressees'."""
    for number, state in states:
        yield number, (_OWN, state)
        yield from ((to, (number, message)) for to, message in exchange.send(state))
    finish_task()


def _received(exchange: Exchange, number: int, records: Iterable[Any]) -> Iterator[tuple[int, Any]]:
    (_, state), *messages = sorted((value for _, value in records), key=lambda value: value[0])
    exchange.receive(state, [message for _, message in messages])
    yield number, state


def _answered(question: Question, number: int, records: Iterable[tuple[int, Any]]) -> Iterator[tuple[int, BlockRecord]]:
    constant, state = (value for _, value in from_slabs(records))
    outcome = question(number, constant, state)
    yield number, BlockRecord(state, outcome)


def _no_answer(*_: Any) -> None:
    pass


class _InRdds(_Holder):
    """The rdd layout. An exchange is a shuffle, and a question is a job."""

    def __init__(self, cluster: Cluster, source: "BlockSource", states: Sequence[Any]) -> None:
        self._rdds, self._description = KeyedRdds(cluster.context, len(states), None), source.description
        self._rdds.place("constants", source.constants or [None] * len(states))
        self._rdds.place("states", [BlockRecord(state) for state in states])

    def run(self, exchanges: Sequence[Exchange], question: Question) -> list[Any]:
        rdds = self._rdds
        while len(exchanges) > _EXCHANGES_IN_A_JOB:
            self.run(exchanges[:_EXCHANGES_IN_A_JOB], _no_answer)
            exchanges = exchanges[_EXCHANGES_IN_A_JOB:]
        states = rdds.states("states")
        for exchange in exchanges:
            sent = rdds.shuffled(states.mapPartitions(partial(_sent, exchange)))
            states = sent.mapPartitionsWithIndex(partial(_received, exchange), preservesPartitioning=True)
        both = rdds["constants"].union(states)
        rdds.persist("states", both.mapPartitionsWithIndex(rdds.shipped(partial(_answered, question)), True))
        return rdds.commit(self._description)["states"]

    def close(self) -> None:
        self._rdds.close()


class BlockSource(NamedTuple):
    """What blocks are made from, besides their states.

    description: what they are for, in Spark's UI.
    constants: a list, an RDD of (number, constant part) that can be computed again, or None.
    neighbours: from a block's number to those that it exchanges messages with, in either direction.
    """

    description: str
    constants: Any = None
    neighbours: Callable[[int], Iterable[int]] = lambda _: ()


def _state_of(wanted: int, number: int, _: Any, state: Any) -> Any:
    return state if number == wanted else None


class BlockSet:
    """Blocks on a cluster, with these first `states`. What a question changes in a state may be lost at any time."""

    def __init__(self, cluster: Cluster, source: BlockSource, states: Sequence[Any]) -> None:
        self._cluster, self._source = cluster, source
        self._holder: _Holder | None = None
        self._saved, self._saved_at = list(states), time.monotonic()
        # The exchanges since the states were saved, and how many of them the holder has taken.
        self._log: list[Exchange] = []
        self._taken = self._questions = 0

    def exchange(self, exchange: Exchange) -> None:
        """Schedule an exchange, which is taken with the next question."""
        self._log.append(exchange)

    def _attempt(self, question: Question) -> list[Any]:
        try:
            if self._holder is None:
                self._cluster.wait(lambda: len(self._saved))
                kind = _InStage if self._cluster.is_resident else _InRdds
                self._holder, self._taken = kind(self._cluster, self._source, self._saved), 0
            answers = self._holder.run(self._log[self._taken :], question)
            self._taken = len(self._log)
            if self._log and time.monotonic() - self._saved_at >= _SECONDS_BETWEEN_SAVES:
                # One at a time, to stay under the driver's limit on a job's results.
                self._saved = [self._holder.run((), partial(_state_of, k))[k] for k in range(len(self._saved))]
                self._log, self._taken, self._saved_at = [], 0, time.monotonic()
            return answers
        except BlocksLost:
            self.close()
            raise

    def ask(self, question: Question) -> list[Any]:
        """Take the scheduled exchanges, and return each block's answer."""
        self._questions += 1
        return self._cluster.recovery.until_done(
            partial(self._attempt, question), lambda: (self._questions, "the state that the driver had")
        )

    def close(self) -> None:
        """Release the blocks, and with them the cores."""
        if self._holder is not None:
            self._holder.close()
        self._holder = None
