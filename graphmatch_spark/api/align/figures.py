"""The figures and the page of an alignment."""

from typing import Any

import numpy as np

from ...graph.graph import Graph
from ...numerics import Ints
from ...results import html, plots
from ...results.report import SQUARE, Draw, Drawings
from ...results.wording import how_it_stopped
from ...runtime.notes import counted

_MOST_BARS = 30
TEMPLATE_CAPTION = "The mean of the aligned graphs. Nodes with like neighbours stand together."


def template_order(template: Graph) -> Ints:
    """Return an order of the template's nodes in which like ones are together."""
    return plots.like_rows_together(abs(template.matrix) + abs(template.matrix.T))


def draw_template(template: Graph, axes: Any) -> None:
    """Draw the mean graph as a heat map."""
    plots.weight_map(axes, template.matrix, template_order(template), list(map(str, template.names)), "mean weight")


class AlignmentDrawings(Drawings):
    """The template as a heat map, the fit of the graphs, and the confidence in the template's nodes."""

    def figures(self) -> dict[str, Draw]:
        result, worst = self.result, self.result.fit.argsort(kind="stable")[:_MOST_BARS]
        confidence = np.asarray(result._table("nodes")["confidence"])
        return {
            "template": lambda axes: draw_template(result.template, axes),
            "fit": lambda axes: plots.bars(
                axes, [result.names[k] for k in worst], result.fit[worst], "fit to the others"
            ),
            "confidence": lambda axes: plots.histogram(axes, confidence, "confidence", "template nodes", 1),
        }

    def page(self) -> tuple[str, list[str]]:
        result, record = self.result, self.record
        worst = int(result.fit.argmin())
        answer = (
            f"{counted(len(result.names), 'graph')} were aligned to a template of "
            f"{counted(record['template_nodes'], 'node')}. "
            f"Their median fit is {np.median(result.fit):.2f}, and the worst is {result.fit[worst]:.2f}, "
            f"for {result.names[worst]}."
        )
        fit = "The cosine between each graph and the mean of the others, worst first."
        rows = (
            (own["graph"], own["node"], own["template_node"], f"{float(own['confidence']):.2f}")
            for own in result._table("alignment").texts()
        )
        return answer + how_it_stopped(record), [
            self.section("The template", TEMPLATE_CAPTION, "template", size=SQUARE),
            self.section(
                "How well each graph fits", fit, "fit", size=(9, 1 + 0.18 * min(len(result.names), _MOST_BARS))
            ),
            self.section(
                "How sure the nodes are", "The mean confidence in each template node's members.", "confidence"
            ),
            html.heading("Which node is which"),
            html.paragraph(f"At most the first {html.MOST_SEARCHED:,} nodes are listed; alignment.csv has all."),
            html.searchable_table(("graph", "node", "template node", "confidence"), rows, 3),
        ]
