"""The `resident` layout: one barrier stage, whose tasks keep a run's state in memory for as long as it is solved.

The driver sends its commands to the tasks over `channels`, so a step costs a round trip and no Spark job. The stage has
all its cores until it ends, and other jobs wait for them. What it leaves is an ordinary RDD.

Cancelling a job kills its tasks, with the state that should be saved. So the stage runs in a job outside the caller's
job group. A second job, in that group, waits for the same stage without a task of its own. Spark stops a stage only
when no job needs it, so cancelling the group ends that second job alone, which the run takes for Ctrl-C.
"""

import threading
import time
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any

import zmq
from pyspark import InheritableThread, StorageLevel

from ..runtime.errors import BlocksLost, CannotPlace, EngineError, ExecutorLost
from ..runtime.interrupts import current_interrupt, request_stop
from .channels import POLL_MILLISECONDS, Address, LinkLost, RunKeys, Sockets, frames_of, send, value_of
from .jobs import LOST_BLOCKS, describe_jobs, is_cancellation, job_description, session_errors, translated_errors
from .settings import encrypts_traffic, is_elastic, seconds_of, setting
from .worker import Failure, Hello, PeerFailed, Roster, StageSetup, run_task

# How long the stage may wait for its cores. Spark looks for enough of them every 15 seconds.
_START_SECONDS = 40.0
# How long the tasks of a stage that is given up get to end by themselves, which lets Spark reuse their processes.
_QUIET_END_SECONDS = 2.0
_INHERITED_PROPERTIES = ("spark.scheduler.pool",)

# This process runs one stage at a time, since each wants all the cores.
_one_at_a_time = threading.Lock()
_holding = threading.local()


def why_no_stage(context: Any) -> str | None:
    """Return why Spark would refuse a barrier stage, in words for a note, or None."""
    return "Spark refuses a barrier stage under dynamic allocation" if is_elastic(context) else None


def _ports(context: Any, *keys: str) -> range:
    """Return the ports above the block manager's, if a site has fixed that for its firewall, and otherwise any."""
    first = next((int(port) for key in keys if (port := setting(context, key, "0")) != "0"), 0)
    return range(first + 1, first + int(setting(context, "spark.port.maxRetries", "16")) + 1) if first else range(1)


def _nothing(_: Iterable[Any]) -> list[Any]:
    return []


def _values(records: Iterable[tuple[int, Any]]) -> Iterator[Any]:
    return (value for _, value in records)


class Stage:
    """A running barrier stage. It ends with `finish`, or is given up with `close`.

    threads: each worker's number of threads.
    output: the RDD of the workers' outputs, with a partition for each task. It can be computed only after `finish`.
    """

    def __init__(self, context: Any, tasks: int, description: str, inputs: Any = None, pools: bool = True) -> None:
        """Start so many tasks, and wait until all are there. Raise CannotPlace if they cannot be.

        `inputs` is an RDD of (key, record). The task whose number is the key, modulo `tasks`, gets the record. With
        `pools`, the tasks on one executor form one worker.
        """
        self.context, self.tasks = context, tasks
        self._tag, self._description = f"graphmatch-{uuid.uuid4().hex}", description
        self._jobs: list[threading.Thread] = []
        self._failure: Exception | None = None
        self._was_cancelled = self._is_finished = False
        self._peers: list[bytes] = []
        self._held = ExitStack()
        try:
            self._wait_for_turn()
            self._start(inputs, pools)
        except BaseException:
            self.close()
            raise

    def _wait_for_turn(self) -> None:
        if getattr(_holding, "stage", False):
            raise EngineError("a run on Spark cannot start while another on this thread holds the cores")
        while not _one_at_a_time.acquire(timeout=POLL_MILLISECONDS / 1000):
            if current_interrupt().requested:
                raise KeyboardInterrupt
        self._held.callback(_one_at_a_time.release)
        _holding.stage = True
        self._held.callback(vars(_holding).clear)

    def _start(self, inputs: Any, pools: bool) -> None:
        """Submit the stage, and introduce its tasks to each other."""
        context, tasks = self.context, self.tasks
        keys = RunKeys.fresh(encrypts_traffic(context), seconds_of(setting(context, "spark.network.timeout", "120s")))
        self._sockets = Sockets(keys)
        self._held.callback(self._end_jobs)
        self._held.callback(self._sockets.close)
        host, ports = setting(context, "spark.driver.host"), _ports(context, "spark.blockManager.port")
        self._router, port = self._sockets.listen(
            zmq.ROUTER,
            setting(context, "spark.driver.bindAddress", host),
            _ports(context, "spark.driver.blockManager.port", "spark.blockManager.port"),
        )
        self._router.router_mandatory = True

        self._inputs = context.parallelize([], tasks) if inputs is None else inputs.partitionBy(tasks, int)
        if inputs is not None:  # the stage's time to start must not include making its input
            with translated_errors(LOST_BLOCKS), job_description(context, self._description):
                context.runJob(self._inputs.map(lambda _: None), list, [tasks - 1])
        records = self._inputs.mapPartitions(_values).barrier()
        # The shuffle frees the output from the rules of a barrier stage. Its last partition stays empty.
        self._shuffled = records.mapPartitions(partial(run_task, StageSetup(keys, Address(host, port), ports, pools)))
        self._shuffled = self._shuffled.partitionBy(tasks + 1, int)
        self.output = self._shuffled.mapPartitions(_values).persist(StorageLevel.MEMORY_AND_DISK)
        self.output.localCheckpoint()
        properties = {key: context.getLocalProperty(key) for key in _INHERITED_PROPERTIES}
        self._submit(threading.Thread(target=self._run_stage, args=(properties,), daemon=True))
        self._submit(InheritableThread(self._watch_for_cancellation, daemon=True))
        self._introduce(self._hellos())

    def _submit(self, job: threading.Thread) -> None:
        job.start()
        self._jobs.append(job)

    def _run_stage(self, properties: dict[str, str | None]) -> None:
        """Run the stage and store its output. This thread has none of the caller's job group and tags."""
        try:
            for key, value in properties.items():
                self.context.setLocalProperty(key, value)
            describe_jobs(self.context, self._description)
            self.context.addJobTag(self._tag)
            self.output.count()
        except Exception as error:
            self._failure = error

    def _watch_for_cancellation(self) -> None:
        """Wait for the stage in a job of the caller's."""
        try:
            describe_jobs(self.context, self._description)
            self.context.addJobTag(self._tag)
            self.context.runJob(self._shuffled, _nothing, [self.tasks])
        except Exception as error:
            self._was_cancelled = is_cancellation(error)

    def _check_jobs(self) -> None:
        """Pass a cancellation on to the run, and raise if the stage's job has ended."""
        if self._was_cancelled:
            self._was_cancelled = False
            request_stop()
        if not self._jobs[0].is_alive():
            self._raise_failure()

    def _raise_failure(self) -> None:
        """Raise the error with which the stage's job has ended, in this package's terms."""
        if self._failure is not None and is_cancellation(self._failure):
            request_stop()
            raise BlocksLost("the run's jobs are all being cancelled")
        with suppress(*session_errors()), translated_errors(LOST_BLOCKS):
            raise self._failure or ExecutorLost("the tasks have ended")
        cause = str(self._failure).partition("Exception: ")[2].splitlines() or ["it failed"]
        raise (ExecutorLost if self._peers else CannotPlace)(f"Spark did not run the barrier stage ({cause[0][:200]})")

    def _hellos(self) -> list[Hello]:
        """Wait for every task's first message."""
        arrived: dict[int, tuple[bytes, Hello]] = {}
        deadline = time.monotonic() + _START_SECONDS
        while len(arrived) < self.tasks:
            self._check_jobs()
            if current_interrupt().requested and not arrived and time.monotonic() > deadline - _START_SECONDS / 2:
                raise KeyboardInterrupt
            if time.monotonic() > deadline:
                raise CannotPlace(f"a barrier stage of {self.tasks} tasks did not start in {_START_SECONDS:g} s")
            if self._router.poll(POLL_MILLISECONDS):
                peer, *frames = self._router.recv_multipart()
                if isinstance(hello := value_of(frames), Failure):
                    raise hello.error
                if hello.task in arrived:
                    raise ExecutorLost("Spark started the stage again")
                arrived[hello.task] = peer, hello
        self._peers = [arrived[task][0] for task in range(self.tasks)]
        return [arrived[task][1] for task in range(self.tasks)]

    def _introduce(self, hellos: list[Hello]) -> None:
        leaders = sorted({hello.leader for hello in hellos})
        self._workers = [self._peers[task] for task in leaders]
        self.threads = [sum(hello.cores for hello in hellos if hello.leader == task) for task in leaders]
        addresses = [address for hello in hellos if (address := hello.address) is not None]
        roster = frames_of(Roster(addresses, self.threads, [leaders.index(hello.leader) for hello in hellos]))
        for peer in self._peers:
            self._send(peer, roster)

    def _send(self, peer: bytes, frames: list[Any]) -> None:
        try:
            send(self._router, [peer, *frames])
        except LinkLost:
            raise ExecutorLost("an executor was lost, or the link to it") from None

    def _replies(self, peers: list[bytes], messages: Iterable[list[Any]]) -> list[Any]:
        """Send these tasks a message each, and return their replies. The stage is closed unless all reply."""
        if not self._peers:
            raise BlocksLost("the stage has ended")
        replies: dict[bytes, Any] = {}
        try:
            for peer, frames in zip(peers, messages, strict=True):
                self._send(peer, frames)
            while len(replies) < len(peers):
                if self._router.poll(POLL_MILLISECONDS):
                    identity, *frames = self._router.recv_multipart(copy=False)
                    reply = replies[identity.bytes] = value_of(frames)
                    if isinstance(reply, Failure) and isinstance(reply.error, BlocksLost):
                        raise reply.error
                    if identity.bytes not in peers:
                        raise ExecutorLost("Spark started the stage again")
                else:
                    for peer in self._peers:
                        self._send(peer, [b""])
                self._check_jobs()
        except BaseException:
            self.close()
            raise
        return [replies[peer] for peer in peers]

    def _outcomes(self, commands: Iterable[list[Any]]) -> list[Any]:
        replies = self._replies(self._workers, commands)
        if errors := [reply.error for reply in replies if isinstance(reply, Failure)]:
            error = min(errors, key=lambda error: isinstance(error, PeerFailed))
            if isinstance(error, MemoryError):
                raise EngineError("a worker ran out of memory: give the executors more, or use more of them") from None
            raise error
        return replies

    def call(self, work: Callable[..., Any], *arguments: Any) -> list[Any]:
        """Return `work(worker, *arguments)` from each worker. An error there is raised here."""
        return self._outcomes([frames_of((work, arguments), has_functions=True)] * len(self._workers))

    def call_each(self, work: Callable[..., Any], arguments: Sequence[Any]) -> list[Any]:
        """Return `work(worker, arguments[its rank])` from each worker."""
        return self._outcomes(frames_of((work, (argument,)), has_functions=True) for argument in arguments)

    def finish(self) -> Any:
        """End the stage, give its cores back, and return its `output`."""
        try:
            self._replies(self._peers, [frames_of(None)] * self.tasks)
            self._sockets.close()
            for job in self._jobs:
                job.join()
            if self._failure is not None:
                self._raise_failure()
            self._is_finished = True
            return self.output
        finally:
            self.close()

    def _end_jobs(self) -> None:
        """End the stage's jobs, whose tasks have lost their driver, and remove its shuffle files."""
        deadline = time.monotonic() + _QUIET_END_SECONDS * bool(self._peers)
        with suppress(*session_errors()):
            for job in self._jobs:
                job.join(max(deadline - time.monotonic(), 0))
                for _ in range(10):  # a job that Spark has not yet accepted cannot be cancelled
                    if job.is_alive():
                        self.context.cancelJobsWithTag(self._tag)
                        job.join(POLL_MILLISECONDS / 1000)
            if self._jobs:
                self._shuffled.cleanShuffleDependencies()
                if not self._is_finished:
                    self.output.unpersist()

    def close(self) -> None:
        """Give the stage up, unless it has ended already."""
        self._held.close()
        self._peers = []
