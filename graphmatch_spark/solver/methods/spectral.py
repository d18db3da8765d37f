"""Restarted Halpern Douglas-Rachford in the eigenbases of A and B, for symmetric matrices with all pairs allowed.

A step costs four dense products at p = 2 and eight otherwise, and does as much as three to twenty of the accelerated
method's. docs/method.md states it. It runs in one process.
"""

import math
from bisect import bisect_right
from dataclasses import asdict, dataclass
from itertools import accumulate
from typing import Any, ClassVar

import numpy as np
from scipy.linalg import lapack

from ...compiled.lanes import aligned_zeros
from ...core.options.general import Settings
from ...numerics.arrays import Floats
from ...problem.presolve import Classes
from ..blocks import Block, Blocks, widen
from ..build import Plan
from ..engines.local import LocalBlocks
from ..kernels.eigenbases import (
    Change,
    Projection,
    Schedule,
    Spare,
    Spectrum,
    Split,
    drifts,
    restart,
    take_spectral_steps,
)
from ..kernels.fused import Shared
from . import Method

# A restart ends a cycle. Cycles grow with the run, so that restarts keep to a small share of the time.
_SHORTEST_CYCLE, _LONGEST_SHARE = 10, 0.15
_REVIEWS = list(
    accumulate(range(250), lambda last, _: last + max(_SHORTEST_CYCLE, int(_LONGEST_SHARE * last)), initial=0)
)
# The first θ over the median of (α_i − β_j)²: at p = 2, and at other p.
_FIRST_THETA_AT_2, _FIRST_THETA = 8.0, 1.2
# At p = 2 it is less where no few eigenvalues stand out, which is where the median is near the mean.
_EVEN_SPECTRUM = 4.0
# A new θ needs a new factorisation, so it waits until it is wanted this many times larger or smaller.
_THETA_LAG, _THETA_RANGE = 2.0, 1e4
_STILL = 1e-24
_ARRAYS = ("current", "part", "anchor", "anchor_part")


@dataclass
class Pace:
    """The terms' penalty is ρ and the variables' ρθ. θ is `shift` times its first value."""

    rho: float
    first_theta: float
    shift: float = 1.0
    wanted_shift: float = 1.0
    mu: float = 0.0
    iteration: int = 0
    since_restart: int = 0
    moved_z: float = 0.0
    moved_w: float = 0.0

    @property
    def theta(self) -> float:
        return self.first_theta * self.shift


def _eigenbasis(side: Classes) -> tuple[Floats, Floats]:
    """The matrix between classes is symmetric once each class is weighed by the root of its size."""
    roots = np.sqrt(side.size)
    values, vectors, failed = lapack.dsyevd(side.outgoing.sums.to_array(len(roots)) * (roots[:, None] / roots))
    if failed:
        raise ArithmeticError("LAPACK found no eigenvectors")
    return values, vectors


def _clipped(value: float, reach: float) -> float:
    return min(max(value, 1 / reach), reach)


def _split(block: Block) -> Split:
    return Split(*(block.arrays[name] for name in _ARRAYS))


class Spectral:
    presolves: ClassVar = True
    steps_are_cheap: ClassVar = True
    memory_factor: ClassVar = 3.5
    saved_variables: tuple[str, ...] = ("current", "anchor", "anchor_part")
    saved_terms: ClassVar[tuple[str, ...]] = ("current", "anchor", "anchor_part")

    def __init__(self, blocks: Blocks, plan: Plan, settings: Settings, terms: int, dtype: Any = np.float64) -> None:
        assert isinstance(blocks, LocalBlocks)
        self.blocks, self.plan, self.dtype = blocks, plan, dtype
        a, b = plan.reduced.a, plan.reduced.b
        self._take_bases(*_eigenbasis(a), *_eigenbasis(b))
        nodes = len(a.of_node)
        squares = self._squares.ravel()
        q = plan.reduced.q
        mean = squares.sum() / len(squares)
        typical = max(np.partition(squares, len(squares) // 2)[len(squares) // 2], 1e-3 * mean)
        first_theta = _FIRST_THETA_AT_2 / (1 + _EVEN_SPECTRUM * typical / (mean or 1.0)) if q == 2 else _FIRST_THETA
        # The start is the uniform matrix, with ρ such that ρ·L(Z) is about as long as a point of the dual ball.
        image = (self._values[0][:, None] - self._values[1]) * (self._ones[0][:, None] * (self._ones[1] / nodes))
        self.pace = Pace(
            nodes ** (1 - 2 / q) / max(math.sqrt(np.vdot(image, image)), 1e-3),
            first_theta * typical or 1.0,
        )
        if q != 2:
            image = (self._vectors[0] / self._roots[0][:, None]) @ image @ (self._vectors[1].T / self._roots[1])
        arrays = aligned_zeros(2 * len(_ARRAYS) * len(image) * plan.width, dtype).reshape(2, len(_ARRAYS), -1)
        starts = arrays[:, 0].reshape(2, len(image), -1)[:, :, : image.shape[1]]
        starts[0], starts[1] = 1 / nodes, self.pace.rho * image
        for block, own in zip((blocks.variables, blocks.terms), arrays, strict=True):
            block.arrays.update(zip(_ARRAYS, own, strict=True))
        self._prepare()
        self._steps(0, record=True, restarts=False)
        for iterate in self._iterates:
            restart(iterate, 1.0)

    def _take_bases(self, alpha: Floats, u: Floats, beta: Floats, v: Floats) -> None:
        self._values, self._vectors = (alpha, beta), (u, v)
        self._roots = np.sqrt(self.plan.reduced.a.size), np.sqrt(self.plan.reduced.b.size)
        self._squares, self._ones = (alpha[:, None] - beta) ** 2, (self._roots[0] @ u, self._roots[1] @ v)

    def _prepare(self) -> None:
        """What the kernel takes, from the blocks' arrays and in their precision."""
        blocks, dtype, width = self.blocks, self.dtype, self.plan.width
        stays = self.plan.reduced.q == 2
        (u, v), (of_a, of_b), (rows, columns) = self._vectors, self._roots, self._squares.shape
        lefts = np.empty((2, rows, rows), dtype)
        rights = np.zeros((2, width, width), dtype)
        lefts[0], rights[0, :columns, :columns] = u.T * of_a, v * of_b[:, None]
        lefts[1], rights[1, :columns, :columns] = u / of_a[:, None], v.T / of_b
        into, back = (Change(lefts[k].ravel(), rights[k].ravel()) for k in (0, 1))
        by_row = np.ones((3, rows), dtype)
        by_column = np.zeros((4, width), dtype)
        by_row[0], by_row[1] = self._values[0], self._ones[0]
        by_column[0, :columns], by_column[1, :columns], by_column[2] = self._values[1], self._ones[1], 1
        self._spectrum = Spectrum(by_row[0], by_column[0], by_row[1], by_column[1], into, back)
        variables = blocks.variables.layout.in_precision(dtype)
        terms = variables._replace(row_load=by_row[2], column_load=by_column[3])
        self._layouts = variables, terms._replace(row_size=by_row[2], column_size=by_column[2]) if stays else terms
        self._iterates = _split(blocks.variables), _split(blocks.terms)
        spare = list(aligned_zeros((6 + stays) * rows * width, dtype).reshape(6 + stays, -1))
        self._spares = Spare(*spare[:3]), Spare(*spare[3:6])
        blocks.variables.arrays["stepped"] = self._iterates[0].part
        blocks.terms.arrays["stepped"] = spare[6] if stays else self._iterates[1].part
        team = blocks.crew.team
        self._shared = Shared.of(team, np.arange(team.members + 1) * rows // team.members, rows, width, dtype)
        self._multipliers = [(np.zeros(width), np.zeros(width)) for _ in range(team.members)]
        self._coupling, self._inverse = np.zeros((rows, width)), np.zeros((width, width))
        self._factorise()

    def _factorise(self) -> None:
        (a, b), theta = self._ones, self.pace.theta
        weights = 1 / (self._squares + theta)
        diagonal, of_columns, coupling = weights @ (b * b), (a * a) @ weights, weights * (a[:, None] * b)
        scaled = np.divide(coupling, diagonal[:, None], out=self._coupling[:, : len(b)])
        # Adding a constant to s and taking it from t changes nothing, so that one direction is given a cost.
        complement = b[:, None] * (b * (of_columns.sum() / len(b) / (b @ b))) - coupling.T @ scaled
        complement.flat[:: len(b) + 1] += of_columns
        self._inverse[: len(b), : len(b)] = lapack.dgetri(*lapack.dgetrf(complement)[:2], lwork=64 * len(b))[0]
        self._projection = Projection(theta, diagonal, self._coupling.ravel(), self._inverse.ravel())

    @staticmethod
    def next_review(iteration: int) -> int:
        return _REVIEWS[bisect_right(_REVIEWS, iteration)]

    def column_duals(self) -> Floats:
        t = self._multipliers[0][1][: len(self._ones[1])]
        return -self.pace.rho * (self._vectors[1] @ t) / self._roots[1]

    def residuals(self) -> tuple[float, float]:
        """How far the two halves of the last step disagree: in R and Z, and in their multipliers."""
        pace = self.pace
        of_terms = pace.moved_w / pace.rho**2
        return math.sqrt(of_terms + pace.moved_z), pace.rho * math.sqrt(of_terms + pace.theta**2 * pace.moved_z)

    def advance(self, count: int, record: bool) -> None:
        pace = self.pace
        self._steps(count, record, pace.iteration + count == self.next_review(pace.iteration))
        pace.iteration += count
        pace.since_restart += count

    def _steps(self, count: int, record: bool, restarts: bool) -> None:
        pace, blocks = self.pace, self.blocks
        schedule = Schedule(count, pace.since_restart, record, restarts, pace.rho, self.plan.reduced.q)
        fixed = self._shared, *self._layouts, self._spectrum, self._projection, blocks.variables.cost
        state = *self._iterates, *self._spares, blocks.terms.arrays["stepped"]
        results = blocks.crew.team.run(
            lambda k: take_spectral_steps(k, schedule, pace.mu, *fixed, *state, *self._multipliers[k])
        )
        pace.mu = results[0][0]
        pace.moved_z, pace.moved_w = sum(r[1] for r in results), sum(r[2] for r in results)

    def review(self, iteration: int) -> None:
        """Restart, and move each penalty towards the ratio of how far its dual and its primal part have moved."""
        pace, (z, w) = self.pace, self._iterates
        (of_z, of_slack), (of_y, of_r) = drifts(self._layouts[0], z), drifts(self._layouts[1], w)
        primal, dual = of_r / pace.rho**2 + pace.theta * of_z, of_y / pace.rho**2 + pace.theta * of_slack
        lean = 0.7 if self.plan.reduced.q == 2 else 0.9
        growth = _clipped(math.sqrt(lean * math.sqrt((dual + _STILL) / (primal + _STILL))), 10.0)
        if min(of_z, of_slack, of_y, of_r) > _STILL:
            balance = _clipped((of_slack / of_z * of_r / of_y) ** 0.25, 2.0)
            pace.wanted_shift = _clipped(math.sqrt(pace.wanted_shift * pace.shift) * balance, _THETA_RANGE)
        shift = pace.wanted_shift / pace.shift
        if max(shift, 1 / shift) >= _THETA_LAG:
            pace.shift = pace.wanted_shift
            self._factorise()
        else:
            shift = 1.0
        growth /= math.sqrt(shift)
        restart(z, 1 / (growth * shift))
        restart(w, growth)
        pace.rho, pace.mu, pace.since_restart = pace.rho * growth, pace.mu * growth, 0

    def widen(self) -> None:
        self.dtype = np.float64
        self.blocks.change_variables(widen)
        self.blocks.change_terms(widen)
        self._prepare()

    def driver_state(self) -> dict[str, Floats]:
        """Another machine may find other eigenvectors, and at p = 2 the terms' arrays are in these."""
        bases = zip(("alpha", "beta", "u", "v"), (*self._values, *self._vectors), strict=True)
        return {**{name: np.array(value) for name, value in asdict(self.pace).items()}, **dict(bases)}

    def restore(self, state: dict[str, Floats]) -> None:
        self.pace = Pace(**{name: state[name].item() for name in asdict(self.pace)})  # type: ignore[arg-type]
        self._take_bases(state["alpha"], state["u"], state["beta"], state["v"])
        self._prepare()


METHOD: type[Method] = Spectral
