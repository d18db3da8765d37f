"""`match` on graphs that only the executors hold."""

from typing import Any

import numpy as np

from ...core.claims import relative_gap
from ...core.errors import listing
from ...core.notes import Note
from ...core.options.general import Options, Search
from ...core.run import Run
from ...core.status import Progress, Status
from ...graphs.held import EdgeFrame
from ...matching.assessment.confidence import Certainty
from ...matching.assessment.digest import Digest, conserved_arcs, digest_of, shared_class_numbers
from ...matching.assessment.quality import meets, reported_bound
from ...matching.assignment.candidates import partner_counts
from ...matching.sparse.strategy import Refined, grow, refine_and_weigh
from ...matching.task import Task, hinted_partners
from ...numerics.arrays import Ints
from ...problem.bounds import bound_without_solving
from ...problem.held_nodes import known_pairs
from ...problem.problem import Problem
from ...solver.soft import SoftMatching
from ...solver.solve import Solution, Statistics
from ..distance.on_executors import Pair, long_distance_result, with_held_problem
from .long_result import LongMatchResult, collecting_fields

_PAIR_SCHEMA = "row int, column int, confidence double"


def _pairs(first: int, last: int, partners: Ints, sure: Certainty) -> list[Any]:
    return [np.arange(first, last), partners[first:last], sure.confidence[first:last]]


def _alternatives(first: int, last: int, sure: Certainty) -> list[Any]:
    rows, places = np.nonzero(sure.alternatives[first:last] >= 0)
    rows += first
    return [rows, sure.alternatives[rows, places], sure.alternative_confidence[rows, places]]


def _look_alikes(first: int, last: int, numbers: Ints) -> list[Ints]:
    nodes = first + np.flatnonzero(numbers[first:last])
    return [nodes, numbers[nodes]]


def _frames(graphs: Pair, task: Task, partners: Ints, sure: Certainty, spread: Any) -> dict[str, Any]:
    a, b = graphs

    def of_pairs(step: Any, *arguments: Any) -> Any:
        numbered = spread.frame(step, spread.cuts(len(a)), _PAIR_SCHEMA, *arguments)
        named = b.nodes.named(a.nodes.named(numbered, "row", "node_a"), "column", "node_b")
        return named.select("node_a", "node_b", "confidence")

    classes = []
    for side, graph, class_of in zip("ab", graphs, task.classes[:2], strict=True):
        numbers = spread.once(shared_class_numbers, class_of, len(graph))
        members = spread.frame(_look_alikes, spread.cuts(len(graph)), "number int, class int", numbers)
        columns = f"'{side}' as graph", "cast(class as long) as class", "cast(id as string) as node"
        classes.append(graph.nodes.named(members, "number", "id").selectExpr(*columns))
    return {
        "matching": of_pairs(_pairs, partners, sure),
        "alternatives": of_pairs(_alternatives, sure),
        "classes": classes[0].union(classes[1]),
    }


def _named(digest: Digest, graphs: Pair) -> tuple[dict[str, Any], tuple[tuple[str, str], ...]]:
    """With ids for numbers; and the first overruled hints."""
    pairs, hints = digest.pairs, digest.first_overruled
    of_a = graphs[0].nodes.names_of([*pairs, *(node for node, _ in hints)])
    partners = [other for partner, _, _, others in pairs.values() for other in (partner, *dict(others))]
    of_b = graphs[1].nodes.names_of([*partners, *(partner for _, partner in hints)])

    def row(node: int) -> list[Any]:
        partner, confidence, alike, others = pairs[node]
        return [of_a[node], of_b[partner], confidence, alike, [[of_b[other], score] for other, score in others]]

    named = {name: getattr(digest, name) for name in ("matched", "look_alikes", "classes", "histogram")} | {
        "first": list(map(row, digest.first)),
        "least_certain": list(map(row, digest.least_certain)),
        "questions": [of_a[node] for node in digest.questions],
        "first_question_confidence": pairs[digest.questions[0]][1] if digest.questions else 1.0,
    }
    return named, tuple((of_a[node], of_b[partner]) for node, partner in hints)


def _claims(problem: Problem, cost: float, lower_bound: float) -> tuple[float, bool, float, int]:
    """The bound to report, whether it is a proof, the relaxation's bound, and the number of allowed pairs."""
    relaxed = min(bound_without_solving(problem), cost)
    allowed = int(partner_counts(problem).sum())
    return reported_bound(problem, cost, lower_bound), meets(problem, cost, lower_bound), relaxed, allowed


def _result(
    graphs: Pair, task: Task, rounds: int, refined: Refined, sure: Certainty, options: Options
) -> LongMatchResult:
    problem, run, spread = task.problem, task.run, task.spread
    _, partners, cost, lower_bound = refined
    lower_bound, is_proved, relaxed, allowed = spread.once(_claims, problem, cost, lower_bound)
    digest = spread.once(digest_of, problem, partners, sure, task.classes, task.hinted)
    named, overruled = _named(digest, graphs)
    if overruled:
        text = f"{digest.overruled:,} hints were overruled: {listing(node for node, _ in overruled)}"
        problem.notes.append(Note("hints_overruled", text))
    # Between a directed graph and one that is not, an edge counts as two arcs.
    is_directed = any(graph.directed for graph in graphs)
    conserved = conserved_arcs(problem, partners, spread) // (1 if is_directed else 2)
    in_a, in_b = (graph.edges * (2 if is_directed and not graph.directed else 1) for graph in graphs)
    frames = _frames(graphs, task, partners, sure, spread)
    status = run.stopped or Status.MATCHED
    history = [Progress(rounds, run.seconds, relaxed, cost, relative_gap(relaxed, cost), 0.0, 0.0, 0.0)]
    statistics = Statistics(variables=allowed, setup_seconds=run.seconds)
    solution = Solution(status, history, SoftMatching.lost(), statistics, layout=spread.layout)
    recorded = options.summary() | run.settings.summary() | task.search.summary()
    relaxation = long_distance_result(graphs, problem, solution, recorded, run, **frames)
    return LongMatchResult(
        cost=cost,
        lower_bound=lower_bound,
        proved_optimal=is_proved,
        edges_conserved=conserved,
        edges_only_in_a=in_a - conserved,
        edges_only_in_b=in_b - conserved,
        status=status,
        seconds=run.seconds,
        notes=problem.notes,
        strategy="sparse",
        overruled_hints=overruled,
        _digest=named,
        **collecting_fields(relaxation),
    )


def match_on_executors(
    frames: tuple[EdgeFrame, EdgeFrame], options: Options, search: Search, run: Run
) -> LongMatchResult:
    def work(graphs: Pair, problem: Problem, spread: Any) -> LongMatchResult:
        hinted = np.zeros(0, np.int64)
        if search.hints is not None:
            hinted = spread.once(hinted_partners, problem.size, *known_pairs(search.hints, "hints", graphs, spread))
        task = Task(None, problem, hinted, search, run, spread)
        grown = grow(task)
        return _result(graphs, task, grown.rounds, *refine_and_weigh(task, grown), options)

    return with_held_problem(frames, options, run, LongMatchResult, work)
