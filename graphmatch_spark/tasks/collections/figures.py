"""The figures and the pages of a distance matrix and of a search."""

from itertools import islice
from typing import Any

import numpy as np

from ...results import markup, plots
from ...results.drawings import SQUARE, Draw, Drawings
from ...results.ordering import cluster_order, plane_map
from ...results.wording import counted, how_it_stopped, interval, number

_MOST_LISTED = 200


class PairwiseDrawings(Drawings):
    @property
    def _is_finite(self) -> bool:
        return bool(np.isfinite(self.result.distances).all())

    def _draw_matrix(self, axes: Any) -> None:
        matrix, is_square = self.result.distances, not self.result.other_names
        rows, columns = map(np.arange, matrix.shape)
        if self._is_finite:
            rows = cluster_order(np.maximum(matrix, matrix.T) if is_square else matrix, is_square)
            columns = rows if is_square else cluster_order(matrix.T, is_square)
        names = [self.result.names[k] for k in rows], [self.result._columns[k] for k in columns]
        image = plots.draw_matrix(axes, matrix[np.ix_(rows, columns)], *names, cmap="viridis")
        axes.figure.colorbar(image, ax=axes, label="distance", shrink=0.7)

    def figures(self) -> dict[str, Draw]:
        result = self.result
        figures = dict[str, Draw](distances=self._draw_matrix)
        if self._is_finite and not result.other_names and result.pairs:
            figures["map"] = lambda axes: plots.point_map(
                axes, plane_map(result.distances), result.names, result._classes
            )
        return figures

    def page(self) -> tuple[str, list[str]]:
        result, matrix = self.result, self.result.distances
        if (np.isinf(matrix) & np.isfinite(result.lower_bounds)).any() and result.status == "interrupted":
            return "The run was interrupted before every pair was solved; --resume finishes it.", []
        if not result.pairs:
            return "The collection holds one graph, so there is nothing to compare.", []
        between = matrix if result.other_names else np.where(np.eye(len(matrix), dtype=bool), np.nan, matrix)

        def pair_at(value: float) -> str:
            row, column = np.argwhere(between == value)[0]
            return f"{result.names[row]} and {result._columns[column]} ({value:.4g})"

        closest, farthest = pair_at(np.nanmin(between)), pair_at(np.nanmax(between))
        answer = f"Of {result.pairs:,} pairs of graphs, the closest are {closest} and the farthest {farthest}."
        if (within := result._options.get("within")) is not None and np.nanmax(between) > float(within):
            near = np.count_nonzero(between <= float(within)) * result.pairs // np.count_nonzero(~np.isnan(between))
            answer = f"Of {counted(result.pairs, 'pair')} of graphs, {near:,} are within a distance of {within}."
        is_open = matrix > result.lower_bounds
        widest = (matrix[is_open] - result.lower_bounds[is_open]).max(initial=0)
        order = "Graphs are ordered by average-linkage clustering, so groups show as dark squares."
        parts = [
            markup.paragraph(
                f"No distance is more than {widest:.2g} above its optimum. The run took {result.seconds:.1f} s."
            ),
            self.section(
                "The distances", order if self._is_finite else "Infinite ones are white.", "distances", size=SQUARE
            ),
        ]
        if "map" in self.figures():
            caption = (
                "Classical multidimensional scaling: nearby points are similar graphs, as far as two dimensions allow."
            )
            parts.append(self.section("A map", caption, "map", size=SQUARE))
        if result.unconverged:
            listed = markup.table(("graph", "graph"), result.unconverged[:_MOST_LISTED])
            parts += [markup.heading("Pairs that missed the tolerance"), listed]
        return answer, parts


class NearestDrawings(Drawings):
    def figures(self) -> dict[str, Draw]:
        names, distances = [one.name for one in self.result], [one.distance for one in self.result]
        return {"distances": lambda axes: plots.bars(axes, names, distances, f"distance from {self.record['query']}")}

    def page(self) -> tuple[str, list[str]]:
        found = self.result
        query = self.record["query"]
        if others := [one for one in found if one.name != query]:
            answer = f"The graph nearest to {query} is {others[0].name}, at distance {number(others[0].distance)}."
        elif found:
            answer = f"The search found only {query} itself: ask for more graphs with a larger k."
        elif found.status == "interrupted":
            answer = "The search was interrupted before it had found a graph."
        else:
            answer = f"No graph is within {self.record['options'].get('within', 'that distance')} of {query}."
        rows = [
            (
                one.name + " (the query)" * (one.name == query),
                number(one.distance),
                interval(one.lower_bound, one.distance),
            )
            for one in found
        ]
        parts = [markup.table(("graph", "distance", "interval"), rows)]
        if found:
            parts.append(self.section("Distances", "The upper ends of the intervals.", "distances"))
        return answer, parts


def _first_rows(listing: Any, file: str) -> list[str]:
    more = [markup.paragraph(f"These are the first {_MOST_LISTED}; {file} has all.")] * (listing.total > _MOST_LISTED)
    return [markup.table(listing.header, islice(listing.rows, _MOST_LISTED)), *more] if listing.total else []


class NeighbourListsDrawings(Drawings):
    def figures(self) -> dict[str, Draw]:
        distances = np.array([one.distance for own in self.result for one in own], float)
        most = distances.max(initial=0, where=np.isfinite(distances)) or 1
        return {"distances": lambda axes: plots.histogram(axes, distances, "distance", "pairs", most)}

    def page(self) -> tuple[str, list[str]]:
        within, pairs = self.record["options"].get("within"), counted(self.record["pairs"], "pair")
        answer = f"The search found {pairs} of graphs" + ("." if within is None else f" within a distance of {within}.")
        parts = [self.section("Distances", "The upper ends of the intervals.", "distances")]
        return answer + how_it_stopped(self.record), parts + _first_rows(self.result._in_words(), "neighbours.csv")


class HoldersDrawings(Drawings):
    def figures(self) -> dict[str, Draw]:
        counts = [len(self.result), self.record["searched"] - len(self.result)]
        names = ["contain it", "do not" if self.result.complete else "the others"]
        return {"counts": lambda axes: plots.bars(axes, names, counts, "graphs")}

    def page(self) -> tuple[str, list[str]]:
        record = self.record
        answer = f"{record['pattern']} was found in {len(self.result):,} of {counted(record['searched'], 'graph')}."
        parts = [self.section("The collection", "Each graph counts once.", "counts", size=(9, 1.5))]
        return answer + how_it_stopped(record), parts + _first_rows(self.result._in_words(), "containing.csv")
