"""The page for a cache placement."""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize

from ...core.storage.folder import Folder
from ...results import markup, plots
from ...results.csv_files import read_records
from ...results.wording import how_it_stopped, interval, number

_MOST_ARCS, _MOST_NODES, _LISTED_ARCS, _LISTED_NODES = 3000, 300, 20, 500
_HEAT = LinearSegmentedColormap.from_list("load", ["#d0d4d9", "#E69F00", plots.ORANGE, "#5c1a00"])

Arc = tuple[str, str, float, float]


def _drawn(arcs: list[Arc]) -> tuple[list[Arc], dict[str, int]]:
    """The busiest, as far as a picture can hold them, and their nodes."""
    shown, places = [], dict[str, int]()
    for arc in arcs[:_MOST_ARCS]:
        if len(places) + sum(name not in places for name in arc[:2]) <= _MOST_NODES:
            shown.append(arc)
            for name in arc[:2]:
                places.setdefault(name, len(places))
    return shown, places


def _network(arcs: list[Arc], places: dict[str, int], cached: dict[str, list[str]]) -> bytes:
    """Each arc is the half of its edge that it leaves by."""
    ends = [(places[tail], places[head]) for tail, head, *_ in arcs]
    points, edges = plots.network_points(ends, len(places)), set(ends)
    halves = np.array([(points[u], (points[u] + points[v]) / 2 if (v, u) in edges else points[v]) for u, v in ends])
    figure, panels = plots.panels(2, 4.4)
    for panel, title, loads in zip(panels, ("before", "after"), np.array([arc[2:] for arc in arcs]).T, strict=True):
        order = np.argsort(loads)
        lines = LineCollection(list(halves[order]), cmap=_HEAT, norm=Normalize(0, 1), array=loads[order])
        lines.set_linewidth((0.4 + 20 / (20 + len(arcs)) + 4 * loads[order]).tolist())
        panel.add_collection(lines)
        panel.scatter(*points.T, s=8, color="#222222", zorder=3)
        panel.set(title=title)
        panel.margins(0.12)
        panel.set_axis_off()
    panels[1].scatter(*points[[name in cached for name in places]].T, s=26, marker="s", color=plots.BLUE, zorder=4)
    plots.label_points(panels[0], points, list(places))
    plots.label_points(panels[1], points, [", ".join(cached.get(name, ())) for name in places])
    figure.colorbar(lines, ax=panels, label="load", shrink=0.7)
    return plots.png(figure)


def cache_page(folder: Folder, record: dict[str, Any]) -> tuple[str, list[str]]:
    cached: dict[str, list[str]] = {}
    for row in read_records(folder, "placement.csv"):
        cached.setdefault(row["node"], []).append(row["item"])
    rows = read_records(folder, "loads.csv")
    arcs = [(row["source"], row["target"], float(row["load_before"]), float(row["load_after"])) for row in rows]
    arcs.sort(key=lambda arc: -arc[2])
    answer = (
        f"Caching lowers the cost from {number(record['initial_cost'])} to {number(record['cost'])}; "
        f"the best gain is certainly in {interval(record['gain'], record['upper_bound'])}."
    )
    parts = [markup.paragraph(f"By {record['method']}, in {record['seconds']:.2f} s.{how_it_stopped(record)}")]
    shown, places = _drawn(arcs)
    if shown:
        caption = "A load is drawn on the half of the edge that its replies leave by. Squares cache something."
        caption += f" Only {len(shown):,} busy arcs of {len(arcs):,} are drawn." * (len(shown) < len(arcs))
        parts.append(markup.figure("The loads", caption, _network(shown, places, cached)))
    busiest = [(f"{tail} → {head}", f"{old:.4f}", f"{new:.4f}") for tail, head, old, new in arcs[:_LISTED_ARCS]]
    return answer, [
        *parts,
        markup.table(("busiest arcs", "load before", "load after"), busiest),
        markup.heading("What each node caches"),
        markup.table(("node", "items"), [(node, ", ".join(cached[node])) for node in list(cached)[:_LISTED_NODES]]),
        *[markup.paragraph("The other nodes are in placement.csv.")] * (len(cached) > _LISTED_NODES),
    ]
