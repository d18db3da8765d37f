"""The result of `match_across_sites`."""

import os
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

from ...core.status import Progress, Status
from ...core.storage.folder import Folder
from ...numerics.arrays import Floats
from ...results.csv_files import write_csv
from ...results.folder import publishing


@dataclass(frozen=True, eq=False)
class SitesResult:
    """lower_bound ≤ the least Σ_k ‖A_k·P − P·B_k‖² ≤ value. Its root is `distance(layers=True, p=2)`.

    pairs: node of a → node of b, by rounding the soft matching. Nodes without a real partner are left out.
    numbers_sent: between neighbours in the rounds.
    """

    value: float
    lower_bound: float
    gap: float
    status: Status
    rounds: int
    numbers_sent: int
    seconds: float
    pairs: dict[Hashable, Hashable] = field(repr=False)
    history: list[Progress] = field(repr=False)
    notes: list[str] = field(repr=False)
    _soft: Floats = field(repr=False)
    _masses: list[float] = field(repr=False)
    _record: dict[str, Any] = field(repr=False)

    def soft_matching(self) -> Floats:
        """The matrix that the sites agreed on: real nodes of a by real nodes of b, in the first site's order."""
        return self._soft.copy()

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write result.json, matching.csv and history.csv, as `--out` does."""
        with publishing(Folder.at(folder), self._record) as own:
            rows = ((str(u), str(v), mass) for (u, v), mass in zip(self.pairs.items(), self._masses, strict=True))
            write_csv(own, "matching.csv", ("node_a", "node_b", "confidence"), rows)
            write_csv(own, "history.csv", Progress._fields, self.history)
