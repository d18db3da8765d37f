"""From the options of `pairwise`, `nearest` and the transformer to a collection under its metric."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ...core.errors import InputError
from ...core.notes import Note, without
from ...core.options.general import Editing, Options, Search, Settings
from ...graphs.graph import Graph, notes_on_weights, shared_notes
from ...mining.convex import ConvexSpace
from ...mining.pairs import Space
from ...problem.layers import weights_of_own_layers
from ...problem.problem import class_sizes, prepare


@dataclass
class Metric:
    options: Options
    editing: Editing
    search: Search
    settings: Settings

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Metric":
        metric = cls(Options.of(given), Editing.of(given), Search.of(given), Settings.of(given))
        if metric.is_edit:
            metric.settings.tol = 0.0
            others = metric.options.changed() + [name for name in ("weight", "weighted", "layers") if given.get(name)]
            others += [name for name in Settings.of(given).changed() if name in ("tol", "max_iter")]
        else:
            others = metric.editing.changed() + metric.search.changed()
        if others:
            advice = "" if metric.is_edit else ": give the metric edit"
            raise InputError(f"the metric {metric.editing.metric} takes no {', '.join(others)}{advice}")
        return metric

    @property
    def is_edit(self) -> bool:
        return self.editing.metric == "edit"

    def require_names(self) -> None:
        if not all(value is None or isinstance(value, str) for value in (self.options.features, self.options.labels)):
            raise InputError("here features and labels must be names, so that they follow the graphs")

    def summary(self) -> dict[str, Any]:
        if not self.is_edit:
            return self.options.summary() | self.settings.summary()
        search = {"effort": self.search.effort, "random_seed": self.search.random_seed}
        settings = self.settings.summary()
        return self.editing.summary() | search | {name: settings[name] for name in ("time_limit", "engine", "threads")}

    def without_last(self, graphs: Sequence[Graph]) -> "Metric":
        """For these graphs, if the options were for one more."""

        def shortened(given: Any) -> Any:
            return given if given is None or isinstance(given, str) else given[:-1]

        own = self.options
        weights = weights_of_own_layers(graphs, own.layer_weights)
        options = replace(own, features=shortened(own.features), labels=shortened(own.labels), layer_weights=weights)
        return replace(self, options=options)

    def space(self, graphs: Sequence[Graph], notes: list[str], padded_as: slice = slice(None)) -> Space[Any]:
        each_pair = replace(self.settings, engine="local", checkpoint=None, resume=False, progress=None)
        if not self.is_edit:
            notes += shared_notes(graphs)
            return _convex_space(graphs, self.options, each_pair, notes, padded_as)
        from ...editing.labelled import labelled_graphs
        from ...mining.edits import EditSpace

        notes += without("weights_ignored", shared_notes(graphs))
        members = dict(enumerate(labelled_graphs(graphs, self.editing, notes)))
        return EditSpace(members, each_pair, self.editing.prices, self.search)


def _convex_space(
    graphs: Sequence[Graph], options: Options, settings: Settings, notes: list[str], padded_as: slice
) -> ConvexSpace:
    if options.kind_of_support in ("pairs", "auto"):
        raise InputError(
            "explicit or found pairs belong to two graphs; a collection takes the support all, degree, wl:K or labels"
        )
    notes += notes_on_weights(graphs)
    members = prepare(graphs, options, notes)
    sizes = class_sizes(members[padded_as], len(class_sizes(members)))
    if any(len(graph) < sizes.sum() for graph in graphs):
        notes.append(Note("padded", f"every graph was padded to {sizes.sum():,} nodes"))
    if directed := Counter(graph.directed for graph in graphs)[True]:
        notes.append(
            Note(
                "mean_of_directions",
                f"{directed} of the graphs are directed, so their distances are the mean of the two directions",
            )
        )
    return ConvexSpace(dict(enumerate(members)), settings, sizes, options.p, options.lam)
