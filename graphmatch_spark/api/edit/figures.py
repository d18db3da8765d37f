"""The figures and the page of an edit distance."""

from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from ...ged.operations import Edit
from ...graph.names import as_text
from ...results import graph_drawing, html, plots
from ...results.report import Draw, Drawings
from ...results.wording import number
from ...runtime.notes import counted
from ..distance.figures import graph_names, graph_sizes
from ..match.figures import MOST_DRAWN_NODES, NETWORK, is_sparse_enough
from .result import name_in_a

_WORDS = {"keep": "kept", "delete": "deleted", "insert": "inserted", "substitute": "relabelled"}
_MOST_LISTED = 300


def _node_caption(node: dict[str, str]) -> str:
    """Return the text beside a node: its name in A, or in brackets that in B, and its old and new label."""
    labels = dict.fromkeys(filter(None, (node["old"], node["new"])))
    return " ".join((node["source_a"] or f"({node['source_b']})", "→".join(labels)))


def can_draw(record: dict[str, Any]) -> bool:
    """Return whether both graphs of a result's summary are small enough to draw."""
    return bool(max(record[side]["nodes"] for side in "ab") <= MOST_DRAWN_NODES)


class _DrawnGraph(NamedTuple):
    """One of the two graphs: the ids of its nodes, its structure and labels, and what to mark as edited."""

    nodes: list[Any]
    network: graph_drawing.DrawnGraph
    marks: graph_drawing.Highlights

    @classmethod
    def of(cls, parts: list[Edit], side: str, directed: bool) -> "_DrawnGraph":
        """Rebuild the graph "a" or "b" from what becomes of each node and edge. All that is not kept is marked."""
        present = [part for part in parts if getattr(part, side) is not None]
        nodes, edges = ([part for part in present if part.kind.startswith(what)] for what in ("node", "edge"))
        positions = {getattr(part, side): position for position, part in enumerate(nodes)}
        ends = np.array([[positions[end] for end in getattr(part, side)] for part in edges], np.int64).reshape(-1, 2)
        labels = [[as_text(part.old if side == "a" else part.new) for part in some] for some in (nodes, edges)]
        marks = graph_drawing.Highlights(
            *([not part.kind.endswith("keep") for part in some] for some in (nodes, edges))
        )
        return cls(list(positions), graph_drawing.DrawnGraph(labels[0], ends, labels[1], directed), marks)


def sides_of(parts: list[Edit], record: dict[str, Any]) -> list[_DrawnGraph]:
    """Return both graphs, from the edits together with the nodes and edges that are kept."""
    return [_DrawnGraph.of(parts, side, any(record[graph]["directed"] for graph in "ab")) for side in "ab"]


def draw_both(
    axes: Any, sides: list[_DrawnGraph], pairs: dict[Any, Any], record: dict[str, Any], named_as_in_a: bool
) -> None:
    """Draw the graphs side by side, with B laid out like A. B's nodes may be `named_as_in_a`."""
    a, b = sides
    in_a, of_a = {partner: node for node, partner in pairs.items()}, a.network.layout()
    paired = [(position, a.nodes.index(in_a[node])) for position, node in enumerate(b.nodes) if node in in_a]
    ours, theirs = np.array(paired, np.int64).reshape(-1, 2).T
    layouts = of_a, b.network.layout_like(ours, of_a[theirs])
    names_b = [name_in_a(node, in_a) if named_as_in_a else str(node) for node in b.nodes]
    titles = [name if name == side else f"{side}: {name}" for side, name in zip("AB", graph_names(record), strict=True)]
    names, cells = (list(map(str, a.nodes)), names_b), graph_drawing.cells(axes, 2, 2)
    graph_drawing.draw_at_one_scale(cells, (a.network, b.network), layouts, names, (a.marks, b.marks), titles)


class EditDrawings(Drawings):
    """The edits, drawn on the graphs and counted by kind."""

    @cached_property
    def _sides(self) -> list[_DrawnGraph]:
        return sides_of(self.result._unchanged + self.result.operations, self.record)

    @property
    def _are_molecules(self) -> bool:
        return any(side.network.is_molecule for side in self._sides)

    def _caption(self) -> str:
        names = "Nodes have their names in A. One that is inserted has its name in B, in brackets."
        if self._are_molecules:
            return f"What is edited is orange. {names.replace('Nodes', 'Atoms')} A dotted line marks an aromatic bond."
        has_loops = any((side.network.edges[:, 0] == side.network.edges[:, 1]).any() for side in self._sides)
        return f"Both graphs are drawn as one. {names}" + " A small circle around a node is a self-loop." * has_loops

    def _draw_edits(self, axes: Any) -> None:
        """Draw two molecules side by side, and any other pair as one graph with the edits in colour."""
        if self._are_molecules:
            draw_both(axes, self._sides, self.result.pairs, self.record, named_as_in_a=True)
            return
        rows = [row for name in ("unchanged", "operations") for row in self.result._table(name).texts()]
        nodes = [row for row in rows if row["kind"].startswith("node")]
        positions = {side: {row[f"source_{side}"]: k for k, row in enumerate(nodes)} for side in "ab"}
        edges: dict[str, list[tuple[int, int]]] = {}
        for row in rows:
            what, verb = row["kind"].split("_")
            if what == "edge":
                side = "b" if verb == "insert" else "a"
                ends = positions[side][row[f"source_{side}"]], positions[side][row[f"target_{side}"]]
                edges.setdefault(_WORDS[verb], []).append(ends)
        kinds = [list(_WORDS).index(row["kind"].split("_")[1]) for row in nodes]
        plots.overlay(axes, edges, list(map(_node_caption, nodes)), list(_WORDS.values()), kinds)

    def figures(self) -> dict[str, Draw]:
        counts = self.record["edits"]
        figures: dict[str, Draw] = {"edits": self._draw_edits} if can_draw(self.record) else {}
        return figures | {"counts": lambda axes: plots.bars(axes, list(counts), list(counts.values()), "edits")}

    def page(self) -> tuple[str, list[str]]:
        result = self.result
        a, b = graph_names(self.record)
        header, rows, count, _ = result._in_words()
        proof = (
            "which is proved optimal"
            if result.proved_optimal
            else f"and no way costs under {number(result.lower_bound)}"
        )
        answer = f"{counted(count, 'edit', 'turns')} {a} into {b}. The cost is {number(result.cost)}, {proof}."
        parts = [graph_sizes(self.record)]
        if "edits" in self.figures() and is_sparse_enough(self.record):
            size = (9.0, 4.0) if self._are_molecules else NETWORK
            parts.append(self.section("From A to B", self._caption(), "edits", size=size))
        if count:
            parts.append(html.heading("The edits"))
            if count > _MOST_LISTED:
                counts = [(kind.replace("_", " "), f"{total:,}") for kind, total in self.record["edits"].items()]
                parts += [
                    html.table(("kind", "edits"), counts),
                    html.paragraph("The first ones; operations.csv has all."),
                ]
            parts.append(html.table(header, islice(rows, _MOST_LISTED)))
        return answer, parts
