"""The figures and the page of a series' changes."""

from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np

from ...results import html, plots
from ...results.report import Draw, Drawings
from ...results.wording import how_it_stopped
from ...runtime.notes import agreeing, counted

_MOST_DRAWN, _MOST_EDGES, _MOST_NODES = 10, 80, 10
_WORDS = "changed in weight", "lost", "gained"


class ChangesDrawings(Drawings):
    """The timeline, and for each of the most unusual snapshots its nodes and the edges that changed."""

    @property
    def _drawn(self) -> list[dict[str, Any]]:
        return list(self.result._unusual_rows()[:_MOST_DRAWN])

    def _draw_edges(self, snapshot: Hashable, axes: Any) -> None:
        rows = self.result._rows("edges", snapshot)[:_MOST_EDGES]
        nodes = {
            name: k for k, name in enumerate(dict.fromkeys(row[end] for row in rows for end in ("source", "target")))
        }
        edges: dict[str, list[tuple[int, int]]] = {word: [] for word in _WORDS}
        for row in rows:
            word = _WORDS[1 if not row["weight"] else 2 if abs(row["usual_weight"]) * 2 <= abs(row["weight"]) else 0]
            edges[word].append((nodes[row["source"]], nodes[row["target"]]))
        plots.overlay(axes, edges, list(map(str, nodes)), _WORDS)

    def figures(self) -> dict[str, Draw]:
        result = self.result
        names, remaining = list(map(str, result._snapshots)), np.asarray(result._table(None)["remaining"])
        drawn = (row["snapshot"] for row in self._drawn if result._rows("edges", row["snapshot"]))
        edges: dict[str, Draw] = {
            f"change_{k}": partial(self._draw_edges, snapshot) for k, snapshot in enumerate(drawn, 1)
        }
        return {
            "timeline": lambda axes: plots.timeline(axes, names, result.scores, remaining, 1.0),
            **edges,
        }

    def page(self) -> tuple[str, list[str]]:
        result, drawn, count = self.result, self._drawn, len(self.record["unusual"])
        answer = (
            f"{count or 'None'} of {counted(self.record['count'], 'snapshot')} {agreeing(count or 1, 'is')} unusual"
        )
        if count:
            answer += f"{', and most of all' if count > 1 else ':'} {drawn[0]['snapshot']}"
        parts = [self.section("The timeline", "Each snapshot's score against its recent past.", "timeline")]
        if count:
            listing = result._in_words()
            parts.append(html.searchable_table(listing.header, listing.rows, 4))
        figures = iter(list(self.figures())[1:])
        for row in drawn:
            title = f"{row['snapshot']}: {row['kind']}, with a score of {row['score']:.1f}"
            if result._rows("edges", row["snapshot"]):
                parts.append(self.section(title, "The edges that changed most.", next(figures), size=(7, 4.5)))
            else:
                parts += [html.heading(title), html.paragraph("Many edges are new, and no node stands out.")]
            nodes = [
                (own["node"], f"{own['score']:.1f}", own["change"]) for own in result._rows("nodes", row["snapshot"])
            ]
            parts += [html.table(("node", "score", "edges"), nodes[:_MOST_NODES])] * bool(nodes)
        if renamed := result._rows("renamed"):
            rows = ((own["snapshot"], own["old"], own["new"], f"{own['confidence']:.2f}") for own in renamed)
            parts += [
                html.heading("Renamed nodes"),
                html.searchable_table(("snapshot", "old", "new", "confidence"), rows, 3),
            ]
        return f"{answer}.{how_it_stopped(self.record)}", parts
