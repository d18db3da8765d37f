"""What each pair of nodes, and each pair of edges, is worth to a partial matching.

Partners are given for the nodes of a, with −1 for none. A matching gains the worth of its pairs of nodes, and that of
each edge of a which it lays on an edge of b.
"""

from typing import NamedTuple

import numpy as np

from ...compiled.jit import allocating_kernel, inlined, kernel
from ...compiled.lanes import at
from ...compiled.rows import place_in_row
from ...numerics.arrays import Floats, Ints
from ..exact.branching import LEAST_STEP, NOISE_SHARE, common_step, off_step


class Side(NamedTuple):
    """Each node's neighbours in either direction, in order and without self-loops.

    `out` and `back` are the kinds of the arcs to and from each, and 0 for none. If it is undirected, `back` is all 0.
    """

    starts: Ints
    heads: Ints
    out: Ints
    back: Ints


class Worth(NamedTuple):
    """`nodes` includes the self-loops, and may be negative. `edges` is by kind, and is not. Kind 0 gains nothing."""

    nodes: Floats
    edges: Floats
    a: Side
    b: Side
    directed: bool

    def turned(self) -> "Worth":
        return Worth(self.nodes.T.copy(), self.edges.T.copy(), self.b, self.a, self.directed)


@inlined
def link_worth(worth: Worth, ours: int, theirs: int) -> float:
    """Of laying one of a's links on one of b's, each taken from its tail."""
    gain = worth.edges[at(worth.a.out, ours), at(worth.b.out, theirs)]
    if worth.directed:
        gain += worth.edges[at(worth.a.back, ours), at(worth.b.back, theirs)]
    return float(gain)


@inlined
def link_between(side: Side, tail: int, head: int) -> int:
    """−1 if there is none."""
    place = place_in_row(side.starts, side.heads, tail, head)
    return place if place < side.starts[tail + 1] and side.heads[place] == head else -1


@kernel
def gain_of(worth: Worth, partners: Ints) -> float:
    gain = 0.0
    for node in range(len(partners)):
        if partners[node] < 0:
            continue
        gain += worth.nodes[node, partners[node]]
        for link in range(worth.a.starts[node], worth.a.starts[node + 1]):
            head = worth.a.heads[link]
            if head > node and partners[head] >= 0:
                image = link_between(worth.b, partners[node], partners[head])
                gain += link_worth(worth, link, image) if image >= 0 else 0.0
    return gain


@allocating_kernel
def useful_pairs(worth: Worth) -> Ints:
    """A mask. A pair that loses more than all its edges could gain is in no best matching."""
    best = np.zeros(len(worth.edges))
    for kind in range(len(best)):
        for gain in worth.edges[kind]:
            best[kind] = max(best[kind], gain)
    useful: Ints = np.zeros(worth.nodes.shape, np.uint8)
    for node in range(len(useful)):
        most = 0.0
        for link in range(worth.a.starts[node], worth.a.starts[node + 1]):
            most += best[worth.a.out[link]] + best[worth.a.back[link]]
        for partner in range(useful.shape[1]):
            useful[node, partner] = worth.nodes[node, partner] + most >= 0
    return useful


@allocating_kernel
def granularity(worth: Worth, useful: Ints) -> tuple[float, float]:
    """A step that the gains of any two matchings differ by a multiple of, but for the noise; and that noise."""
    size, largest = 0.0, worth.edges.max()
    for node in range(len(useful)):
        own = 0.0
        for partner in range(useful.shape[1]):
            own = max(own, abs(worth.nodes[node, partner]) * useful[node, partner])
        size, largest = size + own, max(largest, own)
    size += worth.edges.max() * len(worth.a.heads) * (1 + worth.directed)
    noise, step = NOISE_SHARE * size + 1e-300, 0.0
    terms = len(useful) + len(worth.a.heads)
    gains = np.concatenate((worth.edges.ravel(), (worth.nodes * useful).ravel()))
    for gain in gains:
        step = common_step(step, gain, noise / terms)
    if step <= LEAST_STEP * noise:
        return 2 * noise, noise
    step = largest / np.rint(largest / step)  # Euclid's remainders gather rounding errors
    drift = 0.0
    for gain in gains:
        drift = max(drift, off_step(gain, step))
    return step if drift * terms <= noise / 2 else 2 * noise, noise
