"""A task of the barrier stage: it takes the driver's commands, and exchanges arrays with the other workers.

Tasks on one executor may pool their cores. The first of them is then the *worker*, with a thread for each core, so that
the executor has one copy of the state and sends nothing to itself. The others hand it their input, and only wait.
"""

import os
import traceback
from collections import defaultdict, deque
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import closing, suppress
from typing import Any, NamedTuple

import zmq
from pyspark import BarrierTaskContext

from ..runtime.errors import CannotPlace
from ..runtime.machine import release_free_memory
from .channels import POLL_MILLISECONDS, Address, LinkLost, RunKeys, Sockets, frames_of, is_connected, send, value_of
from .executor import finish_task

# What follows a sender's last message of an exchange, and what replaces the rest if its command has failed.
_END, _ABORT = "end", "abort"


class StageSetup(NamedTuple):
    """What a task is started with. It may listen on one of the `ports`, and `pools` says whether tasks pool cores."""

    keys: RunKeys
    driver: Address
    ports: range
    pools: bool


class Hello(NamedTuple):
    """A task's first message. `leader` is the number of the task that is its worker, which alone has an `address`."""

    task: int
    leader: int
    cores: int
    address: Address | None


class Roster(NamedTuple):
    """The driver's answer: for each worker its address and its threads, and for each task the rank of its worker."""

    addresses: list[Address]
    threads: list[int]
    ranks: list[int]


class Failure(NamedTuple):
    """The reply to a command that raised this error."""

    error: BaseException


class PeerFailed(Exception):
    """A worker cannot go on with a command, since another one has failed in it."""


class Worker:
    """What a command is given.

    rank, count, threads: its own number, that of all the workers, and that of its cores.
    inputs: the records of its tasks' partitions of the stage's input.
    state: what the commands keep, by name.
    outputs: iterables of (partition, record), which become the stage's output when it ends.
    """

    def __init__(self, sockets: Sockets, driver: Any, inbox: Any, roster: Roster, rank: int) -> None:
        self.rank, self.count, self.threads = rank, len(roster.addresses), roster.threads[rank]
        self.inputs: list[Any] = []
        self.state: dict[str, Any] = {}
        self.outputs: list[Iterable[tuple[int, Any]]] = []
        self._sockets, self._driver, self._inbox, self._addresses = sockets, driver, inbox, roster.addresses
        self._links: dict[int, Any] = {}
        # Messages carry the number of their command, so that those of a failed one are dropped.
        self._command = 0
        self._arrived: dict[int, deque[tuple[int, Any]]] = defaultdict(deque)

    def connect(self, peers: Iterable[int] | None = None) -> None:
        """Open links to these workers, or to all. Each of them must open one back."""
        for peer in set(range(self.count) if peers is None else peers) - {self.rank}:
            self._links[peer] = self._sockets.connect(zmq.PUSH, self._addresses[peer])

    def _send(self, peer: int, value: Any) -> None:
        send(self._links[peer], frames_of((self.rank, self._command, value)))

    def _next_from(self, sender: int) -> Any:
        """Wait for the sender's next message of the present command."""
        while True:
            while self._arrived[sender]:
                command, value = self._arrived[sender].popleft()
                if command == self._command:
                    return value
            if self._inbox.poll(POLL_MILLISECONDS):
                origin, *message = value_of(self._inbox.recv_multipart(copy=False))
                self._arrived[origin].append(tuple(message))
            elif not all(map(is_connected, (self._driver, *self._links.values()))):
                raise LinkLost("a link between two executors was broken")

    def _all_from(self, sender: int) -> Iterator[Any]:
        """Yield the sender's messages of the present exchange."""
        while isinstance(message := self._next_from(sender), tuple):
            yield message[0]
        if message == _ABORT:
            raise PeerFailed

    def exchange(self, outgoing: Callable[[int], Iterable[Any]]) -> Iterator[Any]:
        """Send each connected worker `outgoing(its rank)`, and yield what they send. All must call this together.

        Round d sends to the rank d above and receives from that d below. So the order is always the same, and a worker
        has only a few rounds' messages in memory.
        """
        for distance in range(1, self.count):
            if (peer := (self.rank + distance) % self.count) in self._links:
                for value in outgoing(peer):
                    self._send(peer, (value,))
                self._send(peer, _END)
            if (sender := (self.rank - distance) % self.count) in self._links:
                yield from self._all_from(sender)

    def take_inputs(self, records: Iterable[Any], followers: Collection[int]) -> None:
        """Read this task's records, and those of the tasks with these numbers."""
        self.inputs += records
        for task in followers:
            self.inputs += self._all_from(~task)

    def obey(self, work: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
        """Run a command, and return its outcome or its `Failure`."""
        self._command += 1
        try:
            return work(self, *arguments)
        except Exception as error:
            for peer in self._links:
                with suppress(LinkLost):
                    self._send(peer, _ABORT)
            return _failure(error)


def _failure(error: Exception) -> Failure:
    """Return an error with its traceback as a note, or if it cannot be pickled an error with the same text."""
    error.add_note("On an executor:\n" + "".join(traceback.format_tb(error.__traceback__)))
    try:
        return Failure(value_of(frames_of(error, has_functions=True)))
    except Exception:
        return Failure(RuntimeError("".join(traceback.format_exception(error))))


def _next_message(driver: Any) -> list[Any]:
    """Wait for the frames of the driver's next message. It also sends empty ones, to learn if the link is there."""
    while True:
        if driver.poll(POLL_MILLISECONDS):
            if len(frames := driver.recv_multipart(copy=False)) > 1:
                return list(frames)
        elif not is_connected(driver):
            raise LinkLost("the link to the driver was broken")


def _serve(worker: Worker, driver: Any) -> None:
    """Obey the driver until it sends None."""
    while True:
        frames = _next_message(driver)
        try:
            if (command := value_of(frames)) is None:
                return
        except Exception as error:  # such as a function from a module that only the driver has
            command = _raise, (error,)
        del frames
        outcome = worker.obey(*command)
        send(driver, frames_of(outcome, has_functions=True))
        del command, outcome


def _raise(_: Worker, error: Exception) -> None:
    raise error


def _take_part(setup: StageSetup, sockets: Sockets, driver: Any, records: Iterator[Any]) -> list[Iterable[Any]]:
    """Join the stage as a worker or as one that waits, and return the outputs once the driver has ended it."""
    context = BarrierTaskContext.get()
    task, executors = context.partitionId(), [info.address for info in context.getTaskInfos()]
    leader = executors.index(executors[task]) if setup.pools else task
    inbox = address = None
    if task == leader:
        host = os.environ.get("SPARK_LOCAL_IP") or executors[task].rpartition(":")[0]
        try:
            inbox, port = sockets.listen(zmq.PULL, host, setup.ports)
        except CannotPlace as error:
            send(driver, frames_of(Failure(error)))
            _next_message(driver)
            return []
        address = Address(host, port)
    send(driver, frames_of(Hello(task, leader, context.cpus(), address)))
    roster: Roster = value_of(_next_message(driver))
    rank, outputs = roster.ranks[task], []
    try:
        if task == leader:
            worker = Worker(sockets, driver, inbox, roster, rank)
            worker.take_inputs(
                records, [other for other, of in enumerate(roster.ranks) if of == rank and other != task]
            )
            _serve(worker, driver)
            outputs = worker.outputs
        else:
            link = sockets.connect(zmq.PUSH, roster.addresses[rank])
            for record in records:
                send(link, frames_of((~task, 0, (record,))))
            send(link, frames_of((~task, 0, _END)))
            _next_message(driver)
    except CannotPlace as error:
        send(driver, frames_of(Failure(error)))
    else:
        send(driver, frames_of(None))
    with suppress(LinkLost):  # the driver closes the link once it has every task's last message
        while True:
            _next_message(driver)
    return outputs


def run_task(setup: StageSetup, records: Iterator[Any]) -> Iterator[tuple[int, Any]]:
    """Run one task of the stage, and yield its output.

    A task whose driver has closed the stage ends quietly with none, since Spark would log a failure and try it again.
    """
    outputs: list[Iterable[Any]] = []
    with closing(Sockets(setup.keys)) as sockets:
        driver = sockets.connect(zmq.DEALER, setup.driver)
        with suppress(LinkLost):
            outputs = _take_part(setup, sockets, driver, records)
    for _ in records:  # Spark ends a Python worker that leaves input unread
        pass
    while outputs:
        yield from outputs.pop(0)
    finish_task()
    release_free_memory()
