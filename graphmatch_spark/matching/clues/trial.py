"""Which sources to start from. Names that were shuffled look as good as true ones, until the edges are asked."""

import math
from typing import NamedTuple

import numpy as np

from ...numerics.arrays import Ints
from ..sparse.fit import arcs_between
from ..sparse.views import Views
from .closeness import closeness_of
from .clues import Clues

# Fewer arcs than this, beyond those that chance would conserve, cannot speak against a source.
_ENOUGH_ARCS = 20
# Pairs that conserve this share of their arcs are good enough to start from.
_CLEARLY_CONSERVED = 0.1
# With this share of the nodes seeded or clearly paired, a wave needs no anchors and no warm start.
GOOD_START = 0.1


# By source: the most log odds that it may give before it has been judged.
Credits = dict[int, float]


class Trial(NamedTuple):
    credits: Credits
    # The most clear pairs that one source gives, if the edges bear them out.
    clear_pairs: int


def _clear_partners(clues: Clues, source: int, size: int) -> Ints:
    """Each node's closest partner, if it has only one and is the closest of those that want it; or else −1."""
    listed = clues.listed[source]
    close = np.nan_to_num(
        closeness_of(clues.measures, source, np.arange(len(listed))[:, None], listed[:, :2]), nan=-np.inf
    )
    rows = np.flatnonzero((listed[:, 0] >= 0) & (close[:, 0] > close[:, 1:].max(axis=1, initial=-np.inf)))
    rows = rows[np.argsort(-close[rows, 0], kind="stable")]
    columns, firsts = np.unique(listed[rows, 0], return_index=True)
    partners = np.full(size, -1)
    partners[rows[firsts]] = columns
    return partners


def _conserved(views: Views, partners: Ints) -> tuple[int, int, float]:
    """Between these pairs: the arcs conserved, the most that could be, and the most that chance would explain."""
    count = int(np.count_nonzero(partners >= 0))
    in_a, in_b, conserved = arcs_between(views, partners)
    by_chance = in_a * in_b / max(count * (count - 1), 1) / (2 if views.turn else 1) / views.variety
    return conserved, min(in_a, in_b), by_chance + 3 * math.sqrt(2 * by_chance) + 2


def is_refuted(views: Views, partners: Ints) -> bool:
    """Whether these pairs have many edges between them, and conserve no more than by chance. −1 is no partner."""
    conserved, most, by_chance = _conserved(views, partners)
    return conserved <= by_chance <= most - _ENOUGH_ARCS


def trial_of(clues: Clues, views: Views) -> Trial:
    """A source whose clear pairs are refuted may still be a weak one, whose closest partner is seldom right.

    So unless a better source gives a start, such sources share half of the odds that a pair needs.
    """
    doubted, clear_pairs = [], 0
    for source in clues.scales:
        partners = _clear_partners(clues, source, len(views.degrees_a))
        conserved, most, by_chance = _conserved(views, partners)
        if is_refuted(views, partners):
            doubted.append(source)
        elif conserved > max(by_chance, _CLEARLY_CONSERVED * most):
            clear_pairs = max(clear_pairs, int(np.count_nonzero(partners >= 0)))
    credits = {source: math.inf for source in clues.scales if source not in doubted}
    if clear_pairs < GOOD_START * min(clues.real):
        credits |= {source: math.log(clues.real[1]) / 2 / len(doubted) for source in doubted}
    return Trial(credits, clear_pairs)
