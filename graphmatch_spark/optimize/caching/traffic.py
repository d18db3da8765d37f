"""The loads of the queues and their cost, as functions of what is cached.

A *slot* is a node and an item that it could usefully cache, and a placement x has a 0 or 1 for each slot. A *hop* is an
arc and an item, with the slots that would keep some replies off that arc: those on the way from the requester. Requests
that agree so far share their hops. A hop is *open* if none of its slots is filled, and an arc's load is

    ρ_e(x) = Σ over the hops h of e of load_h · Π over the slots s of h of (1 − x_s)

The cost of a queue is a convex and rising formula in ρ. Each formula takes an array of loads, or a `PowerSeries`, from
which it yields its own Taylor coefficients. So no derivative is written by hand.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ...io.objects.convert import real_array
from ...numerics import Floats, Ints, offsets, rows_of_entries
from ...runtime.claims import rounding_error
from ...runtime.errors import InputError
from ..options import CacheOptions

# Up to this capacity, the best slots are found without sorting.
_FEW_ITEMS = 8

CostFormula = Callable[[Any], Any]
_LONGEST_QUEUE, _NEGLIGIBLE = 100_000, 1e-17


class PowerSeries:
    """An array of truncated power series, in which `terms[k]` holds the coefficients of the k-th power.

    A formula that is evaluated on `PowerSeries.variable(at, order)` returns its Taylor coefficients at that point.
    """

    __array_ufunc__ = None  # so that an array on the left leaves the arithmetic to this class

    def __init__(self, terms: Floats) -> None:
        self.terms = terms

    @classmethod
    def variable(cls, at: Floats, order: int) -> "PowerSeries":
        """Return the series at + t, truncated after the power `order` of t."""
        terms = np.zeros((order + 1, *at.shape))
        terms[0], terms[1:2] = at, 1
        return cls(terms)

    def _terms_of(self, other: Any) -> Floats:
        """Return the terms of another series, or of a constant in this one's shape."""
        if isinstance(other, PowerSeries):
            return other.terms
        terms = np.zeros_like(self.terms)
        terms[0] = other
        return terms

    def __add__(self, other: Any) -> "PowerSeries":
        return PowerSeries(self.terms + self._terms_of(other))

    def __rsub__(self, other: Any) -> "PowerSeries":
        return PowerSeries(self._terms_of(other) - self.terms)

    def __mul__(self, other: Any) -> "PowerSeries":
        if not isinstance(other, PowerSeries):
            return PowerSeries(self.terms * other)
        return PowerSeries(
            np.array([(self.terms[: k + 1] * other.terms[k::-1]).sum(axis=0) for k in range(len(self.terms))])
        )

    def __truediv__(self, other: Any) -> "PowerSeries":
        """Solve quotient × divisor = self for one coefficient after another."""
        divisor = self._terms_of(other)
        terms = np.zeros_like(self.terms)
        for k in range(len(terms)):
            terms[k] = (self.terms[k] - (terms[:k] * divisor[k:0:-1]).sum(axis=0)) / divisor[0]
        return PowerSeries(terms)

    def __rtruediv__(self, other: Any) -> "PowerSeries":
        return PowerSeries(self._terms_of(other)) / self

    __radd__, __rmul__ = __add__, __mul__

    def log(self) -> "PowerSeries":
        """Return the logarithm of a series whose constant term is 1."""
        terms = np.zeros_like(self.terms)
        for k in range(1, len(terms)):
            terms[k] = self.terms[k] - sum(j * terms[j] * self.terms[k - j] for j in range(1, k)) / k
        return PowerSeries(terms)

    def exp(self) -> "PowerSeries":
        """Return the exponential of a series whose constant term is 0."""
        terms = self._terms_of(1.0)
        for k in range(1, len(terms)):
            terms[k] = sum(j * self.terms[j] * terms[k - j] for j in range(1, k + 1)) / k
        return PowerSeries(terms)


def _mmk_size(servers: int, rho: Any) -> Any:
    """Return the mean size of an M/M/k queue: k·ρ + ρ·Q/(1 − ρ), where Q is the chance that an arrival must wait.

    Q comes from Erlang's recurrence for the chance of blocking, which has no factorials to overflow.
    """
    offered = servers * rho
    blocked = 1.0
    for count in range(1, servers + 1):
        blocked = offered * blocked / (count + offered * blocked)
    waiting = blocked / (1 - rho + rho * blocked)
    return offered + rho * waiting / (1 - rho)


def _polynomial(coefficients: Any, rho: Any) -> Any:
    """Evaluate a polynomial at loads, or expand it about the constant term of a series that is a `variable`."""

    def at(polynomial: Any, points: Any) -> Any:
        return np.polynomial.polynomial.polyval(points, polynomial)

    if not isinstance(rho, PowerSeries):
        return at(coefficients, rho)
    derivatives = (np.polynomial.polynomial.polyder(coefficients, k) / math.factorial(k) for k in range(len(rho.terms)))
    return PowerSeries(np.array([at(polynomial, rho.terms[0]) for polynomial in derivatives]))


def _tabulated(cost: Callable[[int], float], load: float) -> list[float]:
    """Return cost(0), cost(1), ... for all the lengths that matter to the mean cost of an M/M/1 queue at this load.

    The list covers twice the lengths that have any real chance, and goes on while the cost's growth makes up for their
    rarity.
    """
    values = list[float]()
    likely = 1 + int(math.log(_NEGLIGIBLE) / math.log(max(load, 1e-3)))
    while len(values) < 2 * likely or abs(values[-1]) * load ** len(values) > _NEGLIGIBLE * abs(values[likely]) > 0:
        try:
            values.append(float(cost(len(values))))
        except OverflowError:
            values.append(math.inf)
        if len(values) > _LONGEST_QUEUE or math.isinf(values[-1]):
            raise InputError(f"the mean of this cost does not settle at the load {load:.6g}")
    return values


def _length_cost_formula(cost: Any, highest_load: float) -> CostFormula:
    """Return the formula for the mean of a cost c(n) of an M/M/1 queue's length n.

    It is E c(n) = c(0) + Σ (c(n + 1) − c(n))·ρⁿ⁺¹. The thesis's (4.17) misprints the power as ρⁿ. `cost` is a function,
    or a list that stays at its last value.
    """
    table = real_array(_tabulated(cost, highest_load) if callable(cost) else cost, "the cost of each length")
    if table.ndim != 1 or not table.size:
        raise InputError("the cost must be a name, a function of the queue's length, or a list of its values")
    if (falls := np.flatnonzero(np.diff(table) < 0)).size:
        raise InputError(f"the cost must not fall as the queue grows, but does after the length {falls[0]}")
    return partial(_polynomial, np.trim_zeros(np.diff(table, prepend=0), "b").tolist() or [0.0])


def cost_formula(options: CacheOptions, highest_load: float) -> CostFormula:
    """Return the cost of one queue as a function of its load. The formula of the delay lacks its factor 1/μ."""
    if not isinstance(options.cost, str):
        return _length_cost_formula(options.cost, highest_load)
    formulas: dict[str, CostFormula] = {
        "size": lambda rho: rho / (1 - rho),
        "delay": lambda rho: 1 / (1 - rho),
        "load": lambda rho: rho,
        "md1": lambda rho: rho + rho * rho / (2 * (1 - rho)),
        "mmk": partial(_mmk_size, options.servers),
    }
    return formulas[options.cost]


class CacheRequest(NamedTuple):
    """A request for an item, whose reply comes to `nodes[k]` along `arcs[k]`. The server is not among the nodes."""

    item: int
    rate: float
    nodes: Sequence[int]
    arcs: Sequence[int]


def incidence(sets: Iterable[Iterable[int]], width: int) -> sp.csr_array:
    """Return the 0/1 matrix with a row for each set and a 1 in the column of each of its members."""
    rows = [sorted(members) for members in sets]
    columns = np.array([slot for members in rows for slot in members], np.int64)
    starts = offsets(np.array(list(map(len, rows)), np.int64))
    return sp.csr_array((np.ones(len(columns)), columns, starts), (len(rows), width))


class Traffic:
    """The slots and hops of a set of requests. Its length is the number of slots.

    nodes, items: those of each slot. Slots are in the order of their nodes.
    free_capacity: how many more items each node of the network can cache.
    arcs: the network's indices of the arcs that carry something. All other arrays number only these arcs.
    hop_arcs, hop_items, hop_slots, hop_loads: each hop's arc, item and slots, and the load that it adds while open.
    blockers: the hops × slots incidence matrix.
    formula, factors: the cost of arc e is factors[e]·formula(ρ_e). They must be set before a cost is asked for, and are
        not arguments because a formula may depend on the highest initial load.
    """

    formula: CostFormula
    factors: Floats

    def __init__(self, requests: Sequence[CacheRequest], service_rates: Floats, free_capacity: Ints) -> None:
        pairs = sorted({(node, request.item) for request in requests for node in request.nodes if free_capacity[node]})
        slot_of = {pair: k for k, pair in enumerate(pairs)}
        rates = dict[tuple[int, int, frozenset[int]], float]()
        for item, rate, nodes, arcs in requests:
            slots = frozenset[int]()
            for node, arc in zip(nodes, arcs, strict=True):
                slots |= {slot_of[node, item]} if free_capacity[node] else set()
                rates[arc, item, slots] = rates.get((arc, item, slots), 0.0) + rate
        self.free_capacity, (self.nodes, self.items) = free_capacity, np.array(pairs, np.int64).reshape(-1, 2).T
        self.arcs, self.hop_arcs = np.unique(np.array([key[0] for key in rates], np.int64), return_inverse=True)
        self.hop_items = np.array([key[1] for key in rates], np.int64)
        self.hop_slots = [key[2] for key in rates]
        self.hop_loads = np.array(list(rates.values())) / service_rates[self.arcs[self.hop_arcs]]
        self.blockers = incidence(self.hop_slots, len(pairs))
        self._summing = sp.csr_array(
            (self.hop_loads, (self.hop_arcs, np.arange(len(rates)))), (len(self.arcs), len(rates))
        )

    def __len__(self) -> int:
        return len(self.nodes)

    def loads(self, x: Floats) -> Floats:
        """Return each arc's load under the placement x, or under each of the placements in its rows."""
        return np.asarray(self._summing @ (self.blockers @ x.T == 0)).T

    def costs(self, loads: Floats, arcs: Ints | slice = slice(None)) -> Floats:
        """Return the cost of each of these arcs at its load."""
        return np.asarray(self.factors[arcs] * self.formula(loads))

    def expansion(self, loads: Floats, order: int) -> Floats:
        """Return the Taylor coefficients of each arc's cost about its load, with a row for each power up to `order`."""
        return np.asarray(self.factors * self.formula(PowerSeries.variable(loads, order)).terms)

    @cached_property
    def initial_loads(self) -> Floats:
        """The arcs' loads with no slot filled."""
        return self.loads(np.zeros(len(self)))

    def gain(self, x: Floats) -> float:
        """Return F(x), by how much the placement lowers the total cost."""
        return float((self.costs(self.initial_loads) - self.costs(self.loads(x))).sum())

    @cached_property
    def arc_errors(self) -> Floats:
        """The rounding error of each arc's cost. Near full load, the last digit of the load counts for most."""
        values, slopes = self.expansion(self.initial_loads, 1)
        return np.asarray(rounding_error(1) * (np.abs(values) + slopes * self.initial_loads))

    @cached_property
    def slot_errors(self) -> Floats:
        """The rounding error of each slot's marginal gain."""
        starts, arcs, _ = self.cells
        return np.bincount(rows_of_entries(starts), self.arc_errors[arcs], len(self)).astype(float)

    @cached_property
    def gain_error(self) -> float:
        """The rounding error of a gain. An arc that no slot relieves adds exactly 0 to it."""
        return float(self.arc_errors[np.unique(self.cells[1])].sum())

    @cached_property
    def cells(self) -> tuple[Ints, Ints, sp.csr_array]:
        """The pairs of a slot and an arc that it relieves, which are called cells, in the order of the slots.

        They are given as where each slot's cells begin, each cell's arc, and a cells × hops matrix of the loads that a
        cell's slot blocks on its arc.
        """
        hops = rows_of_entries(self.blockers.indptr)
        width = len(self.arcs)
        keys, cells = np.unique(self.blockers.indices * np.int64(width) + self.hop_arcs[hops], return_inverse=True)
        table = sp.csr_array((self.hop_loads[hops], (cells, hops)), (len(keys), len(self.hop_loads)))
        return np.searchsorted(keys, np.arange(len(self) + 1) * width), keys % max(width, 1), table

    def marginal_gains(self, x: Floats) -> Floats:
        """Return C(x without s) − C(x with s) for each slot s, as a mean over the placements in the rows of x."""
        starts, arcs, table = self.cells
        counts = self.blockers @ x.T
        is_filled = x.T[slots := rows_of_entries(starts)] > 0
        change = np.where(is_filled, table @ (counts == 1), -(table @ (counts == 0))).T
        loads = self.loads(x)
        differences = np.abs(self.costs(loads)[:, arcs] - self.costs(np.maximum(loads[:, arcs] + change, 0), arcs))
        return np.bincount(slots, differences.mean(axis=0), len(self)).astype(float)

    def best_slots(self, scores: Floats) -> Ints:
        """Return the slots with the highest scores: at each node, as many as it can still cache."""
        ranks = self._ranks_at_nodes
        if not len(ranks) or ranks.max() >= _FEW_ITEMS:
            return np.asarray(np.lexsort((-scores, self.nodes))[self._within_capacity])
        # Taking each node's best slot a few times is far quicker than sorting them all.
        starts, left, chosen = (
            self._within_capacity[ranks == 0],
            np.nan_to_num(scores.astype(float)),
            np.empty_like(ranks),
        )
        counts, owners = np.diff(starts, append=len(left)), (ranks == 0).cumsum() - 1
        for rank in range(ranks.max() + 1):
            best = np.flatnonzero(left == np.maximum.reduceat(left, starts).repeat(counts))
            firsts = best[best.searchsorted(starts)]
            chosen[ranks == rank], left[firsts] = firsts[owners[ranks == rank]], -np.inf
        return chosen

    @cached_property
    def _ranks_at_nodes(self) -> Ints:
        """The rank of each of the `_within_capacity` among those of its node."""
        return np.asarray(self._within_capacity - np.searchsorted(self.nodes, self.nodes[self._within_capacity]))

    @cached_property
    def _within_capacity(self) -> Ints:
        """The positions that fit their node's free capacity, in any list of all the slots that is sorted by node."""
        return np.flatnonzero(
            np.arange(len(self)) - np.searchsorted(self.nodes, self.nodes) < self.free_capacity[self.nodes]
        )
