"""The result of `distance`."""

import os
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any

import scipy.sparse as sp

from ...core.status import Progress, Status
from ...core.storage.folder import Folder
from ...graphs.graph import Graph
from ...matching.assessment.scores import soft_scores
from ...numerics.arrays import Ints
from ...results.csv_files import write_csv
from ...results.folder import publishing
from ...solver.soft import SoftMatching
from ...solver.solve import Statistics
from .soft import save_soft


@dataclass(frozen=True, eq=False)
class DistanceResult:
    """lower_bound ≤ the optimum ≤ distance, whatever the status. `gap` is (distance − lower_bound) / distance.

    `method` is the one that ran, or "none" if none had to; `precision` is that of its last iterates.
    """

    distance: float
    lower_bound: float
    gap: float
    status: Status
    iterations: int
    seconds: float
    engine: str
    history: list[Progress] = field(repr=False)
    notes: list[str] = field(repr=False)
    statistics: Statistics = field(repr=False)
    _graphs: tuple[Graph, Graph] = field(repr=False)
    _options: dict[str, Any] = field(repr=False)
    _soft: SoftMatching = field(repr=False)
    # Where only executors hold the soft matching, the saved state is needed until it has been written.
    _once_saved: Callable[[], None] | None = field(default=None, repr=False)
    method: str = "accelerated"
    precision: str = "double"

    @property
    def nodes_a(self) -> Sequence[Hashable]:
        """The names of the soft matching's rows."""
        return self._graphs[0].names

    @property
    def nodes_b(self) -> Sequence[Hashable]:
        """The names of the soft matching's columns."""
        return self._graphs[1].names

    def soft_matching(self) -> sp.csr_array:
        """The feasible matrix whose objective is `distance`: real nodes of a by real nodes of b, in input order.

        What a row or column lacks of 1 is spread evenly over the dummies that it may be paired with.
        After a large run on Spark this collects the matrix to the driver; `save` does not.
        """
        return self._soft.on_nodes()

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write result.json, history.csv and the soft matching, as `--out` does."""
        save_distance(self, folder, {})
        if self._once_saved is not None:
            self._once_saved()


def describe(graph: Graph) -> dict[str, Any]:
    layers = {} if graph.layers is None else {"layers": list(map(str, graph.layers))}
    return {"source": graph.source, "nodes": len(graph), "edges": graph.edges, "directed": graph.directed, **layers}


def distance_record(result: DistanceResult) -> dict[str, Any]:
    names = ("distance", "lower_bound", "gap", "status", "iterations", "seconds", "engine", "method", "precision")
    last = result.history[-1]
    return {
        "kind": "distance",
        **{name: getattr(result, name) for name in names},
        **{name: getattr(last, name) for name in ("primal_residual", "dual_residual", "epsilon")},
        **result.statistics._asdict(),
        "a": describe(result._graphs[0]),
        "b": describe(result._graphs[1]),
        "options": result._options,
        "notes": result.notes,
    }


def save_history(result: DistanceResult, folder: Folder) -> None:
    write_csv(folder, "history.csv", Progress._fields, result.history)


def scores_of(result: DistanceResult, truth: tuple[Ints, Ints]) -> dict[str, float]:
    from ...matching.assignment.candidates import round_soft

    if result._soft.is_lost:
        return {}
    soft = result._soft.collected()
    return soft_scores(soft, round_soft(soft), *truth)


def save_distance(result: DistanceResult, location: Any, scores: dict[str, float]) -> None:
    record = distance_record(result) | scores
    with publishing(Folder.at(location), record) as folder:
        save_history(result, folder)
        record["soft_matching"] = save_soft(result._soft, result._graphs, folder, always=True)
