"""The paper's Algorithm 3: the proximal operator of a p-norm, by bisection over sums that blocks give separately.

By Moreau's identity the prox is what the projection on the dual ball takes away. The paper's s is that projection's
μ, and its test ‖u‖_p < s is the test that the projection lies inside the ball, so the ball's kernels do the work.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..compiled.lanes import WIDTH
from ..numerics.arrays import Floats, dual_exponent, p_norm
from .kernels.ball import measure_ball
from .kernels.layout import Layout
from .kernels.steps import Iterate, Step, step_terms

# Runs `work(w, *args)` on every block of a vector, and returns the results.
Ask = Callable[..., list[Any]]


def _as_row(values: Floats) -> tuple[Layout, Floats]:
    width = -(-values.size // WIDTH) * WIDTH
    padded = np.zeros(width)
    ones = np.ones(width)
    padded[: values.size] = values.ravel()
    return Layout(
        True, np.array([0, width]), np.zeros(0, np.int32), np.ones(1), ones, np.zeros(1), ones, np.zeros(0)
    ), padded


def _norms(w: Floats, rho: float, p: float) -> tuple[float, float]:
    return rho * p_norm(w, p), rho * p_norm(w, dual_exponent(p))


def _masses(w: Floats, rho: float, p: float, trials: Floats) -> list[float]:
    layout, scaled = _as_row(rho * w)
    return [measure_ball(layout, 0, 1, scaled, s, dual_exponent(p))[0] for s in trials]


def bisect(ask: Ask, p: float, rho: float, accuracy: float, halvings_at_once: int = 1) -> float:
    """The paper's s, to within `accuracy` × ‖ρw‖_p; 0 if the prox is 0.

    Trying every midpoint that several halvings could reach gives the same s in fewer passes.
    """
    if p == 1:
        return 1.0
    p_norms, q_norms = np.array(ask(_norms, rho, p)).reshape(-1, 2).T
    if p_norm(q_norms, dual_exponent(p)) <= 1:
        return 0.0
    low = 0.0
    width = p_norm(p_norms, p)
    remaining = max(math.ceil(math.log2(1 / accuracy)) - 1, 0)
    while remaining:
        halvings = min(halvings_at_once, remaining)
        width, remaining = width / 2**halvings, remaining - halvings
        masses = np.sum(ask(_masses, rho, p, low + width * np.arange(1, 2**halvings)), axis=0)
        low += width * np.count_nonzero(masses >= 1)
    return low + width / 2


def apply_prox(w: Floats, p: float, rho: float, s: float) -> Floats:
    if s == 0:
        return np.zeros(w.shape)
    layout, scaled = _as_row(rho * w)
    y = Iterate(*np.zeros((3, len(scaled))))
    step_terms(layout, 0, 1, Step(rho, dual_exponent(p), 0, True), s, scaled, 0, y, y.current)
    return ((scaled - y.stepped)[: w.size] / rho).reshape(w.shape)
