"""The thesis's inner ADMM (6.14), which minimises the mean of ‖J_i·θ + b_i‖_p plus a penalty.

It is written in the duals v = −ρ′z, so that the residuals' copies y need no storage and ρ′ may change. Each sample's
v_i lies in the unit ball of the dual norm q, where 1/p + 1/q = 1. A step is

    v⁺ = the projection on the dual ball of v + ρ′(Jθ + b)
    θ⁺ = argmin penalty + ⟨Jᵀ(2v⁺ − v)/n, ·⟩ + (ρ′/2)·‖· − θ‖², in a metric that is at least JᵀJ/n

The first line is `step_duals`, which runs wherever the samples are. The second is `ParameterStep`, on the driver. Steps
are reflected and drawn to an anchor (Halpern), and ρ′ is balanced at each restart, as in the distance's solver.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.linalg import lapack

from ...jit.decorators import inlined, kernel
from ...jit.dual_ball import narrow, shrink, start_search
from ...jit.simd import WIDTH, load, splat, store, total
from ...numerics import Floats
from ...runtime.errors import InputError
from ...runtime.run import Run
from .objective import Part, Penalty, diagonal, flattened, part_matrices, require_gram, squared_length

# The three copies of the duals: where the last step began, the Halpern anchor, and where the last step ended.
_CURRENT, _ANCHOR, _STEPPED = range(3)

# About the most work that coordinate descent does in one step of the parameters.
_MULTIPLICATIONS_FOR_A_STEP = 2e7

# Steps the duals, given θ, ρ′ and the Halpern share. Returns Jᵀv⁺/n, and v⁺'s mean squared distance from its anchor.
DualStep = Callable[[Floats, float, float], tuple[Floats, float]]
# A restart is due once the steps since the last one are this share of all the steps.
_AGE_TO_RESTART = 0.3


@inlined
def _project(w: Floats, q: float, mu: float, sizes: Floats) -> float:
    """Project w on the unit ball of the q-norm, in place, and return the multiplier μ of that constraint.

    The search for μ starts at `mu`. For q = 2 and q = ∞ there is none, and 0 is returned. `sizes` is workspace, padded
    with zeros to whole SIMD vectors.
    """
    if q == math.inf or len(w) == 1:
        for j in range(len(w)):
            w[j] = min(max(w[j], -1.0), 1.0)
        return 0.0
    if q == 2.0:
        square = 0.0
        for j in range(len(w)):
            square += w[j] * w[j]
        factor = 1.0 / math.sqrt(max(square, 1.0))
        for j in range(len(w)):
            w[j] *= factor
        return 0.0
    for j in range(len(w)):
        sizes[j] = abs(w[j])
    search = start_search(mu)
    while not search.done:
        mass = fall = splat(0.0)
        for k in range(0, len(sizes), WIDTH):
            y, power, rate = shrink(load(sizes, k), splat(1.0), search.mu, q)
            mass += power * y
            fall += power * rate
        search = narrow(search, total(mass), q * total(fall), q)
    if search.mu > 0.0:
        for k in range(0, len(sizes), WIDTH):
            store(sizes, k, shrink(load(sizes, k), splat(1.0), search.mu, q)[0])
        for j in range(len(w)):
            w[j] = math.copysign(sizes[j], w[j])
    return search.mu


@inlined
def _halpern_step(state: Floats, i: int, residuals: Floats, rho: float, share: float) -> None:
    """Take sample i's Halpern step, and write v + ρ·r, not yet projected. A `share` of 0 first moves the anchor."""
    for j in range(residuals.shape[1]):
        if share == 0.0:
            state[_ANCHOR, i, j] = state[_STEPPED, i, j]
        reflected = 2.0 * state[_STEPPED, i, j] - state[_CURRENT, i, j]
        state[_CURRENT, i, j] = share * reflected + (1.0 - share) * state[_ANCHOR, i, j]
        state[_STEPPED, i, j] = state[_CURRENT, i, j] + rho * residuals[i, j]


@kernel
def _step(state: Floats, mus: Floats, residuals: Floats, rho: float, q: float, share: float, sizes: Floats) -> float:
    """Step and project every sample's dual, and return the squared distance of the duals from their anchor."""
    moved = 0.0
    for i in range(len(residuals)):
        _halpern_step(state, i, residuals, rho, share)
        mus[i] = _project(state[_STEPPED, i], q, mus[i], sizes)
        for j in range(residuals.shape[1]):
            moved += (state[_STEPPED, i, j] - state[_ANCHOR, i, j]) ** 2
    return moved


def step_duals(memo: dict[str, Any], residuals: Floats, rho: float, q: float, share: float) -> float:
    """Take one step of the duals in `memo`, and return their squared distance from the anchor.

    The reflected duals are blended with the anchor as in `InnerAdmm.advance`, with this `share`, and then v + ρ·r is
    projected. An empty `memo` starts at v = 0, which is how a lost block joins in again.
    """
    if not memo:
        memo.update(state=np.zeros((3, *residuals.shape)), mus=np.zeros(len(residuals)))
    sizes = np.zeros(-(-residuals.shape[1] // WIDTH) * WIDTH)
    return _step(memo["state"], memo["mus"], np.ascontiguousarray(residuals), rho, q, share, sizes)


def duals_in(memo: dict[str, Any], shape: tuple[int, ...]) -> Floats:
    """Return the duals after the last step, or zeros if there was none."""
    return memo["state"][_STEPPED] if memo else np.zeros(shape)


def row_norms(values: Floats, p: float) -> Floats:
    """Return the p-norm of each row. Rows are scaled by their largest entries, so that no power overflows."""
    sizes = np.abs(values.T, order="C")
    if p == 1 or len(sizes) == 1:
        return np.asarray(sizes.sum(axis=0))
    largest = sizes.max(axis=0)
    if p == math.inf:
        return np.asarray(largest)
    sizes /= np.where(largest > 0, largest, 1.0)
    return np.asarray(largest * (sizes**p).sum(axis=0) ** (1 / p))


def _hessian(matrix: Floats, rho: float, curvature: Floats) -> Floats:
    """Return ρ·G + diag(curvature) as a square matrix, for the Gram matrix G.

    Slightly more on the diagonal keeps the metric valid, and makes it definite where columns repeat.
    """
    require_gram(matrix.shape[1])
    full = rho * (matrix.T @ matrix if len(matrix) < matrix.shape[1] else matrix)
    more = curvature + 1e-13 * full.diagonal()
    return np.asarray(full + np.diag(np.where(more > 0, more, 1.0)))


def _solver(matrix: Floats, rho: float, curvature: Floats) -> Callable[[Floats], Floats]:
    """Return a function that applies the inverse of ρ·G + diag(curvature): by Cholesky, or for a root by Woodbury."""
    if len(matrix) < matrix.shape[1] and (curvature > 1e-9 * rho * diagonal(matrix)).all():
        scaled = matrix / curvature
        inner = _solver(scaled @ matrix.T, 1.0, np.full(len(matrix), 1 / rho))
        return lambda right: right / curvature[:, None] - scaled.T @ inner(scaled @ right)
    hessian = _hessian(matrix, rho, curvature)
    for more in (0.0, 1e-11, 1e-8):
        factor, failed = lapack.dpotrf(hessian + np.diag(more * hessian.diagonal()) if more else hessian)
        if not failed:
            return lambda right: lapack.dpotrs(factor, right)[0]
    raise InputError("the model's derivatives are too large to square: rescale the data")


@kernel
def _coordinate_descent(hessian: Floats, table: Floats, accuracy: float, sweeps: int) -> None:
    """Minimise a quadratic with a lasso term and limits by coordinate descent, in place.

    `table` stacks θ, its gradient, lasso, low and high, each with a row for each column of the part. Sweeps end once
    the largest change is `accuracy` times the largest of any sweep.
    """
    for column in range(table.shape[1]):
        theta, gradient = table[0, column], table[1, column]
        first = 0.0
        for _ in range(sweeps):
            largest = 0.0
            for j in range(len(theta)):
                free, threshold = theta[j] - gradient[j] / hessian[j, j], table[2, column, j] / hessian[j, j]
                new = min(max(free - min(max(free, -threshold), threshold), table[3, column, j]), table[4, column, j])
                change, theta[j] = new - theta[j], new
                if change != 0.0:
                    largest = max(largest, change * change * hessian[j, j])
                    for k in range(len(theta)):
                        gradient[k] += change * hessian[j, k]
            first = max(first, largest)
            if largest <= accuracy * accuracy * first:
                break


class ParameterStep:
    """The parameters' step for one ρ: minimise ⟨slope, θ⟩ + penalty(θ) + (ρ/2)·‖θ − θ₀‖² in the Gram metric."""

    def __init__(self, parts: Sequence[Part], grams: Sequence[Floats], penalty: Penalty, rho: float) -> None:
        self._parts, self._penalty = parts, penalty
        curvatures = (matrix[:, 0] for matrix in part_matrices(parts, penalty.ridge + penalty.proximal))
        pairs = list(zip(grams, curvatures, strict=True))
        self._is_smooth = penalty.is_smooth
        self._solvers = [_solver(matrix, rho, curvature) for matrix, curvature in pairs if self._is_smooth]
        self._hessians = [_hessian(matrix, rho, curvature) for matrix, curvature in pairs if not self._is_smooth]

    def step(self, theta: Floats, slope: Floats, accuracy: float = 1e-4) -> Floats:
        """Return the step from θ₀ = `theta`. `accuracy` matters only with lasso or limits, which have no formula."""
        parts, penalty = self._parts, self._penalty
        gradient = slope + penalty.smooth_slope(theta)
        if self._is_smooth:
            return theta - flattened(
                [solve(matrix) for solve, matrix in zip(self._solvers, part_matrices(parts, gradient), strict=True)]
            )
        stepped = []
        vectors = (theta, gradient, penalty.lasso, penalty.low, penalty.high)
        for hessian, *arrays in zip(self._hessians, *(part_matrices(parts, matrix) for matrix in vectors), strict=True):
            table = np.array([matrix.T for matrix in arrays], order="C")
            sweeps = 5 + int(_MULTIPLICATIONS_FOR_A_STEP / (arrays[0].size * (len(hessian) + 30)))
            _coordinate_descent(np.ascontiguousarray(hessian), table, accuracy, sweeps)
            stepped.append(table[0].T)
        return flattened(stepped)


class InnerAdmm:
    """The driver's side of the ADMM. It keeps θ and Jᵀv/n, and leaves the duals v themselves to `dual_step`."""

    def __init__(
        self,
        dual_step: DualStep,
        parts: Sequence[Part],
        grams: Sequence[Floats],
        penalty: Penalty,
        start: tuple[Floats, Floats],
        rho: float,
    ) -> None:
        """Begin at `start`, which is θ, and Jᵀv/n for the duals as they stand."""
        self._dual_step = dual_step
        self._problem = (parts, grams, penalty)
        self.rho = rho
        self._current = self._anchor = self._stepped = np.array(start)
        self.parameter_step = ParameterStep(parts, grams, penalty, rho)
        self.steps, self._age, self._moved = 0, 0, 0.0

    @property
    def theta(self) -> Floats:
        """The parameters after the last step. They are within the limits once a step was taken."""
        return np.asarray(self._stepped[0])

    @property
    def slope(self) -> Floats:
        """Jᵀv/n for the duals after the last step."""
        return np.asarray(self._stepped[1])

    def advance(self, steps: int, run: Run | None = None) -> None:
        """Restart if that is due, and take so many steps. Once a given run must stop, end after the step in hand."""
        if self._age > _AGE_TO_RESTART * self.steps:
            self._restart()
        for _ in range(steps):
            share = self._age / (self._age + 1)
            self._current = share * (2 * self._stepped - self._current) + (1 - share) * self._anchor
            theta, slope = self._current
            new_slope, self._moved = self._dual_step(theta, self.rho, share)
            self._stepped = np.array((self.parameter_step.step(theta, 2 * new_slope - slope), new_slope))
            self.steps, self._age = self.steps + 1, self._age + 1
            if run is not None and run.must_stop():
                break

    def _restart(self) -> None:
        """Anchor at the last step, and move ρ′ halfway, in logarithms, to the ratio of the duals' travel to θ's."""
        parts, grams, penalty = self._problem
        if (travelled := squared_length(parts, grams, self.theta - self._anchor[0])) > 0:
            self.rho *= float(np.clip((self._moved / travelled) ** 0.25 / self.rho**0.5, 0.1, 10))
            self.parameter_step = ParameterStep(parts, grams, penalty, self.rho)
        self._anchor = self._stepped
        self._age = 0
