"""The results of `pairwise` and `nearest`."""

import os
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ...core.errors import InputError
from ...core.status import Status
from ...core.storage.folder import Folder
from ...numerics.arrays import Floats
from ...results.csv_files import read_matrix, write_csv
from ...results.folder import publishing, read_result


@dataclass(frozen=True, eq=False)
class PairwiseResult:
    """lower_bounds ≤ the optima ≤ distances. A pair that an interrupted run never reached has distance infinity.

    `unconverged` names the pairs that missed the tolerance. `other_names` is None for a square matrix.
    """

    distances: Floats = field(repr=False)
    lower_bounds: Floats = field(repr=False)
    names: list[str] = field(repr=False)
    other_names: list[str] | None = field(repr=False)
    unconverged: list[tuple[str, str]] = field(repr=False)
    status: Status
    pairs: int
    resumed_pairs: int
    iterations: int
    seconds: float
    engine: str
    notes: list[str] = field(repr=False)
    _classes: list[str] | None = field(repr=False)
    _fingerprint: str = field(repr=False)
    _options: dict[str, Any] = field(repr=False)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write result.json, distances.csv and lower_bounds.csv, as `--out` does."""
        save_pairwise(self, folder)


class Neighbour(NamedTuple):
    """A graph of a collection, by its position and name, with the bounds on its distance from the query."""

    position: int
    name: str
    distance: float
    lower_bound: float


class Neighbours(list[Neighbour]):
    """Nearest first. `iterations` counts those spent on all the candidates."""

    iterations: int
    status: Status
    notes: list[str]


def pairwise_record(result: PairwiseResult) -> dict[str, Any]:
    names = (
        "status",
        "pairs",
        "resumed_pairs",
        "iterations",
        "seconds",
        "engine",
        "names",
        "other_names",
        "unconverged",
        "notes",
    )
    extras = {"classes": result._classes, "fingerprint": result._fingerprint, "options": result._options}
    return {"kind": "pairwise", **{name: getattr(result, name) for name in names}, **extras}


def save_pairwise(result: PairwiseResult, location: Any) -> None:
    with publishing(Folder.at(location), pairwise_record(result)) as folder:
        for name, matrix in (("distances.csv", result.distances), ("lower_bounds.csv", result.lower_bounds)):
            rows = ([own, *row] for own, row in zip(result.names, matrix.tolist(), strict=True))
            write_csv(folder, name, ["name", *(result.other_names or result.names)], rows)


def saved_matrix(saved: Any) -> tuple[str, Floats, Floats]:
    """The fingerprint and the two bounds of a square matrix, from a result or its folder."""
    if isinstance(saved, PairwiseResult):
        return saved._fingerprint, saved.lower_bounds, saved.distances
    if not isinstance(saved, str | os.PathLike):
        raise InputError("a saved matrix is the folder of a pairwise run, or what pairwise(..., details=True) returned")
    record = read_result(folder := Folder.at(saved))
    if record.get("kind") != "pairwise" or record["other_names"]:
        raise InputError(f"{saved} does not hold the square matrix of a collection")
    names = record["names"]
    lower, upper = (read_matrix(folder, name, names, names) for name in ("lower_bounds.csv", "distances.csv"))
    return record["fingerprint"], lower, upper


def save_nearest(found: Neighbours, location: Any, record: dict[str, Any]) -> None:
    with publishing(Folder.at(location), record) as folder:
        write_csv(folder, "nearest.csv", ("name", "distance", "lower_bound"), (row[1:] for row in found))
