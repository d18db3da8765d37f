"""Algorithm 2 for a block of sites. Each row of every array is one site's, and only W mixes rows.

A round is `move`, on the neighbours' duals, and then `settle`, on their new points.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ...core.errors import InputError
from ...numerics.arrays import Floats, least_magnitude
from .geometry import Geometry
from .products import Weights, on_threads
from .simplex import step_linear
from .steady import SteadyMixing

# From a point to the value there and the gradient.
Function = Callable[[Floats], tuple[float, Floats]]
# Backtracking: a smoothness that proved too small grows by at least this, so few steps are repeated.
_GROWTH = 1.5
# Entries of x that are below this at every site move the duals by less than their rounding error.
_NEGLIGIBLE = 1e-17
# With more links than this at each site, mixing a column costs more than finding out whether it must be mixed.
_MANY_LINKS = 64


class Pace(NamedTuple):
    rho: float
    tau: float


class Totals(NamedTuple):
    """What the stopping test adds up over all the sites."""

    points: Floats
    lower_bounds: Floats
    magnitude: float
    value: float
    disagreement: float
    movement: float


@dataclass
class Sites:
    """`costs` are a table of linear ones, or a function for each site.

    `mixing` is W, and `parting` I − W, with a column for each site heard.
    """

    names: Sequence[Any]
    costs: Any
    geometry: Geometry
    mixing: Weights
    parting: Weights
    # For each block, its own among them, the rows that it is sent.
    outlets: dict[int, Any]
    # Called between two sites' work, so that it can raise Stopped.
    check: Callable[[], object] = bool
    threads: int = 1
    _steady: SteadyMixing | None = None

    def start(self) -> "Sites":
        count = len(self.names)
        self.is_linear = isinstance(self.costs, np.ndarray)
        self.costs = np.ascontiguousarray(self.costs) if self.is_linear else self.costs
        self.mirrored, self.mixed = self.geometry.centre(count), self.geometry.centre(count)
        self.points = self.geometry.points(self.mirrored).copy()
        self.duals, self.pull = np.zeros_like(self.points), np.zeros_like(self.points)
        # The entries of x whose duals the last round moved.
        self._moved = self._entries = np.arange(self.points.shape[1])
        self._projections, self.smoothness = np.zeros((count, 2, self.geometry.shape[0])), np.zeros(count)
        self._disagreement = self._movement = 0.0
        self.values, self.slopes = np.zeros(count), self.costs if self.is_linear else np.empty_like(self.points)
        for site in range(0 if self.is_linear else count):
            self.values[site], self.slopes[site] = self._evaluate(site, self.points[site])
        return self

    def start_alone(self, threads: int) -> "Sites":
        """For a block that has all the sites."""
        self.start().threads = threads
        if (
            self.is_linear
            and self.geometry.is_entropy
            and len(self.mixing.bands.values) > _MANY_LINKS * len(self.names)
        ):
            self._steady = SteadyMixing(self.mixing, self.points.shape)
        return self

    def _evaluate(self, site: int, point: Floats) -> tuple[float, Floats]:
        self.check()
        shape = self.geometry.shape
        name = self.names[site]
        answer = self.costs[site](point.reshape(shape).copy())
        if (
            not isinstance(answer, tuple | list)
            or len(answer) != 2
            or np.ndim(answer[0])
            or np.shape(answer[1]) != shape
        ):
            raise InputError(f"the function of site {name!r} must return its value and a gradient of shape {shape}")
        if not (math.isfinite(answer[0]) and np.isfinite(answer[1]).all()):
            raise InputError(f"the function of site {name!r} gave a NaN or infinite value")
        return float(answer[0]), np.ravel(answer[1]).astype(float)

    def _smooth_step(self, site: int, pushed: Floats, rho: float) -> Floats:
        """The closed step for a function that L·φ dominates. The site raises its own L until that holds."""
        geometry = self.geometry
        old, point = self.mirrored[site], self.points[site]
        while True:
            weight = self.smoothness[site]
            new = geometry.project(
                ((pushed + weight * old) / (rho + weight))[None], self._projections[site : site + 1]
            )[0]
            value, slopes = self._evaluate(site, moved := geometry.points(new))
            bend = value - self.values[site] - self.slopes[site] @ (moved - point)
            apart = geometry.divergence(new, old)
            if apart < 1e-14 or bend <= weight * apart + 1e-12 * (abs(value) + np.abs(slopes) @ moved):
                self.values[site], self.slopes[site] = value, slopes
                return new
            self.smoothness[site] = max(_GROWTH * weight, bend / apart)

    def _step_rows(self, rho: float, first: int, last: int) -> float:
        mixed, slopes, pull, mirrored, points = (
            array[first:last] for array in (self.mixed, self.slopes, self.pull, self.mirrored, self.points)
        )
        return step_linear(
            mixed, slopes, pull, rho, self.geometry.is_entropy, mirrored, points, np.empty(self.geometry.shape)
        )

    def move(self, duals: Floats, pace: Pace) -> None:
        # A block cannot know which duals the other blocks have moved.
        self.parting.apply(duals, self._moved if duals is self.duals else self._entries, self.pull, self.threads)
        if self.is_linear and len(self.geometry.shape) == 1:
            some_rows = partial(self._step_rows, pace.rho)
            self._movement = sum(on_threads(some_rows, len(self.names), self.points.size, self.threads))
            return
        pushed = pace.rho * self.mixed - self.slopes - self.pull
        if self.is_linear:
            self.mirrored = self.geometry.project(pushed / pace.rho, self._projections, self.check)
        else:
            self.mirrored = np.array([self._smooth_step(site, own, pace.rho) for site, own in enumerate(pushed)])
        before = self.points
        self.points = self.geometry.points(self.mirrored)
        self._movement = float(np.vdot(step := self.points - before, step))

    def settle(self, mirrored: Floats, pace: Pace) -> None:
        if self._steady is None:
            self.mixing.apply(mirrored, self._entries, self.mixed, self.threads)
        else:
            self._steady.apply(mirrored, self.mixed, self.threads)
        theirs = self.points if mirrored is self.mirrored else self.geometry.points(mirrored)
        self._moved = np.flatnonzero(~(theirs.max(axis=0) <= _NEGLIGIBLE))
        self._disagreement = self.parting.apply(theirs, self._moved, self.duals, self.threads, pace.tau)

    def totals(self, pace: Pace) -> Totals:
        """Pulls that add up to 0 over the sites may be added to their tangent planes before each takes its least.

        The duals' pull is one such. With entropy it freezes short of the optimum once the sites agree, and the rest is
        carried by their logarithms, so the second bound adds the pull of the mixing.
        """
        offsets = self.values - (0 if self.is_linear else np.einsum("ij,ij->i", self.slopes, self.points))
        pulls = self.pull, self.pull + pace.rho * (self.mirrored - self.mixed)
        least = np.array([self.geometry.least(self.slopes + pull, self.check) for pull in pulls])
        largest = np.abs(self.duals).max(axis=1).sum() + pace.rho * np.abs(self.mirrored).max(axis=1).sum()
        if self._steady is not None:
            largest += pace.rho * self._steady.doubt * len(self.names)
        magnitude = (
            np.abs(self.values).sum()
            + (0.0 if self.is_linear else np.vdot(np.abs(self.slopes), self.points))
            + np.abs(least).sum()
            + largest * self.geometry.shape[0] ** (len(self.geometry.shape) - 1)
        )
        bounds = (offsets + least).sum(axis=1)
        return Totals(self.points.sum(axis=0), bounds, magnitude, self.values.sum(), self._disagreement, self._movement)

    def value_at(self, point: Floats) -> tuple[float, float]:
        """The sum of the costs, and the size of the numbers that rounding it depends on."""
        if self.is_linear:
            # Not by BLAS, whose idle threads would then spin on the cores that the next round needs.
            value = float(np.einsum("ij,j->i", self.costs, point).sum())
            return value, abs(value)
        found = [self._evaluate(site, point) for site in range(len(self.names))]
        return sum(value for value, _ in found), sum(
            abs(value) + float(np.abs(slopes) @ point) for value, slopes in found
        )

    def least_slope(self) -> float:
        return least_magnitude(self.slopes)

    def scales(self) -> Floats:
        """The sums over the sites of the slopes' mean squares at the start, and of the curvature a little way off."""
        bends = 0.0
        shape = self.geometry.shape
        for site in range(0 if self.is_linear else len(self.names)):
            corner = np.eye(shape[0])[np.random.default_rng(0).permutation(shape[0])].ravel()[: math.prod(shape)]
            step = (corner - self.points[site]) / 2
            bends += (self._evaluate(site, self.points[site] + step)[1] - self.slopes[site]) @ step / (step @ step or 1)
        return np.array([self.geometry.spread(self.slopes).sum(), bends])


def blocks_of(names: Sequence[Any], costs: Any, geometry: Geometry, mixing: sp.csr_array, count: int) -> list[Sites]:
    groups = np.array_split(np.arange(len(names)), min(count, len(names)))
    parting = sp.eye_array(len(names), format="csr") - mixing
    sources = [np.union1d(group, mixing[group].indices) for group in groups]
    blocks = []
    for group, read in zip(groups, sources, strict=True):
        own = slice(group[0], group[-1] + 1)
        mixed, parted = (Weights.of(matrix[group][:, read]) for matrix in (mixing, parting))
        sent = {to: np.intersect1d(group, theirs) - group[0] for to, theirs in enumerate(sources)}
        outlets = {to: rows for to, rows in sent.items() if len(rows)}
        blocks.append(Sites(names[own], costs[own], geometry, mixed, parted, outlets))
    return blocks
