"""What a queue costs at the load ρ. Each formula is convex and rising, and takes an array or a Series."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ...core.errors import InputError
from ...reading.objects.convert import real_array
from .options import Placing
from .series import Series

Formula = Callable[[Any], Any]
_LONGEST_QUEUE, _NEGLIGIBLE = 100_000, 1e-17


def _several_servers(servers: int, rho: Any) -> Any:
    """The M/M/k size. Erlang's recurrence for the chance of blocking has no factorials to overflow."""
    offered = servers * rho
    blocked = 1.0
    for count in range(1, servers + 1):
        blocked = offered * blocked / (count + offered * blocked)
    waiting = blocked / (1 - rho + rho * blocked)
    return offered + rho * waiting / (1 - rho)


def _polynomial(coefficients: Any, rho: Any) -> Any:
    def at(own: Any, points: Any) -> Any:
        return np.polynomial.polynomial.polyval(points, own)

    if not isinstance(rho, Series):
        return at(coefficients, rho)
    derivatives = (np.polynomial.polynomial.polyder(coefficients, k) / math.factorial(k) for k in range(len(rho.terms)))
    return Series(np.array([at(own, rho.terms[0]) for own in derivatives]))


def _tabulated(cost: Callable[[int], float], load: float) -> list[float]:
    """For twice the lengths that have any real chance, and on while the cost's growth makes up for their rarity."""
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


def _of_length(cost: Any, highest_load: float) -> Formula:
    """E c(n) = c(0) + Σ (c(n + 1) − c(n))·ρⁿ⁺¹. A list stays at its last value."""
    table = real_array(_tabulated(cost, highest_load) if callable(cost) else cost, "the cost of each length")
    if table.ndim != 1 or not table.size:
        raise InputError("the cost must be a name, a function of the queue's length, or a list of its values")
    if (falls := np.flatnonzero(np.diff(table) < 0)).size:
        raise InputError(f"the cost must not fall as the queue grows, but does after the length {falls[0]}")
    return partial(_polynomial, np.trim_zeros(np.diff(table, prepend=0), "b").tolist() or [0.0])


def formula_of(placing: Placing, highest_load: float) -> Formula:
    """That of the delay lacks its factor 1/μ."""
    if not isinstance(placing.cost, str):
        return _of_length(placing.cost, highest_load)
    formulas: dict[str, Formula] = {
        "size": lambda rho: rho / (1 - rho),
        "delay": lambda rho: 1 / (1 - rho),
        "load": lambda rho: rho,
        "md1": lambda rho: rho + rho * rho / (2 * (1 - rho)),
        "mmk": partial(_several_servers, placing.servers),
    }
    return formulas[placing.cost]
