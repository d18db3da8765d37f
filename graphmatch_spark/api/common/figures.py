"""The figures and the page of a common subgraph."""

from itertools import islice

from ...results import html, plots
from ...results.report import Draw, Drawings
from ...runtime.notes import counted
from ..distance.figures import graph_names, graph_sizes
from ..edit.figures import can_draw, draw_both, sides_of
from ..match.figures import is_sparse_enough

_MOST_LISTED = 300


class CommonDrawings(Drawings):
    """The two graphs side by side with what they do not share marked, and the counts of their edges."""

    def figures(self) -> dict[str, Draw]:
        parts, figures = self.result._parts, dict[str, Draw]()
        if can_draw(self.record):
            figures["graphs"] = lambda axes: draw_both(
                axes, sides_of(parts, self.record), self.result.pairs, self.record, False
            )
        counts = [sum(part.kind == f"edge_{verb}" for part in parts) for verb in ("keep", "delete", "insert")]
        return figures | {
            "counts": lambda axes: plots.bars(axes, ["common", "only in A", "only in B"], counts, "edges")
        }

    def page(self) -> tuple[str, list[str]]:
        result = self.result
        a, b = graph_names(self.record)
        proof = (
            "which is proved to be the most" if result.proved_optimal else f"and none has over {result.upper_bound:,}"
        )
        answer = f"{a} and {b} have a common subgraph of {counted(result.edges, 'edge')}, {proof}."
        parts = [graph_sizes(self.record)]
        if "graphs" in self.figures() and is_sparse_enough(self.record):
            parts.append(self.section("The two graphs", "What they do not share is orange.", "graphs", size=(9, 4.5)))
        else:
            parts.append(self.section("The edges", "Self-loops count.", "counts"))
        header, rows, count, _ = result._in_words()
        if count:
            parts.append(html.heading("The common edges"))
            parts += [html.paragraph("The first ones; common_edges.csv has all.")] * (count > _MOST_LISTED)
            parts.append(html.table(header, islice(rows, _MOST_LISTED)))
        return answer, parts
