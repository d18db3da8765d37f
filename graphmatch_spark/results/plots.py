"""The plots that several kinds of result share, and the orders that bring out a matrix's structure.

Each plot is drawn on the axes that it is given. No other module imports matplotlib.
"""

import io
import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from itertools import cycle
from typing import Any

import matplotlib
import numpy as np
import scipy.sparse as sp
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize, PowerNorm, to_hex, to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.rcsetup import cycler
from matplotlib.text import Text
from matplotlib.ticker import MaxNLocator
from scipy.cluster.hierarchy import leaves_list, linkage
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.spatial.distance import pdist, squareform

from ..numerics import Floats, Ints
from ..runtime.status import Progress
from .saving import FIGURE_MARK

MOST_CELLS = 200
_MOST_CLUSTERED, _MOST_POINTS = 2000, 3000


def like_rows_together(soft: sp.csr_array) -> Ints:
    """Return an order of the rows in which similar ones are together, by clustering or by Cuthill–McKee."""
    if max(soft.shape) <= _MOST_CLUSTERED:
        return cluster_order(np.sqrt(soft.toarray() / soft.sum(axis=1)[:, None].clip(1e-300)), square=False)
    # Too many to cluster: follow the links from each row to its heaviest columns.
    entries = soft.tocoo()
    rows = soft.shape[0]
    heavy = entries.data >= 0.8 * soft.max(axis=1).toarray().ravel()[entries.row]
    links = sp.csr_array((entries.data[heavy], (entries.row[heavy], entries.col[heavy])), shape=soft.shape)
    order = reverse_cuthill_mckee(sp.block_array([[None, links], [links.T, None]], format="csr"), symmetric_mode=True)
    return np.asarray(order[order < rows])


def banded_order(soft: sp.csr_array) -> tuple[Ints, Ints]:
    """Return orders of the rows and of the columns that bring a soft matching's mass to the diagonal.

    Similar rows go together, and each column goes beside its heaviest rows.
    """
    entries = soft.tocoo()
    row_order = like_rows_together(soft)
    pull = (entries.data / np.maximum(soft.max(axis=0).toarray().ravel(), 1e-300)[entries.col]) ** 16
    weighted_rows = np.bincount(entries.col, pull * row_order.argsort()[entries.row], soft.shape[1])
    return row_order, np.argsort(
        weighted_rows / np.maximum(np.bincount(entries.col, pull, soft.shape[1]), 1e-300), kind="stable"
    )


def banded_matrix(soft: sp.csr_array, row_order: Ints, column_order: Ints) -> Floats:
    """Return the reordered matrix with at most MOST_CELLS bands a side.

    A cell is the mass that an average row of its band puts in its columns.
    """

    def bands(order: Ints) -> sp.csr_array:
        count = min(len(order), MOST_CELLS)
        return sp.csr_array((np.ones(len(order)), (np.arange(len(order)) * count // len(order), order)))

    rows = bands(row_order)
    return np.asarray((rows @ soft @ bands(column_order).T).toarray() / rows.sum(axis=1)[:, None])


def merges_of(distances: Floats, square: bool) -> Floats:
    """Return the merges of average-linkage clustering, as SciPy lists them.

    The matrix holds the distances if it is `square`, and otherwise a point in each row.
    """
    data = squareform(distances, checks=False) if square else pdist(distances)
    return np.asarray(linkage(data, "average", optimal_ordering=len(distances) <= 500))


def cluster_order(distances: Floats, square: bool) -> Ints:
    """Return the order of the leaves in the dendrogram of `merges_of`."""
    if len(distances) < 3:
        return np.arange(len(distances))
    return np.asarray(leaves_list(merges_of(distances, square)))


def plane_map(distances: Floats) -> Floats:
    """Return a point in the plane for each row of a matrix of distances, by classical multidimensional scaling."""
    squares = distances**2
    gram = (squares.mean(axis=0) + squares.mean(axis=1)[:, None] - squares - squares.mean()) / 2
    values, vectors = np.linalg.eigh(gram)
    return np.asarray(vectors[:, :-3:-1] * np.sqrt(np.maximum(values[:-3:-1], 0)))


# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, ORANGE, GREY = "#0072B2", "#D55E00", "#8a8f98"
PALETTE = (BLUE, ORANGE, "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", GREY)
_STYLE: Any = {"text.parse_math": False, "axes.spines.top": False, "axes.spines.right": False, "font.size": 9,
               "legend.frameon": False, "axes.prop_cycle": cycler(color=PALETTE),
               "svg.fonttype": "none", "pdf.fonttype": 42}  # fmt: skip
_MOST_LABELS, MOST_LEAVES = 45, 60

# The characters that XML does not allow, even escaped.
_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def styled() -> Any:
    """Return a context in which matplotlib has our style."""
    return matplotlib.rc_context(_STYLE)


def panels(count: int, height: float, columns: int | None = None, width: float = 9.0) -> tuple[Figure, list[Any]]:
    """Return a new figure and its `count` axes. `height` is that of each row, in inches."""
    columns = columns or count
    rows = -(-count // columns)
    figure = Figure(figsize=(width, height * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, k + 1) for k in range(count)]


def shown_axes() -> Any:
    """Return the axes of a new figure that `pyplot.show` will show. A notebook shows it once, as the cell's value."""
    from matplotlib import pyplot

    figure = pyplot.figure(layout="constrained")
    if "inline" in matplotlib.get_backend():
        pyplot.close(figure)
    return figure.add_subplot()


def logarithmic(axis: Any) -> None:
    """Make an axis logarithmic, with plain tick labels. Mathematical text is off, so that names stay text."""
    axis.axes.set(**{f"{axis.axis_name}scale": "log"})
    axis.set_major_formatter("{x:g}")
    low, high = axis.get_view_interval()
    axis.set_minor_formatter("{x:g}" if high < 6 * low else "")


def _whole_ticks(axis: Any) -> None:
    """Put an axis's ticks at whole numbers only."""
    axis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))


def printable(text: str) -> str:
    """Replace the characters that an SVG file cannot hold."""
    return _NOT_IN_XML.sub("\ufffd", text)


def _saved(figure: Figure, format: str, dpi: int, metadata: dict[str, Any]) -> bytes:
    """Return a figure as the bytes of a file in this format."""
    for text in figure.findobj(Text):
        text.set_text(printable(text.get_text()))
    file = io.BytesIO()
    with warnings.catch_warnings(action="ignore"):  # names may use scripts that the font lacks
        figure.savefig(file, format=format, dpi=dpi, metadata=metadata)
    return file.getvalue()


def png(figure: Figure) -> bytes:
    """Return a figure as a PNG for a page."""
    return _saved(figure, "png", 130, {"Software": None})


def figure_file(figure: Figure, format: str) -> bytes:
    """Return a figure as a file for a paper, with our mark. In SVG and PDF its text stays text."""
    return _saved(figure, format, 300, {"Software" if format == "png" else "Creator": FIGURE_MARK})


def places_in_picture(axes: Any, points: Floats) -> Floats:
    """Return where points lie in a figure that has been drawn, as shares of its size from its top left."""
    shares = axes.figure.transFigure.inverted().transform(axes.transData.transform(points))
    return np.asarray(shares * (1, -1) + (0, 1))


def shortened(names: Sequence[str]) -> list[str]:
    """Return the names cut to twenty printable characters."""
    return [printable(name if len(name) <= 20 else name[:19] + "…") for name in names]


def _marker(steps: Floats) -> str:
    return "o" if len(steps) < 30 else ""


def bounds(axes: Any, history: Sequence[Progress]) -> None:
    """Plot a run's lower and upper bound against its iterations."""
    steps, _, lower, upper = np.array(history).T[:4]
    axes.fill_between(steps, lower, upper, color=BLUE, alpha=0.12)
    axes.plot(steps, upper, color=BLUE, marker=_marker(steps), ms=3, label="upper bound")
    axes.plot(steps, lower, color=ORANGE, marker=_marker(steps), ms=3, label="lower bound")
    axes.set(xlabel="iteration", ylabel="objective")
    _whole_ticks(axes.xaxis)
    axes.legend()


def gap(axes: Any, history: Sequence[Progress], tol: float, label: str = "relative gap") -> None:
    """Plot a run's relative gap against its iterations, with a line at the tolerance."""
    steps, gaps = np.array([(step.iteration, step.gap) for step in history]).T
    axes.plot(steps, np.maximum(gaps, 1e-12), marker=_marker(steps), ms=3)
    if tol > 0:
        axes.axhline(tol, color=GREY, ls="--", label="tolerance")
        axes.legend()
    axes.set(xlabel="iteration", ylabel=label)
    _whole_ticks(axes.xaxis)
    logarithmic(axes.yaxis)


def histogram(
    axes: Any, values: Floats, across: str, counted: str, most: float | None = None, counts: Any = None
) -> None:
    """Plot twenty bins from 0 to `most`. `across` and `counted` label the axes, and `counts` weigh the values."""
    most = most or np.nanmax(values, initial=0) or 1
    axes.hist(values[np.isfinite(values)], bins=20, range=(0, most), weights=counts, rwidth=0.9)
    axes.set(xlabel=across, ylabel=counted)
    _whole_ticks(axes.yaxis)
    if (values == values.round()).all():
        _whole_ticks(axes.xaxis)


def timeline(axes: Any, names: Sequence[str], scores: Floats, remaining: Floats, threshold: float) -> None:
    """Plot the scores of named snapshots, with those past the threshold marked, and what is `remaining` of each."""
    times = np.arange(len(scores))
    axes.plot(times, scores, marker=_marker(scores), ms=3)
    axes.axhline(threshold, color=GREY, linestyle="--", label="threshold")
    axes.scatter(times[scores > threshold], scores[scores > threshold], color=ORANGE, zorder=3, label="unusual")
    if (is_less := remaining < scores).any():
        axes.scatter(times[is_less], remaining[is_less], color=PALETTE[2], marker="v", label="without the renamings")
    shown = times[:: -(-len(times) // 7)]
    axes.set_xticks(shown, shortened([names[time].removesuffix(" 00:00:00") for time in shown]))
    axes.set(xlabel="snapshot", ylabel="score", ylim=(0, None))
    axes.legend()


def bars(axes: Any, names: Sequence[str], values: Sequence[float], across: str) -> None:
    """Plot a horizontal bar for each name, with the first on top. `across` labels the values' axis."""
    axes.barh(range(len(values)), np.nan_to_num(values, posinf=0))
    axes.set_yticks(range(len(values)), shortened(names))
    axes.invert_yaxis()
    axes.set(xlabel=across)
    if all(float(value).is_integer() for value in values):
        _whole_ticks(axes.xaxis)


def draw_matrix(axes: Any, matrix: Floats, rows: Sequence[str] = (), columns: Sequence[str] = (), **style: Any) -> Any:
    """Draw a matrix as an image, with the names of its rows and columns if they are few, and return the image."""
    image = axes.imshow(matrix, aspect="auto", interpolation="nearest", **style)
    for axis, names in ((axes.yaxis, rows), (axes.xaxis, columns)):
        names = names if len(names) <= _MOST_LABELS else ()
        axis.set_ticks(range(len(names)), shortened(names), fontsize=7, rotation=90 * (axis is axes.xaxis))
    axes.spines[:].set(visible=True, color=GREY)
    return image


def block_means(matrix: sp.csr_array, order: Ints) -> Floats:
    """Return a square matrix in this order of its nodes. Past MOST_CELLS nodes, a cell is the mean of a block."""
    cells = min(len(order), MOST_CELLS)
    bands = np.arange(len(order)) * cells // len(order)
    means = sp.csr_array((1 / np.bincount(bands)[bands], (bands, order)), (cells, len(order)))
    return np.asarray((means @ matrix @ means.T).toarray())


def weight_style(images: Any, is_signed: bool = False) -> dict[str, Any]:
    """Return the colours for heat maps of weights. Signs get a colour each, and outliers do not set the scale."""
    values = np.ravel(images)
    sizes = np.abs(values[values != 0])
    largest = float(np.quantile(sizes, 0.995, method="higher")) if len(sizes) else 1.0
    if is_signed or values.min() < 0:
        return {"cmap": "RdBu_r", "vmin": -largest, "vmax": largest}
    return {"cmap": "Blues", "vmin": 0, "vmax": largest} if 2 * len(sizes) > len(values) else mass_style(largest)


def weight_map(axes: Any, matrix: sp.csr_array, order: Ints, names: Sequence[str], label: str) -> None:
    """Draw the `block_means` of a matrix of weights, with a colour bar."""
    image = block_means(matrix, order)
    shown = [names[node] for node in order] if len(image) == len(order) else []
    drawn = draw_matrix(axes, image, shown, shown, **weight_style(image))
    axes.figure.colorbar(drawn, ax=axes, label=label, shrink=0.7)


def paired_values(axes: Any, first: Floats, second: Floats, across: str, up: str) -> None:
    """Plot one value of each pair against the other, with the line on which they are equal. Many are binned."""
    if len(first) > _MOST_POINTS:
        cells = axes.hexbin(first, second, gridsize=60, mincnt=1, cmap="viridis_r", linewidths=0)
        axes.figure.colorbar(cells, ax=axes, label="edges", shrink=0.7)
    else:
        axes.scatter(first, second, s=14, alpha=0.5, linewidths=0)
    ends = min(first.min(), second.min()), max(first.max(), second.max())
    axes.plot(ends, ends, color=GREY, lw=0.8, ls="--")
    axes.set(xlabel=across, ylabel=up, box_aspect=1)


def class_colours(classes: Sequence[str] | None) -> dict[str, str]:
    """Return a colour for each class, or none if there are too few or too many to tell apart."""
    kinds = sorted(set(classes or ()))
    colours = PALETTE if len(kinds) <= len(PALETTE) else map(to_hex, matplotlib.colormaps["tab20"](range(20)))
    return dict(zip(kinds, colours, strict=False)) if 1 < len(kinds) <= 20 else {}


def class_strip(axes: Any, classes: Sequence[str]) -> None:
    """Draw the class of each row of a matrix as a strip of colours on its right, with a key above it."""
    if colours := class_colours(classes):
        strip = axes.inset_axes((1.01, 0, 0.03, 1))
        strip.imshow([[to_rgb(colours[own])] for own in classes], aspect="auto", interpolation="nearest")
        strip.set_axis_off()
        handles = [Patch(color=colour) for colour in colours.values()]
        axes.legend(handles, shortened(list(colours)), loc="lower center", bbox_to_anchor=(0.5, 1), ncols=5, fontsize=7)


def blend(counts: Mapping[str, Floats], most: float) -> Floats:
    """Return an RGB image on white. Each cell mixes the colours by their counts, and is deeper the more it has."""
    total = sum(counts.values(), np.zeros(1))[..., None]
    mixed = sum(cells[..., None] * to_rgb(colour) for colour, cells in counts.items()) / np.maximum(total, 1)
    depth = np.log1p(total) / np.log1p(most)
    return np.asarray(1 - (total > 0) * (0.25 + 0.75 * depth) * (1 - mixed)).clip(0, 1)


def colour_key(axes: Any, colours: Mapping[str, str]) -> None:
    """Put a legend of these words and colours below the axes."""
    handles = [Patch(color=colour, label=words) for words, colour in colours.items()]
    axes.legend(
        handles=handles,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        ncols=3,
        fontsize=7,
        columnspacing=1,
        handlelength=1,
    )


def dendrogram(axes: Any, merges: Floats, names: Sequence[str], classes: Sequence[str] | None) -> None:
    """Draw the merges of a clustering, with each single graph's name in the colour of its class.

    Past MOST_LEAVES, the closest graphs are shown as one group, under the name of its first and its size.
    """
    from scipy.cluster import hierarchy

    firsts = list(range(len(names)))
    for left, right in merges[:, :2].astype(int).tolist():
        firsts.append(min(firsts[left], firsts[right]))

    def leaf(node: int) -> str:
        more = f" and {int(merges[node - len(names), 3]) - 1:,} more" if node >= len(names) else ""
        return shortened([names[firsts[node]]])[0] + more

    style = {"orientation": "right", "leaf_font_size": 7, "link_color_func": lambda _: BLUE}
    leaves = hierarchy.dendrogram(merges, MOST_LEAVES, "lastp", leaf_label_func=leaf, ax=axes, **style)["leaves"]
    if classes and (colours := class_colours(classes)):
        for label, node in zip(axes.get_yticklabels(), leaves, strict=True):
            label.set_color(colours[classes[node]] if node < len(names) else GREY)
    axes.set(xlabel="mean distance between the groups that are joined")


def mass_style(largest: float) -> dict[str, Any]:
    """Return the colours for a heat map of masses up to `largest`."""
    return {"cmap": "Blues", "norm": PowerNorm(0.5, 0, largest or 1)}


def soft_matching(axes: Any, soft: sp.csr_array, names_a: Sequence[Any], names_b: Sequence[Any]) -> None:
    """Draw a soft matching with its mass brought to the diagonal. Nodes that have none are left out."""
    axes.set(ylabel="nodes of A", xlabel="nodes of B")
    if not soft.nnz:
        return
    rows = np.flatnonzero(np.diff(soft.indptr))
    columns = np.unique(soft.indices)
    soft = soft[rows][:, columns]
    row_order, column_order = banded_order(soft)
    matrix = banded_matrix(soft, row_order, column_order)
    names = [str(names_a[k]) for k in rows[row_order]], [str(names_b[k]) for k in columns[column_order]]
    axes.figure.colorbar(
        draw_matrix(axes, matrix, *names, **mass_style(matrix.max())), ax=axes, label="mass", shrink=0.7
    )


def label_points(axes: Any, points: Floats, names: Sequence[str]) -> None:
    """Name the points, if they are few. A label that would cover another moves up or down, on a thin line."""
    labelled: list[Floats] = []
    line = np.array([0, 0.03 * (np.ptp(points, axis=0).max() or 1)])
    for name, point in zip(shortened(names), points, strict=True) if len(names) <= _MOST_LABELS else ():
        reach = line[1] * np.array([0.4 * len(name), 0.99])
        steps = (step for far in range(len(names)) for step in (far, -far - 1))
        step = next(
            shift for shift in steps if not any((abs(point + shift * line - other) < reach).all() for other in labelled)
        )
        labelled.append(point + step * line)
        leader = {"arrowstyle": "-", "lw": 0.4, "color": GREY, "relpos": (0, 0.5), "shrinkA": 0} if step else None
        axes.annotate(name, point, xytext=(5, 3 + 9 * step), textcoords="offset points", fontsize=7, arrowprops=leader)


def point_map(
    axes: Any,
    points: Floats,
    names: Sequence[str],
    classes: Sequence[str] | None,
    ringed: Sequence[int] = (),
) -> None:
    """Draw named points, with a colour and a shape for each class, and a ring around those in `ringed`."""
    if colours := class_colours(classes):
        style = {"s": 22, "alpha": 0.7}
        marks = [
            axes.scatter(*points[np.array(classes) == kind].T, color=colour, marker=marker, **style)
            for (kind, colour), marker in zip(colours.items(), cycle("os^DvPX*"))
        ]
        axes.legend(marks, shortened(list(colours)), title="group", loc="upper left", bbox_to_anchor=(1, 1))
    else:
        axes.scatter(*points.T, s=22, alpha=0.7)
    if ringed:
        axes.scatter(*points[list(ringed)].T, s=90, facecolors="none", edgecolors="#222222", linewidths=0.7)
    label_points(axes, points, names)
    axes.set_aspect("equal", "datalim")
    axes.set(xlabel="first coordinate", ylabel="second coordinate")


def network_points(edges: Iterable[tuple[int, int]], nodes: int) -> Floats:
    """Return a point for each node, by Kamada and Kawai's layout if the graph is connected and by springs if not."""
    import networkx as nx

    union = nx.Graph(edges)
    union.add_nodes_from(range(nodes))
    layout = nx.kamada_kawai_layout(union) if nodes and nx.is_connected(union) else nx.spring_layout(union, seed=0)
    return np.array([layout[node] for node in range(nodes)]).reshape(nodes, 2)


def overlay(
    axes: Any,
    edges: dict[str, list[tuple[int, int]]],
    names: Sequence[str],
    words: Sequence[str],
    kinds: Sequence[int] = (),
) -> None:
    """Draw both graphs on one layout, with matched nodes as one.

    `words` name what is in both, only in A, only in B and, if there is a fourth, changed. They are the keys of `edges`,
    and each node's kind is a position among them.
    """
    if not names:
        return
    points = network_points((edge for group in edges.values() for edge in group), len(names))
    styles = (GREY, "-", 0.9, "o"), (ORANGE, "--", 1.6, "X"), (BLUE, ":", 1.8, "P"), (PALETTE[2], "-.", 2.0, "s")
    for kind, (word, (colour, dashes, width, marker)) in enumerate(zip(words, styles, strict=False)):
        lines = [points[list(edge)] for edge in edges.get(word, [])]
        axes.add_collection(
            LineCollection(lines, colors=colour, linestyles=dashes, linewidths=width, label=f"{word} ({len(lines)})")
        )
        if loops := [line[0] for line in lines if (line[0] == line[1]).all()]:
            axes.scatter(*np.transpose(loops), s=260, facecolors="none", edgecolors=colour, linestyles=dashes)
        if kind and len(marked := points[np.flatnonzero(np.equal(kinds, kind))]):
            axes.scatter(*marked.T, s=90, color=colour, marker=marker, zorder=4, label=f"nodes {word} ({len(marked)})")
    axes.scatter(*points.T, s=18, color="#222222", zorder=3)
    label_points(axes, points, names)
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=3)
    axes.set_axis_off()


def coloured_lines(axes: Any, lines: Floats, shares: Floats, widths: Floats, label: str) -> None:
    """Draw lines whose colours go from grey at a share of 0 to dark red at 1, with a colour bar."""
    colours = LinearSegmentedColormap.from_list(label, ["#d0d4d9", PALETTE[4], ORANGE, "#5c1a00"])
    drawn = LineCollection(list(lines), cmap=colours, norm=Normalize(0, 1), array=shares, linewidths=widths.tolist())
    axes.figure.colorbar(axes.add_collection(drawn), ax=axes, label=label, shrink=0.7)
