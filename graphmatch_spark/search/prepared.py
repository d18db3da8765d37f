"""Choosing the metric of a collection from a call's options, and preparing the collection for queries under it.

A search takes three steps, whether the collection came as graphs or from an index. `for_queries` chooses the labels
that count between the queries and the collection, `prepare_queries` converts the queries, and the `joiner` makes a
`MetricSpace` of the collection and one query.
"""

import os
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from ..ged.cost_model import CostModel, Pricing, labels_in
from ..ged.labelled import (
    LabelledGraph,
    Vocabularies,
    labelled_graph,
    labelled_graphs,
    vocabularies_for,
    with_labels_of,
)
from ..graph.graph import WEIGHT, Collection, Graph, notes_on_weights, shared_notes
from ..io.loading import load_graph
from ..numerics import Ints
from ..relaxation.engines.starting import require_engine
from ..relaxation.problem.costs import STRUCTURAL
from ..relaxation.problem.definition import padded_colour_sizes, prepare_graphs
from ..relaxation.problem.labels_and_layers import weights_of_present_layers, with_label_defaults
from ..runtime.errors import InputError
from ..runtime.notes import Note, as_note, counted, without
from ..runtime.options import DistanceOptions, EditOptions, LabelOptions, MatchOptions, ReadOptions, Settings
from ..runtime.storage.reading_version import KEY
from .catalogue import Catalogue, CatalogueContents
from .convex_filter import Profiles
from .convex_space import ConvexSpace
from .edit_space import EditSpace
from .graph_batch import BatchAndQuery, GraphBatch
from .metric_space import MetricSpace

# The positions of the graphs that distances are from, and of those that they are to.
RowsAndColumns = tuple[slice, slice]
_ALL = slice(None), slice(None)
LABEL_OPTIONS = "node_label", "edge_label"
_OF_EVERY_METRIC = (*LABEL_OPTIONS, "molecules", "metric")

# Joins a prepared query to a collection, in one space whose last member is the query. It adds to a list of notes, and
# can be sent to Spark's executors.
Joiner = Callable[[Any, list[str]], MetricSpace[Any]]


@dataclass
class Metric:
    """The options that define a distance on a collection: convex, edit or mces.

    options: the definition of the convex distance.
    editing: the name of the metric, and the definition of an edit distance.
    search, settings: the effort and the limits for each pair.
    notes: what `settled` had to say about the labels that it chose.
    """

    options: DistanceOptions
    editing: EditOptions
    search: MatchOptions
    settings: Settings
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Metric":
        """Build the metric from a call's arguments by name. Options that it would ignore are refused."""
        metric = cls(DistanceOptions.of(given), EditOptions.of(given), MatchOptions.of(given), Settings.of(given))
        if foreign := [name for name in metric._foreign_options(given) if name not in _OF_EVERY_METRIC]:
            advice = "" if metric.is_edit else ": give the metric edit"
            raise InputError(f"the metric {metric.editing.metric} takes no {', '.join(foreign)}{advice}")
        if metric.is_edit:
            metric.settings.tol = 0.0
            metric.settings.refuse_gpu(f"the metric {metric.editing.metric}")
        require_engine(metric.settings)
        return metric

    def _foreign_options(self, given: Mapping[str, Any]) -> list[str]:
        """Return the options that were set although they belong to another metric."""
        if not self.is_edit:
            return self.editing.changed() + self.search.changed()
        names = replace(self.options, lam=self.options.lam or None).changed()
        if given.get("layers"):
            names.append("layers")
        names += [name for name in self.settings.changed() if name in ("tol", "max_iter")]
        if self.editing.metric == "mces" and self.editing.costs:
            names.append("costs")
        return names

    @property
    def is_edit(self) -> bool:
        """Whether it is an edit distance. The metric mces is one too, with costs of its own."""
        return self.editing.metric != "convex"

    def require_names(self) -> None:
        """Refuse features or labels that are arrays, which could not follow the graphs when those change."""
        if not all(value is None or isinstance(value, str) for value in (self.options.features, self.options.labels)):
            raise InputError("here features and labels must be names, so that they follow the graphs")

    def summary(self) -> dict[str, Any]:
        """Return the options that this metric reads, for result.json."""
        version = {KEY: self.settings.reading_version}
        if not self.is_edit:
            return self.options.summary() | self.settings.summary() | version
        search = {"effort": self.search.effort, "random_seed": self.search.random_seed}
        settings = {name: self.settings.summary()[name] for name in ("time_limit", "engine", "threads")}
        return self.editing.summary() | search | settings | version

    def without_last(self, graphs: Sequence[Graph]) -> "Metric":
        """Return the metric for these graphs, when its features and labels were given for one graph more."""

        def shortened(given: Any) -> Any:
            return given if given is None or isinstance(given, str) else given[:-1]

        features, labels = shortened(self.options.features), shortened(self.options.labels)
        weights = weights_of_present_layers(graphs, self.options.layer_weights)
        return replace(self, options=replace(self.options, features=features, labels=labels, layer_weights=weights))

    def settled(self, *sides: Sequence[Graph]) -> "Metric":
        """Return the metric with its labels and λ chosen for these graphs, which `space` requires.

        Declared labels count only if each of the `sides` has some.
        """
        notes: list[str] = []
        if not self.is_edit:
            options = with_label_defaults(self.options, sides, notes)
            return replace(self, options=options, notes=tuple(notes))
        editing = with_labels_of(sides, self.editing, notes, self.settings.reading_version > 1)
        return replace(self, editing=editing, notes=tuple(notes))

    @property
    def labelling(self) -> LabelOptions:
        """The table that holds this metric's node label and edge label."""
        return self.editing if self.is_edit else self.options

    @property
    def pair_settings(self) -> Settings:
        """The settings for a single pair, which runs locally and neither saves nor reports anything."""
        return replace(self.settings, engine="local", checkpoint=None, resume=False, progress=None)

    def space(
        self, graphs: Sequence[Graph], notes: list[str], padded_as: slice = slice(None), sides: RowsAndColumns = _ALL
    ) -> MetricSpace[Any]:
        """Prepare the graphs under a settled metric.

        The convex metric pads all of them to hold those in the slice `padded_as`. An edit distance tabulates its costs
        only between the labels of the two `sides`.
        """
        notes += [*shared_notes(graphs), *self.notes]
        if not self.is_edit:
            return _convex_space(graphs, self.options, self.pair_settings, notes, padded_as)
        numbers, pricing = vocabularies_for(graphs, self.editing, notes), Pricing(self.editing, notes)
        members = labelled_graphs(graphs, self.editing, numbers)
        cost_model = pricing.cost_model(members[sides[0]], members[sides[1]], numbers)
        labels = max(len(numbers[0]), 1), max(len(numbers[1]), 1)
        return EditSpace(dict(enumerate(members)), self.pair_settings, pricing.costs, self.search, labels, cost_model)


def _convex_space(
    graphs: Sequence[Graph], options: DistanceOptions, settings: Settings, notes: list[str], padded_as: slice
) -> ConvexSpace:
    """Prepare the graphs for the convex distance, and note how they were padded."""
    if options.kind_of_support in ("pairs", "auto"):
        raise InputError(
            "explicit or found pairs belong to two graphs; a collection takes the support all, degree, wl:K or labels"
        )
    notes += notes_on_weights(graphs)
    members = prepare_graphs(graphs, options, notes)
    sizes = padded_colour_sizes(members[padded_as], len(padded_colour_sizes(members)))
    if any(len(graph) < sizes.sum() for graph in graphs):
        notes.append(Note("padded", f"every graph was padded to {counted(sizes.sum(), 'node')}"))
    if directed := Counter(graph.directed for graph in graphs)[True]:
        text = f"{directed} of the graphs are directed, so their distances are the mean of the two directions"
        notes.append(Note("mean_of_directions", text))
    return ConvexSpace(dict(enumerate(members)), settings, sizes, options.p, options.lam)


def contents_for(asked: Metric, settled: Metric) -> CatalogueContents:
    """Return what a catalogue must keep for a metric, from its options as they were asked for and as settled."""
    node_label, edge_label = settled.labelling.node_label or None, settled.labelling.edge_label or None
    if settled.is_edit:
        are_weights = edge_label == WEIGHT and not asked.editing.edge_label
        return CatalogueContents(node_label, edge_label, ("",), labels_are_weights=are_weights)
    options = settled.options
    names = (name for name in (options.features, node_label) if name and name not in STRUCTURAL)
    return CatalogueContents(options.labels, edge_label, ("", *dict.fromkeys(names)), has_weights=True)


def _settled_between(metric: Metric, queries: Sequence[Graph], graphs: Sequence[Graph]) -> Metric:
    """Settle the metric between the queries and the graphs, or among the graphs alone if there are no queries."""
    return metric.settled(queries, graphs) if queries else metric.settled(graphs)


class PreparedCollection(ABC):
    """A collection that is ready for queries.

    metric, reading: the options of the distance, and those by which queries are read.
    names: the name of each graph.
    graphs: the graphs that the caller gave, or None for an index.
    notes: what there is to say about the graphs, which every search repeats.
    """

    def __init__(self, metric: Metric, reading: ReadOptions, names: Sequence[str], graphs: Collection | None) -> None:
        self.metric, self.reading = metric, reading
        self.names, self.graphs = names, graphs
        self.notes: list[str] = []

    @staticmethod
    def of(graphs: Collection, metric: Metric, reading: ReadOptions) -> "PreparedCollection":
        """Prepare graphs that were given for one call."""
        if not metric.is_edit:
            return ConvexCollection(metric, reading, graphs.names, graphs, ConvexJoiner(graphs, metric))
        notes, settled = shared_notes(graphs), metric.settled(graphs)
        catalogue = Catalogue.of(graphs, contents_for(metric, settled)._replace(attributes=()), notes)
        prepared = LabelledCollection(metric, reading, graphs, catalogue, Pricing(metric.editing, notes))
        prepared.notes = [*notes, *settled.notes]
        return prepared

    @property
    @abstractmethod
    def unreadable(self) -> list[int]:
        """The positions of the records that could not be read."""

    @abstractmethod
    def for_queries(self, queries: Sequence[Graph]) -> Self:
        """Return a copy with the labels that count between these queries and the collection, or within it if none."""

    def read_query(self, given: Any) -> Graph:
        """Return the collection's graph of that name, unless a file has the name too. Read anything else as a graph."""
        from ..io.files import member_named

        is_name = isinstance(given, str) and not os.path.exists(given)
        if is_name and (position := member_named(given, list(self.names))) is not None:
            if position in self.unreadable:
                raise InputError(f"{given!r} could not be read, so it cannot be the query")
            return self.member(position)
        return load_graph(given, "the query", self.reading, self.metric.settings.master)

    @abstractmethod
    def member(self, position: int) -> Graph:
        """Return the graph at this position."""

    @abstractmethod
    def prepare_queries(self, queries: Sequence[Graph | int], notes: list[str]) -> list[Any]:
        """Convert queries for the joiner. Each is a graph, or the position of one of the collection's own."""

    @property
    @abstractmethod
    def joiner(self) -> Joiner:
        """The function that makes the space for a search from one prepared query."""

    @property
    def is_symmetric(self) -> bool:
        """Whether a distance is the same in both directions."""
        return True


def _join_labelled(
    library: GraphBatch, empty: EditSpace, query: tuple[LabelledGraph, CostModel | None], _: list[str]
) -> EditSpace:
    """Return the space of the graphs and a query, which comes with the costs for its labels."""
    return replace(empty, members=BatchAndQuery(library, query[0]), cost_model=query[1])


class LabelledCollection(PreparedCollection):
    """A collection in a catalogue's flat arrays, for an edit distance or a search for a pattern."""

    def __init__(
        self, metric: Metric, reading: ReadOptions, graphs: Collection | None, catalogue: Catalogue, pricing: Pricing
    ) -> None:
        super().__init__(metric, reading, catalogue.names, graphs)
        self.catalogue, self._pricing = catalogue, pricing
        self._is_directed = bool(catalogue.directed.any())

    @property
    def unreadable(self) -> list[int]:
        return self.catalogue.unreadable

    def for_queries(self, queries: Sequence[Graph]) -> Self:
        prepared, stored = copy(self), self.catalogue.contents
        prepared.metric = _settled_between(self.metric, queries, [self.catalogue.outline])
        contents = contents_for(self.metric, prepared.metric)._replace(attributes=stored.attributes)
        if (contents.node_label, contents.edge_label) != (stored.node_label, stored.edge_label):
            prepared.catalogue = self.catalogue.relabelled(contents)
        prepared._pricing = self._pricing.under(prepared.metric.editing)
        prepared.notes = [*self.notes, *shared_notes(queries), *prepared.metric.notes]
        return prepared

    def member(self, position: int) -> Graph:
        return self.catalogue.graph(position) if self.graphs is None else self.graphs[position]

    def node_names(self, position: int, nodes: Ints) -> list[Any]:
        """Return the ids of some nodes of the graph at this position."""
        if self.graphs is not None:
            return [self.graphs[position].names[node] for node in nodes.tolist()]
        return self.catalogue.columns[""].at(nodes + self.catalogue.library.node_starts[position])

    def vocabularies(self, notes: list[str]) -> Vocabularies:
        """Return copies of the collection's vocabularies, to which the labels of queries may be added."""
        of_nodes, of_edges = self.catalogue.vocabularies
        return of_nodes.extended(notes), of_edges.extended(notes)

    def labelled(self, query: Graph | int, numbers: Vocabularies) -> LabelledGraph:
        """Return a query with its labels as numbers, directed if it or any graph of the collection is."""
        if isinstance(query, int):
            return self.catalogue.library.member(query, self._is_directed)
        return labelled_graph(query, self.metric.editing, numbers, query.directed or self._is_directed)

    def prepare_queries(self, queries: Sequence[Graph | int], notes: list[str]) -> list[Any]:
        numbers = self.vocabularies(notes)
        labelled = [self.labelled(query, numbers) for query in queries]
        if self._pricing.is_flat(numbers):
            return [(query, None) for query in labelled]
        of_nodes, of_edges = (np.arange(1, len(known) + 1) for known in self.catalogue.vocabularies)
        return [(query, self._pricing.between(labels_in([query]), (of_nodes, of_edges), numbers)) for query in labelled]

    @property
    def joiner(self) -> Joiner:
        metric, catalogue = self.metric, self.catalogue
        empty = EditSpace({}, metric.pair_settings, self._pricing.costs, metric.search, catalogue.label_counts)
        return partial(_join_labelled, catalogue.library, empty)

    @property
    def is_symmetric(self) -> bool:
        return self._pricing.is_symmetric


class ConvexJoiner:
    """Joins a query to a collection under the convex distance.

    The collection is prepared once. Labels, layers and features that are text are numbered over all the graphs
    together, so a query is prepared beside a few graphs that have them all. With a label that is new, or with a support
    by colours, it prepares the whole collection again.
    """

    def __init__(self, graphs: Sequence[Graph], metric: Metric) -> None:
        self.graphs, self.metric = graphs, replace(metric, settings=metric.pair_settings)
        self._settled: dict[tuple[Any, Any], ConvexJoiner] = {}

    @cached_property
    def _alone(self) -> tuple[Any, list[str]]:
        """The space of the collection without a query, and its notes."""
        notes: list[str] = []
        space: Any = self.metric.space(self.graphs, notes)
        return replace(space, profiles=Profiles.of(space.listed())), notes

    @cached_property
    def _examples(self) -> list[int]:
        """The positions of a largest graph, and of the first graph that has each feature and each layer."""
        space = self._alone[0]
        has_layers = [
            np.diff(member.arcs[0].starts).reshape(-1, member.layers).any(axis=0) for member in space.listed()
        ]
        has_each = np.hstack((has_layers, space.profiles.sums != 0))
        return sorted({int(np.diff(space.profiles.starts).argmax()), *has_each.argmax(axis=0).tolist()})

    def _beside_examples(self, query: Graph, notes: list[str]) -> MetricSpace[Any] | None:
        """Join the query to the prepared collection, or return None if it changes how those graphs are prepared."""
        options = self.metric.options
        if options.kind_of_support != "all" or not isinstance(options.features, str | None):
            return None
        (space, space_notes), few_notes = self._alone, list[str]()
        few: Any = self.metric.space([*(self.graphs[k] for k in self._examples), query], few_notes)
        for now, position in zip(few.listed(), self._examples, strict=False):
            before = space.members[position]
            if not all(map(np.array_equal, (*now.arcs[0], now.features), (*before.arcs[0], before.features))):
                return None
        # The notes on the examples would count too few graphs.
        said = without("padded", space_notes)
        codes = {as_note(note).code for note in said}
        notes += [*said, *shared_notes([query]), *(note for note in few_notes if as_note(note).code not in codes)]
        return replace(few, members={**space.members, len(self.graphs): few.listed()[-1]}, profiles=space.profiles)

    def __call__(self, query: Graph | int, notes: list[str]) -> MetricSpace[Any]:
        """Return the space of the collection and a query, which is a graph or the position of one of its own."""
        last = len(self.graphs)
        if isinstance(query, int):
            space, space_notes = self._alone
            notes += space_notes
            return replace(space, members={**space.members, last: space.members[query]})
        joined = self._beside_examples(query, notes) if "_alone" in vars(self) else None
        return joined or self.metric.space([*self.graphs, query], notes)

    def under(self, settled: Metric) -> "ConvexJoiner":
        """Return the joiner of a settled metric. It is kept, with what it prepared, for the next search."""
        key = settled.options.node_label, settled.options.edge_label
        if key not in self._settled:
            self._settled[key] = ConvexJoiner(self.graphs, replace(settled, notes=()))
        return self._settled[key]

    def prepare(self) -> None:
        """Prepare the collection now, which pays when there will be more than one query."""
        _ = self._alone


class ConvexCollection(PreparedCollection):
    """A collection under the convex distance."""

    def __init__(
        self,
        metric: Metric,
        reading: ReadOptions,
        names: Sequence[str],
        graphs: Collection | None,
        joiner: ConvexJoiner,
    ) -> None:
        super().__init__(metric, reading, names, graphs)
        self._joiner = joiner

    @property
    def unreadable(self) -> list[int]:
        return Collection(self._joiner.graphs)._unreadable

    def for_queries(self, queries: Sequence[Graph]) -> Self:
        prepared = copy(self)
        prepared.metric = _settled_between(self.metric, queries, self._joiner.graphs)
        prepared._joiner, prepared.notes = self._joiner.under(prepared.metric), [*self.notes, *prepared.metric.notes]
        if self.graphs is None:
            prepared._joiner.prepare()
        return prepared

    def member(self, position: int) -> Graph:
        return self._joiner.graphs[position]

    def prepare_queries(self, queries: Sequence[Graph | int], notes: list[str]) -> list[Any]:
        if len(queries) > 1:
            self.metric.require_names()
            self._joiner.prepare()
        return list(queries)

    @property
    def joiner(self) -> Joiner:
        return partial(_join_with_settings, self._joiner, self.metric.pair_settings)


def _join_with_settings(joiner: ConvexJoiner, settings: Any, query: Any, notes: list[str]) -> MetricSpace[Any]:
    """Join a query under the limits of this call, since an index keeps its joiner from call to call."""
    return replace(joiner(query, notes), settings=settings)
