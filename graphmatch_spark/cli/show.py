"""What each command prints."""

from typing import Any

from ..commands.keys import kind_of
from ..commands.sweeps.summary import as_table, summarise
from ..core.options.general import SAVING
from ..core.status import FINISHED
from . import further_answers, graph_answers
from .text import aside, note, print_facts, print_json, say, table

_DISPLAYS = graph_answers.DISPLAYS | further_answers.DISPLAYS


def outcome(done: Any, out: str | None, as_json: bool) -> None:
    record, display = done.record, _DISPLAYS[done.record["kind"]]
    for text in dict.fromkeys(record["notes"]):
        note(text)
    if out:
        resumable = record["status"] not in FINISHED and record["kind"] in map(kind_of, SAVING)
        aside(f"written to {out}" + ("; --resume goes on from here" if resumable else ""))
    if as_json:
        print_json(record | display.answer(done.result))
    else:
        display.as_text(record, done.result, out)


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
        print_json({**record, "columns": read._columns, "first_edges": first, "notes": read.notes})
        return
    print_facts(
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
        print_json(record)
        return
    print_facts({name.replace("_", " "): value for name, value in record.items()})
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
        print_json(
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
        print_json({"out": plan.folder.location, "summary": lines})
    else:
        table(*as_table(lines))
