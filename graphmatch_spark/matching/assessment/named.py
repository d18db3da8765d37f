"""A matching in the graphs' own names, as a result shows it."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...graphs.graph import Graph
from ...numerics.arrays import Floats, Ints
from .advice import worth_asking
from .confidence import Certainty, shared_classes
from .edges import EdgeCounts, count_edges


@dataclass
class NamedMatching:
    """The arrays are over the padded nodes. `class_of` has those of colour refinement for each graph."""

    graphs: tuple[Graph, Graph]
    partners: Ints
    certainty: Certainty
    class_of: list[Ints]
    seeds: tuple[Ints, Ints] | None

    @cached_property
    def _paired(self) -> Ints:
        return np.flatnonzero(self.partners[: len(self.graphs[0])] < len(self.graphs[1]))

    def _names(self, side: int, nodes: Ints) -> list[Hashable]:
        names = self.graphs[side].names
        return [names[node] for node in nodes.tolist()]

    def pairs(self) -> dict[Hashable, Hashable]:
        return dict(zip(self._names(0, self._paired), self._names(1, self.partners[self._paired]), strict=True))

    def by_node(self, scores: Floats) -> dict[Hashable, float]:
        """For the paired nodes of a."""
        return dict(zip(self._names(0, self._paired), scores[self._paired].tolist(), strict=True))

    def alternatives(self) -> dict[Hashable, list[tuple[Hashable, float]]]:
        _, others, scores = self.certainty
        listed: dict[Hashable, list[tuple[Hashable, float]]] = {name: [] for name in self.graphs[0].names}
        at = np.nonzero(others[: len(self.graphs[0])] >= 0)
        for node, other, score in zip(
            self._names(0, at[0]), self._names(1, others[at]), scores[at].tolist(), strict=True
        ):
            listed[node].append((other, score))
        return listed

    def classes(self, side: int) -> list[list[Hashable]]:
        return [self._names(side, nodes) for nodes in shared_classes(self.class_of[side][: len(self.graphs[side])])]

    def questions(self) -> Ints:
        a = self.graphs[0]
        confidence = np.full(len(a), np.nan)
        confidence[self._paired] = self.certainty.confidence[self._paired]
        matrices = (a.layers or {None: a.matrix}).values()
        degrees = np.sum([np.diff(own.indptr) + np.bincount(own.indices, minlength=len(a)) for own in matrices], 0) / 2
        seeded = np.zeros(0, np.int64) if self.seeds is None else self.seeds[0]
        return worth_asking(confidence, degrees, self.class_of[0][: len(a)], seeded)

    @cached_property
    def edges_by_layer(self) -> dict[Hashable, EdgeCounts]:
        return count_edges(*self.graphs, self.partners)

    @property
    def edges(self) -> EdgeCounts:
        return EdgeCounts(*(sum(counts[kind] for counts in self.edges_by_layer.values()) for kind in range(3)))
