"""The convex model of the loss at one point, on samples in memory, and the two ways to minimise it."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ...numerics.arrays import Floats, dual_exponent
from .duals import duals_in, row_norms, step_duals
from .models import Model, Samples
from .penalty import Penalty
from .splitting import Splitting

_BATCHES, _STEPS_FOR_A_BATCH, _ACCURACY = 200, 5, 1e-3


class Linearised:
    """The mean of ‖F_i(θᵏ) + J_i·(θ − θᵏ)‖_p. `memo` holds the duals, which may be those of an earlier point."""

    def __init__(self, model: Model, samples: Samples, theta: Floats, p: float, memo: dict[str, Any]) -> None:
        self.model, self.samples, self.theta, self.p, self._memo = model, samples, theta, p, memo
        self.residuals = model.residuals(theta, samples)
        self.tangent = model.tangent(theta, samples)

    @cached_property
    def grams(self) -> list[Floats]:
        return self.tangent.grams()

    @property
    def duals(self) -> Floats:
        return duals_in(self._memo, self.residuals.shape)

    def _at(self, theta: Floats) -> Floats:
        return self.residuals + self.tangent.forward(theta - self.theta)

    def loss(self, theta: Floats) -> float:
        return float(row_norms(self._at(theta), self.p).mean())

    def slope(self) -> Floats:
        return self.tangent.backward(self.duals) / len(self.residuals)

    def ask(self, theta: Floats, rho: float, share: float) -> tuple[Floats, float]:
        moved = step_duals(self._memo, self._at(theta), rho, dual_exponent(self.p), share)
        return self.slope(), moved / len(self.residuals)

    def splitting(self, penalty: Penalty, start: Floats, rho: float) -> Splitting:
        slope = self.slope() if self._memo else np.zeros(len(start))
        return Splitting(self.ask, self.model.parts, self.grams, penalty, (start, slope), rho)

    def bound(self, penalty: Penalty) -> float:
        """On the least value of the loss plus a penalty that has some stiffness everywhere."""
        scale = 1 / max(1.0, row_norms(self.duals, dual_exponent(self.p)).max())
        slope = scale * self.slope()
        least = penalty.minimiser(slope)
        product = scale * np.vdot(self.duals, self.residuals) / len(self.residuals)
        return float(product + penalty.value(least) + slope @ (least - self.theta))


def stochastic_admm(
    whole: Linearised,
    penalty: Penalty,
    rho: float,
    size: int,
    random: np.random.Generator,
    must_stop: Callable[[], bool],
) -> Floats:
    """The thesis's SADM (6.11), from θᵏ. θ₁ meets batches of the loss and θ₂ the penalty; gives the mean of θ₂.

    The penalty's stiffness is the thesis's h. Its β is free unless ridge is all there is, and then h takes its place.
    """
    h, centre = penalty.stiffness, whole.theta
    count = len(whole.residuals)
    beta = np.where(penalty.ridge > 0, penalty.ridge, h) if penalty.is_smooth else np.maximum(penalty.ridge, h)
    zeros = np.zeros(len(centre))
    endless = np.full(len(centre), np.inf)
    first, second, scaled_dual, mean = centre, centre, zeros, centre
    for t in range(1, _BATCHES + 1):
        batch = whole.samples.at(random.choice(count, size, replace=False))
        stiffness = beta * t + h * t + h
        middle = (beta * t * (second - scaled_dual) + h * t * first + h * centre) / stiffness
        pull = Penalty(zeros, zeros, -endless, endless, stiffness, middle)
        inner = Linearised(whole.model, batch, centre, whole.p, {}).splitting(pull, first, rho)
        inner.advance(_STEPS_FOR_A_BATCH)
        first, before = inner.theta, second
        second = replace(penalty, stiffness=beta * t, centre=first + scaled_dual).minimiser(0.0)
        scaled_dual = (scaled_dual + first - second) * t / (t + 1)  # the same multiplier under the next penalty
        mean = mean + (second - mean) / t
        if max(map(np.linalg.norm, (first - second, second - before))) < _ACCURACY**2 * np.linalg.norm(mean - centre):
            break
        if must_stop():
            break
    return mean
