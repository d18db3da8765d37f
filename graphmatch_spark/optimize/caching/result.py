"""The result of `place_caches`."""

import os
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

from ...core.status import Status
from ...core.storage.folder import Folder
from ...results.csv_files import write_csv
from ...results.folder import publishing


@dataclass(frozen=True, eq=False)
class CacheResult:
    """`gain` is `initial_cost` less `cost`, and gain ≤ the best gain ≤ upper_bound whatever the status.

    placement: the items of each node, the initial ones among them. Permanent copies are not.
    method: the one whose placement this is.
    loads: for each arc, as a pair of nodes, its load before and after.
    """

    gain: float
    upper_bound: float
    cost: float
    initial_cost: float
    status: Status
    method: str
    seconds: float
    placement: dict[Hashable, list[Hashable]] = field(repr=False)
    loads: dict[tuple[Hashable, Hashable], tuple[float, float]] = field(repr=False)
    notes: list[str] = field(repr=False)
    _about: dict[str, Any] = field(repr=False)

    @property
    def gap(self) -> float:
        """At most this share of the best gain is lost."""
        return (self.upper_bound - self.gain) / (self.upper_bound or 1.0)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write result.json, placement.csv and loads.csv, as `--out` does."""
        with publishing(Folder.at(folder), cache_record(self)) as own:
            cached = ((str(node), str(item)) for node, items in self.placement.items() for item in items)
            write_csv(own, "placement.csv", ("node", "item"), cached)
            loads = ((str(tail), str(head), *both) for (tail, head), both in self.loads.items())
            write_csv(own, "loads.csv", ("source", "target", "load_before", "load_after"), loads)


def cache_record(result: CacheResult) -> dict[str, Any]:
    names = ("gain", "upper_bound", "gap", "cost", "initial_cost", "status", "method", "seconds", "notes")
    cached = sum(map(len, result.placement.values()))
    return {"kind": "cache", **{name: getattr(result, name) for name in names}, "cached": cached, **result._about}
