"""From the caller's evidence to arrays by the nodes' positions, for graphs in this process."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...core.notes import assumed
from ...core.options.general import Evidence, Options
from ...graphs.features import STRUCTURAL, structural_features
from ...graphs.graph import Graph
from ...graphs.naming import as_text
from ...problem.costs import are_categories, as_numbers, explicit_costs
from ...problem.nodes import node_values, numbered
from ...reading.scores import read_scores
from .clues import Given
from .text import Spelling, spelled

# As the text's attribute, this means the nodes' own names.
OWN_NAMES = "id"


def _as_string(value: Any) -> str:
    if isinstance(value, list | tuple | np.ndarray):
        return " ".join(map(_as_string, value))
    return value.decode(errors="replace") if isinstance(value, bytes) else as_text(value)


def _texts(given: Any, graphs: tuple[Graph, Graph], notes: list[str]) -> tuple[Spelling, Spelling]:
    values: list[Sequence[Any]]
    if isinstance(given, str) and given == OWN_NAMES and not all(given in graph.attributes for graph in graphs):
        values = [graph.names for graph in graphs]
    else:
        values = node_values(given, graphs, "text", notes)
    of_a, of_b = (spelled([text if type(text) is str else _as_string(text) for text in own]) for own in values)
    return of_a, of_b


def _features(given: Any, graphs: tuple[Graph, Graph], notes: list[str]) -> tuple[Any, Any]:
    if isinstance(given, str) and given in STRUCTURAL:
        of_a, of_b = (np.log1p(len(graph) * structural_features(graph, STRUCTURAL[given])) for graph in graphs)
    elif are_categories(values := node_values(given, graphs, "features", notes)):
        of_a, of_b = np.split(numbered(value for own in values for value in own), [len(graphs[0])])
    else:
        of_a, of_b = as_numbers(values, graphs, notes)
    return of_a, of_b


def given_about(graphs: tuple[Graph, Graph], evidence: Evidence, notes: list[str]) -> Given:
    a, b = graphs
    costs = explicit_costs(a, b, Options(lam=1, dissimilarity=evidence.dissimilarity), notes)
    scores = None if evidence.similarity is None else read_scores(evidence.similarity, a, b, notes)
    if scores is not None and not len(scores.values):
        notes.append(assumed("no_scores_given", "the similarity has no scores"))
    return Given(
        None if evidence.text is None else _texts(evidence.text, graphs, notes),
        scores,
        None if evidence.features is None else _features(evidence.features, graphs, notes),
        None if costs is None else costs.matrix,
        (a._triples, b._triples) if evidence.relations and a._triples and b._triples else None,
    )
