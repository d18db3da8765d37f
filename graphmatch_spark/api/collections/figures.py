"""The figures and the report pages of a distance matrix and of the searches in a collection."""

from functools import cached_property
from itertools import islice
from typing import Any

import networkx as nx
import numpy as np

from ...results import graph_drawing, html, plots
from ...results.plots import cluster_order, merges_of, plane_map
from ...results.report import SQUARE, Draw, Drawings
from ...results.wording import how_it_stopped, interval, number, short_name
from ...runtime.notes import counted
from ..common.api import common_subgraph
from .outlines import Outline

_MOST_LISTED, _COLUMNS = 200, 3
# A part of a graph: its nodes, by those of the query that they stand for, and its edges.
_Part = tuple[dict[Any, Any], list[Any]]


class PairwiseDrawings(Drawings):
    """A distance matrix as a heat map and, if it is square, a dendrogram and a map. Unreadable graphs are left out."""

    def __init__(self, result: Any) -> None:
        super().__init__(result)
        self.result = result._of_readable_graphs()

    @property
    def _is_finite(self) -> bool:
        return bool(np.isfinite(self.result.distances).all())

    @cached_property
    def _symmetric(self) -> Any:
        """The matrix with the larger of the two directions in each entry, and 0 on its diagonal."""
        matrix = self.result.distances
        return np.maximum(matrix, matrix.T) * ~np.eye(len(matrix), dtype=bool)

    @cached_property
    def _points(self) -> Any:
        return plane_map(self._symmetric)

    def _draw_matrix(self, axes: Any) -> None:
        """Draw the heat map, with its rows and columns in the order of a clustering."""
        matrix, is_square = self.result.distances, not self.result.other_names
        rows, columns = map(np.arange, matrix.shape)
        if self._is_finite:
            rows = cluster_order(self._symmetric if is_square else matrix, is_square)
            columns = rows if is_square else cluster_order(matrix.T, is_square)
        names = [self.result.names[k] for k in rows], [self.result._columns[k] for k in columns]
        # The zeros of the diagonal would take up most of the colour scale.
        shown = np.ma.masked_where(np.eye(*matrix.shape) * is_square, matrix[np.ix_(rows, columns)])
        image = plots.draw_matrix(axes, shown, *names, cmap="viridis")
        plots.class_strip(axes, [self.result._classes[k] for k in rows] if self.result._classes else ())
        axes.figure.colorbar(image, ax=axes, label="distance", shrink=0.7)

    def figures(self) -> dict[str, Draw]:
        result = self.result
        figures = dict[str, Draw](distances=self._draw_matrix)
        if self._is_finite and not result.other_names and len(result.names) > 1:
            figures["dendrogram"] = lambda axes: plots.dendrogram(
                axes, merges_of(self._symmetric, True), result.names, result._classes
            )
            figures["map"] = lambda axes: plots.point_map(axes, self._points, result.names, result._classes)
        return figures

    def page(self) -> tuple[str, list[str]]:
        result, matrix = self.result, self.result.distances
        if (np.isinf(matrix) & np.isfinite(result.lower_bounds)).any() and result.status == "interrupted":
            return "The run was interrupted before every pair was solved; --resume finishes it.", []
        if not result.pairs or (len(matrix) == 1 and not result.other_names):
            return "The collection holds one graph, so there is nothing to compare.", []
        between = matrix if result.other_names else np.where(np.eye(len(matrix), dtype=bool), np.nan, matrix)

        def pair_at(value: float) -> str:
            row, column = np.argwhere(between == value)[0]
            return f"{result.names[row]} and {result._columns[column]} ({value:.4g})"

        closest, farthest = pair_at(np.nanmin(between)), pair_at(np.nanmax(between))
        answer = f"Of {result.pairs:,} pairs of graphs, the closest are {closest} and the farthest {farthest}."
        answer = answer if result.pairs > 1 else f"The only pair of graphs is {closest}."
        if (within := result._options.get("within")) is not None and np.nanmax(between) > float(within):
            near = np.count_nonzero(between <= float(within)) * result.pairs // np.count_nonzero(~np.isnan(between))
            answer = (
                f"Of {counted(result.pairs, 'pair')} of graphs, {near:,} are within a distance of {float(within):g}."
            )
        is_open = matrix > result.lower_bounds
        widest = (matrix[is_open] - result.lower_bounds[is_open]).max(initial=0)
        excess = f"more than {widest:.2g} " if widest else ""
        order = "Graphs are ordered by average-linkage clustering, so clusters show as dark squares."
        order += " The diagonal is left white." * (not result.other_names)
        parts = [
            html.paragraph(f"No distance is {excess}above its optimum. The run took {result.seconds:.2f} s."),
            self.section(
                "The distances", order if self._is_finite else "Infinite ones are white.", "distances", size=SQUARE
            ),
        ]
        if "map" in self.figures():
            caption = (
                "Classical multidimensional scaling: nearby points are similar graphs, as far as two dimensions allow."
            )
            leaves = min(len(matrix), plots.MOST_LEAVES)
            tree = "Graphs that are joined further to the left are more alike (average-linkage clustering)."
            parts.append(self.section("A dendrogram", tree, "dendrogram", size=(6.8, 1 + 0.12 * leaves)))
            parts.append(self.map_section("A map", caption, "map", self._points, result.names))
        if result.unconverged:
            listed = html.table(("graph", "graph"), result.unconverged[:_MOST_LISTED])
            parts += [html.heading("Pairs that missed the tolerance"), listed]
        return answer, parts


def _network(graph: Outline) -> graph_drawing.DrawnGraph:
    edges = np.array(graph["edges"], np.int64).reshape(-1, 2)
    return graph_drawing.DrawnGraph(graph["labels"], edges, graph["edge_labels"], graph["directed"])


def _common_part(query: Outline, hit: Outline) -> _Part:
    """Return a largest common subgraph that a short search finds."""
    graphs = [nx.DiGraph() if query["directed"] or hit["directed"] else nx.Graph() for _ in range(2)]
    for graph, own in zip(graphs, (query, hit), strict=True):
        graph.add_nodes_from((node, {"label": label}) for node, label in enumerate(own["labels"]))
        for edge, label in zip(own["edges"], own["edge_labels"], strict=True):
            graph.add_edges_from([edge] if own["directed"] else [edge, edge[::-1]], label=label)
    labels = ("label" if any(query[key]) and any(hit[key]) else False for key in ("labels", "edge_labels"))
    common = common_subgraph(*graphs, *labels, effort=0.1)
    return common.pairs, [of_hit for _, of_hit in common.common_edges]


def _draw_beside(
    axes: Any, first: Outline, title: str, others: list[Outline], parts: list[_Part], titles: list[str]
) -> None:
    """Draw a graph, and others at its scale and in its orientation, with a part of each marked."""
    networks = list(map(_network, (first, *others)))
    layouts, marks = (
        [networks[0].layout()],
        [graph_drawing.Highlights([False] * len(first["labels"]), [False] * len(first["edges"]))],
    )
    for network, (pairs, edges) in zip(networks[1:], parts, strict=True):
        theirs, ours = np.array(list(pairs.items()), np.int64).reshape(-1, 2).T
        layouts.append(network.layout_like(ours, layouts[0][theirs]))
        marked = {tuple(edge if network.directed else sorted(edge)) for edge in edges}
        is_marked = [tuple(edge) in marked for edge in network.edges.tolist()]
        marks.append(graph_drawing.Highlights([node in ours for node in range(len(network.node_labels))], is_marked))
    names = [
        [""] * len(own["nodes"]) if network.is_molecule else own["nodes"]
        for own, network in zip((first, *others), networks, strict=True)
    ]
    cells = graph_drawing.cells(axes, len(networks), _COLUMNS)
    graph_drawing.draw_at_one_scale(cells, networks, layouts, names, marks, [title, *titles])


def _size_of(drawn: list[Outline]) -> tuple[float, float]:
    return 9.0, 2.9 * -(-len(drawn) // _COLUMNS)


class NearestDrawings(Drawings):
    """The neighbours of one query, as drawings, a table and a bar chart."""

    def figures(self) -> dict[str, Draw]:
        names, distances = (
            [neighbour.name for neighbour in self.result],
            [neighbour.distance for neighbour in self.result],
        )
        across = f"distance from {short_name(self.record['query'], 'the query')}"
        bars: dict[str, Draw] = {"distances": lambda axes: plots.bars(axes, names, distances, across)}
        return bars | ({"graphs": self._draw_hits} if self.result._drawn else {})

    def _draw_hits(self, axes: Any) -> None:
        """Draw the query and its first neighbours, with the largest part that each has in common with it marked."""
        query, *hits = self.result._drawn
        distances = {neighbour.name: number(neighbour.distance) for neighbour in self.result}
        titles = [f"{plots.shortened([hit['name']])[0]}, at {distances[hit['name']]}" for hit in hits]
        _draw_beside(axes, query, "the query", hits, [_common_part(query, hit) for hit in hits], titles)

    def page(self) -> tuple[str, list[str]]:
        neighbours = self.result
        source, query = self.record["query"], short_name(self.record["query"], "the query")
        if others := [neighbour for neighbour in neighbours if neighbour.name != source]:
            answer = f"The graph nearest to {query} is {others[0].name}, at distance {number(others[0].distance)}."
        elif neighbours:
            answer = f"The search found only {query} itself: ask for more graphs with a larger k."
        elif neighbours.status == "interrupted":
            answer = "The search was interrupted before it had found a graph."
        else:
            answer = f"No graph is within {self.record['options'].get('within', 'that distance')} of {query}."
        rows = [
            (
                neighbour.name + " (the query)" * (neighbour.name == source),
                number(neighbour.distance),
                interval(neighbour.lower_bound, neighbour.distance),
            )
            for neighbour in neighbours
        ]
        parts = [html.paragraph(f"The query is {source}.")] * (query != source)
        if neighbours._drawn:
            caption = "In each, the largest part that it has in common with the query is orange."
            parts.append(self.section("The nearest graphs", caption, "graphs", size=_size_of(neighbours._drawn)))
        parts.append(html.table(("graph", "distance", "interval"), rows))
        if len(neighbours) > 1:
            parts.append(self.section("Distances", "The upper ends of the intervals.", "distances"))
        return answer, parts


def _first_rows(listing: Any, file: str, names: int) -> list[str]:
    """Return a table that can be searched by its first `names` columns, and say so if `file` has more rows."""
    rows = list(islice(listing.rows, html.MOST_SEARCHED))
    parts = [html.searchable_table(listing.header, rows, names)] if rows else []
    if listing.total > len(rows):
        parts.append(html.paragraph(f"These are the first {len(rows):,}; {file} has all."))
    return parts


class NeighbourListsDrawings(Drawings):
    """The neighbours of many queries, as a table and a histogram of their distances."""

    def figures(self) -> dict[str, Draw]:
        distances, counts = self.result._histogram()
        most = distances.max(initial=0, where=np.isfinite(distances)) or 1
        return {"distances": lambda axes: plots.histogram(axes, distances, "distance", "pairs", most, counts)}

    def page(self) -> tuple[str, list[str]]:
        within, pairs = self.record["options"].get("within"), counted(self.record["pairs"], "pair")
        answer = f"The search found {pairs} of graphs" + (
            "." if within is None else f" within a distance of {float(within):g}."
        )
        parts = [self.section("Distances", "The upper ends of the intervals.", "distances")]
        return answer + how_it_stopped(self.record), parts + _first_rows(self.result._in_words(), "neighbours.csv", 2)


class HoldersDrawings(Drawings):
    """The graphs that contain a pattern, as a table and a count."""

    def figures(self) -> dict[str, Draw]:
        counts = [len(self.result), self.record["searched"] - len(self.result)]
        names = ["contain it", "do not" if self.result.complete else "the others"]
        bars: dict[str, Draw] = {"counts": lambda axes: plots.bars(axes, names, counts, "graphs")}
        return bars | ({"graphs": self._draw_hits} if getattr(self.result, "_drawn", ()) else {})

    def _draw_hits(self, axes: Any) -> None:
        """Draw the pattern and the first graphs that contain it, with one occurrence marked in each."""
        pattern, *hits = self.result._drawn
        parts = [
            (dict(enumerate(hit["partners"])), [[hit["partners"][end] for end in edge] for edge in pattern["edges"]])
            for hit in hits
        ]
        _draw_beside(axes, pattern, "the pattern", hits, parts, plots.shortened([hit["name"] for hit in hits]))

    def page(self) -> tuple[str, list[str]]:
        record = self.record
        pattern = short_name(record["pattern"], "The pattern")
        answer = f"{pattern} was found in {len(self.result):,} of {counted(record['searched'], 'graph')}."
        parts = [self.section("The collection", "Each graph counts once.", "counts", size=(9, 1.5))]
        if "graphs" in self.figures():
            size = _size_of(self.result._drawn)
            parts.insert(0, self.section("The first graphs", "In each, one occurrence is orange.", "graphs", size=size))
        return answer + how_it_stopped(record), parts + _first_rows(self.result._in_words(), "containing.csv", 1)
