"""Projection on the unit ball of the dual norm q, in the metric of a diagonal preconditioner d.

Outside the ball each entry solves y + (μ/d)·y^(q−1) = |w|, with the one multiplier μ that gives Σ y^q = 1. `shrink`
solves for the entries, and `narrow` searches for μ. By Moreau's identity, what the projection takes away is the prox of
the p-norm.

Triton compiles this same source for the GPU. So it keeps to what both compilers take: one `return` in a function, no
`break`, no chained comparisons, and no variable that changes its type.
"""

import math
from typing import NamedTuple

from .decorators import inlined, kernel
from .simd import TINY, Vector, doubles, exp, greatest, is_single, like, log, maximum, minimum, sqrt, where_less

# From this close to the sphere a Newton step needs no check: its error is about the square of this.
_CLOSE_ENOUGH = 1e-3
_MAX_PASSES = 100


@inlined
def _root_for_any_q(size: Vector, pull: Vector, exponent: float) -> tuple[Vector, Vector]:
    """Solve y + pull·y^exponent = size for y and y^exponent.

    As a function of t = log(y / size) the left side is convex, so Newton's method falls to the root from above.
    """
    log_size = log(size)
    shift = log(pull) + (exponent - 1.0) * log_size
    t = minimum(0.0, shift * (-1.0 / exponent))
    sensitivity = max(1.0, exponent)
    passes = 0
    while passes < _MAX_PASSES:
        linear, power = exp(t), exp(shift + exponent * t)
        step = (linear + power - 1.0) / (linear + exponent * power)
        t -= step
        passes += _MAX_PASSES if greatest(where_less(t, -300.0, 0.0, step)) * sensitivity < 1e-6 else 1
    return size * exp(t), exp(exponent * (t + log_size))


@inlined
def shrink(size: Vector, diagonal: Vector, mu: float, q: float) -> tuple[Vector, Vector, Vector]:
    """Return y, y^(q−1) and −dy/dμ for entries of magnitude `size`, in closed form where q allows."""
    if q == 2.0:
        inverse = 1.0 / (diagonal + mu)
        y = size * diagonal * inverse
        power, rate = y, y * inverse
    elif q == math.inf:
        y, power, rate = minimum(size, 1.0), like(size, 0.0), like(size, 0.0)
    elif q == 3.0:
        root = sqrt(diagonal * (diagonal + 4.0 * mu * size))
        inverse = 1.0 / (root * (diagonal + root))
        y = 2.0 * size * diagonal * root * inverse
        power, rate = y * y, y * y * (diagonal + root) * inverse
    elif q == 1.5:
        root = sqrt(mu * mu + 4.0 * size * diagonal * diagonal + (1e-30 if is_single(size) else 1e-200))
        inverse = 1.0 / (root * (mu + root))
        power = 2.0 * size * diagonal * root * inverse
        y = power * power
        rate = 2.0 * y * (mu + root) * inverse
    elif q == 1.0:
        rate = 1.0 / diagonal
        y = maximum(size - mu * rate, 0.0)
        power = like(size, where_less(0.0, y, 1.0, 0.0))
    else:
        long_y, long_power = _root_for_any_q(doubles(size), mu * doubles(1.0 / diagonal), q - 1.0)
        rate = like(size, long_y * long_power / (diagonal * long_y + mu * (q - 1.0) * long_power + TINY))
        y, power = like(size, long_y), like(size, long_power)
    return y, power, rate


class MultiplierSearch(NamedTuple):
    """The search for μ, between `low` and `high`. `low` is −1 until some μ is known to be too small."""

    mu: float
    low: float
    high: float
    passes: int
    done: bool


@kernel
def start_search(mu: float) -> MultiplierSearch:
    """Begin the search at a guess, such as the last iteration's μ."""
    return MultiplierSearch(mu, -1.0, math.inf, 0, False)


@kernel
def narrow(search: MultiplierSearch, mass: float, fall: float, q: float) -> MultiplierSearch:
    """Take one Newton step inside the bracket, or bisect it, given `mass` = Σ y^q and `fall` = −d mass/dμ."""
    mu, low, high = search.mu, search.low, search.high
    passes = search.passes + 1
    if mass > 1.0:
        low = mu
    else:
        high = mu
    done = high == 0.0  # the point is inside the ball
    least = max(low, 0.0)
    guess = least
    if mass > 0.0 and fall > 0.0:
        # mass^(−1/p) is nearly linear in μ; for q = 1 the mass itself is.
        if q == 1.0:
            guess = mu + (mass - 1.0) / fall
        else:
            guess = mu + q / (q - 1.0) * math.expm1(math.log(mass) / (q / (q - 1.0))) * mass / fall
        done = done or abs(mass - 1.0) < _CLOSE_ENOUGH
    if done:
        guess = min(max(guess, least), high)
    elif not (least < guess and guess < high) or passes % 8 == 0:
        if low < 0.0:
            guess = least
        elif high == math.inf:
            guess = max(10.0 * mu, 1e-8)
        else:
            guess = math.sqrt(low * high) if low > 0.0 else high / 16.0
    return MultiplierSearch(guess, low, high, passes, done or passes >= _MAX_PASSES)
