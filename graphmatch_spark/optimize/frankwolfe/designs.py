"""D- and A-optimal design: F is −log det A, or tr A⁻¹, for A = Σ θ_i·x_i·x_iᵀ."""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from ...core.claims import Interval, rounding_error
from ...core.errors import InputError
from ...core.machine import require_memory
from ...core.run import Stopped
from ...numerics.arrays import Floats, Ints
from ..rows import Rows
from .held import Found, Held
from .passes import best_rows
from .problem import SimplexProblem, Stop
from .steps import design_step, improve_design, rescore, update_inverse

# Of A with a unit diagonal. Beyond this the scores are mostly rounding error.
_WORST_CONDITION = 1e12
# For each entry of A: its copies and factors, and the 4·d rows of a pass with theirs.
_BYTES_A_MOMENT = 240
_ENTRIES_AT_ONCE, _STEPS_BETWEEN_INVERSIONS = 1 << 17, 500


class Information(NamedTuple):
    inverse: Floats
    log_det: float
    condition: float
    # What `update_inverse` returned, if that is how this came about.
    change: tuple[Floats, Floats, float, float] | None = None

    @property
    def relative_error(self) -> float:
        """Of the inverse in any direction, and so of the scores and of each eigenvalue."""
        return rounding_error(self.condition / 4 + 1)


def _moment(first: int, block: Floats, _: Any) -> Floats:
    with np.errstate(over="ignore", invalid="ignore"):
        return block.T @ block


def _spectrum(matrix: Floats) -> tuple[Floats, Floats, Floats]:
    """Of the matrix scaled to a unit diagonal, so that the columns' units do not matter; and the scales."""
    scales = np.sqrt(np.where(matrix.diagonal() > 0, matrix.diagonal(), 1.0))
    values, vectors = np.linalg.eigh(matrix / scales / scales[:, None])
    return values, vectors, scales


def inverted(matrix: Floats) -> Information:
    values, vectors, scales = _spectrum(matrix)
    values = np.maximum(values, 1e-16)
    root = vectors / np.sqrt(values) / scales[:, None]
    return Information(root @ root.T, float(np.log(values).sum() + 2 * np.log(scales).sum()), values[-1] / values[0])


def independent_rows(X: Floats, count: int) -> Ints:
    """Each in turn is the furthest from the span of those before it."""
    return np.asarray(scipy.linalg.qr(X.T, mode="r", pivoting=True)[1][:count], np.int64)


class Design(SimplexProblem):
    _remedy = "centre the columns of X and drop those that nearly depend on others, or raise the tolerance"

    def __init__(self, criterion: str) -> None:
        self.is_a = criterion == "A"
        self._floor = 0.0 if self.is_a else -math.inf

    def summary(self, X: Floats, weights: Floats) -> Information:
        return inverted((X.T * weights) @ X)

    def value(self, h: Information) -> float:
        return float(h.inverse.trace()) if self.is_a else -h.log_det

    def scores(self, h: Information, X: Floats) -> tuple[Floats, Floats]:
        """xᵀA⁻¹x for each row; and xᵀA⁻²x, or for the D criterion nothing."""
        a, b = np.empty(len(X)), np.empty(len(X) * self.is_a)
        height = _ENTRIES_AT_ONCE // X.shape[1] + 64
        for top in range(0, len(X), height):
            part = X[top : top + height]
            solved = part @ h.inverse
            np.einsum("ij,ij->i", solved, part, out=a[top : top + height])
            if self.is_a:
                np.einsum("ij,ij->i", solved, solved, out=b[top : top + height])
        return a, b

    def gradient(self, h: Information, X: Floats, weights: Floats) -> Floats:
        return -self.scores(h, X)[self.is_a]

    def update(self, h: Information, x: Floats, weight: float, gamma: float) -> Information:
        change = update_inverse(inverse := h.inverse.copy(), np.array(x), gamma)
        gained = len(x) * math.log1p(-gamma) + math.log1p(gamma / (1 - gamma) * float(x @ change[0]))
        return Information(inverse, h.log_det + gained, h.condition, change)

    def line_search(self, h: Information, x: Floats, weight: float, least: float, most: float) -> float:
        u = h.inverse @ x
        return design_step(self.is_a, float(x @ u), float(u @ u), float(h.inverse.trace()), len(x), least, most)

    def _scores(self, h: Information, X: Floats, weights: Floats, memo: Any, stamp: int) -> Floats:
        """After one step, the last scores give the new ones in time N·d, not N·d²."""
        if h.change is not None and memo.get("stamp") == stamp - 1:
            u, w, grown, kappa = h.change
            a, b = memo["a"], memo["b"]
            by_u = X @ u
            rescore(a, b, by_u, X @ w if self.is_a else by_u, grown, kappa, float(u @ u))
        else:
            a, b = self.scores(h, X)
        if stamp >= 0:
            memo.update(a=a, b=b, stamp=np.array(stamp))
        return -(b if self.is_a else a)

    def _begin(self, rows: Rows, must_stop: Stop) -> tuple[Ints, Floats] | None:
        """Rows of high leverage, and more for as long as those leave a direction out. Raises Stopped if cut short."""
        count, d = rows.shape
        if count < d:
            raise InputError(
                f"X has {d:,} columns but only {count:,} rows, and so at most rank {count:,}. Each row must be one "
                "experiment: transpose X if its columns are the experiments"
            )
        require_memory(_BYTES_A_MOMENT * d * d, f"a design on {d:,} columns", "use fewer columns")
        self._spread: Floats = np.sum(rows.map(_moment), axis=0) / count
        if not (diagonal := self._spread.diagonal()).max() < 1e100 or ((diagonal > 0) & (diagonal < 1e-100)).any():
            raise InputError("a column of X is over 1e+50 or under 1e-50 in size, and would overflow: rescale it")
        values = _spectrum(self._spread)[0]
        if (rank := np.count_nonzero(values > values[-1] / _WORST_CONDITION)) < d:
            raise InputError(
                f"X has {d} columns but, up to rounding, rank {rank}, so no design can estimate them all: "
                "drop or orthogonalise the columns that depend on others"
            )
        leverage = Design("D")
        whiten = np.linalg.inv(np.linalg.cholesky(self._spread)).T
        numbers, X = np.zeros(0, np.int64), np.zeros((0, d))
        for _ in range(d + 1):
            found = best_rows(rows, leverage, inverted(X.T @ X + self._spread * 1e-3), 4 * d + 100)
            numbers, first = np.unique(np.append(numbers, found.numbers), return_index=True)
            X = np.vstack((X, found.rows))[first]
            if len(X) >= d and np.linalg.svd(X @ whiten, compute_uv=False)[-1] > 0.5:
                break
            if must_stop():
                raise Stopped
        chosen = np.sort(independent_rows(X @ whiten, d))
        return numbers[chosen], X[chosen]

    def _uniform(self, rows: Rows, share: float, X: Floats, weights: Floats) -> Information:
        return inverted(share * self._spread + (X.T * weights) @ X)

    def error_of(self, h: Information) -> float:
        value = self.value(h)
        return rounding_error(abs(value)) + h.relative_error * (value if self.is_a else len(h.inverse))

    def efficiency(self, lower: float, value: float) -> float:
        """The least that a design of this value can have, if no other has a value below `lower`."""
        return lower / value if self.is_a else math.exp((lower - value) / len(self._spread))

    def _lower_bound(self, h: Information, mean: float, least: float) -> float:
        """The largest score over its mean, which is d or tr A⁻¹, bounds the efficiency (Kiefer and Wolfowitz)."""
        d = len(h.inverse)
        value = self.value(h)
        ratio = max(-least / (value if self.is_a else d), 1.0) * (1 + 2 * h.relative_error)
        return value / ratio if self.is_a else value - d * math.log(ratio) - rounding_error(abs(value))

    def _interval(self, rows: Rows, held: Held, h: Information, mean: float, found: Found) -> Interval:
        return Interval.of(self._lower_bound(h, mean, found.slopes[0]), self.value(h), self.error_of(h), self._floor)

    def _gap(self, rows: Rows, interval: Interval) -> float:
        """A logarithm has no relative gap, so for both criteria it is that of the efficiency."""
        return 1 / max(self.efficiency(interval.lower, interval.upper), 1e-300) - 1

    def _improve(self, X: Floats, weights: Floats, enough: float, steps: int, must_stop: Stop) -> int:
        done = 0
        while done < steps and not must_stop():
            h = self.summary(X, weights)
            wanted = min(steps - done, _STEPS_BETWEEN_INVERSIONS)
            taken = improve_design(X, weights, h.inverse, *self.scores(h, X), enough, wanted)
            done += taken
            if taken < wanted:
                break
        return done
