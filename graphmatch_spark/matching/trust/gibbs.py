"""Sampling partial matchings: each node in turn draws a free partner, or none, by the odds of the whole matching.

A conserved arc earns its surprise. An arc between paired nodes that is not conserved costs something, and so does each
pair. An arc to an unpaired node says nothing, since the other graph may simply lack that node.
"""

import math
from typing import NamedTuple

import numpy as np

from ...compiled.draws import advanced, uniform
from ...compiled.jit import allocating_kernel, inlined
from ...numerics.arrays import Csr, Floats, Ints
from ..clues.closeness import Vectors
from ..rules import Rules, pair_cost
from ..sparse.evidence import likeness
from ..sparse.views import Views

# A partner this much less likely than the best, in logarithms, is never drawn.
_NEGLIGIBLE = 12.0


class Field(NamedTuple):
    views: Views
    rules: Rules
    # For each arc of the views.
    surprises_a: Floats
    surprises_b: Floats
    nats_per_cost: float
    # The log odds that the evidence gives to some pairs.
    odds: Vectors
    # What a pair costs beside the usual price if it conserves no arc, since it was then chosen among all nodes.
    lone_price: float
    # The nodes of a that are neither seeds nor dummies.
    nodes: Ints


class Sample(NamedTuple):
    """−1 is no partner."""

    partners: Ints
    holders: Ints


class Prices(NamedTuple):
    """In nats, which `coldness` multiplies."""

    coldness: float
    pair: float
    mismatch: float


@inlined
def _count_paired(arcs: Csr, paired: Ints, node: int, change: int) -> None:
    for row in range(node, len(arcs.starts) - 1, len(paired)):
        for k in range(arcs.starts[row], arcs.starts[row + 1]):
            paired[arcs.columns[k]] += change


@inlined
def _offer(gains: Floats, offered: Ints, count: int, column: int, gain: float) -> int:
    """A column that has not been offered has a gain of 0."""
    offered[count] = column
    is_new = gains[column] == 0
    gains[column] += gain
    return count + is_new


@inlined
def _offers(field: Field, now: Sample, node: int, mismatch: float, gains: Floats, offered: Ints) -> tuple[int, int]:
    """Returns how many free partners are offered, and how many of the node's arcs lead to paired nodes."""
    a, b, n = field.views.a, field.views.b, len(now.partners)
    count, paired = 0, 0
    for offset in range(0, len(a.starts) - 1, n):
        for arc in range(a.starts[offset + node], a.starts[offset + node + 1]):
            partner = now.partners[a.columns[arc]]
            if partner < 0 or b.starts[offset + partner + 1] - b.starts[offset + partner] > field.views.hub_degree:
                continue
            paired += 1
            for k in range(b.starts[offset + partner], b.starts[offset + partner + 1]):
                if now.holders[b.columns[k]] < 0:
                    earned = (field.surprises_a[arc] + field.surprises_b[k]) / 2
                    if len(a.values):
                        earned += 2 * (likeness(a.values[arc], b.values[k]) - 0.75)
                    count = _offer(gains, offered, count, b.columns[k], max(earned + 2 * mismatch, 1e-6))
    if len(field.odds.keys):
        for k in range(field.odds.starts[node], field.odds.starts[node + 1]):
            if now.holders[field.odds.keys[k]] < 0:
                gain = field.odds.weights[k] - (field.lone_price if gains[field.odds.keys[k]] == 0 else 0.0)
                count = _offer(gains, offered, count, field.odds.keys[k], gain)
    return count, paired


@allocating_kernel
def sweep(field: Field, now: Sample, prices: Prices, seed: int) -> None:
    n, state, views = len(now.partners), np.uint64(seed), field.views
    gains, odds, offered = np.zeros(n), np.empty(n), np.empty(n + 1, np.int64)
    # For each node of b, its arcs to paired nodes.
    paired_b = np.zeros(n, np.int32)
    for column in range(n):
        if now.holders[column] >= 0 and views.degrees_b[column] <= views.hub_degree:
            _count_paired(views.b, paired_b, column, 1)
    for node in field.nodes:
        old = now.partners[node]
        if old >= 0:
            now.holders[old], now.partners[node] = -1, -1
            _count_paired(views.b, paired_b, old, -int(views.degrees_b[old] <= views.hub_degree))
        count, paired = _offers(field, now, node, prices.mismatch, gains, offered)
        best = 0.0
        for k in range(count):
            column = offered[k]
            odds[k] = gains[column] - prices.mismatch * (paired + paired_b[column]) - prices.pair
            if odds[k] > best - _NEGLIGIBLE / prices.coldness or field.nats_per_cost:
                odds[k] -= (field.nats_per_cost or 1.0) * pair_cost(field.rules, node, column)
            gains[column], best = 0, max(best, odds[k])
        total = none = math.exp(-prices.coldness * best)
        for k in range(count):
            exponent = prices.coldness * (odds[k] - best)
            total += math.exp(exponent) if exponent > -_NEGLIGIBLE else 0.0
            odds[k] = total
        state = advanced(state)
        goal = uniform(state) * total
        for k in range(count if goal > none else 0):
            if odds[k] >= goal:
                now.holders[offered[k]], now.partners[node] = node, offered[k]
                _count_paired(views.b, paired_b, offered[k], int(views.degrees_b[offered[k]] <= views.hub_degree))
                break
