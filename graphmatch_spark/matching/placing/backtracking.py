"""Looking for a placement that conserves every arc, node by node, taking back what leads nowhere.

Where the large graph is random, no partial placement is any better than others until it is nearly right, and annealing
has nothing to follow. This search is quick just there.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...compiled.jit import allocating_kernel, inlined, kernel
from ...numerics.arrays import Ints
from .annealer import Ground, degree, lands

_TRIES_BETWEEN_LOOKS = 2_000_000


class _Trail(NamedTuple):
    """By depth: the node; an earlier neighbour or −1; and the next candidate among that one's partner's neighbours."""

    nodes: Ints
    parents: Ints
    cursors: Ints
    # By node, and −1 for none.
    partners: Ints
    holders: Ints


@allocating_kernel
def _order(ground: Ground) -> tuple[Ints, Ints]:
    """Seeds come first, and then always the node with the most arcs to earlier ones, or else with the most arcs."""
    small, n = ground.small, ground.real
    nodes, parents, parent_of = np.empty(n, np.int64), np.empty(n, np.int64), np.full(n, -1)
    urgency = np.empty(n)
    for node in range(n):
        is_fixed = ground.colour_ranges[node, 1] - ground.colour_ranges[node, 0] == 1
        urgency[node] = 1e9 * is_fixed + degree(small, node) / (len(small.heads) + 1)
    for depth in range(n):
        node = int(urgency.argmax())
        nodes[depth], parents[depth] = node, parent_of[node] if urgency[node] < 1e9 else -1
        urgency[node] = -np.inf
        for head in small.heads[small.starts[node] : small.starts[node + 1]]:
            urgency[head] += 1
            parent_of[head] = node
    return nodes, parents


@inlined
def _fits(ground: Ground, trail: _Trail, node: int, partner: int) -> bool:
    small, ranges = ground.small, ground.colour_ranges
    if trail.holders[partner] >= 0 or degree(ground.large, partner) < degree(small, node):
        return False
    if ground.colours[partner] != ground.colours[ground.by_colour[ranges[node, 0]]]:
        return False
    for arc in range(small.starts[node], small.starts[node + 1]):
        end = trail.partners[small.heads[arc]]
        if end >= 0 and not lands(ground, arc, partner, end):
            return False
    return True


@kernel
def _search(ground: Ground, trail: _Trail, depth: int, tries: int) -> int:
    """Returns the depth to go on from: the number of nodes if all are placed, and −1 if they cannot be."""
    for _ in range(tries):
        if not 0 <= depth < ground.real:
            break
        node, parent = trail.nodes[depth], trail.parents[depth]
        if trail.partners[node] >= 0:
            trail.holders[trail.partners[node]], trail.partners[node] = -1, -1
        first, last = ground.colour_ranges[node, 0], ground.colour_ranges[node, 1]
        if parent >= 0:
            first, last = ground.large.starts[trail.partners[parent]], ground.large.starts[trail.partners[parent] + 1]
        place = first + trail.cursors[depth]
        if place == last:
            trail.cursors[depth] = 0
            depth -= 1
            continue
        trail.cursors[depth] += 1
        partner = ground.large.heads[place] if parent >= 0 else ground.by_colour[place]
        if _fits(ground, trail, node, partner):
            trail.partners[node], trail.holders[partner] = partner, node
            depth += 1
    return depth


def perfect_placement(ground: Ground, tries: float, must_stop: Callable[[], bool]) -> Ints | None:
    """The partners of the small graph's real nodes, and then −1. None if so many tries do not find any."""
    size = len(ground.colours)
    trail = _Trail(*_order(ground), np.zeros(ground.real, np.int64), np.full(size, -1), np.full(size, -1))
    depth = 0
    while 0 <= depth < ground.real and tries > 0 and not must_stop():
        depth = _search(ground, trail, depth, int(min(tries, _TRIES_BETWEEN_LOOKS)) + 1)
        tries -= _TRIES_BETWEEN_LOOKS
    return trail.partners if depth == ground.real else None
