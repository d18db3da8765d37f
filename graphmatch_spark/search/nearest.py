"""The k graphs nearest to a query, by filtering and verification.

Every graph gets a cheap lower bound. The search then solves the most promising graphs exactly, and drops each graph
whose bound passes the k-th best distance so far. Far graphs cost much more to solve than to rule out, so it looks
within a radius that it widens step by step. A saved matrix of the collection adds bounds by the triangle inequality,
with each solved graph as a pivot.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..numerics import Floats, Ints
from ..runtime.claims import rounding_error
from ..runtime.executor import Executor
from ..runtime.run import Run
from ..runtime.status import Status
from .metric_space import OUTCOME, ROUNDING, STATUSES, MetricSpace

# A search widens by at least this factor at a time, and by a little more than the filters allow for their rounding.
_WIDENING, _PAST_ROUNDING = 1.1, 1 + 1e-6
# So many graphs are filtered between two looks at Ctrl-C, and so many pairs are handed to a solver that looks itself.
_FILTERED_AT_ONCE = _SOLVED_AT_ONCE = 128

# Returns the outcomes of some pairs, each of which may stop once it is past a cutoff.
RoundSolver = Callable[[Ints, float], Any]


class NearestSearch:
    """The state of one search for the k graphs nearest to the last member of a space, up to the distance `within`.

    `saved` are the lower and upper bounds between the other graphs, under the same padding. The graphs before position
    `first`, and those that are `left_out`, are not candidates.

    best: the outcomes of the k nearest so far, nearest first.
    waiting: which of the graphs that passed the first filter are still undecided.
    iterations: the total over all the pairs solved.
    """

    def __init__(
        self,
        space: MetricSpace[Any],
        k: int,
        within: float,
        saved: tuple[Floats, Floats] | None = None,
        first: int = 0,
        left_out: Sequence[int] = (),
    ) -> None:
        self._space, self._k, self._within, self._saved = space, k, within, saved
        self.best = np.zeros(0, OUTCOME)
        lower, guess = space.filter_bounds(first, self._cutoff)
        is_near = lower <= self._cutoff
        is_near[[position - first for position in left_out if position >= first]] = False
        self._others = first + np.flatnonzero(is_near)
        self._lower, self._guess = lower[is_near], guess[is_near]
        self.waiting = np.ones(len(self._others), bool)
        self.iterations = 0
        self._unproved = [self.best]

    @property
    def _cutoff(self) -> float:
        """The distance past which a graph cannot be among the answers."""
        return float(self.best["upper"][-1]) if len(self.best) == self._k else self._within * (1 + ROUNDING)

    @property
    def round_size(self) -> int:
        """How many pairs one thread should solve at a time. Without a k, no answer tightens the cutoff for the next."""
        return _SOLVED_AT_ONCE if self._k >= len(self._others) else 1

    def _candidates(self, radius: float) -> Ints:
        """Drop the graphs past the cutoff, and return the positions in `waiting` of those left within the radius."""
        cutoff = self._cutoff
        self.waiting &= (self._lower <= cutoff) & (cutoff > 0 or len(self.best) < self._k)
        return np.flatnonzero(self.waiting & (self._lower <= radius))

    def _widened(self, radius: float) -> float:
        """Return the next radius: wide enough, going by the lower bounds, to hold the answers that are missing."""
        lower = self._lower[self._candidates(math.inf)]
        if (missing := self._k - len(self.best)) >= len(lower) or self._space.radius_step == math.inf:
            return math.inf
        enough = float(np.partition(lower, max(missing - 1, 0))[max(missing - 1, 0)])
        return max(enough * _PAST_ROUNDING, radius * _WIDENING, radius + self._space.radius_step, 0.0)

    def _refine_bounds(self, radius: float, run: Run, executor: Executor) -> None:
        """Tighten the lower bounds of the candidates within the radius, with the costlier filter."""
        cutoff, positions = min(radius, self._cutoff), self._candidates(radius)

        def bounds(piece: Ints) -> Floats:
            return self._lower[piece] if run.must_stop() else self._space.refined_bounds(self._others[piece], cutoff)

        if len(positions) and cutoff < math.inf:
            pieces = np.array_split(positions, math.ceil(len(positions) / _FILTERED_AT_ONCE))
            better = np.concatenate(executor.map(bounds, pieces))
            self._guess[positions] += (better - self._lower[positions]).clip(0)
            self._lower[positions] = np.maximum(self._lower[positions], better)

    def _next_round(self, round_size: int, radius: float) -> Ints:
        """Return the most promising candidates. While there is no cutoff, k of them are enough to get one."""
        candidates = self._candidates(radius)
        count = round_size if min(radius, self._cutoff) < math.inf else min(round_size, self._k)
        if len(guesses := self._guess[candidates]) > count:
            candidates = candidates[guesses <= np.partition(guesses, count - 1)[count - 1]]
        return np.asarray(self._others[candidates[np.argsort(self._guess[candidates], kind="stable")[:count]]])

    def _record(self, outcomes: Any, radius: float) -> None:
        """Update the best outcomes and the lower bounds from solved pairs.

        A pair that was only shown to be past the radius waits for a wider one, unless its time is up.
        """
        positions = self._others.searchsorted(outcomes["j"])
        has_time = outcomes["seconds"] < (self._space.settings.time_limit or math.inf)
        waits = (outcomes["lower"] > radius) & (outcomes["status"] > 0) & has_time
        self._lower[positions] = np.maximum(self._lower[positions], outcomes["lower"])
        self.waiting[positions] = waits
        close = outcomes[~waits & (outcomes["lower"] <= self._cutoff)]
        self.best = np.sort(np.concatenate((self.best, close)), order=("upper", "j"))[: self._k]
        self._unproved.append(close[close["status"] > 0])
        self.iterations += int(outcomes["iterations"].sum())
        if self._saved is not None:  # the triangle inequality, through each member that was just measured
            pivots = outcomes["j"]
            saved_lower, saved_upper = self._saved
            back = self._space.reversed_bounds(outcomes)[1]
            for far, near in (
                (outcomes["lower"][:, None], saved_upper.T[pivots]),
                (saved_lower[pivots], back[:, None]),
            ):
                with np.errstate(invalid="ignore"):  # two infinite distances say nothing
                    through = far * (1 - rounding_error(1)) - near * (1 + rounding_error(1))
                self._lower = np.fmax(self._lower, np.fmax.reduce(through, axis=0)[self._others])

    def search(
        self, solve_round: RoundSolver, round_size: int, run: Run, executor: Executor, progress: Any = None
    ) -> Status:
        """Search until no graph could be nearer, and return the worst status among the answers and their contenders.

        It solves `round_size` pairs at a time, and the executor runs the filters. `progress` is called with the number
        of graphs decided and their total.
        """
        query, radius = len(self._space.members) - 1, -math.inf
        try:
            while len(self._candidates(math.inf)):
                radius = self._widened(radius)
                self._refine_bounds(radius, run, executor)
                count = round_size
                while not run.must_stop() and len(chosen := self._next_round(count, radius)):
                    pairs, cutoff = np.column_stack((np.full(len(chosen), query), chosen)), self._cutoff
                    self._record(solve_round(pairs, min(radius, cutoff)), radius)
                    # Quick pairs that no longer tighten the cutoff are solved in ever longer rounds.
                    may_grow = self._cutoff == cutoff and self._saved is None and self._space.are_quick(pairs)
                    count = max(min(2 * count, _SOLVED_AT_ONCE), round_size) if may_grow else round_size
                    if progress is not None and self.waiting.any():
                        progress(query - int(self.waiting.sum()), query)
                if run.must_stop() and len(self._candidates(math.inf)):
                    return Status.INTERRUPTED
            if progress is not None:
                progress(query, query)
        except KeyboardInterrupt:
            return Status.INTERRUPTED
        return STATUSES[max(self.best["status"].max(initial=0), self.contenders()["status"].max(initial=0))]

    def contenders(self) -> Any:
        """Return the outcomes that are not among the best, but whose open intervals would let them be."""
        unproved = np.concatenate(self._unproved)
        could_win = unproved["lower"] < self._cutoff * (1 - self._space.settings.tol)
        return unproved[could_win & ~np.isin(unproved["j"], self.best["j"])] if len(unproved) else unproved
