"""The results of `pairwise` and of the searches in a collection."""

import os
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from ...numerics import Floats
from ...results.loading import StoredResult
from ...results.result import (
    DeferredFields,
    DisplayBlock,
    DisplayTable,
    Optimum,
    Record,
    Result,
    recorded_engine,
    same_as,
)
from ...results.saving import MATRIX, read_result
from ...results.tables import ResultTable, TableSchema, escape_text, files_of, id_column, read_matrix
from ...results.wording import FIRST_FEW, interval, number, status_line
from ...runtime.errors import InputError
from ...runtime.notes import counted, typed
from ...runtime.status import Status
from ...runtime.storage.folder import Folder
from . import outlines
from .hit_tables import NEIGHBOURS, HolderTable, NeighbourTable, hit_table

# A matrix with more rows or columns is shown only if it would otherwise be lost.
_WIDEST_MATRIX = 12
_NEAREST = TableSchema("nearest", {"name": str, "distance": float, "lower_bound": float})
_NEIGHBOURS = TableSchema("neighbours", {"query_position": int, "query": str, "position": int, **_NEAREST.columns})
_DRAWN = {outlines.FILE: outlines.BEGINNING}
_CONTAINING = TableSchema("containing", {"position": int, "name": str})
_MATCHES = TableSchema("matches", {"position": int, "pattern_node": "pattern", "node": "graph"})


@dataclass(frozen=True, eq=False)
class PairwiseResult(DeferredFields, Optimum):
    """The distances between many graphs. lower_bounds ≤ the optima ≤ distances.

    A pair that an interrupted run never reached has distance infinity. If the run had a `within`, the `distances` past
    it are lower bounds too. The row and column of an unreadable molecule are NaN.

    names, other_names: those of the rows and of the columns. `other_names` is None for a square matrix.
    unconverged: the pairs that missed the tolerance, by name.

    The table "pairs" has a row of query, name, distance and lower_bound for each pair that is not past `within`. Those
    of a symmetric matrix stand once.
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
    # The long table if Spark holds it; or else for the rows and the columns, the ids in Arrow if they came from a
    # table.
    _pairs: ResultTable | None = field(default=None, repr=False)
    _typed_ids: Sequence[Any] = field(default=(None, None), repr=False)

    _kind = "pairwise"
    _files = {"distances.csv": MATRIX, "lower_bounds.csv": MATRIX}
    _recorded = ("status", "pairs", "resumed_pairs", "iterations", "seconds", "engine", "names", "other_names",
                 "unconverged", "notes")  # fmt: skip
    _drawn_by = "PairwiseDrawings"

    value = same_as("distances")
    lower_bound = same_as("lower_bounds")

    @property
    def upper_bound(self) -> Floats:
        """The same as `distances`, but infinite for the pairs that are only known to be past `within`."""
        return self._known_bounds[1]

    @property
    def _columns(self) -> list[str]:
        """The names of the columns."""
        return self.other_names or self.names

    @property
    def _known_bounds(self) -> tuple[Floats, Floats]:
        """The lower and the upper bounds. A pair past `within` has no finite upper bound."""
        is_past = self.lower_bounds > float(self._options.get("within", "inf"))
        return self.lower_bounds, np.where(is_past, np.inf, self.distances)

    def _of_readable_graphs(self) -> "PairwiseResult":
        """Return the result without the rows and columns of unreadable molecules."""
        rows, columns = (np.flatnonzero(~np.isnan(self.distances).all(axis=axis)) for axis in (1, 0))
        return replace(
            self,
            distances=self.distances[np.ix_(rows, columns)],
            lower_bounds=self.lower_bounds[np.ix_(rows, columns)],
            names=[self.names[row] for row in rows],
            other_names=self.other_names and [self.other_names[column] for column in columns],
            _classes=self._classes and [self._classes[row] for row in rows],
        )

    def _summary(self) -> Record:
        return {"classes": self._classes, "fingerprint": self._fingerprint, "options": self._options}

    def _answer(self) -> Record:
        """Return the two matrices for --json, with null for a distance that is not known."""
        is_unknown = (self.distances == np.inf) & (self.lower_bounds < np.inf)
        is_unreadable, null = np.isnan(self.distances), np.array(None)
        return {
            "distances": np.where(is_unknown | is_unreadable, null, self.distances).tolist(),
            "lower_bounds": np.where(is_unreadable, null, self.lower_bounds).tolist(),
        }

    def _tables(self) -> dict[str, Callable[[], ResultTable]]:
        def table_of(matrix: Floats) -> ResultTable:
            return ResultTable(["name", *self._columns], lambda: [[self.names, *matrix.T]], matrix=True)

        return {
            "distances": lambda: table_of(self.distances),
            "lower_bounds": lambda: table_of(self.lower_bounds),
            "pairs": self._long_table,
        }

    def _long_table(self) -> ResultTable:
        if self._pairs is not None:
            return self._pairs
        import pyarrow as pa

        lower, upper = self._known_bounds
        is_listed = upper < np.inf if "within" in self._options else ~np.isnan(upper)
        if not self.other_names:
            is_symmetric = np.array_equal(upper, upper.T, equal_nan=True)
            is_listed &= ~(np.tri if is_symmetric else np.eye)(len(upper), dtype=bool)
        sides = zip(self._typed_ids, (self.names, self._columns), np.nonzero(is_listed), strict=True)
        ends = [(pa.array(map(escape_text, names)) if ids is None else ids).take(at) for ids, names, at in sides]
        return hit_table(NEIGHBOURS, pa.table([*ends, upper[is_listed], lower[is_listed]], list(NEIGHBOURS.columns)))

    def _blocks(self, record: Record) -> Iterator[DisplayBlock]:
        yield {"pairs": f"{self.pairs:,} ({len(self.names):,} x {len(self._columns):,})", "status": status_line(record)}
        if self.unconverged:
            yield (
                f"{counted(len(self.unconverged), 'pair')} missed the tolerance (--json and result.json list them all):"
            )
            yield DisplayTable(("graph", "graph"), self.unconverged[:FIRST_FEW])
        rows = (
            (name, *(f"{distance:.4g}" for distance in row))
            for name, row in zip(self.names, self.distances, strict=True)
        )
        instead = f"the matrix is too large to show; {typed('distances.csv has it', 'to_frame() gives it')}"
        yield DisplayTable(("", *self._columns), rows, instead=instead * (max(self.distances.shape) > _WIDEST_MATRIX))

    @classmethod
    def _load(cls, stored: StoredResult) -> "PairwiseResult":
        summary = stored.summary
        names = summary["names"], summary["other_names"] or summary["names"]
        return stored.result(
            cls,
            distances=read_matrix(stored.folder, "distances.csv", *names),
            lower_bounds=read_matrix(stored.folder, "lower_bounds.csv", *names),
            unconverged=list(map(tuple, summary["unconverged"])),
            **{f"_{name}": summary[name] for name in ("classes", "fingerprint", "options")},
        )


class Neighbour(NamedTuple):
    """A graph of a collection, by its position and name, with the bounds on its distance from the query."""

    position: int
    name: str
    distance: float
    lower_bound: float


class _SearchResult(Result):
    """A result that is also a list of what a search found, and so is not a dataclass."""

    status: Status
    notes: list[str]
    seconds: float
    _about: Mapping[str, Any] = {}
    # The query and the first hits, if they are small enough to draw.
    _drawn: Sequence[outlines.Outline] = ()

    engine = recorded_engine

    def _write(self, folder: Folder, record: Record) -> None:
        super()._write(folder, record)
        if self._drawn:
            outlines.write_outlines(folder, self._drawn)
            record["drawn_graphs"] = len(self._drawn)

    def _with_fields_of(self, stored: StoredResult) -> Self:
        """Set the recorded fields from a folder's summary, and return the result."""
        summary = stored.summary
        vars(self).update({name: summary[name] for name in self._recorded}, status=Status(summary["status"]))
        self._drawn = outlines.read_outlines(stored.folder) if summary.pop("drawn_graphs", 0) else ()
        return self


class _NeighbourSearch(_SearchResult, Optimum):
    """A search by distance. Its value and bounds are arrays, with an entry for each row of its table."""

    iterations: int

    upper_bound = same_as("value")

    @property
    def value(self) -> Floats:
        """The distance of each neighbour, in the order of `to_frame()`."""
        return np.array(self._table(None)["distance"], float)

    @property
    def lower_bound(self) -> Floats:
        """The lower bound on each neighbour's distance, in the order of `to_frame()`."""
        return np.array(self._table(None)["lower_bound"], float)


class Neighbours(list[Neighbour], _NeighbourSearch):
    """A query's neighbours, nearest first. `iterations` counts those spent on all the candidates."""

    _kind = "nearest"
    _files = files_of(_NEAREST) | _DRAWN
    _recorded = ("status", "iterations", "notes", "seconds")
    _drawn_by = "NearestDrawings"

    def _summary(self) -> Record:
        return {"neighbours": [hit._asdict() for hit in self], **self._about}

    def _tables(self) -> dict[str, Callable[[], ResultTable]]:
        return {_NEAREST.name: lambda: _NEAREST.table_of_rows(hit[1:] for hit in self)}

    def _blocks(self, record: Record) -> Iterator[DisplayBlock]:
        rows = [(hit.name, number(hit.distance), interval(hit.lower_bound, hit.distance)) for hit in self]
        yield DisplayTable(("graph", "distance", "interval"), rows)
        yield {"status": status_line(record)}

    @classmethod
    def _load(cls, stored: StoredResult) -> "Neighbours":
        return cls(
            Neighbour(hit["position"], hit["name"], float(hit["distance"]), float(hit["lower_bound"]))
            for hit in stored.summary["neighbours"]
        )._with_fields_of(stored)


class NeighbourLists(list[list[Neighbour]], _NeighbourSearch):
    """A list of neighbours for each of the `queries`, nearest first."""

    queries: list[str]

    _kind = "neighbours"
    _files = files_of(_NEIGHBOURS)
    _recorded = ("status", "iterations", "notes", "seconds", "queries")
    _drawn_by = "NeighbourListsDrawings"

    def _rows(self) -> Iterator[tuple[Any, ...]]:
        """Return each neighbour after its query's position and name."""
        return ((position, query, *hit) for position, query in enumerate(self.queries) for hit in self[position])

    def _summary(self) -> Record:
        return {"pairs": sum(map(len, self)), **self._about}

    def _answer(self) -> Record:
        return {"neighbours": [[hit._asdict() for hit in hits] for hits in self]}

    def _tables(self) -> dict[str, Callable[[], ResultTable]]:
        return {_NEIGHBOURS.name: lambda: _NEIGHBOURS.table_of_rows(self._rows())}

    def _histogram(self) -> tuple[Floats, Floats]:
        """Return distances, and how many pairs have each."""
        return self.value, np.ones(len(self.value))

    def _in_words(self) -> DisplayTable:
        """Return the pairs of a query and a neighbour, to be shown."""
        rows = (
            (query, name, number(upper), interval(lower, upper)) for _, query, _, name, upper, lower in self._rows()
        )
        return DisplayTable(("query", "graph", "distance", "interval"), rows, sum(map(len, self)))

    def _blocks(self, record: Record) -> Iterator[DisplayBlock]:
        yield {"queries": f"{len(self):,}", "pairs": f"{record['pairs']:,}", "status": status_line(record)}
        if record["pairs"]:
            yield self._in_words()

    @classmethod
    def _load(cls, stored: StoredResult) -> Any:
        if "long_tables" in stored.summary:
            return NeighbourTable._load(stored)
        lists = cls([] for _ in stored.summary["queries"])
        for query, _, *neighbour in stored.rows(_NEIGHBOURS):
            lists[query].append(Neighbour(*neighbour))
        return lists._with_fields_of(stored)


class Holder(NamedTuple):
    """A graph that contains a pattern, with one occurrence: a dict from the pattern's nodes to its own."""

    position: int
    name: str
    match: dict[Hashable, Hashable]


class Holders(list[Holder], _SearchResult):
    """The graphs that contain a pattern, in the order of the collection.

    If the search was stopped it is not `complete`, and there may be more.
    """

    complete: bool

    _kind = "containing"
    _files = files_of(_CONTAINING, _MATCHES) | _DRAWN
    _recorded = ("status", "complete", "notes", "seconds")
    _drawn_by = "HoldersDrawings"

    def _summary(self) -> Record:
        return {"count": len(self), **self._about}

    def _answer(self) -> Record:
        return {"graphs": [hit._asdict() | {"match": {str(u): str(v) for u, v in hit.match.items()}} for hit in self]}

    def _ids(self) -> dict[str, Sequence[Hashable]]:
        nodes = dict.fromkeys(node for hit in self for node in hit.match.values())
        return {"pattern": list(self[0].match) if self else [], "graph": list(nodes)}

    def _matches(self) -> ResultTable:
        """Return the table of each graph's occurrence."""
        ids = self._ids()
        return _MATCHES.table(
            np.array([hit.position for hit in self], np.int64).repeat(len(ids["pattern"])),
            id_column(ids["pattern"], (node for hit in self for node in hit.match)),
            id_column(ids["graph"], (node for hit in self for node in hit.match.values())),
        )

    def _tables(self) -> dict[str, Callable[[], ResultTable]]:
        return {
            _CONTAINING.name: lambda: _CONTAINING.table_of_rows(hit[:2] for hit in self),
            _MATCHES.name: self._matches,
        }

    def _in_words(self) -> DisplayTable:
        """Return the graphs and their occurrences, to be shown."""
        rows = ((hit.name, ", ".join(map(str, hit.match.values()))) for hit in self)
        return DisplayTable(("graph", "the nodes of one occurrence"), rows, len(self))

    def _blocks(self, record: Record) -> Iterator[DisplayBlock]:
        count = f"{'' if self.complete else 'at least '}{len(self):,} of {record['searched']:,} contain the pattern"
        yield {"graphs": count, "status": status_line(record)}
        if self:
            yield self._in_words()

    @classmethod
    def _load(cls, stored: StoredResult) -> Any:
        if "long_tables" in stored.summary:
            return HolderTable._load(stored)
        holders = {position: Holder(position, name, {}) for position, name in stored.rows(_CONTAINING)}
        for position, pattern_node, node in stored.rows(_MATCHES):
            holders[position].match[pattern_node] = node
        return cls(holders.values())._with_fields_of(stored)


def saved_matrix(saved: Any) -> PairwiseResult:
    """Return the result that this is, or that of a square matrix that this folder holds."""
    if isinstance(saved, str | os.PathLike):
        record = read_result(folder := Folder.at(saved))
        if record.get("kind") != PairwiseResult._kind or record["other_names"]:
            raise InputError(f"{saved} does not hold the square matrix of a collection")
        saved = PairwiseResult._load(StoredResult(folder, record))
    if not isinstance(saved, PairwiseResult):
        raise InputError("a saved matrix is the folder of a pairwise run, or what pairwise(..., details=True) returned")
    return saved
