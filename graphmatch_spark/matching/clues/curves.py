"""What closeness is worth: the log of how much more often a true pair has it than any pair.

True pairs are not known, so they are estimated, at nodes whose partner the rest of the evidence points to. A source
that was judged by the pairs that it chose itself would always seem right.
"""

import math
from typing import NamedTuple

import numpy as np

from ...numerics.arrays import Floats, Ints
from .closeness import Measures, closeness_of

MOST_KNOTS = 32
_USUAL_QUANTILES = (0, 0.1, 0.3, 0.5, 0.7, 0.85, 0.93, 0.97, 0.99, 0.997, 0.999)
_LISTED_QUANTILES, _BEST_QUANTILES = np.linspace(0, 1, 7), np.linspace(0, 1, 11)
_RANDOM_PAIRS = 30_000
_LEAST_ODDS = -6.0
# Added from the first knot to the last, so that the closer pair wins a tie.
_TIE_BREAK = 0.05
# The guess weighs as much as this many nodes.
_GUESS_NODES = 3.0
# With fewer nodes to judge by, a source is given the benefit of the doubt. With more, it must earn so many nats.
ENOUGH_NODES, _LEAST_NATS, _LEAST_NATS_A_NODE = 20, 6.0, 0.005
_EM_STEPS = 3


class Scale(NamedTuple):
    """The share of pairs at each knot: of all pairs, and of true ones before anything is learned."""

    knots: Floats
    chance: Floats
    guess: Floats


def _at_knots(knots: Floats, values: Floats, weights: Floats | None = None) -> Floats:
    """Each value is shared between the two knots beside it."""
    places = np.interp(values, knots, np.arange(len(knots)))
    below = places.astype(np.int64)
    weights = np.ones(len(values)) if weights is None else weights
    upper = weights * (places - below)
    shares = np.bincount(below, weights - upper, len(knots) + 1) + np.bincount(below + 1, upper, len(knots) + 1)
    return np.asarray(shares[:-1], float)


def _known(values: Floats) -> Floats:
    return values[~np.isnan(values)]


def scale_of(measures: Measures, source: int, listed: Ints, columns: int) -> Scale | None:
    """`listed` are each row's closest columns, which are too rare for random pairs to show. None if all are alike."""
    random = np.random.default_rng(0)
    rows = np.flatnonzero(listed[:, 0] >= 0) if listed.shape[1] else np.arange(len(listed))
    if not len(rows):
        return None
    rows = rows[:: len(rows) // _RANDOM_PAIRS + 1]
    close = closeness_of(measures, source, rows[:, None], listed[rows])
    draws = min(_RANDOM_PAIRS // len(rows) + 1, columns)
    others = (random.integers(columns, size=(len(rows), 1)) + random.permutation(columns)[:draws]) % columns
    is_listed = (others[:, :, None] == listed[rows, None]).any(axis=2)
    usual = _known(closeness_of(measures, source, rows[:, None], np.where(is_listed, -1, others)))
    near, best = _known(close), _known(np.fmax.reduce(close, axis=1, initial=np.nan))
    levels = (usual, (*_USUAL_QUANTILES, 1)), (near, _LISTED_QUANTILES), (best, _BEST_QUANTILES)
    knots = np.unique([k for values, own in levels if len(values) for k in np.quantile(values, own, method="lower")])
    if len(knots) < 2:
        return None
    chance = _at_knots(knots, usual) * columns / draws + _at_knots(knots, near)
    chance /= chance.sum()
    # A partner is as likely to be among the closest ten as among the next hundred.
    by_rank = -np.diff(np.log(np.maximum(np.append(chance[::-1].cumsum()[::-1], 0), 0.5 / columns)))
    guess = chance + by_rank / by_rank.sum() + (_at_knots(knots, best) / len(best) if len(best) else chance)
    return Scale(knots, chance, guess / 3)


def log_odds(scale: Scale, shares: Floats) -> Floats:
    """At the knots, from the shares of true pairs there."""
    from scipy.optimize import isotonic_regression

    ratios = isotonic_regression(shares / shares.sum() / scale.chance, weights=scale.chance).x
    return np.log(np.maximum(ratios, math.exp(_LEAST_ODDS))) + np.linspace(0, _TIE_BREAK, len(ratios))


def information(scale: Scale, odds: Floats) -> float:
    """The mean log odds of a true pair."""
    return float(scale.chance @ (np.exp(odds) * odds))


def learned_odds(scale: Scale, values: Floats, shares: Floats, credit: float) -> Floats | None:
    """From a row for each of some nodes: its candidates' closeness, and their shares by the rest of the evidence.

    None if the source does not help to find the partners. With too few nodes to tell, it gets at most its `credit`.
    """
    if (count := len(values)) < ENOUGH_NODES and not credit:
        return None
    nodes, places = np.nonzero(shares > 0)
    values, shares = values[nodes, places], shares[nodes, places]
    weights = shares
    for _ in range(_EM_STEPS):
        odds = log_odds(scale, _GUESS_NODES * scale.guess + _at_knots(scale.knots, values, weights))
        weights = shares * np.exp(np.interp(values, scale.knots, odds))
        gains = np.bincount(nodes, weights, count)
        weights = weights / gains[nodes]
    if count < ENOUGH_NODES:
        return odds.clip(max=credit)
    return odds if np.log(gains).sum() >= _LEAST_NATS + (_LEAST_NATS_A_NODE + _TIE_BREAK) * count else None
