"""The loads and the cost as functions of what is cached.

A *slot* is a node and an item that it could usefully hold. A *hop* is an arc with the slots that would keep some
replies off it: those of their item on the way from the requester.
Requests that agree so far share their hops.
"""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...core.claims import rounding_error
from ...numerics.arrays import Floats, Ints, offsets, owners
from .costs import Formula
from .series import Series


class Request(NamedTuple):
    """The reply to `nodes[k]` comes along `arcs[k]`. The server is not among the nodes."""

    item: int
    rate: float
    nodes: Sequence[int]
    arcs: Sequence[int]


def incidence(sets: Iterable[Iterable[int]], width: int) -> sp.csr_array:
    rows = [sorted(own) for own in sets]
    columns = np.array([slot for own in rows for slot in own], np.int64)
    starts = offsets(np.array(list(map(len, rows)), np.int64))
    return sp.csr_array((np.ones(len(columns)), columns, starts), (len(rows), width))


class Traffic:
    """Only the arcs that carry something are kept: `arcs` are their numbers. Slots are in the order of their nodes.

    `formula` and `factors` make the cost, and must be set before one is asked for.
    """

    formula: Formula
    factors: Floats

    def __init__(self, requests: Sequence[Request], service: Floats, room: Ints) -> None:
        pairs = sorted({(node, own.item) for own in requests for node in own.nodes if room[node]})
        slot_of = {pair: k for k, pair in enumerate(pairs)}
        rates = dict[tuple[int, int, frozenset[int]], float]()
        for item, rate, nodes, arcs in requests:
            slots = frozenset[int]()
            for node, arc in zip(nodes, arcs, strict=True):
                slots |= {slot_of[node, item]} if room[node] else set()
                rates[arc, item, slots] = rates.get((arc, item, slots), 0.0) + rate
        self.room, (self.nodes, self.items) = room, np.array(pairs, np.int64).reshape(-1, 2).T
        self.arcs, self.hop_arcs = np.unique(np.array([key[0] for key in rates], np.int64), return_inverse=True)
        self.hop_items = np.array([key[1] for key in rates], np.int64)
        self.hop_slots = [key[2] for key in rates]
        self.hop_loads = np.array(list(rates.values())) / service[self.arcs[self.hop_arcs]]
        self.blockers = incidence(self.hop_slots, len(pairs))
        self._adding = sp.csr_array(
            (self.hop_loads, (self.hop_arcs, np.arange(len(rates)))), (len(self.arcs), len(rates))
        )

    def __len__(self) -> int:
        return len(self.nodes)

    def loads(self, x: Floats) -> Floats:
        """For a placement, or for one in each row."""
        return np.asarray(self._adding @ (self.blockers @ x.T == 0)).T

    def costs(self, loads: Floats, arcs: Ints | slice = slice(None)) -> Floats:
        return np.asarray(self.factors[arcs] * self.formula(loads))

    def expansion(self, loads: Floats, order: int) -> Floats:
        """The Taylor coefficients of each arc's cost."""
        return np.asarray(self.factors * self.formula(Series.variable(loads, order)).terms)

    @cached_property
    def first_loads(self) -> Floats:
        return self.loads(np.zeros(len(self)))

    def gain(self, x: Floats) -> float:
        return float((self.costs(self.first_loads) - self.costs(self.loads(x))).sum())

    @cached_property
    def arc_errors(self) -> Floats:
        """The rounding error of each arc's cost. Near full load, the last digit of the load counts for most."""
        values, slopes = self.expansion(self.first_loads, 1)
        return np.asarray(rounding_error(1) * (np.abs(values) + slopes * self.first_loads))

    @cached_property
    def slot_errors(self) -> Floats:
        """That of each slot's single gain."""
        starts, arcs, _ = self.cells
        return np.bincount(owners(starts), self.arc_errors[arcs], len(self)).astype(float)

    @cached_property
    def gain_error(self) -> float:
        """An arc that no slot relieves adds exactly 0 to a gain."""
        return float(self.arc_errors[np.unique(self.cells[1])].sum())

    @cached_property
    def cells(self) -> tuple[Ints, Ints, sp.csr_array]:
        """A cell is a slot and an arc that it relieves. Where each slot's begin, their arcs, and their hops' loads."""
        hops = owners(self.blockers.indptr)
        width = len(self.arcs)
        keys, cells = np.unique(self.blockers.indices * np.int64(width) + self.hop_arcs[hops], return_inverse=True)
        table = sp.csr_array((self.hop_loads[hops], (cells, hops)), (len(keys), len(self.hop_loads)))
        return np.searchsorted(keys, np.arange(len(self) + 1) * width), keys % max(width, 1), table

    def single_gains(self, x: Floats) -> Floats:
        """The cost without each slot less that with it, as a mean over the placements in the rows of x."""
        starts, arcs, table = self.cells
        counts = self.blockers @ x.T
        is_held = x.T[slots := owners(starts)] > 0
        change = np.where(is_held, table @ (counts == 1), -(table @ (counts == 0))).T
        loads = self.loads(x)
        differences = np.abs(self.costs(loads)[:, arcs] - self.costs(np.maximum(loads[:, arcs] + change, 0), arcs))
        return np.bincount(slots, differences.mean(axis=0), len(self)).astype(float)

    def best_of(self, scores: Floats) -> Ints:
        """At each node, as many slots as it has room for."""
        order = np.lexsort((-scores, self.nodes))
        return np.asarray(order[self._is_within_room])

    @cached_property
    def _is_within_room(self) -> Ints:
        return np.flatnonzero(np.arange(len(self)) - np.searchsorted(self.nodes, self.nodes) < self.room[self.nodes])
