"""The results of the graph methods, on a terminal."""

from typing import Any

from ..core.options.general import METHODS
from ..results.wording import edit_in_words, interval, number
from .text import (
    FIRST_FEW,
    Display,
    certified,
    long_table,
    named_pairs,
    print_facts,
    say,
    status_line,
    table,
)

_WIDEST_MATRIX = 12
_SURE = 0.8


def _scores(record: dict[str, Any]) -> dict[str, str]:
    names = {"accuracy": "accuracy", "dpm": "DPM", "dpmp": "DPMP"}
    return {shown: f"{record[name]:.3f}" for name, shown in names.items() if name in record}


def _distance(record: dict[str, Any], result: Any, out: str | None) -> None:
    bounds = certified(record["lower_bound"], record["distance"], record["gap"])
    print_facts(
        {"distance": number(record["distance"]), "interval": bounds, "status": status_line(record), **_scores(record)}
    )
    if record["method"] in METHODS and METHODS[record["method"]].shows_residuals:
        print_facts(
            {
                "residuals": "primal {primal_residual:.3g}, dual {dual_residual:.3g}, epsilon {epsilon:.3g}".format(
                    **record
                )
            }
        )


def _match(record: dict[str, Any], result: Any, out: str | None) -> None:
    proof = (
        "proved optimal"
        if result.proved_optimal
        else f"the best matching's is in {interval(result.lower_bound, result.cost)}"
    )
    edges = (
        "{edges_conserved:,} conserved, {edges_only_in_a:,} only in A, {edges_only_in_b:,} only in B "
        "(edge correctness {edge_correctness:.3f})"
    )
    facts = {
        "matched": f"{len(result.pairs):,} pairs of nodes",
        "edges": edges.format(**record),
        "cost": f"{number(result.cost)}: {proof}",
    }
    if result.classes_a:
        facts["ambiguous"] = (
            f"{record['nodes_in_classes']:,} nodes of A are in {len(result.classes_a):,} classes of look-alikes"
        )
    if any(result.confidence.get(node, 0) < _SURE for node in result.ask_next(1)):
        facts["ask next"] = ", ".join(record["ask_next"])
    print_facts({**facts, "strategy": result.strategy, "status": status_line(record), **_scores(record)})
    say()
    if result.edges_by_layer:
        by_layer = [(str(name), *(f"{k:,}" for k in counts)) for name, counts in result.edges_by_layer.items()]
        table(("layer", "conserved", "only in A", "only in B"), by_layer)
        say()
    class_sizes = {node: len(nodes) for nodes in result.classes_a for node in nodes}
    rows = (
        (str(u), str(v), f"{result.confidence[u]:.2f}", f"one of {class_sizes[u]} alike" if u in class_sizes else "")
        for u, v in result.pairs.items()
    )
    long_table(("A", "B", "confidence", ""), rows, len(result.pairs), out)


def _edit(record: dict[str, Any], result: Any, out: str | None) -> None:
    from ..tasks.edit.result import operation_records

    proof = (
        "proved optimal" if result.proved_optimal else f"the least is in {interval(result.lower_bound, result.cost)}"
    )
    print_facts({"cost": f"{number(result.cost)}: {proof}", "status": status_line(record)})
    if rows := operation_records(result):
        say()
        edits = ((*edit_in_words(row), f"{row['cost']:g}") for row in rows)
        long_table(("edit", "of A, or inserted from B", "label", "cost"), edits, len(rows), out)


def _pairwise(record: dict[str, Any], result: Any, out: str | None) -> None:
    columns = result.other_names or result.names
    print_facts(
        {"pairs": f"{result.pairs:,} ({len(result.names):,} x {len(columns):,})", "status": status_line(record)}
    )
    if result.unconverged:
        say(f"{len(result.unconverged):,} pairs missed the tolerance (--json and result.json list them all):")
        for first, second in result.unconverged[:FIRST_FEW]:
            say(f"  {first}  {second}")
    if max(len(result.names), len(columns)) <= _WIDEST_MATRIX:
        say()
        table(
            ("", *columns),
            [(name, *(f"{d:.4g}" for d in row)) for name, row in zip(result.names, result.distances, strict=True)],
        )
    elif not out:
        say("the matrix is too large to show; --out DIR writes it, and --json prints it")


def _nearest(record: dict[str, Any], result: Any, out: str | None) -> None:
    table(
        ("graph", "distance", "interval"),
        [(n.name, number(n.distance), interval(n.lower_bound, n.distance)) for n in result],
    )
    say()
    print_facts({"status": status_line(record)})


def _embed(record: dict[str, Any], result: Any, out: str | None) -> None:
    error = "not measured" if result.error is None else f"{result.error:.1%} on {record['sampled_pairs']:,} other pairs"
    sizes = f"{len(result.names):,} graphs in {record['dimensions']} dimensions, from {len(result.landmarks)} landmarks"
    print_facts({"map": sizes, "error": f"{error}; coordinates are not certified", "status": status_line(record)})
    if not out:
        say("--out DIR writes the coordinates, and --json prints them")


def _edits(result: Any) -> dict[str, Any]:
    from ..tasks.edit.result import operation_records

    return named_pairs(result) | {"operations": operation_records(result)}


def _matrices(result: Any) -> dict[str, Any]:
    """A distance that is not known is null."""
    rows = zip(result.distances.tolist(), result.lower_bounds.tolist(), strict=True)
    distances = [[None if lower < d == float("inf") else d for d, lower in zip(*row, strict=True)] for row in rows]
    return {"distances": distances, "lower_bounds": result.lower_bounds.tolist()}


DISPLAYS = {
    "distance": Display(_distance),
    "match": Display(_match, named_pairs),
    "edit": Display(_edit, _edits),
    "pairwise": Display(_pairwise, _matrices),
    "nearest": Display(_nearest),
    "embed": Display(_embed, lambda result: {"coordinates": result.coordinates.tolist()}),
}
