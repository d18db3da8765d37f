"""All that was given beside the edges, as the search reads it."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ...core.spread import Spread
from ...graphs.triples import Triples
from ...numerics.arrays import Floats, Ints, Singles, owners
from ...problem.problem import Problem
from ...reading.scores import Scores
from .closeness import FEATURES, SIMILARITY, TEXT, Measures, Vectors, closeness_of
from .curves import Scale, scale_of
from .near_features import near_features, same_category
from .relations import Relations, relations_of
from .similar_texts import similar_texts
from .text import Spelling, text_vectors

# How many of its closest partners by each source a node tries in every round. The edges propose the others.
_LISTED = 6


class Given(NamedTuple):
    """By the nodes' positions. `features` have a row for each node, or else a number for its category."""

    texts: tuple[Spelling, Spelling] | None = None
    scores: Scores | None = None
    features: tuple[Any, Any] | None = None
    costs: Floats | None = None
    triples: tuple[Triples, Triples] | None = None

    def renumbered(self, orders: tuple[Ints, Ints]) -> "Given":
        """For the graphs whose nodes are in these orders."""
        texts, scores, features, costs, triples = self
        places = orders[0].argsort(), orders[1].argsort()
        return Given(
            texts and (texts[0].in_order(orders[0]), texts[1].in_order(orders[1])),
            scores and Scores(places[0][scores.rows], places[1][scores.columns], scores.values),
            features and (features[0][orders[0]], features[1][orders[1]]),
            None if costs is None else costs[np.ix_(*orders)],
            triples and (triples[0].renumbered(orders[0]), triples[1].renumbered(orders[1])),
        )

    def arrays(self) -> list[Any]:
        """For a fingerprint. None has an order that Spark could change."""
        texts = [part for own in self.texts or () for part in own]
        triples = [part for own in self.triples or () for part in own[1:]]
        return [*texts, "scores", *(self.scores or ()), "features", *(self.features or ()), self.costs, *triples]


class Clues(NamedTuple):
    # The numbers of real nodes.
    real: tuple[int, int]
    measures: Measures
    # By source: each real node's closest partners, best first and then −1; and the closeness of the last.
    listed: dict[int, Ints]
    last_closeness: dict[int, Floats]
    # A source that tells no pairs apart has none.
    scales: dict[int, Scale]
    relations: Relations | None


def _ranks(values: Floats) -> Singles:
    """Only the order of scores counts. The highest gets 1."""
    _, places, counts = np.unique(values, return_inverse=True, return_counts=True)
    return np.asarray((counts.cumsum() / max(len(values), 1)).astype(np.float32)[places])


def _scored(scores: Scores, shape: tuple[int, int]) -> tuple[Vectors, Ints]:
    """Of a pair that is listed again, the highest score counts."""
    keys = scores.rows.astype(np.int64) * shape[1] + scores.columns
    order = np.lexsort((-scores.values, keys))
    order = order[np.diff(keys[order], prepend=-1) != 0]
    table = Vectors.of(sp.csr_array((_ranks(scores.values[order]), np.divmod(keys[order], shape[1])), shape))
    rows = owners(table.starts)
    order, places = np.lexsort((-table.weights, rows)), np.arange(len(rows)) - table.starts[rows]
    listed, is_listed = np.full((shape[0], _LISTED), -1, np.int32), places < _LISTED
    listed[rows[is_listed], places[is_listed]] = table.keys[order][is_listed]
    return table, listed


def _by_features(a: Any, b: Any) -> tuple[dict[str, Any], Ints]:
    if a.ndim == 1:
        of_a, of_b = (own.astype(np.float32)[:, None] for own in (a, b))
        return {"features_a": of_a, "features_b": of_b, "are_categories": True}, same_category(a, b, _LISTED)
    # Single precision then loses nothing that matters.
    largest = max(np.abs(a).max(initial=0), np.abs(b).max(initial=0)) or 1
    middle = np.median(b[:: len(b) // 1000 + 1] / largest, axis=0)
    x, y = (np.ascontiguousarray(own / largest - middle, np.float32) for own in (a, b))
    return {"features_a": x, "features_b": y}, near_features(x, y, _LISTED)


def _by_costs(matrix: Floats) -> tuple[dict[str, Any], Ints]:
    listed = np.argsort(matrix, axis=1, kind="stable")[:, :_LISTED].astype(np.int32)
    return {"costs": _ranks(matrix.ravel()).reshape(matrix.shape)}, listed


def _surveyed(measures: Measures, listed: dict[int, Ints], columns: int) -> tuple[dict[int, Floats], dict[int, Scale]]:
    last = {source: closeness_of(measures, source, np.arange(len(own)), own[:, -1]) for source, own in listed.items()}
    scales = {source: scale_of(measures, source, own, columns) for source, own in listed.items()}
    return last, {source: scale for source, scale in scales.items() if scale is not None}


def clues_of(given: Given, problem: Problem, spread: Spread) -> Clues:
    fields: dict[str, Any] = {}
    listed: dict[int, Ints] = {}
    real = problem.a.real, problem.b.real
    if given.texts is not None:
        fields["text_a"], fields["text_b"] = vectors = spread.once(text_vectors, *given.texts)
        listed[TEXT] = similar_texts(given.texts, vectors, _LISTED, spread)
    if given.scores is not None:
        fields["scores"], listed[SIMILARITY] = spread.once(_scored, given.scores, real)
    if given.features is not None or given.costs is not None:
        step = (_by_costs, given.costs) if given.features is None else (_by_features, *given.features)
        own, listed[FEATURES] = spread.once(*step)
        fields |= own
    measures = Measures(**fields)
    relations = None if given.triples is None else spread.once(relations_of, given.triples, problem)
    return Clues(real, measures, listed, *spread.once(_surveyed, measures, listed, real[1]), relations)
