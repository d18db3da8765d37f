"""Annealing for graphs of up to a few thousand nodes, where single swaps are too slow to try one by one.

A table holds the overlap that each node would have with each partner, the others staying put. So all of a node's swaps
are known from one row and one column, and it draws one of them by its Boltzmann weight.
"""

import math

import numpy as np

from ...compiled.jit import allocating_kernel, inlined, kernel
from ...compiled.lanes import at
from ...numerics.arrays import Csr, Floats, Ints, Singles
from ..rules import pair_cost
from .swaps import Board, in_layer, overlap_of, saving

# A swap this much less likely than the best one, in logarithms, is never drawn.
_NEGLIGIBLE = 8.0
# A node proposes only swaps in which it loses less overlap than this, which is under one edge's. The other node may
# lose any amount. That spares most reads of the column, which are slow.
_MOST_LOST = 1.5


@inlined
def _shift_along(
    board: Board, table: Singles, own: Csr, theirs: Csr, layer: int, node: int, partner: int, factor: float
) -> None:
    first, last = in_layer(board, theirs, partner, layer)
    for k in range(*in_layer(board, own, node, layer)):
        if own.columns[k] != node:
            row = np.uint64(own.columns[k])
            weight = own.values[k]
            other, amount = 0.0, 0.0
            for j in range(first, last):
                if at(theirs.values, j) != other:  # often all weights are equal
                    other = at(theirs.values, j)
                    amount = factor * overlap_of(weight, other, board.power)
                if at(theirs.columns, j) != partner:
                    table[row, np.uint64(at(theirs.columns, j))] += amount


@kernel
def _shift(board: Board, table: Singles, node: int, partner: int, sign: float) -> None:
    """Add to the table, or take from it, what this pair gives to the pairs of their neighbours."""
    for layer in range(board.layers):
        _shift_along(board, table, board.into_a, board.into_b, layer, node, partner, sign * (2 - board.directed))
        if board.directed:
            _shift_along(board, table, board.out_a, board.out_b, layer, node, partner, sign)


@inlined
def _mark_arcs(board: Board, node: int, joined: Floats, weights: Floats, factor: float) -> None:
    """Write the node's arcs, times the factor, in a row for each layer and direction, and their sizes in `joined`."""
    for direction, arcs in enumerate((board.out_a, board.into_a)):
        for layer in range(board.layers):
            for k in range(*in_layer(board, arcs, node, layer)):
                weights[2 * layer + direction, arcs.columns[k]] = factor * arcs.values[k]
                joined[arcs.columns[k]] = factor * (joined[arcs.columns[k]] + abs(arcs.values[k]))


@allocating_kernel
def overlap_table(board: Board, partners: Ints, overlap_per_cost: float) -> Singles:
    """Node costs count as negative overlap."""
    n = len(partners)
    arcs = board.out_a
    table = np.empty((n, n), np.float32)
    for node in range(n):
        for partner in range(n):
            table[node, partner] = -overlap_per_cost * pair_cost(board.rules, node, partner)
        for layer in range(board.layers):
            for k in range(*in_layer(board, arcs, node, layer)):
                for partner in range(n if arcs.columns[k] == node else 0):
                    table[node, partner] += saving(board, arcs.values[k], layer, partner, partner)
    for node in range(n):
        _shift(board, table, node, partners[node], 1.0)
    return table


def scratch_for(board: Board) -> tuple[Floats, Ints]:
    n = len(board.rules.colours_a)
    return np.zeros((3 + 2 * board.layers, n)), np.empty(n, np.int64)


@kernel
def sweep(
    board: Board,
    table: Singles,
    partners: Ints,
    nodes: Ints,
    coldness: float,
    draws: Floats,
    work: Floats,
    rivals: Ints,
) -> None:
    """Each of `nodes` draws a swap with another of them, or none, with the odds exp(coldness × the overlap gained).

    `work` and `rivals` are from `scratch_for`.
    """
    gains, weights, joined, arcs_to = work[0], work[1], work[2], work[3:]
    for turn, node in enumerate(nodes):
        x = partners[node]
        _mark_arcs(board, node, joined, arcs_to, 1.0)
        count, best = 0, 0.0
        own = table[node, x]
        for other in nodes:
            y = partners[other]
            gain = table[node, y] - own
            if joined[other] > 0 and other != node and gain + 4 * joined[other] > -_MOST_LOST:
                # The table counts the arcs between the two as lost twice, and does not know where they land.
                for row in range(len(arcs_to)):
                    weight = arcs_to[row, other]
                    if weight != 0:
                        gain += saving(board, weight, row // 2, x, y) + saving(board, weight, row // 2, y, x)
            if gain > -_MOST_LOST:
                gain += table[other, x] - table[other, y]
                rivals[count], gains[count], best = other, gain, max(best, gain)
                count += 1
        _mark_arcs(board, node, joined, arcs_to, 0.0)
        total = 0.0
        for k in range(count):
            exponent = coldness * (gains[k] - best)
            if exponent > -_NEGLIGIBLE:
                total += math.exp(exponent)
            weights[k] = total
        chosen = 0
        goal = draws[turn] * total
        while chosen < count - 1 and weights[chosen] <= goal:
            chosen += 1
        second = rivals[chosen]
        if second != node and gains[chosen] > -math.inf:
            y = partners[second]
            for moved, before, after in ((node, x, y), (second, y, x)):
                _shift(board, table, moved, before, -1.0)
                _shift(board, table, moved, after, 1.0)
            partners[node], partners[second] = y, x
