"""Which kind of arc in b stands for which in a, counted on the edges that the likely pairs conserve.

The *lift* of two kinds is how many times more often they meet on a conserved edge than chance would have them. Counts
are smoothed towards chance, as far as best predicts each arc from the others. For random relations every lift is 1.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...compiled.jit import allocating_kernel, inlined
from ...compiled.rows import place_in_row
from ...numerics.arrays import Floats, Ints, Singles
from .closeness import NO_VECTORS, Vectors, entry
from .relations import Relations

# In arcs: the weights of chance that are tried. With the last, the counts say nothing.
_SMOOTHINGS = np.array([1.0, 3, 10, 30, 100, 300, 1000, 1e4, 1e9])
# Counts are believed only if they predict the arcs better by this many nats.
_LEAST_NATS, _LEAST_NATS_AN_ARC = 4.0, 0.03
_SAMPLED_ARCS = 400_000
# Taken off each count, since an arc would otherwise vouch for its own pair.
_DISCOUNT = 0.9
# A kind's share of another's arcs below this is left out of the profiles.
_LEAST_SHARE = 0.01
# Fewer conserved arcs than this cannot show that relations are random.
_ENOUGH_ARCS = 40


class Translation(NamedTuple):
    """The lift of kinds r and s is `lifts[r, s]` if that is listed, and otherwise the product of the other three."""

    lifts: Vectors
    unlisted_a: Singles
    unlisted_b: Singles
    directions: Floats


NO_TRANSLATION = Translation(NO_VECTORS, NO_VECTORS.weights, NO_VECTORS.weights, np.ones((2, 2)))


class Meetings(NamedTuple):
    """On edges between paired nodes: how often two kinds meet, and how many arcs of each kind there are."""

    conserved: sp.csr_array
    arcs_a: Floats
    arcs_b: Floats


class Fit(NamedTuple):
    translation: Translation
    # For each kind of a, the share of its conserved arcs that each kind of b takes beyond chance.
    shares: sp.csr_array
    # What an arc's kind says about the kind of its counterpart; 0 if that is no more than chance.
    nats: float


@inlined
def lift_of(translation: Translation, ours: int, theirs: int) -> tuple[float, float]:
    """That of two kinds; and, but for their directions, what it would be had they never met."""
    unlisted = translation.unlisted_a[ours] * translation.unlisted_b[theirs]
    listed = entry(translation.lifts, ours, theirs)
    return listed if listed > 0 else unlisted * translation.directions[ours % 2, theirs % 2], unlisted


@allocating_kernel
def _meet(
    relations: Relations, partners: Ints, is_held: Ints, rows: Ints, room: int
) -> tuple[Ints, Floats, Floats, Floats]:
    a, b = relations.to_a, relations.to_b
    kinds, weights = np.empty((room, 2), np.int32), np.empty(room)
    count = 0
    arcs_a, arcs_b = np.zeros(len(relations.counts_a)), np.zeros(len(relations.counts_b))
    once = 0.5 if relations.is_symmetric else 1.0
    for row in rows:
        column = partners[row]
        for k in range(b.starts[column], b.starts[column + 1]):
            arcs_b[b.kinds[k]] += once * is_held[b.nodes[k]]
        for arc in range(a.starts[row], a.starts[row + 1]):
            speaker = partners[a.nodes[arc]]
            if speaker < 0:
                continue
            arcs_a[a.kinds[arc]] += once
            first = place_in_row(b.starts, b.nodes, column, speaker)
            last = place_in_row(b.starts, b.nodes, column, speaker + 1)
            for k in range(first, last):
                if count == room:  # only edges with many relations each can fill it
                    break
                kinds[count, 0], kinds[count, 1], weights[count] = a.kinds[arc], b.kinds[k], once / (last - first)
                count += 1
    return kinds[:count], weights[:count], arcs_a, arcs_b


def meetings(relations: Relations, partners: Ints, sampled: bool = True) -> Meetings:
    """`partners` is −1 for a node without a likely one."""
    rows = np.flatnonzero(partners >= 0)
    is_held = np.zeros(len(relations.to_b.starts) - 1, bool)
    is_held[partners[rows]] = True
    degrees = np.diff(relations.to_a.starts)
    rows = np.ascontiguousarray(rows[:: int(degrees[rows].sum()) // _SAMPLED_ARCS * sampled + 1])
    kinds, weights, arcs_a, arcs_b = _meet(relations, partners, is_held, rows, 4 * int(degrees[rows].sum()) + 1000)
    return Meetings(sp.csr_array((weights, kinds.T), shape=(len(arcs_a), len(arcs_b))), arcs_a, arcs_b)


def _direction_lifts(met: sp.coo_array, shares: tuple[Floats, Floats]) -> Floats:
    """Until the counts say otherwise, an arc keeps its direction three times in four."""
    counts = np.bincount(2 * (met.row % 2) + met.col % 2, met.data, 4).reshape(2, 2)
    chance = np.outer(*(own.reshape(-1, 2).sum(axis=0) for own in shares))
    before = chance * [[3, 1], [1, 3]]
    shown = (counts + 4 * before / (before.sum() or 1)) / (counts.sum() + 4)
    return np.asarray(np.divide(shown, chance, out=np.ones((2, 2)), where=chance > 0))


class _Prior:
    """Before the counts, an arc's counterpart is of the guessed kind as often as the others' are, or else by chance."""

    def __init__(self, relations: Relations, met: sp.coo_array) -> None:
        of_a, of_b = (own / max(own.sum(), 1) for own in (relations.counts_a, relations.counts_b))
        self.shares, self._guessed = (of_a, of_b), relations.guessed
        self.directions = _direction_lifts(met, self.shares)
        rows = np.flatnonzero((self._guessed >= 0) & (of_a > 0))
        rows = rows[of_b[self._guessed[rows]] > 0]
        self.guesses = rows, self._guessed[rows]
        arcs = np.bincount(met.row, met.data, len(of_a))[rows]
        right, by_chance = met.data[self._guessed[met.row] == met.col].sum(), arcs @ self.chance(*self.guesses, 0)
        self.trusts = np.zeros(len(of_a)), np.zeros(len(of_b))
        for trusts, kinds in zip(self.trusts, self.guesses, strict=True):
            trusts[kinds] = np.clip((right - by_chance + 1) / (max(arcs.sum() - by_chance, 0) + 2), 0, 0.98)

    def chance(self, rows: Ints, columns: Ints, side: int) -> Floats:
        """The share of one side's kind that goes to the other's."""
        return np.asarray(self.shares[1 - side][(columns, rows)[side]] * self.directions[rows % 2, columns % 2])

    def expected(self, rows: Ints, columns: Ints, side: int) -> Floats:
        trust = self.trusts[side][(rows, columns)[side]]
        return np.asarray((1 - trust) * self.chance(rows, columns, side) + trust * (self._guessed[rows] == columns))


def _best_smoothing(met: sp.coo_array, prior: _Prior) -> tuple[float, float]:
    """And the nats that an arc's kind then gives, or 0."""
    others = np.maximum(met.data - 1, 0)
    all_others = np.maximum(np.bincount(met.row, met.data)[met.row] - 1, 0)
    tried = _SMOOTHINGS[:, None]
    predicted = (others + tried * prior.expected(met.row, met.col, 0)) / (all_others + tried)
    gains = np.log(predicted / prior.chance(met.row, met.col, 0)) @ met.data
    best = int(gains.argmax()) if gains.max() > gains[-1] + _LEAST_NATS else -1
    needed = _LEAST_NATS + _LEAST_NATS_AN_ARC * met.data.sum() if met.data.sum() >= _ENOUGH_ARCS else 1e-3
    return float(_SMOOTHINGS[best]), float(gains[best] / met.data.sum()) if gains[best] > needed else 0.0


def fitted_translation(relations: Relations, found: Meetings) -> Fit:
    met = found.conserved.tocoo()
    prior = _Prior(relations, met)
    smoothing, nats = _best_smoothing(met, prior)
    cells = (found.conserved + sp.csr_array((np.full(len(prior.guesses[0]), 1e-9), prior.guesses), met.shape)).tocoo()
    kinds = rows, columns = cells.row, cells.col
    # The arcs of each kind that would be conserved at the average rate. A kind that is seldom conserved has low lifts.
    totals = [own * (met.data.sum() + 1) / (own.sum() + 2) + smoothing for own in (found.arcs_a, found.arcs_b)]
    counts = np.maximum(cells.data - _DISCOUNT, 0)
    of_a, of_b = ((counts + smoothing * prior.expected(*kinds, side)) / totals[side][kinds[side]] for side in (0, 1))
    lifts = np.sqrt(of_a / prior.shares[1][columns] * of_b / prior.shares[0][rows])
    unlisted_a, unlisted_b = (np.sqrt(smoothing * (1 - prior.trusts[k]) / totals[k], dtype=np.float32) for k in (0, 1))
    translation = Translation(
        Vectors.of(sp.csr_array((lifts, kinds), met.shape)), unlisted_a, unlisted_b, prior.directions
    )
    beyond = of_a - prior.chance(rows, columns, 0)
    is_kept = beyond > _LEAST_SHARE
    return Fit(translation, sp.csr_array((beyond[is_kept], (rows[is_kept], columns[is_kept])), met.shape), nats)
