"""The figures and the page of an edit distance."""

from itertools import islice
from typing import Any

import numpy as np

from ...editing.operations import Edit
from ...graphs.naming import as_text
from ...results import markup, networks, plots
from ...results.drawings import Draw, Drawings
from ...results.wording import number
from ..distance.figures import graph_names, graph_sizes
from ..match.figures import MOST_DRAWN_NODES, NETWORK

_WORDS = {"keep": "kept", "delete": "deleted", "insert": "inserted", "substitute": "relabelled"}
_MOST_LISTED = 300


def _caption(node: dict[str, str]) -> str:
    labels = dict.fromkeys(filter(None, (node["old"], node["new"])))
    return " ".join((node["source_a"] or f"({node['source_b']})", "→".join(labels)))


def can_draw(record: dict[str, Any]) -> bool:
    return bool(max(record[side]["nodes"] for side in "ab") <= MOST_DRAWN_NODES)


def draw_both(axes: Any, parts: list[Edit], record: dict[str, Any]) -> None:
    """The two graphs side by side, from what becomes of each node and edge. What does not stay as it is is marked."""
    directed = any(record[side]["directed"] for side in "ab")
    for cell, side, label, name in zip(
        networks.cells(axes, 2, 2), "ab", ("old", "new"), graph_names(record), strict=True
    ):
        own = [(part.kind, getattr(part, side), as_text(getattr(part, label))) for part in parts]
        nodes = {node: text for kind, node, text in own if node is not None and kind.startswith("node")}
        places = {node: place for place, node in enumerate(nodes)}
        edges = [(kind, edge, text) for kind, edge, text in own if edge is not None and kind.startswith("edge")]
        ends = np.array([[places[end] for end in edge] for _, edge, _ in edges], np.int64).reshape(-1, 2)
        points = plots.network_points(((tail, head) for tail, head in ends.tolist()), len(nodes))
        captions = [f"{node} ({text})" if text else str(node) for node, text in nodes.items()]
        is_changed = [kind != "edge_keep" for kind, _, _ in edges]
        networks.draw_network(cell, points, ends, captions, [text for _, _, text in edges], is_changed, directed)
        cell.set_title(f"{side.upper()}: {name}", fontsize=9)


class EditDrawings(Drawings):
    def _draw_edits(self, axes: Any) -> None:
        rows = [row for name in ("unchanged", "operations") for row in self.result._table(name).texts()]
        nodes = [row for row in rows if row["kind"].startswith("node")]
        places = {side: {row[f"source_{side}"]: k for k, row in enumerate(nodes)} for side in "ab"}
        edges: dict[str, list[tuple[int, int]]] = {}
        for row in rows:
            what, verb = row["kind"].split("_")
            if what == "edge":
                side = "b" if verb == "insert" else "a"
                ends = places[side][row[f"source_{side}"]], places[side][row[f"target_{side}"]]
                edges.setdefault(_WORDS[verb], []).append(ends)
        kinds = [list(_WORDS).index(row["kind"].split("_")[1]) for row in nodes]
        plots.overlay(axes, edges, list(map(_caption, nodes)), list(_WORDS.values()), kinds)

    def figures(self) -> dict[str, Draw]:
        counts = self.record["edits"]
        figures: dict[str, Draw] = {"edits": self._draw_edits} if can_draw(self.record) else {}
        return figures | {"counts": lambda axes: plots.bars(axes, list(counts), list(counts.values()), "edits")}

    def page(self) -> tuple[str, list[str]]:
        result = self.result
        a, b = graph_names(self.record)
        header, rows, count = result._in_words()
        proof = (
            "which is proved optimal"
            if result.proved_optimal
            else f"and no way costs under {number(result.lower_bound)}"
        )
        answer = f"{count:,} edits turn {a} into {b}. They cost {number(result.cost)}, {proof}."
        parts = [graph_sizes(self.record)]
        if "edits" in self.figures():
            caption = "Each node has its name in A, or in brackets that in B, and its label. A ring is a self-loop."
            parts.append(self.section("From A to B", caption, "edits", size=NETWORK))
        if count:
            parts.append(markup.heading("The edits"))
            if count > _MOST_LISTED:
                counts = [(kind.replace("_", " "), f"{own:,}") for kind, own in self.record["edits"].items()]
                parts += [
                    markup.table(("kind", "edits"), counts),
                    markup.paragraph("The first ones; operations.csv has all."),
                ]
            parts.append(markup.table(header, islice(rows, _MOST_LISTED)))
        return answer, parts
