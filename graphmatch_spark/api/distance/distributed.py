"""`distance` on graphs that only Spark's executors hold, and the reading and preparing that `match` shares with it."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ...graph.distributed import DistributedGraph, build_arcs, distributed_graph, node_table
from ...numerics import Ints
from ...relaxation.distributed import soft_matching_frame, solve_distributed
from ...relaxation.engines.starting import BYTES_FOR_AN_EDGE, run_with_recovery
from ...relaxation.problem.definition import MatchingProblem
from ...relaxation.problem.distributed import distributed_problem, read_side_tables
from ...relaxation.soft_matching import SoftMatching
from ...results.distributed_tables import DistributedIds, DistributedTable
from ...results.saving import Files, reserved
from ...results.tables import TableSchema
from ...runtime.notes import warn_of
from ...runtime.options import DistanceOptions
from ...runtime.run import Run
from ...runtime.storage.folder import Folder
from .inputs import DistributedInputs
from .result import DISTRIBUTED_DISTANCE_FILES, DistanceResult, distance_result
from .tables import NODE_TABLES, SOFT, GraphOutline

ResultType = TypeVar("ResultType")
_INTEGER_TYPES = "tinyint", "smallint", "int", "bigint"


class DistributedGraphs(NamedTuple):
    """Two graphs that the executors have read, and the sides, "a" or "b", whose ids a result gives as integers."""

    a: DistributedGraph
    b: DistributedGraph
    integer_sides: list[str]

    def table(self, schema: TableSchema, frame: Any, rows: int | None = None) -> DistributedTable:
        """Return a DataFrame with these graphs' ids as a result's table."""
        return DistributedTable(schema, frame.columns, frame, rows, self.integer_sides)

    def outlines(self) -> tuple[tuple[GraphOutline, GraphOutline], dict[str, DistributedTable]]:
        """Return what a result keeps of the two graphs, and the tables of their ids by name."""
        outlines = []
        for side, graph in (("a", self.a), ("b", self.b)):
            ids = DistributedIds(self.table(NODE_TABLES[side], graph.nodes.frame.selectExpr("id as node"), len(graph)))
            known = graph.source, ids, graph.edges, graph.directed, graph.nodes
            outlines.append(GraphOutline(*known, weighted=graph.weighted, has_integer_ids=side in self.integer_sides))
        return (outlines[0], outlines[1]), {graph.names.table.name: graph.names.table for graph in outlines}


def with_distributed_problem(
    inputs: DistributedInputs,
    options: DistanceOptions,
    run: Run,
    files: Files,
    work: Callable[..., ResultType],
    read_more: Callable[[DistributedGraphs, Any], tuple[Any, ...]] = lambda graphs, executor: (),
) -> ResultType:
    """Read the graphs and prepare their problem on the executors, and return `work(graphs, problem, executor)`.

    If Spark loses their arrays, all that is done again, from the checkpoint if there is one. `files` are those that the
    result will be saved as.

    `work` begins inside any barrier stage, and must end that before it runs a job. So further input is read by
    `read_more(graphs, executor)`, whose outcomes are further arguments of `work`.
    """
    from ...spark.jobs import LOST_BLOCKS, require_shared, translated_errors

    if run.caller.out is not None:
        with reserved(run.caller.out, files):
            pass  # a folder that cannot take the result fails now, not after the work

    def attempt(executor: Any) -> ResultType:
        saved = run.settings.checkpoint
        for folder in filter(None, (run.caller.out, saved and Folder.at(saved))):
            require_shared(executor.context, folder)
        run.begin("reading")
        with translated_errors(LOST_BLOCKS):
            stored = (frame.read_once() for frame in inputs.frames)
            a, b = (distributed_graph(frame, node_table(frame, executor.cores), executor) for frame in stored)
            sides = zip("ab", (a, b), inputs.are_dataframes, strict=True)
            types = {side: graph.nodes.type.simpleString() for side, graph, is_dataframe in sides if is_dataframe}
            graphs = DistributedGraphs(a, b, [side for side in types if types[side] in _INTEGER_TYPES])
            tables, more = read_side_tables((a, b), options, executor), read_more(graphs, executor)
            executor.start_stage()
            for graph in (a, b):
                build_arcs(graph, executor)
            problem = distributed_problem((a, b), tables, options, executor)
            warn_of(problem.notes)
            return work(graphs, problem, executor, *more)

    return run_with_recovery(
        attempt, run, lambda: BYTES_FOR_AN_EDGE * sum(frame.edges.count() for frame in inputs.frames)
    )


def _class_rows(first: int, last: int, class_of: Ints) -> list[Ints]:
    """Return a range of nodes and their classes, as two columns."""
    return [np.arange(first, last), class_of[first:last]]


def _soft_frame(graphs: DistributedGraphs, soft: SoftMatching, executor: Any) -> Any:
    """Return a soft matching, whose entries are between classes, as a DataFrame of entries between the nodes' ids."""
    entries = soft_matching_frame(soft, executor)
    for side, graph, class_of in zip("ab", (graphs.a, graphs.b), (soft.class_a, soft.class_b), strict=True):
        classes = executor.frame(_class_rows, executor.cuts(len(graph)), f"number int, class_{side} int", class_of)
        members = graph.nodes.named(classes, "number", f"node_{side}").drop("number")
        entries = entries.join(members.hint("shuffle_hash"), f"class_{side}")
    return entries.select("node_a", "node_b", "weight")


def distance_on_executors(inputs: DistributedInputs, options: DistanceOptions, run: Run) -> DistanceResult:
    """Return the distance between graphs that only the executors hold. Its soft matching stays with them."""

    def work(graphs: DistributedGraphs, problem: MatchingProblem, executor: Any) -> DistanceResult:
        solution = solve_distributed(problem, executor)
        soft = graphs.table(SOFT, _soft_frame(graphs, solution.soft, executor))
        executor.end_stage()
        outlines, id_tables = graphs.outlines()
        recorded = options.summary() | run.settings.summary()
        return distance_result(outlines, problem, solution, recorded, run, {SOFT.name: soft} | id_tables)

    return with_distributed_problem(inputs, options, run, DISTRIBUTED_DISTANCE_FILES, work)
