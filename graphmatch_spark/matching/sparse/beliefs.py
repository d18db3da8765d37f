"""The relaxation on candidates: from each pair's odds to a soft matching, in which a node may also go unpaired.

It is belief propagation on the rule of one partner each, as in "Approximate Evaluation of Marginal Association
Probabilities with Belief Propagation" (Williams and Lau).
"""

import math
from typing import NamedTuple

import numpy as np

from ...compiled.jit import allocating_kernel
from ...numerics.arrays import Floats, Ints
from ..local.swaps import rank

# A round's work grows with this, and beliefs below a node's first few carry almost no mass.
CANDIDATES = 5
# A belief below this passes no word on.
FAINT = 0.02
# Beliefs are remade in every round, so each round needs only a rough balance.
_PASSES = 4


class Scored(NamedTuple):
    """Each row's candidates (−1 is none) with their log odds, and the odds of all else together."""

    columns: Ints
    scores: Floats
    rest: Floats

    @classmethod
    def empty(cls, rows: int) -> "Scored":
        return cls(np.full((rows, CANDIDATES), -1, np.int32), np.zeros((rows, CANDIDATES)), np.ones(rows))


class Beliefs(NamedTuple):
    """Each row's candidates, likeliest first. `demand` is the odds that some row takes a column."""

    columns: Ints
    mass: Floats
    demand: Floats


@allocating_kernel
def believe(scored: Scored) -> Beliefs:
    n = len(scored.rest)
    odds, claims, mass = np.zeros((n, CANDIDATES)), np.zeros((n, CANDIDATES)), np.zeros((n, CANDIDATES))
    # The largest claim on a column is kept apart from the others' sum, which rounding would lose beside it.
    on_column = np.zeros((n, 2))
    for row in range(n):
        for place in range(CANDIDATES):
            odds[row, place] = math.exp(scored.scores[row, place]) if scored.columns[row, place] >= 0 else 0.0
    for _ in range(_PASSES):
        for row in range(n):
            for place in range(CANDIDATES):
                if odds[row, place] > 0:
                    largest, others = on_column[scored.columns[row, place], 0], on_column[scored.columns[row, place], 1]
                    mass[row, place] = odds[row, place] / (1 + others + (largest - claims[row, place]))
            for place in range(CANDIDATES):
                if odds[row, place] > 0:
                    instead = scored.rest[row]
                    for other in range(CANDIDATES):
                        instead += mass[row, other] if other != place else 0.0
                    claims[row, place] = odds[row, place] / instead
        on_column[:] = 0
        for row in range(n):
            for place in range(CANDIDATES):
                claim = claims[row, place]
                if claim > 0:
                    column = scored.columns[row, place]
                    on_column[column, 1] += min(on_column[column, 0], claim)
                    on_column[column, 0] = max(on_column[column, 0], claim)
    demand = on_column[:, 0] + on_column[:, 1]
    beliefs = Beliefs(np.full((n, CANDIDATES), -1, np.int32), np.zeros((n, CANDIDATES)), demand)
    for row in range(n):
        total = scored.rest[row] + mass[row].sum()
        for place in range(CANDIDATES):
            column = scored.columns[row, place]
            if column >= 0:
                belief = min(mass[row, place] / total, claims[row, place] / (1 + demand[column]))
                rank(beliefs.columns, beliefs.mass, row, column, belief)
    return beliefs
