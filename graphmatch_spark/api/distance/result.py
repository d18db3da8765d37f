"""The result of `distance`."""

import os
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...alignment.assessment.accuracy import soft_scores, true_positions
from ...graph.graph import Graph, is_weighted
from ...numerics import Ints
from ...relaxation.problem.definition import MatchingProblem
from ...relaxation.soft_matching import SoftMatching
from ...relaxation.solve import Solution, Statistics
from ...results.distributed_tables import DistributedTable
from ...results.loading import StoredResult
from ...results.result import DisplayBlock, Optimum, Record, same_as
from ...results.tables import HISTORY, ResultTable, TableSchema, files_of
from ...results.wording import certified, number, status_line
from ...runtime.errors import InputError
from ...runtime.notes import Note
from ...runtime.options import METHODS
from ...runtime.run import Run
from ...runtime.status import Progress, Status
from ...runtime.storage.folder import Folder
from .tables import (
    SOFT,
    SOFT_PARQUET,
    collected_matrix,
    load_distributed,
    load_soft,
    mass_on,
    named_graphs,
    parquet_folders,
    save_distributed,
    save_soft,
    soft_table,
    true_pairs,
)

DISTRIBUTED_DISTANCE_FILES = files_of(HISTORY, *parquet_folders(SOFT))


@dataclass(frozen=True, eq=False)
class DistanceResult(Optimum):
    """The distance between two graphs. lower_bound ≤ the optimum ≤ distance, whatever the status.

    gap: (distance − lower_bound) / distance.
    method: the one that ran, or "none" if none had to.
    precision: that of its last iterates.
    layout: the one that it ran in on Spark, "rdd" or "resident", and otherwise None.

    If only Spark's executors held the graphs, the soft matching and the ids stay with Spark, or in their Parquet files,
    until they are asked for. The nodes are then in the order of their ids.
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
    # Graphs, or the GraphOutlines of distributed ones.
    _graphs: tuple[Any, Any] = field(repr=False)
    _options: dict[str, Any] = field(repr=False)
    _soft: SoftMatching = field(repr=False)
    # Where only executors hold the soft matching, the saved state is needed until it has been written.
    _once_saved: Callable[[], None] | None = field(default=None, repr=False)
    method: str = "accelerated"
    precision: str = "double"
    layout: str | None = None
    # For distributed graphs: the tables that Spark holds, or that it wrote, by name. A matching's are here too.
    _distributed: Mapping[str, DistributedTable] = field(default_factory=dict, repr=False)

    _kind = "distance"
    _files = files_of(SOFT, SOFT_PARQUET, HISTORY)
    _recorded = ("distance", "lower_bound", "gap", "status", "iterations", "seconds", "engine", "method", "precision",
                 "layout", "notes")  # fmt: skip
    _drawn_by = "DistanceDrawings"

    value = upper_bound = same_as("distance")

    @property
    def _is_distributed(self) -> bool:
        return bool(self._distributed)

    @property
    def nodes_a(self) -> Sequence[Hashable]:
        """The names of the soft matching's rows."""
        return self._graphs[0].names

    @property
    def nodes_b(self) -> Sequence[Hashable]:
        """The names of the soft matching's columns."""
        return self._graphs[1].names

    def soft_matching(self) -> sp.csr_array:
        """Return the feasible matrix whose objective is `distance`: real nodes of a by real nodes of b, in input order.

        What a row or column lacks of 1 is spread evenly over the dummies that it may be paired with. After a large run
        on Spark or a GPU this brings the matrix to this process; `save` does not.
        """
        if not self._distributed:
            return self._soft.on_nodes()
        if "matching" not in self._distributed:
            return collected_matrix(self._graphs, *self._distributed[SOFT.name].columns())
        of_a, of_b, _ = self._distributed["matching"].columns()  # the sparse strategy's bound is its matching's cost
        return collected_matrix(self._graphs, of_a, of_b, np.ones(len(of_a)))

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write result.json, history.csv and the soft matching, as `--out` does."""
        super().save(folder)
        if self._once_saved is not None:
            self._once_saved()

    def _summary(self) -> Record:
        residuals = {name: getattr(self.history[-1], name) for name in ("primal_residual", "dual_residual", "epsilon")}
        return residuals | self.statistics._asdict() | describe_graphs(self._graphs) | {"options": self._options}

    def _ids(self) -> dict[str, Sequence[Hashable]]:
        return {} if self._distributed else {"a": self.nodes_a, "b": self.nodes_b}

    def _tables(self) -> dict[str, Callable[[], ResultTable]]:
        history: dict[str, Callable[[], ResultTable]] = {HISTORY.name: partial(HISTORY.table_of_rows, self.history)}
        if self._distributed:
            return {SOFT.name: lambda: self._distributed[SOFT.name]} | history
        return history if self._soft.is_lost else {SOFT.name: partial(soft_table, self._soft, self._graphs)} | history

    def _saved_files(self) -> Mapping[str, bytes | None]:
        return DISTRIBUTED_DISTANCE_FILES if self._distributed else self._files

    def _write(self, folder: Folder, record: Record) -> None:
        self._table(HISTORY.name).write(folder, HISTORY.file)
        if self._distributed:
            save_distributed(self._distributed, folder, record)
        else:
            record["soft_matching"] = save_soft(self._soft, self._graphs, folder, always=True)

    def _blocks(self, record: Record) -> Iterator[DisplayBlock]:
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
        """Return dpm and dpmp against true pairs of positions, or nothing if the soft matching was lost."""
        from ...alignment.assignment import round_soft

        if self._soft.is_lost:
            return {}
        soft = self._soft.collected()
        return soft_scores(soft, round_soft(soft), *truth)

    def _scores_by_name(self, truth: Any, notes: list[str]) -> dict[str, float]:
        """Return the `_scores` against true pairs of ids. Spark works out the dpm of distributed graphs."""
        from ...alignment.assignment import round_without_dummies

        a, b = self._graphs
        if not self._distributed:
            return self._scores(true_positions(truth, a, b, notes))
        pairs, count = true_pairs(truth, self._graphs)
        scores = {"dpm": mass_on(pairs, self._distributed[SOFT.name]) / count}
        try:
            rounded = round_without_dummies(self.soft_matching())
        except InputError as error:
            notes.append(Note("no_dpmp", f"dpmp was left out, since rounding needs the driver: {error}"))
            return scores
        rows, columns = true_positions(pairs.select("node_a", "node_b"), a, b, notes)
        return scores | {"dpmp": float(np.mean(rounded[rows] == columns))}

    @classmethod
    def _load(cls, stored: StoredResult, schemas: Sequence[TableSchema] = (SOFT,), **given: Any) -> "DistanceResult":
        """Return the distance that a folder holds. `schemas` are those of its distributed tables, if it has any.

        Read any other tables of nodes first, since the graphs get the ids that are known by then.
        """
        if "long_tables" in stored.summary:
            soft, (tables, graphs) = SoftMatching.lost(), load_distributed(stored, *schemas)
        else:
            soft, tables, graphs = load_soft(stored), {}, named_graphs(stored)
        return stored.result(
            cls,
            history=stored.history(),
            statistics=Statistics(**{name: stored.summary[name] for name in Statistics._fields}),
            _graphs=graphs,
            _options=stored.summary["options"],
            _soft=soft,
            _distributed=tables,
            **given,
        )


def describe_graphs(graphs: tuple[Any, Any]) -> Record:
    """Return the entries "a" and "b" of a result.json, for two Graphs or GraphOutlines."""

    def about(graph: Any) -> Record:
        record = {"source": graph.source, "nodes": len(graph), "edges": graph.edges, "directed": graph.directed}
        if graph.layers is not None:
            record["layers"] = list(map(str, graph.layers))
        if (weighted := is_weighted(graph) if isinstance(graph, Graph) else graph.weighted) is not None:
            record["weighted"] = weighted
        return record | ({"integer_ids": True} if getattr(graph, "has_integer_ids", False) else {})

    return {"a": about(graphs[0]), "b": about(graphs[1])}


def scores_in(record: Record) -> dict[str, str]:
    """Return the scores against the true pairs that a result's record has, in words by heading."""
    meanings = {
        "accuracy": ("accuracy", "the share of the true pairs that were found"),
        "dpm": ("DPM", "the mean mass of the soft matching on a true pair"),
        "dpmp": ("DPMP", "the share of the true pairs in the soft matching, once it is rounded"),
    }
    return {shown: f"{record[name]:.3f}, {meaning}" for name, (shown, meaning) in meanings.items() if name in record}


def distance_result(
    graphs: tuple[Any, Any],
    problem: MatchingProblem,
    solution: Solution,
    options: dict[str, Any],
    run: Run,
    distributed: Mapping[str, DistributedTable] | None = None,
) -> DistanceResult:
    """Return the result of a solved problem. `options` are what result.json records.

    Where there are `distributed` tables, the soft matching is among them and `graphs` are GraphOutlines.
    """
    problem.notes += run.notes
    last = solution.history[-1]
    is_remote = solution.soft.matrix is None and not solution.soft.is_only_on_gpu and run.checkpoint is not None
    if solution.soft.is_only_on_gpu:
        text = "the soft matching is so large that it stays on the GPU, and is not saved; soft_matching() fetches it"
        problem.notes.append(Note("soft_matching_not_saved", text))
    ran_on_cores = run.settings.engine == "gpu" and solution.status is not Status.OPTIMAL  # as the sparse strategy does
    return DistanceResult(
        distance=last.distance,
        lower_bound=last.lower_bound,
        gap=last.gap,
        status=solution.status,
        iterations=last.iteration,
        seconds=run.seconds,
        engine=solution.engine or ("local" if ran_on_cores else run.settings.engine),
        method=solution.method,
        precision=solution.precision,
        layout=solution.layout,
        history=solution.history,
        notes=problem.notes,
        statistics=solution.statistics,
        _graphs=graphs,
        _options=options,
        _soft=SoftMatching.lost() if distributed else solution.soft,
        _once_saved=partial(Run(checkpoint=run.checkpoint).finish, solution.status) if is_remote else None,
        _distributed=distributed or {},
    )
