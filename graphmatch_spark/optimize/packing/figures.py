"""The page for the rates of a packing problem."""

from typing import Any

import numpy as np

from ...core.storage.folder import Folder
from ...numerics.arrays import Floats
from ...results import markup, plots
from ...results.csv_files import read_table
from ...results.wording import how_it_stopped, interval, number

_LISTED = 20


def _numbers(table: Any, *names: str) -> list[Floats]:
    return [table[name].cast("float64").to_numpy() for name in names]


def _spreads(columns: dict[str, Floats], counted: str) -> bytes:
    figure, panels = plots.panels(len(columns), 2.6, width=4.5 + 2.3 * len(columns))
    for panel, (label, values) in zip(panels, columns.items(), strict=True):
        panel.hist(values[np.isfinite(values)], bins=25, range=(0, np.nanmax(values, initial=0) or 1), rwidth=0.9)
        panel.set(xlabel=label, ylabel=counted)
    return plots.png(figure)


def _links(folder: Folder) -> list[str]:
    table = read_table(folder, "links.csv")
    capacities, loads = _numbers(table, "capacity", "load")
    shares = loads / np.where(capacities > 0, capacities, np.inf)
    fullest = np.argsort(-shares, kind="stable")[:_LISTED].tolist()
    rows = [(table["link"][k].as_py(), f"{capacities[k]:.6g}", f"{loads[k]:.6g}") for k in fullest]
    return [
        markup.figure("The links", "How full they are.", _spreads({"load over capacity": shares}, "links")),
        markup.table(("fullest links", "capacity", "load"), rows),
    ]


def allocation_page(folder: Folder, record: dict[str, Any]) -> tuple[str, list[str]]:
    table = read_table(folder, "rates.csv")
    (rates,) = _numbers(table, "rate")
    answer = f"{record['sources']:,} sources get a throughput of {number(record['value'])}"
    if record["upper_bound"] is None:
        answer += f"; a query touches {record['mean_touched']:.3g} sources on average."
        costs = dict(zip(("sources touched", "messages"), _numbers(table, "touched", "messages"), strict=True))
        more = [markup.figure("What a query costs", "Queries give no bound.", _spreads(costs, "queries"))]
    else:
        bounds = f"; the optimum is certainly in {interval(record['value'], record['upper_bound'])}."
        answer += f", but {record['overloaded']:,} links are overloaded." if record["overloaded"] else bounds
        more = _links(folder)
    fastest = np.argsort(-rates, kind="stable")[:_LISTED].tolist()
    return answer, [
        markup.paragraph(f"It took {record['seconds']:.2f} s.{how_it_stopped(record)}"),
        markup.figure("The rates", "The method seeks throughput, not fairness.", _spreads({"rate": rates}, "sources")),
        markup.table(("fastest sources", "rate"), [(table["source"][k].as_py(), f"{rates[k]:.6g}") for k in fastest]),
        *more,
    ]
