"""The result of `robust_fit`."""

import os
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...core.status import Progress, Status
from ...core.storage.folder import Folder
from ...numerics.arrays import Floats
from ...results.csv_files import write_columns, write_csv
from ...results.folder import publishing
from .fitted import FittedModel, write_model


@dataclass(frozen=True, eq=False)
class FitResult(FittedModel):
    """A FittedModel, and how good it is. `value` is the mean of `residual_norms`, plus the penalty.

    lower_bound, gap: for a linear model, lower_bound ≤ the optimum ≤ value whatever the status. Otherwise None.
    stationarity: for the other models, the most that the convex model of the objective promises for a step of about
        the parameters' own size, as a share of the objective. It is 0 only at a stationary point.
    history: for those models its lower bound is 0, and its gap the stationarity.
    """

    value: float
    lower_bound: float | None
    gap: float | None
    stationarity: float | None
    status: Status
    iterations: int
    seconds: float
    method: str
    engine: str
    residual_norms: Floats = field(repr=False)
    history: list[Progress] = field(repr=False)
    notes: list[str] = field(repr=False)
    _about: dict[str, Any] = field(repr=False)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write result.json, model.json, residuals.csv and history.csv, as `--out` does."""
        with publishing(Folder.at(folder), fit_record(self)) as own:
            write_model(self, own)
            norms = self.residual_norms
            write_columns(own, "residuals.csv", ("sample", "residual_norm"), [(np.arange(len(norms)), norms)])
            write_csv(own, "history.csv", Progress._fields, self.history)


def fit_record(result: FitResult) -> dict[str, Any]:
    names = ("model", "value", "lower_bound", "gap", "stationarity", "status", "iterations", "seconds", "method")
    return {
        "kind": "regress",
        **{name: getattr(result, name) for name in (*names, "engine", "notes")},
        "iteration_seconds": result.seconds / max(result.iterations, 1),
        "samples": len(result.residual_norms),
        "median_residual": float(np.median(result.residual_norms)),
        **result._about,
    }
