"""Compiled steps on the rows that the driver holds: towards the best row, or away from the worst one in use."""

import math

import numpy as np

from ...compiled.jit import allocating_kernel, kernel
from ...numerics.arrays import Floats

# Where columns differ in their units, the A criterion all but drops a row that alone spans some direction, and rounding
# would drop it wholly. So a step leaves this share of any direction, and such a row keeps about this weight.
_MOST_SHRINKING = 1e-2
_LEAST_NEEDED_WEIGHT = 1e-7


@kernel
def choose_step(slopes: Floats, weights: Floats) -> tuple[int, float, float, float]:
    """The row, the least and the most that gamma may be, and the gap among these rows."""
    best, worst, mean = 0, 0, 0.0
    highest = -math.inf
    for row in range(len(slopes)):
        if slopes[row] < slopes[best]:
            best = row
        if weights[row] > 0:
            mean += weights[row] * slopes[row]
            if slopes[row] > highest:
                worst = row
                highest = slopes[row]
    gap = mean - slopes[best]
    if highest - mean > gap and weights[worst] < 1:
        return worst, -weights[worst] / (1 - weights[worst]), 0.0, gap
    return best, 0.0, 1.0, gap


@kernel
def move_weights(weights: Floats, row: int, gamma: float, least: float) -> None:
    for k in range(len(weights)):
        weights[k] *= 1 - gamma
    weights[row] = 0.0 if gamma == least < 0 else max(weights[row] + gamma, 0.0)


@kernel
def square_step(own: float, along: float, value: float, least: float, most: float) -> float:
    """The gamma with the least ‖(1 − gamma)·h + gamma·v‖², from ‖v‖², ⟨v, h⟩ and ‖h‖²."""
    apart = own - 2 * along + value
    return min(max((value - along) / apart, least), most) if apart > 0 else 0.0


@allocating_kernel
def improve_squares(gram: Floats, slopes: Floats, weights: Floats, enough: float, steps: int) -> int:
    """For F = θᵀ·gram·θ. A step reads one row of it. `slopes` start as its gradient, and are changed."""
    for step in range(steps):
        row, least, most, gap = choose_step(slopes, weights)
        gamma = square_step(gram[row, row], slopes[row] / 2, np.dot(weights, slopes) / 2, least, most)
        if gap <= enough or gamma == 0:
            return step
        move_weights(weights, row, gamma, least)
        for k in range(len(slopes)):
            slopes[k] = (1 - gamma) * slopes[k] + 2 * gamma * gram[row, k]
    return steps


@kernel
def design_step(is_a: bool, a: float, b: float, trace: float, d: int, least: float, most: float) -> float:
    """The best gamma for a row with a = xᵀA⁻¹x and b = xᵀA⁻²x. Where there is no root, F falls all the way."""
    most = min(most, 1 - 1e-12)
    excess, slack = b - trace, trace * a - b
    if d == 1:
        return most if a > 1 else least
    if is_a:
        square = slack * slack + a * slack * excess
        odds = excess / (slack + math.sqrt(square)) if square > 0 and slack > 0 else -math.inf
    else:
        odds = (a - d) / (a * (d - 1)) if a > 0 else -math.inf
    return min(max(odds / (1 + odds), least), most) if odds > -1 else least


@kernel
def rescore(a: Floats, b: Floats, by_u: Floats, by_w: Floats, grown: float, kappa: float, own_b: float) -> None:
    """Each row's a and, unless it is empty, b, after `update_inverse`, from their products with its u and w."""
    for k in range(len(a)):
        a[k] = grown * (a[k] - kappa * by_u[k] ** 2)
    for k in range(len(b)):
        b[k] = grown**2 * (b[k] - 2 * kappa * by_u[k] * by_w[k] + kappa**2 * own_b * by_u[k] ** 2)


@allocating_kernel
def update_inverse(inverse: Floats, x: Floats, gamma: float) -> tuple[Floats, Floats, float, float]:
    """A⁻¹ after A ← (1 − gamma)·A + gamma·xxᵀ, in place. Returns u = A⁻¹x and w = A⁻¹u as they were, 1 + s, and κ."""
    u = np.dot(inverse, x)
    odds = gamma / (1 - gamma)
    w = np.dot(inverse, u)
    kappa = odds / (1 + odds * np.dot(x, u))
    for i in range(len(u)):
        for j in range(len(u)):
            inverse[i, j] = (1 + odds) * (inverse[i, j] - kappa * (u[i] * u[j]))
    return u, w, 1 + odds, kappa


@allocating_kernel
def improve_design(X: Floats, weights: Floats, inverse: Floats, a: Floats, b: Floats, enough: float, steps: int) -> int:
    """`b` is empty for the D criterion. All but X are changed."""
    is_a = len(b) > 0
    slopes = np.empty(len(a))
    for step in range(steps):
        trace = 0.0
        for k in range(len(inverse)):
            trace += inverse[k, k]
        for k in range(len(a)):
            slopes[k] = -b[k] if is_a else -a[k]
            if is_a and weights[k] < _LEAST_NEEDED_WEIGHT and weights[k] * a[k] > 0.5:
                slopes[k] = min(slopes[k], -trace)  # no worse than the mean, so that no step leads away from it
        row, emptying, most, gap = choose_step(slopes, weights)
        least = max(emptying, (_MOST_SHRINKING - 1) / (a[row] - 1)) if a[row] > 1 else emptying
        gamma = design_step(is_a, a[row], b[row] if is_a else 0.0, trace, len(inverse), least, most)
        if gap <= enough or gamma == 0 or (gamma < 0 and 1 + gamma * (a[row] - 1) < 2 * _MOST_SHRINKING and step):
            return step  # a step that nearly empties a direction needs a fresh inverse
        u, w, grown, kappa = update_inverse(inverse, X[row], gamma)
        by_u = np.dot(X, u)
        rescore(a, b, by_u, np.dot(X, w) if is_a else by_u, grown, kappa, np.dot(u, u))
        move_weights(weights, row, gamma, emptying)
    return steps
