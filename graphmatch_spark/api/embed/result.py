"""The result of `embed`."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...numerics import Floats
from ...results.loading import StoredResult
from ...results.result import DisplayBlock, DisplayTable, Record, Result, recorded_engine
from ...results.tables import ResultTable
from ...results.wording import status_line
from ...runtime.errors import InputError
from ...runtime.notes import counted, typed
from ...runtime.status import Status


@dataclass(frozen=True, eq=False)
class Embedding(Result):
    """A point for each graph, so that their Euclidean distances are near the graphs'. They are not certified.

    coordinates: a row for each graph, which is NaN for an unreadable molecule.
    landmarks: the positions of the graphs that all were measured against.
    error: ‖estimated − measured‖ / ‖measured‖ on a sample of pairs that played no other part; None if there are none.
    status: that of the distances to the landmarks.
    """

    error: float | None
    status: Status
    seconds: float
    coordinates: Floats = field(repr=False)
    landmarks: list[int] = field(repr=False)
    names: list[str] = field(repr=False)
    notes: list[str] = field(repr=False)
    _about: dict[str, Any] = field(repr=False)
    # Gives the coordinates of new graphs. A result that was loaded has none.
    _place: Callable[[Any], Floats] | None = field(repr=False)

    _kind = "embed"
    _files = {"coordinates.csv": rb"name,landmark,x1[,\n]"}
    _recorded = ("error", "status", "seconds", "landmarks", "names", "notes")
    _drawn_by = "EmbeddingDrawings"

    engine = recorded_engine

    def transform(self, graphs: Any) -> Floats:
        """Return the coordinates of a collection of new graphs, on the same map."""
        if self._place is None:
            raise InputError(
                "a saved map lacks its landmarks' graphs, so it cannot place new ones: pickle the result instead"
            )
        return self._place(graphs)

    def _summary(self) -> Record:
        return {"dimensions": self.coordinates.shape[1], **self._about}

    def _answer(self) -> Record:
        return {"coordinates": np.where(np.isnan(self.coordinates), np.array(None), self.coordinates).tolist()}

    def _tables(self) -> dict[str, Callable[[], ResultTable]]:
        is_landmark = np.isin(np.arange(len(self.names)), self.landmarks).astype(int)
        axes = {f"x{k}": axis for k, axis in enumerate(self.coordinates.T, 1)}
        return {"coordinates": lambda: ResultTable.of(name=self.names, landmark=is_landmark, **axes)}

    def _blocks(self, record: Record) -> Iterator[DisplayBlock]:
        error = (
            "not measured"
            if self.error is None
            else f"{self.error:.1%} on {counted(record['sampled_pairs'], 'other pair')}"
        )
        sizes = (
            f"{counted(len(self.names), 'graph')} in {counted(record['dimensions'], 'dimension')}, "
            f"from {counted(len(self.landmarks), 'landmark')}"
        )
        yield {"map": sizes, "error": f"{error}; coordinates are not certified", "status": status_line(record)}
        rows = ((name, *(f"{x:.4g}" for x in point)) for name, point in zip(self.names, self.coordinates, strict=True))
        titles = "graph", *(f"x{k + 1}" for k in range(record["dimensions"]))
        yield DisplayTable(
            titles, rows, instead=typed("coordinates.csv has the coordinates", "to_frame() gives the coordinates")
        )

    @classmethod
    def _load(cls, stored: StoredResult) -> "Embedding":
        _, _, *axes = stored.columns("coordinates", name=str, landmark=int).values()
        return stored.result(cls, coordinates=np.column_stack(axes), _place=None)
