"""The result of `edit_distance`."""

import os
from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

from ...core.claims import relative_gap
from ...core.deferred import Deferring
from ...core.status import Status
from ...core.storage.folder import Folder
from ...editing.operations import Edit
from ...graphs.naming import as_text
from ...results.csv_files import write_csv
from ...results.folder import publishing

_TITLES = ("kind", "source_a", "target_a", "source_b", "target_b", "old", "new", "cost")


@dataclass(frozen=True, eq=False)
class EditResult(Deferring):
    """lower_bound ≤ the edit distance ≤ cost, whatever the status.

    pairs: node of a → node of b, for the nodes that are not deleted.
    operations: the Edits, whose costs add up to `cost`. Made in order, they turn a into b, but for the names of the
        paired nodes.
    iterations: the branches of the exact search, or for a large pair the matcher's iterations.
    """

    cost: float
    lower_bound: float
    proved_optimal: bool
    status: Status
    iterations: int
    seconds: float
    pairs: dict[Hashable, Hashable] = field(repr=False)
    operations: list[Edit] = field(repr=False)
    notes: list[str] = field(repr=False)
    _unchanged: list[Edit] = field(repr=False)
    _about: dict[str, Any] = field(repr=False)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write result.json, operations.csv and unchanged.csv, as `--out` does."""
        with publishing(Folder.at(folder), edit_record(self)) as own:
            write_csv(own, "operations.csv", _TITLES, map(_row, self.operations))
            write_csv(own, "unchanged.csv", _TITLES, map(_row, self._unchanged))


def _row(edit: Edit) -> tuple[Any, ...]:
    """A node stands as a source with no target."""
    sides = (own if own is not None and edit.kind.startswith("edge") else (own, None) for own in (edit.a, edit.b))
    names = ("" if name is None else str(name) for side in sides for name in side)
    return edit.kind, *names, as_text(edit.old), as_text(edit.new), edit.cost


def operation_records(result: EditResult) -> list[dict[str, Any]]:
    return [dict(zip(_TITLES, _row(edit), strict=True)) for edit in result.operations]


def edit_record(result: EditResult) -> dict[str, Any]:
    names = ("cost", "lower_bound", "proved_optimal", "status", "iterations", "seconds", "notes")
    return {
        "kind": "edit",
        **{name: getattr(result, name) for name in names},
        "distance": result.cost,
        "gap": relative_gap(result.lower_bound, result.cost),
        "matched": len(result.pairs),
        "edits": dict(Counter(edit.kind for edit in result.operations)),
        **result._about,
    }
