"""The paper's Algorithm 3: the proximal operator of a p-norm, by bisection over sums that blocks give separately.

By Moreau's identity the prox is what the projection on the dual ball takes away. The paper's s is that projection's
μ, and its test ‖u‖_p < s is the test that the projection lies inside the ball, so the ball's kernels do the work.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..compiled.lanes import WIDTH
from ..numerics.arrays import Floats, dual_exponent, p_norm
from .kernels.ball import measure_ball
from .kernels.layout import Layout
from .kernels.steps import Iterate, Step, step_terms

# A mass this close to 1 decides only the trial that it was measured at. It is far above the kernel's rounding.
_DOUBT = 1e-10
# Where a pass is a job, it also tries values at these shares of the guess on either side of it,
_AROUND_THE_GUESS = 8.0 ** -np.arange(1, 5)
# and, after the first pass, this many across what is still open. More would cost large blocks more than they save.
_ACROSS = 8


class Sums(NamedTuple):
    """What one pass tells of ŵ = ρ|w|: its p-norm and q-norm, and for each trial s the mass and how fast it falls."""

    p: float
    norms: tuple[float, float]
    masses: Floats
    falls: Floats

    def joined(self, other: "Sums") -> "Sums":
        of_p, of_q = np.transpose([self.norms, other.norms])
        norms = p_norm(of_p, self.p), p_norm(of_q, dual_exponent(self.p))
        return Sums(self.p, norms, self.masses + other.masses, self.falls + other.falls)


# One pass over the whole vector: `measure` of each block with these trials and `with_norms`, joined.
Pass = Callable[[Floats, bool], Sums]


def _as_row(values: Floats) -> tuple[Layout, Floats]:
    width = -(-values.size // WIDTH) * WIDTH
    padded = np.zeros(width)
    ones = np.ones(width)
    padded[: values.size] = values.ravel()
    return Layout(
        True, np.array([0, width]), np.zeros(0, np.int32), np.ones(1), ones, np.zeros(1), ones, np.zeros(0)
    ), padded


def measure(w: Floats, p: float, rho: float, trials: Floats, with_norms: bool) -> Sums:
    q = dual_exponent(p)
    layout, scaled = _as_row(rho * w)
    norms = (p_norm(scaled, p), p_norm(scaled, q)) if with_norms else (0.0, 0.0)
    masses, falls = np.reshape([measure_ball(layout, 0, 1, scaled, s, q) for s in trials], (-1, 2)).T
    return Sums(p, norms, masses, falls)


class _Root:
    """Where the mass is 1, as far as the passes so far show.

    The mass is convex and falls as s grows. So its tangents reach 1 before it does, and a chord reaches 1 after it.
    """

    def __init__(self) -> None:
        self.least = 0.0
        self.most = math.inf
        self._before: tuple[float, float] | None = None
        self._after: tuple[float, float] | None = None

    def learn(self, trials: Floats, sums: Sums) -> None:
        for s, mass, fall in zip(trials.tolist(), sums.masses.tolist(), sums.falls.tolist(), strict=True):
            if 0 < fall < math.inf and mass < math.inf:
                self.least = max(self.least, s + (mass * (1 - _DOUBT) - 1) / fall)
            if 1 <= mass < math.inf:
                self._before = max(self._before or (s, mass), (s, mass))
            elif mass < 1 - _DOUBT:
                self._after = min(self._after or (s, mass), (s, mass))
        if self._after is not None:
            right, low = self._after
            left, high = self._before or (right, 1.0)
            self.most = right - (right - left) * (1 - _DOUBT - low) / (high - low)


def bisect(one_pass: Pass, p: float, accuracy: float, guess: float = 0.0, thrifty: bool = False) -> float:
    """The paper's s, to within `accuracy` × ‖ρw‖_p; 0 if the prox is 0. Comments name the lines of Algorithm 3.

    A halving needs no pass if earlier ones have settled its test, so neither `guess` nor `thrifty` changes s.
    To be `thrifty` is to try more values in a pass, for fewer passes.
    """
    if p == 1:
        return 1.0
    root = _Root()
    shares = np.concatenate(([0.0], _AROUND_THE_GUESS, -_AROUND_THE_GUESS)) if thrifty else np.zeros(1)
    trials = guess * (1 + shares) if guess > 0 else np.zeros(0)
    sums = one_pass(trials, True)  # 2
    if sums.norms[1] <= 1:  # 3 to 5
        return 0.0
    root.learn(trials, sums)
    low, high = 0.0, sums.norms[0]  # 6
    for _ in range(math.ceil(math.log2(1 / accuracy)) - 1):  # 7
        s = (low + high) / 2  # 8
        is_inside = s > root.most
        if root.least <= s <= root.most:
            trials = np.append(s, np.linspace(max(low, root.least), min(high, root.most), _ACROSS if thrifty else 0))
            sums = one_pass(trials, False)  # 9 and 10
            root.learn(trials, sums)
            is_inside = not sums.masses[0] >= 1
        low, high = (low, s) if is_inside else (s, high)  # 11 to 15
    return (low + high) / 2


def apply_prox(w: Floats, p: float, rho: float, s: float) -> Floats:
    """Line 17."""
    if s == 0:
        return np.zeros(w.shape)
    layout, scaled = _as_row(rho * w)
    y = Iterate(*np.zeros((3, len(scaled))))
    step_terms(layout, 0, 1, Step(rho, dual_exponent(p), 0, True), s, scaled, 0, y, y.current)
    return ((scaled - y.stepped)[: w.size] / rho).reshape(w.shape)
