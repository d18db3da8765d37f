"""The figures and the page of a matching, among them the two adjacency matrices in matched order."""

from collections.abc import Sequence
from functools import cached_property
from heapq import nsmallest
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ...results import graph_drawing, html, plots
from ...results.plots import MOST_CELLS, cluster_order
from ...results.report import Draw, Drawings
from ...results.tables import ResultTable
from ...results.wording import number
from ...runtime.notes import counted
from ..distance.figures import graph_names, graph_sizes, soft_section, what_counted
from ..distance.result import scores_in
from .result import WEIGHT_COLUMNS

_MOST_CLUSTERED = 1000
_EDGE_KINDS = {"conserved": "in both", "only_in_a": "only in A", "only_in_b": "only in B"}
MOST_DRAWN_NODES = 150
NETWORK = 9.0, 5.6
_FEW_EDGES, _DRAWN_EDGES_A_NODE, _MOST_NAMED_WEIGHTS = 50, 4, 20
# How many of each a page lists.
_LEAST_CERTAIN, _RELATIONS, _UNPAIRED = 15, 30, 1000
# Beyond this a heat map shows a diagonal whatever the matching.
_MOST_MAPPED_NODES = 20_000
_EDGE_WORDS = {"conserved": "conserved", "only_in_a": "missing: only in A", "only_in_b": "extra: only in B"}


class AlignedAdjacency(NamedTuple):
    """Two adjacency matrices on one grid of cells, with matched nodes in the same row and column.

    counts: for each kind of edge, how many lie in each cell.
    names_a, names_b: each row's node in either graph. They are empty if a row holds several nodes.
    weights: the mean weight in each cell of either graph, if there are weights.
    """

    counts: dict[str, Any]
    names_a: list[str]
    names_b: list[str]
    weights: list[Any]


def _node_order(union: sp.csr_array) -> Any:
    """Return an order in which nodes with similar neighbours are together."""
    if union.shape[0] > _MOST_CLUSTERED:
        return reverse_cuthill_mckee(union, symmetric_mode=True)
    rows = union.toarray() / (abs(union).max() or 1) + np.eye(union.shape[0])
    return cluster_order(rows / np.linalg.norm(rows, axis=1, keepdims=True), square=False)


def aligned(edges: ResultTable, pairs: ResultTable, directed: bool) -> AlignedAdjacency:
    """Return the adjacency matrices from a matching's tables. A node of B without a partner has a row of its own."""
    of_a, of_b = next(iter(pairs.parts()))[:2]
    n = len(of_a.names)
    rows_b = np.full(len(of_b.names), -1)
    rows_b[of_b.positions] = of_a.positions
    size = n + int(np.count_nonzero(rows_b < 0))
    rows_b[rows_b < 0] = np.arange(n, size)

    def rows(in_a: Any, in_b: Any) -> Any:
        """Return the row of each end of an edge, from its node of A, or else from its node of B."""
        is_real = (in_a.positions >= 0) & (in_a.positions < n)
        return np.where(is_real, in_a.positions, rows_b[in_b.positions.clip(0, len(rows_b) - 1)])

    by_kind = {kind: sp.csr_array((size, size)) for kind in _EDGE_KINDS}
    weights = {title: sp.csr_array((size, size)) for title in WEIGHT_COLUMNS if title in edges.titles}
    for part in edges.parts():
        source_a, target_a, source_b, target_b, kinds, *_ = part
        tails, heads = rows(source_a, source_b), rows(target_a, target_b)
        for title in weights:
            values = np.nan_to_num(np.asarray(part[list(edges.titles).index(title)], float))
            arcs = sp.csr_array((values, (tails, heads)), (size, size))
            weights[title] += arcs if directed else arcs + arcs.T - sp.diags_array(arcs.diagonal())
        for position, kind in enumerate(kinds.names):
            is_kind = kinds.positions == position
            arcs = sp.csr_array((np.ones(is_kind.sum()), (tails[is_kind], heads[is_kind])), (size, size))
            by_kind[kind] += arcs if directed else arcs + arcs.T
    union = sum(by_kind.values(), sp.csr_array((size, size)))
    # Where most pairs have an edge, only the weights tell the nodes apart.
    union = sum(weights.values(), 0 * union) if weights and 2 * union.nnz > size**2 else 1.0 * (union + union.T > 0)
    order = _node_order((union + union.T).tocsr())
    means = [plots.block_means(matrix, order) for matrix in weights.values()]
    bands = sp.csr_array((np.ones(size), (np.arange(size) * min(size, MOST_CELLS) // size, order)))
    counts = {kind: (bands @ matrix @ bands.T).toarray() for kind, matrix in by_kind.items()}
    if size > MOST_CELLS:
        return AlignedAdjacency(counts, [], [], means)
    in_b = dict(zip(rows_b.tolist(), map(str, of_b.names), strict=True))
    names_a = [str(of_a.names[row]) if row < n else "" for row in order.tolist()]
    return AlignedAdjacency(counts, names_a, [in_b.get(row, "") for row in order.tolist()], means)


def _draw_adjacency(axes: Any, both: AlignedAdjacency) -> None:
    """Draw the two matrices and their difference side by side."""
    colours = dict(zip(_EDGE_KINDS, (plots.GREY, plots.ORANGE, plots.BLUE), strict=True))
    conserved, only_a, only_b = both.counts.values()
    most = max((conserved + only_a + only_b).max(), 1)
    panels = graph_drawing.cells(axes, 3, 3, gap=0.2 if both.names_a else 0.06)
    for panel, counts, names, title in zip(panels, (only_a, only_b), both[1:3], "AB", strict=False):
        plots.draw_matrix(panel, plots.blend({"#1c2128": conserved + counts}, most), names, names)
        panel.set_title(title, fontsize=9)
    plots.draw_matrix(panels[2], plots.blend({colours[kind]: cells for kind, cells in both.counts.items()}, most))
    panels[2].set_title("their difference", fontsize=9)
    plots.colour_key(panels[2], {words: colours[kind] for kind, words in _EDGE_KINDS.items()})
    for panel in panels:
        panel.set_aspect("equal")
        panel.tick_params(labelsize=7 if len(both.names_a) <= 20 else 4, length=0)


def _draw_weights(axes: Any, both: AlignedAdjacency) -> None:
    """Draw the two matrices of weights on one scale, and their difference."""
    difference, shared = both.weights[0] - both.weights[1], plots.weight_style(both.weights)
    names = [own if len(own) <= _MOST_NAMED_WEIGHTS else [] for own in (both.names_a, both.names_b, [])]
    maps = zip((*both.weights, difference), names, (shared, shared, plots.weight_style(difference, True)), strict=True)
    panels = graph_drawing.cells(axes, 3, 3, gap=0.2 if names[0] else 0.08)
    for panel, (image, own, style), title in zip(panels, maps, ("A", "B", "A − B"), strict=True):
        drawn = plots.draw_matrix(panel, image, own, [], **style)
        panel.set_aspect("equal")
        panel.set_title(title, fontsize=9)
        bar = axes.figure.colorbar(drawn, cax=panel.inset_axes((0.1, -0.09, 0.8, 0.05)), orientation="horizontal")
        low, high = drawn.get_clim()
        bar.set_ticks(ticks := np.linspace(low, high, 3), labels=[f"{tick:.2g}" for tick in ticks])


def is_sparse_enough(record: dict[str, Any]) -> bool:
    """Return whether single edges could be told apart in a drawing of both graphs of a result."""
    return all(record[side]["edges"] <= max(_FEW_EDGES, _DRAWN_EDGES_A_NODE * record[side]["nodes"]) for side in "ab")


class MatchDrawings(Drawings):
    """The figures and the page of a matching. For distributed graphs they use only its digest, and collect nothing."""

    @property
    def _digest(self) -> Any:
        """The counts and samples of a distributed matching, or None."""
        return self.result._digest

    @property
    def _nodes(self) -> int:
        """The number of nodes of the larger graph."""
        return int(max(self.record[side]["nodes"] for side in "ab"))

    @cached_property
    def _confidence(self) -> Any:
        return np.fromiter(self.result.confidence.values(), float)

    @cached_property
    def _soft(self) -> Any:
        """The soft matching, or if it was not saved, the matched pairs weighted by their confidence."""
        if "soft_matching" in self.result.tables:
            return self.result.soft_matching()
        rows, columns, scores = next(iter(self.result._table("matching").parts()))
        return sp.csr_array((scores, (rows.positions, columns.positions)), (len(rows.names), len(columns.names)))

    def _draw_edges(self, axes: Any) -> None:
        """Draw both graphs on one layout, with each matched pair as one point."""
        nodes: dict[tuple[str, str], int] = {}
        edges: dict[str, list[tuple[int, int]]] = {}
        for row in self.result._table("edges").texts():
            tail, head = (
                nodes.setdefault((row[f"{end}_a"], row[f"{end}_b"]), len(nodes)) for end in ("source", "target")
            )
            edges.setdefault(_EDGE_WORDS[row["kind"]], []).append((tail, head))
        plots.overlay(axes, edges, [in_a or f"({in_b})" for in_a, in_b in nodes], list(_EDGE_WORDS.values()))

    @cached_property
    def _aligned(self) -> AlignedAdjacency:
        directed = any(self.record[side]["directed"] for side in "ab")
        return aligned(self.result._table("edges"), self.result._table("matching"), directed)

    @property
    def _are_full(self) -> bool:
        """Whether nearly all pairs of nodes have an edge in both graphs, so that the edges alone show nothing."""
        sides = (self.record[side] for side in "ab")
        return all(own["edges"] * (2 - own["directed"]) > 0.9 * own["nodes"] * (own["nodes"] - 1) for own in sides)

    def _draw_weight_pairs(self, axes: Any) -> None:
        first, second = (
            np.nan_to_num(np.asarray(self.result._table("edges")[title], float)) for title in WEIGHT_COLUMNS
        )
        plots.paired_values(axes, first, second, "weight in A", "weight in B")

    def _draw_bounds(self, axes: Any) -> None:
        """Draw the relaxation's lower bound, with the matching's cost and bound.

        The relaxation's upper bound says nothing of the matching, and is left out.
        """
        result = self.result
        steps, lower = np.array([(step.iteration, step.lower_bound) for step in result.relaxation.history]).T
        axes.plot(steps, lower, color=plots.GREY, marker="o" * (len(steps) < 30), ms=3, label="the relaxation's bound")
        axes.axhline(result.cost, color=plots.BLUE, label="the cost of this matching")
        axes.axhline(result.lower_bound, color=plots.ORANGE, ls="--", label="no matching costs less")
        axes.set(xlabel="iteration of the relaxation", ylabel="cost")
        axes.legend()

    def figures(self) -> dict[str, Draw]:
        if self._digest:
            counts = self._digest["histogram"]
            middles = (np.arange(len(counts)) + 0.5) / len(counts)
            return {"confidence": lambda axes: plots.histogram(axes, middles, "confidence", "pairs", 1, counts)}
        figures: dict[str, Draw] = {"edges": self._draw_edges} if self._nodes <= MOST_DRAWN_NODES else {}
        if self.result.pairs:
            figures["adjacency"] = lambda axes: _draw_adjacency(axes, self._aligned)
            if "weight_a" in self.result._table("edges").titles and any(self.record[side]["edges"] for side in "ab"):
                weights = {
                    "weights": lambda axes: _draw_weights(axes, self._aligned),
                    "weight_pairs": self._draw_weight_pairs,
                }
                figures = figures | weights if is_sparse_enough(self.record) else weights | figures
        figures["confidence"] = lambda axes: plots.histogram(axes, self._confidence, "confidence", "pairs", most=1)
        if (probability := self.result.probability) is not None:
            figures["probability"] = lambda axes: plots.histogram(
                axes, np.fromiter(probability.values(), float), "probability", "pairs", most=1
            )
        if self._nodes <= _MOST_MAPPED_NODES:
            figures["soft_matching"] = lambda axes: plots.soft_matching(axes, self._soft, *self.result._ids().values())
        return figures | self.convergence(self.result.relaxation.history) | {"bounds": self._draw_bounds}

    def _pairs(self) -> tuple[Sequence[str], list[Any], str]:
        """Return the header and the rows of the table of pairs, and which pairs those are if they are not all."""
        if self._digest:
            sampled = {
                row[0]: (*row[:2], f"{row[2]:.2f}") for row in self._digest["first"] + self._digest["least_certain"]
            }
            return ("node of A", "node of B", "confidence"), list(sampled.values()), "first and least certain"
        result, most = self.result, html.MOST_SEARCHED
        nodes = result.pairs if len(result.pairs) <= most else nsmallest(most, result.pairs, key=result.confidence.get)
        scores = [result.confidence, *[result.probability] * (result.probability is not None)]
        rows = [(node, result.pairs[node], *(f"{score[node]:.2f}" for score in scores)) for node in nodes]
        return ("node of A", "node of B", "confidence", "probability")[: 2 + len(scores)], rows, "least certain"

    def _matching(self) -> list[str]:
        """Return the section with the table of pairs, which can be searched."""
        header, rows, which = self._pairs()
        caption = (
            "Confidence, from 0 to 1, says how well a pair fits beside "
            "the node's other choices. It is not a probability."
        )
        if len(rows) < self.record["matched"]:
            caption += f" These are the {len(rows):,} {which} pairs; matching.csv has all {self.record['matched']:,}."
        return [html.heading("The matching"), html.paragraph(caption), html.searchable_table(header, rows, 2)]

    def _unpaired(self) -> list[str]:
        """Return the sections on the nodes without a partner."""
        if self._digest:
            counts = (self.record[side]["nodes"] - self.record["matched"] for side in "ab")
            words = [f"{counted(count, 'node')} of {side}" for count, side in zip(counts, "AB", strict=True) if count]
            return [html.paragraph(f"Without a partner: {' and '.join(words)}.")] * bool(words)
        parts = []
        for side, nodes in (("A", self.result.unpaired_a), ("B", self.result.unpaired_b)):
            more = f", and {len(nodes) - _UNPAIRED:,} more" * (len(nodes) > _UNPAIRED)
            named = html.paragraph(", ".join(map(str, nodes[:_UNPAIRED])) + more)
            parts += [html.heading(f"Unpaired nodes of {side} ({len(nodes):,})"), named] * bool(nodes)
        return parts

    def _doubtful_pairs(self) -> list[Any]:
        """Return the least certain pairs, each with its confidence, its class's size and its alternatives."""
        if self._digest:
            return list(self._digest["least_certain"][:_LEAST_CERTAIN])
        result = self.result
        sizes = {node: len(nodes) for nodes in result.classes_a for node in nodes}
        return [
            (node, result.pairs[node], result.confidence[node], sizes.get(node, 1), result.alternatives[node])
            for node in nsmallest(_LEAST_CERTAIN, result.confidence, key=result.confidence.get)
        ]

    def _least_certain(self) -> str:
        """Return the section on the least certain pairs."""
        rows, probability = [], self.result.probability
        for node, partner, confidence, size, alternatives in self._doubtful_pairs():
            others = ", ".join(f"{other} ({score:.2f})" for other, score in alternatives if score >= 0.005)
            alike = f"one of {size:,} that the structure cannot tell apart" if size > 1 else ""
            chances = [f"{probability[node]:.2f}"] if probability else []
            rows.append((node, partner, f"{confidence:.2f}", *chances, others, alike))
        header = "node of A", "node of B", "confidence", *["probability"] * bool(probability), "other choices", ""
        return html.heading("The least certain pairs") + html.table(header, rows)

    def _confidence_section(self, sure: int) -> str:
        """Return the section with the histogram of confidence. `sure` counts the pairs above 0.8."""
        caption = f"{sure:,} of the {self.record['matched']:,} pairs have a confidence over 0.8."
        return self.section("Confidence", caption, "confidence", size=(6.8, 2.6))

    def _advice(self) -> list[str]:
        """Return the sections on the nodes to check next and on the overruled hints."""
        parts = []
        if questions := self.record.get("ask_next"):
            parts += [
                html.heading("What to check next"),
                html.paragraph("The true partners of these nodes of A would help most. Give the answers as seeds."),
                html.paragraph(", ".join(questions)),
            ]
        if overruled := self.result.overruled_hints:
            parts += [
                html.heading(f"Hints that were overruled ({len(overruled):,})"),
                html.table(("node of A", "hinted node of B"), overruled[:_LEAST_CERTAIN]),
            ]
        return parts

    def _probabilities(self) -> list[str]:
        """Return the section on the pairs' probabilities, if there are any."""
        if (result := self.result).probability is None:
            return []
        caption = f"About {sum(result.probability.values()):,.0f} of the {len(result.pairs):,} pairs should be right."
        return [self.section("The probability of each pair", caption, "probability", size=(6.8, 2.6))]

    def _evidence(self) -> list[str]:
        """Return the sections on what each source of side information said, and on the paired relations."""
        if (evidence := self.result.evidence) is None:
            return []
        meaning = (
            "Each number is what a source says for one of the surer pairs, as the logarithm of the factor by which it "
            "raises the odds. The cost and the bound above do not count the sources whose weight was learned."
        )
        rows = [(source, f"{nats:.2f}" if nats else "0 (it did not help)") for source, nats in evidence.items()]
        parts = [html.heading("The evidence"), html.paragraph(meaning), html.table(("source", "log odds"), rows)]
        if paired := self.result._relations:
            header = "relation of A", "relation of B", "conserved edges", "share of A's", ""
            listed = [(u, v, f"{k:,}", f"{share:.0%}", "inverse" * turned) for u, v, k, share, turned in paired]
            parts += [
                html.heading(f"Relations that were paired ({len(paired):,})"),
                html.table(header, listed[:_RELATIONS]),
            ]
        return parts

    def _pictures(self) -> list[str]:
        """Return the sections with the figures that suit the graphs' size."""
        if self._digest:
            counts = self._digest["histogram"]
            return [self._confidence_section(sum(counts[round(0.8 * len(counts)) :]))]
        if not (result := self.result).pairs:
            return []
        caption = (
            "Row k is a node of A on the left, and its partner in the middle. "
            "A dark cell is an edge, whatever its weight."
        )
        caption += f" The nodes are grouped into {MOST_CELLS} bands, and darker cells hold more edges." * (
            self._nodes > MOST_CELLS
        )
        parts, has_weights = [], "weights" in self.figures()
        if not (has_weights and self._are_full):
            parts.append(self.section("The adjacency matrices in matched order", caption, "adjacency", size=(9.0, 3.8)))
        if has_weights:
            caption = "Row k is a node of A on the left, and its partner in the middle."
            caption += " A cell is the mean weight between two bands of nodes." * (self._nodes > MOST_CELLS)
            parts.append(self.section("The weights in matched order", caption, "weights", size=(9.0, 3.8)))
            caption = "Each edge's weight in A, against that between its ends' partners. A missing edge weighs 0."
            parts.append(self.section("Weight against weight", caption, "weight_pairs", size=(5.0, 4.0)))
        if self._nodes > MOST_DRAWN_NODES or not is_sparse_enough(self.record):
            parts.append(self._confidence_section(int(np.count_nonzero(self._confidence > 0.8))))
        elif result.edges_conserved + result.edges_only_in_a + result.edges_only_in_b:
            caption = "Each matched pair is one point, under its name in A. "
            caption += "A name in brackets is a node of B without a partner."
            parts.append(self.section("The edges", caption, "edges", size=NETWORK))
        if self._nodes <= _MOST_MAPPED_NODES:
            instead = "The soft matching was too large to save, so these are the matched pairs, shaded by confidence."
            parts.append(soft_section(self, self._soft, "" if "soft_matching" in result.tables else instead))
        return parts

    def _proof(self) -> str:
        """Return the paragraph on the cost and on what is proved about it."""
        result = self.result
        cost = f"The cost, {number(result.cost)}, measures the edges that do not agree."
        if result.proved_optimal:
            return html.paragraph(f"{cost} It is proved that no matching costs less.")
        return html.paragraph(
            f"{cost} It is proved that no matching costs less than {number(result.lower_bound)}. That bound is often "
            "far below the best cost, so the gap does not mean that a better matching exists."
        )

    def page(self) -> tuple[str, list[str]]:
        result = self.result
        a, b = graph_names(self.record)
        answer = (
            f"Matching {a} to {b} pairs {counted(self.record['matched'], 'node')} and conserves "
            f"{result.edges_conserved:,} of A's {counted(result.edges_conserved + result.edges_only_in_a, 'edge')}"
            + (", which is proved optimal." if result.proved_optimal else ".")
        )
        # Between full graphs every matching conserves every edge.
        if is_full := self._are_full and result.weight_correlation is not None:
            answer = (
                f"Matching {a} to {b} pairs {counted(self.record['matched'], 'node')}, and the weights between them "
                f"have the correlation {result.weight_correlation:.3f}."
            )
        if result.related is not None:
            verdict = (
                "are related: their edges share more" if result.related else "seem unrelated: their edges share no more"
            )
            answer = f"The two graphs {verdict} than chance would give. {answer}"
        parts = [graph_sizes(self.record), what_counted(self.record), self._proof()]
        if result.weight_correlation is not None and not is_full:
            text = f"The two weights of the conserved edges have the correlation {result.weight_correlation:.3f}."
            parts.append(html.paragraph(f"{text} The table of edges has both."))
        if result.s3 is not None and not is_full:
            shares = (
                f"Of the edges of the graph that has fewer, the share {result.edge_correctness:.3f} is conserved (edge "
                f"correctness). Of the edges between paired nodes, the share {result.s3:.3f} is in both graphs (S3)."
            )
            nodes = (
                "The largest connected part of the conserved edges has "
                f"{counted(result.largest_conserved_component, 'node')}."
            )
            parts.append(html.paragraph(f"{shares} {nodes}"))
        if "accuracy" in self.record:
            parts += [html.heading("Against the true pairs"), html.facts(scores_in(self.record))]
        if result.edges_by_layer:
            parts += [html.heading("Edges by layer"), html.table(*result._by_layer()[:2])]
        sections = self._matching, self._unpaired, self._pictures, self._probabilities, self._evidence, self._advice
        return answer, [*parts, *(part for section in sections for part in section()), self._least_certain()]
