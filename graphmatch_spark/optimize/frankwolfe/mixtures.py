"""The problems whose summary is the mixture Xᵀθ: convex approximation, LASSO and AdaBoost."""

from typing import Any

import numpy as np
from scipy.special import logsumexp

from ...arrays import Floats, rounding_error
from ...errors import InputError
from ..rows import Rows
from .problem import SimplexProblem
from .steps import improve_squares, square_step

_NEWTON_STEPS = 50
# A residual this small beside the data counts as none.
_NO_RESIDUAL = 1e-4


def _column_sums(first: int, block: Floats, _: Any) -> Floats:
    return np.asarray(block.sum(axis=0))


def _extent(first: int, block: Floats, _: Any) -> float:
    return float(max(block.max(), -block.min()))


class Mixture(SimplexProblem):
    """`given` has a number for each column of X."""

    def __init__(self, given: Floats, what: str) -> None:
        self.given, self._what = given, what

    def summary(self, X: Floats, weights: Floats) -> Floats:
        return weights @ X

    def update(self, h: Floats, x: Floats, weight: float, gamma: float) -> Floats:
        return (1 - gamma) * h + gamma * x

    def _begin(self, rows: Rows) -> None:
        if len(self.given) != rows.shape[1]:
            hint = "; it has as many rows, so transpose it" if len(self.given) == rows.shape[0] else ""
            raise InputError(f"{self._what} has {len(self.given):,} numbers, but X has {rows.shape[1]:,} columns{hint}")
        self._extent = max(rows.map(_extent)) * (self._radius or 1)
        if max(self._extent, np.abs(self.given).max()) > 1e100:
            raise InputError("numbers over 1e+100 would overflow when squared: rescale them")

    def _first_rows(self, columns: int) -> int:
        return 1

    def _uniform(self, rows: Rows, share: float, X: Floats, weights: Floats) -> Floats:
        return np.asarray(share / rows.shape[0] * sum(rows.map(_column_sums)) + weights @ X)


class Squares(Mixture):
    """F = ‖Xᵀθ − target‖²."""

    def __init__(self, target: Floats, radius: float | None = None) -> None:
        super().__init__(target, "the target")
        self._radius = radius

    def _begin(self, rows: Rows) -> None:
        super()._begin(rows)
        self._least_scale = _NO_RESIDUAL**2 * (float(self.given @ self.given) or self._extent**2)

    def value(self, h: Floats) -> float:
        return float((h - self.given) @ (h - self.given))

    def gradient(self, h: Floats, X: Floats, weights: Floats) -> Floats:
        return X @ (2 * (h - self.given))

    def line_search(self, h: Floats, x: Floats, weight: float, least: float, most: float) -> float:
        here, there = h - self.given, x - self.given
        return square_step(float(there @ there), float(there @ here), float(here @ here), least, most)

    def _bounds(self, h: Floats, mean: float, least: float) -> tuple[float, float]:
        """The plane through the best row, across the residual, keeps the whole hull from the target."""
        value, residual = self.value(h), np.abs(h - self.given).sum()
        apart = value - (mean - least) / 2 - rounding_error(residual * (self._extent + np.abs(self.given).max()))
        lower = min(apart**2 / value, value) if apart > 0 else 0.0
        return lower, (value - lower) / max(value, self._least_scale, 1e-300)

    def _improve(self, X: Floats, weights: Floats, enough: float, steps: int) -> int:
        return improve_squares((apart := X - self.given) @ apart.T, weights, enough, steps)


class Boost(Mixture):
    """F = log Σ_j exp(−α·r_j·(Xᵀθ)_j)."""

    _least_scale = 1.0

    def __init__(self, labels: Floats, alpha: float) -> None:
        if len(wrong := np.flatnonzero(np.abs(labels) != 1)):
            raise InputError(f"labels must be 1 or -1, but number {wrong[0]} is {labels[wrong[0]]:g}")
        super().__init__(-alpha * labels, "the list of labels")

    def _shares(self, h: Floats) -> Floats:
        exponents = self.given * h
        shares = np.exp(exponents - exponents.max())
        return np.asarray(shares / shares.sum())

    def value(self, h: Floats) -> float:
        return float(logsumexp(self.given * h))

    def gradient(self, h: Floats, X: Floats, weights: Floats) -> Floats:
        return X @ (self.given * self._shares(h))

    def line_search(self, h: Floats, x: Floats, weight: float, least: float, most: float) -> float:
        """Newton steps inside a bracket."""
        rise = self.given * (x - h)

        def slopes(gamma: float) -> tuple[float, float]:
            shares = self._shares(self.update(h, x, weight, gamma))
            return (slope := float(shares @ rise)), float(shares @ (rise - slope) ** 2)

        end, gamma = least + most, 0.0
        if slopes(end)[0] * end <= 0:
            return end
        for _ in range(_NEWTON_STEPS):
            slope, bend = slopes(gamma)
            least, most = (gamma, most) if slope < 0 else (least, gamma)
            before, gamma = gamma, gamma - slope / bend if bend > 0 else np.inf
            gamma = gamma if least <= gamma <= most else (least + most) / 2
            if abs(gamma - before) <= 1e-7 * abs(gamma):
                break
        return gamma
