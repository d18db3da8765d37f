"""A collection that is ready for queries under one metric."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ...core.notes import assumed
from ...core.options.general import Reading
from ...editing.labelled import Labelled, Vocabularies, labelled_graph
from ...editing.pricing import Pricing, labels_in
from ...editing.tabled import Schedule
from ...graphs.graph import Collection, Graph
from ...mining.catalogue import Catalogue, Contents
from ...mining.convex import ConvexSpace
from ...mining.edits import EditSpace
from ...mining.library import Library, Members
from ...mining.pairs import Space
from ...numerics.arrays import Ints
from ...problem.costs import STRUCTURAL
from ...reading.loading import load_graph
from .metrics import Metric

# Makes the space of a collection and a query, from the query as `Scope.asked` gives it. It can be sent to executors.
Joiner = Callable[[Any, list[str]], Space[Any]]


class Scope(ABC):
    """`graphs` are those that the caller gave, and None for an index. `notes` are about them."""

    def __init__(self, metric: Metric, reading: Reading, names: Sequence[str], graphs: Collection | None) -> None:
        self.metric, self.reading = metric, reading
        self.names, self.graphs = names, graphs
        self.notes: list[str] = []

    @staticmethod
    def of(graphs: Collection, metric: Metric, reading: Reading) -> "Scope":
        if not metric.is_edit:
            return ConvexScope(metric, reading, graphs.names, graphs, ConvexJoiner(graphs, metric))
        notes: list[str] = []
        metric.settle_labels(graphs)
        metric.note_reading(graphs, notes)
        catalogue = Catalogue.of(graphs, Contents(metric.editing.node_label, metric.editing.edge_label), notes)
        scope = LabelledScope(metric, reading, graphs, catalogue, Pricing(metric.editing, notes))
        scope.notes = notes
        return scope

    def query(self, given: Any) -> Graph:
        """The graph of that name, unless a file has it too; or else what it reads as."""
        from ...reading.files import member_named

        is_name = isinstance(given, str) and not os.path.exists(given)
        if is_name and (place := member_named(given, list(self.names))) is not None:
            return self.member(place)
        return load_graph(given, "the query", self.reading, self.metric.settings.master)

    @abstractmethod
    def member(self, place: int) -> Graph: ...

    @abstractmethod
    def asked(self, queries: Sequence[Graph | int], notes: list[str]) -> list[Any]:
        """These graphs, or the collection's own at these places, as the joiner takes them."""

    @property
    @abstractmethod
    def joiner(self) -> Joiner: ...

    @property
    def is_symmetric(self) -> bool:
        """Whether a distance is the same in both directions."""
        return True


def _with_query(library: Library, empty: EditSpace, asked: tuple[Labelled, Schedule | None], _: list[str]) -> EditSpace:
    return replace(empty, members=Members(library, asked[0]), schedule=asked[1])


class LabelledScope(Scope):
    def __init__(
        self, metric: Metric, reading: Reading, graphs: Collection | None, catalogue: Catalogue, pricing: Pricing
    ) -> None:
        super().__init__(metric, reading, catalogue.names, graphs)
        self.catalogue, self._pricing = catalogue, pricing
        self._is_directed = bool(catalogue.directed.any())

    def member(self, place: int) -> Graph:
        return self.catalogue.graph(place) if self.graphs is None else self.graphs[place]

    def node_names(self, place: int, nodes: Ints) -> list[Any]:
        if self.graphs is not None:
            return [self.graphs[place].names[node] for node in nodes.tolist()]
        return self.catalogue.columns[""].at(nodes + self.catalogue.library.node_starts[place])

    def vocabularies(self, notes: list[str]) -> Vocabularies:
        """Copies, which the labels of queries may join."""
        of_nodes, of_edges = self.catalogue.vocabularies
        return of_nodes.extended(notes), of_edges.extended(notes)

    def labelled(self, query: Graph | int, numbers: Vocabularies, notes: list[str]) -> Labelled:
        if isinstance(query, int):
            return self.catalogue.library.member(query, self._is_directed)
        self.metric.note_reading([query], notes)
        if query.directed != self._is_directed:
            plain = query.source if self._is_directed else "the collection"
            notes.append(assumed("mixed_direction", f"some graphs are directed, so each edge of {plain} is two arcs"))
        return labelled_graph(query, self.metric.editing, numbers, query.directed or self._is_directed)

    def asked(self, queries: Sequence[Graph | int], notes: list[str]) -> list[Any]:
        numbers = self.vocabularies(notes)
        own = [self.labelled(query, numbers, notes) for query in queries]
        if not self.metric.editing.depends_on_labels:
            return [(query, None) for query in own]
        of_nodes, of_edges = (np.arange(1, len(known) + 1) for known in self.catalogue.vocabularies)
        return [(query, self._pricing.between(labels_in([query]), (of_nodes, of_edges), numbers)) for query in own]

    @property
    def joiner(self) -> Joiner:
        metric, catalogue = self.metric, self.catalogue
        empty = EditSpace({}, metric.each_pair, self._pricing.costs, metric.search, catalogue.label_counts)
        return partial(_with_query, catalogue.library, empty)

    @property
    def is_symmetric(self) -> bool:
        costs = self._pricing.costs
        is_even = (costs.node_insert, costs.edge_insert) == (costs.node_delete, costs.edge_delete)
        return is_even and all(rule.is_symmetric for rule in self._pricing.rules.values())


class ConvexJoiner:
    """Colours, layers and features that are text are numbered jointly, so with those each query prepares all anew."""

    def __init__(self, graphs: Sequence[Graph], metric: Metric) -> None:
        self.graphs, self.metric = graphs, replace(metric, settings=metric.each_pair)

    @cached_property
    def _alone(self) -> tuple[Any, list[str]]:
        notes: list[str] = []
        return self.metric.space(self.graphs, notes), notes

    def __call__(self, query: Graph | int, notes: list[str]) -> Space[Any]:
        options, last = self.metric.options, len(self.graphs)
        if isinstance(query, int):
            space, own = self._alone
            notes += own
            return replace(space, members={**space.members, last: space.members[query]})
        is_separate = options.kind_of_support == "all" and query.layers is self.graphs[0].layers is None
        is_separate &= options.features is None or (
            isinstance(options.features, str) and options.features in STRUCTURAL
        )
        if not is_separate or "_alone" not in vars(self):
            return self.metric.space([*self.graphs, query], notes)
        space, single = self._alone[0], self.metric.space([query], notes)
        assert isinstance(single, ConvexSpace)
        return replace(
            single, members={**space.members, last: single.members[0]}, sizes=np.maximum(space.sizes, single.sizes)
        )

    def prepared(self) -> "ConvexJoiner":
        """For more than one query."""
        assert self._alone
        return self


class ConvexScope(Scope):
    def __init__(
        self, metric: Metric, reading: Reading, names: Sequence[str], graphs: Collection | None, joiner: ConvexJoiner
    ) -> None:
        super().__init__(metric, reading, names, graphs)
        self._joiner = joiner

    def member(self, place: int) -> Graph:
        return self._joiner.graphs[place]

    def asked(self, queries: Sequence[Graph | int], notes: list[str]) -> list[Any]:
        if len(queries) > 1:
            self.metric.require_names()
            self._joiner.prepared()
        return list(queries)

    @property
    def joiner(self) -> Joiner:
        return partial(_under, self._joiner, self.metric.each_pair)


def _under(joiner: ConvexJoiner, settings: Any, query: Any, notes: list[str]) -> Space[Any]:
    """An index's joiner outlives the limits of one call."""
    return replace(joiner(query, notes), settings=settings)
