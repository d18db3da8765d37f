"""One round's candidates for a range of rows. Rows are independent, so threads and executors run the same kernel.

A pair's score is the logarithm of its odds, if edges are copied from one graph to the other with some loss. An arc of
i whose other end is believed to pair with a neighbour of j speaks for (i, j), the more so the less likely chance is to
make such an arc. Arcs whose other ends are paired elsewhere speak against it, and so do unlike degrees and node costs.
A·P·Bᵀ is never stored: a row of it is added up, and its best few are kept.
"""

import math
from typing import NamedTuple

import numpy as np

from ...compiled.jit import allocating_kernel, inlined
from ...compiled.lanes import at, prefetch
from ...numerics.arrays import Floats, Ints, Singles
from ..rules import Rules, pair_cost
from .beliefs import CANDIDATES, FAINT, LIKELY, Beliefs, Scored
from .views import Views

# Odds below the first, or this far below the row's best, are not worth keeping.
LEAST_LOG_ODDS, _BEAM_WIDTH = -10.0, 12.0
# Far beyond doubt, and far from where exp overflows.
_MOST_LOG_ODDS = 200.0
# A belief p counts as log(1 + 3p)/log 4, so that a few plausible partners can still pass the word on.
_BOLDNESS = 3.0
# An anchor is only a guess from degrees, so a little evidence overrules it.
ANCHOR_ODDS = 1.0
# A hint counts for more than an anchor, and can still be overruled.
_HINT_ODDS = 2.0
# A row's table of columns has this many slots for each, so that few collide.
_SLOTS_FOR_A_COLUMN = 4


class Model(NamedTuple):
    """`sharpness` multiplies the evidence of the arcs."""

    sharpness: float
    # What a conserved arc says, before its four nodes' halved log degrees are taken off.
    hit: float
    # What a paired neighbour of the row's node, and one of the column's, says against any pair.
    against_a: float
    against_b: float
    # Over the squared difference of the two nodes' root degrees, once a's is multiplied and b's divided by `stretch`.
    degree_penalty: float
    stretch: float
    nats_per_cost: float
    least_cost: float
    # For each node of b: half its log degree, how many of its neighbours are paired, its root degree and its crowding.
    columns: Singles
    # For each node of a: the log odds of any one partner; its anchor or −1, if there are any; and partners to weigh
    # even where no arc speaks for them.
    prior: Singles
    anchors: Ints
    extra: Ints


class Voices(NamedTuple):
    """The beliefs of a row's neighbours, one for each arc and candidate."""

    # The arc, the candidate, and the candidate's row of `Views.b`.
    places: Ints
    # How much the belief counts, and what each arc that it conserves says.
    amounts: Floats


class Tally(NamedTuple):
    """A row of A·P·Bᵀ as a hash table, which stays in the cache where a vector over all columns would not."""

    # For each slot a place in the others, counted from 1.
    slots: Ints
    # Each column, and its slot. Once the slots are cleared, the second numbers list the places worth a closer look.
    columns: Ints
    # The arcs' evidence for it, and their count.
    sums: Singles


@inlined
def likeness(first: float, second: float) -> float:
    agreement = min(abs(first), abs(second)) / max(abs(first), abs(second)) if (first > 0) == (second > 0) else 0.0
    return 0.25 + 0.75 * agreement


@inlined
def half_log(degree: float) -> float:
    return math.log(max(degree, 1.0)) / 2


@inlined
def expect_beliefs(views: Views, beliefs: Beliefs, row: int) -> None:
    """Most of the time would go on waiting for memory, so each step asks for what the next will read."""
    for offset in range(row, len(views.a.starts) - 1, len(views.degrees_a)):
        for arc in range(views.a.starts[offset], views.a.starts[offset + 1]):
            prefetch(beliefs.mass, CANDIDATES * at(views.a.columns, arc))
            prefetch(beliefs.columns, CANDIDATES * at(views.a.columns, arc))
            prefetch(views.degrees_a, at(views.a.columns, arc))


@inlined
def loudness(mass: float, boldness: float) -> float:
    """How much a belief counts."""
    return math.log1p(boldness * mass) / math.log1p(boldness)


@inlined
def listen(views: Views, beliefs: Beliefs, model: Model, row: int, voices: Voices) -> tuple[int, float]:
    """Returns how many voices there are, and how many of the neighbours are paired."""
    a = views.a
    hit = model.hit - half_log(views.degrees_a[row])
    count = 0
    paired = 0.0
    for offset in range(0, len(a.starts) - 1, len(views.degrees_a)):
        for arc in range(a.starts[offset + row], a.starts[offset + row + 1]):
            neighbour = np.uint64(at(a.columns, arc))
            if beliefs.mass[neighbour, 0] < FAINT:
                continue
            degree = views.degrees_a[neighbour]
            worth = hit - half_log(degree)
            for place in range(CANDIDATES):
                mass = beliefs.mass[neighbour, place]
                if mass < FAINT:
                    break
                partner = beliefs.columns[neighbour, place]
                prefetch(views.b.starts, offset + partner)
                prefetch(model.columns, 4 * partner)
                paired += mass * (degree <= views.hub_degree)
                voices.places[count, 0], voices.places[count, 1] = arc, partner
                voices.places[count, 2] = offset + partner
                voices.amounts[count, 0] = loudness(mass, _BOLDNESS)
                voices.amounts[count, 1] = worth
                count += 1
    return count, paired


@inlined
def _count_paths(views: Views, voices: Voices, count: int) -> int:
    paths = 0
    for voice in range(count):
        first, last = views.b.starts[voices.places[voice, 2]], views.b.starts[voices.places[voice, 2] + 1]
        if last - first <= views.hub_degree:
            prefetch(views.b.columns, first)
            prefetch(views.b.columns, last - 1)
            paths += last - first
    return paths


@inlined
def place_of(tally: Tally, column: int, bits: int, count: int) -> tuple[int, int]:
    """The column's place in a table of 2^bits slots, and the number of columns, which it may have joined."""
    slot = np.uint64(column) * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(64 - bits)
    place = at(tally.slots, slot)
    while place and at(tally.columns, 2 * place - 2) != column:
        slot = (slot + np.uint64(1)) & np.uint64((1 << bits) - 1)
        place = at(tally.slots, slot)
    if place:
        return place - 1, count
    new = np.uint64(count)
    tally.slots[slot] = count + 1
    tally.columns[new, 0], tally.columns[new, 1] = column, slot
    tally.sums[new, 0] = tally.sums[new, 1] = 0
    return count, count + 1


@inlined
def add_up(views: Views, model: Model, voices: Voices, heard: int, tally: Tally, bits: int, count: int) -> int:
    """Returns how many columns the tally has, which had `count`."""
    a, b = views.a, views.b
    for voice in range(heard):
        arc, partner, row = voices.places[voice, 0], voices.places[voice, 1], voices.places[voice, 2]
        if b.starts[row + 1] - b.starts[row] > views.hub_degree:
            continue
        share, worth = voices.amounts[voice, 0], voices.amounts[voice, 1] - model.columns[partner, 0]
        for k in range(b.starts[row], b.starts[row + 1]):
            counted = share * likeness(a.values[arc], b.values[k]) if len(a.values) else share
            place, count = place_of(tally, at(b.columns, k), bits, count)
            tally.sums[np.uint64(place), 0] += counted * worth
            tally.sums[np.uint64(place), 1] += counted
    return count


@inlined
def favoured_partner(rules: Rules, model: Model, row: int) -> tuple[int, float]:
    """A partner that the row is given odds of its own for, or −1; and those log odds."""
    if len(rules.hinted) and rules.hinted[row] >= 0:
        return rules.hinted[row], _HINT_ODDS + max(model.prior[row], 0.0)
    return model.anchors[row] if len(model.anchors) else -1, ANCHOR_ODDS + max(model.prior[row], 0.0)


@inlined
def less_for_column(views: Views, model: Model, row: int, tally: Tally, place: int, score: float) -> float:
    """Take off what the column's own arcs and its degree say against the pair."""
    about = model.columns[tally.columns[place, 0]]
    score -= model.sharpness * (tally.sums[place, 1] * about[0] + model.against_b * about[1])
    apart = math.sqrt(views.degrees_a[row]) * model.stretch - about[2] / model.stretch
    return float(score - model.degree_penalty * apart**2)


@inlined
def _weigh(
    views: Views, rules: Rules, model: Model, row: int, tally: Tally, place: int, score: float, own: int
) -> tuple[float, float]:
    """A pair's log odds, from what they are by the row alone; and its rank among the row's candidates."""
    column = tally.columns[place, 0]
    score = less_for_column(views, model, row, tally, place, score)
    if score - model.nats_per_cost * model.least_cost <= LEAST_LOG_ODDS:
        return -math.inf, -math.inf
    score = min(score - model.nats_per_cost * pair_cost(rules, row, column), _MOST_LOG_ODDS)
    # Other rows' claims count against a column, but not the row's own.
    return score, score if column == own else score - model.columns[column, 3]


@inlined
def enter(found: Scored, k: int, ranks: Floats, column: int, score: float, rank: float) -> None:
    if rank <= ranks[CANDIDATES - 1]:
        found.rest[k] += math.exp(rank)
        return
    columns, scores = found.columns[k], found.scores[k]
    found.rest[k] += math.exp(ranks[CANDIDATES - 1])
    place = CANDIDATES - 1
    while place > 0 and ranks[place - 1] < rank:
        ranks[place], columns[place], scores[place] = ranks[place - 1], columns[place - 1], scores[place - 1]
        place -= 1
    ranks[place], columns[place], scores[place] = rank, column, score


@inlined
def clear(found: Scored, k: int, ranks: Floats, tally: Tally, count: int) -> int:
    """Empty the row's candidates and the tally's slots. Returns the place of the column that the arcs favour."""
    found.rest[k] = 1.0
    for place in range(CANDIDATES):
        ranks[place], found.columns[k, place], found.scores[k, place] = LEAST_LOG_ODDS, -1, 0.0
    best = 0
    for place in range(count):
        tally.slots[tally.columns[place, 1]] = 0
        best = place if tally.sums[place, 0] > tally.sums[best, 0] else best
    return best


@inlined
def _choose(
    views: Views, rules: Rules, model: Model, row: int, own: int, paired: float, tally: Tally, count: int,
    found: Scored, k: int, ranks: Floats,
) -> None:  # fmt: skip
    """Keep the row's best few columns. The likely best goes first, so that most others need no closer look."""
    favoured, favour = favoured_partner(rules, model, row)
    against = model.sharpness * model.against_a * paired
    favour, prior = favour - against, model.prior[row] - against
    best = clear(found, k, ranks, tally, count)
    for is_first in (True, False):
        shortlisted = 0
        needed = max(ranks[0] - _BEAM_WIDTH, LEAST_LOG_ODDS) + model.nats_per_cost * model.least_cost
        for place in range(best, min(best + 1, count)) if is_first else range(count):
            score = model.sharpness * tally.sums[place, 0] + (favour if tally.columns[place, 0] == favoured else prior)
            if score >= needed and (is_first or place != best):
                prefetch(model.columns, 4 * tally.columns[place, 0])
                prefetch(rules.colours_b, tally.columns[place, 0])
                tally.columns[shortlisted, 1] = place
                shortlisted += 1
        for place in tally.columns[:shortlisted, 1]:
            score = model.sharpness * tally.sums[place, 0] + (favour if tally.columns[place, 0] == favoured else prior)
            score, rank = _weigh(views, rules, model, row, tally, place, score, own)
            if score > LEAST_LOG_ODDS:
                enter(found, k, ranks, tally.columns[place, 0], score, rank)


@inlined
def bits_for(columns: int) -> int:
    bits = 1
    while 1 << bits < _SLOTS_FOR_A_COLUMN * columns:
        bits += 1
    return bits


@allocating_kernel
def room_for(columns: int) -> Tally:
    slots = np.zeros(2 * _SLOTS_FOR_A_COLUMN * columns, np.int32)
    return Tally(slots, np.empty((columns, 2), np.int32), np.empty((columns, 2), np.float32))


@allocating_kernel
def score_rows(
    views: Views, rules: Rules, beliefs: Beliefs, model: Model, rows: Ints, first: int, found: Scored
) -> None:
    """`found` has the rows from `first` on."""
    most_voices = CANDIDATES * int(views.degrees_a[rows].max()) if len(rows) else 0
    voices = Voices(np.empty((most_voices, 3), np.int64), np.empty((most_voices, 2)))
    tally, ranks = room_for(1024), np.empty(CANDIDATES)
    for k, row in enumerate(rows):
        expect_beliefs(views, beliefs, rows[min(k + 1, len(rows) - 1)])
        heard, paired = listen(views, beliefs, model, row, voices)
        most = min(_count_paths(views, voices, heard) + model.extra.shape[1] + 1, len(views.degrees_b))
        if most > len(tally.sums):
            tally = room_for(2 * most)
        bits = bits_for(most)
        count = add_up(views, model, voices, heard, tally, bits, 0)
        for place in range(model.extra.shape[1] + 1):
            column = model.extra[row, place] if place < model.extra.shape[1] else favoured_partner(rules, model, row)[0]
            count = place_of(tally, column, bits, count)[1] if column >= 0 else count
        own = beliefs.columns[row, 0] if beliefs.mass[row, 0] > LIKELY else -1
        _choose(views, rules, model, row, own, paired, tally, count, found, row - first, ranks)
