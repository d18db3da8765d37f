"""What a problem supplies to the solver, and what follows from that by default."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from ...core.claims import Interval, rounding_error
from ...core.errors import InputError
from ...numerics.arrays import Floats, least_magnitude
from ..rows import fetch
from .held import Found, Held
from .steps import choose_step, move_weights

Stop = Callable[[], bool]
# Weights are moved by this share to see how F answers to rounding: far above that, and far below any curvature.
_NUDGE = 2.0**-36
# F is tried at this many single rows, to learn its smallest scale.
_VERTICES_TRIED = 64


class SimplexProblem(ABC):
    """Minimise a smooth convex F(θ) over θ ≥ 0 with Σθ = 1, where θ_i belongs to row i of X.

    F is known through a summary h whose size does not depend on the number of rows, and to which a row of weight 0 adds
    nothing. Write `summary`, `gradient`, `update` and `value`. Any object with those four will do.

    Examples
    --------
    >>> import numpy as np
    >>> from graphmatch_spark import optimize
    >>> class NearestToOrigin(optimize.SimplexProblem):
    ...     def summary(self, X, weights): return weights @ X
    ...     def gradient(self, h, X, weights): return 2 * X @ h
    ...     def update(self, h, x, weight, gamma): return (1 - gamma) * h + gamma * x
    ...     def value(self, h): return h @ h
    >>> optimize.frank_wolfe(NearestToOrigin(), [[1, 1], [1, -1], [3, 0]]).weights.round(2).tolist()
    [0.5, 0.5, 0.0]
    """

    # Over the ball Σ|θ| ≤ radius instead, which is the simplex of the rows times ±radius.
    _radius: float | None = None
    # What F cannot fall below.
    _floor = -math.inf
    # How to help a run that rounding error holds back.
    _remedy = "centre X and rescale its columns, check the problem's functions, or raise the tolerance"

    @abstractmethod
    def summary(self, X: Floats, weights: Floats) -> Any:
        """h, for some of the rows, whose weights add up to 1."""

    @abstractmethod
    def gradient(self, h: Any, X: Floats, weights: Floats) -> Floats:
        """∂F/∂θ_i for each of these rows."""

    @abstractmethod
    def update(self, h: Any, x: Floats, weight: float, gamma: float) -> Any:
        """A new h, after θ ← (1 − gamma)·θ + gamma·e_i for the row x of this weight. gamma may be negative."""

    @abstractmethod
    def value(self, h: Any) -> float:
        """F."""

    def line_search(self, h: Any, x: Floats, weight: float, least: float, most: float) -> float:
        """The best gamma between the two, one of which is 0."""
        from scipy.optimize import minimize_scalar

        def along(gamma: float) -> float:
            try:
                with np.errstate(all="ignore"):
                    return float(np.nan_to_num(self.value(self.update(h, x, weight, gamma)), nan=1e300, posinf=1e300))
            except (ArithmeticError, np.linalg.LinAlgError):  # an end may lie outside F's domain
                return 1e300

        inside = minimize_scalar(along, bounds=(least, most), options={"xatol": 1e-12 * (most - least)}).x
        return float(min((least + most, inside, 0.0), key=along))

    def _begin(self, rows: Any, must_stop: Stop) -> tuple[Any, Floats] | None:
        """Check the rows. May give the numbers of some to start from, and those rows."""
        return None

    def _first_rows(self, columns: int) -> int:
        """How many random rows to start on otherwise. F may be finite only if they span the space."""
        return 4 * columns + 100

    def _uniform(self, rows: Any, share: float, X: Floats, weights: Floats) -> Any:
        """The summary when `share` is spread over all the rows, and the rest is on these."""
        if rows.name == "spark":
            raise InputError("on Spark, a problem of your own takes the variant away: the others start on every row")
        every = fetch(rows, np.arange(rows.shape[0]))
        return self.summary(np.vstack((every, X)), np.append(np.full(len(every), share / len(every)), weights))

    def _scores(self, h: Any, X: Floats, weights: Floats, memo: Any, stamp: int) -> Floats:
        """`gradient` of a whole block. If `stamp` is one more than at the last call, h is one `update` further."""
        return self.gradient(h, X, weights)

    def _summary_of(self, rows: Any, held: Held) -> Any:
        """From the weights, and so without the rounding errors that updates gather."""
        if held.share:
            return self._uniform(rows, held.share, held.rows, held.weights)
        return self.summary(held.rows, held.weights)

    def _lower_bound(self, h: Any, mean: float, least: float) -> float:
        """From the gradient's mean under θ and its least entry."""
        value = self.value(h)
        return value - (mean - least) - rounding_error(abs(value) + abs(mean) + abs(least))

    def _interval(self, rows: Any, held: Held, h: Any, mean: float, found: Found) -> Interval:
        """The sums inside a caller's functions cannot be seen, so their rounding is measured by nudging the weights."""
        nudges = 1 + 2 * _NUDGE * np.random.default_rng(0).random(len(held.weights) + 1)
        nudged = held._replace(weights=held.weights * nudges[1:], share=held.share * nudges[0])
        other = self._summary_of(rows, nudged)
        X = np.vstack((held.rows, found.rows[:1]))
        weights = np.append(held.weights, 0.0)
        slopes = self.gradient(h, X, weights)
        change = self.gradient(other, X, weights) - slopes
        value = self.value(h)
        moved = weights @ np.abs(change - change[-1]) + abs(self.value(other) - value)
        error = rounding_error(abs(value) + weights @ np.abs(slopes) + moved / _NUDGE)
        return Interval.of(self._lower_bound(h, mean, min(found.slopes[0], mean)) - error, value, error)

    def _gap(self, rows: Any, interval: Interval) -> float:
        return interval.gap(lambda: self._smallest(rows))

    def _smallest(self, rows: Any) -> float:
        """The least size, other than 0, that F has at one of a few rows. It is 0 if F is finite at none of them."""
        values = []
        for x in fetch(rows, np.arange(min(rows.shape[0], _VERTICES_TRIED))):
            with suppress(ArithmeticError, ValueError), np.errstate(all="ignore"):
                values.append(self.value(self.summary(x[None], np.ones(1))))
        finite = np.array([value for value in values if math.isfinite(value)])
        return least_magnitude(finite) if len(finite) else 0.0

    def _solve_exactly(self, X: Floats, weights: Floats) -> bool:
        """Put the best weights on these rows in `weights`, if there is a direct way. Returns whether it was taken."""
        return False

    def _improve(self, X: Floats, weights: Floats, enough: float, steps: int, must_stop: Stop) -> int:
        """Take steps towards and away from these rows, until their gradient's mean is within `enough` of its least.

        `weights` are changed. Returns the number of steps.
        """
        h = self.summary(X, weights)
        for step in range(steps):
            row, least, most, gap = choose_step(np.ascontiguousarray(self.gradient(h, X, weights), float), weights)
            if gap <= enough or must_stop() or not (gamma := self.line_search(h, X[row], weights[row], least, most)):
                return step
            h = self.update(h, X[row], weights[row], gamma)
            move_weights(weights, row, gamma, least)
        return steps


class Adapted(SimplexProblem):
    """A caller's problem, which need not have the base class, and is never written to."""

    def __init__(self, own: Any) -> None:
        self._own = own

    def line_search(self, h: Any, x: Floats, weight: float, least: float, most: float) -> float:
        search = getattr(self._own, "line_search", super().line_search)
        return min(max(float(search(h, x, weight, least, most)), least), most)

    def summary(self, X: Floats, weights: Floats) -> Any:
        return self._own.summary(X, weights)

    def gradient(self, h: Any, X: Floats, weights: Floats) -> Floats:
        return np.asarray(self._own.gradient(h, X, weights))

    def update(self, h: Any, x: Floats, weight: float, gamma: float) -> Any:
        return self._own.update(h, x, weight, gamma)

    def value(self, h: Any) -> float:
        return float(self._own.value(h))
