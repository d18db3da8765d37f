"""From a design's weights to k distinct rows, by Fedorov's exchanges."""

import numpy as np

from ...numerics.arrays import Floats, Ints
from ..rows import Rows
from .designs import Design, independent_rows, inverted
from .held import Held
from .passes import best_rows
from .problem import Stop

# Exchanges end by themselves when a sweep gains nothing. This only bounds the time.
_SWEEPS = 20


def _exchange(design: Design, X: Floats, chosen: Ints, must_stop: Stop) -> bool:
    """Replace each chosen row by the one that lowers F most, if any does. Returns whether any did."""
    has_changed, is_stale = False, True
    for place, row in enumerate(chosen):
        if must_stop():
            return False
        if is_stale:
            inverse = inverted(X[chosen].T @ X[chosen]).inverse
            solved = X @ inverse
            is_stale = False
            a, b = np.einsum("ij,ij->i", solved, X), np.einsum("ij,ij->i", solved, solved)
        cross = solved @ X[row]
        gain = ratio = (1 + a) * (1 - a[row]) + cross**2  # of the determinants
        if design.is_a:
            saved = (1 - a[row]) * b + 2 * cross * (solved @ solved[row]) - (1 + a) * b[row]
            gain = np.where(ratio > 1e-6, 1 + saved / np.maximum(ratio, 1e-6) / inverse.trace(), 0)
        gain[chosen] = 0
        if gain.max() > 1 + 1e-9:
            chosen[place], has_changed, is_stale = gain.argmax(), True, True
    return has_changed


def rounded(
    design: Design, rows: Rows, held: Held, h: object, k: int, lower_bound: float, must_stop: Stop
) -> tuple[Ints, float]:
    """The rows, and the least that their efficiency can be beside the best weights."""
    held = held.joined(best_rows(rows, design, h, 2 * k + 200))
    d = rows.shape[1]
    X = held.rows
    whitened = X @ np.linalg.cholesky(inverted(X.T @ X).inverse)
    spanning = independent_rows(whitened * np.sqrt(held.weights + 0.01 / len(X))[:, None], d)
    others = np.argsort(-held.weights, kind="stable")
    chosen = np.concatenate((spanning, others[~np.isin(others, spanning)]))[:k]
    for _ in range(_SWEEPS):
        if not _exchange(design, X, chosen, must_stop):
            break
    information = design.summary(X[chosen], np.full(k, 1 / k))
    value = design.value(information) + design.error_of(information)
    return np.sort(held.numbers[chosen]), design.efficiency(lower_bound, value)
