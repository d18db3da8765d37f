"""One call of a solver: its clock, limits, Ctrl-C, lock, progress, notes and checkpoint.

Work stops in one way. It asks its run `must_stop()` between short pieces, and returns the best answer so far. Work that
is of no use half done calls `check()` instead, which raises `Stopped` to the code that holds an answer.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import wait
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from .executor import ProcessExecutor, ThreadExecutor, map_on_threads, may_start_processes
from .interrupts import Interrupt, interruptible
from .machine import working_clock
from .notes import Note, warn_of
from .options import Settings
from .status import FINISHED, Phase, Progress, Status
from .storage.checkpoints import SavedArrays, digest
from .storage.folder import Folder
from .storage.locks import locked

# A run ends within two seconds of its limit. This leaves most of them for putting the answer together.
_GRACE_SECONDS = 0.3

# Work on fewer numbers than this takes a fraction of a second, and is always finished.
_LARGE_WORK = 1_000_000
_SECONDS_BETWEEN_LOOKS = 0.02

Piece = TypeVar("Piece")
Outcome = TypeVar("Outcome")


class Stopped(Exception):
    """Raised to leave work that is of no use half done, once the run must stop."""


def is_large(numbers: float) -> bool:
    """Return whether work on so many numbers can take long enough that it must be possible to stop it."""
    return numbers >= _LARGE_WORK


@dataclass(frozen=True)
class Caller:
    """What a command adds to the public function that it calls. A caller in Python adds nothing."""

    on_phase: Callable[[Phase], object] | None = None
    # Where the result will be written.
    out: Folder | None = None
    # Makes the result safe, while the run still holds its saved state.
    keep: Callable[[Any, "Run"], object] | None = None


@dataclass
class Run:
    """The state of one call, from reading the input until the answer is safe. The time limit counts from `started`."""

    settings: Settings = field(default_factory=Settings)
    interrupt: Interrupt = field(default_factory=Interrupt)
    notes: list[str] = field(default_factory=list)
    started: float = field(default_factory=working_clock)
    history: list[Progress] = field(default_factory=list)
    # Why some of the work was left out, once it has been.
    stopped: Status | None = None
    # The saved state, of any kind that has `finish`.
    checkpoint: Any = None
    caller: Caller = field(default_factory=Caller)
    # Called once a checkpoint is up to date. It may raise, to have the run set up anew from there.
    after_saving: Callable[[], object] = bool
    _saved_at: float = field(default_factory=working_clock)
    _overdue_at: float = math.inf

    @property
    def seconds(self) -> float:
        return working_clock() - self.started

    @property
    def seconds_left(self) -> float:
        return math.inf if self.settings.time_limit is None else self.settings.time_limit - self.seconds

    def must_stop(self) -> bool:
        """Return whether the time is up or the caller has interrupted. Ask several times a second."""
        if self.interrupt.requested:
            self.stopped = Status.INTERRUPTED
        elif self.seconds_left <= 0:
            self.stopped = Status.TIME_LIMIT
        return self.stopped is not None

    def inner(self) -> "Run":
        """Return a run for a subproblem. It shares the clock and Ctrl-C, and saves nothing."""
        settings = replace(self.settings, checkpoint=None, resume=False, progress=None)
        return replace(self, settings=settings, checkpoint=None, history=[])

    def untimed(self) -> "Run":
        """Return a run that only Ctrl-C stops, for a collection, whose time limit is that of each pair."""
        return replace(self, settings=replace(self.settings, time_limit=None), stopped=None)

    def __reduce__(self) -> tuple[Any, ...]:
        """Send another process a run of its own, on one thread and with the time that is left."""
        return _with_time_left, (0.0 if self.must_stop() else self.seconds_left,)

    def check(self, grace: bool = False) -> None:
        """Raise Stopped if the run must stop.

        With `grace` the work may go on for a moment longer. That is for work which improves the answer greatly.
        """
        if self.must_stop():
            if grace:
                self._overdue_at = min(self._overdue_at, working_clock() + _GRACE_SECONDS)
            if not grace or working_clock() > self._overdue_at:
                raise Stopped

    def limit_reached(self, iteration: int) -> Status | None:
        """Return the reason to stop iterating, whatever the bounds, if there is one."""
        is_last = self.settings.max_iter is not None and iteration >= self.settings.max_iter
        if is_last and not self.interrupt.requested:
            return Status.ITERATION_LIMIT
        return self.stopped if self.must_stop() else None

    def map(self, work: Callable[[Piece], Outcome], pieces: list[Piece]) -> list[Outcome]:
        """Return `work(piece)` for each piece, from the run's threads. Raise Stopped between pieces if it must stop."""

        def unless_stopped(piece: Piece) -> Outcome:
            self.check()
            return work(piece)

        return map_on_threads(unless_stopped, pieces, self.settings.thread_count)

    def awaited(self, work: Callable[[], Outcome], size: float = math.inf, in_process: bool = False) -> Outcome:
        """Return the outcome of work on `size` numbers, or raise Stopped as soon as the run must stop.

        A library call cannot be cut short, so large work runs on another thread and must change nothing else. That
        thread is left to end where it next calls `awaited_run().check()`. A call that is too long to be left running
        goes `in_process`, to a helper that can be killed.
        """
        if not is_large(size) or (in_process and not may_start_processes()):
            return work()
        self.check()
        executor = ProcessExecutor(2, reuse=False) if in_process else ThreadExecutor(1)
        token = _awaiting.set(self)
        try:
            future = executor.submit(work)
            while not wait([future], _SECONDS_BETWEEN_LOOKS).done:
                self.check()
            return future.result()
        finally:
            _awaiting.reset(token)
            executor.abandon()

    def begin(self, phase: str, share: float = 0.0) -> None:
        """Say what is being done, where there are no new bounds to show."""
        self.interrupt.tell(self.caller.on_phase, Phase(phase, share))

    def tell(self, news: Progress | Phase) -> None:
        """Pass news to the caller's progress function."""
        self.interrupt.tell(self.settings.progress, news)

    def has_an_answer(self) -> None:
        """Make Ctrl-C wait, from here on, for the next safe point, where the run ends with what it has."""
        self.interrupt.defer(saving=self.checkpoint is not None)

    def record(
        self, iteration: int, lower: float, upper: float, gap: float, residuals: tuple[float, float] = (0.0, 0.0)
    ) -> None:
        """Add an iteration's bounds to the history, and report them."""
        self.history.append(Progress(iteration, self.seconds, float(lower), float(upper), float(gap), *residuals, 0.0))
        self.has_an_answer()
        self.tell(self.history[-1])

    def is_time_to_save(self, least_wait: float = 0.0) -> bool:
        """Return whether a checkpoint is due, and the last one is at least `least_wait` seconds old."""
        wait = max(self.settings.checkpoint_every, least_wait)
        return self.checkpoint is not None and working_clock() - self._saved_at >= wait

    def has_saved(self) -> None:
        """Start the wait for the next checkpoint."""
        self._saved_at = working_clock()

    def may_start_anew(self, iteration: int) -> None:
        """Call `after_saving`, if the checkpoint that was due at this iteration was written and the run goes on."""
        if (self.checkpoint.latest or {}).get("iteration") == iteration and not self.must_stop():
            self.after_saving()

    def restore(self, identity: Iterable[Any], equivalent: Iterable[Any] | None = None) -> dict[str, Any] | None:
        """Start saving arrays, and return those that an earlier run of the same problem left, if any.

        `identity` tells the problem from others. A checkpoint may also name it by an `equivalent` identity.
        """
        variants = {} if equivalent is None else {"equivalent": digest(equivalent)}
        self.checkpoint = SavedArrays(digest(identity), self.settings, self.notes, variants)
        state: dict[str, Any] | None = self.checkpoint.found
        if state is not None:
            self.history += [Progress(int(row[0]), *row[1:]) for row in state["history"].tolist()]
            self.notes.append(Note("resumed", f"resumed at iteration {self.history[-1].iteration:,}"))
        return state

    def save(self, arrays: dict[str, Any], ending: bool) -> None:
        """Write the arrays that `restore` returns, if a checkpoint is due or the run is `ending`."""
        if self.checkpoint is not None and (ending or self.is_time_to_save()):
            self.checkpoint.save({**arrays, "history": np.array(self.history)})
            self.has_saved()

    def finish(self, status: Status) -> None:
        """Discard the saved state if the status leaves nothing to resume. Call this only once the result is safe."""
        if self.checkpoint is not None and status in FINISHED:
            self.checkpoint.finish()

    def conclude(self, result: Outcome, is_whole: bool = True) -> Outcome:
        """End a public function: warn of the notes, let a command save the result, and discard the saved state.

        A result that is not whole needs the saved state until it is written.
        """
        answer: Any = result
        self.interrupt.defer()
        warn_of(answer.notes)
        if self.caller.keep is not None:
            self.caller.keep(result, self)
        if is_whole or self.caller.keep is not None:
            self.finish(answer.status)
        return result


_ENDLESS = Run()
_awaiting: ContextVar[Run | None] = ContextVar("awaiting", default=None)
_caller: ContextVar[Caller | None] = ContextVar("caller", default=None)


@contextmanager
def called_by(caller: Caller | None) -> Iterator[None]:
    """Attribute the runs that start inside this block to the caller."""
    token = _caller.set(caller)
    try:
        yield
    finally:
        _caller.reset(token)


def _with_time_left(seconds: float) -> Run:
    """Return the run of a task in another process."""
    return Run(Settings(time_limit=None if seconds == math.inf else max(seconds, 0.0), threads=1))


def awaited_run() -> Run:
    """Return the run that waits for this work in `Run.awaited`. Outside such work, return a run that never stops."""
    return _awaiting.get() or _ENDLESS


@contextmanager
def running(settings: Settings, notes: list[str] | None = None, *, has_gpu_engine: bool = False) -> Iterator[Run]:
    """Open a run, which takes over Ctrl-C and locks the checkpoint's folder. A run inside it is not the caller's."""
    if not has_gpu_engine:
        settings.refuse_gpu("this task")
    caller = _caller.get() or Caller()
    with interruptible() as interrupt, called_by(None), ExitStack() as held:
        if settings.checkpoint is not None:
            held.enter_context(locked(Folder.at(settings.checkpoint)))
        yield Run(settings, interrupt, [] if notes is None else notes, caller=caller)
