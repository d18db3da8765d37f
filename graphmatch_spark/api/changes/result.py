"""The result of `changes`."""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from ...numerics import Floats
from ...results.loading import StoredResult
from ...results.result import DisplayBlock, DisplayTable, Record, Result
from ...results.tables import ResultTable, TableSchema, files_of
from ...results.wording import status_line
from ...runtime.status import Status

SNAPSHOTS = TableSchema(
    "snapshots",
    {"snapshot": "snapshot", "score": float, "unusual": bool, "kind": str, "remaining": float, "edges": int},
)
NODES = TableSchema("nodes", {"snapshot": "snapshot", "node": "node", "score": float, "change": str})
EDGES = TableSchema(
    "edges", {"snapshot": "snapshot", "source": "node", "target": "node", "weight": float, "usual_weight": float}
)
RENAMED = TableSchema("renamed", {"snapshot": "snapshot", "old": "node", "new": "node", "confidence": float})
_SCHEMAS = SNAPSHOTS, NODES, EDGES, RENAMED
_NAMED_NODES = 3


@dataclass(frozen=True, eq=False)
class Changes(Result):
    """The scores of a network's snapshots, and what explains the unusual ones.

    A snapshot is unusual if its score is above 1. The scale follows from the snapshots around it.

    The table "snapshots" has each score, whether a change is of the `kind` brief or lasting, and the score that is
    `remaining` once the renamings are undone. "nodes" and "edges" explain each unusual snapshot, the most telling
    first. "renamed" has the old and the new name of each node that kept its place.
    """

    status: Status
    seconds: float
    engine: str
    notes: list[str] = field(repr=False)
    _snapshots: Sequence[Hashable] = field(repr=False)
    _nodes: Sequence[Hashable] = field(repr=False)
    _held: Mapping[str, ResultTable] = field(repr=False)
    _about: dict[str, Any] = field(repr=False)

    _kind = "changes"
    _files = files_of(*_SCHEMAS)
    _recorded = ("status", "seconds", "engine", "notes")
    _drawn_by = "ChangesDrawings"

    @property
    def scores(self) -> Floats:
        """The score of each snapshot, in the order of time. The first, and any without edges, have 0."""
        return np.asarray(self._held[SNAPSHOTS.name]["score"])

    @property
    def unusual(self) -> list[Hashable]:
        """The unusual snapshots, in the order of time."""
        return [self._snapshots[time] for time in np.flatnonzero(self.scores > 1).tolist()]

    def _rows(self, table: str, snapshot: Hashable | None = None) -> list[dict[str, Any]]:
        """Return a table's rows as dicts: all of them, or those of one snapshot."""
        held = self._held[table]
        columns = (own.tolist() if isinstance(own, np.ndarray) else own for own in held.columns())
        rows = (dict(zip(held.titles, row, strict=True)) for row in zip(*columns, strict=True))
        return [row for row in rows if snapshot is None or row["snapshot"] == snapshot]

    def _summary(self) -> Record:
        return {"count": len(self._snapshots), "unusual": list(map(str, self.unusual)), **self._about}

    def _answer(self) -> Record:
        def plain(value: Any) -> Any:
            return value if isinstance(value, int | float | str) else str(value)

        return {
            name: [{key: plain(value) for key, value in row.items()} for row in self._rows(name)] for name in self._held
        }

    def _ids(self) -> dict[str, Sequence[Hashable]]:
        return {"snapshot": self._snapshots, "node": self._nodes}

    def _tables(self) -> dict[str, Callable[[], ResultTable]]:
        return {name: partial(self._held.__getitem__, name) for name in self._held}

    def _unusual_rows(self) -> list[dict[str, Any]]:
        """Return the rows of the unusual snapshots, the highest score first."""
        return sorted((row for row in self._rows(SNAPSHOTS.name) if row["unusual"]), key=lambda row: -row["score"])

    def _in_words(self) -> DisplayTable:
        """Return the unusual snapshots, the highest score first, to be shown."""
        nodes, renamed = defaultdict(list), Counter(row["snapshot"] for row in self._rows(RENAMED.name))
        for row in self._rows(NODES.name):
            nodes[row["snapshot"]].append(f"{row['node']} ({row['change']})")

        def cells(row: dict[str, Any]) -> tuple[str, ...]:
            snapshot = row["snapshot"]
            leading = ", ".join(nodes[snapshot][:_NAMED_NODES])
            return str(snapshot), f"{row['score']:.1f}", row["kind"], leading, str(renamed[snapshot])

        rows = self._unusual_rows()
        return DisplayTable(("snapshot", "score", "kind", "leading nodes", "renamed"), map(cells, rows), len(rows))

    def _blocks(self, record: Record) -> Iterator[DisplayBlock]:
        unusual = f"{len(record['unusual']):,} of {record['count']:,}"
        yield {"unusual": unusual, "renamed nodes": f"{len(self._rows(RENAMED.name)):,}", "status": status_line(record)}
        if record["unusual"]:
            yield self._in_words()

    @classmethod
    def _load(cls, stored: StoredResult) -> "Changes":
        held = {schema.name: ResultTable.of(**stored.read(schema)) for schema in _SCHEMAS}
        return stored.result(cls, _snapshots=stored.ids["snapshot"], _nodes=stored.ids["node"], _held=held)
