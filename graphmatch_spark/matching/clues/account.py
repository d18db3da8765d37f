"""What the evidence came to in a finished matching: how much each source said, and which relations were paired."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...numerics.arrays import Floats, Ints
from ..sparse.fit import arcs_between, surprise
from ..sparse.views import Views
from .closeness import FEATURES, SIMILARITY, TEXT, closeness_of, odds_at
from .clues import Clues
from .lessons import EMPHASIS, Lessons
from .relations import Relations
from .translation import fitted_translation, meetings

_NAMES = {TEXT: "text", SIMILARITY: "similarity", FEATURES: "features"}
# Beyond chance, a relation's partner must take this share of its conserved edges.
_LEAST_SHARE = 1 / 3
# Among more conserved edges than this, a single one pairs no relations.
_FEW_EDGES = 50


class PairedRelation(NamedTuple):
    """By their numbers. `share` is of the conserved edges of the first."""

    of_a: int
    of_b: int
    edges: int
    share: float
    is_inverse: bool


class Account(NamedTuple):
    nats: dict[str, float]
    relations: list[PairedRelation]


def _paired_relations(relations: Relations, conserved: sp.csr_array) -> list[PairedRelation]:
    """Each relation of a with the one that most of its conserved edges have in b; the commonest first."""
    met = conserved.tocoo()
    cells, shape = (met.row // 2, met.col // 2), (met.shape[0] // 2, met.shape[1] // 2)
    edges = met.data if relations.is_symmetric else met.data / 2
    counts = sp.csr_array((edges, cells), shape)
    inverse = sp.csr_array((edges * (met.row % 2 != met.col % 2), cells), shape).todok()
    are_oriented = relations.counts_a[1::2].any() and relations.counts_b[1::2].any()
    totals, chance = counts.sum(axis=1), counts.sum(axis=0) / edges.sum()
    fewest = 0.5 if edges.sum() <= _FEW_EDGES else 2
    paired = []
    for row, column, count in zip(
        range(shape[0]), counts.argmax(axis=1).tolist(), counts.max(axis=1).toarray().ravel().tolist(), strict=True
    ):
        if count >= fewest and count / totals[row] + 1e-9 >= chance[column] + _LEAST_SHARE * (1 - chance[column]):
            is_inverse = bool(are_oriented and 2 * inverse[row, column] > 1.5 * count)
            paired.append(PairedRelation(row, column, max(round(count), 1), float(count / totals[row]), is_inverse))
    return sorted(paired, key=lambda one: -one.edges)


def account_of(clues: Clues, lessons: Lessons | None, views: Views, partners: Ints, confidence: Floats) -> Account:
    """In nats for each pair, over the surer half of them. `lessons` is None if the clues were left out."""
    rows = np.flatnonzero(partners[: clues.real[0]] < clues.real[1])
    whole, surer = np.full(len(partners), -1), np.full(len(partners), -1)
    whole[rows] = partners[rows]
    rows = rows[confidence[rows] >= np.median(confidence[rows])] if len(rows) else rows
    surer[rows] = partners[rows]
    arcs, count = arcs_between(views, surer), max(len(rows), 1)
    nats = {"edges": surprise(views, arcs, len(rows)) / count}
    paired = []
    if clues.relations is not None:
        met = meetings(clues.relations, whole, sampled=False)
        of_an_arc = fitted_translation(clues.relations, met).nats
        nats["relations"] = 0.0 if lessons is None else of_an_arc * arcs[2] / 2 / count
        if met.conserved.nnz and (of_an_arc or met.conserved.sum() <= 2 * _FEW_EDGES or met.conserved.shape == (2, 2)):
            paired = _paired_relations(clues.relations, met.conserved)
    for source in clues.listed:
        nats[_NAMES[source]] = 0.0
        if lessons is not None:
            odds = odds_at(lessons.curves, source, closeness_of(lessons.measures, source, rows, partners[rows]))
            nats[_NAMES[source]] = odds.sum() / EMPHASIS / count
    return Account({name: max(float(own), 0.0) for name, own in nats.items()}, paired)
