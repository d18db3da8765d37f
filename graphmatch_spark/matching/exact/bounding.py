"""An upper bound on what the completions of a partial matching can gain, and the matching that goes with it.

It is the bound by branches of "Accelerating Graph Similarity Search via Efficient GED Computation" (Chang, Feng, Yao,
Qin and Zhang): a free pair is credited with the edges that it conserves towards the fixed pairs, and with half of those
that it could towards free ones. The best assignment under these credits is found from the duals of the last one.
"""

import math
from typing import NamedTuple

from numba import int64

from ...compiled.bits import bit, count_bits, lowest_bit
from ...compiled.jit import inlined, kernel
from ...numerics.arrays import Floats, Ints


class Patterns(NamedTuple):
    """Maximise Σ_i nodes[i, πi] + Σ_c gains[c]·(the pairs i < k with k in a[c, i] and πk in b[c, πi]).

    `a` and `b` are sets of neighbours, as bits, without loops. With each channel c comes its transpose, unless it is
    symmetric. `allowed` are each node's possible partners.
    """

    nodes: Floats
    a: Ints
    b: Ints
    gains: Floats
    allowed: Ints


class Branch(NamedTuple):
    """The partners that each node may still have; and the last assignment, with the prices of its columns."""

    allowed: Ints
    partners: Ints
    prices: Floats


class Scratch(NamedTuple):
    credits: Floats
    profits: Floats
    distances: Floats
    holders: Ints
    reached_by: Ints


@kernel
def gain_of(problem: Patterns, partners: Ints) -> float:
    gain = 0.0
    for i in range(len(partners)):
        gain += problem.nodes[i, partners[i]]
        for c in range(len(problem.gains)):
            rest = problem.a[c, i]
            image = 0
            while rest:
                image |= bit(partners[lowest_bit(rest)])
                rest &= rest - 1
            gain += problem.gains[c] / 2 * count_bits(image & problem.b[c, partners[i]])
    return gain


@inlined
def _fix_singles(branch: Branch) -> tuple[int, int]:
    """Give each node with one partner left that partner. Returns the free nodes (−1 if one has none) and partners."""
    rows = columns = (bit(len(branch.allowed) - 1) - 1) * 2 + 1
    before = -1
    while rows != before:
        rest = before = rows
        while rest:
            i = lowest_bit(rest)
            rest &= rest - 1
            left = branch.allowed[i] = branch.allowed[i] & columns
            if left == 0:
                return -1, 0
            if left & (left - 1) == 0:
                rows, columns, branch.partners[i] = rows ^ bit(i), columns ^ left, lowest_bit(left)
    return rows, columns


@inlined
def _credit(problem: Patterns, branch: Branch, free: int, credits: Floats) -> float:
    """Fill in the free nodes' credits, and return what the fixed ones gain among themselves."""
    gained = 0.0
    for i in range(len(branch.allowed)):
        is_free = free & bit(i)
        rest = branch.allowed[i]
        while rest:
            credits[i, lowest_bit(rest)] = problem.nodes[i, lowest_bit(rest)]
            rest &= rest - 1
        for c in range(len(problem.gains)):
            if problem.a[c, i] == 0:
                continue
            rest = problem.a[c, i]
            fixed, possible = 0, 0
            half = problem.gains[c] / 2
            while rest:
                if free & rest & -rest:
                    possible |= branch.allowed[lowest_bit(rest)]
                else:
                    fixed |= branch.allowed[lowest_bit(rest)]
                rest &= rest - 1
            rest = branch.allowed[i]
            degree = count_bits(problem.a[c, i] & free)
            while rest:
                j = lowest_bit(rest)
                rest &= rest - 1
                halves = count_bits(fixed & problem.b[c, j])
                if is_free:
                    halves += halves + min(degree, count_bits(possible & problem.b[c, j]))
                credits[i, j] += half * halves
        if not is_free:
            gained += credits[i, branch.partners[i]]
    return gained


@inlined
def _augment(branch: Branch, scratch: Scratch, row: int) -> float:
    """Give the row a column along a shortest path. Returns what that takes off the bound."""
    distances, prices, profits, holders = scratch.distances, branch.prices, scratch.profits, scratch.holders
    seen, done = 0, 0
    current = row
    length = 0.0
    while True:
        rest = branch.allowed[current] & ~done
        while rest:
            j = lowest_bit(rest)
            distance = length + profits[current] + prices[j] - scratch.credits[current, j]
            if not seen & rest & -rest or distance < distances[j]:
                distances[j], scratch.reached_by[j] = distance, current
            rest &= rest - 1
        seen |= branch.allowed[current]
        rest = seen & ~done
        column = 0
        length = math.inf
        while rest:
            j = lowest_bit(rest)
            rest &= rest - 1
            if distances[j] < length or (distances[j] == length and holders[j] < 0):
                column = int64(j)
                length = distances[j]
        if length == math.inf:
            return length
        if holders[column] < 0:
            break
        done = done | bit(column)
        current = holders[column]
    profits[row] -= length
    while done:
        j = lowest_bit(done)
        done &= done - 1
        prices[j] += length - distances[j]
        profits[holders[j]] -= length - distances[j]
    current = -1
    while current != row:
        current = holders[column] = scratch.reached_by[column]
        branch.partners[current], column = column, branch.partners[current]
    return length


@kernel
def bound(problem: Patterns, branch: Branch, scratch: Scratch, needed: float) -> tuple[float, int]:
    """The bound and the free nodes. Unless it is below `needed`, the branch then holds the assignment and its duals."""
    free, columns = _fix_singles(branch)
    if free < 0:
        return -math.inf, 0
    total = _credit(problem, branch, free, scratch.credits)
    rest = columns
    waiting = 0
    while rest:
        total, scratch.holders[lowest_bit(rest)] = total + branch.prices[lowest_bit(rest)], -1
        rest &= rest - 1
    rows = free
    while rows:
        i = int64(lowest_bit(rows))
        rows &= rows - 1
        rest = branch.allowed[i]
        best = -math.inf
        column = 0
        while rest:
            j = int64(lowest_bit(rest))
            profit = scratch.credits[i, lowest_bit(rest)] - branch.prices[lowest_bit(rest)]
            if profit > best or (profit == best and j == branch.partners[i]):
                best, column = profit, j
            rest &= rest - 1
        total, scratch.profits[i] = total + best, best
        if scratch.holders[column] < 0:
            scratch.holders[column], branch.partners[i] = i, column
        else:
            waiting |= bit(i)
    while waiting and total >= needed:
        total -= _augment(branch, scratch, int64(lowest_bit(waiting)))
        waiting &= waiting - 1
    return total, free
