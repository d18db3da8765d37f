"""What a packing problem answers."""

import os
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ...core.status import Status
from ...core.storage.folder import Folder
from ...numerics.arrays import Floats, Ints
from ...results.csv_files import name_cells, write_columns
from ...results.folder import publishing


class Answer(NamedTuple):
    """One source's rate. `touched` counts the query set, whose `sources` are in no order.

    `messages` are the pairs of neighbours with an end in that set.
    """

    value: float
    touched: int
    messages: int
    sources: Ints


@dataclass(frozen=True, eq=False)
class Allocation:
    """The rate `x` of each of the `sources`, and their weighted sum `value`.

    From `solve`: value ≤ the optimum ≤ upper_bound, unless a lowered steepness has `overloaded` some links, which are
    counted. `loads` are those of the links. From `queries` these are None, and each source has its `touched` and
    `messages`; x is NaN where the budget or the time ran out.
    """

    value: float
    status: Status
    seconds: float
    engine: str
    x: Floats = field(repr=False)
    sources: Sequence[Hashable] = field(repr=False)
    notes: list[str] = field(repr=False)
    _about: dict[str, Any] = field(repr=False)
    upper_bound: float | None = None
    overloaded: int | None = None
    loads: Floats | None = field(default=None, repr=False)
    touched: Ints | None = field(default=None, repr=False)
    messages: Ints | None = field(default=None, repr=False)
    # The links' names and capacities.
    _links: Any = field(default=None, repr=False)

    @property
    def gap(self) -> float | None:
        """At most this share of the optimum is lost."""
        if self.upper_bound is None or self.overloaded:
            return None
        return max(self.upper_bound - self.value, 0.0) / (self.upper_bound or 1.0)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write result.json, rates.csv and, after `solve`, links.csv, as `--out` does."""
        with publishing(Folder.at(folder), allocation_record(self)) as own:
            costs = {} if self.touched is None else {"touched": self.touched, "messages": self.messages}
            write_columns(
                own, "rates.csv", ("source", "rate", *costs), [(name_cells(self.sources), self.x, *costs.values())]
            )
            if self.loads is not None:
                names, capacities = self._links
                write_columns(
                    own, "links.csv", ("link", "capacity", "load"), [(name_cells(names), capacities, self.loads)]
                )


def allocation_record(result: Allocation) -> dict[str, Any]:
    names = ("value", "upper_bound", "gap", "overloaded", "status", "seconds", "engine", "notes")
    record = {"kind": "allocate", **{name: getattr(result, name) for name in names}, "sources": len(result.x)}
    if result.touched is not None and result.messages is not None:
        asked = max(np.count_nonzero(result.touched), 1)
        record |= {
            "unanswered": int(np.isnan(result.x).sum()),
            "mean_touched": float(result.touched.sum() / asked),
            "most_touched": int(result.touched.max(initial=0)),
            "mean_messages": float(result.messages.sum() / asked),
            "total_messages": int(result.messages.sum()),
        }
    return record | result._about
