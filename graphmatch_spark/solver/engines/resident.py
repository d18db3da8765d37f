"""The resident layout on Spark: terms and consensus variables as keyed blocks of rows, which stay on their executors.

An iteration is one job of three stages. The terms map to gradients, which are reduced by the key of their variables'
block. The variables step, and their rows are joined to the terms that read them. The terms then map to the sums that
μ is found from, which the driver reduces. Rows for a block on the same executor are read where they lie.

Each thing that is done to a block has a number, and leaves a version of that number. A task skips what is done.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...core.errors import BlocksLost
from ...core.machine import release_free_memory
from ...numerics.arrays import Floats, Ints
from ...spark.executors import Executor
from ...spark.jobs import broadcast, described
from ...spark.placed import Message
from ...spark.resident import Residence
from ...spark.scratch import Shelf, shelf_of
from ..blocks import Call, Result, TermBlock, keep_only_best
from ..build import Plan
from .links import Linked, linked_terms, linked_variables
from .remote import RemoteBlocks, blocks_for, read_bytes

# Building a block takes about twice this in a Python worker.
_BYTES_IN_A_BLOCK = 1.5e9


class _Turn(NamedTuple):
    """One stage's work on one side's blocks. It follows `changes`, which end at the version before its own."""

    side: str
    version: int
    changes: tuple[Call, ...]
    work: Call | None = None
    keep: bool = False
    # Whether `work` gets the vector that the last stage sent.
    receives: bool = False
    # What to send afterwards: the name of an array, or the function that produces it.
    sends: str | Callable[[TermBlock], Floats] | None = None
    # The version that this side has at the end of the job.
    last: int = 0


class _Rows(NamedTuple):
    """A message's header. With `path`, it has no values: the rows are in that file, from `origin` on."""

    sender: int
    rows: tuple[int, int] = (0, 0)
    path: str | None = None
    origin: int = 0


class _Outcome(NamedTuple):
    """A message's header, for the driver. With `combine`, the values are this block's part of a column vector."""

    stage: int
    result: Any = None
    combine: np.ufunc | None = None


def _build(plan: Any, cuts: Ints, folders: Sequence[str], number: int, _: Iterator[Message]) -> Iterable[Message]:
    for side, link in (("variables", linked_variables), ("terms", linked_terms)):
        with shelf_of(folders[number], f"{side}-{number}", create=True) as shelf:
            if shelf.version < 0:
                shelf.keep_constants(link(plan.value, cuts, number))
                shelf.publish(0, {})
    release_free_memory()
    return ()


@contextmanager
def _opened(turn: _Turn, folder: str, number: int) -> Iterator[tuple[Shelf, Linked]]:
    """The block, with the changes before this turn made."""
    with shelf_of(folder, f"{turn.side}-{number}") as shelf:
        first = turn.version - len(turn.changes)
        if not first - 1 <= shelf.version <= turn.last:
            raise BlocksLost(f"block {number} is at version {shelf.version}, and {first - 1} was expected")
        linked = shelf.constants()
        block = replace(linked.block, arrays=shelf.arrays(), store=shelf)
        for version, (work, args) in enumerate(turn.changes, first):
            if version > shelf.version:
                work(block, *args)
                shelf.publish(version, block.arrays)
                block.arrays = shelf.arrays()
        yield shelf, linked._replace(block=block)


def _received(shelf: Shelf, linked: Linked, messages: Iterable[Message]) -> Floats:
    """In the precision that it was sent in. A block always gets its own rows."""
    block = linked.block
    total = None
    for _, (sender, rows, path, origin), values in messages:
        vector = values if path is None else shelf.mapped(path)
        if total is None:
            total = shelf.spare(
                (block.source if isinstance(block, TermBlock) else block.layout).starts[-1], vector.dtype
            )
            total[:] = 0
        if path is None:
            linked.inlets[sender].add_piece(rows, vector, total)
        else:
            linked.inlets[sender].add_in_place(vector, origin, total)
    assert total is not None
    return total


def _sent(shelf: Shelf, linked: Linked, vector: Floats, folders: Sequence[str], number: int) -> Iterator[Message]:
    path = shelf.path_of(vector)
    for other, outlet in linked.outlets.items():
        if path is not None and folders[other] == folders[number]:
            yield Message(other, _Rows(number, path=path, origin=int(outlet.origins[0])))
        else:
            yield from (Message(other, _Rows(number, rows), piece) for rows, piece in outlet.pieces(vector))


class _Outcomes:
    """Results ride along with the rows to the job's end. Each block adds up its own part of the column vectors."""

    def __init__(self) -> None:
        self._whole = list[Message]()
        self._parts = dict[int, Message]()

    def rows_among(self, messages: Iterable[Message]) -> Iterator[Message]:
        for message in messages:
            header = message.header
            if isinstance(header, _Rows):
                yield message
            elif header.combine is None:
                self._whole.append(message)
            elif (known := self._parts.setdefault(header.stage, message)) is not message:
                header.combine(known.values, message.values, out=known.values)

    def passed_on(self, messages: Iterable[Message]) -> Iterator[Message]:
        for _ in self.rows_among(messages):
            pass
        yield from (*self._whole, *self._parts.values())


def _finish(number: int, messages: Iterator[Message]) -> Iterator[Message]:
    return _Outcomes().passed_on(messages)


def _take_turn(
    turn: _Turn, stage: int, scatter: bool, folders: Sequence[str], number: int, messages: Iterator[Message]
) -> Iterator[Message]:
    outcomes = _Outcomes()
    result: Any = None
    with _opened(turn, folders[number], number) as (shelf, linked):
        if turn.keep and shelf.version >= turn.version:
            result = shelf.result
        elif turn.work is not None:
            received = [_received(shelf, linked, outcomes.rows_among(messages))] if turn.receives else []
            result = turn.work[0](linked.block, *received, *turn.work[1])
        if shelf.version < turn.version:
            shelf.publish(turn.version, linked.block.arrays, result if turn.keep else None)
        if isinstance(turn.sends, str):
            yield from _sent(shelf, linked, shelf.arrays()[turn.sends], folders, number)
        elif turn.sends is not None:
            assert isinstance(linked.block, TermBlock)
            yield from _sent(shelf, linked, turn.sends(linked.block), folders, number)
        if turn.work is not None and scatter:
            result, vector = (result[0], None), result[1]
            for other, part in enumerate(np.array_split(vector, len(folders))):
                yield Message(other, _Outcome(stage, combine=vars(turn.work[0])["combine"]), part)
        if turn.work is not None:
            yield Message(number, _Outcome(stage, result))
    yield from outcomes.passed_on(messages)


def _trim(folders: Sequence[str], number: int, _: Iterator[Message]) -> Iterable[Message]:
    for side in ("variables", "terms"):
        with shelf_of(folders[number], f"{side}-{number}") as shelf:
            shelf.trim(constants=side == "terms")
    return ()


def _keep(work: Any, folders: Sequence[str], number: int, _: Iterator[Message]) -> Iterator[Message]:
    with shelf_of(folders[number], f"variables-{number}") as shelf:
        yield Message(number, work(replace(shelf.constants().block, arrays=shelf.arrays())))


def resident_cuts(plan: Plan, cores: int, partitions: int | None) -> Ints:
    return plan.cuts(partitions or blocks_for(plan, cores, _BYTES_IN_A_BLOCK))


@dataclass
class _Side:
    name: str
    version: int = 0
    waiting: list[Call] = field(default_factory=list)


class ResidentBlocks(RemoteBlocks):
    layout = "resident"

    def __init__(self, context: Any, executors: Sequence[Executor], plan: Plan, cuts: Ints) -> None:
        super().__init__(context, plan, cuts)
        release_free_memory()
        self._variables, self._terms = _Side("variables"), _Side("terms")
        if plan.is_held:
            incoming, shared = 8.0 * plan.stored_variables, plan.spread.portable(plan)
        else:
            incoming, shared = read_bytes(plan, cuts).max(), broadcast(context, plan)
        self._residence = Residence(context, executors, self.count, incoming)
        try:
            self._residence.run([partial(_build, shared, cuts, self._residence.folders)])
        except BaseException:
            self.close()
            raise
        finally:
            if context._jsc is not None and not plan.is_held:
                shared.destroy()

    def _job(self, *plan: tuple[_Side, dict[str, Any]]) -> list[list[Any]]:
        """Take these turns, and return each one's results."""
        turns = []
        versions = dict[str, int]()
        for side, what in plan:
            changes = () if side.name in versions else tuple(side.waiting)
            versions[side.name] = versions.get(side.name, side.version) + len(changes) + 1
            turns.append(_Turn(side.name, versions[side.name], changes, **what))
        works = [turn.work and turn.work[0] for turn in turns]
        scatters = [self.totals_on_executors and hasattr(work, "combine") for work in works]
        stages = [
            partial(_take_turn, turn._replace(last=versions[turn.side]), k, scatters[k], self._residence.folders)
            for k, turn in enumerate(turns)
        ]
        try:
            with described(self.context, self.description(works[-1] or "changes")):
                messages = self._residence.exchange([*stages, _finish] if scatters[-1] else stages)
        except BaseException:
            # Some blocks may have reached these versions, so they stand for nothing in the others too.
            for side in {side.name: side for side, _ in plan}.values():
                side.waiting += [(id, ())] * (versions[side.name] - side.version - len(side.waiting))
            raise
        for side, _ in plan:
            side.version = versions[side.name]
            side.waiting = []
        return [self._results([one for one in messages if one.header.stage == k]) for k in range(len(turns))]

    @staticmethod
    def _results(messages: list[Message]) -> list[Any]:
        """Messages come in the order of their blocks."""
        results = [header.result for _, header, _ in messages if header.combine is None]
        if parts := [values for _, header, values in messages if header.combine is not None]:
            results[0] = results[0][0], np.concatenate(parts)
        return results

    def ask_variables(self, work: Callable[..., Result], *args: Any) -> list[Result]:
        return self._job((self._variables, {"work": (work, args)}))[0]

    def ask_terms(self, work: Callable[..., Result], *args: Any) -> list[Result]:
        return self._job((self._terms, {"work": (work, args)}))[0]

    def change_variables(self, work: Callable[..., Any], *args: Any) -> None:
        self._variables.waiting.append((work, args))

    def change_terms(self, work: Callable[..., Any], *args: Any) -> None:
        self._terms.waiting.append((work, args))

    def to_terms(self, name: str, work: Callable[..., Result], *args: Any, keep: bool) -> list[Result]:
        receive = {"work": (work, args), "receives": True, "keep": keep}
        return self._job((self._variables, {"sends": name}), (self._terms, receive))[1]

    def to_variables(
        self, produce: Callable[[TermBlock], Floats], work: Callable[..., Result], *args: Any, keep: bool
    ) -> list[Result]:
        receive = {"work": (work, args), "receives": True, "keep": keep}
        return self._job((self._terms, {"sends": produce}), (self._variables, receive))[1]

    def cycle(
        self, produce: Callable[[TermBlock], Floats], on_variables: Call, name: str, on_terms: Call
    ) -> tuple[list[Any], list[Any]]:
        _, of_variables, of_terms = self._job(
            (self._terms, {"sends": produce}),
            (self._variables, {"work": on_variables, "receives": True, "keep": True, "sends": name}),
            (self._terms, {"work": on_terms, "receives": True, "keep": True}),
        )
        return of_variables, of_terms

    def commit(self) -> None:
        self._job((self._variables, {}), (self._terms, {}))

    def release(self) -> None:
        self.change_variables(keep_only_best)
        self.change_terms(keep_only_best)
        self.commit()
        self._residence.run([partial(_trim, self._residence.folders)])

    def kept(self, work: Callable[[Any], Any]) -> Any:
        return self._residence.kept(partial(_keep, work, self._residence.folders))

    def close(self) -> None:
        self._residence.close()
