"""A small problem as the search on bit sets takes it: a permutation of padded nodes, and edges in channels."""

from typing import NamedTuple

import numpy as np

from ...compiled.bits import MOST_BITS, bit
from ...compiled.jit import allocating_kernel, inlined
from ...numerics.arrays import Floats, Ints
from ..exact.bounding import Patterns
from .worth import Side, Worth, useful_pairs

# Each is counted at every branch.
_MOST_CHANNELS = 24


class Channels(NamedTuple):
    """Two kinds of edge gain that of each channel which has both. The kinds of a and of b have a bit for each."""

    gains: Floats
    of_a: Ints
    of_b: Ints
    # If the table was too varied for this, there is one channel with its largest gain, which still gives a bound.
    is_exact: bool


@allocating_kernel
def channels_of(edges: Floats) -> Channels:
    """At each level of gain, the kinds of a that reach it with the same kinds of b make a channel."""
    of_a, of_b = np.zeros(edges.shape[0], np.int64), np.zeros(edges.shape[1], np.int64)
    gains, reached = np.empty(_MOST_CHANNELS), np.zeros(len(edges), np.int64)
    count, below, top = 0, 0.0, edges.max()
    while below < top and edges.shape[1] <= MOST_BITS and count <= _MOST_CHANNELS:
        level = top
        for gain in edges.ravel():
            level = min(level, gain) if gain > below else level
        for kind in range(len(edges)):
            for other in range(edges.shape[1]):
                reached[kind] |= bit(other) * (edges[kind, other] >= level)
        for kind in range(len(edges)):
            theirs = reached[kind]
            count += theirs != 0
            if theirs and count <= _MOST_CHANNELS:
                gains[count - 1] = level - below
                for other in range(len(edges)):
                    if reached[other] == theirs:
                        of_a[other] |= bit(count - 1)
                        reached[other] = 0
                for other in range(edges.shape[1]):
                    of_b[other] |= bit(count - 1) * (theirs >> other & 1)
        below = level
    if below == top and count <= _MOST_CHANNELS:
        return Channels(gains[:count], of_a, of_b, True)
    gains[0] = top
    of_a[1:] = 1
    of_b[1:] = 1
    return Channels(gains[:1], of_a, of_b, False)


class Padding(NamedTuple):
    """The nodes of a and of b in their padded order, with −1 for a dummy; and where each block of them starts."""

    rows: Ints
    columns: Ints
    starts: Ints


@inlined
def _gather(useful: Ints, first: int, rows: Ints, columns: Ints, is_seen: Ints) -> tuple[int, int]:
    """List the nodes of a and of b that useful pairs connect with a's node `first`. Returns how many."""
    shift = len(useful)
    rows[0], is_seen[first] = first, 1
    height, width, row, column = 1, 0, 0, 0
    while row < height:
        for j in range(useful.shape[1]):
            if useful[rows[row], j] and not is_seen[shift + j]:
                columns[width], is_seen[shift + j] = j, 1
                width += 1
        row += 1
        while column < width and height < shift:
            for i in range(shift):
                if useful[i, columns[column]] and not is_seen[i]:
                    rows[height], is_seen[i] = i, 1
                    height += 1
            column += 1
    return height, width


@inlined
def _block_size(nodes: Floats, rows: Ints, columns: Ints, is_paired: Ints) -> int:
    """If some pair loses, both sides need dummies. Yet a best matching has half as many pairs as any harmless one."""
    harmless, may_lose = 0, False
    for i in rows:
        is_free = True
        for j in columns:
            may_lose |= nodes[i, j] < 0
            if is_free and nodes[i, j] >= 0 and not is_paired[j]:
                is_free, is_paired[j] = False, 1
                harmless += 1
    larger = max(len(rows), len(columns))
    return max(larger, len(rows) + len(columns) - (harmless + 1) // 2) if may_lose else larger


@allocating_kernel
def padding_of(worth: Worth) -> Padding:
    """Nodes that can only pair among themselves, such as the atoms of one element, are a block with its own dummies."""
    useful, (n, m) = useful_pairs(worth), worth.nodes.shape
    rows, columns, starts = np.full(n + m + 1, -1), np.full(n + m + 1, -1), np.zeros(n + 1, np.int64)
    is_seen, is_paired = np.zeros(n + m, np.uint8), np.zeros(m, np.uint8)
    size = blocks = 0
    for first in range(n):
        if is_seen[first]:
            continue
        height, width = _gather(useful, first, rows[size:], columns[size:], is_seen)
        if width:
            size += _block_size(worth.nodes, rows[size : size + height], columns[size : size + width], is_paired)
            blocks += 1
            starts[blocks] = size
    return Padding(rows[:size], columns[:size], starts[: blocks + 1])


@allocating_kernel
def _neighbour_sets(side: Side, nodes: Ints, of_kind: Ints, count: int, directed: bool) -> Ints:
    places, sets = np.full(len(side.starts), -1), np.zeros((count * (1 + directed), len(nodes)), np.int64)
    for place, node in enumerate(nodes):
        places[node] = place
    for place, node in enumerate(nodes):
        for link in range(side.starts[node], side.starts[node + 1] if node >= 0 else 0):
            head = places[side.heads[link]]
            if head >= 0:
                for channel in range(count):
                    sets[channel, place] |= bit(head) * (of_kind[side.out[link]] >> channel & 1)
                    if directed:
                        sets[count + channel, place] |= bit(head) * (of_kind[side.back[link]] >> channel & 1)
    return sets


@allocating_kernel
def patterns_of(worth: Worth, padding: Padding, channels: Channels) -> Patterns:
    """The padded size must be from 1 to 63."""
    rows, columns, starts = padding
    nodes, allowed = np.full((len(rows), len(rows)), -np.inf), np.zeros(len(rows), np.int64)
    for block in range(len(starts) - 1):
        for i in range(starts[block], starts[block + 1]):
            for j in range(starts[block], starts[block + 1]):
                nodes[i, j] = worth.nodes[rows[i], columns[j]] if min(rows[i], columns[j]) >= 0 else 0.0
                allowed[i] |= bit(j)
    count = len(channels.gains)
    ours = _neighbour_sets(worth.a, rows, channels.of_a, count, worth.directed)
    theirs = _neighbour_sets(worth.b, columns, channels.of_b, count, worth.directed)
    gains = np.empty(len(ours))
    for channel in range(len(gains)):
        gains[channel] = channels.gains[channel % count]
    return Patterns(nodes, ours, theirs, gains, allowed)


@allocating_kernel
def small_form(worth: Worth) -> tuple[bool, Padding, Patterns]:
    """Whether the search on bit sets can take it. If not, the patterns are empty."""
    padding, channels = padding_of(worth), channels_of(worth.edges)
    fits = 0 < len(padding.rows) <= MOST_BITS and channels.is_exact
    none = Padding(padding.rows[:0], padding.columns[:0], padding.starts[:1])
    return fits, padding, patterns_of(worth, padding if fits else none, channels)


def unpadded(padding: Padding, permutation: Ints, nodes: int) -> Ints:
    partners = np.full(nodes + 1, -1)
    partners[padding.rows] = padding.columns[permutation]
    return partners[:nodes]


def padded(padding: Padding, partners: Ints) -> Ints:
    """A permutation with those of the pairs that lie within a block, and the other nodes on dummies if possible."""
    permutation = np.full(len(padding.rows), -1)
    for first, last in zip(padding.starts.tolist(), padding.starts[1:].tolist(), strict=False):
        free = {
            node if node >= 0 else -2 - place: place for place, node in enumerate(padding.columns[first:last], first)
        }
        for place, node in enumerate(padding.rows[first:last], first):
            permutation[place] = free.pop(partners[node], -1) if node >= 0 else -1
        permutation[first + np.flatnonzero(permutation[first:last] < 0)] = list(free.values())[::-1]
    return permutation
