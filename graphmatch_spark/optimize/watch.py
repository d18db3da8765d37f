"""What the runs of the further methods share: the clock, the bounds so far, the limits, Ctrl-C and the checkpoint."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from ..core.clock import working_clock
from ..core.saved_arrays import SavedArrays
from ..interrupts import Interrupt, interruptible
from ..locks import locked
from ..options import Settings
from ..saved_state import digest
from ..status import FINISHED, Progress, Status
from ..storage import Folder


class Watch:
    def __init__(self, settings: Settings, interrupt: Interrupt, notes: list[str]) -> None:
        self.settings, self.interrupt, self.notes = settings, interrupt, notes
        self.history: list[Progress] = []
        self._saved: SavedArrays | None = None
        self._started = self._saved_at = working_clock()

    @property
    def seconds(self) -> float:
        return working_clock() - self._started

    def limit_reached(self, iteration: int) -> Status | None:
        return self.settings.limit_reached(iteration, self.seconds, self.interrupt.requested)

    def record(
        self, iteration: int, lower: float, upper: float, gap: float, residuals: tuple[float, float] = (0.0, 0.0)
    ) -> None:
        """From here on there is an answer to give, so Ctrl-C waits for the next safe point."""
        self.history.append(Progress(iteration, self.seconds, float(lower), float(upper), float(gap), *residuals, 0.0))
        self.interrupt.defer(saving=self._saved is not None)
        self.interrupt.tell(self.settings.progress, self.history[-1])

    def restore(self, identity: Iterable[Any]) -> dict[str, Any] | None:
        """Start saving, and give the arrays that an earlier run of the same problem left, if any."""
        self._saved = SavedArrays(digest(identity), self.settings, self.notes)
        if (state := self._saved.found) is not None:
            self.history += [Progress(int(row[0]), *row[1:]) for row in state["history"].tolist()]
            self.notes.append(f"resumed at iteration {self.history[-1].iteration:,}")
        return state

    def save(self, arrays: dict[str, Any], ending: bool) -> None:
        """At the end of a run, and whenever a checkpoint is due."""
        if self._saved is not None and (ending or working_clock() - self._saved_at >= self.settings.checkpoint_every):
            self._saved.save({**arrays, "history": np.array(self.history)})
            self._saved_at = working_clock()

    def finish(self, status: Status) -> None:
        """Let the state go. Call it only once the result is safe."""
        if self._saved is not None and status in FINISHED:
            self._saved.finish()


@contextmanager
def watching(settings: Settings, notes: list[str]) -> Iterator[Watch]:
    with interruptible() as interrupt, ExitStack() as held:
        if settings.checkpoint is not None:
            held.enter_context(locked(Folder.at(settings.checkpoint)))
        yield Watch(settings, interrupt, notes)
