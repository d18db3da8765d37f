"""The figures and the page of a comparison of groups."""

from functools import cached_property
from typing import Any

import scipy.sparse as sp

from ...numerics import Floats
from ...results import html, plots
from ...results.report import SQUARE, Draw, Drawings
from ...results.wording import how_it_stopped
from ...runtime.notes import agreeing, counted
from ..align.figures import TEMPLATE_CAPTION, draw_template, template_order


class ComparisonDrawings(Drawings):
    """A map of the graphs by group, the template, and the edges that differ."""

    @cached_property
    def _points(self) -> Floats:
        return plots.plane_map(self.result.distances)

    def _draw_edges(self, axes: Any) -> None:
        """Draw the edges that differ in the template's order: by the difference of two groups, or else by effect."""
        edges, template = self.result._edges, self.result.alignment.template
        tails, heads = (column.positions for column in next(iter(edges.parts()))[:2])
        first, *others = sorted(set(self.result.groups))
        values, label = edges["effect_size"], "share of the variance between the groups"
        if len(others) == 1:
            values, label = (
                edges[f"mean_{others[0]}"] - edges[f"mean_{first}"],
                f"mean of {others[0]} less that of {first}",
            )
        matrix = sp.csr_array((values, (tails, heads)), template.matrix.shape)
        matrix = matrix if template.directed else matrix + sp.triu(matrix, 1).T
        plots.weight_map(axes, matrix, template_order(template), list(map(str, template.names)), label)

    def figures(self) -> dict[str, Draw]:
        result = self.result
        figures: dict[str, Draw] = {
            "map": lambda axes: plots.point_map(axes, self._points, result.alignment.names, result.groups),
            "template": lambda axes: draw_template(result.alignment.template, axes),
        }
        return figures | ({"edges": self._draw_edges} if self.record["edges_found"] else {})

    def page(self) -> tuple[str, list[str]]:
        result, found = self.result, self.record["edges_found"]
        verdict = "The groups differ" if result.p_value <= 0.05 else "No difference between the groups was shown"
        answer = (
            f"{verdict} (p = {result.p_value:.2g}). They explain {result.effect_size:.0%} of the variance, and "
            f"{found:,} of {counted(self.record['edges_tested'], 'edge')} {agreeing(found, 'differs')}."
        )
        caption = "Nearby points are graphs that are alike once they are aligned, as far as two dimensions allow."
        parts = [
            self.map_section("The graphs", caption, "map", self._points, result.alignment.names),
            self.section("The template", TEMPLATE_CAPTION, "template", size=SQUARE),
        ]
        if found:
            caption = f"In the template's order. Up to {self.record['options']['fdr']:.0%} may be expected to be false."
            listing = result._in_words()
            parts.append(self.section("The edges that differ", caption, "edges", size=SQUARE))
            parts.append(html.searchable_table(listing.header, listing.rows, 2))
            parts += [html.paragraph(f"These are the first {html.MOST_SEARCHED:,}; edges.csv has all.")] * (
                found > html.MOST_SEARCHED
            )
        return answer + how_it_stopped(self.record), parts
