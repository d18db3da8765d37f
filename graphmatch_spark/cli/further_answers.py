"""The results of the further methods, on a terminal."""

import math
from typing import Any

from ..results.wording import number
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


def _allocation(record: dict[str, Any], result: Any, out: str | None) -> None:
    facts, costs = {"value": number(result.value)}, {}
    if result.gap is not None:
        facts["interval"] = certified(result.value, result.upper_bound, result.gap)
    if result.touched is not None:
        facts["a query"] = "{mean_touched:.3g} sources and {mean_messages:.3g} messages on average".format(**record)
        costs = {"touched": result.touched, "messages": result.messages}
    print_facts(facts | {"status": status_line(record)})
    say()
    rows = zip(result.sources, result.x, *costs.values(), strict=True)
    cells = ((str(name), "" if math.isnan(x) else f"{x:.6g}", *map(str, rest)) for name, x, *rest in rows)
    long_table(("source", "rate", *costs), cells, len(result.x), out)


def _caches(record: dict[str, Any], result: Any, out: str | None) -> None:
    costs = f"{number(result.initial_cost)} before, {number(result.cost)} after"
    bounds = certified(result.gain, result.upper_bound, result.gap)
    facts = {"gain": f"{number(result.gain)}, by {result.method}", "interval": bounds, "cost": costs}
    print_facts(facts | {"status": status_line(record)})
    say()
    rows = [(node, ", ".join(items)) for node, items in _cached(result)["placement"].items()]
    long_table(("node", "caches"), rows, len(rows), out)


def _rates(result: Any) -> dict[str, Any]:
    pairs = zip(result.sources, result.x.tolist(), strict=True)
    costs = {} if result.touched is None else {"touched": result.touched.tolist(), "messages": result.messages.tolist()}
    return {"rates": {str(name): None if math.isnan(x) else x for name, x in pairs}, **costs}


def _cached(result: Any) -> dict[str, Any]:
    return {"placement": {str(node): list(map(str, items)) for node, items in result.placement.items() if items}}


def _fitted(result: Any) -> dict[str, Any]:
    return {"parameters": result.parameters.tolist(), "residual_norms": result.residual_norms.tolist()}


def _used_rows(result: Any) -> dict[str, Any]:
    return {"weights": {row: float(result.weights[row]) for row in result.weights.nonzero()[0].tolist()}}


DISPLAYS = {
    "weights": Display(_weights, _used_rows),
    "consensus": Display(_agreement, lambda result: {"x": result.x.tolist()}),
    "match-sites": Display(_agreement, named_pairs),
    "regress": Display(_fit, _fitted),
    "allocate": Display(_allocation, _rates),
    "cache": Display(_caches, _cached),
}
