"""The parameters' step: minimise ⟨slope, θ⟩ + penalty(θ) + (ρ/2)·‖θ − θ₀‖², in a metric that is at least JᵀJ/n.

The metric has a Gram matrix for each part, which all the part's columns share. One with fewer rows than columns is a
root R, and stands for RᵀR.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.linalg import lapack

from ...compiled.jit import kernel
from ...core.errors import InputError
from ...core.machine import require_memory
from ...numerics.arrays import Floats
from .penalty import Part, Penalty, flattened, matrices

_MULTIPLICATIONS_FOR_A_STEP = 2e7


def require_gram(size: int) -> None:
    require_memory(40.0 * size * size, f"a {size:,} × {size:,} Gram matrix", "use fewer inputs or parameters")


def gram(root: Floats, factor: float) -> Floats:
    """factor·rootᵀroot, in the smaller of its two forms."""
    require_gram(min(root.shape))
    return root * factor**0.5 if len(root) < root.shape[1] else root.T @ root * factor


def diagonal(own: Floats) -> Floats:
    return np.asarray((own * own).sum(axis=0) if len(own) < own.shape[1] else own.diagonal())


def squared_length(parts: Sequence[Part], grams: Sequence[Floats], change: Floats) -> float:
    pairs = zip(grams, matrices(parts, change), strict=True)
    return sum(float(np.vdot(image := own @ d, image if len(own) < own.shape[1] else d)) for own, d in pairs)


def _hessian(own: Floats, rho: float, curvature: Floats) -> Floats:
    """Slightly more on the diagonal keeps the metric valid, and makes it definite where columns repeat."""
    require_gram(own.shape[1])
    full = rho * (own.T @ own if len(own) < own.shape[1] else own)
    more = curvature + 1e-13 * full.diagonal()
    return np.asarray(full + np.diag(np.where(more > 0, more, 1.0)))


def _solver(own: Floats, rho: float, curvature: Floats) -> Callable[[Floats], Floats]:
    """Applies the inverse of ρ·G + diag(curvature); for a root, by Woodbury's identity."""
    if len(own) < own.shape[1] and (curvature > 1e-9 * rho * diagonal(own)).all():
        scaled = own / curvature
        inner = _solver(scaled @ own.T, 1.0, np.full(len(own), 1 / rho))
        return lambda right: right / curvature[:, None] - scaled.T @ inner(scaled @ right)
    hessian = _hessian(own, rho, curvature)
    for more in (0.0, 1e-11, 1e-8):
        factor, failed = lapack.dpotrf(hessian + np.diag(more * hessian.diagonal()) if more else hessian)
        if not failed:
            return lambda right: lapack.dpotrs(factor, right)[0]
    raise InputError("the model's derivatives are too large to square: rescale the data")


@kernel
def _descend(hessian: Floats, table: Floats, accuracy: float, sweeps: int) -> None:
    """Coordinate descent. `table` is θ, its gradient, lasso, low and high, each with a row for a column of the part."""
    for column in range(table.shape[1]):
        theta, gradient = table[0, column], table[1, column]
        first = 0.0
        for _ in range(sweeps):
            largest = 0.0
            for j in range(len(theta)):
                free, reach = theta[j] - gradient[j] / hessian[j, j], table[2, column, j] / hessian[j, j]
                new = min(max(free - min(max(free, -reach), reach), table[3, column, j]), table[4, column, j])
                change, theta[j] = new - theta[j], new
                if change != 0.0:
                    largest = max(largest, change * change * hessian[j, j])
                    for k in range(len(theta)):
                        gradient[k] += change * hessian[j, k]
            first = max(first, largest)
            if largest <= accuracy * accuracy * first:
                break


class Stepper:
    def __init__(self, parts: Sequence[Part], grams: Sequence[Floats], penalty: Penalty, rho: float) -> None:
        self._parts, self._penalty = parts, penalty
        curvatures = (own[:, 0] for own in matrices(parts, penalty.ridge + penalty.stiffness))
        pairs = list(zip(grams, curvatures, strict=True))
        self._is_smooth = penalty.is_smooth
        self._solvers = [_solver(own, rho, curvature) for own, curvature in pairs if self._is_smooth]
        self._hessians = [_hessian(own, rho, curvature) for own, curvature in pairs if not self._is_smooth]

    def step(self, theta: Floats, slope: Floats, accuracy: float = 1e-4) -> Floats:
        """`accuracy` matters with lasso or limits only, where the step has no formula."""
        parts, penalty = self._parts, self._penalty
        gradient = slope + penalty.smooth_slope(theta)
        if self._is_smooth:
            return theta - flattened([f(own) for f, own in zip(self._solvers, matrices(parts, gradient), strict=True)])
        stepped = []
        given = (theta, gradient, penalty.lasso, penalty.low, penalty.high)
        for hessian, *arrays in zip(self._hessians, *(matrices(parts, own) for own in given), strict=True):
            table = np.array([own.T for own in arrays], order="C")
            sweeps = 5 + int(_MULTIPLICATIONS_FOR_A_STEP / (arrays[0].size * (len(hessian) + 30)))
            _descend(np.ascontiguousarray(hessian), table, accuracy, sweeps)
            stepped.append(table[0].T)
        return flattened(stepped)
