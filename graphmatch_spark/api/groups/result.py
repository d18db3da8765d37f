"""The result of `compare_groups`."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...numerics import Floats
from ...results.loading import StoredResult
from ...results.result import DisplayBlock, DisplayTable, Record, Result
from ...results.tables import ResultTable, TableSchema, files_of, read_matrix
from ...results.wording import status_line
from ...runtime.status import Status
from ...runtime.storage.folder import Folder
from ...search.catalogue import write_catalogue
from ..align.result import Alignment

_GROUPS = TableSchema("groups", {"graph": str, "group": str})


@dataclass(frozen=True, eq=False)
class GroupComparison(Result):
    """Whether groups of graphs differ, and in which edges.

    p_value: the chance of so large a difference if the groups were alike.
    effect_size: the share of the variance between the aligned graphs that the groups explain (R²).
    groups: each graph's group, as text.
    distances: the Euclidean distances between the aligned graphs' edges.
    alignment: the `Alignment`, which says which node of each graph a template node is.

    The table "edges" has those that differ, between template nodes, the largest effect first, with each group's mean
    weight. The alignment's tables follow.
    """

    p_value: float
    effect_size: float
    status: Status
    seconds: float
    engine: str
    groups: list[str] = field(repr=False)
    distances: Floats = field(repr=False)
    alignment: Alignment = field(repr=False)
    notes: list[str] = field(repr=False)
    _edges: ResultTable = field(repr=False)
    _about: dict[str, Any] = field(repr=False)

    _kind = "compare-groups"
    _files = {
        "edges.csv": rb"source,target,(layer,)?effect_size,",
        "distances.csv": None,
        **files_of(_GROUPS),
        **Alignment._files,
    }
    _recorded = ("p_value", "effect_size", "status", "seconds", "engine", "groups", "notes")
    _drawn_by = "ComparisonDrawings"

    def _summary(self) -> Record:
        return {"names": self.alignment.names, **self._about}

    def _answer(self) -> Record:
        columns = [own.tolist() if isinstance(own, np.ndarray) else own for own in self._edges.columns()]
        return {"edges": [dict(zip(self._edges.titles, row, strict=True)) for row in zip(*columns, strict=True)]}

    def _ids(self) -> dict[str, Sequence[Hashable]]:
        return self.alignment._ids()

    def _tables(self) -> dict[str, Callable[[], ResultTable]]:
        names = self.alignment.names
        return {
            "edges": lambda: self._edges,
            "groups": lambda: _GROUPS.table(names, self.groups),
            "distances": lambda: ResultTable(["name", *names], lambda: [[names, *self.distances.T]], matrix=True),
            **self.alignment._tables(),
        }

    def _in_words(self) -> DisplayTable:
        """Return the edges that differ, to be shown."""
        titles = [title for title in self._edges.titles if title != "p_value"]
        names = "source", "target", "layer"
        rows = (
            [row[title] if title in names else f"{float(row[title]):.3g}" for title in titles]
            for row in self._edges.texts()
        )
        return DisplayTable([title.replace("_", " ", 1) for title in titles], rows, self._record()["edges_found"])

    def _blocks(self, record: Record) -> Iterator[DisplayBlock]:
        yield {
            "groups": ", ".join(f"{name} ({count})" for name, count in sorted(Counter(self.groups).items())),
            "p-value": f"{self.p_value:.3g}",
            "effect size": f"{self.effect_size:.3f} of the variance",
            "edges": f"{record['edges_found']:,} of {record['edges_tested']:,} differ",
            "false discovery rate": f"{record['options']['fdr']:g}",
            "status": status_line(record),
        }
        if record["edges_found"]:
            yield self._in_words()

    def _write(self, folder: Folder, record: Record) -> None:
        super()._write(folder, record)
        write_catalogue(folder, self.alignment._cohort, self.alignment._stored_options)

    @classmethod
    def _load(cls, stored: StoredResult) -> "GroupComparison":
        alignment = Alignment._load(stored)
        edges = ResultTable.of(**stored.columns("edges", source="template", target="template", layer=str))
        distances = read_matrix(stored.folder, "distances.csv", alignment.names, alignment.names)
        return stored.result(cls, distances=distances, alignment=alignment, _edges=edges)
