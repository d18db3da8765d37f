"""Linear costs, put on the scale that decides the answer.

A site's *regret* for an entry of x is its cost less a part that is the same for every x. An entry whose regret at one
site far exceeds the total regret of some corner of the domain is in no optimal x, so a huge cost forbids it just as an
infinite one does. Left in, it would set the step size, and drown the other costs.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ...core.claims import rounding_error
from ...core.errors import InputError
from ...numerics.arrays import Floats
from .geometry import Geometry

# Any factor above 1 is exact. This one leaves costs of like sizes as they are.
_PROHIBITIVE = 100.0


class Regrets(NamedTuple):
    """On the `allowed` entries, the total cost of x is `offset` + Σ table·x, but for `error`."""

    table: Floats
    allowed: Any
    offset: float
    error: float


def _reduced(costs: Floats, allowed: Any, geometry: Geometry) -> Regrets:
    """Take off each site's least cost, or the least of each row and then of each column."""
    table = np.where(allowed, costs, np.inf).reshape(-1, *geometry.shape)
    minima = []
    for axis in range(-1, -table.ndim, -1):
        minima.append(table.min(axis=axis, keepdims=True))
        table -= minima[-1]
    offset = math.fsum(np.concatenate([own.ravel() for own in minima]))
    error = rounding_error(abs(offset) + sum(float(own.sum()) for own in minima[1:]))
    return Regrets(table.reshape(costs.shape), allowed, offset, error)


def regrets_of(costs: Floats, geometry: Geometry) -> Regrets:
    """`costs` has a row for each site."""
    allowed: Any = np.isfinite(costs).all(axis=0)
    try:
        geometry.corner(np.zeros(len(allowed)), allowed)
    except ValueError:
        raise InputError(
            "the infinite costs forbid every x: at least one must have a finite cost at all sites"
        ) from None
    while True:
        regrets = _reduced(costs, allowed, geometry)
        worst = regrets.table.max(axis=0)
        corner = geometry.corner(-worst, allowed) > 0
        known = float(regrets.table[:, corner].sum()) + regrets.error
        affordable = worst <= _PROHIBITIVE * known
        if (affordable == allowed).all():
            break
        allowed = affordable
    # A moderate price keeps the sites away from the forbidden entries.
    regrets.table[:, ~allowed] = 2 * known / len(costs) or 1.0
    return regrets
