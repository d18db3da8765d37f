"""The linear model over blocks of samples, each the inputs and then the targets: the full-batch solve, and its bound.

Any duals v_i in the ball give the lower bound mean⟨v_i, r_i(θ)⟩ + min over θ′ of penalty(θ′) + ⟨Xᵀv/n, θ′ − θ⟩.
That is −∞ unless Xᵀv vanishes wherever nothing holds θ′, as for the intercept. So a step of the parameters alone is
turned into a correction of the duals that makes it so, and they are then scaled back into the ball.

Here θ is for inputs less their mean, which changes only the intercept, and keeps large means out of the metric.
"""

from typing import Any, NamedTuple

import numpy as np

from ...core.claims import rounding_error
from ...core.errors import InputError
from ...numerics.arrays import Floats, dual_exponent
from ..rows import Rows
from .duals import duals_in, row_norms, step_duals
from .metric import require_gram, squared_length
from .models import Network, Samples
from .penalty import Penalty, flattened
from .reach import Reach
from .splitting import Splitting

_ROWS_AT_ONCE = 1 << 13


def _samples(block: Floats, model: Network) -> Samples:
    targets = model.parts[0].columns
    return Samples(block[:, :-targets], block[:, -targets:])


def _centres(first: int, block: Floats, _: Any, model: Network) -> tuple[Floats, Floats]:
    if max(block.max(), -block.min()) > 1e100:
        raise InputError("values over 1e+100 would overflow when squared: rescale X and Y")
    X, Y, _ = _samples(block, model)
    return X.sum(axis=0), np.median(Y, axis=0)


def _moments(first: int, block: Floats, _: Any, mean: Floats) -> Floats:
    pieces = (block[top : top + _ROWS_AT_ONCE, : len(mean)] - mean for top in range(0, len(block), _ROWS_AT_ONCE))
    return np.asarray(sum(piece.T @ piece for piece in pieces))


def _step(first: int, block: Floats, memo: Any, model: Network, theta: Floats, *step: float) -> tuple[Floats, float]:
    samples = _samples(block, model)
    moved = step_duals(memo, model.residuals(theta, samples), *step)
    return model.tangent(theta, samples).backward(duals_in(memo, samples.Y.shape)), moved


def _review(first: int, block: Floats, memo: Any, model: Network, theta: Floats, p: float, fixes: list[Floats]) -> Any:
    """The loss, its median and the targets' size; then for each correction the duals' length, ⟨v, r⟩ and Xᵀv."""
    samples = _samples(block, model)
    found = []
    residuals = model.residuals(theta, samples)
    tangent = model.tangent(theta, samples)
    for fix in fixes:
        duals = duals_in(memo, residuals.shape) + tangent.forward(fix)
        found.append((row_norms(duals, dual_exponent(p)).max(), np.vdot(duals, residuals), tangent.backward(duals)))
    norms = row_norms(residuals, p)
    return (norms.sum(), np.median(norms), np.abs(samples.Y).sum()), *found


def _norms(first: int, block: Floats, _: Any, model: Network, theta: Floats, p: float) -> Floats:
    return row_norms(model.residuals(theta, _samples(block, model)), p)


class Review(NamedTuple):
    """`typical` is about the median of the samples' losses, and `error` the rounding error of the value."""

    value: float
    lower: float
    error: float
    typical: float


class LinearSolve:
    def __init__(self, rows: Rows, model: Network, penalty: Penalty, p: float) -> None:
        self.rows, self.model, self.penalty, self.p = rows, model, penalty, p
        part, self._count = model.parts[0], rows.shape[0]
        require_gram(part.rows)
        sums, medians = zip(*rows.map(_centres, model), strict=True)
        self.mean = np.sum(sums, axis=0) / self._count * model.intercept
        inputs = len(self.mean)
        metric = np.eye(part.rows)
        metric[:inputs, :inputs] = np.sum(rows.map(_moments, self.mean), axis=0) / self._count
        squares = metric.diagonal() + np.append(self.mean, [0.0] * model.intercept) ** 2
        is_constant = metric.diagonal() <= 1e-24 * squares  # but for rounding
        moments = metric[:inputs, :inputs].copy()
        self._reach = Reach(rows, moments, self.mean, ~is_constant[:inputs], penalty, model.intercept)
        metric += np.diag(np.where(is_constant, squares, 0))
        self._grams = [metric]
        self._sizes = squares.repeat(part.columns) ** 0.5
        middle = [np.median(medians, axis=0)] * model.intercept
        self.start = flattened([np.zeros((inputs, part.columns)), *middle]).clip(penalty.low, penalty.high)

    def begin(self, theta: Floats, rho: float) -> None:
        start = theta, np.zeros(len(theta))
        self.splitting = Splitting(self._ask, self.model.parts, self._grams, self.penalty, start, rho)

    def _mean_slope(self, slopes: Any) -> Floats:
        slope = np.sum(slopes, axis=0).reshape(-1, self.model.parts[0].columns) / self._count
        if self.model.intercept:
            slope[:-1] -= np.outer(self.mean, slope[-1])
        return np.asarray(slope.ravel())

    def _ask(self, theta: Floats, rho: float, share: float) -> tuple[Floats, float]:
        shifted = self.model.shifted(theta, self.mean)
        slopes, moved = zip(*self.rows.map(_step, self.model, shifted, rho, dual_exponent(self.p), share), strict=True)
        return self._mean_slope(slopes), sum(moved) / self._count

    def distance(self, theta: Floats, other: Floats) -> float:
        """The root mean square of the difference between their predictions."""
        return float(max(squared_length(self.model.parts, self._grams, theta - other), 0.0) ** 0.5)

    def norms(self, theta: Floats) -> Floats:
        return np.concatenate(self.rows.map(_norms, self.model, self.model.shifted(theta, self.mean), self.p))

    def _corrections(self) -> list[Floats]:
        """With ridge, the intercept's alone will do too, and is often the better."""
        own = self.splitting
        whole = own.rho * (own.stepper.step(own.theta, own.slope, 1e-13) - own.theta)
        return [whole, whole * (self.penalty.ridge == 0)] if self.penalty.ridge.any() else [whole]

    def review(self, theta: Floats | None = None) -> Review:
        """One pass, at the iteration's point with a bound; or at a given one, with none."""
        fixes = [self.model.shifted(fix, self.mean) for fix in (self._corrections() if theta is None else ())]
        theta = self.splitting.theta if theta is None else theta
        shifted = self.model.shifted(theta, self.mean)
        primal, *duals = zip(*self.rows.map(_review, self.model, shifted, self.p, fixes), strict=True)
        losses, medians, sizes = np.array(primal).T
        value = float(losses.sum() / self._count + self.penalty.value(theta))
        error = rounding_error(value + sizes.sum() / self._count + self._sizes @ np.abs(shifted))
        bounds = (self._bound(theta, value + error, *zip(*own, strict=True)) - error for own in duals)
        return Review(value, max([0.0, *bounds]), float(error), float(np.median(medians)))

    def _bound(self, theta: Floats, value: float, lengths: Any, products: Any, slopes: Any) -> float:
        slope = self._mean_slope(slopes)
        lasso = self.penalty.lasso
        over = np.isinf(self.penalty.minimiser(slope)) & (lasso > 0)
        scale = 1 / max(1.0, *lengths, (np.abs(slope[over]) / lasso[over]).max(initial=0.0))
        slope *= scale
        least = self.penalty.minimiser(slope)
        endless = np.isinf(least)
        least[endless] = np.where(lasso > 0, np.clip(0, self.penalty.low, self.penalty.high), theta)[endless]
        # Where nothing holds a parameter its slope is taken for 0, and what is left of it counts as an error.
        errors = endless * np.maximum(np.abs(slope) - lasso, 0) + rounding_error(1) * self._sizes
        is_free = (endless | (np.abs(slope) <= errors)) & (self.penalty.ridge == 0) & (lasso == 0)
        shape = -1, self.model.parts[0].columns
        doubt = self._reach.doubt(errors.reshape(shape), value, is_free.reshape(shape)) if value else 0.0
        penalty = self.penalty.value(least)
        doubt += rounding_error(penalty + np.abs(slope) @ np.abs(least - theta))
        return float(scale * sum(products) / self._count + penalty + slope @ (least - theta) - doubt)
