"""The relaxation on candidates: from each pair's odds to a soft matching, in which a node may also go unpaired.

It is belief propagation on the rule of one partner each, as in "Approximate Evaluation of Marginal Association
Probabilities with Belief Propagation" (Williams and Lau).
"""

import math
from typing import NamedTuple

import numpy as np

from ...compiled.jit import kernel
from ...compiled.lanes import prefetch
from ...core.spread import Rows, Spread
from ...numerics.arrays import Floats, Ints, Singles
from ..local.swaps import rank

# A round's work grows with this, and beliefs below a node's first few carry almost no mass.
CANDIDATES = 5
# A belief below this passes no word on.
FAINT = 0.02
# A belief above the first is more than all its rivals together, and one above the second four times as much.
LIKELY, SURE = 0.5, 0.8
# Beliefs are remade in every round, so each round needs only a rough balance. Among many nodes few compete for one
# partner, and a pass is two jobs on Spark.
_PASSES, _PASSES_IF_LARGE, _LARGE = 4, 2, 50_000
# How many rows ahead their columns' claims are fetched.
_AHEAD = 8


class Scored(NamedTuple):
    """Each row's candidates (then −1 for none) with their log odds, and the odds of all else together."""

    columns: Ints
    scores: Singles
    rest: Floats

    @classmethod
    def empty(cls, rows: int) -> "Scored":
        shape = rows, CANDIDATES
        return cls(np.full(shape, -1, np.int32), np.zeros(shape, np.float32), np.ones(rows))

    def part(self, first: int, last: int) -> "Scored":
        return Scored(self.columns[first:last], self.scores[first:last], self.rest[first:last])

    def copy(self) -> "Scored":
        return Scored(self.columns.copy(), self.scores.copy(), self.rest.copy())


class Beliefs(NamedTuple):
    """Each row's candidates, likeliest first. `crowding` is log(1 + the odds that some row takes a column)."""

    columns: Ints
    mass: Singles
    crowding: Singles
    # How many rows have a belief above each of FAINT, LIKELY and SURE.
    faint: int = 0
    likely: int = 0
    sure: int = 0


@kernel
def _claim(scored: Scored, before: Floats, on_column: Floats, claims: Floats, shares: Singles, work: Floats) -> None:
    """What each row claims of its candidates, and their shares of the row. The first pass has nothing `before` it."""
    odds, mass = work[0], work[1]
    for row in range(len(claims)):
        count = 0
        while count < CANDIDATES and scored.columns[row, count] >= 0:
            odds[count] = mass[count] = math.exp(np.float64(scored.scores[row, count]))
            if len(before):
                prefetch(on_column, 2 * scored.columns[min(row + _AHEAD, len(claims) - 1), count])
                largest, others = on_column[scored.columns[row, count], 0], on_column[scored.columns[row, count], 1]
                mass[count] /= 1 + others + (largest - before[row, count])
            count += 1
        for place in range(count):
            instead = scored.rest[row]
            for other in range(count):
                instead += mass[other] if other != place else 0.0
            claims[row, place], shares[row, place] = odds[place] / instead, mass[place] / (instead + mass[place])


@kernel
def _add_claims(columns: Ints, claims: Floats, first: int, on_column: Floats) -> None:
    """The largest claim on a column is kept apart from the others' sum, which rounding would lose beside it."""
    for row in range(len(columns)):
        for place in range(CANDIDATES):
            if columns[row, place] < 0:
                break
            column = columns[row, place] - first
            if 0 <= column < len(on_column):
                on_column[column, 1] += min(on_column[column, 0], claims[row, place])
                on_column[column, 0] = max(on_column[column, 0], claims[row, place])


@kernel
def _rank(candidates: Ints, claims: Floats, shares: Singles, on_column: Floats, columns: Ints, mass: Singles) -> None:
    for row in range(len(claims)):
        for place in range(CANDIDATES):
            column = candidates[row, place]
            if column < 0:
                break
            prefetch(on_column, 2 * candidates[min(row + _AHEAD, len(claims) - 1), place])
            of_column = claims[row, place] / (1 + on_column[column, 0] + on_column[column, 1])
            rank(columns, mass, row, column, min(shares[row, place], of_column))


def _claims_of(first: int, last: int, scored: Scored, before: Floats, on_column: Floats) -> tuple[Rows, Rows]:
    claims, shares = np.zeros((last - first, CANDIDATES)), np.zeros((last - first, CANDIDATES), np.float32)
    _claim(scored.part(first, last), before[first:last], on_column, claims, shares, np.empty((2, CANDIDATES)))
    return Rows(claims), Rows(shares)


def _claims_on(first: int, last: int, columns: Ints, claims: Floats) -> tuple[Rows]:
    """A part of the columns looks through all the rows, which costs less than sending each claim to its column."""
    _add_claims(columns, claims, first, on_column := np.zeros((last - first, 2)))
    return (Rows(on_column),)


def _beliefs_of(
    first: int, last: int, candidates: Ints, claims: Floats, shares: Singles, on_column: Floats
) -> tuple[Rows, Rows, Rows, int, int, int]:
    columns, mass, _ = Scored.empty(last - first)
    _rank(candidates[first:last], claims[first:last], shares[first:last], on_column, columns, mass)
    crowding = np.log1p(on_column[first:last, 0] + on_column[first:last, 1]).astype(np.float32)
    best = mass[:, 0].copy()
    faint, likely, sure = (int(np.count_nonzero(best > level)) for level in (FAINT, LIKELY, SURE))
    return Rows(columns), Rows(mass), Rows(crowding), faint, likely, sure


def believe(scored: Scored, thoroughness: int, spread: Spread) -> Beliefs:
    """`thoroughness` multiplies the passes."""
    n = len(scored.rest)
    cuts = spread.cuts(n)
    claims = on_column = np.zeros((0, 2))
    for _ in range(thoroughness * (_PASSES if n <= _LARGE else _PASSES_IF_LARGE)):
        claims, shares = spread.map(_claims_of, cuts, scored, claims, on_column)
        (on_column,) = spread.map(_claims_on, cuts, scored.columns, claims)
    columns, mass, crowding, *counts = spread.map(_beliefs_of, cuts, scored.columns, claims, shares, on_column)
    return Beliefs(columns, mass, crowding, *map(sum, counts))


def beliefs_in(partners: Ints) -> Beliefs:
    """Sure ones, but for the nodes whose partner is −1."""
    columns, mass, _ = Scored.empty(len(partners))
    columns[:, 0], mass[:, 0] = partners, partners >= 0
    return Beliefs(columns, mass, np.zeros(len(partners), np.float32), *[int(np.count_nonzero(partners >= 0))] * 3)


@kernel
def _add_mass(beliefs: Beliefs, level: float, first: int, held: Singles, is_taken: Ints) -> None:
    for row in range(len(beliefs.mass)):
        for place in range(CANDIDATES):
            mass = beliefs.mass[row, place]
            if mass < FAINT:
                break
            column = beliefs.columns[row, place] - first
            if 0 <= column < len(held):
                held[column] += mass
                is_taken[column] |= mass > level


def held_columns(first: int, last: int, beliefs: Beliefs, level: float) -> tuple[Singles, Ints]:
    """How far each of these nodes of b is believed to be paired, and whether one belief in it is above `level`."""
    held, is_taken = np.zeros(last - first, np.float32), np.zeros(last - first, bool)
    _add_mass(beliefs, level, first, held, is_taken)
    return held, is_taken
