"""One round's candidates for a range of rows. Rows are independent, so threads and executors run the same kernel.

A pair's score is the logarithm of its odds, if edges are copied from one graph to the other with some loss. An arc of
i whose other end is believed to pair with a neighbour of j speaks for (i, j), the more so the less likely chance is to
make such an arc. Arcs whose other ends are paired elsewhere speak against it, and so do unlike degrees and node costs.
A·P·Bᵀ is never stored: a row of it is added up, and its best few are kept.
"""

import math
from typing import NamedTuple

import numpy as np

from ...compiled.jit import inlined, kernel
from ...compiled.lanes import at
from ...numerics.arrays import Floats, Ints, Singles
from ..rules import Rules, pair_cost
from .beliefs import CANDIDATES, FAINT, Beliefs, Scored
from .views import Views

# Odds below the first, or this far below the row's best, are not worth keeping.
_LEAST_LOG_ODDS, _BEAM_WIDTH = -10.0, 12.0
# Far beyond doubt, and far from where exp overflows.
_MOST_LOG_ODDS = 200.0
# A belief p counts as log(1 + 3p)/log 4, so that a few plausible partners can still pass the word on.
_BOLDNESS = 3.0


class Model(NamedTuple):
    """`sharpness` multiplies the evidence of the arcs. Each node has a row in `rows` or `columns`."""

    sharpness: float
    # What a conserved arc says, before its four nodes' halved log degrees are taken off.
    hit: float
    # Over the squared difference of the two nodes' root degrees.
    degree_penalty: float
    nats_per_cost: float
    least_cost: float
    # Half the log degree; what its paired neighbours say against any pair; its root degree. Then for a row the prior
    # odds of any one partner, and for a column the logarithm of what the rows ask of it.
    rows: Singles
    columns: Singles
    # A partner that each row is given odds of its own for, or −1.
    favoured: Ints
    favour: Floats
    # Partners to weigh even where no arc speaks for them; −1 is none.
    extra: Ints


@inlined
def _likeness(first: float, second: float) -> float:
    agreement = min(abs(first), abs(second)) / max(abs(first), abs(second)) if (first > 0) == (second > 0) else 0.0
    return 0.25 + 0.75 * agreement


@inlined
def _add_up(views: Views, beliefs: Beliefs, model: Model, row: int, sums: Singles, touched: Ints) -> int:
    """`sums` gets two numbers for each column: the arcs' evidence, and their count. Returns how many are touched."""
    a, b = views.a, views.b
    n = len(views.degrees_a)
    count = 0
    for offset in range(0, len(a.starts) - 1, n):
        for arc in range(a.starts[offset + row], a.starts[offset + row + 1]):
            neighbour = a.columns[arc]
            for place in range(CANDIDATES):
                mass = beliefs.mass[neighbour, place]
                if mass < FAINT:
                    break
                partner = beliefs.columns[neighbour, place]
                first, last = b.starts[offset + partner], b.starts[offset + partner + 1]
                if last - first > views.hub_degree:
                    continue
                share = math.log1p(_BOLDNESS * mass) / math.log1p(_BOLDNESS)
                worth = model.hit - model.rows[row, 0] - model.rows[neighbour, 0] - model.columns[partner, 0]
                for k in range(first, last):
                    slot = np.uint64(2 * at(b.columns, k))
                    counted = share * _likeness(a.values[arc], b.values[k]) if len(a.values) else share
                    touched[np.uint64(count)] = at(b.columns, k)
                    count += sums[slot + np.uint64(1)] == 0
                    sums[slot] += counted * worth
                    sums[slot + np.uint64(1)] += counted
    return count


@kernel
def _score(
    views: Views,
    rules: Rules,
    beliefs: Beliefs,
    model: Model,
    rows: Ints,
    found: Scored,
    sums: Singles,
    touched: Ints,
    ranks: Floats,
) -> None:
    for k, row in enumerate(rows):
        count = _add_up(views, beliefs, model, row, sums, touched)
        columns, scores = found.columns[k], found.scores[k]
        for place in range(model.extra.shape[1] + 1):
            column = model.extra[row, place] if place < model.extra.shape[1] else model.favoured[row]
            if column >= 0 and sums[2 * column + 1] == 0:
                touched[count], sums[2 * column + 1] = column, 1e-20
                count += 1
        for place in range(count):  # the likely best goes first, so that most others need no closer look
            if sums[2 * touched[place]] > sums[2 * touched[0]]:
                touched[0], touched[place] = touched[place], touched[0]
        for place in range(CANDIDATES):
            ranks[place] = _LEAST_LOG_ODDS
        for column in touched[:count]:
            evidence, arcs = sums[2 * column], sums[2 * column + 1]
            sums[2 * column] = sums[2 * column + 1] = 0
            prior = model.favour[row] if column == model.favoured[row] else model.rows[row, 3]
            score, needed = model.sharpness * (evidence - model.rows[row, 1]) + prior, ranks[0] - _BEAM_WIDTH
            if score - model.nats_per_cost * model.least_cost < max(needed, _LEAST_LOG_ODDS):
                continue
            about = model.columns[column]
            score -= model.sharpness * (arcs * about[0] + about[1])
            score -= model.degree_penalty * (model.rows[row, 2] - about[2]) ** 2
            score = min(score - model.nats_per_cost * pair_cost(rules, row, column), _MOST_LOG_ODDS)
            if not score > _LEAST_LOG_ODDS:
                continue
            # Other rows' claims count against a column, but not the row's own.
            is_own = beliefs.columns[row, 0] == column and beliefs.mass[row, 0] > 0.5
            rank = score if is_own else score - about[3]
            if rank <= ranks[CANDIDATES - 1]:
                found.rest[k] += math.exp(rank)
                continue
            found.rest[k] += math.exp(ranks[CANDIDATES - 1])
            place = CANDIDATES - 1
            while place > 0 and ranks[place - 1] < rank:
                ranks[place], columns[place], scores[place] = ranks[place - 1], columns[place - 1], scores[place - 1]
                place -= 1
            ranks[place], columns[place], scores[place] = rank, column, score


def score_rows(views: Views, rules: Rules, beliefs: Beliefs, model: Model, rows: Ints) -> Scored:
    n = len(views.degrees_b)
    found = Scored.empty(len(rows))
    work = np.zeros(2 * n, np.float32), np.empty(n + 1, np.int32), np.empty(CANDIDATES)
    _score(views, rules, beliefs, model, rows, found, *work)
    return found
