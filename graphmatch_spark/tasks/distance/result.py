"""The result of `distance`."""

import os
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Self

import scipy.sparse as sp

from ...core.options.general import METHODS
from ...core.run import Run
from ...core.status import Progress, Status
from ...core.storage.folder import Folder
from ...graphs.graph import Graph, is_weighted
from ...matching.assessment.scores import soft_scores, true_positions
from ...numerics.arrays import Ints
from ...problem.problem import Problem
from ...results.result import HISTORY_FILE, Block, Record, Result
from ...results.stored import Stored
from ...results.table import Table, history_table
from ...results.wording import certified, number, status_line
from ...solver.soft import SoftMatching
from ...solver.solve import Solution, Statistics
from .soft import SOFT_FILES, load_soft, named_graphs, save_soft, soft_table


@dataclass(frozen=True, eq=False)
class DistanceResult(Result):
    """lower_bound ≤ the optimum ≤ distance, whatever the status. `gap` is (distance − lower_bound) / distance.

    `method` is the one that ran, or "none" if none had to; `precision` is that of its last iterates.
    `layout` is the one that it ran in on Spark, "rdd" or "resident", and otherwise None.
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
    layout: str | None = None

    _kind = "distance"
    _files = SOFT_FILES | HISTORY_FILE
    _recorded = (
        "distance",
        "lower_bound",
        "gap",
        "status",
        "iterations",
        "seconds",
        "engine",
        "method",
        "precision",
        "layout",
        "notes",
    )
    _drawn_by = "DistanceDrawings"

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
        super().save(folder)
        if self._once_saved is not None:
            self._once_saved()

    def _summary(self) -> Record:
        residuals = {name: getattr(self.history[-1], name) for name in ("primal_residual", "dual_residual", "epsilon")}
        return residuals | self.statistics._asdict() | described(self._graphs) | {"options": self._options}

    def _ids(self) -> dict[str, Sequence[Hashable]]:
        return {"a": self.nodes_a, "b": self.nodes_b}

    def _bounds(self) -> tuple[float, float]:
        return self.lower_bound, self.distance

    def _tables(self) -> dict[str, Callable[[], Table]]:
        soft = {} if self._soft.is_lost else {"soft_matching": partial(soft_table, self._soft, self._graphs)}
        return soft | {"history": partial(history_table, self.history)}

    def _write(self, folder: Folder, record: Record) -> None:
        self._table("history").write(folder, "history.csv")
        record["soft_matching"] = save_soft(self._soft, self._graphs, folder, always=True)

    def _blocks(self, record: Record) -> Iterator[Block]:
        bounds = certified(self.lower_bound, self.distance, self.gap)
        yield {
            "distance": number(self.distance),
            "interval": bounds,
            "status": status_line(record),
            **scores_in(record),
        }
        if self.method in METHODS and METHODS[self.method].shows_residuals:
            residuals = "primal {primal_residual:.3g}, dual {dual_residual:.3g}, epsilon {epsilon:.3g}"
            yield {"residuals": residuals.format(**record)}

    def _scores(self, truth: tuple[Ints, Ints]) -> dict[str, float]:
        from ...matching.assignment.candidates import round_soft

        if self._soft.is_lost:
            return {}
        soft = self._soft.collected()
        return soft_scores(soft, round_soft(soft), *truth)

    def _scores_by_name(self, truth: Any, notes: list[str]) -> dict[str, float]:
        return self._scores(true_positions(truth, *self._graphs, notes))

    @classmethod
    def _load(cls, stored: Stored, **given: Any) -> "DistanceResult":
        """Load any other tables of nodes first, since the graphs get the names that are known by then."""
        soft = load_soft(stored)
        return cls._loaded(stored, named_graphs(stored), soft, **given)

    @classmethod
    def _loaded(cls, stored: Stored, graphs: Any, soft: SoftMatching, **given: Any) -> Self:
        return stored.result(
            cls,
            history=stored.history(),
            statistics=Statistics(**{name: stored.summary[name] for name in Statistics._fields}),
            _graphs=graphs,
            _options=stored.summary["options"],
            _soft=soft,
            **given,
        )


def described(graphs: tuple[Graph, Graph]) -> Record:
    def about(graph: Graph) -> Record:
        layers = {} if graph.layers is None else {"layers": list(map(str, graph.layers))}
        weighted = is_weighted(graph) if isinstance(graph, Graph) else graph.weighted
        weights = {} if weighted is None else {"weighted": weighted}
        return {
            "source": graph.source,
            "nodes": len(graph),
            "edges": graph.edges,
            "directed": graph.directed,
            **layers,
            **weights,
        }

    return {"a": about(graphs[0]), "b": about(graphs[1])}


def scores_in(record: Record) -> dict[str, str]:
    """Against the true pairs, if those were given."""
    meanings = {
        "accuracy": ("accuracy", "the share of the true pairs that were found"),
        "dpm": ("DPM", "the mean mass of the soft matching on a true pair"),
        "dpmp": ("DPMP", "the share of the true pairs in the soft matching, once it is rounded"),
    }
    return {shown: f"{record[name]:.3f}, {meaning}" for name, (shown, meaning) in meanings.items() if name in record}


def fields_of(problem: Problem, solution: Solution, options: dict[str, Any], run: Run) -> dict[str, Any]:
    """All but the graphs. `options` are what result.json records."""
    problem.notes += run.notes
    last = solution.history[-1]
    is_remote = solution.soft.matrix is None and run.checkpoint is not None
    return {
        "distance": last.distance,
        "lower_bound": last.lower_bound,
        "gap": last.gap,
        "status": solution.status,
        "iterations": last.iteration,
        "seconds": run.seconds,
        "engine": solution.engine or run.settings.engine,
        "method": solution.method,
        "precision": solution.precision,
        "layout": solution.layout,
        "history": solution.history,
        "notes": problem.notes,
        "statistics": solution.statistics,
        "_options": options,
        "_soft": solution.soft,
        "_once_saved": partial(Run(checkpoint=run.checkpoint).finish, solution.status) if is_remote else None,
    }
