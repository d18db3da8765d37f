"""Estimates of the mean cost when each slot is filled with the chance y, and of how fast that falls with y."""

import math
from collections import defaultdict
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
import scipy.sparse as sp

from ...core.errors import InputError
from ...numerics.arrays import Floats
from .series import Series
from .traffic import Traffic, incidence

_MOST_PRODUCTS, _ENTRIES_AT_ONCE = 5_000_000, 1 << 18


class Estimate(Protocol):
    def cost(self, y: Floats) -> float: ...

    def gains(self, y: Floats) -> Floats: ...


class Sampled:
    """Once the run must stop, a mean is over the draws made so far."""

    def __init__(
        self, traffic: Traffic, count: int, random: np.random.Generator, must_stop: Callable[[], bool] = bool
    ) -> None:
        self._traffic, self._random = traffic, random
        self._seed = random.integers(2**63)
        self._count, self._must_stop = count, must_stop

    def _mean(self, measure: Callable[[Floats], Any], y: Floats, random: np.random.Generator) -> Any:
        total, drawn = 0.0, 0
        at_once = 1 + _ENTRIES_AT_ONCE // (1 + self._traffic.blockers.nnz)
        while drawn < self._count and not (drawn and self._must_stop()):
            size = min(at_once, self._count - drawn)
            total += size * measure((random.random((size, len(y))) < y).astype(float))
            drawn += size
        return total / drawn

    def cost(self, y: Floats) -> float:
        """From the same draws each time, so that two points can be compared."""
        traffic = self._traffic
        random = np.random.default_rng(self._seed)
        return float(self._mean(lambda x: traffic.costs(traffic.loads(x)).sum(axis=1).mean(), y, random))

    def gains(self, y: Floats) -> Floats:
        return np.asarray(self._mean(self._traffic.single_gains, y, self._random))


def _powers(
    traffic: Traffic, groups: list[int], order: int, check: Callable[[], object]
) -> list[tuple[int, int, float, frozenset[int]]]:
    """The terms of the powers of each group's load: the power, the group, a coefficient, and its slots."""
    loads: dict[int, dict[frozenset[int], float]] = defaultdict(dict)
    for group, slots, load in zip(groups, traffic.hop_slots, traffic.hop_loads.tolist(), strict=True):
        loads[group][slots] = load
    products = []
    work = 0
    for group, own in loads.items():
        power = {frozenset[int](): 1.0}
        for k in range(1, order + 1):
            if (work := work + (k > 1) * len(power) * len(own)) > _MOST_PRODUCTS:
                raise InputError(f"the order {order} needs over {_MOST_PRODUCTS:,} products here: use a lower one")
            lower = power
            power = defaultdict(float)
            for slots, coefficient in lower.items():
                check()
                for more, load in own.items():
                    power[slots | more] += coefficient * load
            products += [(k, group, coefficient, slots) for slots, coefficient in power.items()]
    return products


class Expanded:
    """Each arc's cost is replaced by its series about the mean load, or else about 0, whose mean is exact.

    A group is an arc and an item. Items are independent, so the groups' cumulants add up to the arc's.
    """

    def __init__(self, traffic: Traffic, order: int, about_mean: bool, check: Callable[[], object] = bool) -> None:
        self._traffic, self._order, self._about_mean = traffic, order, about_mean
        keys, groups = np.unique(np.c_[traffic.hop_arcs, traffic.hop_items], axis=0, return_inverse=True)
        self._arcs, self._factorials = keys[:, 0], np.cumprod([1.0, *range(1, order + 1)])[:, None]
        powers, owning, coefficients, slots = zip(*_powers(traffic, groups.ravel().tolist(), order, check), strict=True)
        self._slots = incidence(slots, len(traffic))
        self._adding = sp.csr_array(
            (coefficients, (np.array(powers) * len(keys) + owning, np.arange(len(powers)))),
            ((order + 1) * len(keys), len(powers)),
        )
        self._transposes = self._slots.T.tocsr(), self._adding.T.tocsr()

    def _products(self, y: Floats) -> tuple[Floats, Floats]:
        """Each one's factors 1 − y: the product of those that are not 0, and how many are."""
        return np.exp(self._slots @ np.log1p(-np.where(y < 1, y, 0))), self._slots @ (y >= 1)

    def _state(self, chances: Floats) -> tuple[Floats, Floats, Floats]:
        """The cumulants' series of each group and of each arc, and the coefficients α of each arc's cost."""
        moments = (self._adding @ chances).reshape(self._order + 1, -1)
        moments[0] = 1
        own = Series(moments / self._factorials).log().terms
        total = np.array([np.bincount(self._arcs, row) for row in own], float)
        centre = total[1] * self._about_mean
        taylor = self._traffic.expansion(centre, self._order)
        orders = range(self._order + 1)
        alphas = [sum(math.comb(j, k) * taylor[j] * (-centre) ** (j - k) for j in orders[k:]) for k in orders]
        return own, total, np.array(alphas) * self._factorials

    def cost(self, y: Floats) -> float:
        products, zeros = self._products(y)
        _, total, alphas = self._state(products * (zeros == 0))
        return float((alphas * Series(total).exp().terms).sum())

    def gains(self, y: Floats) -> Floats:
        products, zeros = self._products(y)
        own, total, alphas = self._state(products * (zeros == 0))
        others = Series(total[:, self._arcs] - own).exp().terms
        alphas = alphas[:, self._arcs]
        by_moment = np.array([(alphas[k:] * others[: len(others) - k]).sum(axis=0) for k in range(len(others))])
        by_slot, by_product = self._transposes
        weights = products * (by_product @ (by_moment / self._factorials).ravel())
        return np.where(
            y < 1, by_slot @ (weights * (zeros == 0)) / np.where(y < 1, 1 - y, 1), by_slot @ (weights * (zeros == 1))
        )
