"""Model-based optimisation (the thesis's Algorithms 11 and 12): minimise a convex model near θᵏ, then search the line.

The proximal term is (h/2)·Σ(change/size)², where a parameter's size is its own or what would move the residuals by a
typical loss, whichever is more. h falls after a full step and rises after a shortened one.
"""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ...core.errors import InputError
from ...numerics.arrays import Floats
from .duals import row_norms
from .linearised import Linearised, stochastic_admm
from .metric import diagonal
from .models import Model, Samples
from .penalty import Penalty, flattened, matrices

# Batches start small, since early steps need only a rough direction.
_FIRST_BATCH = 8
# Armijo's rule: a step must gain this share of what the model promised.
_SUFFICIENT = 0.1
# A step that has been halved this often is below rounding error.
_HALVINGS = 40
# One small promise can be chance, so several in a row are needed to stop.
_CALM_STEPS = 4
_INNER_STEPS, _FEWEST_ROUNDS, _MOST_ROUNDS = 10, 3, 30
# On large data a fresh model gains more than a long solve of the old one.
_ENTRIES_FOR_MORE_ROUNDS = 3e5
# Beyond these the step is that of no damping, or is lost in rounding.
_LEAST_DAMPING, _MOST_DAMPING = 1e-8, 1e12


class Descent:
    """`damping` is h over `scale`, which is the objective without what gross outliers add to it."""

    def __init__(self, model: Model, samples: Samples, penalty: Penalty, p: float, theta: Floats) -> None:
        self.model, self.samples, self.penalty, self.p = model, samples, penalty, p
        self._memo: dict[str, Any] = {}
        self._least_scale, self.damping = 0.0, 10.0
        self.batch = _FIRST_BATCH
        self.was_shortened = False
        self.stationarity = self.promised = math.inf
        self._promises = deque([math.inf], maxlen=_CALM_STEPS)
        self.go_to(theta.clip(penalty.low, penalty.high))
        self._least_scale, self.rho = 1e-4 * self.scale, 1 / self.typical

    def _objective(self, theta: Floats) -> tuple[float, Floats]:
        with np.errstate(all="ignore"):
            norms = row_norms(self.model.residuals(theta, self.samples), self.p)
            return float(norms.mean()) + self.penalty.value(theta), norms

    def go_to(self, theta: Floats, found: tuple[float, Floats] | None = None) -> None:
        self.theta, (self.value, self.norms) = theta, found or self._objective(theta)
        if not self.value < 1e150:
            worst = int(np.argmax(np.nan_to_num(self.norms, nan=np.inf)))
            raise InputError(
                f"the objective is {self.value:g} at the start, where sample {worst} has the loss "
                f"{self.norms[worst]:g}: rescale the data, or start elsewhere"
            )
        self.typical = max(float(np.median(self.norms)) or self.value or 1.0, 0.1 * self._least_scale)
        self.scale = max(min(self.value, 10 * self.typical + self.penalty.value(theta)), self._least_scale) or 1.0

    def _near(self, local: Linearised, damping: float) -> Penalty:
        stiffness = []
        for part, own, gram in zip(self.model.parts, matrices(self.model.parts, self.theta), local.grams, strict=True):
            effect = np.maximum(effect := diagonal(gram), 1e-12 * effect.max() or 1.0)
            squares = np.maximum((own * own).mean(axis=1), self.typical**2 * part.share / effect)
            stiffness.append((damping * self.scale * part.share / squares).repeat(part.columns))
        return replace(self.penalty, stiffness=flattened(stiffness), centre=self.theta)

    def propose(self, random: np.random.Generator | None, must_stop: Callable[[], bool]) -> None:
        """Minimise the model, by batches if given a generator, and measure the stationarity of θᵏ."""
        local = Linearised(self.model, self.samples, self.theta, self.p, self._memo)
        near = self._near(local, self.damping)

        def offer(trial: Floats) -> None:
            self._trial, self.promised = trial, self.value - local.loss(trial) - near.value(trial)

        if random is not None:
            # The size of a dual's entries over that of a residual's, since a batch has too few steps to find it.
            rho = local.residuals.shape[1] ** (2 / self.p - 1) / self.typical
            offer(stochastic_admm(local, near, rho, min(self.batch, len(self.norms)), random, must_stop))
            self._estimate_duals(local, must_stop)
        else:
            inner = local.splitting(near, self.theta, self.rho)
            most = min(2 * _FEWEST_ROUNDS + int(_ENTRIES_FOR_MORE_ROUNDS / local.residuals.size), _MOST_ROUNDS)
            for rounds in range(1, most + 1):
                inner.advance(_INNER_STEPS, must_stop)
                if rounds >= _FEWEST_ROUNDS or must_stop():
                    offer(inner.theta)
                    if must_stop() or self.promised > 0.3 * (self.value - local.bound(near)):
                        break
            self.rho = inner.rho
        self._promises.append(self.promised)
        self.stationarity = max(self.value - max(local.bound(self._near(local, 1.0)), 0.0), 0.0) / self.scale

    def _estimate_duals(self, local: Linearised, must_stop: Callable[[], bool]) -> None:
        """For the stationarity alone. It takes passes over all the samples, so it is rough until the end is near."""
        if self.promised > 0.01 * self.scale or must_stop():
            local.ask(self.theta, 10 / self.typical, 0.0)
            return
        inner = local.splitting(self._near(local, 1.0), self.theta, self.rho)
        for _ in range(_FEWEST_ROUNDS):
            inner.advance(_INNER_STEPS, must_stop)
        self.rho = inner.rho

    def has_settled(self, tol: float) -> bool:
        """A small slope is not enough in a long valley: the model must promise little though h is as low as it pays."""
        return max(self._promises) <= 0.1 * tol * self.scale and (self.was_shortened or self.damping < 1e-4)

    def move(self, must_stop: Callable[[], bool]) -> bool:
        """Armijo's rule, so the objective never rises. False once no step is left to try."""
        length = 1.0
        finite = self.promised <= 0
        for _ in range(_HALVINGS if self.promised > 0 else 0):
            trial = (self.theta + length * (self._trial - self.theta)).clip(self.penalty.low, self.penalty.high)
            found = self._objective(trial)
            if found[0] <= self.value - _SUFFICIENT * length * self.promised:
                if length < 1 or self.value - found[0] > 0.5 * self.promised:
                    self.damping = max(self.damping / (length if length < 1 else 3), _LEAST_DAMPING)
                self.was_shortened |= length < 1
                self.go_to(trial, found)
                return True
            if must_stop():
                return True
            length = length / 2
            finite = finite or math.isfinite(found[0])
        if not finite:
            raise InputError(
                f"the objective turns infinite or NaN however short the step from the parameters {self.theta[:6]}: "
                "check the model's functions, or keep the parameters in range with at_least and at_most"
            )
        self.damping, self.batch, self.was_shortened = 4 * self.damping, min(2 * self.batch, len(self.norms)), True
        return self.damping < _MOST_DAMPING
