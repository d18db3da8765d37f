"""The figures and the page of a matching."""

from functools import cached_property, partial
from heapq import nsmallest
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...results import markup, plots
from ...results.drawings import Draw, Drawings
from ...results.wording import number
from ..distance.figures import RELAXATION, graph_names, graph_sizes, soft_section

MOST_DRAWN_NODES = 150
NETWORK = 9.0, 5.6
# How many of each a page lists.
_LEAST_CERTAIN, _RELATIONS, _UNPAIRED = 15, 30, 1000
# Beyond this a heat map shows a diagonal whatever the matching.
_MOST_MAPPED_NODES = 20_000
_EDGE_WORDS = {"conserved": "conserved", "only_in_a": "missing: only in A", "only_in_b": "extra: only in B"}


class MatchDrawings(Drawings):
    @property
    def _nodes(self) -> int:
        return int(max(self.record[side]["nodes"] for side in "ab"))

    @cached_property
    def _confidence(self) -> Any:
        return np.fromiter(self.result.confidence.values(), float)

    @cached_property
    def _soft(self) -> Any:
        """Or else the matched pairs, shaded by confidence."""
        if "soft_matching" in self.result.tables:
            return self.result.soft_matching()
        rows, columns, scores = next(iter(self.result._table("matching").parts()))
        return sp.csr_array((scores, (rows.positions, columns.positions)), (len(rows.names), len(columns.names)))

    def _draw_edges(self, axes: Any) -> None:
        nodes: dict[tuple[str, str], int] = {}
        edges: dict[str, list[tuple[int, int]]] = {}
        for row in self.result._table("edges").texts():
            tail, head = (
                nodes.setdefault((row[f"{end}_a"], row[f"{end}_b"]), len(nodes)) for end in ("source", "target")
            )
            edges.setdefault(_EDGE_WORDS[row["kind"]], []).append((tail, head))
        plots.overlay(axes, edges, [in_a or f"({in_b})" for in_a, in_b in nodes], list(_EDGE_WORDS.values()))

    def figures(self) -> dict[str, Draw]:
        figures: dict[str, Draw] = {"edges": self._draw_edges} if self._nodes <= MOST_DRAWN_NODES else {}
        figures["confidence"] = lambda axes: plots.histogram(axes, self._confidence, "confidence", "pairs", most=1)
        if (probability := self.result.probability) is not None:
            figures["probability"] = lambda axes: plots.histogram(
                axes, np.fromiter(probability.values(), float), "probability", "pairs", most=1
            )
        if self._nodes <= _MOST_MAPPED_NODES:
            figures["soft_matching"] = lambda axes: plots.soft_matching(axes, self._soft, *self.result._ids().values())
        return figures | self.convergence(self.result.relaxation.history)

    def _doubtful_pairs(self) -> list[Any]:
        """Each with its confidence, the size of its node's class, and its alternatives."""
        result = self.result
        sizes = {node: len(nodes) for nodes in result.classes_a for node in nodes}
        return [
            (node, result.pairs[node], result.confidence[node], sizes.get(node, 1), result.alternatives[node])
            for node in nsmallest(_LEAST_CERTAIN, result.confidence, key=result.confidence.get)
        ]

    def _least_certain(self) -> str:
        rows, probability = [], self.result.probability
        for node, partner, confidence, size, alternatives in self._doubtful_pairs():
            others = ", ".join(f"{other} ({score:.2f})" for other, score in alternatives if score >= 0.005)
            alike = f"one of {size:,} that the structure cannot tell apart" if size > 1 else ""
            chances = [f"{probability[node]:.2f}"] if probability else []
            rows.append((node, partner, f"{confidence:.2f}", *chances, others, alike))
        header = "node of A", "node of B", "confidence", *["probability"] * bool(probability), "or else", ""
        return markup.heading("The least certain pairs") + markup.table(header, rows)

    def _confidence_section(self, sure: int) -> str:
        caption = f"{sure:,} of the {self.record['matched']:,} pairs have a confidence over 0.8."
        return self.section("Confidence", caption, "confidence", size=(6.8, 2.6))

    def _advice(self) -> list[str]:
        parts = []
        if questions := self.record.get("ask_next"):
            parts += [
                markup.heading("What to check next"),
                markup.paragraph("The true partners of these nodes of A would help most. Give the answers as seeds."),
                markup.paragraph(", ".join(questions)),
            ]
        if overruled := self.result.overruled_hints:
            parts += [
                markup.heading(f"Hints that were overruled ({len(overruled):,})"),
                markup.table(("node of A", "hinted node of B"), overruled[:_LEAST_CERTAIN]),
            ]
        return parts

    def _trust(self) -> list[str]:
        result, parts = self.result, []
        if result.related is not None:
            verdict = "are related: they share more" if result.related else "seem unrelated: they share no more"
            parts.append(markup.paragraph(f"The two graphs {verdict} than chance would give."))
        if result.probability is None:
            return parts
        caption = f"About {sum(result.probability.values()):,.0f} of the {len(result.pairs):,} pairs should be right."
        parts.append(self.section("The probability of each pair", caption, "probability", size=(6.8, 2.6)))
        for side, nodes in (("A", result.unpaired_a), ("B", result.unpaired_b)):
            more = f", and {len(nodes) - _UNPAIRED:,} more in unpaired.csv" * (len(nodes) > _UNPAIRED)
            named = markup.paragraph(", ".join(map(str, nodes[:_UNPAIRED])) + more)
            parts += [markup.heading(f"Unpaired nodes of {side} ({len(nodes):,})"), named] * bool(nodes)
        return parts

    def _evidence(self) -> list[str]:
        if (evidence := self.result.evidence) is None:
            return []
        meaning = (
            "Each number is what a source says for one of the surer pairs, as the logarithm of the factor by which it "
            "raises the odds. The cost and the bound above do not count the sources whose weight was learned."
        )
        rows = [(source, f"{nats:.2f}" if nats else "0 (it did not help)") for source, nats in evidence.items()]
        parts = [markup.heading("The evidence"), markup.paragraph(meaning), markup.table(("source", "log odds"), rows)]
        if paired := self.result._relations:
            header = "relation of A", "relation of B", "conserved edges", "share of A's", ""
            listed = [(u, v, f"{k:,}", f"{share:.0%}", "inverse" * turned) for u, v, k, share, turned in paired]
            parts += [
                markup.heading(f"Relations that were paired ({len(paired):,})"),
                markup.table(header, listed[:_RELATIONS]),
            ]
        return parts

    def _pictures(self) -> list[str]:
        result = self.result
        parts = [] if result.strategy == "sparse" else [self.bounds_closing(RELAXATION)]
        if self._nodes <= _MOST_MAPPED_NODES:
            instead = "The soft matching was too large to save, so these are the matched pairs, shaded by confidence."
            parts.append(soft_section(self, self._soft, "" if "soft_matching" in result.tables else instead))
        if self._nodes > MOST_DRAWN_NODES:
            parts.append(self._confidence_section(int(np.count_nonzero(self._confidence > 0.8))))
        elif result.edges_conserved + result.edges_only_in_a + result.edges_only_in_b:
            caption = "Each matched pair is one point, under its name in A. "
            caption += "A name in brackets is a node of B without a partner."
            parts.append(self.section("The edges", caption, "edges", size=NETWORK))
        return parts

    def page(self) -> tuple[str, list[str]]:
        result = self.result
        a, b = graph_names(self.record)
        proof = (
            "is proved optimal"
            if result.proved_optimal
            else f"no matching costs less than {number(result.lower_bound)}"
        )
        answer = (
            f"Matching {a} to {b} pairs {self.record['matched']:,} nodes and conserves {result.edges_conserved:,} "
            f"edges; it costs {number(result.cost)}, and {proof}."
        )
        parts = [graph_sizes(self.record)]
        if result.s3 is not None:
            shares = f"Edge correctness is {result.edge_correctness:.3f} and S3 is {result.s3:.3f}."
            nodes = (
                f"The largest connected part of the conserved edges has {result.largest_conserved_component:,} nodes."
            )
            parts.append(markup.paragraph(f"{shares} {nodes}"))
        if "accuracy" in self.record:
            names = {"accuracy": "accuracy", "dpm": "DPM", "dpmp": "DPMP"}
            scores = (f"{shown} {self.record[name]:.3f}" for name, shown in names.items() if name in self.record)
            parts.append(markup.paragraph(f"Against the true pairs: {', '.join(scores)}."))
        if result.edges_by_layer:
            parts += [markup.heading("Edges by layer"), markup.table(*result._by_layer()[:2])]
        return answer, [
            *parts,
            *self._trust(),
            *self._evidence(),
            *self._pictures(),
            *self._advice(),
            self._least_certain(),
        ]


class LongMatchDrawings(MatchDrawings):
    """From the counts and the samples in the summary, without reading the pairs."""

    def figures(self) -> dict[str, Draw]:
        counts = self.record["digest"]["histogram"]
        middles = (np.arange(len(counts)) + 0.5) / len(counts)
        draw = partial(plots.histogram, values=middles, across="confidence", counted="pairs", most=1, counts=counts)
        return {"confidence": draw}

    def _doubtful_pairs(self) -> list[Any]:
        return list(self.record["digest"]["least_certain"][:_LEAST_CERTAIN])

    def _pictures(self) -> list[str]:
        counts = self.record["digest"]["histogram"]
        return [self._confidence_section(sum(counts[round(0.8 * len(counts)) :]))]
