"""One map + reduce over the rows: each block's most promising ones, and then the best of those."""

from typing import Any, NamedTuple

import numpy as np

from ...core.errors import InputError
from ...numerics.arrays import Floats, Ints
from ..rows import Rows, within
from .held import Found, Held
from .problem import SimplexProblem


class Request(NamedTuple):
    problem: SimplexProblem
    summary: Any
    wanted: int
    total_rows: int
    # The rows of `Held` stay on the driver.
    weights: Held | None
    stamp: int
    # Only these rows, if any are named.
    drawn: Ints | None


def _least(values: Floats, count: int) -> Ints:
    """Ties go to the first, however the rows are cut into blocks."""
    if count == 1 and len(values):
        return np.array([values.argmin()])
    near = (
        np.flatnonzero(values <= np.partition(values, count)[count]) if count < len(values) else np.arange(len(values))
    )
    return np.asarray(near[np.argsort(values[near], kind="stable")[:count]])


def slopes_in(first: int, block: Floats, memo: Any, request: Request) -> tuple[Ints | None, Floats]:
    """The gradient at the block's rows, or at those that were drawn, with their places."""
    problem, held = request.problem, request.weights
    weights = np.zeros(len(block))
    if held is not None:
        own = within(held.numbers, first, block)
        weights += held.share / request.total_rows
        weights[held.numbers[own] - first] += held.weights[own]
    if request.drawn is None:
        places = None
        slopes = problem._scores(request.summary, block, weights, memo, request.stamp)
    else:
        places = request.drawn[within(request.drawn, first, block)] - first
        slopes = problem.gradient(request.summary, block[places], weights[places])
    return places, np.asarray(slopes, float)


def _best_in(first: int, block: Floats, memo: Any, request: Request) -> Found:
    places, slopes = slopes_in(first, block, memo, request)
    radius = request.problem._radius
    at_vertices = slopes if radius is None else -radius * np.abs(slopes)
    best = _least(at_vertices, request.wanted)
    own = best if places is None else places[best]
    if radius is None:
        return Found(first + own, block[own], at_vertices[best], float(slopes.sum()))
    is_negated = slopes[best] > 0
    vertices = block[own] * np.where(is_negated, -radius, radius)[:, None]
    return Found(first + own + request.total_rows * is_negated, vertices, at_vertices[best], 0.0 * slopes.sum())


def request_for(
    rows: Rows, problem: SimplexProblem, h: Any, count: int, held: Held | None, stamp: int, drawn: Ints | None
) -> Request:
    return Request(problem, h, count, rows.shape[0], held and held._replace(rows=held.rows[:0]), stamp, drawn)


def best_rows(
    rows: Rows,
    problem: SimplexProblem,
    h: Any,
    count: int,
    held: Held | None = None,
    stamp: int = -2,
    drawn: Ints | None = None,
) -> Found:
    parts = rows.map(_best_in, request_for(rows, problem, h, count, held, stamp, drawn))
    numbers, vertices, slopes = (np.concatenate([part[k] for part in parts]) for k in range(3))
    if not np.isfinite(total := sum(part.total for part in parts)):
        raise InputError("the gradient is NaN or infinite: rescale X, or check the problem's functions")
    best = _least(slopes, count)
    return Found(numbers[best], vertices[best], slopes[best], total)
