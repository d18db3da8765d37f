"""The linear program that bounds a partial matching's gain, and the iteration that solves it.

It has a share x for each pair of nodes, and y for each way to lay a link of a on one of b. At a pair (i, j), each link
of i and each link of j is a *slot*: the y that use it add up to at most x. That is the oriented formulation of
D'Ascenzo, Meffert, Mutzel and Rossi, which on molecules is nearly tight. It is solved by the primal-dual hybrid
gradient method with Halpern's anchor. Any duals give a valid bound.
"""

from typing import NamedTuple

import numpy as np

from ...compiled.jit import allocating_kernel, inlined
from ...compiled.lanes import at
from ...numerics.arrays import Floats, Ints
from .worth import Worth, link_between, link_worth


class Program(NamedTuple):
    """`slots` has four for each y: those of a's link and b's at one pair, and then at the other."""

    rows: Ints
    columns: Ints
    pair_gains: Floats
    # 1 for a pair that a branch demands.
    floors: Floats
    slot_starts: Ints
    slots: Ints
    link_gains: Floats
    # Of the two graphs.
    nodes_a: int
    nodes_b: int


class Point(NamedTuple):
    """`prices` are the duals of a's nodes and then of b's."""

    x: Floats
    y: Floats
    duals: Floats
    prices: Floats


@allocating_kernel
def program_of(worth: Worth, useful: Ints) -> Program:
    a, b = worth.a, worth.b
    rows, columns = np.nonzero(useful)
    pair_of = np.full(useful.shape, -1)
    slot_starts, gains = np.zeros(len(rows) + 1, np.int64), np.empty(len(rows))
    most = 0
    for pair in range(len(rows)):
        i, j = rows[pair], columns[pair]
        pair_of[i, j], gains[pair] = pair, worth.nodes[i, j]
        ours, theirs = a.starts[i + 1] - a.starts[i], b.starts[j + 1] - b.starts[j]
        slot_starts[pair + 1] = slot_starts[pair] + ours + theirs
        most += ours * theirs
    slots, link_gains = np.empty((most // 2 + 1, 4), np.uint32), np.empty(most // 2 + 1)
    count = 0
    for pair in range(len(rows)):
        i, j = rows[pair], columns[pair]
        for ours in range(a.starts[i], a.starts[i + 1]):
            for theirs in range(b.starts[j], b.starts[j + 1]):
                k, m = a.heads[ours], b.heads[theirs]
                other, gain = pair_of[k, m], link_worth(worth, ours, theirs)
                if other > pair and gain > 0:
                    slots[count, 0] = slot_starts[pair] + ours - a.starts[i]
                    slots[count, 1] = slot_starts[pair + 1] + theirs - b.starts[j + 1]
                    slots[count, 2] = slot_starts[other] + link_between(a, k, i) - a.starts[k]
                    slots[count, 3] = slot_starts[other + 1] + link_between(b, m, j) - b.starts[m + 1]
                    link_gains[count] = gain
                    count += 1
    floors = np.zeros(len(rows))
    ends = rows.astype(np.int32), columns.astype(np.int32)
    return Program(*ends, gains, floors, slot_starts, slots[:count], link_gains[:count], *useful.shape)


def first_point(program: Program) -> Point:
    sizes = len(program.rows), len(program.slots), program.slot_starts[-1], program.nodes_a + program.nodes_b
    return Point(*map(np.zeros, sizes))


@allocating_kernel
def restricted(program: Program, point: Point, is_kept: Ints) -> tuple[Program, Point]:
    """To some of the pairs. A slot that no y uses any more goes too."""
    starts = program.slot_starts
    is_open, new_slot = np.zeros(starts[-1], np.uint8), np.zeros(starts[-1], np.int64)
    for pair in range(len(is_kept)):
        for slot in range(starts[pair], starts[pair + 1]):
            is_open[slot] = is_kept[pair]
    links = np.empty(len(program.slots), np.int64)
    count = 0
    for link in range(len(links)):
        if is_open[program.slots[link, 0]] and is_open[program.slots[link, 2]]:
            links[count] = link
            count += 1
            for slot in program.slots[link]:
                new_slot[slot] = 1
    pairs, links = np.nonzero(is_kept)[0], links[:count]
    slot_starts, duals = np.zeros(len(pairs) + 1, np.int64), np.empty(starts[-1])
    used = 0
    for place in range(len(pairs)):
        for slot in range(starts[pairs[place]], starts[pairs[place] + 1]):
            if new_slot[slot]:
                new_slot[slot], duals[used] = used, point.duals[slot]
                used += 1
        slot_starts[place + 1] = used
    slots = np.empty((count, 4), np.uint32)
    for place in range(count):
        for end in range(4):
            slots[place, end] = new_slot[program.slots[links[place], end]]
    own = program.rows[pairs], program.columns[pairs], program.pair_gains[pairs], program.floors[pairs]
    return (
        Program(*own, slot_starts, slots, program.link_gains[links], program.nodes_a, program.nodes_b),
        Point(point.x[pairs], point.y[links], duals[:used].copy(), point.prices.copy()),
    )


@inlined
def _pulled(new: float, old: float, anchor: float, pull: float) -> float:
    """Halpern's step on the reflected point."""
    return (1 - pull) * (2 * new - old) + pull * anchor


@allocating_kernel
def iterate(program: Program, point: Point, balance: float, steps: int) -> None:
    """One run from the point as the anchor, which ends in a plain step. `balance` is the duals' scale over x's."""
    x, y, duals, prices = point
    x0, y0, duals0, prices0 = x.copy(), y.copy(), duals.copy(), prices.copy()
    slots, starts, shift = program.slots, program.slot_starts, program.nodes_a
    uses, node_uses = np.zeros(len(duals)), np.zeros(len(prices))
    dual_steps, price_steps, x_steps = np.ones(len(duals)), np.zeros(len(prices)), np.empty(len(x))
    for link in range(len(y)):
        for slot in slots[link]:
            dual_steps[slot] += 1
    for pair in range(len(x)):
        price_steps[program.rows[pair]] += 1
        price_steps[shift + program.columns[pair]] += 1
        x_steps[pair] = 1 / (balance * (2 + starts[pair + 1] - starts[pair]))
    for slot in range(len(duals)):
        dual_steps[slot] = balance / dual_steps[slot]
    for node in range(len(prices)):
        price_steps[node] = balance / max(price_steps[node], 1)
    y_step = 1 / (4 * balance)
    for step in range(steps):
        is_last, pull = step == steps - 1, 1 / (step + 2)
        for link in range(len(y)):
            first, second, third, fourth = slots[link, 0], slots[link, 1], slots[link, 2], slots[link, 3]
            profit = program.link_gains[link] - (duals[first] + duals[second]) - (duals[third] + duals[fourth])
            new = max(y[link] + y_step * profit, 0.0)
            ahead = 2 * new - y[link]
            uses[first] += ahead
            uses[second] += ahead
            uses[third] += ahead
            uses[fourth] += ahead
            y[link] = new if is_last else _pulled(new, y[link], y0[link], pull)
        for pair in range(len(x)):
            row, column = np.uint64(program.rows[pair]), np.uint64(shift + program.columns[pair])
            profit = program.pair_gains[pair] - prices[row] - prices[column]
            for slot in range(starts[pair], starts[pair + 1]):
                profit += at(duals, slot)
            new = max(x[pair] + x_steps[pair] * profit, program.floors[pair])
            ahead = 2 * new - x[pair]
            node_uses[row] += ahead
            node_uses[column] += ahead
            for slot in range(starts[pair], starts[pair + 1]):
                uses[np.uint64(slot)] -= ahead
            x[pair] = new if is_last else _pulled(new, x[pair], x0[pair], pull)
        for slot in range(len(duals)):
            new = max(duals[slot] + dual_steps[slot] * uses[slot], 0.0)
            duals[slot] = new if is_last else _pulled(new, duals[slot], duals0[slot], pull)
            uses[slot] = 0
        for node in range(len(prices)):
            new = max(prices[node] + price_steps[node] * (node_uses[node] - 1), 0.0)
            prices[node] = new if is_last else _pulled(new, prices[node], prices0[node], pull)
            node_uses[node] = 0


@allocating_kernel
def dual_bound(program: Program, point: Point) -> tuple[float, Floats]:
    """The most that a matching can gain, and for each pair how much less if the matching has it.

    The duals are first raised until they pay for every y, and then the prices until they pay for every x.
    """
    slots, shift = program.slots, program.nodes_a
    duals, credits = point.duals.copy(), program.pair_gains.copy()
    for link in range(len(slots)):
        lack = program.link_gains[link]
        for slot in slots[link]:
            lack -= duals[slot]
        for slot in slots[link]:
            duals[slot] += max(lack, 0.0) / 4
    for pair in range(len(credits)):
        for slot in range(program.slot_starts[pair], program.slot_starts[pair + 1]):
            credits[pair] += duals[slot]
    prices, demanded = point.prices.copy(), 0.0
    for ours, theirs, first, last, own, other in (
        (program.rows, program.columns, 0, shift, 0, shift),
        (program.columns, program.rows, shift, len(prices), shift, 0),
    ):
        prices[first:last] = 0
        for pair in range(len(credits)):
            if not program.floors[pair]:
                node = own + ours[pair]
                prices[node] = max(prices[node], credits[pair] - prices[other + theirs[pair]])
    for pair in range(len(credits)):
        demanded += credits[pair] * program.floors[pair]
        reduced = prices[program.rows[pair]] + prices[shift + program.columns[pair]] - credits[pair]
        credits[pair] = reduced * (1 - program.floors[pair])
    return demanded + prices.sum(), credits
