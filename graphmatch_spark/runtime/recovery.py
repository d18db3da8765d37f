"""The one way in which a run on Spark recovers: it is set up anew, and goes on from what it last saved.

Spark cannot rebuild an iteration's state from its lineage. The same route moves a run to more executors, or from the
resident layout to the rdd layout.
"""

import logging
from collections.abc import Callable
from typing import TypeVar

from .errors import RECOVERIES, BlocksLost, CannotPlace, EngineError, ExecutorLost, MoreExecutors
from .interrupts import current_interrupt
from .notes import Note

_log = logging.getLogger(__name__)

Outcome = TypeVar("Outcome")


class Recovery:
    """A run's `layout`, and the count of its losses, which decides whether it tries again. It adds to the `notes`."""

    def __init__(self, layout: str, notes: list[str]) -> None:
        self.layout, self.notes = layout, notes
        self._losses = self._furthest = 0

    def take_rdd_layout(self, reason: str) -> None:
        """Change to the rdd layout before the run has begun, with a note."""
        self.layout = "rdd"
        if (note := Note("rdd_layout", f"{reason}, so the run took the rdd layout, which is slower")) not in self.notes:
            self.notes.append(note)

    def recover_from(self, loss: BlocksLost, reached: int, resumed_from: str) -> None:
        """Note a loss after `reached` steps, so that the caller can set the run up again from `resumed_from`.

        Raise EngineError after too many losses in a row without getting further, and KeyboardInterrupt if the user has
        asked to stop.
        """
        if current_interrupt().requested:  # which may have stopped the executors too
            raise KeyboardInterrupt from None
        self._losses = 1 if reached > self._furthest else self._losses + 1
        self._furthest = max(self._furthest, reached)
        if self._losses > RECOVERIES:
            raise EngineError(
                f"Spark lost blocks {self._losses} times without progress; give the executors more memory, or use more "
                f"of them ({loss})"
            ) from None
        if isinstance(loss, CannotPlace):
            self.take_rdd_layout(str(loss))
            _log.warning(self.notes[-1])
            return
        cause = "an executor was lost" if isinstance(loss, ExecutorLost) else loss
        text = f"{cause}; the run went on from {resumed_from}"
        self.notes.append(Note("spread_out" if isinstance(loss, MoreExecutors) else "recovered", text))
        _log.warning(text)

    def until_done(self, attempt: Callable[[], Outcome], position: Callable[[], tuple[int, str]]) -> Outcome:
        """Call `attempt` until nothing is lost. After a loss, `position` gives the arguments of `recover_from`."""
        while True:
            try:
                return attempt()
            except BlocksLost as loss:
                self.recover_from(loss, *position())
