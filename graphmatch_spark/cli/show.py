"""Results as text. Answers go to standard output; notes and errors to standard error."""

import json
import re
import sys
from collections.abc import Sequence
from itertools import islice
from typing import Any

import click

from ..commands.summary import as_table, summarise
from ..commands.wording import STOPPED, edit_in_words, interval, number
from ..options import METHODS, SAVING

_FIRST_FEW = 10
_WIDEST_MATRIX = 12
_SURE = 0.8


def _printable(text: str) -> str:
    """Names come from files, and must not be able to steer the terminal."""
    text = re.sub(r"[\x00-\x1f\x7f-\x9f]", lambda found: repr(found[0])[1:-1], text)
    encoding = sys.stdout.encoding or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)


def say(text: str = "") -> None:
    click.echo(_printable(text))


def aside(text: str) -> None:
    click.echo(_printable(text), file=sys.stderr)


def note(text: str) -> None:
    aside(f"note: {text}")


def error(text: str, status: int) -> int:
    aside(f"error: {text}")
    return status


def _json(record: dict[str, Any]) -> None:
    click.echo(json.dumps(record, allow_nan=False))


def table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    for row in (header, *rows):
        say("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


def _facts(facts: dict[str, Any]) -> None:
    for name, value in facts.items():
        say(f"{name:<12} {value}")


def _status(record: dict[str, Any]) -> str:
    engine = f" on the {record['engine']} engine" if "engine" in record else ""
    engine += " ({method}, {precision} precision)".format(**record) if record.get("method") in METHODS else ""
    status = STOPPED.get(record["status"], record["status"])
    return f"{status}; {record['iterations']:,} iterations, {record['seconds']:.2f} s{engine}"


def _more(count: int, out: str | None) -> None:
    if count > 0:
        say(f"... and {count:,} more" + ("" if out else " (--out DIR writes them all)"))


def _scores(record: dict[str, Any]) -> dict[str, str]:
    names = {"accuracy": "accuracy", "dpm": "DPM", "dpmp": "DPMP"}
    return {shown: f"{record[name]:.3f}" for name, shown in names.items() if name in record}


def _distance(record: dict[str, Any], result: Any, out: str | None) -> None:
    bounds = f"{interval(record['lower_bound'], record['distance'])} holds the optimum (gap {record['gap']:.3%})"
    _facts({"distance": number(record["distance"]), "interval": bounds, "status": _status(record), **_scores(record)})
    if record["method"] in METHODS and METHODS[record["method"]].shows_residuals:
        _facts(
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
    _facts({**facts, "strategy": result.strategy, "status": _status(record), **_scores(record)})
    say()
    if result.edges_by_layer:
        by_layer = [(str(name), *(f"{k:,}" for k in counts)) for name, counts in result.edges_by_layer.items()]
        table(("layer", "conserved", "only in A", "only in B"), by_layer)
        say()
    class_sizes = {node: len(nodes) for nodes in result.classes_a for node in nodes}
    rows = [
        (str(u), str(v), f"{result.confidence[u]:.2f}", f"one of {class_sizes[u]} alike" if u in class_sizes else "")
        for u, v in islice(result.pairs.items(), _FIRST_FEW if out or len(result.pairs) > 100 else None)
    ]
    table(("A", "B", "confidence", ""), rows)
    _more(len(result.pairs) - len(rows), out)


def _edit(record: dict[str, Any], result: Any, out: str | None) -> None:
    from ..results.edit import operation_records

    proof = (
        "proved optimal" if result.proved_optimal else f"the least is in {interval(result.lower_bound, result.cost)}"
    )
    _facts({"cost": f"{number(result.cost)}: {proof}", "status": _status(record)})
    if rows := operation_records(result):
        say()
        shown = rows[: _FIRST_FEW if out or len(rows) > 100 else None]
        table(
            ("edit", "of A, or inserted from B", "label", "cost"),
            [(*edit_in_words(row), f"{row['cost']:g}") for row in shown],
        )
        _more(len(rows) - len(shown), out)


def _pairwise(record: dict[str, Any], result: Any, out: str | None) -> None:
    columns = result.other_names or result.names
    _facts({"pairs": f"{result.pairs:,} ({len(result.names):,} x {len(columns):,})", "status": _status(record)})
    if result.unconverged:
        say(f"{len(result.unconverged):,} pairs missed the tolerance (--json and result.json list them all):")
        for first, second in result.unconverged[:_FIRST_FEW]:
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
    _facts({"status": _status(record)})


def _embed(record: dict[str, Any], result: Any, out: str | None) -> None:
    error = "not measured" if result.error is None else f"{result.error:.1%} on {record['sampled_pairs']:,} other pairs"
    sizes = f"{len(result.names):,} graphs in {record['dimensions']} dimensions, from {len(result.landmarks)} landmarks"
    _facts({"map": sizes, "error": f"{error}; coordinates are not certified", "status": _status(record)})
    if not out:
        say("--out DIR writes the coordinates, and --json prints them")


def _weights(record: dict[str, Any], result: Any, out: str | None) -> None:
    bounds = f"{interval(result.lower_bound, result.value)} holds the optimum (gap {result.gap:.3%})"
    _facts({"value": number(result.value), "interval": bounds, "status": _status(record)})
    if result.rows is not None:
        _facts({"rows": ", ".join(map(str, result.rows)), "efficiency": f"at least {result.efficiency:.4f}"})
    say()
    heaviest = (-abs(result.weights)).argsort(kind="stable")[: min(_FIRST_FEW, record["used_rows"])]
    table(("row, from 0", "weight"), [(str(row), f"{result.weights[row]:.6g}") for row in heaviest])
    _more(record["used_rows"] - len(heaviest), out)


def _agreement(record: dict[str, Any], result: Any, out: str | None) -> None:
    bounds = f"{interval(result.lower_bound, result.value)} holds the optimum (gap {result.gap:.3%})"
    traffic = f"{result.numbers_sent:,} numbers in {result.rounds:,} rounds, along {record['links']:,} links"
    _facts({"value": number(result.value), "interval": bounds, "sent": traffic, "status": _status(record)})
    say()
    if record["kind"] == "consensus":
        largest = (-result.x.ravel()).argsort(kind="stable")[:_FIRST_FEW]
        table(("largest entries, from 0", "x"), [(str(k), f"{result.x.flat[k]:.6f}") for k in largest])
        return
    rows = [
        (str(u), str(v))
        for u, v in islice(result.pairs.items(), _FIRST_FEW if out or len(result.pairs) > 100 else None)
    ]
    table(("A", "B"), rows)
    _more(len(result.pairs) - len(rows), out)


_SHOWN = {
    **{"distance": _distance, "match": _match, "edit": _edit, "pairwise": _pairwise, "nearest": _nearest},
    **{"embed": _embed, "weights": _weights, "consensus": _agreement, "match-sites": _agreement},
}


def outcome(done: Any, out: str | None, as_json: bool) -> None:
    record, kind = done.record, done.record["kind"]
    for text in dict.fromkeys(record["notes"]):
        note(text)
    if out:
        resumable = record["status"] in STOPPED.keys() - {"precision_limit"} and kind in (*SAVING, "weights")
        aside(f"written to {out}" + ("; --resume goes on from here" if resumable else ""))
    if not as_json:
        _SHOWN[kind](record, done.result, out)
    elif kind in ("match", "edit", "match-sites"):
        from ..results.edit import operation_records

        operations = {"operations": operation_records(done.result)} if kind == "edit" else {}
        _json({**record, "pairs": {str(u): str(v) for u, v in done.result.pairs.items()}, **operations})
    elif kind == "consensus":
        _json({**record, "x": done.result.x.tolist()})
    elif kind == "embed":
        _json({**record, "coordinates": done.result.coordinates.tolist()})
    elif kind == "weights":
        _json(
            {
                **record,
                "weights": {row: float(done.result.weights[row]) for row in done.result.weights.nonzero()[0].tolist()},
            }
        )
    elif kind == "pairwise":
        distances = [[d if d < float("inf") else None for d in row] for row in done.result.distances.tolist()]
        _json({**record, "distances": distances, "lower_bounds": done.result.lower_bounds.tolist()})
    else:
        _json(record)


def graph(read: Any, as_json: bool) -> None:
    from ..graphs.graph import is_weighted

    for text in read.notes:
        note(text)
    arcs = read.matrix.tocoo()
    listed = slice(None) if read.directed else arcs.row <= arcs.col
    edges = zip(*(column[listed][:5].tolist() for column in (arcs.row, arcs.col, arcs.data)), strict=True)
    first = [(read.names[i], read.names[j], weight) for i, j, weight in edges]
    weighted = is_weighted(read)
    record = {
        "format": read.format,
        "nodes": len(read),
        "edges": read.edges,
        "self_loops": read.self_loops,
        "directed": read.directed,
        "weighted": weighted,
        "total_weight": float(arcs.data[listed].sum()),
        "attributes": sorted(read.attributes),
        **({} if read.layers is None else {"layers": list(map(str, read.layers))}),
    }
    columns = [f"{role}: {title}" for role, title in read._columns.items()]
    if as_json:
        _json({**record, "columns": read._columns, "first_edges": first, "notes": read.notes})
        return
    _facts(
        {
            name.replace("_", " "): ", ".join(value) or "none" if isinstance(value, list) else value
            for name, value in (record | ({"columns": columns} if columns else {})).items()
        }
    )
    say("first edges")
    for tail, head, weight in first:
        say(f"  {tail} {'->' if read.directed else '--'} {head}" + (f"  {weight:g}" if weighted else ""))


def generated(record: dict[str, Any], out: str, as_json: bool) -> None:
    if as_json:
        _json(record)
        return
    _facts({name.replace("_", " "): value for name, value in record.items()})
    options = (f" --pairs {out}/pairs.csv" if record["candidates"] else "") + (
        " --weighted" if record["weighted"] else ""
    )
    say(f"try: graphmatch match {out}/a.mtx {out}/b.mtx --truth {out}/truth.csv{options}")


def _setting(run: Any) -> str:
    return " ".join(
        f"{key}={value}" for key, value in run.varied.items() if key not in ("a", "b") or "name" not in run.varied
    )


def planned_runs(plan: Any, as_json: bool) -> None:
    if as_json:
        _json(
            {
                "runs": [
                    {"run": run.name, "done": plan.is_done(run), **{k: str(v) for k, v in run.varied.items()}}
                    for run in plan.runs
                ]
            }
        )
    else:
        table(
            ("run", "state", "options"),
            [(run.name, "done" if plan.is_done(run) else "to do", _setting(run)) for run in plan.runs],
        )


def finished_run(count: int, total: int, run: Any, row: dict[str, Any]) -> None:
    detail = row["error"] if row["status"] == "failed" else f"{row['seconds']:.2f} s"
    aside(f"[{count}/{total}] {_setting(run)}: {row['status']}, {detail}")


def sweep(plan: Any, as_json: bool) -> None:
    aside(f"written to {plan.folder.location}: results.csv, report.html and the plots")
    lines = summarise([plan.rows[run.name] for run in plan.runs], plan.axes)
    if as_json:
        _json({"out": plan.folder.location, "summary": lines})
    else:
        table(*as_table(lines))
