"""The two ways to spend a pass over the rows: many steps on the best of them, or the thesis's single step."""

import math
from typing import Any

import numpy as np

from ...core.claims import nears_zero
from ...core.notes import Note
from ...core.run import Stopped
from ...core.status import Status
from ...numerics.arrays import Floats, Ints
from ..rows import Rows, fetch
from .held import Found, Held
from .iterate import Iterate
from .options import Steps
from .passes import best_rows, request_for, slopes_in
from .problem import SimplexProblem, Stop

# Between two passes the gap among the held rows is cut to this share, in pieces of about so many multiplications.
_CUT, _WORK_AT_ONCE, _MOST_PIECES = 0.05, 2e8, 20
# A run that rounding holds back gains nothing for this many passes.
_IDLE_PASSES = 5
# A pass that leaves this share of the interval calls for a direct solve.
_SLOW_SHARE = 0.9
_STEPS_BETWEEN_REFRESHES, _SMOOTHING = 256, 0.5


def _step_among_held(iterate: Iterate, enough: float) -> None:
    held = iterate.held
    for _ in range(_MOST_PIECES):
        wanted = int(min(_WORK_AT_ONCE / held.rows.size + 100, 20_000, iterate.steps_left()))
        taken = iterate.problem._improve(held.rows, held.weights, enough, wanted, iterate.run.must_stop)
        held.weights[:] /= held.weights.sum()
        iterate.steps += taken
        if taken < wanted or iterate.limit_reached() or iterate.problem._solve_exactly(held.rows, held.weights):
            return


def many_steps(iterate: Iterate) -> Status:
    """Each pass brings the most promising rows to the driver, which steps towards and away from those it holds."""
    problem = iterate.problem
    d = iterate.rows.shape[1]
    history = iterate.history
    idle = 0
    narrowest, least_gap = math.inf, math.inf
    while True:
        h = iterate.summary()
        used = int(np.count_nonzero(iterate.held.weights))
        found = best_rows(iterate.rows, problem, h, max(min(4 * d, 400), used // 2, 100), iterate.held)
        mean = iterate.mean_slope(h, found)
        if status := iterate.certify(h, mean, found):
            return status
        width = history[-1].distance - history[-1].lower_bound
        gap = history[-1].gap
        idle = 0 if width < narrowest or gap < least_gap else idle + 1
        if idle > _IDLE_PASSES:
            return Status.PRECISION_LIMIT
        is_slow = width > _SLOW_SHARE * narrowest
        narrowest, least_gap = min(narrowest, width), min(least_gap, gap)
        iterate.held = iterate.held.joined(found)
        if is_slow and problem._solve_exactly(iterate.held.rows, iterate.held.weights):
            iterate.steps += 1
        else:
            cut = min(max(_CUT, iterate.settings.tol / gap / 2), 0.5)
            _step_among_held(iterate, cut * (mean - found.slopes[0]))


class _Chooser:
    """The vertex of a sampled or smoothed step. The draws depend only on the seed and the step's number."""

    def __init__(self, iterate: Iterate, steps: Steps) -> None:
        self.iterate, self.steps = iterate, steps
        self._smoothed: Floats | None = None

    def _slopes(self, h: Any, drawn: Ints | None) -> Floats:
        request = request_for(self.iterate.rows, self.iterate.problem, h, 1, self.iterate.held, -2, drawn)
        return np.concatenate([slopes for _, slopes in self.iterate.rows.map(slopes_in, request)])

    def choose(self, h: Any) -> Found:
        iterate = self.iterate
        count = self.iterate.rows.shape[0]
        random = np.random.default_rng([self.steps.random_seed, iterate.steps])
        drawn = np.sort(random.choice(count, max(random.binomial(count, self.steps.share), 1), replace=False))
        if self.steps.variant == "sampled":
            return best_rows(iterate.rows, iterate.problem, h, 1, iterate.held, drawn=drawn)
        if self._smoothed is None:
            self._smoothed = self._slopes(h, None)
        else:
            self._smoothed *= 1 - _SMOOTHING
            self._smoothed[drawn] += _SMOOTHING * self._slopes(h, drawn)
        best = (self._smoothed if iterate.problem._radius is None else -np.abs(self._smoothed)).argmin()
        return best_rows(iterate.rows, iterate.problem, h, 1, iterate.held, drawn=np.array([best]))


def _step_towards(iterate: Iterate, h: Any, found: Found, steps: Steps) -> Any:
    """Returns the new summary."""
    held = iterate.held.joined(found)
    place = int(np.flatnonzero(held.numbers == found.numbers[0])[0])
    iterate.steps = iterate.steps + 1
    x = held.rows[place]
    weight = held.weights[place] + held.share / iterate.rows.shape[0]
    gamma = 2 / (iterate.steps + 2) if steps.step == "fixed" else iterate.problem.line_search(h, x, weight, 0.0, 1.0)
    held.weights[:] *= 1 - gamma
    held.weights[place] += gamma
    iterate.held = held._replace(share=held.share * (1 - gamma))
    return iterate.problem.update(h, x, weight, gamma)


def single_steps(iterate: Iterate, steps: Steps) -> Status:
    """The thesis's Algorithm 5. Every plain step is a full pass; the others take one now and then, for the bound."""
    problem = iterate.problem
    chooser = _Chooser(iterate, steps)
    stamp = 0
    while True:
        h = iterate.summary()
        stamp = stamp + 2
        found = best_rows(iterate.rows, problem, h, 1, iterate.held, stamp)
        if status := iterate.certify(h, iterate.mean_slope(h, found), found):
            return status
        if nears_zero(iterate.history):
            iterate.run.notes.append(
                Note("handed_over", "the optimum is 0 or very near it, so away steps finished the run")
            )
            iterate.held = iterate.held.joined(found).without_share()
            return many_steps(iterate)
        for done in range(min(iterate.steps // 4 + 8, _STEPS_BETWEEN_REFRESHES)):
            if steps.variant != "plain":
                found = chooser.choose(h)
            elif done:
                found = best_rows(iterate.rows, problem, h, 1, iterate.held, stamp := stamp + 1)
                iterate.passes += 1
                if iterate.seems_solved(h, found):
                    break
            h = _step_towards(iterate, h, found, steps)
            if iterate.limit_reached():
                break


def first_weights(rows: Rows, problem: SimplexProblem, variant: str, must_stop: Stop) -> Held:
    """The thesis starts evenly on all rows, or on the ball at 0. Away steps start on a few, or they would drop each."""
    count, d = rows.shape
    evenly = Held(np.zeros(0, np.int64), np.zeros((0, d)), np.zeros(0), 1.0)
    try:
        suggested = problem._begin(rows, must_stop)
    except Stopped:
        return evenly
    if problem._radius is not None:
        vertex = problem._radius * fetch(rows, np.zeros(1, np.int64))
        return Held(np.array([0, count]), np.vstack((vertex, -vertex)), np.full(2, 0.5))
    if variant != "away":
        return evenly
    if suggested is None:
        numbers = np.sort(np.random.default_rng(0).choice(count, min(count, problem._first_rows(d)), replace=False))
        suggested = numbers, fetch(rows, numbers)
    return Held(suggested[0], suggested[1], np.full(len(suggested[0]), 1 / len(suggested[0])))
