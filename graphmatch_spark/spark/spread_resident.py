"""The resident layout of long arrays: a file on each executor, which its tasks map.

Since each executor has every array, losing one loses nothing while another is left.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

from ..core.errors import ExecutorLost
from ..core.machine import release_free_memory
from ..core.notes import Note
from ..core.run import Run
from .executors import Executor
from .mail import porters_of
from .placed import Message, Source, Stage
from .replicas import Copies, CopiesInFiles, Slab, Stored
from .resident import Residence
from .scratch import run_folder
from .spread import Packed, RemoteSpread, Task, Told

# About the most that a task receives in a job, for Spark to size its join by.
_INCOMING_BYTES = 1 << 29


def _sent(made: Iterable[Slab | Told], folders: Sequence[str], sender: int, home: str | None) -> Iterator[Message]:
    """A slab goes to one block of each executor but `home`, so the records grow with tasks × executors."""
    porters = [porter for folder, porter in porters_of(sender, folders).items() if folder != home]
    for item in made:
        if isinstance(item, Told):
            yield Message(sender % len(folders), item)
            continue
        if home is not None:
            CopiesInFiles(home).write(item)
        yield from (Message(porter, item._replace(data=None), item.data) for porter in porters)


def _work(
    task: Task, alone: bool, spent: list[str], folders: Sequence[str], block: int, _: Iterator[Message]
) -> Iterator[Message]:
    if folders.index(folders[block]) == block:
        CopiesInFiles(folders[block]).remove(spent)
    if block == 0 or not alone:
        yield from _sent(task(block, CopiesInFiles(folders[block])), folders, block, folders[block])
        release_free_memory()


def _work_on(task: Any, folders: Sequence[str], part: int, records: Iterator[Any]) -> Iterator[Message]:
    """It may run anywhere, and twice with its rows in two orders, so it writes nothing itself."""
    return _sent(task(part, records), folders, part, None)


def _receive(folders: Sequence[str], block: int, messages: Iterator[Message]) -> Iterator[Message]:
    for message in messages:
        if isinstance(message.header, Told):
            yield message
        else:
            CopiesInFiles(folders[block]).write(message.header._replace(data=message.values))


def _keep(task: Any, folders: Sequence[str], block: int, _: Iterator[Message]) -> Iterator[Message]:
    return (Message(block, part) for part in task(block, CopiesInFiles(folders[block])))


class Portable(NamedTuple):
    """Like a broadcast, for tasks of other runs on the same executors."""

    packed: Packed
    run: str

    @property
    def value(self) -> Any:
        return self.packed.opened(CopiesInFiles(run_folder(self.run)))


class ResidentSpread(RemoteSpread):
    layout = "resident"

    def __init__(self, context: Any, executors: Sequence[Executor], run: Run) -> None:
        super().__init__(context, run)
        self._residence = Residence(context, executors, self.cores, _INCOMING_BYTES)

    @property
    def executors(self) -> list[Executor]:
        """Those that have the arrays."""
        return list(dict.fromkeys(self._residence.homes))

    def portable(self, value: Any) -> Portable:
        return Portable(self.packed(value), self._residence.name)

    def _despite_losses(self, job: Callable[[Sequence[str]], Any]) -> Any:
        while True:
            try:
                return job(self._residence.folders)
            except ExecutorLost:
                if not self._residence.move_to_survivors():
                    raise
                self.run.notes.append(
                    Note("recovered", "an executor was lost; the others had copies of its arrays, and continued")
                )

    def _run(self, stem: str, task: Task, reads: list[Stored], alone: bool = False) -> list[Told]:
        spent = [name for stored in self._take_spent() for name in (stored.name, *stored.pieces)]

        def job(folders: Sequence[str]) -> list[Message]:
            folders = list(dict.fromkeys(folders)) if alone else folders
            stages: list[Stage] = [partial(_work, task, alone, spent, folders), partial(_receive, folders)]
            run = self._residence.run_on_each_executor if alone else self._residence.run
            return run(stages if len(set(folders)) > 1 else stages[:1])

        return [message.header for message in self._despite_losses(job)]

    def _run_on(self, stem: str, rdd: Any, task: Callable[[int, Iterable[Any]], Iterable[Slab | Told]]) -> list[Told]:
        def job(folders: Sequence[str]) -> list[Message]:
            return self._residence.run([partial(_receive, folders)], Source(rdd, partial(_work_on, task, folders)))

        return [message.header for message in self._despite_losses(job)]

    def _kept(self, task: Callable[[int, Copies], Iterable[Any]], reads: list[Stored]) -> Any:
        return self._despite_losses(lambda folders: self._residence.kept(partial(_keep, task, folders)))

    def close(self) -> None:
        self._residence.close()
