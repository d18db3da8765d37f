"""The optimum at p = 1 or inf in rational arithmetic, where a floating-point solver would lose the light edges."""

from fractions import Fraction
from itertools import permutations

import numpy as np


def exact_optimum(a, b, p, costs):
    """Z is a mixture of permutation matrices. Solved by the simplex method, in the end with Bland's rule, on the dual:

    maximise t such that t ≤ ⟨Y, AP − PB⟩ + ⟨D, P⟩ for each P, with Y = Y⁺ − Y⁻ in the dual ball. D must be ≥ 0.
    """
    forbidden = np.isinf(costs)
    a, b, costs = (np.vectorize(Fraction)(matrix) for matrix in (a, b, np.where(forbidden, 0, costs)))
    n, rows = len(a), []
    for order in permutations(range(n)):
        if forbidden[range(n), order].any():
            continue
        corner = np.eye(n, dtype=int)[list(order)]
        residual = (a @ corner - corner @ b).ravel()
        rows.append([1, *-residual, *residual, (costs * corner).sum()])
    ball = np.eye(n * n, dtype=int) if p == 1 else np.ones((1, n * n), int)
    rows += [[0, *row, *row, 1] for row in ball.tolist()]
    table = np.vectorize(Fraction)(np.array([*rows, [-1] + [0] * (2 * n * n + 1)], object))
    free, basic = list(range(2 * n * n + 1)), list(range(2 * n * n + 1, 2 * n * n + 1 + len(rows)))
    steepest = iter(range(100))
    while improving := [k for k in range(len(free)) if table[-1, k] < 0]:
        column = min(improving, key=(free if next(steepest, None) is None else table[-1]).__getitem__)
        limiting = (i for i in range(len(rows)) if table[i, column] > 0)
        row = min(limiting, key=lambda i: (table[i, -1] / table[i, column], basic[i]))
        pivot, factors = table[row, column], table[:, column].copy()
        table[:, column], table[row, column] = 0, Fraction(1)
        table[row] /= pivot
        for i in np.flatnonzero(factors):
            if i != row:
                table[i] -= factors[i] * table[row]
        free[column], basic[row] = basic[row], free[column]
    return table[-1, -1]
