"""The pages for what sites agreed on."""

from typing import Any

import numpy as np

from ...core.storage.folder import Folder
from ...results import markup, plots
from ...results.csv_files import read_history, read_records
from ...results.wording import how_it_stopped, interval, number

_LISTED = 20


def consensus_page(folder: Folder, record: dict[str, Any]) -> tuple[str, list[str]]:
    history = read_history(folder)
    answer = (
        f"After {record['rounds']:,} rounds, {record['sites']:,} sites reach {number(record['value'])}; "
        f"the optimum is certainly in {interval(record['lower_bound'], record['value'])}."
    )
    stopped = how_it_stopped(record)
    figure, (axes,) = plots.panels(1, 2.6, width=6.8)
    axes.plot(history["iteration"][1:], np.maximum(history["primal_residual"][1:], 1e-12))
    axes.set(xlabel="round", ylabel="‖x − Wx‖", yscale="log")
    plots.logarithmic(axes.yaxis)
    closing = plots.bounds_closing(history, record["options"]["tol"])
    parts = [
        markup.paragraph(f"They sent {record['numbers_sent']:,} numbers along {record['links']:,} links.{stopped}"),
        markup.figure("The bounds closing", "The optimum lies between the two lines.", closing),
        markup.figure("Disagreement", "How far the sites are from their neighbours' mean.", plots.png(figure)),
    ]
    if record["kind"] == "consensus":
        largest = sorted(read_records(folder, "point.csv"), key=lambda row: -float(row["x"]))[:_LISTED]
        rows = [(row["entry"], f"{float(row['x']):.6f}") for row in largest]
        return answer, [*parts, markup.heading("The largest entries"), markup.table(("entry, from 0", "x"), rows)]
    doubtful = sorted(read_records(folder, "matching.csv"), key=lambda row: float(row["confidence"]))[:_LISTED]
    pairs = [(row["node_a"], row["node_b"], f"{float(row['confidence']):.2f}") for row in doubtful]
    return answer, [*parts, markup.heading("The least certain pairs"), markup.table(("A", "B", "soft mass"), pairs)]
