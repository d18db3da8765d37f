"""The result of `consensus`."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from ...core.status import Progress, Status
from ...numerics.arrays import Floats
from ...results.result import HISTORY_FILE, Block, Listing, Record, Result
from ...results.stored import Stored
from ...results.table import Table, history_table
from ...results.wording import FIRST_FEW, certified, number, status_line

# The fields of any result of the sites' rounds.
AGREED = ("value", "lower_bound", "gap", "status", "rounds", "numbers_sent", "seconds", "notes")


@dataclass(frozen=True, eq=False)
class ConsensusResult(Result):
    """lower_bound ≤ the optimum ≤ value, whatever the status. `value` is the sum of the sites' costs at `x`.

    numbers_sent: between neighbours in the rounds, without the sums of the stopping test.
    history: its residuals are how far the sites are from their neighbours' mean, and how far they last moved.
    """

    value: float
    lower_bound: float
    gap: float
    status: Status
    rounds: int
    numbers_sent: int
    seconds: float
    engine: str
    x: Floats = field(repr=False)
    history: list[Progress] = field(repr=False)
    notes: list[str] = field(repr=False)
    _about: dict[str, Any] = field(repr=False)

    _kind = "consensus"
    _files = {"point.csv": rb"entry,x\n"} | HISTORY_FILE
    _recorded = (*AGREED, "engine")
    _drawn_by = "ConsensusDrawings"

    def _summary(self) -> Record:
        return {"iterations": self.rounds, **self._about}

    def _answer(self) -> Record:
        return {"x": self.x.tolist()}

    def _bounds(self) -> tuple[float, float]:
        return self.lower_bound, self.value

    def _tables(self) -> dict[str, Callable[[], Table]]:
        point = partial(Table.of, entry=np.arange(self.x.size), x=self.x.ravel())
        return {"point": point, "history": partial(history_table, self.history)}

    def _largest(self, count: int) -> Listing:
        entries = np.argsort(-self.x.ravel(), kind="stable")[:count]
        return Listing(("largest entries, from 0", "x"), [(str(k), f"{self.x.flat[k]:.6f}") for k in entries])

    def _blocks(self, record: Record) -> Iterator[Block]:
        yield facts_of_agreement(record)
        yield self._largest(FIRST_FEW)

    @classmethod
    def _load(cls, stored: Stored) -> "ConsensusResult":
        x = stored.columns("point", entry=int)["x"].reshape(stored.summary["shape"])
        return stored.result(cls, x=x, history=stored.history())


def facts_of_agreement(record: Record) -> dict[str, str]:
    return {
        "value": number(record["value"]),
        "interval": certified(record["lower_bound"], record["value"], record["gap"]),
        "sent": "{numbers_sent:,} numbers in {rounds:,} rounds, along {links:,} links".format(**record),
        "status": status_line(record),
    }
