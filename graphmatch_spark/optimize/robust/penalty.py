"""How the parameters are laid out, and the terms of the objective that each has to itself."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...core.errors import InputError
from ...numerics.arrays import Floats
from .options import Fitting


class Part(NamedTuple):
    """A matrix within the flat parameters. With an `intercept`, that is its last row. `share` scales its penalty."""

    name: str
    rows: int
    columns: int
    intercept: bool = False
    share: float = 1.0


def matrices(parts: Sequence[Part], flat: Floats) -> list[Floats]:
    """Views."""
    views = []
    first = 0
    for part in parts:
        views.append(flat[first : (first := first + part.rows * part.columns)].reshape(part.rows, part.columns))
    return views


def flattened(arrays: Sequence[Any]) -> Floats:
    return np.concatenate([array.ravel() for array in arrays])


@dataclass(frozen=True)
class Penalty:
    """Σ ridge/2·θ² + lasso·|θ| + stiffness/2·(θ − centre)² within the limits. Each factor is constant along a row."""

    ridge: Floats
    lasso: Floats
    low: Floats
    high: Floats
    stiffness: Any = 0.0
    centre: Any = 0.0

    @property
    def is_smooth(self) -> bool:
        return not (self.lasso.any() or np.isfinite(self.low).any() or np.isfinite(self.high).any())

    def value(self, theta: Floats) -> float:
        squares = self.ridge * theta**2 + self.stiffness * (theta - self.centre) ** 2
        return float(squares.sum() / 2 + self.lasso @ np.abs(theta))

    def smooth_slope(self, theta: Floats) -> Floats:
        return np.asarray(self.ridge * theta + self.stiffness * (theta - self.centre))

    def minimiser(self, slope: Any) -> Floats:
        """Of the penalty plus ⟨slope, θ⟩. It is infinite wherever that has no least value."""
        pull = self.stiffness * self.centre - slope
        beyond = pull - pull.clip(-self.lasso, self.lasso)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(beyond == 0, 0.0, beyond / (self.ridge + self.stiffness)).clip(self.low, self.high)


def _limit(name: str, given: Any, default: float, parts: Sequence[Part], is_weight: Any) -> Floats:
    limits = np.full(len(is_weight), default)
    try:
        own = np.asarray(default if given is None else given, float)
        if own.ndim == len(parts) == 1 and len(own) * parts[0].columns == is_weight.sum():
            own = own.repeat(parts[0].columns)  # one for each input
        limits[is_weight] = own.ravel()
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number, or one for each of the {is_weight.sum():,} weights") from None
    if np.isnan(limits).any() or (limits == -default).any():
        raise InputError(f"{name} must not be NaN or {-default}")
    return limits


def penalty_of(parts: Sequence[Part], fitting: Fitting) -> Penalty:
    shares = flattened([np.full((part.rows, part.columns), part.share) for part in parts])
    for part, own in zip(parts, matrices(parts, shares), strict=True):
        own[part.rows - part.intercept :] = 0
    least = 0.0 if fitting.model == "nmf" and fitting.at_least is None else fitting.at_least
    low = _limit("at_least", least, -np.inf, parts, shares > 0)
    high = _limit("at_most", fitting.at_most, np.inf, parts, shares > 0)
    if (crossed := np.flatnonzero(low > high)).size:
        raise InputError(f"at_least is above at_most: {low[crossed[0]]:g} against {high[crossed[0]]:g}")
    return Penalty(fitting.ridge * shares, fitting.lasso * shares, low, high)
