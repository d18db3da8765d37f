"""The k members nearest to a query, without solving the others to the end."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import Floats, Ints
from .pairs import OUTCOME, Space

_ROUNDING = 1e-12


def search(
    space: Space[Any],
    k: int,
    within: float,
    solve_wave: Callable[[Ints, float], Any],
    wave: int,
    saved: tuple[Floats, Floats] | None,
    progress: Callable[[int, int], object] | None,
) -> tuple[Any, int]:
    """The query is the last member. Returns the outcomes of the k nearest that may be `within` that distance, and the
    iterations spent on all candidates.

    `saved` are lower and upper bounds between the other members, under the same padding.
    """
    query = len(space.members) - 1
    (lower, guess), heights = space.first_impressions(), space.heights()
    best, iterations = np.zeros(0, OUTCOME), 0
    waiting = np.ones(query, bool)
    while waiting.any():
        cutoff = float(best["upper"][-1]) if len(best) == k else within * (1 + _ROUNDING)
        waiting &= (lower <= cutoff) & (cutoff > 0 or len(best) < k)
        candidates = np.flatnonzero(waiting)
        chosen = candidates[np.argsort(guess[candidates], kind="stable")[: wave if cutoff < math.inf else min(wave, k)]]
        if len(chosen):
            waiting[chosen] = False
            outcomes = solve_wave(np.column_stack((np.full(len(chosen), query), chosen)), cutoff)
            iterations += int(outcomes["iterations"].sum())
            best = np.sort(np.concatenate((best, outcomes[outcomes["lower"] <= cutoff])), order=("upper", "j"))[:k]
            if saved is not None:  # the triangle inequality, through each member that was just measured
                via = outcomes["j"]
                back = outcomes["upper"] + heights[via] - heights[query]
                through = np.maximum(outcomes["lower"][:, None] - saved[1].T[via], saved[0][via] - back[:, None])
                lower = np.maximum(lower, through.max(axis=0) - _ROUNDING * np.abs(back).max())
        if progress is not None:
            progress(query - int(waiting.sum()), query)
    return best, iterations
