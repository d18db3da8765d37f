"""The result of the Frank-Wolfe methods."""

import os
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...core.status import Progress, Status
from ...core.storage.folder import Folder
from ...numerics.arrays import Floats, Ints
from ...results.csv_files import write_columns, write_csv
from ...results.folder import publishing


@dataclass(frozen=True, eq=False)
class WeightsResult:
    """lower_bound ≤ the optimum ≤ value, whatever the status. `weights` has one number for each row of X.

    gap: what `tol` is compared with. For a design it bounds 1/efficiency − 1; otherwise it is the interval's relative
        width.
    iterations, passes: the steps taken, and the times that this call went through all the rows for a bound.
    rows, efficiency: for a design with `k`, the rows chosen, and the least that their efficiency can be.
    """

    value: float
    lower_bound: float
    gap: float
    status: Status
    iterations: int
    passes: int
    seconds: float
    engine: str
    efficiency: float | None
    rows: Ints | None = field(repr=False)
    weights: Floats = field(repr=False)
    history: list[Progress] = field(repr=False)
    notes: list[str] = field(repr=False)
    _about: dict[str, Any] = field(repr=False)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write result.json, weights.csv and history.csv, as `--out` does."""
        with publishing(Folder.at(folder), weights_record(self)) as own:
            used = np.flatnonzero(self.weights)
            write_columns(own, "weights.csv", ("row", "weight"), [(used, self.weights[used])])
            write_csv(own, "history.csv", Progress._fields, self.history)


def weights_record(result: WeightsResult) -> dict[str, Any]:
    names = (
        "value",
        "lower_bound",
        "gap",
        "status",
        "iterations",
        "passes",
        "seconds",
        "engine",
        "efficiency",
        "notes",
    )
    return {
        "kind": "weights",
        **{name: getattr(result, name) for name in names},
        "iteration_seconds": result.seconds / max(result.iterations, 1),
        "rows": None if result.rows is None else result.rows.tolist(),
        "used_rows": int(np.count_nonzero(result.weights)),
        **result._about,
    }
