"""The problems whose summary is the mixture Xᵀθ: convex approximation, LASSO and AdaBoost."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.special import entr, logsumexp

from ...core.claims import Interval, rounding_error
from ...core.errors import InputError
from ...numerics.arrays import Floats, least_magnitude
from ..rows import Rows
from .held import Found, Held
from .problem import SimplexProblem, Stop
from .steps import improve_squares, square_step

# Newton's method needs a handful. This is enough for bisection alone to reach double precision.
_NEWTON_STEPS = 50
# Pieces of this many entries stay in the cache between two sweeps over them.
_ENTRIES_AT_ONCE = 1 << 15
# Multiplications that a direct solve may take: about a second, since it cannot be stopped.
_DIRECT_WORK = 2e9
# Each row gets an allowance of its own once the common one takes this share of the interval.
_COSTLY_ALLOWANCE = 0.01


def _pieces(block: Floats, origin: Floats) -> Iterator[Floats]:
    height = _ENTRIES_AT_ONCE // block.shape[1] + 1
    return (block[top : top + height] - origin for top in range(0, len(block), height))


def _column_sums(first: int, block: Floats, _: Any, origin: Floats) -> Floats:
    return np.asarray(sum(piece.sum(axis=0) for piece in _pieces(block, origin)))


def _column_ranges(first: int, block: Floats, _: Any) -> Floats:
    return np.array([block.min(axis=0), block.max(axis=0)])


def _least_offset(first: int, block: Floats, _: Any, origin: Floats) -> float:
    """A difference in the last digits of the origin is none."""
    return min(
        least_magnitude(own * (np.abs(own) > rounding_error(1) * np.abs(origin))) for own in _pieces(block, origin)
    )


def _least_squares(system: Floats, right: Floats) -> Floats:
    """With no negative entry, for columns of length 1. It is all zeros if none was found."""
    from scipy.optimize import lsq_linear, nnls

    try:
        solved: Floats = nnls(system, right)[0]
    except RuntimeError:  # it can cycle on ties
        return np.zeros(system.shape[1])
    # That of SciPy 1.15 can stop short. The bounded method does not, but solves anew for each column that it takes.
    gains = (right - system @ solved) @ system
    is_short = np.where(solved > 0, np.abs(gains), gains).max() > rounding_error(1 + solved.sum())
    if is_short and system.size * min(system.shape) ** 2 <= _DIRECT_WORK:
        solved = lsq_linear(system, right, (0, np.inf), "bvls", tol=np.finfo(float).eps / 2).x.clip(0)
    return solved


class Mixture(SimplexProblem):
    """`given` has a number for each column of X. The summary is Xᵀθ − origin.

    The origin is taken off each row first, so that data far from 0 lose no digits.
    """

    def __init__(self, given: Floats, origin: Floats, what: str) -> None:
        self.given, self.origin, self._what = given, origin, what
        self._mean: Floats | None = None

    def summary(self, X: Floats, weights: Floats) -> Floats:
        return weights @ (X - self.origin)

    def update(self, h: Floats, x: Floats, weight: float, gamma: float) -> Floats:
        return (1 - gamma) * h + gamma * (x - self.origin)

    def _begin(self, rows: Rows, must_stop: Stop) -> None:
        if len(self.given) != rows.shape[1]:
            hint = "; it has as many rows, so transpose it" if len(self.given) == rows.shape[0] else ""
            raise InputError(f"{self._what} has {len(self.given):,} numbers, but X has {rows.shape[1]:,} columns{hint}")
        ranges = np.concatenate(rows.map(_column_ranges)) * (self._radius or 1)
        self._sizes = np.abs(ranges).max(axis=0)
        if max(self._sizes.max(), np.abs(self.given).max()) > 1e100:
            raise InputError("numbers over 1e+100 would overflow when squared: rescale them")
        self._offsets = np.abs(ranges - self.origin).max(axis=0)

    def _first_rows(self, columns: int) -> int:
        return 1

    def _uniform(self, rows: Rows, share: float, X: Floats, weights: Floats) -> Floats:
        if self._mean is None:
            self._mean = np.sum(rows.map(_column_sums, self.origin), axis=0) / rows.shape[0]
        return np.asarray(share * self._mean + self.summary(X, weights))

    def _summary_errors(self, held: Held) -> Floats:
        return rounding_error(1) * (held.weights @ np.abs(held.rows - self.origin) + held.share * self._offsets)


class Squares(Mixture):
    """F = ‖Xᵀθ − target‖², and the summary is the residual."""

    _floor = 0.0

    def __init__(self, target: Floats, radius: float | None = None) -> None:
        super().__init__(target, target, "the target")
        self._radius = radius
        self._remedy = "rescale the columns of X and the target to like sizes"
        self._remedy += ", or raise the tolerance" if radius is None else ", lower the radius, or raise the tolerance"
        # Whether slopes are centred and allow for their own rounding, which makes a pass three times as long.
        self._is_careful = False

    def value(self, h: Floats) -> float:
        return float(h @ h)

    def gradient(self, h: Floats, X: Floats, weights: Floats) -> Floats:
        if not self._is_careful or not len(X):
            return X @ (2 * h)
        # On the ball the best vertex has the slope of the largest size, so the origin stays out and the size grows.
        origin = self.origin * (self._radius is None)
        slopes, sizes = np.hstack([(own @ (2 * h), np.abs(own) @ np.abs(2 * h)) for own in _pieces(X, origin)])
        errors = rounding_error(1) * sizes
        return np.asarray(slopes - errors if self._radius is None else slopes + np.copysign(errors, slopes))

    def line_search(self, h: Floats, x: Floats, weight: float, least: float, most: float) -> float:
        there = x - self.origin
        return square_step(float(there @ there), float(there @ h), float(h @ h), least, most)

    def _allowance(self, h: Floats) -> float:
        """For what the slopes do not allow for themselves."""
        if self._is_careful and self._radius is None:
            return 0.0
        return rounding_error(float(np.abs(h) @ (np.abs(self.origin) + self._sizes * (not self._is_careful))))

    def _lower_bound(self, h: Floats, mean: float, least: float) -> float:
        """The plane through the best row, across h, keeps the whole hull from the target. That holds for any h."""
        is_centred = self._is_careful and self._radius is None
        apart = least / 2 - (0.0 if is_centred else float(self.origin @ h)) - self._allowance(h)
        return apart * (apart / self.value(h)) * (1 - rounding_error(1)) if apart > 0 and self.value(h) else 0.0

    def _interval(self, rows: Rows, held: Held, h: Floats, mean: float, found: Found) -> Interval:
        errors = self._summary_errors(held)
        error = float((2 * np.abs(h) + errors) @ errors)
        interval = Interval.of(self._lower_bound(h, mean, found.slopes[0]), self.value(h), error, self._floor)
        self._is_careful |= self._allowance(h) > _COSTLY_ALLOWANCE * interval.width
        return interval

    def _smallest(self, rows: Rows) -> float:
        if self._radius is not None:  # θ = 0 is allowed, so the target sets the scale
            return least_magnitude(self.origin) ** 2
        return float(min(rows.map(_least_offset, self.origin))) ** 2

    def _improve(self, X: Floats, weights: Floats, enough: float, steps: int, must_stop: Stop) -> int:
        apart = X - self.origin
        return improve_squares(apart @ apart.T, apart @ (2 * weights @ apart), weights, enough, steps)

    def _solve_exactly(self, X: Floats, weights: Floats) -> bool:
        """Steps crawl where the columns' units differ. Non-negative least squares (Lawson and Hanson) does not.

        With one more equation for Σθ, its solution is a multiple of the best weights.
        """
        if X.size * min(X.shape) > _DIRECT_WORK:
            return False
        apart = X - self.origin
        level = np.linalg.norm(apart, axis=1).min() or least_magnitude(np.append(apart, 1))
        system = np.vstack((apart.T, np.full(len(X), level)))
        lengths = np.linalg.norm(system, axis=0)
        solved = _least_squares(system / lengths, np.append(np.zeros(X.shape[1]), 1)) / lengths
        if not solved.sum() > 0:
            return False
        solved /= solved.sum()
        errors = rounding_error(1) * (solved @ np.abs(apart))
        if np.linalg.norm(solved @ apart) > np.linalg.norm(weights @ apart) + np.linalg.norm(errors):
            return False
        weights[:] = solved
        return True


class Boost(Mixture):
    """F = log Σ_j exp(−α·r_j·(Xᵀθ)_j)."""

    _remedy = "lower alpha or rescale X, or raise the tolerance"

    def __init__(self, labels: Floats, alpha: float) -> None:
        if len(wrong := np.flatnonzero(np.abs(labels) != 1)):
            raise InputError(f"labels must be 1 or -1, but number {wrong[0]} is {labels[wrong[0]]:g}")
        super().__init__(-alpha * labels, np.zeros(len(labels)), "the list of labels")

    def _lower_bound(self, h: Floats, mean: float, least: float) -> float:
        """For any shares s of the examples, F is at least their entropy plus the mean of the exponents under s."""
        shares = self._shares(h)
        entropy = float(entr(shares).sum())
        return entropy + least - rounding_error(1 + entropy + float(shares @ (np.abs(self.given) * self._sizes)))

    def _interval(self, rows: Rows, held: Held, h: Floats, mean: float, found: Found) -> Interval:
        value = self.value(h)
        highest = float(logsumexp(self.given * h + np.abs(self.given) * self._summary_errors(held)))
        error = highest - value + rounding_error(1 + abs(value))
        return Interval.of(self._lower_bound(h, mean, found.slopes[0]), value, error)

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

        end = least + most
        gamma = 0.0
        if slopes(end)[0] * end <= 0:
            return end
        for _ in range(_NEWTON_STEPS):
            slope, bend = slopes(gamma)
            least, most = (gamma, most) if slope < 0 else (least, gamma)
            before = gamma
            gamma = gamma - slope / bend if bend > 0 else np.inf
            gamma = gamma if least <= gamma <= most else (least + most) / 2
            if abs(gamma - before) <= 1e-7 * abs(gamma):
                break
        return gamma
