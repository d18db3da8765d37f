"""The figures and the page of an edit distance."""

from itertools import islice
from typing import Any

from ...results import markup, plots
from ...results.drawings import Draw, Drawings
from ...results.wording import number
from ..distance.figures import graph_names, graph_sizes
from ..match.figures import MOST_DRAWN_NODES, NETWORK

_WORDS = {"keep": "kept", "delete": "deleted", "insert": "inserted", "substitute": "relabelled"}
_MOST_LISTED = 300


def _caption(node: dict[str, str]) -> str:
    labels = dict.fromkeys(filter(None, (node["old"], node["new"])))
    return " ".join((node["source_a"] or f"({node['source_b']})", "→".join(labels)))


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
        is_small = max(self.record[side]["nodes"] for side in "ab") <= MOST_DRAWN_NODES
        figures: dict[str, Draw] = {"edits": self._draw_edits} if is_small else {}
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
