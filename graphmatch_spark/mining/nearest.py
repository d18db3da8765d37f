"""The k members nearest to a query, without solving the others to the end."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..core.claims import rounding_error
from ..core.interrupts import is_requested
from ..core.status import Status
from ..numerics.arrays import Floats, Ints
from .pairs import OUTCOME, STATUSES, Space

# A distance that is `within` but for the rounding of decimals counts as that.
_ROUNDING = 1e-12


class NearestSearch:
    """The query is the last member. `best` are the outcomes of the k nearest so far that may be `within` that distance.

    `saved` are lower and upper bounds between the other members, under the same padding.
    """

    def __init__(self, space: Space[Any], k: int, within: float, saved: tuple[Floats, Floats] | None) -> None:
        self._space, self._k, self._within, self._saved = space, k, within, saved
        self._lower, self._guess = space.first_impressions()
        self.waiting = np.ones(len(self._lower), bool)
        self.best = np.zeros(0, OUTCOME)
        self.iterations = 0
        self._unproved = [self.best]

    @property
    def _cutoff(self) -> float:
        return float(self.best["upper"][-1]) if len(self.best) == self._k else self._within * (1 + _ROUNDING)

    def _next_wave(self, wave: int) -> Ints:
        cutoff = self._cutoff
        self.waiting &= (self._lower <= cutoff) & (cutoff > 0 or len(self.best) < self._k)
        candidates = np.flatnonzero(self.waiting)
        count = wave if cutoff < math.inf else min(wave, self._k)
        return np.asarray(candidates[np.argsort(self._guess[candidates], kind="stable")[:count]])

    def _take(self, outcomes: Any) -> None:
        close = outcomes[outcomes["lower"] <= self._cutoff]
        self.best = np.sort(np.concatenate((self.best, close)), order=("upper", "j"))[: self._k]
        self._unproved.append(close[close["status"] > 0])
        self.waiting[outcomes["j"]] = False
        self.iterations += int(outcomes["iterations"].sum())
        if self._saved is not None:  # the triangle inequality, through each member that was just measured
            via = outcomes["j"]
            saved_lower, saved_upper = self._saved
            back = self._space.turned(outcomes)[1]
            for far, near in ((outcomes["lower"][:, None], saved_upper.T[via]), (saved_lower[via], back[:, None])):
                with np.errstate(invalid="ignore"):  # two infinite distances say nothing
                    through = far * (1 - rounding_error(1)) - near * (1 + rounding_error(1))
                self._lower = np.fmax(self._lower, np.fmax.reduce(through, axis=0))

    def go(
        self, solve_wave: Callable[[Ints, float], Any], wave: int, progress: Callable[[int, int], object] | None
    ) -> Status:
        query = len(self.waiting)
        try:
            while len(chosen := self._next_wave(wave)):
                if is_requested():
                    return Status.INTERRUPTED
                self._take(solve_wave(np.column_stack((np.full(len(chosen), query), chosen)), self._cutoff))
                if progress is not None and self.waiting.any():
                    progress(query - int(self.waiting.sum()), query)
            if progress is not None:
                progress(query, query)
        except KeyboardInterrupt:
            return Status.INTERRUPTED
        return STATUSES[max(self.best["status"].max(initial=0), self.rivals()["status"].max(initial=0))]

    def rivals(self) -> Any:
        """The outcomes that are not among the best, but whose open intervals would let them be."""
        unproved = np.concatenate(self._unproved)
        could_win = unproved["lower"] < self._cutoff * (1 - self._space.settings.tol)
        return unproved[could_win & ~np.isin(unproved["j"], self.best["j"])]
