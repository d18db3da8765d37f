"""The two ways to spend a pass over the rows: many steps on the best of them, or the thesis's single step."""

from typing import Any

import numpy as np

from ...arrays import Floats, Ints
from ...status import Status
from ..rows import Rows, fetch
from .options import Steps
from .passes import Found, Held, best_rows, request_for, slopes_in
from .problem import SimplexProblem
from .run import Run

# Between two passes the gap among the held rows is cut to this share, in pieces of about so many multiplications.
_CUT, _WORK_AT_ONCE, _MOST_PIECES = 0.05, 2e8, 20
# A run that rounding holds back gains nothing for this many passes.
_IDLE_PASSES = 5
_STEPS_BETWEEN_REFRESHES, _SMOOTHING = 256, 0.5


def many_steps(run: Run) -> Status:
    """Each pass brings the most promising rows to the driver, which steps towards and away from those it holds."""
    problem, d, idle = run.problem, run.rows.shape[1], 0
    while True:
        h, used = run.summary(), int(np.count_nonzero(run.held.weights))
        found = best_rows(run.rows, problem, h, max(min(4 * d, 400), used // 2, 100), run.held)
        mean = run.mean_slope(h, found)
        if status := run.certify(h, mean, found):
            return status
        now, before = run.history[-1], run.history[-2:][0]
        idle = idle + 1 if now.distance >= before.distance and now.gap >= before.gap else 0
        if idle > _IDLE_PASSES:
            return Status.PRECISION_LIMIT
        held = run.held = run.held.joined(found)
        enough = (mean - found.slopes[0]) * min(max(_CUT, run.settings.tol / now.gap / 2), 0.5)
        for _ in range(_MOST_PIECES):
            wanted = int(min(_WORK_AT_ONCE / held.rows.size + 100, 20_000, run.steps_left()))
            taken = problem._improve(held.rows, held.weights, enough, wanted)
            held.weights[:] /= held.weights.sum()
            run.steps += taken
            if taken < wanted or run.limit_reached():
                break


class _Chooser:
    """The vertex of a sampled or smoothed step. The draws depend only on the seed and the step's number."""

    def __init__(self, run: Run, steps: Steps) -> None:
        self.run, self.steps = run, steps
        self._smoothed: Floats | None = None

    def _slopes(self, h: Any, drawn: Ints | None) -> Floats:
        request = request_for(self.run.rows, self.run.problem, h, 1, self.run.held, -2, drawn)
        return np.concatenate([slopes for _, slopes in self.run.rows.map(slopes_in, request)])

    def choose(self, h: Any) -> Found:
        run, count = self.run, self.run.rows.shape[0]
        random = np.random.default_rng([self.steps.random_seed, run.steps])
        drawn = np.sort(random.choice(count, max(random.binomial(count, self.steps.share), 1), replace=False))
        if self.steps.variant == "sampled":
            return best_rows(run.rows, run.problem, h, 1, run.held, drawn=drawn)
        if self._smoothed is None:
            self._smoothed = self._slopes(h, None)
        else:
            self._smoothed *= 1 - _SMOOTHING
            self._smoothed[drawn] += _SMOOTHING * self._slopes(h, drawn)
        best = (self._smoothed if run.problem._radius is None else -np.abs(self._smoothed)).argmin()
        return best_rows(run.rows, run.problem, h, 1, run.held, drawn=np.array([best]))


def _step_towards(run: Run, h: Any, found: Found, steps: Steps) -> Any:
    """Returns the new summary."""
    held = run.held.joined(found)
    place, run.steps = int(np.flatnonzero(held.numbers == found.numbers[0])[0]), run.steps + 1
    x, weight = held.rows[place], held.weights[place] + held.share / run.rows.shape[0]
    gamma = 2 / (run.steps + 2) if steps.step == "fixed" else run.problem.line_search(h, x, weight, 0.0, 1.0)
    held.weights[:] *= 1 - gamma
    held.weights[place] += gamma
    run.held = held._replace(share=held.share * (1 - gamma))
    return run.problem.update(h, x, weight, gamma)


def single_steps(run: Run, steps: Steps) -> Status:
    """The thesis's Algorithm 5. Every plain step is a full pass; the others take one now and then, for the bound."""
    problem, chooser, stamp = run.problem, _Chooser(run, steps), 0
    while True:
        h, stamp = run.summary(), stamp + 2
        found = best_rows(run.rows, problem, h, 1, run.held, stamp)
        if status := run.certify(h, run.mean_slope(h, found), found):
            return status
        for done in range(min(run.steps // 4 + 8, _STEPS_BETWEEN_REFRESHES)):
            if steps.variant != "plain":
                found = chooser.choose(h)
            elif done:
                found = best_rows(run.rows, problem, h, 1, run.held, stamp := stamp + 1)
                run.passes += 1
                if problem._bounds(h, run.mean_slope(h, found), float(found.slopes[0]))[1] <= run.settings.tol:
                    break
            h = _step_towards(run, h, found, steps)
            if run.limit_reached():
                break


def first_weights(rows: Rows, problem: SimplexProblem, variant: str, suggested: tuple[Ints, Floats] | None) -> Held:
    """The thesis starts evenly on all rows, or on the ball at 0. Away steps start on a few, or they would drop each."""
    count, d = rows.shape
    if problem._radius is not None:
        vertex = problem._radius * fetch(rows, np.zeros(1, np.int64))
        return Held(np.array([0, count]), np.vstack((vertex, -vertex)), np.full(2, 0.5))
    if variant != "away":
        return Held(np.zeros(0, np.int64), np.zeros((0, d)), np.zeros(0), 1.0)
    if suggested is None:
        numbers = np.sort(np.random.default_rng(0).choice(count, min(count, problem._first_rows(d)), replace=False))
        suggested = numbers, fetch(rows, numbers)
    return Held(suggested[0], suggested[1], np.full(len(suggested[0]), 1 / len(suggested[0])))
