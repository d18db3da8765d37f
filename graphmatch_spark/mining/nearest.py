"""The k members nearest to a query, without solving the others to the end."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import Floats, Ints, p_norm
from ..problem.bounds import bound_by_totals
from ..problem.problem import Member
from .pairs import OUTCOME, Space


def _first_impressions(space: Space) -> tuple[Floats, Floats]:
    """For each member, a lower bound on its distance from the query, and a guess at which are near."""
    *others, query = members = [space.members[k] for k in range(len(space.members))]
    n, layers, longest = int(space.sizes.sum()), query.layers, max(len(one.colours) for one in members)

    def profile(member: Member) -> Floats:
        sums = member.arcs[0].padded(longest * layers).to_scipy(longest).sum(axis=1)
        return np.sort(sums.reshape(longest, layers), axis=0)

    own = profile(query)
    differences = (profile(one) - own for one in others)
    bounds = [bound_by_totals(one.arcs[0], query.arcs[0], layers, n, space.p) for one in others]
    return np.array(bounds), np.array([np.abs(one.sum(axis=0)).sum() + p_norm(one, 1) / 4 for one in differences])


def search(
    space: Space,
    k: int,
    solve_wave: Callable[[Ints, float], Any],
    wave: int,
    saved: tuple[Floats, Floats] | None,
    progress: Callable[[int, int], object] | None,
) -> tuple[Any, int]:
    """The query is the last member. Returns the k nearest's outcomes and the iterations spent on all candidates.

    `saved` are lower and upper bounds between the other members, under the same padding.
    """
    query = len(space.members) - 1
    lower, guess = _first_impressions(space)
    best, iterations = np.zeros(0, OUTCOME), 0
    waiting = np.ones(query, bool)
    while waiting.any():
        cutoff = float(best["upper"][-1]) if len(best) == k else math.inf
        waiting &= (lower <= cutoff) & (cutoff > 0)
        candidates = np.flatnonzero(waiting)
        chosen = candidates[np.argsort(guess[candidates], kind="stable")[: wave if len(best) == k else min(wave, k)]]
        if len(chosen):
            waiting[chosen] = False
            outcomes = solve_wave(np.column_stack((np.full(len(chosen), query), chosen)), cutoff)
            iterations += int(outcomes["iterations"].sum())
            best = np.sort(np.concatenate((best, outcomes[outcomes["lower"] <= cutoff])), order=("upper", "j"))[:k]
            if saved is not None:  # the triangle inequality, through each member that was just measured
                via = outcomes["j"]
                through = np.maximum(
                    outcomes["lower"][:, None] - saved[1][via], saved[0][via] - outcomes["upper"][:, None]
                )
                lower = np.maximum(lower, through.max(axis=0))
        if progress is not None:
            progress(query - int(waiting.sum()), query)
    return best, iterations
