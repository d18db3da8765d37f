"""The thesis's inner ADMM (6.14), which minimises the mean of ‖J_i·θ + b_i‖_p plus a penalty.

It is written in the duals v = −ρ′z, so that the residuals' copies y need no storage and ρ′ may change:

    v⁺ = the projection on the dual ball of v + ρ′(Jθ + b)
    θ⁺ = argmin penalty + ⟨Jᵀ(2v⁺ − v)/n, ·⟩ + (ρ′/2)·‖· − θ‖², in the metric JᵀJ/n

Steps are reflected and drawn to an anchor (Halpern), and ρ′ is balanced at each restart, as in the distance's solver.
"""

from collections.abc import Callable, Sequence

import numpy as np

from ...numerics.arrays import Floats
from .metric import Stepper, squared_length
from .penalty import Part, Penalty

# From θ, ρ′ and the blend's share to Jᵀv⁺/n, and the mean squared distance of v⁺ from its anchor.
Ask = Callable[[Floats, float, float], tuple[Floats, float]]
_AGE_TO_RESTART = 0.3


class Splitting:
    def __init__(
        self,
        ask: Ask,
        parts: Sequence[Part],
        grams: Sequence[Floats],
        penalty: Penalty,
        start: tuple[Floats, Floats],
        rho: float,
    ) -> None:
        """`start` is θ, and Jᵀv/n for the duals as they stand."""
        self._ask = ask
        self._problem = (parts, grams, penalty)
        self.rho = rho
        self._current = self._anchor = self._stepped = np.array(start)
        self.stepper = Stepper(parts, grams, penalty, rho)
        self.steps, self._age, self._moved = 0, 0, 0.0

    @property
    def theta(self) -> Floats:
        """Within the limits, once a step was taken."""
        return np.asarray(self._stepped[0])

    @property
    def slope(self) -> Floats:
        return np.asarray(self._stepped[1])

    def advance(self, steps: int, must_stop: Callable[[], bool] = bool) -> None:
        """It takes at least one of them."""
        if self._age > _AGE_TO_RESTART * self.steps:
            self._restart()
        for _ in range(steps):
            share = self._age / (self._age + 1)
            self._current = share * (2 * self._stepped - self._current) + (1 - share) * self._anchor
            theta, slope = self._current
            new_slope, self._moved = self._ask(theta, self.rho, share)
            self._stepped = np.array((self.stepper.step(theta, 2 * new_slope - slope), new_slope))
            self.steps, self._age = self.steps + 1, self._age + 1
            if must_stop():
                break

    def _restart(self) -> None:
        parts, grams, penalty = self._problem
        if (travelled := squared_length(parts, grams, self.theta - self._anchor[0])) > 0:
            self.rho *= float(np.clip((self._moved / travelled) ** 0.25 / self.rho**0.5, 0.1, 10))
            self.stepper = Stepper(parts, grams, penalty, self.rho)
        self._anchor = self._stepped
        self._age = 0
