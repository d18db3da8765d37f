"""What the present beliefs say about the two graphs: how faithfully edges are copied, and whether that beats chance."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...compiled.jit import allocating_kernel
from ...compiled.lanes import at, prefetch
from ...core.spread import Rows, Spread
from ...numerics.arrays import Ints, Singles
from ...problem.problem import Problem
from ..rules import costs_in_nats
from .beliefs import LIKELY, SURE, Beliefs, beliefs_in, held_columns
from .evidence import Model, expect_beliefs
from .start import PRIOR_GAIN, Start
from .views import Views, over_neighbours

# Neighbours' evidence is far from independent, and that of missing arcs least of all, so it is discounted most.
_MISS_WEIGHT = 0.3
# The degrees repeat part of what the arcs say, so they count half.
_DEGREE_WEIGHT = 0.5
# Enough to estimate the share of conserved arcs to about a percent, whatever the graphs' size.
_SAMPLED_PAIRS = 50_000


class Setting(NamedTuple):
    """What no round changes."""

    problem: Problem
    views: Views
    start: Start
    nats_per_cost: float


@allocating_kernel
def _count_arcs(views: Views, beliefs: Beliefs, level: float, is_taken: Ints, nodes: Ints) -> tuple[int, int, int]:
    """At these nodes and their partners, to others that are paired: the arcs of a, those of b, and those conserved."""
    a, b = views.a, views.b
    in_a, in_b, conserved = 0, 0, 0
    # Marking the partner's neighbours is several times quicker than a search of its row for each arc.
    is_neighbour = np.zeros(len(is_taken), np.bool_)
    for place, node in enumerate(nodes):
        expect_beliefs(views, beliefs, nodes[min(place + 2, len(nodes) - 1)])
        prefetch(b.starts, beliefs.columns[nodes[min(place + 4, len(nodes) - 1)], 0])
        prefetch(b.columns, b.starts[beliefs.columns[nodes[min(place + 2, len(nodes) - 1)], 0]])
        for offset in range(0, len(a.starts) - 1, len(is_taken)):
            # b's directions are the other way round.
            row = (offset + views.turn) % (len(a.starts) - 1) + beliefs.columns[node, 0]
            for k in range(b.starts[row], b.starts[row + 1]):
                head = np.uint64(at(b.columns, k))
                in_b += is_taken[head]
                is_neighbour[head] = True
            for k in range(a.starts[offset + node], a.starts[offset + node + 1]):
                neighbour = np.uint64(at(a.columns, k))
                if beliefs.mass[neighbour, 0] > level:
                    in_a += 1
                    conserved += is_neighbour[np.uint64(beliefs.columns[neighbour, 0])]
            for k in range(b.starts[row], b.starts[row + 1]):
                is_neighbour[np.uint64(at(b.columns, k))] = False
    return in_a, in_b, conserved


def arcs_between(views: Views, partners: Ints) -> tuple[int, int, int]:
    """Among the pairs, where −1 is no partner: the arcs of a, those of b, and those conserved."""
    beliefs = beliefs_in(partners)
    _, is_taken = held_columns(0, len(partners), beliefs, LIKELY)
    return _count_arcs(views, beliefs, LIKELY, is_taken, np.flatnonzero(partners >= 0))


def surprise(views: Views, arcs: Sequence[int], pairs: int) -> float:
    """In nats: how much likelier these `arcs_between` some pairs are if edges were copied than by chance."""
    fewer, more, conserved = min(arcs[:2]), max(arcs[:2]), arcs[2]
    kept = (conserved + 0.5) / (fewer + 1)
    density = min((more + 1) / (pairs + 1) ** 2 / views.variety**2, kept)
    return (conserved * math.log(kept / density) + (fewer - conserved) * math.log1p(-kept)) / 2


def _held(first: int, last: int, views: Views, beliefs: Beliefs, level: float) -> tuple[Rows, Rows]:
    held, is_taken = held_columns(first, last, beliefs, level)
    return Rows(held * (views.degrees_b[first:last] <= views.hub_degree)), Rows(is_taken)


def _survey(first: int, last: int, views: Views, beliefs: Beliefs, held: Singles, is_taken: Ints) -> tuple[Any, ...]:
    """`Model.columns`; the counts of arcs at a sample of the pairs; and sums of the pairs' degrees."""
    degrees = views.degrees_b[first:last]
    paired = over_neighbours(views.b, held, first, last)
    table = np.column_stack((np.log(degrees.clip(1)) / 2, paired, np.sqrt(degrees), beliefs.crowding[first:last]))
    rows = first + np.flatnonzero(beliefs.mass[first:last, 0] > LIKELY)
    sampled = rows[rows % (beliefs.likely // _SAMPLED_PAIRS + 1) == 0]
    ours, theirs = views.degrees_a[rows].astype(float), views.degrees_b[beliefs.columns[rows, 0]].astype(float)
    sums = ours.sum(), theirs.sum(), np.sqrt(ours * theirs).sum()
    return Rows(table), _count_arcs(views, beliefs, LIKELY, is_taken, sampled), sums


def fitted_model(setting: Setting, beliefs: Beliefs, sharpness: float, anchors: Ints, spread: Spread) -> Model:
    """`anchors` is empty unless some count."""
    _, views, start, nats_per_cost = setting
    cuts = spread.cuts(len(start.prior))
    held = spread.map(_held, cuts, views, beliefs, LIKELY)
    table, counts, sums = spread.map(_survey, cuts, views, beliefs, *held)
    *arcs, conserved = np.sum(counts, axis=0)
    # Wrong anchors would make the graphs seem unrelated.
    kept = np.clip((conserved + 5) / (np.array(arcs) + 10), 0.6 * bool(len(anchors)), 0.9)
    against = -_MISS_WEIGHT * np.log1p(-kept)
    hit = np.log(kept * np.maximum([len(views.b.columns), len(views.a.columns)], 1)).mean() + against.sum()
    of_a, of_b, of_both = np.sum(sums, axis=0)
    ratio = math.sqrt((of_b + 1) / (of_a + 1))
    variance = max(of_a * ratio + of_b / ratio - 2 * of_both, 0.0) / max(beliefs.likely, 1) + 0.05
    return Model(
        sharpness=min(sharpness, 1.0),
        hit=float(hit) + math.log(views.variety),
        against_a=float(against[0]),
        against_b=float(against[1]),
        # In single precision, so that it does not depend on how the sums were cut into parts.
        degree_penalty=float(np.float32(_DEGREE_WEIGHT / (2 * variance))),
        stretch=math.sqrt(ratio),
        nats_per_cost=nats_per_cost,
        least_cost=start.least_cost,
        columns=table,
        prior=start.prior,
        anchors=anchors,
        extra=start.extra,
    )


def _sure_pairs(first: int, last: int, setting: Setting, beliefs: Beliefs, is_taken: Ints) -> tuple[Any, float]:
    """Their counts of arcs, and how much choice went into them, in nats."""
    problem, views, start, nats_per_cost = setting
    rows = first + np.flatnonzero(beliefs.mass[first:last, 0] > SURE)
    chosen = rows[start.is_open[rows]]
    choices = -(start.prior[chosen] - PRIOR_GAIN).sum(dtype=float)
    if problem.costs is not None:
        choices += costs_in_nats(problem, nats_per_cost, chosen, beliefs.columns[chosen, 0]).sum()
    return _count_arcs(views, beliefs, SURE, is_taken, rows), choices


def beats_chance(setting: Setting, beliefs: Beliefs, spared: float, spread: Spread) -> bool:
    """Growth can make any two graphs agree on a tree, since it has every partner to choose from at each step.

    So the conserved edges must be less likely by chance than the choices made are many. Other evidence may have
    `spared` some of that choice, in nats.
    """
    cuts = spread.cuts(setting.problem.size)
    _, is_taken = spread.map(_held, cuts, setting.views, beliefs, SURE)
    counts, choices = spread.map(_sure_pairs, cuts, setting, beliefs, is_taken)
    return bool(surprise(setting.views, np.sum(counts, axis=0).tolist(), beliefs.sure) >= sum(choices) - spared)
