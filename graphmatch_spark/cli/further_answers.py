"""The results of the further methods, on a terminal."""

from typing import Any

from ..commands.wording import number
from .text import (
    FIRST_FEW,
    Display,
    certified,
    long_table,
    named_pairs,
    print_facts,
    print_more,
    say,
    status_line,
    table,
)


def _weights(record: dict[str, Any], result: Any, out: str | None) -> None:
    bounds = certified(result.lower_bound, result.value, result.gap)
    print_facts({"value": number(result.value), "interval": bounds, "status": status_line(record)})
    if result.rows is not None:
        print_facts({"rows": ", ".join(map(str, result.rows)), "efficiency": f"at least {result.efficiency:.4f}"})
    say()
    heaviest = (-abs(result.weights)).argsort(kind="stable")[: min(FIRST_FEW, record["used_rows"])]
    table(("row, from 0", "weight"), [(str(row), f"{result.weights[row]:.6g}") for row in heaviest])
    print_more(record["used_rows"] - len(heaviest), out)


def _agreement(record: dict[str, Any], result: Any, out: str | None) -> None:
    bounds = certified(result.lower_bound, result.value, result.gap)
    traffic = f"{result.numbers_sent:,} numbers in {result.rounds:,} rounds, along {record['links']:,} links"
    print_facts({"value": number(result.value), "interval": bounds, "sent": traffic, "status": status_line(record)})
    say()
    if record["kind"] == "consensus":
        largest = (-result.x.ravel()).argsort(kind="stable")[:FIRST_FEW]
        table(("largest entries, from 0", "x"), [(str(k), f"{result.x.flat[k]:.6f}") for k in largest])
    else:
        long_table(("A", "B"), ((str(u), str(v)) for u, v in result.pairs.items()), len(result.pairs), out)


def _fit(record: dict[str, Any], result: Any, out: str | None) -> None:
    if result.stationarity is None:
        quality = {"interval": certified(result.lower_bound, result.value, result.gap)}
    else:
        quality = {"stationarity": f"{result.stationarity:.3g}; a better fit may lie elsewhere"}
    median = f"{number(record['median_residual'])} at the median"
    print_facts({"value": number(result.value), **quality, "residual": median, "status": status_line(record)})
    say()
    if result.model == "linear":
        layer, form = result.parts["layer1"], result._form
        names = [*(form["titles"] or map(str, range(form["inputs"]))), *["(intercept)"] * form["intercept"]]
        rows = ((name, " ".join(f"{own:.6g}" for own in row)) for name, row in zip(names, layer, strict=True))
        long_table(("input", "weight for each target"), rows, len(layer), out)
        say()
    worst = (-result.residual_norms).argsort(kind="stable")[:FIRST_FEW]
    table(("worst samples, from 0", "residual"), [(str(k), f"{result.residual_norms[k]:.6g}") for k in worst])


def _fitted(result: Any) -> dict[str, Any]:
    return {"parameters": result.parameters.tolist(), "residual_norms": result.residual_norms.tolist()}


def _used_rows(result: Any) -> dict[str, Any]:
    return {"weights": {row: float(result.weights[row]) for row in result.weights.nonzero()[0].tolist()}}


DISPLAYS = {
    "weights": Display(_weights, _used_rows),
    "consensus": Display(_agreement, lambda result: {"x": result.x.tolist()}),
    "match-sites": Display(_agreement, named_pairs),
    "regress": Display(_fit, _fitted),
}
