"""The spectral method's penalties: where they start, how restarts move them, and the equations that depend on them.

There are two, ρ on the terms and ρθ on the variables. θ starts at a multiple of the median (α_i − β_j)² over the
eigenvalues. Restarts follow a fixed schedule. Each moves both penalties towards the ratio of how far their duals and
their primals have moved, which resembles PDLP's update of its primal weight.

These are plain functions that kernels can call too, so batches of small pairs follow the same rules. Arrays may be
NumPy's or PyTorch's.
"""

import math
from typing import Any

from ...jit.decorators import also_compiled

# A restart ends a cycle. Cycles grow with the run, so that restarts keep to a small share of the time.
_SHORTEST_CYCLE, _LONGEST_SHARE = 10, 0.15
# The first θ over the median of (α_i − β_j)²: at p = 2, and at other p.
_FIRST_THETA_AT_2, _FIRST_THETA = 8.0, 1.2
# At p = 2 it is less where no few eigenvalues stand out, which is where the median is near the mean.
_EVEN_SPECTRUM = 4.0
# A new θ needs a new factorisation, so it waits until it is wanted this many times larger or smaller.
_THETA_LAG, _THETA_RANGE = 2.0, 1e4
# A squared drift below this is rounding error.
_NEGLIGIBLE_DRIFT = 1e-24


@also_compiled
def cycle_after(steps: int) -> int:
    """Return the length of the cycle that begins after so many steps."""
    return max(_SHORTEST_CYCLE, int(_LONGEST_SHARE * steps))


@also_compiled
def first_penalties(mean: float, median: float, image: float, nodes: int, q: float) -> tuple[float, float]:
    """Return ρ and θ, from the mean and the median of (α_i − β_j)², and the squared norm of the uniform Z's `image`.

    ρ is such that ρ·L(Z) is about as long as a point of the dual ball.
    """
    typical = max(median, 1e-3 * mean)
    factor = _FIRST_THETA_AT_2 / (1 + _EVEN_SPECTRUM * typical / (mean or 1.0)) if q == 2 else _FIRST_THETA
    return nodes ** (1 - 2 / q) / max(math.sqrt(image), 1e-3), factor * typical or 1.0


@also_compiled
def _clipped(value: float, reach: float) -> float:
    """Clip a factor to the range from 1/reach to reach."""
    return min(max(value, 1 / reach), reach)


@also_compiled
def moved_penalties(
    rho: float, theta: float, shifts: tuple[float, float], z: tuple[float, float], w: tuple[float, float], q: float
) -> tuple[float, tuple[float, float]]:
    """Return the factor by which a restart changes ρ, and the new `shifts`.

    Those are the factor by which θ has changed since the start, and the one that restarts ask for. `z` and `w` have the
    squared drifts of each iterate's part, and of the rest of it.
    """
    # z is Z plus its dual over ρθ, which is called the slack here, and w is Y + ρR.
    (of_z, of_slack), (of_y, of_r), (shift, wanted) = z, w, shifts
    primal, dual = of_r / rho**2 + theta * of_z, of_y / rho**2 + theta * of_slack
    bias = 0.7 if q == 2 else 0.9
    growth = _clipped(math.sqrt(bias * math.sqrt((dual + _NEGLIGIBLE_DRIFT) / (primal + _NEGLIGIBLE_DRIFT))), 10.0)
    # `growth` moves both penalties together, and `balance` moves them apart, by changing θ.
    if min(of_z, of_slack, of_y, of_r) > _NEGLIGIBLE_DRIFT:
        balance = _clipped((of_slack / of_z * of_r / of_y) ** 0.25, 2.0)
        wanted = _clipped(math.sqrt(wanted * shift) * balance, _THETA_RANGE)
    if max(wanted / shift, shift / wanted) < _THETA_LAG:
        return growth, (shift, wanted)
    return growth / math.sqrt(wanted / shift), (wanted, wanted)


@also_compiled
def schur_complement(squares: Any, a: Any, b: Any, theta: float) -> tuple[Any, Any, Any, Any]:
    """Return D, D⁻¹C, E and the Schur complement less E, for the equations that `ProjectionFactors` describes.

    `squares` has all (α_i − β_j)², and `a` and `b` are the vectors of ones in the eigenbases.
    """
    weights = 1 / (squares + theta)
    diagonal, of_columns, coupling = weights @ (b * b), (a * a) @ weights, weights * (a[:, None] * b)
    scaled = coupling / diagonal[:, None]
    # Adding a constant to s and taking it from t changes nothing, so that one direction is given a cost.
    return diagonal, scaled, of_columns, b[:, None] * (b * (of_columns.sum() / len(b) / (b @ b))) - coupling.T @ scaled
