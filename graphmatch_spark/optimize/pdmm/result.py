"""The result of `consensus`."""

import os
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...core.status import Progress, Status
from ...core.storage.folder import Folder
from ...numerics.arrays import Floats
from ...results.csv_files import write_columns, write_csv
from ...results.folder import publishing


@dataclass(frozen=True, eq=False)
class ConsensusResult:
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

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write result.json, point.csv and history.csv, as `--out` does."""
        with publishing(Folder.at(folder), consensus_record(self)) as own:
            write_columns(own, "point.csv", ("entry", "x"), [(np.arange(self.x.size), self.x.ravel())])
            write_csv(own, "history.csv", Progress._fields, self.history)


def consensus_record(result: ConsensusResult) -> dict[str, Any]:
    names = ("value", "lower_bound", "gap", "status", "rounds", "numbers_sent", "seconds", "engine", "notes")
    own = {name: getattr(result, name) for name in names}
    return {"kind": "consensus", **own, "iterations": result.rounds, **result._about}
