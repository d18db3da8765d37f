"""The result of `match`."""

import os
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...core.deferred import Deferring
from ...core.options.checks import whole_option
from ...core.status import Status
from ...core.storage.folder import Folder
from ...matching.assessment.edges import EdgeCounts, edge_sets
from ...matching.assessment.scores import soft_scores, true_positions
from ...numerics.arrays import Ints
from ...results.csv_files import csv_cell, name_cells, write_columns, write_csv
from ...results.folder import publishing
from ...solver.soft import SoftMatching
from ..distance.result import DistanceResult, distance_record, save_history
from ..distance.soft import save_soft


@dataclass(frozen=True, eq=False)
class MatchResult(Deferring):
    """lower_bound ≤ the least cost of any allowed matching ≤ cost. With lam=0 that is the chemical distance.

    pairs: node of a → node of b. Nodes without a real partner are left out.
    confidence: node of a → a score from 0 to 1 for its pair.
    alternatives: node of a → its next best partners with their scores, best first.
    classes_a, classes_b: groups of nodes that colour refinement cannot tell apart.
    relaxation: the convex relaxation over all allowed pairs. The sparse strategy does not solve it, and has only the
        bounds that need no solving: the matching's cost above, and the difference of the total weights below.
    strategy: "dense" or "sparse", whichever was used.
    overruled_hints: the hinted pairs that are not among `pairs`.
    edges_by_layer: layer → (conserved, only_in_a, only_in_b), which add up to the three counts. None without layers.
    """

    cost: float
    lower_bound: float
    proved_optimal: bool
    edges_conserved: int
    edges_only_in_a: int
    edges_only_in_b: int
    status: Status
    seconds: float
    pairs: dict[Hashable, Hashable] = field(repr=False)
    confidence: dict[Hashable, float] = field(repr=False)
    alternatives: dict[Hashable, list[tuple[Hashable, float]]] = field(repr=False)
    classes_a: list[list[Hashable]] = field(repr=False)
    classes_b: list[list[Hashable]] = field(repr=False)
    notes: list[str] = field(repr=False)
    relaxation: DistanceResult = field(repr=False)
    _soft: SoftMatching = field(repr=False)
    _rounded: Ints = field(repr=False)
    _partners: Ints = field(repr=False)
    strategy: str = "dense"
    overruled_hints: tuple[tuple[Hashable, Hashable], ...] = field(default=(), repr=False)
    _questions: Ints | None = field(default=None, repr=False)
    edges_by_layer: dict[Hashable, EdgeCounts] | None = field(default=None, repr=False)

    @property
    def edge_correctness(self) -> float:
        """The share of edges conserved, of the graph that has fewer."""
        most = self.edges_conserved + min(self.edges_only_in_a, self.edges_only_in_b)
        return self.edges_conserved / most if most else 1.0

    def ask_next(self, count: int = 10) -> list[Hashable]:
        """The nodes of a whose true partners would help most to know, best first. Give the answers as seeds."""
        count, names = whole_option("count", count, 0), self.relaxation.nodes_a
        if self._questions is None:  # pickled by a release that did not rank them
            return sorted(self.confidence, key=self.confidence.__getitem__)[:count]
        return [names[node] for node in self._questions[:count].tolist()]

    def soft_matching(self) -> sp.csr_array:
        """The matrix that was rounded: real nodes of a by real nodes of b, in input order."""
        return self._soft.on_nodes()

    def score(self, truth: Any) -> dict[str, float]:
        """Against the true pairs (a dict, list or file): accuracy, edge_correctness, and the paper's dpm and dpmp."""
        return scores_of(self, true_positions(truth, *self.relaxation._graphs, []))

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write result.json, matching.csv and the other files that `--out` writes."""
        save_match(self, folder, {})


def scores_of(result: MatchResult, truth: tuple[Ints, Ints]) -> dict[str, float]:
    return {
        "accuracy": float(np.mean(result._partners[truth[0]] == truth[1])),
        "edge_correctness": result.edge_correctness,
        **soft_scores(result._soft, result._rounded, *truth),
    }


def match_record(result: MatchResult) -> dict[str, Any]:
    """`distance` and `gap` stay the relaxation's."""
    names = ("cost", "lower_bound", "proved_optimal", "edges_conserved", "edges_only_in_a", "edges_only_in_b",
             "edge_correctness", "status", "seconds")  # fmt: skip
    by_layer = {str(name): counts._asdict() for name, counts in (result.edges_by_layer or {}).items()}
    return {
        **distance_record(result.relaxation),
        "kind": "match",
        **{name: getattr(result, name) for name in names},
        "relaxation_lower_bound": result.relaxation.lower_bound,
        **({"edges_by_layer": by_layer} if by_layer else {}),
        "matched": len(result.pairs),
        "strategy": result.strategy,
        "ask_next": [str(node) for node in result.ask_next()],
        "overruled_hints": [[str(u), str(v)] for u, v in result.overruled_hints],
        "nodes_in_classes": sum(map(len, result.classes_a)),
    }


def save_match(result: MatchResult, location: Any, scores: dict[str, float]) -> None:
    record = match_record(result) | scores
    with publishing(Folder.at(location), record) as folder:
        _save_pairs(result, folder)
        save_history(result.relaxation, folder)
        record["soft_matching"] = save_soft(result._soft, result.relaxation._graphs, folder, always=False)


def _save_pairs(result: MatchResult, folder: Folder) -> None:
    graphs, partners = result.relaxation._graphs, result._partners
    cells_a, cells_b = (name_cells(graph.names, len(partners)) for graph in graphs)
    places_a, places_b = ({name: k for k, name in enumerate(graph.names)} for graph in graphs)

    def write_scores(name: str, rows: list[tuple[Hashable, Hashable, float]]) -> None:
        tails, heads = (
            np.array([places[row[k]] for row in rows], np.int64) for k, places in enumerate((places_a, places_b))
        )
        columns = cells_a.take(tails), cells_b.take(heads), np.array([row[2] for row in rows], float)
        write_columns(folder, name, ("node_a", "node_b", "confidence"), [columns])

    write_scores("matching.csv", [(u, v, result.confidence[u]) for u, v in result.pairs.items()])
    write_scores(
        "alternatives.csv", [(u, v, score) for u, choices in result.alternatives.items() for v, score in choices]
    )
    members = (
        (side, number, str(node))
        for side, classes in (("a", result.classes_a), ("b", result.classes_b))
        for number, nodes in enumerate(classes, 1)
        for node in nodes
    )
    write_csv(folder, "classes.csv", ("graph", "class", "node"), members)
    is_layered = graphs[0].layers is not None
    edges = (
        (
            cells_a.take(found.row),
            cells_a.take(found.col),
            cells_b.take(partners[found.row]),
            cells_b.take(partners[found.col]),
            kind,
            *[csv_cell(str(layer))] * is_layered,
        )
        for layer, sets in edge_sets(*graphs, partners)
        for kind, found in zip(EdgeCounts._fields, sets, strict=True)
    )
    titles = "source_a", "target_a", "source_b", "target_b", "kind", *["layer"] * is_layered
    write_columns(folder, "edges.csv", titles, edges)
