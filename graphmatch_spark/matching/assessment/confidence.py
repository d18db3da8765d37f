"""How sure each pair is, what else a node might be, and which nodes nothing can tell apart."""

from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from ...compiled.jit import allocating_kernel
from ...compiled.team import threads_for
from ...core.run import Run, Stopped, stop_point
from ...numerics.arrays import Csr, Floats, Ints
from ...problem.permutations import mismatch
from ...problem.problem import Problem
from ..local.refine import edge_effect
from ..local.swaps import Board, SwapOdds, node_groups, powered_mismatch, rank, weigh_alternatives

ALTERNATIVES = 3
# A swap that mismatches one more edge is taken to be e^(−1/this) times as likely.
_TEMPERATURE = 0.6


class Certainty(NamedTuple):
    """For each padded node of a. `alternatives` are nodes of b, best first, and −1 where there are no more."""

    confidence: Floats
    alternatives: Ints
    alternative_confidence: Floats

    @classmethod
    def unknown(cls, nodes: int) -> "Certainty":
        return cls(np.zeros(nodes), np.full((nodes, ALTERNATIVES), -1), np.zeros((nodes, ALTERNATIVES)))

    def at_most(self, limits: Floats) -> "Certainty":
        factors = np.minimum(1, limits / np.maximum(self.confidence, 1e-300))
        return Certainty(self.confidence * factors, self.alternatives, self.alternative_confidence * factors[:, None])


def _ring(class_of: Ints) -> Ints:
    """For each node the next one of its class, going round."""
    order = class_of.argsort(kind="stable")
    firsts = np.flatnonzero(np.diff(class_of[order], prepend=-2))
    following = np.roll(order, -1)
    ring = np.empty_like(order)
    following[np.append(firsts[1:], len(order)) - 1] = order[firsts]
    ring[order] = following
    return ring


@allocating_kernel
def _with_look_alikes(
    partners: Ints, next_a: Ints, next_b: Ints, real_b: int, swaps: Ints, swap_odds: Floats
) -> tuple[Ints, Floats]:
    """Interchangeable nodes may take several swaps to exchange, so one swap's odds say too little about them.

    The partners of a node's look-alikes are as likely as its own, and every partner's look-alikes as likely as it is.
    """
    n, count = swaps.shape
    best = np.full((n, count), -1)
    odds = np.zeros((n, count))
    offered_to = np.full(n, -1)
    for node in range(n):
        offered_to[partners[node]], alike = node, node
        for choice in range(2 * count + 1):  # in order of falling odds
            if choice <= count:
                partner = partners[alike]
                weight = 1.0
                alike = next_a[alike]
            else:
                partner, weight = swaps[node, choice - count - 1], swap_odds[node, choice - count - 1]
            for _ in range(count + 1 if 0 <= partner < real_b else 0):
                if offered_to[partner] != node:
                    offered_to[partner] = node
                    rank(best, odds, node, partner, weight)
                partner = next_b[partner]
    return best, odds


@allocating_kernel
def weights_at_nodes(arcs: Csr, nodes: int) -> Floats:
    """The magnitudes of each node's arcs, added up over both directions and all layers."""
    sums = np.zeros(nodes)
    layers = (len(arcs.starts) - 1) // nodes
    for row in range(len(arcs.starts) - 1):
        for k in range(arcs.starts[row], arcs.starts[row + 1]):
            sums[row // layers] += abs(arcs.values[k])
            sums[arcs.columns[k]] += abs(arcs.values[k])
    return sums


def edges_at_nodes(problem: Problem, partners: Ints) -> tuple[Floats, Floats]:
    """For each node of a: the weight of its edges and its partner's, and how much of that is mismatched."""
    ours, theirs = (weights_at_nodes(side.arcs[0], problem.size) for side in (problem.a, problem.b))
    return ours + theirs[partners], weights_at_nodes(mismatch(problem, partners), problem.size)


def certainty(problem: Problem, board: Board, partners: Ints, class_a: Ints, class_b: Ints, run: Run) -> Certainty:
    """That of a large pair is unknown if the run must stop first."""
    try:
        return run.awaited(partial(_certainty, problem, board, partners, class_a, class_b, run), problem.numbers)
    except Stopped:
        return Certainty.unknown(problem.size)


def _certainty(problem: Problem, board: Board, partners: Ints, class_a: Ints, class_b: Ints, run: Run) -> Certainty:
    """The pair's share of the odds among its node's swaps, times how well the two neighbourhoods agree.

    It is at most 1/k where either node is one of k that colour refinement cannot tell apart. After a stop, the
    nodes whose swaps there was no time to weigh get 0.
    """
    n = problem.size
    powered = powered_mismatch(problem, board, partners)
    alternatives = np.full((n, ALTERNATIVES), -1)
    odds = np.zeros((n, ALTERNATIVES))
    temperature = _TEMPERATURE * edge_effect(board, powered)
    others = np.full(n, np.inf)
    holders = partners.argsort()
    groups = node_groups(board)

    def weigh(nodes: Ints) -> None:
        run.begin("confidence", nodes[0] / n)
        trying = partners.copy()  # a swap is weighed by making it and taking it back
        out = SwapOdds(alternatives, odds, others)
        work = np.zeros((2, n), np.int64)
        weigh_alternatives(board, trying, holders, powered, temperature, nodes, out, work)

    weigh(groups[0])
    with suppress(Stopped):
        run.map(weigh, groups[1:], threads_for(run.settings))
    stop_point()
    rings = _ring(class_a), _ring(np.where(np.arange(n) < problem.b.real, class_b, -1))
    alternatives, odds = _with_look_alikes(partners, *rings, problem.b.real, alternatives, odds)
    at_stake, mismatched = edges_at_nodes(problem, partners)
    agreement = 1 - mismatched / np.where(at_stake > 0, at_stake, 1)
    class_size = np.maximum(np.bincount(class_a)[class_a], np.bincount(class_b)[class_b[partners]])
    confidence = np.clip(agreement, 0, 1) / np.maximum(1 + others, class_size)
    return Certainty(confidence, alternatives, odds * confidence[:, None])


def shared_classes(class_of: Ints) -> list[Ints]:
    """The nodes of each class that has more than one."""
    shared = np.flatnonzero(np.bincount(class_of)[class_of] > 1)
    order = shared[class_of[shared].argsort(kind="stable")]
    return np.split(order, np.flatnonzero(np.diff(class_of[order])) + 1) if len(order) else []
