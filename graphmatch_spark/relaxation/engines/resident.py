"""The resident layout on Spark: the blocks stay in the memory of a barrier stage's workers.

A worker is an executor with its threads, and by default has one block of each kind. An iteration is one command: the
terms send their gradients to the variables, the variables step and send their rows to the terms, and the terms report
the sums that μ is found from. When the solve is over, the best matrix passes to an ordinary RDD.
"""

import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...jit.team import Team
from ...numerics import Floats, Ints, balanced_cuts, offsets
from ...runtime.machine import release_free_memory
from ...runtime.storage.folder import Folder
from ...spark.arrays_resident import opened
from ...spark.executor import finish_task
from ...spark.jobs import LOST_BLOCKS, job_description, require_running, require_shared, run_job
from ...spark.keyed import from_slabs, in_slabs, release
from ...spark.replicas import PickledValue
from ...spark.stage import Stage
from ...spark.worker import Worker
from ..blocks import BlockWorkers, Call, Result, TermBlock, keep_only_best, reduced_results
from ..plan import StoragePlan
from .links import LinkedBlock, linked_terms, linked_variables
from .local import threads_for
from .remote import RemoteBlocks, blocks_for

# Keeps a block of the sparse form well under its limit of 2³¹ coefficients.
_BYTES_IN_A_BLOCK = 3e10
_VARIABLES, _TERMS = "variables", "terms"
_ONE_THREAD = Team(1)


def _source_work(block: TermBlock) -> Floats:
    """Estimate the work of the adjoint's product for each of the block's source rows."""
    adjoint, rows = block.adjoint, len(block.source.row_size)
    if not block.layout.dense:
        return np.diff(adjoint.left.starts[block.source.starts]) + 1.0
    mixes_columns = np.arange(rows) < adjoint.shared_rows
    return np.diff(adjoint.left.starts) + 2.0 + mixes_columns * (4 + np.diff(adjoint.right.starts).mean())


def _with_threads(variables: Any, terms: Any, row_work: Floats, threads: int) -> None:
    """Give a pair of blocks as many of the worker's threads as their work repays."""
    cuts = balanced_cuts(row_work, threads_for(row_work.sum(), threads))
    variables.workers = terms.workers = BlockWorkers.for_products(cuts, terms.forward, variables.layout, terms.layout)
    source_cuts = balanced_cuts(_source_work(terms), len(cuts) - 1)
    source_cuts = np.pad(source_cuts, (0, len(cuts) - len(source_cuts)), "edge")
    terms.source_workers, terms.spare = replace(terms.workers, cuts=source_cuts), np.zeros(0)


class _OwnBlocks:
    """One worker's blocks of both sides, by number. `owners` has the rank of the worker of every block."""

    def __init__(self, worker: Worker, plan: StoragePlan, cuts: Ints, owners: Sequence[int]) -> None:
        self._worker, self._owners, self._is_dense = worker, owners, plan.dense
        self.sides: dict[str, dict[int, LinkedBlock]] = {_VARIABLES: {}, _TERMS: {}}
        for number in (k for k, owner in enumerate(owners) if owner == worker.rank):
            variables = self.sides[_VARIABLES][number] = linked_variables(plan, cuts, number)
            terms = self.sides[_TERMS][number] = linked_terms(plan, cuts, number)
            _with_threads(variables.block, terms.block, plan.row_work[cuts[number] : cuts[number + 1]], worker.threads)

    def _deliver(self, senders: str, vectors: dict[int, Floats], receivers: str, totals: dict[int, Floats]) -> None:
        """Add to each receiver's total the rows that other blocks have for it in their vectors."""
        sends = [(sender, *link) for sender, linked in self.sides[senders].items() for link in linked.sends.items()]

        def outgoing(rank: int) -> Iterator[tuple[Any, ...]]:
            for sender, to, rows in sends:
                if self._owners[to] == rank:
                    yield from ((to, sender, *piece) for piece in rows.pieces(vectors[sender]))

        def team_of(number: int) -> Team:
            workers = self.sides[receivers][number].block.workers
            return workers.team if workers and self._is_dense else _ONE_THREAD  # sparse rows are too short to share

        for sender, to, rows in sends:
            if to in totals:
                incoming = self.sides[receivers][to].receives[sender]
                incoming.add_in_place(vectors[sender], int(rows.origins[0]), totals[to], team_of(to))
        for to, sender, span, piece in self._worker.exchange(outgoing):
            self.sides[receivers][to].receives[sender].add_piece(span, piece, totals[to], team_of(to))

    def _each(self, side: str, call: Call, vectors: dict[int, Floats] | None = None) -> list[Any]:
        """Return the outcome of the call on each block of one side, and on its vector if there are any."""
        work, args = call
        outcomes = [
            work(linked.block, *(() if vectors is None else (vectors[number],)), *args)
            for number, linked in self.sides[side].items()
        ]
        if len(outcomes) > 1 and hasattr(work, "combine"):
            by_block, total = reduced_results(work, outcomes)
            return [(outcome, None if k else total) for k, outcome in enumerate(by_block)]
        return outcomes

    def ask(self, side: str, call: Call) -> list[Any]:
        return self._each(side, call)

    def to_terms(self, name: str, call: Call) -> list[Any]:
        vectors = {number: linked.block.arrays[name] for number, linked in self.sides[_VARIABLES].items()}
        totals = dict(vectors)
        for number, linked in self.sides[_TERMS].items():
            if linked.receives:
                assert isinstance(linked.block, TermBlock)
                own = vectors[number]
                total = totals[number] = linked.block.source_vector(own.dtype)
                total[: len(own)], total[len(own) :] = own, 0
        self._deliver(_VARIABLES, vectors, _TERMS, totals)
        return self._each(_TERMS, call, totals)

    def to_variables(self, produce: Callable[[Any], Floats], call: Call) -> list[Any]:
        vectors = {number: produce(linked.block) for number, linked in self.sides[_TERMS].items()}
        totals = {k: vectors[k][: linked.block.layout.starts[-1]] for k, linked in self.sides[_VARIABLES].items()}
        self._deliver(_TERMS, vectors, _VARIABLES, totals)
        return self._each(_VARIABLES, call, totals)

    def release(self) -> None:
        """Free all but the variables' array "best"."""
        self.sides[_TERMS].clear()
        for linked in self.sides[_VARIABLES].values():
            block: Any = linked.block
            block.workers.team.close()
            block.workers, block.cost = None, block.cost[:0].copy()
            keep_only_best(block)


def _build(worker: Worker, plan: Any, cuts: Ints, owners: Sequence[int]) -> None:
    """Build the worker's blocks. The plan of a distributed problem refers to arrays that the worker has."""
    if isinstance(plan, PickledValue):
        plan = opened(worker, plan)
    else:
        worker.connect()
    worker.state["blocks"] = _OwnBlocks(worker, plan, cuts, owners)
    release_free_memory()


def _run(worker: Worker, steps: list[tuple[str, tuple[Any, ...]]]) -> list[Any]:
    """Call methods of the worker's `_OwnBlocks`, by name, and return their outcomes."""
    return [getattr(worker.state["blocks"], method)(*arguments) for method, arguments in steps]


def _columns_of_variables(columns: Callable[[Any], list[Any]], worker: Worker) -> list[Any]:
    return [columns(linked.block) for linked in worker.state["blocks"].sides[_VARIABLES].values()]


def _put_out_variables(worker: Worker, tasks: int) -> None:
    """Make the blocks of variables the stage's output."""
    blocks = [(number, linked.block) for number, linked in worker.state["blocks"].sides[_VARIABLES].items()]
    worker.outputs.append((record[0] % tasks, record) for record in in_slabs(blocks))


def _ask_stored(work: Callable[..., Any], args: tuple[Any, ...], records: Iterable[Any]) -> Iterator[tuple[int, Any]]:
    yield from ((number, work(block, *args)) for number, block in from_slabs(records))
    finish_task()


def resident_cuts(plan: StoragePlan, threads: Sequence[int], partitions: int | None) -> Ints:
    """Cut the rows into the `partitions` that the user asked for, or else into a share for each worker's `threads`."""
    count = partitions or blocks_for(plan, len(threads), _BYTES_IN_A_BLOCK)
    if count == len(threads) and len(by_thread := plan.cuts(sum(threads))) == sum(threads) + 1:
        return np.asarray(by_thread[offsets(np.array(threads))])
    return plan.cuts(count)


class ResidentBlocks(RemoteBlocks):
    """The engine for Spark's resident layout.

    It owns its stage, unless the problem is distributed: the blocks then share the stage that has the problem's arrays.
    """

    layout = "resident"

    def __init__(self, stage: Stage, plan: StoragePlan, cuts: Ints) -> None:
        """Send the plan to the workers, and build each block where it will stay."""
        super().__init__(stage.context, plan, cuts)
        self._stage = stage
        self._changes: list[tuple[str, tuple[Any, ...]]] = []
        # The RDD of the blocks of variables, once the stage has ended.
        self._stored: list[Any] = []
        weakref.finalize(self, release, self._stored, []).atexit = False
        owners = [number * len(stage.threads) // self.count for number in range(self.count)]
        stage.call(_build, plan.executor.packed(plan) if plan.is_distributed else plan, cuts, owners)

    def _run(self, *steps: tuple[str, tuple[Any, ...]]) -> list[list[Any]]:
        """Make the waiting changes and take these steps, in one command. Return each step's outcomes by block."""
        changes, self._changes = self._changes, []
        by_worker = self._stage.call(_run, [*changes, *steps])
        return [
            [outcome for of_worker in by_worker for outcome in of_worker[len(changes) + k] or ()]
            for k in range(len(steps))
        ]

    def ask_variables(self, work: Callable[..., Result], *args: Any) -> list[Result]:
        if not self._stored:
            return self._run(("ask", (_VARIABLES, (work, args))))[0]
        require_running(self.context)
        with job_description(self.context, self.description(work)):
            outcomes = dict(
                run_job(self._stored[0].mapPartitions(partial(_ask_stored, work, args)).collect, LOST_BLOCKS)
            )
        return [outcomes[number] for number in range(self.count)]

    def ask_terms(self, work: Callable[..., Result], *args: Any) -> list[Result]:
        return self._run(("ask", (_TERMS, (work, args))))[0]

    def change_variables(self, work: Callable[..., Any], *args: Any) -> None:
        self._changes.append(("ask", (_VARIABLES, (work, args))))

    def change_terms(self, work: Callable[..., Any], *args: Any) -> None:
        self._changes.append(("ask", (_TERMS, (work, args))))

    def to_terms(self, name: str, work: Callable[..., Result], *args: Any, keep: bool) -> list[Result]:
        return self._run(("to_terms", (name, (work, args))))[0]

    def to_variables(
        self, produce: Callable[[TermBlock], Floats], work: Callable[..., Result], *args: Any, keep: bool
    ) -> list[Result]:
        return self._run(("to_variables", (produce, (work, args))))[0]

    def cycle(
        self, produce: Callable[[TermBlock], Floats], on_variables: Call, name: str, on_terms: Call
    ) -> tuple[list[Any], list[Any]]:
        of_variables, of_terms = self._run(("to_variables", (produce, on_variables)), ("to_terms", (name, on_terms)))
        return of_variables, of_terms

    def commit(self) -> None:
        self._run()

    def release(self) -> None:
        self._run(("release", ()))

    def require_shared(self, folder: Folder) -> None:
        require_shared(self.context, folder, None if self._stored else self._stage.call)

    def frame(self, columns: Callable[[Any], list[Any]], schema: str) -> Any:
        return self._plan.executor.staged.table(partial(_columns_of_variables, columns), schema)

    def hand_over(self) -> None:
        if not self._plan.is_distributed:
            self._stage.call(_put_out_variables, self._stage.tasks)
            self._stored.append(self._stage.finish())

    def close(self) -> None:
        if not self._plan.is_distributed:
            self._stage.close()
        release(self._stored, [])
