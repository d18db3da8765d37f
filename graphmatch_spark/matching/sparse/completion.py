"""From beliefs to a perfect matching, one node at a time, so that each choice can agree with those before it."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...compiled.jit import inlined, kernel
from ...numerics.arrays import Csr, Floats, Ints, Singles, ranges
from ...problem.permutations import pair_the_rest
from ..rules import Rules, pair_cost
from .beliefs import CANDIDATES, FAINT, Beliefs
from .views import Views, over_neighbours

# How many of a hub's free neighbours are looked at.
_WINDOW = 16
# Sorting more nodes than this by degree and class would delay a stop.
_ORDERED_AFTER_A_STOP = 100_000
_NODES_BETWEEN_LOOKS = 20_000


class _Table(NamedTuple):
    partners: Ints
    holders: Ints
    class_a: Ints
    class_b: Ints
    # For each row of `Views.b`, the first of its arcs that may still lead to a free node.
    cursors: Ints
    shared_arcs: Floats
    touched: Ints
    queue: Ints


@inlined
def _choose(views: Views, rules: Rules, beliefs: Beliefs, table: _Table, node: int, anywhere: bool) -> int:
    """The free partner that conserves most arcs: among the node's candidates, or `anywhere` an arc is conserved."""
    a, b = views.a, views.b
    n = len(table.partners)
    count = 0
    for place in range(CANDIDATES):
        column = beliefs.columns[node, place]
        if beliefs.mass[node, place] >= FAINT and table.holders[column] < 0:
            table.touched[count], table.shared_arcs[column] = column, 0.9 * beliefs.mass[node, place]
            count += 1
    for offset in range(0, len(a.starts) - 1, n):
        for arc in range(a.starts[offset + node], a.starts[offset + node + 1]):
            if table.partners[a.columns[arc]] >= 0:
                row = offset + table.partners[a.columns[arc]]
                first, last = table.cursors[row], b.starts[row + 1]
                while first < last and table.holders[b.columns[first]] >= 0:
                    first += 1
                table.cursors[row] = first
                for k in range(first, min(last, first + _WINDOW) if last - first > views.hub_degree else last):
                    column = b.columns[k]
                    if table.shared_arcs[column] > 0 or (anywhere and table.holders[column] < 0):
                        table.touched[count] = column
                        count += table.shared_arcs[column] == 0
                        table.shared_arcs[column] += 1.0 if not len(a.values) or a.values[arc] == b.values[k] else 0.7
    best = -1
    best_merit = -math.inf
    for column in table.touched[:count]:
        degrees = views.degrees_a[node], views.degrees_b[column]
        merit = table.shared_arcs[column] - pair_cost(rules, node, column) / 2
        merit += 0.5 * (table.class_a[node] == table.class_b[column]) + 0.2 * (min(degrees) + 1) / (max(degrees) + 1)
        table.shared_arcs[column] = 0
        if merit > best_merit:
            best, best_merit = column, merit
    return best


@kernel
def _spread(
    views: Views, rules: Rules, beliefs: Beliefs, table: _Table, roots: Ints, given: Ints, anywhere: bool, place: Ints
) -> None:
    """Pair each root, with its `given` partner if all else fails, and go on breadth first from there.

    One root can reach a whole graph, so a call does only a part. `place` has the next root and the queue's two ends.
    """
    a = views.a
    n = len(table.partners)
    k, head, end = place[0], place[1], place[2]
    for _ in range(_NODES_BETWEEN_LOOKS):
        if head < end:
            for row in range(table.queue[head], len(a.starts) - 1, n):
                for node in a.columns[a.starts[row] : a.starts[row + 1]]:
                    column = _choose(views, rules, beliefs, table, node, anywhere) if table.partners[node] < 0 else -1
                    if column >= 0:
                        table.partners[node], table.holders[column], table.queue[end] = column, node, node
                        end += 1
            head += 1
        elif k < len(roots):
            root = roots[k]
            fallback = given[k] if len(given) else -1
            k += 1
            if table.partners[root] < 0:
                column = _choose(views, rules, beliefs, table, root, anywhere)
                is_free = column < 0 and fallback >= 0 and table.holders[fallback] < 0
                if is_free and pair_cost(rules, root, fallback) < math.inf:
                    column = fallback
                if column < 0:
                    continue
                table.partners[root], table.holders[column] = column, root
            table.queue[0], head, end = root, 0, 1
        else:
            break
    place[0], place[1], place[2] = k, head, end


def _like_with_like(arcs: Csr, degrees: Singles, classes: Ints, hub_degree: int) -> Csr:
    """Put each hub's neighbours in an order that the two graphs share."""
    lengths = np.diff(arcs.starts)
    hubs = np.flatnonzero(lengths > hub_degree)
    if not len(hubs):
        return arcs
    places = ranges(arcs.starts[hubs], lengths[hubs])
    heads = arcs.columns[places]
    order = places[np.lexsort((classes[heads], -degrees[heads], hubs.repeat(lengths[hubs])))]
    columns, values = arcs.columns.copy(), arcs.values.copy()
    columns[places] = columns[order]
    if len(values):
        values[places] = values[order]
    return Csr(arcs.starts, columns, values)


def complete(views: Views, rules: Rules, beliefs: Beliefs, classes: Sequence[Ints], must_stop: Any) -> Ints:
    """Each padded node's partner within its colour. Explicit pairs are kept only where a node has a free one left."""
    n = len(views.degrees_a)
    degrees = (views.degrees_a, views.degrees_b)
    views = views._replace(
        a=_like_with_like(views.a, degrees[0], classes[0], views.hub_degree),
        b=_like_with_like(views.b, degrees[1], classes[1], views.hub_degree),
    )
    partners, holders = np.full(n, -1), np.full(n, -1)
    nothing = np.zeros(0, np.int64)
    sure = np.flatnonzero(beliefs.mass[:, 0] > 0.6)
    partners[sure], holders[beliefs.columns[sure, 0]] = beliefs.columns[sure, 0], sure
    spare = np.zeros(n), np.empty(n + 1, np.int64), np.empty(n, np.int64)
    table = _Table(partners, holders, classes[0], classes[1], views.b.starts.copy(), *spare)
    likely = np.flatnonzero((beliefs.mass[:, 0] >= FAINT) & (partners < 0))
    keys = (-degrees[0], -degrees[1]), (classes[0], classes[1]), (np.arange(n),) * 2

    def spread(roots: Ints, given: Ints, anywhere: bool) -> None:
        place = np.zeros(3, np.int64)
        while (place[0] < len(roots) or place[1] < place[2]) and not must_stop():
            _spread(views, rules, beliefs, table, roots, given, anywhere, place)

    spread(likely[np.argsort(-beliefs.mass[likely, 0], kind="stable")], nothing, False)
    is_beside_free = over_neighbours(views.a, partners < 0) > 0
    spread(np.flatnonzero(is_beside_free & (partners >= 0)), nothing, True)
    # Components that nothing has reached start from a pair of like nodes, which may be taken by the time it is tried.
    for _ in range(_WINDOW):
        if n > _ORDERED_AFTER_A_STOP and must_stop():
            return pair_the_rest(partners, rules.colours_a, rules.colours_b)
        guess = pair_the_rest(partners.copy(), rules.colours_a, rules.colours_b, *keys)
        roots = np.flatnonzero((partners < 0) & (degrees[0] > 0) & (degrees[1][guess] > 0))
        roots = roots[np.argsort(-degrees[0][roots], kind="stable")]
        spread(roots, guess[roots], True)
        if (partners[roots] >= 0).all() or must_stop():
            break
    return pair_the_rest(partners, rules.colours_a, rules.colours_b, *keys)
