"""Moves of one node of the small graph to another node of the large one, whose holder takes its place.

A move is worth the arcs that it conserves, less a price for each arc of the large graph that it brings between held
nodes. What a node conserves now is kept in a table, and bounds what it can gain, so most moves are refused unread.
"""

import math
from typing import NamedTuple

import numpy as np

from ...compiled.draws import advanced, below, uniform
from ...compiled.jit import allocating_kernel, inlined, kernel
from ...compiled.lanes import at
from ...compiled.rows import place_in_row
from ...numerics.arrays import Floats, Ints
from ..clues.closeness import Vectors, entry
from ..rules import Rules, pair_cost

# The share of proposals that go to a partner which the evidence favours, if there are any.
_FAVOURED_SHARE = 0.1


class Net(NamedTuple):
    """Each node's arcs in all channels. An arc's key is its head plus its channel times the number of nodes."""

    starts: Ints
    heads: Ints
    keys: Ints


class Ground(NamedTuple):
    small: Net
    large: Net
    channels: int
    # For each node of the large graph a bit for each key, if that fits; otherwise the keys are searched.
    bits: Ints
    # The nodes that have a choice; and for each node, where its colour begins and ends among `by_colour`.
    movable: Ints
    colour_ranges: Ints
    by_colour: Ints
    colours: Ints
    # Whether the small graph is b, and how many of its nodes are real.
    is_turned: bool
    real: int
    rules: Rules
    # In conserved arcs: what a unit of the rules' costs is worth, or 0 if they have none; and what pairs earn.
    arcs_per_cost: float
    bonuses: Vectors


class Placement(NamedTuple):
    partners: Ints
    holders: Ints
    # For each node of the small graph its conserved arcs, and for each of the large one its arcs to held nodes.
    conserved: Ints
    held_arcs: Ints
    # The conserved arcs, and those between held nodes.
    totals: Ints


class Weather(NamedTuple):
    temperature: float
    # The share of proposals that would conserve an arc. The others go anywhere.
    guidance: float
    induced_price: float
    # A pair costs the square of the difference of these. They are empty if nothing pulls like degrees together.
    small_levels: Floats
    large_levels: Floats


@inlined
def _has(ground: Ground, node: int, key: int) -> int:
    if len(ground.bits):
        word = at(ground.bits, node * ground.bits.shape[1] + (key >> 6))
        return int(np.int64((word >> np.uint64(key & 63)) & np.uint64(1)))
    place = place_in_row(ground.large.starts, ground.large.keys, node, key)
    return 1 if place < at(ground.large.starts, node + 1) and at(ground.large.keys, place) == key else 0


@inlined
def lands(ground: Ground, arc: int, partner: int, end: int) -> int:
    """Whether the small graph's arc is conserved if its two ends have these partners."""
    return _has(ground, partner, at(ground.small.keys, arc) - at(ground.small.heads, arc) + end)


@inlined
def degree(net: Net, node: int) -> int:
    return int(at(net.starts, node + 1) - at(net.starts, node))


@inlined
def _any_head(net: Net, node: int, state: np.uint64) -> int:
    """−1 if it has no arc."""
    return int(at(net.heads, at(net.starts, node) + below(state, degree(net, node)))) if degree(net, node) else -1


@inlined
def _proposal(ground: Ground, partners: Ints, node: int, guidance: float, state: np.uint64) -> int:
    chance, bonuses = uniform(state), ground.bonuses
    if chance < guidance and degree(ground.small, node):
        return _any_head(ground.large, at(partners, _any_head(ground.small, node, state)), advanced(state))
    if chance > 1 - _FAVOURED_SHARE and len(bonuses.keys) and bonuses.starts[node] < bonuses.starts[node + 1]:
        return int(bonuses.keys[bonuses.starts[node] + below(state, bonuses.starts[node + 1] - bonuses.starts[node])])
    first = at(ground.colour_ranges, 2 * node)
    return int(at(ground.by_colour, first + below(state, at(ground.colour_ranges, 2 * node + 1) - first)))


@inlined
def _own_price(ground: Ground, node: int, partner: int) -> float:
    price = 0.0
    if ground.arcs_per_cost:
        row, column = (partner, node) if ground.is_turned else (node, partner)
        price += ground.arcs_per_cost * pair_cost(ground.rules, row, column)
    if node < ground.real and len(ground.bonuses.keys):
        price -= entry(ground.bonuses, node, partner)
    return price


@kernel
def total_price(ground: Ground, partners: Ints) -> float:
    """The costs less the bonuses of all the pairs."""
    total = 0.0
    for node in range(len(partners)):
        total += _own_price(ground, node, partners[node])
    return total


@inlined
def _price(ground: Ground, weather: Weather, node: int, partner: int) -> float:
    price = _own_price(ground, node, partner)
    if node < ground.real and len(weather.small_levels):
        price += (at(weather.small_levels, node) - at(weather.large_levels, partner)) ** 2
    return price


@inlined
def _gain(ground: Ground, now: Placement, node: int, old: int, new: int, holder: int, needed: float) -> float:
    """In conserved arcs; or −∞, if it falls short of what is needed."""
    small = ground.small
    of_holder = min(degree(small, holder), at(now.held_arcs, old)) - at(now.conserved, holder)
    if min(degree(small, node), at(now.held_arcs, new)) - at(now.conserved, node) + of_holder < needed:
        return -math.inf
    gain = -at(now.conserved, node)
    for arc in range(at(small.starts, node), at(small.starts, node + 1)):
        if at(small.heads, arc) == holder:  # the table has this arc at both nodes
            gain += lands(ground, arc, new, old) + lands(ground, arc, old, new)
        else:
            gain += lands(ground, arc, new, at(now.partners, at(small.heads, arc)))
    if gain + of_holder < needed:
        return -math.inf
    gain -= at(now.conserved, holder)
    for arc in range(at(small.starts, holder), at(small.starts, holder + 1)):
        gain += lands(ground, arc, old, at(now.partners, at(small.heads, arc)))
    return float(gain)


@inlined
def _move(ground: Ground, now: Placement, node: int, old: int, new: int) -> None:
    small, conserved = ground.small, 0
    for arc in range(at(small.starts, node), at(small.starts, node + 1)):
        end = at(now.partners, at(small.heads, arc))
        now.conserved[np.uint64(at(small.heads, arc))] += lands(ground, arc, new, end) - lands(ground, arc, old, end)
        conserved += lands(ground, arc, new, end)
    now.conserved[node], now.partners[node], now.holders[new] = conserved, new, node


@inlined
def _count_held(large: Net, held_arcs: Ints, node: int, change: int) -> None:
    for arc in range(at(large.starts, node), at(large.starts, node + 1)):
        held_arcs[np.uint64(at(large.heads, arc))] += change


@allocating_kernel
def conserved_arcs(ground: Ground, partners: Ints) -> Floats:
    """1 for each of the small graph's arcs that is conserved, and otherwise 0."""
    small, found = ground.small, np.zeros(len(ground.small.heads))
    for node in range(ground.real):
        for arc in range(small.starts[node], small.starts[node + 1]):
            found[arc] = lands(ground, arc, partners[node], partners[small.heads[arc]])
    return found


@kernel
def count_arcs(ground: Ground, now: Placement) -> None:
    """Fill the tables of a placement, which are all 0."""
    small = ground.small
    for node in range(ground.real):
        _count_held(ground.large, now.held_arcs, now.partners[node], 1)
        for arc in range(small.starts[node], small.starts[node + 1]):
            now.conserved[node] += lands(ground, arc, now.partners[node], now.partners[small.heads[arc]])
    for node in range(ground.real):
        now.totals[0] += now.conserved[node]
        now.totals[1] += now.held_arcs[now.partners[node]]
    now.totals[0] //= 2
    now.totals[1] //= 2


@kernel
def anneal(ground: Ground, now: Placement, weather: Weather, steps: int, seed: int) -> None:
    state, size = np.uint64(seed), len(now.partners)
    has_prices = ground.arcs_per_cost != 0 or len(ground.bonuses.keys) > 0 or len(weather.small_levels) > 0
    for _ in range(steps):
        state = advanced(advanced(state))
        node = at(ground.movable, below(state, len(ground.movable)))
        needed = weather.temperature * math.log(uniform(state))
        state = advanced(state)
        old, new = at(now.partners, node), _proposal(ground, now.partners, node, weather.guidance, state)
        if new < 0 or new == old or at(ground.colours, new) != at(ground.colours, old):
            continue
        holder, induced = at(now.holders, new), 0
        if holder >= ground.real:
            induced = at(now.held_arcs, new) - at(now.held_arcs, old)
            for channel in range(ground.channels):
                induced -= _has(ground, old, channel * size + new)
            needed += weather.induced_price * induced
        if has_prices:
            needed += _price(ground, weather, node, new) - _price(ground, weather, node, old)
            needed += _price(ground, weather, holder, old) - _price(ground, weather, holder, new)
        gain = _gain(ground, now, node, old, new, holder, needed)
        if gain >= needed:
            now.totals[0] += int(gain)
            now.totals[1] += induced
            _move(ground, now, node, old, new)
            _move(ground, now, holder, new, old)
            if holder >= ground.real:
                _count_held(ground.large, now.held_arcs, old, -1)
                _count_held(ground.large, now.held_arcs, new, 1)
