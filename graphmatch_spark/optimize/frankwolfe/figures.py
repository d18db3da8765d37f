"""The page for a Frank-Wolfe run."""

from typing import Any

import numpy as np

from ...core.storage.folder import Folder
from ...results import markup, plots
from ...results.csv_files import read_history, read_table
from ...results.wording import how_it_stopped, interval, number

_TITLES = {"design": "The design", "hull": "The nearest mixture", "boost": "The vote", "lasso": "The LASSO fit"}
_HEAVIEST = 20


def weights_page(folder: Folder, record: dict[str, Any]) -> tuple[str, list[str]]:
    table = read_table(folder, "weights.csv")
    rows, weights = (table[name].cast("float64").to_numpy() for name in ("row", "weight"))
    answer = (
        f"{_TITLES.get(record['problem'], 'The answer')} uses {len(rows):,} of {record['shape'][0]:,} rows. "
        f"Its value is {number(record['value'])}; "
        f"the optimum is certainly in {interval(record['lower_bound'], record['value'])}."
    )
    stopped = how_it_stopped(record)
    order = np.argsort(-np.abs(weights), kind="stable")
    figure, (axes,) = plots.panels(1, 2.6, width=6.8)
    axes.plot(np.arange(1, len(order) + 1)[:5000], weights[order[:5000]], marker=".", ms=3, ls="")
    axes.set(xlabel="rank", ylabel="weight")
    closing = plots.bounds_closing(read_history(folder), record["options"]["tol"])
    parts = [
        markup.paragraph(
            f"{record['iterations']:,} steps and {record['passes']:,} passes took {record['seconds']:.2f} s.{stopped}"
        ),
        markup.figure("The bounds closing", "The optimum lies between the two lines at every pass.", closing),
        markup.figure("The weights", "Largest first.", plots.png(figure)),
        markup.table(("row, from 0", "weight"), [(int(rows[k]), f"{weights[k]:.6g}") for k in order[:_HEAVIEST]]),
    ]
    if record["rows"]:
        parts += [
            markup.heading(f"Rounded to {len(record['rows']):,} rows"),
            markup.paragraph(
                f"Their efficiency is at least {record['efficiency']:.4f}: " + ", ".join(map(str, record["rows"]))
            ),
        ]
    return answer, parts
