"""`match` on graphs that only Spark's executors hold, and its tables as DataFrames with the graphs' own ids.

Each function that makes rows runs on an executor, and returns the columns for the nodes from `first` up to `last`.
"""

from typing import Any

import numpy as np

from ...alignment.assessment.bounds import proves_optimal, reported_bound
from ...alignment.assessment.confidence import PairConfidence, contradicted_seeds, doubtful_seeds_note
from ...alignment.assessment.digest import MatchDigest, digest_of, shared_class_numbers
from ...alignment.assessment.edges import EdgeCounts, edge_sets_at, overlap_of, weights_at
from ...alignment.assignment import partner_counts
from ...alignment.evidence.index import index_evidence
from ...alignment.evidence.inputs import read_distributed_evidence
from ...alignment.evidence.strategy import GuidedStrategy
from ...alignment.sparse.strategy import ExpandedMatching, RefinedMatching, expand_seeds, refine_with_confidence
from ...alignment.task import MatchTask, hinted_partners
from ...alignment.uncertainty.relatedness import judge_relatedness
from ...graph.graph import pattern_of
from ...io.side_tables.distributed import known_pairs
from ...numerics import Csr, Ints
from ...relaxation.problem.definition import MatchingProblem, bound_without_solving
from ...relaxation.soft_matching import SoftMatching
from ...relaxation.solve import Solution, Statistics
from ...results.distributed_tables import DistributedTable
from ...results.tables import TableSchema
from ...runtime.claims import relative_gap
from ...runtime.options import DistanceOptions, EvidenceOptions, MatchOptions
from ...runtime.run import Run
from ...runtime.status import Progress, Status
from ..distance.distributed import DistributedGraphs, with_distributed_problem
from ..distance.inputs import DistributedInputs
from ..distance.result import distance_result
from ..distance.tables import SOFT
from .evidence import evidence_fields, note_decided_by_evidence, note_overruled_hints
from .result import (
    ALTERNATIVES,
    DISTRIBUTED_CLASSES,
    DISTRIBUTED_MATCH_FILES,
    EDGES,
    MATCHING,
    WEIGHT_COLUMNS,
    MatchResult,
    distributed_fields,
)

# Comparing this many takes a task a few hundred megabytes.
_ARCS_IN_A_PART = 1 << 22
_ROUNDED = TableSchema("rounded", {"node_a": "a", "node_b": "b"})


def _pair_rows(first: int, last: int, partners: Ints, scores: Any) -> list[Any]:
    """Return each of these nodes with its partner and its score."""
    return [np.arange(first, last), partners[first:last], scores[first:last]]


def _partner_rows(first: int, last: int, partners: Ints) -> list[Ints]:
    """Return each of these nodes with its partner."""
    return [np.arange(first, last), partners[first:last]]


def _alternative_rows(first: int, last: int, sure: PairConfidence) -> list[Any]:
    """Return each of these nodes' other partners, with their scores."""
    rows, ranks = np.nonzero(sure.alternatives[first:last] >= 0)
    rows += first
    return [rows, sure.alternatives[rows, ranks], sure.alternative_confidence[rows, ranks]]


def _soft_rows(first: int, last: int, grown: ExpandedMatching) -> list[Any]:
    """Return these nodes' entries of the soft matching."""
    return list(grown.entries(first, last))


def _class_rows(first: int, last: int, numbers: Ints) -> list[Ints]:
    """Return those of these nodes that share a class, with the class's number."""
    nodes = first + np.flatnonzero(numbers[first:last])
    return [nodes, numbers[nodes]]


def _edge_rows(first: int, last: int, a: Csr, b: Csr, partners: Ints, *more: Any) -> list[Any]:
    """Return the edges from these nodes in either graph: their ends in a, their kind and their two weights."""
    sets = edge_sets_at(first, last, a, b, partners, *more)
    kinds = np.arange(len(sets)).repeat([edges.nnz for edges in sets])
    ends = np.concatenate([edges.row for edges in sets]), np.concatenate([edges.col for edges in sets])
    return [*ends, kinds, *weights_at(a.to_scipy(len(partners)), b.to_scipy(len(partners)), *ends, partners)]


def _are_weighted(*graphs: Csr) -> bool:
    return any((arcs.values != 1).any() for arcs in graphs)


def _edge_counts(*arguments: Any) -> tuple[int, ...]:
    """Return how many of a range of nodes' edges are of each kind."""
    return tuple(edges.nnz for edges in edge_sets_at(*arguments))


class _MatchFrames:
    """Builds the tables of a matching from the arrays that the executors hold."""

    def __init__(self, graphs: DistributedGraphs, task: MatchTask, partners: Ints) -> None:
        self._graphs, self._task, self._partners = graphs, task, partners
        self._executor: Any = task.executor

    def _of_pairs(self, schema: TableSchema, step: Any, *arguments: Any) -> DistributedTable:
        """Return a table of pairs of ids, from the positions and values that `step` gives for each range of nodes."""
        (a, b, _), executor, values = self._graphs, self._executor, list(schema.columns)[2:]
        types = ", ".join(["row int", "column int", *(f"{title} double" for title in values)])
        numbered = executor.frame(step, executor.cuts(len(a)), types, *arguments)
        named = b.nodes.named(a.nodes.named(numbered, "row", "node_a"), "column", "node_b")
        return self._graphs.table(schema, named.select(*schema.columns))

    def _classes(self) -> DistributedTable:
        """Return the table of the nodes that share a class. Its ids are text unless both graphs' are integers."""
        executor, frames = self._executor, []
        id_type = "long" if len(self._graphs.integer_sides) == 2 else "string"
        for side, graph, class_of in zip("ab", self._graphs[:2], self._task.classes[:2], strict=True):
            numbers = executor.once(shared_class_numbers, class_of, len(graph))
            members = executor.frame(_class_rows, executor.cuts(len(graph)), "number int, class int", numbers)
            columns = f"'{side}' as graph", "cast(class as long) as class", f"cast(id as {id_type}) as node"
            frames.append(graph.nodes.named(members, "number", "id").selectExpr(*columns))
        return self._graphs.table(DISTRIBUTED_CLASSES, frames[0].union(frames[1]))

    def of_nodes(self, grown: ExpandedMatching, sure: PairConfidence) -> list[DistributedTable]:
        """Return the tables of the pairs, the alternatives, the classes and the soft matching."""
        return [
            self._of_pairs(MATCHING, _pair_rows, self._partners, sure.confidence),
            self._of_pairs(ALTERNATIVES, _alternative_rows, sure),
            self._classes(),
            self._of_pairs(SOFT, _soft_rows, grown),
        ]

    def rounded(self, grown: ExpandedMatching) -> DistributedTable:
        """Return the pairs as they were before they were refined."""
        return self._of_pairs(_ROUNDED, _partner_rows, grown.partners)

    def edges(self) -> tuple[DistributedTable, EdgeCounts]:
        """Return the table of both graphs' edges, and how many are of each kind."""
        (a, b, _), executor, problem = self._graphs, self._executor, self._task.problem
        arcs = problem.a.arcs[0], problem.b.arcs[0]
        parts = min(max(executor.cores, len(arcs[0].columns) // _ARCS_IN_A_PART), problem.size)
        cuts = np.arange(parts + 1) * problem.size // parts
        given = *arcs, self._partners, executor.once(np.argsort, self._partners), a.directed or b.directed
        edges = executor.frame(
            _edge_rows, cuts, "source int, target int, kind int, weight_a double, weight_b double", *given
        )
        pairs = executor.frame(_partner_rows, executor.cuts(problem.size), "row int, column int", self._partners)
        pairs = b.nodes.named(a.nodes.named(pairs, "row", "a", dummies=True), "column", "b", dummies=True)
        for end in ("source", "target"):
            edges = edges.join(
                pairs.selectExpr(f"row as {end}", f"a as {end}_a", f"b as {end}_b").hint("shuffle_hash"), end
            )
        kinds = ", ".join(map(repr, EdgeCounts._fields))
        columns = "source_a", "target_a", "source_b", "target_b", f"array({kinds})[kind] as kind"
        frame = edges.selectExpr(*columns, *list(WEIGHT_COLUMNS) * executor.once(_are_weighted, *arcs))
        return self._graphs.table(EDGES, frame), EdgeCounts(*map(sum, executor.map(_edge_counts, cuts, *given)))


def _named(digest: MatchDigest, graphs: DistributedGraphs) -> tuple[dict[str, Any], list[tuple[str, str]]]:
    """Return the digest as result.json has it, with the text of ids for positions, and the first overruled hints."""
    pairs, hints = digest.pairs, digest.first_overruled
    of_a = graphs.a.nodes.names_of([*pairs, *(node for node, _ in hints)])
    partners = [other for partner, _, _, others in pairs.values() for other in (partner, *dict(others))]
    of_b = graphs.b.nodes.names_of([*partners, *(partner for _, partner in hints)])

    def row(node: int) -> list[Any]:
        partner, confidence, alike, others = pairs[node]
        return [of_a[node], of_b[partner], confidence, alike, [[of_b[other], score] for other, score in others]]

    named = {name: getattr(digest, name) for name in ("matched", "look_alikes", "classes", "histogram")} | {
        "first": list(map(row, digest.first)),
        "least_certain": list(map(row, digest.least_certain)),
        "questions": [of_a[node] for node in digest.questions],
        "first_question_confidence": pairs[digest.questions[0]][1] if digest.questions else 1.0,
    }
    return named, [(of_a[node], of_b[partner]) for node, partner in hints]


def _bounds_of(problem: MatchingProblem, cost: float, lower_bound: float) -> tuple[float, bool, float, int]:
    """Return the bound to report, whether it is a proof, the relaxation's bound, and the number of allowed pairs."""
    relaxed = min(bound_without_solving(problem), cost)
    allowed = int(partner_counts(problem).sum())
    return reported_bound(problem, cost, lower_bound), proves_optimal(problem, cost, lower_bound), relaxed, allowed


def _contradicted_seeds(problem: MatchingProblem, seeds: tuple[Ints, Ints], partners: Ints) -> tuple[int, list[int]]:
    """Return how many seeds the structure contradicts, and the first of their nodes."""
    left, right = (pattern_of(side.matrix[: side.real, : side.real]) for side in (problem.a, problem.b))
    nodes = contradicted_seeds(left, right, seeds, partners)
    return len(nodes), nodes[:10].tolist()


def _distributed_result(
    graphs: DistributedGraphs,
    task: MatchTask,
    grown: ExpandedMatching,
    refined: RefinedMatching,
    sure: PairConfidence,
    options: dict[str, Any],
    fields: dict[str, Any],
) -> MatchResult:
    """Return the result of the sparse strategy, whose tables stay with the executors. `fields` are added to it."""
    problem, run = task.problem, task.run
    executor: Any = task.executor
    _, partners, cost, lower_bound = refined
    lower_bound, is_proved, relaxed, allowed = executor.once(_bounds_of, problem, cost, lower_bound)
    digest = executor.once(digest_of, problem, partners, sure, task.classes, task.hinted)
    doubted: tuple[int, list[int]] = 0, []
    if problem.seeds is not None and not run.stopped:
        doubted = executor.once(_contradicted_seeds, problem, problem.seeds, partners)
    frames = _MatchFrames(graphs, task, partners)
    edges, counts = frames.edges()
    of_nodes, rounded = frames.of_nodes(grown, sure), frames.rounded(grown)
    overlap = executor.once(overlap_of, problem, partners)
    executor.end_stage()

    named, overruled = _named(digest, graphs)
    note_overruled_hints(digest.overruled, (node for node, _ in overruled), problem.notes)
    if doubted[0]:
        problem.notes.append(doubtful_seeds_note(doubted[0], map(graphs.a.nodes.names_of(doubted[1]).get, doubted[1])))
    status = run.stopped or Status.MATCHED
    history = [Progress(grown.rounds, run.seconds, relaxed, cost, relative_gap(relaxed, cost), 0.0, 0.0, 0.0)]
    statistics = Statistics(variables=allowed, setup_seconds=run.seconds)
    solution = Solution(status, history, SoftMatching.lost(), statistics, layout=executor.layout)
    recorded = options | run.settings.summary() | task.search.summary()
    outlines, id_tables = graphs.outlines()
    tables = {table.name: table for table in (edges, *of_nodes)} | id_tables
    relaxation = distance_result(outlines, problem, solution, recorded, run, tables)
    return MatchResult(
        cost=cost,
        lower_bound=lower_bound,
        proved_optimal=is_proved,
        edges_conserved=counts.conserved,
        edges_only_in_a=counts.only_in_a,
        edges_only_in_b=counts.only_in_b,
        status=status,
        seconds=run.seconds,
        notes=problem.notes,
        strategy="sparse",
        _digest=named,
        _rounded_pairs=rounded,
        **distributed_fields(relaxation, overruled),
        **fields,
        **overlap._asdict(),
    )


def match_on_executors(
    inputs: DistributedInputs, options: DistanceOptions, evidence: EvidenceOptions, search: MatchOptions, run: Run
) -> MatchResult:
    """Match graphs that only the executors hold, by the sparse strategy. Only counts and samples come to the driver."""

    def read_more(graphs: DistributedGraphs, executor: Any) -> tuple[Any, ...]:
        notes: list[str] = []
        hints = None if search.hints is None else known_pairs(search.hints, "hints", graphs[:2], executor)
        return (
            hints,
            read_distributed_evidence(graphs[:2], evidence, executor, notes) if evidence.is_given else None,
            notes,
        )

    def work(
        graphs: DistributedGraphs, problem: MatchingProblem, executor: Any, hints: Any, given: Any, notes: list[str]
    ) -> MatchResult:
        problem.notes += notes
        hinted = np.zeros(0, np.int64) if hints is None else executor.once(hinted_partners, problem.size, *hints)
        task = MatchTask(None, problem, hinted, search, run, executor)
        recorded = options.summary() | evidence.summary()
        guide = None
        if given is not None:
            task.depends_on(given.arrays())
            guide = GuidedStrategy(task, index_evidence(given, problem, executor))
        grown = (guide.expand_seeds if guide else expand_seeds)(task)
        refined, sure = (guide.refine_with_confidence if guide else refine_with_confidence)(task, grown)
        related, other = (None, None) if run.stopped else judge_relatedness(task, guide, refined.partners)
        if other is not None:
            note_decided_by_evidence(problem.notes)
            sure, lower_bound = other.certainty, min(refined.lower_bound, other.cost)
            refined = refined._replace(partners=other.partners, cost=other.cost, lower_bound=lower_bound)
        fields = {"related": related}
        if guide is not None:
            account = guide.account(refined.partners, sure)
            fields |= evidence_fields(account, given, guide.evidence_model is not None, problem.notes)
        return _distributed_result(graphs, task, grown, refined, sure, recorded, fields)

    return with_distributed_problem(inputs, options, run, DISTRIBUTED_MATCH_FILES, work, read_more)
