"""The set that the sites agree on a point of, and the mirror map φ that measures distances in it.

Points are rows, one for each site; a matrix is flattened. They are held as ∇φ: logarithms for entropy, and otherwise
as they are.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...compiled.jit import kernel
from ...numerics.arrays import Floats
from ...numerics.doubly_stochastic import sinkhorn
from .simplex import exponentials, onto_simplices, threshold

_TOLERANCE, _MOST_SWEEPS = 1e-8, 300


@kernel
def _onto_doubly_stochastic(matrix: Floats, turned: Floats, rows: Floats, columns: Floats) -> None:
    """Ascent in the duals of the rows and of the columns in turn. They start from the last round's."""
    for _ in range(_MOST_SWEEPS):
        moved = 0.0
        for i in range(len(rows)):
            rows[i] = threshold(matrix[i], columns, rows[i])
        for j in range(len(columns)):
            level = threshold(turned[j], rows, columns[j])
            moved, columns[j] = max(moved, abs(level - columns[j])), level
        if moved < _TOLERANCE:
            break
    for i in range(len(rows)):
        for j in range(len(columns)):
            matrix[i, j] = max(matrix[i, j] - rows[i] - columns[j], 0.0)


class Geometry(NamedTuple):
    """`shape` is (n,) for the simplex, and (n, n) for the doubly stochastic matrices."""

    shape: tuple[int, ...]
    is_entropy: bool

    def centre(self, sites: int) -> Floats:
        return np.full(
            (sites, math.prod(self.shape)), -math.log(self.shape[0]) if self.is_entropy else 1 / self.shape[0]
        )

    def points(self, mirrored: Floats) -> Floats:
        if not self.is_entropy:
            return mirrored
        points = np.empty(mirrored.shape)
        exponentials(mirrored.ravel(), 0.0, points.ravel())
        return points

    def divergence(self, new: Floats, old: Floats) -> float:
        """B(new, old), of two mirrored points."""
        if not self.is_entropy:
            return float((new - old) @ (new - old)) / 2
        return float(self.points(new) @ (new - old) - self.points(new).sum() + self.points(old).sum())

    def project(self, mirrored: Floats, duals: Floats, check: Callable[[], object] = bool) -> Floats:
        """By B, in place. `duals` has 2 × n numbers for each site, which start the next projection of a matrix."""
        if len(self.shape) == 2:
            for matrix, (rows, columns) in zip(mirrored.reshape(-1, *self.shape), duals, strict=True):
                check()
                if self.is_entropy:
                    sinkhorn(matrix.copy(), columns, _TOLERANCE)
                    matrix += columns
                    onto_simplices(matrix, True, np.empty(len(matrix)))
                else:
                    _onto_doubly_stochastic(matrix, matrix.T.copy(), rows, columns)
        else:
            onto_simplices(mirrored, self.is_entropy, np.empty(self.shape))
        return mirrored

    def least(self, slopes: Floats, check: Callable[[], object] = bool) -> Floats:
        """For each site, the least of ⟨slopes, x⟩ over the set."""
        if len(self.shape) == 1:
            return np.asarray(slopes.min(axis=1))
        from scipy.optimize import linear_sum_assignment

        found = []
        for own in slopes.reshape(-1, *self.shape):
            check()
            found.append(own[linear_sum_assignment(own)].sum())
        return np.array(found)

    def corner(self, scores: Floats, allowed: Any) -> Floats:
        """The corner of the set with the highest score on the allowed entries. Raises ValueError if there is none."""
        from scipy.optimize import linear_sum_assignment

        table = np.where(allowed, -scores, np.inf).reshape(-1, self.shape[0])
        corner = np.zeros_like(table)
        corner[linear_sum_assignment(table)] = 1
        return corner.ravel()

    def feasible(self, point: Floats) -> Floats:
        """Exactly in the set: rows and columns are scaled to at most 1, and their lack is added as a product."""
        if len(self.shape) == 1:
            return np.asarray(point / point.sum())
        matrix = point.reshape(self.shape)
        for axis in (0, 1):
            matrix = matrix / np.maximum(matrix.sum(axis=axis, keepdims=True), 1)
        rows, columns = (np.maximum(1 - matrix.sum(axis=axis), 0) for axis in (1, 0))
        return np.asarray(matrix + np.outer(rows, columns) / max(rows.sum(), 1e-300)).ravel()

    def spread(self, slopes: Floats) -> Floats:
        """For each site, the mean square of its slopes, without the part that is constant on the set."""
        own = slopes.reshape(-1, *self.shape)
        for axis in range(1, own.ndim):
            own = own - own.mean(axis=axis, keepdims=True)
        return np.asarray((own.reshape(len(slopes), -1) ** 2).mean(axis=1))
