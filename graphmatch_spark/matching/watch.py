"""Between pieces of work a matching says how far it is, and asks whether to go on."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import TypeVar

from ..core.clock import working_clock
from ..interrupts import Interrupt
from ..status import Phase, Status

Piece = TypeVar("Piece")
Result = TypeVar("Result")


class Stopped(Exception):
    """Leaves work that is of no use half done."""


@dataclass
class Watch:
    interrupt: Interrupt = field(default_factory=Interrupt)
    deadline: float = float("inf")
    threads: int = 1
    on_phase: Callable[[Phase], object] | None = None
    # Why the work was cut short, once it has been.
    reason: Status | None = None

    def begin(self, phase: str, share: float = 0.0) -> None:
        if self.on_phase is not None:
            self.on_phase(Phase(phase, share))

    def must_stop(self) -> bool:
        if self.interrupt.requested:
            self.reason = Status.INTERRUPTED
        elif working_clock() >= self.deadline:
            self.reason = Status.TIME_LIMIT
        return self.reason is not None

    def map(self, work: Callable[[Piece], Result], pieces: list[Piece]) -> list[Result]:
        """On all threads. Raises Stopped between pieces."""

        def unless_stopped(piece: Piece) -> Result:
            if self.must_stop():
                raise Stopped
            return work(piece)

        if self.threads == 1 or len(pieces) < 2:
            return list(map(unless_stopped, pieces))
        with ThreadPoolExecutor(self.threads) as pool:
            return list(pool.map(unless_stopped, pieces))
