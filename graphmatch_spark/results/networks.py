"""Small graphs, drawn node by node."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..numerics.arrays import Floats, Ints
from .plots import BLUE, GREY, ORANGE, shortened

_MOST_NAMES = 45


def cells(axes: Any, count: int, columns: int) -> list[Any]:
    """Panels inside these axes, row by row, so that a figure of several still goes where a caller puts it."""
    columns = min(columns, count)
    rows = -(-count // columns)
    axes.set_axis_off()
    corners = (((k % columns) / columns, 1 - (k // columns + 1) / rows) for k in range(count))
    return [axes.inset_axes((left, bottom, 0.96 / columns, 0.88 / rows)) for left, bottom in corners]


def draw_network(
    axes: Any,
    points: Floats,
    edges: Ints,
    names: Sequence[str],
    edge_labels: Sequence[str],
    is_marked: Any,
    directed: bool,
) -> None:
    """Marked edges are dashed and orange. A self-loop is a small circle around its node."""
    is_named = len(points) <= _MOST_NAMES
    for (tail, head), label, marked in zip(edges.tolist(), edge_labels, is_marked, strict=True):
        colour, dashes = (ORANGE, "--") if marked else (GREY, "-")
        if tail == head:
            axes.scatter(*points[tail], s=220, facecolors="none", edgecolors=colour, linestyles=dashes)
        else:
            line = {"arrowstyle": "-|>" if directed else "-", "color": colour, "ls": dashes, "lw": 1 + marked}
            axes.annotate("", points[head], points[tail], arrowprops=line | {"shrinkA": 3, "shrinkB": 3}, zorder=1)
        if label and is_named:
            place = points[tail] + (0.65 if directed else 0.5) * (points[head] - points[tail])
            axes.text(*place, shortened([label])[0], fontsize=6, color="#444c56", ha="center", va="center")
    axes.scatter(*points.T, s=28, color=BLUE, zorder=3)
    for name, point in zip(shortened(names), points, strict=True) if is_named else ():
        axes.annotate(name, point, xytext=(0, 5), textcoords="offset points", fontsize=7, ha="center", zorder=4)
    margin = 0.2 * max(float(np.ptp(points, axis=0).max()), 1.0)
    axes.update_datalim([points.min(axis=0) - margin / 2, points.max(axis=0) + margin / 2])
    axes.autoscale_view()
    axes.set_axis_off()
