"""Branch and bound over the matchings of a small pair, which can be paused and has a valid bound at any time.

Each pass looks, depth first, for a matching that gains at least some amount, and a pass that finds none lowers the
bound to below that. A branch either gives a node a partner or denies it that one, and then its twins are denied the
partner's twins too. Pairs whose reduced credit rules them out are dropped.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import int64

from ...compiled.bits import bit, count_bits, lowest_bit
from ...compiled.jit import allocating_kernel, inlined, kernel
from ...numerics.arrays import Floats, Ints
from .bounding import Branch, Patterns, Scratch, bound, gain_of

# Places in `Tree.scalars`. Gains differ by whole multiples of STEP, and by less than NOISE only through rounding.
GAIN, UPPER, STEP, BRANCHES, NOISE, _NEEDED, STRIDE, _DEPTH, _PASS_START, _LAST_PASS = range(10)
# Passes should grow at least this fast, or they repeat too much of each other's work.
_GROWTH = 3.0
# A common step of fewer noises than this is chance.
LEAST_STEP = 1e4
# Of the sum of all the gains: hundreds of rounding errors.
NOISE_SHARE = 1e-13


class Tree(NamedTuple):
    """A row of the first three for each depth."""

    allowed: Ints
    partners: Ints
    prices: Floats
    twins: Ints
    best: Ints
    scalars: Floats
    scratch: Scratch


@inlined
def _are_twins(neighbours: Ints, nodes: Floats, i: int, k: int) -> bool:
    """Whether exchanging the two changes nothing. `nodes` has a row for each, with −∞ where a pair is not allowed."""
    both = bit(i) | bit(k)
    for c in range(len(neighbours)):
        first, second = neighbours[c, i], neighbours[c, k]
        if (first ^ second) & ~both or (first & both == 0) != (second & both == 0):
            return False
    for j in range(len(nodes)):  # noqa: SIM110
        if nodes[i, j] != nodes[k, j]:
            return False
    return True


@kernel
def common_step(step: float, value: float, noise: float) -> float:
    """Euclid's greatest common divisor, but for noise."""
    value = abs(value)
    while value > noise:
        step, value = value, abs(step - value * np.rint(step / value))
    return step


@inlined
def off_step(value: float, step: float) -> float:
    return abs(value - step * np.rint(value / step))


@inlined
def _step_of_gains(problem: Patterns, best: Ints, noise: float) -> float:
    """A step that the gains of any two matchings differ by a multiple of, to within the noise. Or else 0."""
    n = len(best)
    step, largest, drift = 0.0, 0.0, 0.0
    for gain in problem.gains:
        step = common_step(step, gain, noise)
        largest = max(largest, gain)
    for i in range(n):
        for j in range(n):
            if problem.allowed[i] & bit(j):
                change = abs(problem.nodes[i, j] - problem.nodes[i, best[i]])
                step = common_step(step, change, noise / n)
                largest = max(largest, change)
    if step <= LEAST_STEP * noise:
        return 0.0
    step = largest / np.rint(largest / step)  # Euclid's remainders gather rounding errors
    for i in range(n):
        worst = 0.0
        for j in range(n):
            if problem.allowed[i] & bit(j):
                worst = max(worst, off_step(problem.nodes[i, j] - problem.nodes[i, best[i]], step))
        drift += worst
        for c in range(len(problem.gains)):
            drift += off_step(problem.gains[c], step) * count_bits(problem.a[c, i])
    return step if drift <= noise / 2 else 0.0


@allocating_kernel
def search_root(problem: Patterns) -> Tree:
    """The search at its root, with that bound and its matching. Some matching must be allowed."""
    n = len(problem.allowed)
    nodes = problem.nodes
    scratch = Scratch(np.empty((n, n)), np.empty(n), np.empty(n), np.empty(n, np.int64), np.empty(n, np.int64))
    by_depth = np.empty((n + 1, n), np.int64), np.zeros((n + 1, n), np.int64), np.zeros((n + 1, n))
    tree = Tree(*by_depth, np.zeros((2, n), np.int64), np.empty(n, np.int64), np.zeros(10), scratch)
    turned = np.empty((n, n))
    size = 0.0
    for i in range(n):
        tree.allowed[0, i] = problem.allowed[i]
        for j in range(n):
            turned[j, i] = nodes[i, j]
            size = max(size, n * abs(nodes[i, j])) if problem.allowed[i] & bit(j) else size
    for c in range(len(problem.gains)):
        for i in range(n):
            size += problem.gains[c] * count_bits(problem.a[c, i])
    for i in range(n):
        for k in range(n):
            tree.twins[0, i] |= bit(k) * _are_twins(problem.a, nodes, i, k)
            tree.twins[1, i] |= bit(k) * _are_twins(problem.b, turned, i, k)
    upper = bound(problem, Branch(tree.allowed[0], tree.partners[0], tree.prices[0]), scratch, -math.inf)[0]
    for i in range(n):
        tree.best[i] = tree.partners[0, i]
    noise = NOISE_SHARE * size + 1e-300
    gain = gain_of(problem, tree.best)
    step = max(_step_of_gains(problem, tree.best, noise), 2 * noise)
    scalars = tree.scalars
    scalars[GAIN], scalars[UPPER] = gain, gain + step * np.floor((upper - gain + noise) / step)
    scalars[STEP], scalars[NOISE], scalars[_DEPTH] = step, noise, -1
    scalars[STRIDE] = step * np.floor((upper - gain) / step / 32)
    return tree


@inlined
def _start_pass(problem: Patterns, tree: Tree, floor: float) -> None:
    scalars = tree.scalars
    wanted = max(scalars[UPPER] - scalars[STRIDE], min(floor, scalars[UPPER]))
    scalars[_NEEDED] = scalars[UPPER] - scalars[STEP] * np.floor(
        (scalars[UPPER] - wanted + scalars[NOISE]) / scalars[STEP]
    )
    scalars[_DEPTH], scalars[_PASS_START] = 0, scalars[BRANCHES]
    for i in range(len(tree.best)):
        tree.allowed[0, i] = problem.allowed[i]


@inlined
def _end_pass(scalars: Floats) -> None:
    scalars[UPPER] = max(scalars[GAIN], scalars[_NEEDED] - scalars[STEP])
    branches = scalars[BRANCHES] - scalars[_PASS_START]
    if branches > _GROWTH**2 * max(scalars[_LAST_PASS], 30):
        scalars[STRIDE] /= 2
    elif 30 < branches < _GROWTH * scalars[_LAST_PASS]:
        scalars[STRIDE] = 2 * scalars[STRIDE] + scalars[STEP]
    scalars[_LAST_PASS] = branches


@inlined
def _narrow(problem: Patterns, branch: Branch, scratch: Scratch, free: int, slack: float) -> int:
    """Drop the pairs that cost more than the slack. Returns the node to branch on: few partners, many free edges."""
    rows = free
    chosen = -1
    least = math.inf
    while rows:
        i = lowest_bit(rows)
        rows &= rows - 1
        rest = branch.allowed[i]
        weight = 0.0
        while rest:
            j = lowest_bit(rest)
            if scratch.profits[i] + branch.prices[j] - scratch.credits[i, j] > slack:
                branch.allowed[i] ^= bit(j)
            rest &= rest - 1
        for c in range(len(problem.gains)):
            weight += problem.gains[c] * count_bits(problem.a[c, i] & free)
        if weight > 0 and count_bits(branch.allowed[i]) / weight < least:
            chosen = int64(i)
            least = count_bits(branch.allowed[i]) / weight
    return chosen


@kernel
def search(problem: Patterns, tree: Tree, branches: float, floor: float) -> None:
    """Go on for so many branches, or until the best matching is proved, or the bound is below `floor`."""
    scalars = tree.scalars
    n = len(tree.best)
    noise = tree.scalars[NOISE]
    last = scalars[BRANCHES] + branches
    while scalars[BRANCHES] < last and scalars[UPPER] >= max(scalars[GAIN] + scalars[STEP], floor) - noise:
        if scalars[_DEPTH] < 0:
            _start_pass(problem, tree, floor)
        depth = int(scalars[_DEPTH])
        node = -1
        branch = Branch(tree.allowed[depth], tree.partners[depth], tree.prices[depth])
        needed = max(scalars[_NEEDED], scalars[GAIN] + scalars[STEP]) - noise
        most, free = bound(problem, branch, tree.scratch, needed)
        scalars[BRANCHES] += 1
        if most >= needed:
            gain = gain_of(problem, branch.partners)
            if gain > scalars[GAIN]:
                scalars[GAIN], needed = gain, max(needed, gain + scalars[STEP] - noise)
                for i in range(n):
                    tree.best[i] = branch.partners[i]
            if most >= needed:
                node = _narrow(problem, branch, tree.scratch, free, most - needed + noise / 2)
        if node >= 0:
            for i in range(n):
                tree.allowed[depth + 1, i], tree.partners[depth + 1, i] = branch.allowed[i], branch.partners[i]
                tree.prices[depth + 1, i] = branch.prices[i]
            tree.allowed[depth + 1, node] = bit(branch.partners[node])
            rest = tree.twins[0, node] & free
            while rest:
                branch.allowed[lowest_bit(rest)] &= ~tree.twins[1, branch.partners[node]]
                rest &= rest - 1
        scalars[_DEPTH] = depth + 1 if node >= 0 else depth - 1
        if scalars[_DEPTH] < 0:
            _end_pass(scalars)
