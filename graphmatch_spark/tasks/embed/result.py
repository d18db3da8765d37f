"""The result of `embed`."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from ...core.status import Status
from ...core.storage.folder import Folder
from ...numerics.arrays import Floats
from ...results.csv_files import write_csv
from ...results.folder import publishing


@dataclass(frozen=True, eq=False)
class Embedding:
    """A point for each graph, so that their Euclidean distances are near the graphs'. They are not certified.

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
    _place: Callable[[Any], Floats] = field(repr=False)

    def transform(self, graphs: Any) -> Floats:
        """The coordinates of a collection of new graphs, on the same map."""
        return self._place(graphs)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write result.json and coordinates.csv, as `--out` does."""
        titles = ["name", "landmark", *(f"x{k + 1}" for k in range(self.coordinates.shape[1]))]
        rows = ([self.names[k], int(k in self.landmarks), *point] for k, point in enumerate(self.coordinates.tolist()))
        with publishing(Folder.at(folder), embedding_record(self)) as own:
            write_csv(own, "coordinates.csv", titles, rows)


def embedding_record(result: Embedding) -> dict[str, Any]:
    names = ("error", "status", "seconds", "landmarks", "names", "notes")
    own = {name: getattr(result, name) for name in names}
    return {"kind": "embed", **own, "dimensions": result.coordinates.shape[1], **result._about}
