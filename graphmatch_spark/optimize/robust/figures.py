"""The page for a robust fit."""

from typing import Any

import numpy as np

from ...core.storage.folder import Folder
from ...numerics.arrays import Floats
from ...results import markup, plots
from ...results.csv_files import read_history, read_table
from ...results.wording import how_it_stopped, interval, number

_WORST, _MOST_POINTS = 20, 20_000


def _residuals(norms: Floats, order: Any) -> bytes:
    """Of very many samples, the worst and an even selection of the rest."""
    figure, (each, spread) = plots.panels(2, 3.0)
    shown = np.union1d(order[: _MOST_POINTS // 10], np.arange(0, len(norms), 1 + len(norms) // _MOST_POINTS))
    median = float(np.median(norms))
    norms = np.maximum(norms, 1e-3 * median or 1e-9 * norms.max() or 1e-12)
    each.plot(shown, norms[shown], marker=".", ms=3, ls="")
    each.axhline(max(median, norms.min()), color=plots.GREY, ls="--")
    each.set(xlabel="sample", ylabel="norm of the residual")
    plots.logarithmic(each.yaxis)
    spread.hist(norms, bins=np.geomspace(norms.min() / 1.1, norms.max() * 1.1, 50), rwidth=0.9)
    spread.set(xlabel="norm of the residual", ylabel="samples")
    plots.logarithmic(spread.xaxis)
    return plots.png(figure)


def _descent(history: dict[str, Floats]) -> bytes:
    figure, panels = plots.panels(2, 2.8)
    for panel, column, label in zip(panels, ("distance", "gap"), ("objective", "stationarity"), strict=True):
        panel.plot(history["iteration"], np.maximum(history[column], 1e-12), marker=".", ms=3)
        panel.set(xlabel="outer step", ylabel=label)
    plots.logarithmic(panels[1].yaxis)
    return plots.png(figure)


def fit_page(folder: Folder, record: dict[str, Any]) -> tuple[str, list[str]]:
    norms, history = (
        read_table(folder, "residuals.csv")["residual_norm"].cast("float64").to_numpy(),
        read_history(folder),
    )
    answer = f"The {record['model']} model of {record['samples']:,} samples reaches {number(record['value'])}; "
    if record["stationarity"] is None:
        answer += f"the optimum is certainly in {interval(record['lower_bound'], record['value'])}."
        closing = plots.bounds_closing(history, record["options"]["tol"])
        course = markup.figure("The bounds closing", "The optimum lies between the two lines.", closing)
    else:
        answer += f"its stationarity is {record['stationarity']:.3g}."
        course = markup.figure("The descent", "The model is not convex: a better fit may exist.", _descent(history))
    order = np.argsort(-norms, kind="stable")
    caption = f"Outliers lie far above the median, {number(record['median_residual'])}, which is dashed."
    return answer, [
        markup.paragraph(
            f"{record['iterations']:,} iterations took {record['seconds']:.2f} s.{how_it_stopped(record)}"
        ),
        markup.figure("The residuals", caption, _residuals(norms, order)),
        markup.table(("worst samples, from 0", "residual"), [(int(k), f"{norms[k]:.6g}") for k in order[:_WORST]]),
        course,
    ]
