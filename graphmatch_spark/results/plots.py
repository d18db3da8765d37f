"""The pictures of a report, as PNG bytes."""

import io
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from ..numerics.arrays import Floats

# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, ORANGE, GREY = "#0072B2", "#D55E00", "#8a8f98"
PALETTE = (BLUE, ORANGE, "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", GREY)
_STYLE: Any = {"text.parse_math": False, "axes.spines.top": False, "axes.spines.right": False, "font.size": 9,
               "legend.frameon": False, "axes.prop_cycle": cycler(color=PALETTE)}  # fmt: skip
_MOST_LABELS = 45


def styled() -> Any:
    return matplotlib.rc_context(_STYLE)


def panels(count: int, height: float, columns: int | None = None, width: float = 9.0) -> tuple[Figure, list[Any]]:
    columns = columns or count
    rows = -(-count // columns)
    figure = Figure(figsize=(width, height * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, k + 1) for k in range(count)]


def logarithmic(axis: Any) -> None:
    """With plain tick labels, since mathematical text is off so that names stay text."""
    axis.axes.set(**{f"{axis.axis_name}scale": "log"})
    axis.set_major_formatter("{x:g}")
    low, high = axis.get_view_interval()
    axis.set_minor_formatter("{x:g}" if high < 6 * low else "")


def png(figure: Figure) -> bytes:
    picture = io.BytesIO()
    with warnings.catch_warnings(action="ignore"):  # names may use scripts that the font lacks
        figure.savefig(picture, format="png", dpi=130, metadata={"Software": None})
    return picture.getvalue()


def _short(names: Sequence[str]) -> list[str]:
    return [name if len(name) <= 20 else name[:19] + "…" for name in names]


def bounds_closing(history: dict[str, Floats], tol: float) -> bytes:
    figure, (bounds, gap) = panels(2, 2.8)
    steps, marker = history["iteration"], "o" if len(history["iteration"]) < 30 else ""
    bounds.fill_between(steps, history["lower_bound"], history["distance"], color=BLUE, alpha=0.12)
    bounds.plot(steps, history["distance"], marker=marker, ms=3, label="upper bound")
    bounds.plot(steps, history["lower_bound"], marker=marker, ms=3, label="lower bound")
    bounds.set(xlabel="iteration", ylabel="objective")
    bounds.legend()
    gap.plot(steps, np.maximum(history["gap"], 1e-9), marker=marker, ms=3)
    if tol > 0:
        gap.axhline(tol, color=GREY, ls="--", label="tolerance")
        gap.legend()
    gap.set(xlabel="iteration", ylabel="relative gap")
    logarithmic(gap.yaxis)
    return png(figure)


def histogram(shares: Floats, across: str, counted: str) -> bytes:
    figure, (axes,) = panels(1, 2.6, width=6.8)
    axes.hist(shares, bins=20, range=(0, 1), rwidth=0.9)
    axes.set(xlabel=across, ylabel=counted)
    return png(figure)


def draw_matrix(axes: Any, matrix: Floats, rows: Sequence[str] = (), columns: Sequence[str] = (), **style: Any) -> Any:
    image = axes.imshow(matrix, aspect="auto", interpolation="nearest", **style)
    for axis, names in ((axes.yaxis, rows), (axes.xaxis, columns)):
        names = names if len(names) <= _MOST_LABELS else ()
        axis.set_ticks(range(len(names)), _short(names), fontsize=7, rotation=90 * (axis is axes.xaxis))
    axes.spines[:].set(visible=True, color=GREY)
    return image


def mass_style(largest: float) -> dict[str, Any]:
    return {"cmap": "Blues", "norm": PowerNorm(0.5, 0, largest or 1)}


def heat_map(matrix: Floats, rows: Sequence[str], columns: Sequence[str]) -> bytes:
    figure, (axes,) = panels(1, 5.6, width=6.8)
    figure.colorbar(draw_matrix(axes, matrix, rows, columns, **mass_style(matrix.max())), label="mass", shrink=0.7)
    axes.set(ylabel="nodes of A", xlabel="nodes of B")
    return png(figure)


def distance_matrix(matrix: Floats, rows: Sequence[str], columns: Sequence[str]) -> bytes:
    figure, (axes,) = panels(1, 5.6, width=6.8)
    figure.colorbar(draw_matrix(axes, matrix, rows, columns, cmap="viridis"), label="distance", shrink=0.7)
    return png(figure)


def label_points(axes: Any, points: Floats, names: Sequence[str]) -> None:
    """A label that would cover an earlier one is left out."""
    labelled: list[Floats] = []
    size = np.ptp(points, axis=0).max()
    for name, point in zip(_short(names), points, strict=True) if len(names) <= _MOST_LABELS else ():
        if any((np.abs(point - other) < size * np.array([0.011 * len(name), 0.025])).all() for other in labelled):
            continue
        labelled.append(point)
        axes.annotate(name, point, xytext=(4, 4), textcoords="offset points", fontsize=7)


def point_map(points: Floats, names: Sequence[str], classes: Sequence[str] | None, ringed: Sequence[int] = ()) -> bytes:
    figure, (axes,) = panels(1, 5.0, width=6.8)
    kinds = sorted(set(classes or ()))
    if 1 < len(kinds) <= len(PALETTE):
        for kind in kinds:
            axes.scatter(*points[np.array(classes) == kind].T, s=22, alpha=0.7, label=f"class {kind}")
        axes.legend()
    else:
        axes.scatter(*points.T, s=22, alpha=0.7)
    if ringed:
        axes.scatter(*points[list(ringed)].T, s=90, facecolors="none", edgecolors="#222222", linewidths=0.7)
    label_points(axes, points, names)
    axes.set_aspect("equal", "datalim")
    return png(figure)


def network_points(edges: Iterable[tuple[int, int]], nodes: int) -> Floats:
    import networkx as nx

    union = nx.Graph(edges)
    union.add_nodes_from(range(nodes))
    layout = nx.kamada_kawai_layout(union) if nx.is_connected(union) else nx.spring_layout(union, seed=0)
    return np.array([layout[node] for node in range(nodes)])


def overlay(
    edges: dict[str, list[tuple[int, int]]], names: Sequence[str], words: Sequence[str], kinds: Sequence[int] = ()
) -> bytes:
    """Both graphs on one layout, with matched nodes drawn as one.

    `words` name what is in both, only in A, only in B and, if there is a fourth, changed. They are the keys of `edges`,
    and each node's kind is a position among them.
    """
    points = network_points((edge for group in edges.values() for edge in group), len(names))
    figure, (axes,) = panels(1, 5.6)
    styles = (GREY, "-", 0.9, "o"), (ORANGE, "--", 1.6, "X"), (BLUE, ":", 1.8, "P"), (PALETTE[2], "-.", 2.0, "s")
    for kind, (word, (colour, dashes, width, marker)) in enumerate(zip(words, styles, strict=False)):
        lines = [points[list(edge)] for edge in edges.get(word, [])]
        axes.add_collection(
            LineCollection(lines, colors=colour, linestyles=dashes, linewidths=width, label=f"{word} ({len(lines)})")
        )
        if loops := [line[0] for line in lines if (line[0] == line[1]).all()]:
            axes.scatter(*np.transpose(loops), s=260, facecolors="none", edgecolors=colour, linestyles=dashes)
        if kind and len(own := points[np.flatnonzero(np.equal(kinds, kind))]):
            axes.scatter(*own.T, s=90, color=colour, marker=marker, zorder=4, label=f"nodes {word} ({len(own)})")
    axes.scatter(*points.T, s=18, color="#222222", zorder=3)
    label_points(axes, points, names)
    figure.legend(loc="outside lower center", ncols=4)
    axes.set_axis_off()
    return png(figure)
