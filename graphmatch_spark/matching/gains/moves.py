"""Good matchings without a proof: growing one from the shares of the linear program, and annealing it."""

import math

import numpy as np

from ...compiled.draws import advanced, below, uniform
from ...compiled.jit import allocating_kernel, inlined
from ...numerics.arrays import Floats, Ints
from .program import Program
from .worth import Worth, link_between, link_worth

# Beside a pair's share: what lets one of no share follow its neighbours, and what an edge to a chosen pair is worth.
_LEAST_SHARE, _CONNECTED = 0.003, 8.0
# The share of the proposals that would keep an edge. The others go anywhere.
_GUIDED = 0.9
_STAGES = 32


@allocating_kernel
def grown(worth: Worth, program: Program, shares: Floats, unit: float, seed: int) -> Ints:
    """Take the likeliest pair again and again. Those beside chosen ones come first, so symmetric optima do not mix."""
    a, b = worth.a, worth.b
    partners, is_taken = np.full(program.nodes_a, -1), np.zeros(program.nodes_b, np.uint8)
    bonuses, weights, waiting = np.zeros(worth.nodes.shape), np.empty(len(shares)), np.arange(len(shares))
    state = np.uint64(seed)
    for pair in range(len(shares)):
        state = advanced(state)
        weights[pair] = (shares[pair] + _LEAST_SHARE) * (0.7 + 0.6 * uniform(state)) + 1e3 * program.floors[pair]
    count = len(waiting)
    while count:
        chosen, best, left = -1, 0.0, 0
        for pair in waiting[:count]:
            i, j = program.rows[pair], program.columns[pair]
            if partners[i] < 0 and not is_taken[j]:
                waiting[left] = pair
                left += 1
                score = weights[pair] * (1 + _CONNECTED * bonuses[i, j] / unit)
                if score > best and (program.floors[pair] or program.pair_gains[pair] + bonuses[i, j] >= 0):
                    chosen, best = pair, score
        if chosen < 0:
            break
        count, i, j = left, program.rows[chosen], program.columns[chosen]
        partners[i], is_taken[j] = j, 1
        for ours in range(a.starts[i], a.starts[i + 1]):
            for theirs in range(b.starts[j], b.starts[j + 1]):
                bonuses[a.heads[ours], b.heads[theirs]] += link_worth(worth, ours, theirs)
    return partners


@inlined
def _held(worth: Worth, partners: Ints, node: int, partner: int) -> float:
    """What the node gains with this partner, while the others keep theirs."""
    if node < 0 or partner < 0:
        return 0.0
    gain = worth.nodes[node, partner]
    for link in range(worth.a.starts[node], worth.a.starts[node + 1]):
        end = partners[worth.a.heads[link]]
        image = link_between(worth.b, partner, end) if end >= 0 else -1
        if image >= 0:
            gain += link_worth(worth, link, image)
    return float(gain)


@inlined
def _proposal(worth: Worth, partners: Ints, node: int, state: np.uint64) -> int:
    """A partner, or −1 for none."""
    a, b = worth.a, worth.b
    if uniform(state) < _GUIDED and a.starts[node + 1] > a.starts[node]:
        end = partners[a.heads[a.starts[node] + below(state, a.starts[node + 1] - a.starts[node])]]
        if end >= 0 and b.starts[end + 1] > b.starts[end]:
            return int(b.heads[b.starts[end] + below(advanced(state), b.starts[end + 1] - b.starts[end])])
    return below(advanced(state), len(b.starts)) - 1


@inlined
def _try(worth: Worth, partners: Ints, holders: Ints, node: int, new: int, least: float) -> float:
    """Give the node a new partner, whose holder gets the old one if that helps. Undone if it gains too little."""
    old, other = partners[node], holders[new] if new >= 0 else -1
    change = -_held(worth, partners, node, old)
    partners[node] = -1
    change -= _held(worth, partners, other, new)
    if other >= 0:
        partners[other] = -1
    change += _held(worth, partners, node, new)
    partners[node] = new
    exchanged = _held(worth, partners, other, old)
    if change + max(exchanged, 0.0) < least:
        partners[node] = old
        if other >= 0:
            partners[other] = new
        return 0.0
    if new >= 0:
        holders[new] = node
    if old >= 0:
        holders[old] = other if exchanged >= 0 else -1
    if other >= 0 and exchanged >= 0:
        partners[other] = old
    return change + max(exchanged, 0.0)


@allocating_kernel
def annealed(worth: Worth, start: Ints, hot: float, cold: float, trials: int, seed: int) -> Ints:
    """The best matching that was met."""
    partners, best, holders = start.copy(), start.copy(), np.full(worth.nodes.shape[1], -1)
    for node, partner in enumerate(partners):
        if partner >= 0:
            holders[partner] = node
    state, ahead = np.uint64(seed), 0.0
    for stage in range(_STAGES):
        temperature = hot * (cold / hot) ** (stage / (_STAGES - 1))
        for _ in range(trials // _STAGES + 1):
            state = advanced(state)
            node, least = below(state, len(partners)), temperature * math.log(uniform(state))
            state = advanced(state)
            new = _proposal(worth, partners, node, state)
            state = advanced(state)
            if new != partners[node]:
                ahead += _try(worth, partners, holders, node, new, least)
                if ahead > 1e-9 * cold:
                    ahead = 0.0
                    for other in range(len(best)):
                        best[other] = partners[other]
    return best


@allocating_kernel
def assignment_credits(worth: Worth) -> Floats:
    """The most that each pair can add to a matching, if each edge's gain is shared between its ends."""
    a, b = worth.a, worth.b
    credits = np.zeros(worth.nodes.shape)
    of_a, of_b = np.zeros(len(worth.edges)), np.zeros(worth.edges.shape[1])
    for ours in range(len(of_a)):
        for theirs in range(len(of_b)):
            of_a[ours] = max(of_a[ours], worth.edges[ours, theirs])
            of_b[theirs] = max(of_b[theirs], worth.edges[ours, theirs])
    most_b = np.zeros(len(b.starts) - 1)
    for j in range(len(most_b)):
        for link in range(b.starts[j], b.starts[j + 1]):
            most_b[j] += of_b[b.out[link]] + of_b[b.back[link]]
    for i in range(len(credits)):
        most = 0.0
        for link in range(a.starts[i], a.starts[i + 1]):
            most += of_a[a.out[link]] + of_a[a.back[link]]
        for j in range(len(most_b)):
            credits[i, j] = max(worth.nodes[i, j] + min(most, most_b[j]) / 2, 0.0)
    return credits
